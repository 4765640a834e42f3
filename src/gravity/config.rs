//! The parameters.

use crate::parameters::{choice, parameters};

choice! {
    /// How gravity is told from the sensor's own acceleration.
    pub enum Method {
        /// Kalman filters over tilt, gyro bias and velocity, for hands, walkers, drones and vehicles alike.
        Filtered = "filtered",
        /// The published method: the mean acceleration of stable windows, carried between them by the gyro.
        Keypoints = "keypoints",
    }
}

parameters! {
    /// The parameters of [`GravityEstimator`](super::GravityEstimator).
    pub struct Config {
        /// `filtered` serves hands, walkers, drones and vehicles alike. `keypoints` is the published
        /// method, which needs calm moments; it takes only the gyro's bias from the filter.
        method: Method = Method::Filtered;
        /// The length of the windows whose stability is scored.
        window: f64 = 1.0, "s", 0.05..=60.0;
        /// The weight of the standard deviation of acceleration (m/s²) in a window's stability score.
        deviation_weight: f64 = 0.2, "", 0.0..=100.0;
        /// The weight of the change of mean acceleration (m/s²) since the window before.
        change_weight: f64 = 0.6, "", 0.0..=100.0;
        /// The weight of the mean angular rate (rad/s), which keeps a steady turn from looking stable.
        rate_weight: f64 = 0.2, "", 0.0..=100.0;
        /// The factor by which the stability threshold grows after each window that is not a keypoint.
        threshold_growth: f64 = 1.05, "", 1.0..=10.0;
        /// The smoothed pass of `keypoints` drops a keypoint that lies further than this from the
        /// interpolation of its neighbours.
        outlier_angle: f64 = 3.0, "deg", 0.01..=180.0;
        /// The estimate counts as converged while the standard deviation of its tilt is below this.
        max_tilt_sigma: f64 = 5.0, "deg", 0.01..=90.0;
    }
}
