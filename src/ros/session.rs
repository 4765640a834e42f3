//! What every node's process does: start ROS and tokio, answer services, and stop on a signal.

use std::panic;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::StreamExt;
use r2r::rcl_interfaces::msg::Log as LogMessage;
use r2r::{LogSeverity, Node, QosProfile, WrappedServiceTypeSupport};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::JoinSet;

use super::Error;
use super::arguments::Arguments;
use super::log::{self, Log};
use super::names::Names;
use crate::parameters::Parameters;
use crate::sample::Stamp;

/// The longest wait for a message, and so the longest that a signal goes unanswered.
pub(super) const SPIN_TIMEOUT: Duration = Duration::from_millis(200);

/// A node that is being set up.
pub(super) struct Session {
    pub node: Node,
    pub names: Names,
    pub log: Log,
    pub clock: Clock,
    pub stop: Stop,
    arguments: Arguments,
    tasks: JoinSet<Result<(), Error>>,
    signals: [Signal; 2],
}

/// Runs `body` as the node `name`. The exit status is 2 for bad usage, as on the command line.
pub(super) fn main(name: &str, body: impl AsyncFnOnce(Session) -> Result<(), Error>) -> ExitCode {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let run = async { body(Session::start(name)?).await };
    match runtime.map_err(Error::from).and_then(|runtime| runtime.block_on(run)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            log::to_console(name, LogSeverity::Fatal, &error.to_string());
            ExitCode::from(if matches!(error, Error::Usage(_)) { 2 } else { 1 })
        }
    }
}

impl Session {
    fn start(name: &str) -> Result<Self, Error> {
        let signals = [signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?];
        let arguments = Arguments::parse(std::env::args_os().skip(1))?;
        let mut node = Node::create(context()?, name, "")?;
        Ok(Self {
            names: Names::new(node.namespace()?, node.name()?, arguments.remaps()),
            log: Log::new(&mut node, arguments.rosout)?,
            clock: Clock(node.get_ros_clock()),
            stop: Stop::default(),
            node,
            arguments,
            tasks: JoinSet::new(),
            signals,
        })
    }

    /// The parameters that the command line and its files give this node.
    pub fn parameters<P: Parameters>(&self) -> Result<P, Error> {
        self.arguments.parameters(&self.names, &self.log)
    }

    /// Makes [`Self::clock`] follow `/clock`.
    pub fn use_sim_time(&mut self) -> Result<(), Error> {
        Ok(self.node.get_time_source().enable_sim_time(&mut self.node)?)
    }

    /// Runs a task for as long as the node spins.
    pub fn spawn(&mut self, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(async {
            task.await;
            Ok(())
        });
    }

    /// Runs `work` on a thread of its own. It must end once [`Self::stop`] is set, and its end stops the node.
    pub fn spawn_thread(&mut self, work: impl FnOnce() -> Result<(), Error> + Send + 'static) {
        self.tasks.spawn_blocking(work);
    }

    /// Offers the service `~/name`. Requests are answered in turn, each with a clone of `state`.
    pub fn serve<S, T, F>(
        &mut self,
        name: &str,
        state: &T,
        answer: impl Fn(T, S::Request) -> F + Send + 'static,
    ) -> Result<(), Error>
    where
        S: WrappedServiceTypeSupport + 'static,
        T: Clone + Send + 'static,
        F: Future<Output = S::Response> + Send,
    {
        let mut requests = self.node.create_service::<S>(&format!("~/{name}"), QosProfile::services_default())?;
        let state = state.clone();
        self.spawn(async move {
            while let Some(request) = requests.next().await {
                let response = answer(state.clone(), request.message.clone()).await;
                // A client that has gone is its own affair.
                let _ = request.respond(response);
            }
        });
        Ok(())
    }

    /// Calls `step` over and over on a thread of its own, until a signal comes or a task ends.
    ///
    /// Gives the node back, since its publishers and its log live only as long as it does.
    pub async fn spin(self, mut step: impl FnMut(&mut Node) + Send + 'static) -> Result<Node, Error> {
        let Self { mut node, log, stop, mut tasks, signals: [mut interrupt, mut terminate], .. } = self;
        let seen = stop.clone();
        let mut spinning = tokio::task::spawn_blocking(move || {
            while !seen.is_set() {
                step(&mut node);
            }
            node
        });
        let (mut ended, mut spun) = (None, None);
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
            task = tasks.join_next() => ended = task,
            node = &mut spinning => spun = Some(node),
        }
        stop.0.store(true, Ordering::Relaxed);
        let node = match spun {
            Some(node) => node,
            None => spinning.await,
        };
        tasks.shutdown().await;
        // The console gets it from `main`, when there is no node left to publish it.
        let publish = |error: &Error| log.to_rosout(LogMessage::FATAL as u8, &error.to_string());
        ended.transpose()?.transpose().inspect_err(publish)?;
        Ok(node?)
    }
}

/// r2r panics on arguments that rcl refuses. This makes an error of it.
fn context() -> Result<r2r::Context, Error> {
    let hook = panic::take_hook();
    panic::set_hook(Box::new(|_| {}));
    let context = panic::catch_unwind(r2r::Context::create);
    panic::set_hook(hook);
    let cause = |payload: Box<dyn std::any::Any + Send>| payload.downcast::<String>().unwrap_or_default();
    Ok(context.map_err(|payload| Error::Usage(format!("ROS cannot start: {}", cause(payload))))??)
}

/// Set once the node is to stop.
#[derive(Clone, Default)]
pub(super) struct Stop(Arc<AtomicBool>);

impl Stop {
    pub fn is_set(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// The node's time. It stamps diagnostics and unstamped messages, and nothing else.
#[derive(Clone)]
pub(super) struct Clock(Arc<Mutex<r2r::Clock>>);

impl Clock {
    pub fn now(&self) -> Stamp {
        let now = self.0.lock().ok().and_then(|mut clock| clock.get_now().ok()).unwrap_or_default();
        Stamp::from_nanos(i64::try_from(now.as_nanos()).unwrap_or_default())
    }
}
