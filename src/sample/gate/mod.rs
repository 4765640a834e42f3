//! The one place where input is checked, mended and put in order, for nodes and command line alike.
//!
//! A message has its [`values`] checked, its [`units`] watched and its stamp held against its
//! stream's [`clock`]. Its sensor's [`health`] is judged, jumps are taken out of [`odometry`], and it is put in
//! [`order`] with the other streams. Whatever is wrong is counted in [`faults`].
//!
//! The gate sees what one stream shows of itself. Whether sensors agree with each other is for the estimators.

mod clock;
mod coarse;
mod faults;
mod health;
mod imu_scale;
mod odometry;
mod order;
mod scales;
mod spacing;
#[cfg(test)]
mod tests;
mod triad;
mod units;
mod values;

use std::collections::HashSet;
use std::sync::Arc;

use super::axes::Axes;
use super::message::{Message, Sensor};
use super::{Imu, Link, Range, Sample, Stamp};
use crate::parameters::parameters;
use clock::{Clock, Timed};
use faults::Faults;
pub(crate) use faults::{Fault, Notice};
use health::Health;
pub(crate) use imu_scale::CALM;
use odometry::Continuity;
use order::Order;
use scales::Scales;
use units::Units;
use values::Values;

/// The most beacons that one run may name. Real sites have tens.
pub(crate) const MAX_BEACONS: usize = 4096;
/// The most tags that are told apart. Real sites have hundreds.
pub(crate) const MAX_TAGS: usize = 1024;

parameters! {
    /// How raw messages are read. These parameters stand under `input.` in every node.
    pub(crate) struct Config {
        /// Multiplies accelerations into m/s²: 9.80665 for a sensor that reports g.
        acceleration_scale: f64 = 1.0, "", -1e6..=1e6;
        /// Multiplies angular rates into rad/s: 0.0174533 for a sensor that reports deg/s.
        angular_velocity_scale: f64 = 1.0, "", -1e6..=1e6;
        /// Multiplies magnetic fields into tesla: 1e-6 for µT, 1e-4 for gauss.
        field_scale: f64 = 1.0, "", 1e-15..=1e6;
        /// Multiplies ranges, their differences and links into metres: 0.001 for millimetres.
        range_unit: f64 = 1.0, "m", 1e-9..=1e6;
        /// Multiplies latitudes and longitudes into degrees: 1e-7 for the integers of u-blox and MAVLink.
        coordinate_scale: f64 = 1.0, "", 1e-12..=1e3;
        /// The density of the water that a pressure sensor is in: 997 if it is fresh, 1025 in the sea. Unless set, it is in air.
        water_density: Option<f64> = None, "kg/m³", 500.0..=2000.0;
        /// Reorders the accelerometer's and the gyro's axes. Every result is then in the new axes.
        imu_axes: Axes = Axes::IDENTITY;
        /// Brings the magnetometer's axes into the IMU's (after `imu_axes`): `y,x,-z` for an MPU-9250. `auto` finds
        /// them from the motion.
        mag_axes: Option<Axes> = None;
        /// Withholds a sensor that freezes, and mends spikes and jumps of the odometry.
        check_health: bool = true;
        /// Holds back a stream whose values fit another unit far better than SI.
        check_units: bool = true;
        /// Uses accelerations and rates even where a covariance of -1 marks them absent.
        ignore_absent_flags: bool = false;
        /// The IMU's nominal period. If set, samples are spaced evenly, for drivers that stamp whole bursts on arrival.
        imu_period: Option<f64> = None, "s", 1e-5..=1.0;
        /// Added to the IMU's stamps, and so to those of all that follows from it.
        imu_time_offset: f64 = 0.0, "s", -4e9..=4e9;
        /// Added to the magnetometer's stamps.
        mag_time_offset: f64 = 0.0, "s", -4e9..=4e9;
        /// Added to the stamps of fixes and satellite velocities.
        fix_time_offset: f64 = 0.0, "s", -4e9..=4e9;
        /// Added to the odometry's stamps.
        odom_time_offset: f64 = 0.0, "s", -4e9..=4e9;
        /// Added to the stamps of a barometer or a depth sensor.
        height_time_offset: f64 = 0.0, "s", -4e9..=4e9;
        /// How long a second sensor's sample waits behind the IMU or the ranges. Results do not
        /// depend on the order of arrival as long as no topic is later than this.
        aid_delay: f64 = 0.1, "s", 0.0..=0.5;
        /// Fixes that state a larger horizontal standard deviation are skipped.
        max_fix_sigma: f64 = 50.0, "m", 0.01..=1e6;
        /// Longer ranges are skipped.
        max_range: f64 = 10_000.0, "m", 0.1..=1e7;
    }
}

impl Config {
    /// All that decides the unit and the axes of a sample. What was learnt under other values does not hold.
    #[cfg(feature = "ros")]
    pub fn conversion(&self) -> impl PartialEq + use<> {
        let scales = [self.acceleration_scale, self.angular_velocity_scale, self.field_scale, self.range_unit];
        (scales, self.imu_axes, self.mag_axes)
    }

