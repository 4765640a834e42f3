//! Joins up odometry that restarts or jumps. Estimators use its changes, which REP 105 promises to be continuous.

use nalgebra::{Isometry3, Vector2};

use super::faults::{Fault, Faults};
use crate::sample::message::Sensor;
use crate::sample::{Odometry, Stamp};

/// Smaller steps are never jumps, in metres and in radians.
const LEAST_JUMP: f64 = 0.3;
/// A jump is this many times the largest of the recent steps.
const JUMP: f64 = 3.0;
/// Seconds for which a step is remembered: longer than a slow source holds its pose.
const MEMORY: f64 = 2.0;
/// No vehicle speeds up faster than this, in m/s² and in rad/s².
const MOST_ACCELERATION: f64 = 10.0;
/// So many steps are believed, to learn how fast the vehicle goes.
const FIRST_STEPS: u32 = 3;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Continuity {
    /// The last pose that was passed on, and the step that led to it.
    last: Option<(Stamp, Isometry3<f64>)>,
    step: Isometry3<f64>,
    steps: u32,
    period: f64,
    /// The largest of the recent steps, fading, in metres and in radians.
    largest: Vector2<f64>,
    /// From the driver's frame to the continuous one: now, and before the last jump.
    joint: Isometry3<f64>,
    earlier_joint: Isometry3<f64>,
}

fn size(step: &Isometry3<f64>) -> Vector2<f64> {
    Vector2::new(step.translation.vector.norm(), step.rotation.angle())
}

impl Continuity {
    /// The pose in a frame that has never jumped.
    pub fn join(&mut self, odometry: Odometry, faults: &mut Faults) -> Odometry {
        let given = Isometry3::from_parts(odometry.position.into(), odometry.odom_from_vehicle);
        if let Some((stamp, last)) = self.last {
            let seconds = odometry.stamp.seconds_since(stamp).max(0.0);
            let step = size(&last.inv_mul(&(self.joint * given)));
            let usual = (JUMP * self.largest).add_scalar(LEAST_JUMP);
            let reach =
                (usual * (seconds / self.period).max(1.0)).add_scalar(MOST_ACCELERATION * seconds.powi(2) / 2.0);
            // A driver that restarts is silent for so long that any pose is within reach, but it begins at zero.
            let restarted = size(&given) < self.largest.add_scalar(LEAST_JUMP / JUMP) && step.x > usual.x;
            if self.steps >= FIRST_STEPS && (restarted || !step.le(&reach)) {
                faults.measure(Sensor::Odometry, Fault::PoseJump, step.x);
                let came_back = size(&last.inv_mul(&(self.earlier_joint * given))).le(&usual) && !restarted;
                let joint = if came_back { self.earlier_joint } else { last * self.step * given.inverse() };
                self.earlier_joint = std::mem::replace(&mut self.joint, joint);
            }
            self.step = last.inv_mul(&(self.joint * given));
            self.steps = self.steps.saturating_add(1);
            self.period += (seconds.min(MEMORY) - self.period) / f64::from(self.steps.min(16));
            self.largest = (self.largest * (-seconds / MEMORY).exp()).sup(&size(&self.step));
        }
        let pose = self.joint * given;
        self.last = Some((odometry.stamp, pose));
        Odometry { position: pose.translation.vector, odom_from_vehicle: pose.rotation, joint: self.joint, ..odometry }
    }
}
