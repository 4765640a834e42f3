//! Simulated scenes with known answers, and what the tests of them share.

mod aids;
mod blind;
mod crowd;
mod differences;
mod earth;
mod equations;
mod faults;
mod hard_sites;
mod health;
mod heights;
mod honesty;
mod inertial;
mod inertial_faults;
mod links;
mod live;
mod localiser;
mod missions;
mod sites;
mod stored;
mod surveying;
mod tags;
mod uncertainty;

use nalgebra::{Matrix3, UnitQuaternion, Vector3};

use super::model::{Gauge, Similarity};
use super::*;
use crate::Estimator;
use crate::sample::message::Sensor;
use crate::sample::{Anchor, Odometry, Range, Sample, Stamp};
use crate::sim::{self, Preset, RangingModel, Rig, START, Scene};

/// The beacons of the robot's yard.
fn yard() -> Vec<[f64; 3]> {
    beacons(&Preset::Robot.scene(0)).iter().map(|beacon| beacon.position.into()).collect()
}

/// Beacons on floor and ceiling, around [`flight`].
const HALL: [[f64; 3]; 6] =
    [[-9.0, -7.0, 0.0], [9.0, -8.0, 7.0], [10.0, 7.0, 0.5], [-8.0, 8.0, 6.5], [0.0, -9.0, 3.0], [1.0, 9.0, 7.5]];

fn ranged(motion: sim::Motion, ranging: RangingModel, seed: u64) -> Scene {
    Scene { motion, rig: Rig { ranging: Some(ranging), ..Rig::default() }, seed }
}

/// The robot in its yard, with 20 ranges a second that are good to 0.1 m.
fn robot(duration: f64, seed: u64) -> Scene {
    ranged(sim::Motion::robot(duration, seed), RangingModel::new(&yard(), 20.0, 0.1), seed)
}

fn along(duration: f64, path: fn(f64) -> Vector3<f64>) -> sim::Motion {
    sim::Motion::from_path(duration, path, |_| UnitQuaternion::identity())
}

fn flight(duration: f64) -> sim::Motion {
    along(duration, |t| Vector3::new(6.0 * (0.31 * t).sin(), 5.0 * (0.43 * t).cos(), 3.5 + 2.5 * (0.57 * t).sin()))
}

/// A tag that swings `reach` metres to each side among some beacons that were thrown into a room, at 30 ranges a second.
fn in_a_room(beacons: usize, reach: f64, duration: f64, seed: u64) -> Scene {
    let mut random = sim::Noise::new(seed, 3);
    let place = |_| [random.uniform(-6.0, 6.0), random.uniform(-6.0, 6.0), random.uniform(0.0, 4.0)];
    let places: Vec<_> = (0..beacons).map(place).collect();
    let [x, y, z] = [(); 3].map(|()| random.uniform(0.2, 0.7));
    let path = move |t: f64| reach * Vector3::new((x * t).sin(), (y * t).cos(), 0.5 * (z * t + 1.0).sin());
    let motion = sim::Motion::from_path(duration, path, |_| UnitQuaternion::identity());
    ranged(motion, RangingModel::new(&places, 30.0, 0.1), seed)
}

/// The drone with its IMU, for so many seconds.
fn drone(duration: f64, seed: u64) -> Scene {
    with_white_errors(ordinary_drone(duration, seed))
}

/// The same with the errors that last.
fn ordinary_drone(duration: f64, seed: u64) -> Scene {
    Scene { motion: sim::Motion::flight(duration, seed), ..Preset::Drone.scene(seed) }
}

/// Without the errors that last, so that a known answer can be asked for closely.
fn with_white_errors(mut scene: Scene) -> Scene {
    let radio = ranging(&mut scene);
    (radio.link_offset, radio.multipath, radio.pattern, radio.warming) = Default::default();
    scene.rig.imu.iter_mut().for_each(|imu| (imu.scale_error, imu.gyro_warming) = Default::default());
    scene
}

