//! One attempt under some assumptions, and the one rule by which attempts are compared.
//!
//! An attempt's cost is minus twice the log of its evidence: how badly it explains the ranges, plus the odds against
//! what it assumes. The attempt with the least cost is the answer.

use std::cell::Cell;
use std::rc::Rc;

use super::shadows;
use super::solution::Solution;
use super::start::{Start, Starts, starts};
use super::{aiding, changes, finish, suspects};
use crate::range_slam::calibration::Unused;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::initialisation;
use crate::range_slam::measurements::Reading;
use crate::range_slam::model::{Change, DECISIVE, Fault, Fit, Key, Problem, Slot, Window};

/// The most attempts of one search. That bounds its work, however many hypotheses have something to propose.
const MOST_ATTEMPTS: usize = 24;
/// Errors that no model covers repeat, so a beacon's ranges count as at most this many independent ones.
const INDEPENDENT: f64 = 20.0;
/// A residual counts up to this many sound ones. So much is also what a range costs that is not explained at all.
const UNEXPLAINED: f64 = 10.0;
/// That of a blocked range counts up to this many. A beacon without a place costs as much as one that is mostly blocked.
const BLOCKED: f64 = 2.0;
/// The odds against each thing that is assumed to be wrong, in χ².
const FAULT: f64 = 1.5 * DECISIVE;

/// What an attempt takes to be otherwise than it was told.
#[derive(Clone, Default)]
pub(super) struct Assumptions {
    /// The anchors that are not where they were surveyed.
    pub distrusted: Vec<usize>,
    /// Metres by which all ranges are too long.
    pub delay: f64,
    /// The beacons that have not stayed put.
    pub changes: Vec<Change>,
    /// Whether links are blocked.
    pub is_shadowed: bool,
    /// Why the prior does not apply at all.
    pub unused: Option<Unused>,
    /// Whether the aids are used, and which of them are not.
    pub is_aided: bool,
    pub set_aside: Vec<Fault>,
    /// The aid that gives the first path in place of the ranges, and whether that is in space.
    pub guide: Option<(Slot, bool)>,
}

pub(super) struct Attempt {
    pub assumptions: Assumptions,
    pub starts: Result<Rc<Starts>, Diagnosis>,
    pub outcome: Result<Solution, Diagnosis>,
    pub cost: f64,
}

impl Attempt {
    /// The flat fit that a spatial one was preferred to, if the two are near. The tag's height takes up much of any misfit.
    pub fn flat(&self, problem: &Problem) -> Option<&Fit> {
        let Starts { chosen, flat } = &**self.starts.as_ref().ok()?;
        flat.as_ref().map(|flat| &flat.fit).filter(|flat| {
            flat.hyper.noise < 2.5 * chosen.fit.hyper.noise && problem.flying_guide().is_none() && !flat.map.is_relative
        })
    }

    pub fn decided(&self) -> Option<&Solution> {
        self.outcome.as_ref().ok().filter(|solution| !solution.undecided())
    }
}

pub(super) struct Search<'a> {
    pub problem: &'a Problem<'a>,
    attempts: Cell<usize>,
}

