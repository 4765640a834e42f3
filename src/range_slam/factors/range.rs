//! A range from the tag to a beacon: `range = gain · |x(t) − beacon| + offsets`.

use nalgebra::Vector3;

use super::factor::{Factor, Linearised};
use crate::math::robust::Loss;
use crate::range_slam::estimate::Residuals;
use crate::range_slam::measurements::{Log, Reading};
use crate::range_slam::model::{Fit, Hyperparameters, Key, Problem, blend, weights};

/// Echoes only ever lengthen a range, so one that is too long loses weight sooner. An outlier has a quarter left.
pub(crate) const RANGE_LOSS: Loss = Loss { knees: (2.5, 2.0), outlier: 4.0 };
/// Standard deviations before any data. Radios are within a tenth of their scale, and most within this much less.
const GAIN: (f64, f64) = (0.1, 0.013);
/// An uncalibrated antenna delay is worth decimetres; those of one make differ by less. In metres.
const OFFSETS: (f64, f64) = (0.3, 0.1);
/// A beacon's height over the tag, as a share of the typical range.
pub(crate) const HEIGHT: f64 = 0.5;
/// An antenna's pattern and a wall's echo change slowly with bearing, so a beacon has only a few independent errors.
pub(crate) const PLACES: f64 = 3.0;

/// The distance from a beacon to the tag, with its Jacobians.
pub(crate) struct Distance {
    pub length: f64,
    /// The derivative of the distance by the tag's position.
    pub by_tag: Vector3<f64>,
    /// And by the beacon's three values.
    pub by_beacon: Vector3<f64>,
}

impl Distance {
    #[inline(always)]
    pub fn new(tag: &Vector3<f64>, beacon: &Vector3<f64>, spatial: bool) -> Self {
        /// Keeps the direction finite where the tag touches a beacon, in m².
        const TOUCHING: f64 = 1e-12;
        let apart = Vector3::new(tag.x - beacon.x, tag.y - beacon.y, if spatial { tag.z - beacon.z } else { 0.0 });
        let level = apart.norm_squared() + TOUCHING;
        // While it is being estimated a squared height may be negative, but never the squared distance.
        let raised = !spatial && beacon.z > -0.75 * level;
        let distance = (if spatial { level } else { (level + beacon.z).max(0.25 * level) }).sqrt();
        let inverse = 1.0 / distance;
        let by_tag = apart * if spatial || raised { inverse } else { 0.25 * inverse };
        let by_height = if raised { 0.5 * inverse } else { -by_tag.z };
        Self { length: distance, by_tag, by_beacon: Vector3::new(-by_tag.x, -by_tag.y, by_height) }
    }
}

impl Reading {
    /// For a tag at `tag`, which is the sum of the control points from `first` with these `weights`, and of the rest.
    #[inline(always)]
    fn seen_from(
        &self,
        Fit { map, hyper, .. }: &Fit,
        tag: &Vector3<f64>,
        first: usize,
        weights: [f64; 4],
    ) -> Linearised {
        let (beacon, gain) = (self.beacon, map[Key::GAIN]);
        let distance = Distance::new(tag, &map.get(beacon), map.spatial);
        let residual = self.range - gain * distance.length - map.offset(beacon);
        let (precision, by_position) = (1.0 / hyper.noise * self.count.sqrt(), gain * distance.by_tag);
        let mut row = Linearised { residual, precision, first, weights, by_position, ..Linearised::default() };
        row.by_key.push(Key::GAIN, distance.length);
        row.by_key.push(Key::OFFSET, 1.0);
        row.by_key.push_vector(Key::position(beacon), gain * distance.by_beacon);
        row.by_key.push(Key::offset(beacon), 1.0);
        row
    }
}

/// A range of the first tag, which with an IMU is stamped late by a delay.
impl Factor for Reading {
    #[inline(always)]
    fn linearise(&self, fit: &Fit) -> Linearised {
        if fit.is_inertial() {
            return OnBody { reading: self, further: None }.linearise(fit);
        }
        Undelayed(self).linearise(fit)
    }

    fn robustness(&self, hyper: &Hyperparameters) -> (Loss, f64) {
        Undelayed(self).robustness(hyper)
    }
}

/// The same in a fit without an IMU.
pub(crate) struct Undelayed<'a>(pub &'a Reading);

impl Factor for Undelayed<'_> {
    #[inline(always)]
    fn linearise(&self, fit: &Fit) -> Linearised {
        let (first, share) = fit.path.segment(self.0.time);
        let weights = weights(share);
        self.0.seen_from(fit, &blend(&fit.path.points[first..], weights), first, weights)
    }

    fn robustness(&self, hyper: &Hyperparameters) -> (Loss, f64) {
        (RANGE_LOSS, hyper.persistence)
    }
}

/// A range of any tag: `x(t − delay) + R(t − delay) (lever arm − the first tag's)`, with an offset of its own.
pub(crate) struct OnBody<'a> {
    reading: &'a Reading,
    /// For a further tag, the log that gives the orientation.
    further: Option<&'a Log>,
}

impl<'a> OnBody<'a> {
    /// `None` for a range that the fit has no use for.
    pub fn new(reading: &'a Reading, log: &'a Log, fit: &Fit) -> Option<Self> {
        let further = log.tags.is_further(reading.tag).then_some(log);
        let placed =
            || fit.map.further_tags[reading.tag] && fit.facing(log, reading.time - fit.range_delay()).is_some();
        (fit.map.has(reading.beacon) && (further.is_none() || placed())).then_some(Self { reading, further })
    }
}

