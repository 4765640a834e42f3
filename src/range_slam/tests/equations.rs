//! Each step of the method against a known answer.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use nalgebra::{DMatrix, DVector};

use super::*;
use crate::math::least_squares::{Objective, Termination, minimise};
use crate::range_slam::graph::Graph;
use crate::range_slam::model::{Fit, Hyperparameters, MapState, Path, Window, order, weights};
use crate::range_slam::priors::KernelPrior;

/// The response `t e^(−λt)` of a critically damped system, whose kernel is Matérn 3/2 of width `√3 / λ`.
fn damped(width: f64) -> Config {
    let response = (0..1000).map(|step| 0.02 * f64::from(step)).map(|time| time * (-3f64.sqrt() * time / width).exp());
    Config {
        kernel: Kernel::ImpulseResponse,
        impulse_response: response.collect(),
        impulse_response_period: 0.02,
        ..Config::default()
    }
}

#[test]
fn the_banded_prior_is_the_kernel_at_the_nearest_lags() {
    const POINTS: usize = 30;
    let known = [
        (Kernel::Gaussian, 0.6065),
        (Kernel::Matern32, 0.4834),
        (Kernel::Matern52, 0.5240),
        (Kernel::ImpulseResponse, 0.4834),
    ];
    for (kernel, at_one_width) in known {
        let (hyper, config) = (Hyperparameters { kernel, width: 2.0, ..Hyperparameters::default() }, damped(2.0));
        assert_abs_diff_eq!(hyper.correlation(&config, 2.0), at_one_width, epsilon = 1e-3);
        let path = Path::over((0.0, 0.8 * (POINTS as f64 - 3.5)), 0.8, |_| Vector3::zeros());
        let prior = KernelPrior::new(&hyper, &config, &Fit::new(path.clone(), MapState::default(), hyper));
        let root = DMatrix::from_fn(POINTS, POINTS, |row, column| {
            let prediction = prior.prediction(row);
            let tap = prediction.taps.get((column + prediction.taps.len()).wrapping_sub(row + 1));
            tap.map_or(0.0, |tap| tap / prediction.variance.sqrt())
        });
        let information = (root.transpose() * root).cholesky().unwrap();
        assert_relative_eq!(prior.log_determinant(&path) / 3.0, -information.ln_determinant(), epsilon = 1e-6);
        for lag in 0..=order(kernel) {
            assert_abs_diff_eq!(
                information.inverse()[(12, 12 + lag)],
                hyper.correlation(&config, 0.8 * lag as f64),
                epsilon = 1e-6
            );
        }
    }
}

/// The published equations as they are written: `x(t) = Σ αᵢ k(t, tᵢ)`, one coefficient per range.
#[test]
fn path_and_covariance_are_those_of_the_dense_kernel_risk() {
    let mut scene = Preset::Cat.scene(3);
    ranging(&mut scene).noise = 0.1;
    for (kernel, width, spacing) in
        [(Kernel::Matern32, 6.0, 0.15), (Kernel::Matern52, 4.0, 0.2), (Kernel::Gaussian, 2.0, 0.5)]
    {
        let data = smoother(Config::default(), &scene.samples(), beacons(&scene)).data;
        let log = &data.log;
        let (config, window) = (Config::default(), Window::new(&data, f64::MIN).unwrap());
        let problem = window.problem(&config, &data, None);
        let hyper = Hyperparameters { kernel, width, amplitude: 5.0, noise: 0.15, ..Hyperparameters::default() };
        let path = Path::over(problem.span, spacing, |time| scene.tag_position(log.clock.unwrap().stamp(time)));
        let (centre, mut fit) = (path.centre(), Fit::new(path.with_level(true), problem.known_map(false), hyper));
        let graph = Graph::of_path(&problem, &fit);
        minimise(&graph, &mut fit, Termination::FINE);
        let inverse = graph.linearise(&fit).1.factorise().unwrap().marginals();

        let (readings, n) = (problem.readings, problem.readings.len());
        let k = |a: usize, b: usize| 25.0 * hyper.correlation(&config, (readings[a].time - readings[b].time).abs());
        let prior = DMatrix::from_fn(2 * n, 2 * n, |a, b| if a % 2 == b % 2 { k(a / 2, b / 2) } else { 0.0 });
        let mut x = DVector::from_fn(2 * n, |row, _| (fit.path.at(readings[row / 2].time) - centre)[row % 2]);
        let mut covariance = prior.clone();
        for _ in 0..10 {
            let apart =
                |i: usize| centre + Vector3::new(x[2 * i], x[2 * i + 1], 0.0) - fit.map.place(readings[i].beacon);
            let slopes =
                DMatrix::from_fn(
                    n,
                    2 * n,
                    |i, column| if column / 2 == i { apart(i).normalize()[column % 2] } else { 0.0 },
                );
            let errors = DVector::from_fn(n, |i, _| readings[i].range - apart(i).norm()) + &slopes * &x;
            let spread = &slopes * &prior * slopes.transpose() + DMatrix::identity(n, n) * hyper.noise.powi(2);
            let gain = &prior * slopes.transpose() * spread.cholesky().unwrap().inverse();
            (x, covariance) = (&gain * errors, &prior - &gain * slopes * &prior);
        }
        for (i, reading) in readings.iter().enumerate().skip(2).take(n - 4) {
            let (first, share) = fit.path.segment(reading.time);
            let entry =
                |(a, i): (usize, usize), (b, j): (usize, usize)| inverse.path(3 * (first + a) + i, 3 * (first + b) + j);
            let sigma = publish::blend_covariance(&weights(share), entry).trace().sqrt();
            let dense_sigma = (covariance[(2 * i, 2 * i)] + covariance[(2 * i + 1, 2 * i + 1)]).sqrt();
            let apart = (fit.path.at(reading.time) - centre - Vector3::new(x[2 * i], x[2 * i + 1], 0.0)).norm();
            assert!(
                apart < 0.5 * dense_sigma && (0.7..1.3).contains(&(sigma / dense_sigma)),
                "{kernel:?} {i}: {apart} {sigma} {dense_sigma}"
            );
        }
    }
}

