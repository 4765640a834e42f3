//! The path as a uniform cubic B-spline.

use std::collections::BTreeMap;

use nalgebra::{UnitQuaternion, Vector3};

use super::unknowns::Curve;

/// The control points of the curve, on the log's time axis.
#[derive(Clone, Debug)]
pub(crate) struct Path {
    /// The time of the first knot.
    pub origin: f64,
    pub spacing: f64,
    pub points: Vec<Vector3<f64>>,
    /// The other unknowns that change along the path, each with a value for every control point.
    pub curves: BTreeMap<Curve, Vec<f64>>,
    /// Where an aid shows the orientation, the turn `Q` of a [`Facing`](super::Facing) at the knot where each control
    /// point weighs most. A step turns it about the map's axes.
    pub turns: Vec<UnitQuaternion<f64>>,
    /// For each control point, whether the tag keeps the height of the one before.
    pub level: Vec<bool>,
}

impl Path {
    /// A path from `origin` to `end` whose control points are a function of the time at which each weighs most.
    pub fn over((origin, end): (f64, f64), spacing: f64, point: impl FnMut(f64) -> Vector3<f64>) -> Self {
        let count = ((end - origin) / spacing) as usize + 4;
        let points = (0..count).map(|index| origin + (index as f64 - 1.0) * spacing).map(point).collect();
        Self { origin, spacing, points, curves: BTreeMap::new(), turns: Vec::new(), level: vec![false; count] }
    }

    /// The same positions on other knots, with the nearest turns and without curves.
    pub fn respaced(&self, span: (f64, f64), spacing: f64) -> Self {
        let sharpening = (spacing / self.spacing).powi(2).min(1.0) / 6.0;
        let mut path = Self::over(span, spacing, |time| {
            let (first, share) = self.segment(time);
            blend(&self.points[first..], weights(share))
                - blend(&self.points[first..], acceleration_weights(share)) * sharpening
        });
        path.level = (0..path.points.len()).map(|point| self.level[self.segment(path.knot(point)).0]).collect();
        let turn = |point: usize| self.turns.get(self.segment(path.knot(point) - spacing).0 + 1).copied();
        path.turns = (0..path.points.len()).filter_map(turn).collect();
        path
    }

    /// The same path, level throughout or free throughout.
    pub fn with_level(mut self, level: bool) -> Self {
        self.level.fill(level);
        self
    }

    pub fn level_share(&self) -> f64 {
        self.level.iter().filter(|level| **level).count() as f64 / self.level.len() as f64
    }

    #[inline]
    pub fn segment(&self, time: f64) -> (usize, f64) {
        segment((time - self.origin) / self.spacing, self.points.len())
    }

    pub fn segments(&self) -> usize {
        self.points.len() - 3
    }

    /// The time at which a segment begins.
    pub fn knot(&self, segment: usize) -> f64 {
        self.origin + segment as f64 * self.spacing
    }

    #[inline]
    pub fn at(&self, time: f64) -> Vector3<f64> {
        let (first, share) = self.segment(time);
        blend(&self.points[first..], weights(share))
    }

    /// The first control point and the weights of position and velocity. Beyond its ends the path goes straight on.
    pub fn basis(&self, time: f64) -> (usize, [f64; 4], [f64; 4]) {
        let (first, share) = self.segment(time);
        let (beyond, mut position) = (time - self.knot(first) - share * self.spacing, weights(share));
        let velocity = velocity_weights(share).map(|slope| slope / self.spacing);
        position.iter_mut().zip(velocity).for_each(|(weight, slope)| *weight += beyond * slope);
        (first, position, velocity)
    }

    pub fn centre(&self) -> Vector3<f64> {
        self.points.iter().sum::<Vector3<f64>>() / self.points.len() as f64
    }
}

/// The first of the four control points that act at `knots` from the start, and the share of that segment passed.
#[inline]
pub(crate) fn segment(knots: f64, points: usize) -> (usize, f64) {
    let first = (knots as usize).min(points - 4);
    (first, (knots - first as f64).clamp(0.0, 1.0))
}

#[inline]
pub(crate) fn blend(points: &[Vector3<f64>], weights: [f64; 4]) -> Vector3<f64> {
    let points = &points[..4];
    points[0] * weights[0] + points[1] * weights[1] + points[2] * weights[2] + points[3] * weights[3]
}

/// The cubic B-spline basis at the share `u` of a segment.
#[inline]
pub(crate) fn weights(u: f64) -> [f64; 4] {
    let (v, sixth) = (1.0 - u, 1.0 / 6.0);
    [sixth * v * v * v, 4.0 * sixth - u * u * (1.0 - 0.5 * u), 4.0 * sixth - v * v * (1.0 - 0.5 * v), sixth * u * u * u]
}

/// The derivative of [`weights`].
pub(crate) fn velocity_weights(u: f64) -> [f64; 4] {
    let v = 1.0 - u;
    [-0.5 * v * v, u * (1.5 * u - 2.0), v * (2.0 - 1.5 * v), 0.5 * u * u]
}

/// The derivative of [`velocity_weights`].
pub(crate) fn acceleration_weights(u: f64) -> [f64; 4] {
    [1.0 - u, 3.0 * u - 2.0, 1.0 - 3.0 * u, u]
}
