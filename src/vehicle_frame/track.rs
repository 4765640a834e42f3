//! The last seconds of the path, as a receiver or the odometry reports it.
//!
//! Level vectors are complex numbers: east + i north in the world, forward + i left in the vehicle.

use std::collections::VecDeque;

use nalgebra::Complex;

use super::history::CELL;
use crate::sample::message::Sensor;
use crate::sample::{Fix, Odometry, Stamp, Velocity};

pub(super) type Planar = Complex<f64>;

/// Velocity is the displacement over so many cells, which is one period of the slowest receivers.
pub(super) const SMOOTHING: usize = 10;
/// A path is not interpolated across more seconds than this: one lost fix at 1 Hz.
pub(super) const LONGEST_GAP: f64 = 2.5;
/// Reports closer together than this many seconds add nothing after smoothing.
const SHORTEST_STEP: f64 = 0.035;
/// At that rate, over half a minute.
const MOST_POINTS: usize = 1024;
/// A path that moves faster than this has jumped, in m/s.
const TOP_SPEED: f64 = 200.0;
/// So has one that accelerates more than this, in m/s². A receiver's ordinary noise must stay below it.
const TOP_ACCELERATION: f64 = 25.0;
/// From above this speed in m/s, no vehicle stops dead between two fixes.
const UNDER_WAY: f64 = 3.0;

/// What tells how the vehicle moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Aid {
    Velocity,
    Fix,
    Odometry,
}

impl Aid {
    pub(super) const ALL: [Self; 3] = [Self::Velocity, Self::Fix, Self::Odometry];

    /// Its role, as in `--topic`.
    pub fn key(self) -> &'static str {
        [Sensor::Velocity, Sensor::Fix, Sensor::Odometry][self as usize].role()
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Velocity => "GNSS velocity",
            Self::Fix => "GNSS positions",
            Self::Odometry => "odometry",
        }
    }
}

/// How the vehicle moves at one moment.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pace {
    /// In vehicle axes.
    pub velocity: Planar,
    /// The unit vector along which it faces, in the world.
    pub heading: Planar,
}

#[derive(Clone, Copy, Debug, Default)]
struct Point {
    stamp: Stamp,
    position: Planar,
    yaw: f64,
    height: f64,
}

