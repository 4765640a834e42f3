//! A map that the beacons give of themselves, before any tag has moved among them.

use nalgebra::{DMatrix, DVector, Matrix3};

use super::kernel::Hyperparameters;
use super::map::MapState;
use super::marginal::MapMarginal;
use super::problem::{CEILING, FIRST_SPACING, Problem};
use super::row::Row;
use super::unknowns::Key;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::estimate::Residuals;
use crate::range_slam::measurements::Log;
use crate::sample::Sample;

/// An aid that measures the beacons and not the tag. Its rows touch no path, and count in every fit.
pub(crate) trait Surveying {
    /// Keeps the sample if it is this aid's, whatever its stamp, and returns whether it did.
    fn take(&mut self, log: &mut Log, sample: &Sample) -> bool;

    /// `None` without samples.
    fn survey(&self, log: &Log) -> Option<&Survey>;

    /// Those that the prior does not hold already.
    fn rows(&self, problem: &Problem, map: &MapState) -> Vec<Row>;
}

#[derive(Debug)]
pub(crate) struct Survey {
    /// The beacons as points in space, in the anchors' frame where there are any.
    pub map: MapState,
    /// Whether heights did not show, so that all beacons but the anchors are put at one.
    pub is_flat: bool,
    /// For each beacon: its covariance, which spans its other places if it is open, and how its measurements fit.
    pub covariances: Vec<Matrix3<f64>>,
    pub open: Vec<bool>,
    pub tallies: Vec<Residuals>,
    /// The error of a measurement, and its typical length, in metres.
    pub noise: f64,
    pub typical_range: f64,
    pub diagnosis: Option<Diagnosis>,
}

impl Survey {
    pub fn is_decided(&self) -> bool {
        !self.diagnosis.as_ref().is_some_and(Diagnosis::blocks)
    }

    /// Whether it leaves a beacon only one place.
    pub fn holds(&self, beacon: usize) -> bool {
        self.is_decided() && self.map.has(beacon) && !self.open[beacon]
    }

    /// As a map to localise in. Under a flat one the tag is taken to be as far as under a low ceiling, until its
    /// ranges show better.
    pub fn marginal(&self, log: &Log) -> MapMarginal {
        let level = self.map.beacons().map(|beacon| self.map.get(beacon).z).sum::<f64>()
            / self.map.beacons().count().max(1) as f64;
        let tag_height = if self.is_flat { level - CEILING } else { 0.0 };
        let mut map =
            MapState { spatial: !self.is_flat, tag_height, level_share: f64::from(self.is_flat), ..self.map.clone() };
        map.widen(log.beacons.len());
        let (mut keys, mut variances) = (Vec::new(), Vec::new());
        for beacon in self.map.beacons() {
            map.set_point(beacon, &self.map.get(beacon));
            let mut own = self.covariances[beacon].diagonal();
            own.z *= if self.is_flat { (2.0 * CEILING + own.z.sqrt()).powi(2) } else { 1.0 };
            let uncertain = Key::position(beacon).into_iter().zip(&own).filter(|(_, variance)| **variance > 0.0);
            uncertain.for_each(|(key, variance)| (keys.push(key), variances.push(*variance)).0);
        }
        // The kernel is a guess that a run in this map loosens as its motion needs.
        let hyper = Hyperparameters {
            noise: self.noise,
            amplitude: self.typical_range,
            width: 60.0 * FIRST_SPACING,
            ..Default::default()
        };
        MapMarginal {
            map,
            keys,
            covariance: DMatrix::from_diagonal(&DVector::from(variances)),
            apart: Default::default(),
            hyper,
            aids: Vec::new(),
            spacing: FIRST_SPACING,
            loaded: false,
        }
    }
}
