//! The parameters of the heading estimator.

use crate::gravity;
use crate::parameters::{choice, parameters};

choice! {
    /// How the magnetometer's offset is found.
    pub enum OffsetMethod {
        /// Hard and soft iron from how the field turns with the gyro; without a gyro, from an ellipsoid.
        Fused = "fused",
        /// A sphere's centre, followed along each axis as far as the samples spread along it.
        Weighted = "weighted",
        /// A sphere's centre, followed only along the axes on which the samples spread enough.
        Thresholded = "thresholded",
    }
}

choice! {
    /// How the `weighted` method turns an eigenvalue ratio r into the distrust m of an axis.
    pub enum WeightShape {
        /// m = 1 − r^κ.
        Power = "power",
        /// m = ½ − ½ sgn(2rˢ − 1) |2rˢ − 1|^κ.
        SCurve = "s_curve",
    }
}

parameters! {
    /// The parameters of [`HeadingEstimator`](super::HeadingEstimator).
    pub struct Config {
        /// Uses the magnetometer. Without it the orientation has a true tilt and the gyro's own yaw,
        /// which is marked as unobserved.
        use_mag: bool = true;
        /// How far magnetic north lies east of true north. With `auto` it comes from the World
        /// Magnetic Model once there is a fix, and until then heading refers to magnetic north.
        declination_deg: Option<f64> = None, "deg", -180.0..=180.0;
        /// Says that the driver's field is already calibrated, so that heading need not wait for a
        /// turn. The claim is checked like a stored calibration once the sensor does turn.
        assume_calibrated: bool = false;
        /// Says that the magnetometer measures x and y alone. It must then be kept level.
        two_axis: bool = false;
        /// Heading converges when its standard deviation falls below this, and is withdrawn at three
        /// times as much.
        max_yaw_sigma: f64 = 6.0, "deg", 0.5..=30.0;
        /// The least change of the field, as a share of its strength, that counts as a disturbance.
        /// Where the field is always rough the threshold rises by itself.
        disturbance_threshold: f64 = 0.07, "", 0.01..=1.0;
        /// How long a changed field must stay steady, with a turn in that time, to be taken as north.
        new_field_time: f64 = 20.0, "s", 1.0..=3600.0;
        /// How the offset is found: `fused` uses the gyro and fits soft iron too; `weighted` and
        /// `thresholded` are the published sphere fits.
        offset_method: OffsetMethod = OffsetMethod::Fused;
        /// The settings of the `weighted` and `thresholded` methods.
        sphere: SphereConfig = SphereConfig::default();
        /// The settings of the gravity estimator that gives the tilt.
        gravity: gravity::Config = gravity::Config::default();
    }
}

parameters! {
    /// The parameters of the published offset methods.
    pub struct SphereConfig {
        /// How many samples go into each update of the offset.
        samples: usize = 32, "", 4.0..=256.0;
        /// How far each sample must lie from the one before, as a share of the field's strength.
        spacing: f64 = 0.15, "", 0.01..=1.0;
        /// `thresholded`: the eigenvalue ratio above which the middle axis is followed.
        middle_threshold: f64 = 0.1, "", 0.0..=1.0;
        /// `thresholded`: the eigenvalue ratio above which the weakest axis is followed.
        weakest_threshold: f64 = 0.1, "", 0.0..=1.0;
        /// `weighted`: `power`, or `s_curve` for a sharper change from distrust to trust.
        shape: WeightShape = WeightShape::Power;
        /// `weighted`: the exponent κ of the middle axis. With `power`, a smaller one trusts a weak
        /// axis sooner, as slow-turning vehicles want.
        middle_exponent: f64 = 0.5, "", 0.01..=100.0;
        /// `weighted`: the exponent κ of the weakest axis.
        weakest_exponent: f64 = 0.5, "", 0.01..=100.0;
        /// `s_curve`: the exponent s. The curve is steepest where the ratio is 2^(−1/s).
        s_exponent: f64 = 0.33, "", 0.01..=100.0;
    }
}
