//! The vehicle: the frame, such as `base_link`, that odometry and poses speak of.
//!
//! How it sits on the body is estimated. The URDF counts as a measurement of that, which the data can overrule.

use nalgebra::{Isometry3, Matrix3, UnitQuaternion, Vector3};

use super::shared::{LEVER_ARM, ODOMETRY, POSE, misplaced};
use crate::mounting::UNKNOWN_ANGLE;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::estimate::{Base, Estimate};
use crate::range_slam::model::{
    Data, Facing, Fit, GIVEN, KNOWN_ANGLE, Key, Present, Row, Slot, Unknown, about_z, is_contradicted, twist, weights,
};
use crate::range_slam::publish;

/// No aid has this slot, so its keys are free for the unknowns that several aids share.
const SLOT: Slot = Slot(Slot::COUNT - 1);
/// The first tag in the vehicle's axes.
pub(super) const ARM: [Key; 3] = SLOT.keys(0);
/// Where the body has other axes: a first guess of the rotation from the vehicle's into those, and the roll, pitch and
/// yaw that correct it.
const GUESSED_MOUNTING: [Key; 3] = SLOT.keys(3);
const MOUNTING: [Key; 3] = SLOT.keys(6);
/// The standard deviation of the slope that the vehicle first stands on, in radians.
pub(super) const SLOPE: f64 = 0.1;

/// Whether the body has the vehicle's axes.
pub(super) fn is_body(fit: &Fit) -> bool {
    fit.lead.is_none_or(|lead| lead == ODOMETRY)
}

/// From the vehicle's axes into the body's, as it is estimated.
pub(super) fn mounting(fit: &Fit) -> UnitQuaternion<f64> {
    if is_body(fit) {
        return UnitQuaternion::identity();
    }
    let [_, pitch, yaw] = fit.map.vector(MOUNTING).into();
    rolled_mounting(fit) * UnitQuaternion::from_axis_angle(&Vector3::y_axis(), pitch) * about_z(yaw)
}

/// The first guess with its roll corrected.
fn rolled_mounting(fit: &Fit) -> UnitQuaternion<f64> {
    guessed_mounting(fit) * UnitQuaternion::from_axis_angle(&Vector3::x_axis(), fit.map[MOUNTING[0]])
}

fn guessed_mounting(fit: &Fit) -> UnitQuaternion<f64> {
    UnitQuaternion::from_scaled_axis(fit.map.vector(GUESSED_MOUNTING))
}

/// The same by the URDF.
pub(super) fn given_mounting(data: &Data, fit: &Fit) -> Option<UnitQuaternion<f64>> {
    let of_imu = || Some(data.log.tags.mounts.vehicle_from_imu?.rotation.inverse());
    if is_body(fit) { Some(UnitQuaternion::identity()) } else { of_imu() }
}

/// The first tag in the vehicle's axes, by the URDF.
pub(crate) fn given_arm(data: &Data, fit: &Fit) -> Option<Vector3<f64>> {
    data.log.tags.on_vehicle(fit.map.first_tag)
}

/// The same by a file of lever arms, if that counts from the vehicle's origin. It need not.
fn supposed_arm(data: &Data, fit: &Fit) -> Option<Vector3<f64>> {
    data.log.tags.lever_arm(fit.map.first_tag).filter(|_| is_body(fit))
}

/// Only ranges to a beacon show where the tag is on the vehicle.
fn sees_tag(fit: &Fit) -> bool {
    fit.map.beacons().next().is_some()
}

/// Until they do, the path is the vehicle's own, and this is what the tag's covariance lacks.
pub(crate) fn unseen_arm(data: &Data, fit: &Fit) -> Matrix3<f64> {
    publish::level(if sees_tag(fit) || given_arm(data, fit).is_some() { 0.0 } else { LEVER_ARM * LEVER_ARM })
}

