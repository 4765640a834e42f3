//! The error of tilt that an accelerometer's offset makes, and that no innovation shows.
//!
//! A level offset cannot be told from tilt. But the vertical one shows, as a mean specific force that
//! is not g: a poor calibration, clipping, or gravity that a driver has removed. And vibration is
//! rectified into an offset that grows with its power.

use super::state::Motion;
use super::strapdown::Block;
use crate::math::gain;
use crate::sample::STANDARD_GRAVITY;

/// Seconds of the two means in series that are taken of the vertical residual, and of the one of vibration.
const MEMORY: f64 = 10.0;
/// The vertical speed that a body may have gained in that time, in m/s.
const CLIMB: f64 = 2.0;
/// The level offset as a share of the vertical one, most of which is an error of scale that does not tilt.
const LEVEL_SHARE: f64 = 0.3;
/// The offset under strong vibration, and the vibration that gives half of it, in m/s².
const RECTIFIED: (f64, f64) = (0.25, 0.5);

#[derive(Clone, Debug, Default)]
pub(super) struct AccelError {
    residual: [f64; 2],
    /// In (m/s²)².
    vibration: f64,
    /// The variance of tilt about each level axis.
    pub tilt_variance: f64,
}

impl AccelError {
    /// Takes a step that begins `age` seconds from the start.
    pub fn update(&mut self, block: &Block, motion: &Motion, age: f64) {
        let share = gain(motion.seconds, MEMORY.min(age));
        self.residual[0] += (motion.force.z - STANDARD_GRAVITY - self.residual[0]) * share;
        self.residual[1] += (self.residual[0] - self.residual[1]) * share;
        self.vibration += (block.acceleration.roughness - self.vibration) * share;
        let vertical = (self.residual[1].abs() - CLIMB / (age + motion.seconds).min(2.0 * MEMORY)).max(0.0);
        let rectified = (RECTIFIED.0 * self.vibration / (self.vibration + RECTIFIED.1.powi(2))).powi(2);
        self.tilt_variance = ((LEVEL_SHARE * vertical).powi(2) + rectified) / STANDARD_GRAVITY.powi(2);
    }
}
