//! The Kalman filter of the default method, stepped once per block.
//!
//! A wrong tilt leaks gravity into horizontal acceleration, whose integral then runs away. So the
//! filter integrates it, and holds the result against what bodies can do: velocity is a velocity of
//! travel, which turns with the body and changes as [`Agility`] allows, plus jitter of zero mean.
//! In a turn that makes lateral acceleration speed times yaw rate, whatever the mounting.

use nalgebra::{Matrix2, Matrix3, Rotation2, UnitQuaternion, Vector2, Vector3};

use super::agility::{Agility, Motion};
use super::aids::{Leg, Source};
use super::consistency::{self, Consistency};
use super::kalman::{
    Covariance, FORCE_BIAS, GYRO_BIAS, State, States, TILT, TRAVEL, Transition, VELOCITY, gain, is_sound, left_of,
};
use super::link::Link;
use super::lost::Watch;
use super::noise;
use super::rest::Rest;
use super::stored::{Calibration, MAX_BIAS};
use super::strapdown::{Block, Integrals, levelled, rotation};
use super::upright::Upright;
use crate::math::kalman::along;
use crate::sample::Stamp;

/// The standard deviation of a tilt that is taken from acceleration alone, in radians: a start
/// inside a brisk turn.
pub(super) const UNKNOWN_TILT: f64 = 0.3;
/// The same for readings that seem still, before they count as rest: an even push of 0.6 m/s².
const SEEMING_REST_TILT: f64 = 0.06;
/// After a gap of more seconds than this, nothing of the motion before it is of use.
pub(super) const LONGEST_GAP: f64 = 5.0;
/// The least rate at which the sensor is taken to tilt during a gap, in rad/s.
const HIDDEN_RATE: f64 = 0.01;
/// How far a gyro's bias moves from one run to the next, in rad/s.
const TURN_ON_BIAS: f64 = 0.005;
/// Seconds over which an unaided velocity of travel is expected back at zero, which keeps it bounded.
const TRAVEL_MEMORY: f64 = 100.0;
/// The random walk of travel at rest, in m/s/√s.
const REST_WALK: f64 = 0.01;
/// How much freer travel is while an aid measures it, so that the aid outweighs the assumptions.
const AIDED_FREEDOM: f64 = 30.0;
/// Seconds over which the orientation is averaged for the accelerometer's bias. A hand's quick turns
/// go together with its velocity, and would pass for such a bias.
const AXES_MEMORY: f64 = 2.0;
/// Seconds over which the rate of tilting is averaged.
const RECENT: f64 = 1.0;

/// What a smoother needs of one step.
#[derive(Clone, Debug)]
pub(super) struct Step {
    pub transition: Transition,
    pub predicted: Covariance,
    pub correction: State,
    pub corrected: Covariance,
    pub variance_factor: f64,
    pub level_from_gyro: UnitQuaternion<f64>,
}

#[derive(Clone, Debug)]
pub(super) struct Filter {
    pub level_from_gyro: UnitQuaternion<f64>,
    /// That of the last step.
    pub motion: Motion,
    belief: States,
    agility: Agility,
    rest: Rest,
    upright: Upright,
    link: Link,
    consistency: Consistency,
    watch: Watch,
    /// Recent means of `level_from_sensor` and of the squared rate of tilting.
    slow_axes: Matrix3<f64>,
    tilting: f64,
    /// Seconds since the start, and of gap since the last step.
    age: f64,
    unseen: f64,
}

impl Default for Filter {
    fn default() -> Self {
        let mut belief = States::default();
        belief.add_noise(GYRO_BIAS, 3, noise::GYRO_BIAS_SIGMA.powi(2));
        Self::begin(belief, UnitQuaternion::identity(), UNKNOWN_TILT)
    }
}

impl Filter {
    /// A filter that knows no more of `belief` than the gyro's bias.
    fn begin(mut belief: States, level_from_gyro: UnitQuaternion<f64>, tilt_sigma: f64) -> Self {
        noise::begin(&mut belief, tilt_sigma);
        Self {
            level_from_gyro,
            motion: Motion::default(),
            belief,
            agility: Agility::default(),
            rest: Rest::default(),
            upright: Upright::default(),
            link: Link::default(),
            consistency: Consistency::default(),
            watch: Watch::default(),
            slow_axes: Matrix3::zeros(),
            tilting: 0.0,
            age: 0.0,
            unseen: 0.0,
        }
    }

