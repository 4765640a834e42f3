//! What a recording holds, topic by topic.

use std::ops::ControlFlow;

use crate::sample::{Stamp, message::Message};

/// Takes each message, with the share of the recording that has been read.
pub(super) type Take<'a> = dyn FnMut(&Message, f64) -> ControlFlow<()> + 'a;

pub(crate) struct Survey {
    pub format: String,
    pub files: usize,
    /// The name and type of each topic or CSV file, and what was counted on it.
    pub topics: Vec<(String, String, Tally)>,
    /// What was missing or odd.
    pub notes: Vec<String>,
}

/// When one message was logged, and the stamp in its header if it has one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Times {
    pub logged: Stamp,
    pub stamp: Option<Stamp>,
}

#[derive(Debug, Default)]
pub(crate) struct Tally {
    pub count: u64,
    /// Messages of a type that is neither standard nor defined in the bag, or too short for theirs.
    pub not_decoded: u64,
    /// In log order.
    pub first: Option<Times>,
    pub last: Option<Times>,
    /// The longest step in log time, in seconds.
    pub longest_gap: f64,
    previous: Option<Stamp>,
    /// Whether the type has a header, once that has been looked up.
    pub(super) stamped: Option<Option<bool>>,
}

impl Tally {
    /// Messages a second of log time.
    pub fn rate(&self) -> Option<f64> {
        let span = self.last?.logged.seconds_since(self.first?.logged);
        (span > 0.0).then(|| (self.count - 1) as f64 / span)
    }

    pub(super) fn add(&mut self, times: Times) {
        self.count += 1;
        if let Some(previous) = self.previous.replace(times.logged) {
            self.longest_gap = self.longest_gap.max(times.logged.seconds_since(previous));
        }
        self.first = self.first.filter(|first| first.logged <= times.logged).or(Some(times));
        self.last = self.last.filter(|last| last.logged > times.logged).or(Some(times));
    }
}
