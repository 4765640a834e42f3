//! A path and a map of beacons from ranges alone: no survey, no odometry, no tuning.
//!
//! The path is a smooth curve under a kernel. It and the beacons minimise the misfit of the ranges
//! plus the kernel's penalty, from a blind start, with kernel and noise chosen by marginal likelihood.
//! Surveyed anchors, odometry, an IMU, further tags, satellite fixes and poses are used where they are given.
//!
//! [`Smoother`] solves a whole recording that way. [`RangeSlam`] does so with the ranges so far, until
//! they decide the map. From then on each range predicts and corrects only the end of the curve, and
//! a new solve now and then takes in new beacons and freezes old ranges into a prior on the map.
//!
//! Each module below imports only from those before it: `measurements`, `model` (the unknowns), `priors`,
//! `sensors`, `graph`, `filter`, `tuning`, `initialisation`, `ambiguity`, `batch`, `live`.
//!
//! ```
//! use plumbline::Estimator;
//! use plumbline::nalgebra::Vector3;
//! use plumbline::range_slam::{Config, RangeSlam};
//! use plumbline::sample::{Range, Stamp};
//!
//! let beacons = [("a", -9.0, -7.0), ("b", 8.0, -6.0), ("c", 9.0, 8.0), ("d", -5.0, 6.0)];
//! let mut slam = RangeSlam::new(Config::default())?;
//! for (tick, (name, x, y)) in (0..800).zip(beacons.iter().cycle()) {
//!     let time = f64::from(tick) / 20.0;
//!     let tag = Vector3::new(6.0 * (0.3 * time).cos(), 4.0 * (0.5 * time).sin(), 0.0);
//!     let range = (tag - Vector3::new(*x, *y, 0.0)).norm();
//!     slam.update_range(&Range::new(Stamp::from_seconds(time), *name, range));
//! }
//! assert!(slam.estimate().is_some());
//! let map = slam.map().expect("two loops decide the map");
//! let apart = (map.beacons[0].position - map.beacons[1].position).norm();
//! assert!((apart - 17.03).abs() < 0.05);
//! # Ok::<(), plumbline::ParameterError>(())
//! ```

mod ambiguity;
mod batch;
mod calibration;
mod config;
mod diagnosis;
mod earth;
mod estimate;

mod faults;
mod filter;
mod graph;
mod initialisation;
mod live;
mod measurements;
mod model;
mod priors;
mod publish;
mod sensors;
mod smoother;
mod stored_body;
#[cfg(test)]
mod tests;
mod trajectory;
#[doc(hidden)]
pub mod trial;
mod tuning;

pub use self::calibration::{Calibration, StoredBeacon};
pub use self::config::{Config, Kernel, Motion};
pub use self::earth::{Earth, Geodetic};
pub(crate) use self::estimate::Fate;
pub(crate) use self::estimate::pose_covariance;
pub use self::estimate::{
    Beacon, Estimate, ImuErrors, Map, OdometryErrors, Orientation, Residuals, TagPlace, Tuning, Vehicle,
};
pub(crate) use self::live::Guess;
pub use self::live::RangeSlam;
pub use self::smoother::{Smoothed, Smoother};
pub use self::stored_body::{StoredEarth, StoredTag};
pub use self::trajectory::{State, Trajectory};
#[cfg(feature = "ros")]
pub(crate) use self::{estimate::Base, model::KNOWN_ANGLE};
