//! The states of the live estimator.

use std::sync::Arc;

use super::newcomers::Newcomers;
use super::schedule::Search;
use super::tracker::Tracker;
use crate::range_slam::aids::{AIDS, Aid, Joining};
use crate::range_slam::batch::Solution;
use crate::range_slam::estimate::Beacon;
use crate::range_slam::measurements::{Entry, Log};
use crate::range_slam::model::{MapMarginal, Problem};

/// What a solve that decided the map leaves behind, or a loaded map.
#[derive(Clone, Debug)]
pub(crate) struct SolvedMap {
    pub marginal: MapMarginal,
    /// The beacons that it left ambiguous, which the tracker does not use.
    pub open: Vec<Beacon>,
    /// The factor by which it widened the covariance of the others.
    pub inflation: f64,
}

#[derive(Clone, Debug)]
pub(crate) enum Mode {
    /// The ranges do not decide a map yet. `decided_once` if the last solve did, and waits to be confirmed.
    Mapping { decided_once: bool },
    /// There is a map, and the tag is looked for in it.
    Relocalising { map: Arc<SolvedMap>, search: Search },
    /// Each range moves the tag. Aids that could not join yet are `waiting`, each since a time. While only
    /// an aid carries the tag on, it is looked for as well.
    Tracking { map: Arc<SolvedMap>, tracker: Box<Tracker>, waiting: Vec<(&'static dyn Aid, f64)>, search: Search },
}

impl Mode {
    /// From the end of a solution.
    pub fn tracking(map: Arc<SolvedMap>, solution: &Solution, problem: &Problem) -> Self {
        let waiting = AIDS.into_iter().zip(&solution.joinings).filter(|(_, joining)| **joining == Joining::Waiting);
        let waiting =
            waiting.map(|(aid, _)| (aid, aid.measured_until(problem.log).unwrap_or(problem.span.1))).collect();
        Self::Tracking { map, tracker: Box::new(Tracker::new(solution, problem)), waiting, search: Search::default() }
    }

    pub fn map(&self) -> Option<&Arc<SolvedMap>> {
        let (Self::Relocalising { map, .. } | Self::Tracking { map, .. }) = self else { return None };
        Some(map)
    }

    pub fn tracker(&self) -> Option<&Tracker> {
        if let Self::Tracking { tracker, .. } = self { Some(tracker) } else { None }
    }

    /// Steps the tracker, if there is one. The tag is lost if that returns false.
    pub fn track(&mut self, step: impl FnOnce(&mut Tracker) -> bool) {
        let Self::Tracking { tracker, waiting, .. } = self else { return };
        let found = step(tracker);
        waiting.append(&mut tracker.interrupted);
        if !found {
            self.lose_tag();
        }
    }

    /// Gives the tracker a range, and then what the aids have measured `until` a time, if any. Returns the residual and
    /// whether it was rejected, if the range was of use.
    pub fn follow(
        &mut self,
        entry: &Entry,
        log: &Log,
        until: Option<f64>,
        newcomers: &mut Newcomers,
    ) -> Option<(f64, bool)> {
        let (reading, mut outcome) = (&entry.reading, None);
        self.track(|tracker| {
            let found = until.is_none_or(|_| tracker.catch_up(log, reading.time)) && tracker.predict(reading.time, log);
            if found && !entry.repeated {
                outcome = tracker.correct(reading, log);
                let new = tracker.is_large() && !tracker.fit.map.has(reading.beacon);
                if new && !tracker.is_lost() && !log.tags.is_further(reading.tag) {
                    newcomers.hear(reading, log.beacons[reading.beacon].anchor, tracker);
                }
            }
            found && until.is_none_or(|until| tracker.correct_by_aids(log, until))
        });
        outcome
    }

    /// What is known of the map.
    pub fn marginal(&self) -> Option<MapMarginal> {
        self.tracker().map(Tracker::marginal).or_else(|| Some(self.map()?.marginal.clone()))
    }

    /// The map to look for the tag in: the solved one, or a large one with the beacons that the tracker has added.
    pub fn searched(&self) -> Option<Arc<SolvedMap>> {
        let (map, tracker) = (self.map()?, self.tracker().filter(|tracker| tracker.is_large()));
        let grown =
            |tracker: &Tracker| SolvedMap { marginal: tracker.marginal(), open: map.open.clone(), ..**map }.into();
        Some(tracker.map_or_else(|| map.clone(), grown))
    }

    pub fn lose_tag(&mut self) {
        if let Some(map) = self.searched() {
            *self = Self::Relocalising { map, search: Search::default() };
        }
    }

    /// The search for the tag, while it is lost.
    pub fn search(&mut self) -> Option<&mut Search> {
        match self {
            Self::Tracking { tracker, search, .. } if !tracker.is_lost() => *search = Search::default(),
            Self::Relocalising { search, .. } | Self::Tracking { search, .. } => return Some(search),
            Self::Mapping { .. } => {}
        }
        None
    }

    /// Whether an aid that was waiting could join now.
    pub fn aid_is_ready(&self, log: &Log) -> bool {
        let Self::Tracking { tracker, waiting, .. } = self else { return false };
        waiting.iter().any(|(aid, since)| aid.is_ready(log, &tracker.fit, *since))
    }
}
