//! A whole file of timed rows in memory: its time unit settled, its rows put in order.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::frame::Numbers;
use super::table::Table;
use super::text::cell_text;
use crate::recording::error::{Error, failed};
use crate::recording::fields::beacons::typical;
use crate::recording::fields::mapping::Test;
use crate::recording::limits;
use crate::recording::time::{self, BILLION, LAP_JUMP, Ticks, TimeUnit};
use crate::sample::Stamp;

/// Rows that run forward for this long before time jumps back are a run of their own, not disorder.
const SHORTEST_LAP: usize = 20;
/// The most seconds between the reports of a slow source, such as an acoustic transponder.
const LONGEST_PERIOD: f64 = 900.0;
/// No tag keeps up this speed among its beacons, in m/s, and no radio's noise feigns it.
const FASTEST_TAG: f64 = 100.0;
/// Radio ranges in metres stay below this, and ranges in millimetres above it.
pub(super) const LONGEST_RANGE: f64 = 500.0;

/// How the columns of a table are read. They are the time; then for each group its numbers, its
/// name and its flag; then the nanoseconds, the tag of each group, and a second beacon.
#[derive(Clone)]
pub(super) struct Layout {
    /// The numbers in a group.
    pub numbers: usize,
    /// A row holds one group, or one for each beacon.
    pub groups: Vec<Group>,
    pub timing: Timing,
    /// The shortest and longest period, in seconds, at which such a source could report.
    pub periods: (f64, f64),
    /// Whether a group without values is another sensor's turn, and not a sample that is missing.
    pub sparse: bool,
    /// Whether a group that repeats is only held until the sensor reports again.
    pub held: bool,
    /// For a source that may also report far more seldom than `periods` allows.
    pub slow: Option<Slow>,
}

/// What tells seconds between rare reports from milliseconds between frequent ones.
#[derive(Clone, Copy)]
pub(super) struct Slow {
    pub is_documented: bool,
    pub has_ranges: bool,
}

#[derive(Clone, Default)]
pub(super) struct Group {
    /// Its beacon, where no column names it.
    pub name: Option<Arc<str>>,
    /// What its flag must be.
    pub test: Option<Test>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Timing {
    /// Times in a unit that is stated or must be told, perhaps from the rate that the file states.
    Times { rate: Option<f64> },
    /// Ticks of a sensor's fine clock.
    Fine,
    /// Numbers, or the rows themselves where there is no column, that are this many seconds apart.
    Counts(f64),
}

impl Layout {
    fn first_column(&self, group: usize) -> usize {
        1 + group * (self.numbers + 2)
    }

    /// Whether each row of `table` is one sample, of a time and numbers alone.
    fn is_plain(&self, table: &Table) -> bool {
        let others = 1 + self.numbers..self.first_column(1) + 2;
        matches!(self.groups[..], [Group { name: None, test: None }])
            && !(self.sparse || self.held || others.into_iter().any(|column| table.has(column)))
    }
}

type Link = [Option<u32>; 2];

#[derive(Clone, Copy)]
pub(super) struct Row {
    /// How often the clock has started again before it.
    pub lap: u32,
    pub stamp: Stamp,
    index: u32,
}

#[derive(Default)]
pub(super) struct Series {
    path: PathBuf,
    times: Vec<Ticks>,
    /// The units that the times may be in.
    units: Vec<TimeUnit>,
    stated: bool,
    step: Option<f64>,
    /// One for each number of a row.
    columns: Vec<Numbers>,
    names: Vec<Arc<str>>,
    name_of_row: Vec<u32>,
    tag_of_row: Vec<u32>,
    other_of_row: Vec<u32>,
    /// Filled by [`settle`].
    pub rows: Vec<Row>,
    pub unit: Option<TimeUnit>,
    pub notes: Vec<String>,
}

impl Series {
    pub fn load(path: &Path, mut table: Table, layout: &Layout, unit: Option<TimeUnit>) -> Result<Self, Error> {
        let width = (0..layout.numbers).rfind(|number| table.has(1 + number)).map_or(0, |last| last + 1);
        let mut series = Self { path: path.into(), ..Self::default() };
        match layout.is_plain(&table).then(|| table.columns(width)).flatten() {
            Some(whole) => (series.times, series.columns) = whole,
            None => series.fill(&mut table, layout, width)?,
        }
        series.notes = table.notes();
        time::unwrap(&mut series.times, matches!(layout.timing, Timing::Counts(_)));
        // Beacons answer in bursts, so only the steps of a single one tell a rate.
        let middle = series.times.len() / 2;
        let one_source = |row: &usize| series.link(*row) == series.link(middle);
        series.step = if series.names.is_empty() {
            time::usual_step(series.times.iter().copied())
        } else {
            time::usual_step((0..series.times.len()).filter(one_source).map(|row| series.times[row]))
        };
        let mut stated = if let Timing::Counts(_) = layout.timing { None } else { table.time_unit(0)?.or(unit) };
        let tick = match (layout.timing, series.step.filter(|_| stated.is_none())) {
            (Timing::Counts(seconds), _) => Some(seconds),
            (Timing::Times { rate: Some(rate) }, Some(step)) => time::tick_at_rate(step, rate),
            (Timing::Fine, Some(step)) => Some(time::fine_tick(step)),
            _ => None,
        };
        if let Some(tick) = tick {
            stated = TimeUnit::of_size(tick).or_else(|| {
                series.times.iter_mut().for_each(|time| *time = (*time as f64 * tick).round() as Ticks);
                Some(TimeUnit::S)
            });
            if !matches!(layout.timing, Timing::Counts(_)) && tick != 1.0 {
                series
                    .notes
                    .push(format!("its times were taken to count {tick} s; --fields 't=*SECONDS' overrules that"));
            }
        }
        series.stated = stated.is_some();
        let usual = series.times.get(middle).copied().unwrap_or_default();
        series.units = stated.map_or_else(|| time::likely_units(usual, series.step, layout.periods), |unit| vec![unit]);
        if let Some(slow) = layout.slow.filter(|_| !series.stated && series.units != [TimeUnit::S]) {
            series.allow_for_slowness(slow);
        }
        Ok(series)
    }

