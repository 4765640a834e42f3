//! One module for each kind of measurement. Code outside of this folder asks what is observable, and never which
//! sensors there are.

mod fix;
mod height;
mod imu;
mod links;
pub(crate) mod multilateration;
mod odometry;
mod pose;
pub(crate) mod range;
mod rest;
mod shared;
mod tags;
#[cfg(test)]
pub(crate) mod tests;
pub(crate) mod vehicle;

pub(crate) use self::shared::{AID_LOSS, LEVER_ARM};
use super::config::Config;
use super::measurements::Log;
use super::model::Data;

/// An empty log with every aid, in the order of their slots.
pub(crate) fn data(config: &Config) -> Data {
    Data {
        log: Log::default(),
        aids: vec![
            Box::new(imu::ImuAid::new(config)),
            Box::new(odometry::OdometryAid::new(config)),
            Box::new(fix::FixAid::new(config)),
            Box::new(tags::TagsAid),
            Box::new(pose::PoseAid::new(config)),
            Box::new(height::HeightAid::new(config)),
            Box::new(links::LinksAid::new(config)),
        ],
    }
}
