//! The live estimator: solves until the ranges decide a map, tracks in it, and relocalises when the tag is lost.

mod mapping;
mod others;
mod search;
mod waking;

use std::collections::BTreeSet;
use std::sync::Arc;

use self::others::Others;
use self::waking::Pending;
use super::schedule::Schedule;
use super::solve::{Solve, SolvedMap};
use super::tracker::Tracker;
use crate::calibration::Stored;
use crate::estimator::{Estimator, Wired};
use crate::parameters::ParameterError;
use crate::range_slam::calibration::{Calibration, Unused};
use crate::range_slam::config::Config;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::estimate::{Estimate, Fate, Map, Residuals};
use crate::range_slam::measurements::Tags;
use crate::range_slam::model::{Data, Fault, KNOWN_ANGLE, MapMarginal, Published, Slot, Survey};
use crate::range_slam::trajectory::Trajectory;
use crate::range_slam::{faults, publish, sensors};
use crate::sample::lever_arms::Mounts;
use crate::sample::message::Sensor;
use crate::sample::{Anchor, Fix, Imu, Odometry, Range, Sample, Tag};
use crate::sealed::Sealed;

/// A fault that has passed is still told of for this many seconds.
const REMEMBERED: f64 = 30.0;

/// The live estimator. Now and then it solves for the whole log, on a thread of its own unless that is short. An update
/// waits for that only if samples come much faster than their stamps; the results are the same either way.
#[derive(Clone, Debug)]
pub struct RangeSlam {
    config: Config,
    given: Given,
    pub(in crate::range_slam) data: Data,
    /// The map, once it is decided or loaded.
    solved: Option<Arc<SolvedMap>>,
    /// While there is a pose. Odometry gives one before there is a map.
    tracker: Option<Tracker>,
    schedule: Schedule,
    solve: Option<Solve>,
    pub(in crate::range_slam) history: History,
    verdict: Verdict,
    tallies: Vec<Residuals>,
    guess: Option<Pending>,
    others: Others,
}

/// What the user has given.
#[derive(Clone, Debug)]
struct Given {
    anchors: Vec<Anchor>,
    /// The loaded map as it came, in case anchors follow.
    stored: Option<Calibration>,
    /// Why that is not used, if it is not.
    unused: Option<Unused>,
}

/// What lies before the log.
#[derive(Clone, Debug, Default)]
pub(in crate::range_slam) struct History {
    /// What the ranges before the log have shown, or the loaded map.
    pub frozen: Option<MapMarginal>,
    /// Whether the tag has moved since then.
    has_moved: bool,
    /// The path as it was published while no prior gave the frame, which later solves are laid over.
    pub published: Option<Published>,
    /// Whether an aid has offered a frame that does not drift.
    is_framed: bool,
}

/// What the last solve has found wrong or open.
#[derive(Clone, Debug, Default)]
struct Verdict {
    diagnosis: Option<Diagnosis>,
    faults: Vec<Fault>,
    /// An aid that the tracker has dropped, until a solve lets it enter anew.
    overruled: Option<Fault>,
    /// Whether it decided a first map, which waits to be confirmed.
    decided_once: bool,
    /// Whether the diagnosis is that of a search for the tag, and not of a solve.
    is_of_search: bool,
    /// Why the last guess of the pose was not used, and when.
    guess: Option<(Diagnosis, f64)>,
}

impl Verdict {
    fn sets_aside(&self, slot: Slot) -> bool {
        self.faults.iter().any(|(other, fault)| *other == slot && fault.leaves_aid_out() && !fault.is_partial())
    }

    /// Whether an aid may not enter the tracker.
    fn bars(&self, slot: Slot) -> bool {
        self.sets_aside(slot) || self.overruled.as_ref().is_some_and(|(other, _)| *other == slot)
    }
}

impl RangeSlam {
    /// Gives surveyed beacons, which fix the map frame and outlast `reset`. What was learnt from
    /// ranges before is forgotten, and so is a loaded map that was not made with these anchors.
    pub fn set_anchors(&mut self, anchors: &[Anchor]) {
        *self =
            Self::blank(self.config.clone(), anchors.to_vec(), self.data.log.tags.unheard(), self.given.stored.take());
    }

    /// Gives the lever arms of the body's tags, which outlast `reset`. The path is that of the first.
    pub fn set_tags(&mut self, tags: &[Tag]) {
        self.data.log.tags.set(tags);
    }

    /// Gives what the URDF says. A body that has been tracked without that is looked for anew.
    pub(crate) fn set_mounts(&mut self, mounts: &Mounts) {
        let before = std::mem::replace(&mut self.data.log.tags.mounts, mounts.clone());
        let is_news = (before.tags.first(), before.vehicle_from_imu) != (mounts.tags.first(), mounts.vehicle_from_imu);
        if is_news && self.tracker.as_ref().is_some_and(|tracker| tracker.fit().is_oriented()) {
            self.lose_tag();
        }
    }

