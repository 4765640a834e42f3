//! Time stamps and typed sensor samples, in SI units and the axes of REP 103.

pub(crate) mod axes;
pub(crate) mod cadence;
pub(crate) mod gate;
pub(crate) mod imu_pairing;
pub(crate) mod joints;
pub(crate) mod lever_arms;
#[doc(hidden)]
pub mod message;
mod sensor;
mod stamp;

use std::sync::Arc;

use nalgebra::{Isometry3, UnitQuaternion, Vector3};

pub use stamp::Stamp;

/// Standard gravity in m/s².
pub const STANDARD_GRAVITY: f64 = 9.806_65;

/// Beyond any accelerometer (m/s²) or gyro (rad/s) on a robot: such a sample is a glitch.
pub(crate) const MAX_ACCELERATION: f64 = 4000.0;
pub(crate) const MAX_ANGULAR_RATE: f64 = 400.0;
/// The ellipsoid of WGS 84, in metres.
pub(crate) const EQUATORIAL_RADIUS: f64 = 6_378_137.0;
pub(crate) const ECCENTRICITY_SQUARED: f64 = 6.694_379_990_14e-3;

/// One reading of an accelerometer and, where there is one, a gyro.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Imu {
    /// When it was measured.
    pub stamp: Stamp,
    /// Specific force in m/s²: +9.81 upward at rest.
    pub acceleration: Vector3<f64>,
    /// Angular rate in rad/s.
    pub angular_velocity: Option<Vector3<f64>>,
    pub(crate) clipped: Clipped,
}

/// Which readings the gate has found at the end of their sensor's range, so that the truth may lie beyond.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Clipped {
    pub acceleration: bool,
    pub angular_velocity: bool,
}

impl Imu {
    /// A reading in sensor axes.
    pub fn new(stamp: Stamp, acceleration: Vector3<f64>, angular_velocity: Option<Vector3<f64>>) -> Self {
        Self { stamp, acceleration, angular_velocity, clipped: Clipped::default() }
    }
}

/// One reading of a magnetometer, in the axes of the IMU.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct MagneticField {
    /// When it was measured.
    pub stamp: Stamp,
    /// The raw field in tesla.
    pub field: Vector3<f64>,
}

impl MagneticField {
    /// A reading in sensor axes.
    pub fn new(stamp: Stamp, field: Vector3<f64>) -> Self {
        Self { stamp, field }
    }
}

/// One position from a satellite receiver, on WGS 84.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fix {
    /// The receiver's stamp, which may trail the truth.
    pub stamp: Stamp,
    /// Degrees north.
    pub latitude: f64,
    /// Degrees east.
    pub longitude: f64,
    /// Metres above the ellipsoid.
    pub altitude: Option<f64>,
    /// The receiver's own horizontal standard deviation in metres.
    pub horizontal_sigma: Option<f64>,
    /// The receiver's own time since 1970. It dates the fix where `stamp` counts from boot.
    pub utc: Option<Stamp>,
}

impl Fix {
    /// A fix of unknown accuracy.
    pub fn new(stamp: Stamp, latitude: f64, longitude: f64, altitude: Option<f64>) -> Self {
        Self { stamp, latitude, longitude, altitude, horizontal_sigma: None, utc: None }
    }

    /// Metres east, north and up from `origin`, on the plane that touches the ellipsoid midway.
    ///
    /// Meant for neighbouring fixes. Up is zero unless both have an altitude.
    pub(crate) fn offset_from(&self, origin: &Self) -> Vector3<f64> {
        let (east, north) = metres_per_degree((self.latitude + origin.latitude) / 2.0);
        let longitude = (self.longitude - origin.longitude + 180.0).rem_euclid(360.0) - 180.0;
        let up = self.altitude.zip(origin.altitude).map_or(0.0, |(to, from)| to - from);
        Vector3::new(east * longitude, north * (self.latitude - origin.latitude), up)
    }
}

/// The length of a degree of longitude and of latitude on WGS 84, at `latitude` in degrees.
pub(crate) fn metres_per_degree(latitude: f64) -> (f64, f64) {
    let (sin, cos) = latitude.to_radians().sin_cos();
    let flattening = 1.0 - ECCENTRICITY_SQUARED * sin * sin;
    let prime_vertical = EQUATORIAL_RADIUS / flattening.sqrt();
    let meridian = prime_vertical * (1.0 - ECCENTRICITY_SQUARED) / flattening;
    ((prime_vertical * cos).to_radians(), meridian.to_radians())
}

/// Velocity over ground from a satellite receiver.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Velocity {
    /// The receiver's stamp, which may trail the truth.
    pub stamp: Stamp,
    /// East, north and up in m/s. Many receivers leave up at exactly zero.
    pub enu: Vector3<f64>,
}

impl Velocity {
    /// A velocity in world axes.
    pub fn new(stamp: Stamp, enu: Vector3<f64>) -> Self {
        Self { stamp, enu }
    }
}

/// The pose of a vehicle (forward, left, up) in a frame that is smooth but drifts.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Odometry {
    /// When it was measured.
    pub stamp: Stamp,
    /// Position in the odometry frame, in metres.
    pub position: Vector3<f64>,
    /// Orientation in the odometry frame.
    pub odom_from_vehicle: UnitQuaternion<f64>,
    /// The standard deviation that it states, in metres. Only its changes count: a pose that is less sure than usual has
    /// that much less weight.
    pub sigma: Option<f64>,
    /// From the driver's odometry frame to that of this pose. They differ once the gate has taken out a jump.
    pub(crate) joint: Isometry3<f64>,
}