    /// The seconds that are added to a sensor's stamps.
    pub fn time_offset(&self, sensor: Sensor) -> f64 {
        match sensor {
            Sensor::Imu => self.imu_time_offset,
            Sensor::Mag => self.mag_time_offset,
            Sensor::Fix | Sensor::Velocity => self.fix_time_offset,
            Sensor::Odometry => self.odom_time_offset,
            Sensor::Height => self.height_time_offset,
            Sensor::Pose | Sensor::Link | Sensor::Tdoa | Sensor::Range => 0.0,
        }
    }
}

/// What the gate lets through.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Event {
    Sample(Sample),
    /// The clock jumped back: forget motion, keep what was learnt.
    Restart,
}

/// How many messages of one sensor came, and how many of them were passed on.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Counts {
    pub received: u64,
    pub used: u64,
}

#[derive(Clone, Debug)]
pub(crate) struct Gate {
    config: Config,
    clocks: [Clock; Sensor::ALL.len()],
    values: Values,
    units: Units,
    health: Health,
    odometry: Continuity,
    order: Order,
    beacons: HashSet<Arc<str>>,
    /// The sensors that have sent anything, and how many messages.
    heard: Vec<Sensor>,
    received: [u64; Sensor::ALL.len()],
    /// How many messages in a row have held no usable sample: up to now, and at most.
    unusable: [(u64, u64); Sensor::ALL.len()],
    faults: Faults,
    timed: Vec<Timed>,
}

impl Gate {
    /// A gate that passes samples of `lead` at once, and those of other sensors in step with it.
    pub fn new(config: Config, lead: Sensor) -> Self {
        Self {
            clocks: Sensor::ALL.map(|sensor| Clock::new(sensor, &config)),
            values: Values::default(),
            units: Units::default(),
            health: Health::default(),
            odometry: Continuity::default(),
            order: Order::new(lead, config.aid_delay),
            beacons: HashSet::new(),
            heard: Vec::new(),
            received: Default::default(),
            unusable: Default::default(),
            faults: Faults::new(Scales::of(&config)),
            timed: Vec::new(),
            config,
        }
    }

    /// Takes one message and appends to `events` all that may now go to the estimator.
    pub fn push(&mut self, message: &Message, events: &mut Vec<Event>) {
        let sensor = message.sensor();
        if self.received[sensor as usize] == 0 {
            self.heard.push(sensor);
        }
        self.received[sensor as usize] += 1;
        self.clocks[sensor as usize].spoke();
        let ran = if sensor == Sensor::Imu {
            self.push_imu(message, events)
        } else {
            self.checked(message).map(|sample| self.time(sensor, sample, message.received, events))
        };
        let (run, longest) = &mut self.unusable[sensor as usize];
        let Some(ran) = ran else {
            (*run, *longest) = (*run + 1, (*run + 1).max(*longest));
            return;
        };
        *run = 0;
        for other in self.heard.iter().filter(|other| **other != sensor) {
            self.clocks[*other as usize].other_ran(sensor, ran, &mut self.faults);
        }
    }

    /// The same steps as for any sensor. The IMU has most of the messages, and to wrap each as a [`Sample`] and queue it
    /// between the steps would take longer than they do.
    #[inline]
    fn push_imu(&mut self, message: &Message, events: &mut Vec<Event>) -> Option<f64> {
        let imu = self.values.check_imu(message, &self.config, &mut self.faults)?;
        if self.checks_units(Sensor::Imu) && !self.units.admit_imu(&imu, &mut self.faults) {
            return None;
        }
        let clock = Some(&mut self.clocks[Sensor::Imu as usize]).filter(|_| !self.health.holds_imu());
        let Some((stamp, ran)) = clock.and_then(|clock| clock.follow(imu.stamp, &mut self.faults)) else {
            return Some(self.time(Sensor::Imu, Sample::Imu(imu), message.received, events));
        };
        let Some(stamp) = stamp else { return Some(ran) };
        let imu = Imu { stamp, ..imu };
        if let Some(imu) =
            if self.config.check_health { self.health.screen_imu(imu, &mut self.faults) } else { Some(imu) }
        {
            self.order.push_imu(imu, &mut self.faults, events);
        }
        Some(ran)
    }

    /// Holds a sample against its clock, and passes on what follows. Returns the seconds by which its stream has run on.
    #[inline(never)]
    fn time(&mut self, sensor: Sensor, sample: Sample, received: Stamp, events: &mut Vec<Event>) -> f64 {
        // Beacons stay put, so their links may be of any time.
        if sensor == Sensor::Link {
            self.order.pass_at_once(sensor, sample, events);
            return 0.0;
        }
        let ran = self.clocks[sensor as usize].push(sample, received, &mut self.faults, &mut self.timed);
        let mut all = std::mem::take(&mut self.timed);
        for timed in all.drain(..) {
            match timed {
                Timed::Sample(sample) => self.pass_on(sensor, sample, events),
                Timed::JumpedBack => {
                    self.health.restart(sensor);
                    self.odometry = if sensor == Sensor::Odometry { Continuity::default() } else { self.odometry };
                    self.order.jumped_back(sensor, events);
                }
            }
        }
        self.timed = all;
        ran
    }

