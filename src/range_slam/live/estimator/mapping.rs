//! What the live estimator does beyond tracking: it solves, takes up the outcome, and looks for a lost tag.

use super::RangeSlam;
use crate::range_slam::batch;
use crate::range_slam::calibration::Unused;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::live::bridge::Bridge;
use crate::range_slam::live::solve::{Decided, Outcome, Solve, Task};
use crate::range_slam::live::state::Mode;
use crate::range_slam::live::tracker::Tracker;
use crate::range_slam::measurements::{Reading, TOGETHER};
use crate::range_slam::model::{Carried, MapMarginal, Problem, Window};

/// A doubtful track is checked against about this many readings of each beacon that is heard.
const CHECKED_ROUNDS: usize = 8;
/// Among more beacons at once than this, no mirror image of the track suits most of them.
const MIRRORABLE: usize = 7;
/// Readings between two looks at whether the tag has moved.
const LOOK_EVERY: usize = 64;
/// The readings from which new beacons are placed together: a hundredth of a second's work.
const EXPLORED: usize = 1000;

impl RangeSlam {
    /// Does what is due after a range, which the tracker has `rejected` or not, or had no use for.
    pub(super) fn keep_map(&mut self, reading: &Reading, rejected: Option<bool>) {
        let (Reading { beacon, time, .. }, size) = (*reading, self.log.size());
        self.note_overruled();
        // A large tracker places new beacons by itself.
        let placing = self.mode.tracker().is_some_and(Tracker::is_large);
        self.schedule.count(reading, rejected.or(placing.then_some(false)));
        if !self.has_moved && size.is_multiple_of(LOOK_EVERY) {
            self.has_moved = self.mode.tracker().is_some_and(|tracker| tracker.fit.has_moved());
        }
        let mapped = self.mode.map().is_some();
        let young = self.schedule.large.is_some() || self.frozen.as_ref().is_none_or(|frozen| frozen.loaded);
        let wanted = (young && self.schedule.has_grown(size, mapped))
            || (mapped && self.schedule.is_troubled(beacon, size))
            || self.mode.aid_is_ready(&self.log);
        if size >= self.schedule.epoch() {
            self.take_up_solve();
            self.end_epoch(time);
        } else if wanted && self.solve.is_none() {
            self.solve = Some(self.begin_solve(time));
        } else if self.schedule.wants_check(beacon, size) {
            self.check(time);
        }
        if self.solve.as_ref().is_some_and(|solve| time >= solve.due) {
            self.take_up_solve();
        }
        if self.mode.tracker().is_some_and(|tracker| self.newcomers.are_needed(tracker)) {
            self.explore();
        }
        self.search(time);
    }

    fn note_overruled(&mut self) {
        let Mode::Tracking { tracker, .. } = &mut self.mode else { return };
        let Some(aid) = tracker.overruled.take() else { return };
        self.overruled = aid.overrule(&mut self.log).map(|why| (aid, why));
        // A solve that is under way would bring it back.
        self.solve.take_if(|solve| solve.ends_epoch.is_none());
    }

    /// Solves the last readings against the beacons that they hear, and gives the tracker the new ones that this
    /// decides. Unlike [`Newcomers`](crate::range_slam::live::newcomers::Newcomers), they bear each other out.
    fn explore(&mut self) {
        let Some((known, window)) = self.mode.marginal().zip(Window::new(&self.log, self.log.time_before(EXPLORED)))
        else {
            return;
        };
        let problem = Problem { bare: true, live: true, ..window.problem(&self.config, &self.log, Some(&known)) };
        let Some(found) = batch::localise(&problem).ok().filter(|found| !found.undecided()) else { return };
        self.mode.track(|tracker| {
            self.newcomers.take_from(&found, tracker);
            true
        });
    }

    /// The clock has jumped.
    pub(super) fn lose_tag(&mut self) {
        self.take_up_solve();
        self.mode.lose_tag();
        self.bridge = Bridge::default();
    }

