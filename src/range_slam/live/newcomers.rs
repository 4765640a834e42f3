//! How a beacon that the tracker has no place for enters its map.
//!
//! An anchor enters at its first range. Any other beacon is located from the tracked path, and enters once that place
//! is unique and sure enough for ranges to be linear in it. So exploring needs no solve.

use std::collections::BTreeMap;

use nalgebra::{DMatrix, Matrix3, Vector3};

use super::tracker::Tracker;
use crate::range_slam::batch::Solution;
use crate::range_slam::initialisation::{MOST_READINGS, around, spheres_of_beacons};
use crate::range_slam::measurements::Reading;
use crate::range_slam::model::{Block, Data, Key, MapState, Problem, SAME, weights};
use crate::range_slam::publish;

/// A place is looked for each time that this many more ranges are kept, from twice as many on.
const EVERY: usize = 4;
/// The path's errors persist from range to range, so the variance of a place counts this many times.
const SCEPTICISM: f64 = 4.0;
/// A beacon enters once its standard deviation is below this share of the typical range.
const SURE: f64 = 0.04;

#[derive(Clone, Debug, Default)]
pub(crate) struct Newcomers {
    /// For each beacon without a place, where the tag was at some of its ranges, and the distance.
    spheres: BTreeMap<usize, Vec<(Vector3<f64>, f64)>>,
    /// How many ranges were kept since it last asked for a solve.
    unasked: usize,
    /// How often it has asked in vain since a beacon entered.
    in_vain: usize,
}

impl Newcomers {
    /// Those that a solution leaves open.
    pub fn of(solution: &Solution, problem: &Problem) -> Self {
        let waits = |beacon: usize| solution.open[beacon] || !solution.fit.map.has(beacon);
        let spheres = spheres_of_beacons(problem, &solution.fit).into_iter().enumerate();
        Self {
            spheres: spheres.filter(|(beacon, spheres)| waits(*beacon) && !spheres.is_empty()).collect(),
            ..Self::default()
        }
    }
}

impl Tracker {
    /// Takes a range to a beacon without a place, and lets the beacon enter if its place is now decided.
    pub(super) fn meet(&mut self, data: &Data, reading: &Reading, beacon: usize) {
        let fit = &self.bank.best().fit;
        let anchor = data.log.beacons[beacon].anchor.filter(|_| !fit.map.distrusted.contains(&beacon));
        if let Some(anchor) = anchor {
            // A survey with z = 0 may have been made on a floor plan, so such a height is good to a metre.
            let of_height = f64::from(anchor.z == 0.0 && !fit.map.spatial);
            return self.enter(
                beacon,
                |map| map.set_point(beacon, &anchor),
                &Matrix3::from_diagonal(&(Vector3::z() * of_height)),
            );
        }
        let (tag, spheres) = (
            fit.map.flattened(fit.path.at(reading.time - fit.range_delay())),
            self.newcomers.spheres.entry(beacon).or_default(),
        );
        // More ranges from one place add only its multipath. Differences wait for a solve.
        if reading.reference.is_some()
            || spheres.last().is_some_and(|(last, _)| (last - tag).norm() < 2.0 * fit.hyper.noise)
        {
            return;
        } else if spheres.len() >= MOST_READINGS {
            *spheres = spheres.iter().copied().step_by(2).collect();
        }
        spheres.push((tag, (reading.range - fit.map[Key::OFFSET]) / fit.map[Key::GAIN]));
        self.newcomers.unasked += 1;
        if spheres.len() < 2 * EVERY || !spheres.len().is_multiple_of(EVERY) {
            return;
        }
        let (spheres, of_tag) = (spheres.clone(), self.bank.best().blended(fit.path.segments() - 1, weights(0.0)));
        let level = |covariance: Matrix3<f64>| (covariance.m11 + covariance.m22) / 2.0;
        let mut around = around(fit, &spheres, (fit.hyper.range_variance() + level(of_tag)).sqrt());
        around.raised &= fit.map.is_raised();
        let places = around.locate();
        let (cost, mut information, _) = around.equations(&places[0].point);
        if !fit.map.spatial && !around.raised {
            information.m33 = (fit.hyper.noise * self.typical_range).powi(-2);
        }
        let Some(own) = information.cholesky().map(|root| root.inverse() * SCEPTICISM) else { return };
        let fits = cost < (SCEPTICISM - 1.0) * spheres.len() as f64;
        if fits && self.is_sure(&own) && around.flip(&places[0].point, || places, SAME * self.typical_range).is_none() {
            let covariance = own + publish::level(level(of_tag + self.widening()));
            self.enter(beacon, |map| map.set(beacon, &places[0].point), &covariance);
        }
    }

    /// Whether it is running out of beacons, so that the newcomers should be solved for together. They then bear each
    /// other out. Each beacon to spare lets it wait longer.
    pub fn needs_newcomers(&mut self) -> bool {
        let (heard, axes, Newcomers { unasked, in_vain, .. }) =
            (self.heard.beacons().len(), self.bank.best().fit.map.axes(), &mut self.newcomers);
        let wait = 4 * EVERY * (1 + (*in_vain).min(heard.saturating_sub(axes + 1))).min(4);
        let is_needed = *unasked >= wait && heard <= 3 * axes;
        if is_needed {
            (*unasked, *in_vain) = (0, *in_vain + 1);
        }
        is_needed
    }

    /// Lets those newcomers enter that such a solve has decided.
    pub fn meet_all(&mut self, Solution { marginal, open, .. }: &Solution) {
        for beacon in
            self.newcomers.spheres.keys().copied().filter(|it| marginal.map.has(*it) && !open[*it]).collect::<Vec<_>>()
        {
            let keys = Key::position(beacon);
            let own = Matrix3::from_fn(|a, b| marginal.covariance_of(keys[a], keys[b]));
            if self.is_sure(&own) {
                self.enter(
                    beacon,
                    |map| map.set(beacon, &marginal.map.get(beacon)),
                    &(own + publish::level(self.nearby.shared)),
                );
            }
        }
    }

    fn is_sure(&self, covariance: &Matrix3<f64>) -> bool {
        self.fit().map.flattened(covariance.diagonal()).sum().sqrt() < SURE * self.typical_range
    }

    /// Adds a beacon to the map, with the covariance of its x, y and [`Key::height`]. One without a variance is held.
    fn enter(&mut self, beacon: usize, place: impl Fn(&mut MapState), covariance: &Matrix3<f64>) {
        for filter in self.bank.filters_mut() {
            filter.fit.map.widen(filter.fit.map.placed.len().max(beacon + 1));
            place(&mut filter.fit.map);
        }
        let free: Vec<_> = (0..3).filter(|axis| covariance[(*axis, *axis)] > 0.0).collect();
        let keys = free.iter().map(|axis| Key::position(beacon)[*axis]).collect();
        let covariance = DMatrix::from_fn(free.len(), free.len(), |a, b| covariance[(free[a], free[b])]);
        self.nearby.apart.insert(beacon, Block { keys, covariance });
        self.newcomers.spheres.remove(&beacon);
        self.newcomers.in_vain = 0;
        self.bring_near(beacon);
        self.bank.reconsider();
    }
}
