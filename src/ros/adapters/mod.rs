//! One adapter per node. Each only copies an estimator's answers into messages.

mod frames;
mod gait_frame;
mod gravity;
mod heading;
mod markers;
mod mounting;
mod range_slam;
mod vehicle_frame;

use super::adapter::{Adapter, View};
use super::heard::Heard;
use frames::{TF_PERIOD, frame, or};
pub(super) use gait_frame::GaitFrameAdapter;
pub(super) use gravity::GravityAdapter;
pub(super) use heading::HeadingAdapter;
pub(super) use range_slam::RangeSlamAdapter;
pub(super) use vehicle_frame::VehicleFrameAdapter;