    /// Steps of 20 may be milliseconds, but also seconds. They are seconds if the ranges would else change faster than a
    /// tag can move, or if times that should be seconds have fractions. Whole Unix times leave both possible.
    fn allow_for_slowness(&mut self, slow: Slow) {
        let Some(step) = self.step.filter(|step| *step <= LONGEST_PERIOD) else { return };
        let middle = self.times.len() / 2;
        let rows = (0..self.times.len()).filter(|row| slow.has_ranges && self.link(*row) == self.link(middle));
        let ranges: Vec<_> = rows.map(|row| self.columns[0][row]).collect();
        let are_metres =
            ranges.iter().any(|range| range.fract() > 0.0) && typical(ranges.iter().copied()) < LONGEST_RANGE;
        let speed_in_ms = typical(ranges.windows(2).map(|pair| pair[1] - pair[0])) / (step * 1e-3);
        let (is_dated, has_fractions) =
            (time::is_dated(self.times[middle], TimeUnit::S), self.times.iter().any(|time| time % BILLION != 0));
        if (are_metres && speed_in_ms > FASTEST_TAG) || (has_fractions && (is_dated || slow.is_documented)) {
            self.units = vec![TimeUnit::S];
        } else if is_dated && !self.units.contains(&TimeUnit::S) {
            self.units.insert(0, TimeUnit::S);
        }
    }

    /// A number of a row; NaN where the file has no such column.
    #[inline]
    pub fn number(&self, row: Row, number: usize) -> f64 {
        self.columns.get(number).and_then(|column| column.get(row.index as usize)).copied().unwrap_or(f64::NAN)
    }

    /// Changes some of the numbers of every row.
    pub fn convert(&mut self, numbers: std::ops::Range<usize>, change: impl Fn(f64) -> f64) {
        self.columns[numbers].iter_mut().flat_map(Arc::make_mut).for_each(|number| *number = change(*number));
    }

    /// Settles a doubt between units for seconds.
    pub fn prefer_seconds(&mut self) {
        self.units.truncate(if self.units[0] == TimeUnit::S { 1 } else { self.units.len() });
    }

    pub fn name(&self, row: Row) -> Option<&Arc<str>> {
        self.name_of_row.get(row.index as usize).map(|name| &self.names[*name as usize])
    }

    pub fn tag(&self, row: Row) -> Option<&Arc<str>> {
        self.tag_of_row.get(row.index as usize).map(|name| &self.names[*name as usize])
    }

    pub fn other(&self, row: Row) -> Option<&Arc<str>> {
        self.other_of_row.get(row.index as usize).map(|name| &self.names[*name as usize])
    }

