//! The factor graph: every row of a problem, its cost in units of χ², and its normal equations.
//!
//! ```text
//! Σ loss((rᵢ − |x(tᵢ) − p[aᵢ]|) / σ) + Σ over axes (x − mean)ᵀ K⁻¹ (x − mean) + aids + prior on the map
//! ```
//!
//! For small residuals and without aids this is the published risk times `n / σ²`.

use super::measurements::Reading;
use super::model::{Curve, Fit, Key, Layout, Ordering, Problem, Row, Slopes, order};
use super::priors::{Damping, KernelPrior, MapPrior, floor};
use super::sensors::{AID_LOSS, range};
use crate::math::least_squares::{NormalEquations, Objective, Step, Termination, minimise};
use crate::math::robust::Loss;

/// The most ranges in a row that count as sharing one error. Of any more, only so many get a row.
pub(crate) const SHARING: f64 = 30.0;

pub(crate) struct Graph<'a> {
    problem: &'a Problem<'a>,
    pub ordering: Ordering,
    pub map_prior: MapPrior,
    gauge_damping: Damping,
    kernel_prior: KernelPrior,
    curves: Vec<Curve>,
    /// Where anchors show the range scale, its column and its value at the outset. The path's penalties
    /// then grow with it, or the fit would shrink the path to save on them, and stretch the ranges to match.
    pub gain: Option<(usize, f64)>,
    /// The factor by which the knees of the ranges' loss are moved out.
    pub leniency: f64,
    /// How many control points back the equations reach: the kernel's order, or more for their joint covariance.
    pub reach: usize,
}

/// What some rows added to the normal equations.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cost {
    pub total: f64,
    pub inliers: f64,
    /// The weighted squares of the other residuals.
    pub outlying: f64,
}

/// How the rows of one kind are weighted.
#[derive(Clone, Copy)]
struct Weighting {
    loss: Loss,
    /// One over the factor by which its knees are moved out.
    strictness: f64,
    /// One over the number of rows in a row that share an error.
    discount: f64,
}

impl<'a> Graph<'a> {
    /// For fits that have the knots, the hyperparameters and the beacons of `fit`. It estimates all that could be
    /// but the keys `held`. Beacons in `loose` have no say in the frame.
    pub fn new(problem: &'a Problem<'a>, fit: &Fit, held: &[Key], loose: &[usize]) -> Self {
        let mapped = Ordering::new(problem.prior.iter().flat_map(|prior| prior.uncertain()).collect());
        let held = Ordering::new(held.to_vec());
        let mut unknowns = range::unknowns(problem, fit);
        unknowns.extend(problem.data.used(fit).flat_map(|aid| aid.unknowns(problem.data, fit)));
        unknowns.retain(|unknown| mapped.column(unknown.key).or(held.column(unknown.key)).is_none());
        let ordering = Ordering::new(unknowns.iter().map(|unknown| unknown.key).chain(mapped.keys).collect());
        Self {
            map_prior: MapPrior::new(&ordering, &unknowns, problem.prior),
            gauge_damping: Damping::new(problem, fit, &ordering, loose),
            gain: ordering.column(Key::GAIN).filter(|_| problem.anchors_heard() >= 2).zip(Some(fit.map[Key::GAIN])),
            ordering,
            ..Self::of_path(problem, fit)
        }
    }

    /// The same with the whole map held as it is.
    pub fn of_path(problem: &'a Problem<'a>, fit: &Fit) -> Self {
        Self {
            problem,
            ordering: Ordering::default(),
            map_prior: MapPrior::new(&Ordering::default(), &[], None),
            gauge_damping: Damping::default(),
            kernel_prior: KernelPrior::new(&fit.hyper, problem.config, fit),
            curves: fit.path.curves.keys().copied().collect(),
            gain: None,
            leniency: 1.0,
            reach: order(fit.hyper.kernel),
        }
    }

    /// Minimises the cost over all but the keys `held`, and returns it.
    pub fn optimise(problem: &Problem, fit: &mut Fit, held: &[Key], termination: Termination) -> f64 {
        minimise(&Graph::new(problem, fit, held, &[]), fit, termination)
    }

    /// Equations with room for a kernel of this order.
    pub fn empty(&self, fit: &Fit, order: usize) -> NormalEquations {
        let channels = fit.channels();
        let (size, width, border) =
            (fit.path.points.len() * channels, (order + 1) * channels, self.ordering.keys.len());
        if border == 0 || !fit.map.is_large() {
            return NormalEquations::new(size, width, border);
        }
        let cuts: Vec<_> =
            self.problem.snapshots.cuts.iter().map(|time| fit.path.segment(*time).0 * channels).collect();
        NormalEquations::sparse(size, width, border, &cuts)
    }

