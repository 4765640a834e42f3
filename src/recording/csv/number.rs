//! Numbers as people and spreadsheets spell them.

use std::borrow::Cow;

const MISSING: [&str; 11] = ["", "-", "--", "?", "na", "n/a", "#n/a", "#nv", "null", "none", "<na>"];

/// Whether a cell says that there is no value.
pub(super) fn is_missing(cell: &str) -> bool {
    let spreadsheet_error = cell.starts_with('#') && cell.ends_with(['!', '?']);
    spreadsheet_error || MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// A flag that is spelt out, as 1 or 0; or a hemisphere, as the sign that it gives a coordinate.
pub(super) fn flag(cell: &str) -> Option<f64> {
    match cell {
        "N" | "E" => Some(1.0),
        "S" | "W" => Some(-1.0),
        _ => ["false", "true"].iter().position(|word| cell.eq_ignore_ascii_case(word)).map(|flag| flag as f64),
    }
}

/// The degrees of a coordinate with a degree sign or a hemisphere, such as `47°12.5'N`, `S 33 52 10` or `8.5E`.
pub(super) fn coordinate(cell: &str) -> Option<f64> {
    const HEMISPHERES: [char; 4] = ['N', 'E', 'S', 'W'];
    let digits =
        cell.strip_prefix(HEMISPHERES).or(cell.strip_suffix(HEMISPHERES)).or(cell.contains('°').then_some(cell))?;
    let parts =
        digits.trim_start_matches('-').split(['°', '\'', '′', '"', '″', ' ', ':']).filter(|part| !part.is_empty());
    let parse =
        |part: &str| part.replace(',', ".").parse().ok().filter(|value: &f64| value.is_finite() && *value >= 0.0);
    let size = match parts.map(parse).collect::<Option<Vec<_>>>()?[..] {
        [degrees] => degrees,
        [degrees, minutes @ ..60.0] => degrees + minutes / 60.0,
        [degrees, minutes @ ..60.0, seconds @ ..60.0] => degrees + minutes / 60.0 + seconds / 3600.0,
        _ => return None,
    };
    Some(if cell.contains(['S', 'W']) || digits.starts_with('-') { -size } else { size })
}

/// The decimal marks that a file has used so far, each with a line and a cell that show it.
///
/// `1,234` is a fraction in Berlin and a thousand in Boston. It is read as a fraction, and
/// [`Marks::doubt`] tells at the end whether the file bears that out.
#[derive(Default)]
pub(super) struct Marks {
    point: Option<(u64, String)>,
    comma: Option<(u64, String)>,
    comma_is_sure: bool,
}

impl Marks {
    /// Takes note of a cell that Rust reads as it stands.
    #[inline]
    pub fn plain(&mut self, cell: &str, line: u64) {
        if self.point.is_none() && cell.contains('.') {
            self.point = Some((line, cell.into()));
        }
    }

    /// The commonest cell, read quickly once the file has shown a point. Up to 15 digits and their
    /// power of ten are exact as floats, so their quotient is rounded as a full parse would round it.
    #[inline]
    pub fn short(&self, cell: &[u8]) -> Option<f64> {
        const POWERS: [f64; 15] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14];
        let (sign, digits) = cell.strip_prefix(b"-").map_or((1.0, cell), |digits| (-1.0, digits));
        if self.point.is_none() || digits.len() > POWERS.len() || !digits.first()?.is_ascii_digit() {
            return None;
        }
        let (mut whole, mut places) = (0, None);
        for (at, byte) in digits.iter().enumerate() {
            match byte {
                b'0'..=b'9' => whole = whole * 10 + i64::from(byte - b'0'),
                b'.' if places.is_none() => places = Some(digits.len() - 1 - at),
                _ => return None,
            }
        }
        Some(sign * whole as f64 / POWERS[places.unwrap_or(0)])
    }

    /// The cell with a decimal point and nothing between its digits.
    pub fn respell<'a>(&mut self, cell: &'a str, line: u64) -> Cow<'a, str> {
        let text: String = cell.trim_matches(['"', '\'']).replace(['−', '–'], "-");
        let lone = |mark: char| text.rfind(mark).filter(|&at| text.find(mark) == Some(at));
        let decimal = lone('.').max(lone(',')).filter(|&at| !text[at + 1..].contains(['.', ',']));
        let (whole, fraction) = decimal.map_or((&*text, ""), |at| (&text[..at], &text[at + 1..]));
        let groups: Vec<_> = whole.split(['.', ',', ' ', '\'', '’', '\u{a0}', '\u{202f}']).collect();
        if groups[1..].iter().any(|group| group.len() != 3) {
            return cell.into();
        }
        let whole = groups.concat();
        let Some(at) = decimal else { return whole.into() };
        if text[at..].starts_with(',') {
            let digits = whole.trim_start_matches(['-', '+']);
            self.comma_is_sure |= fraction.len() != 3 || !(1..=3).contains(&digits.len()) || digits.starts_with('0');
            self.comma.get_or_insert_with(|| (line, cell.into()));
        } else {
            self.point.get_or_insert_with(|| (line, cell.into()));
        }
        format!("{whole}.{fraction}").into()
    }

    /// The line and the cause, if the file leaves open what its commas mean.
    pub fn doubt(&self, delimiter: u8) -> Option<(u64, String)> {
        let (line, cell) = self.comma.as_ref()?;
        let cause = match &self.point {
            Some((other, point)) => format!("`{cell}` has a comma, but `{point}` on line {other} has a point"),
            None if self.comma_is_sure || delimiter == b';' => return None,
            None => format!("the comma in `{cell}` may mark decimals or thousands"),
        };
        Some((*line, format!("{cause}; save the file with one decimal mark and no thousands separator")))
    }
}
