//! How the gyro's yaw goes wrong, which makes the Earth's field h seem to turn.
//!
//! The errors assumed here are those of a good MEMS gyro. A worse one is found out by the field.

use std::f64::consts::TAU;

use nalgebra::{Matrix3, Vector3};

use super::state::{DRIFT, FIELD, LOCAL, State};
use crate::heading::block::Block;
use crate::heading::compass::{about_vertical, yaw_jacobian};

/// The random walk of the yaw, in radians: per root second, and per root of a radian turned.
const TIME_WALK: f64 = 2e-4;
const TURN_WALK: f64 = 1.5e-3;
/// The gravity estimator allows for the worst wander of the bias; the usual is this share of that.
/// Beyond [`UNLEARNT`] rad/s it has not seen the bias at all, and is taken at its word.
const USUAL_SHARE: f64 = 0.4;
const UNLEARNT: f64 = 3e-3;
/// The least standard deviation of the drift in rad/s, and the seconds in which it forgets itself.
const LEAST_SIGMA: f64 = 1e-4;
const LIFE: f64 = 3000.0;
/// Seconds over which d is averaged to see whether it leans to one side.
const LEAN_TIME: f64 = 4.0;
/// It does once its square across north exceeds so many times that of the other two axes together,
/// and this share of its variance.
const LEAN_RATIO: f64 = 2.0;
const LEAN_FLOOR: f64 = 0.15;
/// The variance that a lean of one radian adds each second: to the yaw, which then follows within
/// seconds, and to the drift, which follows within a minute.
const LEAN_GAINS: (f64, f64) = (0.5, 3e-4);
/// A field that is off in nothing but its direction for this many seconds shows an error of the gyro.
const SLIP_TIME: f64 = 10.0;
/// Its strength and dip are the known ones within this share of the strength.
const SLIP_TOLERANCE: f64 = 0.03;
/// The most drift, in rad/s, that a slip is put down to.
const MOST_DRIFT: f64 = 0.05;

#[derive(Clone, Debug)]
pub(super) struct GyroDrift {
    /// The drift undone so far: h is held in the levelled frame turned by this angle.
    pub undone: f64,
    /// The variance that the drift would have if there were no readings.
    unobserved_variance: f64,
    /// The vertical in sensor axes.
    up: Vector3<f64>,
    mean_local: Vector3<f64>,
    /// Seconds of motion for which the field has been the known one, but for its direction.
    slipped_time: f64,
}

impl GyroDrift {
    pub fn new(block: &Block) -> Self {
        let up = block.sensor_from_level.column(2).into();
        Self { undone: 0.0, unobserved_variance: 0.0, up, mean_local: Vector3::zeros(), slipped_time: 0.0 }
    }

    /// The field has been found anew.
    pub fn start(&mut self) {
        (self.mean_local, self.slipped_time) = (Vector3::zeros(), 0.0);
    }

    pub fn level_from_held(&self) -> Matrix3<f64> {
        about_vertical(-self.undone).to_rotation_matrix().into_inner()
    }

    /// `bias_sigma` is the gravity estimator's, about the vertical.
    pub fn predict(&mut self, states: &mut State, step: f64, block: &Block, bias_sigma: f64) {
        self.undone += states.mean[DRIFT] * step;
        if self.undone.abs() > TAU {
            self.undone %= TAU;
        }
        let across = Vector3::z().cross(&states.vector(FIELD));
        states.predict_coupling(FIELD, DRIFT, -across.x * step);
        states.predict_coupling(FIELD + 1, DRIFT, -across.y * step);
        turn_at_random(states, TIME_WALK * TIME_WALK * step + TURN_WALK * TURN_WALK * block.turned);

        // The drift is the error of the bias about the vertical. It is another one after a tilt, and
        // what the gravity estimator learns of the bias leaves the drift.
        let up = block.sensor_from_level.column(2).try_normalize(0.0).unwrap_or(self.up);
        let sigma = (USUAL_SHARE * bias_sigma).max(bias_sigma - UNLEARNT).max(LEAST_SIGMA);
        let variance = sigma * sigma;
        let unlearnt = (variance / self.unobserved_variance).min(1.0);
        let kept = up.dot(&self.up).max(0.0) * unlearnt / (1.0 + step / LIFE);
        states.predict_decay::<1>(DRIFT, kept, (variance - kept * kept * self.unobserved_variance).max(0.0));
        (self.up, self.unobserved_variance) = (up, variance);
    }

    /// The local field has no favourite direction. What stands out across `north` is an error of the
    /// gyro beyond those assumed, so the yaw and the drift are let go by as much.
    pub fn adapt_process_noise(&mut self, states: &mut State, step: f64, north: &Vector3<f64>, local_variance: f64) {
        self.mean_local += (states.vector(LOCAL) - self.mean_local) * (step / (LEAN_TIME + step));
        let sideways = self.mean_local.dot(&Vector3::z().cross(north)).powi(2);
        let lean = sideways - LEAN_RATIO * (self.mean_local.norm_squared() - sideways) - LEAN_FLOOR * local_variance;
        if lean > 0.0 {
            let exposure = lean * yaw_jacobian(&states.vector(FIELD)).norm_squared() * step;
            turn_at_random(states, LEAN_GAINS.0 * exposure);
            states.predict_decay::<1>(DRIFT, 1.0, LEAN_GAINS.1 * exposure);
        }
    }

    /// Whether the gyro has lost north altogether, as when a knock or a spin saturates it. `stray` is
    /// the field of a block that did not fit.
    pub fn has_slipped(
        &mut self,
        states: &mut State,
        stray: Option<Vector3<f64>>,
        local_variance: f64,
        step: f64,
        at_rest: bool,
    ) -> bool {
        let Some(field) = stray else {
            self.slipped_time = 0.0;
            return false;
        };
        let known = states.vector(FIELD);
        let miss = (field.xy().norm() - known.xy().norm()).powi(2) + (field.z - known.z).powi(2);
        let alike = miss < (9.0 * local_variance).max(SLIP_TOLERANCE * SLIP_TOLERANCE * known.norm_squared());
        // A gyro at rest cannot slip, and there a new offset may look just the same.
        let evidence = if alike { f64::from(!at_rest) } else { -3.0 };
        self.slipped_time = (self.slipped_time + evidence * step).max(0.0);
        let slipped = self.slipped_time > SLIP_TIME;
        if slipped {
            states.predict_decay::<1>(DRIFT, 1.0, (field.xy().angle(&known.xy()) / SLIP_TIME).min(MOST_DRIFT).powi(2));
        }
        slipped
    }
}

/// Adds `variance`, in rad², to the direction of h.
fn turn_at_random(states: &mut State, variance: f64) {
    let across = Vector3::z().cross(&states.vector(FIELD));
    states.add_noise_block(FIELD, &(across * (across.transpose() * variance)));
}
