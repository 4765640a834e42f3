//! All that may be otherwise than it seems, in the order in which it is tried.
//!
//! Each hypothesis looks at the best attempt so far, and makes further attempts if it has reason to. An attempt takes
//! the place of the best if its [cost](super::search) is no greater.

use std::rc::Rc;

use super::search::{Assumptions, Attempt, Search};
use super::solution::Solution;
use super::start::Starts;
use super::suspects::{self, GROSS};
use super::{changes, shadows, sides};
use crate::math::robust::quantile;
use crate::range_slam::calibration::Unused;
use crate::range_slam::config::Motion;
use crate::range_slam::diagnosis::{Diagnosis, is_wrong_unit};
use crate::range_slam::faults::{self, UNSET_DELAY};
use crate::range_slam::model::{Blocking, Change, DECISIVE, FEW_READINGS, FRESH, Key, Problem, SAME};

type Hypothesis = fn(&Search, &Attempt) -> Vec<Attempt>;

const HYPOTHESES: [Hypothesis; 12] = [
    the_same_anchors_are_wrong,
    an_antenna_delay_is_unset,
    a_beacon_has_not_stayed_put,
    anchors_are_wrong,
    beacons_were_moved,
    links_are_blocked,
    the_stored_map_does_not_apply,
    an_aid_knows_the_path_better,
    the_aids_fit,
    an_aid_shows_blocked_links,
    an_aid_knows_the_path,
    the_stored_map_is_outgrown,
];

/// Path, map and hyperparameters from the data alone. Fails only where there is not even a doubtful answer.
pub(crate) fn solve(problem: &Problem) -> Result<Solution, Diagnosis> {
    let mut solution = among_heard(problem, &HYPOTHESES)?;
    // A young path that the ranges leave in doubt can be a third too long or bent, through no fault of the odometry.
    if problem.live && solution.undecided() {
        let is_slight = |fault: &Diagnosis| matches!(fault, Diagnosis::Odometry | Diagnosis::OdometryScale(0.5..2.0));
        solution.faults.retain(|(_, fault)| !is_slight(fault));
    }
    // A wrong unit may be the aid's or the ranges', unless a map already bears the ranges out.
    let is_vouched_for = problem.start.is_some() || problem.prior.is_some() || problem.anchors_heard() >= 2;
    let doubt = solution.faults.iter().map(|(_, fault)| fault.clone()).find(|fault| fault.blocks() && !is_vouched_for);
    if !solution.undecided() {
        let survey = (problem.prior.is_none() && problem.anchors_heard() >= 3)
            .then(|| suspects::verdict(problem, &solution.fit));
        let fault = faults::of_map(&solution.fit.map, &problem.log.beacons).into_iter().next();
        solution.diagnosis = survey.flatten().or(fault).or(solution.diagnosis);
    }
    solution.diagnosis = doubt.or(solution.diagnosis);
    Ok(solution)
}

/// Finds the tag in a map by its ranges alone. Fails where they contradict that map.
pub(crate) fn localise(problem: &Problem) -> Result<Solution, Diagnosis> {
    among_heard(problem, &[links_are_blocked])
}

/// Solves among the beacons of a large prior that are heard. The others stay as they are.
fn among_heard(problem: &Problem, hypotheses: &[Hypothesis]) -> Result<Solution, Diagnosis> {
    let Some(prior) = problem.prior.filter(|prior| prior.map.is_large()) else { return search(problem, hypotheses) };
    let mut part = prior.clone();
    part.forget(|beacon| problem.counts[beacon] == 0);
    part.separate();
    let mut solution = search(&Problem { prior: Some(&part), ..*problem }, hypotheses)?;
    if solution.unused_prior.is_none() {
        solution.marginal.take_in(prior, prior.map.beacons().filter(|beacon| problem.counts[*beacon] == 0));
        solution.fit.map = solution.marginal.map.clone();
    }
    Ok(solution)
}

