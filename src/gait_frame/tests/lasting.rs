//! A mounting over time: sensors that shift, stored and sent mountings, gaps and restarts.

use super::*;
use crate::mounting::tests::{sent, shift_sensor};

#[test]
fn a_sensor_that_slips_goes_stale_and_is_learnt_again() {
    for turn in [[0.0, 0.0, 40.0], [0.0, 0.0, 180.0], [0.0, 18.0, 0.0]] {
        let mut samples = gait(80.0, 1.8, 30, healthy);
        let new = shift_sensor(&mut samples, &mounted(30), |time| Vector3::from(turn) * f64::from(time > 40.0));
        let mut estimator = fresh();
        let shown = feed(&mut estimator, &samples);
        let stale = shown.iter().find_map(|(time, _, shown)| Some((*time, shown.filter(|shown| shown.stale)?)));
        let (noticed, stale) = stale.unwrap_or_else(|| panic!("{turn:?} went unnoticed"));
        assert!((40.0..52.0).contains(&noticed), "{turn:?} was noticed at {noticed} s");
        assert!(!stale.converged && error(&stale, &mounted(30)) < 8.0, "{turn:?}: {:.1}°", error(&stale, &mounted(30)));
        for mounting in [estimator.estimate(), estimator.overall()].map(Option::unwrap) {
            assert!(mounting.converged && error(&mounting, &new) < 2.0, "{turn:?}: {:.1}°", error(&mounting, &new));
        }
        assert_eq!(estimator.tally().shifts, 1, "{turn:?}");
    }
}

#[test]
fn a_sensor_that_is_put_on_another_way_never_shows_its_old_frame_again() {
    let mut samples = gait(60.0, 1.8, 30, healthy);
    let new = shift_sensor(&mut samples, &mounted(30), |time| 70.0 * Vector3::x() * f64::from(time > 30.0));
    let mut estimator = fresh();
    for (time, _, shown) in feed(&mut estimator, &samples).into_iter().filter(|(time, ..)| *time > 32.0) {
        assert!(shown.is_none_or(|shown| !shown.converged || error(&shown, &new) < 5.0), "at {time} s");
    }
    assert!(estimator.undecided().is_none() && estimator.tally().shifts == 1);
}

#[test]
fn a_sensor_that_creeps_is_followed() {
    let (mut samples, creep) = (gait(300.0, 1.8, 31, healthy), |time: f64| Vector3::new(0.0, 0.05, 0.2) * time);
    shift_sensor(&mut samples, &mounted(31), creep);
    let mut followed = 0;
    for (time, _, shown) in feed(&mut fresh(), &samples) {
        let truth = UnitQuaternion::from_scaled_axis(creep(time).map(f64::to_radians)) * mounted(31);
        if let Some(shown) = shown.filter(|shown| shown.converged) {
            assert!(error(&shown, &truth) < 5.0, "{:.1}° at {time} s", error(&shown, &truth));
            followed += 1;
        }
    }
    assert!(followed > 560);
}

#[test]
fn a_stored_frame_shows_at_once_until_the_first_bout_ends() {
    let effort = Profile::new([(5.0, 0.0), (6.0, 1.0), (20.0, 1.0), (21.0, 0.0)]);
    let (samples, folder) = (worn(Motion::walk(30.0, 1.8, effort, Profile::new([])), 32), tempfile::tempdir().unwrap());
    crate::calibration::save(folder.path(), &after(&samples, Config::default()).calibration().unwrap()).unwrap();
    let mut estimator = fresh();
    estimator.load(crate::calibration::load(folder.path()).unwrap().unwrap());
    assert_eq!(estimator.undecided(), None);
    for (time, _, shown) in feed(&mut estimator, &samples).into_iter().filter(|(time, ..)| *time < 20.0) {
        let shown = shown.filter(|shown| shown.converged).unwrap_or_else(|| panic!("no frame at {time} s"));
        assert!(
            error(&shown, &mounted(32)) < shown.uncertainty().to_degrees(),
            "{:.1}° at {time} s",
            error(&shown, &mounted(32))
        );
    }
    assert_eq!(estimator.estimate(), None);
}

#[test]
fn a_wrong_stored_frame_yields_to_the_data() {
    for turn in [[0.0, 0.0, 1.0], [1.5, 0.0, 0.0]] {
        let mut estimator = fresh();
        let wrong = UnitQuaternion::from_scaled_axis(Vector3::from(turn)) * mounted(33);
        estimator.load(Calibration::of(&sent(&wrong, 0.5)));
        let shown = feed(&mut estimator, &worn(Motion::walker(30.0, 1.8, 33), 33));
        assert!(error(&estimator.estimate().unwrap(), &mounted(33)) < 2.0);
        assert_eq!(shown[3].2.is_none(), turn[0] > 0.0, "gravity shows a tipped sensor before any walking");
    }
}

#[test]
fn a_stored_frame_that_gravity_contradicts_is_not_the_answer_of_a_recording_without_walking() {
    for (tilt, holds) in [(0.0, true), (1.5, false)] {
        let mut estimator = fresh();
        estimator.load(Calibration::of(&sent(&mounted(33), 0.5)));
        feed(&mut estimator, &worn(Motion::rest(10.0, UnitQuaternion::from_euler_angles(tilt, 0.0, 0.0)), 33));
        assert_eq!(estimator.overall_doubt().is_none(), holds);
    }
}

#[test]
fn a_sent_frame_is_checked_and_settles_a_guessed_sign() {
    // A runner, for whom the rule of the sign comes out wrong.
    let samples = gait(20.0, 2.9, 34, |phase| [-healthy(phase)[0], healthy(phase)[1], healthy(phase)[2]]);
    assert!(error(&after(&samples, Config::default()).estimate().unwrap(), &mounted(34)) > 170.0);
    let (mut estimator, rough) =
        (fresh(), sent(&(UnitQuaternion::from_euler_angles(0.0, 0.0, 0.3) * mounted(34)), 20.0));
    assert!(estimator.set_mounting(&Mounting { sigma: Vector3::repeat(f64::NAN), ..rough }).is_err());
    estimator.set_mounting(&rough).unwrap();
    feed(&mut estimator, &samples);
    let mounting = estimator.estimate().unwrap();
    assert!(!mounting.sign_is_guess && error(&mounting, &mounted(34)) < 2.0);
}

#[test]
fn gaps_and_restarts_end_a_bout_but_keep_the_frame_and_a_reset_forgets_it() {
    let samples = gait(15.0, 1.8, 35, healthy);
    let mut estimator = after(&samples, Config::default());
    let stored = estimator.calibration();
    estimator.update_imu(&Imu::new(START.plus_seconds(1e8), Vector3::z(), None));
    assert!(!estimator.status().walking && estimator.estimate().is_none());
    estimator.restart();
    assert!(stored.is_some() && estimator.calibration() == stored);
    let first = feed(&mut estimator, &samples).into_iter().find_map(|(_, _, shown)| shown);
    assert!(first.unwrap().converged);
    estimator.reset();
    assert_eq!(estimator.calibration(), None);
    assert_eq!(feed(&mut estimator, &samples), feed(&mut fresh(), &samples));
}
