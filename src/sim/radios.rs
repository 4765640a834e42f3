//! Radios with the errors of ordinary parts: ranges, their differences, and links between the beacons.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use nalgebra::Vector3;

use super::Noise;
use super::rig::{Log, warmth};
use crate::sample::message::Body;
use crate::sample::{Anchor, Tag};

/// Multipath repeats over about this many metres.
const MULTIPATH_LENGTH: f64 = 2.0;

/// Asks the beacons in turn, at uneven moments.
#[derive(Clone, Debug)]
pub struct RangingModel {
    pub beacons: Vec<Anchor>,
    /// Of all beacons together.
    pub rate: f64,
    pub noise: f64,
    /// Reported range over true range.
    pub scale: f64,
    /// Beacons further away than this do not answer.
    pub reach: f64,
    /// The share of ranges that come back up to 5 m too long.
    pub echo_share: f64,
    /// Where the tag is in body axes, unless there are `tags`.
    pub lever_arm: Vector3<f64>,
    /// Tags that give their names, with lever arms in body axes. They take turns, a round of the beacons each.
    pub tags: Vec<Tag>,
    /// The standard deviation of the constant error that each pair of tag and beacon has, in metres.
    pub link_offset: f64,
    /// The standard deviation of the error that follows the tag's place, in metres.
    pub multipath: f64,
    /// The amplitude of the error that follows the beacon's bearing from the tag's antenna, in metres.
    pub pattern: f64,
    /// The standard deviation of the offset that all ranges gain as the radio warms, in metres.
    pub warming: f64,
    /// Seconds by which each range is older than its stamp.
    pub delay: f64,
    /// The seconds in which no beacon answers.
    pub outages: Vec<Range<f64>>,
    /// Whether each range is given only as its difference from that to the beacon before (TDoA).
    pub gives_differences: bool,
    /// Whether the beacons range each other at the start.
    pub has_links: bool,
    /// Whether their places come with the recording.
    pub is_surveyed: bool,
    /// How many further tags walk among the beacons on their own.
    pub visitors: usize,
}

impl RangingModel {
    /// Honest radios at these places, named `b1`, `b2` and so on.
    pub fn new(places: &[[f64; 3]], rate: f64, noise: f64) -> Self {
        let beacons = (1..).zip(places).map(|(number, place)| Anchor::new(format!("b{number}"), (*place).into()));
        Self {
            beacons: beacons.collect(),
            rate,
            noise,
            scale: 1.0,
            reach: f64::INFINITY,
            echo_share: 0.0,
            lever_arm: Vector3::zeros(),
            tags: Vec::new(),
            link_offset: 0.0,
            multipath: 0.0,
            pattern: 0.0,
            warming: 0.0,
            delay: 0.0,
            outages: Vec::new(),
            gives_differences: false,
            has_links: false,
            is_surveyed: false,
            visitors: 0,
        }
    }

    /// The same with the errors that calibrated UWB radios have in a clear line of sight, and that do not average out.
    pub fn with_lasting_errors(self) -> Self {
        Self { link_offset: 0.04, multipath: 0.03, pattern: 0.03, warming: 0.03, ..self }
    }

    /// The name of each visitor, and its place at a time. They walk a metre above the floor.
    pub fn visitor_paths(&self, seed: u64) -> Vec<(Arc<str>, impl Fn(f64) -> Vector3<f64> + use<>)> {
        let places = self.beacons.iter().map(|beacon| beacon.position);
        let (low, high) = places.fold((Vector3::repeat(f64::MAX), Vector3::repeat(f64::MIN)), |(low, high), it| {
            (it.inf(&low), it.sup(&high))
        });
        let mut noise = Noise::new(seed, 14);
        let visitor = |number: usize| {
            let waves =
                [0, 1].map(|axis| (noise.uniform(0.5, 1.0) / (0.4 * (high - low)[axis]), noise.uniform(0.0, TAU)));
            let along = move |axis: usize, time: f64| {
                (low + high)[axis] / 2.0 + 0.4 * (high - low)[axis] * (waves[axis].0 * time + waves[axis].1).sin()
            };
            (format!("visitor{number}").into(), move |time: f64| Vector3::new(along(0, time), along(1, time), 1.0))
        };
        (1..=self.visitors).map(visitor).collect()
    }

    /// Every tag; a lone one has an empty name.
    pub(super) fn all_tags(&self) -> Vec<Tag> {
        if self.tags.is_empty() { vec![Tag::new("", self.lever_arm)] } else { self.tags.clone() }
    }
}

