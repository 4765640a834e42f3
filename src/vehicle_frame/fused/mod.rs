//! The default method: fits all that an aid says of the motion to what the IMU felt.
//!
//! Twice a second a [`window`] pairs measured with predicted acceleration. Windows are summed in blocks,
//! from which [`yaw`] finds the forward axis and the lag, [`tilt`] the up axis, and [`solve`] the uncertainty.

mod evidence;
mod solve;
mod tilt;
mod window;
mod yaw;

use nalgebra::Vector3;

use super::Config;
use super::finding::{Doubt, Finding};
use super::history::History;
use super::track::{Aid, Tracks};
use crate::mounting::Mounting;
use evidence::Evidence;
pub(super) use solve::CAMBER;

/// Each aid gathers evidence of its own, so that a poor or silent one does not spoil a good one.
#[derive(Clone, Debug)]
pub(super) struct Fused([Evidence; 3]);

impl Fused {
    pub fn new(config: &Config) -> Self {
        Self(Aid::ALL.map(|aid| Evidence::new(aid, config)))
    }

    /// The history begins anew.
    pub fn restart(&mut self) {
        self.0.iter_mut().for_each(Evidence::restart);
    }

    /// Takes the windows that have become complete, and returns whether there is a new finding.
    pub fn advance(&mut self, history: &History, tracks: &Tracks, up: &Vector3<f64>, config: &Config) -> bool {
        self.0.iter_mut().fold(false, |news, evidence| evidence.advance(history, tracks, up, config) | news)
    }

    /// Takes the last, unfinished blocks too.
    pub fn flush(&mut self, config: &Config) {
        self.0.iter_mut().for_each(|evidence| evidence.close_block(config));
    }

    /// Whether the latest driving contradicts the driving before it, or a mounting that was given.
    pub fn has_moved(&self, given: Option<&Mounting>) -> bool {
        self.0.iter().any(|evidence| evidence.has_moved(given))
    }

    /// The finding of the aid that decides best.
    pub fn best(&self) -> Result<Finding, Doubt> {
        let rank = |finding: &Finding| (finding.doubt.is_some(), finding.mounting.uncertainty());
        let findings = self.0.iter().filter_map(|evidence| evidence.finding().ok());
        findings.reduce(|best, next| if rank(&next) < rank(&best) { next } else { best }).ok_or_else(|| {
            let doubts = self.0.iter().filter_map(|evidence| evidence.finding().err());
            // The one that says most.
            doubts
                .min_by_key(|doubt| (*doubt != Doubt::Walking, *doubt == Doubt::NoOverlap))
                .unwrap_or(Doubt::NoOverlap)
        })
    }
}
