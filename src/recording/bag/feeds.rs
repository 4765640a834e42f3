//! How chosen topics are read, where that takes their fields or their first messages.

use super::catalog::{Topic, list};
use super::peek::Peek;
use crate::recording::error::excerpt;
use crate::recording::fields::beacons::{
    SURELY_MILLIMETRES, beacon_names, is_radio, surveyed_names, typical, unit_in_doubt,
};
use crate::recording::fields::choice::{Candidate, Magnitude, choose};
use crate::recording::fields::offer::{Part, keys_of};
use crate::recording::options::Options;
use crate::recording::ros_types::{Layout, Numbers};
use crate::sample::Anchor;
use crate::sample::message::{Body, Sensor};

/// No sonar reaches this far, in metres.
const SONAR: f64 = 10.0;

/// One topic, read as a sensor or as a part of an IMU.
#[derive(Clone)]
pub(super) struct Feed {
    /// Its place in the catalog.
    pub topic: usize,
    pub layout: Layout,
    /// Tells the parts of an IMU apart.
    pub part: Option<Part>,
    /// The beacon of all its ranges, if its messages do not name it.
    pub beacon: Option<String>,
}

#[derive(Clone, Default)]
pub(super) struct Choice {
    pub feeds: Vec<Feed>,
    pub notes: Vec<String>,
}

impl Choice {
    pub fn topics(&self) -> Vec<usize> {
        let mut topics: Vec<_> = self.feeds.iter().map(|feed| feed.topic).collect();
        topics.dedup();
        topics
    }

    fn add(&mut self, topic: usize, part: Option<Part>, (layout, note): (Layout, Option<String>)) {
        self.feeds.push(Feed { topic, layout, part, beacon: None });
        self.notes.extend(note);
    }
}

pub(super) struct Feeds<'a> {
    pub topics: &'a [Topic],
    pub options: &'a Options,
    pub anchors: &'a [Anchor],
    pub peek: &'a mut dyn FnMut(&[usize]) -> Peek,
}

