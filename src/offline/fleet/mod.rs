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

use std::fs;
use std::io::ErrorKind;
use std::path::{self, Path, PathBuf};

use serde_json::{Map, Value, json};

use super::Error;
use super::names::Names;
use crate::pipeline::Kind;
use quantity::Quantity;
use record::Row;
pub(crate) use robot::Robot;

pub(crate) const PAGE: &str = "fleet.html";
pub(crate) const SUMMARY: &str = "fleet.json";
/// Holds a folder for each robot.
const CALIBRATIONS: &str = "fleet.calibration";
/// What a fleet's answer takes in the folder of a run.
pub(super) const FILES: [&str; 3] = [PAGE, SUMMARY, CALIBRATIONS];

/// Sorts the recordings by robot, and writes the answer into `out`.
pub(super) fn write<'a>(out: &Path, rows: &'a [Row], with_page: bool) -> Result<Vec<Robot<'a>>, Error> {
    let robots = robots(rows);
    let folders = path::absolute(out).map_err(Error::at(out))?.join(CALIBRATIONS);
    robots.iter().try_for_each(|robot| store(&folders.join(&robot.name), robot))?;
    let summary = json!({"robots": Map::from_iter(robots.iter().map(|robot| (robot.name.clone(), summary(robot))))});
    let (file, page) = (out.join(SUMMARY), out.join(PAGE));
    fs::write(&file, format!("{summary:#}\n")).map_err(Error::at(&file))?;
    if with_page {
        fs::write(&page, page::page(&robots, &folders)).map_err(Error::at(&page))?;
    } else {
        remove(&page)?;
    }
    Ok(robots)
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

/// Files of an earlier run go, since the sensor may have moved since.
fn store(folder: &Path, robot: &Robot<'_>) -> Result<(), Error> {
    Quantity::ALL.iter().try_for_each(|quantity| remove(&folder.join(quantity.file())))?;
    for (quantity, at) in &robot.sources {
        let name = quantity.estimator();
        (Kind::named(name)?.store)(folder, &robot.visits[*at].record.calibrations[name])?;
    }
    Ok(())
}

fn remove(file: &Path) -> Result<(), Error> {
    match fs::remove_file(file) {
        Err(cause) if cause.kind() != ErrorKind::NotFound => Err(Error::file(file, cause)),
        _ => Ok(()),
    }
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
