//! Whether the residuals bear out the fit, the survey and the prior map.

use super::geometry::LEVEL;
use crate::math::least_squares::Termination;

use crate::range_slam::diagnosis::{Diagnosis, is_wrong_unit};
use crate::range_slam::estimate::Residuals;
use crate::range_slam::graph::Graph;
use crate::range_slam::model::{Fit, Problem, SAME, Shape};
use crate::range_slam::sensors::multilateration::FLAT;

/// A beacon is not where it was if more than this share of its ranges is rejected.
pub(crate) const CONTRADICTED: f64 = 0.4;
/// Among more beacons than this, one or two rejected ranges are echoes: some beacon is always heard that seldom.
const PLENTY: usize = 8;
/// A fit is wrong if its noise is this many times the roughness of the ranges, and half of what counts as the [`SAME`] place.
const MISFIT: f64 = 5.0;

pub(crate) fn is_misfit(problem: &Problem, fit: &Fit) -> bool {
    let tallies = fit.tally(problem.readings);
    let (used, rejected) = tallies.iter().fold((0, 0), |sums, tally| (sums.0 + tally.used, sums.1 + tally.rejected));
    let noise = problem.reading_noise(fit);
    let smooth_but_unexplained = noise > (MISFIT * problem.snapshots.noise).max(SAME / 2.0 * problem.typical_range);
    rejected > used || noise > SAME * problem.typical_range || smooth_but_unexplained
}

/// Whether the anchors' scale is one that radios can have.
pub(crate) fn of_sensors(problem: &Problem, fit: &Fit) -> Option<Diagnosis> {
    let gain = Some(problem.excess_gain(fit)).filter(|gain| problem.anchors_heard() >= 2 && is_wrong_unit(*gain));
    gain.map(Diagnosis::AnchorScale)
}

/// Whether the anchors fix their frame, and agree with the ranges.
pub(crate) fn of_anchors(problem: &Problem, fit: &Fit) -> Option<Diagnosis> {
    let surveyed = Some(problem.log.beacons.iter().filter_map(|log| log.anchor).count()).filter(|count| *count > 0)?;
    let shape = Shape::of(problem.fixed(&fit.map).into_iter(), fit.map.spatial);
    // A measured height tells the two sides of level anchors apart.
    let is_sided = fit.shows.height && fit.map.spatial && shape.normal().z.abs() > LEVEL;
    let extent = if fit.shows.vertical {
        shape.length()
    } else if is_sided {
        shape.axes[1].1
    } else {
        shape.thickness()
    };
    if extent <= FLAT * problem.reading_noise(fit) {
        let more_to_hear = problem.prior.is_none() && problem.anchors_heard() < surveyed;
        return Some(if more_to_hear { Diagnosis::AnchorsUnheard } else { Diagnosis::FewAnchors });
    }
    let contradicted = |(beacon, tally): &(usize, Residuals)| {
        problem.anchor(*beacon).is_some() && tally.rejected > 2 && tally.outliers() > CONTRADICTED
    };
    let (anchor, _) = fit.tally(problem.readings).into_iter().enumerate().find(contradicted)?;
    Some(Diagnosis::Contradicted(problem.log.beacons[anchor].name.clone()))
}

/// Fits with the noise that the map was made with, and fails with the beacons that then disagree, the worst first.
pub(crate) fn check_prior(problem: &Problem, fit: &mut Fit) -> Result<(), Diagnosis> {
    let Some(prior) = problem.prior else { return Ok(()) };
    fit.hyper.noise = prior.hyper.overridden_by(problem.config).noise;
    Graph::optimise(problem, fit, problem.held_at_first(), Termination::ROUGH);
    let mut tallies: Vec<_> = fit.tally(problem.readings).into_iter().enumerate().collect();
    tallies.retain(|(beacon, tally)| problem.is_mapped(*beacon) && tally.used + tally.rejected > 0);
    let share = |tally: &Residuals| if tallies.len() > PLENTY && tally.rejected <= 2 { 0.0 } else { tally.outliers() };
    let mut shares: Vec<_> = tallies.iter().map(|(beacon, tally)| (*beacon, share(tally), tally.rms)).collect();
    shares.sort_by(|a, b| b.1.total_cmp(&a.1).then(b.2.total_cmp(&a.2)));
    if shares.first().is_some_and(|worst| worst.1 > CONTRADICTED) {
        return Err(Diagnosis::Stale(shares.into_iter().map(|share| share.0).collect()));
    }
    Ok(())
}
