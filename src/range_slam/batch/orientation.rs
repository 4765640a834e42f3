//! First values for the turns: the filter runs the aids along the path of the ranges.
//!
//! Ranges do not show how their map is mirrored or tilted. So the filter runs along each image of the path that may be
//! the upright one, and their evidence decides.

use nalgebra::{Matrix3, Rotation3, UnitQuaternion, Vector3};

use crate::range_slam::config::{Config, Kernel, Motion};
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::filter::{Bank, Filter};
use crate::range_slam::model::{
    DECISIVE, Fit, Gauge, KNOWN_ANGLE, Key, Path, Problem, Row, Shape, Similarity, Slot, about_z, blend, twist,
};
use crate::range_slam::sensors::multilateration::FLAT;
use crate::range_slam::sensors::range::{self, RANGE_LOSS};
use crate::sample::STANDARD_GRAVITY;

/// The filter's run along one image of the path.
struct Run {
    /// From the map into the frame that is taken for upright.
    image: Matrix3<f64>,
    bank: Bank,
    /// The knot from which the yaw was known, and the sum and the number of the squared innovations.
    settled: Option<usize>,
    squares: f64,
    count: f64,
}

/// Why the aids give no orientation.
pub(super) enum Unoriented {
    /// The motion has not shown the handedness yet.
    Waiting,
    Fault(Slot, Diagnosis),
}

/// The fit with its turns and its aids' keys, upright where its frame is free. A second one is its image upside down,
/// where that is as likely.
pub(super) fn orient(problem: &Problem, fit: &Fit) -> Result<Vec<Fit>, Unoriented> {
    let start = first_time(problem, fit, &fit.aids).ok_or(Unoriented::Waiting)?;
    let first = fit.path.segment(start + fit.path.spacing / 2.0).0;
    let runs = run(problem, fit, first);
    let margin = |better: &Run, worse: &Run| 2.0 * (better.bank.evidence() - worse.bank.evidence());
    let adopted = |run: &Run| adopt(problem, fit, run, first);
    // Of several aids the last is blamed first, and the search tries the others too.
    let (slot, fits_an_image) = (fit.aids[fit.aids.len() - 1], runs[0].squares < 2.0 * runs[0].count);
    let fault = || Unoriented::Fault(slot, problem.data.aid(slot).blame(fits_an_image));
    let (best, found) = runs.iter().find_map(|run| Some((run, adopted(run)?))).ok_or_else(fault)?;
    // Where no image fits, the solve finds out what is wrong.
    if fits_an_image && margin(&runs[0], best) > 2.0 * DECISIVE {
        return Err(fault());
    }
    let is_upended = |run: &Run| run.image.row(2).dot(&best.image.row(2)) < 0.0;
    let is_mirrored = |run: &Run| (run.image.determinant() * best.image.determinant() < 0.0) != is_upended(run);
    let rivals = || runs.iter().filter(|run| margin(best, run) < DECISIVE);
    if !fit.map.upright && rivals().any(is_mirrored) {
        return Err(Unoriented::Waiting);
    }
    Ok([found].into_iter().chain(rivals().filter(|run| is_upended(run)).find_map(adopted)).collect())
}

/// The time of the first knot at which all of these aids have samples, if they follow turns.
pub(super) fn first_time(problem: &Problem, fit: &Fit, slots: &[Slot]) -> Option<f64> {
    let aids = || slots.iter().filter_map(|slot| problem.data.aid(*slot).orienting());
    (0..fit.path.segments())
        .map(|knot| fit.path.knot(knot))
        .find(|time| aids().all(|aid| aid.level(fit, *time).is_some()))
}

fn mirror(axis: usize) -> Matrix3<f64> {
    Similarity::mirror(&Vector3::zeros(), &Vector3::ith(axis, 1.0)).turn
}

