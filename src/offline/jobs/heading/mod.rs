//! The result files of `heading`.

mod curve;
mod smoothing;

use nalgebra::{Matrix3, Vector3};
use serde_json::json;

use super::{Job, Setup};
use crate::Estimator;
use crate::heading::{Calibration, Config, Estimate, HeadingEstimator, Iron, North};
use crate::offline::Error;
use crate::offline::figure::{Figure, Layer, Thinned};
use crate::offline::outcome::Outcome;
use crate::offline::table::Table;
use crate::pipeline::Follower;
use crate::sample::{Sample, Stamp};
use curve::{Curve, HEADER, Row};
use smoothing::Smoothing;

/// The strengths in tesla that the Earth's field may have, even inside a vehicle.
const EARTHLY: std::ops::Range<f64> = 1e-6..5e-4;

/// The factor and the unit in which to show a field of this strength.
pub(crate) fn field_unit(strength: f64) -> (f64, &'static str) {
    if EARTHLY.contains(&strength) { (1e6, "µT") } else { (1.0, "input units") }
}

pub(super) struct HeadingJob {
    config: Config,
    /// Every pass writes the live file, which programs have come to expect.
    attitude: Table,
    live: Curve,
    disturbed_samples: u64,
    smoothing: Option<Smoothing>,
    /// The undisturbed readings since the offset last stepped, and how often it had by then.
    readings: Thinned<Vector3<f64>>,
    steps: u32,
}

impl Follower<HeadingEstimator> for HeadingJob {
    type Error = Error;

