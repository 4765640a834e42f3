//! A barometer or a depth sensor: `height = z(t) + zero(t)`, where the zero is unknown and drifts.

use nalgebra::Vector3;

use super::shared::{AID_LOSS, HEIGHT as SLOT, retain_between};
use crate::range_slam::config::{Config, Motion};
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::measurements::DISTANCES;
use crate::range_slam::model::{Aid, Data, FRESH, Fit, Observable, Problem, Row, Samples, Spread, blend};
use crate::sample::Sample;

/// Seconds over which a barometer's quick error shows, through its own filter and the draught around it.
const GUST: f64 = 0.3;
/// What disturbs it quickly also moves its zero: by this share of its scatter in a second.
const DRIFT: f64 = 0.4;

#[derive(Clone, Copy, Debug)]
struct Logged {
    time: f64,
    height: f64,
    /// The variance of the quick error over the last seconds, in m².
    variance: f64,
}

#[derive(Clone, Debug)]
pub(super) struct HeightAid {
    is_wanted: bool,
    heights: Vec<Logged>,
    /// The last value, whether it was kept or not.
    last: f64,
}

impl HeightAid {
    pub fn new(config: &Config) -> Self {
        Self { is_wanted: config.use_height && config.motion != Motion::Planar, heights: Vec::new(), last: f64::NAN }
    }

    fn index(&self, time: f64) -> usize {
        self.heights.partition_point(|logged| logged.time < time)
    }

    fn during(&self, from: f64, to: f64) -> &[Logged] {
        &self.heights[self.index(from)..self.index(to)]
    }

    /// Of the heights within `reach` seconds of a time.
    fn mean(&self, time: f64, reach: f64) -> Option<f64> {
        let around = self.during(time - reach, time + reach);
        (!around.is_empty()).then(|| Spread::of(around.iter().map(|logged| logged.height)).mean)
    }

    /// The first sample from a time on, or else the last.
    fn near(&self, time: f64) -> Option<&Logged> {
        self.heights.get(self.index(time)).or(self.heights.last())
    }

    /// The variance of the quick error, by how far a new height lies from the line through two earlier ones.
    fn variance_with(&self, time: f64, height: f64) -> Option<f64> {
        let before = |time: f64| self.heights[..self.index(time - GUST)].last();
        let (last, second) = self.heights.last().zip(before(time))?;
        let bend = |first: &Logged| {
            let ahead = (time - second.time) / (second.time - first.time);
            (height - second.height - ahead * (second.height - first.height)).powi(2)
                / (1.0 + (1.0 + ahead).powi(2) + ahead * ahead)
        };
        Some(last.variance + (bend(before(second.time)?) - last.variance) * ((time - last.time) / FRESH).min(0.3))
    }
}

impl Samples for HeightAid {
    /// A value that repeats says nothing new, so a sensor that freezes falls silent.
    fn take(&mut self, time: f64, sample: &Sample) -> bool {
        let Sample::Height(sample) = sample else { return false };
        let is_new = std::mem::replace(&mut self.last, sample.height) != sample.height;
        let is_due = self.newest().is_none_or(|newest| time >= newest + GUST / 16.0);
        let kept = self.is_wanted && is_new && is_due && sample.height.abs() < DISTANCES.end;
        if kept {
            // Until it has shown its scatter, it is taken for a poor one.
            let variance = self.variance_with(time, sample.height).unwrap_or(0.1).max(1e-4);
            self.heights.push(Logged { time, height: sample.height, variance });
        }
        kept
    }

    fn newest(&self) -> Option<f64> {
        self.heights.last().map(|logged| logged.time)
    }

    fn size(&self) -> usize {
        self.heights.len() / 8
    }

    fn retain(&mut self, from: f64, to: f64) {
        retain_between(&mut self.heights, |logged| logged.time, from, to);
    }
}

impl Aid for HeightAid {
    fn boxed(&self) -> Box<dyn Aid> {
        Box::new(self.clone())
    }

    fn observable(&self, _: &Fit, _: Observable) -> Observable {
        Observable { height: true, ..Observable::default() }
    }

    fn rows(&self, _: &Data, Fit { path, .. }: &Fit, segment: usize, rows: &mut Vec<Row>) {
        let (curve, start, end) = (SLOT.curve(0), path.knot(segment), path.knot(segment + 1));
        let (Some(near), zeros) = (self.near(start), &path.curves[&curve][segment..]) else { return };
        let scatter = near.variance.sqrt();
        for point in if segment == 0 { 1 } else { 3 }..4 {
            let mut slopes = [0.0; 4];
            (slopes[point - 1], slopes[point]) = (-1.0, 1.0);
            rows.push(Row {
                residual: zeros[point - 1] - zeros[point],
                precision: 1.0 / (DRIFT * scatter * path.spacing.sqrt()),
                noise: Some(SLOT.noise(0)),
                first: segment,
                by_curve: Some((curve, slopes)),
                ..Row::default()
            });
        }
        let samples @ [_, ..] = self.during(start, end) else { return };
        let mean = |of: fn(&Logged) -> f64| Spread::of(samples.iter().map(of)).mean;
        let (first, weights, _) = path.basis(mean(|logged| logged.time).clamp(start + 1e-9, end - 1e-9));
        let zero: f64 = zeros.iter().zip(weights).map(|(zero, weight)| zero * weight).sum();
        rows.push(Row {
            residual: mean(|logged| logged.height) - blend(&path.points[first..], weights).z - zero,
            precision: (path.spacing / FRESH).min(samples.len() as f64).sqrt() / scatter,

            first,
            weights,
            by_position: Vector3::z(),
            by_curve: Some((curve, weights)),
            ..Row::default()
        });
    }

    /// Wheels stand in a lift, and an IMU feels only its start.
    fn is_still(&self, Fit { path, .. }: &Fit, segment: usize) -> Option<bool> {
        let (time, scatter) = (path.knot(segment), self.near(path.knot(segment))?.variance.sqrt());
        let [before, after] = [-FRESH, FRESH / 2.0].map(|shift| self.mean(time + shift, FRESH));
        ((after? - before?).abs() > AID_LOSS.upper * scatter).then_some(false)
    }

    fn needs_no_solve(&self) -> bool {
        true
    }

    /// A map in space that does not know which way is up has no use for it.
    fn enter(&self, _: &Data, fit: &mut Fit, time: f64) -> bool {
        let is_level = fit.map.upright || !fit.map.spatial;
        let Some(near) = self.near(time).filter(|near| is_level && near.time >= fit.path.origin) else { return false };
        let zeros = vec![near.height - fit.path.at(near.time).z; fit.path.points.len()];
        fit.path.curves.entry(SLOT.curve(0)).or_insert(zeros);
        true
    }

    fn check(&self, _: &Problem, fit: &Fit) -> Option<Diagnosis> {
        (fit.hyper.factor(Some(SLOT.noise(0))) > 10.0).then_some(Diagnosis::Height)
    }

    fn blame(&self, _: bool) -> Diagnosis {
        Diagnosis::Height
    }

    /// Its changes over seconds count. Quicker ones are noise, and slower ones may be drift.
    fn climb(&self, Fit { path, .. }: &Fit) -> f64 {
        let mean = |time: f64, reach: f64| self.mean(time, reach).unwrap_or_default();
        let some = self.during(path.origin, f64::MAX).iter().step_by(16);
        let changes =
            Spread::of(some.clone().map(|logged| mean(logged.time, FRESH / 2.0) - mean(logged.time, 5.0 * FRESH)));
        (changes.sigma.powi(2) - Spread::of(some.map(|logged| logged.variance)).mean).max(0.0).sqrt()
    }
}
