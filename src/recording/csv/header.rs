//! Finds the header among title rows, and with it the delimiter and what the rows around it state.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::sync::Arc;

use super::frame::Frame;
use super::text::{Text, cell_text};
use crate::recording::error::{Error, excerpt, failed};
use crate::recording::fields::label::{Label, says, words};
use crate::recording::fields::offer::Pick;
use crate::recording::fields::scalar::{Scalar, beacon_rank, names_tag};
use crate::recording::fields::units;
use crate::recording::{binary, limits};
use crate::text::{NOT_UTF_8, is_garbled};

pub(super) const EMPTY: &str = "it is empty";
const DELIMITERS: [u8; 5] = *b",;\t| ";
/// How many lines may stand above the header, and how many of them may be mostly numbers.
const TITLE_LINES: u64 = 200;
const NUMERIC_TITLES: usize = 20;

#[derive(Clone)]
pub(super) struct Header {
    pub delimiter: u8,
    /// `#1`, `#2` and so on where the file has no header.
    pub labels: Vec<Label>,
    pub line: u64,
    /// How many lines stand above the data.
    pub lines: u64,
    /// The rows a second that a title row states.
    pub rate: Option<f64>,
    /// Whether nearly all rows have every cell. A shorter one was then cut, and does not just lack optional cells.
    pub has_full_rows: bool,
    /// Its rows, where they are in memory and not in a file.
    pub frame: Option<Arc<Frame>>,
}

impl Header {
    /// The line above the data that `judge` likes best. It tells whether labels suffice, and how many are of use.
    pub fn find(path: &Path, judge: impl Fn(&[Label]) -> (bool, usize)) -> Result<Self, Error> {
        binary::refusal(path).map_or(Ok(()), |cause| Err(failed(path, cause)))?;
        let mut text = BufReader::new(Text::open(path).map_err(|cause| failed(path, cause))?);
        let (mut best, mut rates) = (None::<(Self, (bool, bool, usize, usize))>, Vec::new());
        let (mut line, mut budget, mut numeric, mut after_numbers) = (Vec::new(), limits::ROW_BYTES as u64, 0, false);
        let (mut previous, mut above) = (0, Vec::new());
        for number in 1..=TITLE_LINES {
            line.clear();
            budget -=
                text.by_ref().take(budget).read_until(b'\n', &mut line).map_err(|cause| failed(path, cause))? as u64;
            let suffices = best.as_ref().is_some_and(|(_, (suffices, ..))| *suffices);
            if budget == 0 && !suffices {
                let limit = limits::ROW_BYTES >> 20;
                return Err(failed(path, format!("line {number}: no header ends within the limit of {limit} MiB")));
            }
            let content = cell_text(&line);
            let cells = || {
                content
                    .split(|sign: char| sign.is_ascii() && DELIMITERS.contains(&(sign as u8)))
                    .filter(|cell| !cell.is_empty())
            };
            let Some(first) = cells().next() else { continue };
            let is_data = 2 * cells().filter(|cell| is_numeric(cell)).count() > cells().count();
            numeric += usize::from(is_data);
            if let Some((header, _)) = best.as_mut().filter(|(header, _)| header.lines == previous && previous > 0) {
                let is_last = text.fill_buf().is_ok_and(<[u8]>::is_empty);
                header.take_row_below(if is_last { &[] } else { &line }, number);
            }
            if budget == 0 || numeric > NUMERIC_TITLES || (suffices && (is_data || is_numeric(first))) {
                break;
            }
            rates.extend(stated_rate(content));
            // Numbers name no columns, but may stand where a header would.
            let present = DELIMITERS.into_iter().filter(|delimiter| *delimiter == b',' || line.contains(delimiter));
            for delimiter in present.filter(|_| !(is_data && after_numbers)) {
                let own = Self::read(&line, delimiter, number, is_data && is_numeric(first));
                let joined = own.under(&above);
                for header in [own].into_iter().chain(joined) {
                    let (suffices, useful) = judge(&header.labels);
                    let useful = if header.is_absent() && !suffices { 0 } else { useful };
                    let cells = if header.is_absent() || delimiter == b' ' { 0 } else { header.labels.len() };
                    let merit = (suffices, suffices && delimiter != b' ', useful, cells);
                    if best.as_ref().is_none_or(|(_, other)| merit > *other) {
                        best = Some((header, merit));
                    }
                }
            }
            above.clone_from(&line);
            (previous, after_numbers) = (number, is_data);
        }
        let (header, _) = best.ok_or_else(|| failed(path, EMPTY))?;
        rates.dedup();
        Ok(Self { rate: if let [rate] = rates[..] { Some(rate) } else { None }, ..header })
    }

