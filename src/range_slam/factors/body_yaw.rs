//! The prior that a body's yaw is smooth, where only its tags show it.

use super::factor::{Factor, Linearised};
use crate::range_slam::model::{AidNoise, Curve, Fit};

/// `0 =` the second difference of the yaw at the last three control points of a segment.
pub(crate) struct YawAcceleration {
    pub segment: usize,
}

impl Factor for YawAcceleration {
    fn linearise(&self, Fit { path, hyper, .. }: &Fit) -> Linearised {
        const TAPS: [f64; 4] = [0.0, 1.0, -2.0, 1.0];
        let yaws = &path.curves[&Curve::BodyYaw][self.segment..];
        let mut row = Linearised { first: self.segment, ..Linearised::default() };
        row.residual = -yaws.iter().zip(TAPS).map(|(yaw, tap)| yaw * tap).sum::<f64>();
        row.precision = 1.0 / (hyper.aid_noise[AidNoise::BodyYaw as usize] * path.spacing.powf(1.5));
        row.by_curve[Curve::BodyYaw as usize] = TAPS;
        row
    }

    fn tunes(&self) -> Option<AidNoise> {
        Some(AidNoise::BodyYaw)
    }
}

#[test]
fn jacobian_matches_a_numerical_one() {
    super::tests::assert_jacobian_where(&YawAcceleration { segment: 4 }, |fit| !fit.is_inertial());
}
