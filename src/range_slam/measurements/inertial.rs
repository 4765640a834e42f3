//! IMU samples, integrated into the gyro's own frame: the one that the gyro alone, bias and all, takes for fixed.

use nalgebra::{Matrix3, UnitQuaternion, Vector3};

use crate::sample::Imu;

/// Samples are merged into steps of at least this many seconds: finer than any knots.
const STEP_SECONDS: f64 = 0.018;
/// The rotation during a silence of more seconds than this is unknown. The attitude is carried on for as long.
const LONGEST_GAP: f64 = 0.35;
/// No IMU measures more, in m/s² and rad/s.
const LIMITS: (f64, f64) = (5000.0, 500.0);

/// What the IMU felt from one time to a later one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    pub times: (f64, f64),
    /// At its end.
    pub gyro_from_body: UnitQuaternion<f64>,
    /// The mean angular rate in the body's axes, and the mean specific force in the gyro's frame.
    pub rate: Vector3<f64>,
    pub force: Vector3<f64>,
    /// Whether the accelerometer reached the end of its range.
    clipped: bool,
}

impl Step {
    pub fn attitude(&self, time: f64) -> UnitQuaternion<f64> {
        self.gyro_from_body * UnitQuaternion::from_scaled_axis(self.rate * (time - self.times.1))
    }

    pub fn seconds(&self) -> f64 {
        self.times.1 - self.times.0
    }

    /// The step from the sample `before`, at which the gyro had this attitude, to the sample `after`. Both sensors are
    /// integrated alike, so a lag that their filters share only shifts the clock.
    pub fn between(attitude: UnitQuaternion<f64>, before: &(f64, Imu), after: &(f64, Imu)) -> Option<Self> {
        let (times, (before, after)) = ((before.0, after.0), (before.1, after.1));
        let rate = (before.angular_velocity? + after.angular_velocity?) / 2.0;
        let mut gyro_from_body = attitude * UnitQuaternion::from_scaled_axis(rate * (times.1 - times.0));
        gyro_from_body.renormalize_fast();
        let force = (attitude * before.acceleration + gyro_from_body * after.acceleration) / 2.0;
        let step = Self { times, gyro_from_body, rate, force, clipped: after.clipped.acceleration };
        (times.1 > times.0 && step.seconds() <= LONGEST_GAP && !after.clipped.angular_velocity).then_some(step)
    }

    /// Appends the step that follows it.
    fn extend(&mut self, next: &Self) {
        let share = next.seconds() / (next.times.1 - self.times.0);
        (self.rate, self.force) = (self.rate.lerp(&next.rate, share), self.force.lerp(&next.force, share));
        (self.times.1, self.gyro_from_body) = (next.times.1, next.gyro_from_body);
        self.clipped |= next.clipped;
    }
}

/// Weighted means over some time.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Mean {
    /// Of the specific force in the gyro's frame; `None` if it was clipped.
    pub force: Option<Vector3<f64>>,
    /// Of the rotation that carries a bias into that frame.
    pub gyro_from_body: Matrix3<f64>,
    /// Of the angular speed.
    pub speed: f64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Inertial {
    /// In order. Each begins where the last ends, but after a gap.
    pub steps: Vec<Step>,
    /// The newest sample, with its time.
    pub newest: Option<(f64, Imu)>,
}

impl Inertial {
    /// Returns whether the sample is sound and in order.
    pub fn push(&mut self, time: f64, imu: &Imu) -> bool {
        let within = |vector: &Vector3<f64>, limit: f64| vector.iter().all(|value| value.abs() < limit);
        let sound =
            within(&imu.acceleration, LIMITS.0) && imu.angular_velocity.is_some_and(|rate| within(&rate, LIMITS.1));
        if !sound || self.newest.is_some_and(|newest| time <= newest.0) {
            return false;
        }
        let attitude = self.steps.last().map(|last| last.gyro_from_body).unwrap_or_default();
        let before = self.newest.replace((time, *imu));
        if let Some(step) = before.and_then(|before| Step::between(attitude, &before, &(time, *imu))) {
            match self.steps.last_mut().filter(|last| last.seconds() < STEP_SECONDS && last.times.1 == step.times.0) {
                Some(last) => last.extend(&step),
                None => self.steps.push(step),
            }
        }
        true
    }

    /// Drops what lies beyond `time`.
    pub fn cut_off(&mut self, time: f64) {
        self.steps.truncate(self.steps.partition_point(|step| step.times.1 <= time));
        self.newest = None;
    }

    /// The steps that end after `time`.
    pub fn since(&self, time: f64) -> &[Step] {
        &self.steps[self.steps.partition_point(|step| step.times.1 <= time)..]
    }

    /// The step at `time`, or else the nearest, unless that is far.
    pub fn near(&self, time: f64) -> Option<&Step> {
        let next = self.steps.len() - self.since(time).len();
        let distance = |step: &&Step| (step.times.0 - time).max(time - step.times.1);
        let around = self.steps[next.saturating_sub(1)..].iter().take(2);
        around.min_by(|a, b| distance(a).total_cmp(&distance(b))).filter(|step| distance(step) <= LONGEST_GAP)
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
            if step.times.0 > reached {
                return None;
            }
            let end = step.times.1.min(to);
            let share = weight(end) - weight(reached);
            mean.force = mean.force.filter(|_| !step.clipped).map(|force| force + step.force * share);
            mean.gyro_from_body += step.attitude((reached + end) / 2.0).to_rotation_matrix().matrix() * share;
            mean.speed += step.rate.norm() * share;
            reached = end;
            if reached >= to {
                return Some(mean);
            }
        }
        None
    }
}
