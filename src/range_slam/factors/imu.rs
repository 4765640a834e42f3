//! The IMU, as the path's acceleration at each knot and the gyro's error from knot to knot.
//!
//! The orientation is `R(t) = Q(t) G(t)`, where `G` is what the gyro alone makes of it, and the turn `Q` is unknown.
//! The samples are summed once, in the gyro's frame, and hold for any `Q`. Biases enter linearly.

use nalgebra::{Matrix3, UnitQuaternion, Vector3};

use super::factor::{Factor, Linearised};
use crate::range_slam::measurements::{Inertial, Mean};
use crate::range_slam::model::{AidNoise, Fit, Key, Path, blend};
use crate::sample::STANDARD_GRAVITY;

/// The standard deviations of a turn's change over a segment that the gyro has not measured, and of a turn that is
/// carried over from an earlier solve, in radians.
pub(crate) const TURN_SIGMAS: (f64, f64) = (0.5, 0.2);
/// Errors of scale and alignment grow with the motion. They equal the noise at this rate in rad/s, and at this
/// acceleration in m/s².
const BRISK: (f64, f64) = (0.5, 2.0);
/// A planar path does not follow bumps and footsteps, which are this many times the noise.
const BUMPS: f64 = 5.0;

/// `0 = ẍ + g − Q (G force − G bias + G̈ lever arm)` along one of the map's axes, at the knot that begins a segment.
#[derive(Clone, Copy)]
pub(crate) struct SpecificForce {
    segment: usize,
    force: Vector3<f64>,
    gyro_from_body: Matrix3<f64>,
    /// The acceleration of a point on the body against the IMU, for each metre of lever arm.
    swing: Matrix3<f64>,
    /// The factor on the noise.
    roughness: f64,
    axis: usize,
}

impl SpecificForce {
    pub fn along(self, axis: usize) -> Self {
        Self { axis, ..self }
    }

    pub fn new(inertial: &Inertial, path: &Path, segment: usize) -> Option<Self> {
        let (time, spacing) = (path.knot(segment), path.spacing);
        let Mean { force, gyro_from_body, speed } = inertial.triangular_mean(time, spacing)?;
        let at = |time| Some(inertial.near(time)?.attitude(time).to_rotation_matrix().into_inner());
        let swing = (at(time - spacing)? - 2.0 * at(time)? + at(time + spacing)?) / (spacing * spacing);
        let felt = (path.turns[segment + 1] * force? - Vector3::z() * STANDARD_GRAVITY).norm();
        let roughness = 1f64.hypot(felt.min(STANDARD_GRAVITY) / BRISK.1).hypot(speed / (4.0 * BRISK.0));
        Some(Self { segment, force: force?, gyro_from_body, swing, roughness, axis: 0 })
    }
}

impl Factor for SpecificForce {
    fn linearise(&self, Fit { path, map, hyper }: &Fit) -> Linearised {
        let (first, axis, arm) = (self.segment, Vector3::ith(self.axis, 1.0), Key::tag(map.first_tag));
        let (turn, weights) = (path.turns[first + 1], [1.0, -2.0, 1.0, 0.0].map(|tap| tap / path.spacing.powi(2)));
        let own = self.force - self.gyro_from_body * map.vector(Key::ACCELEROMETER_BIAS) + self.swing * map.vector(arm);
        let (felt, gravity) = (turn * own, Vector3::z() * STANDARD_GRAVITY + map.vector(Key::GRAVITY));
        let residual = axis.dot(&(felt - gravity - blend(&path.points[first..], weights)));
        let roughness = self.roughness * if self.axis < map.axes() { 1.0 } else { BUMPS };
        let precision = path.spacing.sqrt() / (hyper.aid_noise[AidNoise::Accelerometer as usize] * roughness);
        let mut row = Linearised { residual, precision, first, weights, by_position: axis, ..Linearised::default() };
        let inner_axis = turn.inverse_transform_vector(&axis);
        row.by_turn[1] = axis.cross(&felt);
        row.by_key.push_vector(Key::ACCELEROMETER_BIAS, self.gyro_from_body.tr_mul(&inner_axis));
        row.by_key.push_vector(arm, -self.swing.tr_mul(&inner_axis));
        row.by_key.push(Key::GRAVITY[self.axis], 1.0);
        row
    }

    fn tunes(&self) -> Option<AidNoise> {
        Some(AidNoise::Accelerometer)
    }
}

