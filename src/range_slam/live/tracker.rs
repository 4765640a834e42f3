//! The sliding phase: each range brings a prediction and a correction, over the beacons and the few
//! control points that still affect the present. Older points are frozen.

use nalgebra::{DMatrix, DVector, Matrix3, Vector3};

use super::nearby::Nearby;
use super::process_noise::ProcessNoise;
use super::vehicle::FRESH;
use crate::range_slam::aids::{self, Aid, Observable};
use crate::range_slam::batch::Solution;
use crate::range_slam::earth::Earth;
use crate::range_slam::estimate::Orientation;
use crate::range_slam::factors::{Factor, KernelPrior, OnBody, RANGE_LOSS, TURN_SIGMAS};
use crate::range_slam::measurements::{Log, Reading, Recent, TOGETHER};
use crate::range_slam::model::{Carried, Curve, Fit, Key, Problem, blend, velocity_weights, weights};
use crate::range_slam::trajectory::Trajectory;
use crate::range_slam::{publish, tuning};

/// Seconds for which a control point stays open to late samples, and the most points that may.
const PATIENCE: (f64, usize) = (1.1, 16);
/// The most knots that are predicted at once. After a longer silence the tag is looked for anew.
const LONGEST_LEAP: f64 = 200.0;
/// Ranges stop being linear in the position once its standard deviation is this share of the typical range.
const ADRIFT: f64 = 0.3;
/// The tag is lost when more than this share of about this many last ranges is rejected.
const LOST: (f64, f64) = (0.45, 16.0);
/// The kernel's mean follows the tag over this many widths, so that a tag may leave for good.
const MEAN_MEMORY: f64 = 20.0;
/// An aid misfits a segment above this χ², and may do so for this many seconds. A knock or a landing is over sooner.
const OVERRULED: (f64, f64) = (16.0, 1.0);
/// The factor on an IMU's variance. Its noise was tuned on the past, which ranges show only roughly, and must now
/// hold for the future.
const CAUTION: f64 = 2.0;