    fn layout(&self, fit: &Fit) -> Layout<'_> {
        Layout { curves: &self.curves, turns: fit.is_oriented() }
    }

    pub fn add_ranges(&self, fit: &Fit, equations: &mut NormalEquations) -> Cost {
        let (Problem { data, readings, further, .. }, mut cost) = (self.problem, Cost::default());
        // Of hundreds of ranges that share one error, some say as much. The golden ratio picks them evenly from every link.
        let share = (SHARING / fit.hyper.persistence).min(1.0);
        let is_picked =
            |(index, _): &(usize, &Reading)| share == 1.0 || (*index as f64 * 0.618_033_988_75).fract() < share;
        let (strictness, discount) = (1.0 / self.leniency, 1.0 / (share * fit.hyper.persistence));
        let weighting = |reading: &Reading| Weighting { loss: fit.loss(reading), strictness, discount };
        // The first tag's ranges touch positions alone, and without other channels they get a loop of fixed length.
        let plain = if fit.channels() == 3 { readings.len() } else { 0 };
        for (_, reading) in
            readings[..plain].iter().enumerate().filter(is_picked).filter(|(_, it)| fit.map.has_ends(it))
        {
            self.add(
                &range::undelayed(fit, reading),
                Layout { curves: &[], turns: false },
                weighting(reading),
                equations,
                &mut cost,
            );
        }
        for (_, reading) in readings[plain..].iter().chain(*further).enumerate().filter(is_picked) {
            if let Some(row) = range::row(data, fit, reading) {
                self.add(&row, self.layout(fit), weighting(reading), equations, &mut cost);
            }
        }
        cost
    }

    /// Calls `visit` with each row of the aids, which has the noise that is tuned for it.
    pub fn aid_rows(&self, fit: &Fit, mut visit: impl FnMut(&Row)) {
        let (data, mut rows) = (self.problem.data, Vec::new());
        for segment in (0..fit.path.segments()).filter(|_| !fit.aids.is_empty()) {
            data.used(fit).for_each(|aid| aid.rows(data, fit, segment, &mut rows));
            for row in &mut rows {
                row.precision /= fit.hyper.factor(row.noise);
                if let Some((_, outset)) = self.gain.filter(|_| row.shrinks_with_map) {
                    row.by_key.push(Key::GAIN, -row.residual / fit.map[Key::GAIN]);
                    row.precision *= (fit.map[Key::GAIN] / outset).abs();
                }
                visit(row);
            }
            rows.clear();
        }
    }

    pub fn add_aid_row(&self, fit: &Fit, row: &Row, equations: &mut NormalEquations, cost: &mut Cost) {
        self.add(row, self.layout(fit), Weighting { loss: AID_LOSS, strictness: 1.0, discount: 1.0 }, equations, cost);
    }

    /// Adds the priors and the rows of the map alone, which no tuning changes, and returns their cost.
    pub fn add_priors(&self, fit: &Fit, equations: &mut NormalEquations) -> f64 {
        self.gauge_damping.add(equations);
        Damping::add_path(self.problem, fit, equations);
        let (mut cost, weighting) =
            (Cost::default(), Weighting { loss: range::RANGE_LOSS, strictness: 1.0, discount: 1.0 });
        let surveying =
            self.problem.data.all().filter(|_| !self.ordering.keys.is_empty()).filter_map(|(_, aid)| aid.surveying());
        for row in surveying.flat_map(|aid| aid.rows(self.problem, &fit.map)) {
            self.add(&row, self.layout(fit), weighting, equations, &mut cost);
        }
        cost.total + floor::add(self.problem, fit, equations) + self.map_prior.add(&fit.map, &self.ordering, equations)
    }

    #[inline(always)]
    fn add(&self, row: &Row, layout: Layout, weighting: Weighting, equations: &mut NormalEquations, cost: &mut Cost) {
        let (Weighting { loss, strictness, discount }, u) = (weighting, row.residual * row.precision);
        let (squares, trust) = loss.of(u * strictness);
        cost.total += squares * discount;
        if u.abs() > loss.outlier {
            cost.outlying += trust * discount * u * u
        } else {
            cost.inliers += 1.0
        }
        let (mut by_column, mut count) = ([(0, 0.0); Slopes::MOST], 0);
        for &(key, slope) in row.by_key.all() {
            if let Some(column) = self.ordering.column(key) {
                by_column[count] = (column, slope);
                count += 1;
            }
        }
        let (by_path, channels, weight) =
            (row.by_path(layout), layout.channels(), trust * discount * row.precision * row.precision);
        equations.add(row.first * channels, &by_path[..4 * channels], &by_column[..count], row.residual, weight);
    }
}

impl Objective for Graph<'_> {
    type Point = Fit;

    fn linearise(&self, fit: &Fit) -> (f64, NormalEquations) {
        let mut equations = self.empty(fit, self.reach);
        let priors = self.kernel_prior.add(fit, self.gain, &mut equations) + self.add_priors(fit, &mut equations);
        let mut cost = self.add_ranges(fit, &mut equations);
        self.aid_rows(fit, |row| self.add_aid_row(fit, row, &mut equations, &mut cost));
        (priors + cost.total, equations)
    }

    fn moved(&self, fit: &Fit, step: &Step) -> Fit {
        let mut fit = fit.clone();
        fit.advance(&step.path, &self.ordering.keys, step.border.as_slice());
        fit
    }
}
