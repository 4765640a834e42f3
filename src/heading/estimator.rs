//! The estimator: gravity's attitude, the magnetometer's yaw correction and the declination, put together.

use nalgebra::UnitQuaternion;

use super::compass::about_vertical;
use super::config::Config;
use super::declination::EarthField;
use super::estimate::{Estimate, North, UNKNOWN_YAW_SIGMA, WITHDRAWAL};
use super::iron::{Advice, Iron};
use super::magnetometer::{LONGEST_DELAY, Magnetometer};
use super::stored::Calibration;
use crate::calibration::Stored;
use crate::estimator::Wired;
use crate::gravity::GravityEstimator;
use crate::parameters::Parameters;
use crate::sample::message::Sensor;
use crate::sample::{Fix, Imu, MagneticField, Sample, Stamp, gate};
use crate::sealed::Sealed;
use crate::{Estimator, ParameterError};

/// Finds the orientation against east, north and up, and calibrates the magnetometer on the way.
#[derive(Clone, Debug)]
pub struct HeadingEstimator {
    pub(super) config: Config,
    pub(super) gravity: GravityEstimator,
    pub(super) magnetometer: Magnetometer,
    earth: Option<EarthField>,
    /// The turn from the levelled frame to the world at the latest yaw correction, declination included.
    world_from_level: UnitQuaternion<f64>,
    converged: bool,
}

impl HeadingEstimator {
    /// Takes a sample of the IMU. One that is not finite is ignored.
    pub fn update_imu(&mut self, imu: &Imu) {
        self.gravity.update_imu(imu);
        self.follow_gravity();
    }

    /// Passes the gravity estimator's latest attitude on.
    #[inline]
    pub(super) fn follow_gravity(&mut self) {
        if self.config.use_mag
            && let Some(attitude) = self.gravity.attitude()
            && self.magnetometer.follow(&attitude, &self.config)
        {
            self.face_north();
        }
    }

    /// Lets it use the order of the magnetometer's axes that the motion shows, as the nodes and the command line
    /// do. Otherwise axes that are not the IMU's give no heading, and [`undecided`](Estimator::undecided) names them.
    pub fn adopt_mag_axes(&mut self) {
        self.magnetometer.axes.adopts = true;
    }

    /// Takes a raw sample of the magnetometer, in any unit. It may trail the IMU by two seconds.
    pub fn update_magnetic_field(&mut self, sample: &MagneticField) {
        if self.config.use_mag && self.magnetometer.update(sample, &self.config) {
            self.face_north();
        }
    }

    /// Takes a satellite position. It gives the declination, and helps the tilt on a vehicle.
    pub fn update_fix(&mut self, fix: &Fix) {
        self.gravity.update_fix(fix);
        if !self.earth.is_some_and(|earth| earth.holds_at(fix)) {
            self.earth = EarthField::at(fix).or(self.earth);
            self.magnetometer.expect_dip(self.earth.map(|earth| earth.inclination), &self.config);
            self.face_north();
        }
    }

    /// The orientation at the latest IMU sample; `None` before the first.
    pub fn estimate(&self) -> Option<Estimate> {
        let attitude = self.magnetometer.attitude.or_else(|| self.gravity.attitude())?;
        let mut estimate = Estimate {
            stamp: attitude.stamp,
            world_from_sensor: attitude.level_from_sensor,
            tilt_sigma: attitude.tilt_sigma,
            yaw_sigma: UNKNOWN_YAW_SIGMA,
            north: North::Unobserved,
            declination: 0.0,
            gyro_bias: attitude.gyro_bias,
            disturbed: self.magnetometer.disturbed,
            converged: !self.config.use_mag && self.gravity.estimate()?.converged,
        };
        if let Some(correction) = &self.magnetometer.correction {
            let age = attitude.stamp.seconds_since(correction.stamp);
            let world_from_level = about_vertical(correction.rate * age) * self.world_from_level;
            let declination = self.declination();
            estimate.world_from_sensor = world_from_level * attitude.level_from_sensor;
            estimate.yaw_sigma = correction.sigma(age, declination.map_or(0.0, |(_, sigma)| sigma));
            estimate.north = if declination.is_some() { North::True } else { North::Magnetic };
            estimate.declination = declination.map_or(0.0, |(angle, _)| angle);
            let limit = WITHDRAWAL * self.config.max_yaw_sigma.to_radians();
            estimate.converged = self.converged && estimate.yaw_sigma.max(attitude.tilt_sigma) < limit;
        }
        Some(estimate)
    }

    /// The magnetometer's calibration as it stands. It changes about once a second.
    pub fn iron(&self) -> &Iron {
        &self.magnetometer.iron
    }

