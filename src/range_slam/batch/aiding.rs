//! Joins the aids to a start of the ranges alone.
//!
//! Ranges see height badly, and not at all where the tag crosses the beacons' plane. If an aid feels the tag climb, the
//! flat start is lifted too, with its beacons above the tag and below it, and all compete with the aids in them.

use nalgebra::Vector3;

use super::finish::{self, finish};
use super::orientation::{self, Unoriented};
use super::sides;
use super::solution::Solution;
use super::start::{Start, Starts};
use crate::math::least_squares::Termination;
use crate::range_slam::config::{Kernel, Motion};
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::graph::Graph;
use crate::range_slam::model::{DECISIVE, Fault, Fit, Hyperparameters, Key, Problem, SAME, Shape, Slot};
use crate::range_slam::{ambiguity, initialisation};

/// A body that is felt to rise and fall by this many metres may well leave its plane.
const CLIMB: f64 = 0.05;

/// A start with the aids that could enter.
struct Joined {
    /// The fit, and its image upside down if that is as likely.
    fits: Vec<Fit>,
    /// Of the aids that are left out.
    faults: Vec<Fault>,
}

/// The solution with every aid that is not set aside. `None` if none has anything to add.
pub(super) fn solve(problem: &Problem, Starts { chosen, flat }: &Starts) -> Option<Result<Solution, Diagnosis>> {
    let Joined { mut fits, faults } = join(problem, chosen);
    if fits[0].shows.motion && sides::are_open(problem, &fits[0].map) {
        let (mut fit, is_contested) = sides::compete(problem, fits.swap_remove(0));
        // Live, a pose whose covariance covers both sides is worth more than none.
        let doubt = if problem.live { Diagnosis::EitherSide } else { Diagnosis::Aligned };
        if is_contested && problem.live {
            sides::leave_open(problem, &mut fit);
        }
        let solution = finish(problem, Start { fit, alternatives: Vec::new(), ..*chosen }, faults);
        return Some(solution.map(|it| {
            let diagnosis = if is_contested && !it.undecided() { Some(doubt) } else { it.diagnosis };
            Solution { diagnosis, ..it }
        }));
    }
    let is_spatial = chosen.fit.map.spatial;
    // Beacons that span space leave no other basin, once the aids agree with the ranges.
    let spans_space = Shape::of(chosen.fit.map.beacons().map(|beacon| chosen.fit.map.place(beacon)), true).thickness()
        > SAME * problem.typical_range / 2.0;
    let is_settled = fits.len() == 1 && (fits[0].shows.acceleration || fits[0].shows.height) && spans_space;
    let other = flat.as_ref().filter(|_| !is_settled).map(|flat| join(problem, flat).fits.swap_remove(0));
    let lifts = other.as_ref().or((!is_spatial).then(|| &fits[0])).map_or(Vec::new(), |flat| lifts(problem, flat));
    let rivals: Vec<_> = fits.iter().filter(|fit| is_spatial && fit.shows.acceleration).cloned().chain(lifts).collect();
    if rivals.len() > usize::from(is_spatial) {
        let flies = problem.data.used(&fits[0]).any(|aid| aid.climb(&fits[0]) > 3.0 * CLIMB);
        // Under a ceiling, ranges alone hardly show a flight that earlier solves have found.
        let has_flown = problem.has_ceiling() && problem.start.is_some_and(|start| start.spatial);
        let best =
            compete(problem, rivals).filter(|best| is_spatial || has_flown || ambiguity::is_thick(problem, &best.fit));
        match best.map(|best| finish(problem, best, faults.clone())) {
            Some(Ok(solution)) if is_spatial || !solution.undecided() => return Some(Ok(solution)),
            // A flat map of a flight is tilted, and a live one would be published before more ranges could mend it.
            _ if is_spatial || (problem.live && problem.anchors_heard() == 0 && flies) => {
                return (!faults.is_empty()).then(|| finish::bare(problem, chosen, faults));
            }
            _ => {}
        }
    }
    match fits.swap_remove(0) {
        fit if fit.aids.is_empty() => (!faults.is_empty()).then(|| finish::bare(problem, chosen, faults)),
        fit => Some(finish(problem, Start { fit, alternatives: chosen.alternatives.clone(), ..*chosen }, faults)),
    }
}

