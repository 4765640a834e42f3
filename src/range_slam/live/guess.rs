//! Where the vehicle is said to be, by its user or by its last run. Ranges place a tag that stands, but do not show
//! which way it faces. So a guess gives the yaw, and only if the ranges bear its place out.

use nalgebra::{Rotation2, Vector2};

use super::tracker::Tracker;
use crate::ParameterError;
use crate::range_slam::model::{Data, Fit, weights};
use crate::range_slam::sensors::{AID_LOSS, LEVER_ARM, vehicle};

/// What RViz states for a pose that is given with the mouse, in metres and in radians.
const BY_EYE: [f64; 2] = [0.5, 0.26];
/// No guess is taken to be better than this share of that.
const BEST: f64 = 0.05;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Guess {
    /// The vehicle's, or the tag's if it is remembered.
    pub place: Vector2<f64>,
    pub yaw: f64,
    pub place_sigma: f64,
    pub yaw_sigma: f64,
    pub is_remembered: bool,
}

impl Guess {
    /// As a user gives it. A standard deviation that is not positive is unknown.
    pub fn told(place: Vector2<f64>, yaw: f64, sigmas: [f64; 2]) -> Self {
        let [place_sigma, yaw_sigma] =
            [0, 1].map(|kind| if sigmas[kind] > 0.0 { sigmas[kind].max(BEST * BY_EYE[kind]) } else { BY_EYE[kind] });
        Self { place, yaw, place_sigma, yaw_sigma, is_remembered: false }
    }

    /// From the parameter `initial_pose`.
    pub fn of_parameter(values: &[f64]) -> Result<Option<Self>, ParameterError> {
        match *values {
            [] => Ok(None),
            [x, y, yaw] => Ok(Some(Self::told(Vector2::new(x, y), yaw, [0.0; 2]))),
            _ => Err(ParameterError::invalid("initial_pose", format!("{values:?}"), "x, y and yaw, or nothing")),
        }
    }
}

impl Tracker {
    /// Takes the yaw of a guess, or gives the metres by which the ranges contradict its place. `None` while nothing
    /// follows the vehicle's turns.
    pub fn heed(&mut self, data: &Data, guess: &Guess) -> Option<Result<(), f64>> {
        let knot = self.bank.oriented_knot();
        let row_of = |fit: &Fit| vehicle::yaw_row(data, fit, knot, guess.yaw, guess.yaw_sigma);
        let (best, row) = (self.bank.best(), row_of(self.fit())?);
        let arm = if guess.is_remembered {
            Some(Vector2::zeros())
        } else {
            vehicle::given_arm(data, &best.fit).map(|arm| arm.xy())
        };
        let tag = guess.place + Rotation2::new(guess.yaw) * arm.unwrap_or_default();
        let miss = (tag - best.fit.path.at(best.fit.path.knot(knot)).xy()).norm();
        let ours = best.blended(knot, weights(0.0)) + self.widening();
        let of_arm = arm.map_or(1.5 * LEVER_ARM, |arm| arm.norm() * guess.yaw_sigma);
        if miss > AID_LOSS.upper * ((ours.m11 + ours.m22) / 2.0 + guess.place_sigma.powi(2) + of_arm * of_arm).sqrt() {
            return Some(Err(miss));
        }
        // A user may know that the vehicle was turned, where the last run cannot.
        let disagrees = row.residual.abs() > AID_LOSS.upper * (best.variance(&row) + guess.yaw_sigma.powi(2)).sqrt();
        if disagrees && !guess.is_remembered {
            self.bank.forget_yaw();
        }
        if !(disagrees && guess.is_remembered) {
            self.bank.suppose(|fit| Vec::from_iter(row_of(fit)));
        }
        Some(Ok(()))
    }
}
