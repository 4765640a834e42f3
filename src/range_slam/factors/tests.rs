//! Holds Jacobians against finite differences.

use nalgebra::DVector;

use super::factor::Factor;
use crate::math::least_squares::{NormalEquations, Step};
use crate::range_slam::model::{Curve, Fit, Hyperparameters, MapState, Ordering, Path};
use crate::sim::Noise;

/// Random values of all unknowns, in the plane and in space, each with a tiny step and the values after it.
fn cases() -> [(Fit, Ordering, Step, Fit); 2] {
    let mut noise = Noise::new(1, 0);
    [false, true].map(|spatial| {
        let mut map = MapState::new(spatial, 2, Some(0.9));
        map.values.iter_mut().for_each(|value| *value += noise.uniform(0.1, 0.9));
        let mut path = Path::over((0.0, 5.0), 0.5, |_| map.flattened(noise.vector(5.0)));
        path.curves.insert(Curve::OdometryYaw, path.points.iter().map(|_| noise.normal(1.0)).collect());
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
    for (fit, ordering, step, moved) in cases() {
        let (row, curves) = (factor.linearise(&fit), Vec::from_iter(fit.path.curves.keys().copied()));
        let by_path = row.by_path(fit.map.axes(), &curves).into_iter().zip(&step.path[row.first * fit.channels()..]);
        let by_key = row.by_key.map(|(key, slope)| (slope, &step.border[ordering.column(key).unwrap()]));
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
