//! One Kalman filter. Its state is the last control points, which are open, and some keys. Older points are frozen.

use nalgebra::{DMatrix, DVector, Matrix3, Vector3};

use super::covariance::{Covariance, Origin, dot};
use super::regimes::Regime;
use crate::math::robust::Loss;
use crate::range_slam::model::{Block, Curve, Fit, GIVEN, Key, Layout, Row, Unknown};
use crate::range_slam::priors::UNMEASURED_STEP;

/// Multipath changes as the tag moves by this many metres.
const MULTIPATH_METRES: f64 = 0.5;
/// At rest it changes only as the surroundings do, over this many seconds.
const MULTIPATH_SECONDS: f64 = 60.0;

/// How a measurement met the state.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Innovation {
    /// The residual before the update, in its standard deviations.
    pub u: f64,
    /// What is left of it afterwards, in the measurement's unit.
    pub residual: f64,
    /// The log of its likelihood, up to a constant.
    pub evidence: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Filter {
    pub fit: Fit,
    /// The log of its probability among the filters of its bank.
    pub evidence: f64,
    /// In order.
    pub keys: Vec<Key>,
    pub(super) open: usize,
    pub(super) curves: Vec<Curve>,
    /// Of the open points and then the keys.
    pub(super) covariance: Covariance,
}

impl Filter {
    /// `covariance` is that of the fit's last control points and these keys.
    pub fn new(fit: Fit, keys: Vec<Key>, covariance: DMatrix<f64>) -> Self {
        let (open, curves) =
            ((covariance.nrows() - keys.len()) / fit.channels(), fit.path.curves.keys().copied().collect());
        Self { fit, evidence: 0.0, keys, open, curves, covariance: Covariance::new(covariance) }
    }

    /// For a fit of the ranges alone whose place and velocity have these standard deviations, and no keys yet.
    pub fn roughly(fit: Fit, place: f64, speed: f64) -> Self {
        let size = 3 * fit.path.points.len();
        let mut filter = Self::new(fit, Vec::new(), DMatrix::zeros(size, size));
        (0..3).for_each(|axis| filter.loosen(0, axis, place * place));
        filter.loosen_motion(speed);
        filter
    }

    /// Adds this standard deviation to the velocity at the end, and half as much to that at each knot.
    pub fn loosen_motion(&mut self, speed: f64) {
        let (channels, open, step) = (self.fit.channels(), self.open, speed * self.fit.path.spacing);
        let (axes, covariance) =
            (if self.fit.path.level.last() == Some(&true) { 2 } else { 3 }, self.covariance.settled());
        for (a, b, axis) in (0..open).flat_map(|a| (0..open).flat_map(move |b| (0..axes).map(move |axis| (a, b, axis))))
        {
            let [first, second] = [a, b].map(|point| point as f64 + 3.0 - open as f64);
            covariance[(a * channels + axis, b * channels + axis)] +=
                step * step * (first * second + f64::from(a == b) / 4.0);
        }
    }

    /// How many control points are frozen.
    pub fn frozen(&self) -> usize {
        self.fit.path.points.len() - self.open
    }

    /// The index of an unknown of the path. A frozen point is taken to err as the oldest open one does.
    pub(super) fn index(&self, point: usize, channel: usize) -> usize {
        point.saturating_sub(self.frozen()).min(self.open - 1) * self.fit.channels() + channel
    }

    /// The index of the first of a point's three turns.
    pub(super) fn turn_index(&self, point: usize) -> usize {
        self.index(point, self.fit.channels() - 3)
    }

    pub(super) fn key_index(&self, key: Key) -> Option<usize> {
        Some(self.open * self.fit.channels() + self.keys.binary_search(&key).ok()?)
    }

    fn jacobian(&self, row: &Row) -> Vec<(usize, f64)> {
        let layout = Layout { curves: &self.curves, turns: self.fit.is_oriented() };
        let (by_path, channels) = (row.by_path(layout), layout.channels());
        let mut jacobian = Vec::with_capacity(40);
        for (point, slopes) in by_path.chunks_exact(channels).take(4).enumerate() {
            jacobian.extend(
                (self.index(row.first + point, 0)..).zip(slopes.iter().copied()).filter(|(_, slope)| *slope != 0.0),
            );
        }
        jacobian.extend(row.by_key.all().iter().filter_map(|(key, slope)| Some((self.key_index(*key)?, *slope))));
        jacobian
    }

    /// The variance of what a row predicts.
    pub fn variance(&self, row: &Row) -> f64 {
        let jacobian = self.jacobian(row);
        self.covariance.between(&jacobian, &jacobian).max(0.0)
    }

