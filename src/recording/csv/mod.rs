//! CSV as spreadsheets and loggers save it.
//!
//! A file passes through [`text`] (encoding, line ends), [`header`] (title rows, delimiter) and
//! [`sheet`] (its first rows), where each sensor gets a [`plan`]: its columns, its [`clock`] and, for
//! [`ranges`], its beacons. The [`shelf`] of a [`folder`] chooses among them, and [`reading`]
//! follows them through [`table`] (rows, with [`number`] for cells) and [`series`] (time unit, order).
//! The values then tell what is [`unstated`]. A [`frame`] joins at the sheet.

mod clock;
mod documented;
mod folder;
mod frame;
mod header;
mod number;
mod phone;
#[cfg(feature = "python")]
mod pieces;
mod plan;
mod ranges;
mod reading;
mod series;
mod sheet;
mod shelf;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod unstated;
mod write;

use std::path::Path;
use std::sync::Arc;

use super::error::{Error, excerpt, failed, file_name};
use super::limits;
use crate::sample::message::plain_frame;
use crate::sample::{Anchor, Stamp, Tag};
pub(super) use documented::{find, is_table, is_text_table, names_sensor};
pub(super) use folder::Folder;
pub(crate) use frame::Frame;
use series::{Group, Layout, Series, Timing};
use table::Table;
pub(crate) use text::text_cell;
pub(super) use write::write;
#[cfg(feature = "python")]
pub(crate) use {frame::Values, pieces::Pieces};

/// Reads surveyed beacons, with what was converted, guessed or left out.
pub(super) fn noted_anchors(path: &Path, frame: Option<&Arc<Frame>>) -> Result<(Vec<Anchor>, Vec<String>), Error> {
    let (rows, notes) = places(path, frame, "beacon")?;
    Ok((rows.into_iter().map(|(name, place)| Anchor::new(name, place.into())).collect(), notes))
}

/// Reads the lever arms of tags, with the same.
pub(super) fn noted_tags(path: &Path, frame: Option<&Arc<Frame>>) -> Result<(Vec<Tag>, Vec<String>), Error> {
    let (rows, notes) = places(path, frame, "tag")?;
    if let Some((name, place)) =
        rows.iter().find(|(_, place)| place.iter().any(|value| value.abs() > limits::LEVER_ARM))
    {
        let cause = format!(
            "tag `{}` at {place:?} is more than {} m from the body's origin; state another unit as in `x_mm`",
            excerpt(name),
            limits::LEVER_ARM
        );
        return Err(failed(path, cause));
    }
    Ok((rows.iter().map(|(name, place)| Tag::new(plain_frame(name), (*place).into())).collect(), notes))
}

/// Whether a table has times, as one of lever arms has not.
pub(super) fn is_timed(path: &Path) -> bool {
    Table::open(path, &["t"], 1).is_ok()
}

/// The named places in a file, where `what` is the column of names, and the notes on it.
fn places(path: &Path, frame: Option<&Arc<Frame>>, what: &str) -> Result<(Vec<Named<3>>, Vec<String>), Error> {
    let (rows, notes) = named_rows(path, frame, what, ["x", "y", "z"], |table, name, place, earlier| {
        if name.is_empty() {
            return Err(table.error(format!("the {what} has no name")));
        }
        if let Some(axis) = place.iter().position(|value| !value.is_finite()) {
            return Err(table.bad_cell(1 + axis, "is not a coordinate"));
        }
        let is_sum = || (earlier.iter().map(|(_, other)| other[0]).sum::<f64>() - place[0]).abs() < 1e-3;
        if ["total", "sum"].iter().any(|word| name.eq_ignore_ascii_case(word)) && is_sum() {
            return Ok(false);
        }
        match earlier.iter().find(|(other, _)| **other == *name) {
            Some((_, other)) if other != place => Err(table.bad_cell(0, "was given another place above")),
            twin => Ok(twin.is_none()),
        }
    })?;
    Ok((rows, notes.iter().map(|note| format!("{}: {note}", file_name(path))).collect()))
}

/// Reads `t` and `columns` of any table, in order of time.
pub(crate) fn read_timed<const N: usize>(path: &Path, columns: [&str; N]) -> Result<Vec<(Stamp, [f64; N])>, Error> {
    let table = Table::open(path, &[&["t"], &columns[..], &["", "", "nanosec", ""]].concat(), 1 + N)?;
    let (groups, timing, is_ours) = (vec![Group::default()], Timing::Times { rate: None }, table.heading(0) == "t");
    let layout = Layout { numbers: N, groups, timing, periods: (1e-3, 10.0), sparse: false, held: false, slow: None };
    let mut all = [Series::load(path, table, &layout, None)?];
    if is_ours {
        all[0].prefer_seconds();
    }
    series::settle(&mut all)?;
    let [series] = all;
    Ok(series.rows.iter().map(|row| (row.stamp, std::array::from_fn(|number| series.number(*row, number)))).collect())
}

type Named<const N: usize> = (Arc<str>, [f64; N]);

/// Reads `beacon` and `columns` of any table.
pub(crate) fn read_named<const N: usize>(path: &Path, columns: [&str; N]) -> Result<Vec<Named<N>>, Error> {
    named_rows(path, None, "beacon", columns, |_, _, _, _| Ok(true)).map(|(rows, _)| rows)
}

/// Reads `tag` and `columns` of a table of paths.
pub(crate) fn read_tagged<const N: usize>(path: &Path, columns: [&str; N]) -> Result<Vec<Named<N>>, Error> {
    let (mut table, mut rows) = (Table::open(path, &[&["tag"], &columns[..]].concat(), N + 1)?, Vec::new());
    while table.advance()? {
        let mut values = [0.0; N];
        for (number, value) in values.iter_mut().enumerate() {
            *value = table.number(1 + number)?;
        }
        rows.push((table.name(0)?.into(), values));
    }
    Ok(rows)
}

fn named_rows<const N: usize>(
    path: &Path,
    frame: Option<&Arc<Frame>>,
    what: &str,
    columns: [&str; N],
    keep: impl Fn(&Table, &str, &[f64; N], &[Named<N>]) -> Result<bool, Error>,
) -> Result<(Vec<Named<N>>, Vec<String>), Error> {
    let mut table = Table::of(path, frame, &[&[what], &columns[..]].concat(), N + 1)?;
    table.is_strict = true;
    let mut rows = Vec::new();
    while table.advance()? {
        if rows.len() == limits::BEACON_ROWS {
            return Err(table.error(format!("more than the limit of {} {what}s in a file", limits::BEACON_ROWS)));
        }
        let (name, mut values) = (table.name(0)?, [0.0; N]);
        for (number, value) in values.iter_mut().enumerate() {
            *value = table.number(1 + number)?;
        }
        if keep(&table, &name, &values, &rows)? {
            rows.push((name.into(), values));
        }
    }
    Ok((rows, table.notes()))
}
