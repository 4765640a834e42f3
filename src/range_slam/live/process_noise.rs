//! Loosens the kernel while the tag outruns it, as when it speeds up after a long crawl.
//!
//! A track that lags errs the same way twice in a row, and does so for more than one beacon. Noise
//! and spikes do not repeat, and a blocked beacon is alone.

use crate::range_slam::model::Hyperparameters;

/// Errors count up to this many standard deviations.
const CLIP: f64 = 2.5;
/// The product of two errors in a row above which the track lags, where errors do not persist anyway.
const LAGGING: f64 = 0.6;
/// The change of the variance's logarithm for each unit above or below that: a hundredfold in five
/// ranges that lag badly, and back in fifty that do not.
const PACE: f64 = 0.15;
/// The most that a loosened prediction of a control point may err, in range errors. That already follows every range.
const LOOSEST: f64 = 3.0;

#[derive(Clone, Debug)]
pub(crate) struct ProcessNoise {
    /// For each beacon, its last error and the product of its last two.
    errors: Vec<(f64, f64)>,
    threshold: f64,
    /// The logarithm of the factor on the kernel's variance, and its bound.
    level: f64,
    highest: f64,
}

impl ProcessNoise {
    /// For a kernel that predicts a control point with this `variance`.
    pub fn new(hyper: &Hyperparameters, variance: f64, beacons: usize) -> Self {
        let highest = ((LOOSEST * hyper.noise).powi(2) / variance).ln().max(0.0);
        Self { errors: vec![(0.0, 0.0); beacons], threshold: LAGGING + hyper.persisting(), level: 0.0, highest }
    }

    /// Takes a range that was `u` standard deviations longer than predicted.
    pub fn observe(&mut self, beacon: usize, u: f64) {
        let u = u.clamp(-CLIP, CLIP);
        let product = u * self.errors[beacon].0;
        self.errors[beacon] = (u, 0.0);
        let others = self.errors.iter().map(|(_, product)| *product).fold(0.0, f64::max);
        self.errors[beacon].1 = product;
        self.level = (self.level + PACE * (product.min(others) - self.threshold)).clamp(0.0, self.highest);
    }

    pub fn factor(&self) -> f64 {
        self.level.exp()
    }
}
