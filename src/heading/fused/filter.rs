//! One Kalman filter over the field, the iron and the gyro's drift.
//!
//! A reading is m = (I + E) Rᵀ(h + d) + b, where R is the levelled orientation a lag before its
//! stamp. The Earth's field h stands still but for the gyro's drift, the local field d comes and goes
//! within seconds, and the offset b and soft iron E turn with the sensor. Heading is the direction of
//! h, so a better offset corrects the past along with the present.

use nalgebra::{Matrix3, Vector3};

use super::Surroundings;
use super::coverage::Coverage;
use super::kalman::{Gaussian, Jacobian, STATES, along};
use super::soft_iron::{self, Freedom};
use crate::heading::block::{Block, MAX_LAG};
use crate::heading::compass::sensitivity;
use crate::heading::iron::Iron;
use crate::sample::Stamp;

/// Where h, d, b and E begin among the states, then the lag (s) and the drift (rad/s).
pub(super) const FIELD: usize = 0;
const LOCAL: usize = 3;
pub(super) const OFFSET: usize = 6;
pub(super) const SOFT: usize = 9;
pub(super) const LAG: usize = 14;
pub(super) const DRIFT: usize = 15;

/// The standard deviation of an unknown field or offset, in sizes of the first reading.
const UNKNOWN: f64 = 3.0;
/// Magnetometers lag their gyros by 10 to 45 ms.
const LAG_SIGMA: f64 = 0.03;
/// Radians of yaw error beyond which the linear model fails, and the field is found anew.
const LOST_SIGMA: f64 = 0.5;
/// A field may differ this much from the known strength and still be the Earth's.
const STRENGTH_TOLERANCE: f64 = 0.15;
/// Seconds that the field must fit again before a disturbance is over.
const SETTLING_TIME: f64 = 0.6;

#[derive(Clone, Debug)]
pub(super) struct Filter {
    pub states: Gaussian,
    pub stamp: Stamp,
    /// The drift undone so far: h is held in the levelled frame turned by this angle.
    pub undrift: f64,
    pub coverage: Coverage,
    pub freedom: Freedom,
    /// Whether h is known. It is not at the start, nor after a gap.
    pub has_field: bool,
    /// The strength that a field must have to be taken for h.
    pub known_strength: Option<f64>,
    /// Whether the iron is known, so that a misfit is the field's fault.
    pub settled: bool,
    /// The variance of d on each axis, over the squared strength.
    roughness: f64,
    /// The seconds of motion that `roughness` rests on.
    experience: f64,
    drift_variance: f64,
    up: Vector3<f64>,
    /// The size of the last reading.
    reading_size: f64,
    /// Seconds for which every block has fitted.
    pub calm_time: f64,
    /// Seconds for which blocks were used, since h was found.
    pub field_time: f64,
    pub disturbed: bool,
}

impl Filter {
    /// Starts from `iron`, which is trusted if it has converged and is a mere guess otherwise.
    pub fn new(block: &Block, iron: &Iron) -> Self {
        let size = (block.reading - iron.offset).norm().max(iron.strength).max(1e-3 * block.reading.norm());
        let mut states = Gaussian::default();
        states.set(LAG, &[block.lag], LAG_SIGMA * LAG_SIGMA);
        let freedom = soft_iron::start(&mut states, iron);
        if iron.converged {
            states.set(OFFSET, iron.offset.as_slice(), (0.004_f64 * size).powi(2));
            states.diffuse(OFFSET, &iron.offset_covariance);
        } else {
            states.set(OFFSET, iron.offset.as_slice(), (UNKNOWN * size).powi(2));
        }
        Self {
            states,
            stamp: block.stamp,
            undrift: 0.0,
            coverage: Coverage::new(&block.sensor_from_level),
            freedom,
            has_field: false,
            known_strength: Some(iron.strength).filter(|strength| iron.converged && *strength > 0.0),
            settled: iron.converged,
            roughness: 0.02_f64.powi(2),
            experience: 0.0,
            drift_variance: 0.0,
            up: block.sensor_from_level.column(2).into(),
            reading_size: size,
            calm_time: 0.0,
            field_time: 0.0,
            disturbed: false,
        }
    }

    /// The size of the field, against which all else is measured.
    ///
    /// Until the sensor tilts, any offset along the vertical passes for field. So the size is held
    /// to what the horizontal part allows outside the polar regions.
    pub fn scale(&self) -> f64 {
        const STEEPEST: f64 = 4.0;
        let field = self.states.vector(FIELD);
        let doubt = self.states.variance(FIELD) + self.states.variance(FIELD + 1);
        let square = (field.norm_squared() + doubt.min(self.reading_size.powi(2)) * f64::from(!self.settled))
            .min(STEEPEST * STEEPEST * (field.xy().norm_squared() + doubt));
        square.sqrt().max(1e-3 * self.reading_size)
    }

