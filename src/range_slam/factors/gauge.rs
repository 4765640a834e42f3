//! Damping that resists a step but pulls nowhere. It fixes the gauge, and beacons that the ranges leave free.

use nalgebra::{DVector, Vector3};

use crate::math::least_squares::NormalEquations;
use crate::range_slam::model::{Fit, Gauge, Ordering, Problem};

/// How much more firmly the frame is held than one range would hold it.
const FRAME_WEIGHT: f64 = 1e4;

#[derive(Default)]
pub(crate) struct Damping {
    /// The columns of the beacons' places, and the little information that each of them gets.
    columns: Vec<usize>,
    information: f64,
    /// The shifts and turns of all beacons together that nothing else fixes, each times the root of its information.
    motions: Vec<DVector<f64>>,
}

impl Damping {
    /// Covariances are those of the frame in which the beacons best match their true places. Those in `loose`, which is
    /// in order, have no say in it.
    pub fn new(problem: &Problem, fit: &Fit, ordering: &Ordering, gauge: Gauge, loose: &[usize]) -> Self {
        let (map, fixed, count) = (&fit.map, problem.fixed(&fit.map), ordering.keys.len());
        let columns =
            |beacon| map.free_axes(beacon).enumerate().filter_map(|(axis, key)| Some((axis, ordering.column(key)?)));
        let is_firm = |beacon: &usize| loose.binary_search(beacon).is_err();
        let enough = map.beacons().filter(is_firm).count() >= map.axes();
        let (datum, mut motions) = (map.beacons().filter(|beacon| !enough || is_firm(beacon)), Vec::new());
        let centre = datum.clone().map(|beacon| map.place(beacon)).sum::<Vector3<f64>>() / datum.clone().count() as f64;
        let tilts = gauge == Gauge::Space;
        let turn_axes = match fixed[..] {
            [] | [_] => (0..3).filter(|axis| tilts || *axis == 2).map(|axis| Vector3::ith(axis, 1.0)).collect(),
            [a, b] if tilts => vec![b - a],
            _ => Vec::new(),
        };
        let pivot = fixed.first().unwrap_or(&centre);
        let shifts =
            (0..map.axes()).filter(|_| fixed.is_empty()).map(|axis| (Vector3::ith(axis, 1.0), Vector3::zeros()));
        for (shift, axis) in shifts.chain(turn_axes.into_iter().map(|axis| (Vector3::zeros(), axis))) {
            let mut motion = DVector::zeros(count);
            for beacon in datum.clone() {
                let moved = shift + axis.cross(&(map.place(beacon) - pivot));
                columns(beacon).for_each(|(axis, column)| motion[column] = moved[axis]);
            }
            motions.extend(
                motion.try_normalize(1e-12).map(|motion| motion * (FRAME_WEIGHT / fit.hyper.range_variance()).sqrt()),
            );
        }
        let columns = map.beacons().flat_map(columns).map(|(_, column)| column).collect();
        Self { columns, information: problem.typical_range.powi(-2), motions }
    }

    pub fn add(&self, equations: &mut NormalEquations) {
        self.columns.iter().for_each(|column| _ = equations.add_diagonal(*column, self.information, 0.0));
        self.motions.iter().for_each(|motion| equations.hold(motion));
    }
}
