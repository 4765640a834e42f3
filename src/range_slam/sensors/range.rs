//! A range from a tag to a beacon: `range = gain · |tag(t − delay) − beacon| + offsets + multipath`. A difference is
//! that less the same for its reference.

use nalgebra::Vector3;

use crate::math::robust::Loss;
use crate::range_slam::estimate::{Fate, Residuals};
use crate::range_slam::measurements::{DIFFERENCE_LOSS, MAX_TAGS, Reading};
use crate::range_slam::model::{Blocking, Data, Fit, Key, MapState, Problem, Row, Shadows, Unknown, blend, weights};

/// Echoes only ever lengthen a range, so one that is too long loses weight sooner. An outlier has a quarter left.
pub(crate) const RANGE_LOSS: Loss = Loss { lower: 2.5, upper: 2.0, outlier: 4.0 };
/// A range that may be blocked loses weight as soon as it is long, and one that is blocked only bounds the distance.
const SUSPECTED_LOSS: Loss = Loss { lower: 8.0, upper: 0.25, ..RANGE_LOSS };
pub(crate) const BLOCKED_LOSS: Loss = Loss { upper: 0.1, outlier: 0.0, ..RANGE_LOSS };
/// A beacon's height over the tag before any data, as a share of the typical range.
pub(crate) const HEIGHT: f64 = 0.5;
/// An antenna's pattern and a wall's echo change slowly with bearing, so a beacon has only a few independent errors.
pub(crate) const PLACES: f64 = 3.0;

/// The standard deviation of an error of the radios before any data.
#[derive(Clone, Copy)]
pub(crate) struct RadioError {
    pub calibrated: f64,
    pub uncalibrated: f64,
}

/// The scale. A radio times its signal by a crystal, and only its bias by signal power leaves a slope.
pub(crate) const GAIN: RadioError = RadioError { calibrated: 0.003, uncalibrated: 0.1 };
/// The offset that all ranges share, in metres. It is the tag's antenna delay.
pub(crate) const OFFSET: RadioError = RadioError { calibrated: 0.04, uncalibrated: 0.3 };
/// The offset of one link, in metres. Antennas of one make differ by less than makes do.
pub(crate) const LINK_OFFSET: RadioError = RadioError { calibrated: 0.05, uncalibrated: 0.1 };
/// The seconds by which ranges are stamped late against an IMU.
pub(crate) const DELAY: RadioError = RadioError { calibrated: 0.05, uncalibrated: 0.2 };
/// The error that follows the place in a clear line of sight, in metres.
pub(crate) const MULTIPATH: f64 = 0.03;
/// By how many metres the shared offset wanders in a second, as the radio warms.
const WARMING: f64 = 0.0015;

impl RadioError {
    pub fn sigma(self, uncalibrated: bool, coarseness: f64) -> f64 {
        if uncalibrated { self.uncalibrated * coarseness } else { self.calibrated }
    }
}

/// The distance from a beacon to the tag, with its Jacobians.
pub(crate) struct Distance {
    pub length: f64,
    /// The derivative of the distance by the tag's position.
    pub by_tag: Vector3<f64>,
    /// And by the beacon's three values.
    pub by_beacon: Vector3<f64>,
}

impl Distance {
    /// Unless it is `spatial`, the beacon's z is the square of its height over the tag.
    #[inline(always)]
    pub fn new(tag: &Vector3<f64>, beacon: &Vector3<f64>, spatial: bool) -> Self {
        let apart = Vector3::new(tag.x - beacon.x, tag.y - beacon.y, if spatial { tag.z - beacon.z } else { 0.0 });
        // The small term keeps the direction finite where the tag touches a beacon.
        let level = apart.norm_squared() + 1e-12;
        // While it is being estimated a squared height may be negative, but never the squared distance.
        let raised = !spatial && beacon.z > -0.75 * level;
        let distance = (if spatial { level } else { (level + beacon.z).max(0.25 * level) }).sqrt();
        let inverse = 1.0 / distance;
        let by_tag = apart * if spatial || raised { inverse } else { 0.25 * inverse };
        let by_height = if raised { 0.5 * inverse } else { -by_tag.z };
        Self { length: distance, by_tag, by_beacon: Vector3::new(-by_tag.x, -by_tag.y, by_height) }
    }