fn search(problem: &Problem, hypotheses: &[Hypothesis]) -> Result<Solution, Diagnosis> {
    let search = Search::new(problem);
    let distrusted = problem.prior.map_or(Vec::new(), |prior| prior.map.distrusted.clone());
    // A site whose links were blocked at the last solve is taken to be so still, which spares a long attempt.
    let blocking = problem
        .start
        .or(problem.prior.map(|prior| &prior.map))
        .and_then(|map| map.blocking)
        .filter(|_| problem.prior.is_some() || problem.readings.len() > FEW_READINGS);
    let is_shadowed = shadows::are_flagged(problem)
        || blocking.is_some_and(|blocking| blocking.share > shadows::LEAST_SHARE && blocking != Blocking::UNLABELLED);
    let first = |is_shadowed| {
        search.attempt(Assumptions { distrusted: distrusted.clone(), is_shadowed, ..Assumptions::default() }, None)
    };
    let mut best = is_shadowed.then(|| first(true)).flatten().or_else(|| first(false)).ok_or(Diagnosis::Silence)?;
    for hypothesis in hypotheses {
        for rival in hypothesis(&search, &best) {
            if rival.cost <= best.cost && rival.outcome.is_ok() {
                best = rival;
            }
        }
    }
    best.outcome
}

/// How far the worst anchor's ranges are from the best fit, over how far sound ones may be. `None` where there is no
/// survey to blame.
fn survey_misfit(Search { problem, .. }: &Search, best: &Attempt) -> Option<f64> {
    let fit = &best.outcome.as_ref().ok().filter(|_| problem.prior.is_none() && problem.anchors_heard() >= 3)?.fit;
    Some(suspects::misfit(problem, fit))
}

/// Live, the anchors that the last solve has blamed are the first suspects.
fn the_same_anchors_are_wrong(search: &Search, best: &Attempt) -> Vec<Attempt> {
    let distrusted =
        search.problem.start.filter(|_| search.problem.prior.is_none()).map_or(&[][..], |start| &start.distrusted);
    (!distrusted.is_empty())
        .then(|| blaming(search, best, distrusted, false).or_else(|| blaming(search, best, distrusted, true)))
        .flatten()
        .into_iter()
        .collect()
}

/// Solves with the delay taken off the ranges, and again with what is left of it, until that is next to nothing.
fn an_antenna_delay_is_unset(search: &Search, best: &Attempt) -> Vec<Attempt> {
    let problem = search.problem;
    // A fit can take up much of a delay in its offset and its scale.
    let is_strained = |Solution { fit, .. }: &Solution| {
        fit.map[Key::OFFSET].abs() > UNSET_DELAY || is_wrong_unit(problem.excess_gain(fit))
    };
    let mut delay = match survey_misfit(search, best) {
        Some(misfit) => (misfit > 1.0 || best.outcome.as_ref().is_ok_and(is_strained))
            .then(|| suspects::anchored_delay(problem))
            .flatten(),
        None => suspects::blind_delay(problem).filter(|_| problem.prior.is_none() && best.decided().is_none()),
    };
    for _ in 0..5 {
        let Some(attempt) =
            delay.and_then(|delay| search.attempt(Assumptions { delay, ..Assumptions::default() }, None))
        else {
            break;
        };
        let Some(Solution { fit, diagnosis, .. }) = attempt.decided() else { break };
        if (fit.map[Key::OFFSET] - attempt.assumptions.delay).abs() < UNSET_DELAY / 10.0 {
            // At rest, three anchors fit some delay whatever their ranges.
            // Without anchors, so do beacons that are close together, and then leave some doubt.
            let is_shown = problem.anchors_heard() > 3
                || (fit.has_moved() && (problem.anchors_heard() > 0 || diagnosis.is_none()));
            let fits = suspects::misfit(problem, fit) <= if problem.anchors_heard() < 3 { 1.0 } else { GROSS };
            return Vec::from_iter((is_shown && fits).then_some(attempt));
        }
        delay = Some(fit.map[Key::OFFSET]);
    }
    Vec::new()
}