    fn pass_on(&mut self, sensor: Sensor, sample: Sample, events: &mut Vec<Event>) {
        let sound = match sample {
            _ if !self.config.check_health => [Some(sample), None],
            Sample::Odometry(pose) => [Some(Sample::Odometry(self.odometry.join(pose, &mut self.faults))), None],
            _ => self.health.screen(sample, &mut self.faults),
        };
        sound.into_iter().flatten().for_each(|sample| self.order.push(sensor, sample, &mut self.faults, events));
    }

    /// Releases what is still held, at the end of a recording.
    pub fn flush(&mut self, events: &mut Vec<Event>) {
        self.clocks.iter_mut().for_each(|clock| clock.dismiss(&mut self.faults));
        if let Some(sample) = self.health.release(None, &mut self.faults) {
            self.order.push(Sensor::Imu, sample, &mut self.faults, events);
        }
        self.order.compare_spans(self.clocks.each_ref().map(Clock::span), &mut self.faults);
        self.order.flush(events);
    }

    /// The sound samples of an aid that wait for the lead, in order.
    #[cfg(feature = "ros")]
    pub fn waiting(&self, sensor: Sensor) -> impl Iterator<Item = &Sample> {
        self.order.waiting(sensor)
    }

    pub fn counts(&self, sensor: Sensor) -> Counts {
        Counts { received: self.received[sensor as usize], used: self.order.released(sensor) }
    }

    /// The most messages in a row that held no usable sample.
    pub fn longest_unusable(&self, sensor: Sensor) -> u64 {
        self.unusable[sensor as usize].1
    }

    /// An estimator's reason or warning, with its advice on a scale amended for those that are set.
    pub fn amend(&self, advice: String) -> String {
        Scales::of(&self.config).amend(advice)
    }

    /// Every kind of fault met so far, with its count.
    pub fn notices(&self) -> Vec<Notice> {
        self.faults.notices()
    }

    /// The stated limits that the input has passed.
    pub fn past_limit(&self) -> impl Iterator<Item = Notice> {
        self.faults.past_limit()
    }

    /// The commonest fault of a sensor that has lost nearly all its messages: the real reason why an
    /// estimator that needs it cannot decide. Losing half is no such reason, since some drivers pad
    /// every other message with NaN.
    pub fn blockage(&self, sensor: Sensor) -> Option<Notice> {
        let Counts { received, used } = self.counts(sensor);
        let dropped = self.notices().into_iter().filter(|notice| notice.sensor == sensor && notice.fault.drops());
        let worst = dropped.max_by_key(|notice| notice.count)?;
        (used * 5 < received && worst.count * 4 > received).then_some(worst)
    }

    /// Why a sensor's messages are being held back at this moment, if its unit is in doubt.
    pub fn wrong_unit(&self, sensor: Sensor) -> Option<Notice> {
        self.notice(sensor, self.units.verdicts(sensor).into_iter().flatten().find(|fault| fault.drops())?)
    }

    /// What in a sensor is frozen at this moment.
    pub fn frozen(&self, sensor: Sensor) -> Option<Notice> {
        self.notice(sensor, self.health.frozen(sensor)?)
    }

    fn notice(&self, sensor: Sensor, fault: Fault) -> Option<Notice> {
        self.notices().into_iter().find(|notice| notice.sensor == sensor && notice.fault == fault)
    }

    /// The value at which a sensor has frozen says nothing of its unit.
    fn checks_units(&self, sensor: Sensor) -> bool {
        self.config.check_units && self.health.frozen(sensor).is_none()
    }

    #[inline(never)]
    fn checked(&mut self, message: &Message) -> Option<Sample> {
        let sensor = message.sensor();
        let sample = self.values.check(message, &self.config, &mut self.faults)?;
        if self.checks_units(sensor) && !self.units.admit(&sample, &mut self.faults) {
            return None;
        }
        if let Sample::Range(Range { range, .. }) | Sample::Link(Link { range, .. }) = sample
            && range > self.config.max_range
        {
            self.faults.count(sensor, Fault::ImpossibleRange);
            return None;
        }
        for beacon in sample.beacons().into_iter().flatten() {
            if !self.beacons.contains(beacon) {
                if self.beacons.len() == MAX_BEACONS {
                    self.faults.count(sensor, Fault::TooManyBeacons);
                    return None;
                }
                self.beacons.insert(beacon.clone());
            }
        }
        Some(sample)
    }
}

/// What is compared here is finite, so this need not be as careful of NaN as `f64::max`, which is slower.
fn larger(one: f64, other: f64) -> f64 {
    if one > other { one } else { other }
}
