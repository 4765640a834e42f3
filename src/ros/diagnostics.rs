//! Says how the node is doing, on `/diagnostics` and in the log.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use r2r::diagnostic_msgs::msg::{DiagnosticArray, DiagnosticStatus, KeyValue};

use super::adapter::Adapter;
use super::host::Host;
use super::inputs::{self, Topic};
use super::log::Log;
use super::outlet::Outlet;
use super::session::{Clock, Session};
use super::silence::Listening;
use super::{Error, convert};
use crate::estimator::Wired;
use crate::pipeline::{Doubt, Pipeline};
use crate::sample::gate::Counts;
use crate::sample::message::Sensor;

/// How often diagnostics are published.
pub(super) const PERIOD: Duration = Duration::from_secs(1);
/// A fault is a warning for this long after it last happened.
const MEMORY: Duration = Duration::from_secs(5);
/// The least and the most time between two log lines on one matter. It doubles while the matter lasts.
const REMINDERS: (Duration, Duration) = (Duration::from_secs(5), Duration::from_secs(600));

/// As in `DiagnosticStatus`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Level {
    Ok = 0,
    Warn = 1,
    Error = 2,
}

pub(super) struct Status {
    pub subject: &'static str,
    pub level: Level,
    pub message: String,
    pub values: Vec<(String, String)>,
}

/// Publishes on `/diagnostics`.
pub(super) struct Reporter {
    outlet: Outlet<DiagnosticArray>,
    node: String,
    clock: Clock,
}

impl Reporter {
    pub fn new(session: &mut Session) -> Result<Self, Error> {
        let outlet = Outlet::keeping(10, &mut session.node, "/diagnostics")?;
        Ok(Self { outlet, node: session.names.full(), clock: session.clock.clone() })
    }

    pub fn report(&self, statuses: impl IntoIterator<Item = Status>) {
        let pair = |(key, value): (String, String)| KeyValue { key: convert::text(&key), value: convert::text(&value) };
        let status = |status: Status| DiagnosticStatus {
            level: status.level as u8,
            name: format!("{}: {}", &self.node[1..], status.subject),
            message: convert::text(&status.message),
            hardware_id: self.node.clone(),
            values: status.values.into_iter().map(pair).collect(),
        };
        self.outlet.send(|| DiagnosticArray {
            header: convert::header(self.clock.now(), ""),
            status: statuses.into_iter().map(status).collect(),
        });
    }
}

/// What the thread that spins the node knows of its input.
#[derive(Clone, Default)]
pub(super) struct Reception {
    pub topics: Vec<Listening>,
    /// Messages that found the estimator's queue full.
    pub overflowed: u64,
}

impl Reception {
    fn of(&self, sensor: Sensor) -> impl Iterator<Item = &Listening> {
        self.topics.iter().filter(move |listening| listening.topic.sensor == sensor)
    }

    fn is_alive(&self, sensor: Sensor) -> bool {
        self.of(sensor).any(|listening| listening.silence.is_none())
    }

    /// The topics on which a sensor has been heard.
    fn source(&self, sensor: Sensor) -> String {
        let heard = self.of(sensor).filter(|listening| listening.topic.last_heard.is_some());
        let names: Vec<_> = heard.map(|listening| &*listening.topic.name).collect();
        if names.is_empty() { sensor.role().into() } else { names.join(" and ") }
    }
}

/// Something that is or was wrong.
struct Matter {
    count: u64,
    last_happened: Instant,
    next_reminder: Instant,
    pause: Duration,
}

/// Judges a node's estimate and input. The lines for the log wait in it, so that none is written under the lock.
#[derive(Default)]
pub(super) struct Examiner {
    matters: HashMap<String, Matter>,
    examinations: u64,
    converged: bool,
    lines: Vec<(Level, String)>,
}

impl Examiner {
    pub fn examine<A: Adapter>(&mut self, host: &Host<A>, reception: &Reception) -> [Status; 2] {
        self.examinations += 1;
        [self.estimate(host, reception), self.input(host, reception)]
    }

    pub fn write_log(&mut self, log: &Log) {
        for (level, line) in self.lines.drain(..) {
            if level == Level::Ok { log.info(&line) } else { log.warn(&line) }
        }
    }

