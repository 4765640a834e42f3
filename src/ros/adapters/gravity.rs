//! The `gravity` node.

use nalgebra::{Matrix3, UnitQuaternion};
use r2r::Node;
use r2r::geometry_msgs::msg::Vector3Stamped;
use r2r::plumbline::msg::GravityStatus;
use r2r::sensor_msgs::msg::Imu as ImuMessage;

use super::{Adapter, View};
use crate::gravity::GravityEstimator;
use crate::pipeline::options::NoOptions;
use crate::ros::Error;
use crate::ros::convert::{covariance, header, vector};
use crate::ros::outlet::Outlet;
use crate::sample::message::Sensor;
use crate::sample::{Imu, Sample};

pub(in crate::ros) struct GravityAdapter {
    gravity: Outlet<Vector3Stamped>,
    linear: Outlet<ImuMessage>,
    status: Outlet<GravityStatus>,
}

impl Adapter for GravityAdapter {
    type Estimator = GravityEstimator;

    fn new(node: &mut Node, _: &NoOptions) -> Result<Self, Error> {
        Ok(Self {
            gravity: Outlet::new(node, "gravity")?,
            linear: Outlet::new(node, "imu/linear_acceleration")?,
            status: Outlet::new(node, "gravity/status")?,
        })
    }

    fn publish(&mut self, sample: &Sample, View { estimator, heard }: &View<'_, GravityEstimator>) {
        let Sample::Imu(imu) = sample else { return };
        let Some(estimate) = estimator.estimate() else { return };
        let frame = heard.frame(Sensor::Imu);
        self.gravity.send(|| Vector3Stamped { header: header(imu.stamp, frame), vector: vector(&estimate.gravity) });
        let converged = estimate.converged && heard.fault.is_none();
        if converged {
            self.linear.send(|| {
                let rate = imu.angular_velocity.map(|rate| rate - estimate.gyro_bias);
                let linear = Imu::new(imu.stamp, estimate.linear_acceleration, rate);
                // An error of tilt leaks gravity into the two horizontal directions.
                let gravity = estimate.gravity;
                let horizontal = Matrix3::from_diagonal_element(gravity.norm_squared()) - gravity * gravity.transpose();
                let noise = heard.acceleration_covariance() + horizontal * estimate.tilt_sigma.powi(2);
                ImuMessage {
                    linear_acceleration_covariance: covariance(Some(noise)),
                    ..heard.imu(&linear, frame, &UnitQuaternion::identity())
                }
            });
        }
        self.status.send(|| GravityStatus {
            header: header(imu.stamp, frame),
            converged,
            tilt_sigma: estimate.tilt_sigma,
            stability: estimate.stability,
            threshold: estimate.threshold,
            keypoint: estimate.keypoint,
            at_rest: estimate.at_rest,
            horizontal_acceleration: vector(&estimate.horizontal_acceleration),
            vertical_acceleration: estimate.vertical_acceleration,
            gyro_bias: vector(&estimate.gyro_bias),
        });
    }
}
