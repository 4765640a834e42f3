//! Joins an accelerometer and a gyro that report apart, each at its own rate, into one IMU.
//!
//! The faster of the two gives the stamps, so that nothing is aliased, and the other is
//! interpolated. Only stamps count: the result does not depend on which stream arrives first.

use std::collections::VecDeque;
use std::sync::Arc;

use nalgebra::Vector3;

use super::message::{ABSENT, Body, Message};
use super::stamp::Stamp;

/// How long a sample waits for the other sensor, in seconds of its own stamps.
const PATIENCE: f64 = 1.0;
/// The most samples that wait, for a stream whose stamps stand still.
const LONGEST_QUEUE: usize = 50_000;
/// Nothing is interpolated across a gap longer than both this many periods and this many seconds.
const GAP: (f64, f64) = (5.0, 0.1);
/// The accelerometer takes the lead when it is this many times faster, and keeps it down to the second figure.
const FASTER: (f64, f64) = (1.5, 1.25);
/// The number of steps that a period is averaged over.
const STEPS: f64 = 64.0;

/// One of the two sensors of an IMU.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Half {
    Accelerometer,
    #[default]
    Gyro,
}

#[derive(Debug, Default)]
pub(crate) struct ImuPairing {
    accelerometer: Stream,
    gyro: Stream,
    lead: Half,
    started: bool,
}

#[derive(Debug, Default)]
struct Stream {
    waiting: VecDeque<Reading>,
    /// The latest that has left the queue.
    last: Option<Reading>,
    period: f64,
    steps: f64,
}

#[derive(Clone, Debug)]
struct Reading {
    stamp: Stamp,
    received: Stamp,
    frame: Arc<str>,
    value: Vector3<f64>,
    variance: f64,
}

impl ImuPairing {
    /// Takes that half of an `Imu` message, and appends the messages that are now complete.
    ///
    /// Where the gyro is silent, accelerations go on with the rate marked absent.
    pub fn push(&mut self, half: Half, message: &Message, paired: &mut Vec<Message>) {
        let Some(reading) = Reading::of(half, message) else { return };
        let stream = self.stream(half);
        let newest = stream.waiting.back().or(stream.last.as_ref());
        if newest.is_some_and(|newest| newest.stamp.seconds_since(reading.stamp) > 2.0 * PATIENCE) {
            // The clock has started again.
            *self = Self::default();
        }
        let stream = self.stream(half);
        if stream.last.as_ref().is_none_or(|last| last.stamp <= reading.stamp) {
            stream.waiting.insert(stream.waiting.partition_point(|other| other.stamp <= reading.stamp), reading);
        }
        while let Some(half) = self.due() {
            paired.extend(self.release(half));
        }
    }

    fn stream(&mut self, half: Half) -> &mut Stream {
        if half == Half::Gyro { &mut self.gyro } else { &mut self.accelerometer }
    }

    /// The stream whose first sample is the next in time, once that is known.
    fn due(&self) -> Option<Half> {
        match (self.accelerometer.waiting.front(), self.gyro.waiting.front()) {
            // Of two with one stamp the lead goes last, and so finds the other.
            (Some(one), Some(other))
                if (one.stamp, self.lead != Half::Gyro) < (other.stamp, self.lead == Half::Gyro) =>
            {
                Some(Half::Accelerometer)
            }
            (Some(_), Some(_)) => Some(Half::Gyro),
            (Some(_), None) => self.accelerometer.need_not_wait(&self.gyro).then_some(Half::Accelerometer),
            (None, _) => self.gyro.need_not_wait(&self.accelerometer).then_some(Half::Gyro),
        }
    }

