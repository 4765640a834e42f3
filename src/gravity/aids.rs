//! Turns fixes, satellite velocities and odometry into one kind of measurement: the mean
//! horizontal velocity over a short interval, in a frame of unknown yaw.

use nalgebra::Vector2;

use crate::sample::message::Sensor;
use crate::sample::{Fix, Odometry, Stamp, Velocity};

/// The shortest interval, in seconds, for a velocity and for odometry. Just under half a second,
/// so that usual rates do not tie with it.
const SHORT_INTERVAL: f64 = 0.45;
/// The same for fixes, whose difference needs longer to rise above their noise.
const LONG_INTERVAL: f64 = 0.9;
/// A source that pauses for more seconds than this has stopped, and a lesser one takes over.
const SILENCE: f64 = 2.5;
/// A faster report is a jump, in m/s.
const MAX_SPEED: f64 = 400.0;

/// From the least to the most trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Source {
    Fix,
    Odometry,
    Velocity,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Leg {
    pub source: Source,
    pub start: Stamp,
    pub end: Stamp,
    /// In m/s: east and north from a receiver, forward and left from odometry.
    pub velocity: Vector2<f64>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Aids {
    fix: Option<Fix>,
    velocity: Option<Velocity>,
    odometry: Option<Odometry>,
    /// The leg that is being gathered, with its displacement so far in place of a velocity.
    open: Option<Leg>,
    /// The leg that waits for the filter.
    pub ready: Option<Leg>,
}

impl Source {
    pub fn sensor(self) -> Sensor {
        match self {
            Self::Fix => Sensor::Fix,
            Self::Odometry => Sensor::Odometry,
            Self::Velocity => Sensor::Velocity,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Fix => "satellite positions",
            Self::Odometry => "odometry",
            Self::Velocity => "satellite velocity",
        }
    }
}

impl Aids {
    pub fn update_fix(&mut self, fix: &Fix) {
        if let Some(last) = self.fix.replace(*fix) {
            self.extend(Source::Fix, last.stamp, fix.stamp, fix.offset_from(&last).xy());
        }
    }

    pub fn update_velocity(&mut self, velocity: &Velocity) {
        if let Some(last) = self.velocity.replace(*velocity) {
            let moved = (last.enu + velocity.enu).xy() / 2.0 * velocity.stamp.seconds_since(last.stamp);
            self.extend(Source::Velocity, last.stamp, velocity.stamp, moved);
        }
    }

    pub fn update_odometry(&mut self, odometry: &Odometry) {
        if let Some(last) = self.odometry.replace(*odometry) {
            let seen_from = |pose: &Odometry| pose.odom_from_vehicle.inverse() * (odometry.position - last.position);
            let moved = (seen_from(&last) + seen_from(odometry)).xy() / 2.0;
            self.extend(Source::Odometry, last.stamp, odometry.stamp, moved);
        }
    }

    fn extend(&mut self, source: Source, from: Stamp, to: Stamp, moved: Vector2<f64>) {
        let usable = (0.0..SILENCE).contains(&to.seconds_since(from)) && moved.norm() < MAX_SPEED * SILENCE;
        let outranked =
            self.open.is_some_and(|open| open.source > source && to.seconds_since(open.end).abs() < SILENCE);
        if !usable || outranked {
            return;
        }
        let fresh = Leg { source, start: from, end: from, velocity: Vector2::zeros() };
        let open = self.open.filter(|open| open.source == source && open.end == from).unwrap_or(fresh);
        let (moved, seconds) = (open.velocity + moved, to.seconds_since(open.start));
        let interval = if source == Source::Fix { LONG_INTERVAL } else { SHORT_INTERVAL };
        // A leg that the filter has not yet reached is not overwritten, unless it never will.
        if seconds >= interval && (self.ready.is_none() || seconds > SILENCE) {
            let leg = Leg { end: to, velocity: moved / seconds, ..open };
            self.ready = Some(leg).filter(|leg| leg.velocity.norm() < MAX_SPEED);
            self.open = Some(Leg { start: to, end: to, ..fresh });
        } else {
            self.open = Some(Leg { end: to, velocity: moved, ..open });
        }
    }
}
