//! An estimator behind its gate, as the command line's live pass has it, and the adapter that publishes it.

use std::sync::Arc;

use tokio::sync::Mutex;

use super::Error;
use super::adapters::{Adapter, Heard, View};
use super::parameters::Tunable;
use crate::Estimator;
use crate::estimator::Wired;
use crate::parameters::Parameters;
use crate::parameters::nodes::{Common, Hosted};
use crate::parameters::settings::Settings;
use crate::sample::gate::{Event, Gate, Notice};
use crate::sample::message::{Message, Sensor};

/// The lock is fair, so a service gets its turn however many messages wait.
pub(super) type Shared<A> = Arc<Mutex<Host<A>>>;

pub(super) type Calibration<A> = <<A as Adapter>::Estimator as Estimator>::Calibration;

pub(super) struct Host<A: Adapter> {
    pub settings: Settings<A::Estimator>,
    pub gate: Gate,
    pub estimator: A::Estimator,
    pub adapter: A,
    heard: Heard,
    events: Vec<Event>,
}

impl<A: Adapter> Host<A> {
    pub fn new(settings: Settings<A::Estimator>, adapter: A, stored: Option<Calibration<A>>) -> Result<Self, Error> {
        let estimator = Self::estimator(&adapter, &settings, stored)?;
        let gate = Self::gate(&settings);
        let mut host = Self { settings, gate, estimator, adapter, heard: Heard::default(), events: Vec::new() };
        host.show();
        Ok(host)
    }

    /// The estimator's sensors, the lead first.
    pub fn sensors() -> impl Iterator<Item = Sensor> {
        [A::Estimator::LEAD].into_iter().chain(A::Estimator::AIDS.iter().copied())
    }

    pub fn push(&mut self, message: &Message) {
        self.heard.note_message(message, self.settings.input());
        self.gate.push(message, &mut self.events);
        for event in self.events.drain(..) {
            match event {
                Event::Sample(sample) => {
                    self.heard.note_sample(&sample);
                    self.estimator.update(&sample);
                    self.adapter.publish(&sample, &View { estimator: &self.estimator, heard: &self.heard });
                }
                Event::Restart => {
                    self.estimator.restart();
                    self.adapter.restart();
                }
            }
        }
    }

    /// Brings the latched topics up to date.
    pub fn show(&mut self) {
        self.adapter.show(&View { estimator: &self.estimator, heard: &self.heard });
    }

    pub fn warning(&self) -> Option<String> {
        self.adapter.warning(&View { estimator: &self.estimator, heard: &self.heard })
    }

    pub fn reset(&mut self) {
        self.gate = Self::gate(&self.settings);
        self.estimator.reset();
        self.adapter.restart();
        self.show();
    }

    /// Input that is being held back explains more than the estimator can.
    pub fn blockage(&self) -> Option<Notice> {
        let lost = |sensor| self.gate.blockage(sensor).filter(|_| self.estimator.undecided().is_some());
        Self::sensors().find_map(|sensor| self.gate.wrong_unit(sensor).or_else(|| lost(sensor)))
    }

    /// What is worth storing, or why nothing is.
    pub fn calibration(&self) -> Result<Calibration<A>, String> {
        if let Some(notice) = Self::sensors().find_map(|sensor| self.gate.wrong_unit(sensor)) {
            return Err(notice.to_string());
        }
        let undecided = || self.estimator.undecided().unwrap_or_else(|| "it needs more data".into());
        self.estimator.calibration().ok_or_else(undecided)
    }

    /// Starts afresh under new settings. What was learnt is kept, unless the input is now read differently.
    fn tune(&mut self, settings: Settings<A::Estimator>) -> Result<(), Error> {
        let scales = |settings: &Settings<_>| {
            let input = settings.input();
            [input.acceleration_scale, input.angular_velocity_scale, input.field_scale, input.range_unit]
        };
        let learnt = self.estimator.calibration().filter(|_| scales(&settings) == scales(&self.settings));
        self.estimator = Self::estimator(&self.adapter, &settings, learnt)?;
        if settings.input() != self.settings.input() {
            self.gate = Self::gate(&settings);
        }
        self.settings = settings;
        self.adapter.restart();
        self.show();
        Ok(())
    }

    fn estimator(
        adapter: &A,
        settings: &Settings<A::Estimator>,
        learnt: Option<Calibration<A>>,
    ) -> Result<A::Estimator, Error> {
        let mut estimator = A::Estimator::new(settings.estimator.clone()).map_err(Error::usage)?;
        if let Some(learnt) = learnt {
            estimator.load(learnt);
        }
        adapter.prepare(&mut estimator);
        Ok(estimator)
    }

    fn gate(settings: &Settings<A::Estimator>) -> Gate {
        Gate::new(settings.input().clone(), A::Estimator::LEAD)
    }
}

impl<A: Adapter> Tunable for Shared<A> {
    type Parameters = Settings<A::Estimator>;

    /// Frames, files and delivery are fixed. A frame that was renamed would stay behind in every TF buffer.
    fn is_fixed(name: &str) -> bool {
        let options = <A::Estimator as Hosted>::Options::default().specs();
        options.iter().chain(&Common::default().specs()).any(|spec| spec.name == name)
    }

    async fn tune(&self, settings: Self::Parameters) -> Result<(), String> {
        self.lock().await.tune(settings).map_err(|error| error.to_string())
    }
}