    fn release(&mut self, half: Half) -> Option<Message> {
        let reading = self.stream(half).advance()?;
        let other = if half == Half::Gyro { &self.accelerometer } else { &self.gyro };
        let message = match (half, other.at(reading.stamp)) {
            (_, Some(_)) if half != self.lead => None,
            (Half::Gyro, Some(acceleration)) => Some(reading.imu(acceleration, (reading.value, reading.variance))),
            (Half::Accelerometer, Some(rate)) => Some(reading.imu((reading.value, reading.variance), rate)),
            // A gyro that starts a moment late is not missing.
            (Half::Accelerometer, None)
                if other.is_silent(reading.stamp) && (self.started || other.waiting.is_empty()) =>
            {
                Some(reading.imu((reading.value, reading.variance), (Vector3::zeros(), ABSENT)))
            }
            (_, None) => None,
        };
        self.started |= message.is_some();
        let faster = if self.lead == Half::Gyro { FASTER.0 } else { FASTER.1 };
        let overtakes = self.accelerometer.period > 0.0 && self.gyro.period > faster * self.accelerometer.period;
        self.lead = if overtakes { Half::Accelerometer } else { Half::Gyro };
        message
    }
}

impl Stream {
    fn need_not_wait(&self, other: &Self) -> bool {
        self.waiting.front().zip(self.waiting.back()).is_some_and(|(first, newest)| {
            other.last.as_ref().is_some_and(|last| last.stamp >= first.stamp)
                || newest.stamp.seconds_since(first.stamp) > PATIENCE
                || self.waiting.len() > LONGEST_QUEUE
        })
    }

    fn advance(&mut self) -> Option<Reading> {
        let reading = self.waiting.pop_front()?;
        if let Some(last) = self.last.replace(reading.clone()) {
            self.steps = (self.steps + 1.0).min(STEPS);
            self.period +=
                (reading.stamp.seconds_since(last.stamp).min(self.longest_step()) - self.period) / self.steps;
        }
        Some(reading)
    }

    fn longest_step(&self) -> f64 {
        if self.period > 0.0 { (GAP.0 * self.period).clamp(GAP.1, PATIENCE) } else { PATIENCE }
    }

    /// Whether nothing of it has been released at or after `stamp`.
    fn is_silent(&self, stamp: Stamp) -> bool {
        self.last.as_ref().is_none_or(|last| last.stamp < stamp)
    }

    /// The value and its variance, if there are samples close on either side.
    fn at(&self, stamp: Stamp) -> Option<(Vector3<f64>, f64)> {
        if let Some(same) = self.last.iter().chain(self.waiting.front()).find(|reading| reading.stamp == stamp) {
            return Some((same.value, same.variance));
        }
        let before = self.last.as_ref().filter(|before| before.stamp < stamp)?;
        let after = self.waiting.front()?;
        let step = after.stamp.seconds_since(before.stamp);
        let share = stamp.seconds_since(before.stamp) / step;
        (step <= self.longest_step()).then(|| (before.value.lerp(&after.value, share), before.variance))
    }
}

impl Reading {
    fn of(half: Half, message: &Message) -> Option<Self> {
        let Body::Imu { acceleration, angular_velocity, acceleration_variance, angular_velocity_variance } =
            message.body
        else {
            return None;
        };
        let (value, variance) = match half {
            Half::Accelerometer => (acceleration, acceleration_variance),
            Half::Gyro => (angular_velocity, angular_velocity_variance),
        };
        let stamp = if message.stamp == Stamp::default() { message.received } else { message.stamp };
        Some(Self { stamp, received: message.received, frame: message.frame.clone(), value, variance })
    }

