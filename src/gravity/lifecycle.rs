//! The estimator between samples: its start and reset, its verdict, its warnings and what it stores.

use nalgebra::Vector3;

use super::aids::{Aids, Source};
use super::clock::Clock;
use super::filter::{Filter, strapdown::Strapdown};
use super::health::{Health, fault::Fault, spikes::Spikes};
use super::keypoints::Keypoints;
use super::{Calibration, Config, GravityEstimator};
use crate::calibration::Stored;
use crate::estimator::Wired;
use crate::parameters::Parameters;
use crate::sample::{Sample, message::Sensor};
use crate::sealed::Sealed;
use crate::{Estimator, ParameterError};

/// The gyro's bias is worth storing once it is known this well on every axis, in rad/s.
const STORABLE_SIGMA: f64 = 0.003;

impl Estimator for GravityEstimator {
    type Config = Config;
    type Calibration = Calibration;

    fn new(config: Config) -> Result<Self, ParameterError> {
        config.validate()?;
        Ok(Self::with(config))
    }

    fn update(&mut self, sample: &Sample) {
        match sample {
            Sample::Imu(imu) => self.update_imu(imu),
            Sample::Fix(fix) => self.update_fix(fix),
            Sample::Velocity(velocity) => self.update_velocity(velocity),
            Sample::Odometry(odometry) => self.update_odometry(odometry),
            _ => {}
        }
    }

    fn undecided(&self) -> Option<String> {
        let Some(estimate) = self.estimate() else { return Some("no IMU sample has arrived".into()) };
        if !estimate.converged && self.fault().is_some() {
            return self.warning();
        }
        if !estimate.converged && self.is_offset() {
            return Some(
                "acceleration does not average to gravity; check that gravity was not removed from it, that the \
                 accelerometer does not clip, and the scale of both sensors"
                    .into(),
            );
        }
        let advice = if self.gyroless.is_some() {
            "there is no gyro, so keep the sensor still"
        } else {
            "keep the sensor still"
        };
        let sigma = estimate.tilt_sigma.to_degrees();
        (!estimate.converged).then(|| format!("tilt is uncertain by {sigma:.1}°; {advice} for a few seconds"))
    }

    fn restart(&mut self) {
        self.bridge(f64::INFINITY);
        (self.clock, self.aids, self.latest) = (Clock::default(), Aids::default(), None);
    }

    fn reset(&mut self) {
        *self = Self::with(self.config.clone());
    }

    fn calibration(&self) -> Option<Calibration> {
        let sigmas = [Vector3::x(), Vector3::y(), Vector3::z()].map(|axis| self.filter.gyro_bias_sigma(&axis));
        let learnt =
            Calibration { gyro_bias_rad_per_s: self.filter.gyro_bias().into(), gyro_bias_sigma_rad_per_s: sigmas };
        let known =
            sigmas.iter().all(|sigma| *sigma < STORABLE_SIGMA) && self.health.fault.is_none() && !self.is_offset();
        known.then_some(learnt).or_else(|| self.loaded.clone())
    }

    fn load(&mut self, calibration: Calibration) {
        if calibration.check().is_ok() {
            self.filter.load(&calibration);
            self.health.restart();
            self.loaded = Some(calibration);
        }
    }
}

impl GravityEstimator {
    /// What the user should know even while the estimate has converged: a fault of the IMU, such as a
    /// gyro that keeps disagreeing with the accelerometer, or else an aid that has been set aside.
    pub fn warning(&self) -> Option<String> {
        self.fault().map(Fault::describe).or_else(|| Source::warning(&Vec::from_iter(self.set_aside())))
    }

    /// What is wrong with the IMU. Nothing is judged without a gyro.
    pub(crate) fn fault(&self) -> Option<Fault> {
        self.health.fault.filter(|_| self.gyroless.is_none())
    }

    /// Whether the accelerometer's offset alone keeps tilt from converging.
    fn is_offset(&self) -> bool {
        self.filter.offset_sigma() > self.config.max_tilt_sigma.to_radians()
    }

    pub(crate) fn distrusts_gyro(&self) -> bool {
        self.fault() == Some(Fault::Gyro)
    }

    /// The aids that are not used because they contradict the IMU, the best first.
    pub(crate) fn set_aside(&self) -> impl Iterator<Item = Source> {
        Source::ALL.into_iter().rev().filter(|source| self.health.aids.is_set_aside(*source))
    }

    /// The aid whose velocity is being used.
    pub(crate) fn aid(&self) -> Option<Source> {
        self.filter.source()
    }

    /// How many lone angular rates have been left out.
    pub(crate) fn spikes(&self) -> u64 {
        self.spikes.count
    }

    /// Whether the latest sample finished a window.
    pub(crate) fn ended_window(&self) -> bool {
        self.ended_window
    }

    fn with(config: Config) -> Self {
        Self {
            config,
            clock: Clock::default(),
            strapdown: Strapdown::default(),
            filter: Filter::new(),
            aids: Aids::default(),
            health: Health::default(),
            spikes: Spikes::default(),
            keypoints: Keypoints::default(),
            gyroless: None,
            rate: None,
            levelling: true,
            crossed_gap: true,
            ended_window: false,
            latest: None,
            loaded: None,
        }
    }
}

impl Sealed for GravityEstimator {}

impl Wired for GravityEstimator {
    const NAME: &'static str = Calibration::KIND;
    const LEAD: Sensor = Sensor::Imu;
    const AIDS: &'static [Sensor] = &[Sensor::Fix, Sensor::Velocity, Sensor::Odometry];

    fn warnings(&self) -> Vec<String> {
        Vec::from_iter(self.warning())
    }
}
