//! The values that the whole path shares: the beacons, and the errors of radios and odometry.

use nalgebra::{DMatrix, Vector3};

use super::kernel::Model;

/// Where each value is in [`Site::values`].
pub(super) mod slot {
    /// Measured range over distance.
    pub const GAIN: usize = 0;
    /// Metres by which all ranges are too long.
    pub const OFFSET: usize = 1;
    /// Distance over the odometry's distance.
    pub const ODOMETRY_SCALE: usize = 2;
    /// The tag in vehicle axes: forward, then left.
    pub const LEVER_ARM: usize = 3;
    /// Yaw that the odometry gains: per second, per metre, then per radian.
    pub const DRIFT: usize = 5;
    /// How many there are of the above.
    pub const SHARED: usize = 8;

    /// A beacon's x, followed by its y, its height and its offset.
    pub const fn place(beacon: usize) -> usize {
        SHARED + 4 * beacon
    }

    /// Its z. In planar motion, the square of its height over the tag, since ranges see no more
    /// than that, and see it even where it is zero.
    pub const fn height(beacon: usize) -> usize {
        place(beacon) + 2
    }

    /// Metres by which its ranges are longer than those of the others.
    pub const fn offset(beacon: usize) -> usize {
        place(beacon) + 3
    }
}

#[derive(Clone, Debug)]
pub(super) struct Site {
    pub spatial: bool,
    pub values: Vec<f64>,
    pub placed: Vec<bool>,
    /// In planar motion, the tag's z in the frame of the anchors.
    pub tag_height: f64,
}

/// The line from a beacon to the tag.
pub(super) struct Sight {
    pub distance: f64,
    /// The derivative of the distance by the tag's position.
    pub by_tag: Vector3<f64>,
    /// And by the beacon's three values.
    pub by_beacon: Vector3<f64>,
}

impl Sight {
    #[inline(always)]
    pub fn new(tag: &Vector3<f64>, beacon: &Vector3<f64>, spatial: bool) -> Self {
        /// Keeps the direction finite where the tag touches a beacon, in m².
        const TOUCHING: f64 = 1e-12;
        let apart = Vector3::new(tag.x - beacon.x, tag.y - beacon.y, if spatial { tag.z - beacon.z } else { 0.0 });
        let level = apart.norm_squared() + TOUCHING;
        // While it is being estimated a squared height may be negative, but never the squared distance.
        let raised = !spatial && beacon.z > -0.75 * level;
        let distance = (if spatial { level } else { (level + beacon.z).max(0.25 * level) }).sqrt();
        let inverse = 1.0 / distance;
        let by_tag = apart * if spatial || raised { inverse } else { 0.25 * inverse };
        let by_height = if raised { 0.5 * inverse } else { -by_tag.z };
        Self { distance, by_tag, by_beacon: Vector3::new(-by_tag.x, -by_tag.y, by_height) }
    }
}

impl Site {
    pub fn new(spatial: bool, beacons: usize, range_scale: Option<f64>) -> Self {
        let mut values = vec![0.0; slot::place(beacons)];
        values[slot::GAIN] = 1.0 / range_scale.unwrap_or(1.0);
        values[slot::ODOMETRY_SCALE] = 1.0;
        Self { spatial, values, placed: vec![false; beacons], tag_height: 0.0 }
    }

    /// Makes room for beacons that were named since.
    pub fn widen(&mut self, beacons: usize) {
        self.values.resize(slot::place(beacons), 0.0);
        self.placed.resize(beacons, false);
    }

    pub fn axes(&self) -> usize {
        if self.spatial { 3 } else { 2 }
    }

    pub fn has(&self, beacon: usize) -> bool {
        self.placed.get(beacon) == Some(&true)
    }

    pub fn beacons(&self) -> impl Iterator<Item = usize> + Clone + '_ {
        (0..self.placed.len()).filter(|beacon| self.placed[*beacon])
    }

    /// A beacon's x, y and [`slot::height`].
    #[inline]
    pub fn get(&self, beacon: usize) -> Vector3<f64> {
        let values = &self.values[slot::place(beacon)..][..3];
        Vector3::new(values[0], values[1], values[2])
    }

    pub fn set(&mut self, beacon: usize, values: &Vector3<f64>) {
        self.values[slot::place(beacon)..][..3].copy_from_slice(values.as_slice());
        self.placed[beacon] = true;
    }

    /// A beacon's place along the axes that the tag moves on.
    pub fn place(&self, beacon: usize) -> Vector3<f64> {
        self.flattened(self.get(beacon))
    }

    pub fn flattened(&self, point: Vector3<f64>) -> Vector3<f64> {
        if self.spatial { point } else { point.xy().push(0.0) }
    }

    #[inline]
    pub fn offset(&self, beacon: usize) -> f64 {
        self.values[slot::OFFSET] + self.values[slot::offset(beacon)]
    }

    pub fn lever_arm(&self) -> Vector3<f64> {
        Vector3::new(self.values[slot::LEVER_ARM], self.values[slot::LEVER_ARM + 1], 0.0)
    }

    /// The distance that a measured range stands for.
    pub fn distance(&self, beacon: usize, range: f64) -> f64 {
        (range - self.offset(beacon)) / self.values[slot::GAIN]
    }

    /// The range that would be measured at `tag`.
    #[inline]
    pub fn range(&self, beacon: usize, tag: &Vector3<f64>) -> f64 {
        self.values[slot::GAIN] * Sight::new(tag, &self.get(beacon), self.spatial).distance + self.offset(beacon)
    }
}

/// What earlier ranges have shown: frozen history, or a stored map.
#[derive(Clone, Debug)]
pub(super) struct Belief {
    pub site: Site,
    /// The slots that are uncertain, in order, and their covariance.
    pub slots: Vec<usize>,
    pub covariance: DMatrix<f64>,
    pub model: Model,
    /// Seconds between knots.
    pub spacing: f64,
}

impl Belief {
    pub fn covariance_of(&self, a: usize, b: usize) -> f64 {
        let index = |slot| self.slots.binary_search(&slot).ok();
        index(a).zip(index(b)).map_or(0.0, |entry| self.covariance[entry])
    }

    /// The standard deviation of a beacon's place along the axes that the tag moves on, in metres.
    pub fn spread(&self, beacon: usize) -> f64 {
        (slot::place(beacon)..).take(self.site.axes()).map(|slot| self.covariance_of(slot, slot)).sum::<f64>().sqrt()
    }

    /// Marginalises a beacon out.
    pub fn forget(&mut self, beacon: usize) {
        let own = slot::place(beacon)..slot::place(beacon + 1);
        let kept: Vec<_> = (0..self.slots.len()).filter(|index| !own.contains(&self.slots[*index])).collect();
        self.covariance = select(&self.covariance, &kept);
        self.slots.retain(|slot| !own.contains(slot));
        self.site.values[own].fill(0.0);
        self.site.placed[beacon] = false;
    }

    /// A little less sure, so that after many epochs the map can still follow a slow change.
    pub fn aged(mut self) -> Self {
        const AGEING: f64 = 1.05;
        self.covariance *= AGEING;
        self
    }
}

/// The rows and columns `kept` of a square matrix.
pub(super) fn select(matrix: &DMatrix<f64>, kept: &[usize]) -> DMatrix<f64> {
    DMatrix::from_fn(kept.len(), kept.len(), |row, column| matrix[(kept[row], kept[column])])
}
