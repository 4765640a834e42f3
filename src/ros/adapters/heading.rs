//! The `heading` node.

use futures::StreamExt;
use nalgebra::{Matrix3, UnitQuaternion, Vector3};
use r2r::plumbline::msg::{Heading, MagCalibration, Mounting};
use r2r::sensor_msgs::msg::{Imu as ImuMessage, MagneticField, NavSatFix};
use r2r::{Node, QosProfile};

use super::vehicle_frame::MOUNTING;
use super::{Adapter, Heard, View};
use crate::heading::{Estimate, HeadingEstimator, Iron, North};
use crate::mounting::UNKNOWN_ANGLE;
use crate::pipeline::options::HeadingOptions;
use crate::ros::Error;
use crate::ros::convert::{self, covariance, header, vector};
use crate::ros::host::Shared;
use crate::ros::outlet::{Latched, Outlet, latched_qos};
use crate::ros::session::Session;
use crate::ros::store::Store;
use crate::ros::tf;
use crate::sample::joints::Joints;
use crate::sample::message::{Sensor, plain_frame};
use crate::sample::{Imu, Sample, Stamp};

pub(in crate::ros) struct HeadingAdapter {
    imu: Outlet<ImuMessage>,
    levelled: Outlet<ImuMessage>,
    heading: Outlet<Heading>,
    fixes: Outlet<NavSatFix>,
    /// Whether `imu/data` has begun.
    has_headed: bool,
    field: Outlet<MagneticField>,
    calibration: Latched<MagCalibration>,
    /// The calibration that is shown, and the stamp since which.
    shown: Option<(Iron, Stamp)>,
    options: HeadingOptions,
    /// The mounting that `vehicle_frame` has learnt.
    vehicle: Option<Vehicle>,
    joints: Joints,
}

/// A frame that the IMU is mounted in.
#[derive(Clone)]
struct Vehicle {
    frame: String,
    vehicle_from_sensor: UnitQuaternion<f64>,
    sigma: Vector3<f64>,
}

impl Vehicle {
    fn of(mounting: Mounting) -> Option<Self> {
        let rotation = convert::quaternion_of(&mounting.body_from_sensor);
        let sigma = convert::vector_of(&mounting.sigma);
        let vehicle_from_sensor = UnitQuaternion::try_new(rotation, 1e-6)?;
        let sound = (rotation.norm() + sigma.norm()).is_finite();
        (mounting.converged && sound).then_some(Self { frame: mounting.body_frame, vehicle_from_sensor, sigma })
    }

    /// The vehicle's orientation in place of the sensor's, with the errors of both.
    fn carry(&self, estimate: Estimate) -> Estimate {
        Estimate {
            world_from_sensor: estimate.world_from_sensor * self.vehicle_from_sensor.inverse(),
            tilt_sigma: estimate.tilt_sigma.hypot(self.sigma.x.max(self.sigma.y)),
            yaw_sigma: estimate.yaw_sigma.hypot(self.sigma.z).min(UNKNOWN_ANGLE),
            ..estimate
        }
    }
}

impl Adapter for HeadingAdapter {
    type Estimator = HeadingEstimator;

    fn new(node: &mut Node, options: &HeadingOptions) -> Result<Self, Error> {
        Ok(Self {
            imu: Outlet::new(node, "imu/data")?,
            levelled: Outlet::new(node, "imu/data_levelled")?,
            heading: Outlet::new(node, "heading")?,
            fixes: Outlet::new(node, "heading/fix")?,
            has_headed: false,
            field: Outlet::new(node, "imu/mag_calibrated")?,
            calibration: Latched::new(node, "heading/calibration")?,
            shown: None,
            options: options.clone(),
            vehicle: None,
            joints: Joints::default(),
        })
    }

    fn extend(session: &mut Session, options: &HeadingOptions, host: &Shared<Self>, _: &Store) -> Result<(), Error> {
        // A filter that is given fixes before a heading grows sure of a wrong yaw. So it can take them from here instead.
        if options.require_true_north {
            let qos = QosProfile::default().best_effort();
            let (mut fixes, host) = (session.node.subscribe(Sensor::Fix.topic(), qos)?, host.clone());
            session.spawn(async move {
                while let Some(fix) = fixes.next().await {
                    let adapter = &host.lock().await.adapter;
                    adapter.has_headed.then(|| adapter.fixes.send(|| fix));
                }
            });
        }
        if options.in_vehicle_frame {
            let (mut mountings, host) = (session.node.subscribe(MOUNTING, latched_qos(1))?, host.clone());
            session.spawn(async move {
                while let Some(mounting) = mountings.next().await {
                    host.lock().await.adapter.vehicle = Vehicle::of(mounting);
                }
            });
        } else if !options.output_frame.is_empty() {
            tf::follow_static(session, host, |adapter, joint| tf::note(&mut adapter.joints, joint))?;
        }
        Ok(())
    }

    fn publish(&mut self, sample: &Sample, View { estimator, heard }: &View<'_, HeadingEstimator>) {
        match sample {
            Sample::Imu(imu) => self.publish_orientation(imu, estimator, heard),
            Sample::MagneticField(raw) if estimator.iron().converged && heard.fault.is_none() => {
                // Axes that were found to differ have been brought into the IMU's.
                let (iron, turn) = (estimator.iron(), estimator.iron().axes.matrix());
                let frame = heard.frame(if turn == Matrix3::identity() { Sensor::Mag } else { Sensor::Imu });
                self.field.send(|| MagneticField {
                    header: header(raw.stamp, frame),
                    magnetic_field: vector(&iron.calibrate(&raw.field)),
                    magnetic_field_covariance: covariance(Some(turn * iron.offset_covariance * turn.transpose())),
                });
            }
            _ => {}
        }
    }

