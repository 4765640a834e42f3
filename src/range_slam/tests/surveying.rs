//! Beacons that are surveyed in the frame of another localiser.

use nalgebra::Isometry3;

use super::missions::in_the_hall;
use super::*;
use crate::estimator::Wired;
use crate::sample::Pose;

fn lidars_frame() -> Isometry3<f64> {
    Isometry3::new(Vector3::new(120.0, -45.0, 0.0), Vector3::z() * 2.2)
}

/// The scene's samples with five poses a second, each as `edit` has it.
fn with_poses(scene: &Scene, edit: impl Fn(f64, Isometry3<f64>) -> Option<Isometry3<f64>>) -> Vec<Sample> {
    let (mut noise, mut samples, mut next) = (sim::Noise::new(scene.seed, 20), Vec::new(), 0.0);
    for sample in sensed(scene) {
        if seconds(sample.stamp()) >= next + 0.1 {
            let error = Isometry3::new(noise.vector(0.02).xy().push(0.0), Vector3::z() * noise.normal(0.005));
            let truth = Isometry3::from_parts(scene.motion.position(next).into(), scene.motion.world_from_body(next));
            let pose = edit(next, lidars_frame() * truth * error);
            samples.extend(
                pose.map(|it| Sample::Pose(Pose::new(START.plus_seconds(next), it.translation.vector, it.rotation))),
            );
            next += 0.2;
        }
        samples.push(sample);
    }
    samples
}

fn in_lidars_frame(scene: &Scene) -> Truth<'_> {
    let (turn, shift) = (lidars_frame().rotation.to_rotation_matrix().into_inner(), lidars_frame().translation.vector);
    Truth { scene, map_from_world: Similarity { turn, shift, scale: 1.0 }, axes: 2 }
}

/// Gives the warnings of the smoothed pass.
#[track_caller]
fn assert_surveyed(scene: &Scene, samples: &[Sample]) -> String {
    let (truth, found) = (in_lidars_frame(scene), smoother(Config::default(), samples, &[]).solve());
    let mut slam = RangeSlam::new(Config::default()).unwrap();
    let estimates = track(&mut slam, samples);
    let errors = [truth.path(&found), truth.live(&estimates[estimates.len() - 400..])].map(|errors| size(&errors));
    let maps = [found.map.as_ref().unwrap(), &slam.map().unwrap()].map(|map| size(&truth.beacons(map)));
    assert!(errors.iter().all(|error| *error < 0.12) && maps.iter().all(|error| *error < 0.25), "{errors:?} {maps:?}");
    assert!(found.calibration.is_some() && slam.calibration().is_some());
    found.warnings.concat()
}

#[test]
fn the_map_takes_the_frame_of_the_poses_whichever_other_aids_there_are() {
    for (has_odometry, has_imu) in [(true, true), (true, false), (false, true), (false, false)] {
        let mut scene = in_the_hall(sim::Motion::robot(90.0, 1), true, 1);
        scene.rig.odometry.take_if(|_| !has_odometry);
        scene.rig.imu.take_if(|_| !has_imu);
        assert_eq!(assert_surveyed(&scene, &with_poses(&scene, |_, pose| Some(pose))), "");
    }
}

#[test]
fn a_localiser_may_start_late_or_end_early() {
    let scene = in_the_hall(sim::Motion::robot(100.0, 2), true, 2);
    for span in [0.0..50.0, 45.0..100.0] {
        assert_surveyed(&scene, &with_poses(&scene, |time, pose| span.contains(&time).then_some(pose)));
    }
}

#[test]
fn one_that_jumps_or_is_lost_is_named_and_does_not_bend_the_map() {
    let scene = in_the_hall(sim::Motion::robot(100.0, 3), true, 3);
    let aside = Isometry3::translation(0.8, 0.0, 0.0);
    let elsewhere = lidars_frame() * Isometry3::new(Vector3::y() * 6.0, Vector3::z()) * lidars_frame().inverse();
    for (span, wrong) in [(30.0..55.0, aside), (60.0..100.0, elsewhere), (0.0..12.0, elsewhere)] {
        let samples = with_poses(&scene, |time, pose| Some(if span.contains(&time) { wrong * pose } else { pose }));
        assert!(assert_surveyed(&scene, &samples).contains("jumps or is lost"), "{span:?}");
    }
}

#[test]
fn anchors_keep_their_frame_against_poses_in_another() {
    let scene = in_the_hall(sim::Motion::robot(40.0, 4), true, 4);
    let (mut slam, samples) = (RangeSlam::new(Config::default()).unwrap(), with_poses(&scene, |_, pose| Some(pose)));
    slam.set_anchors(beacons(&scene));
    assert!(size(&in_space(&scene).live(&track(&mut slam, &samples))) < 0.2);
    assert!(slam.warnings().concat().contains("in another frame than the anchors"));
}
