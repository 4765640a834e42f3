//! Notices a negated accelerometer or gyro on a vehicle, which the IMU alone cannot show.
//!
//! Either makes the yaw rate about "up" oppose the turn that an aid reports. Which it is shows
//! without the gyro: the directions in which specific force follows the aid's forward and leftward
//! acceleration make a right-handed set with its mean, unless it is negated.

use nalgebra::{Matrix2, Matrix3x2, Vector2, Vector3};

use super::fault::Fault;
use crate::gravity::aids::{Report, SILENCE, Source};
use crate::gravity::filter::{Filter, strapdown::Block};
use crate::math::gain;
use crate::sample::Stamp;

/// Seconds of the means that delay the IMU as the difference of two reports is delayed, and of the long means.
const MEMORIES: (f64, f64) = (1.0, 30.0);
/// A slower yaw rate is no turn, in rad/s.
const TURN: f64 = 0.04;
/// The lead of opposed over other seconds of turning that decides, which takes about three corners, and the
/// most that is kept.
const VOTES: (f64, f64) = (12.0, 24.0);
/// The handedness is ±1 where the two sensors follow each other exactly, and is believed beyond this.
const CLEAR_HAND: f64 = 0.15;

/// What is known of one aid.
#[derive(Clone, Debug, Default)]
struct Record {
    last: Option<Report>,
    votes: f64,
    opposed: bool,
    /// Of the aid's forward and leftward acceleration: its mean, its covariance, and that of specific force with it.
    mean: Vector2<f64>,
    covariance: Matrix2<f64>,
    cross: Matrix3x2<f64>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct SignCheck {
    /// The short and the long mean of specific force, and the short one of the yaw rate.
    force: Vector3<f64>,
    up: Vector3<f64>,
    yaw_rate: f64,
    age: f64,
    on_wheels: bool,
    records: [Record; Source::ALL.len()],
}

impl SignCheck {
    /// Takes a block, and the unaided filter that has stepped over it.
    pub fn follow(&mut self, block: &Block, filter: &Filter) {
        let [short, long] = [MEMORIES.0, MEMORIES.1].map(|memory| gain(block.seconds, memory.min(self.age)));
        self.force += (block.acceleration.mean - self.force) * short;
        self.up += (block.acceleration.mean - self.up) * long;
        let yaw_rate = (block.rate.mean - filter.gyro_bias()).dot(&self.force.try_normalize(0.0).unwrap_or_default());
        self.yaw_rate += (yaw_rate - self.yaw_rate) * short;
        (self.age, self.on_wheels) = (self.age + block.seconds, filter.is_on_wheels());
    }

    /// Takes a report. One that was taken before, or that does not end shortly before `now`, is passed over.
    pub fn take(&mut self, report: &Report, now: Stamp) {
        let record = &mut self.records[report.source as usize];
        if !(0.0..SILENCE).contains(&now.seconds_since(report.end)) {
            return;
        }
        let Some(last) = record.last.replace(*report).filter(|last| last.end == report.start) else { return };
        let seconds = report.end.seconds_since(last.start) / 2.0;
        let (before, after) = (last.velocity, report.velocity);
        let (speeds, turn) = match report.source {
            Source::Odometry => ([before.x, after.x], (last.turn + report.turn) / 2.0),
            // Only on wheels does the body turn with its course.
            _ if self.on_wheels => ([before.norm(), after.norm()], before.perp(&after).atan2(before.dot(&after))),
            _ => return,
        };
        let rate = turn / seconds;
        if rate.abs().min(self.yaw_rate.abs()) > TURN {
            let opposed = (rate + self.yaw_rate).abs() < (rate - self.yaw_rate).abs() / 2.0;
            record.votes = (record.votes + if opposed { seconds } else { -seconds }).clamp(-VOTES.1, VOTES.1);
            record.opposed = record.votes > if record.opposed { 0.0 } else { VOTES.0 };
        }

        let acceleration = Vector2::new((speeds[1] - speeds[0]) / seconds, (speeds[0] + speeds[1]) / 2.0 * rate);
        let (share, offset) = (gain(seconds, MEMORIES.1), acceleration - record.mean);
        record.mean += offset * share;
        record.covariance += (offset * offset.transpose() - record.covariance) * share;
        record.cross += ((self.force - self.up) * offset.transpose() - record.cross) * share;
    }

    /// The fault, if an aid is opposed. Where another agrees, it is the first that counts turns the wrong way.
    pub fn fault(&self) -> Option<Fault> {
        let opposed = self.records.iter().rev().find(|record| record.opposed)?;
        let volume = opposed.cross.column(0).cross(&opposed.cross.column(1)).dot(&self.up);
        let hand = volume / (self.up.norm() * opposed.covariance.m11 * opposed.covariance.m22);
        self.records.iter().all(|record| record.votes > -VOTES.0 / 2.0).then_some(if hand < -CLEAR_HAND {
            Fault::NegatedAcceleration
        } else if hand > CLEAR_HAND {
            Fault::NegatedGyro
        } else {
            Fault::NegatedEither
        })
    }
}
