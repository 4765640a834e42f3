//! The fast forms against the plain ones.

use approx::assert_abs_diff_eq;
use nalgebra::Matrix2x3;

use super::*;
use crate::gravity::clock::{Clock, Tick};
use crate::gravity::filter::state::{Covariance, State, States, Transition};
use crate::gravity::filter::strapdown::{Strapdown, levelled, rotation};

fn belief(noise: &mut Noise) -> States {
    let root = Covariance::from_fn(|_, _| noise.normal(1.0));
    States { mean: State::from_fn(|_, _| noise.normal(1.0)), covariance: root * root.transpose() }
}

#[test]
fn a_sparse_step_equals_the_dense_one() {
    let mut noise = Noise::new(1, 0);
    let (mut belief, mut sparse, mut dense) = (belief(&mut noise), Transition::identity(), Covariance::identity());
    for (row, column) in [(0, 2), (8, 0), (10, 10)] {
        let block = Matrix2x3::from_fn(|_, _| noise.normal(1.0));
        sparse.add(row, column, &block);
        let mut corner = dense.fixed_view_mut::<2, 3>(row, column);
        corner += block;
    }
    let expected = dense * belief.covariance * dense.transpose();
    belief.predict(&sparse);
    assert_abs_diff_eq!(belief.covariance, expected, epsilon = 1e-10);
}

#[test]
fn a_sparse_measurement_equals_the_dense_one() {
    let mut belief = belief(&mut Noise::new(2, 0));
    let (sparse, mut dense) = ([(1, 0.5), (8, 1.0), (14, -2.0)], State::zeros());
    sparse.iter().for_each(|&(index, factor)| dense[index] = factor);
    let spread = belief.covariance * dense;
    assert_abs_diff_eq!(belief.variance_of(&sparse), dense.dot(&spread), epsilon = 1e-10);
    let gain = spread / (dense.dot(&spread) + 0.3);
    let expected =
        (belief.mean + gain * (4.0 - dense.dot(&belief.mean)), belief.covariance - gain * spread.transpose());
    belief.update_linear(&sparse, 4.0, 0.3);
    assert_abs_diff_eq!(belief.mean, expected.0, epsilon = 1e-10);
    assert_abs_diff_eq!(belief.covariance, expected.1, epsilon = 1e-10);
}

#[test]
fn the_series_equals_the_exact_rotation() {
    for length in [0.0, 1e-4, 0.099, 0.101, 3.0] {
        let angle = Vector3::new(2.0, -1.0, 2.0) / 3.0 * length;
        assert_abs_diff_eq!(rotation(&angle).coords, UnitQuaternion::from_scaled_axis(angle).coords, epsilon = 1e-11);
    }
}

#[test]
fn levelling_turns_about_a_horizontal_axis_only() {
    for up in [Vector3::new(1.0, 2.0, -0.5), -Vector3::z(), Vector3::z()] {
        let turn = levelled(&UnitQuaternion::identity(), &up);
        assert_abs_diff_eq!(turn * up.normalize(), Vector3::z(), epsilon = 1e-12);
        assert_abs_diff_eq!(turn.k, 0.0);
    }
}

#[test]
fn a_step_is_the_change_of_the_blocks_mean_velocity() {
    // An acceleration of t has the velocity t²/2, whose means over 0..1/4 s and 1/4..1/2 s differ by 1/16.
    let (mut strapdown, zero) = (Strapdown::default(), Vector3::zeros());
    let mut blocks = Vec::new();
    for tick in 0..500 {
        strapdown.integrate(&(Vector3::x() * (f64::from(tick) + 0.5) / 1000.0), &zero, &zero, 1e-3);
        blocks.extend((tick % 250 == 249).then(|| strapdown.close(&zero)));
    }
    assert_abs_diff_eq!(blocks[1].step.force.x, 1.0 / 16.0, epsilon = 1e-6);
    assert_abs_diff_eq!(blocks[1].step.seconds, 0.25, epsilon = 1e-9);
    assert_abs_diff_eq!(blocks[1].acceleration.roughness, 0.0, epsilon = 1e-12);
}

#[test]
fn the_clock_tells_steps_from_gaps() {
    let mut clock = Clock::default();
    let mut tick = |millis: i64| clock.tick(Stamp::from_nanos(millis * 1_000_000));
    assert_eq!(tick(0), Tick::Gap(f64::INFINITY));
    assert!((1..=200).all(|index| matches!(tick(index * 10), Tick::Step(_))));
    assert_eq!([tick(2000), tick(1990)], [Tick::Step(0.0); 2]);
    assert!(matches!([tick(2200), tick(2600)], [Tick::Step(_), Tick::Gap(_)]));
    assert_eq!(tick(0), Tick::Gap(f64::INFINITY));
}
