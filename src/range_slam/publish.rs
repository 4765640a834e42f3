//! Turns the solver's values into the public ones.

use nalgebra::{Matrix3, Vector3};

use super::config::Motion;
use super::earth::Earth;
use super::estimate::{Beacon, Map, Orientation, Residuals, TagPlace, Tuning};
use super::measurements::{ClockSpan, MAX_TAGS};
use super::model::{Data, Facing, Fit, KNOWN_ANGLE, Key, LEVEL_VARIANCE, MapMarginal, is_contradicted};
use super::trajectory::{ORIENTATIONS_PER_KNOT, Trajectory};
use crate::mounting::UNKNOWN_ANGLE;

/// A control point, and one of its axes.
type Axis = (usize, usize);

/// The covariance of `Σ weights[k] · point[k]`, from that of two axes.
#[inline]
pub(crate) fn blend_covariance(weights: &[f64], entry: impl Fn(Axis, Axis) -> f64) -> Matrix3<f64> {
    let mut covariance = Matrix3::zeros();
    for (i, j) in (0..3).flat_map(|i| (i..3).map(move |j| (i, j))) {
        let row = |(a, weight): (usize, &f64)| {
            weight * weights.iter().enumerate().map(|(b, other)| other * entry((a, i), (b, j))).sum::<f64>()
        };
        covariance[(i, j)] = weights.iter().enumerate().map(row).sum();
        covariance[(j, i)] = covariance[(i, j)];
    }
    covariance
}

/// The covariance of an error that has this variance along x and along y.
pub(crate) fn level(variance: f64) -> Matrix3<f64> {
    Matrix3::from_diagonal(&Vector3::new(variance, variance, 0.0))
}

/// The orientation at a facing with this covariance. `None` if neither its yaw nor its tilt is known. Tags alone show
/// none in a map that may be mirrored.
pub(crate) fn orientation(
    data: &Data,
    fit: &Fit,
    facing: &Facing,
    mut covariance: Matrix3<f64>,
) -> Option<Orientation> {
    let is_known = |axis: usize| covariance[(axis, axis)] < KNOWN_ANGLE.powi(2) && (axis == 2 || fit.shows.tilt);
    let known = [0, 1, 2].map(is_known);
    (known[2] || (known[0] && known[1])).then_some(())?;
    for axis in (0..3).filter(|axis| !known[*axis]) {
        let variance = if axis == 2 { covariance.m33.min(UNKNOWN_ANGLE.powi(2)) } else { UNKNOWN_ANGLE.powi(2) };
        covariance.fill_row(axis, 0.0);
        covariance.fill_column(axis, 0.0);
        covariance[(axis, axis)] = variance;
    }
    let (map_from_body, lever_arm) = (facing.map_from_body, fit.map.vector(Key::tag(fit.map.first_tag)));
    let by_tags =
        fit.map.upright.then_some(Orientation { map_from_body, covariance, lever_arm, angular_velocity: None });
    data.lead(fit).map(|lead| lead.orientation(fit, facing, covariance)).or(by_tags)
}

pub(crate) fn earth(marginal: &MapMarginal) -> Option<Earth> {
    marginal.map.earth(|a, b| marginal.covariance_of(a, b))
}

/// The part of a path from the time `from` to the end of a clock span, given the covariances of position and of
/// orientation at each knot.
pub(crate) fn trajectory(
    fit: &Fit,
    (data, clock): (&Data, &ClockSpan),
    from: f64,
    knot: impl Fn(usize) -> Matrix3<f64>,
    turn: impl Fn(usize) -> Matrix3<f64>,
) -> Trajectory {
    let Fit { path, map, .. } = fit;
    let from = from.max(clock.time(clock.earliest)).max(path.origin);
    let last = path.segment(clock.time(clock.latest)).0;
    let first = path.segment(from).0.min(last);
    let ticks = (first * ORIENTATIONS_PER_KNOT..=(last + 1) * ORIENTATIONS_PER_KNOT).filter(|_| fit.is_oriented());
    let at_tick = |tick: usize| {
        let time = path.origin + path.spacing * tick as f64 / ORIENTATIONS_PER_KNOT as f64;
        let (before, nearest) =
            (tick / ORIENTATIONS_PER_KNOT, (tick + ORIENTATIONS_PER_KNOT / 2) / ORIENTATIONS_PER_KNOT);
        orientation(data, fit, &fit.facing(data, time)?, turn(nearest)).or_else(|| {
            // Where the lead's samples end within a segment, they carry on the turn of the knot that they have measured.
            data.lead(fit)?.level(fit, time)?;
            let carried = |knot: usize| {
                orientation(data, fit, &fit.facing_with(fit.attitude(data, time), path.knot(knot)), turn(knot))
            };
            (before.saturating_sub(1)..=(before + 1).min(last + 1)).rev().find_map(carried)
        })
    };
    Trajectory {
        orientations: ticks.map(at_tick).collect(),
        start: clock.stamp(path.knot(first)).min(clock.stamp(from)).min(clock.latest),
        end: clock.latest,
        spacing: path.spacing,
        points: path.points[first..last + 4].iter().map(|point| map.lifted(point)).collect(),
        covariances: (first..last + 2).map(knot).collect(),
    }
}

