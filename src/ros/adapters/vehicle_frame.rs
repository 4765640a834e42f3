//! The `vehicle_frame` node.

use r2r::Node;
use r2r::tf2_msgs::msg::TFMessage;

use super::mounting::{self, MountingOutlets};
use super::{Adapter, View};
use crate::Estimator;
use crate::pipeline::options::MountingOptions;
use crate::ros::Error;
use crate::ros::host::Shared;
use crate::ros::outlet::Latched;
use crate::ros::session::Session;
use crate::ros::store::Store;
use crate::sample::Sample;
use crate::vehicle_frame::VehicleFrameEstimator;

/// The topic of the mounting, which the `heading` node can follow.
pub(super) const MOUNTING: &str = "vehicle_frame/mounting";

pub(in crate::ros) struct VehicleFrameAdapter {
    outlets: MountingOutlets,
    tf: Latched<TFMessage>,
}

impl Adapter for VehicleFrameAdapter {
    type Estimator = VehicleFrameEstimator;

    fn new(node: &mut Node, options: &MountingOptions) -> Result<Self, Error> {
        let outlets = MountingOutlets::new(node, options, MOUNTING, "imu/data_vehicle")?;
        Ok(Self { outlets, tf: Latched::new(node, "/tf_static")? })
    }

    fn extend(
        session: &mut Session,
        options: &MountingOptions,
        host: &Shared<Self>,
        store: &Store,
    ) -> Result<(), Error> {
        mounting::watch_parents(session, options, host, |adapter| &mut adapter.outlets)?;
        mounting::serve(session, host, store, VehicleFrameEstimator::set_mounting)
    }

    fn publish(&mut self, sample: &Sample, view: &View<'_, VehicleFrameEstimator>) {
        let Sample::Imu(imu) = sample else { return };
        if self.outlets.is_behind(view.estimator.estimate(), view.heard) {
            self.show(view);
        }
        self.outlets.turn(imu, view.heard);
    }

    fn show(&mut self, View { estimator, heard }: &View<'_, VehicleFrameEstimator>) {
        self.outlets.show(estimator.estimate(), estimator.undecided(), heard);
        if let Some(transform) = self.outlets.transform(None, heard) {
            self.tf.show(transform);
        }
    }

    fn warning(&self, View { heard, .. }: &View<'_, VehicleFrameEstimator>) -> Option<String> {
        self.outlets.conflict(heard)
    }
}
