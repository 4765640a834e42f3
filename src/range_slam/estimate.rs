//! What range-only SLAM gives: the tag's state, the map, and what it chose from the data.

use std::sync::Arc;

use nalgebra::{Isometry3, Matrix3, Matrix6, UnitQuaternion, Vector3};

use super::config::{Kernel, Motion};
use super::earth::Earth;
use crate::mounting::UNKNOWN_ANGLE;
use crate::sample::Stamp;

/// Where the tag is now, in the map frame.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The time of the newest range, or of the newest sample of an aid that has carried the path beyond it.
    pub stamp: Stamp,
    /// In metres.
    pub position: Vector3<f64>,
    /// In m/s, in map axes.
    pub velocity: Vector3<f64>,
    /// Of the position, in m². Positive definite, in planar motion too.
    pub covariance: Matrix3<f64>,
    /// Of the velocity, in m²/s².
    pub velocity_covariance: Matrix3<f64>,
    /// The vehicle that carries the tag, once odometry has shown which way it faces.
    pub vehicle: Option<Vehicle>,
    /// Wherever an IMU, several tags or odometry show it.
    pub orientation: Option<Orientation>,
    /// Once fixes have tied the map to the Earth.
    pub earth: Option<Earth>,
    /// Wherever there is an orientation and the URDF places the vehicle on the body, even while the yaw is unknown.
    pub(crate) base: Option<Base>,
}

/// The vehicle by the body's orientation and the URDF.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Base {
    pub map_from_vehicle: Isometry3<f64>,
    /// What the lever arm adds to the covariance of the tag's position.
    pub arm_covariance: Matrix3<f64>,
}

/// Which way the body that carries the tag is turned. Its axes are the IMU's where one is used.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Orientation {
    /// From its axes into the map's.
    pub map_from_body: UnitQuaternion<f64>,
    /// Of a small turn about the map's axes, in rad². Without an IMU, roll and pitch are marked as unknown.
    pub covariance: Matrix3<f64>,
    /// Where the tag is in its axes, in metres.
    pub lever_arm: Vector3<f64>,
    /// In its axes, in rad/s, and without the gyro's bias. `Some` exactly where an IMU is used.
    pub angular_velocity: Option<Vector3<f64>>,
}

/// The covariance of a pose as ROS has it: of the position, and of a small turn about the map's axes. Without one of
/// the turn, all three angles are marked as unknown.
pub(crate) fn pose_covariance(position: &Matrix3<f64>, turn: Option<&Matrix3<f64>>) -> Matrix6<f64> {
    let mut both = Matrix6::from_diagonal_element(UNKNOWN_ANGLE.powi(2));
    both.fixed_view_mut::<3, 3>(0, 0).copy_from(position);
    turn.into_iter().for_each(|turn| both.fixed_view_mut::<3, 3>(3, 3).copy_from(turn));
    both
}

/// The pose of the vehicle whose odometry is given.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Vehicle {
    /// Its pose at the estimate's stamp.
    pub map_from_vehicle: Isometry3<f64>,
    /// The correction that carries odometry into the map.
    pub map_from_odom: Isometry3<f64>,
    /// Of its yaw, in rad².
    pub yaw_variance: f64,
    /// What the lever arm adds to the covariance of the tag's position.
    pub(crate) arm_covariance: Matrix3<f64>,
}

/// The beacons, and what was learnt with them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Map {
    /// Every beacon that has a place.
    pub beacons: Vec<Beacon>,
    /// Beacons that were heard too seldom to be placed.
    pub unplaced: Vec<Arc<str>>,
    /// The factor that turns a measured range into a distance.
    pub range_scale: f64,
    /// The settings in force.
    pub tuning: Tuning,
    /// The errors of the odometry, where it was used.
    pub odometry: Option<OdometryErrors>,
    /// The errors of the IMU, where it was used. The map's handedness is then true.
    pub imu: Option<ImuErrors>,
    /// The tags that were used, where an IMU or their own lever arms place them on the body. The path is the first's.
    pub tags: Vec<TagPlace>,
    /// Once fixes have tied the map to the Earth.
    pub earth: Option<Earth>,
}

