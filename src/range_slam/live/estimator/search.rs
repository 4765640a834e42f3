//! Solves of the last few ranges alone: they find a lost tag, check a doubtful one, and place new beacons.

use super::RangeSlam;
use crate::range_slam::batch;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::live::solve::SHORT;
use crate::range_slam::live::tracker::Tracker;
use crate::range_slam::model::{FRESH, Fit, Problem, Slot, Window};

/// A doubtful track is checked against about this many readings of each beacon that is heard. Among as many beacons at
/// once, no mirror image of the track suits most of them.
const CHECKED_ROUNDS: usize = 8;

impl RangeSlam {
    /// Gives up the tracker. A large map keeps the beacons that the tracker has added.
    pub(super) fn lose_tag(&mut self) {
        // A path that was only dead-reckoned has no frame that is worth keeping without its aid.
        self.history.published.take_if(|_| self.tracker.as_ref().is_some_and(|tracker| !tracker.has_map()));
        if let Some((tracker, solved)) =
            self.tracker.take().zip(self.solved.as_mut()).filter(|_| self.schedule.large.is_some())
        {
            std::sync::Arc::make_mut(solved).marginal = tracker.marginal();
        }
    }

    /// Finds the tag in the map from the ranges since `time`, whatever the tracker holds.
    fn relocalise(&self, time: f64) -> Result<Tracker, Diagnosis> {
        let (solved, window) = (self.solved.as_ref().ok_or(Diagnosis::Silence)?, Window::new(&self.data, time)?);
        let grown = self.tracker.as_ref().filter(|_| self.schedule.large.is_some()).map(Tracker::marginal);
        // A few ranges cannot tell links that are all blocked from a tag that is lower.
        let fit = self.tracker.as_ref().map(Tracker::fit).filter(|fit| fit.map.blocking.is_some() && !fit.map.spatial);
        let rise =
            fit.map(|fit| fit.path.at(time - 2.0 * FRESH).z + fit.map.tag_height - solved.marginal.map.tag_height);
        let problem = Problem {
            live: true,
            rise,
            ..window.problem(&self.config, &self.data, grown.as_ref().or(Some(&solved.marginal)))
        };
        let solution = batch::localise(&problem)?;
        solution
            .diagnosis
            .clone()
            .filter(Diagnosis::blocks)
            .map_or_else(|| Ok(Tracker::after(&solution, &problem)), Err)
    }

    /// Goes on with a tracker that a search has made. Unless the ranges were missing, it may be a wrong heading that
    /// has led the last one astray, so the headings must be found anew.
    fn resume(&mut self, mut found: Tracker) {
        if let Some(earlier) = &self.tracker {
            found.succeed(&self.data, earlier, |slot| self.verdict.bars(slot), earlier.adrift);
            found.has_lost_yaw = earlier.has_lost_yaw || (!earlier.adrift && earlier.fit().is_oriented());
        }
        self.tracker = Some(found);
    }

    /// Looks for a lost tag, now and then.
    pub(super) fn search(&mut self, time: f64) {
        if self.solved.is_none() || self.tracker.as_ref().is_some_and(|tracker| !tracker.is_lost()) {
            if std::mem::take(&mut self.verdict.is_of_search) {
                self.verdict.diagnosis = None;
            }
            return self.schedule.search = Default::default();
        }
        match self.schedule.search.count(time).map(|since| self.relocalise(since)) {
            Some(Ok(found)) => {
                self.resume(found);
                self.verdict.diagnosis.take_if(|why| why.blocks());
            }
            Some(Err(diagnosis)) => (self.verdict.diagnosis, self.verdict.is_of_search) = (Some(diagnosis), true),
            None => {}
        }
    }

    /// Looks for a tag that was lost just now in the ranges that it was lost by, so that no position need be missing.
    pub(super) fn search_at_once(&mut self, time: f64) {
        match self.relocalise(time - FRESH / 4.0) {
            Ok(found) => self.resume(found),
            Err(_) => self.lose_tag(),
        }
    }

    /// Drops an aid that has contradicted the ranges for long. It has bent the tracker's map, so the tag is found anew.
    pub(super) fn overrule(&mut self, slot: Slot, time: f64) {
        self.tracker.iter_mut().for_each(|tracker| tracker.dismiss(&self.data, slot));
        // It may have come loose, so what it measured before no longer speaks for it. A solve that is under way would bring
        // it back.
        self.data.aids[slot.0].retain(time, f64::MAX);
        self.verdict.overruled = Some((slot, self.data.aid(slot).blame(false)));
        self.solve.take_if(|solve| solve.ends_epoch.is_none());
        if let Ok(found) = self.relocalise(time - FRESH / 4.0) {
            self.resume(found);
        }
    }

    /// Replaces the tracker if the last ranges on their own put the tag elsewhere, and fit better there.
    pub(super) fn check(&mut self, time: f64) {
        let (Some(ours), is_large) =
            (self.tracker.as_ref().filter(|tracker| tracker.has_map()), self.schedule.large.is_some())
        else {
            return;
        };
        // A few ranges know less than odometry in space does.
        if ours.fit().shows.motion && ours.fit().map.spatial {
            return;
        }
        let heard = if is_large { ours.heard.beacons().len() } else { ours.fit().map.beacons().count() };
        let since = self.data.log.time_before(CHECKED_ROUNDS * heard);
        let Some(found) = (!is_large || heard < CHECKED_ROUNDS).then(|| self.relocalise(since).ok()).flatten() else {
            return;
        };
        let readings = self.data.log.readings_since(since);
        let rejected = |fit: &Fit| {
            readings
                .iter()
                .filter(|it| {
                    !self.data.log.tags.is_further(it.tag)
                        && fit.miss(it).is_some_and(|miss| {
                            ours.fit().rejects(it, miss) && (miss < 0.0 || ours.fit().map.blocking.is_none())
                        })
                })
                .count()
        };
        // Two echoes in a row do happen.
        if rejected(ours.fit()) > rejected(found.fit()) + 2 && found.disagrees_with(ours, &self.data, time) {
            self.resume(found);
        }
    }

    /// Solves the last readings against the beacons that they hear, and lets the new ones enter that this decides.
    pub(super) fn explore(&mut self) {
        let window = Window::new(&self.data, self.data.log.time_before(SHORT)).ok();
        let Some((tracker, window)) = self.tracker.as_mut().zip(window) else { return };
        let known = tracker.marginal();
        let problem = Problem { live: true, ..window.problem(&self.config, &self.data, Some(&known)) };
        batch::localise(&problem).iter().filter(|found| !found.undecided()).for_each(|found| tracker.meet_all(found));
    }
}
