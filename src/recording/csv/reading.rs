//! From the plans that were chosen to one stream of messages, and to words on what was done.

use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use super::plan::Plan;
use super::series::{self, Row, Series};
use crate::recording::error::{Error, excerpt};
use crate::recording::fields::offer::Part;
use crate::recording::fields::units::{DEGREE, Unit};
use crate::recording::imu_parts::ImuParts;
use crate::recording::options::Options;
use crate::recording::survey::Take;
use crate::sample::gate::{Config, Fault, Gate};
use crate::sample::message::{Body, Message, Sensor};
use crate::sample::{STANDARD_GRAVITY, Stamp};

/// Radio ranges in metres stay below this, and ranges in millimetres above it.
const LONGEST_RANGE: f64 = 500.0;

/// What serves as one sensor.
pub(super) struct Taken {
    pub plans: Vec<Plan>,
    /// What else could have.
    pub others: Vec<Plan>,
}

impl Taken {
    pub fn files(&self) -> String {
        let mut names: Vec<_> = self.plans.iter().map(|plan| &*plan.sheet.name).collect();
        names.dedup();
        if names.len() == 1 { names[0].into() } else { excerpt(&names.join(", ")) }
    }

    /// What was taken for what, unless all is as documented.
    pub fn notes(&self) -> Vec<String> {
        let (first, mut notes) = (&self.plans[0], Vec::new());
        let (role, header) = (first.part().sensor().role(), &first.sheet.header);
        if let [_, _, ..] = self.plans[..]
            && first.part() == Part::Range
        {
            notes.push(format!("{}: each is read as --fields '{}'", self.files(), first.spelled()));
        } else {
            let plans = self.plans.iter().filter(|plan| self.plans.len() > 1 || !plan.is_documented());
            notes.extend(
                plans.map(|plan| format!("{}: read for the {role} as --fields '{}'", plan.sheet.name, plan.spelled())),
            );
        }
        if self.plans.iter().any(|plan| plan.part() == Part::Gravity) {
            notes.push(
                "gravity is added to an acceleration that lacks it; if the device, lying face up, gives it as -9.8 \
                 on z, add --set input.acceleration_scale=-1"
                    .into(),
            );
        }
        let name = |plan: &Plan| {
            let column = excerpt(&plan.sheet.labels()[plan.offer().place()].text);
            format!("`{column}` of {} {}", plan.sheet.name, excerpt(&plan.rows.name)).trim_end().to_owned()
        };
        let others: Vec<_> = self
            .others
            .iter()
            .filter(|other| !first.is_documented() || other.sheet.name == first.sheet.name)
            .take(4)
            .map(name)
            .collect();
        if !others.is_empty() {
            notes.push(format!("not taken for the {role}: {}; --topic or --fields changes that", others.join(", ")));
        }
        let picks = first.picks();
        let unused = header.list(|place| picks.iter().flatten().all(|pick| pick.place != place));
        let absent = match first.part() {
            Part::Imu if !first.offer().has(3) && self.plans.iter().all(|plan| plan.part() != Part::Gyro) => "gx,gy,gz",
            Part::Fix if !first.offer().has_velocity() => ["speed,course", "course", "speed"]
                [usize::from(first.offer().has(3)) + 2 * usize::from(first.offer().has(4))],
            _ => "",
        };
        if matches!(absent, "speed" | "course") {
            notes.push(format!("{}: it has no column {absent}, so it gives no velocity", first.sheet.name));
        } else if !absent.is_empty() && !unused.is_empty() && (first.is_claimed() || first.part() == Part::Imu) {
            notes.push(format!("{}: it has no columns {absent}; those not used are `{unused}`", first.sheet.name));
        }
        notes
    }
}

pub(super) fn read(
    taken: &[Taken],
    sensors: &[Sensor],
    options: &Options,
    take: &mut Take<'_>,
) -> Result<Vec<String>, Error> {
    let plans: Vec<_> = taken.iter().flat_map(|taken| &taken.plans).collect();
    let mut all = plans.iter().map(|plan| plan.load(options.time_unit)).collect::<Result<Vec<_>, _>>()?;
    series::settle(&mut all)?;
    guess_units(&plans, &mut all, options);
    merge(&plans, &all, sensors, options, take);
    let mut notes: Vec<_> = taken.iter().flat_map(Taken::notes).collect();
    for (plan, series) in plans.iter().zip(&all) {
        // The description of a plan has its units already.
        let own = series.notes.iter().filter(|note| plan.is_documented() || !note.starts_with("converted"));
        let own: Vec<_> =
            own.map(|note| format!("{}: {note}", plan.sheet.name)).filter(|note| !notes.contains(note)).collect();
        notes.extend(own);
    }
    Ok(notes)
}

