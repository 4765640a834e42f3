//! First guesses at the beacons, from nothing but snapshots.

use nalgebra::{DMatrix, DVector, Vector3};
use rand::{RngExt, SeedableRng};

use crate::range_slam::measurements::Snapshot;
use crate::range_slam::model::{leading, products};

/// Beacons, each with a place.
pub(crate) type Seed = Vec<(usize, Vector3<f64>)>;

/// The beacons that are most often heard all at once.
pub(crate) fn core(snapshots: &[Snapshot], beacons: usize, axes: usize) -> Vec<usize> {
    let (mut core, mut complete) = (Vec::new(), snapshots.iter().collect::<Vec<_>>());
    loop {
        let mut counts = vec![0; beacons];
        complete.iter().flat_map(|snapshot| &snapshot.ranges).for_each(|(beacon, _)| counts[*beacon] += 1);
        let best = (0..beacons).rev().filter(|beacon| !core.contains(beacon)).max_by_key(|beacon| counts[*beacon]);
        // Each further beacon narrows the region in which all are heard, and is worth less than the last.
        let needed = if core.len() <= axes { 1 } else { (2 * complete.len() / 3).max(3 * axes) };
        let Some(best) = best.filter(|best| counts[*best] >= needed) else { return core };
        complete.retain(|snapshot| snapshot.range(best).is_some());
        core.push(best);
    }
}

/// The doubly centred squared ranges are `X Pᵀ`, of rank `axes`. That gives positions `x = Lᵀu` up to
/// a matrix `L`. Each snapshot's mean squared range, `uᵀ L Lᵀ u − 2 u·b + c`, is linear in `L Lᵀ`.
pub(crate) fn factorisation(snapshots: &[Snapshot], beacons: &[usize], axes: usize) -> Option<Seed> {
    let complete =
        |snapshot: &Snapshot| beacons.iter().map(|beacon| snapshot.range(*beacon)).collect::<Option<Vec<_>>>();
    let rows: Vec<_> = snapshots.iter().filter_map(complete).collect();
    let entries: Vec<_> = (0..axes).flat_map(|a| (a..axes).map(move |b| (a, b))).collect();
    if rows.len() <= entries.len() + axes {
        return None;
    }
    let squares = DMatrix::from_fn(rows.len(), beacons.len(), |row, beacon| rows[row][beacon].powi(2));
    let products = products(&squares);
    let pairs = leading(products.transpose() * &products, axes)?;
    let sizes: Vec<_> = pairs.iter().map(|(value, _)| value.max(1e-12 * pairs[0].0).sqrt()).collect();
    let tags = &products * DMatrix::from_fn(beacons.len(), axes, |beacon, axis| pairs[axis].1[beacon] / sizes[axis]);
    let design = DMatrix::from_fn(rows.len(), entries.len() + axes + 1, |row, column| match entries.get(column) {
        Some(&(a, b)) => tags[(row, a)] * tags[(row, b)] * if a == b { 1.0 } else { 2.0 },
        None if column < entries.len() + axes => -2.0 * tags[(row, column - entries.len())],
        None => 1.0,
    });
    let fitted = (design.transpose() * &design).cholesky()?.solve(&(design.transpose() * squares.column_mean()));
    let entry = |a: usize, b: usize| entries.iter().position(|entry| *entry == (a.min(b), a.max(b)));
    let metric = leading(DMatrix::from_fn(axes, axes, |a, b| entry(a, b).map_or(0.0, |index| fitted[index])), axes)?;
    let place = |beacon: usize| {
        let raw = DVector::from_fn(axes, |axis, _| pairs[axis].1[beacon] * sizes[axis] + fitted[entries.len() + axis]);
        let along =
            |(value, vector): &(f64, DVector<f64>)| vector.dot(&raw) / value.abs().max(1e-3 * metric[0].0).sqrt();
        Vector3::from_fn(|axis, _| metric.get(axis).map_or(0.0, along))
    };
    Some(beacons.iter().enumerate().map(|(index, beacon)| (*beacon, place(index))).collect())
}

/// Places drawn within `typical_range` of the origin, the same for the same `draw`.
pub(crate) fn scattered(beacons: &[usize], axes: usize, typical_range: f64, draw: u64) -> Seed {
    let mut random = rand_pcg::Pcg64::seed_from_u64(draw);
    let mut coordinate = |axis, _| if axis < axes { typical_range * (2.0 * random.random::<f64>() - 1.0) } else { 0.0 };
    beacons.iter().map(|beacon| (*beacon, Vector3::from_fn(&mut coordinate))).collect()
}
