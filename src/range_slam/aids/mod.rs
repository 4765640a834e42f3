//! The sensors that can join the ranges. The rest of the estimator asks what is observable, not which these are.

mod aid;
mod odometry;

pub(crate) use self::aid::{Aid, Joining, Observable};
pub(crate) use self::odometry::{SETTING_OFF, start_yaw};
use super::model::{AidNoise, Fit, Gauge};

pub(crate) const AIDS: [&dyn Aid; 1] = [&odometry::OdometryAid];

pub(crate) fn joined(fit: &Fit) -> impl Iterator<Item = &'static dyn Aid> {
    AIDS.into_iter().filter(|aid| aid.has_joined(fit))
}

pub(crate) fn observable(fit: &Fit) -> Observable {
    let any = |shows: fn(Observable) -> bool| joined(fit).any(|aid| shows(aid.observable()));
    Observable { scale: any(|aid| aid.scale), vertical: any(|aid| aid.vertical), motion: any(|aid| aid.motion) }
}

/// How a fit can be turned without changing its cost.
pub(crate) fn gauge(fit: &Fit) -> Gauge {
    if observable(fit).vertical { Gauge::Yaw } else { Gauge::of_ranges(fit.map.spatial) }
}

pub(crate) fn noises(fit: &Fit) -> impl Iterator<Item = AidNoise> {
    joined(fit).flat_map(Aid::noises).copied()
}
