//! The parameters of the vehicle frame.

use crate::parameters::{choice, parameters};

choice! {
    /// How the mounting is found.
    pub enum Method {
        /// Fits the accelerations of speed changes and of turns, and finds the lag.
        Fused = "fused",
        /// The published method: the principal component of speed changes on straight road.
        Pca = "pca",
    }
}

parameters! {
    /// The parameters of [`VehicleFrameEstimator`](super::VehicleFrameEstimator).
    pub struct Config {
        /// `fused` uses turns as well as speed changes, and allows for hills, reversing and the lag.
        /// `pca` is the published method, which uses only speed changes on straight road.
        method: Method = Method::Fused;
        /// The mounting has converged once its uncertainty is below this. A phone's receiver needs about
        /// three minutes in town for the default.
        max_uncertainty: f64 = 4.0, "deg", 0.1..=45.0;
        /// Below this speed a receiver's course is noise, and is not used. Lower it for RTK on a slow robot.
        min_speed: f64 = 1.0, "m/s", 0.05..=30.0;
        /// The distance to drive before converging. `auto` is 1000 m for `pca`; for `fused` it is 200 m, which
        /// is further than a vehicle reverses, or nothing with odometry, which knows forward from reverse.
        min_distance: Option<f64> = None, "m", 0.0..=1e6;
        /// By how much the receiver or the odometry trails the IMU. With `auto`, `fused` searches from -0.5
        /// to 2 s, and `pca` takes the receiver's period.
        lag: Option<f64> = None, "s", -2.0..=5.0;
        /// The accelerometer's likely bias on each axis. It looks like tilt, so it enters the uncertainty.
        accelerometer_bias: f64 = 0.1, "m/s²", 0.0..=2.0;
        /// The sensor has been moved when gravity stays this far from the up axis. Keep it above the
        /// steepest slope that the vehicle meets.
        moved_angle: f64 = 25.0, "deg", 5.0..=180.0;
        /// The thresholds of `pca`.
        pca: PcaConfig = PcaConfig::default();
    }
}

parameters! {
    /// The thresholds of the published method.
    pub struct PcaConfig {
        /// A second of driving is straight if the course changes by less than this.
        max_course_change: f64 = 2.0, "deg", 0.1..=45.0;
        /// A second of driving counts if the speed changes by more than this.
        min_speed_change: f64 = 0.4, "m/s", 0.01..=10.0;
        /// The least Q at which the forward axis is accepted.
        min_quality: f64 = 0.7, "", 0.0..=1.0;
        /// The most by which the principal component may differ from the sign-weighted sum of accelerations.
        max_disagreement: f64 = 10.0, "deg", 0.1..=90.0;
    }
}
