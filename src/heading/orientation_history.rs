//! The orientations of the last seconds, so that a late field sample meets the one of its moment.

use nalgebra::Quaternion;

use crate::sample::Stamp;

/// With [`SPACING`], two seconds at any rate: twice the longest that a sample waits in the gate.
const CAPACITY: usize = 512;
/// Seconds between kept orientations, at least. No body changes its rate much within it.
const SPACING: f64 = 0.004;
/// Seconds by which a field sample may be ahead of the IMU: a little over the period of a slow one.
const REACH: f64 = 0.12;

#[derive(Clone, Debug)]
pub(super) struct OrientationHistory {
    ring: Box<[(Stamp, Quaternion<f64>); CAPACITY]>,
    /// How many were ever kept; entry `n` is at `n % CAPACITY`.
    count: usize,
    /// The entry before the moment last asked for. The next is almost always close by.
    cursor: usize,
}

impl OrientationHistory {
    pub fn new() -> Self {
        Self { ring: Box::new([(Stamp::default(), Quaternion::identity()); CAPACITY]), count: 0, cursor: 0 }
    }

    pub fn clear(&mut self) {
        (self.count, self.cursor) = (0, 0);
    }

    #[inline]
    fn entry(&self, index: usize) -> &(Stamp, Quaternion<f64>) {
        &self.ring[index % CAPACITY]
    }

    /// Adds the newest orientation, in place of the one before if that followed its own too closely.
    #[inline]
    pub fn push(&mut self, stamp: Stamp, orientation: Quaternion<f64>) {
        let count = self.count;
        if count >= 2 && self.entry(count - 1).0.seconds_since(self.entry(count - 2).0) < SPACING {
            self.count -= 1;
        }
        self.ring[self.count % CAPACITY] = (stamp, orientation);
        self.count += 1;
    }

    /// The orientation `lag` seconds before `stamp`, if that is in reach. It is not normalised.
    #[inline]
    pub fn at(&mut self, stamp: Stamp, lag: f64) -> Option<Quaternion<f64>> {
        let (oldest, last_pair) = (self.count.saturating_sub(CAPACITY), self.count.checked_sub(2)?);
        let since = |index: usize| stamp.seconds_since(self.entry(index).0) - lag;
        if since(oldest) < -REACH || since(last_pair + 1) > REACH {
            return None;
        }
        let mut index = self.cursor.clamp(oldest, last_pair);
        while index < last_pair && since(index + 1) > 0.0 {
            index += 1;
        }
        while index > oldest && since(index) < 0.0 {
            index -= 1;
        }
        let ((start, from), (end, to)) = (self.entry(index), self.entry(index + 1));
        let share = since(index) / end.seconds_since(*start).max(SPACING / 4.0);
        let to = if from.dot(to) < 0.0 { -to } else { *to };
        let orientation = from + (to - from) * share;
        self.cursor = index;
        Some(orientation)
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;
    use nalgebra::UnitQuaternion;

    use super::*;

    #[test]
    fn a_fast_stream_is_kept_for_over_a_second_and_interpolated() {
        let mut history = OrientationHistory::new();
        for tick in 0..=10_000 {
            let time = f64::from(tick) / 2000.0;
            history.push(Stamp::from_seconds(time), *UnitQuaternion::from_euler_angles(0.0, 0.0, 0.5 * time));
        }
        let mut yaw_at = |time: f64, lag: f64| {
            history.at(Stamp::from_seconds(time), lag).map(|found| UnitQuaternion::from_quaternion(found).angle())
        };
        for (time, lag) in [(4.9, 0.0), (3.5001, 0.0), (4.0, 0.03), (5.05, 0.0)] {
            assert_abs_diff_eq!(yaw_at(time, lag).unwrap(), 0.5 * (time - lag), epsilon = 1e-4);
        }
        assert_eq!((yaw_at(1.0, 0.0), yaw_at(5.5, 0.0)), (None, None));
    }
}
