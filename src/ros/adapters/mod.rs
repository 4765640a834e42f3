//! One adapter per node. Each only copies an estimator's answers into messages.

mod gait_frame;
mod gravity;
mod heading;
mod markers;
mod mounting;
mod range_slam;
mod vehicle_frame;

use super::Error;
use super::adapter::{Adapter, View};
use super::heard::Heard;
use crate::sample::message::plain_frame;
pub(super) use gait_frame::GaitFrameAdapter;
pub(super) use gravity::GravityAdapter;
pub(super) use heading::HeadingAdapter;
pub(super) use range_slam::RangeSlamAdapter;
pub(super) use vehicle_frame::VehicleFrameAdapter;

/// Seconds between transforms on `/tf`: 50 Hz, as odometry is commonly sent.
const TF_PERIOD: f64 = 0.02;

/// The frame that the parameter `name` gives.
fn frame(name: &str, value: &str) -> Result<String, Error> {
    match plain_frame(value) {
        "" => Err(Error::Usage(format!("parameter `{name}` cannot be empty: it takes the name of a frame"))),
        frame => Ok(frame.into()),
    }
}

/// A message's frame, or the usual one if it names none.
fn or<'a>(frame: &'a str, usual: &'a str) -> &'a str {
    if frame.is_empty() { usual } else { frame }
}
