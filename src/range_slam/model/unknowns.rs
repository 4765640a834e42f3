//! The names of the unknowns: those that the whole path shares, those that change along it, and noise levels.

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
    const FIRST_BEACON: usize = 8;

    /// A beacon's x, y and [height](Self::height).
    #[inline]
    pub fn position(beacon: usize) -> [Self; 3] {
        // Spelt out, since `array::map` stays a call in the solver's innermost loop.
        let x = Self::FIRST_BEACON + 4 * beacon;
        [Self(x), Self(x + 1), Self(x + 2)]
    }

    /// Its z. In planar motion, the square of its height over the tag, since ranges see no more
    /// than that, and see it even where it is zero.
    pub fn height(beacon: usize) -> Self {
        Self::position(beacon)[2]
    }

    /// Metres by which its ranges are longer than those of the others.
    #[inline]
    pub fn offset(beacon: usize) -> Self {
        Self(Self::FIRST_BEACON + 4 * beacon + 3)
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
}

impl Curve {
    pub const COUNT: usize = 1;

    /// The standard deviations of its change over a segment in which nothing measures it, and of a
    /// value that is carried over from an earlier solve.
    pub fn sigmas(self) -> (f64, f64) {
        match self {
            Self::OdometryYaw => (0.5, 0.2),
        }
    }
}

/// Names a noise level of an aid, which is tuned from the data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(clippy::enum_variant_names, reason = "each name begins with its aid")]
pub(crate) enum AidNoise {
    /// Per root of a metre driven: in metres ahead and across, and in radians.
    OdometryAhead,
    OdometryAcross,
    OdometryYaw,
}

impl AidNoise {
    /// Of each, in order: wheels on ordinary ground.
    pub const TYPICAL: [f64; 3] = [0.03, 0.02, 0.01];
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