    pub fn covariance_of(&self, a: Key, b: Key) -> f64 {
        self.key_index(a).zip(self.key_index(b)).map_or(0.0, |(a, b)| self.covariance.entry(a, b))
    }

    /// The covariance of a sum of four control points' positions.
    pub fn blended(&self, first: usize, weights: [f64; 4]) -> Matrix3<f64> {
        let along = [0, 1, 2].map(|axis| [0, 1, 2, 3].map(|point| (self.index(first + point, axis), weights[point])));
        let mut covariance =
            Matrix3::from_fn(|a, b| if a >= b { self.covariance.between(&along[a], &along[b]) } else { 0.0 });
        covariance.fill_upper_triangle_with_lower_triangle();
        covariance
    }

    /// The covariance of the turn at a knot.
    pub fn turn_covariance(&self, knot: usize) -> Matrix3<f64> {
        let first = self.turn_index(knot + 1);
        Matrix3::from_fn(|a, b| self.covariance.entry(first + a, first + b))
    }

    /// Updates by rows that were linearised together. Each counts as one of `persistence` that share an error.
    pub fn update(&mut self, rows: &[Row], loss: Loss, persistence: f64, mut seen: impl FnMut(&Row, Innovation)) {
        let mut step = DVector::zeros(self.covariance.size());
        for row in rows {
            let jacobian = self.jacobian(row);
            let (gain, noise) =
                (self.covariance.times(&jacobian), (self.fit.hyper.factor(row.noise) / row.precision).powi(2));
            let (residual, predicted) =
                (row.residual - dot(&jacobian, step.as_slice()), dot(&jacobian, gain.as_slice()).max(0.0));
            let u = residual / (predicted + noise).sqrt();
            let expected = predicted + persistence * noise;
            let variance = expected / loss.of(u).1;
            if variance.is_normal() && u.is_finite() {
                step.axpy(residual / variance, &gain, 1.0);
                self.covariance.downdate(&(gain / variance.sqrt()));
                let evidence = -0.5 * (loss.of(residual / expected.sqrt()).0 + expected.ln());
                seen(row, Innovation { u, residual: residual * (1.0 - predicted / variance), evidence });
            }
        }
        self.advance(&step);
    }

    pub(super) fn advance(&mut self, step: &DVector<f64>) {
        let (path, keys) = step.as_slice().split_at(self.open * self.fit.channels());
        self.fit.advance(path, &self.keys, keys);
    }

    /// The step from this state to that of a filter with the same unknowns.
    pub(super) fn step_to(&self, other: &Self) -> DVector<f64> {
        let (ours, theirs, mut step) = (&self.fit.path, &other.fit.path, Vec::with_capacity(self.covariance.size()));
        for point in self.frozen()..ours.points.len() {
            step.extend((theirs.points[point] - ours.points[point]).iter());
            step.extend(
                theirs.curves.values().zip(ours.curves.values()).map(|(theirs, ours)| theirs[point] - ours[point]),
            );
            if self.fit.is_oriented() {
                step.extend((theirs.turns[point] * ours.turns[point].inverse()).scaled_axis().iter());
            }
        }
        step.extend(self.keys.iter().map(|key| other.fit.map[*key] - self.fit.map[*key]));
        step.into()
    }

    /// Appends the control point that a regime expects, and freezes the points before `frozen`.
    pub(super) fn predict(&mut self, regime: &Regime, mean: &Vector3<f64>, frozen: usize, drifting: &[Unknown]) {
        let (channels, new, spacing) = (self.fit.channels(), self.fit.path.points.len(), self.fit.path.spacing);
        let moved = (self.fit.path.points[new - 3] - self.fit.path.points[new - 4]).norm();
        let border = self.open * channels;
        let mut origins: Vec<_> = (self.index(frozen, 0)..border).map(Origin::Same).collect();
        let (first, mut point) = (origins.len(), *mean);
        for axis in 0..3 {
            let taps = &regime.along(axis).taps;
            let earlier = (0..new).rev().zip(taps.iter().rev().skip(1));
            point[axis] -=
                earlier.clone().map(|(point, tap)| tap * (self.fit.path.points[point][axis] - mean[axis])).sum::<f64>();
            origins.push(Origin::Sum(earlier.map(|(point, tap)| (self.index(point, axis), -tap)).collect()));
        }
        origins.extend(
            (3..channels)
                .map(|channel| self.index(new - 1, channel))
                .chain(border..self.covariance.size())
                .map(Origin::Same),
        );
        self.covariance.map(&origins);
        self.open = new + 1 - frozen.max(self.frozen());
        let path = &mut self.fit.path;
        path.points.push(point);
        path.level.push(regime.is_level);
        path.curves.values_mut().for_each(|values| values.extend(values.last().copied()));
        path.turns.extend(path.turns.last().copied());

        // A leading aid loosens each turn only when it measures it. Until then, rows that need the turn are near enough.
        let (loose, covariance) = (channels - if self.fit.lead.is_some() { 3 } else { 0 }, self.covariance.settled());
        for channel in 0..loose {
            covariance[(first + channel, first + channel)] +=
                if channel < 3 { regime.along(channel).variance } else { UNMEASURED_STEP.powi(2) };
        }
        let kept = (-moved / MULTIPATH_METRES - spacing / MULTIPATH_SECONDS).exp();
        for (index, key) in (first + channels..).zip(&self.keys) {
            if key.is_multipath() {
                covariance.row_mut(index).scale_mut(kept);
                covariance.column_mut(index).scale_mut(kept);
                covariance[(index, index)] += (1.0 - kept * kept) * self.fit.hyper.lasting.powi(2);
                self.fit.map[*key] *= kept;
            } else if let Some(unknown) = drifting.iter().find(|unknown| unknown.key == *key) {
                covariance[(index, index)] += unknown.drift.powi(2) * spacing;
            }
        }
    }

