//! Strapdown integration, all that the filter needs of each sample: the gyro's integral, and running sums.
//!
//! The gyro frame is the frame in which the integrated gyro holds the sensor. It drifts slowly
//! against the world, and gravity is nearly constant in it however the sensor turns.

use nalgebra::{Matrix3, Quaternion, UnitQuaternion, Vector3};

use crate::sample::Imu;

/// Seconds of samples that make a block. Tilt drifts little in this time, and the filter's cost
/// is spread over many samples. It is just off a quarter, so that usual rates do not tie with it.
const BLOCK: f64 = 0.245;

/// Integrals over a stretch of time, in the gyro frame.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Integrals {
    pub seconds: f64,
    /// Of specific force, in m/s.
    pub force: Vector3<f64>,
    /// Of the angular rate less the bias that was applied, in radians.
    pub turn: Vector3<f64>,
    /// Of `gyro_from_sensor`, which maps a sensor's bias to what it adds to the other integrals.
    pub axes: Matrix3<f64>,
    /// Of the gyro bias that was applied, in radians.
    pub applied_bias: Vector3<f64>,
}

impl Integrals {
    fn add_scaled(&mut self, other: &Self, factor: f64) {
        self.seconds += other.seconds * factor;
        self.force += other.force * factor;
        self.turn += other.turn * factor;
        self.axes += other.axes * factor;
        self.applied_bias += other.applied_bias * factor;
    }
}

/// What one sensor read during a block, in its own axes. Powers are summed over the axes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Readings {
    pub mean: Vector3<f64>,
    /// The mean square about that mean.
    pub variance: f64,
    /// The variance of white noise with the same second differences, in which smooth motion cancels.
    pub roughness: f64,
    /// The integral of the length of those that were clipped.
    pub clipped: f64,
}

impl Readings {
    fn add(&mut self, value: &Vector3<f64>, before: &mut Option<[Vector3<f64>; 2]>, step: f64) {
        let [older, old] = before.unwrap_or([*value; 2]);
        *before = Some([old, *value]);
        self.mean += value * step;
        self.variance += value.norm_squared() * step;
        self.roughness += (value - 2.0 * old + older).norm_squared() * step;
    }

    /// Turns the sums that `add` made into what the fields' names say.
    fn averaged(self, seconds: f64) -> Self {
        let mean = self.mean / seconds;
        let variance = (self.variance / seconds - mean.norm_squared()).max(0.0);
        Self { mean, variance, roughness: self.roughness / seconds / 6.0, ..self }
    }
}

/// About a quarter of a second of samples.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Block {
    pub seconds: f64,
    pub samples: f64,
    /// From the middle of the block before to the middle of this one. The weights rise over the one
    /// and fall over the other, so `force` is the change of the blocks' *mean* velocity, in which
    /// steps and vibration have averaged out.
    pub step: Integrals,
    /// The mean `gyro_from_sensor` of this block alone.
    pub axes: Matrix3<f64>,
    pub acceleration: Readings,
    /// With the bias left in.
    pub rate: Readings,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Strapdown {
    pub gyro_from_sensor: UnitQuaternion<f64>,
    last_angle: Vector3<f64>,
    /// Those of the two samples before.
    accelerations: Option<[Vector3<f64>; 2]>,
    rates: Option<[Vector3<f64>; 2]>,
    open: OpenBlock,
    /// The rising part of the block before.
    carried: Integrals,
}

#[derive(Clone, Debug, Default)]
struct OpenBlock {
    samples: f64,
    whole: Integrals,
    /// The same integrals, weighted by the time since the block began.
    moment: Integrals,
    acceleration: Readings,
    rate: Readings,
}