impl Odometry {
    /// A pose in the odometry frame.
    pub fn new(stamp: Stamp, position: Vector3<f64>, odom_from_vehicle: UnitQuaternion<f64>) -> Self {
        Self { stamp, position, odom_from_vehicle, sigma: None, joint: Isometry3::identity() }
    }
}

/// The pose of a vehicle (forward, left, up) in a frame that does not drift, as from a lidar's localiser.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pose {
    /// When it was measured.
    pub stamp: Stamp,
    /// Position in that frame, in metres.
    pub position: Vector3<f64>,
    /// Orientation in that frame.
    pub map_from_vehicle: UnitQuaternion<f64>,
    /// The localiser's own standard deviation along each level axis, in metres.
    pub position_sigma: Option<f64>,
    /// And that of the yaw, in radians.
    pub yaw_sigma: Option<f64>,
}

impl Pose {
    /// A pose of unknown accuracy.
    pub fn new(stamp: Stamp, position: Vector3<f64>, map_from_vehicle: UnitQuaternion<f64>) -> Self {
        Self { stamp, position, map_from_vehicle, position_sigma: None, yaw_sigma: None }
    }
}

/// One distance from the tag to a beacon.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Range {
    /// When it was measured.
    pub stamp: Stamp,
    /// The beacon's name.
    pub beacon: Arc<str>,
    /// The distance in metres.
    pub range: f64,
    /// Which of the body's tags measured, where that is said.
    pub tag: Option<Arc<str>>,
    /// The radio's own standard deviation, in metres. A range that is less sure than usual has that much less weight.
    pub sigma: Option<f64>,
    /// Whether the radio found the direct path clear.
    pub line_of_sight: Option<bool>,
}

impl Range {
    /// A distance to the beacon of that name.
    pub fn new(stamp: Stamp, beacon: impl Into<Arc<str>>, range: f64) -> Self {
        Self { stamp, beacon: beacon.into(), range, tag: None, sigma: None, line_of_sight: None }
    }

    /// The same, measured by the tag of that name.
    #[must_use]
    pub fn by_tag(self, tag: impl Into<Arc<str>>) -> Self {
        Self { tag: Some(tag.into()), ..self }
    }
}

/// Where one of several tags is on the body.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tag {
    /// Its name in the ranges.
    pub name: Arc<str>,
    /// In metres, in the IMU's axes, or in the body's (forward, left, up) where there is no IMU.
    pub lever_arm: Vector3<f64>,
}

impl Tag {
    /// A tag at a known place.
    pub fn new(name: impl Into<Arc<str>>, lever_arm: Vector3<f64>) -> Self {
        Self { name: name.into(), lever_arm }
    }
}

/// The surveyed place of a beacon.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Anchor {
    /// The beacon's name.
    pub beacon: Arc<str>,
    /// Its place in the map frame, in metres.
    pub position: Vector3<f64>,
}

impl Anchor {
    /// A beacon at a known place.
    pub fn new(beacon: impl Into<Arc<str>>, position: Vector3<f64>) -> Self {
        Self { beacon: beacon.into(), position }
    }
}

/// A sample of any sensor.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Sample {
    /// Acceleration and angular rate.
    Imu(Imu),
    /// The magnetic field.
    MagneticField(MagneticField),
    /// A satellite position.
    Fix(Fix),
    /// A satellite velocity.
    Velocity(Velocity),
    /// A dead-reckoned pose.
    Odometry(Odometry),
    /// A distance to a beacon.
    Range(Range),
    /// A pose in a frame that does not drift.
    Pose(Pose),
}

impl Sample {
    /// When it was measured.
    pub fn stamp(&self) -> Stamp {
        match self {
            Self::Imu(Imu { stamp, .. })
            | Self::MagneticField(MagneticField { stamp, .. })
            | Self::Fix(Fix { stamp, .. })
            | Self::Velocity(Velocity { stamp, .. })
            | Self::Odometry(Odometry { stamp, .. })
            | Self::Pose(Pose { stamp, .. })
            | Self::Range(Range { stamp, .. }) => *stamp,
        }
    }

    pub(crate) fn set_stamp(&mut self, new: Stamp) {
        match self {
            Self::Imu(Imu { stamp, .. })
            | Self::MagneticField(MagneticField { stamp, .. })
            | Self::Fix(Fix { stamp, .. })
            | Self::Velocity(Velocity { stamp, .. })
            | Self::Odometry(Odometry { stamp, .. })
            | Self::Pose(Pose { stamp, .. })
            | Self::Range(Range { stamp, .. }) => *stamp = new,
        }
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;

    #[test]
    fn degree_lengths_match_the_tables() {
        let (east, north) = metres_per_degree(45.0);
        assert_abs_diff_eq!(east, 78_847.0, epsilon = 1.0);
        assert_abs_diff_eq!(north, 111_132.0, epsilon = 1.0);
    }

    #[test]
    fn offsets_cross_the_date_line() {
        let west = Fix::new(Stamp::default(), 0.0, 179.9999, Some(5.0));
        let east = Fix::new(Stamp::default(), 0.0, -179.9999, Some(7.0));
        assert_abs_diff_eq!(east.offset_from(&west), Vector3::new(22.264, 0.0, 2.0), epsilon = 1e-3);
    }
}
