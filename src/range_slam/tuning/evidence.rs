//! The marginal likelihood of the ranges, and the search for the hyperparameters that maximise it.
//!
//! The measurements are linearised once. Each trial then costs one banded factorisation, and never
//! touches a range.

use std::collections::BTreeMap;

use crate::math::least_squares::NormalEquations;
use crate::range_slam::config::Kernel;
use crate::range_slam::graph::{Cost, Graph};
use crate::range_slam::model::{FEW_READINGS, Fit, Hyperparameters, Key, Noise, Problem, widest};
use crate::range_slam::priors::KernelPrior;

/// Kernels narrower than this many knot spacings are not resolved.
const NARROWEST: f64 = 0.7;
/// Ranges keep their weight further out while the noise is measured, or its tails would go uncounted.
const LENIENCY: f64 = 1.4;
/// No aid is trusted beyond this share of its typical noise: for odometry about a millimetre over a metre.
const LEAST_AID_NOISE: f64 = 0.05;
/// Ranges say little about errors far below their own. Until they do, an aid is taken to be typical to within this
/// logarithm of a factor.
const AID_SPREAD: f64 = 0.9;

/// One search raises an aid's noise by at most this factor. Its weights take the same ranges for outliers throughout,
/// so a path that is much freer would be drawn to the others' echoes.
const MOST_GROWTH: f64 = 4.0;

/// What the search can change, each on a log scale.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Parameter {
    Noise,
    Amplitude,
    Width,
    Vertical,
    Aid(Noise),
}

/// The marginal likelihood near one fit, as a function of the hyperparameters.
pub(crate) struct Evidence<'a, 'f> {
    problem: &'a Problem<'a>,
    fit: &'f Fit,
    graph: Graph<'a>,
    pub order: usize,
    fixed: NormalEquations,
    /// The ranges, then the factors of each of `noises`, weighted as by the fit's own hyperparameters.
    parts: Vec<(NormalEquations, Cost)>,
    pub noises: Vec<Noise>,
}

impl<'a, 'f> Evidence<'a, 'f> {
    /// For kernels of up to this order.
    pub fn new(problem: &'a Problem<'a>, fit: &'f Fit, held: &[Key], order: usize) -> Self {
        let few = problem.readings.len() < FEW_READINGS && !fit.map.is_large();
        let mut graph = if few { Graph::new(problem, fit, held, &[]) } else { Graph::of_path(problem, fit) };
        graph.leniency = LENIENCY;
        let mut fixed = graph.empty(fit, order);
        graph.add_priors(fit, &mut fixed);
        let (mut ranges, mut of_aids) = (graph.empty(fit, order), BTreeMap::new());
        graph.aid_rows(fit, |row| match row.noise {
            Some(noise) => {
                let (part, cost) = of_aids.entry(noise).or_insert_with(|| (graph.empty(fit, order), Cost::default()));
                graph.add_aid_row(fit, row, part, cost);
            }
            None => graph.add_aid_row(fit, row, &mut fixed, &mut Cost::default()),
        });
        let (noises, cost) = (of_aids.keys().copied().collect(), graph.add_ranges(fit, &mut ranges));
        let parts = std::iter::once((ranges, cost)).chain(of_aids.into_values()).collect();
        Self { problem, fit, graph, order, fixed, parts, noises }
    }

    /// Minus twice the log likelihood of the ranges, up to a constant.
    ///
    /// With aids it is their likelihood given the aids. An aid's own would only ask how smooth it is,
    /// and say nothing of the slow errors that matter.
    pub fn of(&self, hyper: &Hyperparameters) -> f64 {
        let all = self.joint(hyper, 0).0;
        let unusual: f64 = hyper.aid_noise.iter().map(|factor| (factor.ln() / AID_SPREAD).powi(2)).sum();
        let cost = if self.noises.is_empty() { all } else { all - self.joint(hyper, 1).0 + unusual };
        if cost.is_finite() { cost } else { f64::INFINITY }
    }

