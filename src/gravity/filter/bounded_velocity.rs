//! The measurement that holds tilt: velocity is the velocity of travel, plus jitter of zero mean.

use nalgebra::Vector2;

use super::motion_model::MotionModel;
use super::state::{RECENT, States, TRAVEL, VELOCITY};
use crate::math::gain;

/// Seconds that turn the power of jitter into a density: on wheels, and carried or flying.
const JITTER_TIME: (f64, f64) = (0.1, 1.4);
/// The least jitter, in m/s·√s.
pub(super) const MIN_JITTER: f64 = 0.04;
/// The power of jitter that is assumed at the start, in (m/s)², and the seconds it is averaged over.
pub(super) const JITTER: (f64, f64) = (0.1, 2.5);

#[derive(Clone, Debug)]
pub(super) struct BoundedVelocity {
    /// The recent mean of the innovation, and the power about it on each axis.
    mean: Vector2<f64>,
    power: f64,
}

impl Default for BoundedVelocity {
    fn default() -> Self {
        Self { mean: Vector2::zeros(), power: JITTER.0 }
    }
}

impl BoundedVelocity {
    /// Takes a step of `seconds`. For a multirotor, `airspeed` is known, and travel stands for the wind.
    pub fn update(&mut self, states: &mut States, airspeed: &Vector2<f64>, model: &MotionModel, seconds: f64) {
        let innovation = airspeed + states.pair(TRAVEL) - states.pair(VELOCITY);
        // What lasts is no jitter. It may be a wrong tilt, which must not loosen the measurement.
        self.mean += (innovation - self.mean) * gain(seconds, RECENT);
        self.power += ((innovation - self.mean).norm_squared() / 2.0 - self.power) * gain(seconds, JITTER.1);
        let variance = (MIN_JITTER.powi(2) + model.between((JITTER_TIME.0, JITTER_TIME.1)) * self.power) / seconds;
        for (axis, airspeed) in airspeed.iter().enumerate() {
            states.update_linear(&[(VELOCITY + axis, 1.0), (TRAVEL + axis, -1.0)], *airspeed, variance);
        }
    }
}
