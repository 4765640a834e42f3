//! The result files of `gravity`.

use nalgebra::Vector3;

use super::{Job, Setup};
use crate::Estimator;
use crate::gravity::{Calibration, Estimate, GravityEstimator, Method, Smoothed, Smoother, Source};
use crate::offline::Error;
use crate::offline::figure::{Figure, Layer, Thinned};
use crate::offline::outcome::Outcome;
use crate::offline::table::Table;
use crate::sample::{Imu, Sample, Stamp};

/// `sigma` is the standard deviation of tilt about each horizontal axis, in radians.
const HEADER: &str = "t,x,y,z,sigma";

pub(super) struct GravityJob {
    estimator: GravityEstimator,
    method: Method,
    live_table: Option<Table>,
    smoothing: Option<Smoothing>,
    axis: TimeAxis,
    last: Option<Estimate>,
    live: Track,
    /// The estimate at the end of each window, and of each keypoint, with its time.
    windows: Thinned<(f64, Estimate)>,
    keypoints: Thinned<(f64, Estimate)>,
    counts: Counts,
    aid: Option<Source>,
}

/// Seconds from the first sample, which run on when the clock jumps back.
#[derive(Default)]
struct TimeAxis {
    /// The first stamp since the clock began, and its time.
    first: Option<Stamp>,
    offset: f64,
    latest: f64,
}

impl TimeAxis {
    fn time(&self, stamp: Stamp) -> f64 {
        self.offset + stamp.seconds_since(self.first.unwrap_or(stamp))
    }

    fn advance(&mut self, stamp: Stamp) -> f64 {
        if self.first.is_none() {
            (self.first, self.offset) = (Some(stamp), self.latest);
        }
        self.latest = self.time(stamp);
        self.latest
    }
}

#[derive(Default)]
struct Counts {
    windows: u64,
    keypoints: u64,
    at_rest: u64,
    converged: u64,
}

/// Gravity over time.
#[derive(Default)]
struct Track {
    /// Time, gravity and the standard deviation of tilt.
    points: Thinned<(f64, Vector3<f64>, f64)>,
    sum: Vector3<f64>,
    samples: u64,
}

impl Track {
    fn push(&mut self, time: f64, gravity: Vector3<f64>, sigma: f64) {
        self.points.push(|| (time, gravity, sigma));
        self.sum += gravity;
        self.samples += 1;
    }

    fn tilt(&self, from: &Vector3<f64>) -> Layer {
        Layer::Line(self.points.points(|(time, gravity, _)| [*time, gravity.angle(from).to_degrees()]))
    }

    fn sigmas(&self) -> Vec<[f64; 2]> {
        self.points.points(|(time, _, sigma)| [*time, sigma.to_degrees()])
    }

    fn median_sigma(&self) -> f64 {
        let mut sigmas = self.sigmas();
        sigmas.sort_by(|a, b| a[1].total_cmp(&b[1]));
        sigmas.get(sigmas.len() / 2).map_or(0.0, |point| point[1])
    }
}

struct Smoothing {
    smoother: Smoother,
    table: Table,
    finished: Vec<Smoothed>,
    track: Track,
}

impl Smoothing {
    /// Draws the samples that the smoother has finished, and holds them for `write`.
    fn take(&mut self, axis: &TimeAxis, finish: impl FnOnce(&mut Smoother, &mut Vec<Smoothed>)) {
        let known = self.finished.len();
        finish(&mut self.smoother, &mut self.finished);
        for sample in &self.finished[known..] {
            self.track.push(axis.time(sample.stamp), sample.gravity, sample.tilt_sigma);
        }
    }

    fn write(&mut self) -> Result<(), Error> {
        self.finished
            .drain(..)
            .try_for_each(|sample| row(&mut self.table, sample.stamp, &sample.gravity, sample.tilt_sigma))
    }
}

fn row(table: &mut Table, stamp: Stamp, gravity: &Vector3<f64>, sigma: f64) -> Result<(), Error> {
    table.row(stamp, &[gravity.x, gravity.y, gravity.z, sigma])
}

impl Job for GravityJob {
    type Estimator = GravityEstimator;

    fn start(setup: Setup<'_, GravityEstimator>) -> Result<Self, Error> {
        let (out, pass) = (setup.context.out, setup.context.pass);
        let table = |wanted: bool, name: &str| wanted.then(|| Table::create(&out.join(name), HEADER)).transpose();
        let smoothing =
            |table| Smoothing { smoother: Smoother::default(), table, finished: Vec::new(), track: Track::default() };
        Ok(Self {
            estimator: setup.estimator,
            method: setup.settings.estimator.method,
            live_table: table(pass.live(), "gravity.csv")?,
            smoothing: table(pass.smoothed(), "gravity_smoothed.csv")?.map(smoothing),
            axis: TimeAxis::default(),
            last: None,
            live: Track::default(),
            windows: Thinned::default(),
            keypoints: Thinned::default(),
            counts: Counts::default(),
            aid: None,
        })
    }

    fn update(&mut self, sample: &Sample) -> Result<(), Error> {
        if let Sample::Imu(imu) = sample {
            return self.update_imu(imu);
        }
        self.estimator.update(sample);
        Ok(())
    }

    fn restart(&mut self) {
        self.flush();
        self.axis.first = None;
        self.estimator.restart();
    }

    fn finish(mut self) -> Result<(Outcome, Option<Calibration>), Error> {
        self.flush();
        let mut outcome = Outcome { reason: self.estimator.undecided(), ..Outcome::default() };
        outcome.set("method", self.method.name());
        if let Some(last) = &self.last {
            self.summarise(last, &mut outcome);
            outcome.figures = self.figures();
        }
        self.live_table.map(Table::finish).transpose()?;
        if let Some(mut smoothing) = self.smoothing {
            smoothing.write()?;
            smoothing.table.finish()?;
        }
        Ok((outcome, self.estimator.calibration()))
    }
}

