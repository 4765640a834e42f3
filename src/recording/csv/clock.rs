//! Which column gives a sensor its times: its own stamp, the row's, or a counter at a stated rate.

use std::cmp::Reverse;

use super::series::Timing;
use super::sheet::Sheet;
use crate::recording::fields::label::Label;
use crate::recording::fields::offer::Pick;
use crate::recording::fields::scalar::{Fit, Scalar};
use crate::recording::fields::source::Source;
use crate::recording::fields::units::{TIME, Unit};
use crate::recording::time::{self, TimeUnit};

/// The share of steps that a sound clock takes in one direction, and a sound counter by one.
const MOSTLY: f64 = 0.9;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Clock {
    /// Nothing where the rows themselves are counted.
    pub pick: Option<Pick>,
    pub nanosec: Option<Pick>,
    pub timing: Timing,
}

/// What is wrong with a column as a clock, the worst last.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Flaw {
    None,
    /// Most rows share their time with another.
    Coarse,
    Standing,
    Empty,
}

/// The columns of a sheet that could be times.
pub(super) struct Clocks<'a> {
    sheet: &'a Sheet,
    source: &'a Source<'a>,
    times: Vec<(usize, Fit)>,
    nanosecs: Vec<(usize, Fit)>,
}

impl<'a> Clocks<'a> {
    pub fn new(sheet: &'a Sheet, source: &'a Source<'a>) -> Self {
        let [mut times, nanosecs] = ["t", "nanosec"].map(|key| Scalar::named(key).fits(sheet.labels()));
        // In any language, a first column is the time if its unit is one of time, or it holds dates.
        if let Some(first) = sheet.labels().first().filter(|_| times.is_empty()) {
            let unit = first.unit_among(TIME, None);
            let is_dated = sheet.has_rows() && time::calendar(&sheet.cell(0, 0)).is_some();
            times.extend(
                (is_dated || matches!(unit, Unit::Factor(_))).then_some((0, Fit { others: Vec::new(), rank: 0, unit })),
            );
        }
        Self { sheet, source, times, nanosecs }
    }

    /// One clock for the rows of these sensors, each with whether it reports in bursts. A column that shares words with
    /// the first sensor's `own` label comes first.
    pub fn choose(&self, sensors: &[(&[usize], bool)], own: Option<&Label>) -> Option<Clock> {
        let rows = sensors.first()?.0;
        let (mapping, labels) = (&self.source.mapping, self.sheet.labels());
        if let Some(pick) = self.source.stated("t") {
            return Some(self.timed(pick));
        }
        let order = |(place, _): &&(usize, Fit)| {
            if self.times.len() == 1 && labels[*place].text == "t" {
                return (false, Flaw::None, Reverse(0));
            }
            let flaws = sensors.iter().map(|(rows, bursts)| (self.flaw(*place, rows), *bursts));
            let flaw = flaws.filter(|it| *it != (Flaw::Coarse, true)).max().map_or(Flaw::None, |(flaw, _)| flaw);
            (labels[*place].text != "t", flaw, Reverse(own.map_or(0, |own| labels[*place].shared(own))))
        };
        let best = self.times.iter().min_by_key(order).filter(|_| mapping.rate.is_none());
        let counted = mapping.rate.or(self.sheet.header.rate).map(|rate| self.counted(rows, rate));
        // A count beats any flawed time. Without one, a time that cannot be read is taken, to have its cell named.
        let serves = |best: &&(usize, Fit)| match order(best) {
            (false, ..) | (_, Flaw::None, _) => true,
            _ => counted.is_none() && (rows.iter().any(|row| self.sheet.cell(*row, best.0).contains(char::is_numeric))),
        };
        let best = best.filter(serves);
        best.map(|(place, fit)| {
            self.timed(Pick { place: *place, unit: mapping.scale("t").map_or(fit.unit.clone(), Unit::Factor) })
        })
        .or(counted)
    }

    /// The first time of a clock in these rows, in seconds if its unit is stated.
    pub fn start(&self, clock: &Clock, rows: &[usize]) -> Option<f64> {
        let pick = clock.pick.as_ref()?;
        Some(self.time(*rows.first()?, pick.place)? * pick.unit.factor())
    }

    fn timed(&self, pick: Pick) -> Clock {
        let label = &self.sheet.labels()[pick.place];
        let timing = match pick.unit {
            Unit::Factor(seconds) if TimeUnit::of_size(seconds).is_none() => Timing::Counts(seconds),
            _ if label.says("fine") => Timing::Fine,
            _ => Timing::Times { rate: self.sheet.header.rate },
        };
        let nanosec = self.source.stated("nanosec").or_else(|| self.nanosec(pick.place));
        let unit = if nanosec.is_some() && pick.unit == Unit::Unstated { Unit::Factor(1.0) } else { pick.unit };
        Clock { pick: Some(Pick { unit, ..pick }), nanosec, timing }
    }

    /// The remainder of a column of whole seconds, whose name differs in its last word alone.
    fn nanosec(&self, seconds: usize) -> Option<Pick> {
        let labels = self.sheet.labels();
        let (last, stem) = labels[seconds].words.split_last()?;
        let is_remainder = |place: &usize| {
            labels[*place].words.split_last().is_some_and(|(_, other)| other == stem || other.is_empty())
        };
        let remainder = self.nanosecs.iter().map(|(place, _)| *place).find(is_remainder);
        remainder.filter(|_| ["s", "sec", "secs", "seconds"].contains(&last.as_str())).map(Pick::plain)
    }

    /// A counter shows lost samples. One that also counts other packets is of no use.
    fn counted(&self, rows: &[usize], rate: f64) -> Clock {
        let counts = |place: &usize| {
            let by_one = |pair: &&[usize]| {
                self.time(pair[1], *place)
                    .zip(self.time(pair[0], *place))
                    .is_some_and(|(next, count)| next == count + 1.0)
            };
            rows.windows(2).filter(by_one).count() as f64 >= MOSTLY * rows.len().saturating_sub(1).max(1) as f64
        };
        let counter =
            Scalar::named("counter").fits(self.sheet.labels()).into_iter().map(|(place, _)| place).find(counts);
        Clock { pick: counter.map(Pick::plain), nanosec: None, timing: Timing::Counts(1.0 / rate) }
    }

    fn flaw(&self, place: usize, rows: &[usize]) -> Flaw {
        let nanosec = self.nanosec(place).map(|pick| pick.place);
        let time = |row: &usize| {
            Some(
                self.time(*row, place)?
                    + nanosec.and_then(|place| self.time(*row, place)).map_or(0.0, |nanos| nanos * 1e-9),
            )
        };
        let times: Vec<_> = rows.iter().filter_map(time).collect();
        let count = |order: fn(&f64, &f64) -> bool| times.windows(2).filter(|pair| order(&pair[0], &pair[1])).count();
        let (forward, back) = (count(f64::lt), count(f64::gt));
        if 2 * times.len() < rows.len() {
            Flaw::Empty
        } else if times.len() > 1 && (forward.max(back) as f64) < (MOSTLY * (forward + back) as f64).max(1.0) {
            Flaw::Standing
        } else if 2 * (forward + back + 1) < times.len() {
            Flaw::Coarse
        } else {
            Flaw::None
        }
    }

    fn time(&self, row: usize, place: usize) -> Option<f64> {
        self.sheet.number(row, place).or_else(|| Some(time::calendar(&self.sheet.cell(row, place))? as f64 * 1e-9))
    }
}