    /// What tells the row at `index` from those of other tags and beacons.
    fn link(&self, index: usize) -> Link {
        [&self.tag_of_row, &self.name_of_row].map(|names| names.get(index).copied())
    }

    fn fill(&mut self, table: &mut Table, layout: &Layout, width: usize) -> Result<(), Error> {
        let mut known: HashMap<Vec<u8>, u32> = HashMap::new();
        self.names.extend(layout.groups.iter().filter_map(|group| group.name.clone()));
        let (mut columns, mut values, mut count, mut rounded) = (vec![Vec::new(); width], vec![0.0; width], 0, 0);
        while table.advance()? {
            let mut time = None;
            for (index, group) in layout.groups.iter().enumerate() {
                let (first, name) = (layout.first_column(index), layout.first_column(index) + layout.numbers);
                if group.test.as_ref().is_some_and(|test| !test.passes_text(cell_text(table.cell(name + 1)))) {
                    continue;
                }
                count += Ticks::from(time.is_none());
                if layout.sparse && table.has(0) && (first..first + width).all(|column| table.is_missing(column)) {
                    continue;
                }
                if time.is_none() {
                    time = Some(if table.has(0) { Self::time(table, layout)? } else { Some((count - 1) * BILLION) });
                }
                let Some(ticks) = time.flatten() else { break };
                for (number, value) in values.iter_mut().enumerate() {
                    *value = table.number(first + number)?;
                }
                // Radios fill the place of a beacon that they did not hear with zero, or less.
                let unheard = layout.groups.len() > 1 && values[0] <= 0.0;
                let empty = layout.sparse && values.iter().all(|value| value.is_nan());
                if unheard || empty || (layout.held && ends_with(&columns, &values)) {
                    continue;
                }
                let lost = self.times.last() == Some(&ticks)
                    && table.is_text()
                    && table.cell(0).windows(2).any(|pair| pair == b"E+");
                rounded = if lost { rounded + 1 } else { 0 };
                if rounded > SHORTEST_LAP * layout.groups.len() {
                    return Err(
                        table.bad_cell(0, "has lost its digits in a spreadsheet; save times with all their digits")
                    );
                }
                self.make_room(&mut columns, table)?;
                self.times.push(ticks);
                columns.iter_mut().zip(&values).for_each(|(column, value)| column.push(*value));
                if group.name.is_some() {
                    self.name_of_row.push(index as u32);
                } else if table.has(name) {
                    let name = self.name_in(table, name, &mut known)?;
                    self.name_of_row.push(name);
                }
                let tag = layout.first_column(layout.groups.len()) + 1 + index;
                if table.has(tag) {
                    let tag = self.name_in(table, tag, &mut known)?;
                    self.tag_of_row.push(tag);
                }
                let other = layout.first_column(layout.groups.len()) + 1 + layout.groups.len();
                if table.has(other) {
                    let other = self.name_in(table, other, &mut known)?;
                    self.other_of_row.push(other);
                }
            }
        }
        self.columns = columns.into_iter().map(Arc::new).collect();
        Ok(())
    }

    fn time(table: &mut Table, layout: &Layout) -> Result<Option<Ticks>, Error> {
        let nanosec = layout.first_column(layout.groups.len());
        Ok(match table.time(0)? {
            Some(ticks) if table.has(nanosec) && ticks % BILLION == 0 && table.time_unit(0)? == Some(TimeUnit::S) => {
                Some(ticks + Ticks::from(table.number(nanosec)? as u32))
            }
            ticks => ticks,
        })
    }

    fn make_room(&mut self, columns: &mut [Vec<f64>], table: &Table) -> Result<(), Error> {
        if self.times.len() == limits::ROWS {
            return Err(table.error(format!("more than the limit of {} rows; split the file", limits::ROWS)));
        }
        let room = self.times.try_reserve(1).and(columns.iter_mut().try_for_each(|column| column.try_reserve(1)));
        room.and(self.name_of_row.try_reserve(1))
            .and(self.tag_of_row.try_reserve(1))
            .and(self.other_of_row.try_reserve(1))
            .map_err(|_| table.error("the rows up to here fill the memory; split the file, or use a bag"))
    }

    fn name_in(&mut self, table: &mut Table, column: usize, known: &mut HashMap<Vec<u8>, u32>) -> Result<u32, Error> {
        if let Some(name) = known.get(table.cell(column)) {
            return Ok(*name);
        }
        if known.len() == limits::NAMES {
            return Err(table.bad_cell(column, "is past the limit on beacons; is this column a counter?"));
        }
        known.insert(table.cell(column).to_vec(), self.names.len() as u32);
        self.names.push(table.name(column)?.into());
        Ok(self.names.len() as u32 - 1)
    }

