//! Writes CDR, the bytes of a ROS 2 message.

use nalgebra::{Matrix3, Quaternion, Vector3};

use crate::sample::message::{ABSENT, Body, Message, frame_of_tag};
use crate::sample::{Stamp, atmosphere};

/// Plain CDR, little-endian. Alignment counts from the end of these bytes.
const ENCAPSULATION: [u8; 4] = [0, 1, 0, 0];
/// `NavSatStatus.SERVICE_GPS`.
const SERVICE_GPS: u16 = 1;
/// `NavSatFix.COVARIANCE_TYPE_DIAGONAL_KNOWN`.
const DIAGONAL_KNOWN: u8 = 2;
/// `NavSatFix.COVARIANCE_TYPE_KNOWN`.
const FULLY_KNOWN: u8 = 3;

/// One message, built field by field.
#[derive(Default)]
pub(crate) struct Encoder(Vec<u8>);

impl Encoder {
    pub fn begin(&mut self) -> &mut Self {
        self.0.clear();
        self.0.extend(ENCAPSULATION);
        self
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// A number, as its little-endian bytes.
    pub fn put<const N: usize>(&mut self, bytes: [u8; N]) -> &mut Self {
        let aligned = (self.0.len() - ENCAPSULATION.len()).next_multiple_of(N);
        self.0.resize(ENCAPSULATION.len() + aligned, 0);
        self.0.extend(bytes);
        self
    }

    /// The length of a sequence, or any other `uint32`.
    pub fn count(&mut self, count: usize) -> &mut Self {
        self.put((count as u32).to_le_bytes())
    }

    pub fn floats(&mut self, values: &[f64]) -> &mut Self {
        values.iter().fold(self, |encoder, value| encoder.put(value.to_le_bytes()))
    }

    pub fn singles(&mut self, values: &[f64]) -> &mut Self {
        values.iter().fold(self, |encoder, value| encoder.put((*value as f32).to_le_bytes()))
    }

    pub fn string(&mut self, text: &str) -> &mut Self {
        self.count(text.len() + 1).0.extend(text.bytes().chain([0]));
        self
    }

    pub fn header(&mut self, stamp: Stamp, frame: &str) -> &mut Self {
        let (seconds, nanos) = (stamp.nanos().div_euclid(1_000_000_000), stamp.nanos().rem_euclid(1_000_000_000));
        let seconds = seconds.clamp(i32::MIN.into(), i32::MAX.into()) as i32;
        self.put(seconds.to_le_bytes()).count(nanos as usize).string(frame)
    }

    /// A `Pose` or a `Transform`.
    pub fn pose(&mut self, position: &Vector3<f64>, orientation: &Quaternion<f64>) -> &mut Self {
        self.floats(position.as_slice()).floats(orientation.coords.as_slice())
    }

    /// A covariance matrix with this diagonal.
    pub fn diagonal(&mut self, variances: &[f64]) -> &mut Self {
        for (row, variance) in variances.iter().enumerate() {
            for column in 0..variances.len() {
                self.floats(&[if row == column { *variance } else { 0.0 }]);
            }
        }
        self
    }

    /// A vector of an `Imu` and its covariance, which only its first entry marks as absent.
    pub fn measured(&mut self, values: &[f64], variance: f64) -> &mut Self {
        self.floats(values).diagonal(&[variance, variance.max(0.0), variance.max(0.0)])
    }

    /// A `NavSatFix` after its header, with a full covariance. It names no satellite system.
    pub fn fix(&mut self, degrees_and_altitude: [f64; 3], covariance: &Matrix3<f64>) -> &mut Self {
        self.put([0])
            .put([0; 2])
            .floats(&degrees_and_altitude)
            .floats(covariance.transpose().as_slice())
            .put([FULLY_KNOWN])
    }

    /// A `plumbline/Ranges` of one range.
    pub fn range_of_tag(&mut self, stamp: Stamp, tag: &str, beacon: &str, range: f64) -> &mut Self {
        self.begin().header(stamp, &frame_of_tag(tag, beacon)).count(1).string(beacon).floats(&[range])
    }

    /// The whole of a message, as the type that its sensor has.
    pub fn message(&mut self, message: &Message) -> &mut Self {
        let frame = match &message.body {
            Body::Range { beacon, .. } => beacon,
            Body::Difference { tag, .. } => tag.as_deref().unwrap_or_default(),
            Body::Link { .. } => "",
            _ => &message.frame,
        };
        self.begin().header(message.stamp, frame);
        match &message.body {
            Body::Imu { acceleration, angular_velocity, acceleration_variance, angular_velocity_variance } => self
                .measured(&[0.0, 0.0, 0.0, 1.0], ABSENT)
                .measured(angular_velocity.as_slice(), *angular_velocity_variance)
                .measured(acceleration.as_slice(), *acceleration_variance),
            Body::Mag { field } => self.measured(field.as_slice(), 0.0),
            Body::Fix { status, latitude, longitude, altitude, variance, .. } => self
                .put(status.to_le_bytes())
                .put(SERVICE_GPS.to_le_bytes())
                .floats(&[*latitude, *longitude, *altitude])
                .diagonal(variance.as_slice())
                .put([if variance.max() > 0.0 { DIAGONAL_KNOWN } else { 0 }]),
            Body::Velocity { enu } => self.floats(enu.as_slice()).floats(&[0.0; 3]),
            Body::Pose { position, orientation, variances: [level, yaw], .. } => {
                self.pose(position, orientation).diagonal(&[*level, *level, 0.0, 0.0, 0.0, *yaw])
            }
            Body::Odometry { child_frame, position, orientation, variance } => {
                self.string(child_frame).pose(position, orientation).floats(&[*variance]).floats(&[0.0; 35 + 6 + 36])
            }
            Body::Difference { beacon, reference: other, difference: metres, .. }
            | Body::Link { beacon, other, range: metres } => {
                self.count(1).string(beacon).string(other).floats(&[*metres])
            }
            Body::Pressure { pascal } => self.floats(&[*pascal, 0.0]),
            Body::Height { metres } => self.floats(&[atmosphere::pressure(*metres), 0.0]),
            Body::Range { range, min_range, max_range, rating, .. } => {
                self.put([0]).singles(&[0.0, *min_range, *max_range, *range, rating.variance])
            }
        }
    }
}
