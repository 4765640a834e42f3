//! The `replay` node: a recording's sensors on the topics that the other nodes subscribe to, and `/clock`.

mod player;
mod topics;
mod twist;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use r2r::std_srvs::srv::Trigger;

use super::Error;
use super::diagnostics::{self, Level, Reporter, Status};
use super::parameters::{self, Tunable};
use super::runtime::trigger_response;
use super::session::{SPIN_TIMEOUT, Session};
use crate::pipeline::options::Replay;
use player::Player;

/// What the services and the player tell each other.
struct Desk {
    settings: Replay,
    rewind: bool,
    /// What the player is doing.
    activity: &'static str,
    published: u64,
    /// The share of the recording that has been played.
    progress: f64,
}

#[derive(Clone)]
struct Control(Arc<Mutex<Desk>>);

impl Control {
    fn desk(&self) -> MutexGuard<'_, Desk> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn status(&self) -> Status {
        let desk = self.desk();
        let values = [("published", desk.published.to_string()), ("progress", format!("{:.3}", desk.progress))];
        let values = values.map(|(key, value)| (key.into(), value)).into();
        Status { subject: "playback", level: Level::Ok, message: desk.activity.into(), values }
    }
}

impl Tunable for Control {
    type Parameters = Replay;

    fn is_fixed(name: &str) -> bool {
        !matches!(name, "rate" | "paused" | "looping")
    }

    async fn tune(&self, settings: Replay) -> Result<(), String> {
        self.desk().settings = settings;
        Ok(())
    }
}

pub(super) async fn run(mut session: Session) -> Result<(), Error> {
    let settings: Replay = session.parameters()?;
    let desk = Desk { settings: settings.clone(), rewind: false, activity: "starting", published: 0, progress: 0.0 };
    let control = Control(Arc::new(Mutex::new(desk)));
    let (player, recording) = Player::new(&mut session, control.clone())?;

    parameters::serve(&mut session, settings, control.clone())?;
    session.serve::<Trigger::Service, _, _>("reset", &control, |control, _| async move {
        control.desk().rewind = true;
        trigger_response(Ok("playing from the start".into()))
    })?;
    let reporter = Reporter::new(&mut session)?;
    session.spawn(async move {
        loop {
            reporter.report([control.status()]);
            tokio::time::sleep(diagnostics::PERIOD).await;
        }
    });
    session.spawn_thread(move || player.play(recording));
    session.spin(|node| node.spin_once(SPIN_TIMEOUT)).await.map(drop)
}
