//! The sliding phase: each range brings a prediction and a correction, over the beacons and the few
//! control points that still affect the present. Older points are frozen.

use nalgebra::{DMatrix, DVector, Matrix3, Vector3};

use super::aiding::Joined;
use super::nearby::Nearby;
use super::process_noise::ProcessNoise;
use super::vehicle::FRESH;
use crate::range_slam::aids::{self, Aid, Observable};
use crate::range_slam::batch::Solution;
use crate::range_slam::earth::Earth;
use crate::range_slam::estimate::Orientation;
use crate::range_slam::factors::{Factor, KernelPrior, OnBody, RANGE_LOSS, TURN_SIGMAS};
use crate::range_slam::measurements::{Log, Reading, Recent, TOGETHER};
use crate::range_slam::model::{Curve, Fit, Key, Problem, blend, velocity_weights, weights};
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

/// How a measurement met the state.
pub(super) struct Update {
    /// The residual before the update, and the same in standard deviations.
    pub innovation: f64,
    pub u: f64,
    /// What is left of it afterwards.
    residual: f64,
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
    pub(super) frozen: Vec<Matrix3<f64>>,
    /// How many frozen points the published path needs.
    kept: usize,
    kernel_prior: KernelPrior,
    process_noise: ProcessNoise,

    pub(super) typical_range: f64,
    pub(super) aids: Vec<Joined>,
    /// Those that a gap or their own errors have interrupted, each with its time, until they are taken to join anew.
    pub interrupted: Vec<(&'static dyn Aid, f64)>,
    /// The last that its errors have interrupted, until that is taken note of.
    pub overruled: Option<&'static dyn Aid>,
    pub(super) curves: Vec<Curve>,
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
            aids: aids::joined(&fit).map(|aid| Joined::new(aid, log, &fit)).collect(),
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
        let Update { residual, u, .. } = self.update(&factor, 1.0)?;
        self.heard.hear(reading.beacon, reading.time);
        self.misfit += (residual.abs().min(self.typical_range).powi(2) - self.misfit) / LOST.1;
        self.process_noise.observe(reading.beacon, u);
        self.outlier_rate += (f64::from(u.abs() > RANGE_LOSS.outlier) - self.outlier_rate) / LOST.1;
        Some((residual, u.abs() > RANGE_LOSS.outlier))
    }

    /// A robust Kalman update, with the variance times `caution`. `None` if its control points are frozen.
    pub(super) fn update(&mut self, factor: &dyn Factor, caution: f64) -> Option<Update> {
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
        Some(Update { innovation: row.residual, u, residual: row.residual * (1.0 - predicted / variance) })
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

    /// Its orientations all have the present covariance.
    pub fn trajectory(&self, log: &Log, duration: f64) -> Option<Trajectory> {
        let (clock, turn) = (log.clock?, self.turn_covariance());
        let from = clock.time(clock.latest) - duration;
        Some(publish::trajectory(&self.fit, (log, &clock), from, |knot| self.knot_covariance(knot), |_| turn))
    }
}
