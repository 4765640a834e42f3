//! IMU samples, integrated into the gyro's own frame: the one that the gyro alone, bias and all, takes for fixed.

use nalgebra::{Matrix3, Quaternion, UnitQuaternion, Vector3};

use crate::range_slam::model::Attitude;
use crate::sample::{Imu, MAX_ACCELERATION, MAX_ANGULAR_RATE};

/// Samples are merged into steps of at least this many seconds: finer than any knots.
const STEP_SECONDS: f64 = 0.018;
/// The rotation during a silence of more seconds than this is unknown. The attitude is carried on for as long.
pub(super) const LONGEST_GAP: f64 = 0.35;
/// The seconds of steps that show how roughly the body is moving at present.
pub(super) const LATELY: f64 = 0.6;

/// What the IMU felt from one time to a later one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    pub start: f64,
    pub end: f64,
    /// At its end.
    pub gyro_from_body: UnitQuaternion<f64>,
    /// The mean angular rate in the body's axes, and the mean specific force in the gyro's frame.
    pub rate: Vector3<f64>,
    pub force: Vector3<f64>,
    /// Whether the accelerometer reached the end of its range.
    pub clipped: bool,
}

impl Step {
    pub fn attitude(&self, time: f64) -> UnitQuaternion<f64> {
        self.gyro_from_body * turn(self.rate * (time - self.end))
    }

    pub fn seconds(&self) -> f64 {
        self.end - self.start
    }

    /// The step from the sample `before`, at which the gyro had this attitude, to the sample `after`. Both sensors are
    /// integrated alike, so a lag that their filters share only shifts the clock.
    pub fn between(attitude: UnitQuaternion<f64>, before: &(f64, Imu), after: &(f64, Imu)) -> Option<Self> {
        let ((start, before), (end, after)) = (*before, *after);
        let rate = (before.angular_velocity? + after.angular_velocity?) / 2.0;
        let mut gyro_from_body = attitude * turn(rate * (end - start));
        gyro_from_body.renormalize_fast();
        let force = (attitude * before.acceleration + gyro_from_body * after.acceleration) / 2.0;
        let step = Self { start, end, gyro_from_body, rate, force, clipped: after.clipped.acceleration };
        (end > start && step.seconds() <= LONGEST_GAP && !after.clipped.angular_velocity).then_some(step)
    }

    /// Appends the step that follows it.
    fn extend(&mut self, next: &Self) {
        let share = next.seconds() / (next.end - self.start);
        (self.rate, self.force) = (self.rate.lerp(&next.rate, share), self.force.lerp(&next.force, share));
        (self.end, self.gyro_from_body) = (next.end, next.gyro_from_body);
        self.clipped |= next.clipped;
    }
}

/// The rotation by a vector. The series is exact to 10⁻⁹ for the small turn of a step, and spares its sine and cosine.
fn turn(vector: Vector3<f64>) -> UnitQuaternion<f64> {
    let square = vector.norm_squared();
    if square > 0.01 {
        return UnitQuaternion::from_scaled_axis(vector);
    }
    let (cosine, sine) = (1.0 - square * (1.0 / 8.0 - square / 384.0), 0.5 - square * (1.0 / 48.0 - square / 3840.0));
    UnitQuaternion::new_unchecked(Quaternion::from_parts(cosine, vector * sine))
}

pub(super) fn mean(values: impl ExactSizeIterator<Item = Vector3<f64>>) -> Vector3<f64> {
    let count = values.len() as f64;
    values.sum::<Vector3<f64>>() / count
}

/// The root mean square by which some values stray from their mean.
pub(super) fn scatter(values: impl ExactSizeIterator<Item = Vector3<f64>> + Clone) -> f64 {
    let (count, mean) = (values.len() as f64, mean(values.clone()));
    (values.map(|value| (value - mean).norm_squared()).sum::<f64>() / count).sqrt()
}

/// Weighted means over some time.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Mean {
    /// Of the specific force in the gyro's frame; `None` if it was clipped.
    pub force: Option<Vector3<f64>>,
    /// Of the rotation that carries a bias into that frame.
    pub gyro_from_body: Matrix3<f64>,
    /// Of the angular rate in the body's axes, and of its size.
    pub rate: Vector3<f64>,
    pub speed: f64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Steps {
    /// In order. Each begins where the last ends, but after a gap.
    pub all: Vec<Step>,
    /// The newest sample, with its time.
    pub newest: Option<(f64, Imu)>,
}

