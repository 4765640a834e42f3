//! Links: ranges between two beacons. They join the graph, and alone they give a map.

mod embedding;
mod network;

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, OnceLock};

use super::range::Distance;
use crate::math::robust::{quantile, scatter};
use crate::range_slam::config::Config;
use crate::range_slam::measurements::{DISTANCES, Log};
use crate::range_slam::model::{Aid, CEILING, Key, MapState, Problem, Row, Samples, Survey, Surveying, USUAL_NOISE};
use crate::sample::Sample;

/// The last ranges of a pair that are kept. More would only repeat their error.
const KEPT: usize = 31;

/// Two beacons, and the median of the ranges between them.
#[derive(Clone, Copy, Debug, Default)]
struct Link {
    ends: [usize; 2],
    range: f64,
    /// How far those scatter about it, in metres. A link through a wall scatters widely.
    scatter: f64,
}

#[derive(Clone, Debug)]
pub(super) struct LinksAid {
    range_scale: Option<f64>,
    /// For each pair, its last ranges and the link that stands for them.
    ranges: BTreeMap<[usize; 2], (VecDeque<f64>, Link)>,
    /// Made when it is first asked for, and shared with the copies that solves work on.
    survey: Arc<OnceLock<Survey>>,
}

impl LinksAid {
    pub fn new(config: &Config) -> Self {
        Self { range_scale: config.range_scale, ranges: BTreeMap::new(), survey: Arc::default() }
    }

    fn links(&self) -> impl Iterator<Item = Link> {
        self.ranges.values().map(|(_, link)| *link)
    }
}

impl Link {
    /// `range = gain · |one − other| + their offsets`, with an error of `noise` metres.
    fn row(&self, map: &MapState, noise: f64) -> Row {
        let ([one, other], gain) = (self.ends, map[Key::GAIN]);
        let mut place = map.point(one);
        place.z -= if map.spatial { 0.0 } else { map.tag_height };
        let Distance { length, mut by_tag, by_beacon } = Distance::in_map(map, &place, other);
        // A flat map has squared heights. Near zero their slope is cut off, since the root has none there.
        if !map.spatial {
            by_tag.z *= place.z / (2.0 * (place.z * place.z).max(noise * noise));
        }
        let residual = self.range - gain * length - map[Key::offset(one)] - map[Key::offset(other)];
        let mut row = Row { residual, precision: 1.0 / noise.hypot(self.scatter), ..Row::default() };
        row.by_key.push(Key::GAIN, length);
        for (beacon, slope) in [(one, by_tag), (other, by_beacon)] {
            row.by_key.push_vector(Key::position(beacon), gain * slope);
            row.by_key.push(Key::offset(beacon), 1.0);
        }
        row
    }
}

impl Samples for LinksAid {}

impl Aid for LinksAid {
    fn boxed(&self) -> Box<dyn Aid> {
        Box::new(self.clone())
    }

    fn surveying(&self) -> Option<&dyn Surveying> {
        Some(self)
    }

    fn surveying_mut(&mut self) -> Option<&mut dyn Surveying> {
        Some(self)
    }
}

impl Surveying for LinksAid {
    fn take(&mut self, log: &mut Log, sample: &Sample) -> bool {
        let Sample::Link(link) = sample else { return false };
        let is_sound = DISTANCES.contains(&link.range) && link.beacon != link.other;
        let Some((one, other)) = is_sound.then(|| log.index(&link.beacon).zip(log.index(&link.other))).flatten() else {
            return false;
        };
        let ends = [one.min(other), one.max(other)];
        let (ranges, known) = self.ranges.entry(ends).or_default();
        let is_settled = ranges.len() == KEPT;
        ranges.push_front(link.range);
        ranges.truncate(KEPT);
        let range = quantile(ranges.clone().into(), 0.5);
        // Beacons may go on ranging each other for good, and a survey of a hundred takes most of a second.
        if !is_settled || (range - known.range).abs() > USUAL_NOISE.max(known.scatter) {
            *known = Link { ends, range, scatter: scatter(ranges.iter().map(|each| each - range)) };
            self.survey = Arc::default();
        }
        true
    }

    fn survey(&self, log: &Log) -> Option<&Survey> {
        let survey = || embedding::survey(&Vec::from_iter(self.links()), log, self.range_scale);
        (!self.ranges.is_empty()).then(|| self.survey.get_or_init(survey))
    }

    fn rows(&self, problem: &Problem, map: &MapState) -> Vec<Row> {
        let Some(survey) = self.survey(problem.log) else { return Vec::new() };
        let is_news = |link: &Link| {
            link.ends.iter().all(|end| map.has(*end)) && !link.ends.iter().all(|end| problem.is_mapped(*end))
        };
        // A flat map takes every beacon to be above the tag. One that is a little below it makes its links longer.
        let of_sides = |link: &Link| if map.spatial || problem.knows_heights() { 0.0 } else { CEILING / link.range };
        self.links().filter(is_news).map(|link| link.row(map, survey.noise.hypot(of_sides(&link)))).collect()
    }
}
