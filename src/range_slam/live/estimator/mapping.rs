//! When the live estimator solves, and what it does with the outcome.

use super::RangeSlam;
use crate::range_slam::calibration::Unused;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::live::solve::{Decided, Outcome, Solve, Task};
use crate::range_slam::live::tracker::Tracker;
use crate::range_slam::measurements::Reading;
use crate::range_slam::model::{Aid, FRESH, KNOWN_ANGLE, Key, MapMarginal, STOREY};
use crate::range_slam::sensors::range::RANGE_LOSS;

impl RangeSlam {
    /// Does what is due after a range, which the tracker has `rejected` or not, or had no use for.
    pub(super) fn keep_map(&mut self, reading: &Reading, rejected: Option<bool>) {
        let (Reading { beacon, time, .. }, size) = (*reading, self.data.size());
        // In a large map new beacons are the rule, and the tracker places them by itself.
        self.schedule.count(reading, rejected.or(self.schedule.large.map(|_| false)));
        if !self.history.has_moved && size.is_multiple_of(64) {
            self.history.has_moved = self.tracker.as_ref().is_some_and(|tracker| tracker.fit().has_moved());
        }
        let mapped = self.solved.is_some();
        let young = self.schedule.large.is_some() || self.history.frozen.as_ref().is_none_or(|frozen| frozen.loaded);
        let wanted = (young && self.schedule.has_grown(size, mapped))
            || (mapped && self.schedule.is_troubled(beacon, size))
            || self.schedule.is_due_for_aid(time, || self.has_waiting_aid(time));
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
        if self.schedule.large.is_some() && self.tracker.as_mut().is_some_and(Tracker::needs_newcomers) {
            self.explore();
        }
        self.search(time);
    }

    /// Whether an aid is speaking that the tracker neither uses nor blames, while the tag is under way.
    fn has_waiting_aid(&self, time: f64) -> bool {
        let Some(fit) = self.tracker.as_ref().filter(|tracker| tracker.has_map()).map(Tracker::fit) else {
            return false;
        };
        let is_speaking = |newest: f64| newest > time - FRESH;
        let mut unused =
            self.data.all().filter(|(slot, _)| !fit.aids.contains(slot) && !self.verdict.sets_aside(*slot));
        let is_under_way =
            (fit.path.at(time) - fit.path.at(time - FRESH)).norm() > RANGE_LOSS.outlier * fit.hyper.noise;
        is_under_way && unused.any(|(_, aid)| aid.newest().is_some_and(is_speaking))
    }

    fn begin_solve(&mut self, time: f64) -> Solve {
        self.schedule.solved(
            self.data.size(),
            time,
            time - self.data.log.time_before(usize::MAX).max(0.0),
            self.solved.is_some(),
        );
        let tracked = self.tracker.as_ref().filter(|tracker| tracker.has_map()).map(|tracker| &tracker.fit().map);
        let task = Task {
            config: self.config.clone(),
            data: self.data.clone(),
            prior: self.history.frozen.clone(),
            start: tracked.or(self.solved.as_ref().map(|solved| &solved.marginal.map)).cloned(),
            published: self.history.published.clone().filter(|_| self.has_own_frame()),
        };
        Solve::begin(task, time, self.schedule.overhead())
    }

    /// Whether the map's frame rests on what has been published, and not on a prior.
    pub(super) fn has_own_frame(&self) -> bool {
        self.history.frozen.is_none() || self.given.unused == Some(Unused::Elsewhere)
    }

    /// Lets the map's marginal stand for the log. A log that has decided nothing only loses its older half.
    pub(in crate::range_slam) fn end_epoch(&mut self, time: f64) {
        let (mut solve, mapped) = (self.begin_solve(time), self.solved.is_some());
        if mapped {
            let resting = self.history.frozen.is_some()
                && self.tracker.as_ref().is_some_and(|tracker| !tracker.fit().has_moved());
            solve.ends_epoch = Some(self.marginal().filter(|_| !resting));
        }
        self.data.forget(if mapped { 1.0 } else { 0.5 });
        self.schedule.forgot(self.data.size());
        self.solve = Some(solve);
    }

