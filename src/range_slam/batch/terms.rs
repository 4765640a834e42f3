//! Keeps offsets and heights only where the ranges call for them. Needless ones blur the map.

use nalgebra::DMatrix;

use super::Given;
use crate::range_slam::fit::Fit;
use crate::range_slam::risk::Risk;
use crate::range_slam::site::slot;
use crate::range_slam::solver::Objective;
use crate::range_slam::unknowns::Unknowns;

/// A value this many standard deviations from what is expected is not that by chance.
const SIGNIFICANT: f64 = 4.0;
/// Smoothing the path biases these values a little, and more readings only make that bias look
/// significant. Their variances count this many times, and once more for each so many readings of a beacon.
const SCEPTICISM: (f64, f64) = (1.5, 300.0);
/// The error of a surveyed height, in metres.
const SURVEY_ERROR: f64 = 0.1;

/// Sets the needless values of a fit, in which all were free, and returns their slots.
pub(super) fn drop_needless(given: &Given, fit: &mut Fit) -> Vec<usize> {
    let risk = Risk::new(given, fit, Unknowns::new(given, fit, &[], &[]));
    let Some(factor) = risk.linearise(fit).1.factor() else { return Vec::new() };
    let per_beacon = given.readings.len() as f64 / fit.site.beacons().count().max(1) as f64;
    let (unknowns, covariance) =
        (&risk.unknowns, factor.border_covariance() * (SCEPTICISM.0 + per_beacon / SCEPTICISM.1));
    let mut held = Vec::new();
    if given.belief.is_none()
        && given.anchors_heard() < 2
        && unknowns.evidence(&fit.site, &covariance, &[slot::OFFSET]) < 0.0
    {
        held.push(slot::OFFSET);
    }
    let new = fit.site.beacons().filter(|beacon| !fit.site.spatial && !given.believes(*beacon));
    let (anchors, others): (Vec<_>, Vec<_>) = new.partition(|beacon| given.anchor(*beacon).is_some());
    let heights: Vec<_> = others.into_iter().map(slot::height).collect();
    let variance = |slot: usize| unknowns.columns[slot].map_or(0.0, |column| covariance[(column, column)]);
    let raised = heights.iter().any(|slot| fit.site.values[*slot] > SIGNIFICANT * variance(*slot).sqrt())
        || unknowns.evidence(&fit.site, &covariance, &heights) > 0.0;
    held.extend(heights.into_iter().filter(|slot| !raised || fit.site.values[*slot] < 0.0));
    held.iter().for_each(|slot| fit.site.values[*slot] = 0.0);
    held.extend(level_with_anchors(given, fit, &anchors, unknowns, &covariance));
    held
}

/// Finds the one height of the tag that explains those of the anchors over it, and holds the anchors
/// that agree with it. Of two heights that fit alike, it takes the lower.
fn level_with_anchors(
    given: &Given,
    fit: &mut Fit,
    anchors: &[usize],
    unknowns: &Unknowns,
    covariance: &DMatrix<f64>,
) -> Vec<usize> {
    const TRIALS: i32 = 1000;
    let measured = anchors.iter().filter_map(|beacon| {
        let (slot, z) = (slot::height(*beacon), given.anchor(*beacon)?.z);
        unknowns.columns[slot].map(|column| (slot, z, fit.site.values[slot], covariance[(column, column)]))
    });
    let measured: Vec<_> = measured.collect();
    let misfit = |(_, z, square, variance): &(usize, f64, f64, f64), tag: f64| {
        (square - (z - tag).powi(2)).powi(2) / (variance + square.abs() * (2.0 * SURVEY_ERROR).powi(2))
    };
    if given.belief.is_none() && !measured.is_empty() {
        let middle = measured.iter().map(|anchor| anchor.1).sum::<f64>() / measured.len() as f64;
        // Where the ranges say little, the tag is level with the anchors, or else below them.
        let cost = |tag: &f64| {
            let away = (tag - middle).abs() / (SURVEY_ERROR * given.reach);
            measured.iter().map(|anchor| misfit(anchor, *tag)).sum::<f64>()
                + away.min(1.0) * if *tag > middle { 8.0 } else { 4.0 }
        };
        let trials = (-TRIALS..=TRIALS).map(|step| middle + given.reach * f64::from(step) / f64::from(TRIALS));
        fit.site.tag_height =
            trials.map(|tag| (tag, cost(&tag))).min_by(|a, b| a.1.total_cmp(&b.1)).map_or(middle, |best| best.0);
    }
    let tag = fit.site.tag_height;
    let agreeing = measured.iter().filter(|anchor| anchor.2 < 0.0 || misfit(anchor, tag) < SIGNIFICANT * SIGNIFICANT);
    let hold = |(slot, z, ..): &(usize, f64, f64, f64)| {
        fit.site.values[*slot] = (z - tag).powi(2);
        *slot
    };
    agreeing.map(hold).collect()
}
