//! The tag's height in a flat map: where it is level, and what the ranges leave open about it.

use nalgebra::Vector3;

use crate::math::least_squares::Termination;
use crate::math::robust::quantile;
use crate::range_slam::config::Motion;
use crate::range_slam::graph::Graph;
use crate::range_slam::model::{CEILING, Fit, Key, Path, Problem, Spread};
use crate::range_slam::sensors::range::LINK_OFFSET;
use crate::range_slam::{initialisation, tuning};

/// A stretch is level only if the height stays for this many seconds. Any path does so for a moment at its top.
const LEVEL_SECONDS: f64 = 8.0;
/// A floor that is meant to be level slopes by less than this.
const FLOOR: f64 = 0.015;
/// With a larger vertical dilution of precision, the beacons are about level with the tag.
const LEVEL_DILUTION: f64 = 5.0;

/// Optimises a fit, with the level prior on just those stretches that bear it out.
///
/// The height is first solved for freely, if the map or an aid shows it. A stretch is level if that height stays within
/// what the errors of the ranges could make of a level floor.
pub(super) fn choose_stretches(problem: &Problem, fit: &mut Fit, held: &[Key]) {
    let map_shows_height = (problem.knows_heights() || problem.prior.is_some()) && fit.map.shows_climb();
    if !fit.map.spatial
        && problem.config.motion == Motion::Auto
        && (map_shows_height || fit.shows.climb || fit.shows.height)
        && (fit.has_moved() || fit.shows.height)
    {
        fit.path.level.fill(false);
        // Floors rise by a tenth of the way at most, and the tuning takes it from there.
        fit.hyper.vertical = 0.1;
        Graph::optimise(problem, fit, held, Termination::ROUGH);
        if fit.shows.climb {
            level_floors(&mut fit.path);
        } else {
            let error = fit.hyper.noise.max(tuning::lasting_error(problem, fit, 0.0))
                * vertical_dilution(problem, fit).min(LEVEL_DILUTION / 2.5);
            level_stretches(&mut fit.path, 2.5 * error);
        }
        let start = if map_shows_height { 0.0 } else { fit.path.points[0].z };
        fit.path.points.iter_mut().for_each(|point| point.z -= start);
    }

    Graph::optimise(problem, fit, held, Termination::ROUGH);
}

/// Marks the points around which a measured climb stays below the slope of a floor, for a second to each side.
fn level_floors(path: &mut Path) {
    let (reach, last) = ((1.0 / path.spacing).ceil() as usize, path.points.len() - 1);
    for point in 0..=last {
        let around = &path.points[point.saturating_sub(reach)..=(point + reach).min(last)];
        let way: f64 = around.windows(2).map(|pair| (pair[1] - pair[0]).xy().norm()).sum();
        // The tag of a vehicle that stands rocks about as much as over half a metre of floor.
        path.level[point] = (around[around.len() - 1].z - around[0].z).abs() < FLOOR * (way + 0.5);
    }
}

/// Marks and flattens the stretches whose height stays within `tolerance` of their middle.
fn level_stretches(path: &mut Path, tolerance: f64) {
    let (count, mut first) = (path.points.len(), 0);
    while first < count {
        let (mut low, mut high) = (f64::MAX, f64::MIN);
        let stays = |point: &&Vector3<f64>| {
            (low, high) = (low.min(point.z), high.max(point.z));
            high - low <= 2.0 * tolerance
        };
        let end = first + path.points[first..].iter().take_while(stays).count().max(1);
        let middle = quantile(path.points[first..end].iter().map(|point| point.z).collect(), 0.5);
        // A stretch takes in the foot of the slope beside it, which is cut off again with a second to spare.
        let is_off = |point: &&Vector3<f64>| (point.z - middle).abs() > tolerance / 3.0;
        let spare = (1.0 / path.spacing) as usize;
        let from =
            if first == 0 { 0 } else { first + spare + path.points[first..end].iter().take_while(is_off).count() };
        let to = if end == count {
            end
        } else {
            end.saturating_sub(spare + path.points[first..end].iter().rev().take_while(is_off).count())
        };
        if to.saturating_sub(from) as f64 * path.spacing >= LEVEL_SECONDS || end - first == count {
            path.level[from..to].fill(true);
            path.points[from..to].iter_mut().for_each(|point| point.z = middle);
        }
        first = end;
    }
}

