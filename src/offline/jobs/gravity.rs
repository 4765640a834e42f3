//! The result files of `gravity`.

use nalgebra::Vector3;

use super::{Job, Setup};
use crate::Estimator;
use crate::gravity::{Calibration, Estimate, Fault, GYRO_ADVICE, GravityEstimator, Method, Smoothed, Smoother, Source};
use crate::math::robust::quantile;
use crate::offline::Error;
use crate::offline::figure::{Figure, Layer, Thinned};
use crate::offline::outcome::Outcome;
use crate::offline::table::Table;
use crate::pipeline::Follower;
use crate::sample::message::Sensor;
use crate::sample::{Imu, Sample, Stamp};

/// `sigma` is the standard deviation of tilt about each horizontal axis, in radians.
const HEADER: &str = "t,x,y,z,sigma";

/// A recording has converged if its last sample has, unless the gyro was distrusted for more than
/// this share of the samples in motion,
const MAX_DISTRUSTED_SHARE: f64 = 0.25;
/// or fewer than this share of all samples converged, counted from the first that did.
const MIN_CONVERGED_SHARE: f64 = 0.5;

pub(super) struct GravityJob {
    method: Method,
    live_table: Option<Table>,
    smoothing: Option<Smoothing>,
    axis: TimeAxis,
    /// As of the last restart, or of the end.
    last: Option<Estimate>,
    live: Track,
    /// The estimate at the end of each window, and of each keypoint, with its time.
    windows: Thinned<(f64, Estimate)>,
    keypoints: Thinned<(f64, Estimate)>,
    counts: Counts,
    /// Whether any aid has given a sample.
    aided: bool,
    /// For each aid, the samples at which it was in use, and at which it was set aside.
    aids: [(u64, u64); Source::ALL.len()],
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
    /// Samples from the first that converged.
    since_converged: u64,
    /// Samples in motion at which the gyro was distrusted.
    distrusted: u64,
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
        quantile(self.points.items().iter().map(|(.., sigma)| sigma.to_degrees()).collect(), 0.5)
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

#[inline(always)]
fn row(table: &mut Table, stamp: Stamp, gravity: &Vector3<f64>, sigma: f64) -> Result<(), Error> {
    table.publish(|track| track.gravity(stamp, gravity))?;
    table.row(stamp, &[gravity.x, gravity.y, gravity.z, sigma])
}

impl Follower<GravityEstimator> for GravityJob {
    type Error = Error;

    fn update(&mut self, estimator: &mut GravityEstimator, sample: &Sample) -> Result<(), Error> {
        if let Sample::Imu(imu) = sample {
            return self.update_imu(estimator, imu);
        }
        self.aided = true;
        estimator.update(sample);
        Ok(())
    }

    fn restart(&mut self, estimator: &GravityEstimator) {
        self.flush(estimator);
        self.axis.first = None;
    }
}

impl Job for GravityJob {
    type Estimator = GravityEstimator;

    fn start(setup: Setup<'_, GravityEstimator>) -> Result<Self, Error> {
        let (out, pass) = (setup.context.out, setup.context.pass);
        let table = |wanted: bool, name: &str, is_smoothed| {
            wanted.then(|| out.published(name, HEADER, is_smoothed).map(Table::in_batches)).transpose()
        };
        let smoothing =
            |table| Smoothing { smoother: Smoother::default(), table, finished: Vec::new(), track: Track::default() };
        Ok(Self {
            method: setup.settings.estimator.method,
            live_table: table(pass.live(), "gravity.csv", false)?,
            smoothing: table(pass.smoothed(), "gravity_smoothed.csv", true)?.map(smoothing),
            axis: TimeAxis::default(),
            last: None,
            live: Track::default(),
            windows: Thinned::default(),
            keypoints: Thinned::default(),
            counts: Counts::default(),
            aided: false,
            aids: Default::default(),
        })
    }

    #[cfg(feature = "python")]
    fn hand_over(&mut self) {
        self.live_table.iter_mut().for_each(Table::hand_over);
    }

    fn warnings(&self, estimator: &GravityEstimator) -> Vec<String> {
        let gyro = self.gyro_warning().filter(|_| !estimator.distrusts_gyro() || self.reason(estimator).is_none());
        // Beside a faulty IMU every aid looks wrong.
        let aids = Source::warning(&self.aids().1).filter(|_| estimator.fault().is_none());
        gyro.into_iter().chain(aids).collect()
    }

    fn finish(mut self, estimator: &mut GravityEstimator) -> Result<(Outcome, Option<Calibration>), Error> {
        self.flush(estimator);
        let mut outcome = Outcome { reason: self.reason(estimator), ..Outcome::default() };
        outcome.set("method", self.method.name());
        if let Some(last) = &self.last {
            self.summarise(estimator, last, &mut outcome);
            outcome.figures = self.figures();
        }
        let calibration = self.calibration(estimator);
        self.live_table.map(Table::finish).transpose()?;
        if let Some(mut smoothing) = self.smoothing {
            smoothing.write()?;
            smoothing.table.finish()?;
        }
        Ok((outcome, calibration))
    }
}

impl GravityJob {
    fn update_imu(&mut self, estimator: &mut GravityEstimator, imu: &Imu) -> Result<(), Error> {
        let time = self.axis.advance(imu.stamp);
        match &mut self.smoothing {
            Some(smoothing) => {
                smoothing.take(&self.axis, |smoother, out| smoother.update_imu(estimator, imu, out));
                smoothing.write()?;
            }
            None => estimator.update_imu(imu),
        }
        let Some(estimate) = estimator.estimate().filter(|estimate| estimate.stamp == imu.stamp) else {
            return Ok(());
        };
        self.live.push(time, estimate.gravity, estimate.tilt_sigma);
        self.counts.at_rest += u64::from(estimate.at_rest);
        self.counts.converged += u64::from(estimate.converged);
        self.counts.since_converged += u64::from(self.counts.converged > 0);
        self.counts.distrusted += u64::from(estimator.distrusts_gyro() && !estimate.at_rest);
        if self.aided {
            estimator.aid().into_iter().for_each(|aid| self.aids[aid as usize].0 += 1);
            estimator.set_aside().for_each(|aid| self.aids[aid as usize].1 += 1);
        }
        if estimator.ended_window() {
            self.end_window(time, estimator);
        }
        let Some(table) = &mut self.live_table else { return Ok(()) };
        row(table, imu.stamp, &estimate.gravity, estimate.tilt_sigma)
    }

