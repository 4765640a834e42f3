//! Range errors that belong to a place, such as multipath and antenna patterns, and what they do to a position.
//!
//! They do not average out, however fast the radio is. A position is therefore never known better than one
//! round of ranges with those errors would give it: their variance times the dilution of precision.

use nalgebra::{Matrix3, SMatrix, SVector, Vector3};

use crate::math::robust::{quantile, scatter};
use crate::range_slam::graph::SHARING;
use crate::range_slam::measurements::{Reading, Recent};
use crate::range_slam::model::{FEW_READINGS, FRESH, Fit, Hyperparameters, Problem, USUAL_NOISE};
use crate::range_slam::sensors::range::{self, Distance, PLACES, RANGE_LOSS};

/// An error that is still there after this many seconds is not one that the noise model covers.
const LAG: f64 = 0.5;
/// Along an axis that the beacons leave open, the kernel holds the tag to this dilution of precision. An aid that
/// measures the motion joins the ranges of many places, and holds it to a tenth of that.
const MOST_DILUTION: f64 = 20.0;

/// The residuals that are not rejected, each as that of a single range, with its beacon.
fn errors<'a>(problem: &Problem<'a>, fit: &'a Fit) -> impl Iterator<Item = (usize, f64)> {
    let error = |reading: &Reading| Some((reading.beacon, fit.residual(reading)? * reading.weight()));
    problem.readings.iter().filter_map(error).filter(|(_, error)| error.abs() < RANGE_LOSS.outlier * fit.hyper.noise)
}

/// How far each residual repeats that of the one before to the same beacon, and how far it may by chance.
fn correlation(problem: &Problem, fit: &Fit) -> (f64, f64) {
    let mut last = vec![0.0; fit.map.placed.len()];
    let (mut products, mut squares, mut count) = (0.0, 0.0, 0.0_f64);
    for (beacon, error) in errors(problem, fit) {
        products += error * std::mem::replace(&mut last[beacon], error);
        squares += error * error;
        count += 1.0;
    }
    (products / squares, 3.0 / count.sqrt())
}

/// How many ranges in a row share one error.
pub(crate) fn persistence(problem: &Problem, fit: &Fit) -> f64 {
    let (correlation, chance) = correlation(problem, fit);
    if correlation > chance { ((1.0 + correlation) / (1.0 - correlation).max(0.0)).min(SHARING) } else { 1.0 }
}

/// How many ranges share one error, from the scatter of their means over stretches of so many seconds (batch means).
fn long_persistence(problem: &Problem, fit: &Fit, seconds: f64) -> f64 {
    let mut series = vec![Vec::new(); fit.map.placed.len()];
    errors(problem, fit).for_each(|(beacon, error)| series[beacon].push(error));
    let count = ((problem.span.1 - problem.span.0) / seconds).round().max(1.0) as usize;
    let stretches = series.iter().flat_map(|own| own.chunks(own.len().div_ceil(count).max(1)));
    let of_means: f64 = stretches.map(|stretch| stretch.iter().sum::<f64>().powi(2)).sum();
    // Further tags on the body meet the same surroundings.
    let tags = 1.0 + problem.further.len() as f64 / problem.readings.len() as f64;
    tags * of_means / series.iter().flatten().map(|error| error * error).sum::<f64>()
}

/// The ranges' noise, if a steady drift of the odometry explains all else in their residuals. Multipath is never so regular.
fn noise_beside_drift(problem: &Problem, fit: &Fit) -> Option<f64> {
    let (start, end) = problem.span;
    let mut normals = vec![(SMatrix::<f64, 7, 7>::identity() * 1e-6, SVector::<f64, 7>::zeros()); fit.map.placed.len()];
    let (mut squares, mut count) = (0.0, 0.0);
    for (reading, row) in problem.readings.iter().filter_map(|it| Some((it, range::row(problem.data, fit, it)?))) {
        let (sight, share) = (row.by_position, (reading.time - start) / (end - start));
        let slopes = SVector::<f64, 7>::from_iterator(sight.iter().chain(&(sight * share)).copied().chain([1.0]))
            * reading.weight();
        let (error, (matrix, vector)) = (row.residual * reading.weight(), &mut normals[reading.beacon]);
        (*matrix, *vector) = (*matrix + slopes * slopes.transpose(), *vector + slopes * error);
        (squares, count) = (squares + error * error, count + 1.0);
    }
    let explained: f64 =
        normals.iter().filter_map(|(matrix, vector)| Some(vector.dot(&matrix.cholesky()?.solve(vector)))).sum();
    let left = ((squares - explained) / count).sqrt();
    (explained > 0.75 * squares && left < 2.0 * problem.snapshots.noise && problem.readings.len() > FEW_READINGS)
        .then_some(problem.snapshots.noise)
}

/// Multipath changes only as the tag moves, so at a high rate many ranges share one error. Taken for
/// independent, they would make the path follow that error, and every covariance too small.
pub(crate) fn allow_for_persistence(problem: &Problem, fit: &mut Fit) {
    let mut long = 1.0;
    if problem.rests_on_odometry(fit) {
        if let Some(noise) = noise_beside_drift(problem, fit) {
            fit.hyper = Hyperparameters { noise, persistence: 1.0, ..fit.hyper }.overridden_by(problem.config);
            return;
        }
        let error = |reading: &Reading| Some(range::row(problem.data, fit, reading)?.residual * reading.weight());
        fit.hyper.noise = scatter(problem.readings.iter().chain(problem.further).filter_map(error)).max(USUAL_NOISE);
        // A path that follows the ranges hides errors that last so long.
        long = long_persistence(problem, fit, (problem.span.1 - problem.span.0) / 8.0).max(fit.hyper.persistence);
    } else if fit.map.is_relative && problem.span.1 - problem.span.0 > 4.0 * FRESH {
        // Neighbours do not show errors that last under much noise, or among changing references. An aid would be blamed for them.
        long = (2.0 * long_persistence(problem, fit, 2.0 * FRESH)).min(3.0 * SHARING);
    }
    fit.hyper =
        Hyperparameters { persistence: persistence(problem, fit).max(long), ..fit.hyper }.overridden_by(problem.config);
}

