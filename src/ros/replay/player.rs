//! Paces a recording by its log times.

use std::ops::ControlFlow;
use std::thread::sleep;
use std::time::{Duration, Instant};

use r2r::rosgraph_msgs::msg::Clock;

use super::Control;
use super::topics::Topics;
use crate::pipeline::options::Replay;
use crate::recording::{Options, Recording};
use crate::ros::log::Log;
use crate::ros::outlet::Outlet;
use crate::ros::session::{Session, Stop};
use crate::ros::store::expand_home;
use crate::ros::{Error, convert};
use crate::sample::Stamp;
use crate::sample::message::{Message, Sensor};

/// The period of `/clock` on the wall clock, and the longest sleep while playing.
const TICK: Duration = Duration::from_millis(10);
/// The sleep while nothing is played.
const DOZE: Duration = Duration::from_millis(50);
/// A player that has fallen further behind, in wall seconds, does not catch up: the burst would overrun
/// best-effort subscribers.
const LONGEST_CATCH_UP: f64 = 0.02;
/// A log time further back than this, in seconds, is a new time and no late message.
const JUMP_BACK: f64 = 2.0;

pub(super) struct Player {
    sensors: Vec<Sensor>,
    topics: Topics,
    clock: Outlet<Clock>,
    control: Control,
    log: Log,
    stop: Stop,
    /// The recording's time, and when it was that.
    position: Option<(Stamp, Instant)>,
    /// The same, as `/clock` last gave it.
    last_tick: Option<(Stamp, Instant)>,
}

impl Player {
    pub fn new(session: &mut Session, control: Control) -> Result<(Self, Recording), Error> {
        let recording = open(&control.desk().settings)?;
        let mut sensors = Vec::new();
        for sensor in Sensor::ALL {
            if let Some(source) = recording.source(sensor).map_err(Error::usage)? {
                session.log.info(&format!("{} comes from {source}", sensor.role()));
                sensors.push(sensor);
            }
        }
        if sensors.is_empty() {
            let name = &control.desk().settings.recording;
            return Err(Error::Usage(format!("{name}: it holds no sensor that the nodes take; see `plumbline info`")));
        }
        let frame_prefix = control.desk().settings.frame_prefix.clone();
        let player = Self {
            topics: Topics::new(&mut session.node, &sensors, &frame_prefix)?,
            clock: Outlet::keeping(10, &mut session.node, "/clock")?,
            sensors,
            control,
            log: session.log.clone(),
            stop: session.stop.clone(),
            position: None,
            last_tick: None,
        };
        Ok((player, recording))
    }

    pub fn play(mut self, mut recording: Recording) -> Result<(), Error> {
        let settings = self.control.desk().settings.clone();
        self.await_subscribers(&settings);
        let sensors = self.sensors.clone();
        let mut first = true;
        while !self.stop.is_set() {
            self.position = None;
            let notes = recording.read(&sensors, &mut |message, share| self.step(message, share));
            notes.map_err(Error::usage)?.iter().filter(|_| first).for_each(|note| self.log.warn(note));
            let (ended, played) = (Instant::now(), self.position.is_some());
            let again = |player: &Self| {
                let desk = player.control.desk();
                desk.rewind || desk.settings.looping && played
            };
            self.doze_until("finished", |player| again(player) || ended.elapsed().as_secs_f64() >= settings.linger);
            if !again(&self) {
                break;
            }
            self.control.desk().rewind = false;
            // Without it, a recording of one instant would loop as fast as it can be read.
            sleep(TICK);
            (recording, first) = (open(&settings)?, false);
        }
        self.log.info(&format!("published {} messages", self.control.desk().published));
        Ok(())
    }

    /// A subscriber drops what comes before it has found us, which is a little after we have found it.
    fn await_subscribers(&self, settings: &Replay) {
        self.log.info(&format!("waiting for subscribers: {}", settings.subscribers));
        let (mut count, mut since) = (0, Instant::now());
        self.doze_until("waiting for subscribers", |player| {
            if player.topics.subscribers() != count {
                (count, since) = (player.topics.subscribers(), Instant::now());
            }
            count >= settings.subscribers && since.elapsed().as_secs_f64() >= settings.settle
        });
    }

    fn doze_until(&self, activity: &'static str, mut done: impl FnMut(&Self) -> bool) {
        while !(self.stop.is_set() || done(self)) {
            self.control.desk().activity = activity;
            sleep(DOZE);
        }
    }

    /// Waits until a message is due, and publishes it.
    fn step(&mut self, message: &Message, share: f64) -> ControlFlow<()> {
        let due = message.received;
        loop {
            let desk = self.control.desk();
            let (&Replay { rate, paused, longest_silence, .. }, rewind) = (&desk.settings, desk.rewind);
            drop(desk);
            if rewind || self.stop.is_set() {
                return ControlFlow::Break(());
            }
            if paused {
                self.doze_until("paused", |player| !player.control.desk().settings.paused);
                self.position = self.position.map(|(position, _)| (position, Instant::now()));
                continue;
            }
            let now = Instant::now();
            let position = self.position.map(|(position, at)| position.plus_seconds((now - at).as_secs_f64() * rate));
            let ahead = position.map_or(0.0, |position| due.seconds_since(position));
            let ahead = ahead.clamp(-LONGEST_CATCH_UP * rate, longest_silence);
            self.position = Some((due.plus_seconds(-ahead), now));
            // The nodes give an unstamped message the time of `/clock`.
            self.tick(due.plus_seconds(-ahead.max(0.0)), ahead <= 0.0 && message.stamp.nanos() == 0);
            if ahead <= 0.0 {
                break;
            }
            sleep(TICK.min(Duration::from_secs_f64(ahead / rate)));
        }
        self.topics.publish(message);
        let mut desk = self.control.desk();
        (desk.activity, desk.published, desk.progress) = ("playing", desk.published + 1, share);
        ControlFlow::Continue(())
    }

    fn tick(&mut self, time: Stamp, urgent: bool) {
        let is_due = |(_, at): (Stamp, Instant)| urgent || at.elapsed() >= TICK;
        // A clock that went back for every late message would make TF buffers clear themselves.
        let is_late = |(last, _): (Stamp, Instant)| (-JUMP_BACK..0.0).contains(&time.seconds_since(last));
        if self.last_tick.is_none_or(|last| is_due(last) && !is_late(last)) {
            self.last_tick = Some((time, Instant::now()));
            self.clock.send(|| Clock { clock: convert::time(time) });
        }
    }
}

fn open(settings: &Replay) -> Result<Recording, Error> {
    if settings.recording.is_empty() {
        return Err(Error::usage("name the recording: --ros-args -p recording:=PATH"));
    }
    let topics: Vec<_> = settings.topics.split([' ', ',']).map(String::from).collect();
    let options = Options::from_strings(&topics, &settings.fields, &settings.time_unit).map_err(Error::Usage)?;
    Recording::open(&expand_home(&settings.recording), &options).map_err(Error::usage)
}
