//! The error-state Kalman filter of the default method, stepped once per block.
//!
//! A wrong tilt leaks gravity into horizontal acceleration, whose integral then runs away. So the
//! filter integrates it, and holds the result against what bodies can do: velocity is a velocity of
//! travel, which turns with the body and changes as [`MotionModel`] allows, plus jitter of zero mean.
//! In a turn that makes lateral acceleration speed times yaw rate, whatever the mounting.

mod accel_error;
mod aid_velocity;
mod bounded_velocity;
pub(super) mod consistency;
mod gyro_noise;
mod motion_model;
pub(super) mod process_noise;
mod rest;
mod rotor_drag;
pub(super) mod state;
pub(super) mod strapdown;
mod upright;

use nalgebra::{Matrix2, Rotation2, UnitQuaternion, Vector2, Vector3};

use super::aids::{Report, Source};
use super::stored::{Calibration, MAX_BIAS};
use crate::math::{gain, kalman::along, left_of};
use crate::sample::Stamp;
use accel_error::AccelError;
use aid_velocity::AidVelocity;
use bounded_velocity::BoundedVelocity;
use consistency::{Consistency, Inflation};
use gyro_noise::{Evidence, GyroNoise};
use motion_model::MotionModel;
use rest::Rest;
use rotor_drag::RotorDrag;
use state::{ACCEL_BIAS, Covariance, GYRO_BIAS, Motion, RECENT, State, States, TILT, TRAVEL, Transition, VELOCITY};
use strapdown::{Block, Integrals, levelled, rotation};
use upright::Upright;

/// The standard deviation of a tilt that is taken from acceleration alone, in radians: a start
/// inside a brisk turn.
pub(crate) const UNKNOWN_TILT: f64 = 0.3;
/// The same for readings that seem still, before they count as rest: an even push of 0.6 m/s².
const SEEMING_REST_TILT: f64 = 0.06;
/// After a gap of more seconds than this, nothing of the motion before it is of use.
pub(crate) const LONGEST_GAP: f64 = 5.0;
/// The least rate at which the sensor is taken to tilt during a gap, in rad/s.
const HIDDEN_RATE: f64 = 0.01;
/// How far a gyro's bias moves from one run to the next, in rad/s.
const TURN_ON_BIAS: f64 = 0.005;
/// Seconds over which an unaided velocity of travel is expected back at zero, which keeps it bounded.
const TRAVEL_MEMORY: f64 = 100.0;
/// How much freer travel is while an aid measures it, so that a precise aid outweighs the assumptions.
const AIDED_FREEDOM: f64 = 3.0;
/// Where the bank of gyros expects more than this many times the filter's variance, it is the bank that is too coarse.
const MAX_BANK_RATIO: f64 = 9.0;

/// What a smoother needs of one step.
#[derive(Clone, Debug)]
pub(crate) struct Step {
    pub transition: Transition,
    pub predicted: Covariance,
    pub correction: State,
    pub corrected: Covariance,
    pub inflation: Inflation,
    pub level_from_gyro: UnitQuaternion<f64>,
}

/// Where a step is to be written, if anywhere.
pub(crate) type Log<'a> = Option<&'a mut Option<Step>>;

#[derive(Clone, Debug, Default)]
pub(crate) struct Filter {
    pub level_from_gyro: UnitQuaternion<f64>,
    /// That of the last step.
    pub motion: Motion,
    /// The gyro's angle random walk in that step, in rad²/s on each axis.
    pub gyro_noise: f64,
    /// The standard deviation of tilt after it.
    sigma: f64,
    states: States,
    model: MotionModel,
    rest: Rest,
    upright: Upright,
    aid: AidVelocity,
    bounded: BoundedVelocity,
    drag: RotorDrag,
    gyro: GyroNoise,
    accel_error: AccelError,
    consistency: Consistency,
    /// The recent mean of the squared rate of tilting.
    tilting: f64,
    /// Seconds since the start, and of gap since the last step.
    age: f64,
    unseen: f64,
}

impl Filter {
    /// A filter at its prior.
    pub fn new() -> Self {
        let mut filter = Self::default();
        filter.reopen_bias();
        filter.restart(UNKNOWN_TILT);
        filter
    }

