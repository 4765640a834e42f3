//! A rigid body's true motion, as smooth functions of time.

use nalgebra::{UnitQuaternion, Vector3};

/// Half the interval of central differences, in seconds.
const STEP: f64 = 1e-3;
/// The spacing of tabulated positions, in seconds.
const KNOT: f64 = 0.05;

type Function<T> = Box<dyn Fn(f64) -> T + Send + Sync>;

/// Times are seconds from the scene's start; world axes are east, north and up.
pub struct Motion {
    pub duration: f64,
    position: Function<Vector3<f64>>,
    velocity: Function<Vector3<f64>>,
    attitude: Function<UnitQuaternion<f64>>,
}

impl Motion {
    /// A motion given by its position and its `world_from_body`.
    pub fn from_path(
        duration: f64,
        position: impl Fn(f64) -> Vector3<f64> + Clone + Send + Sync + 'static,
        attitude: impl Fn(f64) -> UnitQuaternion<f64> + Send + Sync + 'static,
    ) -> Self {
        let path = position.clone();
        let velocity = Box::new(move |time| derivative(&path, time));
        Self { duration, position: Box::new(position), velocity, attitude: Box::new(attitude) }
    }

    /// A motion from the origin, given by its velocity and its `world_from_body`.
    pub fn from_velocity(
        duration: f64,
        velocity: impl Fn(f64) -> Vector3<f64> + Clone + Send + Sync + 'static,
        attitude: impl Fn(f64) -> UnitQuaternion<f64> + Send + Sync + 'static,
    ) -> Self {
        let rate = velocity.clone();
        let simpson =
            move |from: f64, to: f64| (rate(from) + 4.0 * rate((from + to) / 2.0) + rate(to)) * (to - from) / 6.0;
        let mut knots = vec![Vector3::zeros()];
        for index in 0..(duration / KNOT).ceil() as usize {
            knots.push(knots[index] + simpson(index as f64 * KNOT, (index + 1) as f64 * KNOT));
        }
        let position = Box::new(move |time: f64| {
            let index = ((time / KNOT) as usize).min(knots.len() - 1);
            knots[index] + simpson(index as f64 * KNOT, time)
        });
        Self { duration, position, velocity: Box::new(velocity), attitude: Box::new(attitude) }
    }

    pub fn position(&self, time: f64) -> Vector3<f64> {
        (self.position)(time)
    }

    /// Where a point fixed in the body is.
    pub fn point(&self, time: f64, lever_arm: &Vector3<f64>) -> Vector3<f64> {
        self.position(time) + self.world_from_body(time) * lever_arm
    }

    pub fn velocity(&self, time: f64) -> Vector3<f64> {
        (self.velocity)(time)
    }

    pub fn acceleration(&self, time: f64) -> Vector3<f64> {
        derivative(&self.velocity, time)
    }

    pub fn world_from_body(&self, time: f64) -> UnitQuaternion<f64> {
        (self.attitude)(time)
    }

    /// The steady rate, in body axes, that turns the body from its attitude at `from` to that at `to`.
    pub fn mean_rate(&self, from: f64, to: f64) -> Vector3<f64> {
        (self.world_from_body(from).inverse() * self.world_from_body(to)).scaled_axis() / (to - from)
    }
}

pub(super) fn derivative(function: &impl Fn(f64) -> Vector3<f64>, time: f64) -> Vector3<f64> {
    (function(time + STEP) - function(time - STEP)) / (2.0 * STEP)
}

/// A quantity that eases from one value to the next, with a continuous rate.
#[derive(Clone, Debug)]
pub struct Profile(Vec<(f64, f64)>);

impl Profile {
    /// From `(time, value)` in order of time. The first and last values hold beyond their times.
    pub fn new(keys: impl Into<Vec<(f64, f64)>>) -> Self {
        Self(keys.into())
    }

    pub fn at(&self, time: f64) -> f64 {
        let next = self.0.partition_point(|(key, _)| *key <= time);
        match (self.0.get(next.wrapping_sub(1)), self.0.get(next)) {
            (Some((start, from)), Some((end, to))) => {
                let share = (time - start) / (end - start);
                from + (to - from) * share * share * (3.0 - 2.0 * share)
            }
            (Some((_, value)), None) | (None, Some((_, value))) => *value,
            (None, None) => 0.0,
        }
    }

    pub fn rate(&self, time: f64) -> f64 {
        (self.at(time + STEP) - self.at(time - STEP)) / (2.0 * STEP)
    }
}