    /// The variance of d on each axis. An error of tilt moves the levelled field just as d does.
    pub fn local_variance(&self, surroundings: &Surroundings) -> f64 {
        self.roughness.max((0.5_f64 * surroundings.tilt_sigma).powi(2)) * self.scale().powi(2)
    }

    /// The variance of the direction of h.
    pub fn yaw_variance(&self) -> f64 {
        let across = sensitivity(&self.states.vector(FIELD));
        across.dot(&(self.states.block(FIELD, FIELD) * across))
    }

    /// Takes a block. `None` if the numbers have broken down, and the filter is of no more use.
    pub fn update(&mut self, block: &Block, surroundings: &Surroundings) -> Option<()> {
        let step = block.stamp.seconds_since(self.stamp).clamp(0.0, 3600.0);
        self.stamp = block.stamp;
        if self.has_field {
            self.predict(step, block, surroundings);
            self.has_field = !self.settled || self.yaw_variance() < LOST_SIGMA * LOST_SIGMA;
        }
        let (sin, cos) = self.undrift.sin_cos();
        let level_from_held = Matrix3::new(cos, sin, 0.0, -sin, cos, 0.0, 0.0, 0.0, 1.0);
        let lag = self.states.mean[LAG] - block.lag;
        let turning = block.turning * level_from_held;
        let rotation = block.sensor_from_level * level_from_held - turning * lag;
        if !self.has_field && !self.find_field(&block.reading, &rotation, surroundings) {
            (self.disturbed, self.calm_time) = (true, 0.0);
            return Some(());
        }
        self.correct(step.min(1.0), block, &rotation, &turning, surroundings)
    }

    /// Lets time pass.
    fn predict(&mut self, step: f64, block: &Block, surroundings: &Surroundings) {
        let (field, local_variance) = (self.states.vector(FIELD), self.local_variance(surroundings));
        let across = Vector3::new(-field.y, field.x, 0.0);
        self.undrift = (self.undrift + self.states.mean[DRIFT] * step) % std::f64::consts::TAU;
        self.states.couple(FIELD, DRIFT, -across.x * step);
        self.states.couple(FIELD + 1, DRIFT, -across.y * step);
        let yaw_noise = 5e-4_f64.powi(2) * step + 2e-3_f64.powi(2) * block.turned;
        let wander = local_variance * step / 2000.0_f64;
        let level = local_variance * step / 200.0_f64;
        let radial = field.xy().push(0.0) / field.xy().norm().max(1e-9 * self.reading_size);
        let noise = across * across.transpose() * yaw_noise
            + radial * radial.transpose() * level
            + Matrix3::from_diagonal(&Vector3::new(wander, wander, level));
        self.states.diffuse(FIELD, &noise);
        self.states.diffuse(OFFSET, &(Matrix3::identity() * (local_variance * block.turned / 2000.0_f64)));

        let kept = (-step / 2.0_f64 - block.turned / 20.0_f64).exp();
        (LOCAL..LOCAL + 3).for_each(|state| self.states.decay(state, kept, (1.0 - kept * kept) * local_variance));

        // The drift is the gyro's bias about the vertical. It is another one after a tilt, and what
        // the gravity estimator learns of the bias leaves the drift.
        let up = block.sensor_from_level.column(2).normalize();
        let variance = (1.0_f64 * surroundings.drift_sigma).max(2e-4_f64).powi(2);
        let learnt = if variance < self.drift_variance { variance / self.drift_variance } else { 1.0 };
        let kept = up.dot(&self.up).max(0.0) * learnt / (1.0 + step / 3000.0_f64);
        self.states.decay(DRIFT, kept, (variance - kept * kept * self.drift_variance).max(0.0));
        (self.up, self.drift_variance) = (up, variance);
    }

    /// Takes h from one reading, unless its strength shows that it is not the Earth's.
    fn find_field(&mut self, reading: &Vector3<f64>, rotation: &Matrix3<f64>, surroundings: &Surroundings) -> bool {
        let undo = soft_iron::matrix(&self.states).try_inverse().unwrap_or_else(Matrix3::identity);
        let field = rotation.transpose() * undo * (reading - self.states.vector(OFFSET));
        if self.known_strength.is_some_and(|strength| (field.norm() / strength - 1.0).abs() > STRENGTH_TOLERANCE) {
            return false;
        }
        let unknown = (UNKNOWN * self.reading_size.max(field.norm())).powi(2);
        self.states.set(FIELD, field.as_slice(), unknown);
        self.states.set(LOCAL, &[0.0; 3], self.local_variance(surroundings));
        self.coverage.turn_frame(rotation);
        (self.has_field, self.disturbed, self.field_time) = (true, false, 0.0);
        true
    }

