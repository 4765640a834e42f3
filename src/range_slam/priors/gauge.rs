//! Damping that resists a step but pulls nowhere. It fixes the gauge, and whatever no measurement shows.

use nalgebra::{DVector, Vector3};

use crate::math::least_squares::NormalEquations;
use crate::math::robust::quantile;
use crate::mounting::UNKNOWN_ANGLE;
use crate::range_slam::model::{Fit, Gauge, LEVEL_VARIANCE, Ordering, Problem};

/// How much more firmly the frame is held than one range would hold it.
const FRAME_WEIGHT: f64 = 1e4;
/// The standard deviation of the change of a curve or a turn over a segment that no aid has measured.
pub(crate) const UNMEASURED_STEP: f64 = 0.5;
/// The standard deviation of a curve's first value before any measurement.
pub(crate) const CURVE_START: f64 = 100.0;

#[derive(Default)]
pub(crate) struct Damping {
    /// The columns of the beacons' places, and the little information that each of them gets.
    columns: Vec<usize>,
    information: f64,
    /// The shifts and turns of all beacons together that nothing else fixes, each times the root of its information.
    motions: Vec<DVector<f64>>,
}

/// Whether the frame is held where the path begins. The path is then known far better than the beacons are.
fn is_framed_by_start(problem: &Problem, fit: &Fit) -> bool {
    problem.rests_on_odometry(fit) && fit.shows.frame == 0 && fit.map.beacons().all(|beacon| !problem.fixes(beacon))
}

impl Damping {
    /// Covariances are those of the frame in which the beacons best match their true places. Those in `loose`, which is
    /// in order, have no say in it.
    pub fn new(problem: &Problem, fit: &Fit, ordering: &Ordering, loose: &[usize]) -> Self {
        let (map, fixed, count) = (&fit.map, problem.fixed(&fit.map), ordering.keys.len());
        let columns =
            |beacon| map.free_axes(beacon).enumerate().filter_map(|(axis, key)| Some((axis, ordering.column(key)?)));
        let is_firm = |beacon: &usize| loose.binary_search(beacon).is_err();
        let enough = map.beacons().filter(is_firm).count() >= map.axes();
        let (datum, mut motions) = (map.beacons().filter(|beacon| !enough || is_firm(beacon)), Vec::new());
        let centre = datum.clone().map(|beacon| map.place(beacon)).sum::<Vector3<f64>>() / datum.clone().count() as f64;
        let tilts = fit.gauge() == Gauge::Space;
        let turn_axes = match fixed[..] {
            [] | [_] => (0..3)
                .filter(|axis| if *axis == 2 { fit.shows.frame == 0 } else { tilts })
                .map(|axis| Vector3::ith(axis, 1.0))
                .collect(),
            [a, b] if tilts => vec![b - a],
            _ => Vec::new(),
        };
        let pivot = fixed.first().unwrap_or(&centre);
        let shifts = (fit.shows.frame..map.axes())
            .filter(|_| fixed.is_empty())
            .map(|axis| (Vector3::ith(axis, 1.0), Vector3::zeros()));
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
        motions.retain(|_| !is_framed_by_start(problem, fit));
        let columns = map.beacons().flat_map(columns).map(|(_, column)| column).collect();
        Self { columns, information: problem.typical_range.powi(-2), motions }
    }

    pub fn add(&self, equations: &mut NormalEquations) {
        self.columns.iter().for_each(|column| _ = equations.add_diagonal(*column, self.information, 0.0));
        self.motions.iter().for_each(|motion| equations.hold(motion));
    }

    /// Holds the path where nothing else does: the first height in a flat map, and each curve and turn.
    pub fn add_path(problem: &Problem, fit: &Fit, equations: &mut NormalEquations) {
        let channels = fit.channels();
        if !fit.map.spatial {
            // A beacon `h` above the tag lengthens a range `r` by `h² / 2r`. Where that is lost in the noise, or the beacons'
            // heights are unknown, the map has its level where the tag begins.
            let (hidden, squares) =
                (problem.typical_range * fit.hyper.noise, fit.map.beacons().map(|beacon| fit.map.get(beacon).z));
            let is_hidden = quantile(squares.collect(), 0.5) < hidden / 4.0;
            let variance = match (problem.knows_heights(), problem.prior) {
                _ if problem.rise.is_some() => LEVEL_VARIANCE,
                (true, _) | (_, Some(_)) if !is_hidden => hidden,
                (true, _) => fit.hyper.noise.powi(2),
                _ => LEVEL_VARIANCE,
            };
            equations.add_taps((2, 1, &[1.0]), 0.0, 1.0 / variance);
        }
        if let Some(lead) = problem.data.lead(fit).filter(|_| is_framed_by_start(problem, fit)) {
            let measured = (0..fit.path.segments()).find(|knot| lead.level(fit, fit.path.knot(*knot)).is_some());
            let first = (measured.unwrap_or(0) + 2) * channels;
            for channel in [0, 1, 2, channels - 1] {
                equations.add_taps((first + channel, 1, &[1.0]), 0.0, 1.0 / LEVEL_VARIANCE);
            }
        }
        let starts = std::iter::repeat_n(CURVE_START, fit.path.curves.len()).chain([UNKNOWN_ANGLE; 3]);
        for (channel, start) in (3..channels).zip(starts) {
            equations.add_taps((channel, 1, &[1.0]), 0.0, start.powi(-2));
            for point in 0..fit.path.points.len() - 1 {
                equations.add_taps((point * channels + channel, channels, &[-1.0, 1.0]), 0.0, UNMEASURED_STEP.powi(-2));
            }
        }
    }
}
