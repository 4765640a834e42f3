//! Puts the streams in an order that depends on their stamps, not on their arrival.
//!
//! The lead sensor never waits. A sample of any other sensor, an aid, is passed just before the
//! first lead sample that is stamped `delay` after it. So a node gives the numbers of the command
//! line however DDS interleaves its topics, and adds no latency to the lead.

use std::collections::VecDeque;

use super::Event;
use super::faults::{Fault, Faults};
use crate::sample::message::Sensor;
use crate::sample::{Imu, Sample, Stamp};

/// Seconds that an aid waits for a lead that has fallen silent.
const PATIENCE: f64 = 0.5;
/// The most samples that one aid may have waiting: seconds of the fastest magnetometer.
const MAX_WAITING: usize = 8192;
/// Two clocks differ once this many samples in a row arrive more than this many seconds apart.
/// The lag of a satellite receiver stays below that.
const CLOCKS_APART: (u32, f64) = (10, 2.0);

#[derive(Clone, Debug)]
pub(super) struct Order {
    lead: Sensor,
    delay: f64,
    lead_time: Option<Stamp>,
    aids: [Aid; Sensor::ALL.len()],
    /// Whether any aid has been heard of.
    aided: bool,
    released: [u64; Sensor::ALL.len()],
}

#[derive(Clone, Debug, Default)]
struct Aid {
    waiting: VecDeque<Sample>,
    /// Its first stamp since the lead last spoke.
    alone_since: Option<Stamp>,
    apart: u32,
    /// It jumped back since the lead last spoke, so what waits here is already in the new time.
    jumped_first: bool,
}

impl Order {
    pub fn new(lead: Sensor, delay: f64) -> Self {
        Self { lead, delay, lead_time: None, aids: Default::default(), aided: false, released: Default::default() }
    }

    fn leads(&self) -> impl Iterator<Item = Sensor> {
        Sensor::ALL.into_iter().rev().filter(|sensor| sensor.leads_as(self.lead))
    }

    /// Passes a sample whose time is of no account.
    pub fn pass_at_once(&mut self, sensor: Sensor, sample: Sample, events: &mut Vec<Event>) {
        self.released[sensor as usize] += 1;
        events.push(Event::Sample(sample));
    }

    pub fn released(&self, sensor: Sensor) -> u64 {
        self.released[sensor as usize]
    }

    #[cfg(feature = "ros")]
    pub fn waiting(&self, sensor: Sensor) -> impl Iterator<Item = &Sample> {
        self.aids[sensor as usize].waiting.iter()
    }

    pub fn push(&mut self, sensor: Sensor, sample: Sample, faults: &mut Faults, events: &mut Vec<Event>) {
        let stamp = sample.stamp();
        if sensor.leads_as(self.lead) {
            self.make_way(sensor, stamp, events);
            return events.push(Event::Sample(sample));
        }
        self.aided = true;
        let aid = &mut self.aids[sensor as usize];
        if let (None, Some(lead_time)) = (aid.alone_since, self.lead_time) {
            let offset = stamp.seconds_since(lead_time);
            aid.apart = if offset.abs() > CLOCKS_APART.1 { aid.apart.saturating_add(1) } else { 0 };
            if aid.apart >= CLOCKS_APART.0 {
                faults.measure(sensor, Fault::ClockOffset, offset);
            }
        }
        if aid.waiting.len() == MAX_WAITING {
            aid.waiting.pop_front();
            faults.count(sensor, Fault::Unpaired);
        }
        aid.waiting.push_back(sample);
        if stamp.seconds_since(*aid.alone_since.get_or_insert(stamp)) > PATIENCE {
            // A lead that returns must find the same samples passed as if it had been waited for.
            let held_back = if self.lead_time.is_some() { PATIENCE } else { 0.0 };
            self.release_until(stamp.plus_seconds(-held_back), events);
        }
    }

    /// The same for a sample of the IMU.
    #[inline(always)]
    pub fn push_imu(&mut self, imu: Imu, faults: &mut Faults, events: &mut Vec<Event>) {
        if self.lead != Sensor::Imu {
            return self.push(Sensor::Imu, Sample::Imu(imu), faults, events);
        }
        self.make_way(Sensor::Imu, imu.stamp, events);
        events.extend(std::iter::once_with(|| Event::Sample(Sample::Imu(imu))));
    }

    /// Releases what comes before a sample of the lead.
    #[inline(always)]
    fn make_way(&mut self, sensor: Sensor, stamp: Stamp, events: &mut Vec<Event>) {
        self.lead_time = Some(stamp);
        if self.aided {
            self.aids.iter_mut().for_each(|aid| (aid.alone_since, aid.jumped_first) = (None, false));
            self.release_until(stamp.plus_seconds(-self.delay), events);
        }
        self.released[sensor as usize] += 1;
    }

    /// The clock of `sensor` starts again. All streams of a looping bag do so, but only the lead's
    /// jump restarts the estimator, so that it happens once.
    pub fn jumped_back(&mut self, sensor: Sensor, events: &mut Vec<Event>) {
        if sensor.leads_as(self.lead) {
            self.aids.iter_mut().filter(|aid| !aid.jumped_first).for_each(|aid| aid.waiting.clear());
            self.lead_time = None;
        } else {
            self.aided = true;
            self.aids[sensor as usize] = Aid { jumped_first: self.lead_time.is_some(), ..Aid::default() };
        }
        if self.lead_time.is_none() && (sensor.leads_as(self.lead) || self.leads().all(|lead| self.released(lead) == 0))
        {
            events.push(Event::Restart);
        }
    }

    /// Notices a stream that begins and ends as much later or earlier than the lead. Files that hold
    /// only stamps show a clock's offset in no other way.
    pub fn compare_spans(&self, spans: [Option<(Stamp, Stamp)>; Sensor::ALL.len()], faults: &mut Faults) {
        let Some(lead) = self.leads().find_map(|lead| spans[lead as usize]) else { return };
        for (sensor, span) in Sensor::ALL.into_iter().zip(spans) {
            let Some(span) = span.filter(|_| self.aids[sensor as usize].apart < CLOCKS_APART.0) else { continue };
            let (begins, ends) = (span.0.seconds_since(lead.0), span.1.seconds_since(lead.1));
            let disjoint = span.0 > lead.1 || span.1 < lead.0;
            if begins.abs().min(ends.abs()) > CLOCKS_APART.1 && (disjoint || (begins - ends).abs() < CLOCKS_APART.1) {
                faults.measure(sensor, Fault::Shifted, begins);
            }
        }
    }

    pub fn flush(&mut self, events: &mut Vec<Event>) {
        self.release_until(Stamp::from_nanos(i64::MAX), events);
    }

    fn release_until(&mut self, limit: Stamp, events: &mut Vec<Event>) {
        loop {
            let fronts =
                self.aids.iter().enumerate().filter_map(|(index, aid)| Some((aid.waiting.front()?.stamp(), index)));
            let Some((_, index)) = fronts.min().filter(|(stamp, _)| *stamp <= limit) else { return };
            self.released[index] += 1;
            events.extend(self.aids[index].waiting.pop_front().map(Event::Sample));
        }
    }
}
