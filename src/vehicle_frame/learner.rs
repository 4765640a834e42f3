//! The two methods behind one set of calls.

use nalgebra::Vector3;

use super::finding::{Doubt, Finding};
use super::fused::Fused;
use super::history::History;
use super::pca::Pca;
use super::track::Tracks;
use super::{Config, Method};
use crate::mounting::Mounting;

#[derive(Clone, Debug)]
pub(super) enum Learner {
    Fused(Box<Fused>),
    Pca(Box<Pca>),
}

impl Learner {
    pub fn new(config: &Config) -> Self {
        match config.method {
            Method::Fused => Self::Fused(Box::new(Fused::new(config))),
            Method::Pca => Self::Pca(Box::default()),
        }
    }

    /// The history begins anew.
    pub fn restart(&mut self) {
        match self {
            Self::Fused(fused) => fused.restart(),
            Self::Pca(pca) => pca.restart(),
        }
    }

    /// Takes the driving that both the IMU and an aid now cover, and returns whether there is a new finding.
    /// `mean_up` is the direction of the mean of all acceleration.
    pub fn advance(
        &mut self,
        history: &History,
        tracks: &Tracks,
        mean_up: Vector3<f64>,
        known_up: Option<Vector3<f64>>,
        config: &Config,
    ) -> bool {
        match self {
            Self::Fused(fused) => fused.advance(history, tracks, &known_up.unwrap_or(mean_up), config),
            Self::Pca(pca) => pca.advance(history, tracks, &mean_up, config),
        }
    }

    /// Brings the finding up to date with the last seconds.
    pub fn flush(&mut self, mean_up: Option<Vector3<f64>>, config: &Config) {
        match self {
            Self::Fused(fused) => fused.flush(config),
            Self::Pca(pca) => mean_up.iter().for_each(|up| pca.refresh(up, config)),
        }
    }

    /// Whether the driving shows that the sensor has moved. The published method leaves that to gravity.
    pub fn has_moved(&self, given: Option<&Mounting>) -> bool {
        matches!(self, Self::Fused(fused) if fused.has_moved(given))
    }

    pub fn finding(&self) -> Result<Finding, Doubt> {
        match self {
            Self::Fused(fused) => fused.best(),
            Self::Pca(pca) => pca.finding(),
        }
    }
}
