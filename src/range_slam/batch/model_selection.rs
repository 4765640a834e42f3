//! Keeps offsets and heights only where the ranges call for them. Needless ones blur the map.

use crate::math::least_squares::Objective;
use crate::range_slam::graph::Graph;
use crate::range_slam::model::{Fit, Key, MapState, Problem};

/// A value this many standard deviations from what is expected is not that by chance.
const SIGNIFICANT: f64 = 4.0;
/// Smoothing the path biases these values a little, and more readings only make that bias look
/// significant. Their variances count this many times, and once more for each so many readings of a beacon.
const SCEPTICISM: (f64, f64) = (1.5, 300.0);
/// The error of a surveyed height, in metres.
const SURVEY_ERROR: f64 = 0.1;

/// Sets the needless values of a fit, in which all were free, and returns their keys.
pub(crate) fn select_unknowns(problem: &Problem, fit: &mut Fit) -> Vec<Key> {
    let graph = Graph::new(problem, fit, &[], &[]);
    let Some(factor) = graph.linearise(fit).1.factorise() else { return Vec::new() };
    let per_beacon = problem.readings.len() as f64 / fit.map.beacons().count().max(1) as f64;
    let covariance = factor.border_covariance() * (SCEPTICISM.0 + per_beacon / SCEPTICISM.1);
    let evidence = |group: &[Key]| graph.map_prior.evidence(&fit.map, &graph.ordering, &covariance, group);
    let variance = |key: Key| graph.ordering.column(key).map(|column| covariance[(column, column)]);
    let mut held = Vec::new();
    if problem.prior.is_none() && problem.anchors_heard() < 2 && evidence(&[Key::OFFSET]) < 0.0 {
        held.push(Key::OFFSET);
    }
    let new = fit.map.beacons().filter(|beacon| !fit.map.spatial && !problem.is_mapped(*beacon));
    let (anchors, others): (Vec<_>, Vec<_>) = new.partition(|beacon| problem.anchor(*beacon).is_some());
    let heights: Vec<_> = others.into_iter().map(Key::height).collect();

    let raised = heights.iter().any(|key| fit.map[*key] > SIGNIFICANT * variance(*key).unwrap_or(0.0).sqrt())
        || evidence(&heights) > 0.0;
    held.extend(heights.into_iter().filter(|key| !raised || fit.map[*key] < 0.0));
    held.iter().for_each(|key| fit.map[*key] = 0.0);
    let surveyed = |beacon| Some((Key::height(beacon), problem.anchor(beacon)?.z, variance(Key::height(beacon))?));
    let anchors: Vec<_> = anchors.into_iter().filter_map(surveyed).collect();
    held.extend(level_with_anchors(problem, &mut fit.map, &anchors));
    held
}

/// Finds the one height of the tag that explains those of the anchors over it, and holds the anchors
/// that agree with it. Of two heights that fit alike, it takes the lower. Each anchor is its key, z and variance.
fn level_with_anchors(problem: &Problem, map: &mut MapState, anchors: &[(Key, f64, f64)]) -> Vec<Key> {
    const TRIALS: i32 = 1000;
    let measured: Vec<_> = anchors.iter().map(|&(key, z, variance)| (key, z, map[key], variance)).collect();
    let misfit = |(_, z, square, variance): &(Key, f64, f64, f64), tag: f64| {
        (square - (z - tag).powi(2)).powi(2) / (variance + square.abs() * (2.0 * SURVEY_ERROR).powi(2))
    };
    if problem.prior.is_none() && !measured.is_empty() {
        let middle = measured.iter().map(|anchor| anchor.1).sum::<f64>() / measured.len() as f64;
        // Where the ranges say little, the tag is level with the anchors, or else below them.
        let cost = |tag: &f64| {
            let away = (tag - middle).abs() / (SURVEY_ERROR * problem.typical_range);
            measured.iter().map(|anchor| misfit(anchor, *tag)).sum::<f64>()
                + away.min(1.0) * if *tag > middle { 8.0 } else { 4.0 }
        };
        let trials =
            (-TRIALS..=TRIALS).map(|step| middle + problem.typical_range * f64::from(step) / f64::from(TRIALS));
        map.tag_height =
            trials.map(|tag| (tag, cost(&tag))).min_by(|a, b| a.1.total_cmp(&b.1)).map_or(middle, |best| best.0);
    }
    let tag = map.tag_height;
    let agreeing = measured.iter().filter(|anchor| anchor.2 < 0.0 || misfit(anchor, tag) < SIGNIFICANT * SIGNIFICANT);
    let hold = |(key, z, ..): &(Key, f64, f64, f64)| {
        map[*key] = (z - tag).powi(2);
        *key
    };
    agreeing.map(hold).collect()
}