    /// Takes a range.
    pub fn update_range(&mut self, range: &Range) {
        self.update(&Sample::Range(range.clone()));
    }

    fn update_radio(&mut self, sample: &Sample) {
        let Some(entry) = self.data.push_radio(sample) else { return };
        let reading = entry.reading;
        self.tallies.resize(self.data.log.beacons.len(), Residuals::default());
        if entry.restarts_clock {
            self.take_up_solve();
            self.lose_tag();
        }
        self.solve.iter_mut().for_each(|solve| solve.since.push(entry));
        if !self.reach(reading.time) {
            self.search_at_once(reading.time);
        } else if !entry.repeated {
            let outcome = self.tracker.as_mut().and_then(|tracker| tracker.correct(&self.data, &reading));
            if let Some(((residual, fate), tracker)) = outcome.zip(self.tracker.as_ref()) {
                self.schedule.observe(
                    f64::from(fate != Fate::Blocked) * residual * reading.weight() / tracker.fit().hyper.noise,
                );
                sensors::range::tally(&mut self.tallies, &reading, residual, fate);
            }
            if outcome.is_some() || !self.data.log.tags.is_further(reading.tag) {
                self.keep_map(&reading, outcome.map(|(_, fate)| fate == Fate::Rejected));
            }
        }
        self.heed_guess(reading.time);
    }

    /// Takes the tracker on to `time`, if there is one. Returns false if it has lost the tag.
    fn reach(&mut self, time: f64) -> bool {
        let has_own_frame = self.has_own_frame();
        let Some(tracker) = &mut self.tracker else { return true };
        let end = |tracker: &Tracker| tracker.fit().path.knot(tracker.fit().path.segments());
        let (before, is_found) = (end(tracker), tracker.reach(&self.data, time));
        if end(tracker) > before && is_found {
            let (fit, headings) = (tracker.fit(), tracker.bank.headings(&self.data));
            for (slot, aid) in self.data.aids.iter_mut().enumerate() {
                let heading = headings
                    .iter()
                    .find(|heading| heading.slot == Slot(slot) && heading.variance < KNOWN_ANGLE.powi(2));
                aid.watch(fit, heading.map(|heading| heading.yaw));
            }
            if let Some(Published { path, reckoned, .. }) = self.history.published.as_mut().filter(|_| has_own_frame) {
                (if tracker.has_map() { path } else { reckoned }).push((time, fit.map.lifted(&fit.path.at(time))));
            }
        }
        if let Some(slot) = tracker.bank.overruled.take() {
            self.overrule(slot, time);
        }
        is_found
    }

    fn update_aid(&mut self, sample: &Sample) {
        let stand_in = self.data.all().find(|(_, aid)| aid.stands_in()).map(|(slot, _)| slot);
        let Some((slots, time)) = self.data.push(sample) else { return };
        // The sensor itself has come up, in a frame of its own.
        if let Some(slot) = stand_in.filter(|slot| !self.data.aid(*slot).stands_in()) {
            self.solve.take_if(|solve| solve.ends_epoch.is_none());
            self.dismiss(slot);
        }
        slots.into_iter().for_each(|slot| self.follow_aid(slot, time));
    }

    /// Takes an aid out of the tracker. If it alone carried the pose, there is none.
    fn dismiss(&mut self, slot: Slot) {
        let Some(tracker) = self.tracker.as_mut().filter(|tracker| tracker.fit().aids.contains(&slot)) else { return };
        tracker.dismiss(&self.data, slot);
        if !tracker.has_map() && !tracker.fit().shows.motion {
            self.lose_tag();
        }
    }

    fn follow_aid(&mut self, slot: Slot, time: f64) {
        self.take_frame(slot);
        match &mut self.tracker {
            _ if self.verdict.bars(slot) => {}
            Some(tracker) => tracker.admit(&self.data, slot),
            None => self.set_off(),
        }
        if self.tracker.as_ref().is_some_and(|tracker| tracker.fit().aids.contains(&slot)) && !self.reach(time) {
            self.lose_tag();
        }
    }

    /// Takes a pose of the vehicle that carries the tag.
    pub fn update_odometry(&mut self, odometry: &Odometry) {
        self.update_aid(&Sample::Odometry(*odometry));
    }

    /// Takes a sample of an IMU on the tag's body, mounted any way round.
    pub fn update_imu(&mut self, imu: &Imu) {
        self.update_aid(&Sample::Imu(*imu));
    }