impl Feeds<'_> {
    /// Each of these topics as the whole of a sensor.
    pub fn whole(&self, places: &[usize], sensor: Sensor) -> Result<Choice, String> {
        let mut choice = Choice::default();
        for place in places {
            choice.add(*place, None, self.topics[*place].layout(sensor, self.options)?);
        }
        choice.notes.truncate(1);
        Ok(choice)
    }

    /// The sensor that `part` leads, from the fields of these topics, and the other topics that would do as well.
    /// Unless the user has named the topics, their first values must be such a sensor's.
    pub fn by_fields(
        &mut self,
        places: &[usize],
        part: Part,
        is_named: bool,
        imu: Option<usize>,
    ) -> (Choice, Vec<usize>) {
        let sensor = part.sensor();
        let (mut all, mut candidates) = (Vec::<(usize, Numbers)>::new(), Vec::new());
        for (place, numbers) in places
            .iter()
            .filter_map(|place| Some((*place, self.topics[*place].described()?.numbers(self.options).ok()?)))
        {
            let before = candidates.len();
            candidates.extend(
                numbers
                    .candidates(all.len(), is_named.then_some(sensor))
                    .into_iter()
                    .filter(|candidate| candidate.offer.part.sensor() == sensor),
            );
            all.extend((candidates.len() > before).then_some((place, numbers)));
        }
        let layout =
            |candidate: &Candidate| Layout::Record(all[candidate.source].1.record(&candidate.offer, sensor).into());
        if matches!(sensor, Sensor::Imu | Sensor::Mag) {
            let peek = (self.peek)(&all.iter().map(|(place, _)| *place).collect::<Vec<_>>());
            for candidate in &mut candidates {
                let place = all[candidate.source].0;
                let vectors =
                    peek.messages(place, &self.topics[place], &layout(candidate)).into_iter().filter_map(|message| {
                        match message.body {
                            Body::Imu { angular_velocity: vector, .. } if candidate.offer.part == Part::Gyro => {
                                Some(vector)
                            }
                            Body::Imu { acceleration: vector, .. } | Body::Mag { field: vector } => Some(vector),
                            _ => None,
                        }
                    });
                candidate.magnitude = Magnitude::of(vectors);
            }
        }
        let has_gravity = candidates.iter().any(|candidate| candidate.offer.part == Part::Gravity);
        let is_sound = |candidate: &Candidate| match part {
            Part::Imu => candidate.magnitude.is_some() && (candidate.holds_gravity() || has_gravity),
            // Zeros beside an IMU stand for a magnetometer that it lacks. On a topic of their own they are a fault to name.
            Part::Mag => !candidate.is_blank() || (candidate.offer.rank == 0 && !all[candidate.source].1.has_imu()),
            _ => candidate.offer.rank == 0 || is_named,
        };
        let is_beside_imu = |candidate: &Candidate| Some(all[candidate.source].0) == imu && is_sound(candidate);
        let any_beside = candidates.iter().any(is_beside_imu);
        let allowed = |candidate: &Candidate| {
            if any_beside {
                is_beside_imu(candidate)
            } else {
                is_named || candidate.offer.stated || is_sound(candidate)
            }
        };
        let chosen = choose(&candidates, part, allowed);

        let mut parts: Vec<Candidate> = chosen.parts.iter().copied().cloned().collect();
        if let [accelerometer, gyro] = &mut parts[..]
            && gyro.offer.part == Part::Gyro
            && gyro.is_beside(accelerometer)
        {
            accelerometer.offer.absorb(&gyro.offer);
            parts.pop();
        }
        let mut choice = Choice::default();
        for Candidate { source, offer, .. } in &parts {
            let ((place, numbers), name) = (&all[*source], excerpt(&self.topics[all[*source].0].name));
            let Some(topic) = self.topics[*place].described() else { continue };
            let how = if topic.is_typed_as(sensor) && !self.options.mapping().touches(&keys_of(sensor)) {
                let half = if offer.part == Part::Gyro { "gyro" } else { "accelerometer" };
                (Layout::Standard(sensor), (parts.len() > 1).then(|| format!("{name}: read as the {half} of the imu")))
            } else {
                topic.offered(numbers, offer, sensor)
            };
            choice.add(*place, Some(offer.part), how);
        }
        let others: Vec<_> =
            all.iter().map(|(place, _)| *place).filter(|place| !choice.topics().contains(place)).collect();
        if !(others.is_empty() || parts.is_empty()) {
            choice.notes.push(format!(
                "not taken for the {}: {}; --topic changes that",
                sensor.role(),
                list(self.topics, &others)
            ));
        }
        (choice, chosen.rivals.iter().map(|rival| all[rival.source].0).collect())
    }

    /// Refuses ranges in whole numbers that state no unit, unless their size shows it.
    pub fn check_range_unit(&mut self, choice: Choice) -> Result<Choice, String> {
        let mut open = choice.feeds.clone();
        open.retain(|feed| matches!(&feed.layout, Layout::Vendor(vendor) if vendor.assumes_unit()));
        let peek = (self.peek)(&Vec::from_iter(open.iter().map(|feed| feed.topic)));
        let messages = open.iter().flat_map(|feed| peek.messages(feed.topic, &self.topics[feed.topic], &feed.layout));
        let count = typical(messages.map(|it| if let Body::Range { range, .. } = it.body { range * 1e3 } else { 0.0 }));
        if count > 0.0 && count < SURELY_MILLIMETRES {
            return Err(format!("{}: {}", list(self.topics, &choice.topics()), unit_in_doubt(count)));
        }
        Ok(choice)
    }

    /// Ranges from several topics, and whether they look like one topic for each radio beacon.
    /// Where each holds one beacon and its messages do not tell it from the others, the topic's name does.
    pub fn ranges(&mut self, places: &[usize]) -> Result<(Choice, bool), String> {
        let mut choice = self.whole(places, Sensor::Range)?;
        if places.len() < 2 {
            return Ok((choice, true));
        }
        let (peek, mut heard, mut are_radios) = ((self.peek)(places), Vec::new(), true);
        for Feed { topic: place, layout, .. } in &choice.feeds {
            let (topic, mut beacons, mut reach) = (&self.topics[*place], Vec::new(), None);
            for message in peek.messages(*place, topic, layout) {
                if let Body::Range { beacon, max_range, .. } = message.body {
                    beacons.push(beacon);
                    reach = Some(max_range);
                }
            }
            beacons.dedup();
            if beacons.len() > 1 {
                return Ok((choice, false));
            }
            are_radios &= is_radio(&topic.name)
                || is_radio(&topic.type_name)
                || reach.is_some_and(|reach| reach == 0.0 || reach > SONAR);
            heard.extend(beacons.into_iter().filter(|beacon| !beacon.is_empty() && **beacon != *topic.name));
        }
        heard.sort();
        heard.dedup();
        let names: Vec<_> = places.iter().map(|place| &*self.topics[*place].name).collect();
        if heard.len() < places.len() {
            let beacons = surveyed_names(&names, self.anchors);
            choice.notes.push(format!(
                "each of {} is a beacon of its own: {}",
                list(self.topics, places),
                excerpt(&beacons.join(", "))
            ));
            choice.feeds.iter_mut().zip(beacons).for_each(|(feed, beacon)| feed.beacon = Some(beacon));
        }
        let is_family = places.iter().all(|place| self.topics[*place].type_name == self.topics[places[0]].type_name)
            && beacon_names(&names).iter().all(|name| !name.contains('/'));
        Ok((choice, are_radios && is_family))
    }
}