/// A beacon was nudged or moved, or rides on another robot, shares its name, or sends nonsense.
fn a_beacon_has_not_stayed_put(search: &Search, best: &Attempt) -> Vec<Attempt> {
    // The other beacons must have a range to spare.
    let Some(Solution { fit, .. }) = best.outcome.as_ref().ok().filter(|it| it.fit.map.beacons().count() > 4) else {
        return Vec::new();
    };
    let fit = best.flat(search.problem).unwrap_or(fit);
    let borne_out = |change: Change| {
        let mut assumptions = best.assumptions.clone();
        assumptions.changes.push(change);
        assumptions.distrusted.extend(search.problem.anchor(change.beacon).map(|_| change.beacon));
        let attempt = search.attempt(assumptions, None)?;
        let found = attempt.decided()?;
        // A link that was blocked for a while and is clear again fits the new place badly.
        let is_no_noisier = found.fit.hyper.noise < 1.1 * fit.hyper.noise.max(search.problem.snapshots.noise);
        (is_no_noisier && changes::is_borne_out(search.problem, found, &change)).then_some(attempt)
    };
    Vec::from_iter(changes::proposals(search.problem, fit).into_iter().find_map(borne_out))
}

/// Racks, walls or the body itself stand between tag and beacons. What else may be wrong is then asked anew.
fn links_are_blocked(search: &Search, best: &Attempt) -> Vec<Attempt> {
    let problem = search.problem;
    let is_likely = match &best.outcome {
        Ok(Solution { fit, .. }) => {
            let is_blamed = !fit.map.distrusted.is_empty();
            let fit = best.flat(problem).unwrap_or(fit);
            // Only ranges to spare show which of them are long.
            problem.snapshots.at_once > 3.0
                && (is_blamed || suspects::misfit(problem, fit) > 1.0 || shadows::are_likely(problem, fit))
        }
        Err(diagnosis) => matches!(diagnosis, Diagnosis::Stale(_)),
    };
    let distrusted = problem.prior.map_or(Vec::new(), |prior| prior.map.distrusted.clone());
    let assumptions =
        Assumptions { distrusted, delay: best.assumptions.delay, is_shadowed: true, ..Assumptions::default() };
    let Some(attempt) =
        (is_likely && !best.assumptions.is_shadowed).then(|| search.attempt(assumptions, None)).flatten()
    else {
        return Vec::new();
    };
    if attempt.outcome.as_ref().is_ok_and(|found| !shadows::are_credible(problem, &found.fit)) {
        return Vec::new();
    }
    let others: [Hypothesis; 3] = [a_beacon_has_not_stayed_put, anchors_are_wrong, beacons_were_moved];
    let is_promising = attempt.cost < best.cost || best.outcome.is_err();
    let further: Vec<_> = others.iter().filter(|_| is_promising).flat_map(|other| other(search, &attempt)).collect();
    [attempt].into_iter().chain(further).collect()
}

/// One anchor was mistyped, or two were swapped. A quick test ranks the suspects, and the likeliest get a whole solve.
fn anchors_are_wrong(search: &Search, best: &Attempt) -> Vec<Attempt> {
    let problem = search.problem;
    let Some((solution, misfit)) = best.outcome.as_ref().ok().zip(survey_misfit(search, best)) else {
        return Vec::new();
    };
    let explained = |sets: Vec<Vec<usize>>, ignores_them: bool| {
        let mut attempts: Vec<_> = sets.iter().filter_map(|set| blaming(search, best, set, ignores_them)).collect();
        attempts.retain(|attempt| attempt.decided().is_some_and(|found| suspects::misfit(problem, &found.fit) < GROSS));
        attempts.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        // In a mirrored world other anchors are to blame. If that fits as well, neither is believed, unless it is a swap.
        let swap = attempts
            .iter()
            .position(|attempt| attempt.decided().is_some_and(|found| suspects::are_swapped(problem, &found.fit)));
        let is_alone = attempts.get(1).is_none_or(|second| second.cost > attempts[0].cost + DECISIVE / 2.0);
        attempts.into_iter().nth(swap.or(is_alone.then_some(0))?)
    };
    let found = if !suspects::is_suspect(problem, &solution.fit, misfit) {
        None
    } else if misfit <= GROSS {
        explained(suspects::slightly_off(problem, &solution.fit, misfit), false)
    } else {
        let singles = suspects::far_off(problem, 1);
        explained(singles.clone(), false)
            .or_else(|| explained(singles, true))
            .or_else(|| explained(suspects::far_off(problem, 2), false))
    };
    Vec::from_iter(found)
}

