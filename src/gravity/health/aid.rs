//! Holds every aid, in use or not, against the IMU alone.
//!
//! The filter cannot judge an aid, since it bends tilt until the two agree. But a *change* of
//! acceleration hardly depends on tilt, so both must show the same one, but for a yaw and a lag. A
//! wrong unit shows in its length, and a wrong clock in its direction as well.

use nalgebra::{Rotation2, Vector2};

use crate::gravity::aids::{Aids, KNOTS, Report, Source};
use crate::gravity::filter::state::Motion;
use crate::math::gain;
use crate::sample::Stamp;

/// The lags that are tried, in seconds. An aid needs to fit at one.
const LAGS: [f64; 6] = [0.0, 0.4, 0.8, 1.2, 1.6, 2.0];
/// Reports of about a second, whose first, middle and last give one change of acceleration.
const SPAN: usize = 5;
/// The two differ if by more than this share of the larger. Knots for m/s make 0.49.
const TOLERANCE: f64 = 0.35;
/// A difference below this says nothing, in m/s²: lever arms and corrections of tilt make as much.
const FLOOR: f64 = 0.3;
/// Nor does one below this many times the aid's noise, in power.
const NOISE_MARGIN: f64 = 4.0;
/// Seconds over which that noise and the yaw are averaged, and over which mismatches fade.
const MEMORIES: (f64, f64) = (10.0, 60.0);
/// Each report that differs is a mismatch, and each that agrees takes one back. An aid with more
/// than this many is suspect.
const SUSPECT: f64 = 1.5;
/// It is set aside above the first count, which one jump does not reach, until it is below the second.
const SET_ASIDE: (f64, f64) = (4.5, 0.5);
/// No more are kept, so that an aid that mends is soon trusted again.
const MAX_MISMATCHES: f64 = 12.0;

/// The IMU's velocity, from an arbitrary start, and its yaw.
#[derive(Clone, Copy, Debug)]
struct Knot {
    stamp: Stamp,
    velocity: Vector2<f64>,
    yaw: f64,
}

/// The mean velocities over one report.
#[derive(Clone, Copy, Debug, Default)]
struct Pair {
    /// Of its middle, in seconds.
    time: f64,
    aid: Vector2<f64>,
    imu: Vector2<f64>,
}

/// How an aid fits at one lag.
#[derive(Clone, Debug, Default)]
struct Fit {
    /// The newest first.
    pairs: [Pair; SPAN],
    /// Points along the yaw from the aid's frame to the IMU's.
    yaw: Vector2<f64>,
    /// The power that the aid's noise gives to a change of acceleration.
    noise: f64,
    mismatches: f64,
}

impl Fit {
    /// Takes the pair of a report of `seconds`.
    fn push(&mut self, pair: Pair, seconds: f64) {
        self.pairs.copy_within(..SPAN - 1, 1);
        self.pairs[1..].iter_mut().for_each(|pair| pair.time -= seconds);
        self.pairs[0] = pair;
    }

    /// Judges the newest report, when `age` seconds of the aid have been judged before it.
    fn judge(&mut self, seconds: f64, age: f64) {
        let [a, b, c, d, e] = &self.pairs;
        let change = |[a, b, c]: [&Pair; 3], of: fn(&Pair) -> Vector2<f64>| {
            (of(a) - of(b)) / (a.time - b.time) - (of(b) - of(c)) / (b.time - c.time)
        };
        let (aid, imu) = (change([a, c, e], |pair| pair.aid), change([a, c, e], |pair| pair.imu));
        // Smooth motion cancels in a third difference, and noise has about 16 times the power there.
        let [late, early] = [[a, b, c], [b, c, d]].map(|pairs| change(pairs, |pair| pair.aid));
        self.noise += ((late - early).norm_squared() / 16.0 - self.noise) * gain(seconds, MEMORIES.0.min(age));

        let floor = FLOOR.powi(2) + NOISE_MARGIN * self.noise;
        let larger = aid.norm_squared().max(imu.norm_squared());
        self.yaw +=
            (Vector2::new(aid.dot(&imu), aid.perp(&imu)) / (larger + floor) - self.yaw) * gain(seconds, MEMORIES.0);
        let difference = (Rotation2::new(self.yaw.y.atan2(self.yaw.x)) * aid - imu).norm_squared();
        let vote = if difference < TOLERANCE.powi(2) * larger {
            -f64::from(larger > floor)
        } else {
            f64::from(difference > floor)
        };
        self.mismatches = (self.mismatches * (1.0 - gain(seconds, MEMORIES.1)) + vote).clamp(0.0, MAX_MISMATCHES);
    }
}

/// What is known of one aid.
#[derive(Clone, Debug, Default)]
struct Record {
    fits: [Fit; LAGS.len()],
    /// How its mirror image fits. Only that of satellite positions is tried, since no driver mirrors those.
    mirrored: [Fit; LAGS.len()],
    /// How many reports have followed each other, and the end of the last.
    chained: usize,
    end: Option<Stamp>,
    /// Seconds that have been judged.
    age: f64,
    set_aside: bool,
}

impl Record {
    fn mismatches(&self) -> f64 {
        least_mismatches(&self.fits)
    }
}

