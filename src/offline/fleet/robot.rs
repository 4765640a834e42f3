//! One robot: its recordings in order, what is flagged in them, and which of them give its calibration.

use std::path::PathBuf;

use super::history::{Change, History, Step};
use super::quantity::Quantity;
use super::record::{Record, Row};
use crate::sample::message::Sensor;

/// A stamp from the year 2000 on is a date, in nanoseconds. Earlier ones count from a start of the robot.
const FIRST_DATE: i64 = 946_684_800_000_000_000;
/// The latest recording gives a calibration, unless it is more than this many times as uncertain as the surest.
const NEARLY_AS_SURE: f64 = 1.5;

pub(crate) struct Robot<'a> {
    pub name: String,
    /// The folder of its recordings.
    pub(super) home: PathBuf,
    /// Those that could be processed: by date if all have one, else as they were given.
    pub(super) visits: Vec<Visit<'a>>,
    pub(super) by_date: bool,
    /// Of the quantities that any recording tells of.
    pub(super) histories: Vec<History>,
    pub(super) flags: Vec<Flag<'a>>,
    /// The recording that each file of its calibration comes from.
    pub(super) sources: Vec<(Quantity, usize)>,
}

pub(super) struct Visit<'a> {
    pub folder: &'a str,
    pub record: &'a Record,
}

impl Visit<'_> {
    pub fn date(&self) -> Option<i64> {
        self.record.start.filter(|start| *start >= FIRST_DATE)
    }
}

pub(super) struct Flag<'a> {
    pub kind: Finding,
    /// A sensor's role, or an estimator's name.
    pub subject: &'static str,
    /// The result folder of the recording that shows it.
    pub folder: &'a str,
    pub message: String,
}

/// The gravest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Finding {
    Failed,
    Missing,
    Moved,
    Recovered,
    Outlier,
    Unreadable,
}

impl Finding {
    pub fn key(self) -> &'static str {
        ["failed", "missing", "moved", "recovered", "outlier", "unreadable"][self as usize]
    }
}

impl<'a> Robot<'a> {
    pub(super) fn new(name: String, home: PathBuf, rows: Vec<&'a Row>) -> Self {
        let visit = |row: &&'a Row| Some(Visit { folder: &row.folder, record: row.record.as_ref().ok()? });
        let mut visits: Vec<_> = rows.iter().filter_map(visit).collect();
        let by_date = visits.iter().all(|visit| visit.date().is_some());
        if by_date {
            visits.sort_by_key(Visit::date);
        }
        let records: Vec<_> = visits.iter().map(|visit| visit.record).collect();
        let mut histories = Vec::from(Quantity::ALL.map(|quantity| History::new(quantity, &records)));
        histories.retain(|history| history.readings.iter().any(Option::is_some) || !history.changes.is_empty());

        let mut robot = Self { name, home, visits, by_date, histories, flags: Vec::new(), sources: Vec::new() };
        robot.sources =
            robot.histories.iter().filter_map(|history| Some((history.quantity, robot.source(history)?))).collect();
        let unreadable = rows.iter().filter_map(|row| {
            let message = format!("{} could not be processed: {}", row.folder, row.record.as_ref().err()?);
            Some(Flag { kind: Finding::Unreadable, subject: "input", folder: &row.folder, message })
        });
        let sensors =
            Sensor::ALL.into_iter().flat_map(|sensor| [robot.failure(sensor), robot.absence(sensor)]).flatten();
        let mut flags: Vec<_> = robot
            .histories
            .iter()
            .flat_map(|history| robot.changes(history))
            .chain(sensors)
            .chain(unreadable)
            .collect();
        flags.sort_by_key(|flag| flag.kind);
        Self { flags, ..robot }
    }

    /// Each kind of flag that it has, as in `failed, moved`. Empty if it has none.
    pub fn verdict(&self) -> String {
        let mut kinds: Vec<_> = self.flags.iter().map(|flag| flag.kind.key()).collect();
        kinds.dedup();
        kinds.join(", ")
    }

    fn source(&self, history: &History) -> Option<usize> {
        let holds = |at: usize| {
            self.visits[at].record.failures.is_empty()
                && self.histories.iter().all(|other| other.admits(at, history.quantity))
        };
        let readings = history.readings.iter().enumerate().filter(|(at, _)| holds(*at));
        let mut sound = readings.filter_map(|(at, reading)| Some((at, reading.as_ref()?.uncertainty())));
        let least = sound.clone().map(|(_, uncertainty)| uncertainty).reduce(f64::min)?;
        sound.rfind(|(_, uncertainty)| *uncertainty <= NEARLY_AS_SURE * least).map(|(at, _)| at)
    }

    fn changes(&self, history: &History) -> Vec<Flag<'a>> {
        let (quantity, name) = (history.quantity, history.quantity.name());
        let flag = |kind, folder, message| Flag { kind, subject: quantity.estimator(), folder, message };
        let by = |Step { size, sigmas }: &Step| format!(" by {size} ({sigmas:.0} standard deviations)");
        let changes = history.changes.iter().map(|Change { at, within, step, confirmed }| {
            let (folder, by) = (self.visits[*at].folder, step.as_ref().map(by).unwrap_or_default());
            let when = if *within { "during" } else { "before" };
            let doubt = if *confirmed { "" } else { " No later recording confirms that yet." };
            flag(
                Finding::Moved,
                folder,
                format!("The {name} changed{by} {when} {folder}: {}.{doubt}", quantity.cause()),
            )
        });
        let outliers = history.outliers.iter().map(|(at, step)| {
            let folder = self.visits[*at].folder;
            flag(Finding::Outlier, folder, format!("The {name} is off{} in {folder} alone.", by(step)))
        });
        changes.chain(outliers).collect()
    }

    /// A sensor has recovered once a later recording holds it without a failure.
    fn failure(&self, sensor: Sensor) -> Option<Flag<'a>> {
        let role = sensor.role();
        let cause = |visit: &Visit<'a>| visit.record.failures.iter().find(|(failed, _)| failed == role);
        let (at, (_, last)) = self.visits.iter().enumerate().rev().find_map(|(at, visit)| Some((at, cause(visit)?)))?;
        let (folder, count) = (self.visits[at].folder, self.visits.iter().filter_map(cause).count());
        let recovered = self.visits[at + 1..].iter().any(|visit| holds(visit, sensor));
        let (kind, since) =
            if recovered { (Finding::Recovered, ", and has worked since") } else { (Finding::Failed, "") };
        let often = if count > 1 { format!("{count} recordings, last in ") } else { String::new() };
        Some(Flag {
            kind,
            subject: role,
            folder,
            message: format!("The {} failed in {often}{folder}{since}: {last}", sensor.description().noun),
        })
    }

    /// A driver that has died leaves no topic. Beacons belong to a site, and velocities come with the fixes.
    fn absence(&self, sensor: Sensor) -> Option<Flag<'a>> {
        let last = self.visits.iter().rposition(|visit| holds(visit, sensor))?;
        let folder = self
            .visits
            .get(last + 1)
            .filter(|_| !matches!(sensor, Sensor::Range | Sensor::Tdoa | Sensor::Link | Sensor::Velocity))?
            .folder;
        let message = format!("The {} is in no recording from {folder} on.", sensor.description().noun);
        Some(Flag { kind: Finding::Missing, subject: sensor.role(), folder, message })
    }
}

fn holds(visit: &Visit<'_>, sensor: Sensor) -> bool {
    visit.record.sensors.iter().any(|role| role == sensor.role())
}
