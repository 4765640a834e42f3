//! A finished fit with its Laplace covariance, widened by whatever is in doubt.

use std::collections::BTreeMap;

use nalgebra::{DMatrix, Matrix3, Vector3};

use crate::math::least_squares::{Marginals, Objective};

use crate::range_slam::ambiguity;
use crate::range_slam::calibration::Unused;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::estimate::{Map, Residuals};
use crate::range_slam::graph::Graph;
use crate::range_slam::sensors::range::{LINK_OFFSET, inflation};

use crate::range_slam::measurements::FEW_BEACONS;
use crate::range_slam::model::{Block, DECISIVE, Fault, Fit, Key, MapMarginal, MapState, Problem, SAME, select};
use crate::range_slam::{publish, tuning};

/// Errors that no model covers can change the whole χ² by this much for each independent range.
const INDISTINCT: f64 = 0.02;
/// One solve leaves a beacon that its prior keeps apart at least this share of its variance. Such a prior takes errors
/// that neighbours share for independent, and so would seem to average them away.
const LEAST_LEFT: f64 = 0.5;

pub(crate) struct Solution {
    pub fit: Fit,
    /// The keys that were not estimated although they could be.
    pub held: Vec<Key>,
    pub marginal: MapMarginal,
    /// The covariance of the position at each knot.
    pub knots: Vec<Matrix3<f64>>,
    /// And of the orientation, where there is one.
    pub turns: Vec<Matrix3<f64>>,
    /// The joint covariance of the last control points and the marginal's joint keys.
    pub tail: DMatrix<f64>,
    /// For each beacon, whether its place is loose or has a flip.
    pub open: Vec<bool>,
    /// For each beacon, what its other possible places and errors that persist add to its covariance.
    pub widening: Vec<Matrix3<f64>>,
    /// The factor by which errors that persist widen the covariance of a beacon.
    pub inflation: f64,
    pub diagnosis: Option<Diagnosis>,
    /// What is wrong with the aids, whether they are left out or not.
    pub faults: Vec<Fault>,
    pub typical_range: f64,
    /// Why it was made without the prior, if there was one.
    pub unused_prior: Option<Unused>,
}

