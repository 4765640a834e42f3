//! The result files of `heading`.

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

/// The strengths in tesla that the Earth's field may have, even inside a vehicle.
const EARTHLY: std::ops::Range<f64> = 1e-6..5e-4;

pub(super) struct HeadingJob {
    config: Config,
    /// Heading has no smoothed form, so every pass writes the live one.
    attitude: Table,
    /// Seconds since the first sample, which go on counting when the clock jumps back.
    elapsed: f64,
    latest: Option<Stamp>,
    converged_after: Option<f64>,
    imu_samples: u64,
    valid_samples: u64,
    disturbed_samples: u64,
    track: Thinned<(f64, Estimate)>,
    /// The undisturbed readings since the offset last stepped, and how often it had by then.
    readings: Thinned<Vector3<f64>>,
    steps: u32,
}

impl Follower<HeadingEstimator> for HeadingJob {
    type Error = Error;

    fn update(&mut self, estimator: &mut HeadingEstimator, sample: &Sample) -> Result<(), Error> {
        estimator.update(sample);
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

    fn restart(&mut self, _: &HeadingEstimator) {
        self.latest = None;
    }
}

impl Job for HeadingJob {
    type Estimator = HeadingEstimator;

    fn start(setup: Setup<'_, HeadingEstimator>) -> Result<Self, Error> {
        Ok(Self {
            config: setup.settings.estimator.clone(),
            attitude: Table::create(&setup.context.out.join("attitude.csv"), "t,qw,qx,qy,qz,yaw_sigma,disturbed")?,
            elapsed: 0.0,
            latest: None,
            converged_after: None,
            imu_samples: 0,
            valid_samples: 0,
            disturbed_samples: 0,
            track: Thinned::default(),
            readings: Thinned::default(),
            steps: 0,
        })
    }

    fn finish(self, estimator: &mut HeadingEstimator) -> Result<(Outcome, Option<Calibration>), Error> {
        let mut outcome = Outcome { reason: estimator.undecided(), ..Outcome::default() };
        if self.imu_samples > 0 && self.valid_samples == 0 {
            outcome.reason.get_or_insert("no IMU sample got a heading; check that both sensors share a clock".into());
        }
        self.report_heading(estimator, &mut outcome);
        if self.config.use_mag {
            self.report_iron(estimator, &mut outcome);
        }
        if self.imu_samples == 0 && outcome.reason.is_none() {
            outcome.findings.push("no heading, since there are no IMU samples".into());
        }
        self.attitude.finish()?;
        Ok((outcome, estimator.calibration()))
    }
}

impl HeadingJob {
    fn record(&mut self, estimator: &HeadingEstimator, stamp: Stamp) -> Result<(), Error> {
        self.elapsed += self.latest.replace(stamp).map_or(0.0, |latest| stamp.seconds_since(latest));
        let Some(estimate) = estimator.estimate() else { return Ok(()) };
        self.imu_samples += 1;
        self.disturbed_samples += u64::from(estimate.disturbed);
        self.track.push(|| (self.elapsed, estimate));
        if !estimate.converged {
            return Ok(());
        }
        self.valid_samples += 1;
        self.converged_after.get_or_insert(self.elapsed);
        let q = estimate.world_from_sensor;
        self.attitude.row(estimate.stamp, &[q.w, q.i, q.j, q.k, estimate.yaw_sigma, f64::from(estimate.disturbed)])
    }

    fn report_heading(&self, estimator: &HeadingEstimator, outcome: &mut Outcome) {
        let Some(last) = estimator.estimate() else {
            return outcome.set("north", North::Unobserved.name());
        };
        let share = |count: u64| count as f64 / self.imu_samples.max(1) as f64;
        outcome.set("north", last.north.name());
        outcome.set("declination_deg", (last.north == North::True).then(|| last.declination.to_degrees()));
        outcome.set("yaw_sigma_deg", last.yaw_sigma.to_degrees());
        outcome.set("converged_after_s", self.converged_after);
        outcome.set("valid_share", share(self.valid_samples));
        outcome.set("disturbed_share", share(self.disturbed_samples));
        let Some(after) = self.converged_after else { return };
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
        outcome.figures.push(self.heading_figure());
    }

    fn report_iron(&self, estimator: &HeadingEstimator, outcome: &mut Outcome) {
        let iron = estimator.iron();
        let rows: [[f64; 3]; 3] = iron.soft_iron.transpose().into();
        outcome.set("offset_method", self.config.offset_method.name());
        outcome.set("calibrated", iron.converged);
        outcome.set_vector("offset_tesla", &iron.offset);
        outcome.set_vector("offset_sigma_tesla", &iron.offset_sigma());
        outcome.set("soft_iron", json!(rows));
        outcome.set("field_strength_tesla", iron.strength);
        outcome.set("coverage", iron.coverage);
        outcome.set("offset_steps", estimator.offset_steps());
        outcome.set("advice", iron.advice().map(|advice| advice.to_string()));
        let (scale, unit) = if EARTHLY.contains(&iron.strength) { (1e6, "µT") } else { (1.0, "input units") };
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
        figure.with("calibrated", Layer::Dots(self.readings.points(|reading| seen(iron.calibrate(reading)))))
    }

    fn heading_figure(&self) -> Figure {
        let point = |(time, estimate): &(f64, Estimate)| [*time, estimate.bearing().to_degrees()];
        let mut line: Vec<[f64; 2]> = Vec::new();
        let track = self.track.items();
        for entry in track {
            let [time, bearing] = point(entry);
            // The line breaks where there is no heading, and where it passes through north.
            if !entry.1.converged || line.last().is_some_and(|last| (last[1] - bearing).abs() > 180.0) {
                line.push([time, f64::NAN]);
            }
            if entry.1.converged {
                line.push([time, bearing]);
            }
        }
        let disturbed = track.iter().filter(|(_, estimate)| estimate.converged && estimate.disturbed);
        let disturbed: Vec<_> = disturbed.map(point).collect();
        let figure =
            Figure::over_time("Heading of the sensor's x axis", "bearing (°)").with("heading", Layer::Line(line));
        if disturbed.is_empty() {
            figure
        } else {
            figure.with("disturbed: coasting on the gyro", Layer::Dots(disturbed))
        }
    }
}
