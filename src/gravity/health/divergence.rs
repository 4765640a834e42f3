//! Notices divergence: a tilt that is far more wrong than the filter knows, as after a saturated gyro.
//!
//! The filter would take the gravity that leaks for a lasting acceleration, and loosen its hold.

use nalgebra::{Vector2, Vector3};

use crate::gravity::filter::state::{Motion, RECENT};
use crate::gravity::filter::strapdown::Block;
use crate::math::gain;
use crate::sample::STANDARD_GRAVITY;

/// Specific force is gravity alone where it has that length to within this share.
const LENGTH_TOLERANCE: f64 = 0.05;
/// It is askew where less than this share of it is vertical, which is 26° off. True acceleration
/// that turned it so far would lengthen it by a ninth.
const MIN_VERTICAL: f64 = 0.9;
/// Seconds for which it must be both. An aeroplane flies so for half as long.
const ASKEW_TIME: f64 = 3.0;
/// A push goes on while it exceeds this along its direction so far, in m/s²: a tilt of 1.5°.
const MIN_PUSH: f64 = 0.25;
/// Seconds after which a push is taken for tilt, if it came with a turn so quick that the gyro may have missed some.
const SUSPECT_PUSH: f64 = 12.0;
/// The rate of such a turn in rad/s, far above a vehicle's, and the seconds by which it may precede the push.
const QUICK_TURN: (f64, f64) = (1.5, 3.0);

#[derive(Clone, Debug, Default)]
pub(super) struct Divergence {
    force: Vector3<f64>,
    askew: f64,
    acceleration: Vector2<f64>,
    /// The velocity that the present push has gained, and its seconds.
    gained: Vector2<f64>,
    pushed: f64,
    /// Seconds since the last quick turn.
    calm: Option<f64>,
}

impl Divergence {
    /// Takes a step, and returns whether the filter has diverged. A push that an aid has measured is real,
    /// however long it lasts.
    pub fn update(&mut self, block: &Block, motion: &Motion, aided: bool) -> bool {
        let (seconds, share) = (motion.seconds, gain(motion.seconds, RECENT));
        self.force += (motion.force - self.force) * share;
        let length = self.force.norm();
        let askew = (length / STANDARD_GRAVITY - 1.0).abs() < LENGTH_TOLERANCE && self.force.z < MIN_VERTICAL * length;
        self.askew = if askew { self.askew + seconds } else { 0.0 };

        self.acceleration += (motion.acceleration - self.acceleration) * share;
        if aided || self.acceleration.dot(&self.gained) < MIN_PUSH * self.gained.norm() {
            (self.gained, self.pushed) = (Vector2::zeros(), 0.0);
        }
        self.gained += self.acceleration * seconds;
        self.pushed += seconds;
        let quick = block.rate.variance + block.rate.mean.norm_squared() > QUICK_TURN.0.powi(2);
        self.calm = if quick { Some(0.0) } else { self.calm.map(|calm| calm + seconds) };
        let suspect = self.calm.is_some_and(|calm| calm < self.pushed + QUICK_TURN.1);
        self.askew > ASKEW_TIME || (suspect && self.pushed > SUSPECT_PUSH)
    }
}
