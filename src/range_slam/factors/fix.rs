//! Satellite fixes, as the place of an antenna on the body, with an error that wanders slowly.
//!
//! That error is a curve of unknowns. Taken for noise, it would average out, and metre-level fixes would bend the map.

use nalgebra::Vector3;

use super::factor::{Factor, Linearised};
use crate::range_slam::measurements::Log;
use crate::range_slam::model::{AidNoise, Curve, Fit, Key, blend, yawed};

/// Seconds over which the errors of ionosphere, orbits and multipath change.
const CORRELATION_TIME: f64 = 60.0;
/// An altitude errs this many times as much as a latitude.
const VERTICAL: f64 = 2.0;

fn weight(axis: usize) -> f64 {
    if axis == 2 { 1.0 / VERTICAL } else { 1.0 }
}

/// `fix = R(yaw) (x(t − delay) + R(t − delay) antenna) + shift + error(t)`, along east, north or up.
pub(crate) struct FixPosition<'a> {
    pub log: &'a Log,
    pub time: f64,
    /// Metres from the datum, and their quick error.
    pub measured: f64,
    pub scatter: f64,
    pub axis: usize,
}

impl Factor for FixPosition<'_> {
    fn linearise(&self, fit: &Fit) -> Linearised {
        let (Fit { path, map, hyper }, curve) = (fit, Curve::FIX_ERROR[self.axis]);
        let time = self.time - map[Key::FIX_DELAY];
        let ((first, weights, pace), facing) = (path.basis(time), fit.facing(self.log, time));
        let arm = facing.map_or(Vector3::zeros(), |facing| facing.map_from_body * map.vector(Key::ANTENNA));
        let along = yawed(-map[Key::EARTH_YAW]).column(self.axis).into_owned();
        let antenna = blend(&path.points[first..], weights) + arm;
        let error =
            |weights: [f64; 4]| path.curves[&curve][first..].iter().zip(weights).map(|(a, b)| a * b).sum::<f64>();

        let mut row = Linearised { first, weights, by_position: along, ..Linearised::default() };
        row.residual = self.measured - along.dot(&antenna) - map[Key::EARTH_SHIFT[self.axis]] - error(weights);
        row.precision = weight(self.axis) / (self.scatter * hyper.aid_noise[AidNoise::FixScatter as usize]);
        row.by_curve[curve as usize] = weights;
        row.by_key.push(Key::EARTH_SHIFT[self.axis], 1.0);
        row.by_key.push(Key::EARTH_YAW, along.dot(&Vector3::z().cross(&antenna)));
        let mut velocity = blend(&path.points[first..], pace);
        if let Some(facing) = facing {
            row.turn_with(&facing, arm.cross(&along));
            row.by_key.push_vector(Key::ANTENNA, facing.map_from_body.inverse_transform_vector(&along));
            velocity += facing.rate.cross(&arm);
        }
        row.by_key.push(Key::FIX_DELAY, -along.dot(&velocity) - error(pace));
        row
    }

    fn tunes(&self) -> Option<AidNoise> {
        Some(AidNoise::FixScatter)
    }
}

/// `0 = error[point] − ρ error[point − 1]`: a Gauss-Markov process whose standard deviation follows the receiver's.
pub(crate) struct FixWander {
    pub point: usize,
    /// At the point before, which the first has not, and at this one.
    pub sigmas: (Option<f64>, f64),
    pub axis: usize,
}

impl Factor for FixWander {
    fn linearise(&self, Fit { path, hyper, .. }: &Fit) -> Linearised {
        let (curve, point, (before, sigma)) = (Curve::FIX_ERROR[self.axis], self.point, self.sigmas);
        let (errors, first) = (&path.curves[&curve], point.saturating_sub(3));
        let mut row = Linearised { first, residual: -errors[point], ..Linearised::default() };
        let mut variance = sigma * sigma;
        row.by_curve[curve as usize][point - first] = 1.0;
        if let Some(before) = before {
            // A receiver that changes its mode keeps little of its error.
            let kept = (-path.spacing / CORRELATION_TIME).exp() * (sigma / before).powi(2).min(1.0);
            row.by_curve[curve as usize][point - first - 1] = -kept;
            row.residual += kept * errors[point - 1];
            variance -= (kept * before).powi(2);
        }
        row.precision = weight(self.axis) / (variance.sqrt() * hyper.aid_noise[AidNoise::FixWander as usize]);
        row
    }

    fn tunes(&self) -> Option<AidNoise> {
        Some(AidNoise::FixWander)
    }
}

#[test]
fn jacobians_match_numerical_ones() {
    let log = &super::tests::log();
    for axis in 0..3 {
        super::tests::assert_jacobian(&FixPosition { log, time: 2.9, measured: 3.0, scatter: 0.1, axis });
        super::tests::assert_jacobian(&FixWander { point: 5, sigmas: (Some(1.0), 0.8), axis });
    }
}