impl Solution {
    pub(crate) fn new(
        problem: &Problem,
        fit: Fit,
        held: Vec<Key>,
        alternatives: &[(MapState, f64)],
        mut faults: Vec<Fault>,
    ) -> Result<Self, Diagnosis> {
        let flips = ambiguity::flips(problem, &fit);
        let most = problem.counts.iter().copied().max().unwrap_or(0);
        let unsure = |beacon: &usize| flips[*beacon].is_some() || 20 * problem.counts[*beacon] < most;
        let unsure: Vec<_> = fit.map.beacons().filter(unsure).collect();
        let mut graph = Graph::new(problem, &fit, &held, &unsure);
        graph.reach = graph.reach.max(trailing(problem, &fit));
        let (mut equations, joint) = (graph.linearise(&fit).1, joint_columns(problem, &fit, &graph.ordering.keys));
        equations.join_to_tail(&joint);
        let inverse = equations.factorise().ok_or(Diagnosis::Weak)?.marginals();
        let channels = fit.channels();
        let at_knot = |knot: usize| {
            publish::blend_covariance(&[1.0 / 6.0, 4.0 / 6.0, 1.0 / 6.0], |(a, i), (b, j)| {
                inverse.path((knot + a) * channels + i, (knot + b) * channels + j)
            })
        };
        let (mut knots, tail): (Vec<_>, _) = ((0..=fit.path.segments()).map(at_knot).collect(), inverse.tail(&joint));
        if !(tail.iter().chain(knots.iter().flatten()).all(|value| value.is_finite())) {
            return Err(Diagnosis::Weak);
        }
        let oriented = (0..knots.len()).filter(|_| fit.is_oriented());
        let turn_at = |knot: usize| (knot + 2) * channels - 3;
        let turns =
            oriented.map(|knot| Matrix3::from_fn(|a, b| inverse.path(turn_at(knot) + a, turn_at(knot) + b))).collect();
        let keys: Vec<_> = joint.iter().map(|column| graph.ordering.keys[*column]).collect();
        let apart = apart(problem, &graph.ordering.keys, &joint, &inverse);
        let covariance = select(&tail, &(tail.nrows() - keys.len()..tail.nrows()).collect::<Vec<_>>());
        let hyper = tuning::ready_to_move(problem, &fit);
        let marginal = MapMarginal {
            map: fit.map.clone(),
            keys,
            covariance,
            apart,
            hyper,
            aids: fit.aids.clone(),
            spacing: fit.path.spacing,
            loaded: false,
        };

        let mut ways: Vec<Vec<Vector3<f64>>> = flips.into_iter().map(Vec::from_iter).collect();
        let margin = DECISIVE * fit.hyper.persistence + INDISTINCT * problem.readings.len() as f64;
        let inflation = inflation(problem, &fit);
        let mut contested = false;
        for (alternative, _) in alternatives.iter().filter(|(_, excess)| *excess < margin) {
            let mut moved = alternative.differences(&fit.map);
            moved.retain(|(beacon, way)| {
                way.norm() > (SAME * problem.typical_range).max(3.0 * marginal.spread(*beacon))
            });
            let established = moved.iter().filter(|(beacon, _)| problem.is_established(*beacon));
            contested |= established.clone().any(|(beacon, _)| ways[*beacon].is_empty()) && established.count() > 1;
            moved.into_iter().for_each(|(beacon, way)| ways[beacon].push(way));
        }
        let looseness = ambiguity::looseness(problem, &fit);
        let loose = |beacon| !problem.fixes(beacon) && marginal.spread(beacon) * inflation.sqrt() > looseness;
        let open: Vec<_> = (0..ways.len()).map(|beacon| !ways[beacon].is_empty() || loose(beacon)).collect();
        let widening = |(beacon, ways): (usize, &Vec<Vector3<f64>>)| {
            let unseen = if problem.anchor(beacon).is_some() { 0.0 } else { inflation - 1.0 };
            // A link's offset `b` is not estimated for an unsurveyed beacon, and passes for a squared height of `2 r b`. A
            // beacon that is no higher than that may as well be level.
            let square = if fit.map.spatial || problem.fixes(beacon) { 0.0 } else { fit.map.get(beacon).z.max(0.0) };
            let doubt = if square < 2.0 * problem.typical_range * LINK_OFFSET.calibrated { square } else { 0.0 };
            Matrix3::from_diagonal(&(Vector3::z() * doubt))
                + unseen * publish::place(&marginal, beacon).1
                + ways.iter().map(|way| 0.5 * way * way.transpose()).sum::<Matrix3<f64>>()
        };
        let mut widening: Vec<_> = ways.iter().enumerate().map(widening).collect();
        let (diagnosis, variance) = ambiguity::judge(problem, &fit, &knots, &open, contested).unzip();
        tuning::along_path(problem, &fit, |knot, tag, heard| {
            let shared = problem.prior.map_or(0.0, |prior| prior.shared_variance(heard.beacons()));
            knots[knot] = tuning::widened(&fit, tag, heard, knots[knot]) + publish::level(shared)
        });
        let blur = Matrix3::from_diagonal(&fit.map.flattened(Vector3::repeat(variance.unwrap_or(0.0))));
        let free = widening.iter_mut().enumerate().filter(|(beacon, _)| !problem.fixes(*beacon));
        free.map(|(_, widening)| widening).chain(&mut knots).for_each(|covariance| *covariance += blur);
        // An aid that one start had to leave out may have joined another.
        faults.retain(|(slot, fault)| fault.is_partial() || !fit.aids.contains(slot));
        let left_out = faults.iter().map(|(_, fault)| fault.clone()).find(|fault| !fault.blocks());
        faults.extend(fit.aids.iter().filter_map(|slot| Some((*slot, problem.data.aid(*slot).check(problem, &fit)?))));
        let diagnosis = diagnosis.or(left_out);
        Ok(Self {
            fit,
            held,
            marginal,
            knots,
            turns,
            tail,
            open,
            widening,
            inflation,
            diagnosis,
            faults,
            typical_range: problem.typical_range,
            unused_prior: None,
        })
    }

