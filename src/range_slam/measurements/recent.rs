//! The beacons that hold the tag at present.

/// Beacons that were heard within this many seconds of the newest range hold the tag together.
pub(crate) const TOGETHER: f64 = 2.0;

/// Those beacons, in order, each with the time of its last range.
#[derive(Clone, Debug, Default)]
pub(crate) struct Recent(Vec<(usize, f64)>);

impl Recent {
    pub fn hear(&mut self, beacon: usize, time: f64) {
        match self.0.binary_search_by_key(&beacon, |(beacon, _)| *beacon) {
            Ok(index) => self.0[index].1 = time,
            Err(index) => self.0.insert(index, (beacon, time)),
        }
        self.0.retain(|(_, then)| *then >= time - TOGETHER);
    }

    pub fn beacons(&self) -> impl ExactSizeIterator<Item = usize> + '_ {
        self.0.iter().map(|(beacon, _)| *beacon)
    }
}
