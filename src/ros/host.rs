//! A node's pipeline, and the adapter that publishes what comes out of it.

use std::convert::Infallible;
use std::sync::Arc;

use tokio::sync::Mutex;

use super::Error;
use super::adapter::{Adapter, View};
use super::heard::Heard;
use super::parameters::Tunable;
use crate::Estimator;
use crate::estimator::Wired;
use crate::parameters::Parameters;
use crate::pipeline::options::{Common, Hosted};
use crate::pipeline::{Doubt, Follower, Pipeline, Settings};
use crate::sample::Sample;
use crate::sample::message::Message;

/// The lock is fair, so a service gets its turn however many messages wait.
pub(super) type Shared<A> = Arc<Mutex<Host<A>>>;

pub(super) type Calibration<A> = <<A as Adapter>::Estimator as Estimator>::Calibration;

pub(super) struct Host<A: Adapter> {
    pub pipeline: Pipeline<A::Estimator>,
    pub adapter: A,
    pub heard: Heard,
}

impl<A: Adapter> Host<A> {
    pub fn new(settings: Settings<A::Estimator>, adapter: A, stored: Option<Calibration<A>>) -> Result<Self, Error> {
        let pipeline = Pipeline::new(settings, stored).map_err(Error::usage)?;
        let mut host = Self { pipeline, adapter, heard: Heard::default() };
        host.adapter.prepare(&mut host.pipeline.estimator);
        host.show();
        Ok(host)
    }

    pub fn push(&mut self, message: &Message) {
        let Pipeline { settings, estimator, .. } = &mut self.pipeline;
        if self.adapter.is_own(message) {
            return;
        }
        self.heard.note_message(message, settings.input(), &settings.common.frame_prefix);
        self.adapter.hear(message, estimator, settings);
        let Ok(()) = self.pipeline.push(message, &mut (&mut self.adapter, &mut self.heard));
        self.note_fault();
        let Pipeline { gate, estimator, .. } = &self.pipeline;
        self.adapter.anticipate(message.sensor(), gate, &View { estimator, heard: &self.heard });
    }

    fn note_fault(&mut self) {
        self.heard.fault = match self.pipeline.judge(None, None).doubt {
            Some(Doubt::Input(notice)) => Some(notice),
            _ => None,
        };
    }

    /// Brings the latched topics up to date.
    pub fn show(&mut self) {
        self.note_fault();
        self.adapter.show(&View { estimator: &self.pipeline.estimator, heard: &self.heard });
    }

    pub fn warnings(&self) -> Vec<String> {
        let estimator = &self.pipeline.estimator;
        let own = self.adapter.warning(&View { estimator, heard: &self.heard });
        own.into_iter().chain(estimator.present_warnings()).map(|warning| self.pipeline.gate.amend(warning)).collect()
    }

    pub fn reset(&mut self) {
        self.pipeline.reset();
        self.adapter.restart();
        self.show();
    }
}

impl<A: Adapter> Follower<A::Estimator> for (&mut A, &mut Heard) {
    type Error = Infallible;

    fn update(&mut self, estimator: &mut A::Estimator, sample: &Sample) -> Result<(), Infallible> {
        let (adapter, heard) = self;
        heard.note_sample(sample);
        estimator.update(sample);
        adapter.publish(sample, &View { estimator, heard });
        Ok(())
    }

    fn restart(&mut self, _: &A::Estimator) {
        self.0.restart();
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
        let host = &mut *self.lock().await;
        host.pipeline.tune(settings).map_err(|error| error.to_string())?;
        host.adapter.prepare(&mut host.pipeline.estimator);
        host.adapter.restart();
        host.show();
        Ok(())
    }
}