    /// The refusal of a header without the columns `absent`.
    pub fn lacks(&self, absent: &[&str], wanted: &str) -> String {
        if let Err(cause) = self.legible(0..self.labels.len()) {
            return cause;
        }
        let absent: Vec<_> = absent.iter().map(|name| format!("`{name}`")).collect();
        let cause = if self.is_absent() {
            format!("there is no header; put a row that names the columns {wanted} above the data")
        } else {
            format!("no column {} among `{}`; it needs {wanted}", absent.join(", "), self.list(|_| true))
        };
        self.blame(cause)
    }

    /// A cause that lies in the header, with its line.
    pub fn blame(&self, cause: impl std::fmt::Display) -> String {
        if self.frame.is_some() { cause.to_string() } else { format!("line {}: {cause}", self.line) }
    }

    pub fn is_absent(&self) -> bool {
        self.lines < self.line
    }

    /// The headings at the places that are `wanted`.
    pub fn list(&self, wanted: impl Fn(usize) -> bool) -> String {
        let labels = self.labels.iter().enumerate().filter(|(place, label)| wanted(*place) && !label.text.is_empty());
        excerpt(&labels.map(|(_, label)| &*label.text).collect::<Vec<_>>().join(","))
    }

    /// Refuses a heading at one of these places whose name or unit could not be decoded.
    pub fn legible(&self, mut places: impl Iterator<Item = usize>) -> Result<(), String> {
        let is_illegible = |label: &Label| is_garbled(&label.text) || label.unit.as_deref().is_some_and(is_garbled);
        places.find(|place| is_illegible(&self.labels[*place])).map_or(Ok(()), |place| {
            Err(self.blame(format!("the heading `{}` cannot be read: {NOT_UTF_8}", excerpt(&self.labels[place].text))))
        })
    }

    /// Refuses a pick whose heading stands twice.
    pub fn distinct(&self, picks: &[Option<Pick>]) -> Result<(), String> {
        let is_picked = |place: usize| picks.iter().flatten().any(|pick| pick.place == place);
        for Pick { place, .. } in picks.iter().flatten() {
            let own = &self.labels[*place];
            let is_twin = |(other, label): &(usize, &Label)| {
                label.words == own.words && label.unit == own.unit && !is_picked(*other)
            };
            if let Some((other, twin)) = self.labels.iter().enumerate().find(is_twin) {
                let (place, other) = (place + 1, other + 1);
                return Err(self.blame(format!(
                    "columns {place} (`{}`) and {other} (`{}`) mean the same; rename or remove one",
                    own.text, twin.text
                )));
            }
        }
        Ok(())
    }

    fn read(line: &[u8], delimiter: u8, number: u64, is_data: bool) -> Self {
        let label = |(place, cell): (usize, &String)| {
            Label::new(&if is_data { format!("#{}", place + 1) } else { cell.clone() })
        };
        let labels = cells(line, delimiter).iter().take(limits::COLUMNS).enumerate().map(label).collect();
        Self {
            delimiter,
            labels,
            line: number,
            lines: number - u64::from(is_data),
            rate: None,
            has_full_rows: false,
            frame: None,
        }
    }

