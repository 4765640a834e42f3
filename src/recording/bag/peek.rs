//! The first messages of a few topics, for choices that names and types leave open.

use std::collections::BTreeMap;

use super::catalog::{Catalog, Topic};
use super::part::{Part, ZSTD_MAGIC};
use super::scan::{Receiver, Record};
use super::source::Trouble;
use crate::recording::ros_types::{Decoder, Layout, Wire};
use crate::sample::Stamp;
use crate::sample::message::Message;

/// How many messages of a topic are looked at, how large they may be, and how many bytes they may take in all.
const MESSAGES: usize = 64;
const MESSAGE_BYTES: usize = 16 << 10;
const ALL_BYTES: usize = 16 << 20;

type Logged = (Stamp, Vec<u8>);

pub(super) struct Peek {
    /// For each topic, how many messages are still awaited, and those that have come.
    topics: BTreeMap<usize, (u64, Vec<Logged>)>,
    message_bytes: usize,
    bytes: usize,
}

impl Peek {
    /// What is wrong with the files is left to the reading proper.
    pub fn take(parts: &mut [Part], catalog: &mut Catalog, places: &[usize]) -> Self {
        Self::up_to(MESSAGE_BYTES, parts, catalog, places)
    }

    /// The same of messages that are cut at so many bytes.
    pub fn up_to(message_bytes: usize, parts: &mut [Part], catalog: &mut Catalog, places: &[usize]) -> Self {
        let awaited = |place: &usize| (*place, (catalog.topics[*place].count.min(MESSAGES as u64), Vec::new()));
        let mut peek = Self { topics: places.iter().map(awaited).collect(), message_bytes, bytes: 0 };
        if !places.is_empty() {
            let _ = parts.iter_mut().try_for_each(|part| part.pass(catalog, &mut peek).map(drop));
        }
        peek
    }

    pub fn bytes(&self, place: usize) -> impl Iterator<Item = &[u8]> {
        self.topics.get(&place).into_iter().flat_map(|(_, stored)| stored).map(|(_, bytes)| &bytes[..])
    }

    pub fn messages(&self, place: usize, topic: &Topic, layout: &Layout) -> Vec<Message> {
        let (mut decoder, mut messages) = (Decoder::new(layout.clone(), topic.wire, &topic.name), Vec::new());
        for (logged, bytes) in self.topics.get(&place).iter().flat_map(|(_, stored)| stored) {
            decoder.decode(bytes, *logged, &mut messages);
        }
        messages
    }
}

impl Receiver for Peek {
    fn wants(&self, topic: usize) -> bool {
        self.topics.get(&topic).is_some_and(|(awaited, _)| *awaited > 0)
    }

    fn take(&mut self, topic: &Topic, record: Record<'_>) -> Result<(), Trouble> {
        let Some((awaited, stored)) = self.topics.get_mut(&record.topic).filter(|(awaited, _)| *awaited > 0) else {
            return Ok(());
        };
        let bytes = if topic.wire == Wire::Cdr && record.bytes.starts_with(&ZSTD_MAGIC) {
            zstd::bulk::decompress(record.bytes, self.message_bytes).unwrap_or_default()
        } else {
            record.bytes[..record.bytes.len().min(self.message_bytes)].into()
        };
        (*awaited, self.bytes) = (*awaited - 1, self.bytes + bytes.len());
        stored.push((record.logged, bytes));
        let has_all = *awaited == 0 && self.topics.values().all(|(awaited, _)| *awaited == 0);
        if has_all || self.bytes > ALL_BYTES { Err(Trouble::Enough) } else { Ok(()) }
    }
}
