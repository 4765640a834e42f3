//! Writes messages as a folder of CSV files.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use super::documented::{KINDS, Kind, file_of};
use super::text::text_cell;
use crate::recording::error::{Error, failed};
use crate::sample::Stamp;
use crate::sample::message::{ABSENT, Body, Message};

/// The most numbers in a row that is written.
const NUMBERS: usize = 8;

struct Row<'a> {
    stamp: Stamp,
    names: [Option<&'a str>; 2],
    tag: Option<&'a str>,
    /// In the order of the file's keys.
    numbers: [Option<f64>; NUMBERS],
}

pub(in crate::recording) fn write(folder: &Path, messages: &[Message]) -> Result<(), Error> {
    let path = |kind: &Kind| folder.join(format!("{}.csv", kind.stems()[0]));
    let of =
        |kind: &'static Kind| messages.iter().filter(move |message| file_of(message.sensor()) == kind.part.sensor());
    if let Some(stale) = KINDS.iter().find(|kind| of(kind).next().is_none() && path(kind).exists()) {
        return Err(failed(&path(stale), "it belongs to another recording; remove it, or write to another folder"));
    }
    fs::create_dir_all(folder).map_err(|cause| failed(folder, cause))?;
    for kind in &KINDS {
        let rows = rows(of(kind));
        if !rows.is_empty() {
            write_file(&path(kind), kind, &rows).map_err(|cause| failed(&path(kind), cause))?;
        }
    }
    Ok(())
}

fn rows<'a>(messages: impl Iterator<Item = &'a Message>) -> Vec<Row<'a>> {
    let mut rows: Vec<Row<'_>> = Vec::new();
    for message in messages {
        let mut row = Row { stamp: message.stamp, names: [None; 2], tag: None, numbers: [None; NUMBERS] };
        let mut put = |first: usize, values: &[f64]| {
            row.numbers[first..].iter_mut().zip(values).for_each(|(number, value)| *number = Some(*value));
        };
        match &message.body {
            Body::Imu { acceleration, angular_velocity, angular_velocity_variance, .. } => {
                put(0, acceleration.as_slice());
                if *angular_velocity_variance != ABSENT {
                    put(3, angular_velocity.as_slice());
                }
            }
            Body::Mag { field } => put(0, field.as_slice()),
            Body::Fix { status: -1, .. } => put(0, &[f64::NAN; 3]),
            Body::Fix { latitude, longitude, altitude, variance, .. } => {
                put(0, &[*latitude, *longitude, *altitude]);
                if variance.max() > 0.0 {
                    put(6, &[variance.x.max(variance.y).sqrt(), variance.z.sqrt()]);
                }
            }
            Body::Velocity { enu } => {
                put(3, &[enu.x.hypot(enu.y), enu.x.atan2(enu.y).to_degrees().rem_euclid(360.0), enu.z]);
                if let Some(fix) = rows.last_mut().filter(|fix| fix.stamp == row.stamp && fix.numbers[3].is_none()) {
                    fix.numbers[3..6].copy_from_slice(&row.numbers[3..6]);
                    continue;
                }
            }
            Body::Odometry { position: p, orientation: q, .. } | Body::Pose { position: p, orientation: q, .. } => {
                put(0, &[p.x, p.y, p.z, q.w, q.i, q.j, q.k])
            }
            Body::Range { beacon, tag, range, .. } => {
                put(0, &[*range]);
                (row.names[0], row.tag) = (Some(&**beacon), tag.as_deref());
            }
            Body::Difference { beacon, reference, tag, difference } => {
                put(0, &[*difference]);
                (row.names, row.tag) = ([Some(&**beacon), Some(&**reference)], tag.as_deref());
            }
            Body::Link { beacon, other, range } => {
                put(0, &[*range]);
                row.names = [Some(&**beacon), Some(&**other)];
            }
            Body::Pressure { pascal } => put(0, &[*pascal]),
            Body::Height { metres } => put(1, &[*metres]),
        }
        rows.push(row);
    }
    rows
}

fn write_file(path: &Path, kind: &Kind, rows: &[Row<'_>]) -> io::Result<()> {
    let used = |number: &usize| *number < kind.part.required() || rows.iter().any(|row| row.numbers[*number].is_some());
    let numbers: Vec<_> = (0..kind.part.keys().len().min(NUMBERS)).filter(used).collect();
    let mut file = BufWriter::new(File::create(path)?);
    file.write_all(kind.leading().as_bytes())?;
    numbers.iter().try_for_each(|number| write!(file, ",{}", kind.part.keys()[*number]))?;
    let has_tags = rows.iter().any(|row| row.tag.is_some());
    file.write_all(if has_tags { b",tag" } else { b"" })?;
    let mut digits = ryu::Buffer::new();
    for row in rows {
        write!(file, "\n{}", row.stamp)?;
        row.names.iter().flatten().try_for_each(|name| write!(file, ",{}", text_cell(name)))?;
        for number in &numbers {
            write!(file, ",{}", row.numbers[*number].map_or("", |value| digits.format(value)))?;
        }
        if has_tags {
            write!(file, ",{}", text_cell(row.tag.unwrap_or_default()))?;
        }
    }
    writeln!(file)?;
    file.flush()
}
