//! Hands each reading to the method that can use it, and holds what they have found.

use nalgebra::{Quaternion, UnitQuaternion, Vector3};

use super::axes::AxesSearch;
use super::block::{Block, Blocks, READINGS};
use super::compass::YawCorrection;
use super::config::{Config, OffsetMethod};
use super::fused::{Conditions, FusedEstimator};
use super::iron::Iron;
use super::orientation_history::OrientationHistory;
use super::shape_fit::ShapeFit;
use super::stored::MagnetometerCalibration;
use crate::gravity::Attitude;
use crate::sample::axes::Axes;
use crate::sample::{MagneticField, Stamp};

/// Half the least factor between two usual units, gauss and µT. No steel changes a field so much.
const UNITS_APART: f64 = 50.0;
/// The seconds by which readings may trail the IMU. Beyond them the magnetometer counts as silent.
pub(super) const LONGEST_DELAY: f64 = 2.0;

/// A block as the live pass met it, with the IMU's orientation.
#[derive(Clone, Debug)]
pub(super) struct Step {
    pub block: Block,
    pub conditions: Conditions,
    pub frame: u32,
}

#[derive(Clone, Debug)]
pub(super) struct Magnetometer {
    pub iron: Iron,
    pub correction: Option<YawCorrection>,
    pub disturbed: bool,
    /// The stamp of the latest reading.
    pub latest: Option<Stamp>,
    pub axes: AxesSearch,
    pub fused: Option<FusedEstimator>,
    /// Counts the times that the levelled frame has turned by an unknown angle.
    pub frame: u32,
    /// Collects the blocks, if a smoother wants them.
    pub trace: Option<Vec<Step>>,
    /// `input.imu_axes`, and `input.mag_axes` unless that is `auto`.
    imu_axes: Axes,
    given_axes: Option<Axes>,
    /// The dip by the Earth's model, in radians.
    inclination: Option<f64>,
    lag: f64,
    history: OrientationHistory,
    /// At the latest IMU sample.
    pub attitude: Option<Attitude>,
    blocks: Blocks,
    /// The stamp of the latest reading that was paired with the gyro, and whether blocks have gone on without one.
    paired: Option<Stamp>,
    silent: bool,
    shape: ShapeFit,
    /// The steps that earlier fused estimators found.
    past_steps: u32,
}

impl Magnetometer {
    pub fn new(config: &Config) -> Self {
        Self {
            iron: first_iron(config),
            correction: None,
            disturbed: false,
            latest: None,
            axes: AxesSearch::new(Axes::IDENTITY, false),
            fused: None,
            frame: 0,
            trace: None,
            imu_axes: Axes::IDENTITY,
            given_axes: None,
            inclination: None,
            lag: 0.0,
            history: OrientationHistory::new(),
            attitude: None,
            blocks: Blocks::default(),
            paired: None,
            silent: false,
            shape: ShapeFit::new(first_iron(config)),
            past_steps: 0,
        }
    }

    /// Unless its axes are given, the magnetometer is first taken to have the IMU's raw ones.
    pub fn read_as(&mut self, imu_axes: Axes, mag_axes: Option<Axes>) {
        (self.imu_axes, self.given_axes) = (imu_axes, mag_axes);
        self.axes = AxesSearch::new(mag_axes.unwrap_or(imu_axes), mag_axes.is_none());
        self.show_iron();
    }

    /// Forgets all that was learnt or loaded.
    pub fn reset(&mut self, config: &Config) {
        let old = std::mem::replace(self, Self::new(config));
        self.read_as(old.imu_axes, old.given_axes);
        self.axes.adopts = old.axes.adopts;
    }

    /// Takes the dip of the Earth's model, which may settle the sign of the axes.
    pub fn expect_dip(&mut self, inclination: Option<f64>, config: &Config) {
        self.inclination = inclination;
        self.search_axes(config, |axes| axes.decide(inclination));
        self.show_iron();
    }

