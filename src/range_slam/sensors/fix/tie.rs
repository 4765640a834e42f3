//! The tie between the map and the Earth: how fixes make it, and how they are held against it.

use nalgebra::{Matrix3, Vector3};

use super::{BEST_ERROR, DELAY, LoggedFix, OWN, SOUND};
use crate::math::robust::{quantile, scatter};
use crate::range_slam::diagnosis::{Diagnosis, is_wrong_unit};
use crate::range_slam::earth::Geodetic;
use crate::range_slam::model::{Fit, Gauge, Key, Problem, Shape, Similarity, Tie, yawed};
use crate::range_slam::sensors::shared::{LEAST_PLACES, LEVER_ARM};

/// No receiver that states nothing is taken to be worse than this many metres.
const WORST_ERROR: f64 = 5.0;
/// A path shows the yaw once it spreads over this many errors of a fix, and the handedness once it is as thick.
const SPREAD: f64 = 3.0;
/// Fixes correct the scale only if they know it to within this share, or show it to be further off.
const SCALE: f64 = 0.02;

/// The middle of the fixes, which a few wild ones do not move. `None` if they are too few.
pub(super) fn datum(fixes: &[LoggedFix]) -> Option<Geodetic> {
    let median = |of: fn(&Geodetic) -> Option<f64>| {
        let values: Vec<_> = fixes.iter().filter_map(|fix| of(&fix.place)).collect();
        (2 * values.len() > fixes.len().max(2 * LEAST_PLACES - 1)).then(|| quantile(values, 0.5))
    };
    let (latitude, longitude) = (median(|place| Some(place.latitude))?, median(|place| Some(place.longitude))?);
    Some(Geodetic { latitude, longitude, altitude: median(|place| place.altitude) })
}

/// The error that the receiver states, typically.
fn stated(fixes: &[LoggedFix]) -> Option<f64> {
    let sigmas: Vec<_> = fixes.iter().filter_map(|fix| fix.sigma).collect();
    (!sigmas.is_empty()).then(|| quantile(sigmas, 0.5).max(BEST_ERROR))
}

/// The error that a sound receiver may have against a path from ranges, in metres.
fn allowed(fixes: &[LoggedFix], fit: &Fit) -> f64 {
    let length = Shape::of(fit.path.points.iter().copied(), false).length();
    stated(fixes).unwrap_or(WORST_ERROR / 2.0).hypot(1.5 * LEVER_ARM).hypot(SCALE * length)
}

/// How far the fixes typically lie from the path, under the fit's tie.
fn miss(fixes: &[LoggedFix], Fit { path, map, .. }: &Fit) -> f64 {
    let datum = map.tie.map(|tie| tie.datum).unwrap_or_default();
    let ours = |fix: &LoggedFix| yawed(map[Key::EARTH_YAW]) * path.at(fix.time - map[OWN.delay]);
    let miss = |fix: &LoggedFix| (fix.place.offset_from(&datum) - ours(fix) - map.vector(Key::EARTH_SHIFT)).xy().norm();
    quantile(fixes.iter().map(miss).collect(), 0.5)
}

/// Whether the fixes lie further from the path than those of a sound receiver do.
pub(super) fn misfits(fixes: &[LoggedFix], fit: &Fit) -> bool {
    miss(fixes, fit) > SOUND * allowed(fixes, fit)
}

/// The quick error of the fixes: what a smooth motion does not explain of five in a row.
fn roughness(fixes: &[LoggedFix], datum: &Geodetic) -> f64 {
    let places: Vec<_> = fixes.iter().map(|fix| fix.place.offset_from(datum).xy()).collect();
    let bends = places.windows(5).map(|it| (it[0] - 4.0 * it[1] + 6.0 * it[2] - 4.0 * it[3] + it[4]) / 70f64.sqrt());
    scatter(bends.flat_map(|bend| [bend.x, bend.y])).max(BEST_ERROR)
}

/// Holds the fixes against a tie that is known beforehand.
pub(super) fn confirm(fixes: &[LoggedFix], fit: &mut Fit) -> Option<Diagnosis> {
    if misfits(fixes, fit) {
        return (fixes.len() >= LEAST_PLACES).then_some(Diagnosis::Fixes);
    }
    let miss = miss(fixes, fit);
    // Today's receiver may be another than the one that made the tie.
    if let Some(tie) = &mut fit.map.tie {
        tie.scatter = if fixes.len() < LEAST_PLACES { tie.scatter } else { roughness(fixes, &tie.datum) };
        tie.wander = stated(fixes).unwrap_or(tie.wander.max(miss));
        tie.bias = stated(fixes).unwrap_or(tie.wander);
    }
    None
}

