//! The Cholesky factor of a band, and the forward substitution of a border beside it.
//!
//! Each row gathers what the rows above it contribute, so its sums stay in registers. The wider instructions change no
//! rounding, and the results are the same on every machine.

use multiversion::multiversion;

/// Entries of the band that are summed together. Its width is a multiple of three.
const CHUNK: usize = 12;
/// The border's rows are padded to a multiple of this, and are summed in up to four such groups at once.
pub(super) const LANES: usize = 4;

/// Turns the first `size` rows of `band` into `U`, with the diagonal inverted, and those of `edge` into `U⁻ᵀ edge`.
/// `None` unless the band is positive definite.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn factorise(size: usize, band: &mut [f64], width: usize, edge: &mut [f64], stride: usize) -> Option<()> {
    // The last rows of `U`, padded with zeros so that every chunk is whole.
    let (mask, padded) = (width.next_power_of_two() - 1, width + CHUNK);
    let (mut recent, mut shares, mut sums) = (vec![0.0; (mask + 1) * padded], vec![0.0; width], vec![0.0; padded]);
    for (index, row) in band.chunks_exact_mut(width).take(size).enumerate() {
        let above = |apart: usize| (index.wrapping_sub(apart) & mask) * padded + apart;
        let depth = index.min(width - 1);
        (1..=depth).for_each(|apart| shares[depth - apart] = recent[above(apart)]);
        let shares = &shares[..depth];
        for first in (0..width).step_by(CHUNK) {
            let mut sum = [0.0; CHUNK];
            for apart in (1..=depth.min(width - 1 - first)).rev() {
                add_scaled(&mut sum, shares[depth - apart], &recent[above(apart) + first..]);
            }
            sums[first..first + CHUNK].copy_from_slice(&sum);
        }
        let pivot = row[0] - sums[0];
        let root = (pivot > 0.0 && pivot.is_finite()).then(|| 1.0 / pivot.sqrt())?;
        for ((entry, kept), sum) in row.iter_mut().zip(&mut recent[above(0)..]).zip(&sums) {
            *entry = (*entry - sum) * root;
            *kept = *entry;
        }
        row[0] = root;

        let (earlier, ours) = edge[(index - depth) * stride..][..(depth + 1) * stride].split_at_mut(depth * stride);
        let mut column = 0;
        while column < stride {
            column += match stride - column {
                16.. => substitute::<16>(ours, earlier, shares, column, root),
                12.. => substitute::<12>(ours, earlier, shares, column, root),
                8.. => substitute::<8>(ours, earlier, shares, column, root),
                4.. => substitute::<4>(ours, earlier, shares, column, root),
                _ => substitute::<1>(ours, earlier, shares, column, root),
            };
        }
    }
    Some(())
}

/// Finishes `N` entries of a row of the border from `column` on, and returns `N`.
#[inline(always)]
fn substitute<const N: usize>(row: &mut [f64], earlier: &[f64], shares: &[f64], column: usize, root: f64) -> usize {
    let (mut sum, mut start) = ([0.0; N], column);
    for share in shares {
        add_scaled(&mut sum, *share, &earlier[start..]);
        start += row.len();
    }
    let entries = &mut row[column..column + N];
    for index in 0..N {
        entries[index] = (entries[index] - sum[index]) * root;
    }
    N
}

#[inline(always)]
fn add_scaled<const N: usize>(sum: &mut [f64; N], factor: f64, values: &[f64]) {
    let values = &values[..N];
    for index in 0..N {
        sum[index] += factor * values[index];
    }
}
