//! Puts an IMU together from the streams of its parts.

use super::fields::offer::Part;
use crate::sample::imu_pairing::{Half, ImuPairing};
use crate::sample::message::{ABSENT, Body, Message};

pub(super) struct ImuParts {
    /// Gravity takes the gyro's place here, to be brought to the same stamps as the acceleration.
    sum: Option<ImuPairing>,
    pairing: Option<ImuPairing>,
    summed: Vec<Message>,
}

impl ImuParts {
    /// Nothing if the IMU comes whole.
    pub fn new(parts: &[Part]) -> Option<Self> {
        let [sum, pairing] = [Part::Gravity, Part::Gyro].map(|part| parts.contains(&part).then(ImuPairing::default));
        (sum.is_some() || pairing.is_some()).then_some(Self { sum, pairing, summed: Vec::new() })
    }

    /// Takes a message of one part, and appends those of the IMU that are now complete.
    pub fn push(&mut self, part: Part, mut message: Message, whole: &mut Vec<Message>) {
        match (part, &mut self.sum, &mut self.pairing) {
            (Part::Gyro, _, Some(pairing)) => pairing.push(Half::Gyro, &message, whole),
            (Part::Gravity, Some(sum), _) => {
                swap_halves(&mut message.body);
                sum.push(Half::Gyro, &message, &mut self.summed);
            }
            (_, Some(sum), _) => sum.push(Half::Accelerometer, &message, &mut self.summed),
            _ => self.summed.push(message),
        }
        for mut message in self.summed.drain(..) {
            if let (Body::Imu { acceleration, angular_velocity, angular_velocity_variance, .. }, Some(_)) =
                (&mut message.body, &self.sum)
            {
                if std::mem::replace(angular_velocity_variance, ABSENT) == ABSENT {
                    continue;
                }
                *acceleration += std::mem::take(angular_velocity);
            }
            match &mut self.pairing {
                Some(pairing) => pairing.push(Half::Accelerometer, &message, whole),
                None => whole.push(message),
            }
        }
    }
}

fn swap_halves(body: &mut Body) {
    if let Body::Imu { acceleration, angular_velocity, acceleration_variance, angular_velocity_variance } = body {
        std::mem::swap(acceleration, angular_velocity);
        std::mem::swap(acceleration_variance, angular_velocity_variance);
    }
}
