//! The result files of `gait_frame`.

use super::mounting::Log;
use super::{Job, Setup};
use crate::Estimator;
use crate::gait_frame::{Calibration, GaitFrameEstimator, Tally};
use crate::offline::Error;
use crate::offline::figure::{Figure, Layer, Thinned};
use crate::offline::outcome::Outcome;
use crate::offline::table::Table;
use crate::pipeline::Follower;
use crate::sample::Sample;

pub(super) struct GaitFrameJob {
    log: Log,
    statuses: Option<Table>,
    analyses: u64,
    /// One for each analysis that found walking.
    step_rates: Vec<f64>,
    cadence: Thinned<[f64; 2]>,
}

impl Follower<GaitFrameEstimator> for GaitFrameJob {
    type Error = Error;

    fn update(&mut self, estimator: &mut GaitFrameEstimator, sample: &Sample) -> Result<(), Error> {
        let Sample::Imu(imu) = sample else { return Ok(()) };
        estimator.update_imu(imu);
        self.log.update(imu.stamp, estimator.revision(), estimator.estimate())?;
        let analyses = estimator.tally().analyses;
        if std::mem::replace(&mut self.analyses, analyses) == analyses {
            return Ok(());
        }
        let status = estimator.status();
        self.step_rates.extend(status.step_hz);
        self.cadence.push(|| [self.log.elapsed(), status.step_hz.unwrap_or(f64::NAN)]);
        let row = [f64::from(status.walking), status.step_hz.unwrap_or(0.0), status.regularity];
        self.statuses.as_mut().map_or(Ok(()), |table| table.row(imu.stamp, &row))
    }
}

impl Job for GaitFrameJob {
    type Estimator = GaitFrameEstimator;

    fn start(setup: Setup<'_, GaitFrameEstimator>) -> Result<Self, Error> {
        let context = setup.context;
        let statuses =
            context.pass.live().then(|| context.out.table("gait_status.csv", "t,walking,step_hz,regularity"));
        Ok(Self {
            log: Log::create(context, "gait_frame.csv")?,
            statuses: statuses.transpose()?,
            analyses: 0,
            step_rates: Vec::new(),
            cadence: Thinned::default(),
        })
    }

    fn finish(mut self, estimator: &mut GaitFrameEstimator) -> Result<(Outcome, Option<Calibration>), Error> {
        self.statuses.map_or(Ok(()), Table::finish)?;
        let (mounting, Tally { bouts, walking_seconds, shifts, .. }) = (estimator.overall(), estimator.tally());
        let mut outcome = Outcome { reason: estimator.overall_doubt(), ..Outcome::default() };
        self.log.finish(mounting.as_ref(), &mut outcome)?;
        self.step_rates.sort_by(f64::total_cmp);
        if let Some(step_hz) = self.step_rates.get(self.step_rates.len() / 2) {
            outcome.set("step_hz", *step_hz);
            let bouts = if bouts == 1 { "one bout".into() } else { format!("{bouts} bouts") };
            outcome
                .findings
                .push(format!("{walking_seconds:.0} s of walking in {bouts}, at {step_hz:.2} steps a second"));
            let cadence = Layer::Line(self.cadence.points(|point| *point));
            outcome.figures.push(Figure::over_time("Walking bouts", "steps a second").with("step frequency", cadence));
        }
        outcome.set("walking_s", walking_seconds);
        outcome.set("bouts", bouts);
        outcome.set("shifts", shifts);
        let guessed = mounting.is_some_and(|mounting| mounting.converged && mounting.sign_is_guess);
        let notes = [
            (guessed, "the sign is a guess: forward and left may both point the other way".to_owned()),
            (shifts > 0, format!("the sensor shifted ({shifts}×); only the walking since then counts")),
            (bouts == 0 && outcome.reason.is_none(), "this is the stored mounting: no walking was found".into()),
        ];
        let notes: Vec<_> = notes.into_iter().filter_map(|(holds, note)| holds.then_some(note)).collect();
        outcome.findings.extend((!notes.is_empty()).then(|| notes.join("; ")));
        Ok((outcome, estimator.calibration()))
    }
}
