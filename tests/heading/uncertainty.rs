//! The stated standard deviations against the real errors.

use plumbline::nalgebra::Matrix3;
use plumbline::sim::GnssModel;

use super::*;

/// A field that varies by `size` µT on each axis, over seconds, as it does indoors.
fn rough(seed: u64, size: f64) -> impl Fn(f64) -> Vector3<f64> {
    let mut noise = Noise::new(seed, 20);
    let waves: [_; 8] =
        std::array::from_fn(|_| (noise.vector(size * MICRO / 2.0), noise.uniform(0.05, 1.0), noise.uniform(0.0, TAU)));
    move |time| waves.iter().map(|(height, rate, phase)| height * (rate * time + phase).sin()).sum()
}

/// The root mean square of error over stated standard deviation, for yaw and for the offset.
fn ratios(motion: fn(u64) -> Motion, roughness: f64, gnss: bool) -> (f64, f64) {
    let (mut yaw, mut iron) = (Vec::new(), Vec::new());
    for seed in 1..=8 {
        let (mut scene, mut noise) = (scene(motion(seed), seed), Noise::new(seed, 21));
        let stretch = Matrix3::from_fn(|_, _| noise.normal(0.014));
        sensor(&mut scene).soft_iron += stretch + stretch.transpose();
        if gnss {
            scene.rig.gnss = Some(GnssModel::default());
            // The simulator's field is the model's own, which the real one misses by 0.36° in Europe.
            let model_error = UnitQuaternion::from_euler_angles(0.0, 0.0, noise.normal(0.36_f64.to_radians()));
            sensor(&mut scene).earth_field = model_error * MagnetometerModel::default().earth_field;
        }
        // The simulator's gyro has a perfect scale, which no real one has.
        let gyro_scale = Matrix3::identity() + Matrix3::from_fn(|_, _| noise.normal(0.002));
        let mut samples = with_world_field(&scene, rough(seed, roughness));
        for sample in &mut samples {
            if let Sample::Imu(imu) = sample {
                imu.angular_velocity = imu.angular_velocity.map(|rate| gyro_scale * rate);
            }
        }
        let run = Run::new(estimator(|_| {}), &scene, &samples);
        let converged = run.rows.iter().filter(|row| row.estimate.converged);
        yaw.extend(converged.map(|row| row.error_deg / row.estimate.yaw_sigma.to_degrees()));
        let found = run.heading.iron();
        assert!(found.converged, "seed {seed}");
        iron.extend((found.offset - offset(&scene)).component_div(&found.offset_sigma()).iter());
    }
    let rms = |values: &[f64]| (values.iter().map(|value| value * value).sum::<f64>() / values.len() as f64).sqrt();
    (rms(&yaw), rms(&iron))
}

#[track_caller]
fn assert_honest(motion: fn(u64) -> Motion, gnss: bool) {
    let found = [0.0, 1.0].map(|roughness| ratios(motion, roughness, gnss));
    let honest = |(yaw, offset): &(f64, f64)| (0.5..2.0).contains(yaw) && *offset < 2.0;
    assert!(found.iter().all(honest), "errors over sigmas, of yaw and offset: {found:.2?}");
}

#[test]
fn in_the_hand() {
    assert_honest(|seed| Motion::tumble(60.0, seed), false);
}

#[test]
fn on_a_walker() {
    assert_honest(|seed| Motion::walker(100.0, 1.8, seed), false);
}

#[test]
fn on_a_robot() {
    assert_honest(|seed| Motion::robot(100.0, seed), false);
}

#[test]
fn on_a_car() {
    assert_honest(|seed| Motion::car(200.0, seed), false);
}

#[test]
fn on_a_car_with_fixes() {
    assert_honest(|seed| Motion::car(200.0, seed), true);
}