    /// Waits for the solve that is under way, if any. If it decides the map, the tag is tracked on in that.
    pub(super) fn take_up_solve(&mut self) {
        let Some(solve) = self.solve.take() else { return };
        let Outcome { diagnosis, faults, unused_prior, spatial, agrees, decided } = solve.outcome();
        let (is_first, judged) =
            (self.solved.is_none() && !std::mem::take(&mut self.verdict.decided_once), faults.is_some());
        let is_negated = diagnosis == Some(Diagnosis::DifferenceSign);
        (self.verdict.diagnosis, self.verdict.is_of_search) = (diagnosis, false);
        self.verdict.faults = faults.unwrap_or(std::mem::take(&mut self.verdict.faults));
        let mut frozen = solve.ends_epoch.clone();
        match decided {
            // Links place a tag that stands, but only its motion shows an aid which way is up.
            Some(decided) if self.solved.is_none() && !decided.has_moved && self.awaits_handedness(&decided) => {
                self.verdict.diagnosis = Some(Diagnosis::Still);
            }
            Some(decided) if is_first && self.is_premature(&decided) => {
                (self.verdict.decided_once, self.verdict.diagnosis) = (true, Some(Diagnosis::Weak));
            }
            Some(decided) => {
                // Hours of ranges from one place would only press that place's multipath into the map.
                let informs = decided.has_moved || self.history.frozen.is_none() || unused_prior.is_some();
                frozen = frozen.map(|_| informs.then(|| decided.tracker.marginal()));
                self.adopt(decided, unused_prior, &solve);
            }
            None if (judged || is_negated) && frozen.is_none() && self.is_refuted(spatial, agrees) => {
                (self.solved, self.tracker) = (None, None)
            }
            None => {}
        }
        // Odometry may have carried the tag on to another floor.
        if self.verdict.diagnosis == Some(Diagnosis::Untied) {
            let filters = self.tracker.iter_mut().flat_map(|tracker| tracker.bank.filters_mut());
            filters.for_each(|filter| filter.fit.map.tag_height_variance = STOREY * STOREY);
        }

        let blamed: Vec<_> =
            self.data.all().map(|(slot, _)| slot).filter(|slot| self.verdict.sets_aside(*slot)).collect();
        blamed.into_iter().for_each(|slot| self.dismiss(slot));
        if let Some(marginal) = frozen {
            self.history.frozen = marginal.map(MapMarginal::aged).or(self.history.frozen.take());
            self.history.has_moved = false;
        }
    }

    /// Whether a first map should wait for a second solve. A short path in space bends to fit many maps.
    fn is_premature(&self, decided: &Decided) -> bool {
        let map = &decided.map.marginal.map;
        let is_short = map.spatial && !(map.upright && decided.tracker.fit().shows.joins_places());
        (is_short && !decided.anchored) || self.awaits_handedness(decided)
    }

    /// A frame that is published must keep its handedness, which an aid may be about to show.
    fn awaits_handedness(&self, decided: &Decided) -> bool {
        let may_show_it = |(slot, aid): (_, &dyn Aid)| {
            aid.orienting().is_some() && aid.newest().is_some() && !self.verdict.sets_aside(slot)
        };
        !(decided.anchored || decided.map.marginal.map.upright) && self.data.all().any(may_show_it)
    }

    /// More ranges can show that a young map was wrong, or that the tag has left its plane. A solve that is merely
    /// unsure does not, if it `agrees` with the map or an aid measures the way.
    fn is_refuted(&self, spatial: bool, agrees: bool) -> bool {
        let Some(solved) =
            self.solved.as_ref().filter(|_| self.history.frozen.is_none() && self.schedule.large.is_none())
        else {
            return false;
        };
        let is_carried = self.tracker.as_ref().is_some_and(|tracker| tracker.fit().shows.motion);
        let left_plane = spatial && !solved.marginal.map.spatial && !solved.marginal.map.is_raised();
        let is_unsure = |why: &Diagnosis| {
            (agrees && *why == Diagnosis::Weak)
                || (is_carried && matches!(why, Diagnosis::Weak | Diagnosis::Multimodal))
        };
        left_plane || self.verdict.diagnosis.as_ref().is_some_and(|why| why.refutes_map() && !is_unsure(why))
    }

