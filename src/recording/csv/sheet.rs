//! A CSV file as far as is needed to tell what it holds: its header and its first rows.

use std::borrow::Cow;
use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nalgebra::Vector3;

use super::frame::Frame;
use super::header::Header;
use super::number::coordinate;
use super::table::{ROWS_PER_MISFIT, Table};
use super::text::cell_text;
use crate::recording::error::Error;
use crate::recording::fields::label::{Label, among, words};
use crate::recording::fields::mapping::{Mapping, Test};
use crate::recording::fields::offer::{Offer, Part};
use crate::recording::fields::scalar::{Scalar, beacon_rank};
use crate::recording::fields::source::Source;
use crate::recording::fields::vector;

/// Seconds of an IMU, and enough to meet every sensor that takes turns with it.
const FIRST_ROWS: usize = 1000;
/// Words of a column that says which sensor or device a row is from.
const SORTING: &str = "sensor type kind device imu source stream topic name id address mac";
const MOST_SORTS: usize = 32;

pub(super) struct Sheet {
    pub path: PathBuf,
    /// Within the recording's folder.
    pub name: String,
    /// The sensors that its documented name, or `--topic`, says it holds.
    pub claimed: Vec<Part>,
    pub header: Header,
    /// Empty for a frame, whose cells are looked up.
    rows: Vec<csv::ByteRecord>,
}

/// The rows of one sensor or device.
#[derive(Clone, Default)]
pub(super) struct Rows {
    pub filter: Option<(usize, Test)>,
    /// What the filter's column calls them.
    pub name: String,
}

impl Sheet {
    pub fn open(
        path: &Path,
        frame: Option<&Arc<Frame>>,
        name: &str,
        claimed: Vec<Part>,
        mapping: &Mapping,
    ) -> Result<Self, Error> {
        if let Some(frame) = frame {
            return Ok(Self {
                path: path.into(),
                name: name.into(),
                claimed,
                header: frame.header(),
                rows: Vec::new(),
            });
        }
        let mut header = Header::find(path, |labels| merit(&source(name, &claimed, labels, mapping)))?;
        let rows = Table::new(path, header.clone(), Vec::new(), 0)?.first_rows(FIRST_ROWS);
        let short = rows.iter().filter(|row| row.len() < header.labels.len()).count();
        header.has_full_rows = short as u64 <= rows.len() as u64 / ROWS_PER_MISFIT;
        Ok(Self { path: path.into(), name: name.into(), claimed, header, rows })
    }

    pub fn labels(&self) -> &[Label] {
        &self.header.labels
    }

