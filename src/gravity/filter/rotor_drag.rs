//! Measures a multirotor's velocity through the air by the drag of its rotors.
//!
//! Thrust acts along one axis of the body, and drag across it, so the specific force across that axis
//! is z = −v / τ, with τ of 2 to 8 s. The axis is the mean specific force, and τ is the regression of
//! acceleration on −dz/dt. On other carriers the two are not correlated, and τ is taken as zero.

use nalgebra::{Matrix3, Vector2, Vector3};

use super::state::{Change, Motion};
use crate::math::gain;

/// Seconds over which the axis of thrust and the regression are averaged.
const MEMORY: f64 = 25.0;
/// Seconds of the means that bound the band of the regression: above it lie vibration and the IMU's
/// lever arm, and below it wind and errors of tilt.
const BAND: (f64, f64) = (0.42, 1.5);
/// The share of the acceleration in that band which drag must explain to be half believed.
const EXPLAINED: f64 = 0.15;

#[derive(Clone, Debug, Default)]
pub(super) struct RotorDrag {
    /// In sensor axes.
    thrust: Vector3<f64>,
    /// The specific force and the `level_from_sensor` of the block before.
    last: Option<(Vector3<f64>, Matrix3<f64>)>,
    /// Of acceleration and of −dz/dt: a low-pass, and the band-pass after it.
    bands: [(Vector2<f64>, Change<Vector2<f64>>); 2],
    /// Their mean products: aa, az and zz.
    products: Vector3<f64>,
    /// The level velocity through the air, from an arbitrary start, and its rate of change in the last step.
    pub velocity: Vector2<f64>,
    pub acceleration: Vector2<f64>,
    /// From 0 to 1, how clearly drag shows.
    pub confidence: f64,
}

impl RotorDrag {
    /// Takes a step, `age` seconds from the start, and the mean `force` and `level_from_sensor` of its last block.
    /// `carried` is 0 for a body that does not sway.
    pub fn update(
        &mut self,
        motion: &Motion,
        force: &Vector3<f64>,
        level_from_sensor: &Matrix3<f64>,
        carried: f64,
        age: f64,
    ) {
        let share = |memory: f64| gain(motion.seconds, memory.min(age));
        self.thrust += (force - self.thrust) * share(MEMORY);
        let axis = self.thrust.try_normalize(0.0).unwrap_or_default();
        // Both blocks take the same axis, so that its wander makes no acceleration.
        let sideways = |(force, level): (Vector3<f64>, Matrix3<f64>)| (level * (force - axis * axis.dot(&force))).xy();
        let now = (*force, *level_from_sensor);
        let change = (sideways(now) - sideways(self.last.replace(now).unwrap_or(now))) / motion.seconds;

        let (gains, inputs) = ([share(BAND.0), share(BAND.1)], [motion.acceleration, -change]);
        let [a, z] = [0, 1].map(|index| {
            let (smoothed, band) = &mut self.bands[index];
            *smoothed += (inputs[index] - *smoothed) * gains[0];
            band.update(*smoothed, gains)
        });
        self.products += (Vector3::new(a.dot(&a), a.dot(&z), z.dot(&z)) - self.products) * gain(motion.seconds, MEMORY);
        let slope = self.products.y.max(0.0) / (self.products.z + f64::EPSILON);
        // A sensor that is turned about may give a correlation too, but with a τ far below a second.
        // So may a car that leaves a bend, but it does not sway.
        let odds = (slope * self.products.y / (self.products.x + f64::EPSILON) / EXPLAINED * slope.min(1.0)).powi(4)
            * carried.powi(2);
        self.confidence = odds / (1.0 + odds);
        self.acceleration = -change * slope * self.confidence;
        self.velocity += self.acceleration * motion.seconds;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sample::STANDARD_GRAVITY;
    use crate::sim;

    /// The confidence after 40 s of a motion, and the share of its acceleration that is left in the last 20 s.
    fn explain(truth: &sim::Motion) -> (f64, f64) {
        let (mut drag, mut left, mut power) = (RotorDrag::default(), 0.0, 0.0);
        for step in 1..160 {
            let (time, seconds) = (f64::from(step) / 4.0, 0.25);
            let acceleration = (truth.velocity(time) - truth.velocity(time - seconds)).xy() / seconds;
            let axes = truth.world_from_body(time).to_rotation_matrix().into_inner();
            let force = axes.tr_mul(&(truth.acceleration(time) + STANDARD_GRAVITY * Vector3::z()));
            drag.update(&Motion { seconds, acceleration, ..Motion::default() }, &force, &axes, 1.0, time - seconds);
            if time > 20.0 {
                left += (acceleration - drag.acceleration).norm_squared();
                power += acceleration.norm_squared();
            }
        }
        (drag.confidence, (left / power).sqrt())
    }

    #[test]
    fn drag_explains_a_multirotors_acceleration_and_no_other() {
        let (confidence, left) = explain(&sim::Motion::multirotor(40.0, 3.0, 10.0, 1));
        assert!(confidence > 0.95 && left < 0.15, "{confidence} {left}");
        for other in [sim::Motion::walker(40.0, 1.8, 1), sim::Motion::tumble(40.0, 1)] {
            assert!(explain(&other).0 < 0.05);
        }
    }
}