    /// Adds a variance that one channel of all open points from `first` on shares.
    pub fn loosen(&mut self, first: usize, channel: usize, variance: f64) {
        let indices: Vec<_> =
            (first.max(self.frozen())..self.fit.path.points.len()).map(|point| self.index(point, channel)).collect();
        let covariance = self.covariance.settled();
        indices.iter().for_each(|a| indices.iter().for_each(|b| covariance[(*a, *b)] += variance));
    }

    pub fn loosen_key(&mut self, key: Key, variance: f64) {
        if let Some(index) = self.key_index(key) {
            self.covariance.settled()[(index, index)] += variance;
        }
    }

    /// Takes a key for known from now on.
    pub fn hold(&mut self, key: Key) {
        if let Some(index) = self.key_index(key) {
            let gain = self.covariance.times(&[(index, 1.0)]);
            self.covariance.downdate(&(&gain / gain[index].sqrt()));
            self.set_keys(self.keys.iter().copied().filter(|other| *other != key).collect());
        }
    }

    /// Estimates these keys from now on, and no others. New ones have no variance yet.
    pub fn set_keys(&mut self, mut keys: Vec<Key>) {
        keys.sort();
        keys.dedup();
        let path = (0..self.open * self.fit.channels()).map(Origin::Same);
        self.covariance.map(&path.chain(keys.iter().map(|key| self.key_index(*key).into())).collect::<Vec<_>>());
        self.keys = keys;
    }

    /// Estimates the keys of a block, and those of the `unknowns` that it does not have yet.
    pub fn add_keys(&mut self, block: Option<&Block>, unknowns: &[Unknown]) {
        let given = block.map_or(&[][..], |block| &block.keys);
        let new: Vec<_> =
            unknowns.iter().filter(|it| self.key_index(it.key).is_none() && !given.contains(&it.key)).collect();
        if given.is_empty() && new.is_empty() {
            return;
        }
        self.set_keys(self.keys.iter().chain(given).copied().chain(new.iter().map(|it| it.key)).collect());
        let indices: Vec<_> =
            given.iter().copied().chain(new.iter().map(|it| it.key)).filter_map(|key| self.key_index(key)).collect();
        let covariance = self.covariance.settled();
        for (a, b) in (0..given.len()).flat_map(|a| (0..given.len()).map(move |b| (a, b))) {
            covariance[(indices[a], indices[b])] = block.map_or(0.0, |block| block.covariance[(a, b)]);
        }
        // A key without a prior has been solved for already, and stays as it is.
        for (index, unknown) in indices[given.len()..].iter().zip(new).filter(|(_, it)| it.sigma.is_finite()) {
            covariance[(*index, *index)] = unknown.given.map_or(unknown.sigma, |_| GIVEN).powi(2);
        }
    }

    /// The keys that `which` picks, with their covariance.
    pub fn block(&self, which: impl Fn(Key) -> bool) -> Block {
        let keys: Vec<_> = self.keys.iter().copied().filter(|key| which(*key)).collect();
        let indices: Vec<_> = keys.iter().filter_map(|key| self.key_index(*key)).collect();
        Block {
            covariance: DMatrix::from_fn(keys.len(), keys.len(), |a, b| self.covariance.entry(indices[a], indices[b])),
            keys,
        }
    }

    /// Forgets the oldest frozen points.
    pub(super) fn drop_oldest(&mut self, count: usize) {
        let path = &mut self.fit.path;
        path.origin = path.knot(count);
        path.points.drain(..count);
        path.level.drain(..count);
        path.curves.values_mut().for_each(|values| drop(values.drain(..count)));
        path.turns.drain(..count.min(path.turns.len()));
    }
}
