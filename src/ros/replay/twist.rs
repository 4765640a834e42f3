//! The twist of replayed odometry, which robot_localization fuses. Recordings are read for their poses alone, so it
//! is the step from one pose to the next.

use nalgebra::{Isometry3, Quaternion, UnitQuaternion, Vector3, Vector6};

use crate::sample::Stamp;

/// The least error that a twist is said to have, in m/s and rad/s: that of wheel encoders on firm ground.
const LEAST_SIGMA: f64 = 0.02;
/// The variance of a twist that no step shows, by which wheel drivers mark what they do not measure.
const UNKNOWN: f64 = 1e6;
/// Poses further apart, in seconds, do not tell the present speed.
const LONGEST_STEP: f64 = 2.0;

#[derive(Default)]
pub(super) struct Differences {
    pose: Option<(Stamp, Isometry3<f64>)>,
    /// Linear, then angular.
    twist: Vector6<f64>,
}

impl Differences {
    /// The twist in the child's axes, and its variances. Its change since the last counts as error, so a filter passes over a pose
    /// that jumps or a stamp that jitters.
    pub fn next(
        &mut self,
        stamp: Stamp,
        position: &Vector3<f64>,
        orientation: &Quaternion<f64>,
    ) -> (Vector6<f64>, Vector6<f64>) {
        let pose = Isometry3::from_parts((*position).into(), UnitQuaternion::new_normalize(*orientation));
        let found = self.pose.replace((stamp, pose)).and_then(|(then, before)| {
            let seconds = stamp.seconds_since(then);
            let step = before.inv_mul(&pose);
            let turn = step.rotation.scaled_axis();
            // On an arc, the chord points as the vehicle does halfway.
            let chord = UnitQuaternion::from_scaled_axis(-turn / 2.0) * step.translation.vector;
            let twist = Vector6::from_iterator(chord.iter().chain(&turn).map(|part| part / seconds));
            (seconds > 0.0 && seconds <= LONGEST_STEP && twist.norm().is_finite()).then_some(twist)
        });
        let variances = match found {
            Some(twist) => (twist - self.twist).map(|change| change.powi(2) + LEAST_SIGMA.powi(2)),
            None => Vector6::repeat(UNKNOWN),
        };
        self.twist = found.unwrap_or_default();
        (self.twist, variances)
    }
}
