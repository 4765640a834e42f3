//! The values that the whole path shares: the beacons, and the errors of the sensors.

use std::ops::{Index, IndexMut};

use nalgebra::{Matrix3, Matrix4, Vector3, Vector4};

use super::geometry::{Gauge, Pair, Shape, Similarity, yawed};
use super::shadows::Blocking;
use super::unknowns::Key;
use crate::range_slam::earth::{Earth, Geodetic};
use crate::range_slam::measurements::Reading;
use crate::range_slam::measurements::{BeaconLog, FEW_BEACONS, MAX_TAGS};

/// A beacon whose ranges up to some time are not to the place that the map has for it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Change {
    pub beacon: usize,
    /// That time. It is infinite for a beacon that has no place, and `f64::MIN` for one that was moved before the log.
    pub settled: f64,
}

impl Change {
    pub fn is_move(&self) -> bool {
        self.settled.is_finite()
    }

    pub fn voids(&self, reading: &Reading) -> bool {
        reading.ends().any(|(beacon, _)| beacon == self.beacon) && reading.time <= self.settled
    }
}

/// The variance in m² given to a height that is not estimated, so that covariances can be inverted.
pub(crate) const LEVEL_VARIANCE: f64 = 1e-6;

#[derive(Clone, Debug, Default)]
pub(crate) struct MapState {
    /// Whether the beacons have a z. In a flat map they have a [squared height](Key::height) over its level instead,
    /// and the path's z counts from that level.
    pub spatial: bool,
    pub values: Vec<f64>,
    pub placed: Vec<bool>,
    /// In a flat map, the beacons that are known to be below its level. All others are taken to be above it.
    pub below: Vec<bool>,
    /// The level of a flat map, which is the usual height of the tag that made it.
    pub tag_height: f64,
    /// The variance of the tag's height that the fit does not show, such as that of an open side.
    pub tag_height_variance: f64,
    /// The share of the path that made it that was level, and whether that path went anywhere.
    pub level_share: f64,
    pub has_moved: bool,
    /// The way to the tag's other place, while it could be on either side of a line of beacons.
    pub open_side: Vector3<f64>,
    /// Whether the radios give differences of ranges, so that one beacon is spent on their common part.
    pub is_relative: bool,
    pub uncalibrated: Uncalibrated,
    /// How the links are blocked, if that is allowed for.
    pub blocking: Option<Blocking>,
    /// Whether an aid's metre gives the ranges' scale, and not the other way round.
    pub takes_scale: bool,
    /// The anchors whose survey the ranges contradict, and which are placed like other beacons.
    pub distrusted: Vec<usize>,
    /// The beacons that have not stayed put.
    pub changes: Vec<Change>,
    /// Whether z is known to be up, and the handedness to be true.
    pub upright: bool,
    pub tie: Option<Tie>,
    /// The tag that the path belongs to, and for each other whether its ranges are used.
    pub first_tag: usize,
    pub further_tags: [bool; MAX_TAGS + 1],
}

/// Which errors of the radios are beyond those of calibrated ones, and so get a wide prior.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Uncalibrated {
    pub gain: bool,
    /// The offset that all ranges share, and those of single beacons.
    pub offset: bool,
    pub offsets: bool,
    /// The delay of their stamps.
    pub delay: bool,
}

impl Uncalibrated {
    pub const ALL: Self = Self { gain: true, offset: true, offsets: true, delay: true };
}

/// What goes with the keys that tie a map to the Earth.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tie {
    /// The origin of east, north and up.
    pub datum: Geodetic,
    /// Of the map's altitude in planar motion, where that is no key.
    pub altitude_variance: f64,
    /// In metres, the quick error of the fixes, and their slow one where they state none.
    pub scatter: f64,
    pub wander: f64,
    /// The part of their error that may have lasted all along, and that no curve of errors shows.
    pub bias: f64,
    /// By how much they stray beyond what they state, as a false RTK fix does.
    pub strayed: f64,
    /// Whether they know the length of a metre better than the radios do.
    pub scales: bool,
}

impl MapState {
    pub fn new(spatial: bool, beacons: usize, range_scale: Option<f64>) -> Self {
        let mut values: Vec<_> = (0..Key::position(beacons)[0].0).map(|index| Key(index).nominal()).collect();
        values[Key::GAIN.0] /= range_scale.unwrap_or(1.0);
        Self { spatial, values, placed: vec![false; beacons], below: vec![false; beacons], ..Self::default() }
    }