pub(super) fn unknowns(data: &Data, fit: &Fit) -> Vec<Unknown> {
    // In flight, an antenna's pattern passes for a lever arm, and the few ranges to spare do not tell them apart.
    let given = given_arm(data, fit).or(supposed_arm(data, fit).filter(|_| fit.map.spatial));
    let arm = Unknown::place(ARM, 1.5 * LEVER_ARM, given);
    let mut unknowns: Vec<_> = arm.into_iter().filter(|_| sees_tag(fit)).collect();
    if !is_body(fit) {
        let is_given = given_mounting(data, fit).is_some_and(|given| given.angle_to(&guessed_mounting(fit)) < GIVEN);
        let [roll, pitch, yaw] = Unknown::place(MOUNTING, SLOPE, is_given.then(Vector3::zeros));
        unknowns.extend([roll, pitch, Unknown { is_yaw: true, sigma: UNKNOWN_ANGLE, ..yaw }]);
    }
    unknowns
}

/// Sets the first values, at a time at which an aid gives the vehicle this `attitude` in a level frame. The mounting is
/// the URDF's unless that would lay the vehicle on its side.
pub(super) fn enter(data: &Data, fit: &mut Fit, time: f64, attitude: UnitQuaternion<f64>) {
    if let Some(arm) =
        given_arm(data, fit).or(supposed_arm(data, fit)).filter(|_| fit.map.vector(ARM) == Vector3::zeros())
    {
        fit.map.set_vector(ARM, &arm);
    }
    let is_open = !is_body(fit) && fit.map.vector(GUESSED_MOUNTING) == Vector3::zeros();
    if let Some(Facing { map_from_body, .. }) = fit.facing(data, time).filter(|_| is_open) {
        let is_level = |given: &UnitQuaternion<f64>| {
            (map_from_body * given * attitude.inverse() * Vector3::z()).z > (2.0 * KNOWN_ANGLE).cos()
        };
        let guessed = given_mounting(data, fit).filter(is_level).unwrap_or(map_from_body.inverse() * attitude);
        fit.map.set_vector(GUESSED_MOUNTING, &guessed.scaled_axis());
    }
}

/// Where the data has overruled the URDF.
pub(super) fn check(data: &Data, fit: &Fit) -> Option<Diagnosis> {
    let turned = given_mounting(data, fit).map(|given| given.angle_to(&mounting(fit)));
    let moved = given_arm(data, fit).map(|given| (given - fit.map.vector(ARM)).norm());
    let turned = turned.filter(|angle| is_contradicted(*angle)).map(|angle| Diagnosis::Turned(angle.to_degrees()));
    turned.or(misplaced("tag", moved))
}

/// Adds the Jacobian of a prediction that has these slopes by a small turn of the vehicle at these facings.
pub(super) fn turn_with(row: &mut Row, fit: &Fit, slopes: &[(&Facing, Vector3<f64>)]) {
    slopes.iter().for_each(|(facing, slope)| row.turn_with(facing, *slope));
    if !is_body(fit) {
        let in_body: Vector3<f64> =
            slopes.iter().map(|(facing, slope)| facing.map_from_body.inverse_transform_vector(slope)).sum();
        let [by_tilt, by_yaw] = [rolled_mounting(fit), mounting(fit)].map(|it| it.inverse_transform_vector(&in_body));
        row.by_key.push_vector(MOUNTING, by_tilt.xy().push(by_yaw.z));
    }
}

/// The body at the knot that begins a segment.
pub(super) fn facing_at_knot(data: &Data, fit: &Fit, segment: usize) -> Facing {
    let map_from_body = fit.path.turns[segment + 1] * fit.attitude(data, fit.path.knot(segment)).rotation;
    Facing { map_from_body, rate: Vector3::zeros(), point: segment + 1, share: 0.0 }
}