    /// Takes a block whose middle is `now`, and `leg` once that has come. Fills `log`, if given.
    ///
    /// Returns false, and must be restarted, if tilt is lost.
    pub fn step(&mut self, block: &Block, now: Stamp, leg: &mut Option<Leg>, log: Option<&mut Option<Step>>) -> bool {
        let (mut transition, motion) = self.integrate(&block.step);
        self.motion = motion.clone();
        self.link.predict(&mut self.belief, &mut transition, &motion, leg.as_ref());
        self.belief.predict(&transition);
        self.agility.update(&motion, &self.belief, self.age);
        if self.link.is_moving() {
            self.rest.interrupt();
        }
        self.rest.judge(&mut self.belief, block, &motion, self.agility.carried() > 0.5);
        self.add_noise(block, &motion);
        let predicted = self.belief.clone();

        self.observe_jitter(block.seconds);
        if self.rest.at_rest {
            self.rest.observe(&mut self.belief, block);
        } else {
            self.upright.observe(&mut self.belief, block, &motion, self.age);
        }
        leg.take_if(|leg| self.link.observe(&mut self.belief, leg, now, &motion));
        if !is_sound(&self.belief) || self.gyro_bias().amax() > MAX_BIAS {
            self.belief = Self::default().belief;
            return false;
        }

        let correction = self.apply_correction(&predicted, &motion);
        if let Some(log) = log {
            *log = Some(Step {
                transition,
                predicted: predicted.covariance,
                correction,
                corrected: self.belief.covariance,
                variance_factor: self.consistency.factor,
                level_from_gyro: self.level_from_gyro,
            });
        }
        self.age += block.seconds;
        !self.watch.is_lost(block, &motion, self.link.source().is_some())
    }

