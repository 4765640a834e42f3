//! The problem without time: beacons, and one free position for each of a few snapshots.

use nalgebra::{DMatrix, DVector, Vector3};

use super::multilateration::{Minimum, Multilateration};
use crate::math::least_squares::{NormalEquations, Objective, Step, Termination, minimise};
use crate::range_slam::factors::{Distance, HEIGHT, RANGE_LOSS};
use crate::range_slam::measurements::Snapshot;
use crate::range_slam::model::{Key, MapState, Problem};

/// How often beacons and positions are found anew from each other, to leave a mirrored corner.
const REPAIRS: usize = 3;

#[derive(Clone, Debug)]
pub(crate) struct Candidate {
    pub map: MapState,
    /// One for each snapshot, where it hears enough placed beacons.
    tags: Vec<Option<Vector3<f64>>>,
    pub cost: f64,
}

pub(crate) struct SnapshotProblem<'a> {
    pub problem: &'a Problem<'a>,
    pub snapshots: &'a [Snapshot],
    /// The error of a snapshot's range, in metres.
    pub noise: f64,
    /// Whether anchors and mapped beacons stay where they are.
    pub framed: bool,
}

/// Both places of the tag at a snapshot that hears at least `least` placed beacons.
pub(crate) fn locate_tag(map: &MapState, snapshot: &Snapshot, least: usize, noise: f64) -> Option<[Minimum; 2]> {
    let heard = snapshot.ranges.iter().filter(|(beacon, _)| map.has(*beacon));
    let spheres: Vec<_> = heard.map(|(beacon, range)| (map.get(*beacon), map.distance(*beacon, *range))).collect();
    (spheres.len() >= least)
        .then(|| Multilateration { spheres: &spheres, spatial: map.spatial, raised: false, noise }.locate())
}

impl SnapshotProblem<'_> {
    /// The best candidate that is downhill from the beacons of `map`.
    pub fn settle(&self, map: MapState) -> Candidate {
        let mut candidate = Candidate { map, tags: Vec::new(), cost: f64::INFINITY };
        self.relax(&mut candidate);
        for _ in 0..REPAIRS {
            let mut repaired = candidate.clone();
            let movable = candidate.map.beacons().filter(|beacon| self.moves(*beacon));
            movable.for_each(|beacon| self.place(&mut repaired, beacon));
            self.relax(&mut repaired);
            if repaired.cost >= 0.98 * candidate.cost {
                break;
            }
            candidate = repaired;
        }
        candidate
    }

    /// Adds the other beacons, those first that the most located snapshots hear.
    pub fn grow(&self, mut candidate: Candidate) -> Candidate {
        let before = candidate.map.beacons().count();
        loop {
            let mut counts = vec![0; candidate.map.placed.len()];
            let located = self.snapshots.iter().zip(&candidate.tags).filter(|(_, tag)| tag.is_some());
            let waiting =
                located.flat_map(|(snapshot, _)| &snapshot.ranges).filter(|(beacon, _)| !candidate.map.has(*beacon));
            waiting.for_each(|(beacon, _)| counts[*beacon] += 1);
            let most = counts.iter().copied().max().unwrap_or(0);
            if most <= candidate.map.axes() {
                return if candidate.map.beacons().count() > before { self.settle(candidate.map) } else { candidate };
            }
            let ready = (0..counts.len()).filter(|beacon| 3 * counts[*beacon] >= 2 * most);
            ready.for_each(|beacon| self.place(&mut candidate, beacon));
            self.relax(&mut candidate);
        }
    }

    fn moves(&self, beacon: usize) -> bool {
        !(self.framed && self.problem.fixes(beacon))
    }

    /// The located snapshots that hear a beacon, each with its distance.
    fn spheres(&self, Candidate { map, tags, .. }: &Candidate, beacon: usize) -> Vec<(Vector3<f64>, f64)> {
        let sphere =
            |(snapshot, tag): (&Snapshot, &Option<_>)| tag.zip(Some(map.distance(beacon, snapshot.range(beacon)?)));
        self.snapshots.iter().zip(tags).filter_map(sphere).collect()
    }

    fn around<'a>(&self, map: &MapState, spheres: &'a [(Vector3<f64>, f64)]) -> Multilateration<'a> {
        Multilateration { spheres, spatial: map.spatial, raised: !map.spatial, noise: self.noise }
    }

    fn place(&self, candidate: &mut Candidate, beacon: usize) {
        let spheres = self.spheres(candidate, beacon);
        if !spheres.is_empty() {
            let [best, _] = self.around(&candidate.map, &spheres).locate();
            candidate.map.set(beacon, &best.point);
        }
    }

    /// Locates every snapshot anew, then moves positions and beacons together.
    fn relax(&self, candidate: &mut Candidate) {
        let map = &candidate.map;
        // Without a range to spare, a snapshot would put new beacons on either side.
        let locate = |snapshot| Some(locate_tag(map, snapshot, map.axes() + 1, self.noise)?[0].point);
        candidate.tags = self.snapshots.iter().map(locate).collect();

        let keys = map.beacons().filter(|beacon| self.moves(*beacon)).flat_map(Key::position).collect();
        candidate.cost = minimise(&Relaxation { solver: self, keys }, candidate, Termination::ROUGH);
    }
}

