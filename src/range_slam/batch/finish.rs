//! From a start to a solution: the knots, the tuning, the level stretches, the radios' errors and the frame.

use super::motion::PLANAR_PERSISTENCE;
use super::solution::Solution;
use super::start::Start;
use super::{frame, height, model_selection, shadows};
use crate::math::least_squares::Termination;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::graph::Graph;
use crate::range_slam::model::{Aid, FIRST_SPACING, FRESH, Fault, Fit, Problem, Slot};
use crate::range_slam::{ambiguity, tuning};

/// Knots for each number that the path takes from the data, along one axis. More change nothing.
const KNOTS_PER_FREEDOM: f64 = 2.5;
/// Knots are at most this many seconds apart, unless ranges are slower still: the tag may set off at any time. The
/// filter, which has no later ranges to go by, gets twice as many.
const COARSEST_SPACING: f64 = 0.5;

/// The fit of a start in its frame and on its final knots. Those suit the aids if they are `aided`.
pub(super) fn on_knots(problem: &Problem, Start { fit, freedom, .. }: &Start, aided: bool) -> Fit {
    let (mut fit, period) = (fit.clone(), problem.snapshots.period);
    let heard_for = problem.snapshots.all.len() as f64 * period;
    let coarsest = (COARSEST_SPACING / if problem.live { 2.0 } else { 1.0 }).max(period);
    let mut spacing = match (freedom, problem.prior) {
        (None, Some(prior)) => prior.spacing.min(coarsest),
        _ => (heard_for * fit.map.axes() as f64 / (KNOTS_PER_FREEDOM * freedom.unwrap_or(f64::MAX)))
            .clamp(period / 4.0, coarsest),
    };
    for (_, aid) in problem.aids().filter(|(_, aid)| aided && aid.newest().is_none_or(|newest| newest > problem.span.0))
    {
        spacing = aid.spacing(problem, spacing);
    }
    if problem.live && (!fit.has_moved() || problem.span.1 - problem.span.0 < FRESH) {
        spacing = FIRST_SPACING.max(period / 4.0);
    }
    // A guide that has given the start has given its turns too.
    let guide = fit.lead.filter(|lead| aided && problem.aids().any(|(slot, _)| slot == *lead));
    problem.data.use_aids(&mut fit, guide.as_slice(), problem.span.0);
    fit.map.first_tag = problem.log.tags.first();
    fit.map.upright |= problem.prior.is_none() && problem.anchors_heard() >= 3;
    frame::choose_frame(problem, &mut fit);
    fit.path = fit.path.respaced(problem.span, problem.spacing(spacing));
    fit
}

/// The solution of the ranges alone. `faults` are those for which the aids are left out.
pub(super) fn bare(problem: &Problem, start: &Start, faults: Vec<Fault>) -> Result<Solution, Diagnosis> {
    // Live, a filter goes on from the solution's knots, and aids may enter it.
    let fit = on_knots(problem, start, problem.live);
    finish(problem, Start { fit, alternatives: start.alternatives.clone(), ..*start }, faults)
}

/// For a start that is on its final knots.
pub(super) fn finish(
    problem: &Problem,
    Start { mut fit, alternatives, freedom }: Start,
    faults: Vec<Fault>,
) -> Result<Solution, Diagnosis> {
    // A flat map that has to give way to a spatial one is news, even if that one is in doubt.
    if let Some(diagnosis) = ambiguity::of_path(problem, &fit)
        .filter(|_| problem.live && (!fit.map.spatial || problem.rests_on_odometry(&fit)))
    {
        return Err(diagnosis);
    }
    let (held, is_aided) = (problem.held_at_first(), fit.shows.joins_places());
    fit.map.takes_scale = problem.takes_scale(&fit);
    if freedom.is_some() || is_aided {
        height::choose_stretches(problem, &mut fit, held);
    }
    // A start from a guide has not looked for blocked links yet.
    if problem.is_shadowed && fit.map.blocking.is_none() {
        shadows::find(problem, &mut fit, held);
    } else if is_aided {
        shadows::relabel(problem, &mut fit, held);
    }
    (fit.map.level_share, fit.map.has_moved) = (fit.path.level_share(), fit.has_moved());
    if freedom.is_some() {
        tuning::allow_for_persistence(problem, &mut fit);
        // An aid shows the quick motion, and a smooth kernel would bend the lever arm to be rid of it.
        // Where one is about to be tried, the other kernels can wait until it has failed.
        let follows_turns =
            |(_, aid): (Slot, &dyn Aid)| aid.orienting().is_some() && aid.newest() > Some(problem.span.0);
        let awaits_aid = faults.is_empty() && problem.aids().any(follows_turns);
        if !problem.rests_on_odometry(&fit) {
            tuning::tune(problem, &mut fit, held, !is_aided && !awaits_aid);
        }
    }
    Graph::optimise(problem, &mut fit, &[], Termination::ROUGH);
    shadows::relabel(problem, &mut fit, &[]);
    fit.aids.clone().into_iter().for_each(|slot| problem.data.aid(slot).learn(problem, &mut fit));
    fit.shows = problem.data.observable(&fit);
    fit.map.takes_scale = problem.takes_scale(&fit);
    if freedom.is_some() && (fit.hyper.persistence > PLANAR_PERSISTENCE || is_aided) {
        tuning::allow_for_persistence(problem, &mut fit);
        tuning::tune(problem, &mut fit, held, false);
    }
    if problem.live {
        fit.hyper = tuning::ready_to_move(problem, &fit);
    }
    let held = model_selection::select_unknowns(problem, &mut fit);
    Graph::optimise(problem, &mut fit, &held, Termination::FINE);
    if let Some(freedom) = freedom {
        fit.hyper.lasting = tuning::lasting_error(problem, &fit, if is_aided { 0.0 } else { freedom });
    }
    height::set_level(problem, &mut fit);
    frame::keep_frame(problem, &mut fit);
    fit.map.distrusted = problem.distrusted.to_vec();
    Solution::new(problem, fit, held, &alternatives, faults)
}
