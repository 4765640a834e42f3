//! Each beacon on its own, against a path that is taken as known.

use nalgebra::Vector3;

use super::Given;
use crate::range_slam::fit::Fit;
use crate::range_slam::frame::Shape;
use crate::range_slam::start::{SAME, Spheres};

/// The most readings of one beacon that are looked at.
const MOST_READINGS: usize = 120;
/// A difference in χ² that decides between two places: odds of 3000 to 1.
pub(super) const DECISIVE: f64 = 16.0;
/// Points that lie within this many range errors of a line or plane do not tell its sides apart.
/// A fitted path bends to suit whichever side a beacon was put on, so the cost cannot be asked.
pub(super) const FLAT: f64 = 2.0;

/// For each beacon, where the tag was at some of its readings, and the distance.
fn spheres(given: &Given, fit: &Fit) -> Vec<Vec<(Vector3<f64>, f64)>> {
    let of_beacon = |(beacon, series): (usize, &Vec<(f64, f64)>)| {
        let end = fit.path.knot(fit.path.segments());
        let series = &series[..series.partition_point(|(time, _)| *time <= end)];
        let some = series.iter().step_by(series.len().div_ceil(MOST_READINGS).max(1));
        some.map(|(time, range)| (fit.path.at(*time), fit.site.distance(beacon, *range))).collect()
    };
    given.snapshots.series.iter().enumerate().map(of_beacon).collect()
}

fn around<'a>(fit: &Fit, spheres: &'a [(Vector3<f64>, f64)], noise: f64) -> Spheres<'a> {
    Spheres { spheres, spatial: fit.site.spatial, raised: !fit.site.spatial, noise }
}

/// Places every beacon that is heard, anchors too.
pub(super) fn place_all(given: &Given, fit: &mut Fit) {
    for (beacon, spheres) in
        spheres(given, fit).iter().enumerate().filter(|(beacon, spheres)| given.heard(*beacon) && !spheres.is_empty())
    {
        fit.site.set(beacon, &around(fit, spheres, fit.model.noise).locate()[0].point);
    }
}

/// Places the beacons that the start missed, and moves those that fit far better elsewhere.
/// Returns whether there were any.
pub(super) fn place_from_path(given: &Given, fit: &mut Fit) -> bool {
    let mut changed = false;
    let free =
        |(beacon, spheres): &(usize, &Vec<_>)| !spheres.is_empty() && given.heard(*beacon) && !given.fixes(*beacon);
    for (beacon, spheres) in spheres(given, fit).iter().enumerate().filter(free) {
        let spheres = around(fit, spheres, fit.model.noise);
        let (best, present) = (spheres.locate()[0], fit.site.get(beacon));
        let elsewhere = fit.site.flattened(best.point - present).norm() > SAME * given.reach;
        if !fit.site.has(beacon) || (elsewhere && best.cost + DECISIVE < spheres.equations(&present).0) {
            fit.site.set(beacon, &best.point);
            changed = true;
        }
    }
    changed
}

/// For each beacon, the way to its mirror twin, if that fits about as well.
pub(super) fn twins(given: &Given, fit: &Fit) -> Vec<Option<Vector3<f64>>> {
    let noise = reading_noise(given, fit);
    let twin = |(beacon, spheres): (usize, &Vec<(Vector3<f64>, f64)>)| {
        if !fit.site.has(beacon) || given.fixes(beacon) || spheres.is_empty() {
            return None;
        }
        let (present, heard_from) =
            (fit.site.place(beacon), Shape::of(spheres.iter().map(|sphere| sphere.0), fit.site.spatial));
        let way = |place: Vector3<f64>| {
            Some(fit.site.flattened(place) - present).filter(|way| way.norm() > SAME * given.reach)
        };
        if heard_from.thickness() < FLAT * noise {
            return way(heard_from.mirror().apply(&present));
        }
        let places = around(fit, spheres, noise).locate();
        places
            .iter()
            .filter(|place| place.cost < places[0].cost + DECISIVE + INDISTINCT * spheres.len() as f64)
            .find_map(|place| way(place.point))
    };
    spheres(given, fit).iter().enumerate().map(twin).collect()
}

/// Errors that no model covers, such as antenna patterns, can change a beacon's χ² by this much for each reading.
const INDISTINCT: f64 = 0.25;

/// The scatter of a typical reading, in metres.
pub(super) fn reading_noise(given: &Given, fit: &Fit) -> f64 {
    fit.model.noise
        * (given.readings.len() as f64 / given.readings.iter().map(|reading| reading.count).sum::<f64>()).sqrt()
}