    /// Takes a block whose middle is `now`, and `report` once that has come. Fills `log`, if given.
    ///
    /// Returns false, and must be restarted, if the states are no longer usable.
    pub fn step(&mut self, block: &Block, now: Stamp, report: &mut Option<Report>, log: Log) -> bool {
        let (mut transition, mut motion) = self.predict(&block.step);
        let level_from_sensor = self.level_from_gyro.to_rotation_matrix() * block.axes;
        self.drag.update(&motion, &block.acceleration.mean, &level_from_sensor, self.model.carried(), self.age);
        motion.unexplained -= self.drag.acceleration;
        self.motion = motion.clone();
        self.aid.predict(&mut self.states, &mut transition, &motion, report.as_ref());
        self.states.predict(&transition);
        self.model.update(&motion, &self.states, self.age);
        if self.aid.is_moving() {
            self.rest.interrupt();
        }
        self.rest.detect(&mut self.states, block, &motion);
        self.learn_noise(block, &motion);
        self.add_process_noise(block, &motion);
        let predicted = self.states.clone();

        self.bounded.update(&mut self.states, &self.drag.velocity, &self.model, block.seconds);
        if self.rest.at_rest {
            self.rest.update(&mut self.states, block);
        } else {
            self.upright.update(&mut self.states, block, &motion, self.age);
        }
        report.take_if(|report| self.aid.update(&mut self.states, report, now, &motion));
        if !state::is_sound(&self.states) || self.gyro_bias().amax() > MAX_BIAS {
            self.states = Self::new().states;
            return false;
        }

        let correction = self.apply_correction(&predicted, &motion);
        let inflation = self.inflation();
        self.sigma = inflation.tilt_sigma(self.states.pair_variance(TILT));
        if let Some(log) = log {
            *log = Some(Step {
                transition,
                predicted: predicted.covariance,
                correction,
                corrected: self.states.covariance,
                inflation,
                level_from_gyro: self.level_from_gyro,
            });
        }
        self.age += block.seconds;
        true
    }

    /// Moves the mean over one step. Returns the Jacobian of that, and the motion in the step.
    fn predict(&mut self, step: &Integrals) -> (Transition, Motion) {
        let (seconds, states) = (step.seconds, &mut self.states);
        let drift = self.level_from_gyro * (step.axes * states.vector(GYRO_BIAS) - step.applied_bias);
        self.level_from_gyro = rotation(&-drift) * self.level_from_gyro;
        let level = self.level_from_gyro.to_rotation_matrix().into_inner();
        let (axes, force, turn) = (level * step.axes, level * step.force, level * step.turn - drift);
        self.tilting += ((turn.xy() / seconds).norm_squared() - self.tilting) * gain(seconds, RECENT.min(self.age));

        let level_axes = axes.fixed_rows::<2>(0);
        let gained = force.xy() - level_axes * states.vector(ACCEL_BIAS);
        let kept = if self.aid.source().is_some() { 1.0 } else { 1.0 - gain(seconds, TRAVEL_MEMORY) };
        let steer = Rotation2::new(turn.z).into_inner() * kept;
        let (velocity, travel) = (states.pair(VELOCITY), states.pair(TRAVEL));
        states.set_pair(VELOCITY, velocity + gained);
        states.set_pair(TRAVEL, steer * travel);

        // A tilt θ adds θ × f to the force. A bias about the vertical turns the level frame itself.
        let leak = Matrix2::new(0.0, force.z, -force.z, 0.0);
        let mut transition = Transition::identity();
        transition.add(TILT, GYRO_BIAS, &-level_axes);
        transition.add(VELOCITY, TILT, &leak);
        transition.add(VELOCITY, GYRO_BIAS, &(left_of(&velocity) * axes.row(2) - leak * level_axes / 2.0));
        transition.add(VELOCITY, ACCEL_BIAS, &-level_axes);
        transition.add(TRAVEL, TRAVEL, &(steer - Matrix2::identity()));
        let motion = Motion {
            seconds,
            force: force / seconds,
            acceleration: gained / seconds,
            unexplained: (gained - left_of(&travel) * turn.z) / seconds,
            rate: turn / seconds,
            axes: axes / seconds,
        };
        (transition, motion)
    }

    /// Takes a step as evidence of how good the two sensors are.
    fn learn_noise(&mut self, block: &Block, motion: &Motion) {
        let spin = block.rate.variance + (block.rate.mean - self.gyro_bias()).norm_squared();
        let noise = process_noise::of_gyro(block);
        self.gyro.update(&Evidence {
            seconds: motion.seconds,
            acceleration: motion.unexplained,
            spin,
            known_noise: noise,
            drift_variance: motion.drift_variance(&self.states) / 2.0,
            drag: self.drag.confidence,
            tilt_variance: self.states.pair_variance(TILT),
        });
        // A vehicle's long pushes along one axis fit no motion of the bank, and would be blamed on the gyro.
        self.gyro_noise = noise + spin * self.model.between((GyroNoise::usual_walk().powi(2), self.gyro.walk.powi(2)));
        self.accel_error.update(block, motion, self.age);
    }

    fn add_process_noise(&mut self, block: &Block, motion: &Motion) {
        process_noise::add_sensors(&mut self.states, block, self.gyro_noise);
        self.aid.add_noise(&mut self.states, motion);
        let freedom = if self.aid.source().is_some() && !self.rest.at_rest { AIDED_FREEDOM } else { 1.0 };
        let travel = self.model.travel_noise(motion, self.rest.at_rest) * freedom;
        self.states.add_noise_block(TRAVEL, &(travel * motion.seconds));
        // The bias about the vertical is too weakly seen for its corrections to be evidence.
        let reopened = self.consistency.bias_noise() * motion.seconds;
        for row in motion.axes.row_iter().take(2) {
            self.states.add_noise_along(&along(GYRO_BIAS, &row.transpose()), reopened);
        }
        if self.unseen > 0.0 {
            let tilt = self.unseen_tilt();
            process_noise::add_gap(&mut self.states, motion, std::mem::take(&mut self.unseen), tilt);
        }
    }

