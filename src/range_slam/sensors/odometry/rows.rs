//! The odometry's rows: how far the tag moves and the vehicle turns from knot to knot.
//!
//! `B` is the vehicle's orientation in the map, and `O` that in the odometry's frame. `B O⁻¹` carries that frame into
//! the map, and changes only as the odometry errs.

use nalgebra::{UnitQuaternion, Vector3};

use super::poses::{Increment, JITTER, Poses, TRAILING};
use super::{OWN, SLOT};
use crate::range_slam::model::{Attitude, Data, Facing, Fit, Reckoned, Row, blend, nearly};
use crate::range_slam::sensors::range::RANGE_LOSS;
use crate::range_slam::sensors::rest;
use crate::range_slam::sensors::vehicle::{ARM, SLOPE, mounting, turn_with};

/// Seconds to each side over which the slope by the delay is taken.
pub(super) const PROBE: f64 = 0.05;

/// A radian turned adds as much error as this many metres driven.
const METRES_PER_RADIAN: f64 = 0.3;
/// So does a second in motion.
const METRES_PER_SECOND: f64 = 0.02;
/// By how many metres a vehicle may creep in a second while its wheels stand.
const CREEP: f64 = 0.001;
/// A vehicle may change its speed by this many m/s in a second, and its turn rate by as many rad/s.
const MANOEUVRE: f64 = 1.0;
/// The curve's change over a segment, from the segment's control points.
const ACROSS: [f64; 4] = [-1.0 / 6.0, -0.5, 0.5, 1.0 / 6.0];

/// One segment as the odometry saw it, turned into the map.
struct Seen {
    increment: Increment,
    /// The body at both ends, and `B` there.
    facings: [Facing; 2],
    vehicle: [UnitQuaternion<f64>; 2],
    /// The vehicle's displacement before it is scaled, and the change of `B O⁻¹`.
    shift: Vector3<f64>,
    slip: Vector3<f64>,
}

impl Seen {
    /// `lead` holds the leading aid's attitudes at both ends, unless that aid is the odometry.
    fn new(poses: &Poses, fit: &Fit, segment: usize, lead: Option<[Attitude; 2]>, delay: f64) -> Option<Self> {
        let increment = poses.between(fit.path.knot(segment) + delay, fit.path.spacing)?;
        let (own, mounting) = ([increment.from.rotation, increment.to.rotation], mounting(fit));
        let facings = [0, 1].map(|end| {
            let map_from_body = fit.path.turns[segment + 1 + end] * lead.map_or(own[end], |lead| lead[end].rotation);
            Facing { map_from_body, rate: Vector3::zeros(), point: segment + 1 + end, share: 0.0 }
        });
        let vehicle = facings.map(|facing| facing.map_from_body * mounting);
        let frames = [0, 1].map(|end| vehicle[end] * own[end].inverse());
        let (shift, slip) = (nearly(&frames[0], &frames[1], 0.5) * increment.shift(), frames[1] * frames[0].inverse());
        Some(Self { increment, facings, vehicle, shift, slip: slip.scaled_axis() })
    }

    /// Whether the vehicle has gone anywhere. The jitter of a lidar at rest would seem to show a scale and a delay.
    fn is_way(&self) -> bool {
        self.shift.norm() > JITTER
    }

    /// The part of the vehicle's displacement that the scale applies to.
    fn way(&self) -> Vector3<f64> {
        self.shift * f64::from(self.is_way())
    }

    /// The tag's displacement.
    fn moved(&self, Fit { map, .. }: &Fit) -> Vector3<f64> {
        let arm = map.vector(ARM);
        self.shift + self.way() * map[OWN.scale] + self.vehicle[1] * arm - self.vehicle[0] * arm
    }
}

