//! The least squares of the links alone.

use nalgebra::{DVector, Matrix3, Vector3};

use super::Link;
use crate::math::least_squares::{NormalEquations, Objective, Step, Termination, minimise};
use crate::math::robust::Loss;
use crate::range_slam::model::{Key, MapState, Ordering, Shape};
use crate::range_slam::sensors::range::RANGE_LOSS;

/// The links of one connected set of beacons. Those in `moving` move along the first `axes`.
#[derive(Clone, Copy)]
pub(super) struct Network<'a> {
    pub links: &'a [Link],
    pub moving: &'a [usize],
    pub axes: usize,
    /// The error of a link, and its typical length, in metres.
    pub noise: f64,
    pub typical_range: f64,
}

/// A map with the χ² of its links, and with that of the links that it lacks added.
#[derive(Clone)]
pub(super) struct Layout {
    pub map: MapState,
    pub misfit: f64,
    pub cost: f64,
}

impl Network<'_> {
    fn ordering(&self) -> Ordering {
        Ordering::new(
            self.moving.iter().flat_map(|beacon| Key::position(*beacon).into_iter().take(self.axes)).collect(),
        )
    }

    pub fn residual(map: &MapState, link: &Link) -> f64 {
        link.range - map[Key::GAIN] * (map.get(link.ends[0]) - map.get(link.ends[1])).norm()
    }

    pub fn cost(&self, map: &MapState) -> f64 {
        self.links.iter().map(|link| self.misfit(link, Self::residual(map, link)).0).sum()
    }

    /// The cost of a link's residual, and its weight. A wall between two beacons stays there, so a long link loses weight early.
    pub fn misfit(&self, link: &Link, residual: f64) -> (f64, f64) {
        let sigma = self.noise.hypot(link.scatter);
        let (cost, trust) = Loss { upper: 1.0, ..RANGE_LOSS }.of(residual / sigma);
        (cost, trust / (sigma * sigma))
    }

    pub fn settle(&self, mut map: MapState) -> Layout {
        let misfit = minimise(self, &mut map, Termination::FINE);
        // A fold lays beacons side by side that have no link, though most that are so near have one.
        let is_near = |[a, b]: [usize; 2]| (map.get(a) - map.get(b)).norm() < self.typical_range;
        let near = map.beacons().flat_map(|a| map.beacons().filter(move |b| a < *b && is_near([a, *b]))).count();
        let unlinked = near - self.links.iter().filter(|link| is_near(link.ends)).count();
        Layout { cost: misfit + unlinked as f64, misfit, map }
    }

    /// The covariance of each moving beacon. Where `is_free`, it is that in the frame in which they best match their true places.
    pub fn covariances(&self, map: &MapState, is_free: bool) -> Option<Vec<Matrix3<f64>>> {
        let (mut equations, size) = (self.linearise(map).1, self.axes * self.moving.len());
        let centre = Shape::of(self.moving.iter().map(|beacon| map.get(*beacon)), true).centre;
        for (turns, axis) in
            [false, true].into_iter().flat_map(|turns| (0..3).map(move |axis| (turns, Vector3::ith(axis, 1.0))))
        {
            let moved = |beacon: usize| if turns { axis.cross(&(map.get(beacon) - centre)) } else { axis };
            let motion = DVector::from_fn(size, |row, _| moved(self.moving[row / self.axes])[row % self.axes]);
            motion
                .try_normalize(1e-9)
                .into_iter()
                .filter(|_| is_free)
                .for_each(|motion| equations.hold(&(motion * 100.0 / self.noise)));
        }
        let covariance = equations.factorise()?.border_covariance();
        let of_beacon = |index: usize| {
            covariance.of(&Vec::from_iter(self.axes * index..self.axes * (index + 1))).fixed_resize::<3, 3>(0.0)
        };
        Some((0..self.moving.len()).map(of_beacon).collect())
    }
}

impl Objective for Network<'_> {
    type Point = MapState;

    fn linearise(&self, map: &MapState) -> (f64, NormalEquations) {
        let ordering = self.ordering();
        // There is no path, so one idle unknown takes its place. The beacons are only kept from running off.
        let mut equations = NormalEquations::new(1, 1, ordering.keys.len());
        equations.add_taps((0, 1, &[1.0]), 0.0, 1.0);
        (0..ordering.keys.len())
            .for_each(|column| _ = equations.add_diagonal(column, self.typical_range.powi(-2), 0.0));
        for (link, row) in self.links.iter().map(|link| (link, link.row(map, self.noise))) {
            let terms = row.by_key.all().iter().filter_map(|(key, slope)| Some((ordering.column(*key)?, *slope)));
            let weight = self.misfit(link, row.residual).1;
            equations.add(0, &[0.0], &Vec::from_iter(terms), row.residual, weight);
        }
        (self.cost(map), equations)
    }

    fn moved(&self, map: &MapState, step: &Step) -> MapState {
        let mut map = map.clone();
        self.ordering().keys.iter().zip(&step.border).for_each(|(key, change)| map[*key] += change);
        map
    }
}