/// One tag on the body.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TagPlace {
    /// Its name in the ranges; empty where they give none.
    pub name: Arc<str>,
    /// In the axes of [`Orientation`], in metres.
    pub lever_arm: Vector3<f64>,
    /// The standard deviation along each axis; zero where the lever arm was given.
    pub sigma: Vector3<f64>,
}

/// What the ranges showed about the IMU.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ImuErrors {
    /// In rad/s.
    pub gyro_bias: Vector3<f64>,
    /// In m/s².
    pub accelerometer_bias: Vector3<f64>,
    /// Seconds by which the ranges are stamped late on its clock.
    pub range_delay: f64,
}

/// One beacon of the map.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Beacon {
    /// Its name in the ranges.
    pub name: Arc<str>,
    /// In metres. Planar motion cannot tell above from below, and puts it above the tag.
    pub position: Vector3<f64>,
    /// Of the position, in m²; zero for an anchor.
    pub covariance: Matrix3<f64>,
    /// Metres by which its ranges are too long after scaling.
    pub offset: f64,
    /// Whether its place was given as an anchor.
    pub surveyed: bool,
    /// Whether another place fits its ranges about as well. The covariance then spans both.
    pub ambiguous: bool,
    /// How its ranges fit.
    pub residuals: Residuals,
}

/// How the ranges to one beacon fit the path: measured minus predicted.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Residuals {
    /// Ranges that agree with the path.
    pub used: u64,
    /// Ranges too far off to count, such as spikes and late echoes.
    pub rejected: u64,
    /// Ranges that read long while their link was blocked.
    pub blocked: u64,
    /// Ranges skipped because they repeat the one before.
    pub repeated: u64,
    /// The mean over those used, in metres.
    pub mean: f64,
    /// The root mean square over those used, in metres.
    pub rms: f64,
}

/// What a fit made of a range.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fate {
    Used,
    Rejected,
    Blocked,
}

impl Residuals {
    /// The share that was blocked.
    pub(crate) fn shadowed(&self) -> f64 {
        self.blocked as f64 / (self.used + self.rejected + self.blocked).max(1) as f64
    }

    /// The share that was rejected.
    pub(crate) fn outliers(&self) -> f64 {
        self.rejected as f64 / (self.used + self.rejected + self.blocked).max(1) as f64
    }

    /// Counts a reading that stands for `count` ranges.
    pub(super) fn add(&mut self, residual: f64, count: f64, fate: Fate) {
        if fate == Fate::Rejected {
            self.rejected += count as u64;
        } else if fate == Fate::Blocked {
            self.blocked += count as u64;
        } else {
            self.used += count as u64;
            let share = count / self.used as f64;
            self.mean += share * (residual - self.mean);
            self.rms = ((1.0 - share) * self.rms * self.rms + share * residual * residual).sqrt();
        }
    }
}

/// The settings that were given or chosen from the data.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tuning {
    /// Never `Auto`.
    pub motion: Motion,
    /// Never `Auto`.
    pub kernel: Kernel,
    /// In seconds.
    pub kernel_width: f64,
    /// As [`Config::regularisation`](super::Config::regularisation).
    pub regularisation: f64,
    /// In metres. Where errors persist from range to range, this is the larger, independent noise that
    /// would leave the same uncertainty.
    pub range_noise: f64,
}

/// What the ranges showed about the odometry.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct OdometryErrors {
    /// The factor that turns its distances into the map's.
    pub scale: f64,
    /// Where the tag is in vehicle axes, in metres. On a level floor only the URDF tells its height.
    pub lever_arm: Vector3<f64>,
    /// The yaw that it gains per second, in rad/s.
    pub drift_per_second: f64,
    /// The yaw that it gains per metre driven forward, in rad/m.
    pub drift_per_metre: f64,
    /// The yaw that it gains per radian turned.
    pub drift_per_turn: f64,
    /// Seconds by which it is stamped late, on the IMU's clock where one is used, else on that of the ranges.
    pub delay: f64,
}
