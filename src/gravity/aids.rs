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
pub(super) const SILENCE: f64 = 2.5;
/// Steps of the IMU's past that are kept for an aid: eight seconds cover a report, its lag and late delivery.
pub(super) const KNOTS: usize = 32;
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
pub(crate) struct Report {
    pub source: Source,
    pub start: Stamp,
    pub end: Stamp,
    /// In m/s: east and north from a receiver, forward and left from odometry.
    pub velocity: Vector2<f64>,
    /// The yaw that odometry reports over the interval, in radians.
    pub turn: f64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Aids {
    fix: Option<Fix>,
    velocity: Option<Velocity>,
    odometry: Option<Odometry>,
    /// The reports of the best aid, for the filter, and those of each, for the health check.
    pub used: Reports,
    pub checked: [Reports; Source::ALL.len()],
    pub set_aside: [bool; Source::ALL.len()],
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Reports {
    /// The report that is being gathered, with its displacement so far in place of a velocity.
    open: Option<Report>,
    /// The report that waits to be taken.
    pub ready: Option<Report>,
}

impl Source {
    pub const ALL: [Self; 3] = [Self::Fix, Self::Odometry, Self::Velocity];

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

    /// Says that these aids were set aside, and what to check. `None` if there are none.
    pub fn warning(set_aside: &[Self]) -> Option<String> {
        let check = |source: &Self| match source {
            Self::Fix => "the receiver's clock (input.fix_time_offset)",
            Self::Odometry => "that odometry is in metres, and its clock (input.odom_time_offset)",
            Self::Velocity => "that speed is in m/s, and the receiver's clock (input.fix_time_offset)",
        };
        let names = Vec::from_iter(set_aside.iter().map(|source| source.name())).join(" and ");
        // What is said of a receiver's velocity covers its positions.
        let covered = |source: &&Self| **source == Self::Fix && set_aside.contains(&Self::Velocity);
        let checks = Vec::from_iter(set_aside.iter().filter(|source| !covered(source)).map(check)).join("; ");
        (!set_aside.is_empty()).then(|| {
            format!("set aside {names} for contradicting the IMU; check {checks}; else the IMU's scale and signs")
        })
    }
}

impl Aids {
    pub fn update_fix(&mut self, fix: &Fix) {
        if let Some(last) = self.fix.replace(*fix) {
            self.extend(Source::Fix, last.stamp, fix.stamp, fix.offset_from(&last).xy(), 0.0);
        }
    }

    pub fn update_velocity(&mut self, velocity: &Velocity) {
        if let Some(last) = self.velocity.replace(*velocity) {
            let moved = (last.enu + velocity.enu).xy() / 2.0 * velocity.stamp.seconds_since(last.stamp);
            self.extend(Source::Velocity, last.stamp, velocity.stamp, moved, 0.0);
        }
    }

    pub fn update_odometry(&mut self, odometry: &Odometry) {
        if let Some(last) = self.odometry.replace(*odometry) {
            let seen_from = |pose: &Odometry| pose.odom_from_vehicle.inverse() * (odometry.position - last.position);
            let moved = (seen_from(&last) + seen_from(odometry)).xy() / 2.0;
            let turn = (last.odom_from_vehicle.inverse() * odometry.odom_from_vehicle).scaled_axis().z;
            self.extend(Source::Odometry, last.stamp, odometry.stamp, moved, turn);
        }
    }

    /// Whether any aid has reported.
    pub fn is_heard(&self) -> bool {
        self.fix.is_some() || self.velocity.is_some() || self.odometry.is_some()
    }

    fn extend(&mut self, source: Source, from: Stamp, to: Stamp, moved: Vector2<f64>, turn: f64) {
        if !(0.0..SILENCE).contains(&to.seconds_since(from)) {
            return;
        }
        let piece = Report { source, start: from, end: to, velocity: moved, turn };
        self.checked[source as usize].extend(piece, LONG_INTERVAL);
        let outranks = |open: Report| open.source > source && to.seconds_since(open.end).abs() < SILENCE;
        if !(self.set_aside[source as usize] || self.used.open.is_some_and(outranks)) {
            self.used.extend(piece, if source == Source::Fix { LONG_INTERVAL } else { SHORT_INTERVAL });
        }
    }
}

impl Reports {
    /// Adds a piece that has its displacement in place of a velocity, to reports of `interval` seconds or more.
    fn extend(&mut self, piece: Report, interval: f64) {
        let before = self.open.filter(|open| open.source == piece.source && open.end == piece.start);
        let open = before.map_or(piece, |Report { start, velocity, turn, .. }| Report {
            start,
            velocity: velocity + piece.velocity,
            turn: turn + piece.turn,
            ..piece
        });
        let seconds = open.end.seconds_since(open.start);
        // A report that the filter has not yet reached is not overwritten, unless it never will.
        if seconds >= interval && (self.ready.is_none() || seconds > SILENCE) {
            let report = Report { velocity: open.velocity / seconds, ..open };
            self.ready = Some(report).filter(|report| report.velocity.norm() < MAX_SPEED);
            self.open = Some(Report { start: open.end, velocity: Vector2::zeros(), turn: 0.0, ..open });
        } else {
            self.open = Some(open);
        }
    }
}
