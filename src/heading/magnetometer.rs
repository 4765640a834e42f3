//! Hands each reading to the method that can use it, and holds what they have found.

use nalgebra::{Quaternion, UnitQuaternion, Vector3};

use super::block::{Blocks, READINGS};
use super::compass::YawCorrection;
use super::config::{Config, OffsetMethod};
use super::fused::{Conditions, FusedEstimator};
use super::iron::Iron;
use super::orientation_history::OrientationHistory;
use super::shape_fit::ShapeFit;
use super::stored::MagnetometerCalibration;
use crate::gravity::Attitude;
use crate::sample::{MagneticField, Stamp};

/// Half the least factor between two usual units, gauss and µT. No steel changes a field so much.
const UNITS_APART: f64 = 50.0;

#[derive(Clone, Debug)]
pub(super) struct Magnetometer {
    pub iron: Iron,
    pub correction: Option<YawCorrection>,
    pub disturbed: bool,
    /// The stamp of the latest reading.
    pub latest: Option<Stamp>,
    lag: f64,
    history: OrientationHistory,
    level: Level,
    blocks: Blocks,
    fused: Option<FusedEstimator>,
    shape: ShapeFit,
    /// The steps that earlier fused estimators found.
    past_steps: u32,
}

/// What is known of the levelled frame at the latest IMU sample.
#[derive(Clone, Copy, Debug, Default)]
struct Level {
    stamp: Option<Stamp>,
    tilt_sigma: f64,
    drift_sigma: f64,
    at_rest: bool,
    has_gyro: bool,
}

impl Magnetometer {
    pub fn new(config: &Config) -> Self {
        let mut iron = Iron::unknown();
        iron.converged = config.assume_calibrated && config.use_mag;
        Self {
            iron,
            correction: None,
            disturbed: false,
            latest: None,
            lag: 0.0,
            history: OrientationHistory::new(),
            level: Level::default(),
            blocks: Blocks::default(),
            fused: None,
            shape: ShapeFit::new(iron),
            past_steps: 0,
        }
    }

    /// Takes the levelled orientation of an IMU sample.
    #[inline]
    pub fn follow(&mut self, attitude: &Attitude, two_axis: bool) {
        if self.level.stamp == Some(attitude.stamp) {
            return;
        }
        if attitude.crossed_gap || (self.level.has_gyro && !attitude.has_gyro) {
            self.lose_frame();
        }
        let Attitude { stamp, tilt_sigma, gyro_bias_sigma, level_from_sensor, at_rest, has_gyro, .. } = *attitude;
        self.level = Level { stamp: Some(stamp), tilt_sigma, drift_sigma: gyro_bias_sigma, at_rest, has_gyro };
        self.history.push(stamp, if two_axis { without_tilt(&level_from_sensor) } else { *level_from_sensor });
    }

    /// Takes a reading, and says whether the yaw correction or the calibration may have changed.
    #[inline]
    pub fn update(&mut self, sample: &MagneticField, inclination: Option<f64>, config: &Config) -> bool {
        let (stamp, reading) = (sample.stamp, if config.two_axis { sample.field.xy().push(0.0) } else { sample.field });
        if !(READINGS.start.powi(2)..READINGS.end.powi(2)).contains(&reading.norm_squared()) {
            return false;
        }
        if self.latest.is_none() && self.is_in_another_unit(&reading) {
            self.drop_fused();
            (self.iron, self.shape) = (Iron::unknown(), ShapeFit::new(Iron::unknown()));
        }
        if self.latest.replace(stamp).is_some_and(|latest| stamp < latest) {
            self.blocks = Blocks::default();
        }
        match self.history.at(stamp, self.lag) {
            Some(orientation) if self.level.has_gyro => {
                self.with_gyro(stamp, &reading, &orientation, inclination, config)
            }
            orientation => {
                self.without_gyro(stamp, &reading, orientation, config);
                true
            }
        }
    }

