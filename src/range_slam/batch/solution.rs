//! A finished fit with its Laplace covariance, widened by whatever is in doubt.

use nalgebra::{DMatrix, Matrix3, Vector3};

use super::beacons::{self, DECISIVE};
use super::doubt::{self, LOOSE};
use super::{Doubt, Given};
use crate::range_slam::fit::Fit;
use crate::range_slam::risk::Risk;
use crate::range_slam::site::{Belief, Site, select};
use crate::range_slam::solver::Objective;
use crate::range_slam::start::{self, SAME};
use crate::range_slam::unknowns::{Unknowns, overconfidence};
use crate::range_slam::{Map, Residuals, publish, tuning};

/// Errors that no model covers can change the whole χ² by this much for each independent range.
const INDISTINCT: f64 = 0.02;

pub(in crate::range_slam) struct Solution {
    pub fit: Fit,
    /// The slots that were not estimated although they could be.
    pub held: Vec<usize>,
    pub belief: Belief,
    /// The covariance of the position at each knot.
    pub knots: Vec<Matrix3<f64>>,
    /// The joint covariance of the last control points and the belief's slots.
    pub tail: DMatrix<f64>,
    /// For each beacon, whether its place is loose or has a twin.
    pub open: Vec<bool>,
    /// For each beacon, what its other possible places and errors that persist add to its covariance.
    pub widening: Vec<Matrix3<f64>>,
    /// The factor by which errors that persist widen the covariance of a beacon.
    pub overconfidence: f64,
    pub doubt: Option<Doubt>,
    /// Whether odometry would be of use once it moves.
    pub odometry_waits: bool,
    /// Whether it was made without the belief, which the ranges contradicted.
    pub replaces_belief: bool,
}

impl Solution {
    pub(super) fn new(
        given: &Given,
        fit: Fit,
        held: Vec<usize>,
        rivals: &[(Site, f64)],
        odometry_waits: bool,
    ) -> Result<Self, Doubt> {
        let twins = beacons::twins(given, &fit);
        let most = given.counts.iter().copied().max().unwrap_or(0);
        let unsure: Vec<_> =
            fit.site.beacons().filter(|beacon| twins[*beacon].is_some() || 20 * given.counts[*beacon] < most).collect();
        let risk = Risk::new(given, &fit, Unknowns::new(given, &fit, &held, &unsure));
        let inverse = risk.linearise(&fit).1.factor().ok_or(Doubt::Weak)?.invert();
        let (axes, channels) = (fit.site.axes(), fit.channels());
        let at_knot = |knot: usize| {
            publish::blend_covariance(&[1.0 / 6.0, 4.0 / 6.0, 1.0 / 6.0], axes, |(a, i), (b, j)| {
                inverse.path((knot + a) * channels + i, (knot + b) * channels + j)
            })
        };
        let (knots, tail): (Vec<_>, _) = ((0..=fit.path.segments()).map(at_knot).collect(), inverse.tail());
        if !(tail.iter().chain(knots.iter().flatten()).all(|value| value.is_finite())) {
            return Err(Doubt::Weak);
        }
        let slots = risk.unknowns.slots;
        let covariance = select(&tail, &(tail.nrows() - slots.len()..tail.nrows()).collect::<Vec<_>>());
        let model = tuning::ready_to_move(given, &fit);
        let belief = Belief { site: fit.site.clone(), slots, covariance, model, spacing: fit.path.spacing };

        let mut ways: Vec<Vec<Vector3<f64>>> = twins.into_iter().map(Vec::from_iter).collect();
        let margin = DECISIVE * fit.model.persistence + INDISTINCT * given.readings.len() as f64;
        let overconfidence = overconfidence(given, &fit);
        let mut rivalled = false;
        for (rival, _) in rivals.iter().filter(|(_, excess)| *excess < margin) {
            let mut moved = start::differences(rival, &fit.site);
            moved.retain(|(beacon, way)| way.norm() > (SAME * given.reach).max(3.0 * belief.spread(*beacon)));
            rivalled |= moved.iter().any(|(beacon, _)| ways[*beacon].is_empty()) && moved.len() > 1;
            moved.into_iter().for_each(|(beacon, way)| ways[beacon].push(way));
        }
        let loose =
            |beacon| !given.fixes(beacon) && belief.spread(beacon) * overconfidence.sqrt() > LOOSE * given.reach;
        let open = (0..ways.len()).map(|beacon| !ways[beacon].is_empty() || loose(beacon)).collect();
        let widening = |(beacon, ways): (usize, &Vec<Vector3<f64>>)| {
            let unseen = if given.anchor(beacon).is_some() { 0.0 } else { overconfidence - 1.0 };
            unseen * publish::place(&belief, beacon).1
                + ways.iter().map(|way| 0.5 * way * way.transpose()).sum::<Matrix3<f64>>()
        };
        let widening = ways.iter().enumerate().map(widening).collect();
        let mut solution = Self {
            fit,
            held,
            belief,
            knots,
            tail,
            open,
            widening,
            overconfidence,
            doubt: None,
            odometry_waits,
            replaces_belief: false,
        };
        if let Some((doubt, variance)) = doubt::judge(given, &solution, rivalled) {
            let blur = Matrix3::from_diagonal(&solution.fit.site.flattened(Vector3::repeat(variance)));
            solution.knots.iter_mut().for_each(|knot| *knot += blur);
            let free = solution.widening.iter_mut().enumerate().filter(|(beacon, _)| !given.fixes(*beacon));
            free.for_each(|(_, widening)| *widening += blur);
            solution.doubt = Some(doubt);
        }
        Ok(solution)
    }

    /// Whether a doubt is grave enough that the path should not be trusted.
    pub fn undecided(&self) -> bool {
        self.doubt.as_ref().is_some_and(Doubt::blocks)
    }

    /// The belief and the tail, without the beacons that are open.
    pub fn certain(&self) -> (Belief, DMatrix<f64>) {
        let mut belief = self.belief.clone();
        self.fit.site.beacons().filter(|beacon| self.open[*beacon]).for_each(|beacon| belief.forget(beacon));
        let path = self.tail.nrows() - self.belief.slots.len();
        let slots = (path..).zip(&self.belief.slots).filter(|(_, slot)| belief.slots.binary_search(slot).is_ok());
        let kept: Vec<_> = (0..path).chain(slots.map(|(row, _)| row)).collect();
        (belief, select(&self.tail, &kept))
    }

    /// The map, with the doubts about each beacon.
    pub fn map(&self, given: &Given, tallies: &[Residuals]) -> Map {
        let mut map = publish::map(&Belief { model: self.fit.model, ..self.belief.clone() }, given.sources, tallies);
        for (beacon, index) in map.beacons.iter_mut().zip(self.fit.site.beacons()) {
            beacon.covariance += self.widening[index];
            beacon.ambiguous = self.open[index] || (self.undecided() && !given.fixes(index));
        }
        map
    }
}
