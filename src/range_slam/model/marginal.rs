//! What is known of the map once the path is marginalised out.

use nalgebra::DMatrix;

use super::kernel::Hyperparameters;
use super::map::MapState;
use super::unknowns::Key;

/// A Gaussian over the map, with the path marginalised out. As frozen history or a stored map, it is the next prior.
#[derive(Clone, Debug)]
pub(crate) struct MapMarginal {
    pub map: MapState,
    /// The keys that are uncertain, in order, and their covariance.
    pub keys: Vec<Key>,
    pub covariance: DMatrix<f64>,
    pub hyper: Hyperparameters,
    /// Seconds between knots.
    pub spacing: f64,
}

impl MapMarginal {
    pub fn covariance_of(&self, a: Key, b: Key) -> f64 {
        let index = |key| self.keys.binary_search(&key).ok();
        index(a).zip(index(b)).map_or(0.0, |entry| self.covariance[entry])
    }

    /// The standard deviation of a beacon's place along the axes that the tag moves on, in metres.
    pub fn spread(&self, beacon: usize) -> f64 {
        self.map.free_axes(beacon).map(|key| self.covariance_of(key, key)).sum::<f64>().sqrt()
    }

    /// Marginalises a beacon out.
    pub fn forget(&mut self, beacon: usize) {
        let own = Key::of_beacon(beacon);
        let kept: Vec<_> = (0..self.keys.len()).filter(|index| !own.contains(&self.keys[*index])).collect();
        self.covariance = select(&self.covariance, &kept);
        self.keys.retain(|key| !own.contains(key));
        self.map.values[own.start().0..=own.end().0].fill(0.0);
        self.map.placed[beacon] = false;
    }

    /// A little less sure, so that after many epochs the map can still follow a slow change.
    pub fn aged(mut self) -> Self {
        const AGEING: f64 = 1.05;
        self.covariance *= AGEING;
        self
    }
}

/// The rows and columns `kept` of a square matrix.
pub(crate) fn select(matrix: &DMatrix<f64>, kept: &[usize]) -> DMatrix<f64> {
    DMatrix::from_fn(kept.len(), kept.len(), |row, column| matrix[(kept[row], kept[column])])
}
