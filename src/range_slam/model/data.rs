//! All samples that are kept: the ranges, and those of each aid.

use nalgebra::Vector3;

use super::aid::{Aid, Observable, Orienting};
use super::fit::Fit;
use super::unknowns::Slot;
use super::{FRESH, Survey};
use crate::range_slam::measurements::{Entry, LONGEST_SILENCE, Log};
use crate::sample::Sample;

#[derive(Debug)]
pub(crate) struct Data {
    pub log: Log,
    /// In the order of their slots.
    pub aids: Vec<Box<dyn Aid>>,
}

impl Clone for Data {
    fn clone(&self) -> Self {
        Self { log: self.log.clone(), aids: self.aids.iter().map(|aid| aid.boxed()).collect() }
    }
}

impl Data {
    /// Takes a range or a difference. `None` for one that cannot be one, and for that of a tag that cannot be on the body.
    pub fn push_radio(&mut self, sample: &Sample) -> Option<Entry> {
        let entry =
            sample.tag().is_none_or(|name| self.log.tags.has_room_for(name)).then(|| self.log.push(sample))??;
        if entry.restarts_clock {
            self.aids.iter_mut().for_each(|aid| aid.retain(f64::MIN, entry.reading.time - LONGEST_SILENCE));
        }
        Some(entry)
    }

    /// Returns the aids that have kept the sample on the log's time axis, and its time.
    pub fn push(&mut self, sample: &Sample) -> Option<(Vec<Slot>, f64)> {
        if self.aids.iter_mut().filter_map(|aid| aid.surveying_mut()).any(|aid| aid.take(&mut self.log, sample)) {
            return None;
        }
        if self.log.clock.is_none() && self.aids.iter().any(|aid| aid.keeps_time(sample)) {
            self.log.start_clock(sample.stamp());
        }
        let time = self.log.time_of(sample.stamp())?;
        let kept =
            self.aids.iter_mut().enumerate().filter_map(|(slot, aid)| aid.take(time, sample).then_some(Slot(slot)));
        Some((kept.collect(), time))
    }

    /// Their memory and the work of solving them, counted in ranges.
    pub fn size(&self) -> usize {
        self.log.size() + self.aids.iter().map(|aid| aid.size()).sum::<usize>()
    }

    /// Drops the older share of the ranges, and the aids' samples of that time. The last seconds of those stay, since
    /// the filter may not have used them yet.
    pub fn forget(&mut self, share: f64) {
        self.log.forget(share);
        let newest = self.aids.iter().filter_map(|aid| aid.newest()).fold(self.log.now(), f64::max);
        let kept = if self.log.size() == 0 { newest } else { self.log.time_before(usize::MAX) };
        self.aids.iter_mut().for_each(|aid| aid.retain(kept - 2.0 * FRESH, f64::MAX));
    }

    pub fn aid(&self, slot: Slot) -> &dyn Aid {
        &*self.aids[slot.0]
    }

    pub fn all(&self) -> impl Iterator<Item = (Slot, &dyn Aid)> {
        self.aids.iter().enumerate().map(|(slot, aid)| (Slot(slot), &**aid))
    }

    /// The map that the beacons give of themselves.
    pub fn survey(&self) -> Option<&Survey> {
        self.aids.iter().find_map(|aid| aid.surveying()?.survey(&self.log))
    }

    /// For each beacon, its place as far as that is known without any tag.
    pub fn places(&self) -> Vec<Option<Vector3<f64>>> {
        let given: Vec<_> = (0..self.log.beacons.len()).map(|beacon| self.log.place(beacon)).collect();
        let Some(survey) = (!given.iter().all(Option::is_some)).then(|| self.survey()).flatten() else { return given };
        let surveyed: Vec<_> =
            (0..given.len()).map(|beacon| survey.holds(beacon).then(|| survey.map.get(beacon))).collect();
        if surveyed.iter().flatten().count() > given.iter().flatten().count() { surveyed } else { given }
    }

    /// The aids that a fit uses.
    pub fn used<'a>(&'a self, fit: &'a Fit) -> impl Iterator<Item = &'a dyn Aid> {
        fit.aids.iter().map(|slot| self.aid(*slot))
    }

    /// The aid whose axes the body has.
    pub fn lead(&self, fit: &Fit) -> Option<&dyn Orienting> {
        self.aid(fit.lead?).orienting()
    }

    /// Whether some aid finds the body at rest during a segment, and none finds it moving.
    pub fn is_still(&self, fit: &Fit, segment: usize) -> bool {
        self.used(fit).filter_map(|aid| aid.is_still(fit, segment)).reduce(|all, one| all && one).unwrap_or(false)
    }

    /// What the aids that a fit uses show together.
    pub fn observable(&self, fit: &Fit) -> Observable {
        self.used(fit).fold(Observable::default(), |before, aid| before.with(aid.observable(fit, before)))
    }

    /// Makes a fit use those of the aids in `slots` that can enter at `time`, and no others. A new lead levels the
    /// turns anew, with an arbitrary yaw.
    pub fn use_aids(&self, fit: &mut Fit, slots: &[Slot], time: f64) {
        let (former_lead, points) = (fit.lead.take(), fit.path.points.len());
        let former_turns = std::mem::take(&mut fit.path.turns);
        (fit.aids, fit.shows) = Default::default();
        for (slot, aid) in self.all().filter(|(slot, _)| slots.contains(slot)) {
            if !aid.enter(self, fit, time) {
                continue;
            }
            fit.aids.push(slot);
            fit.shows = self.observable(fit);
            if fit.shows.yaw && !fit.is_oriented() {
                fit.lead = aid.orienting().map(|_| slot);
                let level = || vec![self.lead(fit).and_then(|lead| lead.level(fit, time)).unwrap_or_default(); points];
                let is_kept = fit.lead == former_lead && !former_turns.is_empty();
                fit.path.turns = if is_kept { former_turns.clone() } else { level() };
            }
        }
        fit.path.curves.retain(|curve, _| fit.aids.contains(&curve.0));
    }
}