    /// What the user should know although heading goes on: a date outside the years of the World
    /// Magnetic Model.
    pub fn warning(&self) -> Option<&'static str> {
        let stale = self.config.use_mag && self.config.declination_deg.is_none() && self.earth?.out_of_date;
        stale.then_some(
            "the fixes are dated outside the World Magnetic Model's years, 2020 to 2029, so the declination is that \
             of the nearest day within them; check the clock, or set `declination_deg`",
        )
    }

    /// Whether the field shows that up and down may be swapped.
    pub(crate) fn doubts_up(&self) -> bool {
        self.magnetometer.axes.is_inverted()
    }

    /// How many times the offset was found to have changed and was learnt anew.
    pub(crate) fn offset_steps(&self) -> u32 {
        self.magnetometer.steps()
    }

    /// The declination and its standard deviation in radians, if it is known.
    #[inline]
    pub(super) fn declination(&self) -> Option<(f64, f64)> {
        let given = self.config.declination_deg.map(|degrees| (degrees.to_radians(), 0.0));
        given.or(self.earth.as_ref().map(|earth| (earth.declination, earth.declination_sigma)))
    }

    /// Takes up a new yaw correction or declination.
    fn face_north(&mut self) {
        let Some(correction) = self.magnetometer.correction else { return self.converged = false };
        // Magnetic north lies clockwise of true north by the declination, and so does all that faces it.
        self.world_from_level = about_vertical(correction.angle - self.declination().map_or(0.0, |(angle, _)| angle));
        let limit = self.config.max_yaw_sigma.to_radians() * if self.converged { WITHDRAWAL } else { 1.0 };
        self.converged = self.iron().converged && correction.variance < limit * limit;
    }

    /// Seconds from the latest reading to the IMU's `stamp`.
    fn silence(&self, stamp: Stamp) -> f64 {
        self.magnetometer.latest.map_or(0.0, |latest| stamp.seconds_since(latest))
    }
}

impl Estimator for HeadingEstimator {
    type Config = Config;
    type Calibration = Calibration;

    fn new(config: Config) -> Result<Self, ParameterError> {
        config.validate()?;
        Ok(Self {
            gravity: GravityEstimator::new(config.gravity.clone())?,
            magnetometer: Magnetometer::new(&config),
            earth: None,
            world_from_level: UnitQuaternion::identity(),
            converged: false,
            config,
        })
    }

    fn update(&mut self, sample: &Sample) {
        match sample {
            Sample::Imu(imu) => self.update_imu(imu),
            Sample::MagneticField(field) => self.update_magnetic_field(field),
            Sample::Fix(fix) => self.update_fix(fix),
            _ => {}
        }
    }

    /// With no IMU at all, this speaks of the calibration alone.
    fn undecided(&self) -> Option<String> {
        if !self.config.use_mag {
            return self.gravity.undecided();
        }
        let (estimate, iron) = (self.estimate(), self.iron());
        if self.gravity.fault().is_some() && estimate.is_some_and(|estimate| !estimate.converged) {
            return self.gravity.warning();
        }
        if self.magnetometer.latest.is_none() {
            return Some("no magnetometer samples so far; set `use_mag` to false for tilt alone".into());
        }
        if self.magnetometer.axes.is_refuted() {
            return self.magnetometer.axes.warning();
        }
        if !iron.converged {
            let advice = iron.advice().unwrap_or(Advice::Turn);
            return Some(format!("the magnetometer's offset is not known yet: {advice}"));
        }
        let estimate = estimate.filter(|estimate| !estimate.converged)?;
        let silence = self.silence(estimate.stamp);
        Some(if silence.abs() > LONGEST_DELAY {
            let side = if silence > 0.0 { "behind" } else { "ahead of" };
            format!(
                "the magnetometer is {:.1} s {side} the IMU: check that it is running, and its clock",
                silence.abs()
            )
        } else if estimate.disturbed {
            "the field does not fit the calibration: move away from steel and motors, or turn through a circle so \
             that it is learnt anew"
                .into()
        } else {
            let sigma = estimate.yaw_sigma.to_degrees();
            format!("the yaw is uncertain by {sigma:.0}°: {}", Advice::Turn)
        })
    }

    fn restart(&mut self) {
        self.gravity.restart();
        self.magnetometer.restart();
        self.converged = false;
    }

    fn reset(&mut self) {
        self.gravity.reset();
        self.magnetometer.reset(&self.config);
        (self.earth, self.converged) = (None, false);
    }

    fn calibration(&self) -> Option<Calibration> {
        let calibration = Calibration { magnetometer: self.magnetometer.stored(), gyro: self.gravity.calibration() };
        let wanted = if self.config.use_mag { calibration.magnetometer.is_some() } else { calibration.gyro.is_some() };
        // What a faulty IMU has taught must not replace a sound file.
        (wanted && self.gravity.fault().is_none()).then_some(calibration)
    }

    fn load(&mut self, calibration: Calibration) {
        if let Some(gyro) = calibration.gyro {
            self.gravity.load(gyro);
        }
        if let Some(stored) = calibration.magnetometer {
            self.magnetometer.load(&stored);
            self.face_north();
        }
    }
}

impl Sealed for HeadingEstimator {}

impl Wired for HeadingEstimator {
    const NAME: &'static str = Calibration::KIND;
    const LEAD: Sensor = Sensor::Imu;
    const AIDS: &'static [Sensor] = &[Sensor::Mag, Sensor::Fix];

    fn missing(config: &Config, has: &dyn Fn(Sensor) -> bool) -> Vec<Sensor> {
        let needed = if config.use_mag { Sensor::Mag } else { Sensor::Imu };
        if has(needed) { Vec::new() } else { vec![needed] }
    }

    fn warnings(&self) -> Vec<String> {
        self.warning().map(String::from).into_iter().chain(self.magnetometer.axes.warning()).collect()
    }

    fn read_input_as(&mut self, input: &gate::Config) {
        self.magnetometer.read_as(input.imu_axes, input.mag_axes);
    }
}
