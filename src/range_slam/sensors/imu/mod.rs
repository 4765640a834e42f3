//! An IMU on the tag's body, mounted any way round.

mod reckon;
mod rows;
mod steps;

use nalgebra::{Matrix3, UnitQuaternion, Vector3};

use self::steps::{Step, Steps, scatter};
use super::range;
use super::rest;
use super::shared::{IMU as SLOT, LEVER_ARM, misplaced, retain_between};
use crate::math::robust::quantile;
use crate::range_slam::config::Config;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::estimate::{ImuErrors, Map, Orientation};
use crate::range_slam::model::{
    Aid, Attitude, Data, Facing, Fit, KNOWN_ANGLE, Key, MapMarginal, Noise, Observable, Orienting, Problem, Reckoned,
    Row, Samples, Unknown, twist,
};
use crate::sample::{STANDARD_GRAVITY, Sample};

/// The IMU's unknowns, in its own axes, and its noise levels.
struct Names {
    gyro_bias: [Key; 3],
    accelerometer_bias: [Key; 3],
    /// Column `j` is what the gyro reads too much for each rad/s about axis `j`.
    gyro_skew: [[Key; 3]; 3],
    accelerometer_noise: Noise,
    gyro_noise: Noise,
}

const OWN: Names = Names {
    gyro_bias: SLOT.keys(0),
    accelerometer_bias: SLOT.keys(3),
    gyro_skew: [SLOT.keys(6), SLOT.keys(9), SLOT.keys(12)],
    accelerometer_noise: SLOT.noise(0),
    gyro_noise: SLOT.noise(1),
};

/// The errors of one sensor of a cheap MEMS chip that was never calibrated, in the sensor's unit.
struct Errors {
    /// The standard deviation of the bias, and of its change over a second as the chip warms.
    bias: f64,
    drift: f64,
    /// The noise density in motion, per root of a hertz.
    noise: f64,
    /// Errors of scale and alignment equal the noise at a reading of this size.
    brisk: f64,
    /// The scatter of a sensor at rest is below this.
    quiet: f64,
}

const GYRO: Errors = Errors { bias: 0.03, drift: 1.5e-4, noise: 0.001, brisk: 0.5, quiet: 0.006 };
const ACCELEROMETER: Errors = Errors { bias: 0.3, drift: 1e-3, noise: 0.015, brisk: 2.0, quiet: 0.08 };
/// The standard deviation of the gyro's scale. Its axes are askew by half as many radians.
const GYRO_SCALE: f64 = 0.005;

/// Seconds by which a gyro's filter, and the meaning of its stamps, set it apart from the accelerometer.
const GYRO_TIMING: f64 = 0.003;

/// By how many metres a body may creep in a second while the IMU is quiet.
const CREEP: f64 = 0.02;

#[derive(Clone, Debug)]
pub(super) struct ImuAid {
    is_wanted: bool,
    steps: Steps,
}

impl ImuAid {
    pub fn new(config: &Config) -> Self {
        Self { is_wanted: config.use_imu, steps: Steps::default() }
    }

    /// Whether it neither shakes nor turns from one time to another. `None` without samples.
    fn is_quiet(&self, from: f64, to: f64) -> Option<bool> {
        let steps = self.steps.between(from, to);
        let is_steady = || {
            scatter(steps.iter().map(|step| step.rate)) < GYRO.quiet
                && scatter(steps.iter().map(|step| step.force)) < ACCELEROMETER.quiet
        };
        steps.first().map(|first| first.rate.norm() < 3.0 * GYRO.bias && is_steady())
    }
}

impl Samples for ImuAid {
    fn take(&mut self, time: f64, sample: &Sample) -> bool {
        matches!(sample, Sample::Imu(imu) if self.is_wanted && self.steps.push(time, imu))
    }

    fn newest(&self) -> Option<f64> {
        self.steps.all.last().map(|step| step.end)
    }

    fn size(&self) -> usize {
        self.steps.all.len() / 4
    }

    fn retain(&mut self, from: f64, to: f64) {
        retain_between(&mut self.steps.all, |step| step.end, from, to);
        self.steps.newest.take_if(|(time, _)| *time > to);
    }
}

impl Aid for ImuAid {
    fn boxed(&self) -> Box<dyn Aid> {
        Box::new(self.clone())
    }

