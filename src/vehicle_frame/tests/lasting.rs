//! A mounting over time: moved sensors, stored and sent mountings, restarts.

use super::*;
use crate::mounting::tests::{sent, shift_sensor};

#[test]
fn a_moved_sensor_goes_stale_and_is_learnt_again() {
    // Gravity shows a tipped sensor at once. A turn about the vertical shows only in further driving.
    for (turn, noticed_within) in
        [([40.0, 0.0, 0.0], 5.0), ([0.0, 0.0, 30.0], 45.0), ([0.0, 0.0, 180.0], 60.0), ([14.0, 0.0, 0.0], 100.0)]
    {
        let scene = town(400.0, 20);
        let (old, mut samples) = (scene.rig.body_from_sensor, scene.samples());
        let new = shift_sensor(&mut samples, &old, |time| Vector3::from(turn) * f64::from(time > 150.0));
        let mut estimator = fresh();
        let shown = feed(&mut estimator, &samples);
        let (noticed, stale) =
            *shown.iter().find(|(_, shown)| shown.stale).unwrap_or_else(|| panic!("{turn:?} went unnoticed"));
        assert!(noticed > 150.0 && noticed < 150.0 + noticed_within, "{turn:?} was noticed at {noticed} s");
        assert!(!stale.converged && error(&stale, &old) < 3.0, "{turn:?}: {:.1}°", error(&stale, &old));
        let (_, next) = shown.iter().find(|(time, _)| *time > noticed).unwrap();
        assert!(next.converged && !next.stale && error(next, &new) < 2.0);
        assert_eq!(estimator.conclude().moves, 1);
    }
}

#[test]
fn a_stale_mounting_is_explained_and_not_stored() {
    let scene = Scene { motion: Motion::rest(10.0, UnitQuaternion::identity()), ..town(10.0, 21) };
    let mut estimator = fresh();
    let tipped = UnitQuaternion::from_euler_angles(0.0, 1.0, 0.0) * scene.rig.body_from_sensor;
    estimator.set_mounting(&sent(&tipped, 1.0)).unwrap();
    feed(&mut estimator, &scene.samples());
    assert!(estimator.estimate().unwrap().stale && estimator.calibration().is_none());
    assert!(estimator.undecided().unwrap().starts_with("the sensor has moved"));
}

#[test]
fn an_implausible_acceleration_counts_as_a_move() {
    let (mut watch, up) = (Watch::default(), Vector3::z());
    let mut moved =
        |sideways| (0..10).fold(false, |_, _| watch.has_moved(&Vector3::new(sideways, 0.0, 9.8), Some(up), 0.44));
    assert!((0..10).all(|_| !moved(8.0)), "hard cornering is no move");
    assert!(moved(16.0));
}

#[test]
fn an_hour_of_driving_raises_no_false_alarm() {
    let imu = Some(ImuModel { rate: 10.0, has_gyro: false, ..ImuModel::default() });
    let gnss = Some(GnssModel {
        rate: 1.0,
        lag: 0.9,
        wander: 3.0,
        jitter: 0.5,
        velocity_noise: Some(0.2),
        ..GnssModel::default()
    });
    let scene = Scene { rig: Rig { imu, gnss, ..rig(22) }, ..town(3600.0, 22) };
    converges(&scene.samples(), &scene.rig.body_from_sensor, 0.6);
}

#[test]
fn a_stored_mounting_shows_at_once_and_stays_converged() {
    let scene = town(150.0, 23);
    let (samples, folder) = (scene.samples(), tempfile::tempdir().unwrap());
    let first = after(&samples, Config::default());
    crate::calibration::save(folder.path(), &first.calibration().unwrap()).unwrap();
    let mut second = fresh();
    second.load(crate::calibration::load(folder.path()).unwrap().unwrap());
    let (learnt, loaded) = (first.estimate().unwrap(), second.estimate().unwrap());
    assert!(loaded.converged && loaded.angle_to(&learnt) < 1e-9 && loaded.lag == learnt.lag);
    assert!(feed(&mut second, &samples).iter().all(|(_, shown)| shown.converged));
}

#[test]
fn a_wrong_stored_mounting_yields_to_the_data() {
    for degrees in [4.0_f64, 20.0, 180.0] {
        let scene = town(250.0, 24);
        let wrong = UnitQuaternion::from_euler_angles(0.0, 0.0, degrees.to_radians()) * scene.rig.body_from_sensor;
        let mut estimator = fresh();
        estimator.load(Calibration::of(&sent(&wrong, 0.3)));
        feed(&mut estimator, &scene.samples());
        let mounting = estimator.estimate().unwrap();
        assert!(mounting.converged && error(&mounting, &scene.rig.body_from_sensor) < 1.0, "{degrees}°");
    }
}

#[test]
fn a_sent_mounting_is_checked_and_a_surer_one_is_kept() {
    let scene = town(150.0, 25);
    let (mut estimator, surveyed) = (fresh(), sent(&scene.rig.body_from_sensor, 0.05));
    assert!(estimator.set_mounting(&Mounting { quality: f64::NAN, ..surveyed }).is_err());
    assert_eq!((estimator.estimate(), estimator.revision()), (None, 0));
    estimator.set_mounting(&surveyed).unwrap();
    assert!(feed(&mut estimator, &scene.samples()).is_empty());
    assert!(estimator.conclude().is_given);
}

#[test]
fn a_restart_keeps_the_evidence_and_a_reset_forgets_it() {
    let lap = town(28.0, 26).samples();
    let mut estimator = after(&lap, Config::default());
    assert!(estimator.undecided().is_some());
    for _ in 0..3 {
        estimator.restart();
        feed(&mut estimator, &lap);
    }
    assert_eq!(estimator.undecided(), None);
    let revision = estimator.revision();
    estimator.reset();
    assert!(estimator.estimate().is_none() && estimator.revision() > revision);
    assert_eq!(feed(&mut estimator, &lap), feed(&mut fresh(), &lap));
}