impl<'a> Search<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        Self { problem, attempts: Cell::new(0) }
    }

    /// Calls `work` with the problem as the assumptions have it. `None` if they leave no ranges.
    pub fn under<T>(&self, assumptions: &Assumptions, work: impl FnOnce(&Problem) -> T) -> Option<T> {
        let (Assumptions { distrusted, delay, changes, unused, .. }, problem) = (assumptions, self.problem);
        let edit = |reading: Reading| {
            let is_void = changes.iter().any(|change| change.voids(&reading));
            let range = reading.range - reading.ends().map(|(_, sign)| sign * delay).sum::<f64>();
            Some(Reading { range, ..reading }).filter(|_| !is_void && (range > 0.0 || reading.reference.is_some()))
        };
        let is_edited = *delay != 0.0 || changes.iter().any(|change| change.settled > f64::MIN);
        let window = if is_edited { Some(Window::edited(problem, edit)?) } else { None };
        let moved: Vec<_> = changes.iter().map(|change| change.beacon).collect();
        let mut rest = problem.prior.filter(|_| !moved.is_empty()).cloned();
        rest.iter_mut().for_each(|rest| rest.forget(|beacon| moved.contains(&beacon)));
        let mut start = problem.start.filter(|_| !moved.is_empty()).cloned();
        let placed = start.iter_mut().flat_map(|start| start.placed.iter_mut().enumerate());
        placed.for_each(|(beacon, placed)| *placed &= !moved.contains(&beacon));
        let former =
            problem.prior.map(|prior| &prior.map).filter(|_| unused.is_some_and(|why| why != Unused::Elsewhere));
        Some(work(&Problem {
            prior: rest.as_ref().or(problem.prior).filter(|_| unused.is_none()),
            start: start.as_ref().or(problem.start).filter(|_| *unused != Some(Unused::Contradicted)),
            published: problem.published.filter(|_| former.is_none()),
            former,
            distrusted,
            set_aside: &assumptions.set_aside,
            is_shadowed: assumptions.is_shadowed,
            ..window.as_ref().map_or(*problem, |window| problem.over(window))
        }))
    }

    /// Solves under the assumptions, from the `starts` of an attempt that differs only in its aids, if there is one.
    /// `None` once the search has had its share of attempts, if the aids have nothing to add, and if no walls explain it.
    pub fn attempt(&self, assumptions: Assumptions, known: Option<&Rc<Starts>>) -> Option<Attempt> {
        (self.attempts.replace(self.attempts.get() + 1) < MOST_ATTEMPTS).then_some(())?;
        let (starts, mut outcome) = self.under(&assumptions, |problem| {
            let starts = match (known, assumptions.guide) {
                (Some(known), _) => Ok(known.clone()),
                (None, Some((slot, spatial))) => {
                    let (fit, freedom) = initialisation::guided(problem, slot, spatial)?;
                    Ok(Starts { chosen: Start { fit, alternatives: Vec::new(), freedom: Some(freedom) }, flat: None }
                        .into())
                }
                (None, None) => starts(problem).map(Rc::new),
            };
            let outcome = match &starts {
                Ok(starts) if assumptions.is_aided => aiding::solve(problem, starts)?,
                Ok(starts) => finish::bare(problem, &starts.chosen, Vec::new()),
                Err(diagnosis) => Err(diagnosis.clone()),
            };
            Some((starts, outcome))
        })??;
        if let Ok(solution) = &mut outcome {
            if assumptions.is_shadowed && shadows::are_excessive(self.problem, &solution.fit) {
                return None;
            }
            solution.unused_prior = assumptions.unused;

            for map in [&mut solution.fit.map, &mut solution.marginal.map] {
                map[Key::OFFSET] += assumptions.delay;
                map.changes = assumptions.changes.clone();
            }
        }
        let cost = outcome.as_ref().map_or(f64::INFINITY, |solution| self.cost(&assumptions, solution));
        Some(Attempt { assumptions, starts, outcome, cost })
    }

    fn cost(&self, assumptions: &Assumptions, solution: &Solution) -> f64 {
        let Assumptions { distrusted, delay, changes, is_shadowed, unused, .. } = assumptions;
        let (fit, scale) = (&solution.fit, suspects::sound(self.problem));
        let formers: Vec<_> =
            changes.iter().map(|it| it.is_move().then(|| changes::before(self.problem, fit, it)).flatten()).collect();
        // A heavy-tailed likelihood with the same scale for every attempt.
        let mut sums = vec![0.0; self.problem.counts.len()];
        for reading in self.problem.readings {
            let of = |fit: &Fit| {
                let offsets =
                    reading.ends().map(|(beacon, sign)| sign * suspects::unexcused(self.problem, fit, beacon));
                Some((fit.miss(reading)? + offsets.sum::<f64>()).abs() / scale)
            };
            let residual = match changes.iter().position(|change| change.voids(reading)) {
                Some(change) => formers[change].as_ref().map_or(Some(0.75 * BLOCKED), of),
                None => of(fit),
            };
            let most = if fit.shadows.cover(reading) { BLOCKED } else { UNEXPLAINED };
            reading
                .ends()
                .for_each(|(beacon, _)| sums[beacon] += 2.0 * residual.unwrap_or(most).min(most).powi(2).ln_1p());
        }
        let counts = self.problem.counts.iter().map(|count| *count as f64);
        let misfit: f64 =
            sums.iter().zip(counts.clone()).map(|(sum, count)| sum * (INDEPENDENT / count).min(1.0)).sum();
        // A blind map in space has a height for every beacon and knot to fit with.
        let is_spatial = fit.map.spatial
            && self.problem.prior.is_none()
            && !self.problem.knows_heights()
            && !fit.shows.joins_places();
        // A move shows against the same beacon's other ranges, which no multipath can mimic.
        let of_changes: f64 = formers.iter().map(|former| if former.is_some() { 0.25 } else { 1.0 }).sum();
        let wrong = distrusted.len() as f64 + of_changes + f64::from(*delay != 0.0) + f64::from(*is_shadowed);
        // An aid keeps the path from following the ranges' errors, and so earns back what that adds to their misfit.
        // An answer that is in doubt gives way to any that is not, and a stored map to a far surer one.
        let is_unfit = |slot: &Slot| solution.faults.iter().any(|(of, fault)| of == slot && fault.blocks());
        let earned: f64 = fit.aids.iter().map(|slot| if is_unfit(slot) { -1.0 } else { 1.0 }).sum();
        let outgrown = f64::from(*unused == Some(Unused::Outgrown));
        // A first map would keep its frame for good, so it waits for an aid that is about to show which way is up.
        let is_about_to_level = self.problem.live
            && self.problem.start.is_none()
            && fit.shows.vertical
            && solution.diagnosis == Some(Diagnosis::Flat);
        let per_beacon = 10.0 * f64::from(solution.undecided() && !is_about_to_level) - earned - outgrown;
        // An answer that names a fault of an aid says more than one that has not looked.
        misfit
            + 3.0 * INDEPENDENT * f64::from(is_spatial)
            + FAULT * (wrong - f64::from(!solution.faults.is_empty()))
            + INDEPENDENT * per_beacon * counts.filter(|count| *count > 0.0).count() as f64
    }
}