    pub fn source(&self, mapping: &Mapping) -> Source<'_> {
        source(&self.name, &self.claimed, self.labels(), mapping)
    }

    pub fn has_rows(&self) -> bool {
        self.header.frame.as_ref().is_some_and(|frame| frame.rows > 0)
            || self.rows.iter().any(|row| row.as_slice().iter().any(u8::is_ascii_digit))
    }

    pub fn cell(&self, row: usize, place: usize) -> Cow<'_, str> {
        match &self.header.frame {
            Some(frame) => frame.columns[place].text(row),
            None => cell_text(self.rows[row].get(place).unwrap_or_default()).into(),
        }
    }

    #[inline(always)]
    pub fn number(&self, row: usize, place: usize) -> Option<f64> {
        let held = self.header.frame.as_ref().and_then(|frame| frame.columns[place].number(row));
        held.or_else(|| self.parse(row, place)).filter(|number| !number.is_nan())
    }

    #[inline(never)]
    fn parse(&self, row: usize, place: usize) -> Option<f64> {
        let cell = self.cell(row, place);
        cell.parse().or_else(|_| cell.replace(',', ".").replace('−', "-").parse()).ok().or_else(|| coordinate(&cell))
    }

    /// Those of the first rows that pass the filter, and have a number at `place`.
    pub fn filled(&self, rows: &Rows, place: usize) -> Vec<usize> {
        let count = self.header.frame.as_ref().map_or(self.rows.len(), |frame| frame.rows.min(FIRST_ROWS));
        let mut filled = Vec::from_iter(0..count);
        if let Some((flag, test)) = &rows.filter {
            filled.retain(|row| test.passes_text(&self.cell(*row, *flag)));
        }
        filled.retain(|row| self.number(*row, place).is_some());
        filled
    }

    /// The first three values of an offer in these rows, in our units.
    pub fn vectors<'a>(&'a self, offer: &'a Offer, rows: &'a [usize]) -> impl Iterator<Item = Vector3<f64>> + 'a {
        let [x, y, z] =
            [0, 1, 2].map(|axis| offer.picks.get(axis)?.as_ref().map(|pick| (pick.place, pick.unit.factor())));
        let value = |row: usize, pick: Option<(usize, f64)>| {
            pick.and_then(|(place, factor)| Some(self.number(row, place)? * factor)).unwrap_or_default()
        };
        rows.iter().map(move |row| Vector3::new(value(*row, x), value(*row, y), value(*row, z)))
    }

    /// The different texts at `place` in these rows, as they first appear.
    pub fn texts(&self, rows: &[usize], place: usize) -> Vec<String> {
        let mut texts: Vec<String> = Vec::new();
        for text in rows.iter().map(|row| self.cell(*row, place)) {
            if !text.is_empty() && !texts.iter().any(|known| *known == text) {
                texts.push(text.into_owned());
            }
        }
        texts
    }

    /// All rows as one; or those of each sensor or device, where a column sorts them.
    pub fn sorts(&self, source: &Source<'_>) -> Vec<Rows> {
        if let Some((place, entry)) =
            source.mapping.named("valid").find_map(|entry| Some((entry.place(self.labels())?, entry)))
        {
            return vec![Rows { filter: Some((place, entry.test.clone())), name: entry.test.to_string() }];
        }
        let first = vector::vectors(self.labels()).first().and_then(|vector| vector.places[0]);
        let rows = first.map(|place| self.filled(&Rows::default(), place)).unwrap_or_default();
        let sorted = |(place, label): (usize, &Label)| {
            let telling =
                label.words.iter().all(|word| among(word, SORTING)) && !matches!(&*label.words.concat(), "" | "id");
            let texts = if telling { self.texts(&rows, place) } else { Vec::new() };
            // Devices take turns, unlike the activities of one.
            let turns =
                || rows.windows(2).filter(|pair| self.cell(pair[0], place) != self.cell(pair[1], place)).count();
            let sorts = texts.iter().any(|text| vector::named(&words(text)).is_some())
                || (texts.len() > 1 && turns() > 4 * texts.len());
            let sort = |name: String| Rows { filter: Some((place, Test::equals(&name))), name };
            (sorts && texts.len() <= MOST_SORTS).then(|| texts.into_iter().map(sort).collect())
        };
        self.labels().iter().enumerate().find_map(sorted).unwrap_or_else(|| vec![Rows::default()])
    }
}

fn source<'a>(name: &str, claimed: &[Part], labels: &'a [Label], mapping: &Mapping) -> Source<'a> {
    let mut source = Source::new(name, labels, mapping);
    source.name.extend(claimed.iter().map(|part| part.sensor().role().to_owned()));
    source
}

/// Whether the labels could be a sensor's, and how many of them mean something.
fn merit(source: &Source<'_>) -> (bool, usize) {
    let (labels, offers) = (source.labels, source.offers());
    let places = |key: &str| {
        let fits = Scalar::named(key).fits(labels).into_iter().map(|(place, _)| place);
        fits.chain(source.stated(key).map(|pick| pick.place)).collect::<Vec<_>>()
    };
    let (times, mut ranges) = (places("t"), [places("range"), places("difference")].concat());
    ranges.retain(|place| !times.contains(place));
    let vectors: Vec<_> = vector::vectors(labels).into_iter().filter(|vector| !vector.places.contains(&None)).collect();
    let suffices = offers.iter().any(|offer| offer.lacks().is_empty())
        || !(times.is_empty() || (ranges.is_empty() && vectors.is_empty()));
    let picks = offers.iter().flat_map(|offer| offer.picks.iter().flatten().map(|pick| pick.place));
    let beacons = (0..labels.len()).filter(|place| beacon_rank(&labels[*place]).is_some());
    let axes = vectors.iter().flat_map(|vector| vector.places.into_iter().flatten());
    let useful: HashSet<_> = picks.chain(beacons).chain(axes).chain(times).chain(ranges).collect();
    (suffices, useful.len() + offers.iter().filter(|offer| offer.lacks().is_empty()).count())
}
