//! All that one solve starts from.

use nalgebra::Vector3;

use super::aid::Aid;
use super::data::Data;
use super::fit::Fit;
use super::geometry::Similarity;
use super::kernel::{set_width, widest};
use super::map::{MapState, Uncalibrated};
use super::marginal::MapMarginal;
use super::unknowns::{Key, Slot};
use crate::math::robust::quantile;
use crate::range_slam::config::Config;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::measurements::{
    DISTANCES, FEW_BEACONS, Log, Reading, Snapshot, Snapshots, are_negated, is_impossible, screen, stand_ins,
};
use crate::range_slam::model::{FRESH, Spread};

/// The fewest readings that place a beacon or the tag: twice its unknowns.
pub(crate) const LEAST_READINGS: usize = 6;
/// The least time between knots, in seconds.
const FINEST_SPACING: f64 = 0.04;
/// Seconds between the knots of a live path whose motion has not been seen yet.
pub(crate) const FIRST_SPACING: f64 = 0.15;
/// The most knots for each reading or its worth of an aid's samples, which bounds the work that silences can cause.
const MOST_KNOTS: f64 = 4.0;
/// The least noise that is believed, as a share of the typical range, so that exact ranges divide by no zero.
const LEAST_NOISE: f64 = 1e-4;
/// The noise of a range before any has been seen, in metres.
pub(crate) const USUAL_NOISE: f64 = 0.1;
/// Below this many readings, the uncertainty of the beacons matters to the choice.
pub(crate) const FEW_READINGS: usize = 400;
/// Places are the same if they differ by less than this share of the typical range. One that is less certain is loose.
pub(crate) const SAME: f64 = 0.1;
/// A difference in χ² that decides between two explanations: odds of 3000 to 1.
pub(crate) const DECISIVE: f64 = 16.0;
/// Anchors at least this many metres above z = 0 hang overhead. A tag may well be above lower ones.
pub(crate) const CEILING: f64 = 2.0;

/// The metres from one floor of a building to the next, typically.
pub(crate) const STOREY: f64 = 4.0;

/// A stretch of the log, made ready for solving.
pub(crate) struct Window {
    pub readings: Vec<Reading>,
    further: Vec<Reading>,
    snapshots: Snapshots,
    counts: Vec<usize>,
    span: (f64, f64),
    /// The median range, in metres.
    median: f64,
}

impl Window {
    /// From `time` to the newest range.
    pub fn new(data: &Data, time: f64) -> Result<Self, Diagnosis> {
        let (log, mut readings) = (&data.log, data.log.readings_since(time));
        let (start, clock) = readings.first().zip(log.clock).ok_or(Diagnosis::Silence)?;
        let (mut span, first, count) = ((start.time, clock.time(clock.latest)), log.tags.first(), readings.len());
        readings.retain(|reading| !is_impossible(reading, |beacon| log.place(beacon)));
        // A wrong unit leaves hardly any.
        if 5 * readings.len() < count {
            return Err(Diagnosis::Impossible { share: 1.0 - readings.len() as f64 / count as f64 });
        }
        let further = readings.extract_if(.., |reading| log.tags.several && reading.tag != first).collect();
        let heard = readings.len();
        if readings.iter().any(|reading| reading.reference.is_some()) {
            let places = data.places();
            (!are_negated(&readings, &places)).then_some(()).ok_or(Diagnosis::DifferenceSign)?;
            screen(&mut readings, &places);
        }
        if readings.len() < heard {
            let ends = readings.first().zip(readings.last()).filter(|_| readings.len() >= FEW_BEACONS);
            let (first, last) = ends.ok_or(Diagnosis::Echoes)?;
            span = (first.time, if last.time < span.1 - FRESH { last.time } else { span.1 });
        }
        let cause = if readings.is_empty() { Diagnosis::Silence } else { Diagnosis::Unsurveyed };
        Self::of(data, readings, further, span).ok_or(cause)
    }

    /// The readings of a problem, each changed or dropped by `edit`.
    pub fn edited(problem: &Problem, edit: impl Fn(Reading) -> Option<Reading>) -> Option<Self> {
        let edited = |readings: &[Reading]| readings.iter().copied().filter_map(&edit).collect();
        Self::of(problem.data, edited(problem.readings), edited(problem.further), problem.span)
    }