/// The attempt in which these anchors are placed like unknown beacons, or else ignored. `None` unless that decides the
/// map, and their ranges then contradict their survey.
fn blaming(search: &Search, best: &Attempt, distrusted: &[usize], ignores_them: bool) -> Option<Attempt> {
    let problem = Problem { distrusted, ..*search.problem };
    let ignored =
        distrusted.iter().filter(|_| ignores_them).map(|beacon| Change { beacon: *beacon, settled: f64::INFINITY });
    let (changes, is_shadowed) = (ignored.collect(), best.assumptions.is_shadowed);
    let assumptions = Assumptions { distrusted: distrusted.to_vec(), changes, is_shadowed, ..Assumptions::default() };
    let attempt = (problem.anchors_heard() >= 3).then(|| search.attempt(assumptions, None))??;
    let solution = attempt.decided()?;
    distrusted.iter().all(|beacon| suspects::is_elsewhere(&problem, solution, *beacon, ignores_them)).then_some(attempt)
}

/// A few beacons of the prior are no longer where they were. The fewest that explain the ranges are placed anew.
fn beacons_were_moved(search: &Search, best: &Attempt) -> Vec<Attempt> {
    let (Err(Diagnosis::Stale(suspects)), Some(prior)) = (&best.outcome, search.problem.prior) else {
        return Vec::new();
    };
    // The others must have a range to spare, or they would agree whichever beacon is left out.
    let spare = suspects.len().saturating_sub(prior.map.axes() + 1);
    let singles = suspects.chunks(1).take(3 * spare.min(1));
    let several = (1..).map(|power| 1 << power).take_while(|count| 2 * count <= spare).map(|count| &suspects[..count]);
    // They need as many again if some of them may be blocked.
    let is_shadowed = best.assumptions.is_shadowed && spare > prior.map.axes() + 1;
    let without = |moved: &[usize]| {
        let changes = moved.iter().map(|beacon| Change { beacon: *beacon, settled: f64::MIN }).collect();
        search.attempt(Assumptions { changes, is_shadowed, ..best.assumptions.clone() }, None)
    };
    Vec::from_iter(singles.chain(several).filter_map(without).find(|attempt| attempt.decided().is_some()))
}

/// This is another site, or so much has changed that the map must be made anew.
fn the_stored_map_does_not_apply(search: &Search, best: &Attempt) -> Vec<Attempt> {
    let (problem, Some(prior)) = (search.problem, search.problem.prior.filter(|_| best.decided().is_none())) else {
        return Vec::new();
    };
    let heard = (0..problem.counts.len()).filter(|beacon| problem.heard(*beacon));
    let (mapped, others): (Vec<_>, Vec<_>) = heard.partition(|beacon| prior.map.has(*beacon));
    // A name or two may well recur at another site.
    let elsewhere = (mapped.len() <= prior.map.axes() && mapped.len() < others.len()).then_some(Unused::Elsewhere);
    let unused = elsewhere.or(matches!(best.outcome, Err(Diagnosis::Stale(_))).then_some(Unused::Contradicted));
    let afresh = unused.and_then(|_| search.attempt(Assumptions { unused, ..Assumptions::default() }, None));
    Vec::from_iter(afresh.filter(|attempt| mapped.is_empty() || attempt.decided().is_some()))
}

