//! One extended Kalman filter over the field, the iron and the gyro's drift.
//!
//! A reading is m = (I + E) Rᵀ(h + d) + b, where R is the levelled orientation a lag before its
//! stamp. The Earth's field h stands still but for the gyro's drift, the local field d comes and goes
//! within seconds, and the offset b and E, the soft iron and misalignment, turn with the sensor. Heading is the
//! direction of h, so a better offset corrects the past along with the present.

use nalgebra::{Matrix3, Vector3};

use super::coverage::Coverage;
use super::gyro_drift::GyroDrift;
use super::local_field::{LEAST, LocalField};
use super::soft_iron::{self, SoftIronModel};
use super::state::{Conditions, FIELD, Jacobian, LAG, LOCAL, OFFSET, SOFT, STATES, State};
use crate::heading::block::{Block, MAX_LAG};
use crate::heading::compass::yaw_jacobian;
use crate::heading::iron::{Iron, STEEPEST};
use crate::sample::Stamp;

/// The standard deviation of an unknown field or offset, in sizes of the first reading.
const UNKNOWN: f64 = 3.0;
/// How far a good calibration is off by the next run, as a share of the strength.
pub(super) const AGEING: f64 = 0.004;
/// Magnetometers lag their gyros by 10 to 45 ms.
const LAG_SIGMA: f64 = 0.03;
/// Seconds in which the strength and dip of h wander by the size of d: few, so that a long straight road does not
/// outweigh a turn.
const WANDER_TIME: f64 = 200.0;
/// Radians of turning in which the offset wanders by the size of d. A rest forgets nothing.
const WANDER_TURN: f64 = 2000.0;
/// A block is an outlier, and two offsets differ, from this χ² (3 degrees of model, one chance in a thousand).
pub(super) const OUTLIER: f64 = 16.0;
/// The same from which d is unusually large: one chance in twenty.
const UNUSUAL: f64 = 8.0;
/// Seconds that the field must fit again before a disturbance is over.
const SETTLING_TIME: f64 = 0.6;
/// Radians of yaw error beyond which the linear model fails, and the field is found anew.
const LOST_SIGMA: f64 = 0.5;
/// A field may differ by this share from the known strength and still be the Earth's.
pub(super) const STRENGTH_TOLERANCE: f64 = 0.15;

#[derive(Clone, Debug)]
pub(super) struct Filter {
    pub states: State,
    pub stamp: Stamp,
    pub local: LocalField,
    pub drift: GyroDrift,
    pub coverage: Coverage,
    pub model: SoftIronModel,
    /// Whether h is known. It is not at the start, nor after a gap.
    pub has_field: bool,
    /// The strength that a field must have to be taken for h.
    pub known_strength: Option<f64>,
    /// Whether the iron is known, so that a misfit is the field's fault.
    pub settled: bool,
    /// The size of the field, against which all else is measured.
    pub scale: f64,
    /// The size of the first reading, less the first guess of the offset.
    first_size: f64,
    /// The standard deviation of the tilt when h was found.
    found_at_tilt: f64,
    /// Seconds for which every block has fitted.
    pub inlier_time: f64,
    /// Seconds for which blocks were used, since h was found.
    pub field_time: f64,
    pub disturbed: bool,
}

impl Filter {
    /// Starts from `iron`, which is trusted if it has converged and is a mere guess otherwise.
    pub fn new(block: &Block, iron: &Iron) -> Self {
        let size = (block.reading - iron.offset).norm().max(iron.strength).max(1e-3 * block.reading.norm());
        let mut states = State::default();
        states.reset(LAG, &[block.lag], LAG_SIGMA * LAG_SIGMA);
        let model = soft_iron::start(&mut states, iron);
        if iron.converged {
            states.reset(OFFSET, iron.offset.as_slice(), (AGEING * size).powi(2));
            states.add_noise_block(OFFSET, &iron.offset_covariance);
        } else {
            states.reset(OFFSET, iron.offset.as_slice(), (UNKNOWN * size).powi(2));
        }
        let drift = GyroDrift::new(&mut states, block);
        Self {
            states,
            stamp: block.stamp,
            local: LocalField::new(),
            drift,
            coverage: Coverage::new(&block.sensor_from_level),
            model,
            has_field: false,
            known_strength: Some(iron.strength).filter(|strength| iron.converged && *strength > 0.0),
            settled: iron.converged,
            scale: size,
            first_size: size,
            found_at_tilt: 0.0,
            inlier_time: 0.0,
            field_time: 0.0,
            disturbed: false,
        }
    }

