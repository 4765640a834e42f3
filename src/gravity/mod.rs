//! Which way is down, from an IMU and, where there is one, a satellite receiver or odometry.
//!
//! An accelerometer reads gravity plus the sensor's own acceleration. The default method integrates
//! the gyro at every sample, and four times a second corrects tilt and gyro bias so that the
//! velocity that remains is one that a hand, a walker, a drone or a vehicle could have. Which of
//! these carries the sensor, and how it is mounted, is learnt from the motion.
//!
//! ```
//! use plumbline::Estimator;
//! use plumbline::gravity::{Config, GravityEstimator};
//! use plumbline::nalgebra::Vector3;
//! use plumbline::sample::{Imu, Stamp};
//!
//! // A sensor that lies on its side for five seconds, with a gyro that is off by 0.01 rad/s.
//! let (acceleration, rate) = (Vector3::new(0.0, 9.81, 0.0), Vector3::new(0.01, 0.0, 0.0));
//! let mut estimator = GravityEstimator::new(Config::default())?;
//! for tick in 0..500 {
//!     let stamp = Stamp::from_seconds(f64::from(tick) / 100.0);
//!     estimator.update_imu(&Imu::new(stamp, acceleration, Some(rate)));
//! }
//!
//! let estimate = estimator.estimate().expect("it has had a sample");
//! assert!(estimate.converged && estimate.at_rest);
//! assert!((estimate.gravity + acceleration).norm() < 0.02);
//! assert!((estimate.gyro_bias - rate).norm() < 1e-4);
//! # Ok::<(), plumbline::ParameterError>(())
//! ```

mod aids;
mod clock;
mod config;
mod estimate;
mod filter;
mod gyroless;
mod health;
mod keypoints;
mod lifecycle;
mod smoother;
mod stored;
#[cfg(test)]
mod tests;

use nalgebra::Vector3;

pub(crate) use aids::Source;
pub use config::{Config, Method};
pub(crate) use estimate::Attitude;
pub use estimate::Estimate;
pub(crate) use health::fault::{Fault, GYRO_ADVICE};
pub(crate) use smoother::{Smoothed, Smoother};
pub use stored::Calibration;

use crate::sample::{Fix, Imu, Odometry, STANDARD_GRAVITY, Stamp, Velocity};
use aids::Aids;
use clock::{Clock, Tick};
use filter::strapdown::{Strapdown, levelled};
use filter::{Filter, LONGEST_GAP, UNKNOWN_TILT};
use gyroless::Gyroless;
use health::{Health, Outcome, spikes::Spikes};
use keypoints::{Keypoints, widened};
use smoother::Trace;

/// Readings beyond these are no measurements, in m/s² and rad/s: 400 g and 20 000 °/s are the
/// widest ranges that such sensors have.
const MAX_READINGS: (f64, f64) = (4_000.0, 350.0);
/// Seconds for which the last angular rate stands in for a missing one.
const RATE_HOLD: f64 = 0.1;

/// Finds gravity and the gyro's bias.
#[derive(Clone, Debug)]
pub struct GravityEstimator {
    config: Config,
    clock: Clock,
    spikes: Spikes,
    strapdown: Strapdown,
    filter: Filter,
    aids: Aids,
    health: Health,
    keypoints: Keypoints,
    /// Stands in for the filter while there is no gyro.
    gyroless: Option<Gyroless>,
    /// The last angular rate and its age in seconds; `None` until one is not exactly zero.
    rate: Option<(Vector3<f64>, f64)>,
    /// Whether the filter waits for its first block, so that tilt is the mean acceleration so far.
    levelling: bool,
    crossed_gap: bool,
    ended_window: bool,
    latest: Option<Imu>,
    /// Stands until this run has learnt the bias for itself.
    loaded: Option<Calibration>,
}

impl GravityEstimator {
    /// Takes a sample of the IMU. One that is not finite, or beyond any sensor's range, is ignored.
    ///
    /// A gyro that has only ever read exactly zero counts as absent.
    pub fn update_imu(&mut self, imu: &Imu) {
        self.advance(imu, None);
    }

    /// Takes a satellite position. It is used while there is no velocity and no odometry.
    pub fn update_fix(&mut self, fix: &Fix) {
        self.aids.update_fix(fix);
    }

    /// Takes a satellite velocity.
    pub fn update_velocity(&mut self, velocity: &Velocity) {
        self.aids.update_velocity(velocity);
    }

    /// Takes a pose from odometry. It is used while there is no satellite velocity.
    pub fn update_odometry(&mut self, odometry: &Odometry) {
        self.aids.update_odometry(odometry);
    }