/// The turns and mirror images that may make the map upright, the identity first.
fn images(problem: &Problem, fit: &Fit) -> Vec<Matrix3<f64>> {
    let mut ups = vec![Matrix3::identity()];
    if fit.map.spatial && !fit.map.upright {
        // Bodies move along the floor more than up and down, and beacons stand around them.
        let path = Shape::of(fit.path.points.iter().copied(), true);
        let beacons = Shape::of(fit.map.beacons().map(|beacon| fit.map.place(beacon)), true);
        let round = path.axes.iter().filter(|(_, spread)| *spread < 2.0 * path.thickness()).map(|(axis, _)| *axis);
        for up in [path.normal(), beacons.normal()].into_iter().chain(round) {
            if ups.iter().all(|other| (other * up).z.abs() < KNOWN_ANGLE.cos()) {
                ups.extend(Rotation3::rotation_between(&up, &Vector3::z()).map(Rotation3::into_inner));
            }
        }
    }
    let anchors = Shape::of(problem.anchors(), true);
    let has_two_sides =
        problem.anchors_heard() > 0 && anchors.thickness() < FLAT * fit.hyper.noise && !problem.has_ceiling();
    if fit.map.spatial && (!fit.map.upright || has_two_sides) {
        ups.extend(ups.clone().into_iter().map(|up| mirror(2) * up));
    }
    let mirrored = ups.iter().filter(|_| fit.shows.vertical).map(|up| mirror(1) * up);
    ups.iter().copied().chain(mirrored).collect()
}

/// Runs along all images side by side, and drops each once it is far behind. The likeliest comes first.
fn run(problem: &Problem, fit: &Fit, first: usize) -> Vec<Run> {
    let (Problem { data, readings, .. }, path) = (problem, &fit.path);
    let motion = if fit.map.spatial || fit.shows.climb { Motion::Spatial } else { Motion::Planar };
    let config =
        Config { motion, kernel: Kernel::Auto, kernel_width: None, regularisation: None, ..problem.config.clone() };
    let begin = |image: Matrix3<f64>| {
        let (start, mut map) = (path.knot(first), fit.map.clone());
        map.transform(&Similarity::about(&Vector3::zeros(), image, &Vector3::zeros()));
        let own = Fit::new(Path::over((start, start), path.spacing, |time| image * path.at(time)), map, fit.hyper);
        let mut bank = Bank::new(&config, data, Filter::roughly(own, 1.0, 1.0), Vec::new());
        // From a wrong URDF a solve would not find its way, while from the data it finds its way to a right one.
        bank.heeds_given = !fit.has_moved();
        bank.use_aids(data, &fit.aids, start);
        Run { image, bank, settled: None, squares: 0.0, count: 0.0 }
    };
    let mut runs: Vec<_> = images(problem, fit).into_iter().map(begin).collect();
    let mut further =
        problem.further.iter().filter(|_| fit.lead.is_none()).skip_while(|it| it.time < path.knot(first)).peekable();
    for knot in first..path.segments() {
        let time = path.knot(knot);
        let next = readings.partition_point(|reading| reading.time < time - problem.snapshots.period);
        let is_ranged = readings.get(next).is_some_and(|reading| reading.time < time + problem.snapshots.period);
        let ranges: Vec<_> =
            std::iter::from_fn(|| further.next_if(|reading| reading.time < time + path.spacing)).collect();
        for Run { image, bank, settled, squares, count } in &mut runs {
            bank.reach(data, time + path.spacing / 2.0, |_, _| ());
            // That error is generous, since neighbouring knots err alike.
            let (measured, error) = (*image * path.at(time), FLAT * fit.hyper.noise);
            let mut seen = bank.update((RANGE_LOSS, 1.0), false, |own, rows| {
                rows.extend(position(&own.fit, time, &measured, error).into_iter().filter(|_| is_ranged))
            });
            if !ranges.is_empty() {
                // The links' offsets are not estimated here, so their errors persist.
                let of_tags = |own: &Filter, rows: &mut Vec<Row>| {
                    rows.extend(ranges.iter().filter_map(|it| range::row(data, &own.fit, it)))
                };
                seen.extend(bank.update((RANGE_LOSS, 4.0 * fit.hyper.persistence), false, of_tags));
            }
            *squares += seen.iter().map(|it| it.u.abs().min(RANGE_LOSS.outlier).powi(2)).sum::<f64>();
            *count += seen.len() as f64;
            if settled.is_none()
                && bank.is_decided()
                && bank.best().turn_covariance(bank.oriented_knot()).m33 < (KNOWN_ANGLE / 4.0).powi(2)
            {
                *settled = Some(bank.oriented_knot());
            }
        }
        let most = runs.iter().map(|run| run.bank.evidence()).fold(f64::MIN, f64::max);
        runs.retain(|run| {
            run.bank.evidence() > most - 2.0 * DECISIVE || (fit.map.upright && run.image == Matrix3::identity())
        });
    }
    runs.sort_by(|a, b| b.bank.evidence().total_cmp(&a.bank.evidence()));
    runs
}

