//! The marginal likelihood of the ranges, and the search for the model that maximises it.
//!
//! The measurements are linearised once. Each trial then costs one banded factorisation, and never
//! touches a range.

use super::{FEW_READINGS, LEAST_NOISE};
use crate::range_slam::Kernel;
use crate::range_slam::batch::Given;
use crate::range_slam::fit::Fit;
use crate::range_slam::kernel::{Model, Smoothness, widest};
use crate::range_slam::risk::{Risk, Share};
use crate::range_slam::solver::System;
use crate::range_slam::unknowns::Unknowns;

/// Kernels narrower than this many knot spacings are not resolved.
const NARROWEST: f64 = 0.7;
/// Ranges keep their weight further out while the noise is measured, or its tails would go uncounted.
const LENIENCY: f64 = 1.4;
/// No odometry is trusted beyond a millimetre, or a milliradian, over a metre.
const LEAST_ODOMETRY_ERROR: f64 = 1e-3;
/// Ranges say little about errors far below their own. Until they do, odometry is taken to be usual
/// to within about this logarithm of a factor.
const ODOMETRY_SPREAD: f64 = 0.7;

/// What the search can change, each on a log scale.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Knob {
    Noise,
    Amplitude,
    Width,
    Vertical,
    /// One of [`Model::odometry`].
    Odometry(usize),
}

/// The marginal likelihood near one fit, as a function of the model.
pub(super) struct Evidence<'a> {
    given: &'a Given<'a>,
    fit: &'a Fit,
    risk: Risk<'a>,
    pub order: usize,
    fixed: System,
    /// The ranges, then one for each of [`Model::odometry`], each weighted as by the fit's own model.
    parts: Vec<(System, Share)>,
}

impl<'a> Evidence<'a> {
    /// For kernels of up to this order.
    pub fn new(given: &'a Given<'a>, fit: &'a Fit, held: &[usize], order: usize) -> Self {
        let few = given.readings.len() < FEW_READINGS;
        let mut risk =
            Risk::new(given, fit, if few { Unknowns::new(given, fit, held, &[]) } else { Unknowns::none(&fit.site) });
        risk.leniency = LENIENCY;
        let mut fixed = risk.empty(fit, order);
        risk.add_beliefs(fit, &mut fixed);
        let parts = (0..if fit.path.turns.is_empty() { 1 } else { 4 }).map(|part| {
            let mut system = risk.empty(fit, order);
            let share = match part {
                0 => risk.add_ranges(fit, &mut system),
                1 => risk.add_strides(fit, 0..1, &mut system),
                2 => risk.add_strides(fit, 1..fit.site.axes(), &mut system),
                _ => risk.add_drift(fit, &mut system),
            };
            (system, share)
        });
        let parts = parts.collect();
        Self { given, fit, risk, order, fixed, parts }
    }

    /// Minus twice the log likelihood of the ranges, up to a constant.
    ///
    /// With odometry it is their likelihood given the odometry. The odometry's own would only ask how
    /// smooth it is, and say nothing of the slow errors that matter.
    pub fn of(&self, model: &Model) -> f64 {
        let all = self.joint(model, 0).0;
        let unusual = |(error, usual): (&f64, f64)| ((error / usual).ln() / ODOMETRY_SPREAD).powi(2);
        let unusual: f64 = model.odometry.iter().zip(Model::BLANK.odometry).map(unusual).sum();
        let cost = if self.parts.len() == 1 { all } else { all - self.joint(model, 1).0 + unusual };
        if cost.is_finite() { cost } else { f64::INFINITY }
    }