    /// Takes a block. `None` if the numbers have broken down, and the filter is of no more use.
    pub fn update(&mut self, block: &Block, conditions: &Conditions) -> Option<()> {
        let step = block.stamp.seconds_since(self.stamp).max(0.0);
        self.stamp = block.stamp;
        self.drift.follow(&mut self.states, step, &conditions.attitude);
        if self.has_field {
            self.predict(step, block, conditions);
            // A field that was just found, before the tilt was known, is better found again than averaged.
            let outdated = self.field_time < 1.0 && self.was_unlevelled(conditions);
            self.has_field = !self.settled || (!outdated && self.yaw_variance() < LOST_SIGMA * LOST_SIGMA);
        }
        let level_from_held = self.drift.level_from_held();
        let turning = block.turning * level_from_held;
        let rotation = block.sensor_from_level * level_from_held - turning * (self.states.mean[LAG] - block.lag);
        if !block.measured || (!self.has_field && !self.find_field(&block.reading, &rotation, conditions)) {
            (self.disturbed, self.inlier_time) = (true, 0.0);
            return Some(());
        }
        // A block after a silence is no more evidence than any other.
        let step = step.min(1.0);
        self.correct(step, block, &rotation, &turning, conditions)?;
        let stray = self.disturbed.then(|| self.levelled(&block.reading, &rotation));
        self.has_field = !self.drift.has_slipped(
            &self.states.vector(FIELD),
            stray,
            self.local.variance,
            step,
            conditions.attitude.at_rest,
        );
        Some(())
    }

    /// Whether h was found while the tilt was far less sure than it is now.
    pub fn was_unlevelled(&self, conditions: &Conditions) -> bool {
        /// Radians of tilt error from which the search for the tilt passes for turns of the sensor.
        const UNLEVELLED: f64 = 0.06;
        self.found_at_tilt > UNLEVELLED.max(2.0 * conditions.attitude.tilt_sigma)
    }

    /// The variance of the direction of h.
    pub fn yaw_variance(&self) -> f64 {
        self.states.variance_along(FIELD, &yaw_jacobian(&self.states.vector(FIELD)))
    }

    /// The variance of the horizontal part of h, over both axes.
    pub fn horizontal_variance(&self) -> f64 {
        self.states.variance(FIELD) + self.states.variance(FIELD + 1)
    }

    /// Brings [`Self::scale`] up to date, and with it the variance of d.
    ///
    /// Until the sensor tilts, any offset along the vertical passes for field. So the size is held
    /// to what the horizontal part allows outside the polar regions.
    fn measure(&mut self, conditions: &Conditions) {
        let (field, variance) = (self.states.vector(FIELD), self.horizontal_variance());
        let unseen = if self.settled { 0.0 } else { variance.min(self.first_size.powi(2)) };
        let square = (field.norm_squared() + unseen).min(STEEPEST * STEEPEST * (field.xy().norm_squared() + variance));
        self.scale = square.sqrt().max(1e-3 * self.first_size);
        self.local.resize(self.scale, conditions.attitude.tilt_sigma);
    }

    /// The prediction step.
    fn predict(&mut self, step: f64, block: &Block, conditions: &Conditions) {
        self.measure(conditions);
        let (field, variance) = (self.states.vector(FIELD), self.local.variance);
        let north = field.xy().push(0.0) / field.xy().norm().max(1e-9 * self.first_size);
        let wander = north * north.transpose() + Matrix3::from_diagonal(&Vector3::z());
        self.states.add_noise_block(FIELD, &(wander * (variance * step / WANDER_TIME)));
        self.states.add_noise(OFFSET, 3, variance * block.turned / WANDER_TURN);
        self.local.predict(&mut self.states, step, block.turned);
        self.drift.predict(&mut self.states, step, block, conditions.attitude.gyro_noise);
        // Until the iron is known, its errors would pass for both a lean and a field that persists.
        if self.settled {
            let lean = self.local.lean(&self.states, step, block.turned, &north);
            self.drift.adapt_process_noise(&mut self.states, step, lean);
        }
    }

    /// The calibrated reading in the frame of h.
    fn levelled(&self, reading: &Vector3<f64>, rotation: &Matrix3<f64>) -> Vector3<f64> {
        let undo = (soft_iron::matrix(&self.states) * rotation).try_inverse().unwrap_or_else(|| rotation.transpose());
        undo * (reading - self.states.vector(OFFSET))
    }

    /// Takes h from one reading, unless its strength shows that it is not the Earth's.
    fn find_field(&mut self, reading: &Vector3<f64>, rotation: &Matrix3<f64>, conditions: &Conditions) -> bool {
        let field = self.levelled(reading, rotation);
        if self.known_strength.is_some_and(|strength| (field.norm() / strength - 1.0).abs() > STRENGTH_TOLERANCE) {
            return false;
        }
        self.states.reset(FIELD, field.as_slice(), (UNKNOWN * self.first_size.max(field.norm())).powi(2));
        self.measure(conditions);
        self.local.start(&mut self.states);
        self.drift.start();
        self.found_at_tilt = conditions.attitude.tilt_sigma;
        self.coverage.turn_frame(rotation);
        (self.has_field, self.disturbed, self.field_time) = (true, false, 0.0);
        true
    }