/// A beacon's position and covariance in the map frame.
pub(crate) fn place(marginal: &MapMarginal, beacon: usize) -> (Vector3<f64>, Matrix3<f64>) {
    let (mut position, keys) = (marginal.map.get(beacon), Key::position(beacon));
    let mut covariance = Matrix3::from_fn(|a, b| marginal.covariance_of(keys[a], keys[b]));
    if !marginal.map.spatial {
        let (square, sigma) = (position.z.max(0.0), covariance.m33.max(0.0).sqrt());
        position = marginal.map.point(beacon);
        covariance.fill_row(2, 0.0);
        covariance.fill_column(2, 0.0);
        covariance.m33 = ((square + sigma).sqrt() - square.sqrt()).powi(2).max(LEVEL_VARIANCE);
    }
    (position, covariance)
}

pub(crate) fn map(marginal: &MapMarginal, data: &Data, tallies: &[Residuals]) -> Map {
    let (MapMarginal { map, hyper, .. }, log, logs) = (marginal, &data.log, &data.log.beacons);
    let first = (marginal.aids.iter().any(|slot| data.aid(*slot).places_tag()) || map.further_tags.contains(&true))
        .then_some(map.first_tag);
    let place_of = |tag: usize| {
        let (name, found) = (log.tags.all[tag].name.clone(), map.vector(Key::tag(tag)));
        let sigma = Key::tag(tag).map(|key| marginal.covariance_of(key, key).sqrt()).into();
        match log.tags.lever_arm(tag).filter(|given| !is_contradicted((given - found).norm())) {
            Some(lever_arm) => TagPlace { name, lever_arm, sigma: Vector3::zeros() },
            None => TagPlace { name, lever_arm: found, sigma },
        }
    };
    let tags = first.into_iter().chain((0..MAX_TAGS).filter(|tag| map.further_tags[*tag])).map(place_of);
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
            residuals: Residuals { repeated: log.skipped(), ..tallies.get(index).copied().unwrap_or_default() },
        }
    };
    let unplaced = logs.iter().enumerate().filter(|(index, log)| !map.has(*index) && log.heard());
    let mut found = Map {
        beacons: map.beacons().map(beacon).collect(),
        unplaced: unplaced.map(|(_, log)| log.name.clone()).collect(),
        range_scale: 1.0 / map[Key::GAIN],
        tuning: Tuning {
            motion: if map.level_share == 1.0 { Motion::Planar } else { Motion::Spatial },
            kernel: hyper.kernel,
            kernel_width: hyper.width,
            regularisation: hyper.range_variance() / hyper.amplitude.powi(2),
            range_noise: hyper.range_variance().sqrt(),
        },
        odometry: None,
        imu: None,
        tags: tags.collect(),
        earth: earth(marginal),
    };
    marginal.aids.iter().for_each(|slot| data.aid(*slot).summarise(marginal, &mut found));
    found
}

/// The map that the beacons give of themselves.
pub(crate) fn surveyed(data: &Data) -> Option<Map> {
    let survey = data.survey().filter(|survey| survey.map.beacons().next().is_some())?;
    let mut found = map(&survey.marginal(&data.log), data, &survey.tallies);
    for (beacon, index) in found.beacons.iter_mut().zip(survey.map.beacons()).filter(|(beacon, _)| !beacon.surveyed) {
        (beacon.covariance, beacon.ambiguous) = (survey.covariances[index], !survey.holds(index));
    }
    let unplaced =
        data.log.beacons.iter().enumerate().filter(|(index, log)| !survey.map.has(*index) && log.anchor.is_none());
    Some(Map { unplaced: unplaced.map(|(_, log)| log.name.clone()).collect(), ..found })
}
