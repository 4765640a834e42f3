//! The magnetometer's calibration as it stands.

use std::fmt;

use nalgebra::{Matrix3, Rotation3, UnitQuaternion, Vector3};

use crate::sample::axes::Axes;

/// Hard and soft iron: the magnetometer reads `soft_iron * field + offset`, with the field in its own axes.
///
/// Offset and soft iron are in the magnetometer's raw axes. Fields are in the unit of the samples, which should be
/// tesla.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Iron {
    /// The hard-iron offset.
    pub offset: Vector3<f64>,
    /// The covariance of the offset. It is large along an axis that the sensor has only turned about.
    pub offset_covariance: Matrix3<f64>,
    /// Symmetric, with determinant 1.
    pub soft_iron: Matrix3<f64>,
    /// The strength of the calibrated field; zero until there is a sample.
    pub strength: f64,
    /// The share of the three axes along which turns have shown the offset: about ⅔ after turns on
    /// level ground, and 1 after turns about two axes.
    pub coverage: f64,
    /// Whether it is good enough for heading in the attitudes seen so far.
    pub converged: bool,
    /// The small turn of the magnetometer against the IMU, which acts on the field before the soft iron.
    pub(crate) misalignment: UnitQuaternion<f64>,
    /// From the magnetometer's raw axes to the IMU's.
    pub(crate) axes: Axes,
    /// Undoes soft iron and misalignment.
    undo_soft_iron: Matrix3<f64>,
}

/// The coverage that turns about one axis give.
pub(super) const PLANAR_COVERAGE: f64 = 0.66;
/// The most that the field's vertical part exceeds its horizontal part outside the polar regions.
pub(super) const STEEPEST: f64 = 4.0;

impl Iron {
    /// No correction, and no knowledge.
    pub(super) fn unknown() -> Self {
        Self {
            offset: Vector3::zeros(),
            offset_covariance: Matrix3::zeros(),
            soft_iron: Matrix3::identity(),
            strength: 0.0,
            coverage: 0.0,
            converged: false,
            misalignment: UnitQuaternion::identity(),
            axes: Axes::IDENTITY,
            undo_soft_iron: Matrix3::identity(),
        }
    }

    /// The iron that maps a field of `strength` through `stretch`, of any determinant, onto readings
    /// about `offset`. `None` unless `stretch` is that of a real sensor.
    pub(super) fn new(offset: Vector3<f64>, stretch: &Matrix3<f64>, strength: f64) -> Option<Self> {
        let size = stretch.determinant().cbrt();
        let stretch = stretch / size;
        let undo_soft_iron = stretch.try_inverse()?;
        // The polar decomposition S Q by Newton's iteration, which takes five steps for the worst of sensors.
        let mut turn = if stretch == stretch.transpose() { Matrix3::identity() } else { stretch };
        for _ in 0..5 {
            turn = (turn + turn.try_inverse()?.transpose()) / 2.0;
        }
        let misalignment = UnitQuaternion::from_rotation_matrix(&Rotation3::from_matrix_unchecked(turn));
        let soft_iron = Some(symmetric(stretch * turn.transpose())).filter(is_plausible)?;
        let iron =
            Self { offset, soft_iron, misalignment, undo_soft_iron, strength: strength * size, ..Self::unknown() };
        (size > 0.0 && misalignment.angle() < 1.0 && (offset.norm() + iron.strength).is_finite()).then_some(iron)
    }

    #[must_use]
    pub(super) fn with_axes(self, axes: Axes) -> Self {
        Self { axes, ..self }
    }

    /// Whether a reading is further from the known strength than its noise and a share `threshold` allow.
    pub(super) fn is_off(&self, reading: &Vector3<f64>, noise_variance: f64, threshold: f64) -> bool {
        let residual = (self.calibrate(reading).norm() - self.strength).abs();
        self.converged && self.strength > 0.0 && residual > threshold * self.strength + 3.0 * noise_variance.sqrt()
    }

    /// The field that a raw reading stands for, in the IMU's axes.
    #[inline]
    pub fn calibrate(&self, raw: &Vector3<f64>) -> Vector3<f64> {
        self.axes.apply(&(self.undo_soft_iron * (raw - self.offset)))
    }

    /// The standard deviation of the offset along each sensor axis.
    pub fn offset_sigma(&self) -> Vector3<f64> {
        self.offset_covariance.diagonal().map(|variance| variance.max(0.0).sqrt())
    }

    /// The motion that would improve the calibration; `None` once it has seen all it needs.
    pub fn advice(&self) -> Option<Advice> {
        match (self.coverage, self.converged) {
            (..PLANAR_COVERAGE, _) => Some(Advice::Turn),
            (_, false) => Some(Advice::LeaveDisturbance),
            (..1.0, true) => Some(Advice::Tilt),
            _ => None,
        }
    }
}

pub(super) fn symmetric(matrix: Matrix3<f64>) -> Matrix3<f64> {
    (matrix + matrix.transpose()) / 2.0
}

/// Whether `soft_iron` is positive definite and stretches no more than any real sensor does.
pub(super) fn is_plausible(soft_iron: &Matrix3<f64>) -> bool {
    /// The worst sensors stretch one axis twice as much as another.
    const MOST_STRETCH: f64 = 10.0;
    soft_iron.iter().all(|entry| entry.abs() < MOST_STRETCH) && soft_iron.cholesky().is_some()
}

/// The motion that a calibration lacks. It prints as a sentence for the user.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Advice {
    /// The sensor has hardly turned.
    Turn,
    /// It has turned about one axis only.
    Tilt,
    /// It has turned, but the field did not hold still meanwhile.
    LeaveDisturbance,
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Turn => "turn the sensor or the vehicle, best through a full circle",
            Self::Tilt => "turns about a second axis would show the rest; a ground vehicle does not need them",
            Self::LeaveDisturbance => {
                "turn again away from steel and motors, and check that the magnetometer's axes are the IMU's"
            }
        })
    }
}
