//! Holds Jacobians against finite differences.

use nalgebra::{DVector, UnitQuaternion, Vector3};

use super::factor::Factor;
use crate::math::least_squares::{NormalEquations, Step};
use crate::range_slam::measurements::Log;
use crate::range_slam::model::{Curve, Fit, Hyperparameters, MapState, Ordering, Path};
use crate::sample::{Imu, Stamp};
use crate::sim::Noise;

/// Five seconds of an IMU that turns steadily.
pub(crate) fn log() -> Log {
    let (mut log, imu) = (Log::default(), Imu::new(Stamp::default(), Vector3::z(), Some(Vector3::new(0.3, -0.2, 0.5))));
    (0..500).for_each(|tick| assert!(log.inertial.push(f64::from(tick) / 100.0, &imu)));
    log
}

/// Random values of all unknowns, each with a tiny step and the values after it: in the plane and in space with an
/// IMU, and in the plane without.
fn cases() -> [(Fit, Ordering, Step, Fit); 3] {
    let mut noise = Noise::new(1, 0);
    [(false, true), (true, true), (false, false)].map(|(spatial, inertial)| {
        let mut map = MapState::new(spatial, 2, Some(0.9));
        map.values.iter_mut().for_each(|value| *value += noise.uniform(0.1, 0.9));
        let mut path = Path::over((0.0, 5.0), 0.5, |_| map.flattened(noise.vector(5.0)));
        let yaw = if inertial { Curve::OdometryYaw } else { Curve::BodyYaw };
        for curve in [yaw, Curve::OdometryYaw].into_iter().chain(Curve::FIX_ERROR) {
            path.curves.insert(curve, path.points.iter().map(|_| noise.normal(1.0)).collect());
        }
        let turn = noise.vector(1.0);
        let turns = path.points.iter().map(|_| UnitQuaternion::from_scaled_axis(turn + noise.vector(1e-5)));
        path.turns = turns.filter(|_| inertial).collect();
        let (ordering, fit) =
            (Ordering::new(map.keys().collect()), Fit { path, map, hyper: Hyperparameters::PLACEHOLDER });
        let path = (0..fit.channels() * fit.path.points.len()).map(|_| noise.normal(1e-7)).collect();
        let step = Step { path, border: DVector::from_fn(ordering.keys.len(), |_, _| noise.normal(1e-7)) };
        let mut moved = fit.clone();
        moved.advance(&step.path, &ordering.keys, step.border.as_slice());
        (fit, ordering, step, moved)
    })
}

#[track_caller]
pub(crate) fn assert_jacobian(factor: &dyn Factor) {
    assert_jacobian_where(factor, |_| true);
}

/// In those fits that have its unknowns.
#[track_caller]
pub(crate) fn assert_jacobian_where(factor: &dyn Factor, applies: fn(&Fit) -> bool) {
    let cases: Vec<_> = cases().into_iter().filter(|case| applies(&case.0)).collect();
    assert!(!cases.is_empty());
    for (fit, ordering, step, moved) in cases {
        let (row, curves) = (factor.linearise(&fit), Vec::from_iter(fit.path.curves.keys().copied()));
        let by_path = row
            .by_path((fit.map.axes(), &curves, fit.is_inertial()))
            .into_iter()
            .zip(&step.path[row.first * fit.channels()..]);
        let by_key = row.by_key.all().iter().map(|(key, slope)| (*slope, &step.border[ordering.column(*key).unwrap()]));
        let predicted: f64 = by_path.chain(by_key).map(|(slope, change)| slope * change).sum();
        approx::assert_relative_eq!(row.residual - factor.linearise(&moved).residual, predicted, max_relative = 1e-4);
    }
}

/// For a prior that adds itself to the normal equations.
#[track_caller]
pub(crate) fn assert_gradient(add: impl Fn(&Fit, &Ordering, &mut NormalEquations)) {
    for (fit, ordering, step, moved) in cases() {
        let [before, after] = [&fit, &moved].map(|fit| {
            let mut equations = NormalEquations::new(step.path.len(), 4 * fit.channels(), ordering.keys.len());
            add(fit, &ordering, &mut equations);
            equations
        });
        assert!(before.squares() > 0.0);
        approx::assert_relative_eq!(before.squares() - after.squares(), before.fall(&step), max_relative = 1e-4);
    }
}