    fn of(data: &Data, readings: Vec<Reading>, further: Vec<Reading>, span: (f64, f64)) -> Option<Self> {
        let mut counts = vec![0; data.log.beacons.len()];
        readings.iter().flat_map(Reading::ends).for_each(|(beacon, _)| counts[beacon] += 1);
        let has_differences = readings.iter().any(|reading| reading.reference.is_some());
        let (mut ranges, noise) =
            if has_differences { stand_ins(&readings, &data.places()) } else { Default::default() };
        let stood_in = ranges.len();
        if has_differences {
            ranges.extend(readings.iter().filter(|reading| reading.reference.is_none()));
            ranges.sort_by(|a, b| a.time.total_cmp(&b.time));
        }
        let (is_relative, ranges) = (2 * stood_in > ranges.len(), if has_differences { &ranges } else { &readings });
        ranges.first()?;
        let (snapshots, median) =
            (Snapshots::new(ranges, counts.len()), quantile(ranges.iter().map(|it| it.range).collect(), 0.5));
        let snapshots =
            Snapshots { noise: if is_relative { noise } else { snapshots.noise }, is_relative, ..snapshots };
        Some(Self { snapshots, readings, further, counts, span, median })
    }

    /// Lets the path begin at `time`, where the first reading is the mean of ranges since then.
    pub fn reaching_back_to(self, time: f64) -> Self {
        Self { span: (self.span.0.min(time), self.span.1), ..self }
    }

    pub fn problem<'a>(&'a self, config: &'a Config, data: &'a Data, prior: Option<&'a MapMarginal>) -> Problem<'a> {
        Problem {
            config,
            data,
            log: &data.log,
            readings: &self.readings,
            further: &self.further,
            snapshots: &self.snapshots,
            counts: &self.counts,
            span: self.span,
            typical_range: (self.median - prior.map_or(0.0, |prior| prior.map[Key::OFFSET])).abs().max(DISTANCES.start),
            distrusted: prior.map_or(&[], |prior| &prior.map.distrusted),
            prior,
            start: None,
            published: None,
            former: None,
            tag_height: None,
            rise: None,
            set_aside: &[],
            is_shadowed: false,
            live: false,
        }
    }
}

/// An aid that is left out, and why.
pub(crate) type Fault = (Slot, Diagnosis);

/// The path as users have been given it. Later solves keep its frame.
#[derive(Clone, Debug, Default)]
pub(crate) struct Published {
    /// Times and positions.
    pub path: Vec<(f64, Vector3<f64>)>,
    /// The same as it was dead-reckoned before there was a map.
    pub reckoned: Vec<(f64, Vector3<f64>)>,
    /// Whether its z is known to be up, and its handedness to be true.
    pub upright: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Problem<'a> {
    pub config: &'a Config,
    pub data: &'a Data,
    pub log: &'a Log,
    /// Those of the first tag: in order, and never empty.
    pub readings: &'a [Reading],
    /// Those of the other tags, in order.
    pub further: &'a [Reading],
    pub snapshots: &'a Snapshots,
    /// Readings for each beacon.
    pub counts: &'a [usize],
    /// The times that the path must cover.
    pub span: (f64, f64),
    /// The typical range, in metres: the scale of everything.
    pub typical_range: f64,
    /// Frozen history, or a stored map.
    pub prior: Option<&'a MapMarginal>,
    /// The anchors whose survey is ignored.
    pub distrusted: &'a [usize],
    /// The map in which the tag has been tracked so far.
    pub start: Option<&'a MapState>,
    pub published: Option<&'a Published>,
    /// A stored map that is not used, but whose frame is kept.
    pub former: Option<&'a MapState>,
    /// The tag's usual z, where the anchors' heights have shown it.
    pub tag_height: Option<f64>,
    /// Its height over the level of a flat prior, where the ranges are not to be trusted with that.
    pub rise: Option<f64>,
    pub set_aside: &'a [Fault],
    /// Whether links may be blocked.
    pub is_shadowed: bool,
    /// Whether a tracker is to go on from the answer. The solve then stops as soon as a blocking diagnosis shows.
    pub live: bool,
}

