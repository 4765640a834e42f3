//! Turns the solver's values into the public ones.

use nalgebra::{Matrix3, Vector3};

use super::fit::Path;
use super::log::{Source, Stint};
use super::site::{Belief, Site, slot};
use super::{Beacon, Map, Motion, OdometryErrors, Residuals, Trajectory, Tuning};

/// The variance in m² given to a height that is not estimated, so that covariances can be inverted.
pub(super) const LEVEL_VARIANCE: f64 = 1e-6;

/// The covariance of `Σ weights[k] · point[k]`, from that of two (point, axis) pairs.
#[inline]
pub(super) fn blend_covariance(
    weights: &[f64],
    axes: usize,
    entry: impl Fn((usize, usize), (usize, usize)) -> f64,
) -> Matrix3<f64> {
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
pub(super) fn lifted(site: &Site, point: &Vector3<f64>) -> Vector3<f64> {
    if site.spatial { *point } else { point.xy().push(site.tag_height) }
}

/// The part of a path from the time `from` to the end of a stint, given the covariance at each knot.
pub(super) fn trajectory(
    path: &Path,
    site: &Site,
    stint: &Stint,
    from: f64,
    knot: impl Fn(usize) -> Matrix3<f64>,
) -> Trajectory {
    let from = from.max(stint.time(stint.earliest)).max(path.origin);
    let last = path.segment(stint.time(stint.latest)).0;
    let first = path.segment(from).0.min(last);
    Trajectory {
        start: stint.stamp(path.knot(first)).min(stint.stamp(from)).min(stint.latest),
        end: stint.latest,
        spacing: path.spacing,
        points: path.points[first..last + 4].iter().map(|point| lifted(site, point)).collect(),
        covariances: (first..last + 2).map(knot).collect(),
    }
}

/// A beacon's position and covariance in the map frame.
pub(super) fn place(belief: &Belief, beacon: usize) -> (Vector3<f64>, Matrix3<f64>) {
    let (mut position, first) = (belief.site.get(beacon), slot::place(beacon));
    let mut covariance = Matrix3::from_fn(|a, b| belief.covariance_of(first + a, first + b));
    if !belief.site.spatial {
        let (square, sigma) = (position.z.max(0.0), covariance.m33.max(0.0).sqrt());
        position.z = belief.site.tag_height + square.sqrt();
        covariance.fill_row(2, 0.0);
        covariance.fill_column(2, 0.0);
        covariance.m33 = ((square + sigma).sqrt() - square.sqrt()).powi(2).max(LEVEL_VARIANCE);
    }
    (position, covariance)
}

pub(super) fn map(belief: &Belief, sources: &[Source], tallies: &[Residuals]) -> Map {
    let Belief { site, model, .. } = belief;
    let beacon = |index: usize| {
        let source = &sources[index];
        let (position, covariance) =
            source.anchor.map_or_else(|| place(belief, index), |anchor| (anchor, Matrix3::zeros()));
        Beacon {
            name: source.name.clone(),
            position,
            covariance,
            offset: site.offset(index) / site.values[slot::GAIN],
            surveyed: source.anchor.is_some(),
            ambiguous: false,
            residuals: Residuals { repeated: source.repeats, ..tallies.get(index).copied().unwrap_or_default() },
        }
    };
    let unplaced = sources.iter().enumerate().filter(|(index, source)| !site.has(*index) && source.heard());
    Map {
        beacons: site.beacons().map(beacon).collect(),
        unplaced: unplaced.map(|(_, source)| source.name.clone()).collect(),
        range_scale: 1.0 / site.values[slot::GAIN],
        tuning: Tuning {
            motion: if site.spatial { Motion::Spatial } else { Motion::Planar },
            kernel: model.kernel,
            kernel_width: model.width,
            regularisation: model.range_variance() / model.amplitude.powi(2),
            range_noise: model.range_variance().sqrt(),
        },
        odometry: belief.slots.contains(&slot::LEVER_ARM).then(|| OdometryErrors {
            scale: site.values[slot::ODOMETRY_SCALE],
            lever_arm: site.lever_arm(),
            drift_per_second: site.values[slot::DRIFT],
            drift_per_metre: site.values[slot::DRIFT + 1],
            drift_per_turn: site.values[slot::DRIFT + 2],
        }),
    }
}