    /// Moves the tilt of the state into the orientation. Returns the whole correction.
    fn apply_correction(&mut self, predicted: &States, motion: &Motion) -> State {
        let correction = self.states.mean - predicted.mean;
        let tilt = self.states.pair(TILT).push(0.0);
        self.level_from_gyro = UnitQuaternion::new_normalize(*(rotation(&tilt) * self.level_from_gyro));
        self.states.set_pair(TILT, Vector2::zeros());

        let level_axes = motion.axes.fixed_rows::<2>(0);
        let drift = level_axes * correction.fixed_rows::<3>(GYRO_BIAS);
        self.aid.correct(&tilt.xy(), &drift);
        self.gyro.correct(&tilt.xy());
        self.consistency.update(
            (tilt, 2.0 * (predicted.pair_variance(TILT) - self.states.pair_variance(TILT))),
            (level_axes.tr_mul(&drift), motion.drift_variance(predicted) - motion.drift_variance(&self.states)),
            self.rest.at_rest,
            motion.seconds,
        );
        correction
    }

    /// Forgets the motion, and keeps the gyro's bias and noise.
    pub fn restart(&mut self, tilt_sigma: f64) {
        self.gyro.interrupt();
        let (states, model, gyro) = (self.states.clone(), MotionModel::prior(), self.gyro.clone());
        *self =
            Self { level_from_gyro: self.level_from_gyro, states, model, gyro, sigma: tilt_sigma, ..Self::default() };
        process_noise::begin(&mut self.states, tilt_sigma);
    }

    /// A copy that goes on without the aid.
    pub fn without_aid(&self) -> Self {
        Self { aid: AidVelocity::default(), ..self.clone() }
    }

    /// The standard deviation of tilt that the accelerometer's offset alone makes.
    pub fn offset_sigma(&self) -> f64 {
        self.accel_error.tilt_variance.sqrt()
    }

    /// The angle between its vertical and that of `other`.
    pub fn tilt_from(&self, other: &Self) -> f64 {
        (self.level_from_gyro * other.level_from_gyro.inverse_transform_vector(&Vector3::z())).angle(&Vector3::z())
    }

    /// Takes `up`, in the gyro frame, as the vertical.
    pub fn level(&mut self, up: &Vector3<f64>) {
        self.level_from_gyro = levelled(&self.level_from_gyro, up);
    }

    /// Notes a gap. Returns false if it is too long for the tilt to be of use after it.
    pub fn bridge(&mut self, seconds: f64) -> bool {
        self.unseen += seconds;
        self.rest.interrupt();
        self.aid.interrupt();
        self.gyro.interrupt();
        self.unseen < LONGEST_GAP && self.unseen_tilt() < UNKNOWN_TILT
    }

    fn unseen_tilt(&self) -> f64 {
        self.unseen * (self.tilting.sqrt() + HIDDEN_RATE)
    }

    pub fn load(&mut self, calibration: &Calibration) {
        for axis in 0..3 {
            let sigma = calibration.gyro_bias_sigma_rad_per_s[axis].hypot(TURN_ON_BIAS);
            self.states.reset(GYRO_BIAS + axis, &[calibration.gyro_bias_rad_per_s[axis]], sigma * sigma);
        }
        self.rest = Rest::default();
    }

    fn inflation(&self) -> Inflation {
        // The bank does not know that a vehicle keeps to one axis.
        let expected = (self.model.carried().powi(2) * self.gyro.tilt_variance)
            .min(MAX_BANK_RATIO * self.states.pair_variance(TILT));
        Inflation { factor: self.consistency.factor, expected, offset: self.accel_error.tilt_variance }
    }

    pub fn tilt_sigma(&self) -> f64 {
        if self.unseen > 0.0 {
            self.sigma.hypot(self.unseen_tilt())
        } else if self.rest.seems_still {
            self.sigma.min(SEEMING_REST_TILT)
        } else {
            self.sigma
        }
    }

    pub fn gyro_bias(&self) -> Vector3<f64> {
        self.states.vector(GYRO_BIAS)
    }

    /// The standard deviation of the gyro's bias about a unit axis of the sensor.
    #[inline(always)]
    pub fn gyro_bias_sigma(&self, axis: &Vector3<f64>) -> f64 {
        self.states.variance_along(GYRO_BIAS, axis).max(0.0).sqrt()
    }

    /// Makes the gyro's bias as uncertain as that of an unknown gyro.
    pub fn reopen_bias(&mut self) {
        self.states.add_noise(GYRO_BIAS, 3, process_noise::GYRO_BIAS_SIGMA.powi(2));
    }

    pub fn is_on_wheels(&self) -> bool {
        self.model.carried() <= 0.5
    }

    pub fn at_rest(&self) -> bool {
        self.rest.at_rest
    }

    /// The aid that is in use.
    pub fn source(&self) -> Option<Source> {
        self.aid.source()
    }
}
