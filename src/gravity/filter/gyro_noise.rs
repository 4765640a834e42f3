//! Learns how far the gyro may be trusted, by multiple-model adaptive estimation.
//!
//! Gyros differ a hundredfold in the angle that they lose while they turn: by scale, misalignment,
//! aliasing and lost samples. The filter's own innovations cannot tell that from a livelier body,
//! since its motion model gives way to either. So a bank of small Kalman filters follows the same
//! velocity once a second, one for each pair of a gyro and a motion, and the likelihood of their
//! innovations weighs them. The weights give the filter its process noise, and a floor for its variance.
//!
//! The states of each, on either level axis, are velocity, the gravity that a wrong tilt leaks, and
//! a push that lasts. The two axes share a covariance.

use nalgebra::{Matrix3, Matrix3x2, Vector2, Vector3};

use super::bounded_velocity::{JITTER, MIN_JITTER};
use crate::math::{gain, left_of};
use crate::sample::STANDARD_GRAVITY;

/// The gyros: angle random walk for each rad/s of rate in √s, and prior probability. The first is a
/// calibrated part's, the fourth a hobby chip's, and the last that of a stream which has lost samples.
const GYROS: [(f64, f64); 6] = [(3e-4, 0.3), (1e-3, 0.41), (3e-3, 0.17), (9e-3, 0.07), (0.027, 0.03), (0.08, 0.02)];
/// The motions: the density of white acceleration in (m/s)²/s, and the variance of pushes in (m/s²)².
/// They run from a wrist to an aeroplane in aerobatics.
const MOTIONS: [(f64, f64); 7] =
    [(0.002, 0.0), (0.015, 0.0), (0.1, 0.0), (0.8, 0.0), (0.01, 0.15), (0.05, 2.5), (2.0, 40.0)];
/// The odds that a push keeps after a period in which rotor drag has explained a drone's own. Wind alone is left.
const NOT_WIND: f64 = 0.1;
/// Seconds for which a push or a drift lasts, and over which jitter is averaged.
const PUSH_TIME: f64 = 4.0;
/// The mean seconds after which the motion changes, and the gyro.
const CHANGE_TIMES: (f64, f64) = (20.0, 300.0);
/// Seconds of a period: four blocks, over which steps and swings average out.
const PERIOD: f64 = 0.9;
/// The degrees of freedom of the innovations' Student distribution, so that one jolt decides nothing.
const FREEDOM: i32 = 8;

/// One step of the filter, as evidence.
pub(super) struct Evidence {
    pub seconds: f64,
    /// The level acceleration that neither turning nor drag explains, in m/s².
    pub acceleration: Vector2<f64>,
    /// The mean square of the angular rate.
    pub spin: f64,
    /// The noise of tilt that does not grow with it, in rad²/s.
    pub known_noise: f64,
    /// The variance of the gyro's bias about a level axis.
    pub drift_variance: f64,
    /// From 0 to 1, how clearly this is a multirotor in flight.
    pub drag: f64,
    pub tilt_variance: f64,
}

#[derive(Clone, Copy, Debug, Default)]
struct Hypothesis {
    mean: Matrix3x2<f64>,
    covariance: Matrix3<f64>,
    weight: f64,
}

impl Hypothesis {
    /// Predicts over `seconds`, in which a push keeps the share `kept`, and each state gains this variance.
    #[inline]
    fn predict(&mut self, seconds: f64, kept: f64, [walk, leak, push]: [f64; 3]) {
        // F is [1, seconds, pushed; 0, 1, 0; 0, 0, kept], and the noise of leak and push acts for half the time.
        let (half, pushed, p) = (seconds / 2.0, seconds * (1.0 + kept) / 2.0, &self.covariance);
        let row = p.column(0) + p.column(1) * seconds + p.column(2) * pushed;
        let velocity = row.x + row.y * seconds + row.z * pushed + walk + (leak + push) * half * half;
        let (with_leak, with_push, both) = (row.y + leak * half, row.z * kept + push * half, p.m23 * kept);
        let (leak, push) = (p.m22 + leak, p.m33 * kept * kept + push);
        self.covariance = Matrix3::new(velocity, with_leak, with_push, with_leak, leak, both, with_push, both, push);
        for [velocity, leak, push] in &mut self.mean.data.0 {
            (*velocity, *push) = (*velocity + *leak * seconds + *push * pushed, *push * kept);
        }
    }

