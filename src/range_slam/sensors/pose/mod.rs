//! Poses of the vehicle in a frame that does not drift: from a lidar's localiser, or from motion capture. A new map takes
//! that frame.

mod frame;

use nalgebra::{Isometry3, UnitQuaternion, Vector3};

use super::shared::{AID_LOSS, LATENCY, POSE as SLOT, SETTING_OFF, retain_between, turning_spacing};
use super::vehicle;
use crate::range_slam::config::Config;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::measurements::DISTANCES;
use crate::range_slam::model::{
    Aid, Data, FRESH, Fit, Guide, Key, Observable, Problem, Row, STOREY, Samples, Shape, Unknown, Way, blend, twist,
};
use crate::sample::Sample;

/// Seconds by which the poses are stamped late on an IMU's clock. Without one they are the clock.
const DELAY_KEY: Key = SLOT.key(0);
/// No pose is taken to be better than a cell of a usual map, in metres, and than this many radians.
const BEST_PLACE: f64 = 0.05;
const BEST_ANGLE: f64 = 0.015;
/// A localiser repeats its error until a second has passed and the vehicle has gone this many metres or radians.
const FRESH_VIEW: f64 = 0.2;
/// At rest it does so for this many seconds.
const LONGEST_REPEAT: f64 = 20.0;

#[derive(Clone, Copy, Debug)]
struct Logged {
    time: f64,
    position: Vector3<f64>,
    rotation: UnitQuaternion<f64>,
    position_sigma: f64,
    angle_sigma: f64,
    /// Whether its error is a new one. The others serve only to follow turns that no other aid does.
    counts: bool,
}

#[derive(Clone, Debug)]
pub(super) struct PoseAid {
    is_wanted: bool,
    poses: Vec<Logged>,
    /// Whether height, roll or pitch have ever changed. A localiser in the plane does not measure them.
    is_spatial: bool,
    /// Whether they have risen or fallen by more than a floor's unevenness could explain.
    flies: bool,
}

impl PoseAid {
    pub fn new(config: &Config) -> Self {
        Self { is_wanted: config.use_pose, poses: Vec::new(), is_spatial: false, flies: false }
    }

    fn during(&self, (from, to): (f64, f64)) -> &[Logged] {
        let index = |time: f64| self.poses.partition_point(|pose| pose.time < time);
        &self.poses[index(from)..index(to).max(index(from))]
    }

    /// Along how many axes the poses place the vehicle.
    fn axes(&self, fit: &Fit) -> usize {
        if self.is_spatial { fit.map.axes() } else { 2 }
    }

    /// `position = x(t − delay) − V lever arm` and `rotation = V`, where `V` is the vehicle's orientation then.
    fn rows_of(&self, data: &Data, fit: &Fit, pose: &Logged, rows: &mut Vec<Row>) {
        let (Fit { path, map, .. }, time) = (fit, pose.time - fit.map[DELAY_KEY]);
        let Some(facing) = fit.facing(data, time).filter(|_| pose.counts || fit.lead.is_none()) else { return };
        let ((first, weights, pace), turned) = (path.basis(time), facing.map_from_body * vehicle::mounting(fit));
        let arm = turned * map.vector(vehicle::ARM);
        let miss = pose.position - map.lifted(&blend(&path.points[first..], weights)) + arm;
        let velocity = blend(&path.points[first..], pace) - facing.rate.cross(&arm);
        for axis in (0..self.axes(fit)).filter(|_| pose.counts).map(|axis| Vector3::ith(axis, 1.0)) {
            let (residual, precision) = (axis.dot(&miss), 1.0 / pose.position_sigma);
            let mut row = Row { residual, precision, first, weights, by_position: axis, ..Row::default() };
            vehicle::turn_with(&mut row, fit, &[(&facing, axis.cross(&arm))]);
            row.by_key.push_vector(vehicle::ARM, -(turned.inverse() * axis));
            row.by_key.push(DELAY_KEY, -axis.dot(&velocity));
            rows.push(row);
        }
        let apart = pose.rotation * turned.inverse();
        let miss = (turned.inverse_transform_vector(&Vector3::z()), pose.rotation.inverse() * Vector3::z());
        let miss = (turned * miss.1.cross(&miss.0)).xy().push(twist(&apart));
        // Where the two are tilted against each other, a further tilt changes the angle about z too.
        let (w, k, level) = (apart.w, apart.k, apart.imag().xy().push(0.0));
        let by_tilt = (Vector3::z().cross(&level) * w + level * k) / (w * w + k * k).max(0.5);
        for axis in (if self.is_spatial || fit.lead.is_none() { 0 } else { 2 }..3).map(|axis| Vector3::ith(axis, 1.0)) {
            let mut row = Row { residual: axis.dot(&miss), precision: 1.0 / pose.angle_sigma, first, ..Row::default() };
            vehicle::turn_with(&mut row, fit, &[(&facing, axis + by_tilt * axis.z)]);
            row.by_key.push(DELAY_KEY, -axis.dot(&facing.rate));
            rows.push(row);
        }
    }
}

