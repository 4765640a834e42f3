//! `fleet.html`: one offline page that answers "which robot needs a look, and what do I copy to it?".

use std::fmt::{self, Write};
use std::path::Path;

use nalgebra::Vector3;

use super::history::History;
use super::quantity::Reading;
use super::robot::{Robot, Visit};
use crate::offline::figure::{Figure, Layer};
use crate::offline::report::{self, Text};

const STYLE: &str = ".figures{grid-template-columns:repeat(auto-fill,minmax(min(100%,360px),1fr))}\
                     .next{margin-bottom:6px}td{white-space:nowrap}td small{display:block;color:#5a6672}\
                     td.open{background:var(--tint)}td:nth-child(2),th:nth-child(2){text-align:left}";

/// `folders` holds the robots' calibration folders.
pub(super) fn page(robots: &[Robot<'_>], folders: &Path) -> String {
    let mut html = String::new();
    // Writing to a string cannot fail.
    let _ = write_page(&mut html, robots, folders);
    html
}

fn write_page(html: &mut String, robots: &[Robot<'_>], folders: &Path) -> fmt::Result {
    let flagged = robots.iter().filter(|robot| !robot.flags.is_empty()).count();
    report::head(html, &format!("Fleet: {flagged} of {} flagged", counted(robots.len(), "robot")), STYLE)?;
    let mut robots: Vec<_> = robots.iter().collect();
    robots.sort_by_key(|robot| (robot.flags.is_empty(), robot.flags.first().map(|flag| flag.kind)));
    writeln!(html, "<nav>")?;
    for (number, robot) in robots.iter().enumerate() {
        let compared = robot.histories.iter().any(|history| history.readings.iter().flatten().nth(1).is_some());
        let (verdict, detail) = match robot.flags.first() {
            Some(flag) => (robot.verdict(), flag.message.clone()),
            None => (
                if compared { "steady" } else { "nothing to compare" }.into(),
                counted(robot.visits.len(), "recording"),
            ),
        };
        report::card(html, (&format!("robot{number}"), &robot.name), robot.flags.is_empty(), &verdict, &detail)?;
    }
    writeln!(html, "</nav>")?;
    for (number, robot) in robots.iter().enumerate() {
        writeln!(html, r#"<section id="robot{number}"><h2>{}</h2>"#, Text(&robot.name))?;
        robot
            .flags
            .iter()
            .try_for_each(|flag| writeln!(html, r#"<p class="next open">{}</p>"#, Text(&flag.message)))?;
        calibration(html, robot, &folders.join(&robot.name))?;
        writeln!(html, "<h3>From recording to recording</h3><div class=\"figures\">")?;
        robot.histories.iter().filter_map(figure).try_for_each(|figure| report::figure(html, &figure))?;
        writeln!(html, "</div>")?;
        table(html, robot)?;
        writeln!(html, "</section>")?;
    }
    writeln!(html, "</body></html>")
}

fn counted(count: usize, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}

fn calibration(html: &mut String, robot: &Robot<'_>, folder: &Path) -> fmt::Result {
    writeln!(html, "<h3>Calibration to copy</h3>")?;
    if robot.sources.is_empty() {
        writeln!(html, "<p>There is none.</p>")?;
    } else {
        writeln!(
            html,
            "<p>Stop the robot's nodes. Replace ROBOT by its address, and the folder by any other calibration_dir.</p>"
        )?;
        writeln!(html, "<pre>{}</pre>", Text(&copy_command(folder)))?;
    }
    let changed = robot.histories.iter().any(|history| !history.changes.is_empty());
    let line = |history: &History| {
        let origin = match robot.sources.iter().find(|(quantity, _)| *quantity == history.quantity) {
            Some((_, at)) => format!("from {}", robot.visits[*at].folder),
            None if changed => "no sound recording since the change gives it; delete the robot's old file".into(),
            None => "no sound recording gives it".into(),
        };
        format!("{} ({}): {origin}", history.quantity.file(), history.quantity.name())
    };
    report::list(html, &robot.histories.iter().map(line).collect::<Vec<_>>())
}

/// The path is absolute and quoted, so no name in it passes for a flag, a host or a command.
fn copy_command(folder: &Path) -> String {
    format!("scp '{}'/*.yaml ROBOT:.ros/plumbline/", folder.to_string_lossy().replace('\'', r"'\''"))
}

fn figure(history: &History) -> Option<Figure> {
    let readings = history.readings.iter().enumerate();
    let readings: Vec<_> = readings.filter_map(|(at, reading)| Some((at as f64 + 1.0, reading.as_ref()?))).collect();
    let [(_, first), _, ..] = readings[..] else { return None };
    let axes = if first.is_rotation() { ["about forward", "about left", "about up"] } else { ["x", "y", "z"] };
    let mut figure = Figure::over_time(history.quantity.name(), &format!("change since the first ({})", first.unit));
    figure.x_label = "recording".into();
    for (axis, name) in axes.into_iter().enumerate() {
        let line = readings.iter().map(|(number, reading)| [*number, first.step_to(reading)[axis]]);
        figure = figure.with(name, Layer::Line(line.collect()));
    }
    Some(figure)
}

fn table(html: &mut String, robot: &Robot<'_>) -> fmt::Result {
    write!(html, "<table><tr><th></th><th>recording</th><th>start (UTC)</th>")?;
    for history in &robot.histories {
        let first = history.readings.iter().flatten().next();
        let axes = if first.is_some_and(Reading::is_rotation) { "roll, pitch, yaw" } else { "x, y, z" };
        let unit = first.map(|first| format!(": {axes} ({})", first.unit)).unwrap_or_default();
        write!(html, "<th>{}{unit}</th>", history.quantity.name())?;
    }
    writeln!(html, "<th>failed</th></tr>")?;
    for (at, visit) in robot.visits.iter().enumerate() {
        let link = format!(r#"<a href="{}/report.html">{}</a>"#, url(visit.folder), Text(visit.folder));
        write!(html, "<tr><td>{}</td><td>{link}</td><td>{}</td>", at + 1, date(visit))?;
        for history in &robot.histories {
            let flagged = history.changes.iter().any(|change| change.at == at)
                || history.outliers.iter().any(|(outlier, _)| *outlier == at);
            cell(html, flagged, &history.readings[at].as_ref().map_or("–".into(), numbers))?;
        }
        let failed: Vec<_> = visit.record.failures.iter().map(|(role, _)| &**role).collect();
        cell(html, !failed.is_empty(), &Text(&failed.join(", ")).to_string())?;
        writeln!(html, "</tr>")?;
    }
    let order = if robot.by_date { "by their stamps" } else { "as they were given, since not all stamps are dates" };
    writeln!(html, "</table><p>The recordings in {} stand {order}.</p>", Text(&robot.home.to_string_lossy()))
}

fn cell(html: &mut String, flagged: bool, content: &str) -> fmt::Result {
    write!(html, "<td{}>{content}</td>", if flagged { r#" class="open""# } else { "" })
}

fn numbers(reading: &Reading) -> String {
    let three = |vector: Vector3<f64>| <[f64; 3]>::from(vector).map(|number| reading.digits(number)).join(", ");
    // A mounting's deviations are about the body's axes, which are not those of roll and pitch.
    let sigma = if reading.is_rotation() { reading.digits(reading.sigma().norm()) } else { three(reading.sigma()) };
    format!("{}<small>± {sigma}</small>", three(reading.value))
}

fn date(visit: &Visit<'_>) -> String {
    let moment = visit.date().and_then(|nanos| jiff::Timestamp::from_nanosecond(nanos.into()).ok());
    moment.map_or("–".into(), |moment| moment.strftime("%Y-%m-%d %H:%M").to_string())
}

/// A file's name as one segment of a relative address.
fn url(name: &str) -> String {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    name.bytes().map(|byte| if plain(byte) { char::from(byte).into() } else { format!("%{byte:02X}") }).collect()
}