    /// Returns whether the sample was taken.
    fn advance(&mut self, imu: &Imu, mut trace: Option<&mut Trace>) -> bool {
        let within = |reading: &Vector3<f64>, limit: f64| reading.norm_squared() < limit * limit;
        if !(within(&imu.acceleration, MAX_READINGS.0)
            && imu.angular_velocity.is_none_or(|rate| within(&rate, MAX_READINGS.1)))
        {
            return false;
        }
        self.latest = Some(*imu);
        let tick = self.clock.tick(imu.stamp);
        self.crossed_gap = matches!(tick, Tick::Gap(_));
        let step = match tick {
            Tick::Step(step) => step,
            Tick::Gap(seconds) => {
                let restarted = !self.bridge(seconds);
                trace.iter_mut().for_each(|trace| trace.restarted = restarted);
                0.0
            }
        };
        let (rate, bias) = (self.rate(imu, step), self.filter.gyro_bias());
        match rate {
            Some(rate) => self.follow_gyro(imu, &rate, step, trace.as_deref_mut()),
            None => self.follow_acceleration(imu, step),
        }
        let turning = rate.map_or(Vector3::zeros(), |rate| rate - bias);
        let window =
            self.keypoints.update(&self.config, &imu.acceleration, &turning, &self.strapdown.gyro_from_sensor, step);
        self.ended_window = window.is_some();
        trace.iter_mut().for_each(|trace| trace.window = window);
        true
    }

    /// Integrates nothing across a gap. Returns false if it is so long that all begins anew.
    #[cold]
    fn bridge(&mut self, seconds: f64) -> bool {
        self.strapdown.interrupt();
        self.keypoints.interrupt();
        self.spikes.interrupt();
        self.health.bridge(seconds);
        let bridged = match &mut self.gyroless {
            Some(gyroless) => {
                gyroless.bridge(seconds);
                seconds < LONGEST_GAP
            }
            None => !self.levelling && self.filter.bridge(seconds),
        };
        if !bridged {
            self.restart_filter(UNKNOWN_TILT);
            (self.levelling, self.gyroless, self.keypoints) = (true, None, Keypoints::default());
        }
        bridged
    }

    #[cold]
    fn restart_filter(&mut self, tilt_sigma: f64) {
        self.filter.restart(tilt_sigma);
        self.health.restart();
    }

    /// The angular rate to integrate, if there is a gyro.
    fn rate(&mut self, imu: &Imu, step: f64) -> Option<Vector3<f64>> {
        self.rate = match imu.angular_velocity {
            Some(rate) if self.rate.is_some() || rate != Vector3::zeros() => Some((rate, 0.0)),
            _ => self.rate.map(|(rate, age)| (rate, age + step)),
        };
        self.rate.filter(|(_, age)| *age <= RATE_HOLD).map(|(rate, _)| self.spikes.screen(rate, step))
    }

    fn follow_gyro(&mut self, imu: &Imu, rate: &Vector3<f64>, step: f64, mut trace: Option<&mut Trace>) {
        if let Some(gyroless) = self.gyroless.take() {
            self.restart_filter(gyroless.sigma());
            self.crossed_gap = true;
            trace.iter_mut().for_each(|trace| trace.restarted = true);
        }
        let bias = self.filter.gyro_bias();
        if step > 0.0 {
            self.strapdown.integrate(&imu.acceleration, rate, &bias, step);
            self.strapdown.note_clipping(imu, step);
        }
        if self.levelling {
            let so_far = Some(self.strapdown.open_force()).filter(|force| *force != Vector3::zeros());
            self.filter.level(&so_far.unwrap_or(self.strapdown.gyro_from_sensor * imu.acceleration));
        }
        if self.strapdown.is_full() {
            self.end_block(imu.stamp, trace);
        }
    }

    /// Takes the filter a step on. Inlined, its matrices would fill the stack at every sample.
    #[inline(never)]
    fn end_block(&mut self, stamp: Stamp, mut trace: Option<&mut Trace>) {
        let block = self.strapdown.close(&self.filter.gyro_bias());
        let middle = stamp.plus_seconds(-block.seconds / 2.0);
        let log = trace.as_deref_mut().map(|trace| &mut trace.step);
        let outcome = self.health.step(&mut self.filter, &mut self.aids, &block, middle, log);
        let ended = outcome != Outcome::Kept;
        self.levelling = outcome == Outcome::Diverged;
        self.crossed_gap |= outcome == Outcome::Replaced;
        if self.levelling {
            self.strapdown.interrupt();
            self.restart_filter(UNKNOWN_TILT);
        }
        trace.iter_mut().for_each(|trace| (trace.block_seconds, trace.lost) = (block.seconds, ended));
    }

