//! Keeps readings that each lie far enough from the one before, so that a rest adds nothing.

use nalgebra::Vector3;

/// Enough for several circles, and for the largest `sphere.samples`.
pub(super) const CAPACITY: usize = 256;
/// The least spacing, in standard deviations of the noise: more than noise ever moves a reading.
const NOISE_SPACING: f64 = 6.0;
/// Readings over which the noise is averaged.
const NOISE_MEMORY: f64 = 100.0;

#[derive(Clone, Debug, Default)]
pub(super) struct Thinning {
    /// Oldest first. It never grows beyond the capacity that it is made with.
    kept: Vec<Vector3<f64>>,
    /// The two readings before the present one.
    previous: [Vector3<f64>; 2],
    seen: f64,
    noise_variance: f64,
    /// The typical distance between kept readings, which stands in for an unknown strength.
    extent: f64,
}

impl Thinning {
    pub fn new() -> Self {
        Self { kept: Vec::with_capacity(CAPACITY), ..Self::default() }
    }

    pub fn clear(&mut self) {
        self.kept.clear();
        *self = Self { kept: std::mem::take(&mut self.kept), ..Self::default() };
    }

    pub fn noise_variance(&self) -> f64 {
        self.noise_variance
    }

    /// The newest `count` readings, or all if there are fewer.
    pub fn latest(&self, count: usize) -> &[Vector3<f64>] {
        &self.kept[self.kept.len().saturating_sub(count)..]
    }

    pub fn keep_latest(&mut self, count: usize) {
        self.kept.drain(..self.kept.len().saturating_sub(count));
    }

    /// Offers a reading, and gives the one that was kept for it. `spacing` is a share of `strength`.
    pub fn push(&mut self, reading: &Vector3<f64>, spacing: f64, strength: Option<f64>) -> Option<Vector3<f64>> {
        let [first, second] = self.previous;
        self.previous = [second, *reading];
        self.seen = (self.seen + 1.0).min(NOISE_MEMORY);
        if self.seen < 3.0 {
            return None;
        }
        self.learn_noise((reading - 2.0 * second + first).norm_squared() / 18.0);
        let point = medoid([first, second, *reading]);
        let least = (spacing * strength.unwrap_or(self.extent)).max(NOISE_SPACING * self.noise_variance.sqrt());
        if self.kept.last().is_some_and(|last| (point - last).norm() <= least) {
            return None;
        }
        self.keep_latest(CAPACITY - 1);
        self.kept.push(point);
        if strength.is_none() {
            self.extent = self.median_distance();
        }
        Some(point)
    }

    /// A running mean that a spike can raise only a little.
    fn learn_noise(&mut self, variance: f64) {
        let most = if self.noise_variance > 0.0 && self.seen > 5.0 { 9.0 * self.noise_variance } else { f64::MAX };
        self.noise_variance += (variance.min(most) - self.noise_variance) / (self.seen - 2.0);
    }

    /// Over pairs that are spread through the buffer at uneven distances, lest laps line them up.
    fn median_distance(&self) -> f64 {
        let count = self.kept.len();
        let pair = |index: usize| (self.kept[index * count / 15] - self.kept[(index * 7 + 4) % 15 * count / 15]).norm();
        let mut distances: [f64; 15] = std::array::from_fn(pair);
        distances.sort_unstable_by(f64::total_cmp);
        if count < 8 { 0.0 } else { distances[7] }
    }
}

/// The one of three readings that lies between the others. A lone spike never does.
fn medoid(points: [Vector3<f64>; 3]) -> Vector3<f64> {
    let opposite = Vector3::from_fn(|index, _| (points[(index + 1) % 3] - points[(index + 2) % 3]).norm_squared());
    points[opposite.imax()]
}
