//! Holds Jacobians against finite differences.

use nalgebra::{DVector, Vector3};

use super::range;
use crate::math::least_squares::{NormalEquations, Step};
use crate::range_slam::model::{Fit, Hyperparameters, Key, Layout, MapState, Ordering, Path, Row, Window};
use crate::range_slam::{Config, Smoother, batch};
use crate::sample::message::Sensor;
use crate::sample::{Pose, Sample, Tag};
use crate::sim::{GnssModel, Motion, Noise, OdometryModel, Preset, START, Scene};

/// A tiny random step of the path, or of some keys, and the fit after it.
fn stepped(fit: &Fit, of_path: bool, keys: &[Key], noise: &mut Noise) -> (Step, Fit) {
    let path = (0..fit.channels() * fit.path.points.len()).map(|_| noise.normal(1e-7) * f64::from(of_path)).collect();
    let (step, mut moved) =
        (Step { path, border: DVector::from_fn(keys.len(), |_, _| noise.normal(1e-7)) }, fit.clone());
    moved.advance(&step.path, keys, step.border.as_slice());
    (step, moved)
}

/// For a prior that adds itself to the normal equations: on a level path in a flat map, and in space.
#[track_caller]
pub(crate) fn assert_gradient(add: impl Fn(&Fit, &Ordering, &mut NormalEquations)) {
    let mut noise = Noise::new(1, 0);
    for spatial in [false, true] {
        let mut map = MapState::new(spatial, 2, Some(0.9));
        map.values.iter_mut().for_each(|value| *value += noise.uniform(0.1, 0.9));
        let (path, ordering) =
            (Path::over((0.0, 5.0), 0.5, |_| noise.vector(5.0)), Ordering::new(map.keys().collect()));
        let fit = Fit::new(path.with_level(!spatial), map, Hyperparameters::default());
        let (step, moved) = stepped(&fit, true, &ordering.keys, &mut noise);
        let [before, after] = [&fit, &moved].map(|fit| {
            let mut equations = NormalEquations::new(step.path.len(), 4 * fit.channels(), ordering.keys.len());
            add(fit, &ordering, &mut equations);
            equations
        });
        assert!(before.squares() > 0.0);
        approx::assert_relative_eq!(before.squares() - after.squares(), before.fall(&step), max_relative = 1e-4);
    }
}

/// Solves a scene, and holds every sensor's rows against a step of the path and of each of its unknowns. The scene must
/// bring so many aids into use.
#[track_caller]
fn assert_jacobians(scene: &Scene, has_poses: bool, aids: usize) {
    let (config, mut noise) = (Config::default(), Noise::new(2, 0));
    let mut smoother = Smoother::new(config.clone()).unwrap();
    smoother.set_tags(&scene.tags());
    scene.rig.ranging.iter().filter(|radio| radio.is_surveyed).for_each(|radio| smoother.set_anchors(&radio.beacons));
    for sample in scene.samples_led_by(Sensor::Range) {
        let time = sample.stamp().seconds_since(START);
        let pose = Pose::new(sample.stamp(), scene.motion.position(time), scene.motion.world_from_body(time));
        [sample].into_iter().chain(has_poses.then_some(Sample::Pose(pose))).for_each(|sample| smoother.update(&sample));
    }
    let (data, window) = (&smoother.data, Window::new(&smoother.data, f64::MIN).unwrap());
    let problem = window.problem(&config, data, None);
    let batch::Solution { fit, held, .. } = batch::solve(&problem).unwrap();
    assert_eq!(fit.aids.len(), aids);
    let curves = Vec::from_iter(fit.path.curves.keys().copied());
    let layout = Layout { curves: &curves, turns: fit.is_oriented() };

    let mut check = |name: &str, unknowns: Vec<Key>, rows_of: &dyn Fn(&Fit) -> Vec<Row>| {
        let rows = rows_of(&fit);
        for key in unknowns.into_iter().map(Some).chain([None]) {
            let (step, moved) = stepped(&fit, key.is_none(), key.as_slice(), &mut noise);
            let (mut squares, mut misses) = (0.0, 0.0);
            for (row, after) in rows.iter().zip(rows_of(&moved)) {
                let by_path = row.by_path(layout).into_iter().zip(&step.path[row.first * fit.channels()..]);
                let by_key = row
                    .by_key
                    .all()
                    .iter()
                    .filter(|(other, _)| Some(*other) == key)
                    .map(|(_, slope)| (*slope, &step.border[0]));
                let predicted: f64 = by_path.chain(by_key).map(|(slope, change)| slope * change).sum();
                squares += (predicted * row.precision).powi(2);
                misses += ((row.residual - after.residual - predicted) * row.precision).powi(2);
            }
            // The slope by the odometry's delay is taken over a tenth of a second on purpose, to smooth its noise.
            let allowed: f64 = if key == Some(super::odometry::OWN.delay) { 1.0 } else { 0.05 };
            assert!(misses <= allowed.powi(2) * squares + 1e-18, "{name} by {key:?}: {misses:e} of {squares:e}");
        }
    };
    // A height that is held at zero lies on a kink.
    let keys =
        range::unknowns(&problem, &fit).iter().map(|unknown| unknown.key).filter(|key| !held.contains(key)).collect();
    check("ranges", keys, &|fit| {
        problem.readings.iter().chain(problem.further).filter_map(|it| range::row(data, fit, it)).collect()
    });
    for slot in &fit.aids {
        let aid = data.aid(*slot);
        check(&format!("{slot:?}"), aid.unknowns(data, &fit).iter().map(|unknown| unknown.key).collect(), &|fit| {
            let mut rows = Vec::new();
            (0..fit.path.segments()).for_each(|segment| aid.rows(data, fit, segment, &mut rows));
            rows
        });
    }
}

fn robot(tags: usize) -> Scene {
    let mut scene = Scene { motion: Motion::robot(50.0, 1), ..Preset::Robot.scene(1) };
    let arms = [Vector3::new(0.4, 0.1, 0.3), Vector3::new(-0.4, -0.2, 0.3)];
    scene.rig.ranging.as_mut().unwrap().tags =
        arms.iter().zip(["a", "b"]).take(tags).map(|(arm, name)| Tag::new(name, *arm)).collect();
    scene.rig.gnss = Some(GnssModel { wander: 0.05, ..GnssModel::default() });
    scene.rig.odometry =
        Some(OdometryModel { distance_noise: 0.001, heading_noise: 0.0003, ..OdometryModel::default() });
    scene
}

#[test]
fn the_jacobians_of_a_robot_with_every_sensor_match_numerical_ones() {
    assert_jacobians(&robot(2), true, 5);
}

#[test]
fn so_do_they_where_the_odometry_leads() {
    let mut scene = robot(1);
    scene.rig.imu = None;
    assert_jacobians(&scene, true, 3);
}

#[test]
fn so_do_they_where_tags_alone_show_the_yaw() {
    let mut scene = robot(2);
    (scene.rig.imu, scene.rig.odometry, scene.rig.gnss) = (None, None, None);
    assert_jacobians(&scene, false, 1);
}

#[test]
fn so_do_they_with_differences_and_a_barometer() {
    assert_jacobians(&Scene { motion: Motion::flight(25.0, 1), ..Preset::Tdoa.scene(1) }, false, 2);
}

#[test]
fn so_do_they_in_flight() {
    assert_jacobians(&Scene { motion: Motion::flight(25.0, 1), ..Preset::Drone.scene(1) }, false, 1);
}
