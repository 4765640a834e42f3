//! Tells the unit of values that state none from what physics allows, over the whole of a file.
//!
//! A documented file is in SI units by definition: there the user is only told what looks wrong.

mod rates;

use std::f64::consts::TAU;
use std::ops::Range;

use nalgebra::Vector3;

use super::plan::Plan;
use super::series::{LONGEST_RANGE, Row, Series};
use crate::recording::error::{Error, failed};
use crate::recording::fields::beacons::{SURELY_MILLIMETRES, typical, unit_in_doubt};
use crate::recording::fields::choice::Magnitude;
use crate::recording::fields::offer::{Part, twist};
use crate::recording::fields::units::{DEGREE, Unit};
use crate::recording::options::Options;
use crate::sample::STANDARD_GRAVITY;

/// So many rows, spread over the file, stand for all.
const SAMPLED_ROWS: usize = 1000;
/// Accelerations are weighed in stretches of at most so many rows, of which a file has at least and at most so many.
const STRETCH_ROWS: usize = 500;
const FEWEST_STRETCHES: usize = 5;
const MOST_STRETCHES: usize = 16;
/// Radios count no whole metres. Whole numbers from this size on are more likely centimetres.
const LEAST_CENTIMETRES: f64 = 100.0;
/// The share of the rows that a spoilt stretch may take.
const SPOILT: f64 = 0.05;

pub(super) fn settle(plans: &[&Plan], all: &mut [Series], options: &Options) -> Result<(), Error> {
    let scaled = options.mapping().scaled;
    // A sign alone states no unit.
    let is_open = |plan: &Plan, number: usize| {
        let unit = plan.offer().picks[number].as_ref().map(|pick| &pick.unit);
        !plan.is_claimed()
            && !scaled.contains(&plan.part().keys()[number])
            && matches!(unit, Some(Unit::Unstated | Unit::Factor(-1.0)))
    };
    let of_part = |part: Part| plans.iter().position(|plan| plan.part() == part);
    let weighed = of_part(Part::Gravity).or(of_part(Part::Imu)).filter(|index| is_open(plans[*index], 0));
    let in_g = weighed.is_some_and(|index| {
        // Stretches are weighed one by one, since gravity keeps its direction in the sensor only for a while.
        let (series, length) = (&all[index], STRETCH_ROWS.min(all[index].rows.len().div_ceil(FEWEST_STRETCHES)).max(1));
        let stretches = series.rows.chunks(length).step_by(1 + series.rows.len() / length / MOST_STRETCHES);
        let vector = |row: &Row| Vector3::from_fn(|axis, _| series.number(*row, axis));
        let sizes: Vec<_> = stretches.filter_map(|rows| Magnitude::of(rows.iter().map(vector))).collect();
        let votes = |test: fn(Magnitude) -> bool| sizes.iter().filter(|size| test(**size)).count();
        votes(Magnitude::is_one_g) > votes(Magnitude::is_gravity) && 4 * votes(Magnitude::is_one_g) > sizes.len()
    });
    for (plan, series) in plans.iter().zip(all.iter_mut()) {
        match plan.part() {
            Part::Imu | Part::Gravity if in_g && is_open(plan, 0) => {
                convert(series, 0..3, STANDARD_GRAVITY, "accelerations were taken to be in g", "accel")
            }
            Part::Fix if !scaled.contains(&"latitude") => coordinates(series, is_open(plan, 0), is_open(plan, 2)),
            Part::Height if is_open(plan, 0) => match typical(sampled(series).map(|row| series.number(row, 0))) {
                20.0..200.0 => convert(series, 0..1, 1e3, "pressures were taken to be in kPa", "pressure"),
                200.0..2000.0 => convert(series, 0..1, 1e2, "pressures were taken to be in hPa", "pressure"),
                _ => {}
            },
            // No wheeled robot makes a whole turn in a second.
            Part::Odometry if is_open(plan, twist::TURN) && share(series, twist::TURN, |rate| rate > TAU) > SPOILT => {
                convert(
                    series,
                    twist::TURN..twist::TURN + 1,
                    DEGREE,
                    "turn rates were taken to be in deg/s",
                    "turn_rate",
                )
            }
            _ => {}
        }
    }
    let open = |index: &usize| plans[*index].part() == Part::Range && is_open(plans[*index], 0);
    ranges(plans, all, &Vec::from_iter((0..plans.len()).filter(open)))?;
    let rates = |plan: &Plan| {
        [(Part::Imu, 3), (Part::Gyro, 0)]
            .into_iter()
            .find(|(part, first)| plan.part() == *part && is_open(plan, *first))
    };
    if let Some((index, (_, first))) = plans.iter().enumerate().find_map(|(index, plan)| Some((index, rates(plan)?)))
        && rates::are_in_degrees(plans, all, options)
    {
        convert(&mut all[index], first..first + 3, DEGREE, "angular rates were taken to be in deg/s", "gyro");
    }
    Ok(())
}

