//! North, and the magnetometer's calibration, with no calibration routine.
//!
//! 1. A [`GravityEstimator`](crate::gravity::GravityEstimator) levels the IMU. The magnetometer never touches the tilt.
//! 2. Each field reading is paired with the levelled orientation of its moment. A field that turns
//!    against the gyro shows that the two sensors' axes differ, and gives no heading.
//! 3. The Earth's field stands still while the sensor turns, and the sensor's own iron turns with it.
//!    One filter tells the two apart, so a single turn gives both the calibration and north. While the
//!    field does not fit, the yaw coasts on the gyro.
//! 4. Without a gyro, the calibration comes from the shape of the readings, and the yaw from a plain
//!    tilt-compensated compass. The published offset methods (EP 1832889) are such shape fits.
//! 5. The declination, from a fix or a parameter, turns magnetic north into true north.
//!
//! ```
//! use plumbline::Estimator;
//! use plumbline::heading::{Config, HeadingEstimator};
//! use plumbline::nalgebra::{UnitQuaternion, Vector3};
//! use plumbline::sample::{Imu, MagneticField, Stamp};
//!
//! let mut heading = HeadingEstimator::new(Config::default())?;
//! let (earth, offset) = (Vector3::new(0.0, 21e-6, -44e-6), Vector3::new(30e-6, -12e-6, 0.0));
//! // A robot with an uncalibrated magnetometer faces east for three seconds, then turns to west.
//! let (gyro_bias, mut yaw) = (0.002, 0.0);
//! for tick in 1..=900 {
//!     let stamp = Stamp::from_seconds(f64::from(tick) / 100.0);
//!     let rate = if tick > 300 { 30_f64.to_radians() } else { 0.0 };
//!     yaw += rate / 100.0;
//!     let field = UnitQuaternion::from_euler_angles(0.0, 0.0, -yaw) * earth + offset;
//!     heading.update_imu(&Imu::new(stamp, Vector3::z() * 9.81, Some(Vector3::z() * (rate + gyro_bias))));
//!     heading.update_magnetic_field(&MagneticField::new(stamp, field));
//! }
//! let estimate = heading.estimate().expect("there were IMU samples");
//! assert!(estimate.converged);
//! assert!((estimate.bearing().to_degrees() - 270.0).abs() < 2.0);
//! assert!((heading.iron().offset - offset).xy().norm() < 1e-6);
//! # Ok::<(), plumbline::ParameterError>(())
//! ```

mod axes;
mod block;
mod compass;
mod config;
mod declination;
mod estimate;
mod estimator;
mod fused;
mod iron;
mod magnetometer;
mod orientation_history;
mod shape_fit;
mod smoother;
mod stored;

pub use config::{Config, OffsetMethod, SphereConfig, WeightShape};
pub use estimate::{Estimate, North};
pub use estimator::HeadingEstimator;
pub use iron::{Advice, Iron};
pub(crate) use shape_fit::principal_axes;
pub(crate) use smoother::{Levelled, Smoothed, Smoother};
pub use stored::{Calibration, MagnetometerCalibration};