    fn adopt(&mut self, decided: Decided, unused_prior: Option<Unused>, solve: &Solve) {
        let Decided { map, mut tracker, tallies, path, has_moved, .. } = decided;
        for (ours, theirs) in self.tallies.iter_mut().zip(tallies) {
            *ours = if ours.used == 0 { theirs } else { *ours };
        }
        let mut is_found = true;
        for entry in &solve.since {
            is_found = is_found && tracker.reach(&self.data, entry.reading.time);
            (is_found && !entry.repeated).then(|| tracker.correct(&self.data, &entry.reading));
        }
        self.verdict.overruled.take_if(|(slot, _)| tracker.fit().aids.contains(slot));
        let keeps_frame =
            unused_prior == self.given.unused.filter(|why| *why == Unused::Elsewhere) && self.solved.is_some();
        match &mut self.tracker {
            // Of a tag at rest the filter knows more than a solve does, so it goes on unless the solve has news.
            Some(ours)
                if !has_moved
                    && keeps_frame
                    && !has_news(ours, &tracker)
                    && (ours.fit().shows.joins_places()
                        || !ours.disagrees_with(&tracker, &self.data, self.data.log.now())) =>
            {
                ours.retune(&tracker)
            }
            ours => {
                if let Some(earlier) = ours.as_ref().filter(|earlier| keeps_frame || !earlier.has_map()) {
                    // A solve takes a body that was carried aside for one that turned about its lever arm, until it has driven on.
                    if earlier.has_lost_yaw && tracker.fit().shows.motion && !earlier.is_lost() {
                        let headings = earlier.bank.headings(&self.data);
                        tracker.has_lost_yaw = headings.iter().all(|heading| heading.variance >= KNOWN_ANGLE.powi(2));
                        tracker.bank.forget_yaw();
                    }
                    let is_sound = earlier.adrift || !earlier.is_lost();
                    tracker.succeed(&self.data, earlier, |slot| self.verdict.bars(slot), is_sound);
                }
                *ours = is_found.then_some(*tracker);
            }
        }
        self.schedule.large = map.marginal.map.is_large().then(|| map.marginal.map.beacons().count());
        self.history.has_moved = has_moved || unused_prior.is_some();
        if self.history.frozen.as_ref().is_some_and(|frozen| frozen.loaded) {
            self.given.unused = unused_prior;
        }
        // After a map of another site, the tag may yet come to the beacons of the prior.
        if unused_prior.is_some_and(|why| why != Unused::Elsewhere) {
            (self.history.frozen, self.history.published) = (None, None);
        }
        if self.has_own_frame() {
            let published = self.history.published.get_or_insert_default();
            published.path.extend(path);
            published.upright |= map.marginal.map.upright;
        }
        (self.solved, self.others.is_outdated) = (Some(map), true);
        self.data.log.tags.pin();
    }
}

/// Whether a solve's tracker has other beacons, aids or radio errors than the one in use.
fn has_news(ours: &Tracker, theirs: &Tracker) -> bool {
    let (ours, theirs, is_lost) = (ours.fit(), theirs.fit(), ours.is_lost());
    let (old, new) = (&ours.map, &theirs.map);
    let same_beacons = new.beacons().all(|beacon| old.has(beacon))
        && old.distrusted == new.distrusted
        && old.further_tags == new.further_tags;
    let same_radio = (old[Key::OFFSET] - new[Key::OFFSET]).abs() < RANGE_LOSS.outlier * theirs.hyper.noise
        && old.blocking.is_some() >= new.blocking.is_some();
    let same_heights = old.spatial >= new.spatial || old.is_raised();
    let has_every_aid = theirs.aids.iter().all(|slot| ours.aids.contains(slot));

    is_lost || !(same_beacons && same_radio && same_heights && has_every_aid)
}