/// Odometry knows the shape of a flight better than ranges do, and that of a drive along a line of anchors.
fn an_aid_knows_the_path_better(search: &Search, best: &Attempt) -> Vec<Attempt> {
    let problem = search.problem;
    let may_be_spatial =
        problem.prior.filter(|_| best.assumptions.unused.is_none()).is_none_or(|prior| prior.map.spatial);
    let along_a_line = || {
        let fit = &best.outcome.as_ref().ok().filter(|it| sides::are_open(problem, &it.fit.map))?.fit;
        problem
            .aids()
            .find(|(_, aid)| aid.guide().is_some() && aid.observable(fit, fit.shows).motion)
            .map(|(slot, _)| (slot, false))
    };
    let guide = problem.flying_guide().filter(|_| may_be_spatial).map(|slot| (slot, true)).or_else(along_a_line);
    guide.map_or(Vec::new(), |_| aided(search, Assumptions { guide, ..best.assumptions.clone() }, None))
}

/// At rest the aids add nothing that a filter does not find by itself, unless further tags show the yaw.
fn the_aids_fit(search: &Search, best: &Attempt) -> Vec<Attempt> {
    let problem = search.problem;
    let is_worth_it = |starts: &&Rc<Starts>| {
        !problem.live
            || (starts.chosen.fit.has_moved() && problem.span.1 - problem.span.0 > FRESH)
            || !problem.further.is_empty()
    };
    let starts = best.starts.as_ref().ok().filter(is_worth_it).filter(|_| !best.assumptions.is_aided);
    starts.map_or(Vec::new(), |starts| aided(search, best.assumptions.clone(), Some(starts.clone())))
}

/// A young blind map takes up blocked ranges in its own shape. They stand out only once an aid holds the path.
fn an_aid_shows_blocked_links(search: &Search, best: &Attempt) -> Vec<Attempt> {
    let problem = search.problem;
    let is_hidden = |Solution { fit, faults, .. }: &Solution| {
        let is_held = fit.shows.motion || faults.iter().any(|(slot, _)| problem.data.aid(*slot).guide().is_some());
        is_held && problem.fixed(&fit.map).is_empty() && fit.hyper.noise > 2.0 * problem.snapshots.noise
    };
    if best.assumptions.is_shadowed
        || !problem.live
        || problem.snapshots.at_once < 5.0
        || !best.outcome.as_ref().is_ok_and(is_hidden)
    {
        return Vec::new();
    }
    let assumptions = Assumptions { is_shadowed: true, set_aside: Vec::new(), ..best.assumptions.clone() };
    let mut attempts = aided(search, assumptions, best.starts.as_ref().ok().cloned());
    attempts.retain(|attempt| attempt.outcome.as_ref().is_ok_and(|found| shadows::are_credible(problem, &found.fit)));
    attempts
}

/// The attempts with all aids that fit. One that does not is set aside, and the rest are tried again.
fn aided(search: &Search, assumptions: Assumptions, mut starts: Option<Rc<Starts>>) -> Vec<Attempt> {
    let mut assumptions = Assumptions { is_aided: true, ..assumptions };
    if search.problem.further.is_empty() && search.problem.aids().all(|(_, aid)| aid.newest().is_none()) {
        return Vec::new();
    }
    while let Some(attempt) = search.attempt(assumptions.clone(), starts.as_ref()) {
        starts = attempt.starts.as_ref().ok().cloned();
        let Ok(Solution { faults, fit, .. }) = &attempt.outcome else { break };
        let is_news = |fault: &&(_, Diagnosis)| fault.1.leaves_aid_out() && !assumptions.set_aside.contains(fault);
        // A fault that has shown before the fit may have kept the other aids out of it.
        let may_differ = |(slot, _): &&(_, Diagnosis)| fit.aids.contains(slot) || fit.aids.is_empty();
        let Some(fault) = faults.iter().filter(is_news).rfind(may_differ) else {
            // The first of two that were set aside may only have suffered from the second.
            let retry = |last: &_| {
                search.attempt(
                    Assumptions { set_aside: vec![Clone::clone(last)], ..assumptions.clone() },
                    starts.as_ref(),
                )
            };
            let retried = assumptions.set_aside[1.min(assumptions.set_aside.len())..].last().and_then(retry);
            let is_sound = |attempt: &Attempt| attempt.decided().is_some_and(|found| found.faults.len() == 1);
            return [attempt].into_iter().chain(retried.filter(is_sound)).collect();
        };
        assumptions.set_aside.push(fault.clone());
    }
    Vec::new()
}

