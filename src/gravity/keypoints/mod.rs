//! The published method's live steps: windows, their stability, the threshold that picks keypoints
//! among them, and the gyro's limited turn in between.
//!
//! Vectors here are specific force, which points up.

pub(super) mod interpolation;

use nalgebra::{UnitQuaternion, Vector3};

use super::config::Config;

/// The least that the threshold falls to. From zero, which noise-free input reaches, no factor
/// would ever raise it again.
const MIN_THRESHOLD: f64 = 1e-3;

/// A finished window.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Window {
    /// Its mean acceleration.
    pub mean: Vector3<f64>,
    /// The orientation at its middle, to which that mean belongs.
    pub gyro_from_sensor: UnitQuaternion<f64>,
    pub seconds: f64,
    pub stability: f64,
    /// What the stability was held against.
    pub threshold: f64,
    pub keypoint: bool,
}

impl Window {
    /// Carries this window's estimate `up` to a moment with that orientation and acceleration.
    ///
    /// The gyro proposes the change. It is shortened until it is no larger than the change of
    /// acceleration, and leaves the estimate no further from the acceleration than it was.
    pub fn carry(
        &self,
        up: &Vector3<f64>,
        gyro_from_sensor: &UnitQuaternion<f64>,
        acceleration: &Vector3<f64>,
    ) -> Vector3<f64> {
        let change = gyro_from_sensor.inverse_transform_vector(&(self.gyro_from_sensor * up)) - up;
        let length = change.norm();
        if length < 1e-12 {
            return *up;
        }
        let as_acceleration_did = (acceleration - self.mean).norm() / length;
        let no_further = 2.0 * (acceleration - up).dot(&change) / (length * length);
        let carried = up + change * as_acceleration_did.min(no_further).clamp(0.0, 1.0);
        carried.try_normalize(1e-9).map_or(*up, |direction| direction * up.norm())
    }
}

#[derive(Clone, Debug, Default)]
struct Sums {
    seconds: f64,
    acceleration: Vector3<f64>,
    square: f64,
    rate: Vector3<f64>,
    middle: UnitQuaternion<f64>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Keypoints {
    open: Sums,
    /// The last finished window, and the estimate for it.
    pub last: Option<(Window, Vector3<f64>)>,
}

impl Keypoints {
    /// Takes a sample that held for `step` seconds. Returns the window that it finishes.
    pub fn update(
        &mut self,
        config: &Config,
        acceleration: &Vector3<f64>,
        rate: &Vector3<f64>,
        gyro_from_sensor: &UnitQuaternion<f64>,
        step: f64,
    ) -> Option<Window> {
        /// Seconds by which rounding may leave a whole window short.
        const ROUNDING: f64 = 1e-9;
        let open = &mut self.open;
        if open.seconds + ROUNDING < config.window / 2.0 {
            open.middle = *gyro_from_sensor;
        }
        open.seconds += step;
        open.acceleration += acceleration * step;
        open.square += acceleration.norm_squared() * step;
        open.rate += rate * step;
        (open.seconds + ROUNDING >= config.window).then(|| self.close(config))
    }

    /// Forgets the unfinished window, at a gap.
    pub fn interrupt(&mut self) {
        self.open = Sums::default();
    }

    #[inline(never)]
    fn close(&mut self, config: &Config) -> Window {
        let Sums { seconds, acceleration, square, rate, middle } = std::mem::take(&mut self.open);
        let mean = acceleration / seconds;
        let deviation = (square / seconds - mean.norm_squared()).max(0.0).sqrt();
        let change = self.last.map_or(0.0, |(last, _)| (mean - last.mean).norm());
        let stability = config.deviation_weight * deviation
            + config.change_weight * change
            + config.rate_weight * (rate / seconds).norm();
        let threshold = self.last.map_or(stability, |(last, _)| {
            let next = if last.keypoint { last.stability } else { last.threshold * config.threshold_growth };
            next.max(MIN_THRESHOLD)
        });
        let keypoint = stability <= threshold;
        let window = Window { mean, gyro_from_sensor: middle, seconds, stability, threshold, keypoint };
        let carried = self.last.filter(|_| !keypoint).map(|(last, up)| last.carry(&up, &middle, &mean));
        self.last = Some((window, carried.unwrap_or(mean)));
        window
    }

    /// The estimate at the latest sample; until a window is finished, the mean so far.
    pub fn up(&self, gyro_from_sensor: &UnitQuaternion<f64>, acceleration: &Vector3<f64>) -> Vector3<f64> {
        match &self.last {
            Some((window, up)) => window.carry(up, gyro_from_sensor, acceleration),
            None if self.open.seconds > 0.0 => self.open.acceleration / self.open.seconds,
            None => *acceleration,
        }
    }
}

/// The uncertainty of the published method, which has none of its own: that of the filter's
/// direction, and the distance from it.
pub(super) fn widened(sigma: f64, filtered: &Vector3<f64>, published: &Vector3<f64>) -> f64 {
    (sigma * sigma + filtered.angle(published).powi(2) / 2.0).sqrt()
}
