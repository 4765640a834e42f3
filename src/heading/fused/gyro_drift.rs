//! How the gyro's yaw goes wrong, which makes the Earth's field h seem to turn.
//!
//! The levelled frame falls behind the world by u·e each second and by s of each turn, where u is the vertical in
//! sensor axes, e the error of the gravity estimator's bias and s that of the gyro's scale. Both are states, so
//! what the field has taught of them carries the yaw through a disturbance, however the sensor is held.

use std::f64::consts::TAU;

use nalgebra::{Matrix3, Vector3};

use super::state::{BIAS, FIELD, SCALE, State};
use crate::gravity::Attitude;
use crate::heading::block::Block;
use crate::heading::compass::{about_vertical, yaw_jacobian};
use crate::math::kalman::along;

/// The prior of the gyro's scale. A worse one shows as a lean.
const SCALE_SIGMA: f64 = 0.003;
/// The random walk of the bias in rad/s per root second.
const BIAS_WALK: f64 = 4e-5;
/// The variance that a lean of one radian adds each second: to the yaw, which then follows within
/// seconds, and to the bias, which follows within a minute.
const LEAN_GAINS: (f64, f64) = (0.5, 3e-4);
/// A field that is off in nothing but its direction for this many seconds shows an error of the gyro.
const SLIP_TIME: f64 = 10.0;
/// Its strength and dip are the known ones within this share of the strength.
const SLIP_TOLERANCE: f64 = 0.03;

#[derive(Clone, Debug)]
pub(super) struct GyroDrift {
    /// The drift undone so far: h is held in the levelled frame turned by this angle.
    pub undone: f64,
    /// The vertical in the IMU's axes.
    up: Vector3<f64>,
    /// The bias that the gravity estimator takes off the gyro.
    gravity_bias: Option<Vector3<f64>>,
    /// The variance of the bias that the field has shown since the last rest, and the gravity estimator cannot know.
    excess_variance: f64,
    /// Seconds of motion for which the field has been the known one, but for its direction.
    slipped_time: f64,
}

impl GyroDrift {
    pub fn new(states: &mut State, block: &Block) -> Self {
        states.reset(SCALE, &[0.0], SCALE_SIGMA * SCALE_SIGMA);
        Self { undone: 0.0, up: block.up, gravity_bias: None, excess_variance: 0.0, slipped_time: 0.0 }
    }

    /// The field has been found anew.
    pub fn start(&mut self) {
        self.slipped_time = 0.0;
    }

    pub fn level_from_held(&self) -> Matrix3<f64> {
        about_vertical(-self.undone).to_rotation_matrix().into_inner()
    }

    /// The rate at which the levelled frame falls behind the world, and its variance.
    pub fn rate(&self, states: &State) -> (f64, f64) {
        (states.vector(BIAS).dot(&self.up), states.variance_along(BIAS, &self.up))
    }

    /// Takes in what the gravity estimator has learnt of the bias.
    pub fn follow(&mut self, states: &mut State, step: f64, attitude: &Attitude) {
        let Some(before) = self.gravity_bias.replace(attitude.gyro_bias) else {
            return states.reset(BIAS, &[0.0; 3], attitude.gyro_bias_sigma.powi(2));
        };
        let mut error = states.mean.fixed_rows_mut::<3>(BIAS);
        error += attitude.gyro_bias - before;
        states.add_noise(BIAS, 3, BIAS_WALK * BIAS_WALK * step);
        if attitude.at_rest {
            self.excess_variance /= 1.0 + step;
        }
        // It tells the same at every block. So it counts only as far as it knows more, and leaves the bias about
        // the vertical just as sure as it is itself.
        let up = attitude.level_from_sensor.inverse_transform_vector(&Vector3::z());
        let (own, theirs) = (states.variance_along(BIAS, &up), attitude.gyro_bias_sigma.powi(2) + self.excess_variance);
        if own > theirs {
            states.update_linear(&along(BIAS, &up), 0.0, own * theirs / (own - theirs));
        }
    }

    /// `gyro_noise` is the angle random walk that the gravity estimator has learnt, in rad²/s.
    pub fn predict(&mut self, states: &mut State, step: f64, block: &Block, gyro_noise: f64) {
        self.up = block.up;
        let [x, y, z] = along(BIAS, &(self.up * step));
        let drift = [x, y, z, (SCALE, block.yawed)];
        self.undone += drift.iter().map(|(state, factor)| states.mean[*state] * factor).sum::<f64>();
        if self.undone.abs() > TAU {
            self.undone %= TAU;
        }
        let across = Vector3::z().cross(&states.vector(FIELD));
        for (state, factor) in drift {
            states.predict_coupling(FIELD, state, -across.x * factor);
            states.predict_coupling(FIELD + 1, state, -across.y * factor);
        }
        turn_at_random(states, gyro_noise * step);
    }

    /// Lets the yaw and the bias go, as far as the squared `lean` of d shows an error beyond those assumed.
    pub fn adapt_process_noise(&mut self, states: &mut State, step: f64, lean: f64) {
        let exposure = lean * yaw_jacobian(&states.vector(FIELD)).norm_squared() * step;
        turn_at_random(states, LEAN_GAINS.0 * exposure);
        states.add_noise_along(&along(BIAS, &self.up), LEAN_GAINS.1 * exposure);
        self.excess_variance += LEAN_GAINS.1 * exposure;
    }

    /// Whether the gyro has lost north altogether, as when a knock or a spin saturates it. `stray` is
    /// the field of a block that did not fit.
    pub fn has_slipped(
        &mut self,
        known: &Vector3<f64>,
        stray: Option<Vector3<f64>>,
        local_variance: f64,
        step: f64,
        at_rest: bool,
    ) -> bool {
        let Some(field) = stray else {
            self.slipped_time = 0.0;
            return false;
        };
        let residual = (field.xy().norm() - known.xy().norm()).powi(2) + (field.z - known.z).powi(2);
        let alike = residual < (9.0 * local_variance).max(SLIP_TOLERANCE * SLIP_TOLERANCE * known.norm_squared());
        // A gyro at rest cannot slip, and there a new offset may look just the same.
        let evidence = if alike { f64::from(!at_rest) } else { -3.0 };
        self.slipped_time = (self.slipped_time + evidence * step).max(0.0);
        self.slipped_time > SLIP_TIME
    }
}

/// Adds `variance`, in rad², to the direction of h.
fn turn_at_random(states: &mut State, variance: f64) {
    let across = Vector3::z().cross(&states.vector(FIELD));
    states.add_noise_block(FIELD, &(across * (across.transpose() * variance)));
}
