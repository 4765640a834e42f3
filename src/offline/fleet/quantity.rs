//! What a robot keeps from one recording to the next unless something happens to it, and when two readings differ.

use std::path::Path;

use nalgebra::{Matrix3, Vector3};
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::calibration::Stored;
use crate::calibration::scatter::{BIAS_SCATTER, IRON_SCATTER, VEHICLE_SCATTER, WALKER_SCATTER};
use crate::mounting::Mounting;
use crate::offline::jobs::field_unit;
use crate::offline::paste::roll_pitch_yaw;
use crate::pipeline::Kind;
use crate::{gait_frame, gravity, heading, vehicle_frame};

/// The squared Mahalanobis distance that two readings of one value exceed once in 10 000 times: χ² of three degrees.
const CONTRADICTION: f64 = 21.1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Quantity {
    VehicleMounting,
    WalkerMounting,
    HardIron,
    GyroBias,
}

/// One recording's value of a quantity, in the unit in which it is shown.
#[derive(Clone, Debug)]
pub(super) struct Reading {
    /// Of a mounting: roll, pitch and yaw.
    pub value: Vector3<f64>,
    /// As the estimator states it. Of a mounting: about forward, left and up.
    covariance: Matrix3<f64>,
    scatter: f64,
    mounting: Option<Mounting>,
    pub unit: &'static str,
    decimals: usize,
}

impl Quantity {
    pub const ALL: [Self; 4] = [Self::VehicleMounting, Self::WalkerMounting, Self::HardIron, Self::GyroBias];

    pub fn estimator(self) -> &'static str {
        match self {
            Self::VehicleMounting => vehicle_frame::Calibration::KIND,
            Self::WalkerMounting => gait_frame::Calibration::KIND,
            Self::HardIron => heading::Calibration::KIND,
            Self::GyroBias => gravity::Calibration::KIND,
        }
    }

    pub fn file(self) -> String {
        format!("{}.yaml", self.estimator())
    }

    pub fn name(self) -> &'static str {
        ["mounting", "mounting on the walker", "hard iron", "gyro bias"][self as usize]
    }

    /// What a lasting change of it means.
    pub fn cause(self) -> &'static str {
        match self {
            Self::VehicleMounting | Self::WalkerMounting => "the IMU has moved",
            Self::HardIron => "the magnetometer has moved, or iron or a magnet near it has",
            Self::GyroBias => "the IMU was exchanged or damaged, or runs at a very different temperature",
        }
    }

    /// Whether its estimator's object in `summary.json` tells of a change within the recording.
    pub fn moved_within(self, summary: &Map<String, Value>) -> bool {
        let key = match self {
            Self::VehicleMounting => "moves",
            Self::WalkerMounting => "shifts",
            Self::HardIron => "offset_steps",
            Self::GyroBias => return false,
        };
        summary.get(key).and_then(Value::as_u64).is_some_and(|count| count > 0)
    }

    /// Whether a calibration only repeats the one in `folder`, and so says nothing of its recording.
    pub fn is_loaded(self, calibration: &Value, folder: &Path) -> bool {
        let loaded = Kind::named(self.estimator()).and_then(|kind| (kind.load)(folder)).ok().flatten();
        let both = loaded.and_then(|loaded| self.read(&loaded)).zip(self.read(calibration));
        both.is_some_and(|(loaded, own)| loaded.step_to(&own).norm() < 1e-6 * own.scatter)
    }

    /// Its value in a calibration of its estimator.
    pub fn read(self, calibration: &Value) -> Option<Reading> {
        let diagonal = |sigma: Vector3<f64>| Matrix3::from_diagonal(&sigma.map(|sigma| sigma.to_degrees().powi(2)));
        let of_mounting = |mounting: Mounting, scatter| Reading {
            value: roll_pitch_yaw(&mounting.body_from_sensor).map(f64::to_degrees).into(),
            covariance: diagonal(mounting.sigma),
            scatter,
            mounting: Some(mounting),
            unit: "°",
            decimals: 1,
        };
        let mounting = |axes: [[f64; 3]; 3], sigma_deg: [f64; 3]| {
            let [forward, left, up] = axes.map(Vector3::from);
            Mounting::from_axes(forward, left, up, sigma_deg.map(f64::to_radians).into()).ok()
        };
        Some(match self {
            Self::VehicleMounting => {
                let stored = vehicle_frame::Calibration::deserialize(calibration).ok()?;
                of_mounting(mounting([stored.forward, stored.left, stored.up], stored.sigma_deg)?, VEHICLE_SCATTER)
            }
            Self::WalkerMounting => {
                let stored = gait_frame::Calibration::deserialize(calibration).ok()?;
                let found = mounting([stored.forward, stored.left, stored.up], stored.sigma_deg)?;
                of_mounting(Mounting { sign_is_guess: stored.sign_is_guess, ..found }, WALKER_SCATTER)
            }
            Self::HardIron => {
                let iron = heading::Calibration::deserialize(calibration).ok()?.magnetometer?;
                let (scale, unit) = field_unit(iron.field_strength_tesla);
                Reading {
                    value: Vector3::from(iron.offset_tesla) * scale,
                    covariance: Matrix3::from(iron.offset_covariance_tesla2) * scale * scale,
                    scatter: IRON_SCATTER * iron.field_strength_tesla * scale,
                    mounting: None,
                    unit,
                    decimals: (2.0 - (iron.field_strength_tesla * scale).log10().floor()).clamp(0.0, 12.0) as usize,
                }
            }
            Self::GyroBias => {
                let gyro = gravity::Calibration::deserialize(calibration).ok()?;
                Reading {
                    value: gyro.gyro_bias_rad_per_s.map(f64::to_degrees).into(),
                    covariance: diagonal(gyro.gyro_bias_sigma_rad_per_s.into()),
                    scatter: BIAS_SCATTER.to_degrees(),
                    mounting: None,
                    unit: "°/s",
                    decimals: 2,
                }
            }
        })
    }
}

impl Reading {
    /// Of mountings, the turn about forward, left and up.
    pub fn step_to(&self, other: &Self) -> Vector3<f64> {
        let Some((from, to)) = self.mounting.zip(other.mounting) else { return other.value - self.value };
        let to = if from.sign_is_guess || to.sign_is_guess { to.facing_like(&from) } else { to };
        from.turn_to(&to).map(f64::to_degrees)
    }

    /// The step to `other`, in standard deviations of such steps.
    pub fn distance(&self, other: &Self) -> f64 {
        let step = self.step_to(other);
        (self.spread() + other.spread()).cholesky().map_or(0.0, |spread| step.dot(&spread.solve(&step)).sqrt())
    }

    pub fn contradicts(&self, other: &Self) -> bool {
        self.distance(other).powi(2) > CONTRADICTION
    }

    /// The stated standard deviations.
    pub fn sigma(&self) -> Vector3<f64> {
        self.covariance.diagonal().map(f64::sqrt)
    }

    /// The root mean square of what it will be off by on another day.
    pub fn uncertainty(&self) -> f64 {
        self.spread().trace().sqrt()
    }

    pub fn is_rotation(&self) -> bool {
        self.mounting.is_some()
    }

    /// A number in its unit, to the digit in which sound recordings differ.
    pub fn digits(&self, number: f64) -> String {
        let (digits, scale) = (self.decimals, 10_f64.powi(self.decimals as i32));
        // Adding zero turns a rounded -0.0 into 0.0.
        format!("{:.digits$}", (number * scale).round() / scale + 0.0)
    }

    fn spread(&self) -> Matrix3<f64> {
        self.covariance + Matrix3::identity() * self.scatter.powi(2)
    }
}