    fn begin_solve(&mut self, time: f64) -> Solve {
        self.schedule.solved(self.log.size());
        if let Mode::Tracking { waiting, .. } = &mut self.mode {
            waiting.clear();
        }
        let (tracker, solved) = (self.mode.tracker(), self.mode.map().map(|solved| &solved.marginal.map));
        let task = Task {
            config: self.config.clone(),
            log: self.log.clone(),
            prior: self.frozen.clone(),
            start: tracker.map(|tracker| &tracker.fit.map).or(solved).cloned(),
            published: self.published.clone(),
            carried: tracker.map_or(Vec::new(), Tracker::carried),
            // One doubt may be chance, and the tracker goes on as it was. A second in a row is not.
            blames_aids: solved.is_some() && self.aid_faults.iter().any(Diagnosis::doubts_aid),
        };
        Solve::begin(task, time, self.schedule.overhead())
    }

    /// Lets the map's marginal stand for the log. A log that has decided nothing only loses its older half.
    pub(in crate::range_slam) fn end_epoch(&mut self, time: f64) {
        let (mut solve, mapped) = (self.begin_solve(time), self.mode.map().is_some());
        if mapped {
            let resting = self.frozen.is_some() && self.mode.tracker().is_some_and(|tracker| !tracker.fit.has_moved());
            solve.ends_epoch = Some(self.mode.marginal().filter(|_| !resting));
        }
        self.log.forget(if mapped { 1.0 } else { 0.5 });
        self.schedule.forgot(self.log.size());
        self.solve = Some(solve);
    }

    /// Waits for the solve that is under way, if any. If it decides the map, the tag is tracked on from its end.
    fn take_up_solve(&mut self) {
        let Some(solve) = self.solve.take() else { return };
        let Outcome { diagnosis, aid_faults, unused_prior, spatial, agrees, decided } = solve.outcome();
        let (unconfirmed, judged) = (matches!(self.mode, Mode::Mapping { decided_once: false }), aid_faults.is_some());
        if let Mode::Mapping { decided_once } = &mut self.mode {
            *decided_once = false;
        }
        self.diagnosis = diagnosis;
        self.aid_faults = aid_faults.unwrap_or(std::mem::take(&mut self.aid_faults));
        let mut frozen = solve.ends_epoch.clone();
        match decided {
            // A short path in space bends to fit many maps, so the first one waits for a second solve.
            Some(decided) if unconfirmed && spatial && !decided.anchored => {
                (self.mode, self.diagnosis) = (Mode::Mapping { decided_once: true }, Some(Diagnosis::Weak));
            }
            Some(decided) => {
                // Hours of ranges from one place would only press that place's multipath into the map.
                let informs = decided.has_moved || self.frozen.is_none() || unused_prior.is_some();
                frozen = frozen.map(|_| decided.mode.marginal().filter(|_| informs));
                self.adopt(decided, unused_prior);
                for entry in &solve.since {
                    self.mode.follow(entry, &self.log, Some(entry.reading.time), &mut self.newcomers);
                }
                self.mode.track(|tracker| solve.since.is_empty() || tracker.correct_by_aids(&self.log, f64::MAX));
            }
            None if judged && frozen.is_none() && self.is_refuted(spatial, agrees) => {
                self.mode = Mode::Mapping { decided_once: false };
            }
            None => {}
        }
        if let Some(marginal) = frozen {
            self.frozen = marginal.map(MapMarginal::aged).or(self.frozen.take());
            (self.published, self.has_moved) = (Vec::new(), false);
        }
    }

    /// More ranges can show that a young map was wrong, or that the tag has left its plane. A solve that is
    /// merely unsure, and `agrees` with it, does not.
    fn is_refuted(&self, spatial: bool, agrees: bool) -> bool {
        let left_plane = spatial && self.mode.map().is_some_and(|solved| !solved.marginal.map.spatial);
        let young = self.frozen.is_none() && self.schedule.large.is_none();
        let refutes = |why: &Diagnosis| why.refutes_map() && !(agrees && *why == Diagnosis::Weak);
        young && (left_plane || self.diagnosis.as_ref().is_some_and(refutes))
    }