impl Point {
    /// Whether this, as the difference of two points, can be driven in so many seconds.
    fn is_possible_in(&self, seconds: f64) -> bool {
        length(self.position).hypot(self.height) <= TOP_SPEED * seconds && self.yaw.is_finite()
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Track {
    points: VecDeque<Point>,
    knows_heading: bool,
}

impl Track {
    /// Adds a report. `step` gives the change since the last one kept, from that point and the seconds between.
    /// Returns whether it was kept.
    fn extend(&mut self, stamp: Stamp, step: impl FnOnce(&Point, f64) -> Option<Point>) -> bool {
        let mut point = None;
        if let Some(last) = self.points.back() {
            let interval = stamp.seconds_since(last.stamp);
            if (-LONGEST_GAP..SHORTEST_STEP).contains(&interval) {
                return false;
            }
            let possible = |step: &Point| step.is_possible_in(interval);
            point = step(last, interval).filter(|step| interval <= LONGEST_GAP && possible(step)).map(|step| Point {
                stamp,
                position: last.position + step.position,
                yaw: last.yaw + step.yaw,
                height: last.height + step.height,
            });
        }
        if point.is_none() {
            self.points.clear();
        } else if self.points.len() == MOST_POINTS {
            self.points.pop_front();
        }
        self.points.push_back(point.unwrap_or(Point { stamp, ..Point::default() }));
        true
    }

    /// The seconds and the metres of the last step, and the seconds from its end to `stamp`.
    fn last_step(&self, stamp: Stamp) -> Option<(f64, f64, f64)> {
        let (before, last) = (self.points.get(self.points.len().checked_sub(2)?)?, self.points.back()?);
        let seconds = last.stamp.seconds_since(before.stamp);
        Some((seconds, length(last.position - before.position), stamp.seconds_since(last.stamp)))
    }

    /// Whether the vehicle went too fast to have stopped where it last was.
    fn is_under_way(&self, stamp: Stamp) -> bool {
        let fast =
            |(seconds, metres, since): (f64, f64, f64)| metres > UNDER_WAY * seconds && since.abs() < LONGEST_GAP;
        self.last_step(stamp).is_some_and(fast)
    }

    /// Moves the last point by `step` if `stamp` came in one burst with it, and says whether it did.
    fn amend(&mut self, stamp: Stamp, step: &Point) -> bool {
        let in_burst = |(seconds, _, since): (f64, f64, f64)| {
            (0.0..SHORTEST_STEP).contains(&since) && seconds > 10.0 * SHORTEST_STEP && step.is_possible_in(seconds)
        };
        let amends = self.last_step(stamp).is_some_and(in_burst);
        if let Some(last) = self.points.back_mut().filter(|_| amends) {
            (last.position, last.height) = (last.position + step.position, last.height + step.height);
        }
        amends
    }

    pub fn reaches(&self, stamp: Stamp) -> bool {
        self.points.back().is_some_and(|last| last.stamp >= stamp)
    }

    /// The mean number of seconds between reports.
    pub fn period(&self) -> Option<f64> {
        let span = self.points.back()?.stamp.seconds_since(self.points.front()?.stamp);
        (span > 0.0).then(|| span / (self.points.len() - 1) as f64)
    }

    fn at(&self, stamp: Stamp) -> Option<Point> {
        let next = self.points.partition_point(|point| point.stamp < stamp);
        let (before, after) = (self.points.get(next.checked_sub(1)?)?, self.points.get(next)?);
        let share = stamp.seconds_since(before.stamp) / after.stamp.seconds_since(before.stamp);
        Some(Point {
            stamp,
            position: before.position + (after.position - before.position) * share,
            yaw: before.yaw + (after.yaw - before.yaw) * share,
            height: before.height + (after.height - before.height) * share,
        })
    }

    /// The rate of climb in m/s around a moment, unless the receiver gives no altitude or a constant one.
    pub fn climb(&self, stamp: Stamp) -> Option<f64> {
        const REACH: f64 = 2.0;
        let rise = self.at(stamp.plus_seconds(REACH))?.height - self.at(stamp.plus_seconds(-REACH))?.height;
        let varies = self.points.iter().rev().any(|point| point.height != 0.0);
        varies.then_some(rise / (2.0 * REACH))
    }

    /// The motion at `count` cells from `first` on, if the track covers them without a jump.
    ///
    /// A receiver cannot tell which way the vehicle faces. It is taken to face the way it goes at cell
    /// `anchor`, and to keep facing that way where it stops and goes back.
    pub fn paces(&self, first: Stamp, count: usize, anchor: usize) -> Option<Vec<Pace>> {
        let time = |index: usize| first.plus_seconds((index as f64 - SMOOTHING as f64 / 2.0) * CELL);
        let points: Vec<_> = (0..count + SMOOTHING).map(|index| self.at(time(index))).collect::<Option<_>>()?;
        let pace = |span: &[Point]| Pace {
            velocity: (span[SMOOTHING].position - span[0].position) / (SMOOTHING as f64 * CELL),
            heading: unit((span[0].yaw + 2.0 * span[SMOOTHING / 2].yaw + span[SMOOTHING].yaw) / 4.0),
        };
        let mut paces: Vec<_> = points.windows(SMOOTHING + 1).map(pace).collect();
        let jumps = |span: &[Pace]| {
            length(span[SMOOTHING].velocity - span[0].velocity) > TOP_ACCELERATION * SMOOTHING as f64 * CELL
        };
        if paces.windows(SMOOTHING + 1).any(jumps) {
            return None;
        }
        if !self.knows_heading {
            let start = direction(paces[anchor].velocity).unwrap_or(unit(0.0));
            let (before, after) = paces.split_at_mut(anchor);
            follow_course(start, before.iter_mut().rev());
            follow_course(start, after.iter_mut());
        }
        paces.iter_mut().for_each(|pace| pace.velocity *= pace.heading.conj());
        Some(paces)
    }
}

fn follow_course<'a>(mut heading: Planar, paces: impl Iterator<Item = &'a mut Pace>) {
    for pace in paces {
        if let Some(course) = direction(pace.velocity) {
            heading = course * (course * heading.conj()).re.signum();
        }
        pace.heading = heading;
    }
}

/// One track for each aid.
#[derive(Clone, Debug, Default)]
pub(super) struct Tracks {
    tracks: [Track; 3],
    last_velocity: Option<Velocity>,
    last_fix: Option<Fix>,
    last_odometry: Option<Odometry>,
}

impl Tracks {
    pub fn of(&self, aid: Aid) -> &Track {
        &self.tracks[aid as usize]
    }

