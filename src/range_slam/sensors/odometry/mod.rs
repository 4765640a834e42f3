//! Odometry: any pose of the vehicle that drifts, from wheels, a camera or a lidar.

mod bridge;
mod faults;
mod poses;
mod rows;

use nalgebra::{Isometry3, Matrix3, UnitQuaternion, Vector3};

use self::bridge::Bridge;
use self::poses::Poses;
use super::{LEVER_ARM, SETTING_OFF, retain_between, turning_spacing};
use crate::mounting::UNKNOWN_ANGLE;
use crate::range_slam::config::Motion;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::estimate::{Estimate, Map, OdometryErrors, Orientation, Vehicle};
use crate::range_slam::model::{
    Aid, Attitude, Data, FRESH, Facing, Fit, Guide, KNOWN_ANGLE, Key, MapMarginal, Noise, Observable, Orienting,
    Present, Problem, Reckoned, Row, Samples, Shape, Similarity, Slot, Unknown, about_z, twist, yawed,
};
use crate::sample::Sample;

const SLOT: Slot = Slot(1);

/// The odometry's unknowns and noise levels.
struct Names {
    /// The share by which its distances are too short.
    scale: Key,
    /// The tag in the vehicle's axes.
    lever_arm: [Key; 3],
    /// The yaw that it gains for each second in motion, metre forward and radian turned.
    drift: [Key; 3],
    /// Seconds by which it is stamped late on the path's clock.
    delay: Key,
    /// Where another aid leads: a first guess of the rotation from the vehicle's axes into the body's, and the roll,
    /// pitch and yaw that correct it.
    guessed_mounting: [Key; 3],
    mounting: [Key; 3],
    /// Ahead, across, and of turns.
    noises: [Noise; 3],
}

const OWN: Names = Names {
    scale: SLOT.key(0),
    lever_arm: SLOT.keys(1),
    drift: SLOT.keys(4),
    delay: SLOT.key(7),
    guessed_mounting: SLOT.keys(8),
    mounting: SLOT.keys(11),
    noises: [SLOT.noise(0), SLOT.noise(1), SLOT.noise(2)],
};

#[cfg(test)]
pub(super) const DELAY_KEY: Key = OWN.delay;

/// Wear, load and pressure change a wheel's radius by about this share.
const SCALE: f64 = 0.016;
/// The standard deviations of the drifts: a gyro's bias in rad/s, unequal wheels in rad/m, and a wrong track width.
const DRIFTS: [f64; 3] = [0.002, 0.006, 0.04];
/// The standard deviation of its delay, in seconds.
const DELAY: f64 = 0.1;
/// The standard deviation of the slope that the vehicle first stands on, in radians.
const SLOPE: f64 = 0.1;

#[derive(Clone, Debug, Default)]
pub(super) struct OdometryAid {
    poses: Poses,
    bridge: Bridge,
}

/// From the vehicle's axes into the body's.
fn mounting(fit: &Fit) -> UnitQuaternion<f64> {
    if fit.lead == Some(SLOT) {
        return UnitQuaternion::identity();
    }
    let angles = fit.map.vector(OWN.mounting);
    let guessed = UnitQuaternion::from_scaled_axis(fit.map.vector(OWN.guessed_mounting));
    guessed * UnitQuaternion::from_scaled_axis(angles.xy().push(0.0)) * about_z(angles.z)
}

impl OdometryAid {
    /// From the odometry's frame into the map, at a time at which the body has this facing.
    fn map_from_odom(&self, fit: &Fit, facing: &Facing, time: f64) -> UnitQuaternion<f64> {
        facing.map_from_body * mounting(fit) * self.attitude(fit, time).rotation.inverse()
    }

    /// The vehicle, if the odometry's frame has this `yaw` in the map and was last compared with the path `then`.
    /// Flat odometry keeps its own height, since the tag's over the vehicle is unknown.
    fn vehicle(
        &self,
        Present { fit, time, .. }: &Present,
        tag: &Vector3<f64>,
        then: f64,
        yaw: f64,
        yaw_variance: f64,
    ) -> Option<Vehicle> {
        let newest = self.poses.all.last().filter(|newest| time - newest.time < FRESH)?;
        let (delay, arm, turn) = (fit.map[OWN.delay], fit.map.vector(OWN.lever_arm), about_z(yaw));
        let then = then.min(newest.time - delay);
        let (pose, rotation) = (self.poses.nearest(then + delay)?, turn * self.attitude(fit, *time).rotation);
        let mut shift = fit.map.lifted(&fit.path.at(then)) - turn * (pose.position + pose.rotation * arm);
        let mut position = tag - rotation * arm;
        if !self.poses.is_spatial {
            (shift.z, position.z) = (0.0, newest.position.z);
        }
        Some(Vehicle {
            map_from_vehicle: Isometry3::from_parts(position.into(), rotation),
            map_from_odom: Isometry3::from_parts(shift.into(), turn) * self.poses.joint,
            yaw_variance,
        })
    }
}

