//! How well each signed order of the magnetometer's axes explains its turns.
//!
//! Between two blocks the gyro shows a turn T. With P the order and c the offset in the IMU's axes, the
//! residual of their readings is P m₁ − c − T (P m₀ − c). It needs neither the field nor a calibration, and it
//! is linear in the entries of P and c. So one normal matrix gives the least cost of every order.

use nalgebra::{Matrix3, SMatrix, SVector, Vector3};

use crate::heading::block::Block;
use crate::sample::Stamp;
use crate::sample::axes::Axes;

/// Radians of turning from one keyframe to the next.
const SPACING: f64 = 0.25;
/// The keyframes that a new one may be paired with. A long baseline stands out against the local field.
const KEYFRAMES: usize = 5;
/// The seconds between a pair at most. Over more, the gyro's bias passes for a turn.
const LONGEST: f64 = 15.0;
/// The pairs that the sums remember: two circles or so, to outlive a disturbance.
const MEMORY: f64 = 50.0;

#[derive(Clone, Copy, Debug)]
struct Keyframe {
    stamp: Stamp,
    reading: Vector3<f64>,
    sensor_from_level: Matrix3<f64>,
}

/// Weighted sums over pairs of keyframes.
#[derive(Clone, Debug)]
pub(super) struct Pairs {
    /// The newest first.
    keyframes: [Option<Keyframe>; KEYFRAMES],
    /// The first reading, which is taken off all others lest a large offset cost digits.
    origin: Option<Vector3<f64>>,
    /// JᵀJ, over the columns of P and then c. It is a running mean, as are the next three.
    normal: SMatrix<f64, 12, 12>,
    /// The derivative of the field's upward part by the same.
    upward: SVector<f64, 12>,
    /// The reading, its square, and 1.
    moments: SVector<f64, 5>,
    /// The mean cost of readings that did not turn with the gyro at all.
    change: f64,
    pub count: f64,
}

impl Pairs {
    pub fn new() -> Self {
        let (normal, upward, moments) = (SMatrix::zeros(), SVector::zeros(), SVector::zeros());
        Self { keyframes: [None; KEYFRAMES], origin: None, normal, upward, moments, change: 0.0, count: 0.0 }
    }

    /// The levelled frame has turned by an unknown angle.
    pub fn interrupt(&mut self) {
        self.keyframes = [None; KEYFRAMES];
    }

    /// Whether there are pairs to compare, but none yet of the full baseline.
    pub fn is_short_arc(&self) -> bool {
        (2.0..KEYFRAMES as f64).contains(&self.count)
    }

    /// Takes a block whose orientation is the IMU's, and says whether it made a pair.
    pub fn push(&mut self, block: &Block, tilt_sigma: f64) -> bool {
        // A tilt that is still being found, or that a faulty gyro has lost, would pass for a turn.
        if !block.measured || 2.0 * tilt_sigma > SPACING {
            self.interrupt();
            return false;
        }
        // Two rotations a small angle apart differ by √2 times that angle.
        let turn = |old: &Keyframe| (block.sensor_from_level - old.sensor_from_level).norm_squared() / 2.0;
        let recent = |old: &&Keyframe| block.stamp.seconds_since(old.stamp) < LONGEST;
        if self.keyframes[0].as_ref().filter(recent).is_some_and(|last| turn(last) < SPACING * SPACING) {
            return false;
        }
        let reading = block.reading - *self.origin.get_or_insert(block.reading);
        let new = Keyframe { stamp: block.stamp, reading, sensor_from_level: block.sensor_from_level };
        let old = self.keyframes.iter().flatten().filter(recent).max_by(|a, b| turn(a).total_cmp(&turn(b))).copied();
        self.keyframes.rotate_right(1);
        self.keyframes[0] = Some(new);
        old.is_some_and(|old| self.add(&old, &new))
    }

