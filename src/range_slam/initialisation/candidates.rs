//! The problem without time: beacons, and one free position for each of a few snapshots.

use nalgebra::Vector3;

use crate::math::least_squares::{NormalEquations, Objective, Step, Termination, minimise};
use crate::range_slam::initialisation::TRIES;
use crate::range_slam::measurements::{FEW_BEACONS, Snapshot, cuts};
use crate::range_slam::model::{Key, MapState, Problem};
use crate::range_slam::sensors::multilateration::{Minimum, Multilateration};
use crate::range_slam::sensors::range::{Distance, HEIGHT, RANGE_LOSS};

#[derive(Clone, Debug)]
pub(crate) struct Candidate {
    pub map: MapState,
    /// One for each snapshot, where it hears enough placed beacons.
    pub tags: Vec<Option<Vector3<f64>>>,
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
        // Beacons and positions are found anew from each other, to leave a mirrored corner.
        for _ in 0..TRIES {
            let mut repaired = candidate.clone();
            self.place(&mut repaired, |beacon| candidate.map.has(beacon) && self.moves(beacon));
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
            self.place(&mut candidate, |beacon| 3 * counts[beacon] >= 2 * most);
            self.relax(&mut candidate);
        }
    }

    pub fn moves(&self, beacon: usize) -> bool {
        !(self.framed && self.problem.fixes(beacon))
    }

    pub fn around<'a>(&self, map: &MapState, spheres: &'a [(Vector3<f64>, f64)]) -> Multilateration<'a> {
        Multilateration { spheres, spatial: map.spatial, raised: !map.spatial, noise: self.noise }
    }

    /// Places some beacons from the located snapshots that hear them.
    fn place(&self, Candidate { map, tags, .. }: &mut Candidate, which: impl Fn(usize) -> bool) {
        let mut spheres = vec![Vec::new(); map.placed.len()];
        for (snapshot, tag) in self.snapshots.iter().zip(tags) {
            for (beacon, range) in snapshot.ranges.iter().filter(|(beacon, _)| which(*beacon)) {
                spheres[*beacon].extend(tag.zip(Some(map.distance(*beacon, *range))));
            }
        }
        for (beacon, spheres) in spheres.iter().enumerate().filter(|(_, spheres)| !spheres.is_empty()) {
            map.set(beacon, &self.around(map, spheres).locate()[0].point);
        }
    }

    /// Locates every snapshot anew, then moves positions and beacons together.
    fn relax(&self, candidate: &mut Candidate) {
        let map = &candidate.map;
        // Without a range to spare, a snapshot would put new beacons on either side.
        let locate = |snapshot| Some(locate_tag(map, snapshot, map.axes() + 1, self.noise)?[0].point);
        candidate.tags = self.snapshots.iter().map(locate).collect();

        let moving: Vec<_> = map.beacons().filter(|beacon| self.moves(*beacon)).collect();
        self.optimise(candidate, &moving);
    }

    /// Moves the positions and the beacons `moving` together.
    pub fn optimise(&self, candidate: &mut Candidate, moving: &[usize]) {
        let mut columns = vec![None; candidate.map.placed.len()];
        moving.iter().enumerate().for_each(|(index, beacon)| columns[*beacon] = Some(3 * index));
        let keys = moving.iter().copied().flat_map(Key::position).collect();
        let cuts = (moving.len() > FEW_BEACONS).then(|| cuts(self.snapshots).iter().map(|cut| 3 * cut).collect());
        candidate.cost = minimise(&Relaxation { solver: self, keys, columns, cuts }, candidate, Termination::ROUGH);
    }
}

struct Relaxation<'a> {
    solver: &'a SnapshotProblem<'a>,
    /// Three for each beacon that moves.
    keys: Vec<Key>,
    /// For each beacon that moves, the column of the first.
    columns: Vec<Option<usize>>,
    /// Where the equations are sparse.
    cuts: Option<Vec<usize>>,
}

impl Objective for Relaxation<'_> {
    type Point = Candidate;

    fn linearise(&self, candidate: &Candidate) -> (f64, NormalEquations) {
        let (SnapshotProblem { problem, snapshots, noise, .. }, map) = (self.solver, &candidate.map);
        let (size, count, columns) = (3 * snapshots.len(), self.keys.len(), &self.columns);
        let mut equations = match &self.cuts {
            Some(cuts) => NormalEquations::sparse(size, 3, count, cuts),
            None => NormalEquations::new(size, 3, count),
        };
        let (mut cost, stiffness) = (0.0, problem.typical_range.powi(-2));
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
        for (column, key) in self.keys.iter().enumerate() {
            let (sigma, error) = match -map[*key] {
                _ if map.spatial || column % 3 < 2 => (problem.typical_range, 0.0),
                error if error > 0.0 => (noise * problem.typical_range, error),
                error => ((HEIGHT * problem.typical_range).powi(2), error),
            };
            cost += equations.add_diagonal(column, sigma.powi(-2), error);
        }
        (cost, equations)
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