    #[inline]
    fn with_gyro(
        &mut self,
        stamp: Stamp,
        reading: &Vector3<f64>,
        level_from_sensor: &Quaternion<f64>,
        inclination: Option<f64>,
        config: &Config,
    ) -> bool {
        let published = config.offset_method != OffsetMethod::Fused;
        if published {
            self.shape.push(reading, config);
        }
        let Some(block) = self.blocks.push(stamp, reading, level_from_sensor, self.lag) else { return false };
        let conditions = Conditions {
            tilt_sigma: self.level.tilt_sigma,
            drift_sigma: self.level.drift_sigma,
            at_rest: self.level.at_rest,
            inclination,
            imposed: published.then_some(self.shape.iron.offset),
            two_axis: config.two_axis,
            disturbance_threshold: config.disturbance_threshold,
            new_field_time: config.new_field_time,
            max_yaw_sigma: config.max_yaw_sigma.to_radians(),
        };
        let start = if self.iron.converged { &self.iron } else { &Iron::unknown() };
        let fused = self.fused.get_or_insert_with(|| FusedEstimator::new(&block, start));
        fused.update(&block, &conditions);
        (self.correction, self.disturbed, self.lag) = (fused.correction(), fused.disturbed(), fused.lag());
        if !published {
            self.shape.iron = *fused.iron();
        }
        self.iron = self.shape.iron;
        true
    }

    fn without_gyro(
        &mut self,
        stamp: Stamp,
        reading: &Vector3<f64>,
        orientation: Option<Quaternion<f64>>,
        config: &Config,
    ) {
        // Once the readings alone have shown more than the fused estimator knows, it starts again from that.
        if self.shape.push(reading, config) && (self.shape.iron.converged || self.iron.converged) {
            self.drop_fused();
        }
        self.iron = self.shape.iron;
        self.disturbed = self.shape.is_off(&self.iron, reading, config.disturbance_threshold);
        if let Some(orientation) = orientation {
            let (level_from_sensor, noise) =
                (UnitQuaternion::from_quaternion(orientation), self.shape.noise_variance());
            let correction = YawCorrection::from_reading(
                stamp,
                reading,
                noise,
                &self.iron,
                &level_from_sensor,
                self.level.tilt_sigma,
            );
            self.correction = Some(correction);
        }
    }

    /// Whether the calibration cannot be of this reading's unit, as after `input.field_scale` was mended.
    fn is_in_another_unit(&self, reading: &Vector3<f64>) -> bool {
        let Iron { offset, strength, converged, .. } = self.iron;
        let plausible = strength / UNITS_APART..(strength + offset.norm()) * UNITS_APART;
        converged && strength > 0.0 && !plausible.contains(&reading.norm())
    }

    fn drop_fused(&mut self) {
        self.past_steps += self.fused.take().map_or(0, |fused| fused.steps);
    }

    /// The levelled frame has turned by an unknown angle.
    fn lose_frame(&mut self) {
        self.history.clear();
        (self.blocks, self.correction) = (Blocks::default(), None);
        self.fused.iter_mut().for_each(FusedEstimator::lose_frame);
    }

    pub fn restart(&mut self) {
        self.lose_frame();
        (self.level.stamp, self.latest, self.disturbed) = (None, None, false);
    }

    pub fn steps(&self) -> u32 {
        self.past_steps + self.shape.steps + self.fused.as_ref().map_or(0, |fused| fused.steps)
    }

    pub fn stored(&self) -> Option<MagnetometerCalibration> {
        Some(MagnetometerCalibration::new(&self.iron, self.lag))
            .filter(|stored| self.iron.converged && stored.iron().is_some())
    }

    /// Ignores a calibration that fails its check.
    pub fn load(&mut self, stored: &MagnetometerCalibration) {
        if let Some(iron) = stored.iron() {
            self.drop_fused();
            (self.iron, self.shape, self.lag, self.correction) = (iron, ShapeFit::new(iron), stored.lag_s, None);
        }
    }
}

/// The level orientation nearest to this one, right side up or upside down.
fn without_tilt(q: &UnitQuaternion<f64>) -> Quaternion<f64> {
    let upright = q.w * q.w + q.k * q.k >= 0.5;
    if upright { Quaternion::new(q.w, 0.0, 0.0, q.k) } else { Quaternion::new(0.0, q.i, q.j, 0.0) }.normalize()
}
