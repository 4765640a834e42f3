//! What a job is, and how it runs behind its pipeline.

use std::path::Path;

use crate::estimator::Wired;
use crate::offline::outcome::Outcome;
use crate::offline::table::Sink;
use crate::offline::{Error, Pass};
use crate::pipeline::options::Hosted;
use crate::pipeline::{Doubt, Follower, Overrides, Pipeline, Settings, Verdict};
use crate::sample::gate::Gate;
use crate::sample::joints::Joints;
use crate::sample::message::{Message, Sensor};
use crate::sample::{Anchor, Tag};
use crate::{Estimator, calibration, recording};

pub(super) trait Job: Follower<Self::Estimator, Error = Error> + Sized + Send + 'static {
    type Estimator: Hosted;

    fn start(setup: Setup<'_, Self::Estimator>) -> Result<Self, Error>;

    /// Sees each message before the gate does, and so with its frames.
    fn hear(&mut self, _: &mut Self::Estimator, _: &Message) {}

    /// Hands over the rows of its live tables that are [in batches](crate::offline::table::Table::in_batches).
    #[cfg(feature = "python")]
    fn hand_over(&mut self) {}

    /// The warnings on the whole recording, where they are other than those at its end.
    fn warnings(&self, estimator: &Self::Estimator) -> Vec<String> {
        estimator.warnings()
    }

    /// Ends the result files, and gives the calibration to store.
    fn finish(self, estimator: &mut Self::Estimator) -> Result<(Outcome, Option<Learnt<Self>>), Error>;
}

type Learnt<J> = <<J as Job>::Estimator as Estimator>::Calibration;

pub(super) struct Setup<'a, E: Hosted> {
    /// New, with the stored calibration loaded if there is one.
    pub estimator: &'a mut E,
    pub settings: &'a Settings<E>,
    pub stored: Option<E::Calibration>,
    pub context: &'a Context<'a>,
}

/// What all jobs on one recording share.
pub(crate) struct Context<'a> {
    pub out: &'a Sink,
    pub pass: Pass,
    pub overrides: &'a Overrides,
    /// The folder to load calibrations from.
    pub calibration: Option<&'a Path>,
    /// The surveyed beacons that came with the recording.
    pub anchors: &'a [Anchor],
    /// Its lever arms, or why they cannot be read.
    pub tags: Result<Vec<Tag>, recording::Error>,
    /// Its static transforms.
    pub joints: Joints,
    /// Whether it has poses in a frame that does not drift.
    pub has_poses: bool,
}

/// A job behind its pipeline, whatever its types.
pub(crate) trait Running: Send {
    fn push(&mut self, message: &Message) -> Result<(), Error>;

    fn gate(&self) -> &Gate;

    /// Lets no row of the live pass wait.
    #[cfg(feature = "python")]
    fn hand_over(&mut self);

    /// What speaks against the estimator's answer at this moment.
    #[cfg(feature = "python")]
    fn doubt(&self) -> Option<Doubt>;

    /// `source` names a sensor's topic or file.
    fn finish(self: Box<Self>, source: &dyn Fn(Sensor) -> String) -> Result<Finished, Error>;
}

pub(crate) struct Finished {
    pub outcome: Outcome,
    pub gate: Gate,
    /// What is worth storing, as [`Kind::store`](crate::pipeline::Kind::store) takes it.
    pub calibration: Option<serde_json::Value>,
}

pub(super) struct Run<J: Job> {
    pipeline: Pipeline<J::Estimator>,
    job: J,
}

type Start = fn(&Context<'_>) -> Result<Box<dyn Running>, Error>;

impl<J: Job> Run<J> {
    pub const ENTRY: (&str, Start) = (J::Estimator::NAME, Self::start);

    fn start(context: &Context<'_>) -> Result<Box<dyn Running>, Error> {
        let stored = context.calibration.map(calibration::load).transpose()?.flatten();
        let mut pipeline = Pipeline::new(context.overrides.settings()?, Option::clone(&stored))
            .map_err(|source| Error::Parameter { origin: J::Estimator::NAME.into(), source })?;
        let Pipeline { estimator, settings, .. } = &mut pipeline;
        let job = J::start(Setup { estimator, settings, stored, context })?;
        Ok(Box::new(Self { pipeline, job }))
    }
}

impl<J: Job> Running for Run<J> {
    fn push(&mut self, message: &Message) -> Result<(), Error> {
        self.job.hear(&mut self.pipeline.estimator, message);
        self.pipeline.push(message, &mut self.job)
    }

    fn gate(&self) -> &Gate {
        &self.pipeline.gate
    }

    #[cfg(feature = "python")]
    fn hand_over(&mut self) {
        self.job.hand_over();
    }

    #[cfg(feature = "python")]
    fn doubt(&self) -> Option<Doubt> {
        self.pipeline.judge(self.pipeline.estimator.undecided(), None).doubt
    }

    fn finish(self: Box<Self>, source: &dyn Fn(Sensor) -> String) -> Result<Finished, Error> {
        let Self { mut pipeline, mut job } = *self;
        pipeline.flush(&mut job)?;
        let warnings = job.warnings(&pipeline.estimator);
        let (mut outcome, learnt) = job.finish(&mut pipeline.estimator)?;
        let Verdict { doubt, calibration } = pipeline.judge(outcome.reason.take(), learnt);
        if let Some(Doubt::Input(notice)) = &doubt {
            outcome.fault = Some((notice.sensor, notice.to_string()));
        }
        outcome.reason = doubt.map(|doubt| doubt.explain(source));
        outcome.warn(warnings.into_iter().map(|warning| pipeline.gate.amend(warning)).collect());
        let calibration = calibration.filter(|_| J::Estimator::stores(&pipeline.settings.options));
        Ok(Finished { outcome, gate: pipeline.gate, calibration: calibration.map(|learnt| serde_json::json!(learnt)) })
    }
}
