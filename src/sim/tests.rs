use approx::assert_abs_diff_eq;
use clap::ValueEnum;

use super::*;
use crate::sample::message::Body;

#[test]
fn a_seed_decides_a_scene() {
    for preset in Preset::value_variants() {
        assert_eq!(preset.scene(3).messages(), preset.scene(3).messages());
        assert_ne!(preset.scene(3).messages(), preset.scene(4).messages());
    }
}

#[test]
fn the_gate_passes_every_inertial_scene_whole() {
    for preset in [Preset::Car, Preset::Walker, Preset::Tumble, Preset::Robot, Preset::Drone, Preset::Hall] {
        let scene = preset.scene(1);
        assert_eq!(scene.samples().len(), scene.messages().len(), "{preset:?}");
    }
}

#[test]
fn the_animals_have_the_published_numbers_of_ranges() {
    assert_eq!(Preset::Cat.scene(1).messages().len(), 51);
    assert_eq!(Preset::Mouse.scene(1).messages().len(), 67);
}

#[test]
fn a_perfect_imu_integrates_to_the_true_motion() {
    let zero = Vector3::zeros();
    let imu = ImuModel {
        acceleration_noise: 0.0,
        acceleration_bias: zero,
        gyro_noise: 0.0,
        gyro_bias: zero,
        ..ImuModel::default()
    };
    for motion in [Motion::car(60.0, 1), Motion::walker(30.0, 1.8, 1), Motion::tumble(30.0, 1), Motion::robot(30.0, 1)]
    {
        let rig = Rig { body_from_sensor: Noise::new(1, 0).rotation(), imu: Some(imu.clone()), ..Rig::default() };
        let scene = Scene { motion, rig, seed: 1 };
        let (mut attitude, mut velocity, mut position) =
            (scene.world_from_sensor(START), zero, scene.motion.position(0.0));
        for sample in &scene.samples()[1..] {
            let Sample::Imu(imu) = sample else { unreachable!() };
            attitude *= UnitQuaternion::new(imu.angular_velocity.unwrap() * 0.01);
            velocity += (attitude * imu.acceleration - STANDARD_GRAVITY * Vector3::z()) * 0.01;
            position += velocity * 0.01;
        }
        assert_abs_diff_eq!(position, scene.motion.position(scene.motion.duration), epsilon = 0.1);
    }
}

#[test]
fn exact_ranges_are_those_of_each_tag_a_delay_before_their_stamp_and_stop_in_an_outage() {
    let mut scene = Preset::Drone.scene(2);
    let ranging = scene.rig.ranging.as_mut().unwrap();
    (ranging.noise, ranging.echo_share, ranging.link_offset) = Default::default();
    (ranging.multipath, ranging.pattern, ranging.warming) = Default::default();
    ranging.tags = vec![Tag::new("nose", Vector3::x()), Tag::new("mast", Vector3::z())];
    let (ranging, tags, mut heard) = (ranging.clone(), scene.tags(), [0; 2]);
    for message in scene.messages() {
        let Body::Range { beacon, tag, range, .. } = message.body else { continue };
        let tag = tags.iter().position(|known| Some(&known.name) == tag.as_ref()).unwrap();
        let stamp = message.stamp.plus_seconds(-0.03);
        let place =
            scene.motion.position(stamp.seconds_since(START)) + scene.world_from_sensor(stamp) * tags[tag].lever_arm;
        let beacon = ranging.beacons.iter().find(|known| known.beacon == beacon).unwrap();
        assert_abs_diff_eq!(range, (place - beacon.position).norm(), epsilon = 1e-6);
        heard[tag] += 1;
    }
    assert_eq!(heard, [57 * 40; 2]);
}

#[test]
fn the_fixes_of_the_hall_are_metres_off_and_end_at_its_door() {
    let scene = Preset::Hall.scene(1);
    let fix = |sample| if let Sample::Fix(fix) = sample { Some(fix) } else { None };
    let last = scene.samples().into_iter().filter_map(fix).next_back().unwrap();
    let (time, place) = (last.stamp.seconds_since(START), world_position(last.latitude, last.longitude, 550.0));
    assert!((55.0..70.0).contains(&time) && scene.motion.position(time).norm() < 0.5);
    assert!((0.1..4.0).contains(&place.norm()), "{place}");
}
