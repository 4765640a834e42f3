//! A solve that is started at the truth, as the yardstick of the blind start and for the benchmark.

use nalgebra::Vector3;

use super::batch::{self, Excerpt, Given, Solution};
use super::fit::{Fit, Path};
use super::risk::Risk;
use super::site::slot;
use super::solver::Effort;
use super::{Motion, Smoother};
use crate::sample::{Anchor, Stamp};

/// A blind solve of ranges without aids, and the true path and map under the same model and knots.
pub struct Trial {
    smoother: Smoother,
    excerpt: Excerpt,
    blind: Solution,
    truth: Fit,
}

impl Trial {
    /// `None` if the blind solve gives no answer.
    pub fn new(smoother: Smoother, path: &dyn Fn(Stamp) -> Vector3<f64>, beacons: &[Anchor]) -> Option<Self> {
        let (log, stint) = (&smoother.log, smoother.log.stint?);
        let excerpt = Excerpt::new(log, f64::MIN)?;
        let given = excerpt.given(&smoother.config, log, None);
        let blind = batch::solve(&given).ok()?;
        let mut site = given.known_site(smoother.config.motion == Motion::Spatial);
        for (index, source) in log.sources.iter().enumerate() {
            let beacon = beacons.iter().find(|beacon| beacon.beacon == source.name)?;
            site.set(index, &site.flattened(beacon.position));
        }
        site.values[slot::GAIN] = blind.fit.site.values[slot::GAIN];
        let path = Path::over(given.span, blind.fit.path.spacing, |time| site.flattened(path(stint.stamp(time))));
        let truth = Fit { path, site, model: blind.fit.model };
        Some(Self { smoother, excerpt, blind, truth })
    }

    /// The risk that the blind solve reached.
    pub fn blind_risk(&self) -> f64 {
        Risk::descend(&self.given(), &mut self.blind.fit.clone(), &self.blind.held, Effort::FINE)
    }

    /// Solves from the truth, and returns the risk and a point of the path for each of `stamps`.
    pub fn solve_from_truth(&self, stamps: &[Stamp]) -> (f64, Vec<Vector3<f64>>) {
        let mut fit = self.truth.clone();
        let risk = Risk::descend(&self.given(), &mut fit, &self.blind.held, Effort::FINE);
        let at = |stamp: &Stamp| Some(fit.path.at(self.smoother.log.stint?.time(*stamp)));
        (risk, stamps.iter().filter_map(at).collect())
    }

    fn given(&self) -> Given<'_> {
        self.excerpt.given(&self.smoother.config, &self.smoother.log, None)
    }
}
