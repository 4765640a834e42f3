//! ArduPilot's DataFlash log. Each of its messages is handed on as a ROS 1 message of floats in plain units.
//!
//! A message is two fixed bytes, its type and its fields. Messages of one type, `FMT`, describe all the others.

use std::fmt::Write;

use super::catalog::Topic;
use super::scan::{Record, Scan};
use super::source::{Fields, Source, Trouble};
use crate::recording::fields::label::among;
use crate::recording::ros_types::Wire;
use crate::sample::Stamp;

const HEAD: [u8; 2] = [0xa3, 0x95];
/// The two fixed bytes and the type.
const HEAD_BYTES: usize = 3;
/// What follows the last message in a file or a page of flash memory.
const PADDING: [[u8; 16]; 2] = [[0; 16], [0xff; 16]];
/// The type of `FMT`, and the length of its messages.
const FMT: u8 = 128;
const FMT_BYTES: usize = 89;
/// The messages that hold measurements, without the number of a second or third sensor. Filters log the like.
const SENSORS: &str = "IMU ACC GYR MAG GPS BCN BARO";
/// GPS time began at this Unix time. It has since run 18 leap seconds ahead, which is of no account for a date.
const GPS_EPOCH: f64 = 315_964_800.0;
const SECONDS_PER_WEEK: f64 = 604_800.0;

/// A number within a message.
#[derive(Clone)]
struct Column {
    name: String,
    /// The letter that stands for its type.
    code: u8,
    start: usize,
}

struct Format {
    name: String,
    /// With the head.
    length: usize,
    columns: Vec<Column>,
    /// The time since boot, and the nanoseconds in its unit.
    time: Option<(Column, f64)>,
    /// Which of several such sensors it is, in current firmware.
    instance: Option<Column>,
    /// The GPS week, and the milliseconds within it.
    gps_time: Option<(Column, Column)>,
    /// The instances that have a topic so far.
    seen: [bool; 256],
}

pub(super) fn is_dataflash(start: &[u8]) -> bool {
    start.starts_with(&[HEAD[0], HEAD[1], FMT])
}

pub(super) fn scan(source: &mut Source<'_>, scan: &mut Scan<'_>) -> Result<(), Trouble> {
    let mut formats: Vec<Option<Format>> = std::iter::repeat_with(|| None).take(256).collect();
    let (mut logged, mut packed, mut lost_at) = (Stamp::default(), Vec::new(), None);
    while !source.is_at_end()? {
        let position = source.position();
        let length = match source.peek(HEAD_BYTES) {
            Ok([first, second, FMT]) if [*first, *second] == HEAD => Some(FMT_BYTES),
            Ok([first, second, kind]) if [*first, *second] == HEAD => {
                formats[usize::from(*kind)].as_ref().map(|it| it.length)
            }
            // Flash memory is padded after the last message.
            Err(Trouble::Cut) if lost_at.is_some() => break,
            result => result.map(|_| None)?,
        };
        // There are no checksums. A message that has lost bytes shows by what follows it.
        let is_whole = |length: &usize| {
            let is_sound = |next: &[u8]| next.starts_with(&HEAD) || PADDING.iter().any(|padding| next == padding);
            source.peek(length + PADDING[0].len()).map_or(true, |bytes| is_sound(&bytes[*length..]))
        };
        let Some(length) = length.filter(is_whole) else {
            lost_at.get_or_insert(position);
            source.bytes(1)?;
            continue;
        };
        if let Some(start) = lost_at.take() {
            scan.note_damage(format!("byte {start}"), "no whole message starts there");
        }
        let message = source.bytes(length)?;
        let (kind, body) = (message[2], &message[HEAD_BYTES..]);
        if kind == FMT {
            // A type keeps its first description, which its topic has.
            let known = &mut formats[usize::from(body[0])];
            *known = known.take().or_else(|| Format::parse(body));
        } else if let Some(format) = &mut formats[usize::from(kind)] {
            logged = format
                .time
                .as_ref()
                .map_or(logged, |(time, nanos)| Stamp::from_nanos((time.read(body) * nanos) as i64));
            let instance = format.instance.as_ref().map_or(0, |instance| instance.read(body) as u8);
            let id = i64::from(u16::from_be_bytes([kind, instance]));
            if !std::mem::replace(&mut format.seen[usize::from(instance)], true) {
                scan.topic(id, format.topic(instance))?;
            }
            if let Some(topic) = scan.count(id, 1).filter(|_| scan.wants(id)) {
                format.pack(body, &mut packed);
                scan.deliver(Record { topic, logged, bytes: &packed, size: packed.len() as u64 })?;
            }
        }
    }
    Ok(())
}