    /// The same for all parts from `first` on together, and the log determinant that it includes.
    fn joint(&self, model: &Model, first: usize) -> (f64, f64) {
        let (fit, base) = (self.fit, &self.fit.model);
        let smoothness = Smoothness::new(model, self.given.config, fit.path.spacing);
        let mut system = self.fixed.clone();
        self.risk.add_smoothness(fit, &smoothness, &mut system);
        let mut cost = smoothness.log_determinant(fit.path.points.len(), fit.site.axes());
        let odometry = base.odometry.iter().zip(model.odometry).map(|(base, trial)| (base / trial).powi(2));
        let weights = std::iter::once(base.range_variance() / model.range_variance()).chain(odometry);
        for ((part, share), weight) in self.parts.iter().zip(weights).skip(first) {
            system.add_all(part, weight);
            cost -= share.count * weight.ln() + share.outlying * weight;
        }
        system.factor().map_or((f64::INFINITY, 0.0), |factor| {
            let determinant = factor.log_determinant();
            (cost + factor.squares() + determinant, determinant)
        })
    }

    /// How many numbers the path takes from the data: its unknowns less those that the kernel decides.
    pub fn freedom(&self, model: &Model) -> f64 {
        const NUDGE: f64 = 0.05;
        let stiffer = Model { amplitude: model.amplitude * (-NUDGE / 2.0).exp(), ..*model };
        let unknowns = (self.fit.path.points.len() * self.fit.site.axes()) as f64;
        (unknowns - (self.joint(&stiffer, 0).1 - self.joint(model, 0).1) / NUDGE).clamp(1.0, unknowns)
    }

    pub fn turned(&self, model: &Model, knob: Knob, amount: f64) -> Model {
        let (mut model, factor, reach, spacing) = (*model, amount.exp(), self.given.reach, self.fit.path.spacing);
        match knob {
            Knob::Noise => model.noise = (model.noise * factor).max(LEAST_NOISE * reach),
            Knob::Amplitude => model.amplitude *= factor,
            Knob::Width => {
                // The amplitude follows, so that the quick motion, which the data fixes best, stays the same.
                let width = (model.width * factor).clamp(NARROWEST * spacing, widest(model.kernel) * spacing);
                let exponent = match model.kernel {
                    Kernel::Matern32 => 1.3,
                    _ => 1.8,
                };
                model.amplitude *= (width / model.width).powf(exponent);
                model.width = width;
            }
            Knob::Vertical => model.vertical = (model.vertical * factor).clamp(0.01, 3.0),
            Knob::Odometry(kind) => {
                model.odometry[kind] = (model.odometry[kind] * factor).clamp(LEAST_ODOMETRY_ERROR, 10.0)
            }
        }
        model.amplitude = model.amplitude.clamp(LEAST_NOISE * reach, 1e3 * reach);
        model.obeying(self.given.config)
    }

    /// Turns one knob after the other to the bottom of a parabola, until a round gains next to nothing.
    pub fn search(&self, mut model: Model, knobs: &[Knob]) -> (Model, f64) {
        const PROBE: f64 = 0.15;
        const LONGEST_TURN: f64 = 1.2;
        const ROUNDS: usize = 6;
        let enough = 0.3 + 5e-4 * self.parts[0].1.count;
        let mut cost = self.of(&model);
        for _ in 0..ROUNDS {
            let before = cost;
            for knob in knobs {
                let trial = |amount| {
                    let turned = self.turned(&model, *knob, amount);
                    (turned, if turned == model { cost } else { self.of(&turned) })
                };
                let (down, up) = (trial(-PROBE), trial(PROBE));
                let (slope, bend) = ((up.1 - down.1) / (2.0 * PROBE), (up.1 + down.1 - 2.0 * cost) / (PROBE * PROBE));
                let amount = -slope / bend.max(slope.abs() / LONGEST_TURN);
                let bottom = (-slope * amount > 0.2 * enough).then(|| trial(amount));
                for (turned, turned_cost) in [down, up].into_iter().chain(bottom) {
                    if turned_cost < cost {
                        (model, cost) = (turned, turned_cost);
                    }
                }
            }
            if before - cost < enough {
                break;
            }
        }
        (model, cost)
    }
}
