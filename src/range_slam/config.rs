//! The parameters of range-only SLAM.

use crate::ParameterError;
use crate::parameters::{Parameters, choice, parameters};

choice! {
    /// How positions at nearby times resemble each other.
    pub enum Kernel {
        /// Whichever of the Gaussian and the Matérn kernels explains the ranges best.
        Auto = "auto",
        /// For motion that is smooth throughout.
        Gaussian = "gaussian",
        /// For motion whose acceleration jumps.
        Matern32 = "matern32",
        /// For motion whose acceleration is continuous.
        Matern52 = "matern52",
        /// The autocorrelation of [`Config::impulse_response`].
        ImpulseResponse = "impulse_response",
    }
}

choice! {
    /// Where the tag can go.
    pub enum Motion {
        /// Level on the stretches where the data bears that out, and free elsewhere.
        Auto = "auto",
        /// The tag keeps its height. Beacons need not share it.
        Planar = "planar",
        /// The tag moves along all three axes.
        Spatial = "spatial",
    }
}

parameters! {
    /// The parameters of [`RangeSlam`](super::RangeSlam) and [`Smoother`](super::Smoother).
    pub struct Config {
        /// The kernel of the path. `auto` takes the one that explains the ranges best.
        kernel: Kernel = Kernel::Auto;
        /// `planar` if the tag keeps its height (beacons need not share it), else `spatial`. `auto` tells stretch by stretch.
        motion: Motion = Motion::Auto;
        /// The kernel's width: short for agile motion, long for sluggish. Chosen from the data unless set. An impulse
        /// response has its own width.
        kernel_width: Option<f64> = None, "s", 0.01..=1000.0;
        /// The weight of smoothness against fit: the square of range noise over the path's spread. Chosen from the
        /// data unless set.
        regularisation: Option<f64> = None, "", 1e-14..=1e4;
        /// The standard deviation of a range. Chosen from the data unless set.
        range_noise: Option<f64> = None, "m", 1e-4..=1000.0;
        /// Multiplies every range. Unless set, it is estimated where odometry or anchors make that possible, else 1.
        range_scale: Option<f64> = None, "", 0.1..=10.0;
        /// How the position answers a short push, in any unit, for the kernel `impulse_response`.
        impulse_response: Vec<f64> = Vec::new(), "", -1e12..=1e12;
        /// The time between the samples of `impulse_response`.
        impulse_response_period: f64 = 0.1, "s", 1e-4..=100.0;
        /// Whether an IMU on the tag's body is used, which gives the orientation and makes the map upright.
        use_imu: bool = true;
        /// Whether satellite fixes are used, which tie the map to the Earth.
        use_fix: bool = true;
        /// Whether poses of another localiser are used, whose frame a new map takes.
        use_pose: bool = true;
        /// Whether a barometer or a depth sensor is used, which gives the changes of height.
        use_height: bool = true;
        /// How much of the recent path is kept and published live.
        path_duration: f64 = 60.0, "s", 1.0..=3600.0;
    }
}

impl Config {
    /// Holds each parameter against its range, and the parameters against each other.
    pub(super) fn check(&self) -> Result<(), ParameterError> {
        self.validate()?;
        let pushes = self.impulse_response.iter().filter(|value| value.abs() > 1e-100).count();
        if self.kernel == Kernel::ImpulseResponse && pushes < 2 {
            let expected = "at least two numbers other than zero when `kernel` is `impulse_response`";
            return Err(ParameterError::invalid("impulse_response", format!("{:?}", self.impulse_response), expected));
        }
        Ok(())
    }
}
