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
/// How many of the beacons that were heard last can bear each other out.
const WITNESSES: usize = 16;

#[derive(Clone, Debug)]
pub(crate) struct ProcessNoise {
    /// For each beacon, its last error.
    errors: Vec<f64>,
    /// The witnesses, the newest last, each with the product of its last two errors.
    products: Vec<(usize, f64)>,
    threshold: f64,
    /// The logarithm of the factor on the kernel's variance, and its bound.
    level: f64,
    highest: f64,
}

impl ProcessNoise {
    /// For a kernel that predicts a control point with this `variance`.
    pub fn new(hyper: &Hyperparameters, variance: f64) -> Self {
        let highest = ((LOOSEST * hyper.noise).powi(2) / variance).ln().max(0.0);
        Self { errors: Vec::new(), products: Vec::new(), threshold: LAGGING + hyper.persisting(), level: 0.0, highest }
    }

    /// Takes a range that was `u` standard deviations longer than predicted.
    pub fn observe(&mut self, beacon: usize, u: f64) {
        let u = u.clamp(-CLIP, CLIP);
        self.errors.resize(self.errors.len().max(beacon + 1), 0.0);
        let product = u * std::mem::replace(&mut self.errors[beacon], u);
        self.products.retain(|(other, _)| *other != beacon);
        self.products.drain(..self.products.len().saturating_sub(WITNESSES));
        let others = self.products.iter().map(|(_, product)| *product).fold(0.0, f64::max);
        self.products.push((beacon, product));
        self.level = (self.level + PACE * (product.min(others) - self.threshold)).clamp(0.0, self.highest);
    }

    pub fn factor(&self) -> f64 {
        self.level.exp()
    }
}
