//! Poses in a frame that does not drift, from the four types that localisers give them in.

use std::sync::Arc;

use nalgebra::{Isometry3, Quaternion, UnitQuaternion, Vector3};

use super::cursor::Cursor;
use crate::sample::Stamp;
use crate::sample::message::{Body, Message, Sensor, plain_frame};

/// A localiser's transform holds for this many seconds beyond its stamp.
const VALID: f64 = 2.0;

#[derive(Clone)]
pub(in crate::recording) enum Poses {
    Stamped,
    WithCovariance,
    Odometry,
    /// `/tf`, with the newest transform from a frame called `map` to the first child that it was seen to have.
    Transforms(Option<Transform>),
}

/// One element of a `TFMessage`.
#[derive(Clone)]
pub(in crate::recording) struct Transform {
    pub stamp: Stamp,
    pub parent: Arc<str>,
    pub child: Arc<str>,
    pub translation: Vector3<f64>,
    pub rotation: Quaternion<f64>,
}

impl Transform {
    pub(super) fn read(cursor: &mut Cursor<'_>) -> Option<Self> {
        let ((stamp, parent), child) = (cursor.header()?, cursor.string()?);
        let [parent, child] = [parent, child].map(|name| plain_frame(&String::from_utf8_lossy(name)).into());
        let (translation, rotation) = cursor.pose()?;
        Some(Self { stamp, parent, child, translation, rotation })
    }

    fn isometry(&self) -> Isometry3<f64> {
        Isometry3::from_parts(self.translation.into(), UnitQuaternion::new_normalize(self.rotation))
    }
}

impl Poses {
    pub fn of_type(type_name: &str) -> Option<Self> {
        match type_name {
            "geometry_msgs/msg/PoseStamped" => Some(Self::Stamped),
            "tf2_msgs/msg/TFMessage" => Some(Self::Transforms(None)),
            name if name == Sensor::Pose.type_name() => Some(Self::WithCovariance),
            name => (name == Sensor::Odometry.type_name()).then_some(Self::Odometry),
        }
    }

    /// Appends the poses that a message holds, or gives `None` if its bytes do not fit its type.
    pub(super) fn read(&mut self, cursor: &mut Cursor<'_>, received: Stamp, messages: &mut Vec<Message>) -> Option<()> {
        if let Self::Transforms(correction) = self {
            for _ in 0..cursor.count()? {
                messages.extend(follow(correction, Transform::read(cursor)?, received));
            }
            return Some(());
        }
        let (stamp, frame) = cursor.header()?;
        if matches!(self, Self::Odometry) {
            cursor.string()?;
        }
        let ((position, orientation), mut covariance) = (cursor.pose()?, [0.0; 36]);
        for entry in covariance.iter_mut().filter(|_| !matches!(self, Self::Stamped)) {
            *entry = cursor.float()?;
        }
        let variances = [covariance[0].max(covariance[7]), covariance[35]];
        let body = Body::Pose { position, orientation, variances, correction: None };
        messages.push(Message { stamp, received, frame: String::from_utf8_lossy(frame).into(), body });
        Some(())
    }
}

/// Keeps a transform from the map as the `correction`, and chains one from the odometry's frame to it. A localiser
/// without odometry gives the pose of a `base_link` or the like at once.
fn follow(correction: &mut Option<Transform>, transform: Transform, received: Stamp) -> Option<Message> {
    let name = |frame: &Arc<str>| frame.rsplit('/').next().unwrap_or_default().to_owned();
    let is_correction =
        name(&transform.parent) == "map" && correction.as_ref().is_none_or(|before| before.child == transform.child);
    let (stamp, mut pose) = (transform.stamp, transform.isometry());
    if is_correction {
        let is_direct = name(&transform.child).starts_with("base");
        (is_direct || name(&transform.child).contains("odom")).then(|| *correction = Some(transform))?;
        is_direct.then_some(())?;
    } else {
        let is_chained = |it: &&Transform| it.child == transform.parent && name(&it.child).contains("odom");
        pose = correction.as_ref().filter(is_chained).filter(|it| stamp.seconds_since(it.stamp) < VALID)?.isometry()
            * pose;
    }
    let Transform { parent, translation, .. } = correction.as_ref()?;
    let (position, orientation) = (pose.translation.vector, pose.rotation.into_inner());
    let body = Body::Pose { position, orientation, variances: [0.0; 2], correction: Some(*translation) };
    Some(Message { stamp, received, frame: parent.clone(), body })
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::super::{Encoder, Wire};
    use super::*;

    fn read(poses: &mut Poses, encoder: &Encoder) -> Vec<Message> {
        let mut messages = Vec::new();
        poses.read(&mut Cursor::new(encoder.bytes(), Wire::Cdr).unwrap(), Stamp::default(), &mut messages).unwrap();
        messages
    }

    /// The positions that one transform gives. It is a metre along x, and a quarter turn.
    fn transform(poses: &mut Poses, seconds: f64, parent: &str, child: &str) -> Vec<Vector3<f64>> {
        let mut encoder = Encoder::default();
        encoder.begin().count(1).header(Stamp::from_seconds(seconds), parent).string(child);
        encoder.pose(&Vector3::x(), &Quaternion::new(1.0, 0.0, 0.0, 1.0).normalize());
        let position =
            |message: Message| if let Body::Pose { position, .. } = message.body { Some(position) } else { None };
        read(poses, &encoder).into_iter().filter_map(position).collect()
    }

    #[test]
    fn tf_gives_the_chain_from_the_map_for_as_long_as_the_localiser_speaks() {
        let mut poses = Poses::Transforms(None);
        assert!(transform(&mut poses, 0.0, "odom", "base_link").is_empty());
        assert!(transform(&mut poses, 0.5, "map", "goal").is_empty());
        assert!(transform(&mut poses, 1.0, "/map", "odom").is_empty());
        assert!(transform(&mut poses, 1.0, "base_link", "wheel").is_empty());
        assert_abs_diff_eq!(
            transform(&mut poses, 1.5, "odom", "base_link")[0],
            Vector3::new(1.0, 1.0, 0.0),
            epsilon = 1e-12
        );
        assert!(transform(&mut poses, 3.5, "odom", "base_link").is_empty());

        let mut direct = Poses::Transforms(None);
        assert_eq!(transform(&mut direct, 0.0, "robot/map", "robot/base_link"), [Vector3::x()]);
        assert!(transform(&mut direct, 0.0, "robot/base_link", "robot/wheel").is_empty());
    }

    #[test]
    fn a_pose_is_read_as_it_is_written() {
        let (position, orientation) = (Vector3::new(1.0, 2.0, 3.0), Quaternion::new(0.6, 0.0, 0.0, 0.8));
        let body = Body::Pose { position, orientation, variances: [0.04, 0.01], correction: None };
        let message =
            Message { stamp: Stamp::from_seconds(5.0), received: Stamp::default(), frame: "map".into(), body };
        assert_eq!(read(&mut Poses::WithCovariance, Encoder::default().message(&message)), [message]);
    }
}
