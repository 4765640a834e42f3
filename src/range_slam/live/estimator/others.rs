//! Tags that move on their own. Each has an estimator of its own, which localises it in the first tag's map.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::RangeSlam;
use crate::calibration::Stored;
use crate::estimator::Estimator;
use crate::range_slam::calibration::{Calibration, Unused};
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::measurements::Tags;
use crate::sample::Sample;

#[derive(Clone, Debug, Default)]
pub(super) struct Others {
    pub all: BTreeMap<Arc<str>, RangeSlam>,
    /// The map that they were last given, where the first tag has to make it.
    map: Option<Calibration>,
    /// Whether a solve has changed that map since.
    pub is_outdated: bool,
}

impl RangeSlam {
    /// The name of the tag that [`Self::estimate`] is of. It is empty where the ranges name none.
    pub fn tag(&self) -> &str {
        self.data.log.tags.first_name()
    }

    /// The estimator of a tag that is not on the first one's body. Its estimates are in the same map.
    pub fn other_tag(&self, name: &str) -> Option<&Self> {
        self.others
            .all
            .get(name)
            .filter(|other| self.is_apart(name) && other.given.unused.is_none_or(Unused::keeps_frame))
    }

    /// All such tags, in the order of their names.
    pub fn other_tags(&self) -> impl Iterator<Item = (&str, &Self)> {
        self.others.all.keys().filter_map(|name| Some((&**name, self.other_tag(name)?)))
    }

    fn is_apart(&self, name: &str) -> bool {
        let is_used = |tag: usize| self.tracker.as_ref().is_some_and(|tracker| tracker.fit().map.further_tags[tag]);
        self.data.log.tags.is_apart(
            name,
            is_used,
            Diagnosis::names_tag(self.verdict.faults.iter().map(|(_, fault)| fault), name),
        )
    }

    /// Gives a range or a difference to the estimator of its own tag, if it has one or needs one.
    pub(super) fn update_other(&mut self, sample: &Sample) {
        let Some(name) = sample.tag().filter(|name| self.is_apart(name)) else { return };
        let is_given = self.given.anchors.len() >= 3 || (self.given.stored.is_some() && self.given.unused.is_none());
        if !is_given && std::mem::take(&mut self.others.is_outdated) {
            let is_news = |map: &Calibration| self.others.map.as_ref().is_none_or(|older| map.improves_on(older));
            if let Some(map) = self.calibration().filter(is_news) {
                self.others.all.values_mut().for_each(|other| other.load_as_other(map.clone()));
                self.others.map = Some(map);
            }
        }
        if !self.others.all.contains_key(name) && (is_given || self.others.map.is_some()) {
            let map = if is_given { &self.given.stored } else { &self.others.map };
            let mut other = Self::blank(self.config.clone(), self.given.anchors.clone(), Tags::default(), map.clone());
            other.schedule.is_brief = true;
            self.others.all.insert(name.clone(), other);
        }
        self.others.all.get_mut(name).into_iter().for_each(|other| other.update(&sample.untagged()));
    }

    fn load_as_other(&mut self, map: Calibration) {
        self.load(map);
        self.schedule.is_brief = true;
    }
}
