//! The factor graph: every factor of a problem, its cost in units of χ², and its normal equations.
//!
//! ```text
//! Σ loss((rᵢ − |x(tᵢ) − p[aᵢ]|) / σ) + Σ over axes (x − mean)ᵀ K⁻¹ (x − mean) + aids + prior on the map
//! ```
//!
//! For small residuals and without aids this is the published risk times `n / σ²`.

use std::collections::BTreeMap;

use super::aids;
use super::factors::{
    Damping, Factor, KernelPrior, Layout, MapPrior, OnBody, Slopes, TURN_SIGMAS, Undelayed, range_unknowns,
};
use super::model::{AidNoise, Curve, Fit, Key, Ordering, Problem, order};
use crate::math::least_squares::{NormalEquations, Objective, Step, Termination, minimise};

pub(crate) struct Graph<'a> {
    problem: &'a Problem<'a>,
    pub ordering: Ordering,
    pub map_prior: MapPrior,
    gauge_damping: Damping,
    kernel_prior: KernelPrior,

    /// By the noise level that they have.
    aid_factors: BTreeMap<Option<AidNoise>, Vec<Box<dyn Factor + 'a>>>,
    curves: Vec<Curve>,
    /// Where anchors show the range scale, its column and its value at the outset. The path's penalties
    /// then grow with it, or the fit would shrink the path to save on them, and stretch the ranges to match.
    pub gain: Option<(usize, f64)>,
    /// The factor by which the knees of the ranges' loss are moved out.
    pub leniency: f64,
    /// How many control points back the equations reach: the kernel's order, or more for their joint covariance.
    pub reach: usize,
}

/// What some factors added to the normal equations.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cost {
    pub total: f64,
    pub inliers: f64,
    /// The weighted squares of the other residuals.
    pub outlying: f64,
}

impl<'a> Graph<'a> {
    /// For fits that have the knots, the hyperparameters and the beacons of `fit`. It estimates all that could be
    /// but the keys `held`. Beacons in `loose` have no say in the frame.
    pub fn new(problem: &'a Problem<'a>, fit: &Fit, held: &[Key], loose: &[usize]) -> Self {
        let mapped = Ordering::new(problem.prior.iter().flat_map(|prior| prior.uncertain()).collect());
        let held = Ordering::new(held.to_vec());
        let mut sigmas = range_unknowns(problem, fit, aids::observable(fit).scale);
        sigmas.extend(aids::joined(fit).flat_map(|aid| aid.unknowns(problem, fit)));
        sigmas.retain(|(key, _)| mapped.column(*key).or(held.column(*key)).is_none());
        let ordering = Ordering::new(sigmas.iter().map(|(key, _)| key).chain(&mapped.keys).copied().collect());
        Self {
            map_prior: MapPrior::new(&ordering, &sigmas, problem.prior),
            gauge_damping: Damping::new(problem, fit, &ordering, aids::gauge(fit), loose),
            gain: ordering.column(Key::GAIN).filter(|_| problem.anchors_heard() >= 2).zip(Some(fit.map[Key::GAIN])),
            ordering,
            ..Self::of_path(problem, fit)
        }
    }