/// By how many metres a range error of one metre moves the tag's height, typically.
fn vertical_dilution(problem: &Problem, flat: &Fit) -> f64 {
    let mut fit = flat.clone();
    fit.shows = Default::default();
    fit.map.spatial = true;
    flat.map.beacons().for_each(|beacon| fit.map[Key::height(beacon)] = flat.map.point(beacon).z - flat.map.tag_height);
    tuning::dilution_along(problem, &fit, &Vector3::z())
}

/// Gives a new flat map its level, which is the tag's usual height, and the variance that the fit does not show.
pub(super) fn set_level(problem: &Problem, fit: &mut Fit) {
    if fit.map.spatial || problem.prior.is_some() {
        return;
    }
    let anchors = Spread::of(problem.anchors().map(|anchor| anchor.z));
    if problem.knows_heights() {
        let rise = quantile(fit.path.points.iter().map(|point| point.z).collect(), 0.5);
        let points: Vec<_> = fit.map.beacons().map(|beacon| (beacon, fit.map.point(beacon))).collect();
        fit.path.points.iter_mut().for_each(|point| point.z -= rise);
        fit.map.tag_height += rise;
        let off_level =
            points.iter().filter(|(beacon, _)| problem.anchor(*beacon).is_some() || fit.map.get(*beacon).z > 0.0);
        off_level.collect::<Vec<_>>().into_iter().for_each(|(beacon, point)| fit.map.set_point(*beacon, point));
    } else if problem.anchors_heard() == 0 {
        // A level that has been published stays. Otherwise the floor is at zero, if the URDF tells how high the tag is.
        let of_urdf = problem.log.tags.on_vehicle(fit.map.first_tag).map_or(0.0, |arm| arm.z);
        fit.map.tag_height = problem.start.filter(|start| !start.spatial).map_or(of_urdf, |start| start.tag_height);
    } else {
        // The ranges alone have shown how far these anchors are from the tag's level. They are taken to be above it.
        let level = |beacon: usize| Some(problem.anchor(beacon)?.z - fit.map.get(beacon).z.max(0.0).sqrt());
        fit.map.tag_height = quantile(fit.map.beacons().filter_map(level).collect(), 0.5);
    }
    if problem.config.motion == Motion::Auto {
        // Anchors at one height do not tell above from below, unless they hang overhead.
        let apart = (anchors.mean - fit.map.tag_height).abs();
        let sides_differ = anchors.sigma * (2.0 * apart / problem.typical_range).min(1.0)
            > 2.0 * fit.hyper.noise.max(initialisation::snapshot_noise(problem));
        let is_open = problem.anchors_heard() > 0 && anchors.mean < CEILING && !sides_differ;
        // Lasting errors could hide a climb. Among level beacons the tag is taken to be on the ground.
        let hidden = match vertical_dilution(problem, fit) {
            dilution if dilution < LEVEL_DILUTION => fit.hyper.lasting * dilution,
            dilution if problem.has_ceiling() => LINK_OFFSET.calibrated * dilution,
            // The offsets of coarse radios take up the `h² / 2r` that a height `h` adds, anywhere above the floor.
            _ if is_open => {
                let offset = LINK_OFFSET.calibrated * (problem.coarseness(fit) - 1.0);
                (2.0 * problem.typical_range * offset).sqrt().min(anchors.mean.abs() / 2.0)
            }
            _ => 0.0,
        };
        // A solve that ends in a lift has put a part of the climb down to the radios, which the tracker cannot undo.
        let risen = fit.path.at(problem.span.1).z - fit.path.at((problem.span.1 - LEVEL_SECONDS).max(problem.span.0)).z;
        let unsettled = if problem.live && !(fit.shows.climb || fit.shows.height) { risen } else { 0.0 };
        fit.map.tag_height_variance +=
            f64::from(is_open) * 2.0 * apart * apart + hidden * hidden + unsettled * unsettled;
    }
}