/// The aids that follow turns come first, since they make the map upright for the others.
fn join(problem: &Problem, start: &Start) -> Joined {
    let (mut fits, mut faults) = (vec![finish::on_knots(problem, start, true)], problem.set_aside.to_vec());
    let (data, time) = (problem.data, problem.span.0);
    for follows_turns in [true, false] {
        let (before, lead) = (fits[0].aids.clone(), fits[0].is_oriented().then_some(fits[0].lead));
        for (slot, aid) in problem.aids().filter(|(_, aid)| aid.orienting().is_some() == follows_turns) {
            for (index, fit) in fits.iter_mut().enumerate() {
                let fault = aid.screen(problem, fit);
                if fault.as_ref().is_none_or(Diagnosis::is_partial) {
                    let slots: Vec<Slot> = fit.aids.iter().copied().chain([slot]).collect();
                    data.use_aids(fit, &slots, orientation::first_time(problem, fit, &slots).unwrap_or(time));
                }
                if let Some(fault) = fault.filter(|_| index == 0) {
                    faults.retain(|(other, _)| *other != slot);
                    faults.push((slot, fault));
                }
            }
        }
        if fits[0].is_oriented() && lead != Some(fits[0].lead) {
            match orientation::orient(problem, &fits[0]) {
                Ok(oriented) => fits = oriented,
                Err(why) => {
                    faults.extend(if let Unoriented::Fault(slot, fault) = why { Some((slot, fault)) } else { None });
                    fits[0].map.further_tags = Default::default();
                    data.use_aids(&mut fits[0], &before, time);
                }
            }
        }
    }
    // A smooth kernel cannot be resolved on an aid's knots, and would only bend the lever arm.
    for fit in fits.iter_mut().filter(|fit| fit.shows.joins_places() && problem.config.kernel == Kernel::Auto) {
        fit.hyper.kernel = Kernel::Matern32;
    }
    Joined { fits, faults }
}

/// A flat fit in space, with the beacons on either side of the path. None unless an aid feels it climb, and the map
/// leaves a side open.
fn lifts(problem: &Problem, flat: &Fit) -> Vec<Fit> {
    let may_climb = problem.prior.is_none()
        && problem.config.motion != Motion::Planar
        && (flat.shows.height || !problem.has_ceiling());
    let climbs = may_climb && problem.data.used(flat).any(|aid| aid.climb(flat) > CLIMB);
    let lifted = |side: f64| {
        let (mut fit, least) = (flat.clone(), 1.5 * SAME * problem.typical_range);
        (fit.map.spatial, fit.map.level_share) = (true, 0.0);
        fit.path.level.fill(false);
        fit.path.curves.clear();
        // Ranges have no slope by the height of a beacon in the path's plane, so each starts well off it.
        let height = |beacon: usize| {
            side * (flat.map.get(beacon).z.max(least * least).sqrt()) * if flat.map.below[beacon] { -1.0 } else { 1.0 }
        };
        let anchors: Vec<_> = flat.map.beacons().filter_map(|beacon| Some((beacon, problem.anchor(beacon)?))).collect();
        let rise = anchors.iter().map(|(beacon, anchor)| anchor.z - height(*beacon)).sum::<f64>()
            / anchors.len().max(1) as f64;
        flat.map.beacons().for_each(|beacon| fit.map[Key::height(beacon)] = rise + height(beacon));
        fit.path.points.iter_mut().for_each(|point| *point += Vector3::z() * rise);
        anchors.iter().for_each(|(beacon, anchor)| fit.map.set(*beacon, anchor));
        // In space the aids may have further unknowns.
        problem.data.use_aids(&mut fit, &flat.aids, problem.span.0);
        fit
    };
    [1.0, -1.0].into_iter().filter(|side| climbs && (*side > 0.0 || !problem.has_ceiling())).map(lifted).collect()
}

/// The fit in space with the least cost. `None` if one that is upside down fits as well.
fn compete(problem: &Problem, fits: Vec<Fit>) -> Option<Start> {
    let (hyper, held) = (Hyperparameters { vertical: 1.0, ..fits[0].hyper }, problem.held_at_first());
    let settled = |mut fit: Fit| {
        fit.hyper = hyper;
        let mut cost = Graph::optimise(problem, &mut fit, held, Termination::ROUGH);
        if initialisation::place_from_path(problem, &mut fit) {
            cost = Graph::optimise(problem, &mut fit, held, Termination::ROUGH);
        }
        (fit, cost)
    };
    let mut fits: Vec<_> = fits.into_iter().map(settled).collect();
    fits.sort_by(|a, b| a.1.total_cmp(&b.1));
    let (best, least) = fits.remove(0);
    fits.retain(|(fit, _)| fit.map.placed == best.map.placed);
    let contests = |(fit, cost): &(Fit, f64)| {
        *cost < least + DECISIVE * best.hyper.persistence && is_upside_down(problem, fit, &best)
    };
    let alternatives = fits.iter().map(|(fit, cost)| (fit.map.clone(), cost - least)).collect();
    (!fits.iter().any(contests)).then_some(Start { fit: best, alternatives, freedom: Some(f64::MAX) })
}

/// Whether the beacons stand on the other side of the path, on the whole.
fn is_upside_down(problem: &Problem, fit: &Fit, best: &Fit) -> bool {
    let heights = |fit: &Fit| -> Vec<f64> {
        fit.map.beacons().map(|beacon| fit.map.get(beacon).z - fit.path.centre().z).collect()
    };
    let (ours, theirs) = (heights(best), heights(fit));
    let apart = ours.iter().zip(&theirs).any(|(a, b)| (a - b).abs() > SAME * problem.typical_range);
    apart && ours.iter().zip(&theirs).map(|(a, b)| a * b).sum::<f64>() < 0.0
}
