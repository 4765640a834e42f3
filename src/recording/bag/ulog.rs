//! PX4's ULog. Its messages are packed as those of ROS 1 are, so its formats become `.msg` text.

use std::collections::HashMap;
use std::fmt::Write;

use super::catalog::{self, Topic};
use super::scan::{Record, Scan};
use super::source::{Fields, Source, Trouble};
use crate::recording::limits;
use crate::recording::ros_types::Wire;
use crate::sample::Stamp;

const MAGIC: &[u8] = b"ULog\x01\x12\x35";
/// The magic, a version and the time of the start.
const FILE_HEADER: usize = 16;
/// The body of the message from which reading can go on after damage.
const SYNC: [u8; 8] = [0x2f, 0x73, 0x13, 0x20, 0x25, 0x0c, 0xbb, 0x12];
/// The one flag that changes how a log is read and is known: data was appended to it.
const APPENDED: u64 = 1;

/// Each basic type, as ROS calls it and with its size.
const BASIC: [(&str, &str, usize); 12] = [
    ("int8_t", "int8", 1),
    ("uint8_t", "uint8", 1),
    ("int16_t", "int16", 2),
    ("uint16_t", "uint16", 2),
    ("int32_t", "int32", 4),
    ("uint32_t", "uint32", 4),
    ("int64_t", "int64", 8),
    ("uint64_t", "uint64", 8),
    ("float", "float32", 4),
    ("double", "float64", 8),
    ("bool", "bool", 1),
    ("char", "char", 1),
];

#[derive(Default)]
struct Ulog {
    /// The fields of each format, as `type name;` or `type[count] name;`.
    formats: HashMap<String, String>,
    format_bytes: usize,
    /// Where the timestamp stands in the messages of each subscription.
    timestamps: HashMap<u16, usize>,
    /// Where appended data starts. The message before it may be cut short.
    appended: Vec<u64>,
}

pub(super) fn is_ulog(start: &[u8]) -> bool {
    start.starts_with(MAGIC)
}

pub(super) fn scan(source: &mut Source<'_>, scan: &mut Scan<'_>) -> Result<(), Trouble> {
    source.bytes(FILE_HEADER)?;
    let mut ulog = Ulog::default();
    while !source.is_at_end()? {
        let start = source.position();
        match ulog.message(source, scan) {
            Err(Trouble::Damaged(cause)) => {
                scan.note_damage(format!("byte {start}"), &cause);
                while source.peek(SYNC.len())? != SYNC {
                    source.bytes(1)?;
                }
                source.bytes(SYNC.len())?;
            }
            result => result?,
        }
    }
    Ok(())
}

impl Ulog {
    fn message(&mut self, source: &mut Source<'_>, scan: &mut Scan<'_>) -> Result<(), Trouble> {
        let start = source.position();
        let size = u16::from_le_bytes(Fields(source.peek(2)?).array()?);
        if let Some(next) = self.appended.iter().find(|next| (start + 1..start + 3 + u64::from(size)).contains(next)) {
            return source.skip_to(*next);
        }
        let [_, _, kind] = source.array()?;
        if !kind.is_ascii_uppercase() {
            return Err(Trouble::damaged("no message starts there"));
        }
        let mut fields = Fields(source.bytes(size.into())?);
        match kind {
            b'D' => {
                let (id, bytes) = (fields.u16()?, fields.0);
                let at = self.timestamps.get(&id).copied().unwrap_or_default();
                let micros = Fields(bytes.get(at..).unwrap_or_default()).u64()?;
                if let Some(topic) = scan.count(id.into(), 1).filter(|_| scan.wants(id.into())) {
                    let logged = Stamp::from_nanos((micros as i64).saturating_mul(1000));
                    scan.deliver(Record { topic, logged, bytes, size: bytes.len() as u64 })?;
                }
            }
            b'A' => {
                let ([instance], id) = (fields.array()?, fields.u16()?);
                let format = String::from_utf8_lossy(fields.0);
                let name = if instance == 0 { format.to_string() } else { format!("{format}_{instance}") };
                self.timestamps.insert(id, self.timestamp(&format).unwrap_or_default());
                let definition = self.formats.contains_key(&*format).then(|| self.definition(&format).into());
                scan.topic(id.into(), Topic::new(name, &type_name(&format), Wire::Ros1, definition))?;
            }
            b'F' => {
                let text = String::from_utf8_lossy(fields.0);
                let (name, format) = text.split_once(':').ok_or_else(|| Trouble::damaged("a format has no name"))?;
                self.format_bytes += text.len();
                catalog::check_size(self.formats.len(), self.format_bytes)?;
                self.formats.insert(name.into(), format.into());
            }
            b'B' if start == FILE_HEADER as u64 => {
                let (_compatible, incompatible) = (fields.u64()?, fields.u64()?);
                if incompatible & !APPENDED != 0 {
                    return Err(Trouble::Refused("it uses a feature of ULog that is newer than this reader".into()));
                }
                self.appended = vec![fields.u64()?, fields.u64()?, fields.u64()?];
            }
            _ => {}
        }
        Ok(())
    }

    /// The type, the count if it is an array, and the name of each field.
    fn fields(&self, format: &str) -> impl DoubleEndedIterator<Item = (&str, Option<usize>, &str)> + use<'_> {
        let fields = self.formats.get(format).map_or("", String::as_str).split(';');
        fields.filter_map(|field| field.trim().split_once(' ')).map(|(declared, name)| match declared.split_once('[') {
            Some((kind, count)) => (kind, count.trim_end_matches(']').parse().ok(), name),
            None => (declared, None, name),
        })
    }

    /// PX4 puts it first. Other writers may put basic types before it.
    fn timestamp(&self, format: &str) -> Option<usize> {
        self.fields(format).take_while(|(.., name)| *name != "timestamp").try_fold(0_usize, |at, (kind, count, _)| {
            at.checked_add(BASIC.iter().find(|(known, ..)| *known == kind)?.2.checked_mul(count.unwrap_or(1))?)
        })
    }

    fn definition(&self, format: &str) -> String {
        let (mut text, mut formats, mut next) = (String::new(), vec![format], 0);
        while let Some(format) = formats.get(next).copied().filter(|_| text.len() < limits::DESCRIPTION_BYTES / 16) {
            let mut fields: Vec<_> = self.fields(format).collect();
            if next == 0 {
                // Padding at the end of a message is not logged.
                fields.pop_if(|(.., name)| name.starts_with("_padding"));
            } else {
                let _ = writeln!(text, "===\nMSG: {}", type_name(format));
            }
            for (kind, count, name) in fields {
                let basic = BASIC.iter().find(|(known, ..)| *known == kind).map(|(_, ros, _)| (*ros).into());
                if basic.is_none() && !formats.contains(&kind) && self.formats.contains_key(kind) {
                    formats.push(kind);
                }
                let bounds = count.map(|count| format!("[{count}]")).unwrap_or_default();
                let _ = writeln!(text, "{}{bounds} {name}", basic.unwrap_or_else(|| type_name(kind)));
            }
            next += 1;
        }
        text
    }
}

fn type_name(format: &str) -> String {
    format!("px4/{}", format.replace('/', "_"))
}
