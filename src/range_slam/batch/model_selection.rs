//! Frees the radios' errors and the beacons' heights only as far as the ranges call for. Needless freedom blurs the map.

use nalgebra::{Matrix3, Vector3};

use crate::math::least_squares::Objective;
use crate::range_slam::graph::Graph;
use crate::range_slam::model::{CEILING, DECISIVE, FEW_READINGS, Fit, Key, Problem, Similarity, Spread, Uncalibrated};
use crate::range_slam::sensors::range::{DELAY, GAIN, LINK_OFFSET, OFFSET, inflation};

/// Twice the log of the odds, nine to one, that a radio is calibrated.
const CALIBRATED: f64 = 4.4;

/// For a fit in which all were free: gives each error of the radios the narrow prior or the wide one, whichever has
/// the greater evidence. Sets the heights that are needless to zero, and returns their keys.
pub(crate) fn select_unknowns(problem: &Problem, fit: &mut Fit) -> Vec<Key> {
    let graph = Graph::new(problem, fit, &[], &[]);
    let Some(factor) = graph.linearise(fit).1.factorise() else { return Vec::new() };
    // Smoothing the path biases these values a little, and more readings only make that bias look significant.
    let per_beacon = problem.readings.len() as f64 / fit.map.beacons().count().max(1) as f64;
    let (covariance, scepticism) = (factor.border_covariance(), 1.5 + per_beacon / (0.75 * FEW_READINGS as f64));
    let evidence = |group: &[Key], narrow: f64| {
        graph.map_prior.evidence(&fit.map, &graph.ordering, (&covariance, scepticism), group, narrow)
    };
    let variance = |key: Key| graph.ordering.column(key).map(|column| scepticism * covariance.of(&[column])[0]);

    let new = fit.map.beacons().filter(|beacon| !problem.is_mapped(*beacon));
    let offsets: Vec<_> = new.clone().map(Key::offset).collect();
    // A gain that is held against an aid's metre has that aid's error in it.
    let of_aid = fit.shows.scale.filter(|_| fit.map.takes_scale).unwrap_or(0.0);
    let firmer = inflation(problem, fit).sqrt();
    let of_gain = variance(Key::GAIN).filter(|_| problem.may_rescale()).map(|variance| {
        let narrow = variance + GAIN.calibrated.powi(2) + of_aid * of_aid;
        (fit.map[Key::GAIN] - 1.0).powi(2) / narrow + (narrow / GAIN.uncalibrated.powi(2)).ln()
    });
    // Live, the question is asked again and again of few ranges, and a wide prior costs the most.
    let odds = if problem.live { CALIBRATED } else { 0.0 };
    let uncalibrated = Uncalibrated {
        gain: of_gain > Some(CALIBRATED),
        offset: evidence(&[Key::OFFSET], OFFSET.calibrated / firmer) > odds,
        offsets: evidence(&offsets, LINK_OFFSET.calibrated / firmer) > odds,
        delay: evidence(&[Key::RANGE_DELAY], DELAY.calibrated) > odds,
    };

    let is_open = |beacon: &usize| !(fit.map.spatial || (problem.knows_heights() && problem.anchor(*beacon).is_some()));
    let mut heights: Vec<_> = new.filter(is_open).map(Key::height).collect();
    let raised = heights.iter().any(|key| fit.map[*key] > (DECISIVE * variance(*key).unwrap_or(0.0)).sqrt())
        || evidence(&heights, 0.0) > 0.0
        || problem.prior.is_some_and(|prior| prior.map.is_raised());
    // At the rim of a growing map, noise can make the estimated squared height negative. If that were held at zero, the
    // beacon would be sure of a wrong place.
    let growing = problem.live || problem.prior.is_some() || fit.map.is_large();
    let shown = |key: Key| !growing || variance(key) < Some((2.0 * fit.hyper.noise * problem.typical_range).powi(2));
    heights.retain(|key| !raised || (fit.map[*key] < 0.0 && shown(*key)));

    heights.iter().for_each(|key| fit.map[*key] = 0.0);
    fit.map.uncalibrated = uncalibrated;
    // Under a ceiling, an offset that all ranges share passes for height until the tag has moved. One radio in ten has one.
    if problem.prior.is_none() && problem.has_ceiling() && !uncalibrated.offset && !fit.map.is_relative {
        let below = Spread::of(problem.anchors().map(|anchor| anchor.z)).mean - fit.map.lifted(&fit.path.centre()).z;
        let by_offset = (problem.typical_range / below.max(CEILING)).powi(2);
        fit.map.tag_height_variance = variance(Key::OFFSET).unwrap_or(0.0) * by_offset / 10.0;
    }
    if fit.map.takes_scale && !uncalibrated.gain && fit.shows.frame == 0 {
        let (scale, origin) = (fit.map[Key::GAIN], Vector3::zeros());
        problem.transform_free(fit, &Similarity { scale, ..Similarity::about(&origin, Matrix3::identity(), &origin) });
        fit.map.takes_scale = false;
    }
    heights
}
