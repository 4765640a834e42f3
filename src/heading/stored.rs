//! The magnetometer's calibration and the gyro's bias, as they are kept between runs.

use nalgebra::{Matrix3, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::block::{MAX_LAG, READINGS};
use super::iron::{self, Iron, symmetric};
use crate::calibration::scatter::IRON_SCATTER;
use crate::calibration::{Learnt, Stored};
use crate::gravity;
use crate::sample::axes::Axes;
use crate::sealed::Sealed;

/// How far a matrix typed in with three or four digits may be from symmetric, relative to its size.
const ASYMMETRY: f64 = 1e-3;

/// What is kept between runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Calibration {
    /// Absent where the magnetometer is not used.
    pub magnetometer: Option<MagnetometerCalibration>,
    /// Absent until the gyro's bias is known.
    pub gyro: Option<gravity::Calibration>,
}

/// The stored form of [`Iron`]. Matrices are lists of rows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct MagnetometerCalibration {
    /// The hard-iron offset, in raw sensor axes.
    pub offset_tesla: [f64; 3],
    /// Its covariance.
    pub offset_covariance_tesla2: [[f64; 3]; 3],
    /// A reading is this matrix times the field, plus the offset.
    pub soft_iron: [[f64; 3]; 3],
    /// The strength of the calibrated field, by which a stale file is noticed at rest.
    pub field_strength_tesla: f64,
    /// From 0 to 1, as [`Iron::coverage`].
    pub coverage: f64,
    /// How much older a reading is than its stamp, on the IMU's clock.
    pub lag_s: f64,
    /// Which of the magnetometer's raw axes lie along the IMU's raw x, y and z, such as `y,x,-z`. Version 1 has
    /// no such key, and means `x,y,z`.
    #[serde(default = "same_axes")]
    pub axes: String,
    /// The small turn that remains, from the field in those axes to the one that meets the soft iron, as a rotation
    /// vector in the magnetometer's raw axes. Version 1 has none.
    #[serde(default)]
    pub misalignment_rad: [f64; 3],
}

fn same_axes() -> String {
    Axes::IDENTITY.to_string()
}

impl MagnetometerCalibration {
    pub(super) fn new(iron: &Iron, axes: Axes, lag: f64) -> Self {
        Self {
            offset_tesla: iron.offset.into(),
            offset_covariance_tesla2: symmetric(iron.offset_covariance).into(),
            soft_iron: symmetric(iron.soft_iron).into(),
            field_strength_tesla: iron.strength,
            coverage: iron.coverage,
            lag_s: lag,
            axes: axes.to_string(),
            misalignment_rad: iron.misalignment.scaled_axis().into(),
        }
    }

    fn learnt(&self) -> [Learnt; 2] {
        let (offset, axes) = (self.offset_tesla.to_vec().into(), self.axes.parse().unwrap_or(Axes::IDENTITY));
        let sigma = Matrix3::from(self.offset_covariance_tesla2).diagonal().map(f64::sqrt);
        // Soft iron states no uncertainty, so only its value is compared. It includes the order of the axes.
        let stretch = (axes.matrix() * Matrix3::from(self.soft_iron)).as_slice().to_vec().into();
        [
            Learnt { name: "hard iron", value: offset, sigma, scatter: IRON_SCATTER * self.field_strength_tesla },
            Learnt { name: "soft iron", value: stretch, sigma: Vector3::zeros(), scatter: IRON_SCATTER },
        ]
    }

    /// `None` if it fails its check.
    pub(super) fn iron(&self) -> Option<Iron> {
        self.check().ok()?;
        let misalignment = UnitQuaternion::from_scaled_axis(Vector3::from(self.misalignment_rad));
        let stretch = symmetric(self.soft_iron.into()) * misalignment.to_rotation_matrix();
        let mut iron = Iron::new(self.offset_tesla.into(), &stretch, self.field_strength_tesla)?;
        iron.offset_covariance = symmetric(self.offset_covariance_tesla2.into());
        (iron.coverage, iron.converged) = (self.coverage, true);
        Some(iron.with_axes(self.axes.parse().ok()?))
    }

    fn check(&self) -> Result<(), String> {
        let (covariance, soft_iron) = (Matrix3::from(self.offset_covariance_tesla2), Matrix3::from(self.soft_iron));
        let is_symmetric = |matrix: &Matrix3<f64>| (matrix - matrix.transpose()).norm() <= ASYMMETRY * matrix.norm();
        let rules = [
            (
                self.offset_tesla.iter().all(|value| value.abs() < READINGS.end),
                "`offset_tesla` must hold field readings",
            ),
            (
                covariance.norm() < READINGS.end.powi(3)
                    && is_symmetric(&covariance)
                    && covariance.cholesky().is_some(),
                "`offset_covariance_tesla2` must be symmetric and positive definite",
            ),
            (
                is_symmetric(&soft_iron)
                    && iron::is_plausible(&soft_iron)
                    && (0.5..2.0).contains(&soft_iron.determinant()),
                "`soft_iron` must be symmetric and positive definite, with a determinant near 1",
            ),
            (READINGS.contains(&self.field_strength_tesla), "`field_strength_tesla` must be a positive field reading"),
            ((0.0..=1.0).contains(&self.coverage), "`coverage` must be a number from 0 to 1"),
            (self.lag_s.abs() <= MAX_LAG, "`lag_s` must be a number from -0.25 to 0.25"),
            (self.axes.parse::<Axes>().is_ok(), "`axes` must name each raw axis once, such as `y,x,-z`"),
            (Vector3::from(self.misalignment_rad).norm() < 1.0, "`misalignment_rad` must be a turn of less than 1"),
        ];
        rules.iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, rule)| Err((*rule).into()))
    }
}

impl Sealed for Calibration {}

impl Stored for Calibration {
    const KIND: &'static str = "heading";
    const VERSION: u32 = 2;

    fn check(&self) -> Result<(), String> {
        if self.magnetometer.is_none() && self.gyro.is_none() {
            return Err("it has neither `magnetometer` nor `gyro`".into());
        }
        self.magnetometer.iter().try_for_each(MagnetometerCalibration::check)?;
        self.gyro.iter().try_for_each(Stored::check)
    }

    fn learnt(&self) -> Vec<Learnt> {
        let iron = self.magnetometer.iter().flat_map(MagnetometerCalibration::learnt);
        iron.chain(self.gyro.iter().flat_map(Stored::learnt)).collect()
    }
}
