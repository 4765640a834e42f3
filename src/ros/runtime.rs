//! The life of an estimator's node.

use std::process::ExitCode;
use std::sync::Arc;
use std::time::Instant;

use r2r::std_srvs::srv::Trigger;
use tokio::sync::{Mutex, mpsc, watch};

use super::adapter::Adapter;
use super::diagnostics::{self, Examiner, Reception, Reporter};
use super::host::{Host, Shared};
use super::inputs::{self, Inputs};
use super::names::prefixed;
use super::session::{self, Session};
use super::store::Store;
use super::{Error, convert, parameters, silence};
use crate::estimator::Wired;
use crate::parameters::{Parameters, Spec, Value};
use crate::pipeline::Settings;
use crate::sample::message::{Message, Sensor};

/// Messages that may wait for a long solve: a quarter of an hour at 100 a second.
const BACKLOG: usize = 100_000;

pub(super) fn main<A: Adapter>() -> ExitCode {
    session::main(A::Estimator::NAME, run::<A>)
}

async fn run<A: Adapter>(mut session: Session) -> Result<(), Error> {
    let settings: Settings<A::Estimator> = session.parameters()?;
    let reliable = settings.common.reliable;
    if settings.common.use_sim_time {
        session.use_sim_time()?;
    }
    let options = with_frame_prefix(settings.options.clone(), &settings.common.frame_prefix)?;
    let adapter = A::new(&mut session.node, &options)?;
    let (store, stored) = Store::open(&settings.common, &session.names, &session.log);
    let host: Shared<A> = Arc::new(Mutex::new(Host::new(settings.clone(), adapter, stored)?));

    A::extend(&mut session, &options, &host, &store)?;
    parameters::serve(&mut session, settings.clone(), host.clone())?;
    serve_triggers(&mut session, &host, &store)?;
    let (reception, watched) = watch::channel(Reception::default());
    let (switches, switched_on) = watch::channel(Vec::new());
    keep_house(&mut session, &host, &store, watched, switches)?;

    // Subscriptions come last: whoever has found them may count on the publishers and services.
    let mut inputs = Inputs::new(&mut session, &settings, host.lock().await.adapter.anchors())?;
    let mut deliver = delivery(&mut session, &host);
    let (started, log) = (Instant::now(), session.log.clone());
    let (mut next_look, mut overflowed) = (started, 0);
    let _node = session
        .spin(move |node| {
            if Instant::now() >= next_look {
                let sensors = switched_on.borrow().clone();
                if let Err(error) = inputs.add(node, &sensors) {
                    log.warn(&error.to_string());
                }
                let topics =
                    inputs.look(node).into_iter().map(|topic| silence::examine(node, topic, started, reliable));
                reception.send_replace(Reception { topics: topics.collect(), overflowed });
                next_look = Instant::now() + diagnostics::PERIOD;
            }
            inputs.spin(node, |message| overflowed += u64::from(!deliver(message)));
        })
        .await?;

    // Having nothing to save is no failure, and a failed write is logged.
    let _ = store.save(&host).await;
    host.lock().await.adapter.close();
    Ok(())
}

/// The options with `prefix` before each `*_frame` that does not start with a slash.
fn with_frame_prefix<P: Parameters>(mut options: P, prefix: &str) -> Result<P, Error> {
    for Spec { name, value, .. } in options.specs().into_iter().filter(|spec| spec.name.ends_with("_frame")) {
        if let Value::Text(frame) = value
            && !frame.starts_with('/')
        {
            options.set(&name, &Value::Text(prefixed(prefix, &frame))).map_err(Error::usage)?;
        }
    }
    Ok(options)
}

/// How a message reaches the estimator: at once, or through the queue of a thread that may take long.
/// The function tells whether there was room.
fn delivery<A: Adapter>(session: &mut Session, host: &Shared<A>) -> Box<dyn FnMut(Message) -> bool + Send> {
    let host = host.clone();
    if !A::SOLVES_LONG {
        return Box::new(move |message| {
            host.blocking_lock().push(&message);
            true
        });
    }
    let (sender, mut queue) = mpsc::channel(BACKLOG);
    let stop = session.stop.clone();
    session.spawn_thread(move || {
        while let Some(message) = queue.blocking_recv().filter(|_| !stop.is_set()) {
            host.blocking_lock().push(&message);
        }
        Ok(())
    });
    Box::new(move |message| sender.try_send(message).is_ok())
}

fn serve_triggers<A: Adapter>(session: &mut Session, host: &Shared<A>, store: &Store) -> Result<(), Error> {
    session.serve::<Trigger::Service, _, _>("reset", host, |host, _| async move {
        host.lock().await.reset();
        trigger_response(Ok("everything is forgotten; a stored file stays until the next save".into()))
    })?;
    let state = (host.clone(), store.clone());
    session.serve::<Trigger::Service, _, _>("save", &state, |(host, store), _| async move {
        trigger_response(store.save(&host).await)
    })
}

pub(super) fn trigger_response(outcome: Result<String, String>) -> Trigger::Response {
    Trigger::Response { success: outcome.is_ok(), message: convert::text(&outcome.unwrap_or_else(|cause| cause)) }
}

/// Starts what is done by the wall clock, at each look that the spinning thread takes at its topics.
/// No estimate depends on it.
fn keep_house<A: Adapter>(
    session: &mut Session,
    host: &Shared<A>,
    store: &Store,
    mut reception: watch::Receiver<Reception>,
    switches: watch::Sender<Vec<Sensor>>,
) -> Result<(), Error> {
    let (reporter, log) = (Reporter::new(session)?, session.log.clone());
    let (host, store) = (host.clone(), store.clone());
    session.spawn(async move {
        let mut examiner = Examiner::default();
        while reception.changed().await.is_ok() {
            store.save_if_due(&host).await;
            let reception = reception.borrow_and_update().clone();
            let [estimate, input] = {
                let mut host = host.lock().await;
                host.show();
                switches.send_replace(inputs::used(&host.pipeline.settings));
                examiner.examine(&host, &reception)
            };
            examiner.write_log(&log);
            let calibration = store.status().await;
            reporter.report([estimate, input, calibration]);
        }
    });
    Ok(())
}
