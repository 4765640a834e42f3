//! Grows a large map outward from a part of it, in waves that each touch only its rim.
//!
//! A wave locates the snapshots that hear enough placed beacons, places the beacons that enough located snapshots
//! hear, and moves the newest of both together. Whatever has a mirror image that fits as well waits until nothing
//! else is left, since one wrong side would fold all that grows beyond it.

use std::cmp::Reverse;

use nalgebra::Vector3;

use super::candidates::{Candidate, SnapshotProblem, locate_tag};

use crate::math::progress;
use crate::range_slam::measurements::Snapshot;
use crate::range_slam::model::{DECISIVE, MapState, SAME};

/// The beacons of a patch: enough to be rigid, and few enough to start blind on.
pub(crate) const PATCH: usize = 16;
/// A beacon keeps moving for this many waves.
const RIM: usize = 3;
/// All beacons move each time their number has grown by this factor, so that errors do not add up, and loops close.
/// A beacon is looked for anew each time its located snapshots have.
const GROWN: f64 = 1.7;
/// A beacon is well surrounded once this share of its snapshots is located, and a snapshot by half of its beacons.
const WELL: f64 = 0.3;

/// What a wave accepts.
#[derive(Clone, Copy, PartialEq)]
enum Standard {
    /// What is well surrounded.
    High,
    /// What has but one place.
    Decided,
    Guess,
}

struct Growth<'a> {
    solver: &'a SnapshotProblem<'a>,
    candidate: Candidate,
    /// For each beacon, the snapshots that hear it.
    hearers: Vec<Vec<usize>>,
    /// For each snapshot, how many of its beacons are placed; for each beacon, how many of its snapshots are located.
    placed: Vec<usize>,
    located: Vec<usize>,
    /// For each beacon, from how many snapshots it was last placed. Those of the outset are not placed again.
    basis: Vec<usize>,
    /// The beacons that each wave has placed.
    waves: Vec<Vec<usize>>,
}

/// Up to `most` snapshots around the beacon that is heard most and was not `tried`, with only its nearest neighbours.
pub(crate) fn patch(snapshots: &[Snapshot], tried: &mut [bool], most: usize) -> Vec<Snapshot> {
    let by_count = |snapshots: &[&Snapshot], beacons: usize| {
        let mut counts: Vec<_> = (0..beacons).map(|beacon| (Reverse(0), beacon)).collect();
        snapshots.iter().flat_map(|snapshot| &snapshot.ranges).for_each(|(beacon, _)| counts[*beacon].0.0 += 1);
        counts.sort_unstable();
        counts.into_iter().take_while(|(count, _)| count.0 > 0).map(|(_, beacon)| beacon)
    };
    let mut around: Vec<_> = snapshots.iter().collect();
    let Some(centre) = by_count(&around, tried.len()).find(|beacon| !tried[*beacon]) else { return Vec::new() };
    around.retain(|snapshot| snapshot.range(centre).is_some());
    let members: Vec<_> = by_count(&around, tried.len()).take(PATCH).collect();
    members.iter().for_each(|beacon| tried[*beacon] = true);
    let narrowed = |Snapshot { time, ranges }: &Snapshot| Snapshot {
        time: *time,
        ranges: ranges.iter().filter(|(beacon, _)| members.contains(beacon)).copied().collect(),
    };
    around.iter().step_by(around.len().div_ceil(most)).copied().map(narrowed).collect()
}

/// Whether the snapshots fit a candidate to within their noise.
pub(crate) fn is_sound(solver: &SnapshotProblem, candidate: &Candidate) -> bool {
    candidate.cost < solver.snapshots.iter().map(|snapshot| snapshot.ranges.len() as f64).sum()
}

/// The whole map from a rough part of it.
pub(crate) fn grow(solver: &SnapshotProblem, map: MapState) -> Candidate {
    let (mut growth, mut moved_at) = (Growth::new(solver, map), 0);
    let heard = growth.hearers.iter().filter(|snapshots| !snapshots.is_empty()).count();
    while growth.advance() {
        let all: Vec<_> = growth.candidate.map.beacons().collect();
        progress::report(|| format!("placing beacons: {} of {heard}", all.len()));
        if all.len() as f64 >= GROWN * moved_at as f64 {
            moved_at = all.len();
            growth.optimise(all);
        } else {
            growth.optimise_rim();
        }
    }
    solver.settle(growth.candidate.map)
}

/// Adds the missing beacons to a map that is good already, and stays as it is.
pub(crate) fn extend(solver: &SnapshotProblem, map: MapState) -> MapState {
    let mut growth = Growth::new(solver, map);
    while growth.advance() {
        growth.optimise_rim();
    }
    growth.candidate.map
}

impl<'a> Growth<'a> {
    fn new(solver: &'a SnapshotProblem<'a>, map: MapState) -> Self {
        let (beacons, snapshots) = (map.placed.len(), solver.snapshots.len());
        let (mut hearers, mut placed) = (vec![Vec::new(); beacons], vec![0; snapshots]);
        for (index, snapshot) in solver.snapshots.iter().enumerate() {
            for (beacon, _) in &snapshot.ranges {
                hearers[*beacon].push(index);
                placed[index] += usize::from(map.has(*beacon));
            }
        }
        let basis = map.placed.iter().map(|placed| if *placed { usize::MAX } else { 0 }).collect();
        let candidate = Candidate { map, tags: vec![None; snapshots], cost: f64::INFINITY };
        Self { solver, candidate, hearers, placed, located: vec![0; beacons], basis, waves: Vec::new() }
    }

