//! Odometry as a measurement of the tag's displacement from knot to knot.
//!
//! The odometry frame is turned against the map by a yaw that drifts, which is one more unknown per knot.

use std::f64::consts::{PI, TAU};

use nalgebra::{Complex, Matrix3, Vector3};

use super::fit::{Fit, Path};
use super::frame::{Shape, yawed};
use super::kernel::Model;
use super::log::Pose;
use super::measurement::Row;
use super::site::{Site, slot};
use super::solver::quantile;
use super::trajectory::blend;

/// Poses further apart than this many seconds are not interpolated.
const LONGEST_GAP: f64 = 2.0;
/// Errors grow with the distance driven. A second, and a radian turned, count as this many metres.
const METRES_PER: (f64, f64) = (0.02, 0.3);
/// Standard deviations beyond which odometry loses weight, as when a wheel spins or its frame is reset.
pub(super) const KNEE: f64 = 3.0;
/// The variance in rad² by which the yaw may change over a segment that has no odometry.
pub(super) const UNSEEN_TURN: f64 = 0.25;
/// The standard deviation in radians of a yaw that is carried over from earlier driving.
pub(super) const KEPT_YAW: f64 = 0.2;
/// The curve's change over a segment, from the segment's control points.
const ACROSS: [f64; 4] = [-1.0 / 6.0, -0.5, 0.5, 1.0 / 6.0];

/// What odometry saw during one segment.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stride {
    /// In the odometry frame.
    shift: Vector3<f64>,
    /// Where the vehicle pointed halfway.
    facing: Vector3<f64>,
    /// How far a point one metre ahead of the vehicle moved beyond that.
    swing: Vector3<f64>,
    /// Seconds, metres forward and radians: what the drift grows with.
    causes: [f64; 3],
    /// In metres.
    effort: f64,
}

/// The pose at `time`, where odometry covers it.
pub(super) fn pose_at(poses: &[Pose], time: f64) -> Option<Pose> {
    let next = poses.partition_point(|pose| pose.time < time).max(1);
    let (before, after) = (poses.get(next - 1)?, poses.get(next)?);
    let share = (time - before.time) / (after.time - before.time);
    (share >= 0.0 && after.time - before.time <= LONGEST_GAP).then(|| Pose {
        time,
        position: before.position.lerp(&after.position, share),
        yaw: before.yaw + share * (after.yaw - before.yaw),
    })
}

/// One for each segment of the path.
pub(super) fn strides(poses: &[Pose], path: &Path) -> Vec<Option<Stride>> {
    (0..path.segments()).map(|segment| Stride::during(poses, path, segment)).collect()
}

impl Stride {
    pub fn during(poses: &[Pose], path: &Path, segment: usize) -> Option<Self> {
        let (from, to) = (pose_at(poses, path.knot(segment))?, pose_at(poses, path.knot(segment + 1))?);
        let facing = |yaw: f64| Vector3::new(yaw.cos(), yaw.sin(), 0.0);
        let (shift, turn) = (to.position - from.position, to.yaw - from.yaw);
        let halfway = facing(from.yaw + turn / 2.0);
        Some(Self {
            shift,
            facing: halfway,
            swing: facing(to.yaw) - facing(from.yaw),
            causes: [path.spacing, shift.dot(&halfway), turn],
            effort: shift.norm() + METRES_PER.0 * path.spacing + METRES_PER.1 * turn.abs(),
        })
    }

    /// `0 = x(end) − x(start) − R(yaw) (scale · shift + swing · lever arm)`, along one of the
    /// vehicle's axes, and its variance.
    pub fn row(&self, path: &Path, site: &Site, model: &Model, segment: usize, axis: usize) -> (Row, f64) {
        let left = |vector: Vector3<f64>| Vector3::z().cross(&vector);
        let own = [self.facing, left(self.facing), Vector3::z()][axis];
        let (direction, moved) = (yawed(path.turns[segment + 3]) * own, blend(&path.points[segment..], ACROSS));
        let turns = [0.0, 0.0, 0.0, left(direction).dot(&moved)];
        let mut row =
            Row { first: segment, weights: ACROSS, direction, turns, error: -direction.dot(&moved), ..Row::default() };
        let parts = [
            (slot::ODOMETRY_SCALE, self.shift),
            (slot::LEVER_ARM, self.swing),
            (slot::LEVER_ARM + 1, left(self.swing)),
        ];
        for (term, (slot, part)) in row.terms.iter_mut().zip(parts) {
            *term = (slot, -own.dot(&part));
            row.error += site.values[slot] * own.dot(&part);
        }
        (row, model.odometry[axis.min(1)].powi(2) * self.effort)
    }

    /// `0 = yaw − yaw before + drift · causes`, between the middles of this segment and the one before, and its variance.
    pub fn drift_row(&self, before: &Self, path: &Path, site: &Site, model: &Model, segment: usize) -> (Row, f64) {
        let mut row = unseen_turn(path, segment + 3).0;
        for cause in 0..3 {
            let amount = (self.causes[cause] + before.causes[cause]) / 2.0;
            row.terms[cause] = (slot::DRIFT + cause, amount);
            row.error -= site.values[slot::DRIFT + cause] * amount;
        }
        (row, model.odometry[2].powi(2) * (self.effort + before.effort) / 2.0)
    }
}

