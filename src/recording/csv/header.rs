//! Finds the header among title rows, and with it the delimiter and the place of each column.

use super::columns::{Column, Fit, Unit};
use super::text::decode;

const DELIMITERS: [u8; 5] = *b",;\t| ";
/// Longer cells are prose, not headings.
const LONGEST_HEADING: usize = 200;

pub(super) struct Header {
    pub delimiter: u8,
    pub headings: Vec<String>,
    /// For each wanted column, its place among the headings and its unit.
    pub places: Vec<Option<(usize, Unit)>>,
    /// Two headings that fit one column equally well.
    rivals: Option<(usize, usize)>,
}

impl Header {
    /// The reading of `line` that finds the most columns.
    pub fn best(line: &[u8], columns: &[Column]) -> Self {
        let readings = DELIMITERS[1..].iter().filter(|delimiter| line.contains(delimiter));
        readings.fold(Self::read(line, DELIMITERS[0], columns), |best, &delimiter| {
            let other = Self::read(line, delimiter, columns);
            if other.found() > best.found() { other } else { best }
        })
    }

    pub fn found(&self) -> usize {
        self.places.iter().flatten().count()
    }

    pub fn unambiguous(self) -> Result<Self, String> {
        let Some((first, second)) = self.rivals else { return Ok(self) };
        let name = |place: usize| format!("{} (`{}`)", place + 1, self.headings[place]);
        Err(format!("columns {} and {} mean the same; rename or remove one", name(first), name(second)))
    }

    /// The headings that no column has claimed.
    pub fn unused(&self) -> Vec<&str> {
        let free = |place: usize| self.places.iter().flatten().all(|(taken, _)| *taken != place);
        let headings = self.headings.iter().enumerate();
        headings.filter(|(place, name)| free(*place) && !name.is_empty()).map(|(_, name)| name.as_str()).collect()
    }

    fn read(line: &[u8], delimiter: u8, columns: &[Column]) -> Self {
        let mut record = csv::ByteRecord::new();
        let mut reader = csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).from_reader(line);
        let _ = reader.read_byte_record(&mut record);
        let mut headings: Vec<String> = record.iter().map(|cell| decode(cell).into_owned()).collect();
        if delimiter == b' ' {
            headings.retain(|heading| !matches!(heading.as_str(), "" | "#" | "%"));
        }
        let mut header = Self { delimiter, headings, places: Vec::new(), rivals: None };
        for column in columns {
            let place = header.place_of(column);
            header.places.push(place);
        }
        header
    }

    fn place_of(&mut self, column: &Column) -> Option<(usize, Unit)> {
        let free = |place: usize| self.places.iter().flatten().all(|(taken, _)| *taken != place);
        let headings = self.headings.iter().enumerate();
        let candidates = headings.filter(|(place, heading)| free(*place) && heading.len() <= LONGEST_HEADING);
        let mut fits: Vec<(usize, Fit)> =
            candidates.filter_map(|(place, heading)| Some((place, column.fit(heading)?))).collect();
        // Of one quantity in two units the coarser is taken, since `stamp.nanosec` is only a remainder.
        let size = |fit: &Fit| if let Unit::Factor(factor) = fit.unit { factor } else { 1.0 };
        fits.sort_by(|(_, one), (_, other)| one.rank.cmp(&other.rank).then(size(other).total_cmp(&size(one))));
        if let [(first, best), (second, next), ..] = &fits[..]
            && best.rank == next.rank
            && !matches!((&best.unit, &next.unit), (Unit::Factor(one), Unit::Factor(other)) if one != other)
        {
            self.rivals = Some((*first, *second));
        }
        fits.into_iter().next().map(|(place, fit)| (place, fit.unit))
    }
}
