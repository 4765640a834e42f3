//! Whether the ranges call for a spatial map, or a flat one will do.

use crate::math::least_squares::Termination;
use crate::math::robust::scatter;
use crate::range_slam::graph::Graph;
use crate::range_slam::measurements::Reading;
use crate::range_slam::model::{Fit, Problem, SAME, Shape};
use crate::range_slam::tuning;

/// A changing height leaves errors that persist. Below this persistence the motion is planar.
pub(crate) const PLANAR_PERSISTENCE: f64 = 1.6;
/// The map is spatial if that leaves less than this share of the flat one's noise. One more axis also soaks up
/// multipath.
const SPATIAL_GAIN: f64 = 0.65;
/// This share is enough if no persistent error is left, or if the beacons show height well.
const CLEAR_GAIN: f64 = 0.85;
/// A path this many times as thick as multipath could make it has truly left its plane.
const THICK: f64 = 3.0;
/// A stretch has this many rounds of ranges, and stands out by this factor.
const STRETCH: usize = 10;
const STANDS_OUT: f64 = 2.0;

/// Whether a spatial `fit` is better than the `planar` one by more than one more axis would be anyway.
pub(crate) fn is_spatial(problem: &Problem, fit: &Fit, planar: &Fit) -> bool {
    let explained = tuning::persistence(problem, fit) < PLANAR_PERSISTENCE;
    let gain = if explained || shows_height(problem, fit, planar) { CLEAR_GAIN } else { SPATIAL_GAIN };
    // With one range to spare, some height explains any stretch.
    let mended = |stretch| fit.map.beacons().count() > 4 && STANDS_OUT * misfit(fit, stretch) < misfit(planar, stretch);
    let better = spread(fit) < gain * spread(planar) || worst_stretch(problem, planar).is_some_and(mended);
    fit.map.placed == planar.map.placed && better && !is_due_to_one_beacon(problem, fit, planar)
}

/// The noise, made larger for each range that is put down to blocking.
fn spread(fit: &Fit) -> f64 {
    fit.hyper.noise * fit.map.blocking.map_or(1.0, |blocking| (2.0 * blocking.share).exp())
}

/// Whether the planar fit does as well as the spatial one once its worst beacon is left out. Height is the weakest
/// direction, and takes up the misfit of a beacon that was nudged.
fn is_due_to_one_beacon(problem: &Problem, fit: &Fit, planar: &Fit) -> bool {
    let tallies = planar.tally(problem.readings);
    let badness = |beacon: &usize| tallies[*beacon].rms / planar.hyper.noise + 4.0 * tallies[*beacon].outliers();
    let worst = planar.map.beacons().max_by(|a, b| badness(a).total_cmp(&badness(b)));
    let Some(worst) = worst.filter(|_| problem.snapshots.at_once > 5.0) else { return false };
    let others: Vec<_> = problem.readings.iter().filter(|reading| reading.beacon != worst).copied().collect();
    let mut without = planar.clone();
    without.hyper.noise = fit.hyper.noise;
    Graph::optimise(
        &Problem { readings: &others, ..*problem },
        &mut without,
        problem.held_at_first(),
        Termination { iterations: 4, ..Termination::ROUGH },
    );
    let mean = |fit: &Fit| {
        others.iter().filter_map(|it| fit.miss(it)).map(|it| it.abs().min(10.0 * fit.hyper.noise)).sum::<f64>()
    };
    CLEAR_GAIN * mean(&without) < mean(fit).min(problem.snapshots.noise * others.len() as f64)
}

/// Whether the residuals of a planar fit are such as a changing height would leave.
pub(crate) fn may_be_spatial(problem: &Problem, planar: &Fit) -> bool {
    let is_cluttered = planar.map.blocking.is_some_and(|blocking| blocking.share > 0.0) && problem.anchors_heard() == 0;
    is_cluttered
        || tuning::persistence(problem, planar) >= PLANAR_PERSISTENCE
        || worst_stretch(problem, planar).is_some()
}

/// The readings that fit worst, if they stand out. The loss takes a short climb for outliers, so the noise does not
/// show it. Unlike a blocked beacon, it spoils most ranges.
fn worst_stretch<'a>(problem: &Problem<'a>, planar: &Fit) -> Option<&'a [Reading]> {
    let stretches = problem.readings.rchunks_exact(STRETCH * planar.map.beacons().count().max(1));
    let (worst, its) =
        stretches.map(|stretch| (stretch, misfit(planar, stretch))).max_by(|a, b| a.1.total_cmp(&b.1))?;
    (its > STANDS_OUT * misfit(planar, problem.readings)).then_some(worst)
}

fn misfit(fit: &Fit, readings: &[Reading]) -> f64 {
    scatter(readings.iter().filter_map(|reading| fit.residual(reading)))
}

/// Whether the beacons of a spatial fit show height well. Unknown ones may have been put where they soak up most
/// multipath, so the path must then be far thicker than the errors of the `planar` fit could make it.
fn shows_height(problem: &Problem, fit: &Fit, planar: &Fit) -> bool {
    let steep = |places: Vec<_>| Shape::of(places.into_iter(), true).thickness() > SAME * problem.typical_range;
    let path = Shape::of(fit.path.points.iter().copied(), true);
    let wander = tuning::lasting_error(problem, planar, 0.0) * tuning::dilution_along(problem, fit, &path.normal());
    let beacons = fit.map.beacons().map(|beacon| fit.map.place(beacon));
    steep(problem.fixed(&fit.map)) || (steep(beacons.collect()) && path.thickness() > THICK * wander)
}
