//! One window of driving: how the acceleration changed, as measured and as the aid predicts it.
//!
//! A slope looks just like acceleration, but changes more slowly, so what is compared is the *change*
//! of acceleration over a few seconds. With a gyro the change is taken in a frame that stands still,
//! where gravity drops out altogether, and the aid need only give the speed: with s the speed, u the
//! heading and r the IMU's place in the vehicle, the IMU's velocity is s u + r du/dt.

use std::ops::{Add, Mul};

use nalgebra::Vector3;

use crate::vehicle_frame::history::{CELL, Entry};
use crate::vehicle_frame::track::{Pace, Planar, SMOOTHING, angle, unit};

/// Weights that turn a window of velocities into smoothed derivatives at its middle.
#[derive(Clone, Debug)]
pub(super) struct Kernel {
    /// Gives the acceleration, in m/s².
    level: Vec<f64>,
    /// Gives the change of acceleration from half a spacing before to half a spacing after, in m/s².
    change: Vec<f64>,
}

impl Kernel {
    /// Differences over `spacing` cells, an even number, of velocities averaged over as many.
    pub fn new(spacing: usize) -> Self {
        let mut mean = vec![0.0; spacing + SMOOTHING - 1];
        for start in 0..spacing {
            mean[start..start + SMOOTHING].iter_mut().for_each(|weight| *weight += 1.0 / (spacing * SMOOTHING) as f64);
        }
        let differences = |taps: &[(usize, f64)]| {
            let mut weights = vec![0.0; mean.len() + 2 * spacing];
            for (start, factor) in taps {
                for (weight, share) in weights[*start..].iter_mut().zip(&mean) {
                    *weight += factor * share / (spacing as f64 * CELL);
                }
            }
            weights
        };
        Self {
            level: differences(&[(spacing / 2, -1.0), (3 * spacing / 2, 1.0)]),
            change: differences(&[(0, 1.0), (spacing, -2.0), (2 * spacing, 1.0)]),
        }
    }

    /// The cells in a window, an odd number.
    pub fn cells(&self) -> usize {
        self.change.len()
    }
}

/// The change of acceleration that an aid predicts at one lag, in vehicle axes.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Prediction {
    /// At the point of the vehicle that does not slip sideways.
    pub change: Planar,
    /// What each metre of lever arm adds to it.
    pub per_lever: Planar,
}

#[derive(Clone, Debug)]
pub(super) struct Window {
    /// The change of acceleration in sensor axes.
    pub change: Vector3<f64>,
    /// One for each candidate lag.
    pub predictions: Vec<Prediction>,
    /// The acceleration in sensor axes, gravity included.
    pub acceleration: Vector3<f64>,
    /// The vehicle's own acceleration in its own axes, at the likeliest lag.
    pub own_acceleration: Planar,
    /// Its motion at that lag.
    pub pace: Pace,
}

impl Window {
    /// `paces` runs from the first entry at the least lag to the last entry at the greatest. `likeliest`
    /// counts cells from the least lag.
    pub fn new(kernel: &Kernel, entries: &[Entry], paces: &[Pace], likeliest: usize, up: &Vector3<f64>) -> Self {
        let middle = entries.len() / 2;
        let measured = integral(entries.iter().map(|entry| entry.reading.acceleration));
        let turn_rates = turn_rates(paces);
        let own = in_turning_axes(paces.iter().map(|pace| pace.velocity), &turn_rates);
        let lags = 0..=paces.len() - entries.len();
        let has_gyro = entries.iter().any(|entry| entry.reading.angular_velocity != Vector3::zeros());
        let (change, predictions) = if has_gyro {
            let still = integral(entries.iter().map(|entry| entry.still_from_sensor * entry.reading.acceleration));
            let change = entries[middle].still_from_sensor.inverse_transform_vector(&weigh(&kernel.change, &still));
            let rates: Vec<_> = entries.iter().map(|entry| entry.reading.angular_velocity.dot(up)).collect();
            let yaws = integral(rates.iter().copied());
            let turned: Vec<_> =
                yaws.iter().zip(&kernel.change).map(|(yaw, weight)| unit(yaw - yaws[middle]) * weight).collect();
            let per_lever = Planar::i() * weigh(&rates, &turned);
            let predict =
                |lag: usize| turned.iter().zip(&paces[lag..]).map(|(weight, pace)| weight * pace.velocity).sum();
            (change, lags.map(|lag| Prediction { change: predict(lag), per_lever }).collect())
        } else {
            let lever = in_turning_axes(turn_rates.iter().map(|rate| Planar::new(0.0, *rate)), &turn_rates);
            let predict = |lag: usize| Prediction {
                change: weigh(&kernel.change, &own[lag..]),
                per_lever: weigh(&kernel.change, &lever[lag..]),
            };
            (weigh(&kernel.change, &measured), lags.map(predict).collect())
        };
        Self {
            change,
            predictions,
            acceleration: weigh(&kernel.level, &measured),
            own_acceleration: weigh(&kernel.level, &own[likeliest..]),
            pace: paces[likeliest + middle],
        }
    }
}

trait Linear: Copy + Default + Add<Output = Self> + Mul<f64, Output = Self> {}

impl<T: Copy + Default + Add<Output = T> + Mul<f64, Output = T>> Linear for T {}

fn weigh<T: Linear>(weights: &[f64], values: &[T]) -> T {
    weights.iter().zip(values).fold(T::default(), |sum, (weight, value)| sum + *value * *weight)
}

/// The integral of cell means up to the middle of each cell.
fn integral<T: Linear>(rates: impl Iterator<Item = T>) -> Vec<T> {
    let step = |sum: &mut T, rate: T| {
        let middle = *sum + rate * (CELL / 2.0);
        *sum = *sum + rate * CELL;
        Some(middle)
    };
    rates.scan(T::default(), step).collect()
}

fn turn_rates(paces: &[Pace]) -> Vec<f64> {
    let rate = |index: usize| {
        let (before, after) = (index.saturating_sub(1), (index + 1).min(paces.len() - 1));
        angle(paces[after].heading * paces[before].heading.conj()) / ((after - before) as f64 * CELL)
    };
    (0..paces.len()).map(rate).collect()
}

/// The integral of the acceleration dv/dt + i ω v that is felt in axes which turn at ω.
fn in_turning_axes(velocities: impl Iterator<Item = Planar> + Clone, turn_rates: &[f64]) -> Vec<Planar> {
    let centripetal =
        integral(velocities.clone().zip(turn_rates).map(|(velocity, rate)| Planar::i() * velocity * rate));
    velocities.zip(centripetal).map(|(velocity, centripetal)| velocity + centripetal).collect()
}
