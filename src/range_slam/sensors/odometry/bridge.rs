//! Keeps the vehicle's pose coming while odometry that was in use is set aside, or has lost its yaw.
//!
//! The ranges give the position. The yaw of the odometry's frame starts as the last that was known. It then follows
//! the angle between the tag's way and the odometry's, which neither a wrong scale nor a delay changes much.

use nalgebra::Complex;

use super::poses::{JITTER, Pose};
use crate::range_slam::model::{Fit, KNOWN_ANGLE};
use crate::range_slam::sensors::shared::SETTING_OFF;

/// The weight of each new leg of the way in the yaw.
const LEG_WEIGHT: f64 = 0.2;

#[derive(Clone, Debug, Default)]
pub(super) struct Bridge {
    /// The mean of the yaws as unit numbers. It shortens as they disagree.
    turn: Option<Complex<f64>>,
    /// Where the tag and the odometry were when the present leg began.
    leg: Option<[Complex<f64>; 2]>,
}

impl Bridge {
    /// Takes the yaw while it is known, and else the way to the `newest` pose.
    pub fn follow(&mut self, fit: &Fit, newest: Option<&Pose>, yaw: Option<f64>) {
        let now =
            newest.map(|pose| [fit.path.at(pose.time), pose.position].map(|point| Complex::new(point.x, point.y)));
        let stood = |way: Complex<f64>| way.norm_sqr() < JITTER * JITTER;
        if let Some(yaw) = yaw {
            let has_stood = |began: &[Complex<f64>; 2]| now.is_some_and(|now| stood(now[1] - began[1]));
            *self = Self { turn: Some(Complex::new(yaw.cos(), yaw.sin())), leg: self.leg.filter(has_stood).or(now) };
        } else if let Some((turn, now)) = self.turn.as_mut().zip(now) {
            let began = *self.leg.get_or_insert(now);
            let (ours, theirs) = (now[0] - began[0], now[1] - began[1]);
            let long = (SETTING_OFF * fit.hyper.noise).powi(2);
            if ours.norm_sqr() > long && stood(theirs) {
                // The vehicle was carried, and may face any way.
                (*turn, self.leg) = (*turn / turn.norm_sqr().sqrt() * LEG_WEIGHT, Some(now));
            } else if ours.norm_sqr().min(theirs.norm_sqr()) > long {
                let angle = ours * theirs.conj();
                (*turn, self.leg) = (*turn + (angle / angle.norm_sqr().sqrt() - *turn) * LEG_WEIGHT, Some(now));
            }
        }
    }

    /// The yaw and its variance. A leg's direction is good to about an eighth of a radian.
    pub fn heading(&self) -> Option<(f64, f64)> {
        let least = (KNOWN_ANGLE / 2.5).powi(2);
        self.turn.map(|turn| (turn.im.atan2(turn.re), least - turn.norm_sqr().max(1e-4).ln()))
    }
}
