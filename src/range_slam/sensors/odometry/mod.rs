//! Odometry: any pose of the vehicle that drifts, from wheels, a camera or a lidar.

mod bridge;
mod faults;
mod poses;
mod rows;

use nalgebra::{Isometry3, Matrix3, UnitQuaternion, Vector3};

use self::bridge::Bridge;
use self::poses::{Grade, Poses, TRAILING};
use super::shared::{AID_LOSS, LATENCY, ODOMETRY as SLOT, SETTING_OFF, retain_between, turning_spacing};
use super::vehicle::{self, ARM, mounting};
use crate::range_slam::config::{Config, Motion};
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::estimate::{Estimate, Map, OdometryErrors, Orientation, Vehicle};
use crate::range_slam::model::{
    Aid, Attitude, Data, FRESH, Facing, Fit, GIVEN, Guide, KNOWN_ANGLE, Key, MapMarginal, Noise, Observable, Orienting,
    Present, Problem, Reckoned, Row, Samples, Shape, Similarity, Spread, Unknown, Way, about_z, twist, yawed,
};
use crate::sample::{Odometry, Sample};

/// The odometry's unknowns and noise levels.
pub(super) struct Names {
    /// The share by which its distances are too short.
    scale: Key,
    /// The yaw that it gains for each second in motion, metre forward and radian turned.
    drift: [Key; 3],
    /// Seconds by which it is stamped late on the path's clock.
    pub delay: Key,
    /// Ahead, across, and of turns.
    noises: [Noise; 3],
}

pub(super) const OWN: Names = Names {
    scale: SLOT.key(0),
    drift: SLOT.keys(1),
    delay: SLOT.key(4),
    noises: [SLOT.noise(0), SLOT.noise(1), SLOT.noise(2)],
};

#[derive(Clone, Debug)]
pub(super) struct OdometryAid {
    poses: Poses,
    bridge: Bridge,
    may_climb: bool,
    source: Source,
}

/// Where the poses come from.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Source {
    Silent,
    /// A localiser in space, while no odometry speaks. Its errors last, so the steps between its poses are as good.
    Localiser,
    Odometry,
}

impl OdometryAid {
    pub fn new(config: &Config) -> Self {
        let source = if config.use_pose { Source::Silent } else { Source::Odometry };
        Self { poses: Poses::default(), bridge: Bridge::default(), may_climb: config.motion != Motion::Planar, source }
    }

    /// From the odometry's frame into the map, at a time at which the body has this facing.
    fn map_from_odom(&self, fit: &Fit, facing: &Facing, time: f64) -> UnitQuaternion<f64> {
        facing.map_from_body * mounting(fit) * self.attitude(fit, time).rotation.inverse()
    }

    /// The vehicle, if the odometry's frame has this `yaw` in the map and was last compared with the path `then`.
    fn vehicle(
        &self,
        data: &Data,
        present: &Present,
        tag: &Estimate,
        (then, yaw, yaw_variance): (f64, f64, f64),
    ) -> Option<Vehicle> {
        let Present { fit, time, .. } = present;
        let newest = self.poses.all.last().filter(|newest| time - newest.time < self.poses.longest_gap())?;
        let (delay, arm, turn) = (fit.map[OWN.delay], fit.map.vector(ARM), about_z(yaw));
        let then = then.min(newest.time - delay);
        let (pose, rotation) = (self.poses.nearest(then + delay)?, turn * self.attitude(fit, *time).rotation);
        let mut shift = fit.map.lifted(&fit.path.at(then)) - turn * (pose.position + pose.rotation * arm);
        let mut position = tag.position - rotation * arm;
        // Flat odometry keeps its own height, unless the URDF and a survey show that the vehicle is on another level.
        let is_surveyed = || data.log.beacons.iter().any(|beacon| beacon.anchor.is_some_and(|anchor| anchor.z != 0.0));
        let is_off_level = self.may_climb && shift.z.abs() > AID_LOSS.upper * tag.covariance.m33.sqrt().max(GIVEN);
        if !(self.poses.is_spatial || (is_off_level && vehicle::given_arm(data, fit).is_some() && is_surveyed())) {
            (shift.z, position.z) = (0.0, newest.position.z);
        }
        Some(Vehicle {
            map_from_vehicle: Isometry3::from_parts(position.into(), rotation),
            map_from_odom: Isometry3::from_parts(shift.into(), turn) * self.poses.joint,
            yaw_variance,
            arm_covariance: vehicle::arm_covariance(present, ARM, &rotation) - vehicle::unseen_arm(data, fit),
        })
    }
}