    /// To a beacon of a map, from a point of the path. In a flat map the tag may be off the map's level.
    #[inline(always)]
    pub fn in_map(map: &MapState, tag: &Vector3<f64>, beacon: usize) -> Self {
        /// Rounds off the root of a squared height at zero, where it has no slope. In m².
        const ROUNDING: f64 = 0.01;
        let mut values = map.get(beacon);
        if map.spatial {
            return Self::new(tag, &values, true);
        }
        let (square, side) = (values.z.max(0.0), if map.below[beacon] { -1.0 } else { 1.0 });
        let inverse = side / (square + ROUNDING).sqrt();
        let (height, slope) =
            (square * inverse, f64::from(square > 0.0) * inverse * (1.0 - 0.5 * square * inverse * inverse));
        values.z += tag.z * (tag.z - 2.0 * height);
        let mut distance = Self::new(tag, &values, false);
        distance.by_tag.z = 2.0 * (tag.z - height) * distance.by_beacon.z;
        distance.by_beacon.z *= 1.0 - 2.0 * tag.z * slope;
        distance
    }
}

/// For a tag at `tag`, which is the sum of the control points from `first` with these `weights`, and of a lever arm.
#[inline(always)]
fn seen_from(
    Fit { map, hyper, .. }: &Fit,
    reading: &Reading,
    tag: &Vector3<f64>,
    first: usize,
    weights: [f64; 4],
) -> Row {
    let (beacon, gain) = (reading.beacon, map[Key::GAIN]);
    let distance = Distance::in_map(map, tag, beacon);
    let residual = reading.range - gain * distance.length - map.offset(beacon);
    let (precision, by_position) = (reading.weight() / hyper.noise, gain * distance.by_tag);
    let mut row = Row { residual, precision, first, weights, by_position, ..Row::default() };
    if let Some(reference) = reading.reference {
        let other = Distance::in_map(map, tag, reference);
        row.residual += gain * other.length + map.offset(reference);
        row.by_position -= gain * other.by_tag;
        row.by_key.push(Key::GAIN, distance.length - other.length);
        row.by_key.push_vector(Key::position(reference), -gain * other.by_beacon);
        row.by_key.push(Key::offset(reference), -1.0);
    } else {
        row.by_key.push(Key::GAIN, distance.length);
        row.by_key.push(Key::OFFSET, 1.0);
    }
    row.by_key.push_vector(Key::position(beacon), gain * distance.by_beacon);
    row.by_key.push(Key::offset(beacon), 1.0);
    row
}

/// A range of the first tag, on a path that has the ranges' clock.
#[inline(always)]
pub(crate) fn undelayed(fit: &Fit, reading: &Reading) -> Row {
    let (first, share) = fit.path.segment(reading.time);
    let weights = weights(share);
    seen_from(fit, reading, &blend(&fit.path.points[first..], weights), first, weights)
}

/// A range of any tag; `None` if the fit has no place for its beacon or its tag.
pub(crate) fn row(data: &Data, fit: &Fit, reading: &Reading) -> Option<Row> {
    let (Fit { path, map, .. }, Reading { tag, .. }) = (fit, *reading);
    let (time, is_further) = (reading.time - fit.range_delay(), data.log.tags.is_further(tag));
    if !map.has_ends(reading) || (is_further && !map.further_tags[tag]) {
        return None;
    }
    let facing = if is_further { Some(fit.facing(data, time)?) } else { None };
    let (first, weights, pace) = path.basis(time);
    let arms = || map.vector(Key::tag(tag)) - map.vector(Key::tag(map.first_tag));
    let arm = facing.map_or(Vector3::zeros(), |facing| facing.map_from_body * arms());
    let mut velocity = blend(&path.points[first..], pace);
    let mut row = seen_from(fit, reading, &(blend(&path.points[first..], weights) + arm), first, weights);
    for (beacon, sign) in reading.ends() {
        let own_error = if is_further { Key::link(beacon, tag) } else { Key::multipath(beacon) };
        row.residual -= sign * map[own_error];
        row.by_key.push(own_error, sign);
    }
    if let Some(facing) = facing {
        row.turn_with(&facing, arm.cross(&row.by_position));
        let by_arm = facing.map_from_body.inverse_transform_vector(&row.by_position);
        row.by_key.push_vector(Key::tag(tag), by_arm);
        row.by_key.push_vector(Key::tag(map.first_tag), -by_arm);
        velocity += facing.rate.cross(&arm);
    }
    if fit.shows.clock {
        row.by_key.push(Key::RANGE_DELAY, -row.by_position.dot(&velocity));
    }
    Some(row)
}

