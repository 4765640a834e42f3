//! The body's orientation: `R(t) = Q(t) G(t)`.
//!
//! `G` is what the leading aid alone makes of it, and the turn `Q` is unknown. `Q` changes only as that aid errs, so
//! knots that are a fifth of a second apart carry any rotation. Without such an aid, `Q` is the orientation itself.

use nalgebra::{UnitQuaternion, Vector3};

use super::data::Data;
use super::fit::Fit;

/// An orientation with its angular rate, which is in the rotated axes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Attitude {
    pub rotation: UnitQuaternion<f64>,
    pub rate: Vector3<f64>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Facing {
    pub map_from_body: UnitQuaternion<f64>,
    /// As the leading aid has it, in the map's axes.
    pub rate: Vector3<f64>,
    /// `Q` lies at this share of the way from the turn of this control point to that of the next.
    pub point: usize,
    pub share: f64,
}

impl Fit {
    /// `G` at a time.
    pub fn attitude(&self, data: &Data, time: f64) -> Attitude {
        data.lead(self).map(|lead| lead.attitude(self, time)).unwrap_or_default()
    }

    /// `None` unless an aid shows the orientation.
    pub fn facing(&self, data: &Data, time: f64) -> Option<Facing> {
        self.is_oriented().then(|| self.facing_with(self.attitude(data, time), time))
    }

    /// The facing at a time at which `G` is `attitude`.
    pub fn facing_with(&self, attitude: Attitude, time: f64) -> Facing {
        let ((first, share), turns) = (self.path.segment(time), &self.path.turns);
        let map_from_body = nearly(&turns[first + 1], &turns[first + 2], share) * attitude.rotation;
        Facing { map_from_body, rate: map_from_body * attitude.rate, point: first + 1, share }
    }
}

/// The rotation at a `share` of the way between two that are close.
pub(crate) fn nearly(from: &UnitQuaternion<f64>, to: &UnitQuaternion<f64>, share: f64) -> UnitQuaternion<f64> {
    let to = to.coords * to.dot(from).signum();
    UnitQuaternion::new_normalize(from.coords.lerp(&to, share).into())
}

pub(crate) fn about_z(yaw: f64) -> UnitQuaternion<f64> {
    UnitQuaternion::from_axis_angle(&Vector3::z_axis(), yaw)
}

/// The angle of a rotation about z, whatever its tilt, between −π and π.
pub(crate) fn twist(rotation: &UnitQuaternion<f64>) -> f64 {
    2.0 * (rotation.k * rotation.w.signum()).atan2(rotation.w.abs())
}