impl GravityJob {
    fn update_imu(&mut self, imu: &Imu) -> Result<(), Error> {
        let time = self.axis.advance(imu.stamp);
        match &mut self.smoothing {
            Some(smoothing) => {
                smoothing.take(&self.axis, |smoother, out| smoother.update_imu(&mut self.estimator, imu, out));
                smoothing.write()?;
            }
            None => self.estimator.update_imu(imu),
        }
        let Some(estimate) = self.estimator.estimate().filter(|estimate| estimate.stamp == imu.stamp) else {
            return Ok(());
        };
        self.live.push(time, estimate.gravity, estimate.tilt_sigma);
        self.counts.at_rest += u64::from(estimate.at_rest);
        self.counts.converged += u64::from(estimate.converged);
        if self.estimator.ended_window() {
            self.counts.windows += 1;
            self.windows.push(|| (time, estimate));
            if estimate.keypoint {
                self.counts.keypoints += 1;
                self.keypoints.push(|| (time, estimate));
            }
        }
        (self.last, self.aid) = (Some(estimate), self.aid.max(self.estimator.aid()));
        self.live_table.iter_mut().try_for_each(|table| row(table, imu.stamp, &estimate.gravity, estimate.tilt_sigma))
    }

    fn flush(&mut self) {
        if let Some(smoothing) = &mut self.smoothing {
            smoothing.take(&self.axis, |smoother, out| smoother.flush(&self.estimator, out));
        }
    }

    fn summarise(&self, last: &Estimate, outcome: &mut Outcome) {
        let Counts { windows, keypoints, at_rest, converged } = self.counts;
        let share = |count: u64| count as f64 / self.live.samples as f64;
        let has_gyro = self.estimator.attitude().is_none_or(|attitude| attitude.has_gyro);
        let aid = self.aid.filter(|_| self.method == Method::Filtered);
        outcome.set_vector("gravity", &last.gravity);
        outcome.set("tilt_sigma_deg", last.tilt_sigma.to_degrees());
        outcome.set("median_tilt_sigma_deg", self.live.median_sigma());
        outcome.set("converged_share", share(converged));
        outcome.set("rest_share", share(at_rest));
        outcome.set("has_gyro", has_gyro);
        outcome.set("aid", aid.map(|aid| aid.sensor().role()));
        outcome.set("windows", windows);
        outcome.set("keypoints", keypoints);

        let helped = match aid {
            Some(aid) => format!(", aided by {}", aid.name()),
            None if has_gyro => String::new(),
            None => ", without a gyro".into(),
        };
        outcome.findings.push(format!("tilt typically good to {:.2}°{helped}", self.live.median_sigma()));
        if has_gyro {
            let calibration = self.estimator.calibration();
            // Adding zero turns a rounded -0.00 into 0.00.
            let [x, y, z] = last.gyro_bias.map(|bias| (bias.to_degrees() * 100.0).round() / 100.0 + 0.0).into();
            let doubt =
                if calibration.is_some() { "" } else { "; a few seconds of rest would make it good enough to store" };
            outcome.findings.push(format!("gyro bias {x:.2}, {y:.2}, {z:.2} °/s{doubt}"));
            outcome.set_vector("gyro_bias_rad_per_s", &last.gyro_bias);
        }
        let mut windows = format!("{keypoints} of {windows} windows are keypoints");
        if let Some(smoothing) = self.smoothing.as_ref().filter(|_| self.method == Method::Keypoints) {
            let quality = smoothing.smoother.quality;
            let disagreement = quality.disagreement().map(f64::to_degrees);
            outcome.set("dropped_keypoints", quality.dropped);
            outcome.set("disagreement_deg", disagreement);
            windows += &format!(", {} dropped as outliers", quality.dropped);
            windows.extend(disagreement.map(|angle| format!("; the two ends disagree by {angle:.1}°")));
        }
        outcome.findings.push(windows);
    }

    fn figures(&self) -> Vec<Figure> {
        // The mounting is unknown, so tilt is counted from the sensor's usual attitude.
        let usual = &self.live.sum;
        // Along the foot of the figure, where the lines do not hide them.
        let keypoints = self.keypoints.points(|(time, _)| [*time, 0.0]);
        let mut tilt = Figure::over_time("Tilt and keypoints", "tilt from the mean attitude (°)")
            .with("live", self.live.tilt(usual));
        let mut sigma = Figure::over_time("Uncertainty of tilt", "standard deviation (°)")
            .with("live", Layer::Line(self.live.sigmas()));
        if let Some(Smoothing { track, .. }) = &self.smoothing {
            tilt = tilt.with("smoothed", track.tilt(usual));
            sigma = sigma.with("smoothed", Layer::Line(track.sigmas()));
        }
        let stability = Figure::over_time("Stability of each window", "score (lower is calmer)")
            .with("score", Layer::Line(self.windows.points(|(time, estimate)| [*time, estimate.stability])))
            .with("threshold", Layer::Line(self.windows.points(|(time, estimate)| [*time, estimate.threshold])))
            .with("keypoints", Layer::Dots(self.keypoints.points(|(time, estimate)| [*time, estimate.stability])));
        let mut figures = vec![tilt.with("keypoints", Layer::Dots(keypoints)), sigma];
        figures.extend((self.method == Method::Keypoints).then_some(stability));
        figures
    }
}