    /// The correction step, unless the innovation shows a disturbance.
    fn correct(
        &mut self,
        step: f64,
        block: &Block,
        rotation: &Matrix3<f64>,
        turning: &Matrix3<f64>,
        conditions: &Conditions,
    ) -> Option<()> {
        let (expected, jacobian) = measurement(&self.states, rotation, turning);
        let innovation = block.reading - expected;
        let noise = block.noise_variance + (LEAST * self.scale).powi(2);
        let unfitted = soft_iron::unfitted(&self.states, self.model, &self.coverage, rotation);
        self.local.inflate(&mut self.states, unfitted, step);
        let mut projection = self.states.project(&jacobian, noise);

        // The test is on the whole of d, not on its change, so that a slow swell is caught as well.
        let anomaly = innovation + rotation * self.states.vector(LOCAL);
        let spread = projection.covariance + Matrix3::identity() * (self.local.variance + unfitted);
        let chi_square = anomaly.dot(&(spread.try_inverse()? * anomaly));
        let outlier = chi_square > OUTLIER && anomaly.norm() > conditions.disturbance_threshold * self.scale;
        self.inlier_time = if outlier { 0.0 } else { self.inlier_time + step };
        self.disturbed = outlier || (self.disturbed && self.inlier_time < SETTLING_TIME);
        if self.disturbed {
            self.local.learn_from_outlier(step, block.turned);
            return Some(());
        }
        // Where d is unusually large it also changes faster.
        if chi_square > UNUSUAL {
            self.local.inflate(&mut self.states, 3.0 * self.local.variance * (chi_square / UNUSUAL - 1.0), step);
            projection = self.states.project(&jacobian, noise);
        }
        self.states.update_vector(projection, &innovation)?;
        self.states.mean[LAG] = self.states.mean[LAG].clamp(-MAX_LAG, MAX_LAG);
        self.local.learn(&self.states, self.scale, step, block.turned);
        self.coverage.add(rotation);
        self.field_time += step;
        Some(())
    }

    /// Begins to learn more of the soft iron. What it caused has passed for local field so far, so
    /// the roughness tells how large it may be, and is then learnt anew.
    pub fn release_soft_iron(&mut self, model: SoftIronModel) {
        soft_iron::release(&mut self.states, model, &self.coverage, self.local.roughness.sqrt(), self.scale);
        self.local.forget();
        self.model = model;
    }

    /// Takes the vertical part of h to be `vertical`, give or take `sigma`.
    pub fn expect_vertical(&mut self, vertical: f64, sigma: f64) {
        self.states.update_linear(&[(FIELD + 2, 1.0)], vertical, sigma * sigma);
    }
}

/// The reading that the states expect, and its Jacobian. `turning` is the rate of `rotation`.
fn measurement(states: &State, rotation: &Matrix3<f64>, turning: &Matrix3<f64>) -> (Vector3<f64>, Jacobian) {
    let (field, stretch) = (states.vector(FIELD) + states.vector(LOCAL), soft_iron::matrix(states));
    let (turned, through) = (rotation * field, stretch * rotation);
    let mut jacobian = [Vector3::zeros(); STATES];
    for axis in 0..3 {
        jacobian[FIELD + axis] = through.column(axis).into();
        jacobian[LOCAL + axis] = jacobian[FIELD + axis];
        jacobian[OFFSET + axis][axis] = 1.0;
    }
    jacobian[SOFT..LAG].copy_from_slice(&soft_iron::jacobian(&turned));
    jacobian[LAG] = -(stretch * (turning * field));
    (stretch * turned + states.vector(OFFSET), jacobian)
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;
    use crate::sim::Noise;

    #[test]
    fn the_jacobian_matches_differences() {
        let mut noise = Noise::new(2, 0);
        let mut states = State::default();
        states.mean.apply(|state| *state = noise.normal(0.3));
        let rotation = noise.rotation().to_rotation_matrix().into_inner();
        let turning = noise.vector(1.0).cross_matrix() * rotation;
        let expected = |states: &State| measurement(states, &(rotation - turning * states.mean[LAG]), &turning);
        let (reading, jacobian) = expected(&states);
        for (state, column) in jacobian.iter().enumerate() {
            let mut moved = states.clone();
            moved.mean[state] += 1e-7;
            assert_abs_diff_eq!((expected(&moved).0 - reading) / 1e-7, column, epsilon = 1e-6);
        }
    }
}
