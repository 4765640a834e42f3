//! Turns the solver's values into the public ones.

use nalgebra::{Matrix3, Matrix4, UnitQuaternion, Vector3, Vector4};

use super::config::Motion;
use super::earth::Earth;
use super::estimate::{Beacon, ImuErrors, Map, OdometryErrors, Orientation, Residuals, TagPlace, Tuning};
use super::measurements::{ClockSpan, Log, MAX_TAGS};
use super::model::{Curve, Fit, Key, MapMarginal, MapState};
use super::trajectory::{ORIENTATIONS_PER_KNOT, Trajectory};

/// The variance in m² given to a height that is not estimated, so that covariances can be inverted.
pub(crate) const LEVEL_VARIANCE: f64 = 1e-6;

/// Seconds by which a gyro's filter, and the meaning of its stamps, set it apart from the accelerometer.
const GYRO_TIMING: f64 = 0.003;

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

/// The covariance of an error that has this variance along x and along y.
pub(crate) fn level(variance: f64) -> Matrix3<f64> {
    Matrix3::from_diagonal(&Vector3::new(variance, variance, 0.0))
}

/// A point of the path in the map frame.
pub(crate) fn lifted(map: &MapState, point: &Vector3<f64>) -> Vector3<f64> {
    if map.spatial { *point } else { point.xy().push(map.tag_height) }
}

/// `rate` is the gyro's, less its bias.
pub(crate) fn orientation(
    fit: &Fit,
    map_from_body: UnitQuaternion<f64>,
    covariance: Matrix3<f64>,
    rate: Option<Vector3<f64>>,
) -> Orientation {
    let by_odometry = !fit.is_inertial() && fit.path.curves.contains_key(&Curve::OdometryYaw);
    let lever_arm = if by_odometry { fit.map.lever_arm() } else { fit.map.vector(Key::tag(fit.map.first_tag)) };
    let lag = map_from_body * rate.unwrap_or_default() * GYRO_TIMING;
    Orientation { map_from_body, covariance: covariance + lag * lag.transpose(), lever_arm, angular_velocity: rate }
}

/// `None` where nothing shows it. Tags alone do not in a map that may be mirrored.
pub(crate) fn orientation_at(fit: &Fit, log: &Log, time: f64, covariance: Matrix3<f64>) -> Option<Orientation> {
    let facing = fit.facing(log, time).filter(|facing| facing.curve != Some(Curve::BodyYaw) || fit.map.upright)?;
    let rate = facing.map_from_body.inverse_transform_vector(&facing.rate) - fit.map.vector(Key::GYRO_BIAS);
    Some(orientation(fit, facing.map_from_body, covariance, fit.is_inertial().then_some(rate)))
}

/// From the covariance of any two keys.
pub(crate) fn tie(map: &MapState, covariance_of: impl Fn(Key, Key) -> f64) -> Option<Earth> {
    let (tie, [east, north, up]) = (map.tie?, Key::EARTH_SHIFT);
    let (keys, mut shift) = ([east, north, up, Key::EARTH_YAW], map.vector(Key::EARTH_SHIFT));
    let mut covariance = Matrix4::from_fn(|a, b| covariance_of(keys[a], keys[b]));
    if !map.spatial {
        (shift.z, covariance.m33) = (-map.tag_height, tie.altitude_variance);
    }
    covariance += Matrix4::from_diagonal(&Vector4::new(1.0, 1.0, 4.0, 0.0)) * tie.bias.powi(2);
    Some(Earth { datum: tie.datum, yaw: map[Key::EARTH_YAW], shift, covariance })
}

pub(crate) fn earth(marginal: &MapMarginal) -> Option<Earth> {
    tie(&marginal.map, |a, b| marginal.covariance_of(a, b))
}

/// The part of a path from the time `from` to the end of a clock span, given the covariances of position and of
/// orientation at each knot.
pub(crate) fn trajectory(
    fit: &Fit,
    (log, clock): (&Log, &ClockSpan),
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
        orientation_at(fit, log, time, turn((tick + ORIENTATIONS_PER_KNOT / 2) / ORIENTATIONS_PER_KNOT))
    };
    Trajectory {
        orientations: ticks.map(at_tick).collect(),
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

pub(crate) fn map(marginal: &MapMarginal, log: &Log, tallies: &[Residuals]) -> Map {
    let (MapMarginal { map, hyper, .. }, logs) = (marginal, &log.beacons);
    let inertial = marginal.keys.contains(&Key::RANGE_DELAY);
    let first = (inertial || map.further_tags.contains(&true)).then_some(map.first_tag);
    let tags = first.into_iter().chain((0..MAX_TAGS).filter(|tag| map.further_tags[*tag])).map(|tag| TagPlace {
        name: log.tags.all[tag].name.clone(),
        lever_arm: map.vector(Key::tag(tag)),
        sigma: Key::tag(tag).map(|key| marginal.covariance_of(key, key).sqrt()).into(),
    });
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
            delay: map[Key::ODOMETRY_DELAY],
        }),
        imu: inertial.then(|| ImuErrors {
            gyro_bias: map.vector(Key::GYRO_BIAS),
            accelerometer_bias: map.vector(Key::ACCELEROMETER_BIAS),
            range_delay: map[Key::RANGE_DELAY],
        }),
        tags: tags.collect(),
        earth: earth(marginal),
    }
}
