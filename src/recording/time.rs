//! Times as decimal numbers or dates, kept exact, and the unit of those that state none.

use jiff::civil;
use jiff::tz::TimeZone;

use crate::sample::Stamp;

/// A time in billionths of its column's unit.
pub(super) type Ticks = i128;

pub(super) const BILLION: Ticks = 1_000_000_000;
/// A clock that goes back by more than this many seconds has started again.
pub(super) const LAP_JUMP: f64 = 2.0;

/// The unit of a time column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum TimeUnit {
    /// Seconds
    S,
    /// Milliseconds
    Ms,
    /// Microseconds
    Us,
    /// Nanoseconds
    Ns,
}

impl TimeUnit {
    const ALL: [Self; 4] = [Self::S, Self::Ms, Self::Us, Self::Ns];

    pub(super) fn of_size(seconds: f64) -> Option<Self> {
        Self::ALL.into_iter().find(|unit| (unit.per_second() as f64 * seconds - 1.0).abs() < 1e-6)
    }

    pub(super) fn symbol(self) -> &'static str {
        ["s", "ms", "us", "ns"][self as usize]
    }

    /// The nearest stamp, if there is one so far out.
    pub(super) fn stamp(self, ticks: Ticks) -> Option<Stamp> {
        let size = self.per_second();
        let nanos = if self == Self::S { ticks } else { (ticks + size / 2).div_euclid(size) };
        i64::try_from(nanos).ok().map(Stamp::from_nanos)
    }

    fn per_second(self) -> Ticks {
        [1, 1_000, 1_000_000, BILLION][self as usize]
    }
}

/// A decimal number, to nine places. A float would lose the nanoseconds of a Unix time.
pub(super) fn decimal(text: &str) -> Option<Ticks> {
    let (negative, text) = match text.as_bytes().first()? {
        b'-' => (true, &text[1..]),
        b'+' => (false, &text[1..]),
        _ => (false, text),
    };
    let (mut digits, mut count, mut point, mut shift) = (0_u128, 0, false, 9_i32);
    for (index, byte) in text.bytes().enumerate() {
        match byte {
            b'0'..=b'9' if count < 36 => {
                digits = digits * 10 + u128::from(byte - b'0');
                count += 1;
                shift -= i32::from(point);
            }
            b'0'..=b'9' if point => {}
            b'.' if !point => point = true,
            b'e' | b'E' => {
                shift += i32::from(text[index + 1..].parse::<i16>().ok()?);
                break;
            }
            _ => return None,
        }
    }
    let size = match 10_u128.checked_pow(shift.unsigned_abs()) {
        Some(power) if shift >= 0 => digits.checked_mul(power)?,
        Some(power) => (digits + power / 2) / power,
        None if shift < 0 => 0,
        None => return None,
    };
    // Far more than any stamp, and small enough for sums and differences.
    let size = Ticks::try_from(size).ok().filter(|size| count > 0 && *size < Ticks::MAX >> 8)?;
    Some(if negative { -size } else { size })
}

/// ISO 8601, taken as UTC where it names no zone, or a time of day; in nanoseconds.
pub(super) fn calendar(text: &str) -> Option<Ticks> {
    let text = text.trim_matches('"').trim_end_matches("UTC").trim_end();
    let year_first = text.get(4..5) == Some("/");
    let text = if year_first { text.replacen('/', "-", 2) } else { text.into() }.replace(" +", "+").replace(" -", "-");
    if !text.contains(':') && !text.contains('T') {
        return None;
    }
    if let Ok(moment) = text.parse::<jiff::Timestamp>() {
        return Some(moment.as_nanosecond());
    }
    if let Ok(local) = text.parse::<civil::DateTime>() {
        return TimeZone::UTC.to_timestamp(local).ok().map(|moment| moment.as_nanosecond());
    }
    // A spreadsheet shows minutes and seconds as `12:30.5`, so all three parts must be there.
    let (day, clock) = text.rsplit_once([' ', 'T', '_']).map_or((None, &*text), |(day, clock)| (Some(day), clock));
    let (hours, minutes, seconds) = match clock.split(':').collect::<Vec<_>>()[..] {
        [hours, minutes, seconds] => (hours, minutes, decimal(&seconds.replace(',', "."))?),
        [hours, minutes, seconds, millis] if millis.len() <= 3 => {
            (hours, minutes, decimal(seconds)? + decimal(millis)? / 1000)
        }
        _ => return None,
    };
    let minutes = Ticks::from(hours.parse::<u16>().ok()?) * 60 + Ticks::from(minutes.parse::<u8>().ok()?);
    Some(day.map_or(Some(0), midnight)? + minutes * 60 * BILLION + seconds)
}