impl Samples for PoseAid {
    fn take(&mut self, time: f64, sample: &Sample) -> bool {
        let Sample::Pose(pose) = sample else { return false };
        let (position, rotation) = (pose.position, pose.map_from_vehicle);
        let sound = position.iter().chain(&rotation.coords).all(|value| value.abs() < DISTANCES.end);
        if !(self.is_wanted && sound && self.newest().is_none_or(|newest| time >= newest + 0.09)) {
            return false;
        }
        let last = self.poses.iter().rfind(|pose| pose.counts);
        let counts = last.is_none_or(|last| {
            let has_moved = (position - last.position).norm().max(rotation.angle_to(&last.rotation)) > FRESH_VIEW;
            time - last.time >= if has_moved { 0.99 } else { LONGEST_REPEAT }
        });
        self.is_spatial |= last.is_some_and(|last| {
            let tilted = (rotation * last.rotation.inverse()).imag().xy().norm();
            (position.z - last.position.z).abs().max(tilted) > 1e-5
        });
        self.flies |= self.poses.first().is_some_and(|first| (position.z - first.position.z).abs() > STOREY / 8.0);
        let stated =
            |sigma: Option<f64>, best: f64| sigma.filter(|it| DISTANCES.contains(it)).unwrap_or(best).max(best);
        let (position_sigma, angle_sigma) =
            (stated(pose.position_sigma, BEST_PLACE), stated(pose.yaw_sigma, BEST_ANGLE));
        self.poses.push(Logged { time, position, rotation, position_sigma, angle_sigma, counts });
        true
    }

    fn newest(&self) -> Option<f64> {
        self.poses.last().map(|pose| pose.time)
    }

    fn size(&self) -> usize {
        self.poses.len() / 4
    }

    fn retain(&mut self, from: f64, to: f64) {
        retain_between(&mut self.poses, |pose| pose.time, from, to);
    }
}

impl Aid for PoseAid {
    fn boxed(&self) -> Box<dyn Aid> {
        Box::new(self.clone())
    }

    fn observable(&self, fit: &Fit, before: Observable) -> Observable {
        let (frame, tilt) = (self.axes(fit), self.is_spatial && !before.yaw);
        let vertical = self.is_spatial || !fit.map.spatial;
        Observable {
            scale: Some(0.0),
            vertical,
            place: true,
            clock: true,
            frame,
            yaw: true,
            tilt,
            ..Observable::default()
        }
    }

    fn unknowns(&self, data: &Data, fit: &Fit) -> Vec<Unknown> {
        let delay = if fit.shows.acceleration { DELAY_KEY } else { Key::RANGE_DELAY };
        vehicle::unknowns(data, fit).into_iter().chain([Unknown::new(delay, LATENCY)]).collect()
    }

    fn rows(&self, data: &Data, fit: &Fit, segment: usize, rows: &mut Vec<Row>) {
        let poses = self.during((fit.path.knot(segment), fit.path.knot(segment + 1)));
        poses.iter().for_each(|pose| self.rows_of(data, fit, pose, rows));
    }

    fn spacing(&self, problem: &Problem, wanted: f64) -> f64 {
        if self.poses.is_empty() { wanted } else { wanted.min(turning_spacing(problem)) }
    }

    fn screen(&self, problem: &Problem, fit: &mut Fit) -> Option<Diagnosis> {
        let poses: Vec<_> = self.during(problem.span).iter().filter(|pose| pose.counts).collect();
        (!poses.is_empty()).then(|| frame::take(problem, &poses, self.is_spatial, fit))?
    }

    fn enter(&self, data: &Data, fit: &mut Fit, _: f64) -> bool {
        let Some(first) = self.during((fit.path.origin, f64::MAX)).first() else { return false };
        vehicle::enter(data, fit, first.time, first.rotation);
        true
    }

    fn check(&self, problem: &Problem, fit: &Fit) -> Option<Diagnosis> {
        let is_overruled = |pose: &&Logged| {
            let mut rows = Vec::new();
            self.rows_of(problem.data, fit, pose, &mut rows);
            rows.iter().any(|row| row.residual.abs() * row.precision > AID_LOSS.outlier)
        };
        let poses = self.during(problem.span).iter().filter(|pose| pose.counts);
        let overruled: Vec<_> = poses.clone().filter(is_overruled).collect();
        let share = overruled.len() as f64 / poses.count().max(1) as f64;
        let lost = overruled.get(1).and(overruled.last()).map(|last| Diagnosis::PoseLost { share, last: last.time });
        (share > 1.0 - frame::LEAST_SUPPORT)
            .then_some(Diagnosis::Pose)
            .or(lost)
            .or_else(|| vehicle::check(problem.data, fit))
    }

    fn blame(&self, _: bool) -> Diagnosis {
        Diagnosis::Pose
    }

    fn guide(&self) -> Option<&dyn Guide> {
        Some(self)
    }
}

impl Guide for PoseAid {
    fn path(&self, problem: &Problem, spatial: bool) -> Option<Way<'_>> {
        let poses = self.during((problem.span.0 - FRESH, f64::MAX));
        let moves = Shape::of(poses.iter().map(|pose| pose.position), true).length()
            > SETTING_OFF / 3.0 * problem.snapshots.noise;
        let at = move |time: f64| {
            let next = poses.partition_point(|pose| pose.time < time).max(1);
            let (before, after) = (poses.get(next - 1)?, poses.get(next)?);
            let share = ((time - before.time) / (after.time - before.time)).max(0.0);
            (after.time - before.time.min(time) < 2.0 * FRESH).then(|| before.position.lerp(&after.position, share))
        };
        (moves && (self.flies || !spatial)).then(|| Box::new(at) as _)
    }

    fn flies(&self) -> bool {
        self.flies
    }

    fn holds_frame(&self) -> bool {
        !self.poses.is_empty()
    }

    fn origin(&self) -> Option<(f64, Isometry3<f64>)> {
        self.poses.last().map(|pose| (pose.time, Isometry3::from_parts(pose.position.into(), pose.rotation)))
    }
}
