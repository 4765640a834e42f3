//! In a large map the tracker estimates only the beacons that it has heard last. The others wait, each on its own.

use std::collections::BTreeMap;

use nalgebra::{DMatrix, Matrix3, Vector3};

use super::tracker::Tracker;
use crate::math::robust::quantile;
use crate::range_slam::measurements::FEW_BEACONS;
use crate::range_slam::model::{Block, Key, MapMarginal, select};

#[derive(Clone, Debug, Default)]
pub(crate) struct Nearby {
    apart: BTreeMap<usize, Block>,
    /// The beacons that are estimated, the one heard last at the end, each with the variance of x or y that it came with.
    near: Vec<(usize, f64)>,
    /// The variance that they share. They came without their correlations, so the tracker would average it away.
    pub shared: f64,
    is_large: bool,
}

impl Nearby {
    /// Takes the beacons that a marginal keeps apart.
    pub fn take(marginal: &mut MapMarginal) -> Self {
        let mut near: Vec<_> = marginal.keys.iter().filter_map(|key| key.beacon()).collect();
        near.dedup();
        let near = near.into_iter().map(|beacon| (beacon, marginal.level_variance(beacon))).collect();
        Self { apart: std::mem::take(&mut marginal.apart), near, shared: 0.0, is_large: marginal.map.is_large() }
    }

    /// The covariance of a beacon that is estimated, as it goes back to the others.
    fn parted(&self, (beacon, came_with): (usize, f64), mut block: Block) -> Block {
        block.loosen(beacon, came_with.min(self.shared));
        block
    }
}

impl Tracker {
    /// Makes a beacon the last to be heard. If it was apart it is now estimated, in place of the one heard longest ago.
    pub(super) fn bring_near(&mut self, beacon: usize) {
        let nearby = &mut self.nearby;
        if let Some(index) = nearby.near.iter().rposition(|(near, _)| *near == beacon) {
            return nearby.near[index..].rotate_left(1);
        }
        let Some(Block { keys, covariance }) = nearby.apart.remove(&beacon) else { return };
        let level = Key::position(beacon).into_iter().take(2).filter_map(|key| keys.binary_search(&key).ok());
        nearby.near.push((beacon, level.map(|index| covariance[(index, index)] / 2.0).sum()));
        nearby.shared = quantile(nearby.near.iter().map(|(_, variance)| *variance).collect(), 0.5);
        if nearby.near.len() > FEW_BEACONS {
            let oldest = nearby.near.remove(0);
            let (block, (first, count)) = (self.block(oldest.0), self.span(oldest.0));
            self.nearby.apart.insert(oldest.0, self.nearby.parted(oldest, block));
            let at = first - self.border();
            self.keys.drain(at..at + count);
            self.covariance =
                std::mem::take(&mut self.covariance).remove_rows(first, count).remove_columns(first, count);
        }
        let (first, count) = (self.span(beacon).0, keys.len());
        self.covariance =
            std::mem::take(&mut self.covariance).insert_rows(first, count, 0.0).insert_columns(first, count, 0.0);
        self.covariance.view_mut((first, first), (count, count)).copy_from(&covariance);
        let at = first - self.border();
        self.keys.splice(at..at, keys);
    }

    /// Adds a beacon to the map, with the covariance of its x, y and [`Key::height`]. One without a variance is held.
    pub(super) fn place(&mut self, beacon: usize, values: &Vector3<f64>, covariance: &Matrix3<f64>) {
        self.fit.map.widen(self.fit.map.placed.len().max(beacon + 1));
        self.fit.map.set(beacon, values);
        let count = if covariance.m33 > 0.0 { 3 } else { 2 };
        let covariance = DMatrix::from_fn(count, count, |row, column| covariance[(row, column)]);
        self.nearby.apart.insert(beacon, Block { keys: Key::position(beacon)[..count].into(), covariance });
    }

    pub(super) fn is_large(&self) -> bool {
        self.nearby.is_large
    }

    pub fn marginal(&self) -> MapMarginal {
        let large = self.is_large();
        let joint = self.keys.partition_point(|key| !large || key.beacon().is_none());
        let mut apart = self.nearby.apart.clone();
        let near = self.nearby.near.iter().filter(|_| large);
        apart.extend(near.map(|near| (near.0, self.nearby.parted(*near, self.block(near.0)))));
        MapMarginal {
            map: self.fit.map.clone(),
            keys: self.keys[..joint].to_vec(),
            covariance: self.covariance.view((self.border(), self.border()), (joint, joint)).into_owned(),
            apart,
            hyper: self.fit.hyper,
            spacing: self.fit.path.spacing,
            loaded: false,
        }
    }

    /// The first row of the covariance that belongs to a beacon, or would, and how many do.
    fn span(&self, beacon: usize) -> (usize, usize) {
        let before = |beacon| self.keys.partition_point(|key| key.beacon() < Some(beacon));
        (self.border() + before(beacon), before(beacon + 1) - before(beacon))
    }

    fn block(&self, beacon: usize) -> Block {
        let (first, count) = self.span(beacon);
        let covariance = select(&self.covariance, &(first..first + count).collect::<Vec<_>>());
        Block { keys: self.keys[first - self.border()..][..count].to_vec(), covariance }
    }
}
