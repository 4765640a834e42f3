//! What the geometry leaves open. A low cost proves nothing, so the shapes of path and map are asked.

use nalgebra::Matrix3;

use super::consistency::{is_misfit, of_anchors, of_sensors};
use super::ties::is_untied;
use crate::math::robust::quantile;

use crate::range_slam::config::Motion;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::model::{
    CEILING, FEW_READINGS, Fit, MapState, Observable, Problem, SAME, STOREY, Shape, Spread, sample_of,
};
use crate::range_slam::sensors::multilateration::FLAT;
use crate::range_slam::sensors::range::inflation;

/// Beacons are clustered if they spread over less than this share of the typical range. A bias of
/// 1 % in one range then turns the bearing by several degrees, and leaves no residual.
const CLUSTERED: f64 = 0.15;
/// Unknown beacons are only placed from a path that spreads over this share of the typical range
/// along every axis. Below it, their side and distance rest on the ranges being free of bias.
const NARROW: f64 = 0.04;
/// A path has shown that it keeps to its plane after this many typical ranges.
const PLANAR_WAY: f64 = 3.0;

/// The cosine of the tilt up to which a plane of anchors counts as a ceiling.
pub(super) const LEVEL: f64 = 0.9;

/// Why there is no start.
pub(crate) fn no_start(problem: &Problem, spatial: bool) -> Diagnosis {
    let (heard, needed) =
        ((0..problem.counts.len()).filter(|beacon| problem.heard(*beacon)).count(), 3 + usize::from(spatial));
    if heard < needed { Diagnosis::FewBeacons { heard, needed } } else { Diagnosis::NeverTogether }
}

/// Any short arc lies in some plane. That plane is only trusted early if the beacons lie in it too.
fn could_be_spatial(problem: &Problem, fit: &Fit) -> bool {
    let raised = !fit.map.spatial && fit.map.beacons().any(|beacon| fit.map.get(beacon).z > 0.0);
    let way: f64 = fit.path.points.windows(2).map(|pair| (pair[1] - pair[0]).norm()).sum();
    problem.config.motion == Motion::Auto
        && !fit.shows.joins_places()
        && raised
        && way < PLANAR_WAY * problem.typical_range
}

/// The standard deviation of a beacon that is loose, in metres. An aid that feels the accelerations holds the shape of the path against multipath,
/// so what that adds to a beacon's uncertainty is then stated, but not held against it.
pub(crate) fn looseness(problem: &Problem, fit: &Fit) -> f64 {
    SAME * problem.typical_range * if fit.shows.acceleration { inflation(problem, fit).sqrt() } else { 1.0 }
}

/// A variance in m² that says that a position is not known.
fn vague(problem: &Problem) -> f64 {
    (SAME * problem.typical_range).powi(2)
}

fn heard(problem: &Problem, map: &MapState) -> Vec<usize> {
    map.beacons().filter(|beacon| problem.counts[*beacon] > 0).collect()
}

/// The thickness below which a path or a set of beacons spans no further axis, in metres.
fn narrow(problem: &Problem, fit: &Fit) -> f64 {
    (FLAT * problem.reading_noise(fit)).max(NARROW * problem.typical_range)
}

/// Whether the ranges have changed so little that nothing can be placed. Needs no fit.
pub(crate) fn is_still(problem: &Problem) -> bool {
    let least = (FLAT * problem.snapshots.noise).max(NARROW * problem.typical_range);
    let steady = |series: &Vec<(f64, f64)>| Spread::of(series.iter().map(|(_, range)| *range)).sigma < least;
    problem.prior.is_none()
        && problem.anchors_heard() == 0
        && !problem.has_survey()
        && problem.snapshots.series.iter().all(steady)
}

/// Whether a path in space has clearly left every plane.
pub(crate) fn is_thick(problem: &Problem, fit: &Fit) -> bool {
    Shape::of(fit.visited(problem.readings).into_iter(), true).thickness() >= narrow(problem, fit)
}

/// What the shape of the path rules out, where the beacons are not known beforehand.
pub(crate) fn of_path(problem: &Problem, fit: &Fit) -> Option<Diagnosis> {
    let (spatial, narrow) = (fit.map.spatial, narrow(problem, fit));
    let path = Shape::of(fit.visited(problem.readings).into_iter(), spatial);
    // A path that poses hold cannot bend to suit a wrong side, so each beacon's own test of its flip can be trusted.
    let is_held = fit.shows.frame > 0 && path.length() >= narrow;
    if is_held || problem.has_survey() || problem.fixed(&fit.map).len() > fit.map.axes() || path.thickness() >= narrow {
        None
    } else if path.length() < narrow {
        Some(Diagnosis::Still)
    } else {
        Some(if spatial && path.axes[1].1 >= narrow { Diagnosis::Flat } else { Diagnosis::Straight })
    }
}

