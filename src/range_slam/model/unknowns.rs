//! The names of the unknowns: those that the whole path shares, those that change along it, and noise levels.

use nalgebra::Vector3;

use crate::math::robust::Loss;
use crate::range_slam::measurements::MAX_TAGS;

/// A URDF or a tape measure is good to this many metres, and radians.
pub(crate) const GIVEN: f64 = 0.02;
/// Or else it is wrong by any amount.
pub(crate) const GIVEN_LOSS: Loss = Loss { lower: 2.0, upper: 2.0, outlier: 7.5 };

/// Whether an estimate that is this far from its given value has overruled it.
pub(crate) fn is_contradicted(miss: f64) -> bool {
    miss > GIVEN_LOSS.outlier * GIVEN
}

/// An aid's place in the list of aids. The aid names its own unknowns and noise levels from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Slot(pub usize);

impl Slot {
    pub const COUNT: usize = 8;
    const KEYS: usize = 16;
    const NOISES: usize = 3;

    pub const fn key(self, index: usize) -> Key {
        assert!(index < Self::KEYS);
        Key(Key::FIRST_AID + self.0 * Self::KEYS + index)
    }

    /// Three keys in a row, for a vector.
    pub const fn keys(self, first: usize) -> [Key; 3] {
        [self.key(first), self.key(first + 1), self.key(first + 2)]
    }

    pub const fn noise(self, index: usize) -> Noise {
        assert!(index < Self::NOISES);
        Noise(self.0 * Self::NOISES + index)
    }

    pub const fn curve(self, index: usize) -> Curve {
        Curve(self, index)
    }
}

/// Names a value that the whole path shares. It indexes a [`MapState`](super::MapState).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Key(pub(super) usize);

impl Key {
    /// Measured range over distance.
    pub const GAIN: Self = Self(0);
    /// Metres by which all ranges are too long.
    pub const OFFSET: Self = Self(1);
    /// Seconds by which the ranges are stamped late on the path's clock.
    pub const RANGE_DELAY: Self = Self(2);
    /// How the map is tilted: the specific force at rest in the map's axes, less what it would be if z were up.
    pub const GRAVITY: [Self; 3] = Self::three(3);
    /// From the map into east, north and up: a turn about the vertical, and then a shift.
    pub const EARTH_YAW: Self = Self(6);
    pub const EARTH_SHIFT: [Self; 3] = Self::three(7);
    const FIRST_AID: usize = 10;
    const FIRST_TAG: usize = Self::FIRST_AID + Slot::COUNT * Slot::KEYS;
    const FIRST_BEACON: usize = Self::FIRST_TAG + 3 * MAX_TAGS;
    const PER_BEACON: usize = 5 + MAX_TAGS;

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

    /// A beacon's z. In a flat map it is the square of its height over the map's level. A level path shows no more
    /// than that square, and shows it even where the height is zero.
    pub fn height(beacon: usize) -> Self {
        Self::position(beacon)[2]
    }

    /// Metres by which a beacon's ranges are longer than those of the others.
    #[inline]
    pub fn offset(beacon: usize) -> Self {
        Self(Self::position(beacon)[0].0 + 3)
    }

    /// The error of a beacon's ranges at the tag's present place, in metres. Only the filter estimates it.
    #[inline]
    pub fn multipath(beacon: usize) -> Self {
        Self(Self::offset(beacon).0 + 1)
    }

    /// Metres by which a further tag's ranges to a beacon are longer than the first tag's.
    pub fn link(beacon: usize, tag: usize) -> Self {
        Self(Self::offset(beacon).0 + 2 + tag)
    }

    /// The beacon that it belongs to, if any.
    pub fn beacon(self) -> Option<usize> {
        Some(self.0.checked_sub(Self::FIRST_BEACON)? / Self::PER_BEACON)
    }

    pub fn is_multipath(self) -> bool {
        self.beacon().is_some_and(|beacon| self == Self::multipath(beacon))
    }

    /// All keys of a beacon.
    pub fn of_beacon(beacon: usize) -> std::ops::RangeInclusive<Self> {
        Self::position(beacon)[0]..=Self::link(beacon, MAX_TAGS - 1)
    }

    /// The value for a perfect sensor.
    pub fn nominal(self) -> f64 {
        f64::from(self == Self::GAIN)
    }
}

/// A key that is estimated, with what physics says of it before any data.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Unknown {
    pub key: Key,
    /// The standard deviation about its nominal value. It may be infinite.
    pub sigma: f64,
    /// The standard deviation of its change over a second. A solve takes the key for constant.
    pub drift: f64,
    /// Whether it is a turn about the vertical that may have any size.
    pub is_yaw: bool,
    /// Its value by the user. A filter believes that to within [`GIVEN`], and a solve lets the data overrule it.
    pub given: Option<f64>,
}

impl Unknown {
    pub fn new(key: Key, sigma: f64) -> Self {
        Self { key, sigma, drift: 0.0, is_yaw: false, given: None }
    }

    pub fn vector(keys: [Key; 3], sigma: f64) -> [Self; 3] {
        keys.map(|key| Self::new(key, sigma))
    }

    pub fn place(keys: [Key; 3], sigma: f64, given: Option<Vector3<f64>>) -> [Self; 3] {
        [0, 1, 2].map(|axis| Self { given: given.map(|given| given[axis]), ..Self::new(keys[axis], sigma) })
    }

    pub fn drifting(self, drift: f64) -> Self {
        Self { drift, ..self }
    }
}

/// Names a number of an aid that changes along the path. It has a value at each control point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Curve(pub Slot, usize);

impl Curve {
    /// The most curves that a path may have at once.
    pub const MOST: usize = 4;
}

/// Names a noise level of an aid. It is tuned from the data, as a factor on the aid's typical noise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Noise(pub usize);

impl Noise {
    pub const COUNT: usize = Slot::COUNT * Slot::NOISES;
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
        keys.dedup();
        let mut columns = vec![None; keys.last().map_or(0, |last| last.0 + 1)];
        keys.iter().enumerate().for_each(|(column, key)| columns[key.0] = Some(column));
        Self { keys, columns }
    }

    #[inline(always)]
    pub fn column(&self, key: Key) -> Option<usize> {
        *self.columns.get(key.0)?
    }
}
