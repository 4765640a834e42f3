//! Gate, estimator, calibration and verdict: the one path from messages to answers, for every front end.
//!
//! A front end makes a [`Pipeline`] from [`Settings`], pushes messages into it, and publishes or writes the
//! estimates in its [`Follower`]. It asks the pipeline, never the estimator, whether to believe and to store them.

mod error;
mod kinds;
pub(crate) mod options;
mod overrides;
mod settings;

pub(crate) use error::Error;
pub(crate) use kinds::{KINDS, Kind, known_to_any, node_named};
pub(crate) use overrides::Overrides;
pub(crate) use settings::{Settings, input_specs};

use crate::ParameterError;
use crate::sample::Sample;
use crate::sample::gate::{Event, Gate, Notice};
use crate::sample::message::{Message, Sensor};
use options::Hosted;

/// What a front end does with the samples that have passed the gate.
pub(crate) trait Follower<E> {
    type Error;

    /// Gives a sample to the estimator, or to a smoother around it, and passes on what follows.
    fn update(&mut self, estimator: &mut E, sample: &Sample) -> Result<(), Self::Error>;

    /// The clock jumped back, and the estimator is about to forget the motion.
    fn restart(&mut self, _: &E) {}
}

/// What an estimator has come to.
pub(crate) struct Verdict<C> {
    /// Why its answer is not to be believed. `None` once it has converged.
    pub doubt: Option<Doubt>,
    /// What is worth storing.
    pub calibration: Option<C>,
}

pub(crate) enum Doubt {
    /// A fault of the input, which explains more than the estimator can.
    Input(Notice),
    Undecided(String),
}

impl Doubt {
    /// The reason, with a faulty sensor named by its topic or file.
    pub fn explain(&self, source: impl FnOnce(Sensor) -> String) -> String {
        match self {
            Self::Input(notice) => format!("{}: {notice}", source(notice.sensor)),
            Self::Undecided(reason) => reason.clone(),
        }
    }
}

pub(crate) struct Pipeline<E: Hosted> {
    pub settings: Settings<E>,
    pub gate: Gate,
    pub estimator: E,
    events: Vec<Event>,
}

impl<E: Hosted> Pipeline<E> {
    pub fn new(settings: Settings<E>, stored: Option<E::Calibration>) -> Result<Self, ParameterError> {
        let mut estimator = E::new(settings.estimator.clone())?;
        estimator.read_input_as(settings.input());
        stored.into_iter().for_each(|stored| estimator.load(stored));
        Ok(Self { gate: Gate::new(settings.input().clone(), E::LEAD), settings, estimator, events: Vec::new() })
    }

    /// The estimator's sensors, the lead first.
    pub fn sensors() -> impl Iterator<Item = Sensor> {
        [E::LEAD].into_iter().chain(E::AIDS.iter().copied())
    }

    pub fn push<F: Follower<E>>(&mut self, message: &Message, follower: &mut F) -> Result<(), F::Error> {
        self.gate.push(message, &mut self.events);
        self.deliver(follower)
    }

    /// Releases what the gate still holds, at the end of a recording.
    pub fn flush<F: Follower<E>>(&mut self, follower: &mut F) -> Result<(), F::Error> {
        self.gate.flush(&mut self.events);
        self.deliver(follower)
    }

    fn deliver<F: Follower<E>>(&mut self, follower: &mut F) -> Result<(), F::Error> {
        let status = self.events.iter().try_for_each(|event| match event {
            Event::Sample(sample) => follower.update(&mut self.estimator, sample),
            Event::Restart => {
                follower.restart(&self.estimator);
                self.estimator.restart();
                Ok(())
            }
        });
        self.events.clear();
        status
    }

    /// The verdict on what the estimator, or a pass over a whole recording, says of itself.
    pub fn judge(&self, undecided: Option<String>, learnt: Option<E::Calibration>) -> Verdict<E::Calibration> {
        let (gate, declines) = (&self.gate, undecided.is_some());
        // An estimator that gets nothing more from its main sensor would hold its last answer for ever.
        let starves = |notice: &Notice| notice.sensor.leads_as(E::LEAD) && notice.fault.drops();
        let fault = |sensor| {
            let frozen = gate.frozen(sensor).filter(|notice| declines || starves(notice));
            let blockage =
                gate.blockage(sensor).filter(|notice| declines || (starves(notice) && gate.counts(sensor).used == 0));
            gate.wrong_unit(sensor).or(frozen).or(blockage)
        };
        let needed = || Self::sensors().filter(|sensor| !E::DISPENSABLE.contains(sensor));
        let fault = needed().find_map(fault);
        let sound = fault.is_none() && needed().all(|sensor| gate.frozen(sensor).is_none());
        Verdict {
            doubt: fault.map(Doubt::Input).or(undecided.map(|reason| Doubt::Undecided(gate.amend(reason)))),
            calibration: learnt.filter(|_| sound),
        }
    }
}

/// What only a front end that keeps running needs.
#[cfg(feature = "ros")]
impl<E: Hosted> Pipeline<E> {
    /// The verdict at this moment.
    pub fn verdict(&self) -> Verdict<E::Calibration> {
        self.judge(self.estimator.undecided(), self.estimator.calibration())
    }

    /// Forgets everything, faults and loaded calibrations too.
    pub fn reset(&mut self) {
        self.gate = Gate::new(self.settings.input().clone(), E::LEAD);
        self.estimator.reset();
        self.estimator.read_input_as(self.settings.input());
    }

    /// Starts afresh under new settings. What was learnt is kept, unless the input is now read differently.
    pub fn tune(&mut self, settings: Settings<E>) -> Result<(), ParameterError> {
        let same = settings.input().conversion() == self.settings.input().conversion();
        let learnt = self.verdict().calibration.filter(|_| same);
        let old = std::mem::replace(self, Self::new(settings, learnt)?);
        if old.settings.input() == self.settings.input() {
            self.gate = old.gate;
        }
        Ok(())
    }
}