/// The odds that a reading is blocked, by a residual that has this standard deviation on a clear link. A longer link
/// meets more in its way, and no detour is twice as long as the `typical_range`.
pub(crate) fn odds_of_blocking(
    blocking: &Blocking,
    reading: &Reading,
    residual: f64,
    sigma: f64,
    typical_range: f64,
) -> f64 {
    let excess = if residual < 2.0 * typical_range { residual } else { 0.0 };
    blocking.odds(excess, sigma.max(1.5 * MULTIPATH))
        * f64::from(reading.odds)
        * if reading.reference.is_some() { 1.0 } else { reading.range / typical_range }
}

/// The loss of a reading, given that of a range in its state. A difference is short as often as it is long.
#[inline(always)]
pub(crate) fn loss_of(reading: &Reading, of_range: Loss) -> Loss {
    let knee = of_range.upper.min(DIFFERENCE_LOSS.upper);
    if reading.reference.is_some() { Loss { lower: knee, upper: knee, ..of_range } } else { of_range }
}

impl Fit {
    #[inline(always)]
    pub fn loss(&self, reading: &Reading) -> Loss {
        let of_range = match self.shadows {
            Shadows::Suspected => SUSPECTED_LOSS,
            _ if self.shadows.cover(reading) => BLOCKED_LOSS,
            _ => RANGE_LOSS,
        };
        loss_of(reading, of_range)
    }

    /// Of a range of the first tag: measured minus predicted, in metres; `None` for a beacon without a place.
    #[inline]
    pub fn miss(&self, reading: &Reading) -> Option<f64> {
        let timed = Reading { time: reading.time - self.range_delay(), ..*reading };
        self.map.has_ends(reading).then(|| undelayed(self, &timed).residual)
    }

    /// The same, and `None` for a blocked range too.
    #[inline]
    pub fn residual(&self, reading: &Reading) -> Option<f64> {
        if self.shadows.cover(reading) { None } else { self.miss(reading) }
    }

    pub fn rejects(&self, reading: &Reading, residual: f64) -> bool {
        residual.abs() * reading.weight() > RANGE_LOSS.outlier * self.hyper.noise
    }

    pub fn fate(&self, reading: &Reading, residual: f64) -> Fate {
        match (self.shadows.cover(reading), self.rejects(reading, residual)) {
            (true, _) => Fate::Blocked,
            (false, true) => Fate::Rejected,
            (false, false) => Fate::Used,
        }
    }

    /// How `readings` fit, for each beacon.
    pub fn tally(&self, readings: &[Reading]) -> Vec<Residuals> {
        let mut tallies = vec![Residuals::default(); self.map.placed.len()];
        for (reading, residual) in readings.iter().filter_map(|reading| Some((reading, self.miss(reading)?))) {
            tally(&mut tallies, reading, residual, self.fate(reading, residual));
        }
        tallies
    }
}

/// Counts a reading for each of its beacons. One that is blocked counts against the beacon whose range it makes long.
pub(crate) fn tally(tallies: &mut [Residuals], reading: &Reading, residual: f64, fate: Fate) {
    let is_counted =
        |(_, sign): &(usize, f64)| fate != Fate::Blocked || reading.reference.is_none() || sign * residual > 0.0;
    reading
        .ends()
        .filter(is_counted)
        .for_each(|(beacon, sign)| tallies[beacon].add(sign * residual, reading.count, fate));
}

