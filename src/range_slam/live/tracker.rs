//! The sliding phase: each range brings a prediction and a correction, over the beacons and the few
//! control points that still affect the present. Older points are frozen.

use nalgebra::{DMatrix, DVector, Matrix3, Vector3};

use super::agility::Agility;
use crate::range_slam::batch::Solution;
use crate::range_slam::fit::Fit;
use crate::range_slam::kernel::{Smoothness, order};
use crate::range_slam::log::{Pose, Reading, Stint};
use crate::range_slam::measurement::{REJECTED, Row, range_loss};
use crate::range_slam::odometry::{self, Stride};
use crate::range_slam::site::Belief;
use crate::range_slam::solver::robust;
use crate::range_slam::trajectory::{blend, slopes, weights};
use crate::range_slam::{Config, Trajectory, publish};

/// Seconds for which a control point stays open to late samples, and the most points that may.
const PATIENCE: (f64, usize) = (1.1, 16);
/// The most knots that are predicted at once. After a longer silence the tag is looked for anew.
const LONGEST_LEAP: f64 = 200.0;
/// Ranges stop being linear in the position once its standard deviation is this share of the typical range.
const ADRIFT: f64 = 0.3;
/// The tag is lost when more than this share of about this many last ranges is rejected.
const SURPRISE: (f64, f64) = (0.45, 16.0);
/// The kernel's mean follows the tag over this many widths, so that a tag may leave for good.
const MEAN_MEMORY: f64 = 20.0;

#[derive(Clone, Debug)]
pub(in crate::range_slam) struct Tracker {
    pub fit: Fit,
    /// How many of the last control points are still estimated, and how many may be.
    open: usize,
    window: usize,
    slots: Vec<usize>,
    /// Of the open points and then the slots.
    covariance: DMatrix<f64>,
    /// The covariance of the position at the knot that begins with each frozen point.
    frozen: Vec<Matrix3<f64>>,
    /// How many frozen points the published path needs.
    kept: usize,
    smoothness: Smoothness,
    agility: Agility,
    centre: Vector3<f64>,
    reach: f64,
    /// The first segment whose odometry has not been used, and the stride before it.
    next_stride: usize,
    last_stride: Option<Stride>,
    surprise: f64,
}

impl Tracker {
    /// Goes on from the end of a solution, with the beacons that are certain.
    pub fn new(solution: &Solution, config: &Config, poses: &[Pose], reach: f64) -> Self {
        let (belief, covariance) = solution.certain();
        let fit = Fit { site: belief.site, ..solution.fit.clone() };
        let (path, open) = (&fit.path, (covariance.nrows() - belief.slots.len()) / fit.channels());
        let newest = poses.last().map_or(f64::MIN, |pose| pose.time);
        let next_stride =
            (0..path.segments()).rfind(|segment| path.knot(segment + 1) <= newest).map_or(0, |done| done + 1);
        let smoothness = Smoothness::new(&fit.model, config, path.spacing);
        let variance = smoothness.prediction(usize::MAX).variance * smoothness.variances[0];
        Self {
            open,
            window: (4 + (PATIENCE.0 / path.spacing).ceil() as usize).clamp(order(fit.model.kernel) + 1, PATIENCE.1),
            slots: belief.slots,
            covariance,
            frozen: solution.knots[..path.points.len() - open].to_vec(),
            kept: (config.path_duration / path.spacing) as usize + 1,
            agility: Agility::new(&fit.model, variance, fit.site.placed.len()),
            smoothness,
            centre: path.centre(),
            reach,
            next_stride,
            last_stride: next_stride.checked_sub(1).and_then(|segment| Stride::during(poses, path, segment)),
            surprise: 0.0,
            fit,
        }
    }

    /// Predicts the path up to `time`. Returns false if the tag is lost.
    pub fn reach(&mut self, time: f64) -> bool {
        let ahead = |fit: &Fit| (time - fit.path.knot(fit.path.segments())) / fit.path.spacing;
        if ahead(&self.fit) > LONGEST_LEAP || self.surprise > SURPRISE.0 {
            return false;
        }
        if ahead(&self.fit) < 0.0 {
            return true;
        }
        while ahead(&self.fit) >= 0.0 {
            self.predict_point();
        }
        self.motion(time).1[0].trace().sqrt() < ADRIFT * self.reach
    }

