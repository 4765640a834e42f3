//! One attempt under some assumptions, and the one rule by which attempts are compared.
//!
//! An attempt's cost is minus twice the log of its evidence: how badly it explains the ranges, plus the odds against
//! what it assumes. The attempt with the least cost is the answer.

use std::cell::Cell;
use std::rc::Rc;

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
/// The odds against each thing that is assumed to be wrong, in χ².
const FAULT: f64 = 1.5 * DECISIVE;

/// What an attempt takes to be otherwise than it was told.
#[derive(Clone, Default)]
pub(super) struct Assumptions {
    /// The anchors that are not where they were surveyed, and whether even their ranges are left out.
    pub distrusted: Vec<usize>,
    pub ignores_them: bool,
    /// Metres by which all ranges are too long.
    pub delay: f64,
    /// The beacons of the prior that have been moved.
    pub moved: Vec<usize>,
    /// A beacon that has not stayed put during the log.
    pub change: Option<Change>,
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
        let (Assumptions { distrusted, delay, moved, change, unused, .. }, problem) = (assumptions, self.problem);
        let edit = |reading: Reading| {
            let is_void = change.is_some_and(|change| change.voids(&reading));
            let is_heard = !(is_void || (assumptions.ignores_them && distrusted.contains(&reading.beacon)));
            Some(Reading { range: reading.range - delay, ..reading }).filter(|it| is_heard && it.range > 0.0)
        };
        let window = if assumptions.ignores_them || *delay != 0.0 || change.is_some() {
            Some(Window::edited(problem, edit)?)
        } else {
            None
        };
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
            ..window.as_ref().map_or(*problem, |window| problem.over(window))
        }))
    }

    /// Solves under the assumptions, from the `starts` of an attempt that differs only in its aids, if there is one.
    /// `None` once the search has had its share of attempts, and if the aids have nothing to add.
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
            solution.unused_prior = assumptions.unused;
            let since_the_prior = assumptions.moved.iter().map(|beacon| Change { beacon: *beacon, settled: f64::MIN });
            for map in [&mut solution.fit.map, &mut solution.marginal.map] {
                map[Key::OFFSET] += assumptions.delay;
                map.changes = since_the_prior.clone().chain(assumptions.change).collect();
            }
        }
        let cost = outcome.as_ref().map_or(f64::INFINITY, |solution| self.cost(&assumptions, solution));
        Some(Attempt { assumptions, starts, outcome, cost })
    }

    fn cost(&self, assumptions: &Assumptions, solution: &Solution) -> f64 {
        let (fit, sound) = (&solution.fit, suspects::sound(self.problem));
        // A heavy-tailed likelihood with the same scale for every attempt. A beacon's own offset is no excuse.
        let mut sums = vec![0.0; self.problem.counts.len()];
        let former = assumptions.change.filter(Change::is_move).and_then(|it| changes::before(self.problem, fit, &it));
        for reading in self.problem.readings {
            let of = |fit: &Fit| {
                fit.residual(reading).map(|residual| (residual + fit.map[Key::offset(reading.beacon)]) / sound)
            };
            // A beacon without a place costs about as much as one half of whose ranges are unexplained.
            let is_void = assumptions.change.is_some_and(|change| change.voids(reading));
            let residual = if is_void { former.as_ref().map_or(Some(suspects::GROSS / 2.0), of) } else { of(fit) };
            sums[reading.beacon] += 2.0 * residual.unwrap_or(UNEXPLAINED).powi(2).min(UNEXPLAINED.powi(2)).ln_1p();
        }
        let counts = self.problem.counts.iter().map(|count| *count as f64);
        let misfit: f64 =
            sums.iter().zip(counts.clone()).map(|(sum, count)| sum * (INDEPENDENT / count).min(1.0)).sum();
        let Assumptions { distrusted, ignores_them, delay, moved, change, unused, .. } = assumptions;
        let wrong = distrusted.len()
            + moved.len()
            + change.iter().count()
            + usize::from(*ignores_them)
            + usize::from(*delay != 0.0);
        // An aid keeps the path from following the ranges' errors, and so earns back what that adds to their misfit.
        // An answer that is in doubt gives way to any that is not, and a stored map to a far surer one.
        let outgrown = f64::from(*unused == Some(Unused::Outgrown));
        // A first map would keep its frame for good, so it waits for an aid that is about to show which way is up.
        let is_about_to_level = self.problem.live
            && self.problem.start.is_none()
            && fit.shows.vertical
            && solution.diagnosis == Some(Diagnosis::Flat);
        let per_beacon =
            10.0 * f64::from(solution.undecided() && !is_about_to_level) - fit.aids.len() as f64 - outgrown;
        // An answer that names a fault of an aid says more than one that has not looked.
        misfit
            + FAULT * (wrong as f64 - f64::from(!solution.faults.is_empty()))
            + INDEPENDENT * per_beacon * counts.filter(|count| *count > 0.0).count() as f64
    }
}