    /// Whether the diagnosis is grave enough that the path should not be trusted.
    pub fn undecided(&self) -> bool {
        self.diagnosis.as_ref().is_some_and(Diagnosis::blocks)
    }

    /// The marginal and the tail, without the beacons that are open.
    pub fn certain(&self) -> (MapMarginal, DMatrix<f64>) {
        let mut marginal = self.marginal.clone();
        marginal.forget(|beacon| self.open[beacon]);
        let path = self.tail.nrows() - self.marginal.keys.len();
        let keys = (path..).zip(&self.marginal.keys).filter(|(_, key)| marginal.keys.binary_search(key).is_ok());
        let kept: Vec<_> = (0..path).chain(keys.map(|(row, _)| row)).collect();
        (marginal, select(&self.tail, &kept))
    }

    /// The map, with each beacon's ambiguity.
    pub fn map(&self, problem: &Problem, tallies: &[Residuals]) -> Map {
        let marginal = MapMarginal { hyper: self.fit.hyper, ..self.marginal.clone() };
        let mut map = publish::map(&marginal, problem.data, tallies);
        for (beacon, index) in map.beacons.iter_mut().zip(self.fit.map.beacons()) {
            beacon.covariance += self.widening[index];
            beacon.ambiguous = self.open[index] || (self.undecided() && !problem.fixes(index));
        }
        map
    }
}

/// How many control points back a filter must reach for the leading aid to go on where it ends. It trails the ranges,
/// and one segment without it would cost the orientation.
fn trailing(problem: &Problem, fit: &Fit) -> usize {
    let Some(lead) = fit.lead.filter(|_| problem.live).map(|lead| problem.data.aid(lead)) else { return 0 };
    let uncovered = (0..fit.path.segments()).rev().take_while(|segment| !lead.covers(problem.data, fit, *segment));
    (3 + uncovered.take(12).count()).min(fit.path.points.len() - 1)
}

/// The columns whose joint covariance a tracker goes on with: all but those of the beacons that a large map has not
/// heard lately.
fn joint_columns(problem: &Problem, fit: &Fit, keys: &[Key]) -> Vec<usize> {
    if !fit.map.is_large() {
        return (0..keys.len()).collect();
    }
    let mut near = Vec::new();
    for (beacon, _) in problem.readings.iter().rev().take(FEW_BEACONS * FEW_BEACONS).flat_map(|reading| reading.ends())
    {
        near.extend((near.len() < FEW_BEACONS && !near.contains(&beacon)).then_some(beacon));
    }
    (0..keys.len()).filter(|column| keys[*column].beacon().is_none_or(|beacon| near.contains(&beacon))).collect()
}

/// The covariance of each beacon whose columns are not `joint`.
fn apart(problem: &Problem, keys: &[Key], joint: &[usize], inverse: &Marginals) -> BTreeMap<usize, Block> {
    let others: Vec<_> = (0..keys.len()).filter(|column| joint.binary_search(column).is_err()).collect();
    let block = |columns: &[usize]| {
        let beacon = keys[columns[0]].beacon()?;
        let mut block =
            Block { keys: columns.iter().map(|at| keys[*at]).collect(), covariance: inverse.border.of(columns) };
        let before = problem.prior.map_or(0.0, |prior| prior.shared_variance([beacon].into_iter()));
        block.loosen(beacon, LEAST_LEFT * before);
        Some((beacon, block))
    };
    others.chunk_by(|a, b| keys[*a].beacon() == keys[*b].beacon()).filter_map(block).collect()
}