struct Relaxation<'a> {
    solver: &'a SnapshotProblem<'a>,
    /// Three for each beacon that moves.
    keys: Vec<Key>,
}

impl Objective for Relaxation<'_> {
    type Point = Candidate;

    fn linearise(&self, candidate: &Candidate) -> (f64, NormalEquations) {
        let (SnapshotProblem { problem, snapshots, noise, .. }, map) = (self.solver, &candidate.map);
        let count = self.keys.len();
        let mut equations = NormalEquations::new(3 * snapshots.len(), 3, count);
        let (mut cost, stiffness) = (0.0, problem.typical_range.powi(-2));
        let mut columns = vec![None; map.placed.len()];
        map.beacons().for_each(|beacon| columns[beacon] = self.keys.binary_search(&Key::position(beacon)[0]).ok());
        for (index, (snapshot, tag)) in snapshots.iter().zip(&candidate.tags).enumerate() {
            (0..3).for_each(|axis| equations.add_taps((3 * index + axis, 1, &[1.0]), 0.0, stiffness));
            for &(beacon, range) in &snapshot.ranges {
                let Some(tag) = tag.filter(|_| map.has(beacon)) else {
                    cost += RANGE_LOSS.of(RANGE_LOSS.outlier).0;
                    continue;
                };
                let line = Distance::new(&tag, &map.get(beacon), map.spatial);
                let error = map.distance(beacon, range) - line.length;
                let (loss, trust) = RANGE_LOSS.of(error / noise);
                let terms = columns[beacon].map(|column| [0, 1, 2].map(|axis| (column + axis, line.by_beacon[axis])));
                let terms = terms.as_ref().map_or(&[][..], |terms| terms);
                equations.add(3 * index, line.by_tag.as_slice(), terms, error, trust / (noise * noise));
                cost += loss;
            }
        }
        // Heights are drawn to zero, and firmly so from below it. Places are only kept from running off.
        let (mut weights, mut errors) = (DVector::repeat(count, stiffness), DVector::zeros(count));
        for column in (2..count).step_by(3).filter(|_| !map.spatial) {
            errors[column] = -map[self.keys[column]];
            let sigma = if errors[column] > 0.0 {
                noise * problem.typical_range
            } else {
                (HEIGHT * problem.typical_range).powi(2)
            };
            weights[column] = sigma.powi(-2);
        }
        (cost + equations.add_prior(&DMatrix::from_diagonal(&weights), &errors), equations)
    }

    fn moved(&self, candidate: &Candidate, step: &Step) -> Candidate {
        let mut candidate = candidate.clone();
        for (tag, change) in candidate.tags.iter_mut().zip(step.path.chunks_exact(3)) {
            tag.iter_mut().for_each(|tag| *tag += Vector3::from_column_slice(change));
        }
        self.keys.iter().zip(&step.border).for_each(|(key, change)| candidate.map[*key] += change);
        candidate
    }
}