/// The rows that put the tag at `measured`, at a time on the ranges' clock.
fn position(fit: &Fit, time: f64, measured: &Vector3<f64>, error: f64) -> [Row; 3] {
    let (first, weights, pace) = fit.path.basis(time - fit.range_delay());
    let (miss, velocity) =
        (measured - blend(&fit.path.points[first..], weights), blend(&fit.path.points[first..], pace));
    [0, 1, 2].map(|axis| {
        // A flat path says nothing of a ramp but that the tag stays near the floor.
        let sigma = if axis < 2 {
            error
        } else if fit.map.spatial {
            2.0 * error
        } else {
            1.0
        };
        let mut row = Row {
            residual: miss[axis],
            precision: 1.0 / sigma,
            first,
            weights,
            by_position: Vector3::ith(axis, 1.0),
            ..Row::default()
        };
        row.by_key.push(Key::RANGE_DELAY, -velocity[axis]);
        row
    })
}

/// The fit with what a run has found. `None` if that needs a mirror image of a frame that must be kept.
fn adopt(problem: &Problem, fit: &Fit, run: &Run, first: usize) -> Option<Fit> {
    let (filter, mut fit) = (run.bank.best(), fit.clone());
    let up = Vector3::z() * STANDARD_GRAVITY + filter.fit.map.vector(Key::GRAVITY);
    let levelling = UnitQuaternion::rotation_between(&up, &Vector3::z()).unwrap_or_default();
    let image = levelling.to_rotation_matrix() * run.image;
    let pairs: Vec<_> = problem.fixed(&fit.map).iter().map(|place| (image * place, *place)).collect();
    let back = Similarity::between(&pairs, Gauge::Yaw, false);
    let is_given = problem.prior.is_some() || problem.published.is_some_and(|published| !published.upright);
    let keeps_anchors =
        pairs.iter().all(|(moved, place)| (back.apply(moved) - place).norm() < 2.0 * FLAT * fit.hyper.noise);
    // The filter has held the map's scale, so what it has found of the aid's is of no use to a solve that frees it.
    fit.map.takes_scale = problem.takes_scale(&fit);
    let unknowns: Vec<_> = problem.data.used(&fit).flat_map(|aid| aid.unknowns(problem.data, &fit)).collect();
    unknowns
        .iter()
        .filter(|it| !Key::GRAVITY.contains(&it.key))
        .for_each(|it| fit.map[it.key] = filter.fit.map[it.key]);
    fit.path.turns.clear();
    let into_map = if keeps_anchors && !is_given {
        problem.transform_free(&mut fit, &Similarity { turn: back.turn * image, ..back });
        fit.map.upright |= fit.shows.vertical;
        about_z(back.yaw()) * levelling
    } else if image.determinant() > 0.0 {
        // The frame stays, and gravity's direction in it is estimated.
        let tilt = UnitQuaternion::from_rotation_matrix(&Rotation3::from_matrix_unchecked(run.image.transpose()));
        fit.map.set_vector(Key::GRAVITY, &(tilt * up - Vector3::z() * STANDARD_GRAVITY));
        fit.map.upright |= !fit.map.spatial && fit.shows.vertical;
        tilt
    } else {
        return None;
    };
    // Before the yaw had settled, it is taken for what it settled at.
    let (turns, delay) = (&filter.fit.path.turns, fit.range_delay());
    let settled = run.settled.unwrap_or(run.bank.oriented_knot()) + 1;
    let turn = |point: usize| {
        let own = point.saturating_sub(first).min(run.bank.oriented_knot() + 1);
        let yaw =
            if own < settled && fit.lead.is_some() { twist(&(turns[settled] * turns[own].inverse())) } else { 0.0 };
        into_map * about_z(yaw) * turns[own]
    };
    let at = |point: usize| {
        let (first, weights, _) = fit.path.basis(fit.path.knot(point) - fit.path.spacing + delay);
        blend(&fit.path.points[first..], weights)
    };
    (fit.path.turns, fit.path.points) = (0..fit.path.points.len()).map(|point| (turn(point), at(point))).unzip();
    Some(fit)
}