    /// Takes a fix of a receiver on the tag's body.
    pub fn update_fix(&mut self, fix: &Fix) {
        self.update_aid(&Sample::Fix(*fix));
    }

    /// The tag at the newest range, or as far beyond it as aids reach; `None` while the tag is lost, and until the data
    /// decides the map. With odometry and no anchors or loaded map, there is one from the first pose on.
    pub fn estimate(&self) -> Option<Estimate> {
        let (tracker, clock) = self.tracker.as_ref().zip(self.data.log.clock)?;
        let (ranged, aided) = (clock.time(clock.latest), tracker.aided_until(&self.data));
        let now = if aided > ranged { (clock.stamp(aided), aided) } else { (clock.latest, ranged) };
        tracker.estimate(&self.data, now, &[], &self.verdict.faults)
    }

    /// The estimate at the last of some samples that it has not been given yet. `None` unless the leading aid can
    /// dead-reckon through them.
    #[cfg_attr(not(feature = "ros"), allow(dead_code, reason = "only the node must not wait for the gate"))]
    pub(crate) fn extrapolate<'a>(&self, samples: impl Iterator<Item = &'a Sample>) -> Option<Estimate> {
        let further: Vec<_> = samples
            .map(|sample| Some((self.data.log.time_of(sample.stamp())?, sample.clone())))
            .collect::<Option<_>>()?;
        let (time, last) = further.last()?;
        self.tracker.as_ref()?.estimate(&self.data, (last.stamp(), *time), &further, &self.verdict.faults)
    }

    /// What is known of the map.
    fn marginal(&self) -> Option<MapMarginal> {
        let solved = self.solved.as_ref()?;
        Some(self.tracker.as_ref().map_or_else(|| solved.marginal.clone(), Tracker::marginal))
    }

    pub(in crate::range_slam) fn published(&self) -> Option<&Published> {
        self.history.published.as_ref()
    }

    /// The path over the last [`Config::path_duration`] at most, whenever there is an estimate.
    pub fn trajectory(&self) -> Option<Trajectory> {
        self.tracker.as_ref()?.trajectory(&self.data, self.config.path_duration)
    }

    /// The map, once it is decided or loaded. Until then it is that of the links between the beacons, if there are any.
    pub fn map(&self) -> Option<Map> {
        let Some(SolvedMap { open, inflation, .. }) = self.solved.as_deref() else {
            return publish::surveyed(&self.data);
        };
        let mut map = publish::map(&self.marginal()?, &self.data, &self.tallies);
        map.beacons.iter_mut().for_each(|beacon| beacon.covariance *= *inflation);
        let mut unplaced: BTreeSet<_> = map.unplaced.iter().cloned().collect();
        map.beacons.extend(open.iter().filter(|beacon| unplaced.remove(&beacon.name)).cloned());
        map.unplaced.retain(|name| unplaced.contains(name));
        Some(map)
    }

    /// What the geometry left open at the last solve, if anything. An estimate that is already
    /// being given goes on; [`Estimator::undecided`] says when there is none.
    pub fn ambiguous(&self) -> Option<String> {
        self.survey_alone()
            .map_or(&self.verdict.diagnosis, |survey| &survey.diagnosis)
            .as_ref()
            .map(Diagnosis::to_string)
    }

    /// The map of the links, while no tag has been heard and no map is loaded.
    fn survey_alone(&self) -> Option<&Survey> {
        (self.solved.is_none() && self.data.log.tags.all.is_empty()).then(|| self.data.survey())?
    }

    /// Whether the tag is tracked in a map.
    pub(crate) fn is_mapped(&self) -> bool {
        self.tracker.as_ref().is_some_and(Tracker::has_map)
    }

    /// Whether the ranges have lost the tag, so that the estimate is dead-reckoned.
    pub(crate) fn is_lost(&self) -> bool {
        self.tracker.as_ref().is_some_and(Tracker::is_lost)
    }

    fn warnings_since(&self, since: f64) -> Vec<String> {
        let Verdict { faults, overruled, guess, .. } = &self.verdict;
        let faults: Vec<_> =
            faults.iter().chain(overruled.iter().filter(|fault| !faults.contains(fault))).cloned().collect();
        let map = self.solved.as_ref().map(|solved| &solved.marginal.map);
        let mut warnings = faults::warnings(&self.data, map, &faults, since);
        warnings.extend(self.given.unused.and_then(Unused::warning));
        warnings.extend(guess.iter().filter(|(_, time)| *time > since).map(|(why, _)| why.to_string()));
        let lost: Vec<_> = self
            .others
            .all
            .keys()
            .filter(|name| self.others.all[*name].given.unused.is_some_and(|why| !why.keeps_frame()))
            .cloned()
            .collect();
        warnings.extend((!lost.is_empty()).then(|| Diagnosis::TagsElsewhere(lost).to_string()));
        if self.is_lost() {
            warnings.push("the ranges have lost the tag, so it is dead-reckoned; drive among the beacons".into());
        }
        warnings
    }

    fn blank(config: Config, anchors: Vec<Anchor>, tags: Tags, stored: Option<Calibration>) -> Self {
        let mut data = sensors::data(&config);
        data.log.tags = tags;
        data.log.set_anchors(&anchors);
        let loaded = stored.as_ref().map(|stored| stored.marginal(&config, &mut data.log)).transpose();
        let (unused, frozen) = (loaded.as_ref().err().copied(), loaded.ok().flatten());
        let mut schedule = Schedule::default();
        schedule.large =
            frozen.as_ref().map(|it| &it.map).filter(|map| map.is_large()).map(|map| map.beacons().count());
        Self {
            config,
            given: Given { anchors, stored, unused },
            data,
            solved: frozen.clone().map(|marginal| SolvedMap { marginal, open: Vec::new(), inflation: 1.0 }.into()),
            tracker: None,
            schedule,
            solve: None,
            verdict: Verdict { diagnosis: frozen.is_none().then_some(Diagnosis::Silence), ..Verdict::default() },
            history: History { frozen, ..History::default() },
            tallies: Vec::new(),
            guess: None,
            others: Others::default(),
        }
    }
}