    /// Appends the control point that the kernel expects, and freezes the oldest if the window is full.
    fn predict_point(&mut self) {
        let (axes, channels) = (self.fit.site.axes(), self.fit.channels());
        let prediction = self.smoothness.prediction(self.open);
        let (taps, path) = (&prediction.taps[..prediction.taps.len() - 1], &mut self.fit.path);
        let recent = &path.points[path.points.len() - taps.len()..];
        let point = self.centre
            - taps.iter().zip(recent).map(|(tap, point)| (point - self.centre) * *tap).sum::<Vector3<f64>>();
        self.centre += (point - self.centre) * (path.spacing / (MEAN_MEMORY * self.fit.model.width)).min(1.0);
        path.points.push(point);
        path.turns.extend(path.turns.last().copied());

        // Each new unknown as a sum of old ones: the same, but for those of the new point.
        let (dropped, end) = (if self.open == self.window { channels } else { 0 }, self.open * channels);
        let sources = |index: usize| match (index + dropped).checked_sub(end) {
            None => (index + dropped, &[-1.0][..]),
            Some(channel) if channel < axes => (end - taps.len() * channels + channel, taps),
            Some(channel) if channel < channels => (end - channels + channel, &[-1.0][..]),
            Some(_) => (index + dropped - channels, &[-1.0][..]),
        };
        let size = self.covariance.nrows() + channels - dropped;
        let mut covariance = DMatrix::from_fn(size, size, |row, column| {
            let ((a, a_taps), (b, b_taps)) = (sources(row.min(column)), sources(row.max(column)));
            let across = |i: usize| {
                b_taps
                    .iter()
                    .enumerate()
                    .map(|(j, tap)| tap * self.covariance[(a + i * channels, b + j * channels)])
                    .sum::<f64>()
            };
            a_taps.iter().enumerate().map(|(i, tap)| tap * across(i)).sum()
        });
        for channel in 0..channels {
            let new = end - dropped + channel;
            covariance[(new, new)] += if channel < axes {
                prediction.variance * self.smoothness.variances[channel] * self.agility.factor()
            } else {
                odometry::UNSEEN_TURN
            };
        }
        if dropped == 0 {
            self.open += 1;
        } else {
            self.frozen.push(self.knot_covariance(self.frozen.len()));
        }
        self.covariance = covariance;
        if self.frozen.len() > 2 * self.kept {
            self.drop_oldest(self.frozen.len() - self.kept);
        }
    }

    fn drop_oldest(&mut self, count: usize) {
        let path = &mut self.fit.path;
        path.origin = path.knot(count);
        path.points.drain(..count);
        path.turns.drain(..count.min(path.turns.len()));
        self.frozen.drain(..count);
        self.next_stride = self.next_stride.saturating_sub(count);
    }

    /// Corrects by a range. Returns its residual and whether it was rejected; `None` if its beacon has no
    /// place or its time is frozen.
    pub fn correct(&mut self, reading: &Reading) -> Option<(f64, bool)> {
        let path = &self.fit.path;
        if !self.fit.site.has(reading.beacon)
            || reading.time < path.origin
            || path.segment(reading.time).0 < self.frozen.len()
        {
            return None;
        }
        let (row, model) = (Row::of_range(&self.fit.path, &self.fit.site, reading), self.fit.model);
        let (gain, spread) = self.project(&row);
        let u = row.error / (spread + model.noise * model.noise).sqrt();
        let variance = (spread + model.range_variance()) / range_loss(u).1;
        self.apply(&gain, row.error, variance);
        self.agility.observe(reading.beacon, u);
        self.surprise += (f64::from(u.abs() > REJECTED) - self.surprise) / SURPRISE.1;
        Some((row.error * (1.0 - spread / variance), u.abs() > REJECTED))
    }

    /// Corrects by the odometry of every segment that it now covers.
    pub fn follow(&mut self, poses: &[Pose]) {
        let Some(newest) = poses.last().filter(|_| !self.fit.path.turns.is_empty()) else { return };
        if self.next_stride < self.frozen.len() {
            (self.next_stride, self.last_stride) = (self.frozen.len(), None);
        }
        while self.next_stride < self.fit.path.segments() && self.fit.path.knot(self.next_stride + 1) <= newest.time {
            let (segment, stride) = (self.next_stride, Stride::during(poses, &self.fit.path, self.next_stride));
            if let Some((stride, before)) = stride.zip(self.last_stride) {
                self.correct_by(stride.drift_row(&before, &self.fit.path, &self.fit.site, &self.fit.model, segment));
            }
            for (stride, axis) in (0..self.fit.site.axes()).filter_map(|axis| stride.zip(Some(axis))) {
                self.correct_by(stride.row(&self.fit.path, &self.fit.site, &self.fit.model, segment, axis));
            }
            (self.next_stride, self.last_stride) = (segment + 1, stride);
        }
    }

