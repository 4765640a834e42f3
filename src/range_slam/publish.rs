//! Turns the solver's values into the public ones.

use nalgebra::{Matrix3, Vector3};

use super::config::Motion;
use super::estimate::{Beacon, Map, OdometryErrors, Residuals, Tuning};
use super::measurements::{BeaconLog, ClockSpan};
use super::model::{Fit, Key, MapMarginal, MapState};
use super::trajectory::Trajectory;

/// The variance in m² given to a height that is not estimated, so that covariances can be inverted.
pub(crate) const LEVEL_VARIANCE: f64 = 1e-6;

/// A control point, and one of its axes.
type Axis = (usize, usize);

/// The covariance of `Σ weights[k] · point[k]`, from that of two axes.
#[inline]
pub(crate) fn blend_covariance(weights: &[f64], axes: usize, entry: impl Fn(Axis, Axis) -> f64) -> Matrix3<f64> {
    let mut covariance = Matrix3::from_diagonal_element(LEVEL_VARIANCE);
    for (i, j) in (0..axes).flat_map(|i| (i..axes).map(move |j| (i, j))) {
        let row = |(a, weight): (usize, &f64)| {
            weight * weights.iter().enumerate().map(|(b, other)| other * entry((a, i), (b, j))).sum::<f64>()
        };
        covariance[(i, j)] = weights.iter().enumerate().map(row).sum();
        covariance[(j, i)] = covariance[(i, j)];
    }
    covariance
}

/// A point of the path in the map frame.
pub(crate) fn lifted(map: &MapState, point: &Vector3<f64>) -> Vector3<f64> {
    if map.spatial { *point } else { point.xy().push(map.tag_height) }
}

/// The part of a path from the time `from` to the end of a clock span, given the covariance at each knot.
pub(crate) fn trajectory(
    Fit { path, map, .. }: &Fit,
    clock: &ClockSpan,
    from: f64,
    knot: impl Fn(usize) -> Matrix3<f64>,
) -> Trajectory {
    let from = from.max(clock.time(clock.earliest)).max(path.origin);
    let last = path.segment(clock.time(clock.latest)).0;
    let first = path.segment(from).0.min(last);
    Trajectory {
        start: clock.stamp(path.knot(first)).min(clock.stamp(from)).min(clock.latest),
        end: clock.latest,
        spacing: path.spacing,
        points: path.points[first..last + 4].iter().map(|point| lifted(map, point)).collect(),
        covariances: (first..last + 2).map(knot).collect(),
    }
}

/// A beacon's position and covariance in the map frame.
pub(crate) fn place(marginal: &MapMarginal, beacon: usize) -> (Vector3<f64>, Matrix3<f64>) {
    let (mut position, keys) = (marginal.map.get(beacon), Key::position(beacon));
    let mut covariance = Matrix3::from_fn(|a, b| marginal.covariance_of(keys[a], keys[b]));
    if !marginal.map.spatial {
        let (square, sigma) = (position.z.max(0.0), covariance.m33.max(0.0).sqrt());
        position.z = marginal.map.tag_height + square.sqrt();
        covariance.fill_row(2, 0.0);
        covariance.fill_column(2, 0.0);
        covariance.m33 = ((square + sigma).sqrt() - square.sqrt()).powi(2).max(LEVEL_VARIANCE);
    }
    (position, covariance)
}

pub(crate) fn map(marginal: &MapMarginal, logs: &[BeaconLog], tallies: &[Residuals]) -> Map {
    let MapMarginal { map, hyper, .. } = marginal;
    let beacon = |index: usize| {
        let (log, survey) = (&logs[index], map.survey(&logs[index], index));
        let (position, covariance) = survey.map_or_else(|| place(marginal, index), |anchor| (anchor, Matrix3::zeros()));
        Beacon {
            name: log.name.clone(),
            position,
            covariance,
            offset: map.offset(index) / map[Key::GAIN],
            surveyed: survey.is_some(),
            ambiguous: false,
            residuals: Residuals { repeated: log.repeats.skipped, ..tallies.get(index).copied().unwrap_or_default() },
        }
    };
    let unplaced = logs.iter().enumerate().filter(|(index, log)| !map.has(*index) && log.heard());
    Map {
        beacons: map.beacons().map(beacon).collect(),
        unplaced: unplaced.map(|(_, log)| log.name.clone()).collect(),
        range_scale: 1.0 / map[Key::GAIN],
        tuning: Tuning {
            motion: if map.spatial { Motion::Spatial } else { Motion::Planar },
            kernel: hyper.kernel,
            kernel_width: hyper.width,
            regularisation: hyper.range_variance() / hyper.amplitude.powi(2),
            range_noise: hyper.range_variance().sqrt(),
        },
        odometry: marginal.keys.contains(&Key::LEVER_ARM[0]).then(|| OdometryErrors {
            scale: map[Key::ODOMETRY_SCALE],
            lever_arm: map.lever_arm(),
            drift_per_second: map[Key::YAW_DRIFT[0]],
            drift_per_metre: map[Key::YAW_DRIFT[1]],
            drift_per_turn: map[Key::YAW_DRIFT[2]],
            delay: 0.0,
        }),
        imu: None,
        tags: Vec::new(),
        earth: None,
    }
}
