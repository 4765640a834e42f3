use approx::assert_abs_diff_eq;
use clap::ValueEnum;

use super::*;

#[test]
fn a_seed_decides_a_scene() {
    for preset in Preset::value_variants() {
        assert_eq!(preset.scene(3).messages(), preset.scene(3).messages());
        assert_ne!(preset.scene(3).messages(), preset.scene(4).messages());
    }
}

#[test]
fn the_gate_passes_every_inertial_scene_whole() {
    for preset in [Preset::Car, Preset::Walker, Preset::Tumble, Preset::Robot] {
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