/// The row that gives the vehicle this yaw at the knot that begins a segment. `None` unless the body is oriented, and
/// something shows how the vehicle sits on it.
pub(crate) fn yaw_row(data: &Data, fit: &Fit, segment: usize, yaw: f64, sigma: f64) -> Option<Row> {
    let is_estimated = fit.aids.iter().any(|slot| [ODOMETRY, POSE].contains(slot));
    let mounting = if is_estimated { mounting(fit) } else { given_mounting(data, fit)? };
    let facing = fit.is_oriented().then(|| facing_at_knot(data, fit, segment))?;
    let residual = twist(&(about_z(yaw) * (facing.map_from_body * mounting).inverse()));
    let mut row = Row { residual, precision: 1.0 / sigma, first: segment, ..Row::default() };
    turn_with(&mut row, fit, &[(&facing, Vector3::z())]);
    Some(row)
}

/// The rows that begin a path with the vehicle at this pose. The height is the tag's own.
pub(crate) fn origin_rows(data: &Data, fit: &Fit, pose: &Isometry3<f64>) -> Vec<Row> {
    let Fit { path, map, .. } = fit;
    let miss = map.flattened(pose.translation.vector + pose.rotation * map.vector(ARM)) - path.at(path.origin);
    let place = [Vector3::x(), Vector3::y(), Vector3::z()].map(|axis| {
        let (residual, weights) = (axis.dot(&miss), weights(0.0));
        Row { residual, precision: 2.0 / GIVEN, weights, by_position: axis, ..Row::default() }
    });
    place.into_iter().chain(yaw_row(data, fit, 0, twist(&pose.rotation), GIVEN / 2.0)).collect()
}

/// The level part of a way in the vehicle's axes, in the map.
fn in_map(data: &Data, fit: &Fit, time: f64, way: Vector3<f64>) -> Vector3<f64> {
    let arm = fit.facing(data, time).map(|facing| facing.map_from_body * mounting(fit) * way);
    arm.unwrap_or_default().xy().push(0.0)
}

/// What the ranges have added to the lever arm that was given or supposed.
pub(crate) fn found_arm(data: &Data, fit: &Fit, time: f64) -> Vector3<f64> {
    let known = given_arm(data, fit).map(|_| fit.map.vector(ARM)).or(supposed_arm(data, fit));
    in_map(data, fit, time, fit.map.vector(ARM) - known.unwrap_or_default())
}

/// The vehicle's origin in the map. Only the URDF tells how far that is below the tag.
pub(super) fn position(data: &Data, fit: &Fit, time: f64) -> Vector3<f64> {
    let height = given_arm(data, fit).map_or(0.0, |arm| arm.z);
    fit.map.lifted(&fit.path.at(time)) - in_map(data, fit, time, fit.map.vector(ARM)) - Vector3::z() * height
}

/// The covariance of a lever arm, turned into the map.
pub(super) fn arm_covariance(present: &Present, keys: [Key; 3], rotation: &UnitQuaternion<f64>) -> Matrix3<f64> {
    let turn = rotation.to_rotation_matrix();
    turn * Matrix3::from_fn(|a, b| (present.covariance_of)(keys[a], keys[b])) * turn.transpose()
}

/// The vehicle as the URDF places it on the body.
pub(crate) fn base(data: &Data, present: &Present, estimate: &Estimate) -> Option<Base> {
    let (fit, body) = (present.fit, estimate.orientation?);
    let (arm, body_from_vehicle) = if is_body(fit) {
        (given_arm(data, fit)?, Isometry3::identity())
    } else {
        (body.lever_arm, data.log.tags.mounts.vehicle_from_imu?.inverse())
    };
    let map_from_body =
        Isometry3::from_parts((estimate.position - body.map_from_body * arm).into(), body.map_from_body);
    let arm_covariance = arm_covariance(present, Key::tag(fit.map.first_tag), &body.map_from_body);
    Some(Base { map_from_vehicle: map_from_body * body_from_vehicle, arm_covariance })
}
