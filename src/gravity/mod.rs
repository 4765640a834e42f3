//! Which way is down, from an IMU.

mod config;
mod estimate;
mod stored;

use nalgebra::{UnitQuaternion, Vector3};

pub use config::{Config, Method};
pub(crate) use estimate::Attitude;
pub use estimate::Estimate;
pub use stored::Calibration;

use crate::estimator::Wired;
use crate::parameters::Parameters;
use crate::sample::message::Sensor;
use crate::sample::{Fix, Imu, Odometry, STANDARD_GRAVITY, Sample, Velocity};
use crate::{Estimator, ParameterError};

/// Finds gravity and the gyro's bias.
#[derive(Clone, Debug)]
pub struct GravityEstimator {
    config: Config,
    latest: Option<Imu>,
    gyro_from_sensor: UnitQuaternion<f64>,
    level_from_gyro: UnitQuaternion<f64>,
    low_passed: [Vector3<f64>; 2],
    mean_rate: Vector3<f64>,
    bias: Vector3<f64>,
    age: f64,
    still: f64,
    rested: f64,
    crossed_gap: bool,
}

impl GravityEstimator {
    /// Takes a sample of the IMU. One that is not finite is ignored.
    pub fn update_imu(&mut self, imu: &Imu) {
        let rate = imu.angular_velocity.unwrap_or_default();
        if !((1e-6..1e4).contains(&imu.acceleration.norm()) && rate.norm() < 1e3) {
            return;
        }
        let step = self.latest.replace(*imu).map_or(f64::INFINITY, |last| imu.stamp.seconds_since(last.stamp));
        self.crossed_gap = !(0.0..1.0).contains(&step);
        if self.crossed_gap {
            (self.age, self.still) = (0.0, 0.0);
        } else {
            self.age += step;
            self.gyro_from_sensor *= UnitQuaternion::from_scaled_axis((rate - self.bias) * step);
        }
        let gain = if self.age > 0.0 { step / self.age.min(1.5).max(step) } else { 1.0 };
        self.low_passed[0] = self.low_passed[0].lerp(&(self.gyro_from_sensor * imu.acceleration), gain);
        self.low_passed[1] = self.low_passed[1].lerp(&self.low_passed[0], gain);
        self.mean_rate = self.mean_rate.lerp(&rate, gain);
        let calm = !self.crossed_gap && (rate - self.mean_rate).norm() < 0.035 && self.mean_rate.norm() < 0.08;
        self.still = if calm { self.still + step } else { 0.0 };
        if self.still > 1.5 {
            self.rested += step;
            self.bias = self.bias.lerp(&self.mean_rate, step / self.rested.clamp(1e-9, 10.0));
        }
        let up = self.level_from_gyro * self.low_passed[1];
        let flip = UnitQuaternion::from_euler_angles(std::f64::consts::PI, 0.0, 0.0);
        let correction = UnitQuaternion::rotation_between(&up, &Vector3::z()).unwrap_or(flip);
        self.level_from_gyro = correction * self.level_from_gyro;
    }

    /// Takes a satellite position.
    pub fn update_fix(&mut self, _: &Fix) {}

    /// Takes a satellite velocity.
    pub fn update_velocity(&mut self, _: &Velocity) {}

    /// Takes a pose from odometry.
    pub fn update_odometry(&mut self, _: &Odometry) {}

    /// Gravity at the latest IMU sample; `None` before the first.
    pub fn estimate(&self) -> Option<Estimate> {
        let (imu, attitude) = (self.latest?, self.attitude()?);
        let up = attitude.level_from_sensor.inverse() * Vector3::z();
        let linear_acceleration = imu.acceleration - up * STANDARD_GRAVITY;
        let vertical_acceleration = linear_acceleration.dot(&up);
        Some(Estimate {
            stamp: imu.stamp,
            gravity: -up * STANDARD_GRAVITY,
            tilt_sigma: attitude.tilt_sigma,
            linear_acceleration,
            horizontal_acceleration: linear_acceleration - up * vertical_acceleration,
            vertical_acceleration,
            gyro_bias: self.bias,
            stability: 0.0,
            threshold: 0.0,
            keypoint: false,
            at_rest: attitude.at_rest,
            converged: attitude.tilt_sigma < self.config.max_tilt_sigma.to_radians(),
        })
    }

    /// The orientation at the latest IMU sample; `None` before the first.
    pub(crate) fn attitude(&self) -> Option<Attitude> {
        let imu = self.latest?;
        Some(Attitude {
            stamp: imu.stamp,
            level_from_sensor: self.level_from_gyro * self.gyro_from_sensor,
            gyro_from_sensor: self.gyro_from_sensor,
            tilt_sigma: 0.01 + 0.2 / (1.0 + self.age * self.age),
            gyro_bias: self.bias,
            gyro_bias_sigma: if self.rested > 0.0 { 5e-4 } else { 0.02 },
            at_rest: self.still > 1.5,
            crossed_gap: self.crossed_gap,
            has_gyro: imu.angular_velocity.is_some(),
        })
    }
}

impl Estimator for GravityEstimator {
    type Config = Config;
    type Calibration = Calibration;

    fn new(config: Config) -> Result<Self, ParameterError> {
        config.validate()?;
        Ok(Self {
            config,
            latest: None,
            gyro_from_sensor: UnitQuaternion::identity(),
            level_from_gyro: UnitQuaternion::identity(),
            low_passed: Default::default(),
            mean_rate: Vector3::zeros(),
            bias: Vector3::zeros(),
            age: 0.0,
            still: 0.0,
            rested: 0.0,
            crossed_gap: true,
        })
    }

    fn update(&mut self, sample: &Sample) {
        if let Sample::Imu(imu) = sample {
            self.update_imu(imu);
        }
    }

    fn undecided(&self) -> Option<String> {
        let converged = self.estimate().is_some_and(|estimate| estimate.converged);
        (!converged).then(|| "too few IMU samples so far".into())
    }

    fn restart(&mut self) {
        self.latest = None;
    }

    fn reset(&mut self) {
        (self.latest, self.bias, self.rested) = (None, Vector3::zeros(), 0.0);
    }

    fn calibration(&self) -> Option<Calibration> {
        (self.rested > 0.0)
            .then(|| Calibration { gyro_bias_rad_per_s: self.bias.into(), gyro_bias_sigma_rad_per_s: [5e-4; 3] })
    }

    fn load(&mut self, calibration: Calibration) {
        self.bias = calibration.gyro_bias_rad_per_s.into();
    }
}

impl Wired for GravityEstimator {
    const NAME: &'static str = "gravity";
    const LEAD: Sensor = Sensor::Imu;
    const AIDS: &'static [Sensor] = &[Sensor::Fix, Sensor::Velocity, Sensor::Odometry];
}