/// `0 = log(Q(end) Q(start)⁻¹) + Q ∫ G dt · bias` about one of the map's axes, over a segment.
#[derive(Clone, Copy)]
pub(crate) struct GyroTurn {
    pub segment: usize,
    pub mean: Mean,
    pub axis: usize,
}

impl Factor for GyroTurn {
    fn linearise(&self, fit: &Fit) -> Linearised {
        let (Fit { path, map, hyper }, axis) = (fit, Vector3::ith(self.axis, 1.0));
        let mut row = TurnWalk { point: self.segment + 2, axis: self.axis }.linearise(fit);
        let (turn, integral) = (path.turns[self.segment + 1], self.mean.gyro_from_body * path.spacing);
        let drift = turn * (integral * map.vector(Key::GYRO_BIAS));
        let noise = hyper.aid_noise[AidNoise::Gyro as usize] * 1f64.hypot(self.mean.speed / BRISK.0);
        (row.residual, row.precision) = (row.residual - axis.dot(&drift), 1.0 / (noise * path.spacing.sqrt()));
        row.by_turn[self.segment + 1 - row.first] += drift.cross(&axis);
        row.by_key.push_vector(Key::GYRO_BIAS, integral.tr_mul(&turn.inverse_transform_vector(&axis)));
        row
    }

    fn tunes(&self) -> Option<AidNoise> {
        Some(AidNoise::Gyro)
    }
}

/// `0 = log(Q[point] Q[point − 1]⁻¹)` about one axis: the prior where the gyro is silent, and the tracker's prediction.
pub(crate) struct TurnWalk {
    pub point: usize,
    pub axis: usize,
}

impl Factor for TurnWalk {
    fn linearise(&self, Fit { path, .. }: &Fit) -> Linearised {
        let (point, axis) = (self.point, Vector3::ith(self.axis, 1.0));
        let first = point.saturating_sub(2).min(path.points.len() - 4);
        let change = (path.turns[point] * path.turns[point - 1].inverse()).scaled_axis();
        let mut row = Linearised { first, residual: -axis.dot(&change), ..Linearised::default() };
        let bend = change.cross(&axis) / 2.0;
        (row.by_turn[point - first - 1], row.by_turn[point - first]) = (bend - axis, bend + axis);
        Linearised { precision: 1.0 / TURN_SIGMAS.0, ..row }
    }
}

/// `0 = log(Q[point] turn⁻¹)` about the vertical: the yaw that the tracker had, which a rest does not show again.
pub(crate) struct YawPrior {
    pub point: usize,
    pub turn: UnitQuaternion<f64>,
    pub sigma: f64,
}

impl Factor for YawPrior {
    fn linearise(&self, Fit { path, .. }: &Fit) -> Linearised {
        let (change, first) = (path.turns[self.point] * self.turn.inverse(), self.point.min(path.points.len() - 4));
        // The twist about z, which a tilt leaves as it is.
        let (twist, length) = (2.0 * (change.k / change.w).atan(), change.w * change.w + change.k * change.k);
        let mut row = Linearised { first, residual: -twist, precision: 1.0 / self.sigma, ..Linearised::default() };
        let (x, y, z, w) = (change.i, change.j, change.k, change.w);
        row.by_turn[self.point - first] = Vector3::new(w * y + z * x, z * y - w * x, length) / length;
        row
    }
}

#[test]
fn jacobians_match_numerical_ones() {
    use super::tests::assert_jacobian_where;
    let mean = super::tests::log().inertial.mean(2.0, 0.5).unwrap();
    let (gyro_from_body, swing) = (mean.gyro_from_body, mean.gyro_from_body.transpose());
    let force = SpecificForce {
        segment: 4,
        force: Vector3::new(1.0, 4.0, 9.0),
        gyro_from_body,
        swing,
        roughness: 1.0,
        axis: 0,
    };
    assert_jacobian_where(&YawPrior { point: 3, turn: UnitQuaternion::identity(), sigma: 0.1 }, Fit::is_inertial);
    for axis in 0..3 {
        assert_jacobian_where(&SpecificForce { axis, ..force }, Fit::is_inertial);
        assert_jacobian_where(&GyroTurn { segment: 4, mean, axis }, Fit::is_inertial);
        assert_jacobian_where(&TurnWalk { point: 1, axis }, Fit::is_inertial);
    }
}
