//! Three axes as a rotation, and the check on axes that come from a file or a service.

use nalgebra::{Matrix3, Rotation3, UnitQuaternion, Vector3};

use super::Mounting;

/// How far lengths and dot products may be off: enough for axes typed with two or three decimals.
const TOLERANCE: f64 = 0.01;

/// Why a mounting from elsewhere is refused.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum MountingError {
    /// An axis is not a unit vector.
    #[error("the axes are not orthonormal: `{axis}` has length {length:.4}, not 1")]
    #[non_exhaustive]
    NotUnit {
        /// Its name.
        axis: &'static str,
        /// Its length.
        length: f64,
    },
    /// Two axes are not perpendicular.
    #[error("the axes are not orthonormal: `{}` and `{}` are {degrees:.1}° apart, not 90°", axes[0], axes[1])]
    #[non_exhaustive]
    NotPerpendicular {
        /// Their names.
        axes: [&'static str; 2],
        /// The angle between them.
        degrees: f64,
    },
    /// The axes are a mirror image of a rotation.
    #[error("the axes are not right-handed: `left` must be `up` × `forward`, and points the other way")]
    LeftHanded,
    /// A number beside the axes is impossible.
    #[error("`{name}` is {value}, and must lie between {min} and {max}")]
    #[non_exhaustive]
    OutOfRange {
        /// Its name.
        name: &'static str,
        /// Its value.
        value: f64,
        /// The least that it may be.
        min: f64,
        /// The most that it may be.
        max: f64,
    },
}

impl MountingError {
    pub(crate) fn unless_within(name: &'static str, value: f64, min: f64, max: f64) -> Result<(), Self> {
        if (min..=max).contains(&value) { Ok(()) } else { Err(Self::OutOfRange { name, value, min, max }) }
    }
}

/// What every stored mounting holds.
pub(crate) struct Record {
    pub forward: [f64; 3],
    pub left: [f64; 3],
    pub up: [f64; 3],
    pub sigma_deg: [f64; 3],
    pub quality: f64,
}

impl Record {
    pub fn of(mounting: &Mounting) -> Self {
        Self {
            forward: mounting.forward().into(),
            left: mounting.left().into(),
            up: mounting.up().into(),
            sigma_deg: mounting.sigma.map(f64::to_degrees).into(),
            quality: mounting.quality,
        }
    }

    /// The converged mounting that it describes.
    pub fn mounting(&self) -> Result<Mounting, MountingError> {
        let [forward, left, up] = [self.forward, self.left, self.up].map(Vector3::from);
        let named = [("forward", forward), ("left", left), ("up", up)];
        for (axis, vector) in named {
            let length = vector.norm();
            if !(1.0 - TOLERANCE..=1.0 + TOLERANCE).contains(&length) {
                return Err(MountingError::NotUnit { axis, length });
            }
        }
        for (first, second) in [(named[0], named[1]), (named[0], named[2]), (named[1], named[2])] {
            if first.1.dot(&second.1).abs() > TOLERANCE {
                let degrees = first.1.angle(&second.1).to_degrees();
                return Err(MountingError::NotPerpendicular { axes: [first.0, second.0], degrees });
            }
        }
        if up.cross(&forward).dot(&left) < 0.0 {
            return Err(MountingError::LeftHanded);
        }
        for sigma in self.sigma_deg {
            MountingError::unless_within("sigma_deg", sigma, 0.0, 180.0)?;
        }
        MountingError::unless_within("quality", self.quality, 0.0, 1.0)?;
        let sigma = Vector3::from(self.sigma_deg).map(f64::to_radians);
        let rotation = rotation_from(&forward, &up);
        Ok(Mounting { converged: true, ..Mounting::tentative(rotation, sigma, self.quality) })
    }
}

/// `body_from_sensor` for a body with this up axis, that faces as nearly along `forward` as it can.
pub(crate) fn rotation_from(forward: &Vector3<f64>, up: &Vector3<f64>) -> UnitQuaternion<f64> {
    let up = up.try_normalize(1e-12).unwrap_or(Vector3::z());
    let left = up.cross(forward).try_normalize(1e-12).unwrap_or_else(|| level_basis(&up)[0]);
    let rows = [left.cross(&up).transpose(), left.transpose(), up.transpose()];
    UnitQuaternion::new_normalize(*UnitQuaternion::from(Rotation3::from_matrix_unchecked(Matrix3::from_rows(&rows))))
}

/// Two unit vectors that make a right-handed set with the unit vector `up`.
pub(crate) fn level_basis(up: &Vector3<f64>) -> [Vector3<f64>; 2] {
    let first = Vector3::ith(up.iamin(), 1.0).cross(up).normalize();
    [first, up.cross(&first)]
}