/// The start of a day that is written year first, with or without leading zeros.
fn midnight(day: &str) -> Option<Ticks> {
    let [year, month, day] = day.trim().split('-').collect::<Vec<_>>()[..] else { return None };
    let date = civil::Date::new(year.parse().ok().filter(|_| year.len() == 4)?, month.parse().ok()?, day.parse().ok()?);
    Some(TimeZone::UTC.to_timestamp(date.ok()?.into()).ok()?.as_nanosecond())
}

/// Lets a clock of 16 or 32 bits, or a counter of any whole number of bytes, run on where it overflows.
pub(super) fn unwrap(times: &mut [Ticks], is_counter: bool) {
    let (sizes, nearness): (&[u32], _) = if is_counter { (&[8, 16, 24, 32], 4) } else { (&[16, 32], 7) };
    let (mut previous, mut passed) = (0, 0);
    for time in times {
        if *time < previous && *time >= 0 {
            let period = sizes.iter().map(|bits| BILLION << bits).find(|period| previous < *period);
            passed += period.filter(|period| *time + period - previous <= period >> nearness).unwrap_or(0);
        }
        previous = *time;
        *time += passed;
    }
}

/// The power of ten of a second that makes `step` the period of `rate`, if there is one.
pub(super) fn tick_at_rate(step: f64, rate: f64) -> Option<f64> {
    let exponent = (rate * step).log10();
    ((exponent - exponent.round()).abs() < 0.05 && exponent > -0.5).then(|| 1.0 / 10_f64.powi(exponent.round() as i32))
}

/// IMUs count their fine time at 10 kHz or at 1 MHz, and report between 4 and 400 times a second.
pub(super) fn fine_tick(step: f64) -> f64 {
    if step < 2500.0 { 1e-4 } else { 1e-6 }
}

/// Counts the midnights among times of day.
#[derive(Default)]
pub(super) struct Days {
    passed: Ticks,
    latest: Ticks,
}

impl Days {
    /// `time` with the days that have passed since the first.
    pub fn add(&mut self, time: Ticks) -> Ticks {
        const HOUR: Ticks = 3600 * BILLION;
        self.passed += Ticks::from((23 * HOUR..24 * HOUR).contains(&self.latest) && time < HOUR);
        self.latest = time;
        time + self.passed * 24 * HOUR
    }
}

/// Unix times from 2000 to 2100, in seconds.
const THIS_CENTURY: std::ops::Range<f64> = 9.46e8..4.1e9;
/// Fewer steps than this say nothing of a rate.
const FEWEST_STEPS: usize = 8;

/// The usual step between the distinct times of one source, in their own unit.
pub(super) fn usual_step(times: impl Iterator<Item = Ticks>) -> Option<f64> {
    let mut steps: Vec<_> = times.take(100_000).collect();
    steps.sort_unstable();
    steps.dedup();
    (1..steps.len()).for_each(|next| steps[next - 1] = steps[next] - steps[next - 1]);
    steps.pop();
    let middle = steps.len() / 2;
    (steps.len() >= FEWEST_STEPS).then(|| *steps.select_nth_unstable(middle).1 as f64 * 1e-9)
}

/// Whether a time in this unit is a Unix time of this century.
pub(super) fn is_dated(time: Ticks, unit: TimeUnit) -> bool {
    THIS_CENTURY.contains(&(time as f64 * 1e-9 / unit.per_second() as f64))
}

/// The units in which a sensor whose period lies in `periods` could have written these times.
///
/// A unit that makes them dates of this century wins. Where nothing fits, seconds do, as documented.
pub(super) fn likely_units(typical: Ticks, step: Option<f64>, periods: (f64, f64)) -> Vec<TimeUnit> {
    let seconds = |value: f64, unit: TimeUnit| value / unit.per_second() as f64;
    let fits = |unit: &TimeUnit| match step.map(|step| seconds(step, *unit)) {
        Some(period) => period <= periods.1 && (period >= periods.0 || *unit == TimeUnit::S),
        None => true,
    };
    if let Some(unit) = TimeUnit::ALL.into_iter().filter(fits).find(|unit| is_dated(typical, *unit)) {
        return vec![unit];
    }
    let fitting: Vec<_> = TimeUnit::ALL.into_iter().filter(fits).collect();
    if step.is_none() || fitting.is_empty() { vec![TimeUnit::S] } else { fitting }
}
