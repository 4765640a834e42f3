//! When a node loads and saves its calibration. Files are written off the thread that takes messages.

use std::any::Any;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Mutex;

use super::adapter::Adapter;
use super::diagnostics::{Level, Status};
use super::host::{Calibration, Shared};
use super::log::Log;
use super::names::Names;
use crate::calibration::{self, Stored};
use crate::pipeline::Verdict;
use crate::pipeline::options::{Common, Hosted};
use crate::sample::Stamp;

/// An estimate that keeps converging anew or improving is saved no oftener than this, to spare flash memory. The stamps
/// count as well as the wall clock, so that a fast replay loses no more of the drive.
const SHORTEST_INTERVAL: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub(super) struct Store {
    folder: Option<PathBuf>,
    /// The one that `auto` stands for, with a folder of its own within it for simulated time.
    private_folder: Option<PathBuf>,
    log: Log,
    /// Held through a whole save, so that an older calibration never replaces a newer.
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    /// What became of the last load or save.
    outcome: Option<Result<String, String>>,
    /// Whether the present convergence has been dealt with.
    settled: bool,
    /// When a save was last due, by the wall clock and by the stamps.
    last_due: Option<(Instant, Stamp)>,
    /// The calibration that was last saved.
    saved: Option<Box<dyn Any + Send>>,
    /// Where an older file went, and why. It stays in the diagnostics.
    kept: Option<String>,
}

impl Store {
    /// Finds the folder and loads from it. A file that is refused is named, and the node starts without.
    pub fn open<T: Stored>(common: &Common, names: &Names, log: &Log) -> (Self, Option<T>) {
        let folder = folder::<T>(common, names);
        let mut state = State::default();
        let stored = folder.as_ref().and_then(|folder| {
            let loaded = calibration::load::<T>(folder).transpose()?;
            let done = loaded.as_ref().map(|_| format!("loaded {}", calibration::path::<T>(folder).display()));
            state.record(done.map_err(ToString::to_string), log);
            loaded.ok()
        });
        let private_folder =
            home_folder::<T>(names).map(|home| if common.use_sim_time { home.join("sim_time") } else { home });
        (Self { folder, private_folder, log: log.clone(), state: Arc::new(Mutex::new(state)) }, stored)
    }

    /// Where a node keeps what is true of its robot alone, if it stores anything. A folder that `is_shared` is not written.
    pub fn own_folder(&self, is_shared: bool) -> Option<PathBuf> {
        self.folder
            .as_ref()
            .and_then(|folder| if is_shared { self.private_folder.clone() } else { Some(folder.clone()) })
    }

    /// Saves what the estimator has learnt, and says where or why not.
    pub async fn save<A: Adapter>(&self, host: &Shared<A>) -> Result<String, String> {
        let folder = self.folder.clone().ok_or("nothing is stored; give the parameter `calibration_dir` a folder")?;
        let (mut state, log) = (self.state.clone().lock_owned().await, self.log.clone());
        let (Verdict { doubt, calibration }, _) =
            verdict(host).await.ok_or("nothing is saved, since `update_map` is false")?;
        let learnt = calibration.ok_or_else(|| {
            let reason =
                doubt.map_or("it needs more data".into(), |doubt| doubt.explain(|sensor| sensor.role().into()));
            format!("there is nothing to save yet: {reason}")
        })?;
        let writing = tokio::task::spawn_blocking(move || {
            let outcome = calibration::store(&folder, &learnt).map_err(|error| error.to_string()).map(|saved| {
                saved.kept.iter().for_each(|kept| log.warn(kept));
                state.saved = Some(Box::new(learnt));
                state.kept = saved.kept.or(state.kept.take());
                format!("saved {}", saved.path.display())
            });
            state.record(outcome.clone(), &log);
            outcome
        });
        writing.await.map_err(|error| error.to_string())?
    }

    /// Saves if the estimator has converged since it was last looked at, or has improved on what was saved.
    pub async fn save_if_due<A: Adapter>(&self, host: &Shared<A>) {
        let mut state = self.state.lock().await;
        let Some((Verdict { doubt, calibration }, stamp)) = verdict(host).await else { return };
        state.settled &= doubt.is_none();
        let rested = state.last_due.is_none_or(|(then, stamped)| {
            then.elapsed() >= SHORTEST_INTERVAL || stamp.seconds_since(stamped) >= SHORTEST_INTERVAL.as_secs_f64()
        });
        let Some(learnt) = calibration.filter(|_| rested) else { return };
        let saved = state.saved.as_ref().and_then(|saved| saved.downcast_ref());
        if (doubt.is_none() && !state.settled) || saved.is_some_and(|saved| learnt.improves_on(saved)) {
            (state.settled, state.last_due) = (doubt.is_none(), Some((Instant::now(), stamp)));
            drop(state);
            // A failure is logged, and stands in the diagnostics.
            let _ = self.save(host).await;
        }
    }

    pub async fn status(&self) -> Status {
        let state = self.state.lock().await;
        let (level, message) = match (&state.outcome, &self.folder) {
            (Some(Ok(done)), _) => (Level::Ok, done.clone()),
            (Some(Err(cause)), _) => (Level::Error, cause.clone()),
            (None, Some(folder)) => (Level::Ok, format!("nothing is stored in {} yet", folder.display())),
            (None, None) => (Level::Ok, "nothing is stored".into()),
        };
        Status {
            subject: "calibration",
            level,
            message: [message].into_iter().chain(state.kept.clone()).collect::<Vec<_>>().join("; "),
            values: Vec::new(),
        }
    }
}

/// The verdict and the newest stamp; `None` for a node that is not to write.
async fn verdict<A: Adapter>(host: &Shared<A>) -> Option<(Verdict<Calibration<A>>, Stamp)> {
    let host = host.lock().await;
    A::Estimator::stores(&host.pipeline.settings.options).then(|| (host.pipeline.verdict(), host.heard.stamp))
}

impl State {
    fn record(&mut self, outcome: Result<String, String>, log: &Log) {
        match &outcome {
            _ if self.outcome.as_ref() == Some(&outcome) => {}
            Ok(done) => log.info(done),
            Err(cause) => log.error(cause),
        }
        self.outcome = Some(outcome);
    }
}

fn folder<T: Stored>(common: &Common, names: &Names) -> Option<PathBuf> {
    match &*common.calibration_dir {
        "" | "none" => None,
        // What a bag or a simulator teaches must not replace what the robot has learnt.
        "auto" if common.use_sim_time => None,
        "auto" => home_folder::<T>(names),
        folder => Some(expand_home(folder)),
    }
}

fn home_folder<T: Stored>(names: &Names) -> Option<PathBuf> {
    let set = std::env::var_os("ROS_HOME").filter(|home| !home.is_empty()).map(PathBuf::from);
    let ros_home = set.or_else(|| Some(std::env::home_dir()?.join(".ros")))?;
    // A renamed node may be the second of its kind in this namespace.
    let owner = if names.node == T::KIND { names.namespace.clone() } else { names.full() };
    Some(ros_home.join(format!("plumbline{owner}")))
}

/// Parameter files pass through no shell that would expand `~/`.
pub(super) fn expand_home(path: &str) -> PathBuf {
    path.strip_prefix("~/").and_then(|rest| Some(std::env::home_dir()?.join(rest))).unwrap_or_else(|| path.into())
}
