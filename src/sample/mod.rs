//! Time stamps and typed sensor samples, in SI units and the axes of REP 103.

pub(crate) mod atmosphere;
pub(crate) mod axes;
pub(crate) mod cadence;
pub(crate) mod gate;
pub(crate) mod imu_pairing;
pub(crate) mod joints;
pub(crate) mod lever_arms;
#[doc(hidden)]
pub mod message;
mod radio;
mod sensor;
mod stamp;

use std::sync::Arc;

use nalgebra::{Isometry3, UnitQuaternion, Vector3};

pub use radio::{Anchor, Difference, Link, Range, Tag};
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

/// One reading of a barometer or a depth sensor.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Height {
    /// When it was measured.
    pub stamp: Stamp,
    /// Metres up from any zero, which may drift.
    pub height: f64,
}

impl Height {
    /// A height in metres.
    pub fn new(stamp: Stamp, height: f64) -> Self {
        Self { stamp, height }
    }

    /// The height at which the standard atmosphere has a pressure of so many pascal.
    pub fn of_air_pressure(stamp: Stamp, pascal: f64) -> Self {
        Self::new(stamp, atmosphere::height(pascal))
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
    /// A difference between the distances to two beacons.
    Difference(Difference),
    /// A distance between two beacons.
    Link(Link),
    /// A height from a barometer or a depth sensor.
    Height(Height),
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
            | Self::Difference(Difference { stamp, .. })
            | Self::Link(Link { stamp, .. })
            | Self::Height(Height { stamp, .. })
            | Self::Range(Range { stamp, .. }) => *stamp,
        }
    }

    /// Whether a tag's radio has measured it.
    pub(crate) fn is_radio(&self) -> bool {
        matches!(self, Self::Range(_) | Self::Difference(_))
    }

    /// The tag that it names.
    pub(crate) fn tag(&self) -> Option<&Arc<str>> {
        match self {
            Self::Range(Range { tag, .. }) | Self::Difference(Difference { tag, .. }) => tag.as_ref(),
            _ => None,
        }
    }

    /// The same, naming no tag.
    pub(crate) fn untagged(&self) -> Self {
        let mut sample = self.clone();
        if let Self::Range(Range { tag, .. }) | Self::Difference(Difference { tag, .. }) = &mut sample {
            *tag = None;
        }
        sample
    }

    /// The beacons that it names.
    pub(crate) fn beacons(&self) -> [Option<&Arc<str>>; 2] {
        match self {
            Self::Range(range) => [Some(&range.beacon), None],
            Self::Difference(Difference { beacon, reference: other, .. }) | Self::Link(Link { beacon, other, .. }) => {
                [Some(beacon), Some(other)]
            }
            _ => [None; 2],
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
            | Self::Difference(Difference { stamp, .. })
            | Self::Link(Link { stamp, .. })
            | Self::Height(Height { stamp, .. })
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