    /// One wave, by the highest standard that adds a beacon. Returns whether any does.
    fn advance(&mut self) -> bool {
        [Standard::High, Standard::Decided, Standard::Guess].into_iter().any(|standard| {
            self.locate(standard);
            self.place(standard)
        })
    }

    fn locate(&mut self, standard: Standard) {
        let (Candidate { map, tags, .. }, SnapshotProblem { problem, noise, .. }) = (&mut self.candidate, self.solver);
        for (index, snapshot) in self.solver.snapshots.iter().enumerate() {
            let well = (snapshot.ranges.len() / 2).max(map.axes() + 2).min(snapshot.ranges.len());
            let least = if standard == Standard::High { well.min(PATCH / 2) } else { map.axes() + 1 };
            if tags[index].is_some() || self.placed[index] < least {
                continue;
            }
            let Some([best, other]) = locate_tag(map, snapshot, least, *noise) else { continue };
            let apart = (best.point - other.point).norm() > SAME * problem.typical_range;
            tags[index] = if !apart || other.cost > best.cost + DECISIVE {
                Some(best.point)
            } else if standard == Standard::Guess {
                let beside = [index.wrapping_sub(1), index + 1].into_iter().find_map(|index| *tags.get(index)?);
                let way = |point: Vector3<f64>| (point - beside.unwrap_or(best.point)).norm();
                Some(if way(other.point) < way(best.point) { other.point } else { best.point })
            } else {
                continue;
            };
            snapshot.ranges.iter().for_each(|(beacon, _)| self.located[*beacon] += 1);
        }
    }

    /// Returns whether any beacon is new.
    fn place(&mut self, standard: Standard) -> bool {
        let (Candidate { map, tags, .. }, solver) = (&mut self.candidate, self.solver);
        let share = |beacon: usize| self.located[beacon] as f64 / self.hearers[beacon].len() as f64;
        let (known, waiting): (Vec<_>, Vec<_>) =
            (0..self.hearers.len()).filter(|beacon| self.located[*beacon] > map.axes()).partition(|it| map.has(*it));
        let least = match standard {
            Standard::High => WELL,
            Standard::Decided => 0.0,
            Standard::Guess => waiting.iter().map(|beacon| share(*beacon)).fold(0.0, f64::max) / GROWN,
        };
        let mut due: Vec<_> = waiting.into_iter().filter(|beacon| share(*beacon) >= least).collect();
        due.extend(known.iter().filter(|beacon| self.located[**beacon] as f64 >= GROWN * self.basis[**beacon] as f64));
        let (apart, mut wave, mut grown) = (SAME * solver.problem.typical_range, Vec::new(), false);
        for beacon in due {
            let sphere =
                |index: &usize| Some(((tags[*index])?, map.distance(beacon, solver.snapshots[*index].range(beacon)?)));
            let spheres: Vec<_> = self.hearers[beacon].iter().filter_map(sphere).collect();
            let around = solver.around(map, &spheres);
            let places = around.locate();
            if map.has(beacon) {
                self.basis[beacon] = spheres.len();
                if places[0].cost + DECISIVE > around.equations(&map.get(beacon)).0 {
                    continue;
                }
            } else if standard == Standard::Guess || around.flip(&places[0].point, || places, apart).is_none() {
                self.hearers[beacon].iter().for_each(|index| self.placed[*index] += 1);
                (self.basis[beacon], grown) = (spheres.len(), true);
            } else {
                continue;
            }
            map.set(beacon, &places[0].point);
            wave.push(beacon);
        }
        self.waves.extend((!wave.is_empty()).then_some(wave));
        grown
    }

    fn optimise_rim(&mut self) {
        self.optimise(self.waves.iter().rev().take(RIM).flatten().copied().collect());
    }

    /// Moves some beacons together with the located snapshots that hear them.
    fn optimise(&mut self, mut beacons: Vec<usize>) {
        let mut indices: Vec<_> = beacons.iter().flat_map(|beacon| &self.hearers[*beacon]).copied().collect();
        indices.retain(|index| self.candidate.tags[*index].is_some());
        beacons.retain(|beacon| self.solver.moves(*beacon));
        for list in [&mut beacons, &mut indices] {
            list.sort_unstable();
            list.dedup();
        }
        let Candidate { map, tags, .. } = &mut self.candidate;
        let of_placed = |index: &usize| {
            let mut snapshot = self.solver.snapshots[*index].clone();
            snapshot.ranges.retain(|(beacon, _)| map.has(*beacon));
            snapshot
        };
        let snapshots = &indices.iter().map(of_placed).collect::<Vec<_>>();
        let mut part =
            Candidate { map: std::mem::take(map), tags: indices.iter().map(|index| tags[*index]).collect(), cost: 0.0 };
        SnapshotProblem { snapshots, ..*self.solver }.optimise(&mut part, &beacons);
        indices.iter().zip(part.tags).for_each(|(index, tag)| tags[*index] = tag);
        *map = part.map;
    }
}
