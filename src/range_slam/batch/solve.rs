//! One solve: the initial fit, the choice of motion and knots, the aids, tuning, and the last optimisation.

use super::motion::PLANAR_PERSISTENCE;
use super::solution::Solution;
use super::{frame, inertial, model_selection, motion};
use crate::math::least_squares::Termination;
use crate::range_slam::aids::{self, AIDS, ImuAid};
use crate::range_slam::config::Motion;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::graph::Graph;
use crate::range_slam::model::{Fit, Hyperparameters, MapState, Problem};
use crate::range_slam::{ambiguity, initialisation, tuning};

/// Knots for each number that the path takes from the data, along one axis. More change nothing.
const KNOTS_PER_FREEDOM: f64 = 2.5;
/// Knots are at most this many seconds apart, unless ranges are slower still: the tag may set off at any time.
const COARSEST_SPACING: f64 = 0.5;
/// A prior's hyperparameters are kept until the tag has moved and there are this many readings.
const ENOUGH_TO_TUNE: usize = 300;

/// A body that the IMU feels rise and fall by this many metres may well leave its plane.
const CLIMB: f64 = 0.05;

/// A fit in the right basin, before the aids and the last tuning.
#[derive(Clone)]
struct InitialFit {
    fit: Fit,
    /// Other maps, each with the amount by which its χ² is worse.
    alternatives: Vec<(MapState, f64)>,
    /// How many numbers the path takes from the data; `None` where the hyperparameters are the prior's.
    freedom: Option<f64>,
}

/// The fit in space that an IMU calls for, if any, and the one that the ranges alone choose.
type Starts = Result<(Option<InitialFit>, InitialFit), Diagnosis>;

/// Fails where the ranges contradict the prior. No aid leaves the answer worse than it is without: one that does not
/// fit is set aside, and so are all that keep the ranges from deciding.
pub(crate) fn solve_with_prior(problem: &Problem) -> Result<Solution, Diagnosis> {
    if problem.live && ambiguity::is_still(problem) {
        return Err(Diagnosis::Still);
    }
    let starts = choose_motion(problem);
    let by_ranges = starts.as_ref().map(|(_, by_ranges)| (None, by_ranges.clone())).map_err(Diagnosis::clone);
    let solution = solve_once(problem, starts)?;
    let fit = &solution.fit;
    let is_news = |fault: &Diagnosis| fault.sets_aid_aside() && !problem.set_aside.contains(fault);
    let fault = aids::joined(fit).find_map(|aid| aid.check(problem, fit).filter(is_news));
    if let Some(fault) = fault {
        return solve_with_prior(&Problem { set_aside: &[problem.set_aside, &[fault]].concat(), ..*problem });
    }
    if solution.undecided() && aids::joined(fit).any(|aid| !aid.is_basic()) {
        let bare = solve_once(&Problem { bare: true, ..*problem }, by_ranges);
        return Ok(bare.ok().filter(|bare| !bare.undecided()).unwrap_or(solution));
    }
    Ok(solution)
}

fn solve_once(problem: &Problem, starts: Starts) -> Result<Solution, Diagnosis> {
    let from_ranges = starts.and_then(|(by_imu, by_ranges)| {
        let by_imu = by_imu.and_then(|initial_fit| finish(problem, initial_fit).ok());
        match by_imu {
            Some(solution) if !solution.undecided() || by_ranges.fit.map.spatial => Ok(solution),
            _ => finish(problem, by_ranges),
        }
    });
    let diagnosis = from_ranges.as_ref().map_or_else(Some, |solution| solution.diagnosis.as_ref());
    if !diagnosis.is_some_and(Diagnosis::calls_for_odometry) {
        return from_ranges;
    }
    let set = (problem.config.motion != Motion::Auto).then_some(problem.config.motion == Motion::Spatial);
    let known = problem.prior.map(|prior| prior.map.spatial).or(set);
    let mut outcome = from_ranges;
    let with_fixes = aids::left_out(problem, &aids::FixAid).is_none();
    // Odometry declines by itself to start in space where it does not climb. Altitudes are too rough to tell.
    for (by_fixes, spatial) in [(false, true), (false, false), (true, false), (true, true)] {
        let start = if by_fixes { initialisation::from_fixes } else { initialisation::dead_reckon };
        let allowed = known.is_none_or(|known| known == spatial) && (with_fixes || !by_fixes);
        let Some((fit, freedom)) = allowed.then(|| start(problem, spatial)).flatten() else { continue };
        match finish(problem, InitialFit { fit, alternatives: Vec::new(), freedom: Some(freedom) }) {
            Ok(solution) if !solution.undecided() => return Ok(solution),
            Ok(solution) => outcome = outcome.or(Ok(solution)),
            Err(_) => {}
        }
    }
    outcome
}

