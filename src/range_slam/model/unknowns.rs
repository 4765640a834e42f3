//! The names of the unknowns: those that the whole path shares, those that change along it, and noise levels.

use crate::range_slam::measurements::MAX_TAGS;

/// Names a value that the whole path shares. It indexes a [`MapState`](super::MapState).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Key(pub(super) usize);

impl Key {
    /// Measured range over distance.
    pub const GAIN: Self = Self(0);
    /// Metres by which all ranges are too long.
    pub const OFFSET: Self = Self(1);
    /// Distance over the odometry's distance.
    pub const ODOMETRY_SCALE: Self = Self(2);
    /// The tag in vehicle axes: forward, then left.
    pub const LEVER_ARM: [Self; 2] = [Self(3), Self(4)];
    /// Yaw that the odometry gains: per second, per metre, then per radian.
    pub const YAW_DRIFT: [Self; 3] = [Self(5), Self(6), Self(7)];
    /// Seconds by which each sensor is stamped late. The path is on the IMU's clock, or else on that of the ranges.
    pub const ODOMETRY_DELAY: Self = Self(8);
    pub const RANGE_DELAY: Self = Self(9);
    pub const FIX_DELAY: Self = Self(10);
    /// In the IMU's axes.
    pub const GYRO_BIAS: [Self; 3] = Self::three(11);
    pub const ACCELEROMETER_BIAS: [Self; 3] = Self::three(14);
    /// What a resting IMU feels in the map's axes, less what it would if z were up.
    pub const GRAVITY: [Self; 3] = Self::three(17);
    /// From the map into east, north and up: a turn about the vertical, and then a shift.
    pub const EARTH_YAW: Self = Self(20);
    pub const EARTH_SHIFT: [Self; 3] = Self::three(21);
    /// From the first tag to the receiver's antenna, in the body's axes.
    pub const ANTENNA: [Self; 3] = Self::three(24);
    const FIRST_TAG: usize = 27;
    const FIRST_BEACON: usize = Self::FIRST_TAG + 3 * MAX_TAGS;
    const PER_BEACON: usize = 4 + MAX_TAGS;

    #[inline]
    const fn three(first: usize) -> [Self; 3] {
        [Self(first), Self(first + 1), Self(first + 2)]
    }

    /// A tag's lever arm, in the body's axes.
    pub fn tag(tag: usize) -> [Self; 3] {
        Self::three(Self::FIRST_TAG + 3 * tag)
    }

    /// A beacon's x, y and [height](Self::height).
    #[inline]
    pub fn position(beacon: usize) -> [Self; 3] {
        Self::three(Self::FIRST_BEACON + Self::PER_BEACON * beacon)
    }

    /// Its z. In planar motion, the square of its height over the tag, since ranges see no more
    /// than that, and see it even where it is zero.
    pub fn height(beacon: usize) -> Self {
        Self::position(beacon)[2]
    }

    /// Metres by which its ranges are longer than those of the others.
    #[inline]
    pub fn offset(beacon: usize) -> Self {
        Self(Self::position(beacon)[0].0 + 3)
    }

    /// Metres by which a further tag's ranges to it are longer than the first tag's.
    pub fn link(beacon: usize, tag: usize) -> Self {
        Self(Self::offset(beacon).0 + 1 + tag)
    }

    /// The beacon that it belongs to, if any.
    pub fn beacon(self) -> Option<usize> {
        Some(self.0.checked_sub(Self::FIRST_BEACON)? / Self::PER_BEACON)
    }

    /// All keys of a beacon.
    pub fn of_beacon(beacon: usize) -> std::ops::RangeInclusive<Self> {
        Self::position(beacon)[0]..=Self::link(beacon, MAX_TAGS - 1)
    }

    /// The standard deviation of its change over a second, which the tracker allows for. Biases follow the temperature.
    pub fn drift(self) -> f64 {
        match self {
            _ if Self::GYRO_BIAS.contains(&self) => 2e-5,
            _ if Self::ACCELEROMETER_BIAS.contains(&self) => 5e-4,
            _ => 0.0,
        }
    }

    /// The value for a perfect sensor.
    pub fn nominal(self) -> f64 {
        f64::from(matches!(self, Self::GAIN | Self::ODOMETRY_SCALE))
    }
}

/// Names a number that changes along the path, beside the position.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Curve {
    /// The yaw of the odometry frame in the map, during the segment that each control point is the last of.
    OdometryYaw,
    /// The yaw of a body that only its tags show, as a spline like the path.
    BodyYaw,
    /// The slow error of the fixes, in metres, at the knot where each control point weighs most.
    FixEast,
    FixNorth,
    FixUp,
}

impl Curve {
    pub const COUNT: usize = 5;
    pub const FIX_ERROR: [Self; 3] = [Self::FixEast, Self::FixNorth, Self::FixUp];

    /// The standard deviations of its change over a segment in which nothing measures it, and of a
    /// value that is carried over from an earlier solve.
    pub fn sigmas(self) -> (f64, f64) {
        match self {
            Self::OdometryYaw => (0.5, 0.2),
            Self::BodyYaw => (0.5, 3.0),
            Self::FixEast | Self::FixNorth | Self::FixUp => (1.0, 100.0),
        }
    }
}

/// Names a noise level of an aid, which is tuned from the data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum AidNoise {
    /// Per root of a metre driven: in metres ahead and across, and in radians.
    OdometryAhead,
    OdometryAcross,
    OdometryYaw,
    /// Densities, with all that no bias explains: in m/s and in radians, per root of a second.
    Accelerometer,
    Gyro,
    /// Of the yaw rate of a body without an IMU, in rad/s per root of a second.
    BodyYaw,
    /// The quick and the slow error of the fixes, over what they seemed to be at first.
    FixScatter,
    FixWander,
}

impl AidNoise {
    /// Of each, in order: wheels on ordinary ground, a cheap IMU in motion, and a trolley.
    pub const TYPICAL: [f64; 8] = [0.03, 0.02, 0.01, 0.01, 0.001, 0.5, 1.0, 1.0];
    /// Ranges say little about errors far below their own. Until they do, an aid is taken to be typical to within about
    /// this logarithm of a factor. IMUs differ more than wheels do.
    pub const SPREADS: [f64; 8] = [0.7, 0.7, 0.7, 1.1, 1.1, 0.7, 0.7, 0.7];
}

/// The keys that are estimated, in the order of their columns in the normal equations.
#[derive(Clone, Debug, Default)]
pub(crate) struct Ordering {
    pub keys: Vec<Key>,
    columns: Vec<Option<usize>>,
}

impl Ordering {
    pub fn new(mut keys: Vec<Key>) -> Self {
        keys.sort();
        let mut columns = vec![None; keys.last().map_or(0, |last| last.0 + 1)];
        keys.iter().enumerate().for_each(|(column, key)| columns[key.0] = Some(column));
        Self { keys, columns }
    }

    #[inline(always)]
    pub fn column(&self, key: Key) -> Option<usize> {
        *self.columns.get(key.0)?
    }
}
