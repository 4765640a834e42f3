//! The body's pose as PX4's `VehicleOdometry`, whose type is loaded at run time.
//!
//! PX4's axes are north, east and down, and those of its body forward, right and down.

use nalgebra::{Matrix3, Quaternion, UnitQuaternion, Vector3};
use r2r::{Node, QosProfile};

use super::messages::Pose;
use crate::pipeline::options::RangeSlamOptions;
use crate::range_slam::Estimate;
use crate::recording::{Encoder, Form};
use crate::ros::outlet::Throttle;
use crate::ros::{Error, installed};
use crate::sample::Stamp;

const TYPE: &str = "px4_msgs/msg/VehicleOdometry";
/// `POSE_FRAME_NED`, and `POSE_FRAME_FRD`, whose x need not point north. The frames of velocities have the same numbers.
const NORTH_EAST_DOWN: f64 = 1.0;
const FORWARD_RIGHT_DOWN: f64 = 2.0;
/// Seconds between messages. PX4 asks for 30 to 50 a second, and its serial link carries little more.
const PERIOD: f64 = 0.019;
/// A step of more metres or radians than this beyond the motion is a reset.
const RESET: f64 = 0.2;

pub(super) struct Px4 {
    send: installed::Publish,
    form: Form,
    encoder: Encoder,
    throttle: Throttle,
    frame: f64,
    last: Option<Sent>,
    resets: u8,
}

/// The body in the map's axes.
#[derive(Clone, Copy, Default)]
struct Sent {
    stamp: Stamp,
    position: Vector3<f64>,
    velocity: Vector3<f64>,
    /// `None` unless the vehicle's axes are known.
    rotation: Option<UnitQuaternion<f64>>,
    rate: Option<Vector3<f64>>,
    /// Of the position, the orientation and the velocity.
    covariances: [Matrix3<f64>; 3],
}

impl Px4 {
    /// `None` unless `px4_topic` is set.
    pub fn new(node: &mut Node, options: &RangeSlamOptions) -> Result<Option<Self>, Error> {
        if options.px4_topic.is_empty() {
            return Ok(None);
        }
        let refusal = |cause: String| Error::Usage(format!("parameter `px4_topic`: {cause}"));
        let form = installed::definition(TYPE).and_then(|text| Form::new(TYPE, &text)).map_err(refusal)?;
        if let Some(name) = form.lacks(&fields(&Sent::default(), 0.0, 0)) {
            return Err(refusal(format!("{TYPE} has no field `{name}`; px4_msgs must be that of PX4 1.14 or later")));
        }
        Ok(Some(Self {
            send: installed::publisher(node, &options.px4_topic, TYPE, QosProfile::default()).map_err(refusal)?,
            form,
            encoder: Encoder::default(),
            throttle: Throttle::new(PERIOD),
            frame: if options.map_faces_north { NORTH_EAST_DOWN } else { FORWARD_RIGHT_DOWN },
            last: None,
            resets: 0,
        }))
    }

    pub fn publish(&mut self, estimate: &Estimate, body: &Pose) {
        if !self.throttle.is_due(estimate.stamp) {
            return;
        }
        let (velocity, rate) = body.motion(estimate);
        let [place, turn] = [0, 3].map(|first| body.covariance.fixed_view::<3, 3>(first, first).into_owned());
        let sent = Sent {
            stamp: estimate.stamp,
            position: body.map_from_child.translation.vector,
            velocity,
            rotation: body.has_vehicles_axes.then_some(body.map_from_child.rotation),
            rate,
            covariances: [place, turn, estimate.velocity_covariance],
        };
        let has_jumped = self.last.replace(sent).is_some_and(|last| sent.jumps_from(&last));
        self.resets = self.resets.wrapping_add(has_jumped.into());
        (self.send)(self.form.fill(&fields(&sent, self.frame, self.resets), &mut self.encoder));
    }
}

impl Sent {
    fn jumps_from(&self, last: &Self) -> bool {
        let seconds = self.stamp.seconds_since(last.stamp);
        let moved = self.position - last.position - (self.velocity + last.velocity) * seconds / 2.0;
        let turned = |(now, before): (UnitQuaternion<f64>, UnitQuaternion<f64>)| {
            ((now * before.inverse()).scaled_axis() - self.rate.unwrap_or_default() * seconds).norm()
        };
        moved.norm().max(self.rotation.zip(last.rotation).map_or(0.0, turned)) > RESET
    }
}

fn fields(sent: &Sent, frame: f64, resets: u8) -> [(&'static str, Vec<f64>); 13] {
    let down_from_map = UnitQuaternion::new_normalize(Quaternion::new(0.0, 1.0, 1.0, 0.0));
    let body_from_down = UnitQuaternion::new_normalize(Quaternion::new(0.0, 1.0, 0.0, 0.0));
    let rotation = sent.rotation.map(|rotation| down_from_map * rotation * body_from_down);
    let rate = sent.rotation.zip(sent.rate).map(|(rotation, rate)| (rotation * body_from_down).inverse() * rate);
    let vector = |vector: Vector3<f64>| vector.as_slice().to_vec();
    let [place, turn, velocity] =
        sent.covariances.map(|covariance| vec![covariance.m22, covariance.m11, covariance.m33]);
    let micros = vec![(sent.stamp.nanos() / 1000) as f64];
    [
        ("timestamp", micros.clone()),
        ("timestamp_sample", micros),
        ("pose_frame", vec![frame]),
        ("position", vector(down_from_map * sent.position)),
        ("q", rotation.map_or(vec![f64::NAN; 4], |q| vec![q.w, q.i, q.j, q.k])),
        ("velocity_frame", vec![frame]),
        ("velocity", vector(down_from_map * sent.velocity)),
        ("angular_velocity", rate.map_or(vec![f64::NAN; 3], vector)),
        ("position_variance", place),
        ("orientation_variance", turn),
        ("velocity_variance", velocity),
        ("reset_counter", vec![resets.into()]),
        ("quality", vec![0.0]),
    ]
}
