//! The regularised risk, in units of χ², and its normal equations.
//!
//! ```text
//! Σ loss((rᵢ − |x(tᵢ) − p[aᵢ]|) / σ) + Σ over axes (x − mean)ᵀ K⁻¹ (x − mean) + odometry + belief about the site
//! ```
//!
//! For small errors and without aids this is the published risk times `n / σ²`.

use std::ops::Range;

use nalgebra::{DVector, Vector3};

use super::batch::Given;
use super::fit::Fit;
use super::kernel::{Prediction, Smoothness, order};
use super::measurement::{REJECTED, Row, range_loss};
use super::odometry::{self, Stride};
use super::site::slot;
use super::solver::{Effort, Objective, Step, System, minimise, robust};
use super::unknowns::Unknowns;

pub(super) struct Risk<'a> {
    given: &'a Given<'a>,
    pub unknowns: Unknowns,
    strides: Vec<Option<Stride>>,
    smoothness: Smoothness,
    /// The kernel's mean, to which the path returns in a long silence.
    centre: Vector3<f64>,
    /// Where anchors show the range scale, its column and its value at the outset. The path's penalties
    /// then grow with it, or the fit would shrink the path to save on them, and stretch the ranges to match.
    gain: Option<(usize, f64)>,
    /// The factor by which the knees of the ranges' loss are moved out.
    pub leniency: f64,
}

/// What one kind of measurement added to a system.
#[derive(Clone, Copy, Default)]
pub(super) struct Share {
    pub cost: f64,
    /// The measurements that are no outliers.
    pub count: f64,
    /// The weighted squares of those that are.
    pub outlying: f64,
}

impl Share {
    #[inline(always)]
    fn add(&mut self, cost: f64, squares: f64, outlier: bool) {
        self.cost += cost;
        if outlier { self.outlying += squares } else { self.count += 1.0 }
    }
}

impl<'a> Risk<'a> {
    /// For fits that have the knots, the model and the beacons of `fit`.
    pub fn new(given: &'a Given<'a>, fit: &Fit, unknowns: Unknowns) -> Self {
        let strides = if fit.path.turns.is_empty() { Vec::new() } else { odometry::strides(given.poses, &fit.path) };
        let smoothness = Smoothness::new(&fit.model, given.config, fit.path.spacing);
        let column = unknowns.columns[slot::GAIN].filter(|_| given.anchors_heard() >= 2);
        let gain = column.zip(Some(fit.site.values[slot::GAIN]));
        Self { given, unknowns, strides, smoothness, centre: fit.path.centre(), gain, leniency: 1.0 }
    }

    /// The factor on the path's penalties.
    fn stretch(&self, fit: &Fit) -> f64 {
        self.gain.map_or(1.0, |(_, outset)| (fit.site.values[slot::GAIN] / outset).powi(2))
    }

    /// Minimises the risk over all but the slots `held`, and returns it.
    pub fn descend(given: &Given, fit: &mut Fit, held: &[usize], effort: Effort) -> f64 {
        minimise(&Risk::new(given, fit, Unknowns::new(given, fit, held, &[])), fit, effort)
    }

    /// A system with room for a kernel of this order.
    pub fn empty(&self, fit: &Fit, order: usize) -> System {
        System::new(fit.path.points.len() * fit.channels(), (order + 1) * fit.channels(), self.unknowns.slots.len())
    }

    pub fn add_ranges(&self, fit: &Fit, system: &mut System) -> Share {
        match (fit.site.axes(), fit.channels()) {
            (2, 2) => self.add_ranges_as::<2, 8>(fit, system),
            (2, _) => self.add_ranges_as::<2, 12>(fit, system),
            (_, 3) => self.add_ranges_as::<3, 12>(fit, system),
            _ => self.add_ranges_as::<3, 16>(fit, system),
        }
    }

    fn add_ranges_as<const AXES: usize, const N: usize>(&self, fit: &Fit, system: &mut System) -> Share {
        let (mut share, precision, discount) = (Share::default(), 1.0 / fit.model.noise, 1.0 / fit.model.persistence);
        let strictness = 1.0 / self.leniency;
        for reading in self.given.readings.iter().filter(|reading| fit.site.placed[reading.beacon]) {
            let row = Row::of_range(&fit.path, &fit.site, reading);
            let precision = precision * reading.count.sqrt();
            let (cost, trust) = range_loss(row.error * precision * strictness);
            let weight = trust * discount * precision * precision;
            share.add(cost * discount, weight * row.error * row.error, (row.error * precision).abs() > REJECTED);
            self.add_as::<AXES, N>(&row, weight, system);
        }
        share
    }

    #[inline(always)]
    fn add_as<const AXES: usize, const N: usize>(&self, row: &Row, weight: f64, system: &mut System) {
        let channels = N / 4;
        let path: [f64; N] = std::array::from_fn(|index| row.slope(index / channels, index % channels, AXES));
        let (mut terms, mut count) = ([(0, 0.0); 6], 0);
        for (slot, slope) in row.terms {
            if let Some(column) = self.unknowns.columns[slot] {
                terms[count] = (column, slope);
                count += 1;
            }
        }
        system.add(row.first * channels, &path, &terms[..count], row.error, weight);
    }

