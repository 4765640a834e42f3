//! The pose at the IMU's newest sample, by dead reckoning from the last knot that the IMU has measured.

use nalgebra::{Matrix3, Vector3};

use super::tracker::Tracker;
use crate::range_slam::estimate::Orientation;
use crate::range_slam::measurements::{Log, Step};
use crate::range_slam::model::{AidNoise, Fit, Key};
use crate::range_slam::publish;
use crate::sample::STANDARD_GRAVITY;

/// Position and velocity of the tag, their covariances, and the orientation.
pub(crate) type Reckoned = ([Vector3<f64>; 2], [Matrix3<f64>; 2], Orientation);

/// At a `time` that the IMU trails by a moment, for which it is taken to go on as it was. The curve's end is far less
/// certain, since the kernel alone predicts it.
pub(crate) fn reckon_to(tracker: &Tracker, log: &Log, time: f64) -> Option<Reckoned> {
    /// By how many m/s², and rad/s, a lively body strays from its course within that moment.
    const SURPRISE: (f64, f64) = (1.0, 0.1);
    tracker.inertial_knot()?;
    let last = log.inertial.steps.last().filter(|_| log.inertial.near(time).is_some())?;
    let ahead = time - last.times.1;
    let mut held = *last;
    (held.times, held.gyro_from_body) = ((last.times.1, time), last.attitude(time));
    let (motion, mut covariances, mut orientation) = reckon(tracker, log, &[held][..usize::from(ahead > 0.0)])?;
    for (covariance, strayed) in covariances.iter_mut().zip([ahead * ahead / 2.0, ahead]) {
        *covariance +=
            Matrix3::from_diagonal(&tracker.fit.map.flattened(Vector3::repeat((SURPRISE.0 * strayed).powi(2))));
    }
    orientation.covariance += Matrix3::identity() * (SURPRISE.1 * ahead).powi(2);
    Some((motion, covariances, orientation))
}

/// At the end of the last of the log's steps and these `further` ones. `None` across a gap.
pub(crate) fn reckon(tracker: &Tracker, log: &Log, further: &[Step]) -> Option<Reckoned> {
    let (Fit { path, map, hyper }, knot) = (&tracker.fit, tracker.inertial_knot()?);
    let (start, arm, bias) = (path.knot(knot), map.vector(Key::tag(map.first_tag)), map.vector(Key::GYRO_BIAS));
    let gravity = Vector3::z() * STANDARD_GRAVITY + map.vector(Key::GRAVITY);
    let (mut steps, mut turn) = (log.inertial.since(start).iter().chain(further).peekable(), path.turns[knot + 1]);

    // It is the IMU that is carried forward, and the tag that swings about it.
    let first = steps.peek()?;
    let ([tag, pace], _) = tracker.motion(start);
    let (mut attitude, mut rate, mut time) = (turn * first.attitude(start), first.rate - bias, start);
    let (mut position, mut velocity) = (tag - attitude * arm, pace - attitude * rate.cross(&arm));
    for step in steps {
        (step.times.0 <= time).then_some(())?;
        let (seconds, middle) = (step.times.1 - time, step.attitude((time + step.times.1) / 2.0));
        let acceleration = turn * (step.force - middle * map.vector(Key::ACCELEROMETER_BIAS)) - gravity;
        position += (velocity + acceleration * seconds / 2.0) * seconds;
        velocity += acceleration * seconds;
        turn *= nalgebra::UnitQuaternion::from_scaled_axis(middle * bias * -seconds);
        (attitude, rate, time) = (turn * step.gyro_from_body, step.rate - bias, step.times.1);
    }
    let motion = [position + attitude * arm, velocity + attitude * rate.cross(&arm)].map(|it| map.flattened(it));

    let (ahead, mut turn_covariance) = (time - start, tracker.turn_covariance());
    let steady =
        STANDARD_GRAVITY.powi(2) * (turn_covariance.m11 + turn_covariance.m22) / 2.0 + tracker.unexplained_force();
    let noise = hyper.aid_noise[AidNoise::Accelerometer as usize].powi(2);
    // The spline cuts its corners by this much, and the ranges share that error out over all axes.
    let cut = (path.points[knot] - 2.0 * path.points[knot + 1] + path.points[knot + 2]).norm() / 6.0;
    let gained = [
        cut * cut + noise * ahead.powi(3) / 3.0 + steady * ahead.powi(4) / 4.0,
        noise * ahead + steady * ahead * ahead,
    ];
    let mut covariances = tracker.coasting(knot, ahead);
    for (covariance, gained) in covariances.iter_mut().zip(gained) {
        *covariance += Matrix3::from_diagonal(&map.flattened(Vector3::repeat(gained)));
    }
    turn_covariance += Matrix3::identity() * hyper.aid_noise[AidNoise::Gyro as usize].powi(2) * ahead;
    Some((motion, covariances, publish::orientation(&tracker.fit, attitude, turn_covariance, Some(rate))))
}