pub(super) fn over(poses: &Poses, data: &Data, fit: &Fit, segment: usize, rows: &mut Vec<Row>) {
    let (Fit { path, map, shows, .. }, delay) = (fit, fit.map[OWN.delay]);
    let lead = (fit.lead != Some(SLOT)).then(|| [0, 1].map(|end| fit.attitude(data, path.knot(segment + end))));
    let Some(seen) = Seen::new(poses, fit, segment, lead, delay) else { return };
    keep_level(poses, fit, segment, &seen, rows);

    // Wheels that stand say nothing while another aid feels the vehicle being carried or turned.
    if seen.increment.is_still() {
        return rows
            .extend(data.is_still(fit, segment).then(|| rest::rows(data, fit, segment, CREEP)).into_iter().flatten());
    }
    // A delay shows only in motion, and against another sensor.
    let is_compared = lead.is_some() || shows.place || map.beacons().next().is_some();
    let shows_delay = is_compared && (seen.is_way() || seen.increment.turn().norm() > JITTER);
    let [earlier, later] =
        [-PROBE, PROBE].map(|probe| shows_delay.then(|| Seen::new(poses, fit, segment, lead, delay + probe))?);
    let by_delay = |of: &dyn Fn(&Seen) -> Vector3<f64>| {
        earlier.as_ref().zip(later.as_ref()).map_or(Vector3::zeros(), |(a, b)| (of(b) - of(a)) / (2.0 * PROBE))
    };
    let Seen { increment, facings: [start, end], vehicle, .. } = &seen;
    let (shift, turn, seconds) = (increment.shift(), increment.turn(), path.spacing);
    let effort = shift.norm() + METRES_PER_RADIAN * turn.norm() + METRES_PER_SECOND * seconds;
    let effort = effort * f64::from(increment.from.doubt.max(increment.to.doubt)).powi(2);
    let blank = |kind: usize| {
        let (precision, noise) = (1.0 / (poses.grade().noises[kind] * effort.sqrt()), Some(OWN.noises[kind]));
        Row { precision, noise, first: segment, ..Row::default() }
    };

    // 0 = log(B O⁻¹ at the end · (B O⁻¹ at the start)⁻¹) + drift · causes. Wheels measure the yaw alone.
    let causes = Vector3::new(seconds, (increment.halfway().inverse() * shift).x, turn.z);
    let (slip_by_delay, up) = (by_delay(&|seen| seen.slip), Vector3::z());
    for axis in (if poses.is_spatial { 0 } else { 2 }..3).map(|axis| Vector3::ith(axis, 1.0)) {
        let mut row = Row { residual: -axis.dot(&(seen.slip + up * causes.dot(&map.vector(OWN.drift)))), ..blank(2) };
        turn_with(&mut row, fit, &[(start, -axis), (end, axis)]);
        row.by_key.push_vector(OWN.drift, causes * axis.z);
        row.by_key.push(OWN.delay, axis.dot(&slip_by_delay));
        rows.push(row);
    }

    // 0 = x(end) − x(start) − scale · B O⁻¹ shift − (B(end) − B(start)) lever arm, along each of the vehicle's axes.
    let (miss, moved_by_delay) =
        (seen.moved(fit) - blend(&path.points[segment..], ACROSS), by_delay(&|seen| seen.moved(fit)));
    let (half, arm) = (seen.shift * (1.0 + map[OWN.scale]) / 2.0, map.vector(ARM));
    for index in 0..if shows.climb { 3 } else { 2 } {
        let axis = nearly(&vehicle[0], &vehicle[1], 0.5) * Vector3::ith(index, 1.0);
        let mut row = Row {
            residual: axis.dot(&miss),
            weights: ACROSS,
            by_position: axis,
            shrinks_with_map: true,
            ..blank(index.min(1))
        };
        // Wheels slip sideways, but do not leave the floor.
        row.precision *= if index == 2 && !poses.is_spatial { 4.0 } else { 1.0 };
        let slopes = [(start, axis.cross(&(half - vehicle[0] * arm))), (end, axis.cross(&(half + vehicle[1] * arm)))];
        turn_with(&mut row, fit, &slopes);
        row.by_key.push(OWN.scale, -axis.dot(&seen.way()));
        row.by_key.push_vector(ARM, vehicle[0].inverse() * axis - vehicle[1].inverse() * axis);
        row.by_key.push(OWN.delay, -axis.dot(&moved_by_delay));
        rows.push(row);
    }
}

/// The odometry's frame is level, unless it is flat and another aid shows the slope.
fn keep_level(poses: &Poses, fit: &Fit, segment: usize, seen: &Seen, rows: &mut Vec<Row>) {
    let (Fit { map, shows, .. }, Seen { increment, facings: [start, end], vehicle, .. }, up) =
        (fit, seen, Vector3::z());
    if (poses.is_spatial && map.upright) || !shows.tilt {
        let ends = [(start, 0, increment.from), (end, 1, increment.to)];
        for (facing, index, pose) in &ends[usize::from(segment > 0)..] {
            let its_up = vehicle[*index] * pose.rotation.inverse() * up;
            for axis in [Vector3::x(), Vector3::y()] {
                let mut row =
                    Row { residual: -axis.dot(&its_up), precision: 2.0 / SLOPE, first: segment, ..Row::default() };
                turn_with(&mut row, fit, &[(facing, its_up.cross(&axis))]);
                rows.push(row);
            }
        }
    }
}

/// The tag at `time`, by the way that the odometry has gone since a knot. `None` once it has fallen silent.
pub(super) fn reckon(poses: &Poses, Fit { path, map, hyper, .. }: &Fit, knot: usize, time: f64) -> Option<Reckoned> {
    let (delay, turn, arm, scale) = (map[OWN.delay], path.turns[knot + 1], map.vector(ARM), 1.0 + map[OWN.scale]);
    let unmeasured = Some((time + delay - poses.all.last()?.time).max(0.0)).filter(|seconds| *seconds <= TRAILING)?;
    let (from, (to, velocity, rate)) = (poses.at(path.knot(knot) + delay)?, poses.moving(time + delay)?);
    let moved = turn * ((to.position - from.position) * scale + to.rotation * arm - from.rotation * arm);
    let mut velocity = turn * (velocity * scale + rate.cross(&(to.rotation * arm)));
    let mut position = path.at(path.knot(knot)) + moved;
    if !poses.is_spatial {
        (position.z, velocity.z) = (path.at(time).z, 0.0);
    }
    // A pose that leaps, as when the odometry is reset, must not take the tag with it.
    ((position - path.at(time)).norm() < MANOEUVRE + RANGE_LOSS.outlier * hyper.noise).then_some(())?;
    let [ahead, _, turned] = [0, 1, 2]
        .map(|kind| (poses.grade().noises[kind] * hyper.factor(Some(OWN.noises[kind]))).powi(2) * moved.norm());
    let strayed = MANOEUVRE * unmeasured;
    let gained = [
        ahead + (strayed * unmeasured / 2.0).powi(2),
        strayed * strayed,
        turned + (strayed * unmeasured / 2.0).powi(2),
    ];
    let facing = Facing { map_from_body: turn * to.rotation, rate: turn * rate, point: knot + 1, share: 0.0 };
    Some(Reckoned { position, velocity, facing, coasted: 0.0, gained })
}