    fn estimate<A: Adapter>(&mut self, host: &Host<A>, reception: &Reception) -> Status {
        let doubt = host.pipeline.verdict().doubt;
        let level = if matches!(doubt, Some(Doubt::Input(_))) { Level::Error } else { Level::Warn };
        let (is_valid, missing) = host.adapter.validity().unzip();
        let reason =
            doubt.map(|doubt| doubt.explain(|sensor| reception.source(sensor))).or(missing.flatten().map(String::from));
        let mut values = vec![("converged".into(), reason.is_none().to_string())];
        values.extend(is_valid.map(|is_valid| ("localised".into(), is_valid.to_string())));
        let was_converged = std::mem::replace(&mut self.converged, reason.is_none());
        let warnings = host.warnings();
        for warning in &warnings {
            // The figures in a warning may change while its matter stays the same.
            let matter = warning.replace(|letter: char| letter.is_ascii_digit(), "");
            self.raise(&matter, self.examinations, Level::Warn, warning);
        }
        let Some(reason) = reason else {
            self.lines.extend((!was_converged).then(|| (Level::Ok, "converged".into())));
            let (level, message) =
                if warnings.is_empty() { (Level::Ok, "converged".into()) } else { (Level::Warn, warnings.join("; ")) };
            return Status { subject: "estimate", level, message, values };
        };
        if Pipeline::<A::Estimator>::sensors().any(|sensor| host.pipeline.gate.counts(sensor).received > 0) {
            self.raise("undecided", self.examinations, Level::Ok, &format!("not converged: {reason}"));
        }
        let others = warnings.into_iter().filter(|warning| !reason.contains(warning));
        let message = [reason.clone()].into_iter().chain(others).collect::<Vec<_>>().join("; ");
        Status { subject: "estimate", level, message, values }
    }

    fn input<A: Adapter>(&mut self, host: &Host<A>, reception: &Reception) -> Status {
        let mut values = Vec::new();
        // Each with its key, a count that grows while it lasts, and its text.
        let mut faults = Vec::new();
        let missing = A::Estimator::missing(&host.pipeline.settings.estimator, &|sensor| reception.is_alive(sensor));
        let sensors = inputs::used(&host.pipeline.settings);
        for sensor in sensors.iter().copied() {
            let Counts { received, used } = host.pipeline.gate.counts(sensor);
            let names: Vec<_> = reception.of(sensor).map(|listening| &*listening.topic.name).collect();
            let figures = [("topic", names.join(", ")), ("received", received.to_string()), ("used", used.to_string())];
            values.extend(figures.map(|(key, value)| (format!("{}.{key}", sensor.role()), value)));
            let is_led = sensors.iter().any(|other| other.leads_as(A::Estimator::LEAD) && reception.is_alive(*other));
            let needed = (sensor == A::Estimator::LEAD && !is_led) || missing.contains(&sensor);
            // Each of `sources` was asked for by name, though a beacon may pass out of reach.
            let is_missed = |topic: &Topic| {
                let is_away = sensor == Sensor::Range && topic.last_heard.is_some() && topic.trouble.is_none();
                !reception.is_alive(sensor) || topic.message_type.is_none() && !is_away
            };
            for Listening { silence, .. } in reception.of(sensor).filter(|listening| is_missed(&listening.topic)) {
                if let Some(silence) = silence.as_ref().filter(|silence| needed || silence.expected) {
                    faults.push((silence.text.clone(), self.examinations, silence.text.clone()));
                }
            }
        }
        for notice in host.pipeline.gate.notices().into_iter().filter(|notice| sensors.contains(&notice.sensor)) {
            let key = format!("{}.{}", notice.sensor.role(), notice.fault.key());
            values.push((key.clone(), notice.count.to_string()));
            let text = format!("{}: {notice} ({} so far)", reception.source(notice.sensor), notice.count);
            faults.push((key, notice.count, text));
        }
        if let count @ 1.. = reception.overflowed {
            values.push(("overflowed".into(), count.to_string()));
            let text = format!("messages come faster than they can be solved; skipped ({count} so far)");
            faults.push(("overflowed".into(), count, text));
        }
        faults.retain(|(key, count, text)| self.raise(key, *count, Level::Warn, text));
        let texts: Vec<_> = faults.into_iter().map(|(.., text)| text).collect();
        let (level, message) =
            if texts.is_empty() { (Level::Ok, "ok".into()) } else { (Level::Warn, texts.join("\n")) };
        Status { subject: "input", level, message, values }
    }

    /// Logs a matter if it has happened again and a reminder is due. Tells whether it is recent.
    fn raise(&mut self, key: &str, count: u64, level: Level, text: &str) -> bool {
        let now = Instant::now();
        let new = Matter { count: 0, last_happened: now, next_reminder: now, pause: REMINDERS.0 };
        let matter = self.matters.entry(key.into()).or_insert(new);
        if matter.count != count {
            if now > matter.last_happened + MEMORY {
                (matter.next_reminder, matter.pause) = (now, REMINDERS.0);
            }
            (matter.count, matter.last_happened) = (count, now);
            if now >= matter.next_reminder {
                (matter.next_reminder, matter.pause) = (now + matter.pause, (2 * matter.pause).min(REMINDERS.1));
                self.lines.push((level, text.into()));
            }
        }
        now <= matter.last_happened + MEMORY
    }
}
