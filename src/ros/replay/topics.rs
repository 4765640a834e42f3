//! Recorded messages as ROS messages again, with their faults left in.

use nalgebra::{Matrix3, Vector3};
use r2r::Node;
use r2r::geometry_msgs::msg::TwistStamped;
use r2r::nav_msgs::msg::Odometry;
use r2r::plumbline::msg::{BeaconRange, Ranges};
use r2r::sensor_msgs::msg::{Imu, MagneticField, NavSatFix, NavSatStatus, Range};

use super::twist::Differences;
use crate::ros::Error;
use crate::ros::convert::{self, covariance, text, vector};
use crate::ros::inputs::{DEPTH, RANGES};
use crate::ros::names::prefixed;
use crate::ros::outlet::Outlet;
use crate::sample::message::{Body, Message, Sensor, frame_of_tag, plain_frame};

/// A publisher for each sensor that the recording has.
pub(super) struct Topics {
    imu: Option<Outlet<Imu>>,
    mag: Option<Outlet<MagneticField>>,
    fix: Option<Outlet<NavSatFix>>,
    velocity: Option<Outlet<TwistStamped>>,
    odometry: Option<Outlet<Odometry>>,
    range: Option<Outlet<Range>>,
    ranges: Option<Outlet<Ranges>>,
    frame_prefix: String,
    twists: Differences,
}

impl Topics {
    pub fn new(node: &mut Node, sensors: &[Sensor], frame_prefix: &str) -> Result<Self, Error> {
        macro_rules! outlet {
            ($sensor:ident) => {
                outlet!($sensor, Sensor::$sensor.topic())
            };
            ($sensor:ident, $topic:expr) => {
                sensors.contains(&Sensor::$sensor).then(|| Outlet::keeping(DEPTH, node, $topic)).transpose()?
            };
        }
        Ok(Self {
            imu: outlet!(Imu),
            mag: outlet!(Mag),
            fix: outlet!(Fix),
            velocity: outlet!(Velocity),
            odometry: outlet!(Odometry),
            range: outlet!(Range),
            ranges: outlet!(Range, RANGES),
            frame_prefix: frame_prefix.into(),
            twists: Differences::default(),
        })
    }

    pub fn subscribers(&self) -> usize {
        macro_rules! sum {
            ($($topic:ident),+) => { 0 $(+ self.$topic.as_ref().map_or(0, Outlet::subscribers))+ };
        }
        sum!(imu, mag, fix, velocity, odometry, range, ranges)
    }

    fn frame(&self, recorded: &str) -> String {
        if self.frame_prefix.is_empty() {
            text(recorded)
        } else {
            text(&prefixed(&self.frame_prefix, plain_frame(recorded)))
        }
    }

    pub fn publish(&mut self, message: &Message) -> Option<()> {
        let header = convert::header(message.stamp, &self.frame(&message.frame));
        let diagonal = |variances: Vector3<f64>| covariance(Some(Matrix3::from_diagonal(&variances)));
        let uniform =
            |variance: f64| if variance < 0.0 { covariance(None) } else { diagonal(Vector3::repeat(variance)) };
        match &message.body {
            Body::Imu { acceleration, angular_velocity, acceleration_variance, angular_velocity_variance } => {
                self.imu.as_ref()?.send(|| Imu {
                    header,
                    orientation: convert::quaternion(&nalgebra::Quaternion::identity()),
                    orientation_covariance: covariance(None),
                    angular_velocity: vector(angular_velocity),
                    angular_velocity_covariance: uniform(*angular_velocity_variance),
                    linear_acceleration: vector(acceleration),
                    linear_acceleration_covariance: uniform(*acceleration_variance),
                });
            }
            Body::Mag { field } => {
                self.mag.as_ref()?.send(|| MagneticField {
                    header,
                    magnetic_field: vector(field),
                    ..Default::default()
                });
            }
            &Body::Fix { status, latitude, longitude, altitude, variance, .. } => {
                self.fix.as_ref()?.send(|| NavSatFix {
                    header,
                    status: NavSatStatus { status, service: NavSatStatus::SERVICE_GPS as u16 },
                    latitude,
                    longitude,
                    altitude,
                    position_covariance: diagonal(variance),
                    position_covariance_type: match variance.x > 0.0 {
                        true => NavSatFix::COVARIANCE_TYPE_DIAGONAL_KNOWN as u8,
                        false => NavSatFix::COVARIANCE_TYPE_UNKNOWN as u8,
                    },
                })
            }
            Body::Velocity { enu } => {
                let mut velocity = TwistStamped { header, ..Default::default() };
                velocity.twist.linear = vector(enu);
                self.velocity.as_ref()?.send(|| velocity);
            }
            Body::Odometry { child_frame, position, orientation } => {
                let mut odometry = Odometry { header, child_frame_id: self.frame(child_frame), ..Default::default() };
                let stamp = if message.stamp.nanos() == 0 { message.received } else { message.stamp };
                odometry.twist = self.twists.next(stamp, position, orientation);
                odometry.pose.pose.position = convert::point(position);
                odometry.pose.pose.orientation = convert::quaternion(orientation);
                self.odometry.as_ref()?.send(|| odometry);
            }
            // Only `sensor_msgs/Range` states limits, so these numbers were single precision.
            Body::Range { beacon, tag: None, range, min_range, max_range } if max_range > min_range => {
                self.range.as_ref()?.send(|| Range {
                    header: convert::header(message.stamp, beacon),
                    range: *range as f32,
                    min_range: *min_range as f32,
                    max_range: *max_range as f32,
                    ..Default::default()
                });
            }
            Body::Range { beacon, tag, range, .. } => {
                let frame = tag.as_ref().map(|tag| frame_of_tag(&self.frame(tag), beacon));
                let header = convert::header(message.stamp, &frame.unwrap_or_default());
                let ranges = vec![BeaconRange { beacon: text(beacon), range: *range }];
                self.ranges.as_ref()?.send(|| Ranges { header, ranges });
            }
        }
        Some(())
    }
}
