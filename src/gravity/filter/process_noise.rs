//! The prior of the states, and the process noise that each step and each gap adds.

use super::state::{ACCEL_BIAS, AID_YAW, GYRO_BIAS, LAG, Motion, States, TILT, TRAVEL, VELOCITY};
use super::strapdown::Block;

/// The bias of an unknown gyro, in rad/s. Good parts are far below it, and the worst at three times it.
pub(super) const GYRO_BIAS_SIGMA: f64 = 0.025;
/// The bias of an accelerometer as it comes from the factory, in m/s².
pub(crate) const ACCEL_BIAS_SIGMA: f64 = 0.03;
/// The unknown velocity of travel at the start, and the jitter about it, in m/s.
const SPEED_SIGMAS: (f64, f64) = (10.0, 1.0);

/// The random walk of a consumer gyro's angle, in rad/√s.
const ANGLE_WALK: f64 = 2.5e-4;
/// The share of a sensor's roughness that is noise or aliasing, and so does not cancel.
/// The rest is vibration that was sampled fast enough.
const ROUGHNESS_SHARE: f64 = 0.4;
/// What a clipped reading misses, as a share of what it reads.
const CLIPPED_SHARE: f64 = 0.3;
/// The random walk of the gyro's bias, in rad/s/√s: 0.1 °/s in half an hour.
const GYRO_BIAS_WALK: f64 = 4e-5;
/// The random walks of an accelerometer's velocity, in m/s/√s, and of its bias, in m/s²/√s.
const ACCEL_WALKS: (f64, f64) = (1e-3, 3e-4);

/// The acceleration, in m/s², and the further yaw rate, in rad/s, that a gap may hide.
const HIDDEN: (f64, f64) = (2.0, 0.1);

/// Forgets all but the gyro's bias.
pub(super) fn begin(states: &mut States, tilt_sigma: f64) {
    let (speed, jitter) = SPEED_SIGMAS;
    states.reset(TILT, &[0.0; 2], tilt_sigma.powi(2));
    states.reset(ACCEL_BIAS, &[0.0; 3], ACCEL_BIAS_SIGMA.powi(2));
    states.reset(VELOCITY, &[0.0; 2], jitter.powi(2));
    states.reset(TRAVEL, &[0.0; 2], 0.0);
    states.reset(AID_YAW, &[0.0; 2], 1.0);
    states.reset(LAG, &[0.0], 1.0);
    add_speed_noise(states, speed * speed);
}

/// Adds noise to the velocity and the velocity of travel together, and so none to the jitter between them.
pub(super) fn add_speed_noise(states: &mut States, variance: f64) {
    (0..2).for_each(|axis| states.add_noise_along(&[(VELOCITY + axis, 1.0), (TRAVEL + axis, 1.0)], variance));
}

/// The density of the noise that is `roughness` in each sample of a block, on one axis.
fn white(block: &Block, roughness: f64) -> f64 {
    ROUGHNESS_SHARE / 3.0 * block.seconds / block.samples * roughness
}

/// The gyro's noise over a block's step in rad²/s, less the part that grows with its rate.
pub(super) fn of_gyro(block: &Block) -> f64 {
    ANGLE_WALK.powi(2)
        + white(block, block.rate.roughness)
        + (CLIPPED_SHARE * block.rate.clipped).powi(2) / block.seconds
}

/// Adds the noise of both sensors over a block's step. That of the gyro is given, in rad²/s.
pub(super) fn add_sensors(states: &mut States, block: &Block, gyro_noise: f64) {
    let (seconds, read) = (block.step.seconds, &block.acceleration);
    states.add_noise(TILT, 2, gyro_noise * seconds);
    states.add_noise(GYRO_BIAS, 3, GYRO_BIAS_WALK.powi(2) * seconds);
    let clipped = (CLIPPED_SHARE * read.clipped).powi(2);
    states.add_noise(VELOCITY, 2, (ACCEL_WALKS.0.powi(2) + white(block, read.roughness)) * seconds + clipped);
    states.add_noise(ACCEL_BIAS, 3, ACCEL_WALKS.1.powi(2) * seconds);
}

/// Adds what may have happened in a gap of `seconds`, in which the sensor may have tilted by `tilt`.
pub(super) fn add_gap(states: &mut States, motion: &Motion, seconds: f64, tilt: f64) {
    let speed_change = HIDDEN.0 * seconds;
    let yaw = (motion.rate.z.abs() + HIDDEN.1) * seconds;
    states.add_noise(TILT, 2, tilt * tilt);
    states.add_noise(VELOCITY, 2, speed_change.powi(2) + (yaw * states.pair(VELOCITY).norm()).powi(2));
    states.add_noise(TRAVEL, 2, speed_change.powi(2));
    states.add_noise(AID_YAW, 2, (yaw * yaw).min(1.0));
}
