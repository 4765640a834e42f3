//! What output messages take over from the input: frames, the noise of the IMU, and a fault that voids them.

use nalgebra::{Matrix3, UnitQuaternion, Vector3};
use r2r::sensor_msgs::msg::Imu as ImuMessage;

use crate::ros::convert;
use crate::sample::message::{Body, Message, Sensor, plain_frame};
use crate::sample::{Imu, Sample, Stamp, gate};

/// The noise of a cheap accelerometer in m/s² and of a cheap gyro in rad/s, assumed until it is measured.
const TYPICAL_NOISE: (f64, f64) = (0.05, 0.005);
/// No sensor is credited with less than this share of the typical noise, so that variances stay positive.
const LEAST_NOISE: f64 = 0.01;
/// The weight of one sample in the measured noise.
const FORGETTING: f64 = 0.01;

pub(super) struct Heard {
    /// `None` for a sensor that has not been heard.
    frames: [Option<String>; Sensor::ALL.len()],
    /// The odometry's `child_frame_id`.
    pub vehicle_frame: String,
    /// The stamp of the last sample that the estimator took.
    pub stamp: Stamp,
    /// Why the pipeline believes no estimate at present, whatever the estimator says. Nothing trusted may go out.
    pub fault: Option<gate::Notice>,
    acceleration: Noise,
    rate: Noise,
}

impl Default for Heard {
    fn default() -> Self {
        Self {
            frames: Default::default(),
            vehicle_frame: String::new(),
            stamp: Stamp::default(),
            fault: None,
            acceleration: Noise::new(TYPICAL_NOISE.0),
            rate: Noise::new(TYPICAL_NOISE.1),
        }
    }
}

impl Heard {
    pub fn note_message(&mut self, message: &Message, input: &gate::Config, frame_prefix: &str) {
        let frame = self.frames[message.sensor() as usize].get_or_insert_default();
        plain_frame(&message.frame).clone_into(frame);
        match &message.body {
            Body::Imu { acceleration_variance, angular_velocity_variance, .. } => {
                self.acceleration.stated = acceleration_variance * input.acceleration_scale.powi(2);
                self.rate.stated = angular_velocity_variance * input.angular_velocity_scale.powi(2);
            }
            Body::Odometry { child_frame, .. } => {
                plain_frame(child_frame).clone_into(&mut self.vehicle_frame);
                // Odometry that names no frames has those of REP 105.
                for (frame, usual) in [(frame, "odom"), (&mut self.vehicle_frame, "base_link")] {
                    if frame.is_empty() {
                        frame.extend([plain_frame(frame_prefix), usual]);
                    }
                }
            }
            _ => {}
        }
    }

    pub fn note_sample(&mut self, sample: &Sample) {
        self.stamp = sample.stamp();
        // A fault of the main sensor holds it back, so it is over once a sample passes.
        self.fault.take_if(|fault| {
            matches!((fault.sensor, sample), (Sensor::Imu, Sample::Imu(_)))
                || (fault.sensor.is_radio() && sample.is_radio())
        });
        if let Sample::Imu(imu) = sample {
            self.acceleration.measure(imu.acceleration);
            if let Some(rate) = imu.angular_velocity {
                self.rate.measure(rate);
            }
        }
    }

    pub fn has(&self, sensor: Sensor) -> bool {
        self.frames[sensor as usize].is_some()
    }

    /// The frame of a sensor's messages, which may be empty.
    pub fn frame(&self, sensor: Sensor) -> &str {
        self.frames[sensor as usize].as_deref().unwrap_or_default()
    }

    pub fn acceleration_covariance(&self) -> Matrix3<f64> {
        self.acceleration.covariance()
    }

    pub fn rate_covariance(&self) -> Matrix3<f64> {
        self.rate.covariance()
    }

    /// A sample as a message in `frame`, with its orientation marked absent.
    pub fn imu(&self, imu: &Imu, frame: &str, frame_from_sensor: &UnitQuaternion<f64>) -> ImuMessage {
        ImuMessage {
            header: convert::header(imu.stamp, frame),
            orientation: convert::quaternion(&UnitQuaternion::identity()),
            orientation_covariance: convert::covariance(None),
            angular_velocity: convert::vector(&(frame_from_sensor * imu.angular_velocity.unwrap_or_default())),
            angular_velocity_covariance: convert::covariance(imu.angular_velocity.map(|_| self.rate.covariance())),
            linear_acceleration: convert::vector(&(frame_from_sensor * imu.acceleration)),
            linear_acceleration_covariance: convert::covariance(Some(self.acceleration_covariance())),
        }
    }
}

/// The variance of each axis of a sensor: as its driver states it, or else as its samples scatter.
struct Noise {
    stated: f64,
    measured: f64,
    least: f64,
    last: Option<Vector3<f64>>,
}

impl Noise {
    fn new(typical: f64) -> Self {
        Self { stated: 0.0, measured: typical.powi(2), least: (LEAST_NOISE * typical).powi(2), last: None }
    }

    fn measure(&mut self, value: Vector3<f64>) {
        if let Some(last) = self.last.replace(value) {
            // The step between two samples holds the noise of both, on three axes.
            self.measured += FORGETTING * ((value - last).norm_squared() / 6.0 - self.measured);
        }
    }

    fn covariance(&self) -> Matrix3<f64> {
        let is_stated = self.stated > 0.0 && self.stated.is_finite();
        Matrix3::from_diagonal_element(if is_stated { self.stated } else { self.measured.max(self.least) })
    }
}