    /// Moves the mean over one step. Returns the Jacobian of that, and the motion in the step.
    fn integrate(&mut self, step: &Integrals) -> (Transition, Motion) {
        let (seconds, belief) = (step.seconds, &mut self.belief);
        let drift = self.level_from_gyro * (step.axes * belief.vector(GYRO_BIAS) - step.applied_bias);
        self.level_from_gyro = rotation(&-drift) * self.level_from_gyro;
        let level = self.level_from_gyro.to_rotation_matrix().into_inner();
        let (axes, force, turn) = (level * step.axes, level * step.force, level * step.turn - drift);
        self.tilting += ((turn.xy() / seconds).norm_squared() - self.tilting) * gain(seconds, RECENT.min(self.age));
        self.slow_axes += (axes / seconds - self.slow_axes) * gain(seconds, AXES_MEMORY.min(self.age));

        let bias_axes = self.slow_axes.fixed_rows::<2>(0) * seconds;
        let gained = force.xy() - bias_axes * belief.vector(FORCE_BIAS);
        let kept = if self.link.source().is_some() { 1.0 } else { 1.0 - gain(seconds, TRAVEL_MEMORY) };
        let steer = Rotation2::new(turn.z).into_inner() * kept;
        let (velocity, travel) = (belief.pair(VELOCITY), belief.pair(TRAVEL));
        belief.set_pair(VELOCITY, velocity + gained);
        belief.set_pair(TRAVEL, steer * travel);

        // A tilt θ adds θ × f to the force. A bias about the vertical turns the level frame itself.
        let leak = Matrix2::new(0.0, force.z, -force.z, 0.0);
        let level_axes = axes.fixed_rows::<2>(0);
        let mut transition = Transition::identity();
        transition.add(TILT, GYRO_BIAS, &-level_axes);
        transition.add(VELOCITY, TILT, &leak);
        transition.add(VELOCITY, GYRO_BIAS, &(left_of(&velocity) * axes.row(2) - leak * level_axes / 2.0));
        transition.add(VELOCITY, FORCE_BIAS, &-bias_axes);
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

    fn add_noise(&mut self, block: &Block, motion: &Motion) {
        noise::add_sensors(&mut self.belief, block);
        self.link.add_noise(&mut self.belief, motion);
        let travel = match (self.rest.at_rest, self.link.source()) {
            (true, _) => Matrix2::identity() * REST_WALK.powi(2),
            (false, Some(_)) => self.agility.travel_noise(motion) * AIDED_FREEDOM,
            (false, None) => self.agility.travel_noise(motion),
        };
        self.belief.add_noise_block(TRAVEL, &(travel * motion.seconds));
        // The bias about the vertical is too weakly seen for its corrections to be evidence.
        let reopened = self.consistency.bias_noise() * motion.seconds;
        for row in motion.axes.row_iter().take(2) {
            self.belief.add_noise_along(&along(GYRO_BIAS, &row.transpose()), reopened);
        }
        if self.unseen > 0.0 {
            let tilt = self.unseen_tilt();
            noise::add_gap(&mut self.belief, motion, std::mem::take(&mut self.unseen), tilt);
        }
    }

    fn observe_jitter(&mut self, seconds: f64) {
        let jitter = self.belief.pair(VELOCITY) - self.belief.pair(TRAVEL);
        let noise = self.agility.jitter_noise(&jitter, seconds) / seconds;
        (0..2).for_each(|axis| self.belief.update_linear(&[(VELOCITY + axis, 1.0), (TRAVEL + axis, -1.0)], 0.0, noise));
    }

    /// Moves the tilt of the state into the orientation. Returns the whole correction.
    fn apply_correction(&mut self, predicted: &States, motion: &Motion) -> State {
        let correction = self.belief.mean - predicted.mean;
        let tilt = self.belief.pair(TILT).push(0.0);
        self.level_from_gyro = UnitQuaternion::new_normalize(*(rotation(&tilt) * self.level_from_gyro));
        self.belief.set_pair(TILT, Vector2::zeros());

        let level_axes = motion.axes.fixed_rows::<2>(0);
        let drift = level_axes * correction.fixed_rows::<3>(GYRO_BIAS);
        self.link.correct(&tilt.xy(), &drift);
        let removed = |axis: Vector3<f64>| {
            predicted.variance_along(GYRO_BIAS, &axis) - self.belief.variance_along(GYRO_BIAS, &axis)
        };
        self.consistency.update(
            (tilt, 2.0 * (predicted.pair_variance(TILT) - self.belief.pair_variance(TILT))),
            (level_axes.tr_mul(&drift), level_axes.row_iter().map(|row| removed(row.transpose())).sum()),
            self.rest.at_rest,
            motion.seconds,
        );
        correction
    }

    /// Forgets the motion, and keeps the gyro's bias.
    pub fn restart(&mut self, tilt_sigma: f64) {
        *self = Self::begin(self.belief.clone(), self.level_from_gyro, tilt_sigma);
    }

    /// A copy that goes on without the aid.
    pub fn without_aid(&self) -> Self {
        Self { link: Link::default(), ..self.clone() }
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
        self.link.interrupt();
        self.unseen < LONGEST_GAP && self.unseen_tilt() < UNKNOWN_TILT
    }

    fn unseen_tilt(&self) -> f64 {
        self.unseen * (self.tilting.sqrt() + HIDDEN_RATE)
    }

    pub fn load(&mut self, calibration: &Calibration) {
        for axis in 0..3 {
            let sigma = calibration.gyro_bias_sigma_rad_per_s[axis].hypot(TURN_ON_BIAS);
            self.belief.reset(GYRO_BIAS + axis, &[calibration.gyro_bias_rad_per_s[axis]], sigma * sigma);
        }
        self.rest = Rest::default();
    }

    pub fn tilt_sigma(&self) -> f64 {
        let sigma = consistency::tilt_sigma(self.belief.pair_variance(TILT), self.consistency.factor);
        if self.unseen > 0.0 {
            sigma.hypot(self.unseen_tilt())
        } else if self.rest.seems_still {
            sigma.min(SEEMING_REST_TILT)
        } else {
            sigma
        }
    }

    pub fn gyro_bias(&self) -> Vector3<f64> {
        self.belief.vector(GYRO_BIAS)
    }

    /// The standard deviation of the gyro's bias about a unit axis of the sensor.
    pub fn gyro_bias_sigma(&self, axis: &Vector3<f64>) -> f64 {
        self.belief.variance_along(GYRO_BIAS, axis).max(0.0).sqrt()
    }

    pub fn at_rest(&self) -> bool {
        self.rest.at_rest
    }

    /// The aid that is in use.
    pub fn source(&self) -> Option<Source> {
        self.link.source()
    }
}
