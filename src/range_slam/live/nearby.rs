//! In a large map the filters estimate only the beacons that were heard last. The others wait, each on its own.

use std::collections::BTreeMap;

use super::tracker::Tracker;
use crate::math::robust::quantile;
use crate::range_slam::filter::Filter;
use crate::range_slam::measurements::FEW_BEACONS;
use crate::range_slam::model::{Block, Key, MapMarginal};
use crate::range_slam::sensors::range;

#[derive(Clone, Debug, Default)]
pub(crate) struct Nearby {
    pub apart: BTreeMap<usize, Block>,
    /// The beacons that are estimated, the one heard last at the end, each with the variance of x or y that it came with.
    near: Vec<(usize, f64)>,
    /// The variance that they share. They came without their correlations, so the filters would average it away.
    pub shared: f64,
}

impl Nearby {
    /// Takes the beacons that a marginal keeps apart.
    pub fn take(marginal: &mut MapMarginal) -> Self {
        let mut near: Vec<_> = marginal.keys.iter().filter_map(|key| key.beacon()).collect();
        near.dedup();
        let near = near.into_iter().map(|beacon| (beacon, marginal.level_variance(beacon))).collect();
        Self { apart: std::mem::take(&mut marginal.apart), near, shared: 0.0 }
    }

    /// The covariance of a beacon that is estimated, as it goes back to the others.
    fn parted(&self, (beacon, came_with): (usize, f64), filter: &Filter) -> Block {
        let mut block = filter.block(|key| key.beacon() == Some(beacon) && !key.is_multipath());
        block.loosen(beacon, came_with.min(self.shared));
        block
    }

    /// What a filter and the waiting beacons know of the map. The multipath belongs to the present place, and is no part of it.
    pub fn marginal(&self, filter: &Filter) -> MapMarginal {
        let (fit, mut apart, mut map) = (&filter.fit, self.apart.clone(), filter.fit.map.clone());
        let is_large = map.is_large();
        apart.extend(self.near.iter().filter(|_| is_large).map(|near| (near.0, self.parted(*near, filter))));
        self.near.iter().for_each(|(beacon, _)| map[Key::multipath(*beacon)] = 0.0);
        let is_joint = |key: Key| {
            !key.is_multipath() && (!is_large || key.beacon().is_none()) && filter.covariance_of(key, key) > 0.0
        };
        let Block { keys, covariance } = filter.block(is_joint);
        MapMarginal {
            map,
            keys,
            covariance,
            apart,
            hyper: fit.hyper,
            aids: fit.aids.clone(),
            spacing: fit.path.spacing,
            loaded: false,
        }
    }
}

impl Tracker {
    /// Makes a beacon the last to be heard. If it was apart it is now estimated, in place of the one heard longest ago.
    pub(super) fn bring_near(&mut self, beacon: usize) {
        let (Self { nearby, bank, .. }, mut block) = (self, None);
        if let Some(index) = nearby.near.iter().rposition(|(near, _)| *near == beacon) {
            nearby.near[index..].rotate_left(1);
        } else {
            block = nearby.apart.remove(&beacon);
            let level = |Block { keys, covariance }: &Block| -> f64 {
                let indices = Key::position(beacon).into_iter().take(2).filter_map(|key| keys.binary_search(&key).ok());
                indices.map(|index| covariance[(index, index)] / 2.0).sum()
            };
            nearby.near.push((beacon, block.as_ref().map_or(0.0, level)));
            if bank.best().fit.map.is_large() {
                nearby.shared = quantile(nearby.near.iter().map(|(_, variance)| *variance).collect(), 0.5);
            }
        }
        if nearby.near.len() > FEW_BEACONS {
            let (oldest, best) = (nearby.near.remove(0), bank.best());
            let (parted, keys) = (nearby.parted(oldest, best), best.keys.clone());
            let values: Vec<_> = parted
                .keys
                .iter()
                .map(|key| (*key, best.fit.map[*key]))
                .chain([(Key::multipath(oldest.0), 0.0)])
                .collect();
            nearby.apart.insert(oldest.0, parted);
            for filter in bank.filters_mut() {
                values.iter().for_each(|(key, value)| filter.fit.map[*key] = *value);
                filter.set_keys(keys.iter().copied().filter(|key| key.beacon() != Some(oldest.0)).collect());
            }
        }
        let errors = range::link_errors(&bank.best().fit, beacon);
        bank.filters_mut().for_each(|filter| filter.add_keys(block.as_ref(), &errors));
    }
}
