//! The sensors that can join the ranges. The rest of the estimator asks what is observable, not which these are.

mod aid;
mod alignment;
mod fix;
mod imu;
mod odometry;
mod tags;

pub(crate) use self::aid::{Aid, Joining, Observable};
pub(crate) use self::fix::{FixAid, datum, during as fixes_during, new_tie};
pub(crate) use self::imu::{ImuAid, climb, join_either_way_up};
pub(crate) use self::odometry::{SETTING_OFF, start_yaw};
use super::model::{AidNoise, Fit, Gauge, Problem};

/// In the order in which they join. The IMU chooses the knots, and the first to see the vertical turns the map.
pub(crate) const AIDS: [&dyn Aid; 4] = [&ImuAid, &odometry::OdometryAid, &FixAid, &tags::TagsAid];

/// What becomes of an aid in this problem whatever it has measured, if it is not to be tried.
pub(crate) fn left_out(problem: &Problem, aid: &dyn Aid) -> Option<Joining> {
    let fault = problem.set_aside.iter().find(|fault| aid.is_blamed_by(fault));
    fault.cloned().map(Joining::SetAside).or((problem.bare && !aid.is_basic()).then_some(Joining::Waiting))
}

pub(crate) fn joined(fit: &Fit) -> impl Iterator<Item = &'static dyn Aid> {
    AIDS.into_iter().filter(|aid| aid.has_joined(fit))
}

pub(crate) fn observable(fit: &Fit) -> Observable {
    joined(fit).map(|aid| aid.observable(fit)).fold(Observable::default(), |all, one| Observable {
        scale: all.scale || one.scale,
        vertical: all.vertical || one.vertical,
        motion: all.motion || one.motion,
        acceleration: all.acceleration || one.acceleration,
        place: all.place || one.place,
    })
}

/// Whether an aid measures the way from one place to the next, so that the ranges of many places hold the tag together.
pub(crate) fn joins_places(fit: &Fit) -> bool {
    fit.is_inertial() || odometry::OdometryAid.has_joined(fit)
}

/// How many control points back a tracker must reach for the IMU to go on where it ends. It trails the ranges, and one
/// segment without it would cost the orientation.
pub(crate) fn trailing(problem: &Problem, fit: &Fit) -> usize {
    const MOST: usize = 12;
    let uncovered = (0..fit.path.segments()).rev().take_while(|segment| !ImuAid.covers(problem.log, fit, *segment));
    if problem.live && fit.is_inertial() {
        (3 + uncovered.take(MOST).count()).min(fit.path.points.len() - 1)
    } else {
        0
    }
}

/// How a fit can be turned without changing its cost.
pub(crate) fn gauge(fit: &Fit) -> Gauge {
    if observable(fit).vertical { Gauge::Yaw } else { Gauge::of_ranges(fit.map.spatial) }
}

pub(crate) fn noises(fit: &Fit) -> impl Iterator<Item = AidNoise> {
    joined(fit).flat_map(Aid::noises).copied()
}
