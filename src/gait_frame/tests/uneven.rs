//! Gaits that stumble, limp or are short, and rhythms that come close to a gait.

use super::walks::{Shape, limping};
use super::*;
use crate::mounting::tests::{assert_below, sent, shift_sensor};

/// The sway keeps to one line, which is 22° from sideways.
fn skewed(phase: f64) -> [f64; 3] {
    let [forward, left, up] = healthy(phase);
    [forward + 0.4 * left, left, up]
}

#[test]
fn a_skewed_sway_stays_within_two_sigma_by_any_method() {
    for method in [Method::Autocorrelation, Method::Spectrum] {
        let found = after(&gait(20.0, 1.8, 1, skewed), Config { method, ..Config::default() }).overall().unwrap();
        assert_below(method.name(), unsigned_error(&found, &mounted(1)), 2.0 * found.uncertainty().to_degrees());
    }
}

#[test]
fn a_limp_that_declines_after_many_strides_does_so_after_few() {
    for duration in [8.0, 40.0] {
        let shown = feed(&mut fresh(), &gait(duration, 1.6, 1, limping(0.6, 0.5)));
        assert!(shown.iter().any(|(_, status, _)| status.walking));
        assert!(shown.iter().all(|(_, _, shown)| shown.is_none_or(|shown| !shown.converged)), "{duration} s");
    }
}

#[test]
fn leaning_forward_or_bending_over_is_no_shift() {
    for lean in [Profile::new([(30.0, 0.0), (30.01, 11.0)]), Profile::new([(15.0, 0.0), (18.0, 45.0), (21.0, 0.0)])] {
        let mut samples = gait(60.0, 1.8, 1, healthy);
        shift_sensor(&mut samples, &mounted(1), |time| Vector3::y() * lean.at(time));
        assert_eq!(after(&samples, Config::default()).tally().shifts, 0);
    }
}

#[test]
fn the_verdict_does_not_flicker_as_a_limp_comes_and_goes() {
    let samples = gait(120.0, 1.6, 1, |phase| limping(0.45 + 0.15 * (phase / 80.0).sin(), 0.5)(phase));
    let mut estimator = GaitFrameEstimator::new(Config { max_uncertainty: 12.0, ..Config::default() }).unwrap();
    let shown = feed(&mut estimator, &samples);
    let mut verdicts = Vec::from_iter(shown.iter().map(|(_, _, shown)| shown.is_some_and(|shown| shown.converged)));
    verdicts.dedup();
    assert_eq!(verdicts, [false, true]);
}

#[test]
fn a_surveyed_mounting_outlasts_a_less_sure_one() {
    let mut estimator = fresh();
    estimator.set_mounting(&sent(&mounted(1), 0.5)).unwrap();
    feed(&mut estimator, &gait(20.0, 1.8, 1, healthy));
    assert_below("uncertainty", estimator.estimate().unwrap().uncertainty().to_degrees(), 1.0);
}

#[test]
fn the_stride_of_a_limp_without_sway_is_not_taken_for_a_step() {
    let samples = gait(30.0, 1.8, 1, |phase| {
        let [forward, _, up] = limping(1.0, 0.5)(phase);
        [forward, 0.0, up]
    });
    assert_cadence(&after(&samples, Config::default()), 1.8);
}

#[test]
fn hands_boats_and_swings_are_not_walking() {
    let rhythms: [(&str, f64, Shape); 4] = [
        ("a hand that waves along an arc", 1.6, |phase| [0.0, 5.0 * (phase / 2.0).sin(), phase.cos()]),
        ("a hand that stirs", 1.2, |phase| [3.0 * phase.sin(), 3.0 * (phase / 2.0).cos(), 0.3 * phase.cos()]),
        ("a boat that heaves", 0.6, |phase| [0.6 * phase.sin(), 0.5 * (phase / 2.0).cos(), 2.8 * phase.cos()]),
        ("a swing", 0.7, |phase| [0.0, 2.6 * (phase / 2.0).sin(), 1.2 * phase.cos()]),
    ];
    for (name, step_hz, shape) in rhythms {
        assert_eq!(after(&gait(30.0, step_hz, 1, shape), Config::default()).tally().bouts, 0, "{name}");
    }
}

#[test]
fn a_stumble_does_not_end_a_bout() {
    let samples = gait(30.0, 1.8, 1, |phase| {
        let ([forward, left, up], lurch) = (healthy(phase), 10.0 * f64::from((170.0..176.0).contains(&phase)));
        [forward + lurch * (phase - 170.0).sin(), left, up]
    });
    assert_eq!(after(&samples, Config::default()).tally().bouts, 1);
}