fn choose_motion(problem: &Problem) -> Starts {
    if let Some(prior) = problem.prior {
        return Ok((None, initial_fit(problem, prior.map.spatial)?));
    }
    let first = initial_fit(problem, problem.config.motion == Motion::Spatial)?;
    let with_imu = aids::left_out(problem, &ImuAid).is_none() && !problem.log.inertial.steps.is_empty();
    let (planar, spatial) = match problem.config.motion {
        Motion::Planar => return Ok((None, first)),
        Motion::Spatial => (with_imu.then(|| initial_fit(problem, false).ok()).flatten(), Some(first)),
        Motion::Auto if !(motion::may_be_spatial(problem, &first.fit) || (with_imu && climbs(problem, &first.fit))) => {
            return Ok((None, first));
        }
        // What spans no plane spans no space.
        Motion::Auto if problem.live && ambiguity::of_path(problem, &first.fit).is_some() => return Ok((None, first)),
        Motion::Auto => (Some(first), initial_fit(problem, true).ok()),
    };
    let by_ranges = match (&planar, &spatial) {
        (Some(planar), Some(spatial)) if problem.config.motion == Motion::Auto => {
            motion::is_spatial(problem, &spatial.fit, &planar.fit)
        }
        _ => spatial.is_some(),
    };
    let [flat, lofty] = [&planar, &spatial].map(|start| start.as_ref().map(|start| &start.fit));
    let by_imu = (with_imu && (by_ranges || flat.is_some_and(|flat| climbs(problem, flat))))
        .then(|| inertial::in_space(problem, flat, lofty, by_ranges))
        .flatten()
        .filter(|(fit, _)| by_ranges || ambiguity::is_thick(problem, fit))
        .map(|(fit, alternatives)| InitialFit { fit, alternatives, freedom: Some(f64::MAX) });
    Ok((by_imu, if by_ranges { spatial } else { planar }.ok_or(Diagnosis::Weak)?))
}

fn climbs(problem: &Problem, fit: &Fit) -> bool {
    aids::climb(problem, &fit.path) > CLIMB
}

/// Starts blind, tunes on the best start, and lets the other starts compete under that tuning.
fn initial_fit(problem: &Problem, spatial: bool) -> Result<InitialFit, Diagnosis> {
    let held = problem.held_at_first();
    let spacing = problem.first_spacing();
    let mut fits = initialisation::maps(problem, spatial).into_iter().filter_map(|map| {
        Some(Fit { path: initialisation::path(problem, &map, spacing)?, map, hyper: Hyperparameters::PLACEHOLDER })
    });
    let mut fit = fits.next().ok_or_else(|| ambiguity::no_start(problem, spatial))?;
    fit.hyper = tuning::first_guess(problem, &fit);
    let loose = fit.hyper;
    Graph::optimise(problem, &mut fit, held, Termination::ROUGH);
    ambiguity::check_prior(problem, &mut fit)?;
    if initialisation::place_from_path(problem, &mut fit) {
        Graph::optimise(problem, &mut fit, held, Termination::ROUGH);
    }
    if let Some(prior) = problem.prior.filter(|_| problem.readings.len() < ENOUGH_TO_TUNE || !fit.has_moved()) {
        tuning::keep_or_loosen(problem, &mut fit, held, prior.hyper.overridden_by(problem.config));
        return Ok(InitialFit { fit, alternatives: Vec::new(), freedom: None });
    }
    let mut freedom = tuning::tune(problem, &mut fit, held, false);
    let mut cost = Graph::optimise(problem, &mut fit, held, Termination::ROUGH);
    let mut alternatives = Vec::new();
    for mut alternative in fits {
        alternative.hyper = loose;
        Graph::optimise(problem, &mut alternative, held, Termination::ROUGH);
        initialisation::place_from_path(problem, &mut alternative);
        if alternative.map.placed == fit.map.placed {
            alternative.hyper = fit.hyper;
            let other_cost = Graph::optimise(problem, &mut alternative, held, Termination::ROUGH);
            alternatives.push((alternative, other_cost));
        }
    }
    if let Some(best) = alternatives.iter_mut().min_by(|a, b| a.1.total_cmp(&b.1)).filter(|best| best.1 < cost) {
        (fit, cost) = std::mem::replace(best, (fit, cost));
        freedom = tuning::tune(problem, &mut fit, held, false);
    }
    let alternatives = alternatives.into_iter().map(|(other, other_cost)| (other.map, other_cost - cost)).collect();
    Ok(InitialFit { fit, alternatives, freedom: Some(freedom) })
}