    fn update(&mut self, estimator: &mut HeadingEstimator, sample: &Sample) -> Result<(), Error> {
        match &mut self.smoothing {
            Some(smoothing) => smoothing.update(estimator, sample)?,
            None => estimator.update(sample),
        }
        match sample {
            Sample::Imu(imu) => return self.record(estimator, imu.stamp),
            Sample::MagneticField(reading) => {
                if self.steps != estimator.offset_steps() {
                    (self.steps, self.readings) = (estimator.offset_steps(), Thinned::default());
                }
                if !estimator.estimate().is_some_and(|estimate| estimate.converged && estimate.disturbed) {
                    self.readings.push(|| reading.field);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn restart(&mut self, estimator: &HeadingEstimator) {
        self.smoothing.iter_mut().for_each(|smoothing| smoothing.restart(estimator));
    }
}

impl Job for HeadingJob {
    type Estimator = HeadingEstimator;

    fn start(setup: Setup<'_, HeadingEstimator>) -> Result<Self, Error> {
        let out = setup.context.out;
        Ok(Self {
            config: setup.settings.estimator.clone(),
            attitude: out.published("attitude.csv", HEADER, false)?,
            live: Curve::default(),
            disturbed_samples: 0,
            smoothing: setup.context.pass.smoothed().then(|| Smoothing::start(out)).transpose()?,
            readings: Thinned::default(),
            steps: 0,
        })
    }

    fn finish(mut self, estimator: &mut HeadingEstimator) -> Result<(Outcome, Option<Calibration>), Error> {
        let mut outcome =
            Outcome { reason: estimator.undecided(), doubts_up: estimator.doubts_up(), ..Outcome::default() };
        if self.live.samples > 0 && self.live.valid_samples == 0 {
            outcome.reason.get_or_insert("no IMU sample got a heading; check that both sensors share a clock".into());
        }
        let smoothed = self.smoothing.take().map(|smoothing| smoothing.finish(estimator)).transpose()?;
        self.report_heading(estimator, &mut outcome);
        self.report_curves(smoothed.as_ref(), &mut outcome);
        if self.config.use_mag {
            self.report_iron(estimator, &mut outcome);
        }
        if self.live.samples == 0 && outcome.reason.is_none() {
            outcome.findings.push("no heading, since there are no IMU samples".into());
        }
        self.attitude.finish()?;
        Ok((outcome, estimator.calibration()))
    }
}

impl HeadingJob {
    fn record(&mut self, estimator: &HeadingEstimator, stamp: Stamp) -> Result<(), Error> {
        let Some(Estimate { world_from_sensor, yaw_sigma, tilt_sigma, disturbed, converged, .. }) =
            estimator.estimate()
        else {
            return Ok(());
        };
        let row = converged.then_some(Row { world_from_sensor, yaw_sigma, disturbed });
        self.live.push(stamp, row);
        self.disturbed_samples += u64::from(disturbed);
        row.iter().try_for_each(|row| row.write(&mut self.attitude, stamp, tilt_sigma))
    }

    fn report_heading(&self, estimator: &HeadingEstimator, outcome: &mut Outcome) {
        let Some(last) = estimator.estimate() else {
            return outcome.set("north", North::Unobserved.name());
        };
        let share = |count: u64| self.live.share(count);
        outcome.set("north", last.north.name());
        outcome.set("declination_deg", (last.north == North::True).then(|| last.declination.to_degrees()));
        outcome.set("yaw_sigma_deg", last.yaw_sigma.to_degrees());
        outcome.set("converged_after_s", self.live.valid_after);
        outcome.set("valid_share", share(self.live.valid_samples));
        outcome.set("disturbed_share", share(self.disturbed_samples));
        let Some(after) = self.live.valid_after else { return };
        outcome.findings.push(if self.config.use_mag {
            format!(
                "heading against {} north after {after:.1} s, ±{:.1}° at the end; disturbed {:.0} % of the time",
                last.north.name(),
                last.yaw_sigma.to_degrees(),
                100.0 * share(self.disturbed_samples),
            )
        } else {
            format!(
                "tilt to ±{:.1}°; the yaw is the gyro's alone, since `use_mag` is off",
                last.tilt_sigma.to_degrees()
            )
        });
    }

    fn report_iron(&self, estimator: &HeadingEstimator, outcome: &mut Outcome) {
        let iron = estimator.iron();
        let rows: [[f64; 3]; 3] = iron.soft_iron.transpose().into();
        outcome.set("offset_method", self.config.offset_method.name());
        outcome.set("calibrated", iron.converged);
        outcome.set_vector("offset_tesla", &iron.offset);
        outcome.set_vector("offset_sigma_tesla", &iron.offset_sigma());
        outcome.set("soft_iron", json!(rows));
        outcome.set("mag_axes", iron.axes.to_string());
        outcome.set_vector("misalignment_deg", &iron.misalignment.scaled_axis().map(f64::to_degrees));
        outcome.set("field_strength_tesla", iron.strength);
        outcome.set("coverage", iron.coverage);
        outcome.set("offset_steps", estimator.offset_steps());
        outcome.set("advice", iron.advice().map(|advice| advice.to_string()));
        let (scale, unit) = field_unit(iron.strength);
        if iron.converged {
            let (offset, sigma) = (iron.offset * scale, iron.offset_sigma() * scale);
            let digits = (2.0 - (iron.strength * scale).log10().floor()).clamp(0.0, 9.0) as usize;
            let axes = [0, 1, 2].map(|axis| format!("{:.digits$} ±{:.digits$}", offset[axis], sigma[axis]));
            let relearnt = if estimator.offset_steps() > 0 { ", learnt anew after it changed" } else { "" };
            let coverage = 100.0 * iron.coverage;
            outcome.findings.push(format!("offset ({}) {unit}{relearnt}; coverage {coverage:.0} %", axes.join(", ")));
        }
        outcome.figures.push(self.readings_figure(iron, scale, unit));
    }

    /// The readings seen along the direction in which they spread least, so that a circle shows as one.
    fn readings_figure(&self, iron: &Iron, scale: f64, unit: &str) -> Figure {
        let (mut count, mut sum, mut squares) = (0.0, Vector3::zeros(), Matrix3::zeros());
        for reading in self.readings.items() {
            (count, sum, squares) = (count + 1.0, sum + reading, squares + reading * reading.transpose());
        }
        let axes = crate::heading::principal_axes(&(squares - sum * sum.transpose() / f64::max(count, 1.0))).1;
        let seen = |field: Vector3<f64>| (axes.tr_mul(&field) * scale).xy().into();
        let figure =
            Figure::plane("Magnetometer samples", &format!("widest axis ({unit})"), &format!("second axis ({unit})"))
                .with("raw", Layer::Dots(self.readings.points(|reading| seen(*reading))));
        if !iron.converged {
            return figure;
        }
        let calibrated = |reading: &Vector3<f64>| seen(iron.axes.inverse().apply(&iron.calibrate(reading)));
        figure.with("calibrated", Layer::Dots(self.readings.points(calibrated)))
    }

    fn report_curves(&self, smoothed: Option<&Curve>, outcome: &mut Outcome) {
        let mut bearing = Figure::over_time("Heading of the sensor's x axis", "bearing (°)");
        let mut sigma = Figure::over_time("Uncertainty of heading", "standard deviation (°)");
        let mut any = false;
        for (name, curve) in [("live", Some(&self.live)), ("smoothed", smoothed)] {
            if let Some(curve) = curve.filter(|curve| curve.valid_samples > 0) {
                (bearing, sigma, any) = (bearing.with(name, curve.bearings()), sigma.with(name, curve.sigmas()), true);
            }
        }
        if let Some(dots) = self.live.disturbances() {
            bearing = bearing.with("disturbed: coasting on the gyro", dots);
        }
        outcome.figures.extend(any.then_some(bearing));
        outcome.figures.extend((any && self.config.use_mag).then_some(sigma));
        if let Some(curve) = smoothed {
            outcome.set("smoothed_valid_share", curve.share(curve.valid_samples));
            outcome.set("smoothed_median_yaw_sigma_deg", curve.median_sigma_deg());
        }
    }
}
