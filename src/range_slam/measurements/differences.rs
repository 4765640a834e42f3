//! Time differences of arrival (TDoA). A solve takes each as the difference of two ranges, but its start needs ranges.
//!
//! So the tag is first followed roughly among the beacons whose place is known. Its distances from there, with what the
//! differences leave unexplained about each beacon, stand in for ranges.

use std::collections::BTreeMap;
use std::f64::consts::SQRT_2;

use nalgebra::{Matrix3, Matrix6, Vector3, Vector6};

use super::log::Reading;
use crate::math::robust::{Loss, quantile, scatter};

/// Either beacon of a difference may be behind an obstacle, and up to a third of the differences are gross.
pub(crate) const DIFFERENCE_LOSS: Loss = Loss { lower: 1.5, upper: 1.5, outlier: 4.0 };
/// So many differences in a row outvote their gross ones.
const VOTE: usize = 32;

/// For each beacon, its place if that is known.
pub(crate) type Places = [Option<Vector3<f64>>];

/// A difference with the places of its beacon and its reference.
#[derive(Clone, Copy)]
struct Placed {
    reading: Reading,
    ends: [Vector3<f64>; 2],
}

impl Placed {
    fn new(reading: &Reading, place: impl Fn(usize) -> Option<Vector3<f64>>) -> Option<Self> {
        Some(Self { reading: *reading, ends: [place(reading.beacon)?, place(reading.reference?)?] })
    }

    /// Measured minus predicted for a tag at this place, and the slope of the prediction.
    fn seen_from(&self, tag: &Vector3<f64>) -> (f64, Vector3<f64>) {
        let [to_beacon, to_reference] = self.ends.map(|end| tag - end);
        let [far, near] = [to_beacon, to_reference].map(|way| way.norm().max(1e-6));
        (self.reading.range - far + near, to_beacon / far - to_reference / near)
    }
}

/// Whether a reading is a difference that is longer than its beacons are apart, by more than radios and surveys err.
pub(crate) fn is_impossible(reading: &Reading, place: impl Fn(usize) -> Option<Vector3<f64>>) -> bool {
    Placed::new(reading, place).is_some_and(|it| reading.range.abs() > 1.1 * (it.ends[0] - it.ends[1]).norm() + 1.0)
}

/// For each of some readings that is a difference, where the tag was and what is left of it there. That is nothing
/// unless both of its beacons have a place.
fn followed(readings: &[Reading], places: &Places) -> Option<Vec<(Vector3<f64>, Option<f64>)>> {
    let placed = |reading: &Reading| Placed::new(reading, |beacon| places[beacon]);
    let mut steps = follow(&readings.iter().filter_map(placed).collect::<Vec<_>>())?.into_iter().peekable();
    let mut place = steps.peek()?.0;
    let step = |reading: &Reading| {
        let step = placed(reading).and_then(|_| steps.next());
        place = step.map_or(place, |(place, _)| place);
        (place, step.map(|(_, miss)| miss))
    };
    Some(readings.iter().filter(|reading| reading.reference.is_some()).map(step).collect())
}

/// Whether the first differences fit far better with the other sign. Among symmetric beacons both fit alike.
pub(crate) fn are_negated(readings: &[Reading], places: &Places) -> bool {
    let first = &readings[..readings.len().min(16 * VOTE)];
    let misfit = |sign: f64| {
        let signed: Vec<_> = first.iter().map(|it| Reading { range: sign * it.range, ..*it }).collect();
        followed(&signed, places).map(|followed| scatter(followed.iter().filter_map(|(_, miss)| *miss)))
    };
    first.len() > VOTE && misfit(-1.0).map(|misfit| 3.0 * misfit) < misfit(1.0)
}

/// Gives differences less weight where they scatter more than elsewhere, and drops those that put the tag above its
/// beacons. Next to the floor a tag hears the upper beacons by way of the ceiling, and such echoes fit a place above it
/// as well as clear differences fit the truth.
pub(crate) fn screen(readings: &mut Vec<Reading>, places: &Places) {
    let Some(followed) = followed(readings, places) else { return };
    let site = Site::of(places.iter().flatten().copied());
    let is_echo = |place: &Vector3<f64>| !site.is_level && place.z > site.top + 0.05 * site.size;
    let spread = |some: &[(Vector3<f64>, Option<f64>)]| {
        scatter(some.iter().filter(|(place, _)| !is_echo(place)).filter_map(|(_, miss)| *miss))
    };
    let usual = spread(&followed).max(1e-6);
    let mut verdicts = followed.chunks(VOTE).flat_map(|some| {
        let doubt = (spread(some) / (2.0 * usual)).max(1.0) as f32;
        some.iter().map(move |(place, _)| (!is_echo(place)).then_some(doubt))
    });
    readings.retain_mut(|reading| {
        reading.reference.is_none() || verdicts.next().flatten().map(|doubt| reading.doubt *= doubt).is_some()
    });
}

