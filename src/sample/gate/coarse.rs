//! Stamps that a logger has cut to whole seconds: the samples of each second are spread over it.

use std::collections::HashMap;
use std::sync::Arc;

use crate::sample::{Sample, Stamp};

const SECOND: i64 = 1_000_000_000;

#[derive(Clone, Debug, Default)]
pub(super) struct CoarseStamps {
    /// A stamp with a fraction has shown that the clock has them.
    fine: bool,
    stamp: Option<Stamp>,
    /// The samples under this stamp so far, the last of each tag and beacon, and whether any has had two values.
    count: u32,
    links: HashMap<[Option<Arc<str>>; 3], Sample>,
    repeated: bool,
    /// The seconds that the stamp before stood for and its samples, if it was coarse.
    earlier: Option<(f64, u32)>,
}

impl CoarseStamps {
    pub fn is_fine(&self) -> bool {
        self.fine
    }

    /// Moves a sample to its likely time, going by how many shared the stamp before. Returns whether it did.
    pub fn spread(&mut self, sample: &mut Sample) -> bool {
        let stamp = sample.stamp();
        self.fine |= stamp.nanos() % SECOND != 0;
        if self.fine {
            return false;
        }
        if let Some(last) = self.stamp.replace(stamp).filter(|last| *last != stamp) {
            // A longer step than before is a gap.
            let seconds = stamp.seconds_since(last).min(self.earlier.map_or(f64::MAX, |(seconds, _)| seconds));
            self.earlier = Some((seconds, self.count)).filter(|_| self.repeated && seconds > 0.0);
            (self.count, self.repeated) = (0, false);
            self.links.clear();
        }
        // A round of ranges may rightly share a stamp, and a logger may repeat a fix.
        let [beacon, reference] = sample.beacons();
        let link = [sample.tag(), beacon, reference].map(Option::<&_>::cloned);
        self.repeated |= self.links.insert(link, sample.clone()).is_some_and(|before| before != *sample);
        let index = f64::from(self.count);
        self.count = self.count.saturating_add(1);
        let Some((seconds, count)) = self.earlier.filter(|_| index > 0.0) else { return false };
        // Samples beyond those expected crowd towards the next stamp, and never reach it.
        sample.set_stamp(stamp.plus_seconds(seconds * index / f64::from(count).max(index + 1.0)));
        true
    }
}