#[test]
fn the_curve_gives_velocity_and_acceleration_and_survives_its_message() {
    let scene = ranged(flight(40.0), RangingModel::new(&HALL, 40.0, 0.02), 1);
    let curve = smoother(Config::default(), &scene.samples(), beacons(&scene)).solve().trajectories.remove(0);
    let parts = |points: usize| {
        Trajectory::from_parts(
            curve.start(),
            curve.end(),
            curve.spacing(),
            curve.points()[..points].to_vec(),
            curve.covariances()[..points - 2].to_vec(),
        )
    };
    assert_eq!(parts(curve.points().len()).as_ref(), Some(&curve));
    assert_eq!(parts(10), None);
    assert_eq!(curve.at(curve.end().plus_seconds(0.001)), None);
    for time in (20..380).map(|tenth| f64::from(tenth) / 10.0) {
        let state = curve.at(START.plus_seconds(time)).unwrap();
        assert_abs_diff_eq!(state.position, scene.motion.position(time), epsilon = 0.06);
        assert_abs_diff_eq!(state.velocity, scene.motion.velocity(time), epsilon = 0.08);
        assert_abs_diff_eq!(state.acceleration, scene.motion.acceleration(time), epsilon = 0.2);
    }
}

#[test]
fn every_kernel_serves_and_what_is_set_is_kept() {
    let scene = robot(60.0, 2);
    let chosen = |kernel| Config { kernel, ..Config::default() };
    for config in [chosen(Kernel::Gaussian), chosen(Kernel::Matern32), chosen(Kernel::Matern52), damped(3.0)] {
        let found = smoother(config.clone(), &scene.samples(), &[]).solve();
        assert_close(&scene, &found, 0.1, 0.06);
        let tuning = found.map.unwrap().tuning;
        assert_eq!(tuning.kernel, config.kernel);
        assert_relative_eq!(tuning.range_noise, 0.1, max_relative = 0.1);
    }
    let config = Config {
        kernel_width: Some(3.0),
        regularisation: Some(1e-3),
        range_noise: Some(0.2),
        ..chosen(Kernel::Matern52)
    };
    let tuning = smoother(config, &scene.samples(), &[]).solve().map.unwrap().tuning;
    assert_eq!((tuning.kernel_width, tuning.range_noise), (3.0, 0.2));
    assert_relative_eq!(tuning.regularisation, 1e-3, max_relative = 1e-9);
    assert!(Smoother::new(chosen(Kernel::ImpulseResponse)).unwrap_err().to_string().contains("impulse_response"));
}

#[test]
fn an_agile_mover_gets_a_narrower_kernel_than_a_sluggish_one() {
    let width = |mut scene: Scene| {
        (ranging(&mut scene).rate, ranging(&mut scene).noise) = (20.0, 0.1);
        let config = Config { kernel: Kernel::Gaussian, ..Config::default() };
        smoother(config, &scene.samples(), &[]).solve().map.unwrap().tuning.kernel_width
    };
    let (cat, mouse) = (width(Preset::Cat.scene(1)), width(Preset::Mouse.scene(1)));
    assert!(cat > 1.5 * mouse, "{cat} {mouse}");
}
