//! Scale errors of an IMU that no single sample shows, from two seconds at a time.
//!
//! Rates in deg/s claim 57 times the tilting that the accelerometer saw. So do those of a multirotor, whose thrust
//! keeps acceleration fixed in the body. But true rates turn acceleration into a frame where it averages to gravity,
//! since velocity stays bounded, while rates in deg/s scatter it. That mean, or a steady acceleration, also shows
//! the accelerometer's scale.

use std::ops::Range;

use nalgebra::{UnitQuaternion, Vector3};

use crate::sample::{Imu, STANDARD_GRAVITY, Stamp};

/// Seconds averaged into one block, which takes out vibration.
const BLOCK: f64 = 0.1;
const BLOCKS_PER_VERDICT: u32 = 20;
/// Mean rates in rad/s that neither gyro bias nor a banked turn reaches: of tilting, and of any
/// turning (three turns a second).
const LEAST_TILT_RATE: f64 = 1.0;
const LEAST_TURN_RATE: f64 = 19.0;
/// How many times the claim must exceed what was seen: midway between 1 and 57, by ratio.
const EXCESS: f64 = 8.0;
/// The most of gravity that true rates lose from the mean, even through a dive, averaged over so many verdicts.
const MOST_LOST: (f64, f64) = (0.1, 3.0);
/// In deg/s, a gyro's noise alone reads more than this. In rad/s, a gyro at rest reads less.
pub(crate) const CALM: f64 = 0.03;
/// Where tumbling leaves less than this share of gravity in the plain mean, only true rates restore it. That ends a
/// verdict which a stretch of spoilt rates has brought about.
const TUMBLED: f64 = 0.9;
/// Rates are cut off here, so that a lone glitch does not outvote two seconds of good samples.
const LARGEST_RATE: f64 = 40.0;
/// Acceleration is steady if its blocks differ by less than this factor.
const STEADY: f64 = 1.15;
/// What a steady acceleration reads in m/s², even uncalibrated or in a brisk turn.
const GRAVITY: Range<f64> = 7.0..13.5;

#[derive(Clone, Debug, Default)]
pub(super) struct ImuScale {
    block: Option<Block>,
    previous_up: Option<Vector3<f64>>,
    sums: Sums,
    in_degrees: bool,
    /// The share of gravity that the rates have lately scattered.
    lost: f64,
    /// A steady acceleration, the first that was gravity or else the latest.
    steady: Option<f64>,
}

#[derive(Clone, Debug, Default)]
struct Block {
    start: Stamp,
    acceleration: Vector3<f64>,
    rate: Vector3<f64>,
    speed: f64,
    count: f64,
}

/// Over the blocks of one verdict. Angles are in radians.
#[derive(Clone, Debug, Default)]
struct Sums {
    blocks: u32,
    seconds: f64,
    claimed_tilt: f64,
    claimed_turn: f64,
    seen_tilt: f64,
    accelerations: Option<(f64, f64)>,
    /// The integral of acceleration: in the sensor's axes, and in those that the gyro claims to hold still.
    velocity: Vector3<f64>,
    still_velocity: Vector3<f64>,
    still_from_sensor: UnitQuaternion<f64>,
}

impl ImuScale {
    pub fn is_in_degrees(&self) -> bool {
        self.in_degrees
    }

    /// What the accelerometer reads when it is steady, if that has never been gravity.
    pub fn wrong_gravity(&self) -> Option<f64> {
        self.steady.filter(|steady| !GRAVITY.contains(steady))
    }

    #[inline(always)]
    pub fn add(&mut self, imu: &Imu) {
        let mut rate = imu.angular_velocity.unwrap_or_default();
        let mut speed = rate.norm();
        if speed > LARGEST_RATE {
            rate = rate.cap_magnitude(LARGEST_RATE);
            speed = rate.norm();
        }
        let block = self.block.get_or_insert_with(|| Block { start: imu.stamp, ..Block::default() });
        block.acceleration += imu.acceleration;
        block.rate += rate;
        block.speed += speed;
        block.count += 1.0;
        let span = imu.stamp.seconds_since(block.start);
        if let Some(block) = self.block.take_if(|_| !(0.0..BLOCK).contains(&span)) {
            self.add_block(&block, span);
        }
    }

    #[inline(never)]
    fn add_block(&mut self, block: &Block, span: f64) {
        let up = block.acceleration.try_normalize(0.0);
        let previous = std::mem::replace(&mut self.previous_up, up);
        let Some((up, previous)) = up.zip(previous).filter(|_| (0.0..3.0 * BLOCK).contains(&span)) else { return };
        let (sums, size) = (&mut self.sums, block.acceleration.norm() / block.count);
        sums.claimed_tilt += block.rate.cross(&up).norm() / block.count * span;
        sums.claimed_turn += block.speed / block.count * span;
        sums.seen_tilt += up.angle(&previous);
        sums.accelerations =
            Some(sums.accelerations.map_or((size, size), |(low, high)| (low.min(size), high.max(size))));
        let half_turn = UnitQuaternion::from_scaled_axis(block.rate / block.count * span / 2.0);
        let (middle, step) = (sums.still_from_sensor * half_turn, block.acceleration / block.count * span);
        sums.velocity += step;
        sums.still_velocity += middle * step;
        sums.still_from_sensor = middle * half_turn;
        sums.seconds += span;
        sums.blocks += 1;
        if sums.blocks == BLOCKS_PER_VERDICT {
            self.judge();
        }
    }

    fn judge(&mut self) {
        let Sums { seconds, claimed_tilt, claimed_turn, seen_tilt, accelerations, velocity, still_velocity, .. } =
            std::mem::take(&mut self.sums);
        let gravity = still_velocity.norm() / seconds;
        let expected = STANDARD_GRAVITY.min(velocity.norm() / seconds);
        self.lost += (if gravity < expected { 1.0 - gravity / expected } else { 0.0 } - self.lost) / MOST_LOST.1;
        let gathers_gravity = GRAVITY.contains(&gravity) && velocity.norm() / seconds < TUMBLED * gravity;
        let exceeds = |claim: f64, least: f64| claim > least * seconds && claim > EXCESS * seen_tilt;
        if (self.lost > MOST_LOST.0 && exceeds(claimed_tilt, LEAST_TILT_RATE)) || exceeds(claimed_turn, LEAST_TURN_RATE)
        {
            self.in_degrees = true;
        } else if claimed_turn < CALM * seconds || gathers_gravity {
            self.in_degrees = false;
        }
        // Free fall is steady too, and says nothing of scale.
        let steady = accelerations.filter(|(low, high)| *high < STEADY * low && *low > GRAVITY.start / 2.0);
        if let Some((low, high)) = steady.filter(|_| self.steady.is_none() || self.wrong_gravity().is_some()) {
            self.steady =
                Some(if GRAVITY.contains(&gravity) && !self.in_degrees { gravity } else { (low + high) / 2.0 });
        }
    }
}