    /// Holds the block against the states, and learns from it unless it is disturbed.
    fn correct(
        &mut self,
        step: f64,
        block: &Block,
        rotation: &Matrix3<f64>,
        turning: &Matrix3<f64>,
        surroundings: &Surroundings,
    ) -> Option<()> {
        let (scale, local_variance) = (self.scale(), self.local_variance(surroundings));
        let (expected, jacobian) = model(&self.states, rotation, turning);
        let surprise = block.reading - expected;
        let noise = block.noise_variance + (0.003_f64 * scale).powi(2);
        let mut forecast = self.states.forecast(&jacobian, noise);

        let anomaly = surprise + rotation * self.states.vector(LOCAL);
        let spread = forecast.covariance + Matrix3::identity() * local_variance;
        let misfit = anomaly.dot(&(spread.try_inverse()? * anomaly));
        let outlier = misfit > 16.0_f64 && anomaly.norm() > surroundings.disturbance_threshold * scale;
        self.calm_time = if outlier { 0.0 } else { self.calm_time + step };
        self.disturbed = outlier || (self.disturbed && self.calm_time < SETTLING_TIME);
        if self.disturbed {
            if !self.settled {
                self.learn_roughness(16.0_f64 / 3.0 * self.roughness, step, block.turned);
            }
            return Some(());
        }
        // The local field has heavy tails: where it is unusually large, it also changes faster.
        if misfit > 4.0_f64 {
            let excess = local_variance * (misfit / 4.0_f64 - 1.0) * step * 2.0_f64;
            self.states.diffuse(LOCAL, &(Matrix3::identity() * excess));
            forecast = self.states.forecast(&jacobian, noise);
        }
        self.states.correct(forecast, &surprise)?;
        self.states.mean[LAG] = self.states.mean[LAG].clamp(-MAX_LAG, MAX_LAG);
        let local = self.states.vector(LOCAL).norm_squared() + self.states.block(LOCAL, LOCAL).trace();
        self.learn_roughness(local / (3.0 * scale * scale), step, block.turned);
        self.coverage.add(rotation);
        self.field_time += step;
        Some(())
    }

    /// Follows the mean square of d. A field seems smooth to a sensor at rest, so motion counts more.
    fn learn_roughness(&mut self, seen: f64, step: f64, turned: f64) {
        let weight = (turned / 0.3).clamp(0.2_f64 * step, step);
        self.experience = (self.experience + weight).min(20.0_f64);
        self.roughness += (seen - self.roughness) * weight / (self.experience + 1.0);
        let most: f64 = if self.settled { 0.06_f64 } else { 0.3 };
        self.roughness = self.roughness.clamp(0.003_f64.powi(2), most * most);
    }

    /// Takes the vertical part of h to be `vertical`, give or take `sigma`.
    pub fn expect_vertical(&mut self, vertical: f64, sigma: f64) {
        let surprise = vertical - self.states.mean[FIELD + 2];
        self.states.observe(&along(FIELD, &Vector3::z()), surprise, sigma * sigma);
    }
}

/// The reading that the states expect, and its derivatives. `turning` is the rate of `rotation`.
fn model(states: &Gaussian, rotation: &Matrix3<f64>, turning: &Matrix3<f64>) -> (Vector3<f64>, Jacobian) {
    let (field, stretch) = (states.vector(FIELD) + states.vector(LOCAL), soft_iron::matrix(states));
    let (turned, through) = (rotation * field, stretch * rotation);
    let mut jacobian = [Vector3::zeros(); STATES];
    for axis in 0..3 {
        jacobian[FIELD + axis] = through.column(axis).into();
        jacobian[LOCAL + axis] = jacobian[FIELD + axis];
        jacobian[OFFSET + axis][axis] = 1.0;
    }
    jacobian[SOFT..LAG].copy_from_slice(&soft_iron::slopes(&turned));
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
        let mut states = Gaussian::default();
        states.mean = std::array::from_fn(|_| noise.normal(0.3));
        let rotation = noise.rotation().to_rotation_matrix().into_inner();
        let turning = noise.vector(1.0).cross_matrix() * rotation;
        let expected = |states: &Gaussian| model(states, &(rotation - turning * states.mean[LAG]), &turning);
        let (reading, jacobian) = expected(&states);
        for (state, slope) in jacobian.iter().enumerate() {
            let mut moved = states.clone();
            moved.mean[state] += 1e-7;
            assert_abs_diff_eq!((expected(&moved).0 - reading) / 1e-7, slope, epsilon = 1e-6);
        }
    }
}