/// Seconds between knots, for a path that takes `freedom` numbers from the data.
fn spacing(problem: &Problem, fit: &Fit, freedom: Option<f64>) -> f64 {
    if let (None, Some(prior)) = (freedom, problem.prior) {
        return prior.spacing;
    }
    let aided = AIDS.iter().any(|aid| aid.observable(fit).motion && aid.measured_until(problem.log).is_some());
    let coarsest =
        COARSEST_SPACING.max(problem.snapshots.period) / if aided || !problem.further.is_empty() { 2.0 } else { 1.0 };
    let heard_for = problem.snapshots.all.len() as f64 * problem.snapshots.period;
    let knots = KNOTS_PER_FREEDOM * freedom.unwrap_or(f64::MAX) / fit.map.axes() as f64;
    (heard_for / knots).clamp(problem.snapshots.period / 4.0, coarsest)
}

/// Chooses the frame and the knots, joins the aids, tunes again, and solves to the end.
fn finish(problem: &Problem, InitialFit { mut fit, alternatives, freedom }: InitialFit) -> Result<Solution, Diagnosis> {
    // A planar map that has to give way to a spatial one is news, even if that one is in doubt.
    if problem.live
        && !fit.map.spatial
        && let Some(diagnosis) = ambiguity::of_path(problem, &fit)
    {
        return Err(diagnosis);
    }

    let held = problem.held_at_first();
    fit.map.first_tag = problem.log.tags.first();
    if !fit.is_inertial() {
        frame::choose_frame(problem, &mut fit);
        fit.path = fit.path.respaced(problem.span, problem.spacing(spacing(problem, &fit, freedom)));
    }
    let joinings = AIDS.map(|aid| aids::left_out(problem, aid).unwrap_or_else(|| aid.join(problem, &mut fit)));
    let observable = aids::observable(&fit);
    let motion_observable = aids::joins_places(&fit);
    fit.map.upright |=
        !fit.is_inertial() && problem.prior.is_none() && (observable.vertical || problem.anchors_heard() >= 3);
    if freedom.is_some() {
        Graph::optimise(problem, &mut fit, held, Termination::ROUGH);
        tuning::allow_for_persistence(problem, &mut fit);
        // An aid shows the quick motion, and a smooth kernel would bend the lever arm to be rid of it.
        tuning::tune(problem, &mut fit, held, !motion_observable);
    }
    Graph::optimise(problem, &mut fit, &[], Termination::ROUGH);
    if freedom.is_some() && (fit.hyper.persistence > PLANAR_PERSISTENCE || motion_observable) {
        tuning::allow_for_persistence(problem, &mut fit);
        tuning::tune(problem, &mut fit, held, false);
    }
    if problem.live {
        fit.hyper = tuning::ready_to_move(problem, &fit);
    }
    let held = model_selection::select_unknowns(problem, &mut fit);
    Graph::optimise(problem, &mut fit, &held, Termination::FINE);
    frame::keep_frame(problem, &mut fit);
    if freedom.is_some() {
        fit.hyper.lasting = tuning::lasting_error(problem, &fit);
    }
    if problem.prior.is_none() && problem.config.motion == Motion::Auto && !fit.map.spatial {
        fit.map.tag_height_variance += motion::unseen_climb(problem, &fit).powi(2);
    }
    fit.map.distrusted = problem.distrusted.to_vec();
    Solution::new(problem, fit, held, &alternatives, joinings.into())
}
