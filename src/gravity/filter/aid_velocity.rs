//! The measurement of velocity by an aid.
//!
//! The aid's frame is tied to the level frame by a complex factor ℓ = c + is, and its reports z are
//! late by τ: v(t − τ) = ℓ z(t). That is linear in ℓ, so the yaw needs no first guess, and it does
//! not involve the sensor's axes, so the mounting does not matter. For a receiver ℓ is constant.
//! Odometry gives z in the vehicle's axes, free of its own drifting heading, so ℓ turns with the gyro.

use nalgebra::{Matrix1, Matrix2, Rotation2, Vector2};

use super::state::{AID_YAW, GYRO_BIAS, LAG, Motion, States, TILT, Transition, VELOCITY};
use crate::gravity::aids::{KNOTS, Report, Source};
use crate::math::{gain, left_of};
use crate::sample::{STANDARD_GRAVITY, Stamp};

/// Seconds without a usable report after which the filter is on its own again.
const PATIENCE: f64 = 5.0;

/// The lag of a receiver and its standard deviation (0 to 1.3 s occur), and the same for odometry.
const PRIOR_LAGS: [(f64, f64); 2] = [(0.3, 0.6), (0.0, 0.1)];
/// The variance of c and of s for a yaw that may be anything.
const UNKNOWN_YAW: f64 = 0.5;
/// The random walk of ℓ in 1/√s, and what each rad/s of turning adds, for a receiver and for
/// odometry, whose wheels slip.
const YAW_WALKS: [(f64, f64); 2] = [(0.001, 0.01), (0.003, 0.02)];
/// How far the length of ℓ is from 1, by the aid's scale.
const SCALE_SIGMA: f64 = 0.1;

/// The noise of an aid's velocity at first, in m/s.
const FIRST_NOISE: f64 = 0.6;
/// Seconds over which that noise is learnt.
const NOISE_MEMORY: f64 = 5.0;
/// A velocity rules out rest where its square is this many times the noise.
const MOVING: f64 = 9.0;
/// An innovation with this many times its expected power is an outlier, and loses weight.
const OUTLIER: f64 = 5.0;

/// The filter's motion since an earlier step.
#[derive(Clone, Copy, Debug, Default)]
struct Knot {
    /// In seconds.
    age: f64,
    /// The velocity gained, in m/s.
    gained: Vector2<f64>,
    /// The yaw, in radians.
    turned: f64,
}

/// The sum of states that predicts one axis of v(t − τ) − ℓ z.
type Row = [(usize, f64); 8];

#[derive(Clone, Debug, Default)]
pub(super) struct AidVelocity {
    source: Option<Source>,
    /// Whether the source has begun in this step.
    fresh: bool,
    /// The newest first.
    knots: [Knot; KNOTS],
    known: usize,
    /// The aid's last velocity, and its variance on each axis.
    reported: Vector2<f64>,
    noise: f64,
    /// Seconds since a report was last taken.
    idle: f64,
}

impl AidVelocity {
    /// The aid that is in use.
    pub fn source(&self) -> Option<Source> {
        self.source.filter(|_| self.idle < PATIENCE)
    }

    /// Whether the aid rules out rest.
    pub fn is_moving(&self) -> bool {
        self.source().is_some() && self.reported.norm_squared() > MOVING * self.noise
    }

    fn is_on_body(&self) -> bool {
        self.source == Some(Source::Odometry)
    }

    /// Forgets the past velocities, at a gap.
    pub fn interrupt(&mut self) {
        self.known = 0;
    }

    /// Moves ℓ over a step, or forgets it and τ if `next` comes from another source.
    pub fn predict(&mut self, states: &mut States, jacobian: &mut Transition, motion: &Motion, next: Option<&Report>) {
        let (gained, yaw) = (motion.acceleration * motion.seconds, motion.rate.z * motion.seconds);
        if let Some(next) = next.filter(|next| self.source != Some(next.source)) {
            (self.source, self.fresh, self.noise) = (Some(next.source), true, FIRST_NOISE.powi(2));
            (AID_YAW..=LAG).for_each(|index| jacobian.add(index, index, &Matrix1::new(-1.0)));
        } else if self.is_on_body() {
            let turn = Rotation2::new(yaw);
            states.set_pair(AID_YAW, turn * states.pair(AID_YAW));
            jacobian.add(AID_YAW, AID_YAW, &(turn.into_inner() - Matrix2::identity()));
        } else if self.source.is_some() {
            jacobian.add(AID_YAW, GYRO_BIAS, &(left_of(&states.pair(AID_YAW)) * motion.axes.row(2) * motion.seconds));
        } else {
            return;
        }
        self.knots.copy_within(..KNOTS - 1, 1);
        for knot in &mut self.knots[1..] {
            *knot = Knot { age: knot.age + motion.seconds, gained: knot.gained + gained, turned: knot.turned + yaw };
        }
        self.known = KNOTS.min(self.known + 1);
        self.idle += motion.seconds;
    }

    /// Lets ℓ wander over a step, or gives it and τ their prior.
    pub fn add_noise(&mut self, states: &mut States, motion: &Motion) {
        let kind = usize::from(self.is_on_body());
        if std::mem::take(&mut self.fresh) {
            states.reset(AID_YAW, &[0.0; 2], UNKNOWN_YAW);
            states.reset(LAG, &[PRIOR_LAGS[kind].0], PRIOR_LAGS[kind].1.powi(2));
        }
        if self.source.is_none() {
            return;
        }
        let (steady, turning) = YAW_WALKS[kind];
        states.add_noise(AID_YAW, 2, (steady.powi(2) + (turning * motion.rate.z).powi(2)) * motion.seconds);
    }