/// The standard deviation of a range's lasting error, in metres; zero unless the residuals persist.
///
/// The path absorbs as many of a round's errors as it has axes, and an unknown map about one more. Only the rest
/// shows in the residuals, so with few beacons to spare the usual value has a say.
pub(crate) fn lasting_error(problem: &Problem, fit: &Fit, freedom: f64) -> f64 {
    // A path that takes `freedom` numbers from independent errors leaves residuals that oppose their neighbours.
    let ((correlation, chance), leverage) = (correlation(problem, fit), freedom / problem.readings.len() as f64);
    let persists = correlation + leverage > chance;
    // A link that is blocked by less than the noise passes for clear.
    let unnoticed =
        fit.map.blocking.map_or(0.0, |blocking| problem.reading_noise(fit) * (2.0 * blocking.share).sqrt().min(1.0));
    // Where the path rests on odometry, the persistence covers all errors that last.
    if !persists || problem.rests_on_odometry(fit) {
        return unnoticed;
    }
    let (mut products, mut count) = (0.0, 0.0_f64);
    let mut series = vec![Vec::new(); fit.map.placed.len()];
    for reading in problem.readings {
        series[reading.beacon].extend(fit.residual(reading).map(|residual| (reading.time, residual)));
    }
    let limit = RANGE_LOSS.upper * scatter(series.iter().flatten().map(|(_, residual)| *residual));
    for series in &series {
        let mut later = series.iter().peekable();
        for (time, residual) in series {
            while later.next_if(|(then, _)| *then < time + LAG).is_some() {}
            if let Some((_, other)) = later.peek() {
                products += residual.clamp(-limit, limit) * other.clamp(-limit, limit);
                count += 1.0;
            }
        }
    }
    let heard = problem.snapshots.at_once * fit.map.blocking.map_or(1.0, |blocking| 1.0 - blocking.share);
    let spare = (heard - fit.map.axes() as f64).max(1.0);
    let seen = (products / count.max(1.0)).max(0.0) * heard / spare;
    let known = problem.fixed(&fit.map).len() > fit.map.axes();
    let evidence = PLACES * (spare - f64::from(!known));
    // Where the residuals cannot show such errors, they are taken to be as large as a usual radio's noise.
    let usual = USUAL_NOISE.min(4.0 * fit.hyper.noise);
    ((usual * usual + evidence * seen) / (1.0 + evidence)).sqrt().hypot(unnoticed)
}

/// The covariance that range errors of 1 m give a tag, among the beacons `heard`.
fn dilution(fit: &Fit, tag: &Vector3<f64>, heard: &Recent) -> Matrix3<f64> {
    let (map, most) = (&fit.map, MOST_DILUTION / if fit.shows.joins_places() { 10.0 } else { 1.0 });
    let (mut information, mut sum, mut count) = (Matrix3::from_diagonal_element(most.powi(-2)), Vector3::zeros(), 0.0);
    for beacon in heard.beacons().filter(|beacon| map.has(*beacon)) {
        let direction = Distance::new(tag, &map.get(beacon), map.spatial).by_tag;
        (information, sum, count) = (information + direction * direction.transpose(), sum + direction, count + 1.0);
    }
    if map.is_relative && count > 0.0 {
        information -= sum * sum.transpose() / count;
    }
    let mut covariance = information.try_inverse().unwrap_or_default();
    covariance.m33 *= f64::from(map.spatial);
    covariance
}

/// The dilution of precision along a unit `axis`, typically.
pub(crate) fn dilution_along(problem: &Problem, fit: &Fit, axis: &Vector3<f64>) -> f64 {
    let mut squares = Vec::new();
    along_path(problem, fit, |_, tag, heard| squares.push(axis.dot(&(dilution(fit, tag, heard) * axis))));
    quantile(squares, 0.5).sqrt()
}

/// The covariance of the tag, from the one that holds for independent errors.
pub(crate) fn widened(fit: &Fit, tag: &Vector3<f64>, heard: &Recent, mut covariance: Matrix3<f64>) -> Matrix3<f64> {
    if fit.hyper.lasting > 0.0 {
        // Tends to the larger of the two along each axis.
        let floor = dilution(fit, tag, heard) * fit.hyper.lasting.powi(2);
        let added = floor * (floor + covariance).try_inverse().unwrap_or_default() * floor;
        covariance += (added + added.transpose()) / 2.0;
    }
    covariance + fit.map.open_places()
}

/// Calls `visit` with each knot, the tag there, and the beacons that are heard there.
pub(crate) fn along_path(problem: &Problem, fit: &Fit, mut visit: impl FnMut(usize, &Vector3<f64>, &Recent)) {
    let (mut heard, mut readings) = (Recent::default(), problem.readings.iter().peekable());
    for knot in 0..=fit.path.segments() {
        let time = fit.path.knot(knot);
        while let Some(reading) = readings.next_if(|reading| reading.time <= time + FRESH / 2.0) {
            if !fit.shadows.cover(reading) {
                reading.ends().for_each(|(beacon, _)| heard.hear(beacon, reading.time));
            }
        }
        visit(knot, &fit.path.at(time), &heard);
    }
}