impl Factor for OnBody<'_> {
    fn linearise(&self, fit: &Fit) -> Linearised {
        let (Fit { path, map, .. }, Reading { beacon, tag, .. }) = (fit, *self.reading);
        let time = self.reading.time - fit.range_delay();
        let ((first, weights, velocity), facing) =
            (path.basis(time), self.further.and_then(|log| fit.facing(log, time)));
        let arms = || map.vector(Key::tag(tag)) - map.vector(Key::tag(map.first_tag));
        let arm = facing.map_or(Vector3::zeros(), |facing| facing.map_from_body * arms());
        let mut velocity = blend(&path.points[first..], velocity);
        let mut row = self.reading.seen_from(fit, &(blend(&path.points[first..], weights) + arm), first, weights);
        if let Some(facing) = facing {
            row.residual -= map[Key::link(beacon, tag)];
            row.by_key.push(Key::link(beacon, tag), 1.0);
            row.turn_with(&facing, arm.cross(&row.by_position));
            let by_arm = facing.map_from_body.inverse_transform_vector(&row.by_position);
            row.by_key.push_vector(Key::tag(tag), by_arm);
            row.by_key.push_vector(Key::tag(map.first_tag), -by_arm);
            velocity += facing.rate.cross(&arm);
        }
        if fit.is_inertial() {
            row.by_key.push(Key::RANGE_DELAY, -row.by_position.dot(&velocity));
        }
        row
    }

    fn robustness(&self, hyper: &Hyperparameters) -> (Loss, f64) {
        self.reading.robustness(hyper)
    }
}

impl Fit {
    /// Of a range of any tag; `None` if the fit has no use for it.
    pub fn residual_on_body(&self, reading: &Reading, log: &Log) -> Option<f64> {
        if !log.tags.is_further(reading.tag) {
            return self.residual(reading);
        }
        Some(OnBody::new(reading, log, self)?.linearise(self).residual)
    }

    /// Of a range of the first tag: measured minus predicted, in metres; `None` for a beacon without a place.
    #[inline]
    pub fn residual(&self, reading: &Reading) -> Option<f64> {
        self.map.has(reading.beacon).then(|| reading.linearise(self).residual)
    }

    pub fn rejects(&self, reading: &Reading, residual: f64) -> bool {
        residual.abs() * reading.count.sqrt() > RANGE_LOSS.outlier * self.hyper.noise
    }

    /// How `readings` fit, for each beacon.
    pub fn tally(&self, readings: &[Reading]) -> Vec<Residuals> {
        let mut tallies = vec![Residuals::default(); self.map.placed.len()];
        for (reading, residual) in readings.iter().filter_map(|reading| Some((reading, self.residual(reading)?))) {
            tallies[reading.beacon].add(residual, reading.count, self.rejects(reading, residual));
        }
        tallies
    }
}

/// The keys that ranges could show, each with its prior's standard deviation, which may be infinite.
/// `scale_observable` says whether another sensor measures distance.
pub(crate) fn range_unknowns(problem: &Problem, fit: &Fit, scale_observable: bool) -> Vec<(Key, f64)> {
    // The radios' errors are weakly seen, and would soak up multipath unless their priors gain as much weight.
    let (map, firmer) = (&fit.map, inflation(problem, fit).sqrt());
    let mut priors = Vec::new();
    if problem.prior.is_none() {
        priors.push((Key::OFFSET, OFFSETS.0 / firmer));
        if problem.config.range_scale.is_none() && (scale_observable || problem.anchors_heard() >= 2) {
            // Against multipath the prior is Student's, which gives way to a gain that the ranges insist on.
            let usual = GAIN.1.hypot((map[Key::GAIN] - 1.0) / 2.0).min(GAIN.0);
            priors.push((Key::GAIN, if firmer > 1.0 { usual / firmer } else { GAIN.0 }));
        }
    }
    for beacon in map.beacons().filter(|beacon| !problem.is_mapped(*beacon)) {
        if problem.anchor(beacon).is_some() {
            priors.push((Key::offset(beacon), OFFSETS.1 / firmer));
        } else {
            priors.extend(map.free_axes(beacon).map(|key| (key, f64::INFINITY)));
        }
        if !map.spatial {
            priors.push((Key::height(beacon), (HEIGHT * problem.typical_range).powi(2)));
        }
    }
    priors
}

/// By what factor the fit overrates what the ranges say about the map.
///
/// Errors that persist belong to the place, and come back with it. However often the tag passes,
/// they average out only as far as there are different places.
pub(crate) fn inflation(problem: &Problem, fit: &Fit) -> f64 {
    let persistence = fit.hyper.persistence;
    let independent = problem.readings.len() as f64 / (persistence * fit.map.beacons().count().max(1) as f64);
    1.0 + fit.hyper.persisting() * independent / PLACES
}

#[test]
fn jacobian_matches_a_numerical_one() {
    let (reading, log) = (&Reading { time: 2.2, range: 7.0, beacon: 1, tag: 1, count: 1.0 }, super::tests::log());
    super::tests::assert_jacobian(reading);
    super::tests::assert_jacobian(&OnBody { reading, further: Some(&log) });
}
