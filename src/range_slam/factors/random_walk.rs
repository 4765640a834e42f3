//! The prior that ties a curve to its last value where nothing measures it. The tracker's prediction is the same.

use super::factor::{Factor, Linearised};
use crate::range_slam::model::{Curve, Fit};

/// `0 = curve[point] − curve[point − 1]`
pub(crate) struct RandomWalk {
    pub curve: Curve,
    pub point: usize,
}

impl Factor for RandomWalk {
    fn linearise(&self, fit: &Fit) -> Linearised {
        let (values, point, first) = (&fit.path.curves[&self.curve], self.point, self.point.saturating_sub(3));
        let (residual, precision) = (values[point - 1] - values[point], 1.0 / self.curve.sigmas().0);
        let mut row = Linearised { residual, precision, first, ..Linearised::default() };
        row.by_curve[self.curve as usize][point - first - 1..=point - first].copy_from_slice(&[-1.0, 1.0]);
        row
    }
}

#[test]
fn jacobian_matches_a_numerical_one() {
    super::tests::assert_jacobian(&RandomWalk { curve: Curve::OdometryYaw, point: 2 });
}