/// In the order in which the gate passes them when the ranges lead.
fn sensed(scene: &Scene) -> Vec<Sample> {
    scene.samples_led_by(Sensor::Range)
}

/// The share of errors that lie within their 95 % region, in space.
fn coverage(errors: &[(Vector3<f64>, Matrix3<f64>)]) -> f64 {
    let within = |(error, covariance): &&(Vector3<f64>, Matrix3<f64>)| {
        error.dot(&(covariance.try_inverse().unwrap() * error)) < 7.815
    };
    errors.iter().filter(within).count() as f64 / errors.len() as f64
}

fn ranging(scene: &mut Scene) -> &mut RangingModel {
    scene.rig.ranging.as_mut().unwrap()
}

fn beacons(scene: &Scene) -> &[Anchor] {
    &scene.rig.ranging.as_ref().unwrap().beacons
}

fn moving(motion: Motion) -> Config {
    Config { motion, ..Config::default() }
}

fn seconds(stamp: Stamp) -> f64 {
    stamp.seconds_since(START)
}

/// The scene's samples, with each range changed by `change`, or dropped if that returns false.
fn edited(scene: &Scene, mut change: impl FnMut(f64, &mut Range) -> bool) -> Vec<Sample> {
    let mut samples = scene.samples();
    samples.retain_mut(
        |sample| if let Sample::Range(range) = sample { change(seconds(range.stamp), range) } else { true },
    );
    samples
}

fn smoother(config: Config, samples: &[Sample], anchors: &[Anchor]) -> Smoother {
    let mut smoother = Smoother::new(config).unwrap();
    smoother.set_anchors(anchors);
    samples.iter().for_each(|sample| smoother.update(sample));
    smoother
}

fn smooth(scene: &Scene) -> Smoothed {
    smoother(Config::default(), &scene.samples(), &[]).solve()
}

/// The live estimator among these anchors, and its estimates.
fn tracked(samples: &[Sample], anchors: &[Anchor]) -> (RangeSlam, Vec<Estimate>) {
    let mut slam = RangeSlam::new(Config::default()).unwrap();
    slam.set_anchors(anchors);
    let estimates = track(&mut slam, samples);
    (slam, estimates)
}

/// The estimate after each range or difference that has one.
fn track(slam: &mut RangeSlam, samples: &[Sample]) -> Vec<Estimate> {
    let step = |sample: &Sample| {
        slam.update(sample);
        slam.estimate().filter(|_| sample.is_radio())
    };
    samples.iter().filter_map(step).collect()
}

fn rms(errors: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = errors.into_iter().fold((0.0, 0.0), |(sum, count), error| (sum + error * error, count + 1.0));
    (sum / count).sqrt()
}

fn named<'a>(map: &'a Map, name: &str) -> &'a Beacon {
    map.beacons.iter().find(|beacon| *beacon.name == *name).unwrap()
}

/// A scene's truth in the frame of a map.
struct Truth<'a> {
    scene: &'a Scene,
    map_from_world: Similarity,
    axes: usize,
}

impl<'a> Truth<'a> {
    /// In the frame in which the beacons that are sure match best, or the world's if there are anchors. A map
    /// that was made with an IMU may only be turned about the vertical.
    fn new(scene: &'a Scene, map: &Map) -> Self {
        let spatial = map.tuning.motion == Motion::Spatial;
        let flat = |point: Vector3<f64>| if spatial { point } else { point.xy().push(0.0) };
        let pair = |truth: &Anchor| {
            let found = map.beacons.iter().find(|beacon| beacon.name == truth.beacon && !beacon.ambiguous)?;
            Some((flat(truth.position), flat(found.position)))
        };
        let surveyed = map.beacons.iter().any(|beacon| beacon.surveyed);
        let pairs: Vec<_> = beacons(scene).iter().filter(|_| !surveyed).filter_map(pair).collect();
        let freedom = if surveyed || map.imu.is_some() { Gauge::Yaw } else { Gauge::of_ranges(spatial) };
        Self { scene, map_from_world: Similarity::between(&pairs, freedom, false), axes: 2 + usize::from(spatial) }
    }