    /// The rate of climb, from altitudes or else from velocities.
    pub fn climb(&self, stamp: Stamp) -> Option<f64> {
        self.of(Aid::Fix).climb(stamp).or_else(|| self.of(Aid::Velocity).climb(stamp))
    }

    pub fn push_velocity(&mut self, velocity: &Velocity) {
        let step = |_: &Point, interval: f64| {
            let step = (self.last_velocity?.enu + velocity.enu) * interval / 2.0;
            Some(Point { position: Planar::new(step.x, step.y), height: step.z, ..Point::default() })
        };
        if velocity.enu.norm().is_finite() && self.tracks[Aid::Velocity as usize].extend(velocity.stamp, step) {
            self.last_velocity = Some(*velocity);
        }
    }

    /// A logger that is kept waiting repeats the old fix, and then sends two at once, of which the second is the
    /// fresh one. Taken at their word, they would stop the vehicle dead for a second.
    pub fn push_fix(&mut self, fix: &Fix) {
        let fix = Fix { altitude: fix.altitude.filter(|altitude| altitude.is_finite()), ..*fix };
        let track = &mut self.tracks[Aid::Fix as usize];
        let step = self.last_fix.map(|last| fix.offset_from(&last));
        let step = step.map(|step| Point { position: Planar::new(step.x, step.y), height: step.z, ..Point::default() });
        let repeated = step.is_some_and(|step| step.position == Planar::default() && track.is_under_way(fix.stamp));
        if (fix.latitude + fix.longitude).is_finite()
            && !repeated
            && (step.is_some_and(|step| track.amend(fix.stamp, &step)) || track.extend(fix.stamp, |_, _| step))
        {
            self.last_fix = Some(fix);
        }
    }

    /// Each step is laid flat, so that slopes and a tilted odometry frame change nothing.
    pub fn push_odometry(&mut self, odometry: &Odometry) {
        let step = |from: &Point, _| {
            let last = self.last_odometry?;
            let step = last.odom_from_vehicle.inverse_transform_vector(&(odometry.position - last.position));
            let yaw = (last.odom_from_vehicle.inverse() * odometry.odom_from_vehicle).scaled_axis().z;
            Some(Point { position: unit(from.yaw) * Planar::new(step.x, step.y), yaw, ..Point::default() })
        };
        let track = &mut self.tracks[Aid::Odometry as usize];
        track.knows_heading = true;
        let finite = (odometry.position.norm() + odometry.odom_from_vehicle.norm()).is_finite();
        if finite && track.extend(odometry.stamp, step) {
            self.last_odometry = Some(*odometry);
        }
    }
}

pub(super) fn unit(angle: f64) -> Planar {
    let (sin, cos) = angle.sin_cos();
    Planar::new(cos, sin)
}

pub(super) fn length(vector: Planar) -> f64 {
    vector.norm_sqr().sqrt()
}

pub(super) fn angle(vector: Planar) -> f64 {
    vector.im.atan2(vector.re)
}

pub(super) fn direction(vector: Planar) -> Option<Planar> {
    let length = length(vector);
    (length > 1e-12).then(|| vector / length)
}
