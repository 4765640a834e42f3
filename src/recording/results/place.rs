//! A row of a trajectory as messages.

use std::f64::consts::PI;

use nalgebra::{Quaternion, Vector3};

use super::rows::Cells;
use crate::sample::message::Body;

/// The variance of an angle that may be anything.
const ANY_ANGLE: f64 = PI * PI / 3.0;

pub(super) struct Place {
    pub position: Vector3<f64>,
    /// The identity where it is not known.
    pub orientation: Quaternion<f64>,
    /// Of the position and of the orientation.
    pub variances: [f64; 6],
    pub fix: Option<Body>,
}

impl Place {
    #[rustfmt::skip]
    pub const COLUMNS: [&str; 16] = [
        "t", "x", "y", "z", "sigma",
        "qw", "qx", "qy", "qz", "tilt_sigma", "yaw_sigma",
        "latitude", "longitude", "altitude", "horizontal_sigma", "vertical_sigma",
    ];

    pub fn of(cells: &Cells) -> Self {
        let [x, y, z, sigma, qw, qx, qy, qz, tilt_sigma, yaw_sigma, latitude, longitude, altitude, level, up] = *cells;
        // `sigma` is the root of the covariance's trace.
        let each = sigma * sigma / 3.0;
        let (orientation, [tilt, yaw]) = if qw.is_nan() {
            (Quaternion::identity(), [ANY_ANGLE; 2])
        } else {
            (Quaternion::new(qw, qx, qy, qz), [tilt_sigma.powi(2), yaw_sigma.powi(2)])
        };
        let variance = Vector3::new(level, level, if up.is_nan() { 0.0 } else { up }).map(|sigma| sigma * sigma);
        let fix =
            latitude.is_finite().then_some(Body::Fix { status: 0, latitude, longitude, altitude, variance, utc: None });
        Self { position: Vector3::new(x, y, z), orientation, variances: [each, each, each, tilt, tilt, yaw], fix }
    }
}
