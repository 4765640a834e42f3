//! Sensors with the errors of ordinary parts, and the messages that they send.

use std::sync::Arc;

use nalgebra::{Matrix3, UnitQuaternion, Vector3};

use super::radios::RangingModel;
use super::{Motion, Noise, START};
use crate::sample::message::{ABSENT, Body, Message};
use crate::sample::{STANDARD_GRAVITY, atmosphere, metres_per_degree};

/// Latitude, longitude and altitude of the world's origin: open country in Bavaria.
pub(crate) const ORIGIN: (f64, f64, f64) = (48.0, 11.0, 550.0);

/// Seconds in which a chip or a radio comes to its working temperature.
const WARMING_TIME: f64 = 120.0;

/// The sensors on a body. Rates are in hertz, and noises are standard deviations per sample.
#[derive(Clone, Debug, Default)]
pub struct Rig {
    /// How the IMU and the magnetometer are mounted.
    pub body_from_sensor: UnitQuaternion<f64>,
    pub imu: Option<ImuModel>,
    pub magnetometer: Option<MagnetometerModel>,
    pub gnss: Option<GnssModel>,
    pub odometry: Option<OdometryModel>,
    pub ranging: Option<RangingModel>,
    pub barometer: Option<BarometerModel>,
}

#[derive(Clone, Debug)]
pub struct BarometerModel {
    pub rate: f64,
    /// In metres.
    pub noise: f64,
    /// The metres by which its zero wanders in a second.
    pub drift: f64,
}

impl Default for BarometerModel {
    fn default() -> Self {
        Self { rate: 25.0, noise: 0.1, drift: 0.02 }
    }
}

#[derive(Clone, Debug)]
pub struct ImuModel {
    pub rate: f64,
    pub acceleration_noise: f64,
    pub acceleration_bias: Vector3<f64>,
    pub has_gyro: bool,
    pub gyro_noise: f64,
    pub gyro_bias: Vector3<f64>,
    /// Whether the gyro gives its mean since the sample before, or is sampled at an instant as the accelerometer is.
    pub gyro_averages: bool,
    /// The standard deviation of each axis's scale, for both sensors. The axes are askew by half as many radians.
    pub scale_error: f64,
    /// The standard deviation of the bias that the gyro gains as it warms, in rad/s.
    pub gyro_warming: f64,
}

impl Default for ImuModel {
    fn default() -> Self {
        Self {
            rate: 100.0,
            acceleration_noise: 0.04,
            acceleration_bias: Vector3::new(0.02, -0.015, 0.02),
            has_gyro: true,
            gyro_noise: 0.002,
            gyro_bias: Vector3::new(0.006, -0.004, 0.005),
            gyro_averages: true,
            scale_error: 0.0,
            gyro_warming: 0.0,
        }
    }
}

impl ImuModel {
    /// The same with the errors of a chip that was never calibrated.
    pub fn uncalibrated(self) -> Self {
        Self { scale_error: 0.007, gyro_warming: 0.002, ..self }
    }
}

/// Reads `soft_iron * field + offset`, in tesla.
#[derive(Clone, Debug)]
pub struct MagnetometerModel {
    pub rate: f64,
    pub noise: f64,
    /// East, north and up.
    pub earth_field: Vector3<f64>,
    pub offset: Vector3<f64>,
    pub soft_iron: Matrix3<f64>,
}

impl Default for MagnetometerModel {
    fn default() -> Self {
        Self {
            rate: 50.0,
            noise: 0.3e-6,
            // The Earth's field at the origin when scenes begin: declination 4.1° east.
            earth_field: Vector3::new(1.52e-6, 21.15e-6, -43.85e-6),
            offset: Vector3::new(18e-6, -27e-6, 12e-6),
            soft_iron: Matrix3::identity(),
        }
    }
}

