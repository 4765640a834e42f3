//! The beacons that hold the tag at present.

/// Seconds after which a sample no longer speaks for the present.
pub(crate) const FRESH: f64 = 2.0;

/// Those beacons, in order, each with the time of its last range.
#[derive(Clone, Debug, Default)]
pub(crate) struct Recent(Vec<(usize, f64)>);

impl Recent {
    pub fn hear(&mut self, beacon: usize, time: f64) {
        match self.0.binary_search_by_key(&beacon, |(beacon, _)| *beacon) {
            Ok(index) => self.0[index].1 = time,
            Err(index) => self.0.insert(index, (beacon, time)),
        }
        self.0.retain(|(_, then)| *then >= time - FRESH);
    }

    pub fn beacons(&self) -> impl ExactSizeIterator<Item = usize> + '_ {
        self.0.iter().map(|(beacon, _)| *beacon)
    }
}
