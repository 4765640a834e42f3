//! The jobs on one recording, from its first message to their results.

use std::path::{Path, PathBuf};

use super::jobs::{self, Context, Running};
use super::results::Results;
use super::run::Request;
use super::table::Sink;
use super::{Error, paste};
use crate::pipeline::Kind;
use crate::recording::Recording;
use crate::sample::joints::Joints;
use crate::sample::message::{Message, Sensor};

/// A recording that comes in pieces may have a note on each.
const MOST_NOTES: usize = 1000;

pub(crate) struct Session {
    /// What messages call the recording.
    input: PathBuf,
    jobs: Vec<(&'static Kind, Box<dyn Running>)>,
    /// The topic or file of each sensor.
    sources: Vec<(Sensor, String)>,
    imu_frame: String,
    results: Results,
}

impl Session {
    /// Takes from `recording` what comes beside its messages.
    pub fn start(
        input: &Path,
        recording: &mut Recording,
        kinds: &[&'static Kind],
        request: &Request,
        out: &Sink,
    ) -> Result<Self, Error> {
        let takes_ranges = kinds.iter().any(|kind| kind.takes(Sensor::Range));
        let joints = if takes_ranges { recording.joints() } else { Joints::default() };
        let has_poses = recording.source(Sensor::Pose).is_ok_and(|source| source.is_some());
        let context = Context {
            has_poses,
            out,
            pass: request.pass,
            overrides: &request.overrides,
            calibration: request.calibration.as_deref(),
            anchors: recording.anchors(),
            tags: recording.tags(),
            joints,
        };
        let jobs = kinds.iter().map(|kind| Ok((*kind, jobs::start(kind, &context)?))).collect::<Result<_, Error>>()?;
        let results = Results { notes: request.overrides.notes.clone(), ..Results::default() };
        Ok(Self { input: input.into(), jobs, sources: Vec::new(), imu_frame: String::new(), results })
    }

    /// Names the topics or files that sensors come from.
    pub fn read_from(&mut self, sources: &[(Sensor, String)]) {
        self.sources.retain(|(known, _)| sources.iter().all(|(sensor, _)| sensor != known));
        self.sources.extend_from_slice(sources);
        self.sources.sort();
    }

    /// Adds what the reader found missing or odd.
    pub fn note(&mut self, notes: &[String]) {
        for note in notes {
            if self.results.notes.len() < MOST_NOTES && !self.results.notes.contains(note) {
                self.results.notes.push(note.clone());
            }
        }
    }

    #[inline(always)]
    pub fn push(&mut self, message: &Message) -> Result<(), Error> {
        let sensor = message.sensor();
        if self.imu_frame.is_empty() && sensor == Sensor::Imu {
            self.imu_frame.push_str(&message.frame);
        }
        self.results.start.get_or_insert(message.received);
        for (kind, job) in self.jobs.iter_mut().filter(|(kind, _)| kind.takes(sensor)) {
            job.push(message)?;
            if let Some(notice) = job.gate().past_limit().find(|notice| kind.depends_on(notice.sensor)) {
                return Err(Error::file(&self.input, format!("{}: {notice}", notice.sensor.role())));
            }
        }
        Ok(())
    }

    /// Gives the front end every row of the live pass so far.
    #[cfg(feature = "python")]
    pub fn hand_over(&mut self) {
        self.jobs.iter_mut().for_each(|(_, job)| job.hand_over());
    }

    /// Why an estimator's answer is not to be believed at this moment.
    #[cfg(feature = "python")]
    pub fn doubt(&self) -> Option<String> {
        Some(self.jobs.iter().find_map(|(_, job)| job.doubt())?.explain(|sensor| source(&self.sources, sensor)))
    }

    pub fn finish(self) -> Result<Results, Error> {
        let Self { jobs, sources, imu_frame, mut results, .. } = self;
        let finish = |(kind, job): (_, Box<dyn Running>)| Ok((kind, job.finish(&|sensor| source(&sources, sensor))?));
        let all: Vec<(&Kind, _)> = jobs.into_iter().map(finish).collect::<Result<_, Error>>()?;
        let upside_down = all.iter().find(|(_, it)| it.outcome.doubts_up).and_then(|(_, it)| it.outcome.reason.clone());
        for (kind, mut finished) in all {
            if kind.lead == Sensor::Imu && upside_down.is_some() {
                finished.outcome.reason = finished.outcome.reason.or(upside_down.clone());
                finished.calibration = None;
            }
            for (sensor, source) in sources.iter().filter(|(sensor, _)| kind.takes(*sensor)) {
                results.account_for(*sensor, source, &finished.gate);
            }
            if let (Some(mounting), None) = (&finished.outcome.mounting, &finished.outcome.reason) {
                finished.outcome.snippets = paste::snippets(mounting, &imu_frame);
            }
            results.calibrations.extend(finished.calibration.map(|learnt| (kind.name.into(), learnt)));
            results.outcomes.push((kind.name, finished.outcome));
        }
        Ok(results)
    }
}

fn source(sources: &[(Sensor, String)], sensor: Sensor) -> String {
    sources.iter().find(|(known, _)| *known == sensor).map(|(_, source)| source.clone()).unwrap_or_default()
}
