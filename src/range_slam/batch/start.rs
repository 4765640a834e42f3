//! A fit of the ranges alone that lies in the right basin, with a flat map or a spatial one.

use super::{motion, shadows};
use crate::math::least_squares::Termination;
use crate::range_slam::config::Motion;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::graph::Graph;
use crate::range_slam::model::{FEW_READINGS, Fit, Hyperparameters, MapState, Problem};
use crate::range_slam::{ambiguity, initialisation, tuning};

#[derive(Clone)]
pub(super) struct Start {
    pub fit: Fit,
    /// Other maps, each with the amount by which its χ² is worse.
    pub alternatives: Vec<(MapState, f64)>,
    /// How many numbers the path takes from the data; `None` where the hyperparameters are the prior's.
    pub freedom: Option<f64>,
}

pub(super) struct Starts {
    /// The one that the ranges call for.
    pub chosen: Start,
    /// The flat one, if that is another. An aid that feels the tag climb may lift it into a better basin.
    pub flat: Option<Start>,
}

/// Fails where the ranges give no start, or contradict the prior.
pub(super) fn starts(problem: &Problem) -> Result<Starts, Diagnosis> {
    let only = |chosen| Ok(Starts { chosen, flat: None });
    if problem.live && ambiguity::is_still(problem) {
        return Err(Diagnosis::Still);
    } else if (problem.prior.is_none() || problem.start.is_some())
        && problem.snapshots.at_once <= 3.0
        && problem.flying_guide().is_some()
    {
        // Three beacons fit a flat path to any flight.
        return Err(Diagnosis::FewBeacons { heard: problem.snapshots.at_once as usize, needed: 4 });
    } else if let Some(prior) = problem.prior {
        return only(start(problem, prior.map.spatial)?);
    } else if problem.config.motion == Motion::Spatial {
        return Ok(Starts { chosen: start(problem, true)?, flat: start(problem, false).ok() });
    }
    let flat = start(problem, false)?;
    // What spans no plane spans no space.
    let is_narrow = problem.live && ambiguity::of_path(problem, &flat.fit).is_some();
    // Differences to four beacons fit any height, so under a ceiling the tag is taken to keep its own.
    let fits_any_height = problem.snapshots.is_relative && problem.snapshots.at_once < 5.0 && problem.has_ceiling();
    if problem.config.motion == Motion::Planar
        || is_narrow
        || fits_any_height
        || !motion::may_be_spatial(problem, &flat.fit)
    {
        return only(flat);
    }
    match start(problem, true) {
        Ok(spatial) if motion::is_spatial(problem, &spatial.fit, &flat.fit) => {
            Ok(Starts { chosen: spatial, flat: Some(flat) })
        }
        _ => only(flat),
    }
}

/// Starts blind, tunes on the best start, and lets the other starts compete under that tuning.
fn start(problem: &Problem, spatial: bool) -> Result<Start, Diagnosis> {
    let problem =
        &Problem { tag_height: (!spatial).then(|| initialisation::tag_height(problem)).flatten(), ..*problem };
    let (held, spacing) = (problem.held_at_first(), problem.first_spacing());
    let mut fits = initialisation::maps(problem, spatial).into_iter().filter_map(|map| {
        let path = initialisation::path(problem, &map, spacing)?.with_level(!spatial);
        let mut fit = Fit::new(path, map, Hyperparameters::default());
        initialisation::on_floors(problem, &mut fit);
        Some(fit)
    });
    let mut fit = fits.next().ok_or_else(|| ambiguity::no_start(problem, spatial))?;
    fit.path.points.iter_mut().for_each(|point| point.z += problem.rise.unwrap_or(0.0));
    fit.hyper = tuning::first_guess(problem, &fit);
    let loose = fit.hyper;
    Graph::optimise(problem, &mut fit, held, Termination::ROUGH);
    if problem.is_shadowed {
        shadows::find(problem, &mut fit, held);
    }
    ambiguity::check_prior(problem, &mut fit)?;
    if initialisation::place_from_path(problem, &mut fit) {
        Graph::optimise(problem, &mut fit, held, Termination::ROUGH);
    }
    if let Some(prior) = problem.prior.filter(|_| problem.readings.len() < FEW_READINGS || !fit.has_moved()) {
        tuning::keep_or_loosen(problem, &mut fit, held, prior.hyper.overridden_by(problem.config));
        return Ok(Start { fit, alternatives: Vec::new(), freedom: None });
    }
    let mut freedom = tuning::tune(problem, &mut fit, held, false);
    shadows::relabel(problem, &mut fit, held);
    let mut cost = Graph::optimise(problem, &mut fit, held, Termination::ROUGH);
    let mut alternatives = Vec::new();
    for mut alternative in fits {
        (alternative.hyper, alternative.shadows, alternative.map.blocking) =
            (loose, fit.shadows.clone(), fit.map.blocking);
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
    Ok(Start { fit, alternatives, freedom: Some(freedom) })
}
