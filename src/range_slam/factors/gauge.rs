//! Damping that resists a step but pulls nowhere. It fixes the gauge, and beacons that the ranges leave free.

use nalgebra::{DMatrix, DVector, Vector3};

use crate::range_slam::model::{Fit, Gauge, Ordering, Problem};

/// How much more firmly the frame is held than one range would hold it.
const FRAME_WEIGHT: f64 = 1e4;

/// The information that forbids the shifts and turns of all beacons together that nothing else fixes. Covariances are
/// thus those of the frame in which the beacons best match their true places. Those in `loose` have no say in it.
pub(crate) fn damping(
    problem: &Problem,
    fit: &Fit,
    ordering: &Ordering,
    gauge: Gauge,
    loose: &[usize],
) -> DMatrix<f64> {
    let (map, fixed, count) = (&fit.map, problem.fixed(&fit.map), ordering.keys.len());
    let columns =
        |beacon| map.free_axes(beacon).enumerate().filter_map(|(axis, key)| Some((axis, ordering.column(key)?)));
    let mut damping = DMatrix::zeros(count, count);
    map.beacons().flat_map(columns).for_each(|(_, column)| damping[(column, column)] = problem.typical_range.powi(-2));

    let firm = map.beacons().filter(|beacon| !loose.contains(beacon)).count() >= map.axes();
    let datum = map.beacons().filter(|beacon| !(firm && loose.contains(beacon)));
    let centre = datum.clone().map(|beacon| map.place(beacon)).sum::<Vector3<f64>>() / datum.clone().count() as f64;
    let tilts = gauge == Gauge::Space;
    let turn_axes = match fixed[..] {
        [] | [_] => (0..3).filter(|axis| tilts || *axis == 2).map(|axis| Vector3::ith(axis, 1.0)).collect(),
        [a, b] if tilts => vec![b - a],
        _ => Vec::new(),
    };
    let pivot = fixed.first().unwrap_or(&centre);
    let shifts = (0..map.axes()).filter(|_| fixed.is_empty()).map(|axis| (Vector3::ith(axis, 1.0), Vector3::zeros()));
    for (shift, axis) in shifts.chain(turn_axes.into_iter().map(|axis| (Vector3::zeros(), axis))) {
        let mut motion = DVector::zeros(count);
        for beacon in datum.clone() {
            let moved = shift + axis.cross(&(map.place(beacon) - pivot));
            columns(beacon).for_each(|(axis, column)| motion[column] = moved[axis]);
        }
        if let Some(motion) = motion.try_normalize(1e-12) {
            damping.ger(FRAME_WEIGHT / fit.hyper.range_variance(), &motion, &motion, 1.0);
        }
    }
    damping
}
