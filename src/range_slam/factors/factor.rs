//! What every measurement has in common: a residual, its Jacobian and its noise.

use nalgebra::Vector3;

use crate::math::robust::Loss;
use crate::range_slam::model::{AidNoise, Curve, Facing, Fit, Hyperparameters, Key};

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

impl Factor for &(dyn Factor + '_) {
    fn linearise(&self, fit: &Fit) -> Linearised {
        (**self).linearise(fit)
    }

    fn robustness(&self, hyper: &Hyperparameters) -> (Loss, f64) {
        (**self).robustness(hyper)
    }

    fn tunes(&self) -> Option<AidNoise> {
        (**self).tunes()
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
    /// By a small turn about the map's axes of each of the four points' turns.
    pub by_turn: [Vector3<f64>; 4],
    pub by_key: Slopes,
}

/// The Jacobian by the keys that a factor touches.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Slopes {
    entries: [(Key, f64); Self::MOST],
    count: usize,
}

impl Slopes {
    pub const MOST: usize = 14;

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

/// The unknowns of a control point: so many axes, these curves, and a turn or none.
pub(crate) type Layout<'a> = (usize, &'a [Curve], bool);

impl Linearised {
    /// Gives it the Jacobian of a prediction that has this `slope` by a small turn of the body about the map's axes.
    pub fn turn_with(&mut self, facing: &Facing, slope: Vector3<f64>) {
        match facing.curve {
            Some(curve) => self.by_curve[curve as usize] = facing.weights.map(|weight| weight * slope.z),
            None => self.by_turn = facing.weights.map(|weight| weight * slope),
        }
    }

    /// The Jacobian by the unknowns of its control points, in their order, followed by zeros.
    #[inline(always)]
    pub fn by_path(&self, (axes, curves, turns): Layout) -> [f64; 4 * (6 + Curve::COUNT)] {
        let (mut jacobian, channels) = ([0.0; _], axes + curves.len() + 3 * usize::from(turns));
        for point in 0..4 {
            let (position, others) = jacobian[point * channels..].split_at_mut(axes);
            (0..axes).for_each(|axis| position[axis] = self.weights[point] * self.by_position[axis]);
            others.iter_mut().zip(curves).for_each(|(entry, curve)| *entry = self.by_curve[*curve as usize][point]);
            if turns {
                others[curves.len()..][..3].copy_from_slice(self.by_turn[point].as_slice());
            }
        }
        jacobian
    }
}