#[derive(Clone, Debug)]
pub struct GnssModel {
    pub rate: f64,
    /// Seconds by which each report is older than its stamp.
    pub lag: f64,
    /// The error that wanders over minutes, in metres.
    pub wander: f64,
    /// The error that changes from fix to fix, in metres.
    pub jitter: f64,
    /// `None` for a receiver that reports positions alone.
    pub velocity_noise: Option<f64>,
    /// The standard deviation that it states, in metres; zero for none.
    pub stated_sigma: f64,
    /// Where the antenna is in body axes.
    pub lever_arm: Vector3<f64>,
    /// The seconds from which on it has no sky, and is silent.
    pub lost_at: Option<f64>,
}

impl Default for GnssModel {
    fn default() -> Self {
        Self {
            rate: 5.0,
            lag: 0.2,
            wander: 0.8,
            jitter: 0.03,
            velocity_noise: Some(0.04),
            stated_sigma: 0.0,
            lever_arm: Vector3::zeros(),
            lost_at: None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct OdometryModel {
    pub rate: f64,
    /// Reported distance over true distance.
    pub scale: f64,
    /// Reported turn over true turn.
    pub turn_scale: f64,
    /// In radians per metre driven.
    pub heading_drift: f64,
    /// In metres, and in radians, per root of a metre driven.
    pub distance_noise: f64,
    pub heading_noise: f64,
    /// Seconds by which each pose is older than its stamp.
    pub delay: f64,
}

impl Default for OdometryModel {
    fn default() -> Self {
        Self {
            rate: 20.0,
            scale: 1.0,
            turn_scale: 1.0,
            heading_drift: 0.002,
            distance_noise: 0.01,
            heading_noise: 0.003,
            delay: 0.0,
        }
    }
}

impl Rig {
    pub(super) fn record(&self, motion: &Motion, seed: u64) -> Vec<Message> {
        let mut log = Log { motion, seed, messages: Vec::new() };
        self.imu.iter().for_each(|model| log.imu(model, self.body_from_sensor.inverse()));
        self.magnetometer.iter().for_each(|model| log.magnetometer(model, self.body_from_sensor.inverse()));
        self.gnss.iter().for_each(|model| log.gnss(model));
        self.odometry.iter().for_each(|model| log.odometry(model));
        self.ranging.iter().for_each(|model| log.radios(model));
        self.barometer.iter().for_each(|model| log.barometer(model));
        log.messages.sort_by_key(|message| (message.stamp, message.sensor()));
        log.messages
    }
}

/// The share of the way from cold to warm.
pub(super) fn warmth(time: f64) -> f64 {
    -(-time / WARMING_TIME).exp_m1()
}

pub(super) struct Log<'a> {
    pub motion: &'a Motion,
    pub seed: u64,
    messages: Vec<Message>,
}

impl Log<'_> {
    pub fn ticks(&self, rate: f64) -> impl Iterator<Item = f64> + use<> {
        (0..(self.motion.duration * rate).round() as usize).map(move |index| index as f64 / rate)
    }

    pub fn push(&mut self, time: f64, frame: &Arc<str>, body: Body) {
        let stamp = START.plus_seconds(time);
        self.messages.push(Message { stamp, received: stamp, frame: frame.clone(), body });
    }

    fn imu(&mut self, model: &ImuModel, sensor_from_body: UnitQuaternion<f64>) {
        let (mut noise, frame) = (Noise::new(self.seed, 1), "imu_link".into());
        let mut chip = Noise::new(self.seed, 8);
        let error = |row: usize, column: usize| model.scale_error / if row == column { 1.0 } else { 2.0 };
        let [of_gyro, of_force] =
            [(); 2].map(|()| Matrix3::identity() + Matrix3::from_fn(|row, column| chip.normal(error(row, column))));
        let warm_bias = chip.vector(model.gyro_warming);
        for time in self.ticks(model.rate) {
            let force = self.motion.acceleration(time) + STANDARD_GRAVITY * Vector3::z();
            let force = sensor_from_body * self.motion.world_from_body(time).inverse() * force;
            let (before, after) = if model.gyro_averages { (1.0 / model.rate, 0.0) } else { (1e-3, 1e-3) };
            let rate = sensor_from_body * self.motion.mean_rate(time - before, time + after);
            let rate = of_gyro * rate + model.gyro_bias + warm_bias * warmth(time) + noise.vector(model.gyro_noise);
            let body = Body::Imu {
                acceleration: of_force * force + model.acceleration_bias + noise.vector(model.acceleration_noise),
                angular_velocity: if model.has_gyro { rate } else { Vector3::zeros() },
                acceleration_variance: 0.0,
                angular_velocity_variance: if model.has_gyro { 0.0 } else { ABSENT },
            };
            self.push(time, &frame, body);
        }
    }

    fn magnetometer(&mut self, model: &MagnetometerModel, sensor_from_body: UnitQuaternion<f64>) {
        let (mut noise, frame) = (Noise::new(self.seed, 2), "imu_link".into());
        for time in self.ticks(model.rate) {
            let field = sensor_from_body * self.motion.world_from_body(time).inverse() * model.earth_field;
            let field = model.soft_iron * field + model.offset + noise.vector(model.noise);
            self.push(time, &frame, Body::Mag { field });
        }
    }

    fn gnss(&mut self, model: &GnssModel) {
        /// Seconds over which the wandering error forgets itself.
        const WANDER_TIME: f64 = 300.0;
        let (mut noise, frame) = (Noise::new(self.seed, 3), "gps_link".into());
        let (east, north) = metres_per_degree(ORIGIN.0);
        let kept = (-1.0 / (model.rate * WANDER_TIME)).exp();
        let mut wander = noise.vector(model.wander);
        for time in self.ticks(model.rate).take_while(|time| model.lost_at.is_none_or(|lost| *time < lost)) {
            wander = kept * wander + noise.vector(model.wander * (1.0 - kept * kept).sqrt());
            let place = self.motion.point(time - model.lag, &model.lever_arm) + wander + noise.vector(model.jitter);
            let fix = Body::Fix {
                utc: None,
                status: 0,
                latitude: ORIGIN.0 + place.y / north,
                longitude: ORIGIN.1 + place.x / east,
                altitude: ORIGIN.2 + place.z,
                variance: Vector3::repeat(model.stated_sigma.powi(2)),
            };
            self.push(time, &frame, fix);
            if let Some(sigma) = model.velocity_noise {
                let velocity = self.motion.velocity(time - model.lag) + noise.vector(sigma);
                self.push(time, &frame, Body::Velocity { enu: velocity.xy().push(0.0) });
            }
        }
    }

    fn odometry(&mut self, model: &OdometryModel) {
        let (mut noise, frame, child_frame) = (Noise::new(self.seed, 4), "odom".into(), Arc::from("base_link"));
        let (mut position, mut orientation) = (Vector3::zeros(), UnitQuaternion::identity());
        let period = 1.0 / model.rate;
        for time in self.ticks(model.rate) {
            let pose = Body::Odometry {
                child_frame: Arc::clone(&child_frame),
                position,
                orientation: *orientation,
                variance: 0.0,
            };
            self.push(time + model.delay, &frame, pose);
            let step = self.motion.position(time + period) - self.motion.position(time);
            let driven = (self.motion.world_from_body(time + period / 2.0).inverse() * step).x;
            let root = driven.abs().sqrt();
            let turn = model.turn_scale * self.motion.mean_rate(time, time + period).z * period
                + model.heading_drift * driven
                + noise.normal(model.heading_noise * root);
            let half_turn = UnitQuaternion::from_euler_angles(0.0, 0.0, turn / 2.0);
            let reported = model.scale * driven + noise.normal(model.distance_noise * root);
            position += orientation * half_turn * Vector3::x() * reported;
            orientation *= half_turn * half_turn;
        }
    }

    fn barometer(&mut self, model: &BarometerModel) {
        let (mut noise, frame, mut zero) = (Noise::new(self.seed, 11), "barometer".into(), ORIGIN.2);
        for time in self.ticks(model.rate) {
            zero += noise.normal(model.drift / model.rate.sqrt());
            let pascal = atmosphere::pressure(zero + self.motion.position(time).z + noise.normal(model.noise));
            self.push(time, &frame, Body::Pressure { pascal });
        }
    }
}
