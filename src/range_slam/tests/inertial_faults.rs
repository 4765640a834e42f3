//! An IMU that does not fit is set aside and named, and stored maps that it contradicts go on serving.

use super::*;
use crate::estimator::Wired;
use crate::sample::Imu;

fn with_imu(scene: &Scene, mut change: impl FnMut(&mut Imu)) -> Vec<Sample> {
    let mut samples = sensed(scene);
    samples.iter_mut().for_each(|sample| {
        if let Sample::Imu(imu) = sample {
            change(imu)
        }
    });
    samples
}

fn path(found: &Smoothed) -> &[Vector3<f64>] {
    found.trajectories[0].points()
}

#[test]
fn an_imu_that_does_not_fit_leaves_the_answer_of_the_ranges() {
    let scene = drone(40.0, 1);
    let alone = smoother(Config { use_imu: false, ..Config::default() }, &sensed(&scene), &[]).solve();
    assert!(alone.undecided.is_none() && alone.map.as_ref().unwrap().imu.is_none() && alone.warnings.is_empty());
    let other = sensed(&drone(40.0, 2));
    let mut others = other.iter().filter_map(|sample| if let Sample::Imu(imu) = sample { Some(*imu) } else { None });
    let faults = [
        ("another body's", with_imu(&scene, |imu| *imu = others.next().unwrap())),
        ("a negated gyro", with_imu(&scene, |imu| imu.angular_velocity = imu.angular_velocity.map(|rate| -rate))),
        (
            "a gyro at double scale",
            with_imu(&scene, |imu| imu.angular_velocity = imu.angular_velocity.map(|it| 2.0 * it)),
        ),
        ("an accelerometer in g", with_imu(&scene, |imu| imu.acceleration /= 9.81)),
        ("swapped axes", with_imu(&scene, |imu| imu.acceleration = imu.acceleration.yzx())),
        ("a late clock", with_imu(&scene, |imu| imu.stamp = imu.stamp.plus_seconds(2.5))),
    ];
    for (fault, samples) in faults {
        let found = smoother(Config::default(), &samples, &[]).solve();
        assert!(
            found.warnings.len() == 1 && found.warnings[0].contains("IMU does not fit"),
            "{fault}: {:?}",
            found.warnings
        );
        assert!(path(&found) == path(&alone) && found.undecided.is_none() && found.calibration.is_some(), "{fault}");
    }
}

#[test]
fn an_imu_that_comes_loose_in_flight_does_not_take_the_position_with_it() {
    let (mut scene, knock) = (drone(44.0, 2), UnitQuaternion::from_euler_angles(0.9, -0.5, 0.3));
    // Ranges alone cannot know that they are late.
    ranging(&mut scene).delay = 0.0;
    let mut noise = sim::Noise::new(1, 0);
    let samples = with_imu(&scene, |imu| {
        if seconds(imu.stamp) > 30.0 {
            imu.acceleration = knock * imu.acceleration + noise.vector(1.0);
        }
    });
    let mut slam = RangeSlam::new(Config::default()).unwrap();
    let mut estimates = track(&mut slam, &samples);
    estimates.retain(|estimate| seconds(estimate.stamp) > 29.0);
    let longest = estimates.windows(2).map(|pair| pair[1].stamp.seconds_since(pair[0].stamp)).fold(0.0, f64::max);
    let [noticed, dropped] = [30.5, 32.3].map(|time| estimates.partition_point(|it| seconds(it.stamp) < time));
    let errors = Truth::new(&scene, &slam.map().unwrap()).live(&estimates);
    let (share, error) = (coverage(&errors[noticed..]), size(&errors[dropped..]));
    assert!(longest < 0.2 && share > 0.9 && error < 0.12, "{longest} {share} {error}");
    assert!(estimates[0].orientation.is_some() && estimates[dropped..].iter().all(|it| it.orientation.is_none()));
    assert!(slam.warnings().iter().any(|warning| warning.contains("IMU does not fit")));
}

/// The true map in another frame, as ranges alone might have left it.
fn stored(scene: &Scene, turn: Matrix3<f64>) -> Calibration {
    let bare = smoother(Config { use_imu: false, ..Config::default() }, &sensed(scene), &[]).solve();
    let mut calibration = bare.calibration.unwrap();
    assert!(!calibration.upright);
    for beacon in &mut calibration.beacons {
        let truth = beacons(scene).iter().find(|truth| *truth.beacon == *beacon.name).unwrap();
        beacon.position_m = (turn * truth.position).into();
    }
    calibration
}

#[test]
fn a_stored_map_keeps_its_frame_even_if_it_is_tilted_or_mirrored() {
    let scene = drone(30.0, 3);
    let tilt = |angle: f64| UnitQuaternion::from_euler_angles(angle, 0.0, 1.0).to_rotation_matrix().into_inner();
    for turn in [tilt(0.15), tilt(2.5), -tilt(0.3)] {
        let mut smoother = smoother(Config::default(), &sensed(&scene), &[]);
        smoother.load(stored(&scene, turn));
        let found = smoother.solve();
        let truth = Truth {
            scene: &scene,
            map_from_world: Similarity::about(&Vector3::zeros(), turn, &Vector3::zeros()),
            axes: 3,
        };
        assert!(found.undecided.is_none() && size(&truth.path(&found)) < 0.1, "{:?}", found.undecided);
        let turns = truth.turns(&found);
        if turn.determinant() < 0.0 {
            assert!(turns.is_empty() && found.warnings[0].contains("mirror image of what the IMU feels"));
        } else {
            assert!(turns.len() == found.ranges.len() && size(&turns) < 0.03, "{}", size(&turns));
        }
    }
}

#[test]
fn a_stored_map_is_upright_and_remembers_the_body() {
    let scene = drone(30.0, 3);
    let calibration = smoother(Config::default(), &sensed(&scene), &[]).solve().calibration.unwrap();
    assert!(calibration.upright && (calibration.range_delay_s - 0.03).abs() < 0.01);
    assert!(
        (Vector3::from(calibration.tags[0].lever_arm_m) - scene.tags()[0].lever_arm).norm() < 0.12,
        "{:?}",
        calibration.tags
    );

    let again = Scene { motion: sim::Motion::flight(20.0, 8), ..drone(1.0, 3) };
    let mut slam = RangeSlam::new(Config::default()).unwrap();
    slam.load(calibration.clone());
    let mut estimates = track(&mut slam, &sensed(&again));
    assert!(seconds(estimates[0].stamp) < 1.0);
    estimates.retain(|estimate| estimate.orientation.is_some_and(|body| body.covariance.m33 < 0.04));
    assert!(seconds(estimates[0].stamp) < 18.0, "{}", seconds(estimates[0].stamp));
    let turns = Truth::new(&again, &slam.map().unwrap()).live_turns(&estimates);
    assert!(
        size(&turns) < 0.08 && coverage(&turns) > 0.85 && slam.calibration().unwrap().upright,
        "{} {}",
        size(&turns),
        coverage(&turns)
    );
}