    fn show(&mut self, View { estimator, heard }: &View<'_, HeadingEstimator>) {
        let iron = estimator.iron();
        self.shown.take_if(|(shown, _)| shown != iron);
        let (_, stamp) = *self.shown.get_or_insert((*iron, heard.stamp));
        self.calibration.show(MagCalibration {
            header: header(stamp, heard.frame(Sensor::Mag)),
            converged: iron.converged,
            coverage: iron.coverage,
            advice: iron.advice().map(|advice| advice.to_string()).unwrap_or_default(),
            offset: vector(&iron.offset),
            offset_covariance: covariance(Some(iron.offset_covariance)),
            soft_iron: covariance(Some(iron.soft_iron)),
            strength: iron.strength,
        });
    }

    fn warning(&self, View { estimator, heard }: &View<'_, HeadingEstimator>) -> Option<String> {
        if self.lacks_vehicle() {
            Some(format!("imu/data waits for {MOUNTING} to converge, as `in_vehicle_frame` asks"))
        } else if estimator.estimate().is_some_and(|estimate| estimate.converged && self.lacks_north(&estimate)) {
            Some("imu/data waits for a fix or `declination_deg`, as `require_true_north` asks".into())
        } else if self.lacks_joints(heard) {
            let (imu, output) = (heard.frame(Sensor::Imu), &self.options.output_frame);
            Some(format!("imu/data stays in the IMU's frame `{imu}`: /tf_static does not link it to `{output}`"))
        } else {
            None
        }
    }
}

impl HeadingAdapter {
    fn lacks_vehicle(&self) -> bool {
        self.options.in_vehicle_frame && self.vehicle.is_none()
    }

    /// The IMU's mounting in `output_frame`, as the URDF has it.
    fn by_joints(&self, heard: &Heard) -> Option<Vehicle> {
        let frame = Some(plain_frame(&self.options.output_frame)).filter(|frame| !frame.is_empty())?;
        let vehicle_from_sensor = self.joints.between(frame, heard.frame(Sensor::Imu))?.rotation;
        Some(Vehicle { frame: frame.into(), vehicle_from_sensor, sigma: Vector3::zeros() })
    }

    fn lacks_joints(&self, heard: &Heard) -> bool {
        let wanted = !self.options.in_vehicle_frame && !self.options.output_frame.is_empty();
        wanted && heard.has(Sensor::Imu) && self.by_joints(heard).is_none()
    }

    fn lacks_north(&self, estimate: &Estimate) -> bool {
        self.options.require_true_north && estimate.north != North::True
    }

    fn publish_orientation(&mut self, imu: &Imu, estimator: &HeadingEstimator, heard: &Heard) {
        let Some(estimate) = estimator.estimate().filter(|_| !self.lacks_vehicle()) else { return };
        let vehicle = self.vehicle.clone().or_else(|| self.by_joints(heard));
        let (estimate, frame, frame_from_sensor) = match &vehicle {
            Some(vehicle) => (vehicle.carry(estimate), &*vehicle.frame, vehicle.vehicle_from_sensor),
            None => (estimate, heard.frame(Sensor::Imu), UnitQuaternion::identity()),
        };
        let converged = estimate.converged && heard.fault.is_none();
        let oriented = |orientation: UnitQuaternion<f64>, yaw_sigma: f64| {
            let sigmas = Vector3::new(estimate.tilt_sigma, estimate.tilt_sigma, yaw_sigma);
            let rate = imu.angular_velocity.map(|rate| rate - estimate.gyro_bias);
            ImuMessage {
                orientation: convert::quaternion(&orientation),
                orientation_covariance: covariance(Some(Matrix3::from_diagonal(&sigmas.component_mul(&sigmas)))),
                ..heard.imu(&Imu::new(imu.stamp, imu.acceleration, rate), frame, &frame_from_sensor)
            }
        };
        if heard.fault.is_none() {
            self.levelled.send(|| {
                let (roll, pitch, _) = estimate.world_from_sensor.euler_angles();
                oriented(UnitQuaternion::from_euler_angles(roll, pitch, 0.0), UNKNOWN_ANGLE)
            });
        }
        if converged && !self.lacks_north(&estimate) {
            self.imu.send(|| oriented(estimate.world_from_sensor, estimate.yaw_sigma));
            self.has_headed = true;
        }
        self.heading.send(|| Heading {
            header: header(imu.stamp, frame),
            converged: converged && estimate.north != North::Unobserved,
            disturbed: estimate.disturbed,
            yaw: estimate.yaw(),
            bearing: estimate.bearing(),
            sigma: estimate.yaw_sigma,
            north: match estimate.north {
                North::Unobserved => Heading::NORTH_UNOBSERVED as u8,
                North::Magnetic => Heading::NORTH_MAGNETIC as u8,
                North::True => Heading::NORTH_TRUE as u8,
            },
            declination: estimate.declination,
        });
    }
}