    fn correct_by(&mut self, (row, variance): (Row, f64)) {
        let (gain, spread) = self.project(&row);
        let trust = robust(row.error / (spread + variance).sqrt(), odometry::KNEE).1;
        self.apply(&gain, row.error, (spread + variance) / trust);
    }

    /// `P h` and `hᵀ P h`, for the slopes `h` of a row.
    fn project(&self, row: &Row) -> (DVector<f64>, f64) {
        let (axes, channels) = (self.fit.site.axes(), self.fit.channels());
        let first = (row.first - self.frozen.len()) * channels;
        let path = (0..4 * channels).map(|index| (first + index, row.slope(index / channels, index % channels, axes)));
        let site = row
            .terms
            .iter()
            .filter_map(|(slot, slope)| Some((self.open * channels + self.slots.binary_search(slot).ok()?, *slope)));
        let slopes = path.chain(site);
        let mut gain = DVector::zeros(self.covariance.nrows());
        slopes.clone().for_each(|(index, slope)| gain.axpy(slope, &self.covariance.column(index), 1.0));
        let spread = slopes.map(|(index, slope)| slope * gain[index]).sum::<f64>();
        (gain, spread.max(0.0))
    }

    fn apply(&mut self, gain: &DVector<f64>, error: f64, variance: f64) {
        let root = gain / variance.sqrt();
        let step = &root * (error / variance.sqrt());
        if step.iter().all(|change| change.is_finite()) {
            self.covariance.ger(-1.0, &root, &root, 1.0);
            let (path, site) = step.as_slice().split_at(self.open * self.fit.channels());
            self.fit.advance(path, &self.slots, site);
        }
    }

    fn blended(&self, first: usize, weights: &[f64]) -> Matrix3<f64> {
        let (first, channels) = (first - self.frozen.len(), self.fit.channels());
        publish::blend_covariance(weights, self.fit.site.axes(), |(a, i), (b, j)| {
            self.covariance[((first + a) * channels + i, (first + b) * channels + j)]
        })
    }

    fn knot_covariance(&self, knot: usize) -> Matrix3<f64> {
        self.frozen.get(knot).copied().unwrap_or_else(|| self.blended(knot, &weights(0.0)[..3]))
    }

    /// Position and velocity at a time that is not frozen, and their covariances.
    pub fn motion(&self, time: f64) -> ([Vector3<f64>; 2], [Matrix3<f64>; 2]) {
        let path = &self.fit.path;
        let (first, share) = path.segment(time.max(path.knot(self.frozen.len())));
        let first = first.max(self.frozen.len());
        let blends = [weights(share), slopes(share).map(|slope| slope / path.spacing)];
        (
            blends.map(|weights| blend(&path.points[first..], weights)),
            blends.map(|weights| self.blended(first, &weights)),
        )
    }

    /// Whether the two put the tag further apart than their uncertainty allows.
    pub fn disagrees_with(&self, other: &Self, time: f64) -> bool {
        let (([ours, _], [our_covariance, _]), ([theirs, _], [their_covariance, _])) =
            (self.motion(time), other.motion(time));
        (ours - theirs).norm() > REJECTED * (our_covariance + their_covariance).trace().sqrt()
    }

    /// The time up to which odometry has been used, with the yaw of its frame then and that yaw's variance.
    pub fn odometry_yaw(&self) -> Option<(f64, f64, f64)> {
        let point = self.next_stride + 2;
        let (yaw, channels) = (self.fit.path.turns.get(point)?, self.fit.channels());
        let index = (point.saturating_sub(self.frozen.len()) + 1) * channels - 1;
        Some((self.fit.path.knot(self.next_stride), *yaw, self.covariance[(index, index)]))
    }

    pub fn trajectory(&self, stint: &Stint, duration: f64) -> Trajectory {
        let from = stint.time(stint.latest) - duration;
        publish::trajectory(&self.fit.path, &self.fit.site, stint, from, |knot| self.knot_covariance(knot))
    }

    pub fn belief(&self) -> Belief {
        let (first, count) = (self.open * self.fit.channels(), self.slots.len());
        Belief {
            site: self.fit.site.clone(),
            slots: self.slots.clone(),
            covariance: self.covariance.view((first, first), (count, count)).into_owned(),
            model: self.fit.model,
            spacing: self.fit.path.spacing,
        }
    }
}
