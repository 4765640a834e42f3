//! One job per estimator: it feeds the estimator and writes that estimator's results.

mod gait_frame;
mod gravity;
mod heading;
mod mounting;
mod range_slam;
mod vehicle_frame;

use std::path::{Path, PathBuf};

use super::outcome::Outcome;
use super::overrides::Overrides;
use super::{Error, Pass};
use crate::estimator::Wired;
use crate::parameters::nodes::Hosted;
use crate::parameters::settings::Settings;
use crate::parameters::{Parameters, Spec};
use crate::sample::gate::{self, Event, Gate};
use crate::sample::message::{Message, Sensor};
use crate::sample::{Anchor, Sample};
use crate::{Estimator, calibration};

/// Every estimator, in the order in which results are shown.
pub(crate) const KINDS: [Kind; 5] = [
    Kind::of::<gravity::GravityJob>(),
    Kind::of::<heading::HeadingJob>(),
    Kind::of::<vehicle_frame::VehicleFrameJob>(),
    Kind::of::<gait_frame::GaitFrameJob>(),
    Kind::of::<range_slam::RangeSlamJob>(),
];

trait Job: Sized + 'static {
    type Estimator: Hosted;

    fn start(setup: Setup<'_, Self::Estimator>) -> Result<Self, Error>;

    fn update(&mut self, sample: &Sample) -> Result<(), Error>;

    /// The clock jumped back.
    fn restart(&mut self);

    /// Ends the result files, and gives the calibration to store.
    fn finish(self) -> Result<(Outcome, Option<Learnt<Self>>), Error>;
}

type Learnt<J> = <<J as Job>::Estimator as Estimator>::Calibration;

struct Setup<'a, E: Hosted> {
    /// New, with the stored calibration loaded if there is one.
    estimator: E,
    settings: Settings<E>,
    stored: Option<E::Calibration>,
    context: &'a Context<'a>,
}

/// What all jobs on one recording share.
pub(crate) struct Context<'a> {
    /// The folder for result files.
    pub out: &'a Path,
    pub pass: Pass,
    pub overrides: &'a Overrides,
    /// The folder to load calibrations from.
    pub calibration: Option<&'a Path>,
    /// The surveyed beacons that came with the recording.
    pub anchors: &'a [Anchor],
}

type Has<'a> = &'a dyn Fn(Sensor) -> bool;

/// An estimator as the command line sees it, whatever its types.
pub(crate) struct Kind {
    pub name: &'static str,
    pub lead: Sensor,
    pub aids: &'static [Sensor],
    /// Its node's parameters with their defaults.
    pub specs: fn() -> Vec<Spec>,
    /// How it reads its input. Fails on any bad parameter of its node.
    pub input: fn(&Overrides) -> Result<gate::Config, Error>,
    /// Whether a folder holds its calibration. Fails on one that cannot be loaded.
    pub is_stored: fn(&Path) -> Result<bool, Error>,
    /// The sensors that it needs and a recording lacks.
    pub missing: fn(&Overrides, Has<'_>) -> Result<Vec<Sensor>, Error>,
    pub start: fn(&Context<'_>) -> Result<Box<dyn Running>, Error>,
}

impl Kind {
    const fn of<J: Job>() -> Self {
        Self {
            name: J::Estimator::NAME,
            lead: J::Estimator::LEAD,
            aids: J::Estimator::AIDS,
            specs: || Settings::<J::Estimator>::default().specs(),
            input: |overrides| Ok(overrides.settings::<J::Estimator>()?.input().clone()),
            is_stored: |folder| Ok(calibration::load::<Learnt<J>>(folder)?.is_some()),
            missing: |overrides, has| Ok(J::Estimator::missing(&overrides.settings::<J::Estimator>()?.estimator, has)),
            start: |context| Ok(Box::new(Gated::<J>::start(context)?)),
        }
    }

    pub fn takes(&self, sensor: Sensor) -> bool {
        self.lead == sensor || self.aids.contains(&sensor)
    }
}

/// A job behind its own gate, as its node has it.
pub(crate) trait Running {
    fn push(&mut self, message: &Message) -> Result<(), Error>;

    fn gate(&self) -> &Gate;

    fn finish(self: Box<Self>) -> Result<Finished, Error>;
}

type Save = Box<dyn FnOnce(&Path) -> Result<PathBuf, calibration::Error>>;

pub(crate) struct Finished {
    pub outcome: Outcome,
    pub gate: Gate,
    /// Stores its calibration in a folder, if it has one.
    pub save: Option<Save>,
}

struct Gated<J> {
    gate: Gate,
    events: Vec<Event>,
    job: J,
}

impl<J: Job> Gated<J> {
    fn start(context: &Context<'_>) -> Result<Self, Error> {
        let settings = context.overrides.settings::<J::Estimator>()?;
        let mut estimator = J::Estimator::new(settings.estimator.clone())
            .map_err(|source| Error::Parameter { origin: J::Estimator::NAME.into(), source })?;
        let stored = context.calibration.map(calibration::load).transpose()?.flatten();
        if let Some(stored) = Option::clone(&stored) {
            estimator.load(stored);
        }
        let gate = Gate::new(settings.input().clone(), J::Estimator::LEAD);
        Ok(Self { gate, events: Vec::new(), job: J::start(Setup { estimator, settings, stored, context })? })
    }

    fn deliver(&mut self) -> Result<(), Error> {
        for event in self.events.drain(..) {
            match event {
                Event::Sample(sample) => self.job.update(&sample)?,
                Event::Restart => self.job.restart(),
            }
        }
        Ok(())
    }
}

impl<J: Job> Running for Gated<J> {
    fn push(&mut self, message: &Message) -> Result<(), Error> {
        self.gate.push(message, &mut self.events);
        self.deliver()
    }

    fn gate(&self) -> &Gate {
        &self.gate
    }

    fn finish(mut self: Box<Self>) -> Result<Finished, Error> {
        self.gate.flush(&mut self.events);
        self.deliver()?;
        let (outcome, learnt) = self.job.finish()?;
        let save = learnt.map(|learnt| Box::new(move |folder: &Path| calibration::save(folder, &learnt)) as Save);
        Ok(Finished { outcome, gate: self.gate, save })
    }
}