impl Strapdown {
    /// Integrates a sample whose rate held for the `step` seconds before it.
    #[inline(always)]
    pub fn integrate(&mut self, acceleration: &Vector3<f64>, rate: &Vector3<f64>, bias: &Vector3<f64>, step: f64) {
        let angle = (rate - bias) * step;
        // An axis that moves within the step adds to the turn: the two-sample coning correction.
        self.gyro_from_sensor *= rotation(&(angle + self.last_angle.cross(&angle) * (1.0 / 12.0)));
        self.last_angle = angle;

        let axes = self.gyro_from_sensor.to_rotation_matrix().into_inner();
        let (force, turn) = (axes * acceleration * step, axes * angle);
        let sample = Integrals { seconds: step, force, turn, axes: axes * step, applied_bias: Vector3::zeros() };
        let open = &mut self.open;
        open.moment.add_scaled(&sample, open.whole.seconds + step / 2.0);
        open.whole.add_scaled(&sample, 1.0);
        open.samples += 1.0;
        open.acceleration.add(acceleration, &mut self.accelerations, step);
        open.rate.add(rate, &mut self.rates, step);
    }

    /// Notes which readings of that sample were at the end of their range.
    pub fn note_clipping(&mut self, imu: &Imu, step: f64) {
        if imu.clipped.acceleration {
            self.open.acceleration.clipped += imu.acceleration.norm() * step;
        }
        if imu.clipped.angular_velocity {
            self.open.rate.clipped += imu.angular_velocity.unwrap_or_default().norm() * step;
        }
    }

    pub fn is_full(&self) -> bool {
        self.open.whole.seconds >= BLOCK
    }

    /// The integral of specific force over the open block.
    pub fn open_force(&self) -> Vector3<f64> {
        self.open.whole.force
    }

    /// Ends the block, all through which `bias` was applied.
    pub fn close(&mut self, bias: &Vector3<f64>) -> Block {
        self.gyro_from_sensor.renormalize();
        let OpenBlock { samples, mut whole, mut moment, acceleration, rate } = std::mem::take(&mut self.open);
        (whole.applied_bias, moment.applied_bias) = (whole.axes * bias, moment.axes * bias);
        let (seconds, mut step) = (whole.seconds, std::mem::take(&mut self.carried));
        self.carried.add_scaled(&moment, 1.0 / seconds);
        step.add_scaled(&whole, 1.0);
        step.add_scaled(&self.carried, -1.0);
        let (acceleration, rate) = (acceleration.averaged(seconds), rate.averaged(seconds));
        Block { seconds, samples, step, axes: whole.axes / seconds, acceleration, rate }
    }

    /// Forgets all sums, at a gap.
    pub fn interrupt(&mut self) {
        *self = Self { gyro_from_sensor: UnitQuaternion::new_normalize(*self.gyro_from_sensor), ..Self::default() };
    }
}

/// The rotation by a rotation vector, without trigonometry where the angle is small.
pub(crate) fn rotation(angle: &Vector3<f64>) -> UnitQuaternion<f64> {
    /// Below this squared angle the series is exact to 1e-12.
    const SMALL: f64 = 0.01;
    let square = angle.norm_squared();
    if square > SMALL {
        return UnitQuaternion::from_scaled_axis(*angle);
    }
    let cosine = 1.0 - square * (1.0 / 8.0 - square * (1.0 / 384.0 - square * (1.0 / 46_080.0)));
    let sine_over_angle = 0.5 - square * (1.0 / 48.0 - square * (1.0 / 3_840.0));
    UnitQuaternion::new_unchecked(Quaternion::from_parts(cosine, angle * sine_over_angle))
}

/// Turns `level_from_frame` about a horizontal axis until `up`, given in that frame, is vertical.
pub(crate) fn levelled(level_from_frame: &UnitQuaternion<f64>, up: &Vector3<f64>) -> UnitQuaternion<f64> {
    let up = level_from_frame * up;
    let sideways = up.xy().norm();
    let axis = if sideways > 0.0 { Vector3::new(up.y, -up.x, 0.0) / sideways } else { Vector3::x() };
    let angle = if up == Vector3::zeros() { 0.0 } else { sideways.atan2(up.z) };
    UnitQuaternion::new_normalize(*(rotation(&(axis * angle)) * level_from_frame))
}
