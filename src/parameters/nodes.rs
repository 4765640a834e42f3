//! Parameters that belong to a node and not to its estimator: frames, files and delivery.
//!
//! They are defined without feature `ros`, so that the command line can read a node's parameter file.

use super::{Parameters, parameters};
use crate::estimator::Wired;
use crate::gait_frame::GaitFrameEstimator;
use crate::gravity::GravityEstimator;
use crate::heading::HeadingEstimator;
use crate::range_slam::RangeSlam;
use crate::vehicle_frame::VehicleFrameEstimator;

/// An estimator that has a node.
pub(crate) trait Hosted: Wired {
    /// What its node takes beyond [`Common`].
    type Options: Parameters;
}

parameters! {
    /// What every node takes.
    pub(crate) struct Common {
        /// Subscribes reliably. Best effort, the default, matches any publisher.
        reliable: bool = false;
    }
}

parameters! {
    /// What the `range_slam` node takes.
    pub(crate) struct RangeSlamOptions {
        /// A CSV file of surveyed beacons, `beacon,x,y,z`. Empty for none.
        anchors_file: String = String::new();
    }
}

impl Hosted for GravityEstimator {
    type Options = Common;
}

impl Hosted for HeadingEstimator {
    type Options = Common;
}

impl Hosted for VehicleFrameEstimator {
    type Options = Common;
}

impl Hosted for GaitFrameEstimator {
    type Options = Common;
}

impl Hosted for RangeSlam {
    type Options = RangeSlamOptions;
}