    /// The same with the whole map held as it is.
    pub fn of_path(problem: &'a Problem<'a>, fit: &Fit) -> Self {
        let mut aid_factors = BTreeMap::<_, Vec<_>>::new();
        for (aid, segment) in aids::joined(fit).flat_map(|aid| std::iter::repeat(aid).zip(0..fit.path.segments())) {
            let factors = aid.factors(problem.log, fit, segment).into_iter();
            factors.for_each(|factor| aid_factors.entry(factor.tunes()).or_default().push(factor));
        }
        aid_factors.entry(None).or_default().extend(aids::joined(fit).flat_map(|aid| aid.priors(problem, fit)));
        Self {
            problem,
            ordering: Ordering::default(),
            map_prior: MapPrior::new(&Ordering::default(), &[], None),
            gauge_damping: Damping::default(),
            kernel_prior: KernelPrior::new(&fit.hyper, problem.config, &fit.path),

            aid_factors,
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

    pub fn add_ranges(&self, fit: &Fit, equations: &mut NormalEquations) -> Cost {
        let placed = self.problem.readings.iter().filter(|reading| fit.map.placed[reading.beacon]);
        let (undelayed, leniency) = (placed.clone().map(Undelayed), self.leniency);
        let layout = (fit.map.axes(), &self.curves[..], fit.is_inertial());
        // The usual shapes get loops of fixed length.
        let first = match layout {
            (2, [], false) => self.add(undelayed, fit, (2, &[], false), leniency, equations),
            (3, [], false) => self.add(undelayed, fit, (3, &[], false), leniency, equations),
            (2, [curve], false) => self.add(undelayed, fit, (2, &[*curve], false), leniency, equations),
            (3, [], true) => self.add(placed.copied(), fit, (3, &[], true), leniency, equations),
            _ => self.add(placed.copied(), fit, layout, leniency, equations),
        };
        let further = self.problem.further.iter().filter_map(|reading| OnBody::new(reading, self.problem.log, fit));
        let Cost { total, inliers, outlying } = self.add(further, fit, layout, leniency, equations);
        Cost { total: first.total + total, inliers: first.inliers + inliers, outlying: first.outlying + outlying }
    }

    /// Adds the aids' factors that have this noise level.
    pub fn add_aid(&self, fit: &Fit, noise: Option<AidNoise>, equations: &mut NormalEquations) -> Cost {
        let factors = self.aid_factors.get(&noise).into_iter().flatten().map(Box::as_ref);
        match (fit.map.axes(), &self.curves[..], fit.is_inertial()) {
            (2, [curve], false) => self.add(factors, fit, (2, &[*curve], false), 1.0, equations),
            (3, [], true) => self.add(factors, fit, (3, &[], true), 1.0, equations),
            layout => self.add(factors, fit, layout, 1.0, equations),
        }
    }

    /// Adds all that no tuning changes, and returns its cost.
    pub fn add_priors(&self, fit: &Fit, equations: &mut NormalEquations) -> f64 {
        self.gauge_damping.add(equations);
        // A curve that nothing has measured keeps the value that it had, without a pull.
        let sigmas = self.curves.iter().map(|curve| curve.sigmas().1).chain([TURN_SIGMAS.1; 3]);
        for (channel, sigma) in (fit.map.axes()..fit.channels()).zip(sigmas) {
            equations.add_taps((channel, 1, &[1.0]), 0.0, sigma.powi(-2));
        }
        self.map_prior.add(&fit.map, &self.ordering, equations) + self.add_aid(fit, None, equations).total
    }

    #[inline(always)]
    fn add(
        &self,
        factors: impl Iterator<Item = impl Factor>,
        fit: &Fit,
        layout: Layout,
        leniency: f64,
        equations: &mut NormalEquations,
    ) -> Cost {
        let channels = layout.0 + layout.1.len() + 3 * usize::from(layout.2);
        let (mut cost, strictness) = (Cost::default(), 1.0 / leniency);
        for factor in factors {
            let (mut row, (loss, persistence)) = (factor.linearise(fit), factor.robustness(&fit.hyper));
            if let Some((_, outset)) = self.gain.filter(|_| row.shrinks_with_map) {
                row.by_key.push(Key::GAIN, -row.residual / fit.map[Key::GAIN]);
                row.precision *= (fit.map[Key::GAIN] / outset).abs();
            }
            let (u, discount) = (row.residual * row.precision, 1.0 / persistence);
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
            let (by_path, weight) = (row.by_path(layout), trust * discount * row.precision * row.precision);
            equations.add(row.first * channels, &by_path[..4 * channels], &by_column[..count], row.residual, weight);
        }
        cost
    }
}

impl Objective for Graph<'_> {
    type Point = Fit;

    fn linearise(&self, fit: &Fit) -> (f64, NormalEquations) {
        let mut equations = self.empty(fit, self.reach);
        let cost = self.kernel_prior.add(fit, self.gain, &mut equations)
            + self.add_ranges(fit, &mut equations).total
            + aids::noises(fit).map(|noise| self.add_aid(fit, Some(noise), &mut equations).total).sum::<f64>()
            + self.add_priors(fit, &mut equations);
        (cost, equations)
    }

    fn moved(&self, fit: &Fit, step: &Step) -> Fit {
        let mut fit = fit.clone();
        fit.advance(&step.path, &self.ordering.keys, step.border.as_slice());
        fit
    }
}
