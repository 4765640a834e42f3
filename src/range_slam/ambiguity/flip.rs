//! Flip ambiguity: a beacon that fits as well on the other side of the path.

use nalgebra::Vector3;

use crate::range_slam::initialisation::{DECISIVE, around, spheres_of_beacons};
use crate::range_slam::model::{Fit, Problem, SAME, Shape};

/// Points that lie within this many range errors of a line or plane do not tell its sides apart.
/// A fitted path bends to suit whichever side a beacon was put on, so the cost cannot be asked.
pub(crate) const FLAT: f64 = 2.0;
/// Errors that no model covers, such as antenna patterns, can change a beacon's χ² by this much for each reading.
const INDISTINCT: f64 = 0.25;

/// For each beacon, the way to its mirror image, if that fits about as well.
pub(crate) fn flips(problem: &Problem, fit: &Fit) -> Vec<Option<Vector3<f64>>> {
    let noise = problem.reading_noise(fit);
    let flip = |(beacon, spheres): (usize, &Vec<(Vector3<f64>, f64)>)| {
        if !fit.map.has(beacon) || problem.fixes(beacon) || spheres.is_empty() {
            return None;
        }
        let (present, heard_from) =
            (fit.map.place(beacon), Shape::of(spheres.iter().map(|sphere| sphere.0), fit.map.spatial));
        let way = |place: Vector3<f64>| {
            Some(fit.map.flattened(place) - present).filter(|way| way.norm() > SAME * problem.typical_range)
        };
        if heard_from.thickness() < FLAT * noise {
            return way(heard_from.mirror().apply(&present));
        }
        let places = around(fit, spheres, noise).locate();
        let limit = places[0].cost + DECISIVE + INDISTINCT * spheres.len() as f64;
        places.iter().filter(|place| place.cost < limit).find_map(|place| way(place.point))
    };
    spheres_of_beacons(problem, fit).iter().enumerate().map(flip).collect()
}