    fn error(&self, found: &Vector3<f64>, truth: &Vector3<f64>) -> Vector3<f64> {
        (found - self.map_from_world.apply(truth))
            .map_with_location(|axis, _, error| if axis < self.axes { error } else { 0.0 })
    }

    /// The error and covariance of each beacon.
    fn beacons(&self, map: &Map) -> Vec<(Vector3<f64>, Matrix3<f64>)> {
        let pair = |truth: &Anchor| {
            let found = named(map, &truth.beacon);
            (self.error(&found.position, &truth.position), found.covariance)
        };
        beacons(self.scene).iter().map(pair).collect()
    }

    /// The error and covariance of the path at each range.
    fn path(&self, found: &Smoothed) -> Vec<(Vector3<f64>, Matrix3<f64>)> {
        let pair = |range: &smoother::Fitted| {
            let state = found.trajectories[range.trajectory].at(range.stamp).unwrap();
            (self.error(&state.position, &self.scene.tag_position(range.stamp)), state.covariance)
        };
        found.ranges.iter().map(pair).collect()
    }

    /// The small turn from the true orientation of the IMU, or else of the body, and its covariance.
    fn turn(&self, stamp: Stamp, found: &Orientation) -> (Vector3<f64>, Matrix3<f64>) {
        let body = self.scene.motion.world_from_body(seconds(stamp));
        let truth = if found.angular_velocity.is_some() { self.scene.world_from_sensor(stamp) } else { body };
        let truth = UnitQuaternion::from_matrix(&self.map_from_world.turn) * truth;
        ((found.map_from_body * truth.inverse()).scaled_axis(), found.covariance)
    }

    /// The same wherever a range has an orientation.
    fn turns(&self, found: &Smoothed) -> Vec<(Vector3<f64>, Matrix3<f64>)> {
        let at = |range: &smoother::Fitted| found.trajectories[range.trajectory].at(range.stamp)?.orientation;
        found.ranges.iter().filter_map(|range| Some(self.turn(range.stamp, &at(range)?))).collect()
    }

    fn live_turns(&self, estimates: &[Estimate]) -> Vec<(Vector3<f64>, Matrix3<f64>)> {
        estimates.iter().filter_map(|estimate| Some(self.turn(estimate.stamp, &estimate.orientation?))).collect()
    }

    fn live(&self, estimates: &[Estimate]) -> Vec<(Vector3<f64>, Matrix3<f64>)> {
        let error = |estimate: &Estimate| self.error(&estimate.position, &self.scene.tag_position(estimate.stamp));
        estimates.iter().map(|estimate| (error(estimate), estimate.covariance)).collect()
    }
}

fn size(errors: &[(Vector3<f64>, Matrix3<f64>)]) -> f64 {
    rms(errors.iter().map(|(error, _)| error.norm()))
}

/// Asserts that an answer is sure of itself, and that path and map are within so many metres.
#[track_caller]
fn assert_close(scene: &Scene, found: &Smoothed, path: f64, map: f64) {
    assert_eq!(found.ambiguous, None);
    let found_map = found.map.as_ref().unwrap();
    let truth = Truth::new(scene, found_map);
    let errors = (size(&truth.path(found)), size(&truth.beacons(found_map)));
    assert!(errors.0 < path && errors.1 < map, "path and map are off by {errors:?}");
}

fn over_sigma(errors: &[(Vector3<f64>, Matrix3<f64>)]) -> f64 {
    size(errors) / rms(errors.iter().map(|(_, covariance)| covariance.trace().sqrt()))
}

/// Errors along all three axes, whatever the motion, in the frame of the anchors.
fn in_space(scene: &Scene) -> Truth<'_> {
    Truth { scene, map_from_world: Similarity::between(&[], Gauge::Yaw, false), axes: 3 }
}
