//! Sums field samples and their orientations into blocks, so that the filter runs a few times a second.
//!
//! A reading is linear in the rotation matrix, so the mean reading obeys the same equation with the
//! mean matrix, however far the sensor turned meanwhile.

use std::ops::Range;

use nalgebra::{Matrix3, Quaternion, Vector3};

use crate::sample::Stamp;
use crate::sample::axes::Axes;

/// The sizes that a reading may have in any unit, from tesla to the counts of a converter.
pub(super) const READINGS: Range<f64> = 1e-15..1e12;
/// The most seconds by which readings may be older or younger than their stamps.
pub(super) const MAX_LAG: f64 = 0.25;
/// Seconds in a block at most: short enough to keep the nodding of a walker, at two steps a second.
const DURATION: f64 = 0.16;
/// A block ends early after this turn, given as the cosine of its half (0.7 rad), since averaging
/// over a wide arc blurs what the turn shows.
const TURN_COSINE: f64 = 0.94;

/// The means over a short run of samples.
#[derive(Clone, Debug)]
pub(super) struct Block {
    /// Its middle.
    pub stamp: Stamp,
    /// False while the magnetometer is silent. `reading` then means nothing.
    pub measured: bool,
    pub reading: Vector3<f64>,
    /// The variance that the sensor's noise leaves in each axis of `reading`.
    pub noise_variance: f64,
    /// The mean of the rotation matrices, which is itself no rotation.
    pub sensor_from_level: Matrix3<f64>,
    /// Its rate of change, per second.
    pub turning: Matrix3<f64>,
    /// The mean vertical, which stays in the IMU's axes.
    pub up: Vector3<f64>,
    /// The angle turned since the block before, in radians.
    pub turned: f64,
    /// The part of it about the vertical, counter-clockwise.
    pub yawed: f64,
    /// The lag with which readings were paired with orientations.
    pub lag: f64,
}

impl Block {
    /// The same with the orientation of the magnetometer's raw axes, which `axes` bring into the IMU's.
    pub fn in_axes(&self, axes: Axes) -> Self {
        if axes == Axes::IDENTITY {
            return self.clone();
        }
        let [sensor_from_level, turning] =
            [self.sensor_from_level, self.turning].map(|of_imu| axes.matrix().tr_mul(&of_imu));
        Self { sensor_from_level, turning, ..*self }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Blocks {
    /// The last sample of the block before.
    edge: Option<Edge>,
    first: Stamp,
    count: f64,
    readings: Vector3<f64>,
    rotations: Matrix3<f64>,
    /// The last reading and its change, and the sum of the squared changes of that change.
    previous: (Vector3<f64>, Vector3<f64>),
    roughness: f64,
}

#[derive(Clone, Debug)]
struct Edge {
    stamp: Stamp,
    orientation: Quaternion<f64>,
    rotation: Matrix3<f64>,
}

impl Blocks {
    /// Adds a sample, and gives the block that it ends. The very first is a block by itself.
    #[inline]
    pub fn push(
        &mut self,
        stamp: Stamp,
        reading: &Vector3<f64>,
        level_from_sensor: &Quaternion<f64>,
        lag: f64,
    ) -> Option<Block> {
        let rotation = inverse_matrix(level_from_sensor);
        let change = if self.edge.is_some() { reading - self.previous.0 } else { Vector3::zeros() };
        self.roughness += (change - self.previous.1).norm_squared();
        self.previous = (*reading, change);
        if self.count == 0.0 {
            self.first = stamp;
        }
        self.count += 1.0;
        self.readings += reading;
        self.rotations += rotation;
        let goes_on = self.edge.as_ref().is_some_and(|edge| {
            stamp.seconds_since(edge.stamp) < DURATION && edge.orientation.dot(level_from_sensor).abs() > TURN_COSINE
        });
        (!goes_on).then(|| self.close(Edge { stamp, orientation: level_from_sensor.normalize(), rotation }, lag))
    }

    /// The same for an orientation without a reading.
    pub fn push_silence(&mut self, stamp: Stamp, level_from_sensor: &Quaternion<f64>, lag: f64) -> Option<Block> {
        let last = self.previous.0;
        self.push(stamp, &last, level_from_sensor, lag).map(|block| Block { measured: false, ..block })
    }

    fn close(&mut self, end: Edge, lag: f64) -> Block {
        let start = self.edge.as_ref().unwrap_or(&end);
        let share = 1.0 / self.count;
        // The second difference of white noise has six times its variance, on each of three axes.
        let variance = self.roughness * share / 18.0;
        let cosine = start.orientation.dot(&end.orientation);
        let block = Block {
            stamp: Stamp::from_nanos(self.first.nanos().midpoint(end.stamp.nanos())),
            measured: true,
            up: self.rotations.column(2) * share,
            reading: self.readings * share,
            noise_variance: variance * share,
            sensor_from_level: self.rotations * share,
            turning: (end.rotation - start.rotation) * end.stamp.seconds_since(start.stamp).max(1e-3).recip(),
            turned: 2.0 * (1.0 - cosine * cosine).max(0.0).sqrt(),
            yawed: 2.0 * (end.orientation * start.orientation.conjugate()).k * cosine.signum(),
            lag,
        };
        *self = Self { edge: Some(end), previous: self.previous, ..Self::default() };
        block
    }
}

/// The matrix of the inverse rotation, from a quaternion of any length.
#[inline]
fn inverse_matrix(q: &Quaternion<f64>) -> Matrix3<f64> {
    let scale = 2.0 / q.norm_squared();
    let (x, y, z) = (q.i * scale, q.j * scale, q.k * scale);
    let (xx, yy, zz, xy, xz, yz) = (x * q.i, y * q.j, z * q.k, x * q.j, x * q.k, y * q.k);
    let (wx, wy, wz) = (x * q.w, y * q.w, z * q.w);
    Matrix3::new(1.0 - yy - zz, xy + wz, xz - wy, xy - wz, 1.0 - xx - zz, yz + wx, xz + wy, yz - wx, 1.0 - xx - yy)
}
