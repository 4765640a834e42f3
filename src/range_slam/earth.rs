//! Where the map is on the Earth.

use nalgebra::{Isometry3, Matrix3, Matrix3x4, Matrix4, Rotation3, UnitQuaternion, Vector3};

use crate::sample::{ECCENTRICITY_SQUARED, EQUATORIAL_RADIUS};

/// A place on WGS 84.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Geodetic {
    /// Degrees north.
    pub latitude: f64,
    /// Degrees east.
    pub longitude: f64,
    /// Metres above the ellipsoid; `None` where the fixes had no altitude.
    pub altitude: Option<f64>,
}

impl Geodetic {
    /// From east, north and up at this place into the Earth-centred, Earth-fixed frame.
    pub(crate) fn earth_from_enu(&self) -> Isometry3<f64> {
        let ((sin, cos), (y, x)) = (self.latitude.to_radians().sin_cos(), self.longitude.to_radians().sin_cos());
        let (east, up) = (Vector3::new(-y, x, 0.0), Vector3::new(cos * x, cos * y, sin));
        let normal = prime_vertical(sin);
        let place = up * (normal + self.altitude.unwrap_or(0.0)) - Vector3::z() * (ECCENTRICITY_SQUARED * normal * sin);
        Isometry3::from_parts(place.into(), UnitQuaternion::from_basis_unchecked(&[east, up.cross(&east), up]))
    }

    /// Metres east, north and up from `datum`. Up means nothing unless both have an altitude.
    pub(crate) fn offset_from(&self, datum: &Self) -> Vector3<f64> {
        let place = Self { altitude: datum.altitude.and(self.altitude).or(datum.altitude), ..*self }.earth_from_enu();
        datum.earth_from_enu().inverse_transform_point(&place.translation.vector.into()).coords
    }

    /// The place at Earth-centred, Earth-fixed coordinates.
    fn at(point: &Vector3<f64>) -> Self {
        let (level, mut latitude, mut lifted) = (point.xy().norm(), 0.0_f64, 0.0);
        // Each round gains the two digits of the squared eccentricity.
        for _ in 0..8 {
            lifted = point.z + ECCENTRICITY_SQUARED * prime_vertical(latitude.sin()) * latitude.sin();
            latitude = lifted.atan2(level);
        }
        let altitude = Some(lifted.hypot(level) - prime_vertical(latitude.sin()));
        Self { latitude: latitude.to_degrees(), longitude: point.y.atan2(point.x).to_degrees(), altitude }
    }
}

/// The ellipsoid's radius of curvature from east to west, at the latitude of this sine.
fn prime_vertical(sin: f64) -> f64 {
    EQUATORIAL_RADIUS / (1.0 - ECCENTRICITY_SQUARED * sin * sin).sqrt()
}

/// The tie between the map frame and the Earth, which satellite fixes have given.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Earth {
    pub(crate) datum: Geodetic,
    /// From the map into east, north and up at the datum: a turn about the vertical, and then a shift.
    pub(crate) yaw: f64,
    pub(crate) shift: Vector3<f64>,
    /// Of the shift and the yaw.
    pub(crate) covariance: Matrix4<f64>,
}

impl Earth {
    /// The angle from east to the map's x axis, anticlockwise in radians, and its standard deviation.
    pub fn yaw(&self) -> (f64, f64) {
        (self.yaw.sin().atan2(self.yaw.cos()), self.covariance.m44.sqrt())
    }

    /// From the map into the Earth-centred, Earth-fixed frame, which REP 105 calls `earth`.
    pub fn earth_from_map(&self) -> Isometry3<f64> {
        self.datum.earth_from_enu() * Isometry3::new(self.shift, Vector3::z() * self.yaw)
    }

    /// Where a position in the map is.
    pub fn locate(&self, position: &Vector3<f64>) -> Geodetic {
        let place = Geodetic::at(&self.earth_from_map().transform_point(&(*position).into()).coords);
        Geodetic { altitude: self.datum.altitude.and(place.altitude), ..place }
    }

    /// Its covariance in east, north and up, in m², given that in the map.
    pub fn covariance(&self, position: &Vector3<f64>, in_map: &Matrix3<f64>) -> Matrix3<f64> {
        let turn = Rotation3::from_axis_angle(&Vector3::z_axis(), self.yaw);
        let mut jacobian = Matrix3x4::identity();
        jacobian.set_column(3, &Vector3::z().cross(&(turn * position)));
        turn * in_map * turn.transpose() + jacobian * self.covariance * jacobian.transpose()
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;

    #[test]
    fn the_poles_and_the_equator_are_where_the_ellipsoid_has_them() {
        let at = |latitude, longitude| Geodetic { latitude, longitude, altitude: Some(10.0) }.earth_from_enu();
        assert_abs_diff_eq!(at(0.0, 90.0).translation.vector, Vector3::y() * 6_378_147.0, epsilon = 1e-6);
        assert_abs_diff_eq!(at(-90.0, 0.0).translation.vector, Vector3::z() * -6_356_762.314, epsilon = 1e-3);
    }

    #[test]
    fn a_map_that_faces_north_has_its_left_in_the_west() {
        let datum = Geodetic { latitude: 45.0, longitude: -179.9999, altitude: Some(300.0) };
        let (yaw, covariance) = (std::f64::consts::FRAC_PI_2, Matrix4::zeros());
        let place = Earth { datum, yaw, shift: Vector3::z(), covariance }.locate(&Vector3::new(11.1132, 15.7694, 2.0));
        assert_abs_diff_eq!(place.latitude, 45.0001, epsilon = 1e-8);
        assert_abs_diff_eq!(place.longitude, 179.9999, epsilon = 2e-8);
        assert_abs_diff_eq!(place.altitude.unwrap(), 303.0, epsilon = 1e-3);
    }
}