impl Estimator for RangeSlam {
    type Config = Config;
    type Calibration = Calibration;

    fn new(config: Config) -> Result<Self, ParameterError> {
        config.check()?;
        Ok(Self::blank(config, Vec::new(), Tags::default(), None))
    }

    fn update(&mut self, sample: &Sample) {
        if sample.is_radio() {
            self.update_radio(sample);
            self.update_other(sample);
        } else {
            self.update_aid(sample);
        }
    }

    fn undecided(&self) -> Option<String> {
        if let Some(survey) = self.survey_alone() {
            return self.ambiguous().filter(|_| !survey.is_decided());
        }
        let diagnosis = self.verdict.diagnosis.as_ref().filter(|diagnosis| diagnosis.blocks());
        let reason = || diagnosis.map_or("looking for the tag in the map".into(), Diagnosis::to_string);
        (!self.is_mapped()).then(reason)
    }

    fn restart(&mut self) {
        self.take_up_solve();
        self.lose_tag();
        self.data.log.interrupt();
        self.others.all.values_mut().for_each(Self::restart);
    }

    fn reset(&mut self) {
        *self = Self::blank(
            self.config.clone(),
            std::mem::take(&mut self.given.anchors),
            self.data.log.tags.unheard(),
            None,
        );
    }

    fn calibration(&self) -> Option<Calibration> {
        if self.survey_alone().is_some() {
            return Calibration::of_survey(&self.data, &self.config);
        }
        // Ranges from one place would only press that place's multipath into the map.
        let marginal = self.history.frozen.clone().filter(|_| !self.history.has_moved).or_else(|| self.marginal())?;
        let sound = self.verdict.faults.iter().all(|(_, fault)| fault.spares_map())
            && self.verdict.diagnosis != Some(Diagnosis::Untied);
        let learnt = Calibration::of(&marginal, &self.config, &self.data.log).filter(|_| sound)?;
        Some(learnt.carrying_on(self.given.stored.as_ref(), self.given.unused))
    }

    /// Replaces all that was learnt. A map of another `motion`, or one that was not made with the
    /// present anchors, is not used.
    fn load(&mut self, calibration: Calibration) {
        *self = Self::blank(
            self.config.clone(),
            std::mem::take(&mut self.given.anchors),
            self.data.log.tags.unheard(),
            Some(calibration),
        );
    }
}

impl Sealed for RangeSlam {}

impl Wired for RangeSlam {
    const NAME: &'static str = Calibration::KIND;
    const LEAD: Sensor = Sensor::Range;
    const AIDS: &'static [Sensor] =
        &[Sensor::Odometry, Sensor::Imu, Sensor::Fix, Sensor::Pose, Sensor::Height, Sensor::Link, Sensor::Tdoa];

    fn missing(_: &Config, has: &dyn Fn(Sensor) -> bool) -> Vec<Sensor> {
        if [Sensor::Range, Sensor::Tdoa, Sensor::Link].into_iter().any(has) { Vec::new() } else { vec![Self::LEAD] }
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings_since(f64::MIN)
    }

    fn present_warnings(&self) -> Vec<String> {
        self.warnings_since(self.data.log.now() - REMEMBERED)
    }
}