    fn stamp_rows(&mut self, unit: TimeUnit) -> Result<(), Error> {
        let times = std::mem::take(&mut self.times);
        self.unit = Some(unit);
        if self.rows.try_reserve_exact(times.len()).is_err() {
            return Err(failed(&self.path, "its rows fill the memory; split the file, or use a bag"));
        }
        for (index, ticks) in (0..).zip(times) {
            let stamp = unit.stamp(ticks).ok_or_else(|| {
                let (row, time, unit) = (index + 1, ticks / BILLION, unit.symbol());
                failed(&self.path, format!("data row {row}: a time of {time} {unit} is out of range; see --time-unit"))
            })?;
            self.rows.push(Row { lap: 0, stamp, index });
        }
        if unit != TimeUnit::S && !self.stated {
            let unit = unit.symbol();
            self.notes.push(format!("its times state no unit and were taken as {unit}; --time-unit overrules that"));
        }
        Ok(())
    }

    fn order(&mut self) {
        if self.rows.is_sorted_by_key(|row| row.stamp) {
            return;
        }
        let mut rows = std::mem::take(&mut self.rows);
        if rows.is_sorted_by(|earlier, later| earlier.stamp >= later.stamp) {
            rows.reverse();
        } else {
            self.mark_laps(&mut rows);
            let name = |row: &Row| self.name(*row).map(|name| (name.len(), name));
            rows.sort_unstable_by(|a, b| {
                (a.lap, a.stamp).cmp(&(b.lap, b.stamp)).then_with(|| (name(a), a.index).cmp(&(name(b), b.index)))
            });
        }
        self.notes.push(match rows.last().map_or(0, |row| row.lap) {
            0 => "its rows were not in order of time, and were sorted".into(),
            laps => format!("its clock starts again, so it is read as {} runs, one after the other", laps + 1),
        });
        self.rows = rows;
    }

    /// Sorting would shuffle together the runs of a logger that was restarted. They show as long
    /// stretches in which one source covers the same time again.
    fn mark_laps(&self, rows: &mut [Row]) {
        let onward = |earlier: &Row, later: &Row| later.stamp.seconds_since(earlier.stamp) > -LAP_JUMP;
        if rows.chunk_by(onward).any(|run| run.len() < SHORTEST_LAP) {
            return;
        }
        let mut covered: HashMap<Link, (Stamp, Stamp)> = HashMap::new();
        let mut lap = 0;
        for run in rows.chunk_by_mut(onward) {
            let again = |row: &&Row| {
                covered
                    .get(&self.link(row.index as usize))
                    .is_some_and(|(first, last)| (*first..=*last).contains(&row.stamp))
            };
            if run.iter().filter(again).count() >= SHORTEST_LAP / 2 {
                lap += 1;
                covered.clear();
            }
            for row in run {
                row.lap = lap;
                let span = covered.entry(self.link(row.index as usize)).or_insert((row.stamp, row.stamp));
                *span = (span.0.min(row.stamp), span.1.max(row.stamp));
            }
        }
    }
}

fn ends_with(columns: &[Vec<f64>], values: &[f64]) -> bool {
    columns.iter().zip(values).all(|(column, value)| column.last().is_some_and(|last| last.total_cmp(value).is_eq()))
}

/// Gives the files of one recording their stamps and their order. Where a file's times fit several
/// units, the other files that state none decide.
pub(super) fn settle(all: &mut [Series]) -> Result<(), Error> {
    let sure: Vec<_> =
        all.iter().filter(|series| !series.stated && series.units.len() == 1).map(|series| series.units[0]).collect();
    for series in all {
        let shared: Vec<_> = series.units.iter().copied().filter(|unit| sure.contains(unit)).collect();
        let (([unit], _) | (_, [unit])) = (&series.units[..], &shared[..]) else {
            let units: Vec<_> = series.units.iter().map(|unit| unit.symbol()).collect();
            let (step, last) = (series.step.unwrap_or_default(), units[units.len() - 1]);
            let cause = format!(
                "its times go in steps of {step}, which may be {}; state the unit in the header line, as in `t_{last}`, \
                 or with --time-unit",
                units.join(" or ")
            );
            return Err(failed(&series.path, cause));
        };
        series.stamp_rows(*unit)?;
        series.order();
    }
    Ok(())
}