    fn follow_acceleration(&mut self, imu: &Imu, step: f64) {
        let gyro_from_sensor = self.strapdown.gyro_from_sensor;
        let gyroless = self.gyroless.get_or_insert_with(|| {
            self.strapdown.interrupt();
            if std::mem::take(&mut self.levelling) {
                return Gyroless::from_reading(&imu.acceleration);
            }
            let up = (self.filter.level_from_gyro * gyro_from_sensor).inverse() * Vector3::z();
            Gyroless::from_estimate(up, self.health.tilt_sigma(&self.filter))
        });
        gyroless.update(&imu.acceleration, step);
        self.filter.level(&(gyro_from_sensor * gyroless.up()));
    }

    /// Gravity at the latest IMU sample; `None` before the first.
    #[inline(always)]
    pub fn estimate(&self) -> Option<Estimate> {
        let (imu, attitude) = (self.latest.as_ref()?, self.attitude()?);
        let up = attitude.level_from_sensor.inverse_transform_vector(&Vector3::z());
        let linear_acceleration = imu.acceleration - up * STANDARD_GRAVITY;
        let vertical_acceleration = linear_acceleration.dot(&up);
        let window = self.keypoints.last.as_ref().map(|(window, _)| window);
        Some(Estimate {
            stamp: imu.stamp,
            gravity: -up * STANDARD_GRAVITY,
            tilt_sigma: attitude.tilt_sigma,
            linear_acceleration,
            horizontal_acceleration: linear_acceleration - up * vertical_acceleration,
            vertical_acceleration,
            gyro_bias: attitude.gyro_bias,
            stability: window.map_or(0.0, |window| window.stability),
            threshold: window.map_or(0.0, |window| window.threshold),
            keypoint: window.is_some_and(|window| window.keypoint),
            at_rest: attitude.at_rest,
            converged: attitude.tilt_sigma < self.config.max_tilt_sigma.to_radians(),
        })
    }

    /// The orientation at the latest IMU sample; `None` before the first.
    // Inlined, it computes only what its caller reads.
    #[inline(always)]
    pub(crate) fn attitude(&self) -> Option<Attitude> {
        let (imu, gyro_from_sensor) = (self.latest.as_ref()?, self.strapdown.gyro_from_sensor);
        let mut level_from_sensor = self.filter.level_from_gyro * gyro_from_sensor;
        let up = level_from_sensor.inverse_transform_vector(&Vector3::z());
        let mut tilt_sigma =
            self.gyroless.as_ref().map_or_else(|| self.health.tilt_sigma(&self.filter), Gyroless::sigma);
        if self.config.method == Method::Keypoints {
            let published = self.keypoints.up(&gyro_from_sensor, &imu.acceleration);
            level_from_sensor = levelled(&level_from_sensor, &published);
            tilt_sigma = widened(tilt_sigma, &up, &published);
        }
        Some(Attitude {
            stamp: imu.stamp,
            level_from_sensor,
            gyro_from_sensor,
            tilt_sigma,
            gyro_bias: self.filter.gyro_bias(),
            gyro_noise: self.filter.gyro_noise,
            gyro_bias_sigma: self.filter.gyro_bias_sigma(&up),
            at_rest: self.gyroless.as_ref().map_or(self.filter.at_rest(), Gyroless::at_rest),
            crossed_gap: self.crossed_gap,
            has_gyro: self.gyroless.is_none(),
        })
    }
}

impl Smoother {
    /// Gives `imu` to `estimator`, and appends to `out` the samples that are now final.
    pub fn update_imu(&mut self, estimator: &mut GravityEstimator, imu: &Imu, out: &mut Vec<Smoothed>) {
        let mut trace = Trace::default();
        let taken = estimator.advance(imu, Some(&mut trace));
        if let Some(attitude) = estimator.attitude().filter(|_| taken) {
            (trace.sigma_floor, trace.sign_floor) = (estimator.health.sigma_floor, estimator.health.sign_floor);
            self.push(&estimator.config, imu, &attitude, trace, out);
        }
    }

    /// Appends to `out` every sample that is still held.
    pub fn flush(&mut self, estimator: &GravityEstimator, out: &mut Vec<Smoothed>) {
        self.give_all(&estimator.config, out);
    }
}
