//! The `gait_frame` node.

use r2r::Node;
use r2r::plumbline::msg::GaitStatus;
use r2r::tf2_msgs::msg::TFMessage;

use super::mounting::{self, MountingOutlets};
use super::{Adapter, TF_PERIOD, View};
use crate::Estimator;
use crate::gait_frame::GaitFrameEstimator;
use crate::pipeline::options::GaitOptions;
use crate::ros::host::Shared;
use crate::ros::outlet::{Outlet, Throttle};
use crate::ros::session::Session;
use crate::ros::store::Store;
use crate::ros::{Error, convert};
use crate::sample::Sample;
use crate::sample::message::Sensor;

/// Seconds between status messages, which is how often the estimator looks at the gait.
const STATUS_PERIOD: f64 = 0.5;

pub(in crate::ros) struct GaitFrameAdapter {
    outlets: MountingOutlets,
    status: Outlet<GaitStatus>,
    status_throttle: Throttle,
    tf: Outlet<TFMessage>,
    tf_throttle: Throttle,
}

impl Adapter for GaitFrameAdapter {
    type Estimator = GaitFrameEstimator;

    fn new(node: &mut Node, options: &GaitOptions) -> Result<Self, Error> {
        Ok(Self {
            outlets: MountingOutlets::new(node, &options.0, "gait_frame/mounting", "imu/data_body")?,
            status: Outlet::new(node, "gait_frame/status")?,
            status_throttle: Throttle::new(STATUS_PERIOD),
            tf: Outlet::new(node, "/tf")?,
            tf_throttle: Throttle::new(TF_PERIOD),
        })
    }

    fn extend(session: &mut Session, options: &GaitOptions, host: &Shared<Self>, store: &Store) -> Result<(), Error> {
        mounting::watch_parents(session, &options.0, host, |adapter| &mut adapter.outlets)?;
        mounting::serve(session, host, store, GaitFrameEstimator::set_mounting)
    }

    fn publish(&mut self, sample: &Sample, view: &View<'_, GaitFrameEstimator>) {
        let Sample::Imu(imu) = sample else { return };
        if self.outlets.is_behind(view.estimator.estimate(), view.heard) {
            self.show(view);
        }
        self.outlets.turn(imu, view.heard);
        if self.tf_throttle.is_due(imu.stamp)
            && let Some(transform) = self.outlets.transform(Some(imu.stamp), view.heard)
        {
            self.tf.send(|| transform);
        }
        if self.status_throttle.is_due(imu.stamp) {
            let status = view.estimator.status();
            self.status.send(|| GaitStatus {
                header: convert::header(imu.stamp, view.heard.frame(Sensor::Imu)),
                walking: status.walking,
                step_frequency: status.step_hz.unwrap_or_default(),
                regularity: status.regularity,
            });
        }
    }

    fn show(&mut self, View { estimator, heard }: &View<'_, GaitFrameEstimator>) {
        self.outlets.show(estimator.estimate(), estimator.undecided(), heard);
    }

    fn warning(&self, View { heard, .. }: &View<'_, GaitFrameEstimator>) -> Option<String> {
        self.outlets.conflict(heard)
    }
}