impl Format {
    /// From the fields of a `FMT` message. A type whose fields do not fill its length is counted, but has no columns.
    fn parse(body: &[u8]) -> Option<Self> {
        let text = |bytes: &[u8]| {
            String::from_utf8_lossy(bytes.split(|byte| *byte == 0).next().unwrap_or_default()).into_owned()
        };
        let (length, name, codes, names) =
            (usize::from(body[1]), text(&body[2..6]), text(&body[6..22]), text(&body[22..]));
        let (mut columns, mut start) = (Vec::new(), 0);
        for (code, name) in codes.bytes().zip(names.split(',').chain(std::iter::repeat(""))) {
            let name = name.trim().replace(|sign: char| !sign.is_ascii_alphanumeric(), "_");
            columns.extend((!name.is_empty() && !b"anNZg".contains(&code)).then_some(Column { name, code, start }));
            start += size(code);
        }
        if start + HEAD_BYTES != length {
            columns.clear();
        }
        let find = |names: &str| columns.iter().find(|column| among(&column.name, names)).cloned();
        // In old firmware, a receiver's `TimeMS` is its time of week, and `T` the time since boot.
        let week = find("GWk Week").filter(|_| name.starts_with("GPS"));
        let millis = find(if week.is_some() { "T" } else { "TimeMS" });
        (length >= HEAD_BYTES).then(|| Self {
            time: find("TimeUS").map(|time| (time, 1e3)).or(millis.map(|time| (time, 1e6))),
            instance: find("I Instance").filter(|instance| instance.code == b'B'),
            gps_time: week.zip(find("GMS TimeMS")),
            seen: [false; 256],
            columns: columns.clone(),
            name,
            length,
        })
    }

    /// Its definition has a field for each number that [`Self::pack`] gives.
    fn topic(&self, instance: u8) -> Topic {
        let (family, mut definition) = (self.name.trim_end_matches(char::is_numeric), String::new());
        let has_four_ranges =
            self.columns.windows(4).any(|run| run.iter().map(|it| &it.name).eq(["D0", "D1", "D2", "D3"]));
        for Column { name, .. } in &self.columns {
            let _ = match (family, name.as_str()) {
                // Under its own name, the temperature could pass for a time.
                ("IMU", "T") => writeln!(definition, "float64 temperature"),
                ("GPS", "Status") => writeln!(definition, "float64 fix_type"),
                ("GPS", "VZ") => writeln!(definition, "float64 v_down"),
                ("MAG", "MagX" | "MagY" | "MagZ") => writeln!(definition, "float64 {name} # milligauss"),
                ("BCN", "D0") if has_four_ranges => writeln!(definition, "float64[4] distances"),
                ("BCN", "D1" | "D2" | "D3") if has_four_ranges => Ok(()),
                _ => writeln!(definition, "float64 {name}"),
            };
        }
        definition.extend(self.gps_time.is_some().then_some("float64 time_utc_usec\n"));
        let name = if instance == 0 { self.name.clone() } else { format!("{}_{instance}", self.name) };
        let type_name = format!("ardupilot/{}", self.name.replace('/', "_"));
        Topic {
            is_no_sensor: !among(family, SENSORS),
            ..Topic::new(name, &type_name, Wire::Ros1, Some(definition.into()))
        }
    }

    fn pack(&self, body: &[u8], packed: &mut Vec<u8>) {
        let utc = self.gps_time.as_ref().map(|(week, millis)| match week.read(body) {
            0.0 => 0.0,
            week => (GPS_EPOCH + week * SECONDS_PER_WEEK) * 1e6 + millis.read(body) * 1e3,
        });
        packed.clear();
        for number in self.columns.iter().map(|column| column.read(body)).chain(utc) {
            packed.extend_from_slice(&number.to_le_bytes());
        }
    }
}

impl Column {
    /// Some letters stand for hundredths, and `L` for a coordinate in 1e-7 degrees.
    fn read(&self, body: &[u8]) -> f64 {
        let mut field = Fields(&body[self.start..]);
        let number = match self.code {
            b'b' => field.array().map(|bytes| i8::from_le_bytes(bytes).into()),
            b'B' | b'M' => field.array().map(|bytes| u8::from_le_bytes(bytes).into()),
            b'h' | b'c' => field.array().map(|bytes| i16::from_le_bytes(bytes).into()),
            b'H' | b'C' => field.u16().map(f64::from),
            b'i' | b'e' | b'L' => field.array().map(|bytes| i32::from_le_bytes(bytes).into()),
            b'I' | b'E' => field.u32().map(f64::from),
            b'q' => field.array().map(|bytes| i64::from_le_bytes(bytes) as f64),
            b'Q' => field.u64().map(|number| number as f64),
            b'f' => field.array().map(|bytes| f32::from_le_bytes(bytes).into()),
            _ => field.array().map(f64::from_le_bytes),
        };
        match (self.code, number.unwrap_or(f64::NAN)) {
            (b'c' | b'C' | b'e' | b'E', hundredths) => hundredths / 100.0,
            (b'L', coordinate) => coordinate / 1e7,
            (_, number) => number,
        }
    }
}

/// The bytes of a field. One of an unknown type is given more than any message has.
fn size(code: u8) -> usize {
    match code {
        b'b' | b'B' | b'M' => 1,
        b'h' | b'H' | b'c' | b'C' | b'g' => 2,
        b'i' | b'I' | b'e' | b'E' | b'L' | b'f' | b'n' => 4,
        b'q' | b'Q' | b'd' => 8,
        b'N' => 16,
        b'a' | b'Z' => 64,
        _ => usize::from(u8::MAX),
    }
}
