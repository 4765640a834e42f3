//! Where the tags are on the body: as a file says, or else as the fixed joints between the frames of the messages do.

use std::sync::Arc;

use super::Tag;
use super::gate::MAX_TAGS;
use super::joints::Joints;
use super::message::{Body, Message, plain_frame};

/// Frames this close, in metres, were put in one place for want of a measurement.
const COINCIDENT: f64 = 1e-6;

#[derive(Clone, Debug, Default)]
pub(crate) struct LeverArms {
    pub joints: Joints,
    given: Vec<Tag>,
    pub frame_prefix: String,
    imu_frame: Option<String>,
    vehicle_frame: Option<String>,
    /// The tags that have measured, by name.
    heard: Vec<Arc<str>>,
}

impl LeverArms {
    /// The ranges may call a `given` tag by its name or by that under `frame_prefix`.
    pub fn new(given: Vec<Tag>, joints: Joints, frame_prefix: &str) -> Self {
        Self { joints, given, frame_prefix: frame_prefix.into(), ..Self::default() }
    }

    /// Notes the frames of a message. Returns whether one was new, so that [`Self::tags`] may have changed.
    pub fn hear(&mut self, message: &Message) -> bool {
        let first = |known: &mut Option<String>, frame: &str| {
            let is_new = known.is_none();
            known.get_or_insert_with(|| plain_frame(frame).into());
            is_new
        };
        match &message.body {
            Body::Imu { .. } => first(&mut self.imu_frame, &message.frame),
            Body::Odometry { child_frame, .. } if !child_frame.is_empty() => {
                first(&mut self.vehicle_frame, child_frame)
            }
            Body::Range { tag: Some(tag), .. } if self.heard.len() < MAX_TAGS => {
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
        let vehicle =
            self.vehicle_frame.clone().unwrap_or_else(|| format!("{}base_link", plain_frame(&self.frame_prefix)));
        let body = self.imu_frame.as_ref().filter(|_| use_imu).unwrap_or(&vehicle);
        let place = |frame: &str, tag: &str| Some(self.joints.between(frame, tag)?.translation.vector);
        // Drivers often stamp a lone tag's ranges with the frame of the body.
        let is_placeholder = |tag: &str| {
            self.heard.len() == 1
                && [body, &vehicle].iter().any(|frame| place(frame, tag).is_some_and(|arm| arm.norm() < COINCIDENT))
        };
        let placed = self.heard.iter().filter(|tag| !is_placeholder(tag));
        placed.filter_map(|tag| Some(Tag::new(tag.clone(), place(body, tag)?))).collect()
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
            .find(|heard| ***heard == *name || heard.strip_prefix(plain_frame(&self.frame_prefix)) == Some(name))
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;
    use nalgebra::{Quaternion, Vector3};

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
        LeverArms::new(Vec::new(), joints, "")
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
        let mut arms = LeverArms::new(vec![Tag::new("tail", Vector3::x())], robot().joints, "robot1/");
        arms.hear(&range("nose"));
        assert!(arms.warning().unwrap().contains("`tail`, but the ranges name others, such as `nose`"));
        arms.hear(&range("robot1/tail"));
        assert_eq!((arms.tags(true), arms.warning()), (vec![Tag::new("robot1/tail", Vector3::x())], None));
    }
}
