//! The IMU's rows: the path's acceleration at each knot, and the gyro's error from knot to knot.
//!
//! The samples are summed once in the gyro's frame `G`, and hold for any turn `Q`. The sensors' errors enter linearly.

use nalgebra::{Matrix3, Vector3};

use super::steps::{LATELY, Mean, Steps, mean, scatter};
use super::{ACCELEROMETER, GYRO, OWN};
use crate::range_slam::model::{Fit, Key, MapState, Row, blend};
use crate::sample::STANDARD_GRAVITY;

pub(super) fn over(steps: &Steps, fit: &Fit, segment: usize, is_still: bool, rows: &mut Vec<Row>) {
    let Some(mean) = steps.mean(fit.path.knot(segment), fit.path.spacing) else { return };
    rows.extend(turn(fit, segment, &mean));
    rows.extend(specific_force(steps, fit, segment, is_still).into_iter().flatten());
}

/// What the gyro reads too much when it reads `rate`.
pub(super) fn gyro_error(map: &MapState, rate: &Vector3<f64>) -> Vector3<f64> {
    map.vector(OWN.gyro_bias) + Matrix3::from_columns(&OWN.gyro_skew.map(|column| map.vector(column))) * rate
}

fn axes() -> [Vector3<f64>; 3] {
    [Vector3::x(), Vector3::y(), Vector3::z()]
}

/// `0 = log(Q(end) Q(start)⁻¹) + Q ∫ G dt · (bias + skew · rate)` over a segment, about each of the map's axes.
fn turn(Fit { path, map, .. }: &Fit, segment: usize, mean: &Mean) -> [Row; 3] {
    let (start, end) = (path.turns[segment + 1], path.turns[segment + 2]);
    let (change, integral) =
        ((end * start.inverse()).scaled_axis(), start.to_rotation_matrix() * mean.gyro_from_body * path.spacing);
    let drift = integral * gyro_error(map, &mean.rate);
    let precision = 1.0 / (GYRO.noise * 1f64.hypot(mean.speed / GYRO.brisk) * path.spacing.sqrt());
    axes().map(|axis| {
        let (residual, noise) = (-axis.dot(&(change + drift)), Some(OWN.gyro_noise));
        let mut row = Row { residual, precision, noise, first: segment, ..Row::default() };
        let by_bias = integral.tr_mul(&axis);
        // The slope by a turn of both ends is the residual itself. It is left out, or noise would seem to show the yaw.
        (row.by_turn[1], row.by_turn[2]) = (-axis, axis);
        row.by_key.push_vector(OWN.gyro_bias, by_bias);
        (0..3).for_each(|column| row.by_key.push_vector(OWN.gyro_skew[column], by_bias * mean.rate[column]));
        row
    })
}

/// `0 = ẍ + g − Q (G force − G bias + G̈ lever arm)` at the knot that begins a segment, along each of the map's axes.
fn specific_force(steps: &Steps, Fit { path, map, .. }: &Fit, segment: usize, is_still: bool) -> Option<[Row; 3]> {
    let (time, spacing, arm) = (path.knot(segment), path.spacing, Key::tag(map.first_tag));
    let Mean { force, gyro_from_body, speed, .. } = steps.triangular_mean(time, spacing)?;
    let at = |time| steps.attitude(time).rotation.to_rotation_matrix().into_inner();
    // The acceleration of a point on the body against the IMU, for each metre of lever arm.
    let swing = (at(time - spacing) - 2.0 * at(time) + at(time + spacing)) / (spacing * spacing);
    let turn = path.turns[segment + 1];
    let felt = turn * (force? - gyro_from_body * map.vector(OWN.accelerometer_bias) + swing * map.vector(arm));
    let acceleration = felt - Vector3::z() * STANDARD_GRAVITY - map.vector(Key::GRAVITY);
    let roughness = (acceleration.norm().min(STANDARD_GRAVITY) / ACCELEROMETER.brisk).hypot(speed / (4.0 * GYRO.brisk));
    let sigma = ACCELEROMETER.noise * roughness.hypot(1.0) / spacing.sqrt();
    let weights = [1.0, -2.0, 1.0, 0.0].map(|tap| tap / (spacing * spacing));
    let residual = acceleration - blend(&path.points[segment..], weights);
    Some([0, 1, 2].map(|index| {
        let axis = Vector3::ith(index, 1.0);
        let mut row = Row { residual: residual[index], first: segment, weights, by_position: axis, ..Row::default() };
        if index == 2 && path.level[segment + 2] {
            // A level path does not follow bumps and footsteps. Their size is taken from moments of a tenth of a second,
            // over which vibration averages out.
            let moments = steps.between(time + spacing - LATELY, time + spacing).chunks(5);
            let bumps =
                scatter(moments.map(|steps| Vector3::z() * (turn * mean(steps.iter().map(|step| step.force))).z));
            row.precision = 1.0 / bumps.hypot(1.5 * sigma);
        } else {
            (row.precision, row.noise) = (1.0 / sigma, Some(OWN.accelerometer_noise));
        }
        row.by_turn[1] = axis.cross(&felt);
        // At rest the level part of what is felt is noise, which must not seem to show the yaw.
        row.by_turn[1].z *= f64::from(!is_still);
        let inner_axis = turn.inverse_transform_vector(&axis);
        row.by_key.push_vector(OWN.accelerometer_bias, gyro_from_body.tr_mul(&inner_axis));
        row.by_key.push_vector(arm, -swing.tr_mul(&inner_axis));
        row.by_key.push(Key::GRAVITY[index], 1.0);
        row
    }))
}
