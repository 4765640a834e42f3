//! The order in which to eliminate a sum of dense blocks, by approximate minimum degree.
//!
//! Eliminating an unknown joins all blocks that hold it into one front. What is left of that front is a new block.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

/// A front takes in the one before it if at most this share of their factor is then zeros. Few large fronts are
/// faster than many small ones.
const PADDING: f64 = 0.2;

/// Unknowns that are eliminated together.
#[derive(Debug, Default)]
pub(super) struct Front {
    /// The ranks of its pivots, which follow each other, and then of the later unknowns that they touch, in order.
    pub ranks: Vec<usize>,
    pub pivots: usize,
    /// The given blocks that it sums, and the earlier fronts whose remainders it does.
    pub blocks: Vec<usize>,
    pub children: Vec<usize>,
}

#[derive(Debug)]
pub(super) struct Plan {
    /// The unknowns of each block that it was made for.
    pub pattern: Vec<Vec<usize>>,
    /// For each unknown, its place in the order of elimination.
    pub rank: Vec<usize>,
    pub fronts: Vec<Front>,
    /// For each rank, the front whose pivot it is.
    pub owner: Vec<usize>,
}

/// A given block, or the remainder of a front. It counts in groups: unknowns that are in the same given blocks.
#[derive(Default)]
struct Element {
    members: Vec<usize>,
    /// How many unknowns those are.
    weight: usize,
    absorbed: bool,
    /// Of a front: the groups that it eliminates, the unknowns that those are, the elements that it sums, and the
    /// zeros in its factor.
    pivots: Vec<usize>,
    pivot_weight: usize,
    parts: Vec<usize>,
    zeros: usize,
}

impl Plan {
    pub fn new(unknowns: usize, pattern: Vec<Vec<usize>>) -> Self {
        let mut holders = vec![Vec::new(); unknowns];
        for (block, members) in pattern.iter().enumerate() {
            members.iter().for_each(|unknown| holders[*unknown].push(block));
        }
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for (unknown, blocks) in holders.into_iter().enumerate() {
            let alone = blocks.is_empty().then_some(unknown);
            groups.entry((blocks, alone)).or_default().push(unknown);
        }
        let (holders, groups): (Vec<_>, Vec<_>) =
            groups.into_iter().map(|((blocks, _), group)| (blocks, group)).unzip();
        let elements = eliminate(holders, &groups.iter().map(Vec::len).collect::<Vec<_>>(), pattern.len());

        let kept: Vec<_> = (0..elements.len()).filter(|index| !elements[*index].pivots.is_empty()).collect();
        let (mut rank, mut owner) = (vec![0; unknowns], Vec::new());
        for (front, index) in kept.iter().enumerate() {
            for unknown in elements[*index].pivots.iter().flat_map(|group| &groups[*group]) {
                rank[*unknown] = owner.len();
                owner.push(front);
            }
        }
        let front = |index: &usize| {
            let Element { members, pivots, pivot_weight, parts, .. } = &elements[*index];
            let unknowns = pivots.iter().chain(members).flat_map(|group| &groups[*group]);
            let mut ranks: Vec<_> = unknowns.map(|unknown| rank[*unknown]).collect();
            ranks.sort_unstable();
            let blocks = parts.iter().copied().filter(|part| *part < pattern.len()).collect();
            let children = parts.iter().filter_map(|part| kept.binary_search(part).ok()).collect();
            Front { ranks, pivots: *pivot_weight, blocks, children }
        };
        let fronts = kept.iter().map(front).collect();
        Self { pattern, rank, fronts, owner }
    }
}

/// The given blocks, followed by the fronts. `holders` has the blocks that hold each group.
fn eliminate(mut holders: Vec<Vec<usize>>, weights: &[usize], blocks: usize) -> Vec<Element> {
    let mut elements: Vec<_> = (0..blocks).map(|_| Element::default()).collect();
    for (group, blocks) in holders.iter().enumerate() {
        for block in blocks {
            elements[*block].members.push(group);
            elements[*block].weight += weights[group];
        }
    }
    let weight = |groups: &[usize]| groups.iter().map(|group| weights[*group]).sum::<usize>();
    let mut degrees: Vec<_> =
        holders.iter().map(|blocks| Some(blocks.iter().map(|block| elements[*block].weight).sum::<usize>())).collect();
    let mut queue: BinaryHeap<_> = degrees.iter().copied().zip(0..).map(Reverse).collect();
    // For each element, the last front that it overlapped, and how many of its unknowns lie outside of that.
    let mut outside = vec![(usize::MAX, 0); blocks + weights.len()];
    while let Some(Reverse((degree, pivot))) = queue.pop() {
        if degrees[pivot] != degree {
            continue;
        }
        let (index, mut parts) = (elements.len(), Vec::new());
        let mut members: Vec<_> =
            holders[pivot].iter().flat_map(|part| &elements[*part].members).copied().chain([pivot]).collect();
        members.sort_unstable();
        members.dedup();
        for (group, holder) in members.iter().flat_map(|group| holders[*group].iter().map(move |at| (*group, *at))) {
            let left = if outside[holder].0 == index { outside[holder].1 } else { elements[holder].weight };
            outside[holder] = (index, left - weights[group]);
            if left == weights[group] {
                elements[holder].absorbed = true;
                parts.push(holder);
            }
        }
        members.iter().for_each(|group| holders[*group].retain(|holder| !elements[*holder].absorbed));
        let (pivots, members): (Vec<_>, Vec<_>) = members.into_iter().partition(|group| holders[*group].is_empty());
        let (pivot_weight, weight) = (weight(&pivots), weight(&members));
        pivots.iter().for_each(|group| degrees[*group] = None);
        for group in &members {
            let beyond: usize = holders[*group].iter().map(|holder| outside[*holder].1).sum();
            degrees[*group] = Some(weight + beyond - weights[*group]);
            queue.push(Reverse((degrees[*group], *group)));
            holders[*group].push(index);
        }
        let mut front = Element { members, weight, absorbed: false, pivots, pivot_weight, parts, zeros: 0 };
        take_in_child(&mut front, &mut elements);
        elements.push(front);
    }
    elements
}

fn take_in_child(front: &mut Element, elements: &mut [Element]) {
    let children = (0..front.parts.len()).filter(|part| !elements[front.parts[*part]].pivots.is_empty());
    let Some(part) = children.max_by_key(|part| elements[front.parts[*part]].weight) else { return };
    let child = &mut elements[front.parts[part]];
    let zeros = child.zeros + child.pivot_weight * (front.pivot_weight + front.weight - child.weight);
    let pivots = child.pivot_weight + front.pivot_weight;
    if zeros as f64 <= PADDING * (pivots * (pivots / 2 + front.weight)) as f64 {
        front.parts.swap_remove(part);
        front.parts.append(&mut child.parts);
        front.pivots.append(&mut child.pivots);
        (front.pivot_weight, front.zeros) = (pivots, zeros);
    }
}