impl Samples for OdometryAid {
    fn take(&mut self, time: f64, sample: &Sample) -> bool {
        match (sample, self.source) {
            (Sample::Odometry(odometry), _) => {
                if std::mem::replace(&mut self.source, Source::Odometry) == Source::Localiser {
                    (self.poses, self.bridge) = Default::default();
                }
                self.poses.push(time, odometry)
            }
            (Sample::Pose(pose), Source::Silent) if pose.map_from_vehicle.imag().xy().norm() > poses::ROUNDING => {
                self.source = Source::Localiser;
                self.take(time, sample)
            }
            (Sample::Pose(pose), Source::Localiser) => {
                self.poses.push(time, &Odometry::new(pose.stamp, pose.position, pose.map_from_vehicle))
            }
            _ => false,
        }
    }

    fn stands_in(&self) -> bool {
        self.source == Source::Localiser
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
        Observable {
            scale: Some(self.poses.grade().scale),
            vertical: true,
            motion: true,
            climb,
            flight: self.poses.lifts_off(),
            yaw: true,
            tilt,
            ..Observable::default()
        }
    }

    fn unknowns(&self, data: &Data, fit: &Fit) -> Vec<Unknown> {
        let mut unknowns = vehicle::unknowns(data, fit);
        let Grade { scale, drifts, .. } = self.poses.grade();
        let lends_scale = fit.map.takes_scale && fit.shows.scale == Some(scale);
        unknowns.extend((!lends_scale).then_some(Unknown::new(OWN.scale, scale)));
        unknowns.extend(OWN.drift.into_iter().zip(drifts).map(|(key, sigma)| Unknown::new(key, sigma)));
        unknowns.push(Unknown::new(OWN.delay, LATENCY));
        unknowns
    }

    fn rows(&self, data: &Data, fit: &Fit, segment: usize, rows: &mut Vec<Row>) {
        rows::over(&self.poses, data, fit, segment, rows);
    }

    fn covers(&self, _: &Data, fit: &Fit, segment: usize) -> bool {
        self.newest()
            .is_some_and(|newest| fit.path.knot(segment + 1) + fit.map[OWN.delay].max(0.0) + rows::PROBE <= newest)
    }

    /// Wheels that stand while the ranges show the tag going away are being pushed or carried, and can tell nothing.
    fn is_still(&self, Fit { path, map, hyper, .. }: &Fit, segment: usize) -> Option<bool> {
        let (start, earlier) = (path.knot(segment), (path.knot(segment) - FRESH).max(path.origin));
        let stand_since = |time: f64| {
            self.poses
                .between(time + map[OWN.delay], start + path.spacing - time)
                .filter(|it| !it.is_lost())
                .map(|it| it.is_still())
        };
        let is_carried = || {
            (path.at(start) - path.at(earlier)).norm() > SETTING_OFF * hyper.noise && stand_since(earlier) == Some(true)
        };
        stand_since(start).filter(|stand| !(*stand && is_carried()))
    }

    fn spacing(&self, problem: &Problem, wanted: f64) -> f64 {
        if self.poses.all.is_empty() { wanted } else { wanted.min(turning_spacing(problem)) }
    }

    fn screen(&self, problem: &Problem, fit: &mut Fit) -> Option<Diagnosis> {
        faults::of_sign(&self.poses, fit).or_else(|| faults::of_unit(&self.poses, problem, fit))
    }

    fn enter(&self, data: &Data, fit: &mut Fit, time: f64) -> bool {
        let enters = self.newest().is_some_and(|newest| newest >= fit.path.origin);
        if enters {
            vehicle::enter(data, fit, time, self.attitude(fit, time).rotation);
        }
        enters
    }

    fn check(&self, problem: &Problem, fit: &Fit) -> Option<Diagnosis> {
        faults::of_fit(&self.poses, problem, fit).or_else(|| vehicle::check(problem.data, fit))
    }

    fn blame(&self, mirrored: bool) -> Diagnosis {
        if mirrored { Diagnosis::Mirrored } else { Diagnosis::Odometry }
    }