    fn imu(&self, acceleration: (Vector3<f64>, f64), rate: (Vector3<f64>, f64)) -> Message {
        let ((acceleration, acceleration_variance), (angular_velocity, angular_velocity_variance)) =
            (acceleration, rate);
        let body = Body::Imu { acceleration, angular_velocity, acceleration_variance, angular_velocity_variance };
        Message { stamp: self.stamp, received: self.received, frame: self.frame.clone(), body }
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;

    /// Samples `step` milliseconds apart. Each half reads its own time, and nonsense for the other.
    fn stream(half: Half, millis: std::ops::Range<i64>, step: usize) -> Vec<(Half, Message)> {
        let message = |millis: i64| {
            let (stamp, time) = (Stamp::from_nanos(millis * 1_000_000), Vector3::repeat(millis as f64));
            let reading = Reading { stamp, received: stamp, frame: "imu".into(), value: time, variance: 0.0 };
            let (own, other) = ((time, 0.0), (Vector3::zeros(), ABSENT));
            if half == Half::Gyro { reading.imu(other, own) } else { reading.imu(own, other) }
        };
        millis.step_by(step).map(|millis| (half, message(millis))).collect()
    }

    /// The stamps in milliseconds, and whether each has a rate, when the gyro arrives `delay` seconds late.
    fn paired(laps: usize, streams: &[Vec<(Half, Message)>], delay: f64) -> Vec<(i64, bool)> {
        let (mut all, mut pairing, mut out) = (streams.concat(), ImuPairing::default(), Vec::new());
        all.sort_by_key(|(half, message)| message.stamp.plus_seconds(if *half == Half::Gyro { delay } else { 0.0 }));
        (0..laps).flat_map(|_| &all).for_each(|(half, message)| pairing.push(*half, message, &mut out));
        let checked = |message: &Message| {
            let [acceleration, rate] =
                [Half::Accelerometer, Half::Gyro].map(|half| Reading::of(half, message).unwrap());
            let (millis, has_rate) = (message.stamp.nanos() / 1_000_000, rate.variance != ABSENT);
            assert_abs_diff_eq!(acceleration.value.x, millis as f64, epsilon = 1e-9);
            assert_abs_diff_eq!(rate.value.x, if has_rate { millis as f64 } else { 0.0 }, epsilon = 1e-9);
            (millis, has_rate)
        };
        out.iter().map(checked).collect()
    }

    #[test]
    fn the_faster_sensor_gives_the_stamps_whichever_arrives_first() {
        for (accelerometer, gyro) in [(16, 5), (10, 10), (2, 20)] {
            let streams =
                [stream(Half::Accelerometer, 1000..4000, accelerometer), stream(Half::Gyro, 1003..4000, gyro)];
            let found = paired(1, &streams, 0.0);
            let step = accelerometer.min(gyro) as i64;
            assert!(found.iter().all(|(_, has_rate)| *has_rate) && found.len() as i64 > 2900 / step);
            assert!(found[3..].windows(2).all(|pair| pair[1].0 - pair[0].0 == step));
            assert!([-0.3, 0.3].iter().all(|delay| paired(1, &streams, *delay) == found));
        }
    }

    #[test]
    fn samples_with_one_stamp_are_joined_at_once() {
        let streams = [Half::Accelerometer, Half::Gyro].map(|half| stream(half, 10..40, 10));
        assert!([-1e-3, 1e-3].iter().all(|delay| paired(1, &streams, *delay) == [(10, true), (20, true), (30, true)]));
    }

    #[test]
    fn accelerations_go_on_while_the_gyro_is_silent() {
        let gyro = [stream(Half::Gyro, 1000..2001, 10), stream(Half::Gyro, 5000..6000, 10)].concat();
        let expected: Vec<_> =
            (1000..6000).step_by(10).map(|millis| (millis, !(2001..5000).contains(&millis))).collect();
        assert_eq!(paired(1, &[stream(Half::Accelerometer, 1000..6000, 10), gyro], 0.0), expected);
    }

    #[test]
    fn a_clock_that_starts_again_starts_the_pairing_again() {
        let streams = [stream(Half::Accelerometer, 1000..5000, 16), stream(Half::Gyro, 1003..5000, 5)];
        assert_eq!(paired(2, &streams, 0.0), paired(1, &streams, 0.0).repeat(2));
    }
}
