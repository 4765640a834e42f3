//! What every measurement has in common: a residual, its Jacobian and its noise.

use nalgebra::Vector3;

use crate::math::robust::Loss;
use crate::range_slam::model::{AidNoise, Curve, Fit, Hyperparameters, Key};

/// One number that was measured. The batch solve adds it to the normal equations, and the tracker updates by it.
pub(crate) trait Factor {
    fn linearise(&self, fit: &Fit) -> Linearised;

    /// Its loss, and how many measurements in a row are worth one independent one. The default suits
    /// an aid, whose outliers are such as a wheel that spins or a frame that is reset.
    fn robustness(&self, _: &Hyperparameters) -> (Loss, f64) {
        (Loss { knees: (3.0, 3.0), outlier: 6.0 }, 1.0)
    }

    /// The noise level that tuning learns from it. An aid's factor without one is a prior, not a measurement.
    fn tunes(&self) -> Option<AidNoise> {
        None
    }
}

/// A residual, its noise, and the Jacobian of the prediction by the unknowns that it touches.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Linearised {
    /// Measured minus predicted.
    pub residual: f64,
    /// One over its standard deviation.
    pub precision: f64,
    /// Whether it is a length along the path, which a smaller map would shrink.
    pub shrinks_with_map: bool,
    /// The first of the four control points that it touches.
    pub first: usize,
    /// The Jacobian by the position of control point `k` is `weights[k] · by_position`.
    pub weights: [f64; 4],
    pub by_position: Vector3<f64>,
    /// For each [`Curve`], by its values at the same four points.
    pub by_curve: [[f64; 4]; Curve::COUNT],
    pub by_key: [(Key, f64); 6],
}

impl Linearised {
    /// The Jacobian by the unknowns of its control points, in their order, followed by zeros.
    #[inline(always)]
    pub fn by_path(&self, axes: usize, curves: &[Curve]) -> [f64; 4 * (3 + Curve::COUNT)] {
        let (mut jacobian, channels) = ([0.0; _], axes + curves.len());
        for point in 0..4 {
            let (position, others) = jacobian[point * channels..].split_at_mut(axes);
            (0..axes).for_each(|axis| position[axis] = self.weights[point] * self.by_position[axis]);
            others.iter_mut().zip(curves).for_each(|(entry, curve)| *entry = self.by_curve[*curve as usize][point]);
        }
        jacobian
    }
}