/// Hands on the messages of `sensors` in order of time.
pub(super) fn merge(plans: &[&Plan], all: &[Series], sensors: &[Sensor], options: &Options, take: &mut Take<'_>) {
    let parts: Vec<_> = plans.iter().map(|plan| plan.part()).collect();
    // Each plan's message is used again, which spares counting references to its frame.
    let (stamp, body) = (Stamp::default(), Body::Mag { field: Default::default() });
    let blank = |part: &Part| Message { stamp, received: stamp, frame: part.frame().into(), body: body.clone() };
    let mut messages: Vec<_> = parts.iter().map(blank).collect();
    let offsets: Vec<_> = parts.iter().map(|part| options.time_offsets[part.sensor() as usize]).collect();
    let (child_frame, mut imu, mut whole) = (Arc::from("base_link"), ImuParts::new(&parts), Vec::new());
    let total = all.iter().map(|series| series.rows.len()).sum::<usize>();
    let mut next = vec![0; all.len()];
    let wanted = Sensor::ALL.map(|sensor| sensors.contains(&sensor));
    for done in 0..total {
        let fronts = (0..all.len()).filter_map(|index| Some((index, *all[index].rows.get(next[index])?)));
        let due = |(index, row): &(usize, Row)| (row.lap, row.stamp.plus_seconds(offsets[*index]));
        let first = if let [alone] = all { Some((0, alone.rows[done])) } else { fronts.min_by_key(due) };
        let Some((index, row)) = first else { break };
        next[index] += 1;
        let (series, name, share) = (&all[index], all[index].name(row), done as f64 / total as f64);
        let mut bodies = plans[index].offer().bodies(|number| series.number(row, number), name.unwrap_or(&child_frame));
        for body in bodies.iter_mut().flatten() {
            if let Body::Range { tag, .. } = body {
                *tag = series.tag(row).cloned();
            }
            let message = &mut messages[index];
            (message.stamp, message.received) = (row.stamp, row.stamp);
            std::mem::swap(&mut message.body, body);
            name.into_iter().for_each(|name| message.frame = name.clone());
            match &mut imu {
                _ if !wanted[message.sensor() as usize] => {}
                Some(imu) if message.sensor() == Sensor::Imu => imu.push(parts[index], message.clone(), &mut whole),
                _ if take(message, share).is_break() => return,
                _ => {}
            }
        }
        if !whole.is_empty() && whole.drain(..).any(|message| take(&message, share).is_break()) {
            break;
        }
    }
}

/// Tells the unit of values that state none from what physics allows. A documented file is in SI
/// units by definition: there the user is only told what looks wrong.
fn guess_units(plans: &[&Plan], all: &mut [Series], options: &Options) {
    let is_open = |plan: &Plan, number: usize| {
        let key = plan.part().keys()[number];
        !plan.is_claimed()
            && !options.mapping().scaled.contains(&key)
            && plan.offer().picks[number].as_ref().is_some_and(|pick| pick.unit == Unit::Unstated)
    };
    let convert = |series: &mut Series, numbers: Range<usize>, factor: f64, what: &str, key: &str| {
        series.scale(numbers, factor);
        series.notes.push(format!("its {what}, by their size; --fields '{key}=*1' takes them as they stand"));
    };
    let weighed =
        plans.iter().find(|plan| plan.part() == Part::Gravity).or(plans.iter().find(|plan| plan.part() == Part::Imu));
    let in_g =
        weighed.is_some_and(|plan| plan.candidate.magnitude.is_some_and(|size| size.is_one_g()) && is_open(plan, 0));
    for (plan, series) in plans.iter().zip(all.iter_mut()) {
        let typical = |number: usize| {
            let sizes =
                series.rows.iter().step_by(1 + series.rows.len() / 1000).map(|row| series.number(*row, number).abs());
            let mut sizes: Vec<_> = sizes.filter(|size| *size > 0.0).collect();
            sizes.sort_by(f64::total_cmp);
            sizes.get(sizes.len() / 2).copied().unwrap_or_default()
        };
        match plan.part() {
            Part::Imu | Part::Gravity if in_g && is_open(plan, 0) => {
                convert(series, 0..3, STANDARD_GRAVITY, "accelerations were taken to be in g", "accel")
            }
            Part::Range if is_open(plan, 0) && typical(0) > LONGEST_RANGE => {
                convert(series, 0..1, 1e-3, "ranges were taken to be in mm", "range")
            }
            // No coarser unit would put them on the Earth. Such receivers count altitudes in millimetres.
            Part::Fix if is_open(plan, 0) && (1e6..1e7).contains(&(typical(0) / 90.0).max(typical(1) / 360.0)) => {
                series.scale(0..2, 1e-7);
                series.notes.push("its latitudes and longitudes were taken to count 1e-7 degrees".into());
                if is_open(plan, 2) {
                    convert(series, 2..3, 1e-3, "altitudes were taken to be in mm", "altitude");
                }
            }
            _ => {}
        }
    }
    let rates = |plan: &Plan| {
        [(Part::Imu, 3), (Part::Gyro, 0)]
            .into_iter()
            .find(|(part, first)| plan.part() == *part && is_open(plan, *first))
    };
    if let Some((index, (_, first))) = plans.iter().enumerate().find_map(|(index, plan)| Some((index, rates(plan)?)))
        && turns_in_degrees(plans, all, options)
    {
        convert(&mut all[index], first..first + 3, DEGREE, "angular rates were taken to be in deg/s", "gyro");
    }
}

/// The gate's own verdict, which holds the gyro against the tilting that the accelerometer saw.
fn turns_in_degrees(plans: &[&Plan], all: &[Series], options: &Options) -> bool {
    /// Asking takes longer than a sample does.
    const ASK_EVERY: u64 = 32;
    let (mut gate, mut events, mut in_degrees) = (Gate::new(Config::default(), Sensor::Imu), Vec::new(), false);
    merge(plans, all, &[Sensor::Imu], options, &mut |message, _| {
        gate.push(message, &mut events);
        events.clear();
        in_degrees = gate.counts(Sensor::Imu).received % ASK_EVERY == 0
            && gate.notices().iter().any(|notice| notice.fault == Fault::AngularVelocityUnit);
        if in_degrees { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    in_degrees
}