/// The ranges that stand in for the differences among some readings, and the scatter of one range.
pub(crate) fn stand_ins(readings: &[Reading], places: &Places) -> (Vec<Reading>, f64) {
    let Some(followed) = followed(readings, places) else { return (Vec::new(), 0.0) };
    // For each beacon, its last excess as a beacon and as a reference.
    let (mut excesses, mut ranges) = (BTreeMap::<usize, [Option<f64>; 2]>::new(), Vec::new());
    for (reading, (place, miss)) in readings.iter().filter(|reading| reading.reference.is_some()).zip(&followed) {
        for (end, (beacon, sign)) in reading.ends().enumerate() {
            miss.iter().for_each(|miss| excesses.entry(beacon).or_default()[end] = Some(sign * miss));
        }
        let distance = |beacon: usize| Some((places[beacon]? - place).norm());
        for ((beacon, sign), (other, _)) in reading.ends().zip(reading.ends().rev()) {
            let range = match (distance(beacon), excesses.get(&beacon)) {
                // A beacon that takes both parts is given once in a round.
                (_, Some([Some(_), _])) if sign < 0.0 => None,
                // An excess is a beacon's own if it shows with either partner.
                (Some(distance), Some([Some(a), Some(b)])) => Some(distance + a.clamp(b.min(0.0), b.max(0.0))),
                (Some(distance), Some([Some(only), None])) => Some(distance + only),
                (Some(distance), _) => Some(distance),
                (None, _) => distance(other).map(|distance| distance + sign * reading.range),
            };
            ranges.extend(range.map(|range| Reading { beacon, reference: None, range, ..*reading }));
        }
    }
    (ranges, scatter(followed.iter().filter_map(|(_, miss)| *miss)) / SQRT_2)
}

/// The tag's place after each difference, and what is left of that.
fn follow(differences: &[Placed]) -> Option<Vec<(Vector3<f64>, f64)>> {
    let mut track = Track::begin(differences)?;
    let step = |(index, difference): (usize, &Placed)| {
        if track.is_lost() {
            track = Track::begin(&differences[index..]).unwrap_or(track);
        }
        track.correct(difference);
        (track.place(), difference.seen_from(&track.place()).0)
    };
    Some(differences.iter().enumerate().map(step).collect())
}

/// Where some beacons are.
struct Site {
    centre: Vector3<f64>,
    /// The height of the highest, and the root mean square of their distances from the centre, in metres.
    top: f64,
    size: f64,
    is_level: bool,
}

impl Site {
    fn of(places: impl Iterator<Item = Vector3<f64>> + Clone) -> Self {
        let count = places.clone().count().max(1) as f64;
        let centre = places.clone().sum::<Vector3<f64>>() / count;
        let squares = places.clone().map(|place| (place - centre).map(|it| it * it)).sum::<Vector3<f64>>() / count;
        let size = squares.sum().sqrt().max(0.1);
        Self {
            centre,
            top: places.fold(centre.z, |top, place| top.max(place.z)),
            size,
            is_level: squares.z.sqrt() < 0.1 * size,
        }
    }
}

/// A robust Kalman filter over the tag's position and velocity.
#[derive(Clone, Copy)]
struct Track {
    time: f64,
    state: Vector6<f64>,
    covariance: Matrix6<f64>,
    /// The spectral density of the acceleration along each axis, in m²/s³.
    agility: Vector3<f64>,
    /// The median size of the last residuals in metres, and the share of them that were outliers.
    miss: f64,
    rejected: f64,
}

