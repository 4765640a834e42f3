//! How widely the sensor has turned.
//!
//! With R̄ the mean of its rotations, G = I − R̄R̄ᵀ is what turning tells of the offset: the share of
//! an offset along each sensor direction that no field could mimic. It is zero along an axis that
//! the sensor only turned about, and one across that axis after a full circle.

use nalgebra::{Matrix3, Vector3};

/// An orientation counts once it is this far from the last that did, in radians. So neither a long
/// rest nor the shaking on a straight road outweighs a turn.
const SPACING: f64 = 0.12;
/// How many such orientations the mean remembers: several full circles.
const MEMORY: f64 = 400.0;
/// The eigenvalue of G from which a direction is covered. An arc of 140° gives it; on a shorter
/// one, soft iron could not be told from the local field.
const COVERED: f64 = 0.4;
/// The eigenvalue of G below which no offset is believed. An arc of 40° gives it.
const LEAST_TURN: f64 = 0.04;
/// Stands in for an eigenvalue of zero.
const UNSEEN: f64 = 1e-3;

#[derive(Clone, Debug)]
pub(super) struct Coverage {
    last: Matrix3<f64>,
    count: f64,
    mean: Matrix3<f64>,
    /// The widest that the mean has been, since what was learnt then is still known.
    pub widest: Spread,
}

#[derive(Clone, Debug)]
pub(super) struct Spread {
    /// The eigenvalues of G, rising.
    shares: Vector3<f64>,
    /// The eigenvector of the least, in sensor axes.
    pub weakest_axis: Vector3<f64>,
    /// G⁻¹.
    pub dilution: Matrix3<f64>,
}

impl Spread {
    /// The least eigenvalue of G: for a sensor that turns about one axis, the mean square of its tilts.
    pub fn least_share(&self) -> f64 {
        (self.shares.x - UNSEEN).max(0.0)
    }
}

impl Coverage {
    pub fn new(sensor_from_level: &Matrix3<f64>) -> Self {
        let widest = Spread {
            shares: Vector3::repeat(UNSEEN),
            weakest_axis: Vector3::z(),
            dilution: Matrix3::identity() / UNSEEN,
        };
        Self { last: *sensor_from_level, count: 1.0, mean: *sensor_from_level, widest }
    }

    pub fn add(&mut self, sensor_from_level: &Matrix3<f64>) {
        // Two rotations a small angle apart differ by √2 times that angle.
        let steps = (sensor_from_level - self.last).norm_squared() / (2.0 * SPACING * SPACING);
        if steps >= 1.0 {
            self.count = (self.count + 1.0).min(MEMORY);
            self.mean += (sensor_from_level - self.mean) / self.count;
            self.last = *sensor_from_level;
        }
    }

    /// Starts the mean again in a new levelled frame, as after a gap. The widest spread stays.
    pub fn turn_frame(&mut self, sensor_from_level: &Matrix3<f64>) {
        (self.last, self.mean, self.count) = (*sensor_from_level, *sensor_from_level, 1.0);
    }

    /// R̄ of late.
    pub fn recent(&self) -> &Matrix3<f64> {
        &self.mean
    }

    /// Brings [`Self::widest`] up to date.
    pub fn review(&mut self) {
        let spread = Matrix3::identity() * (1.0 + UNSEEN) - self.mean * self.mean.transpose();
        /// Lesser gains are not worth an eigendecomposition.
        const GAIN: f64 = 1.05;
        if self.count > 1.0 && spread.determinant() > GAIN * self.widest.shares.product() {
            let (shares, axes) = crate::heading::shape_fit::principal_axes(&spread);
            self.widest = Spread {
                shares: Vector3::new(shares.z, shares.y, shares.x),
                weakest_axis: axes.column(2).into(),
                dilution: spread.try_inverse().unwrap_or(self.widest.dilution),
            };
        }
    }

    /// Whether the sensor has turned enough to tell an offset from a field at all.
    pub fn has_turned(&self) -> bool {
        self.widest.shares.y >= LEAST_TURN
    }

    /// The share of the three directions that is covered.
    pub fn share(&self) -> f64 {
        self.widest.shares.map(|share| ((share - UNSEEN) / COVERED).clamp(0.0, 1.0)).mean()
    }
}