    /// It asks for the estimate anew, so that at other samples only what is written is worked out.
    #[inline(never)]
    fn end_window(&mut self, time: f64, estimator: &GravityEstimator) {
        let Some(estimate) = estimator.estimate() else { return };
        self.counts.windows += 1;
        self.windows.push(|| (time, estimate));
        if estimate.keypoint {
            self.counts.keypoints += 1;
            self.keypoints.push(|| (time, estimate));
        }
    }

    fn flush(&mut self, estimator: &GravityEstimator) {
        self.last = estimator.estimate().or(self.last);
        if let Some(smoothing) = &mut self.smoothing {
            smoothing.take(&self.axis, |smoother, out| smoother.flush(estimator, out));
        }
    }

    /// The share of the samples in motion at which the gyro was distrusted.
    fn distrusted_share(&self) -> f64 {
        self.counts.distrusted as f64 / (self.live.samples - self.counts.at_rest).max(1) as f64
    }

    fn gyro_warning(&self) -> Option<String> {
        let percent = (100.0 * self.distrusted_share()).ceil();
        (self.counts.distrusted > 0).then(|| {
            format!("the gyro disagrees with the accelerometer in {percent:.0} % of the motion; {GYRO_ADVICE}")
        })
    }

    /// Why the recording as a whole has not converged.
    fn reason(&self, estimator: &GravityEstimator) -> Option<String> {
        if self.distrusted_share() > MAX_DISTRUSTED_SHARE && estimator.fault().is_none_or(|fault| fault == Fault::Gyro)
        {
            return self.gyro_warning();
        }
        let share = self.counts.converged as f64 / self.counts.since_converged.max(1) as f64;
        estimator.undecided().or_else(|| {
            (share < MIN_CONVERGED_SHARE).then(|| {
                format!(
                    "tilt is uncertain in {:.0} % of the recording; look for gaps and for a missing gyro, or raise \
                     `max_tilt_sigma`",
                    100.0 * (1.0 - share)
                )
            })
        })
    }

    fn calibration(&self, estimator: &GravityEstimator) -> Option<Calibration> {
        estimator.calibration().filter(|_| self.distrusted_share() <= MAX_DISTRUSTED_SHARE)
    }

    /// The best aid that was used for longer than it was set aside, and those that ever were, the best first.
    fn aids(&self) -> (Option<Source>, Vec<Source>) {
        let counts = || Source::ALL.into_iter().zip(self.aids).rev();
        let used = counts().find(|(_, (used, set_aside))| used > set_aside).map(|(aid, _)| aid);
        (used, counts().filter(|(_, (_, set_aside))| *set_aside > 0).map(|(aid, _)| aid).collect())
    }

    fn summarise(&self, estimator: &GravityEstimator, last: &Estimate, outcome: &mut Outcome) {
        let Counts { windows, keypoints, at_rest, converged, .. } = self.counts;
        let share = |count: u64| count as f64 / self.live.samples as f64;
        let has_gyro = estimator.attitude().is_none_or(|attitude| attitude.has_gyro);
        let (aid, set_aside) = self.aids();
        let aid = aid.filter(|_| self.method == Method::Filtered);
        outcome.set_vector("gravity", &last.gravity);
        outcome.set("tilt_sigma_deg", last.tilt_sigma.to_degrees());
        outcome.set("median_tilt_sigma_deg", self.live.median_sigma());
        outcome.set("converged_share", share(converged));
        outcome.set("rest_share", share(at_rest));
        outcome.set("has_gyro", has_gyro);
        outcome.set("aid", aid.map(|aid| aid.sensor().role()));
        outcome.set("aids_set_aside", Vec::from_iter(set_aside.iter().map(|aid| aid.sensor().role())));
        outcome.set("gyro_distrusted_share", self.distrusted_share());
        outcome.set("gyro_spikes", estimator.spikes());
        outcome.set("windows", windows);
        outcome.set("keypoints", keypoints);

        let helped = match aid {
            Some(aid) => format!(", aided by {}", aid.name()),
            None if has_gyro => String::new(),
            None => ", without a gyro".into(),
        };
        outcome.findings.push(format!("tilt typically good to {:.2}°{helped}", self.live.median_sigma()));
        let gyro_failed = self.distrusted_share() > MAX_DISTRUSTED_SHARE || estimator.fault().is_some();
        outcome.fault = outcome.reason.clone().filter(|_| gyro_failed).map(|cause| (Sensor::Imu, cause));
        if has_gyro && !gyro_failed {
            let calibration = self.calibration(estimator);
            // Adding zero turns a rounded -0.00 into 0.00.
            let [x, y, z] = last.gyro_bias.map(|bias| (bias.to_degrees() * 100.0).round() / 100.0 + 0.0).into();
            let doubt =
                if calibration.is_some() { "" } else { "; a few seconds of rest would make it good enough to store" };
            outcome.findings.push(format!("gyro bias {x:.2}, {y:.2}, {z:.2} °/s{doubt}"));
        }
        if has_gyro {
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
