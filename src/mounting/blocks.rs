//! Evidence in bounded memory, and an uncertainty that comes from the evidence itself.
//!
//! Roads and gaits have errors that last for seconds, so a formula for white noise would be far too
//! sure. Instead the evidence is summed over blocks of time, and the uncertainty is how much the
//! answer moves when each block in turn is left out: the block jackknife.

use nalgebra::{UnitQuaternion, Vector3};

use super::UNKNOWN_ANGLE;

/// The most blocks kept. The jackknife's own error is then a tenth.
const MOST: usize = 48;
/// So many of the latest blocks are never merged, so that they can be held against the older ones.
pub(crate) const RECENT: usize = 16;

/// Sums over a stretch of time, which add up to the sums over a longer one.
pub(crate) trait Block: Clone {
    fn add_scaled(&mut self, other: &Self, factor: f64);

    fn seconds(&self) -> f64;
}

/// Appends a block. When there are too many, the shortest two old neighbours become one.
pub(crate) fn append<B: Block>(blocks: &mut Vec<B>, block: B) {
    blocks.push(block);
    if blocks.len() > MOST {
        let length = |first: &usize| blocks[*first].seconds() + blocks[first + 1].seconds();
        let first = (0..MOST - RECENT).min_by(|a, b| length(a).total_cmp(&length(b))).unwrap_or(0);
        let second = blocks.remove(first + 1);
        blocks[first].add_scaled(&second, 1.0);
    }
}

pub(crate) fn total<B: Block>(blocks: &[B]) -> Option<B> {
    let (first, rest) = blocks.split_first()?;
    let mut total = first.clone();
    rest.iter().for_each(|block| total.add_scaled(block, 1.0));
    Some(total)
}

/// The standard deviation of `body_from_sensor`, which `solve` gave for `total`, about each body axis.
pub(crate) fn jackknife<B: Block>(
    blocks: &[B],
    total: &B,
    body_from_sensor: &UnitQuaternion<f64>,
    solve: impl Fn(&B) -> Option<UnitQuaternion<f64>>,
) -> Vector3<f64> {
    let mut squares = Vector3::zeros();
    for block in blocks {
        let mut rest = total.clone();
        rest.add_scaled(block, -1.0);
        let Some(without) = solve(&rest).filter(|_| blocks.len() > 1) else { return Vector3::repeat(UNKNOWN_ANGLE) };
        squares += (without * body_from_sensor.inverse()).scaled_axis().map(|angle| angle * angle);
    }
    (squares * (1.0 - 1.0 / blocks.len() as f64)).map(f64::sqrt)
}

/// How many equal blocks these are worth, given what each weighs in the answer.
pub(crate) fn effective_count(weights: impl Iterator<Item = f64>) -> f64 {
    let (sum, squares) = weights.fold((0.0, 0.0), |(sum, squares), weight| (sum + weight, squares + weight * weight));
    if squares > 0.0 { sum * sum / squares } else { 0.0 }
}

/// The factor for a standard deviation taken from few blocks, which may agree by chance. It is
/// close to the ratio of Student's 95 % quantile to the normal one.
pub(crate) fn few_blocks_factor(count: f64) -> f64 {
    1.0 + 1.5 / (count - 1.6).max(0.4)
}
