//! A solve that is started at the truth, as the yardstick of the blind start and for the benchmark.

use nalgebra::Vector3;

use super::batch::{self, Solution};
use super::config::Motion;
use super::graph::Graph;
use super::model::{Fit, Key, Path, Problem, Window};
use super::smoother::Smoother;
use crate::math::least_squares::Termination;
use crate::sample::{Anchor, Stamp};

/// A blind solve of ranges without aids, and the true path and map under the same hyperparameters and knots.
pub struct Trial {
    smoother: Smoother,
    window: Window,
    blind: Solution,
    truth: Fit,
}

impl Trial {
    /// `None` if the blind solve gives no answer.
    pub fn new(smoother: Smoother, path: &dyn Fn(Stamp) -> Vector3<f64>, beacons: &[Anchor]) -> Option<Self> {
        let (log, clock) = (&smoother.data.log, smoother.data.log.clock?);
        let window = Window::new(&smoother.data, f64::MIN).ok()?;
        let problem = window.problem(&smoother.config, &smoother.data, None);
        let blind = batch::solve(&problem).ok()?;
        let mut map = problem.known_map(smoother.config.motion == Motion::Spatial);
        for (index, heard) in log.beacons.iter().enumerate() {
            let beacon = beacons.iter().find(|beacon| beacon.beacon == heard.name)?;
            map.set(index, &map.flattened(beacon.position));
        }
        (map[Key::GAIN], map.uncalibrated) = (blind.fit.map[Key::GAIN], blind.fit.map.uncalibrated);
        let path = Path::over(problem.span, blind.fit.path.spacing, |time| map.flattened(path(clock.stamp(time))));
        let truth = Fit::new(path.with_level(!map.spatial), map, blind.fit.hyper);
        Some(Self { smoother, window, blind, truth })
    }

    /// The cost that the blind solve reached.
    pub fn blind_risk(&self) -> f64 {
        Graph::optimise(&self.problem(), &mut self.blind.fit.clone(), &self.blind.held, Termination::FINE)
    }

    /// Solves from the truth, and returns the cost and a point of the path for each of `stamps`.
    pub fn solve_from_truth(&self, stamps: &[Stamp]) -> (f64, Vec<Vector3<f64>>) {
        let mut fit = self.truth.clone();
        let cost = Graph::optimise(&self.problem(), &mut fit, &self.blind.held, Termination::FINE);
        let at = |stamp: &Stamp| Some(fit.path.at(self.smoother.data.log.clock?.time(*stamp)));
        (cost, stamps.iter().filter_map(at).collect())
    }

    fn problem(&self) -> Problem<'_> {
        self.window.problem(&self.smoother.config, &self.smoother.data, None)
    }
}
