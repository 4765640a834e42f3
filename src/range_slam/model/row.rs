//! One measured number, linearised. A solve adds it to the normal equations, and the filter updates by it.

use nalgebra::Vector3;

use super::facing::Facing;
use super::unknowns::{Curve, Key, Noise};

/// A residual, its noise, and the Jacobian of the prediction by the unknowns that it touches.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Row {
    /// Measured minus predicted.
    pub residual: f64,
    /// One over its standard deviation, at the typical noise level.
    pub precision: f64,
    /// The noise level that scales that standard deviation, if it is tuned.
    pub noise: Option<Noise>,
    /// Whether it is a length along the path, which a smaller map would shrink.
    pub shrinks_with_map: bool,
    /// The first of the four control points that it touches.
    pub first: usize,
    /// The Jacobian by the position of control point `k` is `weights[k] · by_position`.
    pub weights: [f64; 4],
    pub by_position: Vector3<f64>,
    /// By the values of one curve at the same four points.
    pub by_curve: Option<(Curve, [f64; 4])>,
    /// By a small turn about the map's axes of each of the four points' turns.
    pub by_turn: [Vector3<f64>; 4],
    pub by_key: Slopes,
}

/// The Jacobian by the keys that a row touches.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Slopes {
    entries: [(Key, f64); Self::MOST],
    count: usize,
}

impl Slopes {
    pub const MOST: usize = 18;

    #[inline(always)]
    pub fn push(&mut self, key: Key, slope: f64) {
        self.entries[self.count] = (key, slope);
        self.count += 1;
    }

    #[inline(always)]
    pub fn push_vector(&mut self, keys: [Key; 3], slopes: Vector3<f64>) {
        self.push(keys[0], slopes.x);
        self.push(keys[1], slopes.y);
        self.push(keys[2], slopes.z);
    }

    #[inline(always)]
    pub fn all(&self) -> &[(Key, f64)] {
        &self.entries[..self.count]
    }
}

/// The unknowns of a control point: its three axes, these curves, and a turn or none.
#[derive(Clone, Copy)]
pub(crate) struct Layout<'a> {
    pub curves: &'a [Curve],
    pub turns: bool,
}

impl Layout<'_> {
    #[inline(always)]
    pub fn channels(&self) -> usize {
        3 + self.curves.len() + 3 * usize::from(self.turns)
    }
}

impl Row {
    /// Adds the Jacobian of a prediction that has this `slope` by a small turn of the body about the map's axes.
    /// The facing's time must lie in the row's segment, or at its end.
    pub fn turn_with(&mut self, facing: &Facing, slope: Vector3<f64>) {
        for (point, weight) in [(facing.point, 1.0 - facing.share), (facing.point + 1, facing.share)] {
            self.by_turn[point.saturating_sub(self.first).min(3)] += slope * weight;
        }
    }

    /// The Jacobian by the unknowns of its control points, in their order, followed by zeros.
    #[inline(always)]
    pub fn by_path(&self, layout: Layout) -> [f64; 4 * (6 + Curve::MOST)] {
        let (mut jacobian, channels) = ([0.0; _], layout.channels());
        let curve = |(curve, slopes)| Some((layout.curves.iter().position(|other| *other == curve)?, slopes));
        let curve = self.by_curve.and_then(curve);
        for point in 0..4 {
            let own = &mut jacobian[point * channels..][..channels];
            (0..3).for_each(|axis| own[axis] = self.weights[point] * self.by_position[axis]);
            if let Some((index, slopes)) = curve {
                own[3 + index] = slopes[point];
            }
            if layout.turns {
                own[channels - 3..].copy_from_slice(self.by_turn[point].as_slice());
            }
        }
        jacobian
    }
}
