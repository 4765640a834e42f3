//! How far the sensors are trusted: what is believed of them at the start, and what each step adds.

use super::agility::Motion;
use super::kalman::{FORCE_BIAS, GYRO_BIAS, LAG, LINK, States, TILT, TRAVEL, VELOCITY};
use super::strapdown::Block;

/// The bias of an unknown gyro, in rad/s. Good parts are far below it, and the worst at four times it.
pub(super) const GYRO_BIAS_SIGMA: f64 = 0.02;
/// The bias of an accelerometer as it comes from the factory, in m/s².
const FORCE_BIAS_SIGMA: f64 = 0.03;
/// The unknown velocity of travel at the start, and the jitter about it, in m/s.
const SPEED_SIGMAS: (f64, f64) = (10.0, 1.0);

/// The random walk of a consumer gyro's angle, in rad/√s.
const ANGLE_WALK: f64 = 1e-4;
/// What errors of scale and alignment add to it for each rad/s of rate, in √s.
const SCALE_WALK: f64 = 7e-4;
/// The share of a sensor's roughness that is noise or aliasing, and so does not cancel.
/// The rest is vibration that was sampled fast enough.
const ROUGHNESS_SHARE: f64 = 0.25;
/// The random walk of the gyro's bias, in rad/s/√s: 0.1 °/s in half an hour.
const GYRO_BIAS_WALK: f64 = 4e-5;
/// The random walks of an accelerometer's velocity, in m/s/√s, and of its bias, in m/s²/√s.
const FORCE_WALKS: (f64, f64) = (1e-3, 3e-4);

/// The acceleration, in m/s², and the further yaw rate, in rad/s, that a gap may hide.
const HIDDEN: (f64, f64) = (2.0, 0.1);
/// Seconds of samples that a gap costs beyond its own length: those of the unfinished block.
const DROPPED: f64 = 0.3;

/// Forgets all but the gyro's bias.
pub(super) fn begin(belief: &mut States, tilt_sigma: f64) {
    let (speed, jitter) = SPEED_SIGMAS;
    let sigmas = [
        (TILT, 2, tilt_sigma),
        (FORCE_BIAS, 3, FORCE_BIAS_SIGMA),
        (VELOCITY, 2, jitter),
        (TRAVEL, 2, 0.0),
        (LINK, 2, 1.0),
        (LAG, 1, 1.0),
    ];
    for (first, count, sigma) in sigmas {
        (first..first + count).for_each(|index| belief.reset(index, &[0.0], sigma * sigma));
    }
    widen_speed(belief, speed * speed);
}

/// Doubts the velocity and the velocity of travel together, and so not the jitter between them.
pub(super) fn widen_speed(belief: &mut States, variance: f64) {
    (0..2).for_each(|axis| belief.add_noise_along(&[(VELOCITY + axis, 1.0), (TRAVEL + axis, 1.0)], variance));
}

/// Adds the noise of both sensors over a block's step.
pub(super) fn add_sensors(belief: &mut States, block: &Block) {
    let seconds = block.step.seconds;
    let white = ROUGHNESS_SHARE / 3.0 * block.seconds / block.samples;
    let spin = block.rate.variance + (block.rate.mean - belief.vector(GYRO_BIAS)).norm_squared();
    belief.add_noise(
        TILT,
        2,
        (ANGLE_WALK.powi(2) + SCALE_WALK.powi(2) * spin + white * block.rate.roughness) * seconds,
    );
    belief.add_noise(GYRO_BIAS, 3, GYRO_BIAS_WALK.powi(2) * seconds);
    belief.add_noise(VELOCITY, 2, (FORCE_WALKS.0.powi(2) + white * block.acceleration.roughness) * seconds);
    belief.add_noise(FORCE_BIAS, 3, FORCE_WALKS.1.powi(2) * seconds);
}

/// Adds what may have happened in a gap of `seconds`, in which the sensor may have tilted by `tilt`.
pub(super) fn add_gap(belief: &mut States, motion: &Motion, seconds: f64, tilt: f64) {
    let speed_change = HIDDEN.0 * (seconds + DROPPED);
    let yaw = (motion.rate.z.abs() + HIDDEN.1) * (seconds + DROPPED);
    belief.add_noise(TILT, 2, tilt * tilt);
    belief.add_noise(VELOCITY, 2, speed_change.powi(2) + (yaw * belief.pair(VELOCITY).norm()).powi(2));
    belief.add_noise(TRAVEL, 2, speed_change.powi(2));
    belief.add_noise(LINK, 2, (yaw * yaw).min(1.0));
}
