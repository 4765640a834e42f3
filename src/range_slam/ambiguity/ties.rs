//! Whether the ranges tie all beacons into one rigid map.
//!
//! Two floors are heard together only in the lift. One can then be turned about its shaft, and raised, at no cost.

use std::collections::BTreeMap;

use nalgebra::Vector2;

use crate::range_slam::measurements::Reading;
use crate::range_slam::model::{FRESH, Fit, Problem, SAME};

/// The fewest beacons that make a part of a site.
const GROUP: usize = 3;

/// The corners of the box around the places at which two beacons, or groups of them, were heard one after the other.
type Ties = BTreeMap<(usize, usize), [Vector2<f64>; 2]>;

fn tie(ties: &mut Ties, (a, b): (usize, usize), [low, high]: [Vector2<f64>; 2]) {
    if a != b {
        let corners = ties.entry((a.min(b), a.max(b))).or_insert([low, high]);
        *corners = [corners[0].inf(&low), corners[1].sup(&high)];
    }
}

/// Whether the tag has gone among beacons that meet the others at one place at most, and that nothing else has placed.
pub(crate) fn is_untied(problem: &Problem, fit: &Fit) -> bool {
    let heard: Vec<_> = fit.map.beacons().filter(|beacon| problem.counts[*beacon] > 0).collect();
    if fit.shows.place
        || heard.iter().all(|beacon| problem.fixes(*beacon) || problem.is_surveyed(*beacon))
        || problem.snapshots.at_once as usize + GROUP > heard.len()
    {
        return false;
    }
    // Odometry ties whatever the tag passes while it is under way.
    let reach = if fit.shows.motion { FRESH } else { 0.0 };
    let mut ties = Ties::new();
    for pair in problem.readings.windows(2) {
        let [from, to] = [pair[0].time - reach, pair[1].time + reach].map(|time| fit.path.at(time).xy());
        tie(&mut ties, (pair[0].beacon, pair[1].beacon), [from.inf(&to), from.sup(&to)]);
    }
    // Beacons that are known beforehand are one group.
    let known = heard.iter().copied().find(|beacon| problem.fixes(*beacon));
    let mut parents: Vec<_> =
        (0..problem.counts.len()).map(|it| known.filter(|_| problem.fixes(it)).unwrap_or(it)).collect();
    let root = |parents: &[usize], beacon: usize| {
        std::iter::successors(Some(beacon), |it| Some(parents[*it]).filter(|parent| parent != it))
            .last()
            .unwrap_or(beacon)
    };
    let least = SAME * problem.typical_range * if fit.shows.motion { 1.0 } else { 3.0 };
    loop {
        let before = ties.len();
        for ((a, b), [low, high]) in std::mem::take(&mut ties) {
            let (a, b) = (root(&parents, a), root(&parents, b));
            if (high - low).norm() > least { parents[a.max(b)] = a.min(b) } else { tie(&mut ties, (a, b), [low, high]) }
        }
        if ties.len() == before {
            break;
        }
    }
    // Live, a tag among known beacons is placed by them, wherever it has been before.
    let last = problem.readings.last().filter(|_| problem.live).zip(known);
    if last.is_some_and(|(last, known)| root(&parents, last.beacon) == root(&parents, known)) {
        return false;
    }
    let mut sizes = BTreeMap::<_, usize>::new();
    heard.iter().for_each(|beacon| *sizes.entry(root(&parents, *beacon)).or_default() += 1);
    let Some((main, size)) = sizes.into_iter().max_by_key(|(_, size)| *size) else { return false };
    let is_apart = |reading: &Reading| root(&parents, reading.beacon) != main;
    let mut runs = problem.readings.chunk_by(|a, b| is_apart(a) == is_apart(b));
    size >= GROUP && heard.len() - size >= GROUP && runs.any(|run| is_apart(&run[0]) && run.len() > 8 * GROUP)
}