    /// Makes room for beacons that were named since.
    pub fn widen(&mut self, beacons: usize) {
        self.values.resize(Key::position(beacons)[0].0, 0.0);
        self.placed.resize(beacons, false);
        self.below.resize(beacons, false);
    }

    /// Along how many axes the ranges must place a beacon or the tag.
    pub fn axes(&self) -> usize {
        if self.spatial { 3 } else { 2 }
    }

    #[cfg(test)]
    pub fn keys(&self) -> impl Iterator<Item = Key> {
        (0..self.values.len()).map(Key)
    }

    /// How far a placed anchor is from its survey. In planar motion, above and below the tag are alike.
    pub fn miss(&self, beacon: usize, log: &BeaconLog) -> Option<f64> {
        let (survey, found) = (log.anchor.filter(|_| self.has(beacon))?, self.get(beacon));
        let height = if self.spatial {
            found.z - survey.z
        } else {
            found.z.max(0.0).sqrt() - (survey.z - self.tag_height).abs()
        };
        Some((found - survey).xy().norm().hypot(height))
    }

    /// The surveyed place of a beacon, unless the ranges contradict it.
    pub fn survey(&self, log: &BeaconLog, beacon: usize) -> Option<Vector3<f64>> {
        log.anchor.filter(|_| !self.distrusted.contains(&beacon))
    }

    pub fn has(&self, beacon: usize) -> bool {
        self.placed.get(beacon) == Some(&true)
    }

    #[inline]
    pub fn has_ends(&self, reading: &Reading) -> bool {
        self.has(reading.beacon) && reading.reference.is_none_or(|reference| self.has(reference))
    }