/// The files at the places `open`, such as one for each beacon, share their unit.
fn ranges(plans: &[&Plan], all: &mut [Series], open: &[usize]) -> Result<(), Error> {
    let values =
        || open.iter().map(|index| &all[*index]).flat_map(|series| sampled(series).map(|row| series.number(row, 0)));
    let size = typical(values());
    if size >= SURELY_MILLIMETRES {
        open.iter().for_each(|index| convert(&mut all[*index], 0..1, 1e-3, "ranges were taken to be in mm", "range"));
    } else if size > LONGEST_RANGE || (size >= LEAST_CENTIMETRES && !values().any(|range| range.fract() > 0.0)) {
        return Err(failed(&plans[open[0]].sheet.path, unit_in_doubt(size)));
    }
    Ok(())
}

/// Coordinates that are not on the Earth as degrees. NMEA's degrees and minutes are no matter of a scale, and have
/// no other reading, so they are converted in a documented file too.
fn coordinates(series: &mut Series, is_open: bool, is_altitude_open: bool) {
    let [latitude, longitude] = [0, 1].map(|number| typical(sampled(series).map(|row| series.number(row, number))));
    let excess = (latitude / 90.0).max(longitude / 360.0);
    let has_minutes = |number: usize| share(series, number, |value| value % 100.0 >= 60.0) <= SPOILT;
    if is_open && (1e6..1e7).contains(&excess) {
        series.convert(0..2, |count| count * 1e-7);
        series.notes.push("its latitudes and longitudes were taken to count 1e-7 degrees".into());
        // Such receivers count altitudes in millimetres.
        if is_altitude_open {
            convert(series, 2..3, 1e-3, "altitudes were taken to be in mm", "altitude");
        }
    } else if excess > 1.0 && excess <= 100.0 && has_minutes(0) && has_minutes(1) {
        series.convert(0..2, |value| (value / 100.0).trunc() + value % 100.0 / 60.0);
        series.notes.push("its latitudes and longitudes were taken as degrees and minutes, as NMEA has them".into());
    }
}

fn sampled(series: &Series) -> impl Iterator<Item = Row> {
    series.rows.iter().step_by(1 + series.rows.len() / SAMPLED_ROWS).copied()
}

/// The share of the rows in which the size of a number passes `test`.
fn share(series: &Series, number: usize, test: impl Fn(f64) -> bool) -> f64 {
    let passing = sampled(series).filter(|row| test(series.number(*row, number).abs()));
    passing.count() as f64 / sampled(series).count().max(1) as f64
}

fn convert(series: &mut Series, numbers: Range<usize>, factor: f64, what: &str, key: &str) {
    series.convert(numbers, |value| value * factor);
    series.notes.push(format!("its {what}, by their size; --fields '{key}=*1' takes them as they stand"));
}
