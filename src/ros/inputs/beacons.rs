//! Names the beacons of ranges that come on several topics, as the readers of bags do.
//!
//! Messages name their own beacons where that tells the topics apart. Where every anchor's topic carries the tag's
//! frame, or none, the topics' names do. Which it is shows in each topic's first ranges, which are used for no more.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::recording::surveyed_names;
use crate::sample::Anchor;

/// A topic holds one beacon if so many ranges in a row name the same.
const STEADY: u32 = 4;

#[derive(Default)]
pub(super) struct BeaconNames {
    anchors: Vec<Anchor>,
    topics: BTreeMap<String, Naming>,
}

enum Naming {
    Unheard,
    /// So many ranges have come, all with this name.
    Steady(Arc<str>, u32),
    ByMessage,
    ByTopic(Arc<str>),
}

impl BeaconNames {
    pub fn new(anchors: &[Anchor]) -> Self {
        Self { anchors: anchors.into(), ..Self::default() }
    }

    pub fn add(&mut self, topic: &str) {
        self.topics.insert(topic.into(), Naming::Unheard);
    }

    /// The beacon of a range whose message calls it `stated`, once that is known.
    pub fn of(&mut self, topic: &str, stated: &Arc<str>) -> Option<Arc<str>> {
        let naming = match self.topics.get(topic)? {
            Naming::ByMessage => return Some(stated.clone()),
            Naming::ByTopic(name) => return Some(name.clone()),
            Naming::Unheard => Naming::Steady(stated.clone(), 1),
            Naming::Steady(name, _) if name != stated => Naming::ByMessage,
            Naming::Steady(_, STEADY) => self.decide(topic, stated).unwrap_or(Naming::Steady(stated.clone(), STEADY)),
            Naming::Steady(_, count) => Naming::Steady(stated.clone(), count + 1),
        };
        self.topics.insert(topic.into(), naming);
        None
    }

    /// For a topic that holds one beacon. It takes a second topic to tell.
    fn decide(&self, topic: &str, stated: &str) -> Option<Naming> {
        let others = || self.topics.iter().filter(|(name, _)| *name != topic).map(|(_, naming)| naming);
        others().find(|other| !matches!(other, Naming::Unheard))?;
        let is_alike = |other: &Naming| match other {
            Naming::Steady(name, _) => **name == *stated,
            other => matches!(other, Naming::ByTopic(_)),
        };
        // A decoder gives the topic for a beacon that has no name.
        if !(stated.is_empty() || stated == topic || others().any(is_alike)) {
            return Some(Naming::ByMessage);
        }
        let topics: Vec<_> = self.topics.keys().map(String::as_str).collect();
        let names = surveyed_names(&topics, &self.anchors);
        Some(Naming::ByTopic(names[topics.iter().position(|one| *one == topic)?].as_str().into()))
    }
}
