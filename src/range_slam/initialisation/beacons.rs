//! Each beacon on its own, against a path that is taken as known.

use nalgebra::Vector3;

use crate::range_slam::model::{DECISIVE, Fit, Problem, SAME};
use crate::range_slam::sensors::multilateration::Multilateration;

/// The most readings of one beacon that are looked at.
pub(crate) const MOST_READINGS: usize = 120;

/// Where the tag was at some of a beacon's times and ranges, and the distance.
pub(crate) fn spheres(fit: &Fit, beacon: usize, series: &[(f64, f64)]) -> Vec<(Vector3<f64>, f64)> {
    let tag = |time: f64| fit.map.flattened(fit.path.at(time - fit.range_delay()));
    let some = series.iter().step_by(series.len().div_ceil(MOST_READINGS).max(1));
    let some = some.filter(|(time, _)| !fit.shadows.cover_link(beacon, fit.map.first_tag, *time));
    some.map(|(time, range)| (tag(*time), fit.map.distance(beacon, *range))).collect()
}

/// The same for each beacon, as far as the path reaches.
pub(crate) fn spheres_of_beacons(problem: &Problem, fit: &Fit) -> Vec<Vec<(Vector3<f64>, f64)>> {
    let of_beacon = |(beacon, series): (usize, &Vec<(f64, f64)>)| {
        let end = fit.path.knot(fit.path.segments());
        let series = &series[..series.partition_point(|(time, _)| *time <= end)];
        spheres(fit, beacon, series)
    };
    problem.snapshots.series.iter().enumerate().map(of_beacon).collect()
}

pub(crate) fn around<'a>(fit: &Fit, spheres: &'a [(Vector3<f64>, f64)], noise: f64) -> Multilateration<'a> {
    Multilateration { spheres, spatial: fit.map.spatial, raised: !fit.map.spatial, noise }
}

/// Places every beacon that is heard, anchors too.
pub(crate) fn place_all(problem: &Problem, fit: &mut Fit) {
    let heard = |(beacon, spheres): &(usize, &Vec<_>)| problem.heard(*beacon) && !spheres.is_empty();
    for (beacon, spheres) in spheres_of_beacons(problem, fit).iter().enumerate().filter(heard) {
        fit.map.set(beacon, &around(fit, spheres, fit.hyper.noise).locate()[0].point);
    }
}

/// Places the beacons that the start missed, and moves those that fit far better elsewhere.
/// Returns whether there were any.
pub(crate) fn place_from_path(problem: &Problem, fit: &mut Fit) -> bool {
    let (mut changed, has) = (false, fit.map.placed.clone());
    let free = |(beacon, spheres): &(usize, &Vec<_>)| {
        let is_known = problem.fixes(*beacon) || (problem.is_surveyed(*beacon) && has[*beacon]);
        !spheres.is_empty() && problem.heard(*beacon) && !is_known
    };
    for (beacon, spheres) in spheres_of_beacons(problem, fit).iter().enumerate().filter(free) {
        let spheres = around(fit, spheres, fit.hyper.noise);
        let (best, present) = (spheres.locate()[0], fit.map.get(beacon));
        let elsewhere = fit.map.flattened(best.point - present).norm() > SAME * problem.typical_range;
        if !fit.map.has(beacon) || (elsewhere && best.cost + DECISIVE < spheres.equations(&present).0) {
            fit.map.set(beacon, &best.point);
            changed = true;
        }
    }
    changed
}