    fn summarise(&self, MapMarginal { map: values, .. }: &MapMarginal, map: &mut Map) {
        let [drift_per_second, drift_per_metre, drift_per_turn] = values.vector(OWN.drift).into();
        let (scale, lever_arm, delay) = (1.0 + values[OWN.scale], values.vector(ARM), values[OWN.delay]);
        let errors = OdometryErrors { scale, lever_arm, drift_per_second, drift_per_metre, drift_per_turn, delay };
        map.odometry = Some(errors).filter(|_| !self.stands_in());
    }

    fn describe(&self, data: &Data, present: &Present, estimate: &mut Estimate) {
        let Present { fit, time, reckoned, measured, fault, .. } = *present;
        // The last knot is too old for a vehicle that skids or is turned by hand.
        let reckoned = reckoned.filter(|_| self.newest().is_some_and(|newest| time - newest < TRAILING / 2.0));
        let yaw = |knot| match reckoned {
            Some(facing) => twist(&self.map_from_odom(fit, &facing, time)),
            None => -self.heading(data, fit, knot).residual,
        };
        let own = measured.filter(|(_, variance)| *variance < KNOWN_ANGLE.powi(2));
        let own = own.map(|(knot, variance)| (fit.path.knot(knot), yaw(knot), variance));
        // Odometry with a wrong sign has no yaw in the map.
        let turns = !matches!(fault, Some(Diagnosis::Mirrored | Diagnosis::OdometrySign));
        let bridged = || self.bridge.heading().filter(|_| turns).map(|(yaw, variance)| (time, yaw, variance));
        let heading = own.or_else(bridged).filter(|_| !self.stands_in());
        estimate.vehicle = heading.and_then(|heading| self.vehicle(data, present, estimate, heading));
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
        let (time, facing) = (fit.path.knot(segment), vehicle::facing_at_knot(data, fit, segment));
        let mut row =
            Row { residual: -twist(&self.map_from_odom(fit, &facing, time)), first: segment, ..Row::default() };
        vehicle::turn_with(&mut row, fit, &[(&facing, Vector3::z())]);
        row
    }

    fn orientation(&self, fit: &Fit, facing: &Facing, covariance: Matrix3<f64>) -> Orientation {
        // Its delay is known only against the ranges, which are late themselves.
        let (lever_arm, lag) = (fit.map.vector(ARM), facing.rate * LATENCY / 2.5);
        Orientation {
            map_from_body: facing.map_from_body,
            covariance: covariance + lag * lag.transpose(),
            lever_arm,
            angular_velocity: None,
        }
    }

    fn reckon(&self, fit: &Fit, knot: usize, time: f64, further: &[(f64, Sample)]) -> Option<Reckoned> {
        further.is_empty().then(|| rows::reckon(&self.poses, fit, knot, time))?
    }
}

impl Guide for OdometryAid {
    fn path(&self, problem: &Problem, spatial: bool) -> Option<Way<'_>> {
        let (poses, noise) = (self.poses.since(problem.span.0), problem.snapshots.noise.max(problem.least_noise()));
        let shape = Shape::of(poses.iter().map(|pose| pose.position), true);
        let is_chosen = problem.prior.is_some() || problem.config.motion != Motion::Auto;
        let suits = !spatial
            || is_chosen
            || Spread::of(poses.iter().map(|pose| pose.position.z)).sigma > SETTING_OFF / 4.0 * noise;
        (suits && shape.length() > SETTING_OFF / 3.0 * noise)
            .then(|| Box::new(|time| Some(self.poses.nearest(time)?.position)) as _)
    }

    fn flies(&self) -> bool {
        self.may_climb && self.poses.flies()
    }

    fn frame(&self, data: &Data, fit: &Fit) -> Option<Similarity> {
        // The turn at the first knots may lie before the first pose, and is then not measured.
        let time = (self.poses.all.first()?.time - fit.map[OWN.delay]).max(fit.path.origin) + 2.0 * fit.path.spacing;
        let pose = self.poses.nearest(time + fit.map[OWN.delay])?;
        let map_from_odom = self.map_from_odom(fit, &fit.facing(data, time)?, time);
        let (ours, turn) = (vehicle::position(data, fit, time), yawed(-twist(&map_from_odom)));
        Some(Similarity::about(&fit.map.flattened(ours), turn, &fit.map.flattened(pose.position)))
    }

    fn origin(&self) -> Option<(f64, Isometry3<f64>)> {
        self.poses.all.last().map(|pose| (pose.time, Isometry3::from_parts(pose.position.into(), pose.rotation)))
    }
}