    /// The same for all parts from `first` on together, and the log determinant that it includes.
    fn joint(&self, hyper: &Hyperparameters, first: usize) -> (f64, f64) {
        let (fit, base) = (self.fit, &self.fit.hyper);
        let kernel_prior = KernelPrior::new(hyper, self.problem.config, fit);
        let mut equations = self.fixed.clone();
        kernel_prior.add(fit, self.graph.gain, &mut equations);
        let mut cost = kernel_prior.log_determinant(&fit.path);
        let of_aid = |noise: &Noise| (base.aid_noise[noise.0] / hyper.aid_noise[noise.0]).powi(2);
        let weights =
            std::iter::once(base.range_variance() / hyper.range_variance()).chain(self.noises.iter().map(of_aid));
        for ((part, added), weight) in self.parts.iter().zip(weights).skip(first) {
            equations.add_all(part, weight);
            cost -= added.inliers * weight.ln() + added.outlying * weight;
        }
        equations.factorise().map_or((f64::INFINITY, 0.0), |factor| {
            let determinant = factor.log_determinant();
            (cost + factor.squares() + determinant, determinant)
        })
    }

    /// How many numbers the path takes from the data: its unknowns less those that the kernel decides.
    pub fn freedom(&self, hyper: &Hyperparameters) -> f64 {
        let nudge = 0.05_f64;
        let stiffer = Hyperparameters { amplitude: hyper.amplitude * (-nudge / 2.0).exp(), ..*hyper };
        let unknowns = self.fit.path.level.iter().map(|level| if *level { 2.0 } else { 3.0 }).sum::<f64>();
        (unknowns - (self.joint(&stiffer, 0).1 - self.joint(hyper, 0).1) / nudge).clamp(1.0, unknowns)
    }

    pub fn varied(&self, hyper: &Hyperparameters, parameter: Parameter, amount: f64) -> Hyperparameters {
        let (mut hyper, factor, typical_range, spacing) =
            (*hyper, amount.exp(), self.problem.typical_range, self.fit.path.spacing);
        match parameter {
            Parameter::Noise => hyper.noise = (hyper.noise * factor).max(self.problem.least_noise()),
            Parameter::Amplitude => hyper.amplitude *= factor,
            Parameter::Width => {
                // The amplitude follows, so that the quick motion, which the data fixes best, stays the same.
                let width = (hyper.width * factor).clamp(NARROWEST * spacing, widest(hyper.kernel) * spacing);
                let exponent = match hyper.kernel {
                    Kernel::Matern32 => 1.3,
                    _ => 1.8,
                };
                hyper.amplitude *= (width / hyper.width).powf(exponent);
                hyper.width = width;
            }
            Parameter::Vertical => hyper.vertical = (hyper.vertical * factor).clamp(0.01, 3.0),
            Parameter::Aid(noise) => {
                let (base, varied) = (self.fit.hyper.aid_noise[noise.0], hyper.aid_noise[noise.0] * factor);
                hyper.aid_noise[noise.0] = varied.min(base * MOST_GROWTH).clamp(LEAST_AID_NOISE, 1e3)
            }
        }
        hyper.amplitude = hyper.amplitude.clamp(self.problem.least_noise(), 1e3 * typical_range);
        hyper.overridden_by(self.problem.config)
    }

    /// Moves one hyperparameter after the other to the bottom of a parabola, until a round gains next to nothing.
    pub fn search(&self, mut hyper: Hyperparameters, parameters: &[Parameter]) -> (Hyperparameters, f64) {
        /// The step by which the slope and the bend are probed. No move is longer than eight of them.
        const PROBE: f64 = 0.15;
        let enough = 0.3 + 5e-4 * self.parts[0].1.inliers;
        let mut cost = self.of(&hyper);
        for _ in 0..6 {
            let before = cost;
            for parameter in parameters {
                let trial = |amount| {
                    let varied = self.varied(&hyper, *parameter, amount);
                    (varied, if varied == hyper { cost } else { self.of(&varied) })
                };
                let (down, up) = (trial(-PROBE), trial(PROBE));
                let (slope, bend) = ((up.1 - down.1) / (2.0 * PROBE), (up.1 + down.1 - 2.0 * cost) / (PROBE * PROBE));
                let amount = -slope / bend.max(slope.abs() / (8.0 * PROBE));
                let bottom = (-slope * amount > 0.2 * enough).then(|| trial(amount));
                for (varied, its_cost) in [down, up].into_iter().chain(bottom) {
                    if its_cost < cost {
                        (hyper, cost) = (varied, its_cost);
                    }
                }
            }
            if before - cost < enough {
                break;
            }
        }
        (hyper, cost)
    }
}
