//! The pose at the present, by dead reckoning from the last knot that the IMU has measured.

use nalgebra::{UnitQuaternion, Vector3};

use super::rows::gyro_error;
use super::steps::{LATELY, LONGEST_GAP, Step, Steps, scatter};
use super::{ACCELEROMETER, GYRO, OWN};
use crate::range_slam::model::{Facing, Fit, Key, Reckoned};
use crate::sample::{STANDARD_GRAVITY, Sample};

/// Goes through the steps and the `further` samples to `time`. Beyond them, the body is taken to go on as it was.
/// `None` across a gap.
pub(super) fn to(steps: &Steps, fit: &Fit, knot: usize, time: f64, further: &[(f64, Sample)]) -> Option<Reckoned> {
    let (Fit { path, map, hyper, .. }, mut last) = (fit, *steps.all.last()?);
    let (mut more, mut before) = (Vec::new(), steps.newest?);
    for (then, sample) in further {
        if let Sample::Imu(imu) = sample
            && *then > before.0
        {
            last = Step::between(last.gyro_from_body, &before, &(*then, *imu))?;
            more.push(last);
            before = (*then, *imu);
        }
    }
    let unmeasured = Some((time - last.end).max(0.0)).filter(|seconds| *seconds <= LONGEST_GAP)?;
    more.extend((unmeasured > 0.0).then(|| Step {
        start: last.end,
        end: time,
        gyro_from_body: last.attitude(time),
        ..last
    }));

    let (start, arm, spacing) = (path.knot(knot), map.vector(Key::tag(map.first_tag)), path.spacing);
    let gravity = Vector3::z() * STANDARD_GRAVITY + map.vector(Key::GRAVITY);
    let (mut all, mut turn) = (steps.since(start).iter().chain(&more).peekable(), path.turns[knot + 1]);
    // It is the IMU that is carried forward, and the tag that swings about it.
    let mut step = *all.peek()?;
    let swing =
        |attitude: UnitQuaternion<f64>, step: &Step| attitude * (step.rate - gyro_error(map, &step.rate)).cross(&arm);
    let (mut attitude, mut reached) = (turn * step.attitude(start), start);
    let pace = (path.points[knot + 2] - path.points[knot]) / (2.0 * spacing);
    let (mut position, mut velocity) = (path.points[knot + 1] - attitude * arm, pace - swing(attitude, step));
    for next in all {
        step = Some(next).filter(|next| next.start <= reached)?;
        let (seconds, middle) = (step.end - reached, step.attitude((reached + step.end) / 2.0));
        let acceleration = turn * (step.force - middle * map.vector(OWN.accelerometer_bias)) - gravity;
        position += (velocity + acceleration * seconds / 2.0) * seconds;
        velocity += acceleration * seconds;
        turn *= UnitQuaternion::from_scaled_axis(middle * gyro_error(map, &step.rate) * -seconds);
        (attitude, reached) = (turn * step.gyro_from_body, step.end);
    }
    let (mut position, mut velocity) = (position + attitude * arm, velocity + swing(attitude, step));
    if path.level[knot + 2] {
        (position.z, velocity.z) = (path.points[knot + 1].z, 0.0);
    }

    let ahead = reached - start;
    let force = (ACCELEROMETER.noise * hyper.factor(Some(OWN.accelerometer_noise))).powi(2);
    let rate = (GYRO.noise * hyper.factor(Some(OWN.gyro_noise))).powi(2);
    // The spline cuts its corners by this much, and the ranges share that error out over all axes.
    let cut = (path.points[knot] - 2.0 * path.points[knot + 1] + path.points[knot + 2]).norm() / 6.0;
    // Beyond the newest sample, the body may stray from its course as much as it has lately.
    let lately = steps.since(last.end.min(steps.all.last()?.end) - LATELY).iter();
    let [strayed, turned] = [scatter(lately.clone().map(|step| step.force)), scatter(lately.map(|step| step.rate))]
        .map(|it| it * unmeasured);
    let gained = [
        cut * cut + force * ahead.powi(3) / 3.0 + (strayed * unmeasured / 2.0).powi(2),
        force * ahead + strayed * strayed,
        rate * ahead + turned * turned,
    ];
    let facing = Facing { map_from_body: attitude, rate: attitude * step.rate, point: knot + 1, share: 0.0 };
    Some(Reckoned { position, velocity, facing, coasted: ahead, gained })
}