impl Log<'_> {
    pub(super) fn radios(&mut self, model: &RangingModel) {
        self.ranging(model);
        self.visitors(model);
        if model.has_links {
            self.links(model);
        }
    }

    /// Each pair within reach ranges three times, in the first half second.
    fn links(&mut self, model: &RangingModel) {
        let mut noise = Noise::new(self.seed, 12);
        for (index, one) in model.beacons.iter().enumerate() {
            for other in
                model.beacons[..index].iter().filter(|other| (other.position - one.position).norm() <= model.reach)
            {
                let lasting = model.scale * (other.position - one.position).norm()
                    + noise.normal(model.link_offset.hypot(model.multipath));
                for round in 0..3 {
                    let body = Body::Link {
                        beacon: one.beacon.clone(),
                        other: other.beacon.clone(),
                        range: lasting + noise.normal(model.noise),
                    };
                    self.push(0.2 * f64::from(round), &one.beacon, body);
                }
            }
        }
    }

    /// Their ranges have noise and an offset for each link, and come in whole rounds.
    fn visitors(&mut self, model: &RangingModel) {
        let mut noise = Noise::new(self.seed, 13);
        for (name, path) in model.visitor_paths(self.seed) {
            let offsets: Vec<_> = model.beacons.iter().map(|_| noise.normal(model.link_offset)).collect();
            let (rounds, start) = (model.rate / model.beacons.len() as f64, noise.uniform(0.0, 1.0));
            for time in self.ticks(rounds).map(|tick| tick + start / rounds) {
                for (beacon, offset) in model.beacons.iter().zip(&offsets) {
                    let range =
                        model.scale * (path(time) - beacon.position).norm() + offset + noise.normal(model.noise);
                    self.push(time, &beacon.beacon, Body::range(beacon.beacon.clone(), Some(name.clone()), range));
                }
            }
        }
    }

    fn ranging(&mut self, model: &RangingModel) {
        let (mut noise, mut offsets, tags) = (Noise::new(self.seed, 5), Noise::new(self.seed, 6), model.all_tags());
        let links = tags.iter().flat_map(|tag| model.beacons.iter().map(move |beacon| (tag, beacon)));
        let links: Vec<_> = links.map(|(tag, beacon)| (tag, beacon, offsets.normal(model.link_offset))).collect();
        let mut site = Noise::new(self.seed, 10);
        let (warm_offset, lobe) = (site.normal(model.warming), site.uniform(0.0, TAU));
        let mut wave = || (site.vector(TAU / MULTIPATH_LENGTH), site.uniform(0.0, TAU));
        let waves: Vec<[_; 8]> = links.iter().map(|_| std::array::from_fn(|_| wave())).collect();
        let mut before: Option<(&Anchor, f64)> = None;
        for (tick, ((tag, beacon, offset), waves)) in self.ticks(model.rate).zip(links.iter().zip(&waves).cycle()) {
            let time = tick + noise.uniform(0.0, 0.8) / model.rate;
            let place = self.motion.point(time, &tag.lever_arm);
            let (distance, seen) = (
                (place - beacon.position).norm(),
                self.motion.world_from_body(time).inverse() * (beacon.position - place),
            );
            // Eight cosines have a variance of 4.
            let multipath = waves.iter().map(|(wave, phase)| (wave.dot(&place) + phase).cos()).sum::<f64>() / 2.0;
            let lasting = model.multipath * multipath
                + model.pattern * (seen.y.atan2(seen.x) + lobe).cos()
                + warm_offset * warmth(time);
            let echo = if noise.uniform(0.0, 1.0) < model.echo_share { noise.uniform(0.0, 5.0) } else { 0.0 };
            let range = model.scale * distance + offset + lasting + echo + noise.normal(model.noise);
            if distance <= model.reach && !model.outages.iter().any(|outage| outage.contains(&time)) {
                let name = (!tag.name.is_empty()).then(|| tag.name.clone());
                let body = match before.replace((beacon, range - model.scale * distance)) {
                    _ if !model.gives_differences => Body::range(beacon.beacon.clone(), name, range),
                    Some((reference, error)) if reference != *beacon => {
                        let difference = range - model.scale * (place - reference.position).norm() - error;
                        Body::Difference {
                            beacon: beacon.beacon.clone(),
                            reference: reference.beacon.clone(),
                            tag: name,
                            difference,
                        }
                    }
                    _ => continue,
                };
                self.push(time + model.delay, &beacon.beacon, body);
            }
        }
    }
}
