//! ROS messages as bytes.

mod encode;
mod mapping;
mod schemas;

pub(super) use encode::{Encoder, standard_type};
pub(super) use mapping::Mapping;
pub(super) use schemas::schema;