    fn add_odometry(&self, fit: &Fit, (row, variance): (Row, f64), system: &mut System, share: &mut Share) {
        let u = row.error / variance.sqrt();
        let (cost, trust) = robust(u, odometry::KNEE);
        share.add(cost, trust * u * u, u.abs() > 2.0 * odometry::KNEE);
        if fit.site.spatial {
            self.add_as::<3, 16>(&row, trust / variance, system);
        } else {
            self.add_as::<2, 12>(&row, trust / variance, system);
        }
    }

    /// Adds the odometry's displacements along these axes of the vehicle.
    pub fn add_strides(&self, fit: &Fit, axes: Range<usize>, system: &mut System) -> Share {
        let mut share = Share::default();
        for (segment, stride) in self.strides.iter().enumerate() {
            for (stride, axis) in axes.clone().filter_map(|axis| stride.as_ref().zip(Some(axis))) {
                let (mut row, variance) = stride.row(&fit.path, &fit.site, &fit.model, segment, axis);
                if self.gain.is_some() {
                    row.terms[3] = (slot::GAIN, -row.error / fit.site.values[slot::GAIN]);
                }
                self.add_odometry(fit, (row, variance / self.stretch(fit)), system, &mut share);
            }
        }
        share
    }

    /// The strides during and before the segment that `point` is the last of.
    fn strides_at(&self, point: usize) -> Option<(&Stride, &Stride)> {
        self.strides[point.checked_sub(3)?].as_ref().zip(self.strides[point.checked_sub(4)?].as_ref())
    }

    pub fn add_drift(&self, fit: &Fit, system: &mut System) -> Share {
        let mut share = Share::default();
        for point in 0..fit.path.turns.len() {
            if let Some((stride, before)) = self.strides_at(point) {
                let row = stride.drift_row(before, &fit.path, &fit.site, &fit.model, point - 3);
                self.add_odometry(fit, row, system, &mut share);
            }
        }
        share
    }

    /// Adds all that no tuning changes, and returns its cost.
    pub fn add_beliefs(&self, fit: &Fit, system: &mut System) -> f64 {
        let Unknowns { slots, mean, information, stiffness, .. } = &self.unknowns;
        let error = DVector::from_fn(slots.len(), |column, _| mean[column] - fit.site.values[slots[column]]);
        system.add_belief(stiffness, &DVector::zeros(slots.len()));
        let mut share = Share { cost: system.add_belief(information, &error), ..Share::default() };
        for point in (1..fit.path.turns.len()).filter(|point| self.strides_at(*point).is_none()) {
            let row = odometry::unseen_turn(&fit.path, point);
            self.add_odometry(fit, row, system, &mut share);
        }
        if !fit.path.turns.is_empty() {
            // A vehicle that never moved keeps the yaw that it had, without a pull.
            system.add_taps(fit.site.axes(), 1, &[1.0], 0.0, odometry::KEPT_YAW.powi(-2));
        }
        share.cost
    }

    /// Adds the kernel's penalty, and returns it.
    pub fn add_smoothness(&self, fit: &Fit, smoothness: &Smoothness, system: &mut System) -> f64 {
        let (points, channels, before) = (&fit.path.points, fit.channels(), system.squares());
        let stretch = self.stretch(fit);
        for point in 0..points.len() {
            let Prediction { taps, variance } = smoothness.prediction(point);
            let first = point + 1 - taps.len();
            let surprise: Vector3<f64> =
                taps.iter().zip(&points[first..]).map(|(tap, point)| (point - self.centre) * *tap).sum();
            for axis in 0..fit.site.axes() {
                let (first, error, weight) =
                    (first * channels + axis, -surprise[axis], stretch / (variance * smoothness.variances[axis]));
                system.add_taps(first, channels, taps, error, weight);
                if let Some((column, _)) = self.gain {
                    system.extend_taps(
                        first,
                        channels,
                        taps,
                        (column, -error / fit.site.values[slot::GAIN]),
                        error,
                        weight,
                    );
                }
            }
        }
        system.squares() - before
    }
}

impl Objective for Risk<'_> {
    type Point = Fit;

    fn linearise(&self, fit: &Fit) -> (f64, System) {
        let mut system = self.empty(fit, order(fit.model.kernel));
        let cost = self.add_smoothness(fit, &self.smoothness, &mut system)
            + self.add_ranges(fit, &mut system).cost
            + self.add_strides(fit, 0..fit.site.axes(), &mut system).cost
            + self.add_drift(fit, &mut system).cost
            + self.add_beliefs(fit, &mut system);
        (cost, system)
    }

    fn moved(&self, fit: &Fit, step: &Step) -> Fit {
        let mut fit = fit.clone();
        fit.advance(&step.path, &self.unknowns.slots, step.border.as_slice());
        fit
    }
}