/// The keys that a solve estimates from the ranges.
pub(crate) fn unknowns(problem: &Problem, fit: &Fit) -> Vec<Unknown> {
    // The radios' errors are weakly seen, and would soak up multipath unless their priors gain as much weight.
    let (map, firmer, coarseness) = (&fit.map, inflation(problem, fit).sqrt(), problem.coarseness(fit));
    // A path that a camera holds cannot shrink to hide an offset.
    let is_held = fit.shows.motion && map.spatial;
    let offset =
        OFFSET.sigma(map.uncalibrated.offset, coarseness) * if is_held && map.uncalibrated.offset { 2.0 } else { 1.0 };
    let mut unknowns = vec![Unknown::new(Key::OFFSET, offset / firmer)];
    if map.takes_scale || (problem.may_rescale() && problem.anchors_heard() >= 2) {
        // Against multipath the prior is Student's, which gives way to a gain that the ranges insist on.
        let usual = (4.0 * GAIN.calibrated).hypot((map[Key::GAIN] - 1.0) / 2.0).min(GAIN.uncalibrated);
        let sigma = if firmer > 1.0 { usual / firmer } else { GAIN.uncalibrated };
        unknowns.push(Unknown::new(Key::GAIN, sigma.min(GAIN.sigma(map.uncalibrated.gain, 1.0))));
    }
    for beacon in map.beacons().filter(|beacon| !problem.is_mapped(*beacon)) {
        let is_anchor = problem.anchor(beacon).is_some();
        if is_anchor {
            unknowns.push(Unknown::new(
                Key::offset(beacon),
                LINK_OFFSET.sigma(map.uncalibrated.offsets, coarseness.powf(1.5)) / firmer,
            ));
        } else {
            unknowns.extend(map.free_axes(beacon).map(|key| Unknown::new(key, f64::INFINITY)));
        }
        if !(map.spatial || (is_anchor && problem.knows_heights())) {
            unknowns.push(Unknown::new(Key::height(beacon), (HEIGHT * problem.typical_range).powi(2)));
        }
    }
    let used = problem.further.iter().filter(|it| map.further_tags[it.tag] && map.has_ends(it));
    let links: std::collections::BTreeSet<_> =
        used.flat_map(|it| it.ends().map(|(beacon, _)| Key::link(beacon, it.tag))).collect();
    unknowns.extend(links.into_iter().map(|key| Unknown::new(key, LINK_OFFSET.uncalibrated)));
    unknowns
}

/// The error that all ranges share, as the filter follows it.
pub(crate) fn shared_error() -> Unknown {
    Unknown::new(Key::OFFSET, OFFSET.calibrated).drifting(WARMING)
}

/// The errors of the links to one beacon, as the filter follows them.
pub(crate) fn link_errors(Fit { map, hyper, .. }: &Fit, beacon: usize) -> Vec<Unknown> {
    // A solve has taken most of a link's offset out, or into the beacon's place.
    let own = [(Key::offset(beacon), LINK_OFFSET.calibrated / 4.0), (Key::multipath(beacon), hyper.lasting)];
    let further = (0..MAX_TAGS).filter(|tag| map.further_tags[*tag]);
    let further = further.map(|tag| (Key::link(beacon, tag), LINK_OFFSET.uncalibrated));
    // Radios whose errors do not last need neither, which spares the filter two states for each beacon.
    own.into_iter()
        .filter(|_| hyper.lasting > 0.0)
        .chain(further)
        .map(|(key, sigma)| Unknown::new(key, sigma))
        .collect()
}

/// By what factor a solve overrates what the ranges say about the map.
///
/// Errors that persist belong to the place, and come back with it. However often the tag passes,
/// they average out only as far as there are different places.
pub(crate) fn inflation(problem: &Problem, fit: &Fit) -> f64 {
    // There the persistence itself counts the errors that come back.
    if problem.rests_on_odometry(fit) {
        return 1.0;
    }
    let persistence = fit.hyper.persistence;
    let independent = problem.readings.len() as f64 / (persistence * fit.map.beacons().count().max(1) as f64);
    1.0 + fit.hyper.persisting() * independent / PLACES
}
