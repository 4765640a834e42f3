//! The tags that the body carries, and which of them the path belongs to.

use std::sync::Arc;

use nalgebra::Vector3;

use super::log::DISTANCES;
use crate::sample::Tag;
use crate::sample::lever_arms::Mounts;

/// The most tags that are used. All further ones share this index.
pub(crate) const MAX_TAGS: usize = 8;
/// A tag with less than this share of the ranges of another is too faint to start a path from.
const FAINT: f64 = 0.2;

#[derive(Clone, Debug, Default)]
pub(crate) struct TagLog {
    /// Empty where the ranges name no tag.
    pub name: Arc<str>,
    pub ranges: u64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Tags {
    /// In the order in which they were first named, which is a tag's index everywhere.
    pub all: Vec<TagLog>,
    given: Vec<Tag>,
    pub mounts: Mounts,
    /// Whether two of them have heard one beacon. Until then their names may only stand for the beacons'.
    pub several: bool,
    pinned: Option<usize>,
}

impl Tags {
    pub fn index(&mut self, name: &str) -> usize {
        self.all.iter().position(|tag| *tag.name == *name).unwrap_or_else(|| {
            if self.all.len() <= MAX_TAGS {
                self.all.push(TagLog { name: name.into(), ranges: 0 });
            }
            self.all.len() - 1
        })
    }

    pub fn set(&mut self, tags: &[Tag]) {
        self.given = tags.iter().filter(|tag| tag.lever_arm.norm() < DISTANCES.end).cloned().collect();
    }

    /// The same lever arms, and no ranges.
    pub fn unheard(&self) -> Self {
        Self { given: self.given.clone(), mounts: self.mounts.clone(), ..Self::default() }
    }

    /// Where it is listed among some tags. Ranges that name no tag are those of the first.
    fn rank(&self, tag: usize, among: &[Tag]) -> Option<usize> {
        let name = self.all.get(tag).map_or("", |tag| &*tag.name);
        among.iter().position(|given| *given.name == *name || name.is_empty())
    }

    pub fn lever_arm(&self, tag: usize) -> Option<Vector3<f64>> {
        Some(self.given[self.rank(tag, &self.given)?].lever_arm)
    }

    /// Its place in the vehicle's axes.
    pub fn on_vehicle(&self, tag: usize) -> Option<Vector3<f64>> {
        Some(self.mounts.tags[self.rank(tag, &self.mounts.tags)?].lever_arm)
    }

    /// The tag that the path belongs to: the first that was given, else the first by name.
    pub fn first(&self) -> usize {
        self.pinned.unwrap_or_else(|| {
            let most = self.all.iter().take(MAX_TAGS).map(|tag| tag.ranges).max().unwrap_or(0);
            let heard =
                (0..self.all.len().min(MAX_TAGS)).filter(|tag| self.all[*tag].ranges as f64 >= FAINT * most as f64);
            heard
                .min_by_key(|tag| (self.rank(*tag, &self.given).unwrap_or(usize::MAX), &self.all[*tag].name))
                .unwrap_or(0)
        })
    }

    /// Keeps the first tag from now on, so that a published path stays that of one point.
    pub fn pin(&mut self) {
        self.pinned = Some(self.first());
    }

    /// The others that were heard.
    pub fn further(&self) -> impl Iterator<Item = usize> + '_ {
        let first = self.first();
        (0..self.all.len()).filter(move |tag| self.several && *tag != first && self.all[*tag].ranges > 0)
    }

    pub fn first_name(&self) -> &str {
        self.all.get(self.first()).map_or("", |tag| &tag.name)
    }

    fn find(&self, name: &str) -> Option<usize> {
        self.all.iter().take(MAX_TAGS).position(|tag| *tag.name == *name)
    }

    /// Whether a tag's lever arm was given, which says that it is on the body.
    pub fn is_mounted(&self, name: &str) -> bool {
        self.given.iter().any(|tag| *tag.name == *name)
    }

    /// Whether a tag could be on the body. Those with a lever arm have their room, and the others share what is left.
    pub fn has_room_for(&self, name: &str) -> bool {
        let unmounted = || self.all.iter().filter(|tag| !self.is_mounted(&tag.name)).count();
        !self.several
            || self.find(name).is_some()
            || (self.all.len() < MAX_TAGS && (self.is_mounted(name) || unmounted() + self.given.len() < MAX_TAGS))
    }

    /// Whether a tag moves on its own: it is not used as a part of the body, and has no lever arm or is blamed for leaving it.
    pub fn is_apart(&self, name: &str, is_used: impl Fn(usize) -> bool, is_blamed: bool) -> bool {
        self.several
            && self
                .find(name)
                .is_none_or(|tag| tag != self.first() && !is_used(tag) && (is_blamed || !self.is_mounted(name)))
    }

    pub fn is_further(&self, tag: usize) -> bool {
        self.several && tag != self.first()
    }
}
