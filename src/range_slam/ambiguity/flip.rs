//! Flip ambiguity: a beacon that fits as well on the other side of the path.

use nalgebra::Vector3;

use crate::range_slam::initialisation::{around, spheres_of_beacons};
use crate::range_slam::model::{Fit, Problem, SAME};

/// For each beacon, the way to its mirror image, if that fits about as well.
pub(crate) fn flips(problem: &Problem, fit: &Fit) -> Vec<Option<Vector3<f64>>> {
    let noise = problem.reading_noise(fit);
    let flip = |(beacon, spheres): (usize, &Vec<(Vector3<f64>, f64)>)| {
        if !fit.map.has(beacon) || problem.fixes(beacon) || problem.is_surveyed(beacon) || spheres.is_empty() {
            return None;
        }
        let around = around(fit, spheres, noise);
        around.flip(&fit.map.place(beacon), || around.locate(), SAME * problem.typical_range)
    };
    spheres_of_beacons(problem, fit).iter().enumerate().map(flip).collect()
}