/// What ties the yaw at `point` to the one before where there is no odometry, and its variance.
pub(super) fn unseen_turn(path: &Path, point: usize) -> (Row, f64) {
    let first = point.saturating_sub(3);
    let mut row = Row { first, error: path.turns[point - 1] - path.turns[point], ..Row::default() };
    row.turns[point - first - 1..=point - first].copy_from_slice(&[-1.0, 1.0]);
    (row, UNSEEN_TURN)
}

/// The yaw at each control point that best turns the nearby strides onto the path, and how well they
/// then agree. With `side` −1, onto the path's mirror image.
pub(super) fn match_turns(fit: &Fit, strides: &[Option<Stride>], side: f64) -> (Vec<f64>, f64) {
    /// The yaw is averaged over a distance of this many range errors, but not over more seconds than drift allows.
    const MEMORY: (f64, f64) = (30.0, 20.0);
    let mut agreements = Vec::new();
    for (segment, stride) in strides.iter().enumerate() {
        let moved = blend(&fit.path.points[segment..], ACROSS);
        let shift = stride.map_or(Vector3::zeros(), |stride| stride.shift);
        let product = Complex::new(moved.x, side * moved.y) * Complex::new(shift.x, -shift.y);
        // A jump of the odometry counts for no more than the tag moved.
        let trust = (moved.norm() / (shift.norm() + f64::EPSILON)).min(1.0);
        let faded = (moved.norm() / (MEMORY.0 * fit.model.noise)).min(0.2) + fit.path.spacing / MEMORY.1;
        agreements.push((product * trust, (-faded).exp()));
    }
    let fade = |sum: &mut Complex<f64>, (product, kept): &(Complex<f64>, f64)| {
        *sum = *sum * kept + product;
        Some(*sum)
    };
    let mut sums: Vec<_> = agreements.iter().scan(Complex::default(), fade).collect();
    sums.iter_mut()
        .rev()
        .zip(agreements.iter().rev().scan(Complex::default(), fade))
        .for_each(|(sum, later)| *sum += later);
    let mut turns = vec![sums[0].im.atan2(sums[0].re); 3];
    for sum in &sums {
        let last = turns[turns.len() - 1];
        turns.push(last + (sum.im.atan2(sum.re) - last + PI).rem_euclid(TAU) - PI);
    }
    (turns, sums.iter().map(|sum| sum.norm_sqr().sqrt()).sum())
}

/// How far the vehicle went along the path over how far odometry says, typically, over stretches of
/// `length` metres. `None` without odometry or enough stretches.
pub(super) fn distance_ratio(fit: &Fit, poses: &[Pose], length: f64) -> Option<f64> {
    const LEAST_STRETCHES: usize = 8;
    let (path, site) = (&fit.path, &fit.site);
    let places = path.turns.iter().skip(3).enumerate().filter_map(|(segment, turn)| {
        let pose = pose_at(poses, path.knot(segment))?;
        let vehicle = path.at(pose.time) - yawed(turn + pose.yaw) * site.lever_arm();
        Some((vehicle, site.flattened(pose.position) * site.values[slot::ODOMETRY_SCALE]))
    });
    let (mut start, mut ratios) = (None, Vec::new());
    for (ours, theirs) in places {
        let from = *start.get_or_insert((ours, theirs));
        let (ours_went, theirs_went) = ((ours - from.0).norm(), (theirs - from.1).norm());
        if ours_went.min(theirs_went) > 0.0 && ours_went + theirs_went > 2.0 * length {
            ratios.push(ours_went / theirs_went);
            start = Some((ours, theirs));
        }
    }
    (ratios.len() >= LEAST_STRETCHES).then(|| quantile(ratios, 0.5))
}

/// The direction in a spatial path's frame along which it rises as the odometry does.
pub(super) fn upward(path: &Path, strides: &[Option<Stride>]) -> Vector3<f64> {
    let climbs: Vec<_> = (strides.iter().enumerate())
        .filter_map(|(segment, stride)| Some((blend(&path.points[segment..], ACROSS), stride.as_ref()?.shift.z)))
        .collect();
    let moments: Matrix3<f64> = climbs.iter().map(|(moved, _)| moved * moved.transpose()).sum();
    let pull: Vector3<f64> = climbs.iter().map(|(moved, rise)| moved * *rise).sum();
    let normal = Shape::of(path.points.iter().copied(), true).normal();
    let fitted = moments.try_inverse().and_then(|inverse| (inverse * pull).try_normalize(1e-9));
    let misfit = |up: &Vector3<f64>| up.dot(&(moments * up)) - 2.0 * up.dot(&pull);
    [normal, -normal].into_iter().chain(fitted).min_by(|a, b| misfit(a).total_cmp(&misfit(b))).unwrap_or(normal)
}