/// An aid that has joined.
#[derive(Clone, Copy, Debug)]
struct Joined {
    aid: &'static dyn Aid,
    /// The first segment whose factors have not been used.
    next: usize,
    /// The sum of its squared innovations in the segment before, if it misfitted that.
    misfit: f64,
    /// By how many seconds the segments that it has misfitted lately exceed the others.
    misfit_for: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Tracker {
    pub fit: Fit,
    /// How many of the last control points are still estimated, and how many may be.
    open: usize,
    window: usize,
    pub(super) keys: Vec<Key>,
    /// Of the open points and then the keys.
    pub(super) covariance: DMatrix<f64>,
    pub(super) nearby: Nearby,
    /// The covariance of the position at the knot that begins with each frozen point.
    frozen: Vec<Matrix3<f64>>,
    /// How many frozen points the published path needs.
    kept: usize,
    kernel_prior: KernelPrior,
    process_noise: ProcessNoise,

    pub(super) typical_range: f64,
    aids: Vec<Joined>,
    /// Those that a gap or their own errors have interrupted, each with its time, until they are taken to join anew.
    pub interrupted: Vec<(&'static dyn Aid, f64)>,
    /// The last that its errors have interrupted, until that is taken note of.
    pub overruled: Option<&'static dyn Aid>,
    curves: Vec<Curve>,
    outlier_rate: f64,
    /// The mean square of the residuals over the same ranges, in m².
    misfit: f64,
    /// Whether the position is too vague for the ranges to be linear in it.
    pub adrift: bool,
    pub(super) heard: Recent,
}

impl Tracker {
    /// Goes on from the end of a solution, with the beacons that are certain.
    pub fn new(solution: &Solution, &Problem { config, log, readings, span, .. }: &Problem) -> Self {
        let (mut marginal, covariance) = solution.certain();
        let (nearby, mut heard) = (Nearby::take(&mut marginal), Recent::default());
        let last = &readings[readings.partition_point(|reading| reading.time < span.1 - TOGETHER)..];
        last.iter().for_each(|reading| heard.hear(reading.beacon, reading.time));
        let fit = Fit { map: marginal.map, ..solution.fit.clone() };
        let (path, open) = (&fit.path, (covariance.nrows() - marginal.keys.len()) / fit.channels());
        let unused =
            |aid: &dyn Aid| (0..path.segments()).rfind(|at| aid.covers(log, &fit, *at)).map_or(0, |done| done + 1);
        let kernel_prior = KernelPrior::new(&fit.hyper, config, path);
        let variance = kernel_prior.prediction(usize::MAX).variance * kernel_prior.variances[0];
        Self {
            open,
            window: (4 + (PATIENCE.0 / path.spacing).ceil() as usize).min(PATIENCE.1).max(open),
            keys: marginal.keys,
            covariance,
            nearby,
            frozen: solution.knots[..path.points.len() - open].to_vec(),
            kept: (config.path_duration / path.spacing) as usize + 1,
            process_noise: ProcessNoise::new(&fit.hyper, variance),
            kernel_prior,
            typical_range: solution.typical_range,
            aids: aids::joined(&fit)
                .map(|aid| Joined { aid, next: unused(aid), misfit: 0.0, misfit_for: 0.0 })
                .collect(),
            interrupted: Vec::new(),
            overruled: None,
            curves: path.curves.keys().copied().collect(),
            outlier_rate: 0.0,
            misfit: 0.0,
            adrift: false,
            heard,
            fit,
        }
    }

    /// Predicts the path up to `time`. Returns false if the tag is lost, and no aid carries it on.
    pub fn predict(&mut self, time: f64, log: &Log) -> bool {
        let ahead = |fit: &Fit| (time - fit.path.knot(fit.path.segments())) / fit.path.spacing;
        if ahead(&self.fit) > LONGEST_LEAP {
            return false;
        }
        if ahead(&self.fit) >= 0.0 {
            while ahead(&self.fit) >= 0.0 {
                self.predict_point();
            }
            let spread = self.motion(time).1[0].trace().sqrt();
            self.adrift = spread.is_nan() || spread >= ADRIFT * self.typical_range;
        }
        let carries = |Joined { aid, .. }: &Joined| {
            let Observable { motion, acceleration, .. } = aid.observable(&self.fit);
            (motion || acceleration) && aid.measured_until(log).is_some_and(|newest| newest > time - FRESH)
        };
        !self.is_lost() || (self.aids.iter().any(carries) && self.covariance.trace().is_finite())
    }

    /// Whether the ranges no longer hold the tag.
    pub fn is_lost(&self) -> bool {
        self.adrift || self.outlier_rate > LOST.0
    }

    /// The first row of the covariance that belongs to a key.
    pub(super) fn border(&self) -> usize {
        self.open * self.fit.channels()
    }

    /// Appends the control point that the kernel expects, and freezes the oldest if the window is full.
    fn predict_point(&mut self) {
        let (axes, channels) = (self.fit.map.axes(), self.fit.channels());
        let (prediction, mean) = (self.kernel_prior.prediction(self.open), self.kernel_prior.mean);
        let (taps, path) = (&prediction.taps[..prediction.taps.len() - 1], &mut self.fit.path);
        let point = prediction.next(&path.points, &mean);
        let mean = mean + (point - mean) * (path.spacing / (MEAN_MEMORY * self.fit.hyper.width)).min(1.0);
        path.points.push(point);
        path.curves.values_mut().for_each(|values| values.extend(values.last().copied()));
        path.turns.extend(path.turns.last().copied());

        // Each new unknown as a sum of old ones: the same, but for those of the new point.
        let (dropped, end) = (if self.open == self.window { channels } else { 0 }, self.open * channels);
        let origins = |index: usize| match (index + dropped).checked_sub(end) {
            None => (index + dropped, &[-1.0][..]),
            Some(channel) if channel < axes => (end - taps.len() * channels + channel, taps),
            Some(channel) if channel < channels => (end - channels + channel, &[-1.0][..]),
            Some(_) => (index + dropped - channels, &[-1.0][..]),
        };
        let size = self.covariance.nrows() + channels - dropped;
        let mut covariance = DMatrix::from_fn(size, size, |row, column| {
            let ((a, a_taps), (b, b_taps)) = (origins(row.min(column)), origins(row.max(column)));
            let across = |i: usize| {
                let entry = |j: usize| self.covariance[(a + i * channels, b + j * channels)];
                b_taps.iter().enumerate().map(|(j, tap)| tap * entry(j)).sum::<f64>()
            };
            a_taps.iter().enumerate().map(|(i, tap)| tap * across(i)).sum()
        });
        for channel in 0..channels {
            let new = end - dropped + channel;
            covariance[(new, new)] += if channel < axes {
                prediction.variance * self.kernel_prior.variances[channel] * self.process_noise.factor()
            } else {
                self.curves.get(channel - axes).map_or(TURN_SIGMAS.0, |curve| curve.sigmas().0).powi(2)
            };
        }
        for (index, key) in (end - dropped + channels..).zip(&self.keys) {
            covariance[(index, index)] += key.drift().powi(2) * path.spacing;
        }
        if dropped == 0 {
            self.open += 1;
        } else {
            self.frozen.push(self.knot_covariance(self.frozen.len()));
        }
        (self.covariance, self.kernel_prior.mean) = (covariance, mean);
        if self.frozen.len() > 2 * self.kept {
            self.drop_oldest(self.frozen.len() - self.kept);
        }
    }

    fn drop_oldest(&mut self, count: usize) {
        let path = &mut self.fit.path;
        path.origin = path.knot(count);
        path.points.drain(..count);
        path.curves.values_mut().for_each(|values| drop(values.drain(..count)));
        path.turns.drain(..count.min(path.turns.len()));
        self.frozen.drain(..count);
        self.aids.iter_mut().for_each(|Joined { next, .. }| *next = next.saturating_sub(count));
    }

    /// Corrects by a range. Returns its residual and whether it was rejected; `None` if its beacon or its tag has no
    /// place, or its time is frozen.
    pub fn correct(&mut self, reading: &Reading, log: &Log) -> Option<(f64, bool)> {
        let factor = OnBody::new(reading, log, &self.fit).filter(|_| reading.time >= self.fit.path.origin)?;
        self.bring_near(reading.beacon);
        let (residual, u) = self.update(&factor, 1.0)?;
        self.heard.hear(reading.beacon, reading.time);
        self.misfit += (residual.abs().min(self.typical_range).powi(2) - self.misfit) / LOST.1;
        self.process_noise.observe(reading.beacon, u);
        self.outlier_rate += (f64::from(u.abs() > RANGE_LOSS.outlier) - self.outlier_rate) / LOST.1;
        Some((residual, u.abs() > RANGE_LOSS.outlier))
    }

    /// Follows the aids knot by knot through an outage that ends at `time`. One leap would freeze what they have measured.
    pub fn catch_up(&mut self, log: &Log, time: f64) -> bool {
        let (end, spacing) = (self.fit.path.knot(self.fit.path.segments()), self.fit.path.spacing);
        let newest = self.aids.iter().filter_map(|joined| joined.aid.measured_until(log)).fold(end, f64::max);
        let knots = ((time.min(newest) - end) / spacing) as usize;
        (0..knots).all(|knot| self.correct_by_aids(log, end + (knot as f64 + 0.5) * spacing))
    }

    /// Corrects by the aids, over every segment that they cover `until` a time. Returns false if the tag is lost.
    pub fn correct_by_aids(&mut self, log: &Log, until: f64) -> bool {
        for index in 0..self.aids.len() {
            let Some(newest) = self.aids[index].aid.measured_until(log) else { continue };
            if !self.predict(newest.min(until), log) {
                return false;
            }
            let Joined { aid, next: unused, mut misfit, mut misfit_for } = self.aids[index];
            let mut next = unused.max(self.frozen.len());
            let caution = if aid.observable(&self.fit).acceleration { CAUTION } else { 1.0 };
            while next < self.fit.path.segments() && aid.covers(log, &self.fit, next) {
                if aid.is_interrupted(log, &self.fit.path, next, unused < self.frozen.len() || misfit_for > OVERRULED.1)
                {
                    self.overruled = self.overruled.or((misfit_for > OVERRULED.1).then_some(aid));
                    self.interrupted.push((self.aids.remove(index).aid, newest));
                    return self.correct_by_aids(log, until);
                }
                let (mut chi_squared, mut squares) = (0.0, 0.0);
                // The prediction has applied the priors among them.
                for factor in aid.factors(log, &self.fit, next).iter().filter(|factor| factor.tunes().is_some()) {
                    let innovation = factor.linearise(&self.fit).residual;
                    let Some((_, u)) = self.update(factor.as_ref(), caution) else { continue };
                    (chi_squared, squares) = (chi_squared + u * u, squares + innovation * innovation);
                }
                let misfits = chi_squared > OVERRULED.0;
                misfit = if misfits { squares } else { 0.0 };
                misfit_for = (misfit_for + if misfits { 1.0 } else { -1.0 } * self.fit.path.spacing).max(0.0);
                next += 1;
            }
            self.aids[index] = Joined { aid, next, misfit, misfit_for };
        }
        true
    }

    /// A robust Kalman update, with the variance times `caution`. Returns the residual after it, and the innovation in
    /// standard deviations. `None` if its control points are frozen.
    fn update(&mut self, factor: &dyn Factor, caution: f64) -> Option<(f64, f64)> {
        let (row, (loss, persistence)) = (factor.linearise(&self.fit), factor.robustness(&self.fit.hyper));
        let channels = self.fit.channels();
        let (first, border) = (row.first.checked_sub(self.frozen.len())? * channels, self.open * channels);
        let by_path =
            (first..first + 4 * channels).zip(row.by_path((self.fit.map.axes(), &self.curves, self.fit.is_inertial())));
        let by_key = row
            .by_key
            .all()
            .iter()
            .filter_map(|(key, slope)| Some((border + self.keys.binary_search(key).ok()?, *slope)));
        let (jacobian, mut gain) = (by_path.chain(by_key), DVector::zeros(self.covariance.nrows()));
        jacobian.clone().for_each(|(index, slope)| gain.axpy(slope, &self.covariance.column(index), 1.0));
        let predicted = jacobian.map(|(index, slope)| slope * gain[index]).sum::<f64>().max(0.0);
        let u = row.residual / (predicted + row.precision.powi(-2)).sqrt();
        let variance = (predicted + caution * persistence * row.precision.powi(-2)) / loss.of(u).1;
        let root = gain / variance.sqrt();
        let step = &root * (row.residual / variance.sqrt());
        if step.iter().all(|change| change.is_finite()) {
            self.covariance.ger(-1.0, &root, &root, 1.0);
            let (path, map) = step.as_slice().split_at(border);
            self.fit.advance(path, &self.keys, map);
        }
        Some((row.residual * (1.0 - predicted / variance), u))
    }

    fn blended(&self, first: usize, weights: &[f64]) -> Matrix3<f64> {
        let (first, channels) = (first - self.frozen.len(), self.fit.channels());
        publish::blend_covariance(weights, self.fit.map.axes(), |(a, i), (b, j)| {
            self.covariance[((first + a) * channels + i, (first + b) * channels + j)]
        })
    }

    fn knot_covariance(&self, knot: usize) -> Matrix3<f64> {
        let open = || self.widened(self.fit.path.knot(knot), self.blended(knot, &weights(0.0)[..3]));
        self.frozen.get(knot).copied().unwrap_or_else(open)
    }

    /// The covariance of the position at `time`, with the errors that do not average out.
    pub fn widened(&self, time: f64, covariance: Matrix3<f64>) -> Matrix3<f64> {
        // A tag whose ranges are rejected may be as far off as they are.
        let astray = if self.outlier_rate > LOST.0 / 2.0 && !self.aids.is_empty() { self.misfit } else { 0.0 };
        tuning::widened(&self.fit, &self.fit.path.at(time), &self.heard, covariance)
            + publish::level(self.nearby.shared + astray)
    }

    /// Position and velocity at a time that is not frozen, and their covariances.
    pub fn motion(&self, time: f64) -> ([Vector3<f64>; 2], [Matrix3<f64>; 2]) {
        let path = &self.fit.path;
        let (first, share) = path.segment(time.max(path.knot(self.frozen.len())));
        let first = first.max(self.frozen.len());
        let blends = [weights(share), velocity_weights(share).map(|slope| slope / path.spacing)];
        let covariances = blends.map(|weights| self.blended(first, &weights));
        (blends.map(|weights| blend(&path.points[first..], weights)), covariances)
    }

    /// Whether the two put the tag further apart than their uncertainty allows.
    pub fn disagrees_with(&self, other: &Self, time: f64) -> bool {
        let (([ours, _], [our_covariance, _]), ([theirs, _], [their_covariance, _])) =
            (self.motion(time), other.motion(time));
        (ours - theirs).norm() > RANGE_LOSS.outlier * (our_covariance + their_covariance).trace().sqrt()
    }

    /// The time up to which a curve has been measured, with its value then and that value's variance.
    pub fn latest(&self, curve: Curve) -> Option<(f64, f64, f64)> {
        let Joined { next, .. } = self.aids.iter().find(|joined| joined.aid.curves().contains(&curve))?;
        let channel = self.fit.map.axes() + self.curves.iter().position(|other| *other == curve)?;
        let index = (next + 2).saturating_sub(self.frozen.len()) * self.fit.channels() + channel;
        Some((self.fit.path.knot(*next), *self.fit.path.curves[&curve].get(next + 2)?, self.covariance[(index, index)]))
    }

    /// The latest value of each curve, and the latest turn.
    pub fn carried(&self) -> Vec<Carried> {
        let curves = self.curves.iter().filter_map(|curve| Some(Carried::Curve(*curve, self.latest(*curve)?.1)));
        curves
            .chain(
                self.inertial_knot()
                    .map(|knot| Carried::Turn(self.fit.path.turns[knot + 1], self.turn_covariance().m33.sqrt())),
            )
            .collect()
    }

    /// The last knot at which the IMU has measured position, velocity and turn, while that is not frozen.
    pub fn inertial_knot(&self) -> Option<usize> {
        self.inertial()?.next.checked_sub(1).filter(|knot| *knot >= self.frozen.len())
    }

    fn inertial(&self) -> Option<&Joined> {
        self.aids.iter().find(|joined| joined.aid.observable(&self.fit).acceleration)
    }

    /// The square of the acceleration that the IMU has just felt and the path has not made, in m²/s⁴.
    pub fn unexplained_force(&self) -> f64 {
        self.inertial().map_or(0.0, |joined| joined.misfit)
    }

    /// The covariances of position and velocity after coasting from a knot for so many `seconds`.
    pub fn coasting(&self, knot: usize, seconds: f64) -> [Matrix3<f64>; 2] {
        let velocity = velocity_weights(0.0).map(|slope| slope / self.fit.path.spacing);
        let position: [f64; 4] = std::array::from_fn(|point| weights(0.0)[point] + seconds * velocity[point]);
        [position, velocity].map(|weights| self.blended(knot, &weights))
    }

    /// Of the orientation, where it was last measured.
    pub fn turn_covariance(&self) -> Matrix3<f64> {
        let measured = self.latest(Curve::OdometryYaw).map(|(time, ..)| self.fit.path.segment(time + 1e-6).0);
        let knot = self.inertial_knot().or(measured).unwrap_or(self.fit.path.segments() - 1).max(self.frozen.len());
        let first = self.frozen.len() * self.fit.channels();
        self.fit.turn_covariance(knot, |a, b| self.covariance[(a - first, b - first)])
    }

    /// Near the newest time.
    pub fn orientation(&self, log: &Log, time: f64) -> Option<Orientation> {
        let usable = self.fit.is_oriented() && (!self.fit.is_inertial() || self.inertial_knot().is_some());
        publish::orientation_at(&self.fit, log, time, usable.then(|| self.turn_covariance())?)
    }

    pub fn earth(&self) -> Option<Earth> {
        let index = |key| Some(self.open * self.fit.channels() + self.keys.binary_search(&key).ok()?);
        publish::tie(&self.fit.map, |a, b| index(a).zip(index(b)).map_or(0.0, |entry| self.covariance[entry]))
    }

    /// The newest time that an aid has carried the path to.
    pub fn aided_until(&self, log: &Log) -> f64 {
        let newest = self.aids.iter().filter_map(|joined| joined.aid.measured_until(log)).fold(f64::MIN, f64::max);
        newest.min(self.fit.path.knot(self.fit.path.segments()))
    }

    /// Its orientations all have the present covariance.
    pub fn trajectory(&self, log: &Log, duration: f64) -> Option<Trajectory> {
        let (clock, turn) = (log.clock?, self.turn_covariance());
        let from = clock.time(clock.latest) - duration;
        Some(publish::trajectory(&self.fit, (log, &clock), from, |knot| self.knot_covariance(knot), |_| turn))
    }
}