    fn add(&mut self, old: &Keyframe, new: &Keyframe) -> bool {
        let change = (new.reading - old.reading).norm_squared();
        if change == 0.0 {
            return false;
        }
        self.count = (self.count + 1.0).min(MEMORY);
        let share = self.count.recip();
        let (turn, up) = (new.sensor_from_level * old.sensor_from_level.transpose(), new.sensor_from_level.column(2));
        // Readings that change much, or lie far out, weigh little. So no disturbance rules the sums.
        let centre = if self.count > 1.0 { self.moments.xyz() / self.moments[4] } else { old.reading };
        let swing = (Matrix3::identity() - turn).norm_squared() / 2.0 * (old.reading - centre).norm_squared();
        let weight = share / change.max(swing);
        let (mut jacobian, mut upward) = (SMatrix::<f64, 3, 12>::zeros(), SVector::<f64, 12>::zeros());
        let (before, after) = (old.reading.push(-1.0), new.reading.push(-1.0));
        for part in 0..4 {
            jacobian
                .fixed_columns_mut::<3>(3 * part)
                .copy_from(&(Matrix3::identity() * after[part] - turn * before[part]));
            upward.fixed_rows_mut::<3>(3 * part).copy_from(&(up * after[part]));
        }
        self.normal *= 1.0 - share;
        jacobian.transpose().column_iter().for_each(|row| self.normal.ger(weight, &row, &row, 1.0));
        self.upward.axpy(weight, &upward, 1.0 - share);
        self.moments.axpy(weight, &new.reading.push(new.reading.norm_squared()).push(1.0), 1.0 - share);
        self.change = self.change * (1.0 - share) + weight * change;
        true
    }

    /// Eliminates the offset. Along an axis that the sensor only turned about, a slight ridge holds it.
    pub fn solve(&self) -> Option<Fit<'_>> {
        let by_offset = self.normal.fixed_view::<3, 3>(9, 9);
        let covariance = (by_offset + Matrix3::identity() * (1e-6 * by_offset.trace())).try_inverse()?;
        let offset = -covariance * self.normal.fixed_view::<3, 9>(9, 0);
        let reduced = self.normal.fixed_view::<9, 9>(0, 0) + self.normal.fixed_view::<9, 3>(0, 9) * offset;
        Some(Fit { pairs: self, covariance, offset, reduced })
    }
}

/// The least-squares problem as a function of the order alone.
pub(super) struct Fit<'a> {
    pairs: &'a Pairs,
    /// Of the best offset, for residuals of unit variance.
    covariance: Matrix3<f64>,
    /// Maps the entries of an order to its best offset.
    offset: SMatrix<f64, 3, 9>,
    /// The Schur complement.
    reduced: SMatrix<f64, 9, 9>,
}

impl Fit<'_> {
    /// The share of the readings' squared change that `axes` leave unexplained. It is the same for their negation.
    pub fn cost(&self, axes: Axes) -> f64 {
        let entries = axes.apply(&Vector3::new(1.0, 2.0, 3.0));
        let entries = [0, 1, 2].map(|row| (3 * (entries[row].abs() as usize - 1) + row, entries[row].signum()));
        let square: f64 = entries.iter().flat_map(|(i, a)| entries.map(|(j, b)| a * b * self.reduced[(*i, j)])).sum();
        square.max(0.0) / self.pairs.change
    }

    /// The sine of the field's dip under `axes`, and its standard deviation, which is large until the sensor tilts.
    pub fn dip(&self, axes: Axes) -> (f64, f64) {
        let Pairs { upward, moments, change, count, .. } = self.pairs;
        let entries = SVector::<f64, 9>::from_column_slice(axes.matrix().as_slice());
        let (offset, by_offset) = (self.offset * entries, upward.fixed_rows::<3>(9));
        let square = moments[3] - 2.0 * offset.dot(&axes.apply(&moments.xyz())) + moments[4] * offset.norm_squared();
        let strength = (square * moments[4]).sqrt();
        let variance = by_offset.dot(&(self.covariance * by_offset)) * self.cost(axes) * change / count;
        (-(upward.fixed_rows::<9>(0).dot(&entries) + by_offset.dot(&offset)) / strength, variance.sqrt() / strength)
    }
}