impl Steps {
    /// Returns whether the sample is sound and in order.
    pub fn push(&mut self, time: f64, imu: &Imu) -> bool {
        let within = |vector: &Vector3<f64>, limit: f64| vector.iter().all(|value| value.abs() < limit);
        let sound = within(&imu.acceleration, MAX_ACCELERATION)
            && imu.angular_velocity.is_some_and(|rate| within(&rate, MAX_ANGULAR_RATE));
        if !sound || self.newest.is_some_and(|newest| time <= newest.0) {
            return false;
        }
        let attitude = self.all.last().map(|last| last.gyro_from_body).unwrap_or_default();
        let before = self.newest.replace((time, *imu));
        if let Some(step) = before.and_then(|before| Step::between(attitude, &before, &(time, *imu))) {
            match self.all.last_mut().filter(|last| last.seconds() < STEP_SECONDS && last.end == step.start) {
                Some(last) => last.extend(&step),
                None => self.all.push(step),
            }
        }
        true
    }

    /// The steps that end after `time`.
    pub fn since(&self, time: f64) -> &[Step] {
        &self.all[self.all.partition_point(|step| step.end <= time)..]
    }

    /// The steps that reach into the time from `from` to `to`.
    pub fn between(&self, from: f64, to: f64) -> &[Step] {
        let later = self.since(from);
        &later[..later.iter().take_while(|step| step.start < to).count()]
    }

    /// The body in the gyro's frame. It stands still in a gap, and turns on for a moment after the newest sample.
    pub fn attitude(&self, time: f64) -> Attitude {
        let Some(step) = self.since(time).first().or(self.all.last()) else { return Attitude::default() };
        let covered = time.clamp(step.start, step.end + LONGEST_GAP);
        Attitude { rotation: step.attitude(covered), rate: step.rate * f64::from(covered == time) }
    }

    /// The plain mean over the `width` seconds from `start`. `None` across a gap.
    pub fn mean(&self, start: f64, width: f64) -> Option<Mean> {
        self.weighted((start, start + width), |time| (time - start) / width)
    }

    /// The mean under a triangle that reaches `width` seconds to each side of `middle`. That of the acceleration is the
    /// second difference of the positions at its corners, over `width²`.
    pub fn triangular_mean(&self, middle: f64, width: f64) -> Option<Mean> {
        self.weighted((middle - width, middle + width), |time| {
            let share = (time - middle) / width;
            share * (1.0 - share.abs() / 2.0)
        })
    }

    /// `weight` is the integral of the weights up to a time.
    fn weighted(&self, (from, to): (f64, f64), weight: impl Fn(f64) -> f64) -> Option<Mean> {
        let (mut mean, mut reached) = (Mean { force: Some(Vector3::zeros()), ..Mean::default() }, from);
        for step in self.since(from) {
            if step.start > reached {
                return None;
            }
            let end = step.end.min(to);
            let share = weight(end) - weight(reached);
            mean.force = mean.force.filter(|_| !step.clipped).map(|force| force + step.force * share);
            mean.gyro_from_body += step.attitude((reached + end) / 2.0).to_rotation_matrix().matrix() * share;
            mean.rate += step.rate * share;
            mean.speed += step.rate.norm() * share;
            reached = end;
            // A simulator's sample may lie on a knot, and rounding must not put it before that.
            if reached >= to - 1e-9 {
                return Some(mean);
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sample::Stamp;

    #[test]
    fn a_sample_on_a_knot_completes_the_segment_before_it() {
        let (mut steps, imu) = (Steps::default(), Imu::new(Stamp::default(), Vector3::z(), Some(Vector3::zeros())));
        for time in [0.1, 0.2, 0.3] {
            steps.push(time, &imu);
        }
        // In floating point, 0.1 + 0.2 is more than 0.3.
        assert!(steps.mean(0.1, 0.2).is_some());
        assert!(steps.mean(0.1, 0.21).is_none());
    }
}