    /// Takes the levelled orientation of an IMU sample, and says whether the yaw correction may have changed.
    #[inline]
    pub fn follow(&mut self, attitude: &Attitude, config: &Config) -> bool {
        let Attitude { stamp, level_from_sensor, crossed_gap, has_gyro, .. } = *attitude;
        let (repeated, had_gyro) = (self.attitude.as_ref().is_some_and(|last| last.stamp == stamp), self.has_gyro());
        self.attitude = Some(*attitude);
        if repeated {
            return false;
        }
        if crossed_gap || (had_gyro && !has_gyro) {
            self.lose_frame();
        }
        let orientation = if config.two_axis { without_tilt(&level_from_sensor) } else { *level_from_sensor };
        self.history.push(stamp, orientation);
        self.silent = self.paired.is_some_and(|paired| stamp.seconds_since(paired) > LONGEST_DELAY);
        // The filter goes on predicting, so that the yaw's variance grows with each second and each turn.
        let block = if self.silent { self.blocks.push_silence(stamp, &orientation, self.lag) } else { None };
        block.inspect(|block| self.fuse(block, config)).is_some()
    }

    /// Takes a reading, and says whether the yaw correction or the calibration may have changed.
    #[inline]
    pub fn update(&mut self, sample: &MagneticField, config: &Config) -> bool {
        let (stamp, reading) = (sample.stamp, if config.two_axis { sample.field.xy().push(0.0) } else { sample.field });
        if !(READINGS.start.powi(2)..READINGS.end.powi(2)).contains(&reading.norm_squared()) {
            return false;
        }
        if self.latest.is_none() && self.is_in_another_unit(&reading) {
            self.start_from(Iron::unknown());
        }
        if self.latest.replace(stamp).is_some_and(|latest| stamp < latest) {
            self.blocks = Blocks::default();
        }
        let Some(orientation) = self.history.at(stamp, self.lag) else {
            self.fit_shape(&reading, config);
            return true;
        };
        if !self.has_gyro() {
            self.fit_shape(&reading, config);
            self.read_compass(stamp, &reading, &orientation, config);
            return true;
        }
        if config.offset_method != OffsetMethod::Fused {
            self.shape.push(&reading, config);
        }
        self.paired = Some(stamp);
        if std::mem::take(&mut self.silent) {
            self.blocks = Blocks::default();
        }
        self.blocks.push(stamp, &reading, &orientation, self.lag).inspect(|block| self.fuse(block, config)).is_some()
    }

    /// With a gyro: tests the axes on a block, and gives it to the filter.
    fn fuse(&mut self, block: &Block, config: &Config) {
        let Some(conditions) = self.conditions(block, config) else { return };
        self.search_axes(config, |axes| axes.update(block, conditions.attitude.tilt_sigma, conditions.inclination));
        let block = block.in_axes(self.axes.in_use);
        if self.fused.is_none() && block.measured {
            let start = if self.shape.iron.converged { &self.shape.iron } else { &Iron::unknown() };
            self.fused = Some(FusedEstimator::new(&block, start));
        }
        let Some(fused) = &mut self.fused else { return };
        fused.update(&block, &conditions);
        (self.correction, self.disturbed, self.lag) = (fused.correction(), fused.disturbed(), fused.lag());
        if conditions.imposed.is_none() {
            self.shape.iron = *fused.iron();
        }
        self.show_iron();
    }

    /// What goes with `block` beside its reading. Both are traced.
    fn conditions(&mut self, block: &Block, config: &Config) -> Option<Conditions> {
        let conditions = Conditions {
            attitude: self.attitude?,
            inclination: self.inclination,
            imposed: (config.offset_method != OffsetMethod::Fused).then_some(self.shape.iron.offset),
            two_axis: config.two_axis,
            disturbance_threshold: config.disturbance_threshold,
            new_field_time: config.new_field_time,
            max_yaw_sigma: config.max_yaw_sigma.to_radians(),
        };
        self.trace
            .iter_mut()
            .for_each(|trace| trace.push(Step { block: block.clone(), conditions, frame: self.frame }));
        Some(conditions)
    }

    /// Lets `step` advance the search. What the filter has learnt under other axes does not hold.
    fn search_axes(&mut self, config: &Config, step: impl FnOnce(&mut AxesSearch)) {
        let before = self.axes.in_use;
        step(&mut self.axes);
        if self.axes.in_use != before {
            let published = config.offset_method != OffsetMethod::Fused;
            self.start_from(if published { self.shape.iron } else { first_iron(config) });
            (self.past_steps, self.lag) = (0, 0.0);
        }
    }