    /// Takes a velocity. Returns its likelihood.
    #[inline]
    fn update(&mut self, velocity: &Vector2<f64>, jitter: f64) -> f64 {
        let (innovation, cross) = (velocity.transpose() - self.mean.row(0), self.covariance.column(0).into_owned());
        let precision = (cross.x + jitter).recip();
        self.mean += cross * (innovation * precision);
        self.covariance -= cross * cross.transpose() * precision;
        precision / (1.0 + innovation.norm_squared() * precision / f64::from(FREEDOM)).powi(FREEDOM / 2 + 1)
    }
}

/// Integrals over the open period.
#[derive(Clone, Debug, Default)]
struct Period {
    seconds: f64,
    velocity: Vector2<f64>,
    spin: f64,
    known_noise: f64,
}

#[derive(Clone, Debug)]
pub(super) struct GyroNoise {
    bank: [[Hypothesis; MOTIONS.len()]; GYROS.len()],
    /// The acceleration that the filter's corrections of tilt have added. The bank runs without it.
    corrected: Vector2<f64>,
    velocity: Vector2<f64>,
    open: Period,
    /// The mean velocities of the last periods, the newest first, and how many periods there have been.
    means: [Vector2<f64>; 3],
    periods: usize,
    jitter: f64,
    /// The expected angle random walk for each rad/s of rate, in √s.
    pub walk: f64,
    /// The expected square of the filter's error about a level axis, where all that the bank sees lies about that one.
    pub tilt_variance: f64,
}

impl Default for GyroNoise {
    fn default() -> Self {
        let row = |(_, prior): (f64, f64)| {
            [Hypothesis { weight: prior / MOTIONS.len() as f64, ..Hypothesis::default() }; MOTIONS.len()]
        };
        Self {
            bank: GYROS.map(row),
            corrected: Vector2::zeros(),
            velocity: Vector2::zeros(),
            open: Period::default(),
            means: [Vector2::zeros(); 3],
            periods: 0,
            jitter: JITTER.0,
            walk: Self::usual_walk(),
            tilt_variance: 0.0,
        }
    }
}

impl GyroNoise {
    /// The likeliest [`walk`](Self::walk) before any evidence.
    pub fn usual_walk() -> f64 {
        GYROS[1].0
    }

    /// Forgets the motion and keeps the weights, at a gap.
    pub fn interrupt(&mut self) {
        *self = Self { bank: self.bank, walk: self.walk, ..Self::default() };
    }

    /// Notes that the filter has turned its level frame by `tilt`.
    pub fn correct(&mut self, tilt: &Vector2<f64>) {
        self.corrected -= left_of(tilt) * STANDARD_GRAVITY;
    }

    pub fn update(&mut self, step: &Evidence) {
        self.velocity += (step.acceleration - self.corrected) * step.seconds;
        self.open.seconds += step.seconds;
        self.open.velocity += self.velocity * step.seconds;
        self.open.spin += step.spin * step.seconds;
        self.open.known_noise += (step.known_noise + step.drift_variance * PUSH_TIME) * step.seconds;
        if self.open.seconds < PERIOD {
            return;
        }
        let period = std::mem::take(&mut self.open);
        let (velocity, [a, b, c]) = (period.velocity / period.seconds, self.means);
        (self.means, self.periods) = ([velocity, a, b], self.periods.saturating_add(1));
        if self.periods > self.means.len() {
            // Smooth motion cancels in a third difference, where jitter has 20 times its power on each axis.
            let jitter = (velocity - 3.0 * (a - b) - c).norm_squared() / 40.0;
            self.jitter += (jitter - self.jitter) * gain(period.seconds, PUSH_TIME);
        }
        if self.periods == 1 {
            self.begin(&velocity, step.tilt_variance);
        } else {
            self.mix(period.seconds);
            self.weigh(&period, &velocity, step.drag);
        }
        self.summarise();
    }