/// The beacons are too few or too close together for the ranges to find a path, but an aid has one.
fn an_aid_knows_the_path(search: &Search, best: &Attempt) -> Vec<Attempt> {
    let (problem, mut attempts) = (search.problem, Vec::new());
    let diagnosis = best.outcome.as_ref().map_or_else(Some, |solution| solution.diagnosis.as_ref());
    let set = (problem.config.motion != Motion::Auto).then_some(problem.config.motion == Motion::Spatial);
    let known = problem.prior.filter(|_| best.assumptions.unused.is_none()).map(|prior| prior.map.spatial).or(set);
    let is_sound = |slot| {
        best.assumptions.guide.is_none()
            && best.outcome.iter().flat_map(|solution| &solution.faults).all(|(other, _)| *other != slot)
    };
    for (slot, aid) in problem.aids().filter(|(slot, aid)| aid.guide().is_some() && is_sound(*slot)) {
        if problem.flying_guide() == Some(slot)
            && known != Some(false)
            && aid.guide().is_some_and(|guide| guide.path(problem, true).is_some())
        {
            continue;
        }
        // A guide that measures the climb declines by itself to start in space without one.
        let is_sure_of_height = best.outcome.as_ref().is_ok_and(|it| aid.observable(&it.fit, it.fit.shows).place);
        for spatial in [!is_sure_of_height, is_sure_of_height]
            .into_iter()
            .filter(|spatial| known.is_none_or(|known| known == *spatial))
        {
            if diagnosis.is_some_and(Diagnosis::calls_for_a_guide)
                && attempts.iter().all(|it: &Attempt| it.decided().is_none())
            {
                attempts.extend(aided(
                    search,
                    Assumptions { guide: Some((slot, spatial)), set_aside: Vec::new(), ..best.assumptions.clone() },
                    None,
                ));
            }
        }
    }
    attempts
}

/// A map that was built from little data is overconfident. It gives way to that of the ranges alone, in its frame, if
/// they hear three quarters of its beacons and leave them less than half of their variance.
fn the_stored_map_is_outgrown(search: &Search, best: &Attempt) -> Vec<Attempt> {
    let problem = search.problem;
    let Some(prior) = problem.prior.filter(|prior| prior.loaded && best.assumptions.unused.is_none()) else {
        return Vec::new();
    };
    let free = || prior.map.beacons().filter(|beacon| prior.spread(*beacon) > 0.0);
    let left = |found: &Solution| {
        let sure = |beacon: usize| problem.counts[beacon] > 0 && found.fit.map.has(beacon) && !found.open[beacon];
        let share = |beacon| if sure(beacon) { found.marginal.spread(beacon) / prior.spread(beacon) } else { f64::MAX };
        quantile(free().map(share).collect(), 0.75).powi(2)
    };
    let supersedes = |found: &Solution| {
        let (new, old) = (&found.fit.map, &prior.map);
        let scaled = found.fit.shows.scale.is_some()
            || problem.anchors_heard() >= 2
            || (new[Key::GAIN] - old[Key::GAIN]).abs() < 1e-9;
        let knows_all = scaled && new.upright >= old.upright && new.tie.is_some() >= old.tie.is_some();
        let misses = new.pairs(old).iter().map(|(new, old)| (new - old).norm()).collect();
        knows_all && left(found) < 0.5 && quantile(misses, 0.5) < 2.0 * SAME * problem.typical_range
    };
    // The frame keeps much of its variance under any ranges, so this only spares the hopeless a second solve.
    if free().count() == 0 || best.decided().is_none_or(|solution| left(solution) >= 0.7) {
        return Vec::new();
    }
    let assumptions =
        Assumptions { unused: Some(Unused::Outgrown), changes: Vec::new(), guide: None, ..best.assumptions.clone() };
    let mut attempts = if assumptions.is_aided {
        aided(search, assumptions, None)
    } else {
        Vec::from_iter(search.attempt(assumptions, None))
    };
    attempts.retain(|attempt| attempt.decided().is_some_and(supersedes));
    attempts
}
