//! A fleet's answer: what each robot's recordings show of its sensors, and the calibration to copy to it.
//!
//! Each recording leaves a [`record`]. Its calibrations are readings of a [`quantity`], which the [`history`] of a
//! [`robot`] holds against each other. The [`page`] shows the outcome.

mod history;
mod page;
mod quantity;
pub(crate) mod record;
mod robot;
#[cfg(test)]
mod tests;

use std::path::{self, Path, PathBuf};

use serde_json::{Map, Value, json};

use super::Error;
use super::names::Names;
use super::staging::Staging;
use crate::pipeline::Kind;
use record::Row;
pub(crate) use robot::Robot;

pub(crate) const PAGE: &str = "fleet.html";
pub(crate) const SUMMARY: &str = "fleet.json";
/// Holds a folder for each robot.
const CALIBRATIONS: &str = "fleet.calibration";
/// What a fleet's answer takes in the folder of a run.
pub(super) const FILES: [&str; 3] = [PAGE, SUMMARY, CALIBRATIONS];

/// Sorts the recordings by robot, and stages the answer. Returns the robots, and the content of [`SUMMARY`].
pub(super) fn write<'a>(staging: &Staging, rows: &'a [Row], with_page: bool) -> Result<(Vec<Robot<'a>>, Value), Error> {
    let robots = robots(rows);
    robots.iter().try_for_each(|robot| store(&staging.path().join(CALIBRATIONS).join(&robot.name), robot))?;
    if with_page {
        let out = path::absolute(staging.out()).map_err(Error::at(staging.out()))?;
        staging.write(PAGE, &page::page(&robots, &out.join(CALIBRATIONS)))?;
    }
    let summary = json!({"robots": Map::from_iter(robots.iter().map(|robot| (robot.name.clone(), summary(robot))))});
    Ok((robots, summary))
}

/// The files that go with the content of a [`SUMMARY`]; `None` if it is none of ours.
pub(super) fn files_of(summary: &Value) -> Option<Vec<String>> {
    let mut files = vec![PAGE.to_owned()];
    for (name, robot) in summary["robots"].as_object()? {
        files.extend(robot["calibration_from"].as_object()?.keys().map(|file| format!("{CALIBRATIONS}/{name}/{file}")));
    }
    Some(files)
}

/// A robot is the folder that holds a recording.
fn robots(rows: &[Row]) -> Vec<Robot<'_>> {
    let mut homes: Vec<(PathBuf, Vec<&Row>)> = Vec::new();
    for row in rows {
        let input = path::absolute(&row.input).unwrap_or_else(|_| row.input.clone());
        let home = input.parent().unwrap_or(&input);
        let home = home.canonicalize().unwrap_or_else(|_| home.into());
        match homes.iter_mut().rfind(|(known, _)| *known == home) {
            Some((_, rows)) => rows.push(row),
            None => homes.push((home, vec![row])),
        }
    }
    let mut names = Names::beside(&[]);
    let robot = |(home, rows): (PathBuf, _)| Robot::new(names.claim(home.file_name(), "robot"), home, rows);
    homes.into_iter().map(robot).collect()
}

fn store(folder: &Path, robot: &Robot<'_>) -> Result<(), Error> {
    for (quantity, at) in &robot.sources {
        let name = quantity.estimator();
        (Kind::named(name)?.store)(folder, &robot.visits[*at].record.calibrations[name])?;
    }
    Ok(())
}

fn summary(robot: &Robot<'_>) -> Value {
    let flags = robot.flags.iter().map(|flag| {
        json!({"kind": flag.kind.key(), "subject": flag.subject, "recording": flag.folder, "message": flag.message})
    });
    let sources = robot.sources.iter().map(|(quantity, at)| (quantity.file(), json!(robot.visits[*at].folder)));
    json!({
        "path": robot.home.to_string_lossy(),
        "recordings": Vec::from_iter(robot.visits.iter().map(|visit| visit.folder)),
        "flags": Vec::from_iter(flags),
        "calibration": (!robot.sources.is_empty()).then(|| format!("{CALIBRATIONS}/{}", robot.name)),
        "calibration_from": Map::from_iter(sources),
    })
}