    pub fn beacons(&self) -> impl Iterator<Item = usize> + Clone + '_ {
        (0..self.placed.len()).filter(|beacon| self.placed[*beacon])
    }

    /// In planar motion, whether most beacons are off the tag's level.
    pub fn is_raised(&self) -> bool {
        2 * self.beacons().filter(|beacon| self.get(*beacon).z > 0.0).count() > self.beacons().count()
    }

    /// Whether the beacons lie along one line, as in a tunnel. The ranges then take a climb for a step aside.
    pub fn is_lined_up(&self) -> bool {
        let shape = Shape::of(self.beacons().map(|beacon| self.place(beacon)), false);
        shape.thickness() < 0.02 * shape.length()
    }

    /// What the places that the data leaves open add to the covariance of the tag's position.
    pub fn open_places(&self) -> Matrix3<f64> {
        0.5 * self.open_side * self.open_side.transpose()
            + Matrix3::from_diagonal(&(Vector3::z() * self.tag_height_variance))
    }

    /// In a flat map, whether the ranges tell a climb from a step aside or from their own errors.
    pub fn shows_climb(&self) -> bool {
        self.is_raised() && !self.is_lined_up() && (!self.is_relative || self.beacons().count() > 4)
    }

    pub fn is_large(&self) -> bool {
        self.beacons().nth(FEW_BEACONS).is_some()
    }

    /// A beacon's x, y and [`Key::height`].
    #[inline]
    pub fn get(&self, beacon: usize) -> Vector3<f64> {
        let values = &self.values[Key::position(beacon)[0].0..][..3];
        Vector3::new(values[0], values[1], values[2])
    }

    pub fn set(&mut self, beacon: usize, values: &Vector3<f64>) {
        self.values[Key::position(beacon)[0].0..][..3].copy_from_slice(values.as_slice());
        self.placed[beacon] = true;
    }

    /// Puts a beacon at a point of the map's frame.
    pub fn set_point(&mut self, beacon: usize, point: &Vector3<f64>) {
        let height = point.z - self.tag_height;
        self.set(beacon, &if self.spatial { *point } else { point.xy().push(height * height) });
        self.below[beacon] = height < 0.0;
    }

    /// Where a beacon is in the map's frame.
    pub fn point(&self, beacon: usize) -> Vector3<f64> {
        let (values, side) = (self.get(beacon), if self.below[beacon] { -1.0 } else { 1.0 });
        if self.spatial { values } else { values.xy().push(self.tag_height + side * values.z.max(0.0).sqrt()) }
    }

    /// Where a point of the path is in the map's frame.
    pub fn lifted(&self, point: &Vector3<f64>) -> Vector3<f64> {
        if self.spatial { *point } else { point + Vector3::z() * self.tag_height }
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
        self[Key::OFFSET] + self[Key::offset(beacon)]
    }

    /// `None` for a beacon that was named since.
    pub fn value(&self, key: Key) -> Option<f64> {
        self.values.get(key.0).copied()
    }

    pub fn vector(&self, keys: [Key; 3]) -> Vector3<f64> {
        Vector3::new(self[keys[0]], self[keys[1]], self[keys[2]])
    }

    pub fn set_vector(&mut self, keys: [Key; 3], vector: &Vector3<f64>) {
        keys.into_iter().zip(vector).for_each(|(key, value)| self[key] = *value);
    }

    /// The distance that a measured range stands for.
    pub fn distance(&self, beacon: usize, range: f64) -> f64 {
        (range - self.offset(beacon)) / self[Key::GAIN]
    }

    /// The keys of a beacon's place along the axes that the tag moves on.
    pub fn free_axes(&self, beacon: usize) -> impl Iterator<Item = Key> + use<> {
        Key::position(beacon).into_iter().take(self.axes())
    }

    /// Moves the beacons into another frame, in which the ranges fit as before.
    pub fn transform(&mut self, change: &Similarity) {
        for beacon in self.beacons().collect::<Vec<_>>() {
            let mut moved = change.apply(&self.place(beacon));
            if !self.spatial {
                moved.z = self.get(beacon).z * change.scale.powi(2);
            }
            self.set(beacon, &moved);
        }
        self[Key::GAIN] /= change.scale;
        if self.tie.is_some() {
            self[Key::EARTH_YAW] -= change.yaw();
            let shift = self.vector(Key::EARTH_SHIFT) - yawed(self[Key::EARTH_YAW]) * change.shift;
            self.set_vector(Key::EARTH_SHIFT, &shift);
        }
    }

    /// The tie to the Earth, given the covariance of any two keys.
    pub fn earth(&self, covariance_of: impl Fn(Key, Key) -> f64) -> Option<Earth> {
        let (tie, [east, north, up]) = (self.tie?, Key::EARTH_SHIFT);
        let (keys, mut shift) = ([east, north, up, Key::EARTH_YAW], self.vector(Key::EARTH_SHIFT));
        let mut covariance = Matrix4::from_fn(|a, b| covariance_of(keys[a], keys[b]));
        if !self.spatial {
            (shift.z, covariance.m33) = (-self.tag_height, tie.altitude_variance);
        }
        covariance += Matrix4::from_diagonal(&Vector4::new(1.0, 1.0, 4.0, 0.0)) * tie.bias.max(tie.strayed).powi(2);
        Some(Earth { datum: tie.datum, yaw: self[Key::EARTH_YAW], shift, covariance })
    }

    /// The places here and in `to` of the beacons that both have.
    pub fn pairs(&self, to: &Self) -> Vec<Pair> {
        self.beacons().filter(|beacon| to.has(*beacon)).map(|beacon| (self.place(beacon), to.place(beacon))).collect()
    }

    /// How far each beacon is from its place in `map`, once the two maps are aligned.
    pub fn differences(&self, map: &Self) -> Vec<(usize, Vector3<f64>)> {
        let pairs = self.pairs(map);
        let align = |pairs: &[Pair]| Similarity::between(pairs, Gauge::of_ranges(map.spatial), true);
        let mut change = align(&pairs);
        // One mirrored beacon must not make all the others seem to differ.
        if pairs.len() > map.axes() + 1 {
            let miss = |pair: &Pair| (change.apply(&pair.0) - pair.1).norm();
            let mut others = pairs.clone();
            others.sort_by(|a, b| miss(b).total_cmp(&miss(a)));
            change = align(&others[1..]);
        }
        let shared = self.beacons().filter(|beacon| map.has(*beacon));
        shared.zip(pairs).map(|(beacon, (theirs, ours))| (beacon, change.apply(&theirs) - ours)).collect()
    }
}

impl Index<Key> for MapState {
    type Output = f64;

    fn index(&self, key: Key) -> &f64 {
        &self.values[key.0]
    }
}

impl IndexMut<Key> for MapState {
    fn index_mut(&mut self, key: Key) -> &mut f64 {
        &mut self.values[key.0]
    }
}