    /// Applies corrections of the present tilt, and of the rate at which it drifts, to the past.
    pub fn correct(&mut self, tilt: &Vector2<f64>, drift: &Vector2<f64>) {
        for knot in &mut self.knots[..self.known] {
            knot.gained -= left_of(&(tilt + drift * knot.age / 2.0)) * STANDARD_GRAVITY * knot.age;
        }
    }

    /// Takes a report into the states of the moment `now`. Returns false if the report ends later.
    pub fn update(&mut self, states: &mut States, report: &Report, now: Stamp, motion: &Motion) -> bool {
        let lag = states.mean[LAG];
        let (oldest, newest) = (now.seconds_since(report.start) + lag, now.seconds_since(report.end) + lag);
        if newest < 0.0 {
            return false;
        }
        let Some((mean, acceleration)) = self.mean_since(newest, oldest) else { return true };
        let reported = Rotation2::new(if self.is_on_body() { -mean.turned } else { 0.0 }) * report.velocity;
        self.reported = reported;
        let rows = jacobian(mean.age, &reported, &acceleration, motion);
        let yaw = states.pair(AID_YAW);
        let innovation = reported * yaw.x + left_of(&reported) * yaw.y - (states.pair(VELOCITY) - mean.gained);
        let expected = (states.variance_of(&rows[0]) + states.variance_of(&rows[1])) / 2.0;
        let noise = self.weigh(&innovation, expected, oldest - newest);

        // The past was integrated before this step's corrections, of which only tilt has moved it much.
        let innovation = innovation - left_of(&states.pair(TILT)) * STANDARD_GRAVITY * mean.age;
        let before = states.mean;
        for (row, innovation) in rows.iter().zip(&innovation) {
            let taken: f64 = row.iter().map(|&(index, factor)| factor * (states.mean[index] - before[index])).sum();
            states.update(row, innovation - taken, noise);
        }
        // Once ℓ has a direction, two standard deviations clear of zero, its length is known too.
        let (yaw, variance) = (states.pair(AID_YAW), states.pair_variance(AID_YAW));
        if let Some(unit) = yaw.try_normalize(2.0 * variance.max(0.0).sqrt()) {
            states.update_linear(&[(AID_YAW, unit.x), (AID_YAW + 1, unit.y)], 1.0, SCALE_SIGMA.powi(2) + variance);
        }
        self.idle = 0.0;
        true
    }

    /// Learns the aid's noise from an innovation to which all else adds the variance `expected`.
    /// Returns the noise to take this one with.
    fn weigh(&mut self, innovation: &Vector2<f64>, expected: f64, seconds: f64) -> f64 {
        let (noise, variance) = (self.noise, expected.max(0.0) + self.noise);
        // The normalised innovation squared, on each axis.
        let nis = innovation.norm_squared() / 2.0 / variance;
        self.noise *= 1.0 + gain(seconds, NOISE_MEMORY) * noise / variance * (nis - 1.0);
        noise + variance * ((nis / OUTLIER).powi(2) - 1.0).max(0.0)
    }

    /// The mean of the knots between two ages, by Simpson's rule, and the mean acceleration there.
    fn mean_since(&self, newest: f64, oldest: f64) -> Option<(Knot, Vector2<f64>)> {
        let along = [0.0, 0.25, 0.5, 0.75, 1.0].map(|share| self.since(newest + share * (oldest - newest)));
        let [Some(last), Some(late), Some(middle), Some(early), Some(first)] = along else { return None };
        let gained = (first.gained + last.gained + 4.0 * (early.gained + late.gained) + 2.0 * middle.gained) / 12.0;
        (oldest > newest).then(|| (Knot { gained, ..middle }, (first.gained - last.gained) / (oldest - newest)))
    }

    /// The motion in the last `age` seconds, if they are known.
    fn since(&self, age: f64) -> Option<Knot> {
        let pair = self.knots[..self.known].windows(2).find(|pair| pair[1].age >= age)?;
        let share = (age - pair[0].age) / (pair[1].age - pair[0].age);
        let turned = pair[0].turned + (pair[1].turned - pair[0].turned) * share;
        Some(Knot { age, gained: pair[0].gained.lerp(&pair[1].gained, share), turned })
    }
}

/// The Jacobian of v(t − τ) − ℓ z for a report whose middle is `age` seconds back.
fn jacobian(age: f64, reported: &Vector2<f64>, acceleration: &Vector2<f64>, motion: &Motion) -> [Row; 2] {
    [(0, 1, -1.0), (1, 0, 1.0)].map(|(axis, other, sign)| {
        let lean = sign * STANDARD_GRAVITY * age;
        let drift = motion.axes.row(other) * (lean * age / 2.0);
        [
            (VELOCITY + axis, 1.0),
            (TILT + other, lean),
            (GYRO_BIAS, drift[0]),
            (GYRO_BIAS + 1, drift[1]),
            (GYRO_BIAS + 2, drift[2]),
            (AID_YAW, -reported[axis]),
            (AID_YAW + 1, -left_of(reported)[axis]),
            (LAG, -acceleration[axis]),
        ]
    })
}
