//! The place on the Earth as a NavSatFix, which must never come back as a measurement.

use std::collections::VecDeque;

use r2r::Node;
use r2r::sensor_msgs::msg::NavSatFix;

use super::messages::Pose;
use crate::range_slam::Estimate;
use crate::ros::outlet::{Outlet, Throttle};
use crate::ros::{Error, convert};
use crate::sample::message::{Body, Message};

/// Seconds between fixes, as of a good receiver. Stamps jitter, so it is a little short of a tenth.
const PERIOD: f64 = 0.095;
/// The fixes that are known again: those of the longest backlog.
const REMEMBERED: usize = 10_000;

pub(super) struct Fixes {
    outlet: Outlet<NavSatFix>,
    throttle: Throttle,
    /// Latitudes and longitudes. No receiver repeats all their digits, and a relay keeps them whatever else it changes.
    sent: VecDeque<[f64; 2]>,
}

impl Fixes {
    pub fn new(node: &mut Node) -> Result<Self, Error> {
        Ok(Self {
            outlet: Outlet::new(node, "range_slam/fix")?,
            throttle: Throttle::new(PERIOD),
            sent: VecDeque::new(),
        })
    }

    /// That of the body, whose frame this is.
    pub fn publish(&mut self, estimate: &Estimate, body: &Pose, frame: &str) {
        let Some(earth) = estimate.earth.filter(|_| self.throttle.is_due(estimate.stamp)) else { return };
        self.outlet.send(|| {
            let fix = body.fix(&earth);
            self.sent.truncate(REMEMBERED - 1);
            self.sent.push_front([fix.latitude, fix.longitude]);
            NavSatFix { header: convert::header(estimate.stamp, frame), ..fix }
        });
    }

    pub fn has_sent(&self, message: &Message) -> bool {
        matches!(message.body, Body::Fix { latitude, longitude, .. } if self.sent.contains(&[latitude, longitude]))
    }
}