/// Lays the path on the fixes, if it is long enough to show their yaw. Where the map's frame is free, it is mirrored
/// and levelled to suit them.
pub(super) fn make(problem: &Problem, fixes: &[LoggedFix], fit: &mut Fit) -> Option<Diagnosis> {
    let datum = datum(fixes)?;
    let places: Vec<_> = fixes.iter().map(|fix| fix.place.offset_from(&datum)).collect();
    let (fixed, vertical) = (problem.fixed(&fit.map), fit.map.upright);
    let laid = |frame: Matrix3<f64>, gauge: Gauge, delay: f64| {
        let ours = fixes.iter().map(|fix| frame * fit.map.flattened(fit.path.at(fix.time - delay)));
        let mut pairs: Vec<_> = ours.zip(places.iter().map(|place| fit.map.flattened(*place))).collect();
        let misses = |change: &Similarity, pairs: &[(Vector3<f64>, Vector3<f64>)]| -> Vec<f64> {
            pairs.iter().map(|(ours, theirs)| (change.apply(ours) - theirs).xy().norm()).collect()
        };
        let mut change = Similarity::between(&pairs, gauge, true);
        // Wild fixes, as at a door, are left out.
        for _ in 0..3 {
            let mut misses = misses(&change, &pairs).into_iter();
            let limit = SOUND * quantile(misses.clone().collect(), 0.5);
            pairs.retain(|_| misses.next().is_some_and(|miss| miss <= limit));
            change = Similarity::between(&pairs, gauge, true);
        }
        let squares: f64 = misses(&change, &pairs).iter().map(|miss| miss * miss).sum();
        (change, (squares / (2 * pairs.len()).max(1) as f64).sqrt())
    };
    let free =
        problem.prior.is_none() && problem.published.is_none_or(|it| it.upright) && !vertical && fixed.is_empty();
    let gauge = if free { Gauge::of_ranges(fit.map.spatial) } else { Gauge::Yaw };
    let trials = (-2..=8)
        .map(|step| f64::from(step) * DELAY / 3.0)
        .map(|delay| (delay, laid(Matrix3::identity(), gauge, delay)));
    let (delay, (change, miss)) = trials.min_by(|a, b| a.1.1.total_cmp(&b.1.1))?;

    let seen = Shape::of(fixes.iter().map(|fix| change.apply(&fit.path.at(fix.time - delay)).xy().push(0.0)), false);
    let (error, allowed) = (miss.max(stated(fixes).unwrap_or(0.0) / 2.0).max(BEST_ERROR), allowed(fixes, fit));
    let mirror = Similarity::mirror(&Vector3::zeros(), &Vector3::y()).turn;
    let mirrored = laid(mirror, Gauge::Yaw, delay).1;
    if !free && SPREAD * mirrored < miss && seen.thickness() > SPREAD * mirrored {
        return Some(Diagnosis::FixesMirrored);
    }
    let stretched = (change.scale - 1.0).abs() * seen.length() / change.scale;
    if miss > allowed.max(seen.length() / SPREAD) || (is_wrong_unit(change.scale) && stretched > allowed) {
        return Some(Diagnosis::Fixes);
    }
    let handed = vertical || problem.anchors_heard() >= 3;
    let extent = if handed { seen.length() } else { seen.thickness() };
    if extent < SPREAD * error || is_wrong_unit(change.scale) || (free && fit.map.spatial && datum.altitude.is_none()) {
        return None;
    }
    // The fixes may correct the scale if they know it better than radios usually do, or show that these do not.
    let scales = SPREAD * error / seen.length() < SCALE.max((change.scale - 1.0).abs());
    let centre = fit.map.flattened(fit.path.centre());
    let mut change = Similarity::about(&centre, change.turn, &change.apply(&centre));
    if free {
        fit.transform(&change);
        change = Similarity::about(&Vector3::zeros(), Matrix3::identity(), &Vector3::zeros());
    }
    fit.map.upright |= free || !fit.map.spatial;
    fit.map.tie = Some(Tie { scales, ..new(fixes, datum, miss) });
    (fit.map[Key::EARTH_YAW], fit.map[OWN.delay]) = (change.yaw(), delay);
    fit.map.set_vector(Key::EARTH_SHIFT, &change.shift);
    None
}

/// For fixes that miss the path by so many metres along each axis.
pub(super) fn new(fixes: &[LoggedFix], datum: Geodetic, miss: f64) -> Tie {
    let wander = stated(fixes).unwrap_or(miss.clamp(BEST_ERROR, WORST_ERROR));
    let heights = scatter(fixes.iter().filter_map(|fix| Some(fix.place.altitude? - datum.altitude?)));
    // One path shows only about a third of the error of a receiver.
    let (bias, scatter) = (stated(fixes).unwrap_or(3.0 * wander), roughness(fixes, &datum));
    let length = Shape::of(fixes.iter().map(|fix| fix.place.offset_from(&datum).xy().push(0.0)), false).length();
    Tie {
        datum,
        altitude_variance: heights.powi(2),
        scatter,
        wander,
        bias,
        strayed: 0.0,
        scales: SPREAD * wander < SCALE * length,
    }
}
