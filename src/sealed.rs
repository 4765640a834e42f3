//! Keeps other crates from implementing our traits, so that the traits can grow.

use crate::{gait_frame, gravity, heading, range_slam, vehicle_frame};

pub trait Sealed {}

impl Sealed for gravity::GravityEstimator {}
impl Sealed for gravity::Calibration {}
impl Sealed for heading::HeadingEstimator {}
impl Sealed for heading::Calibration {}
impl Sealed for vehicle_frame::VehicleFrameEstimator {}
impl Sealed for vehicle_frame::Calibration {}
impl Sealed for gait_frame::GaitFrameEstimator {}
impl Sealed for gait_frame::Calibration {}
impl Sealed for range_slam::RangeSlam {}
impl Sealed for range_slam::Calibration {}