/// The gravest diagnosis of a fit, with the variance in m² that it adds to every position. It takes the covariance
/// at each knot, which beacons are `open`, and whether another map has `contested` this one.
pub(crate) fn judge(
    problem: &Problem,
    fit: &Fit,
    knots: &[Matrix3<f64>],
    open: &[bool],
    contested: bool,
) -> Option<(Diagnosis, f64)> {
    let (map, vague) = (&fit.map, vague(problem));
    let heard = heard(problem, map);
    let sure = heard.iter().filter(|beacon| !open[**beacon]).count();
    let established = heard.iter().filter(|beacon| problem.is_established(**beacon));
    let doubted = 3 * established.clone().filter(|beacon| open[**beacon]).count() > established.count();
    let beacons = Shape::of(heard.iter().map(|beacon| map.place(*beacon)), map.spatial);
    let fixed = problem.fixed(map).len();
    let (Observable { vertical, motion, acceleration, place, .. }, blind) = (fit.shows, fixed <= map.axes());
    let needed = if motion || place { 1 } else { map.axes() + 1 };
    let visited = fit.visited(problem.readings);
    let mirrored = visited.iter().map(|point| (beacons.mirror().apply(point) - point).norm_squared()).sum::<f64>()
        / (2.0 * visited.len() as f64);
    let looks = sample_of(problem.readings);
    let variance = quantile(
        looks.map(|reading| map.flattened(knots[fit.path.segment(reading.time).0].diagonal()).sum()).collect(),
        0.5,
    );
    // An aid that has felt the tag climb tells which side of the anchors it is on. So does a measured climb, if the other
    // side would turn it round by more than the noise.
    let heights = Spread::of(visited.iter().map(|point| point.z));
    let turned_round = 4.0 * heights.sigma * (heights.mean - beacons.centre.z).abs() / problem.typical_range;
    let sided = (acceleration && is_thick(problem, fit))
        || ((fit.shows.climb || (fit.shows.height && beacons.normal().z.abs() > LEVEL))
            && turned_round > FLAT * problem.reading_noise(fit));
    // Where the vertical is known, no mirror image of path and map together fits. Anchors can still have two sides.
    // A few ranges tell the sides apart only if the anchors are well off one plane.
    let has_few = !blind && problem.readings.len() < FEW_READINGS && !problem.has_ceiling();
    let least =
        if (map.spatial && !has_few) || blind { FLAT * problem.reading_noise(fit) } else { narrow(problem, fit) };
    let aligned = beacons.thickness() < least && if map.spatial && !blind { !sided } else { !vertical };
    let level = beacons.normal().z.abs() > LEVEL && beacons.axes[1].1 > narrow(problem, fit);
    // A tag that comes so near to the anchors' plane that the ranges hardly show its distance may have crossed it. A
    // distance `h` lengthens a range `r` by `h² / 2r`, so the tag is clear of the plane from half the noise on.
    let clearance =
        quantile(visited.iter().map(|point| (point - beacons.centre).dot(&beacons.normal()).abs()).collect(), 0.05);
    let clear = clearance.powi(2) > problem.typical_range * problem.reading_noise(fit);
    let one_height = aligned && level && map.spatial && !blind;
    let ceiling = one_height && clear && beacons.centre.z >= CEILING;

    Some(if heard.len() < needed {
        (Diagnosis::FewBeacons { heard: heard.len(), needed }, mirrored.max(vague))
    } else if is_untied(problem, fit) {
        (Diagnosis::Untied, vague.max(STOREY * STOREY))
    } else if is_misfit(problem, fit) {
        (Diagnosis::Misfit, vague)
    } else if let Some(diagnosis) = of_path(problem, fit).or_else(|| of_sensors(problem, fit)) {
        (diagnosis, vague)
    } else if blind && !motion && !place && beacons.length() < CLUSTERED * problem.typical_range {
        (Diagnosis::Clustered, vague)
    } else if fixed == 0 && !problem.has_survey() && could_be_spatial(problem, fit) {
        (Diagnosis::Short, vague)
    } else if aligned && !ceiling {
        (if one_height { Diagnosis::Side } else { Diagnosis::Aligned }, mirrored)
    } else if contested {
        (Diagnosis::Multimodal, vague)
    } else if variance > vague || sure < needed || (blind && doubted && !motion) {
        (Diagnosis::Weak, if blind { vague } else { 0.0 })
    } else if ceiling {
        (Diagnosis::Ceiling, 0.0)
    } else {
        let open = heard.iter().find(|beacon| open[**beacon]).map(|open| problem.log.beacons[*open].name.clone());
        (of_anchors(problem, fit).or(open.map(Diagnosis::Beacon))?, 0.0)
    })
}