    fn observable(&self, _: &Fit, _: Observable) -> Observable {
        Observable { vertical: true, acceleration: true, clock: true, yaw: true, tilt: true, ..Observable::default() }
    }

    fn unknowns(&self, data: &Data, Fit { map, .. }: &Fit) -> Vec<Unknown> {
        let mut unknowns = vec![Unknown::new(Key::RANGE_DELAY, range::DELAY.sigma(map.uncalibrated.delay, 1.0))];
        for (keys, errors) in [(OWN.gyro_bias, GYRO), (OWN.accelerometer_bias, ACCELEROMETER)] {
            unknowns.extend(Unknown::vector(keys, errors.bias).map(|bias| bias.drifting(errors.drift)));
        }
        for (row, column) in (0..3).flat_map(|row| (0..3).map(move |column| (row, column))) {
            unknowns.push(Unknown::new(OWN.gyro_skew[column][row], GYRO_SCALE / if row == column { 1.0 } else { 2.0 }));
        }
        // Further tags hang on the first one's place, so that must then stay as it is given.
        let given = data.log.tags.lever_arm(map.first_tag);
        if given.is_none() || !data.log.tags.several {
            unknowns.extend(Unknown::place(Key::tag(map.first_tag), LEVER_ARM, given));
        }
        if map.spatial && !map.upright {
            unknowns.extend(Unknown::vector(Key::GRAVITY, STANDARD_GRAVITY / 2.0));
        }
        unknowns
    }

    fn rows(&self, data: &Data, fit: &Fit, segment: usize, rows: &mut Vec<Row>) {
        let is_still = data.is_still(fit, segment);
        rows::over(&self.steps, fit, segment, is_still, rows);
        rows.extend(is_still.then(|| rest::rows(data, fit, segment, CREEP)).into_iter().flatten());
    }

    /// An IMU cannot tell rest from a steady glide, so the path must agree. Vibration alone says neither.
    fn is_still(&self, Fit { path, map, .. }: &Fit, segment: usize) -> Option<bool> {
        let (start, end) = (path.knot(segment), path.knot(segment + 1));
        if self.is_quiet(start - 0.25, end)? {
            let speed = (path.points[segment + 1] - path.points[segment]).xy().norm() / path.spacing;
            return (speed < 2.5 * CREEP).then_some(true);
        }
        let (now, before) = (self.steps.mean(end - 0.25, 0.25)?, self.steps.mean(end - 1.0, 0.25)?);
        let turns = (now.rate - map.vector(OWN.gyro_bias)).norm() > GYRO.bias;
        (turns || (now.force? - before.force?).norm() > ACCELEROMETER.bias).then_some(false)
    }

    /// The spline cuts a corner by `acceleration · spacing² / 6`. That is kept to a fifth of a range's error, on knots
    /// between 0.05 and 0.2 s apart.
    fn spacing(&self, problem: &Problem, wanted: f64) -> f64 {
        let steps @ [_, ..] = self.steps.since(problem.span.0) else { return wanted };
        let mean = |steps: &[Step]| steps::mean(steps.iter().map(|step| step.force));
        let pushes = steps.chunks(16).zip(steps.chunks(16).skip(3)).map(|(a, b)| (mean(a) - mean(b)).norm());
        (1.2 * problem.snapshots.noise / quantile(pushes.collect(), 0.75).max(1e-3)).sqrt().clamp(0.05, 0.2)
    }

    fn enter(&self, data: &Data, fit: &mut Fit, _: f64) -> bool {
        let (tag, is_new) = (fit.map.first_tag, fit.map.vector(OWN.gyro_bias) == Vector3::zeros());
        data.log.tags.lever_arm(tag).iter().filter(|_| is_new).for_each(|arm| fit.map.set_vector(Key::tag(tag), arm));
        self.newest().is_some_and(|newest| newest > fit.path.origin)
    }

    /// A sound IMU has at most six times the usual bias, and ten times the typical noise.
    fn check(&self, problem: &Problem, Fit { map, hyper, .. }: &Fit) -> Option<Diagnosis> {
        let biases = [(OWN.gyro_bias, GYRO), (OWN.accelerometer_bias, ACCELEROMETER)];
        let biased = biases.iter().any(|(keys, errors)| map.vector(*keys).norm() > 6.0 * errors.bias);
        let noisy = [OWN.accelerometer_noise, OWN.gyro_noise].iter().any(|noise| hyper.factor(Some(*noise)) > 10.0);
        let given = problem.log.tags.lever_arm(map.first_tag);
        let moved = given.map(|given| (given - map.vector(Key::tag(map.first_tag))).norm());
        (biased || noisy).then_some(Diagnosis::Imu).or(misplaced("tag", moved))
    }