    /// The header of two rows, where the line `above` names groups of its columns, as `Gyro` does over `x,y,z`.
    /// A group's name reaches over the empty cells after it.
    fn under(&self, above: &[u8]) -> Option<Self> {
        let groups = if self.is_absent() || self.delimiter == b' ' { Vec::new() } else { cells(above, self.delimiter) };
        let named = groups.iter().filter(|group| !group.is_empty()).count();
        if named < 2 || groups.len() > self.labels.len() || groups.iter().any(|group| is_numeric(group)) {
            return None;
        }
        let mut open = "";
        let label = |(place, own): (usize, &Label)| {
            let group = groups.get(place).map_or("", String::as_str);
            open = if group.is_empty() && !own.text.is_empty() { open } else { group };
            Label::new(format!("{open} {}", own.text).trim())
        };
        Some(Self { labels: self.labels.iter().enumerate().map(label).collect(), ..self.clone() })
    }

    /// Takes in a row under the header that holds no number: units, types, or the names of columns that have none yet.
    fn take_row_below(&mut self, line: &[u8], number: u64) {
        let cells = cells(line, self.delimiter);
        let is_unit = |cell: &String| units::is_known(cell) || is_garbled(cell);
        if cells.iter().any(|cell| is_numeric(cell)) || !(cells.iter().any(is_unit) || cells.len() == self.labels.len())
        {
            return;
        }
        for (label, cell) in self.labels.iter_mut().zip(cells) {
            if label.text.is_empty() {
                *label = Label::new(&cell);
            } else if is_unit(&cell) {
                label.unit = Some(cell);
            }
        }
        self.lines = number;
    }
}

/// The column for each of `names`, in a table whose columns are known beforehand.
pub(super) fn picks_named(labels: &[Label], names: &[&str]) -> Vec<Option<Pick>> {
    let mut picks: Vec<Option<Pick>> = Vec::new();
    for name in names {
        let free = |place: usize| picks.iter().flatten().all(|pick| pick.place != place);
        let tag = labels.iter().position(names_tag).filter(|_| *name == "tag");
        let pick = if tag.is_some() {
            tag.map(Pick::plain)
        } else if matches!(*name, "beacon" | "tag") {
            let ranks = labels
                .iter()
                .enumerate()
                .filter_map(|(place, label)| Some((beacon_rank(label)?, label.words.len(), place)));
            ranks.min().map(|(.., place)| Pick::plain(place))
        } else {
            let mut fits = Scalar::named(name).fits(labels).into_iter();
            let fit =
                fits.find(|(place, fit)| free(*place) && (fit.others.is_empty() || matches!(*name, "t" | "nanosec")));
            fit.map(|(place, fit)| Pick { place, unit: fit.unit })
        };
        picks.push(pick);
    }
    picks
}

fn cells(line: &[u8], delimiter: u8) -> Vec<String> {
    let mut record = csv::ByteRecord::new();
    let mut reader = csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).from_reader(line);
    let _ = reader.read_byte_record(&mut record);
    let cells = record.iter().map(|cell| cell_text(cell).to_owned());
    cells.filter(|cell| delimiter != b' ' || !matches!(cell.as_str(), "" | "#" | "%" | "//")).collect()
}

fn is_numeric(cell: &str) -> bool {
    cell.trim_start_matches(['-', '+', '.', '"', '=', '−']).starts_with(|c: char| c.is_ascii_digit())
        || cell.eq_ignore_ascii_case("nan")
}

/// The rate in a title such as `// Update Rate: 100.0Hz` or `Sampling frequency,1,kHz`.
fn stated_rate(title: &str) -> Option<f64> {
    let (name, rest) = title.split_at(title.find(|c: char| c.is_ascii_digit())?);
    let (number, unit) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(rest.len()));
    let (name, unit) = (words(name), units::letters(unit));
    let factor = [("", 1.0), ("hz", 1.0), ("0hz", 1.0), ("khz", 1e3)].iter().find(|(known, _)| *known == unit)?.1;
    let is_rate =
        says(&name, "rate samplerate frequency freq fs odr") && !says(&name, "baud bit filter cutoff carrier");
    number.parse().ok().map(|rate: f64| rate * factor).filter(|rate| is_rate && *rate > 0.0 && rate.is_finite())
}
