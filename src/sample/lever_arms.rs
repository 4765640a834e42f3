//! Where the sensors are on the body: as a file of tags says, or else as the fixed joints between the frames of the
//! messages do.

use std::sync::Arc;

use nalgebra::{Isometry3, Vector3};

use super::Tag;
use super::gate::MAX_TAGS;
use super::joints::Joints;
use super::message::{Body, Message, plain_frame};

/// Frames this close, in metres, were put in one place for want of a measurement.
const COINCIDENT: f64 = 1e-6;

/// What the URDF says of the sensors' places on the vehicle.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Mounts {
    /// In the vehicle's axes.
    pub tags: Vec<Tag>,
    pub antenna: Option<Vector3<f64>>,
    pub vehicle_from_imu: Option<Isometry3<f64>>,
}

/// The frames that parameters name, for what no message names.
#[derive(Clone, Debug)]
pub(crate) struct Frames {
    pub prefix: String,
    pub base: String,
    pub tag: String,
}

impl Frames {
    /// A leading slash keeps the prefix off.
    fn in_full(&self, frame: &str) -> String {
        frame.strip_prefix('/').map_or_else(|| format!("{}{frame}", plain_frame(&self.prefix)), String::from)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct LeverArms {
    pub joints: Joints,
    given: Vec<Tag>,
    pub frames: Frames,
    imu_frame: Option<String>,
    antenna_frame: Option<String>,
    vehicle_frame: Option<String>,
    /// The tags that have measured, by name.
    heard: Vec<Arc<str>>,
}

impl LeverArms {
    /// The ranges may call a `given` tag by its name or by that under the frames' prefix.
    pub fn new(given: Vec<Tag>, joints: Joints, frames: Frames) -> Self {
        Self { joints, given, frames, imu_frame: None, antenna_frame: None, vehicle_frame: None, heard: Vec::new() }
    }

    /// Notes the frames of a message. Returns whether one was new, so that the places may have changed.
    pub fn hear(&mut self, message: &Message) -> bool {
        let first = |known: &mut Option<String>, frame: &str| {
            let is_new = known.is_none();
            known.get_or_insert_with(|| plain_frame(frame).into());
            is_new
        };
        match &message.body {
            Body::Imu { .. } => first(&mut self.imu_frame, &message.frame),
            Body::Fix { .. } => first(&mut self.antenna_frame, &message.frame),
            Body::Odometry { child_frame, .. } if !child_frame.is_empty() => {
                first(&mut self.vehicle_frame, child_frame)
            }
            Body::Range { tag: Some(tag), .. } | Body::Difference { tag: Some(tag), .. }
                if self.heard.len() < MAX_TAGS =>
            {
                let place = self.heard.binary_search_by(|known| (**known).cmp(plain_frame(tag)));
                place.map_err(|place| self.heard.insert(place, plain_frame(tag).into())).is_err()
            }
            _ => false,
        }
    }

    /// The lever arms that are known: in the IMU's axes if it is used and has been heard, else in the vehicle's.
    pub fn tags(&self, use_imu: bool) -> Vec<Tag> {
        if !self.given.is_empty() {
            let as_heard = |tag: &Tag| Tag { name: self.as_heard(&tag.name).unwrap_or(&tag.name).clone(), ..*tag };
            return self.given.iter().map(as_heard).collect();
        }
        self.by_joints(self.imu(use_imu).unwrap_or(&self.vehicle_frame()), use_imu)
    }

    pub fn mounts(&self, use_imu: bool) -> Mounts {
        let vehicle = self.vehicle_frame();
        let vehicle_from_imu = self.imu(use_imu).and_then(|imu| self.joints.between(&vehicle, imu));
        let antenna = self.antenna_frame.as_ref().and_then(|antenna| self.place(&vehicle, antenna));
        let carried = |imu: Isometry3<f64>| {
            let on_vehicle = |tag: Tag| Tag { lever_arm: imu.transform_point(&tag.lever_arm.into()).coords, ..tag };
            self.tags(use_imu).into_iter().map(on_vehicle).collect()
        };
        // Without an IMU, a file's lever arms may count from any point of the body.
        let tags =
            if self.given.is_empty() { Some(self.by_joints(&vehicle, use_imu)) } else { vehicle_from_imu.map(carried) };
        Mounts {
            tags: tags.unwrap_or_default(),
            antenna: antenna.filter(|arm| arm.norm() > COINCIDENT),
            vehicle_from_imu,
        }
    }

    /// The frame that the odometry moves, or else that of the parameter.
    pub fn vehicle_frame(&self) -> String {
        self.vehicle_frame.clone().unwrap_or_else(|| self.frames.in_full(&self.frames.base))
    }

    fn imu(&self, use_imu: bool) -> Option<&str> {
        self.imu_frame.as_deref().filter(|_| use_imu)
    }

    fn place(&self, within: &str, frame: &str) -> Option<Vector3<f64>> {
        Some(self.joints.between(within, frame)?.translation.vector)
    }

    /// The tags that the joints place, in the axes of a frame.
    fn by_joints(&self, within: &str, use_imu: bool) -> Vec<Tag> {
        if self.heard.len() > 1 {
            return self.heard.iter().filter_map(|tag| Some(Tag::new(tag.clone(), self.place(within, tag)?))).collect();
        }
        // Drivers often stamp a lone tag's ranges with the frame of the body, or with none.
        let (name, vehicle) = (self.heard.first().cloned().unwrap_or_default(), self.vehicle_frame());
        let is_placeholder = |frame: &str| {
            let mut bodies = self.imu(use_imu).into_iter().chain([&*vehicle]);
            bodies.any(|body| self.place(body, frame).is_some_and(|arm| arm.norm() < COINCIDENT))
        };
        let own = self.place(within, &name).filter(|_| !is_placeholder(&name));
        let place = own.or_else(|| self.place(within, &self.frames.in_full(&self.frames.tag)));
        Vec::from_iter(place.map(|place| Tag::new(name, place)))
    }

    /// Says so if the ranges name tags, and none is among those given.
    pub fn warning(&self) -> Option<String> {
        let (given, heard) = self.given.first().zip(self.heard.first())?;
        self.given.iter().all(|tag| self.as_heard(&tag.name).is_none()).then(|| {
            format!(
                "the lever arms are for tags such as `{}`, but the ranges name others, such as `{heard}`",
                given.name
            )
        })
    }

    fn as_heard(&self, name: &str) -> Option<&Arc<str>> {
        self.heard
            .iter()
            .find(|heard| ***heard == *name || heard.strip_prefix(plain_frame(&self.frames.prefix)) == Some(name))
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;
    use nalgebra::Quaternion;

    use super::*;
    use crate::sample::Stamp;

    fn message(frame: &str, body: Body) -> Message {
        Message { stamp: Stamp::default(), received: Stamp::default(), frame: frame.into(), body }
    }

    fn range(tag: &str) -> Message {
        message(tag, Body::range("door", Some(tag.into()), 1.0))
    }

    /// The IMU hangs upside down, a metre above `base_link`.
    fn robot() -> LeverArms {
        let mut joints = Joints::default();
        joints.note("base_link", "imu", Vector3::z(), Quaternion::new(0.0, 1.0, 0.0, 0.0));
        joints.note("base_link", "nose", Vector3::new(2.0, 0.5, 0.0), Quaternion::identity());
        joints.note("base_link", "unmeasured", Vector3::zeros(), Quaternion::identity());
        LeverArms::new(Vec::new(), joints, frames(""))
    }

    fn frames(prefix: &str) -> Frames {
        Frames { prefix: prefix.into(), base: "base_link".into(), tag: "range_tag".into() }
    }

    #[test]
    fn the_tag_frame_places_a_tag_that_the_ranges_do_not() {
        let mut arms = robot();
        assert_eq!(arms.mounts(true), Mounts::default());
        arms.joints.note("base_link", "range_tag", Vector3::y(), Quaternion::identity());
        assert_eq!(arms.mounts(true).tags, [Tag::new("", Vector3::y())]);
        arms.hear(&range("7"));
        assert_eq!(arms.mounts(true).tags, [Tag::new("7", Vector3::y())]);
    }

    #[test]
    fn joints_give_lever_arms_in_the_axes_of_the_imu_once_it_is_heard() {
        let (mut arms, zero) = (robot(), Vector3::zeros());
        assert!(arms.hear(&range("/nose")) && arms.hear(&range("loose")) && !arms.hear(&range("nose")));
        let in_vehicle = [Tag::new("nose", Vector3::new(2.0, 0.5, 0.0))];
        assert_eq!(arms.tags(true), in_vehicle);
        let imu = Body::Imu {
            acceleration: zero,
            angular_velocity: zero,
            acceleration_variance: 0.0,
            angular_velocity_variance: 0.0,
        };
        assert!(arms.hear(&message("imu", imu)));
        assert_abs_diff_eq!(arms.tags(true)[0].lever_arm, Vector3::new(2.0, -0.5, 1.0), epsilon = 1e-12);
        assert_eq!(arms.tags(false), in_vehicle);
        assert_eq!(arms.mounts(true).tags, in_vehicle);
        assert_eq!(arms.mounts(true).vehicle_from_imu.unwrap().translation.vector, Vector3::z());
    }

    #[test]
    fn a_lone_tag_at_the_origin_of_the_body_has_not_been_measured() {
        for frame in ["base_link", "unmeasured"] {
            let mut arms = robot();
            arms.hear(&range(frame));
            assert_eq!(arms.tags(true), []);
            arms.hear(&range("nose"));
            assert_eq!(arms.tags(true).len(), 2);
        }
    }

    #[test]
    fn a_file_overrules_the_joints_and_is_matched_under_a_prefix() {
        let mut arms = LeverArms::new(vec![Tag::new("tail", Vector3::x())], robot().joints, frames("robot1/"));
        arms.hear(&range("nose"));
        assert!(arms.warning().unwrap().contains("`tail`, but the ranges name others, such as `nose`"));
        arms.hear(&range("robot1/tail"));
        assert_eq!((arms.tags(true), arms.warning()), (vec![Tag::new("robot1/tail", Vector3::x())], None));
    }
}
