//! A whole file of timed rows in memory: its time unit settled, its rows put in order.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::table::Table;
use crate::recording::error::{Error, failed};
use crate::recording::limits;
use crate::recording::time::{self, BILLION, LAP_JUMP, Ticks, TimeUnit};
use crate::sample::Stamp;

/// Rows that run forward for this long before time jumps back are a run of their own, not disorder.
const SHORTEST_LAP: usize = 20;

/// Which columns a file has. `t` is implied.
pub(super) struct Layout<'a> {
    /// Whether a `beacon` column stands before the numbers.
    pub named: bool,
    pub numbers: &'a [&'a str],
    /// How many of the numbers must be there.
    pub required: usize,
    /// The shortest and longest period, in seconds, at which such a source could report.
    pub periods: (f64, f64),
}

impl Layout<'_> {
    pub fn open(&self, path: &Path) -> Result<Table, Error> {
        let names = [&["t", "beacon"][..self.column(0)], self.numbers, &["nanosec"]].concat();
        Table::open(path, &names, self.column(self.required))
    }

    /// Where a number stands in the table.
    pub fn column(&self, number: usize) -> usize {
        1 + usize::from(self.named) + number
    }
}

#[derive(Clone, Copy)]
pub(super) struct Row {
    /// How often the clock has started again before it.
    pub lap: u32,
    pub stamp: Stamp,
    index: u32,
}

pub(super) struct Series {
    path: PathBuf,
    times: Vec<Ticks>,
    /// The units that the times may be in.
    units: Vec<TimeUnit>,
    stated: bool,
    step: Option<f64>,
    width: usize,
    numbers: Vec<f64>,
    names: Vec<Arc<str>>,
    name_of_row: Vec<u32>,
    /// Filled by [`settle`].
    pub rows: Vec<Row>,
    pub notes: Vec<String>,
}

impl Series {
    pub fn load(path: &Path, layout: &Layout<'_>, unit: Option<TimeUnit>) -> Result<Self, Error> {
        let mut table = layout.open(path)?;
        let width =
            (0..layout.numbers.len()).rfind(|number| table.has(layout.column(*number))).map_or(0, |last| last + 1);
        let mut series = Self {
            path: path.into(),
            times: Vec::new(),
            units: Vec::new(),
            stated: false,
            step: None,
            width,
            numbers: Vec::new(),
            names: Vec::new(),
            name_of_row: Vec::new(),
            rows: Vec::new(),
            notes: Vec::new(),
        };
        series.fill(&mut table, layout)?;
        series.notes = table.notes();
        let stated = table.time_unit(0)?.or(unit);
        series.stated = stated.is_some();
        // Beacons answer in bursts, so only the steps of a single one tell a rate.
        let middle = series.times.len() / 2;
        let one_source = |row: &usize| series.name_of_row.get(*row) == series.name_of_row.get(middle);
        series.step = time::usual_step((0..series.times.len()).filter(one_source).map(|row| series.times[row]));
        let typical = series.times.get(middle).copied().unwrap_or_default();
        series.units =
            stated.map_or_else(|| time::likely_units(typical, series.step, layout.periods), |unit| vec![unit]);
        Ok(series)
    }

    /// A number of a row; NaN where the file has no such column.
    pub fn number(&self, row: Row, number: usize) -> f64 {
        if number < self.width { self.numbers[row.index as usize * self.width + number] } else { f64::NAN }
    }

    pub fn name(&self, row: Row) -> Option<&Arc<str>> {
        self.name_of_row.get(row.index as usize).map(|name| &self.names[*name as usize])
    }

    fn fill(&mut self, table: &mut Table, layout: &Layout<'_>) -> Result<(), Error> {
        let nanosec = layout.column(layout.numbers.len());
        let mut known: HashMap<Vec<u8>, u32> = HashMap::new();
        let mut rounded = 0;
        while table.advance()? {
            let Some(mut ticks) = table.time(0)? else { continue };
            if table.has(nanosec) && ticks % BILLION == 0 && table.time_unit(0)? == Some(TimeUnit::S) {
                ticks += Ticks::from(table.number(nanosec)? as u32);
            }
            let repeats = self.times.last() == Some(&ticks) && table.cell(0).windows(2).any(|pair| pair == b"E+");
            rounded = if repeats { rounded + 1 } else { 0 };
            if rounded > SHORTEST_LAP {
                return Err(table.bad_cell(0, "has lost its digits in a spreadsheet; save times with all their digits"));
            }
            if self.times.len() == limits::ROWS {
                return Err(table.error(format!("more than the limit of {} rows; split the file", limits::ROWS)));
            }
            let room = self.times.try_reserve(1).and(self.numbers.try_reserve(self.width));
            if room.and(self.name_of_row.try_reserve(1)).is_err() {
                return Err(table.error("the rows up to here fill the memory; split the file, or use a bag"));
            }
            self.times.push(ticks);
            for number in 0..self.width {
                self.numbers.push(table.number(layout.column(number))?);
            }
            if layout.named {
                let name = match known.get(table.cell(1)) {
                    Some(name) => *name,
                    None => self.add_name(table, &mut known)?,
                };
                self.name_of_row.push(name);
            }
        }
        Ok(())
    }

    fn add_name(&mut self, table: &mut Table, known: &mut HashMap<Vec<u8>, u32>) -> Result<u32, Error> {
        if known.len() == limits::NAMES {
            return Err(table.bad_cell(1, "is past the limit on beacons; is this column a counter?"));
        }
        known.insert(table.cell(1).to_vec(), self.names.len() as u32);
        self.names.push(table.name(1)?.into());
        Ok(self.names.len() as u32 - 1)
    }

    fn stamp_rows(&mut self, unit: TimeUnit) -> Result<(), Error> {
        let times = std::mem::take(&mut self.times);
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
        let mut covered: HashMap<Option<&Arc<str>>, (Stamp, Stamp)> = HashMap::new();
        let mut lap = 0;
        for run in rows.chunk_by_mut(onward) {
            let again = |row: &&Row| {
                covered.get(&self.name(**row)).is_some_and(|(first, last)| (*first..=*last).contains(&row.stamp))
            };
            if run.iter().filter(again).count() >= SHORTEST_LAP / 2 {
                lap += 1;
                covered.clear();
            }
            for row in run {
                row.lap = lap;
                let span = covered.entry(self.name(*row)).or_insert((row.stamp, row.stamp));
                *span = (span.0.min(row.stamp), span.1.max(row.stamp));
            }
        }
    }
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
