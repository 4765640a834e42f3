//! What is known of the map once the path is marginalised out.

use std::collections::BTreeMap;

use nalgebra::DMatrix;

use super::kernel::Hyperparameters;
use super::map::MapState;
use super::unknowns::{Key, Slot};
use crate::math::robust::quantile;

/// Some keys, in order, and their covariance.
#[derive(Clone, Debug)]
pub(crate) struct Block {
    pub keys: Vec<Key>,
    pub covariance: DMatrix<f64>,
}

impl Block {
    /// Keeps the variance of a beacon's x and y from falling below `least`.
    pub fn loosen(&mut self, beacon: usize, least: f64) {
        for index in Key::position(beacon)[..2].iter().filter_map(|key| self.keys.binary_search(key).ok()) {
            self.covariance[(index, index)] = self.covariance[(index, index)].max(least);
        }
    }
}

/// A Gaussian over the map, with the path marginalised out. As frozen history or a stored map, it is the next prior.
#[derive(Clone, Debug)]
pub(crate) struct MapMarginal {
    pub map: MapState,
    /// The keys that are uncertain together, in order, and their covariance.
    pub keys: Vec<Key>,
    pub covariance: DMatrix<f64>,
    /// The other beacons of a large map, each on its own. All their correlations would take the square of their number.
    pub apart: BTreeMap<usize, Block>,
    pub hyper: Hyperparameters,
    /// The aids that it was made with.
    pub aids: Vec<Slot>,
    /// Seconds between knots.
    pub spacing: f64,
    /// Whether it comes from a file.
    pub loaded: bool,
}

impl MapMarginal {
    pub fn covariance_of(&self, a: Key, b: Key) -> f64 {
        let apart = a.beacon().and_then(|beacon| self.apart.get(&beacon));
        let (keys, covariance) = apart.map_or((&self.keys, &self.covariance), |own| (&own.keys, &own.covariance));
        let index = |key| keys.binary_search(&key).ok();
        index(a).zip(index(b)).map_or(0.0, |entry| covariance[entry])
    }

    /// Every key that is uncertain.
    pub fn uncertain(&self) -> impl Iterator<Item = Key> + '_ {
        self.keys.iter().chain(self.apart.values().flat_map(|own| &own.keys)).copied()
    }

    /// The variance of a beacon's x or y, on average.
    pub fn level_variance(&self, beacon: usize) -> f64 {
        Key::position(beacon)[..2].iter().map(|key| self.covariance_of(*key, *key)).sum::<f64>() / 2.0
    }

    /// The same for a part of the map. Neighbours err alike, so among them it does not average out, although it would
    /// seem to for beacons that are kept `apart`.
    pub fn shared_variance(&self, beacons: impl Iterator<Item = usize>) -> f64 {
        let apart = beacons.filter(|beacon| self.apart.contains_key(beacon));
        quantile(apart.map(|beacon| self.level_variance(beacon)).collect(), 0.5)
    }

    /// The standard deviation of a beacon's place along the axes that the tag moves on, in metres.
    pub fn spread(&self, beacon: usize) -> f64 {
        self.map.free_axes(beacon).map(|key| self.covariance_of(key, key)).sum::<f64>().sqrt()
    }

    /// Marginalises some beacons out.
    pub fn forget(&mut self, which: impl Fn(usize) -> bool) {
        self.retain_joint(|key| !key.beacon().is_some_and(&which));
        self.apart.retain(|beacon, _| !which(*beacon));
        for beacon in (0..self.map.placed.len()).filter(|beacon| which(*beacon)) {
            let own = Key::of_beacon(beacon);
            self.map.values[own.start().0..=own.end().0].fill(0.0);
            self.map.placed[beacon] = false;
        }
    }

    /// Takes in, each on its own, some beacons of another marginal in the same frame.
    pub fn take_in(&mut self, other: &Self, beacons: impl Iterator<Item = usize>) {
        for beacon in beacons {
            let own = Key::of_beacon(beacon).start().0..=Key::of_beacon(beacon).end().0;
            self.map.values[own.clone()].copy_from_slice(&other.map.values[own]);
            (self.map.placed[beacon], self.map.below[beacon]) = (true, other.map.below[beacon]);
            self.apart.insert(beacon, other.apart.get(&beacon).cloned().unwrap_or_else(|| other.joint_block(beacon)));
        }
    }

    /// Gives up the correlations of all beacons.
    pub fn separate(&mut self) {
        let joint: Vec<_> = self.keys.iter().filter_map(|key| key.beacon()).collect();
        joint.into_iter().for_each(|beacon| _ = self.apart.insert(beacon, self.joint_block(beacon)));
        self.retain_joint(|key| key.beacon().is_none());
    }

    fn joint_block(&self, beacon: usize) -> Block {
        let own: Vec<_> = (0..self.keys.len()).filter(|index| self.keys[*index].beacon() == Some(beacon)).collect();
        Block { keys: own.iter().map(|index| self.keys[*index]).collect(), covariance: select(&self.covariance, &own) }
    }

    fn retain_joint(&mut self, keep: impl Fn(&Key) -> bool) {
        let kept: Vec<_> = (0..self.keys.len()).filter(|index| keep(&self.keys[*index])).collect();
        self.covariance = select(&self.covariance, &kept);
        self.keys.retain(keep);
    }

    /// A little less sure, so that after many epochs the map can still follow a slow change.
    pub fn aged(mut self) -> Self {
        const AGEING: f64 = 1.05;
        self.covariance *= AGEING;
        self.apart.values_mut().for_each(|own| own.covariance *= AGEING);
        self
    }
}

/// The rows and columns `kept` of a square matrix.
pub(crate) fn select(matrix: &DMatrix<f64>, kept: &[usize]) -> DMatrix<f64> {
    DMatrix::from_fn(kept.len(), kept.len(), |row, column| matrix[(kept[row], kept[column])])
}