impl Track {
    /// From the place that suits most of the first differences. `None` unless they are among four beacons.
    fn begin(differences: &[Placed]) -> Option<Self> {
        let first = &differences[..differences.len().min(VOTE)];
        let beacons: BTreeMap<_, _> =
            first.iter().flat_map(|it| it.reading.ends().map(|(beacon, _)| beacon).zip(it.ends)).collect();
        let Site { mut centre, size, is_level, .. } =
            (beacons.len() >= 4).then(|| Site::of(beacons.values().copied()))?;
        // Level beacons hardly show the height, so the tag is taken to be below them, and to stay about a metre above the floor.
        if is_level {
            centre.z = (centre.z - 1.0).min(1.0);
        }
        let sigmas = Vector3::new(2.0 * size, 2.0 * size, if is_level { 0.5 } else { size });
        let starts =
            beacons.values().take(8).map(|place| place.xy().lerp(&centre.xy(), 0.4).push(centre.z)).chain([centre]);
        let places = starts.map(|start| settle(first, start, (centre, sigmas), size));
        let median = |place: &Vector3<f64>| quantile(first.iter().map(|it| it.seen_from(place).0.abs()).collect(), 0.5);
        let place = places.min_by(|a, b| median(a).total_cmp(&median(b)))?;
        let miss = median(&place).max(0.01 * size);
        let variances = Vector6::new(miss, miss, miss, 1.0, 1.0, if is_level { 0.01 } else { 1.0 }).map(|it| it * it);
        Some(Self {
            time: first[0].reading.time,
            state: Vector6::new(place.x, place.y, place.z, 0.0, 0.0, 0.0),
            covariance: Matrix6::from_diagonal(&variances),
            agility: Vector3::new(0.5, 0.5, if is_level { 1e-5 } else { 0.2 }),
            miss,
            rejected: 0.0,
        })
    }

    fn place(&self) -> Vector3<f64> {
        self.state.fixed_rows::<3>(0).into_owned()
    }

    fn is_lost(&self) -> bool {
        self.rejected > 0.6 || self.covariance.m11.is_nan()
    }

    fn correct(&mut self, difference: &Placed) {
        let seconds = (difference.reading.time - std::mem::replace(&mut self.time, difference.reading.time)).max(0.0);
        let mut step = Matrix6::identity();
        step.fixed_view_mut::<3, 3>(0, 3).fill_diagonal(seconds.min(1.0));
        (self.state, self.covariance) = (step * self.state, step * self.covariance * step.transpose());
        (0..3).for_each(|axis| self.covariance[(3 + axis, 3 + axis)] += self.agility[axis] * seconds.min(1.0));

        let (residual, slope) = difference.seen_from(&self.place());
        let gain = self.covariance.fixed_columns::<3>(0) * slope;
        let expected = slope.dot(&gain.fixed_rows::<3>(0)).max(0.0) + (1.5 * self.miss).powi(2);
        let u = residual / expected.sqrt();
        // A gross difference may last for many seconds, so it gets no weight at all.
        let is_outlier = u.abs() > DIFFERENCE_LOSS.outlier;
        if !is_outlier {
            let variance = expected / DIFFERENCE_LOSS.of(u).1;
            self.state += gain * (residual / variance);
            self.covariance -= gain * gain.transpose() / variance;
        }
        self.rejected += (f64::from(is_outlier) - self.rejected) / VOTE as f64;
        self.miss = (self.miss * if residual.abs() > self.miss { 1.002 } else { 0.99 }).max(0.02);
    }
}

/// The place downhill from `tag` under a loss that narrows step by step, and a prior with this mean and these sigmas.
fn settle(
    differences: &[Placed],
    mut tag: Vector3<f64>,
    (mean, sigmas): (Vector3<f64>, Vector3<f64>),
    size: f64,
) -> Vector3<f64> {
    let information = sigmas.map(|sigma| sigma.powi(-2));
    for round in 0..12 {
        let noise = size * (0.3 * 0.75_f64.powi(round)).max(0.02);
        let (mut matrix, mut pull) = (Matrix3::from_diagonal(&information), (mean - tag).component_mul(&information));
        for (residual, slope) in differences.iter().map(|difference| difference.seen_from(&tag)) {
            let weight = DIFFERENCE_LOSS.of(residual / noise).1 / (noise * noise);
            matrix += slope * slope.transpose() * weight;
            pull += slope * (residual * weight);
        }
        tag += matrix.cholesky().map_or(Vector3::zeros(), |root| root.solve(&pull).cap_magnitude(size / 2.0));
    }
    tag
}