impl Samples for OdometryAid {
    fn take(&mut self, time: f64, sample: &Sample) -> bool {
        matches!(sample, Sample::Odometry(odometry) if self.poses.push(time, odometry))
    }

    fn keeps_time(&self, sample: &Sample) -> bool {
        matches!(sample, Sample::Odometry(_))
    }

    fn newest(&self) -> Option<f64> {
        self.poses.all.last().map(|pose| pose.time)
    }

    fn size(&self) -> usize {
        self.poses.all.len() / 4
    }

    fn retain(&mut self, from: f64, to: f64) {
        retain_between(&mut self.poses.all, |pose| pose.time, from, to);
        // A cut at the end means that the clock has jumped, and the odometry may have started anew.
        if to < f64::MAX {
            self.bridge = Bridge::default();
        }
    }
}

impl Aid for OdometryAid {
    fn boxed(&self) -> Box<dyn Aid> {
        Box::new(self.clone())
    }

    /// Wheels know nothing of slopes, but with a tilt they give the climb.
    fn observable(&self, _: &Fit, before: Observable) -> Observable {
        let (tilt, climb) = (self.poses.is_spatial, self.poses.is_spatial || before.tilt);
        Observable { scale: Some(SCALE), vertical: true, motion: true, climb, yaw: true, tilt, ..Observable::default() }
    }

    fn unknowns(&self, _: &Data, fit: &Fit) -> Vec<Unknown> {
        let mut unknowns = vec![Unknown::new(OWN.delay, DELAY)];
        unknowns.extend((!fit.map.takes_scale).then_some(Unknown::new(OWN.scale, SCALE)));
        unknowns.extend(Unknown::vector(OWN.lever_arm, 1.5 * LEVER_ARM));
        unknowns.extend(OWN.drift.into_iter().zip(DRIFTS).map(|(key, sigma)| Unknown::new(key, sigma)));
        if fit.lead != Some(SLOT) {
            let [roll, pitch, yaw] = OWN.mounting;
            unknowns.extend([roll, pitch].map(|key| Unknown::new(key, SLOPE)));
            unknowns.push(Unknown { is_yaw: true, ..Unknown::new(yaw, UNKNOWN_ANGLE) });
        }
        unknowns
    }

    fn rows(&self, data: &Data, fit: &Fit, segment: usize, rows: &mut Vec<Row>) {
        rows::over(&self.poses, data, fit, segment, rows);
    }

    fn covers(&self, _: &Data, fit: &Fit, segment: usize) -> bool {
        self.newest()
            .is_some_and(|newest| fit.path.knot(segment + 1) + fit.map[OWN.delay].max(0.0) + rows::PROBE <= newest)
    }

    fn is_still(&self, fit: &Fit, segment: usize) -> Option<bool> {
        Some(self.poses.between(fit.path.knot(segment) + fit.map[OWN.delay], fit.path.spacing)?.is_still())
    }

    fn spacing(&self, problem: &Problem, wanted: f64) -> f64 {
        if self.poses.all.is_empty() { wanted } else { wanted.min(turning_spacing(problem)) }
    }

    fn screen(&self, problem: &Problem, fit: &mut Fit) -> Option<Diagnosis> {
        faults::of_sign(&self.poses, fit).or_else(|| faults::of_unit(&self.poses, problem, fit))
    }

    /// The first guess of its mounting puts the odometry's frame on the map's, so that the vehicle is level.
    fn enter(&self, data: &Data, fit: &mut Fit, time: f64) -> bool {
        if let Some(facing) =
            fit.facing(data, time).filter(|_| fit.map.vector(OWN.guessed_mounting) == Vector3::zeros())
        {
            let guessed = facing.map_from_body.inverse() * self.attitude(fit, time).rotation;
            fit.map.set_vector(OWN.guessed_mounting, &guessed.scaled_axis());
        }
        self.newest().is_some_and(|newest| newest >= fit.path.origin)
    }

    fn check(&self, problem: &Problem, fit: &Fit) -> Option<Diagnosis> {
        faults::of_fit(&self.poses, problem, fit)
    }

    fn blame(&self, mirrored: bool) -> Diagnosis {
        if mirrored { Diagnosis::Mirrored } else { Diagnosis::Odometry }
    }

    fn summarise(&self, MapMarginal { map: values, .. }: &MapMarginal, map: &mut Map) {
        let [drift_per_second, drift_per_metre, drift_per_turn] = values.vector(OWN.drift).into();
        let (scale, lever_arm, delay) = (1.0 + values[OWN.scale], values.vector(OWN.lever_arm), values[OWN.delay]);
        map.odometry =
            Some(OdometryErrors { scale, lever_arm, drift_per_second, drift_per_metre, drift_per_turn, delay });
    }

