//! Time as messages carry it.

use std::fmt;

const NANOS_PER_SECOND: i64 = 1_000_000_000;

/// A moment on the sensor's clock, in whole nanoseconds.
///
/// A float holds a Unix time only to a quarter of a microsecond, so stamps stay integers and only
/// their differences become floats. All arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Stamp(i64);

impl Stamp {
    /// The moment `nanos` after the clock's zero.
    pub const fn from_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    /// The moment `seconds` after the clock's zero, to the nearest nanosecond.
    pub fn from_seconds(seconds: f64) -> Self {
        Self(0).plus_seconds(seconds)
    }

    /// Nanoseconds since the clock's zero.
    pub const fn nanos(self) -> i64 {
        self.0
    }

    /// Seconds from `earlier` to this moment; negative if `earlier` is later.
    #[inline]
    pub fn seconds_since(self, earlier: Self) -> f64 {
        self.0.saturating_sub(earlier.0) as f64 * 1e-9
    }

    /// The moment `seconds` after this one.
    #[inline]
    pub fn plus_seconds(self, seconds: f64) -> Self {
        // Most clocks have no offset, and rounding is a call.
        if seconds == 0.0 {
            return self;
        }
        Self(self.0.saturating_add((seconds * 1e9).round() as i64))
    }

    /// The float that its text reads as. The nanoseconds of a Unix time would be rounded twice.
    pub(crate) fn seconds(self) -> f64 {
        let nanos = self.nanos();
        if nanos.unsigned_abs() < 1 << 53 {
            nanos as f64 / 1e9
        } else {
            (nanos / 1_000_000_000) as f64 + (nanos % 1_000_000_000) as f64 / 1e9
        }
    }
}

/// Decimal seconds with all nine digits.
impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.0 < 0 { "-" } else { "" };
        let (seconds, nanos) = (self.0 / NANOS_PER_SECOND, self.0 % NANOS_PER_SECOND);
        write!(f, "{sign}{}.{:09}", seconds.abs(), nanos.abs())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prints_every_nanosecond() {
        let stamp = Stamp::from_nanos(1_700_000_000_000_000_001);
        assert_eq!(stamp.to_string(), "1700000000.000000001");
        assert_eq!(Stamp::from_seconds(-0.25).to_string(), "-0.250000000");
    }

    #[test]
    fn extreme_stamps_saturate() {
        let (first, last) = (Stamp::from_nanos(i64::MIN), Stamp::from_nanos(i64::MAX));
        assert!(last.seconds_since(first) > 9e9);
        assert_eq!(last.plus_seconds(1.0), last);
    }
}