    fn adopt(
        &mut self,
        Decided { mode, newcomers, tallies, path, has_moved, .. }: Decided,
        unused_prior: Option<Unused>,
    ) {
        for (ours, theirs) in self.tallies.iter_mut().zip(tallies) {
            *ours = if ours.used == 0 { theirs } else { *ours };
        }
        (self.mode, self.newcomers, self.has_moved) = (mode, newcomers, has_moved || unused_prior.is_some());
        let map = self.mode.map().map(|solved| &solved.marginal.map);
        self.schedule.large = map.filter(|map| map.is_large()).map(|map| map.beacons().count());
        self.overruled.take_if(|(aid, _)| self.mode.tracker().is_some_and(|tracker| aid.has_joined(&tracker.fit)));
        let was_elsewhere = self.unused == Some(Unused::Elsewhere);
        if self.frozen.as_ref().is_some_and(|frozen| frozen.loaded) {
            self.unused = unused_prior;
        }
        if unused_prior != Some(Unused::Elsewhere) && was_elsewhere {
            self.bridge = Bridge::default();
        }
        match unused_prior {
            None if self.frozen.is_some() => self.published.clear(),
            // The tag may yet come to the beacons of the prior.
            None | Some(Unused::Elsewhere) => {}
            Some(_) => self.frozen = None,
        }
        self.published.extend(path);
        self.log.tags.pin();
    }

    /// Finds the tag in the map from the ranges since `time`, whatever the tracker holds.
    fn relocalise(&self, time: f64) -> Result<Mode, Diagnosis> {
        let (map, window) = self.mode.searched().zip(Window::new(&self.log, time)).ok_or(Diagnosis::Silence)?;
        let mut carried = self.mode.tracker().map_or(Vec::new(), Tracker::carried);
        // Unless the ranges were missing, it may be the IMU that has led the tracker astray. It must then join anew.
        let coasted = self.mode.tracker().is_some_and(|tracker| tracker.adrift);
        carried.retain(|carried| coasted || !matches!(carried, Carried::Turn(..)));
        let problem =
            Problem { carried: &carried, live: true, ..window.problem(&self.config, &self.log, Some(&map.marginal)) };
        let solution = batch::localise(&problem)?;
        let blocking = solution.diagnosis.clone().filter(Diagnosis::blocks);
        blocking.map_or_else(|| Ok(Mode::tracking(map.clone(), &solution, &problem)), Err)
    }

    /// Looks for a lost tag, now and then.
    fn search(&mut self, time: f64) {
        match self.mode.search().and_then(|search| search.count(time)).map(|since| self.relocalise(since)) {
            Some(Ok(found)) => (self.mode, self.diagnosis) = (found, self.diagnosis.take().filter(|why| !why.blocks())),
            Some(Err(diagnosis)) => self.diagnosis = Some(diagnosis),
            None => {}
        }
    }

    /// Looks for a tag that was lost just now in the ranges that it was lost by, so that no position need be missing.
    pub(super) fn search_at_once(&mut self, time: f64) {
        if let Ok(found) = self.relocalise(time - TOGETHER / 4.0) {
            self.mode = found;
        }
    }

    /// Replaces the tracker if the last ranges on their own put the tag elsewhere.
    fn check(&mut self, time: f64) {
        let Some(ours) = self.mode.tracker() else { return };
        let heard = if ours.is_large() { ours.heard.beacons().len() } else { ours.fit.map.beacons().count() };
        if ours.is_large() && heard > MIRRORABLE {
            return;
        }
        let elsewhere = |found: &Mode| found.tracker().is_some_and(|theirs| theirs.disagrees_with(ours, time));
        if let Some(found) = self.relocalise(self.log.time_before(CHECKED_ROUNDS * heard)).ok().filter(elsewhere) {
            self.mode = found;
        }
    }
}