    fn describe(&self, data: &Data, present: &Present, estimate: &mut Estimate) {
        let Present { fit, measured, fault, .. } = *present;
        let own = measured.filter(|(_, variance)| *variance < KNOWN_ANGLE.powi(2));
        let own = own.map(|(knot, variance)| (fit.path.knot(knot), -self.heading(data, fit, knot).residual, variance));
        // Odometry with a wrong sign has no yaw in the map.
        let turns = !matches!(fault, Some(Diagnosis::Mirrored | Diagnosis::OdometrySign));
        let bridged = || self.bridge.heading().filter(|_| turns).map(|(yaw, variance)| (present.time, yaw, variance));
        let heading = own.or_else(bridged);
        estimate.vehicle =
            heading.and_then(|(then, yaw, variance)| self.vehicle(present, &estimate.position, then, yaw, variance));
    }

    fn watch(&mut self, fit: &Fit, heading: Option<f64>) {
        self.bridge.follow(fit, self.poses.all.last(), heading);
    }

    fn orienting(&self) -> Option<&dyn Orienting> {
        Some(self)
    }

    fn guide(&self) -> Option<&dyn Guide> {
        Some(self)
    }
}

impl Orienting for OdometryAid {
    fn attitude(&self, fit: &Fit, time: f64) -> Attitude {
        self.poses.attitude(time + fit.map[OWN.delay])
    }

    fn level(&self, fit: &Fit, time: f64) -> Option<UnitQuaternion<f64>> {
        self.poses.at(time + fit.map[OWN.delay]).map(|_| UnitQuaternion::identity())
    }

    fn heading(&self, data: &Data, fit: &Fit, segment: usize) -> Row {
        let time = fit.path.knot(segment);
        let map_from_body = fit.path.turns[segment + 1] * fit.attitude(data, time).rotation;
        let facing = Facing { map_from_body, rate: Vector3::zeros(), point: segment + 1, share: 0.0 };
        let mut row =
            Row { residual: -twist(&self.map_from_odom(fit, &facing, time)), first: segment, ..Row::default() };
        rows::turn_vehicle(&mut row, fit, &[(&facing, Vector3::z())]);
        row
    }

    fn orientation(&self, fit: &Fit, facing: &Facing, covariance: Matrix3<f64>) -> Orientation {
        let lever_arm = fit.map.vector(OWN.lever_arm);
        Orientation { map_from_body: facing.map_from_body, covariance, lever_arm, angular_velocity: None }
    }

    fn reckon(&self, fit: &Fit, knot: usize, time: f64, further: &[(f64, Sample)]) -> Option<Reckoned> {
        further.is_empty().then(|| rows::reckon(&self.poses, fit, knot, time))?
    }
}

impl Guide for OdometryAid {
    fn path<'a>(&'a self, problem: &Problem, spatial: bool) -> Option<Box<dyn Fn(f64) -> Option<Vector3<f64>> + 'a>> {
        let (poses, noise) = (self.poses.since(problem.span.0), problem.snapshots.noise.max(problem.least_noise()));
        let shape = Shape::of(poses.iter().map(|pose| pose.position), true);
        let is_chosen = problem.prior.is_some() || problem.config.motion != Motion::Auto;
        let suits = !spatial || is_chosen || shape.thickness() > SETTING_OFF / 2.0 * noise;
        (suits && shape.length() > SETTING_OFF / 3.0 * noise)
            .then(|| Box::new(|time| Some(self.poses.nearest(time)?.position)) as _)
    }

    fn frame(&self, data: &Data, fit: &Fit) -> Option<Similarity> {
        let time = (self.poses.all.first()?.time - fit.map[OWN.delay]).max(fit.path.origin);
        let pose = self.poses.nearest(time + fit.map[OWN.delay])?;
        let map_from_odom = self.map_from_odom(fit, &fit.facing(data, time)?, time);
        let (arm, turn) = (pose.rotation * fit.map.vector(OWN.lever_arm).xy().push(0.0), yawed(-twist(&map_from_odom)));
        Some(Similarity::about(&fit.path.at(time), turn, &fit.map.flattened(pose.position + arm)))
    }

    fn origin(&self, time: f64) -> Option<Vector3<f64>> {
        Some(self.poses.nearest(time)?.position)
    }

    fn followed(&self, data: &Data, fit: &Fit, time: f64) -> Vector3<f64> {
        let arm =
            fit.facing(data, time).map(|facing| facing.map_from_body * mounting(fit) * fit.map.vector(OWN.lever_arm));
        fit.path.at(time) - arm.unwrap_or_default().xy().push(0.0)
    }

    fn origin_rows(&self, data: &Data, fit: &Fit) -> Vec<Row> {
        rows::origin(&self.poses, fit)
            .into_iter()
            .flatten()
            .chain([Row { precision: 100.0, ..self.heading(data, fit, 0) }])
            .collect()
    }
}
