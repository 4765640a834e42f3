//! Keeps offsets and heights only where the ranges call for them. Needless ones blur the map.

use crate::math::least_squares::Objective;
use crate::math::robust::quantile;
use crate::range_slam::ambiguity::CEILING;
use crate::range_slam::config::Motion;
use crate::range_slam::graph::Graph;
use crate::range_slam::model::{Fit, Key, MapState, Problem};

/// A value this many standard deviations from what is expected is not that by chance.
const SIGNIFICANT: f64 = 4.0;
/// Smoothing the path biases these values a little, and more readings only make that bias look
/// significant. Their variances count this many times, and once more for each so many readings of a beacon.
const SCEPTICISM: (f64, f64) = (1.5, 300.0);
/// The error of a surveyed height, in metres.
const SURVEY_ERROR: f64 = 0.1;
/// Where the ranges say little, the tag is level with the anchors, or else below them: each step away costs this χ².
/// The second holds for a survey with z = 0 throughout, which was made on a floor plan.
const AWAY: (f64, f64) = (4.0, 25.0);

/// An anchor's surveyed `z`, and the `square` of its height over the tag as the ranges have it.
struct AnchorHeight {
    key: Key,
    z: f64,
    square: f64,
    variance: f64,
}

impl AnchorHeight {
    /// In χ², for a tag at this height.
    fn misfit(&self, tag: f64) -> f64 {
        (self.square - (self.z - tag).powi(2)).powi(2)
            / (self.variance + self.square.abs() * (2.0 * SURVEY_ERROR).powi(2))
    }
}

/// Sets the needless values of a fit, in which all were free, and returns their keys.
pub(crate) fn select_unknowns(problem: &Problem, fit: &mut Fit) -> Vec<Key> {
    let graph = Graph::new(problem, fit, &[], &[]);
    let Some(factor) = graph.linearise(fit).1.factorise() else { return Vec::new() };
    let per_beacon = problem.readings.len() as f64 / fit.map.beacons().count().max(1) as f64;
    let (covariance, scepticism) = (factor.border_covariance(), SCEPTICISM.0 + per_beacon / SCEPTICISM.1);
    let evidence =
        |group: &[Key]| graph.map_prior.evidence(&fit.map, &graph.ordering, (&covariance, scepticism), group);
    let variance = |key: Key| graph.ordering.column(key).map(|column| scepticism * covariance.of(&[column])[0]);
    let mut held = Vec::new();
    if problem.prior.is_none() && problem.anchors_heard() < 2 && evidence(&[Key::OFFSET]) < 0.0 {
        held.push(Key::OFFSET);
    }
    let new = fit.map.beacons().filter(|beacon| !fit.map.spatial && !problem.is_mapped(*beacon));
    let (anchors, others): (Vec<_>, Vec<_>) = new.partition(|beacon| problem.anchor(*beacon).is_some());
    let heights: Vec<_> = others.into_iter().map(Key::height).collect();

    let raised = heights.iter().any(|key| fit.map[*key] > SIGNIFICANT * variance(*key).unwrap_or(0.0).sqrt())
        || evidence(&heights) > 0.0
        || problem.prior.is_some_and(|prior| prior.map.is_raised());
    // At the rim of a growing map a square is often negative by chance. Held at zero, it would leave the beacon sure of
    // a wrong place.
    let growing = problem.prior.is_some() || fit.map.is_large();
    let shown = |key: Key| !growing || variance(key) < Some((2.0 * fit.hyper.noise * problem.typical_range).powi(2));
    held.extend(heights.into_iter().filter(|key| !raised || (fit.map[*key] < 0.0 && shown(*key))));
    held.iter().for_each(|key| fit.map[*key] = 0.0);
    let surveyed = |beacon| {
        let key = Key::height(beacon);
        Some(AnchorHeight { key, z: problem.anchor(beacon)?.z, square: fit.map[key], variance: variance(key)? })
    };
    let anchors: Vec<_> = anchors.into_iter().filter_map(surveyed).collect();
    held.extend(level_with_anchors(problem, &mut fit.map, &anchors));
    held
}

/// Finds the tag's height among the anchors, and holds the heights of those that agree with it.
fn level_with_anchors(problem: &Problem, map: &mut MapState, anchors: &[AnchorHeight]) -> Vec<Key> {
    if problem.prior.is_none() && !anchors.is_empty() {
        (map.tag_height, map.tag_height_variance) = tag_height(problem, anchors);
    }
    let tag = map.tag_height;
    let agreeing = anchors.iter().filter(|anchor| anchor.square < 0.0 || anchor.misfit(tag) < SIGNIFICANT.powi(2));
    let hold = |anchor: &AnchorHeight| {
        map[anchor.key] = (anchor.z - tag).powi(2);
        anchor.key
    };
    agreeing.map(hold).collect()
}

/// The one height of the tag that explains those of the anchors over it, and its variance unless `motion` is set.
fn tag_height(problem: &Problem, anchors: &[AnchorHeight]) -> (f64, f64) {
    const TRIALS: i32 = 1000;
    let median = |of: fn(&AnchorHeight) -> f64| quantile(anchors.iter().map(of).collect(), 0.5);
    let (middle, plan) = (median(|anchor| anchor.z), anchors.iter().all(|anchor| anchor.z == 0.0));
    let trial = |step: i32| {
        let away = f64::from(step) / f64::from(TRIALS);
        let tag = middle + problem.typical_range * away;
        let misfits = anchors.iter().map(|anchor| anchor.misfit(tag));
        // One height among several may be mistyped.
        let excused = if anchors.len() > 3 { misfits.clone().fold(0.0, f64::max) - SIGNIFICANT.powi(2) } else { 0.0 };
        let odds = if plan { AWAY.1 } else { AWAY.0 } + if step > 0 { AWAY.0 } else { 0.0 };
        (tag, misfits.sum::<f64>() - excused.max(0.0), (away.abs() / SURVEY_ERROR).min(1.0) * odds)
    };
    let trials: Vec<_> = (-TRIALS..=TRIALS).map(trial).collect();
    let (best, misfit, prior) =
        trials.iter().copied().min_by(|a, b| (a.1 + a.2).total_cmp(&(b.1 + b.2))).unwrap_or_default();
    if problem.config.motion != Motion::Auto || (plan && best == middle) {
        return (best, 0.0);
    }
    // Under anchors that hang overhead, any height is as likely as theirs.
    let overhead = middle >= CEILING;
    let (mut total, mut squares) = (0.0, 0.0);
    for (tag, its_misfit, its_prior) in trials.into_iter().filter(|trial| !overhead || trial.0 <= middle.max(best)) {
        let weight = ((misfit - its_misfit + if overhead { 0.0 } else { prior - its_prior }) / 2.0).exp();
        (total, squares) = (total + weight, squares + weight * (tag - best).powi(2));
    }
    // No height has a negative square. It stands for errors of range that the fit has taken up in it.
    let unexplained = median(|anchor| anchor.square).min(0.0) / (2.0 * problem.typical_range);
    (best, squares / total + unexplained.powi(2))
}