fn least_mismatches(fits: &[Fit]) -> f64 {
    fits.iter().map(|fit| fit.mismatches).fold(f64::INFINITY, f64::min)
}

#[derive(Clone, Debug, Default)]
pub(crate) struct AidCheck {
    /// The newest first.
    knots: [Option<Knot>; KNOTS],
    records: [Record; Source::ALL.len()],
}

impl AidCheck {
    /// Forgets the IMU's past, where its motion is broken off.
    pub fn interrupt(&mut self) {
        self.knots = [None; KNOTS];
        for record in &mut self.records {
            record.end = None;
            // The IMU's yaw begins anew, and so must the yaw from an aid to it.
            record.fits.iter_mut().chain(&mut record.mirrored).for_each(|fit| fit.yaw = Vector2::zeros());
        }
    }

    /// Takes the step of an unaided filter that ends at `now`.
    pub fn follow(&mut self, motion: &Motion, now: Stamp) {
        let (velocity, yaw) = self.knots[0].map_or((Vector2::zeros(), 0.0), |knot| (knot.velocity, knot.yaw));
        self.knots.copy_within(..KNOTS - 1, 1);
        self.knots[0] = Some(Knot {
            stamp: now,
            velocity: velocity + motion.acceleration * motion.seconds,
            yaw: yaw + motion.rate.z * motion.seconds,
        });
    }

    /// Judges each aid's latest report, and from then on keeps from the filter what is set aside.
    pub fn screen(&mut self, aids: &mut Aids) {
        for reports in &mut aids.checked {
            reports.ready.take_if(|report| self.take(report));
        }
        aids.set_aside = Source::ALL.map(|source| self.is_set_aside(source));
        aids.used.ready.take_if(|report| self.is_set_aside(report.source));
    }

    /// Judges a report. Returns false if the IMU has not reached its end.
    fn take(&mut self, report: &Report) -> bool {
        if self.knots[0].is_none_or(|newest| newest.stamp < report.end) {
            return false;
        }
        let seconds = report.end.seconds_since(report.start);
        let pairs = LAGS.map(|lag| self.pair(report, lag));
        if pairs.iter().any(Option::is_none) {
            return true;
        }
        let record = &mut self.records[report.source as usize];
        record.chained =
            if record.end.replace(report.end) == Some(report.start) { SPAN.min(record.chained + 1) } else { 1 };
        let mirrored = if report.source == Source::Fix { &mut record.mirrored[..] } else { &mut [] };
        record.fits.iter_mut().zip(pairs.iter().flatten()).for_each(|(fit, pair)| fit.push(*pair, seconds));
        for (fit, pair) in mirrored.iter_mut().zip(pairs.iter().flatten()) {
            fit.push(Pair { aid: pair.aid.yx(), ..*pair }, seconds);
        }
        if record.chained == SPAN {
            record.fits.iter_mut().chain(mirrored).for_each(|fit| fit.judge(seconds, record.age));
            record.age += seconds;
            record.set_aside = record.mismatches() > if record.set_aside { SET_ASIDE.1 } else { SET_ASIDE.0 };
        }
        true
    }

    /// A report beside the IMU's mean velocity `lag` seconds earlier. Times count from the report's end.
    fn pair(&self, report: &Report, lag: f64) -> Option<Pair> {
        let seconds = report.end.seconds_since(report.start);
        let at = |share: f64| self.at(report.start.plus_seconds(share * seconds - lag));
        let (early, middle, late) = (at(1.0 / 6.0)?, at(0.5)?, at(5.0 / 6.0)?);
        let aid = if report.source == Source::Odometry {
            Rotation2::new(middle.yaw) * report.velocity
        } else {
            report.velocity
        };
        Some(Pair { time: -seconds / 2.0, aid, imu: (early.velocity + middle.velocity + late.velocity) / 3.0 })
    }

    fn at(&self, stamp: Stamp) -> Option<Knot> {
        let pair = self.knots.windows(2).find(|pair| pair[1].is_some_and(|older| older.stamp < stamp))?;
        let (newer, older) = (pair[0]?, pair[1]?);
        let share = stamp.seconds_since(older.stamp) / newer.stamp.seconds_since(older.stamp);
        let yaw = older.yaw + (newer.yaw - older.yaw) * share;
        Some(Knot { stamp, velocity: older.velocity.lerp(&newer.velocity, share), yaw })
    }

    /// Whether an aid has begun to contradict the IMU.
    pub fn is_suspect(&self, source: Source) -> bool {
        self.records[source as usize].mismatches() > SUSPECT
    }

    /// Whether satellite positions contradict the IMU and their mirror image does not, as when down is taken for up.
    pub fn is_mirrored(&self) -> bool {
        let record = &self.records[Source::Fix as usize];
        record.set_aside
            && record.mismatches() > SET_ASIDE.0 + least_mismatches(&record.mirrored)
            && least_mismatches(&record.mirrored) < SUSPECT
    }

    /// Whether an aid has gone on contradicting it, and has not agreed since.
    pub fn is_set_aside(&self, source: Source) -> bool {
        self.records[source as usize].set_aside
    }
}