    /// Without a gyro, or without an IMU: calibrates from the readings alone.
    fn fit_shape(&mut self, reading: &Vector3<f64>, config: &Config) {
        // The fused estimator starts again from what they have shown.
        if self.shape.push(reading, config) {
            self.drop_fused();
        }
        self.show_iron();
        self.disturbed = self.iron.is_off(reading, self.shape.noise_variance(), config.disturbance_threshold);
    }

    /// Without a gyro: takes the yaw from one reading.
    fn read_compass(&mut self, stamp: Stamp, reading: &Vector3<f64>, orientation: &Quaternion<f64>, config: &Config) {
        let (rotation, noise) =
            (UnitQuaternion::from_quaternion(*orientation).to_rotation_matrix(), self.shape.noise_variance());
        self.correction = self.attitude.as_ref().map(|attitude| {
            YawCorrection::from_reading(stamp, reading, noise, &self.iron, rotation.matrix(), attitude.tilt_sigma)
        });
        if self.trace.is_some()
            && let Some(block) = self.blocks.push(stamp, reading, orientation, self.lag)
        {
            self.conditions(&block, config);
        }
    }

    /// Brings [`Self::iron`] up to date.
    fn show_iron(&mut self) {
        let withheld = self.axes.is_refuted() || (self.axes.is_doubtful() && !self.iron.converged);
        self.iron = self.shape.iron.with_axes(self.axes.in_use);
        self.iron.converged &= !withheld;
    }

    fn start_from(&mut self, iron: Iron) {
        self.drop_fused();
        self.shape.start_from(iron);
        self.correction = None;
        self.show_iron();
    }

    /// Whether the calibration cannot be of this reading's unit, as after `input.field_scale` was mended.
    fn is_in_another_unit(&self, reading: &Vector3<f64>) -> bool {
        let Iron { offset, strength, converged, .. } = self.iron;
        let plausible = strength / UNITS_APART..(strength + offset.norm()) * UNITS_APART;
        converged && strength > 0.0 && !plausible.contains(&reading.norm())
    }

    fn has_gyro(&self) -> bool {
        self.attitude.as_ref().is_some_and(|attitude| attitude.has_gyro)
    }

    fn drop_fused(&mut self) {
        self.past_steps += self.fused.take().map_or(0, |fused| fused.steps);
    }

    /// The levelled frame has turned by an unknown angle.
    fn lose_frame(&mut self) {
        self.history.clear();
        self.axes.interrupt();
        (self.blocks, self.correction, self.paired) = (Blocks::default(), None, None);
        self.frame = self.frame.wrapping_add(1);
        self.fused.iter_mut().for_each(FusedEstimator::lose_frame);
    }

    pub fn restart(&mut self) {
        self.lose_frame();
        (self.attitude, self.latest, self.disturbed) = (None, None, false);
    }

    pub fn steps(&self) -> u32 {
        self.past_steps + self.shape.steps + self.fused.as_ref().map_or(0, |fused| fused.steps)
    }

    pub fn stored(&self) -> Option<MagnetometerCalibration> {
        Some(MagnetometerCalibration::new(&self.iron, self.imu_axes.inverse().after(self.axes.in_use), self.lag))
            .filter(|stored| self.iron.converged && stored.iron().is_some())
    }

    /// Ignores a calibration that fails its check.
    pub fn load(&mut self, stored: &MagnetometerCalibration) {
        if let Some(iron) = stored.iron() {
            self.axes = AxesSearch::new(self.given_axes.unwrap_or(self.imu_axes.after(iron.axes)), self.axes.adopts);
            self.lag = stored.lag_s;
            self.start_from(iron);
        }
    }
}

/// What is taken for the calibration until there is one.
fn first_iron(config: &Config) -> Iron {
    let mut iron = Iron::unknown();
    iron.converged = config.assume_calibrated && config.use_mag;
    iron
}

/// The level orientation nearest to this one, right side up or upside down.
fn without_tilt(q: &UnitQuaternion<f64>) -> Quaternion<f64> {
    let upright = q.w * q.w + q.k * q.k >= 0.5;
    if upright { Quaternion::new(q.w, 0.0, 0.0, q.k) } else { Quaternion::new(0.0, q.i, q.j, 0.0) }.normalize()
}
