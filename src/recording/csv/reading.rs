//! From the plans that were chosen to one stream of messages, and to words on what was done.

use std::sync::Arc;

use super::plan::Plan;
use super::series::{Row, Series};
use crate::recording::error::excerpt;
use crate::recording::fields::dead_reckoning::DeadReckoning;
use crate::recording::fields::offer::Part;
use crate::recording::imu_parts::ImuParts;
use crate::recording::options::Options;
use crate::recording::survey::Take;
use crate::sample::Stamp;
use crate::sample::message::{Body, Message, Sensor};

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
    pub fn notes(&self, options: &Options) -> Vec<String> {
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
        if first.is_negated {
            notes.push(format!(
                "{}: it is from iOS, whose accelerations have the opposite sign, so they are negated",
                self.files()
            ));
        } else if self.plans.iter().any(|plan| plan.part() == Part::Gravity) && !options.mapping().is_negated {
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

/// Hands on the messages of `sensors` in order of time.
pub(super) fn merge(
    plans: &[&Plan],
    all: &[Series],
    sensors: &[Sensor],
    options: &Options,
    wheels: &mut DeadReckoning,
    take: &mut Take<'_>,
) {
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
        let mut bodies = wheels.bodies(
            plans[index].offer(),
            row.stamp,
            |number| series.number(row, number),
            name.unwrap_or(&child_frame),
        );
        for body in bodies.iter_mut().flatten() {
            if let Body::Range { tag, .. } | Body::Difference { tag, .. } = body {
                *tag = series.tag(row).cloned();
            }
            if let (Body::Difference { reference: other, .. } | Body::Link { other, .. }, Some(name)) =
                (&mut *body, series.other(row))
            {
                *other = name.clone();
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