impl Problem<'_> {
    /// The same on other readings.
    pub fn over<'a>(&'a self, window: &'a Window) -> Problem<'a> {
        let Self {
            config, data, prior, distrusted, start, published, former, set_aside, is_shadowed, rise, live, ..
        } = *self;
        Problem {
            distrusted,
            start,
            published,
            former,
            set_aside,
            is_shadowed,
            rise,
            live,
            ..window.problem(config, data, prior)
        }
    }

    /// The map to go on from. A small one is found blind each time, which is cheap and mends its early errors.
    pub fn resumes(&self) -> Option<&MapState> {
        let shares_frame = |start: &MapState, prior: &MapMarginal| {
            let apart: Vec<_> = start.pairs(&prior.map).iter().map(|(ours, theirs)| (ours - theirs).norm()).collect();
            !apart.is_empty() && quantile(apart, 0.5) < SAME * self.typical_range
        };
        let many = || (0..self.counts.len()).filter(|beacon| self.heard(*beacon)).count() > FEW_BEACONS;
        self.start.filter(|start| many() && self.prior.is_none_or(|prior| shares_frame(start, prior)))
    }

    /// Whether a doubt about this beacon is a doubt about the map. An ambiguous new beacon does not invalidate a map.
    pub fn is_established(&self, beacon: usize) -> bool {
        self.start.is_none_or(|start| start.has(beacon))
    }

    /// The surveyed place of a beacon that is heard.
    pub fn anchor(&self, beacon: usize) -> Option<Vector3<f64>> {
        self.log.beacons[beacon].anchor.filter(|_| self.counts[beacon] > 0 && !self.distrusted.contains(&beacon))
    }

    pub fn anchors_heard(&self) -> usize {
        self.anchors().count()
    }

    /// The surveyed places of the beacons that are heard.
    pub fn anchors(&self) -> impl Iterator<Item = Vector3<f64>> + Clone + '_ {
        (0..self.counts.len()).filter_map(|beacon| self.anchor(beacon))
    }

    /// Whether the anchors' heights show the tag's. A survey with z = 0 throughout was made on a floor plan.
    pub fn knows_heights(&self) -> bool {
        self.anchors_heard() >= 3 && self.anchors().any(|anchor| anchor.z != 0.0)
    }

    /// Whether the anchors hang overhead, at one height or at one on each floor. The tag is then below them.
    pub fn has_ceiling(&self) -> bool {
        ceiling(self.anchors()).is_some() || self.has_storeys()
    }

    /// The height of the ceiling that the tag was under at a moment, if the anchors that it heard make one.
    pub fn ceiling_over(&self, snapshot: &Snapshot) -> Option<f64> {
        let heard = snapshot.ranges.iter().filter_map(|(beacon, _)| self.anchor(*beacon));
        ceiling(heard.clone()).filter(|_| heard.count() >= 3)
    }

    /// Whether the tag was mostly under a ceiling, and under those of several floors.
    pub fn has_storeys(&self) -> bool {
        let some = self.snapshots.all.iter().step_by(self.snapshots.all.len() / FEW_READINGS + 1);
        let ceilings = some.clone().filter_map(|snapshot| self.ceiling_over(snapshot));
        let (count, low, high) =
            ceilings.fold((0, f64::MAX, f64::MIN), |(count, low, high), z| (count + 1, z.min(low), z.max(high)));
        2 * count > some.count() && high - low > STOREY / 2.0
    }

    /// The aids that are not set aside altogether.
    pub fn aids(&self) -> impl Iterator<Item = (Slot, &dyn Aid)> {
        self.data
            .all()
            .filter(|(slot, _)| self.set_aside.iter().all(|(other, fault)| other != slot || fault.is_partial()))
    }

    /// An aid that has followed the tag off the floor.
    pub fn flying_guide(&self) -> Option<Slot> {
        self.aids().find(|(_, aid)| aid.guide().is_some_and(|guide| guide.flies())).map(|(slot, _)| slot)
    }

    /// Whether the ranges' scale is left to this solve. In differences it could not be told from the tag's height.
    pub fn may_rescale(&self) -> bool {
        self.prior.is_none() && !self.snapshots.is_relative && self.config.range_scale.is_none()
    }

    /// Whether nothing but an aid of this fit could show that scale.
    pub fn takes_scale(&self, fit: &Fit) -> bool {
        self.may_rescale() && self.anchors_heard() < 2 && fit.shows.scale.is_some()
    }

    /// The least range noise that is believed, in metres. The first few ranges of a live run can be fitted exactly,
    /// and so do not show that a radio is better than usual.
    pub fn least_noise(&self) -> f64 {
        let unproven = if self.live {
            USUAL_NOISE * 2.0 * LEAST_READINGS as f64 / self.readings.len().max(2 * LEAST_READINGS) as f64
        } else {
            0.0
        };
        unproven.max(LEAST_NOISE * self.typical_range)
    }

    pub fn is_mapped(&self, beacon: usize) -> bool {
        self.prior.is_some_and(|prior| prior.map.has(beacon))
    }

    /// Whether the beacon's place in the frame is known beforehand.
    pub fn fixes(&self, beacon: usize) -> bool {
        self.is_mapped(beacon) || self.anchor(beacon).is_some()
    }

    /// Whether the beacons' own measurements leave this one a single place among them. They fix no frame.
    pub fn is_surveyed(&self, beacon: usize) -> bool {
        self.data.survey().is_some_and(|survey| survey.holds(beacon))
    }

    /// Whether that holds for enough of those that are heard to place a tag that stands.
    pub fn has_survey(&self) -> bool {
        (0..self.counts.len()).filter(|beacon| self.counts[*beacon] > 0 && self.is_surveyed(*beacon)).count() >= 3
    }

    /// Whether a beacon is heard often enough to be of use.
    pub fn heard(&self, beacon: usize) -> bool {
        self.counts[beacon] >= if self.fixes(beacon) || self.is_surveyed(beacon) { 1 } else { LEAST_READINGS }
    }

    /// The map as far as it is known beforehand.
    pub fn known_map(&self, spatial: bool) -> MapState {
        let beacons = self.log.beacons.len();
        let empty = || MapState::new(spatial, beacons, self.config.range_scale);
        let mut map = self.prior.map_or_else(empty, |prior| prior.map.clone());
        map.widen(beacons);
        (map.first_tag, map.further_tags, map.blocking) = (self.log.tags.first(), Default::default(), None);
        (map.is_relative, map.open_side) = (self.snapshots.is_relative, Vector3::zeros());
        // The tag may be another than the one that made a stored map.
        map.uncalibrated.offset |= self.prior.is_some_and(|prior| prior.loaded);
        if self.prior.is_none() {
            (map.tag_height, map.uncalibrated) = (self.tag_height.unwrap_or(0.0), Uncalibrated::ALL);
        }
        for beacon in (0..beacons).filter(|beacon| !self.is_mapped(*beacon)) {
            match self.anchor(beacon) {
                Some(anchor) if spatial || self.knows_heights() => map.set_point(beacon, &anchor),
                Some(anchor) => map.set(beacon, &map.flattened(anchor)),
                None => {}
            }
        }
        map
    }

    /// The places of the beacons that are known beforehand.
    pub fn fixed(&self, map: &MapState) -> Vec<Vector3<f64>> {
        map.beacons().filter(|beacon| self.fixes(*beacon)).map(|beacon| map.place(beacon)).collect()
    }

    /// Moves a fit into another frame, but leaves the beacons that are known beforehand where they are.
    pub fn transform_free(&self, fit: &mut Fit, change: &Similarity) {
        let before = fit.map.clone();
        fit.transform(change);
        let fixed = before.beacons().filter(|beacon| self.fixes(*beacon));
        fixed.for_each(|beacon| fit.map.set(beacon, &before.get(beacon)));
    }

    /// The keys that stay at zero until the fit is good enough to tell whether they are needed.
    pub fn held_at_first(&self) -> &'static [Key] {
        if self.anchors_heard() >= 2 { &[] } else { &[Key::OFFSET] }
    }

    /// The scatter of a typical reading, in metres.
    pub fn reading_noise(&self, fit: &Fit) -> f64 {
        let ranges: f64 = self.readings.iter().map(|reading| reading.count).sum();
        fit.hyper.noise * (self.readings.len() as f64 / ranges).sqrt()
    }

    /// How many times as coarse as ultra-wideband the radios are. Their offsets grow alike, to metres for WiFi.
    pub fn coarseness(&self, fit: &Fit) -> f64 {
        (self.snapshots.noise.min(fit.hyper.noise) / USUAL_NOISE).max(1.0)
    }

    /// Whether only odometry shows the ranges' errors, since the beacons are too few to bear each other out.
    pub fn rests_on_odometry(&self, fit: &Fit) -> bool {
        fit.shows.motion && fit.map.spatial && self.snapshots.at_once <= 3.0
    }

    /// The gain beyond that of the `range_scale` that is set.
    pub fn excess_gain(&self, fit: &Fit) -> f64 {
        fit.map[Key::GAIN] * self.config.range_scale.unwrap_or(1.0)
    }

    /// A knot for each round of ranges, or two where they are so few that it costs nothing.
    pub fn first_spacing(&self) -> f64 {
        self.spacing(self.snapshots.period / if self.readings.len() < FEW_READINGS { 2.0 } else { 1.0 })
    }

    /// The spacing of knots nearest to `wanted` that resolves a set width and bounds the work.
    pub fn spacing(&self, wanted: f64) -> f64 {
        let fitting = set_width(self.config)
            .map_or(wanted, |width| wanted.clamp(width / widest(self.config.kernel), width / 2.0));
        fitting.max(FINEST_SPACING).max(
            (self.span.1 - self.span.0)
                / (MOST_KNOTS * (self.readings.len() + self.data.size() - self.log.size()) as f64),
        )
    }
}

/// The height of some anchors that hang overhead, within half a metre of each other.
fn ceiling(anchors: impl Iterator<Item = Vector3<f64>> + Clone) -> Option<f64> {
    let heights = Spread::of(anchors.map(|anchor| anchor.z));
    (heights.mean >= CEILING && heights.sigma < 0.5).then_some(heights.mean)
}