    fn begin(&mut self, velocity: &Vector2<f64>, tilt_variance: f64) {
        let leak = tilt_variance * STANDARD_GRAVITY.powi(2);
        for (hypothesis, (_, push)) in self.bank.iter_mut().flat_map(|row| row.iter_mut().zip(MOTIONS)) {
            hypothesis.mean = Matrix3x2::new(velocity.x, velocity.y, -self.corrected.x, -self.corrected.y, 0.0, 0.0);
            hypothesis.covariance = Matrix3::from_diagonal(&Vector3::new(self.jitter, leak, push));
        }
    }

    /// Moves the weights by the chance that the motion or the gyro has changed.
    fn mix(&mut self, seconds: f64) {
        let (of_motion, of_gyro) = (gain(seconds, CHANGE_TIMES.0), gain(seconds, CHANGE_TIMES.1));
        for (row, (_, prior)) in self.bank.iter_mut().zip(GYROS) {
            let weight: f64 = row.iter().map(|hypothesis| hypothesis.weight).sum();
            let gained = (of_motion * weight + of_gyro * prior) / MOTIONS.len() as f64;
            row.iter_mut().for_each(|each| each.weight = each.weight * (1.0 - of_motion - of_gyro) + gained);
        }
    }

    fn weigh(&mut self, period: &Period, velocity: &Vector2<f64>, drag: f64) {
        let (seconds, jitter) = (period.seconds, self.jitter + MIN_JITTER.powi(2) / period.seconds);
        let kept = (-seconds / PUSH_TIME).exp();
        for (row, (walk, _)) in self.bank.iter_mut().zip(GYROS) {
            let leak = (walk * walk * period.spin + period.known_noise) * STANDARD_GRAVITY.powi(2);
            for (hypothesis, (white, push)) in row.iter_mut().zip(MOTIONS) {
                hypothesis.predict(seconds, kept, [white * seconds, leak, push * (1.0 - kept * kept)]);
                let odds = if push == 0.0 { 1.0 } else { 1.0 + (NOT_WIND - 1.0) * drag };
                hypothesis.weight *= hypothesis.update(velocity, jitter) * odds;
            }
        }
    }

    fn summarise(&mut self) {
        let total: f64 = self.bank.as_flattened().iter().map(|hypothesis| hypothesis.weight).sum();
        if !total.is_normal() {
            return *self = Self::default();
        }
        let mut root = 0.0;
        self.tilt_variance = 0.0;
        for (row, (walk, _)) in self.bank.iter_mut().zip(GYROS) {
            row.iter_mut().for_each(|hypothesis| hypothesis.weight /= total);
            root += walk.sqrt() * row.iter().map(|hypothesis| hypothesis.weight).sum::<f64>();
            // Where pushes last, the filter's motion model knows more than the bank.
            for (hypothesis, _) in row.iter().zip(MOTIONS).filter(|(_, (_, push))| *push == 0.0) {
                let error = (hypothesis.mean.row(1).transpose() + self.corrected).norm_squared();
                self.tilt_variance +=
                    hypothesis.weight * (hypothesis.covariance.m22 + error) / STANDARD_GRAVITY.powi(2);
            }
        }
        // In a mean of roots, an unlikely poor gyro does not outweigh a likely good one.
        self.walk = root * root;
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;
    use crate::sim::Noise;

    #[test]
    fn the_prediction_equals_the_dense_equations() {
        let mut noise = Noise::new(1, 0);
        let (root, mean) = (Matrix3::from_fn(|_, _| noise.normal(1.0)), Matrix3x2::from_fn(|_, _| noise.normal(1.0)));
        let mut hypothesis = Hypothesis { mean, covariance: root * root.transpose(), weight: 1.0 };
        let transition = Matrix3::new(1.0, 2.0, 1.5, 0.0, 1.0, 0.0, 0.0, 0.0, 0.5);
        let input = Matrix3::new(1.0, 1.0, 1.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0);
        let added = input * Matrix3::from_diagonal(&Vector3::new(0.1, 0.2, 0.3)) * input.transpose();
        let expected = transition * hypothesis.covariance * transition.transpose() + added;
        hypothesis.predict(2.0, 0.5, [0.1, 0.2, 0.3]);
        assert_abs_diff_eq!(hypothesis.mean, transition * mean, epsilon = 1e-12);
        assert_abs_diff_eq!(hypothesis.covariance, expected, epsilon = 1e-12);
    }
}