    fn blame(&self, mirrored: bool) -> Diagnosis {
        if mirrored { Diagnosis::ImuMirrored } else { Diagnosis::Imu }
    }

    /// The vertical acceleration between about 1 and 6 s counts. Quicker motion is vibration or footsteps, and slower
    /// acceleration passes for a bias.
    fn climb(&self, fit: &Fit) -> f64 {
        let Fit { path, .. } = fit;
        let felt = |segment: usize| {
            let force = self.steps.mean(path.knot(segment), path.spacing)?.force?;
            Some((path.turns[segment + 1] * force).z)
        };
        let smoothed = |values: Vec<f64>, seconds: f64| -> Vec<f64> {
            let count = (seconds / path.spacing).ceil() as usize | 1;
            values.windows(count).map(|around| around.iter().sum::<f64>() / count as f64).collect()
        };
        let quick = (0..3).fold((0..path.segments()).filter_map(felt).collect(), |felt, _| smoothed(felt, 0.6));
        let slow = smoothed(quick.clone(), 6.0);
        let squares: f64 =
            quick[(quick.len() - slow.len()) / 2..].iter().zip(&slow).map(|(a, b)| (a - b).powi(2)).sum();
        2.0 * (squares / slow.len().max(1) as f64).sqrt()
    }

    fn places_tag(&self) -> bool {
        true
    }

    fn summarise(&self, MapMarginal { map: values, .. }: &MapMarginal, map: &mut Map) {
        map.imu = Some(ImuErrors {
            gyro_bias: values.vector(OWN.gyro_bias),
            accelerometer_bias: values.vector(OWN.accelerometer_bias),
            range_delay: values[Key::RANGE_DELAY],
        });
    }

    fn orienting(&self) -> Option<&dyn Orienting> {
        Some(self)
    }
}

impl Orienting for ImuAid {
    fn attitude(&self, _: &Fit, time: f64) -> Attitude {
        self.steps.attitude(time)
    }

    fn level(&self, _: &Fit, time: f64) -> Option<UnitQuaternion<f64>> {
        let force: Vector3<f64> = self.steps.between(time - 0.25, time + 0.25).iter().map(|step| step.force).sum();
        let upside_down = || UnitQuaternion::from_scaled_axis(Vector3::x() * std::f64::consts::PI);
        (force != Vector3::zeros())
            .then(|| UnitQuaternion::rotation_between(&force, &Vector3::z()).unwrap_or_else(upside_down))
    }

    /// A quiet body hardly accelerates, so only the bias tilts what it feels.
    fn level_sigma(&self, time: f64) -> f64 {
        let is_quiet = self.is_quiet(time - 0.25, time + 0.25) == Some(true);
        if is_quiet { 2.0 * ACCELEROMETER.bias / STANDARD_GRAVITY } else { 0.75 * KNOWN_ANGLE }
    }

    fn heading(&self, _: &Data, fit: &Fit, segment: usize) -> Row {
        let mut row = Row { residual: -twist(&fit.path.turns[segment + 1]), first: segment, ..Row::default() };
        row.by_turn[1] = Vector3::z();
        row
    }

    fn orientation(&self, fit: &Fit, facing: &Facing, covariance: Matrix3<f64>) -> Orientation {
        let read = facing.map_from_body.inverse_transform_vector(&facing.rate);
        let lag = facing.rate * GYRO_TIMING;
        Orientation {
            map_from_body: facing.map_from_body,
            covariance: covariance + lag * lag.transpose(),
            lever_arm: fit.map.vector(Key::tag(fit.map.first_tag)),
            angular_velocity: Some(read - rows::gyro_error(&fit.map, &read)),
        }
    }

    fn reckon(&self, fit: &Fit, knot: usize, time: f64, further: &[(f64, Sample)]) -> Option<Reckoned> {
        reckon::to(&self.steps, fit, knot, time, further)
    }
}
