//! The ranges of a sheet: in one column beside the beacon's name, in a column for each beacon, or in a file for each.

use super::sheet::{Rows, Sheet};
use crate::recording::fields::beacons::{is_radio, is_range_finder, surveyed_names};
use crate::recording::fields::label::{Label, among, is_number, says};
use crate::recording::fields::mapping::Test;
use crate::recording::fields::offer::{Part, Pick};
use crate::recording::fields::pairs::Pair;
use crate::recording::fields::rating::{HINTS, is_hint};
use crate::recording::fields::scalar::{DOUBTFUL, Fit, Scalar, beacon_rank, is_no_range, names_tag};
use crate::recording::fields::source::Source;
use crate::recording::fields::units::{LENGTH, Unit};
use crate::recording::fields::{makers, pairs};
use crate::sample::Anchor;
use crate::sample::gate::MAX_BEACONS;

/// Words that plainly call a column the beacon's.
pub(super) const BEACON: &str = "beacon anchor bssid ap";

/// One column of ranges.
#[derive(Clone)]
pub(super) struct Link {
    pub range: Pick,
    pub beacon: Beacon,
    pub valid: Option<(usize, Test)>,
    /// The column that names its tag.
    pub tag: Option<usize>,
    /// The column that names a second beacon.
    pub other: Option<usize>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Beacon {
    /// The column that names it.
    Column(usize),
    Named(String),
    /// The file holds one beacon, and does not say which.
    Unnamed,
}

/// Whether the file's name says that it holds ranges.
pub(super) fn is_named_so(source: &Source<'_>) -> bool {
    is_radio(&source.name.join(" ")) || says(&source.name, "range ranges distance distances dist")
}

pub(super) fn links(sheet: &Sheet, source: &Source<'_>, anchors: &[Anchor]) -> Vec<Link> {
    let (labels, mapping) = (sheet.labels(), &source.mapping);
    let pick = |(place, fit): &(usize, Fit)| {
        let is_open = fit.unit == Unit::Unstated && !mapping.scaled.contains(&"range");
        let is_whole =
            || sheet.filled(&Rows::default(), *place).iter().all(|row| !sheet.cell(*row, *place).contains(['.', ',']));
        let makers = makers::range_unit(&labels[*place]).filter(|_| is_open && is_whole());
        Pick { place: *place, unit: mapping.scale("range").or(makers).map_or(fit.unit.clone(), Unit::Factor) }
    };
    let mut fits = Scalar::named("range").fits(labels);
    fits.retain(|(place, _)| !is_range_finder(&labels[*place].text) && !is_no_range(&labels[*place]));
    if fits.is_empty() {
        fits = Scalar::named("round_trip").fits(labels);
        fits.retain(|(_, fit)| matches!(fit.unit, Unit::Factor(_)));
    }
    let mut ranges: Vec<Pick> = if mapping.named("range").next().is_some() {
        mapping.named("range").filter_map(|entry| source.pick(entry)).collect()
    } else if let Some((best, fit)) = fits.first() {
        // A plain `range` beside a beacon's name stands alone. Else those of one term belong together.
        let is_plain = labels[*best].path == 0 && fit.others.is_empty();
        let has_beacon = beacon_column(sheet, source, *best).is_some();
        let is_numbered = |place: usize| labels[place].text.contains(|c: char| c.is_ascii_digit());
        let family = |rank: usize| {
            fits.iter().filter(move |(place, other)| other.rank == rank && (is_numbered(*place) || !has_beacon))
        };
        let rank = fits.iter().map(|(_, fit)| fit.rank).find(|rank| family(*rank).nth(1).is_some());
        rank.filter(|_| !is_plain).map_or_else(|| vec![pick(&fits[0])], |rank| family(rank).map(pick).collect())
    } else {
        named_after_beacons(sheet, source, anchors)
    };
    ranges.sort_by_key(|range| range.place);
    ranges.truncate(MAX_BEACONS + 1);

    // In `nodes1.dis_arr2`, the first number counts tags if there is a `nodes1.id`, and the second counts beacons.
    let tag_of = |range: &Pick| match numbers(&labels[range.place])[..] {
        [tag, _] if mapping.named("tag").next().is_none() => id_numbered(labels, range.place, &[tag]),
        _ => None,
    };
    let tags: Option<Vec<_>> = ranges.iter().map(tag_of).collect();
    let text = |range: &Pick| match numbers(&labels[range.place])[..] {
        [_, beacon] if tags.is_some() => beacon.as_str(),
        _ => labels[range.place].text.split('(').next().unwrap_or_default().trim(),
    };
    let texts: Vec<_> = ranges.iter().map(text).collect();
    let flags = Scalar::named("valid").fits(labels);
    let stated = mapping.named("valid").find_map(|entry| Some((entry.place(labels)?, entry.test.clone())));
    let ids: Vec<_> =
        ranges.iter().map(|range| id_numbered(labels, range.place, &numbers(&labels[range.place]))).collect();
    let link = |((range, name), id): ((&Pick, String), &Option<usize>)| {
        let own = numbers(&labels[range.place]);
        let flag = flags
            .iter()
            .find(|(place, fit)| numbers(&labels[*place]) == own && fit.others.iter().all(|word| is_number(word)));
        let flag = flag.filter(|_| !sheet.claimed.contains(&Part::Range)).map(|(place, _)| (*place, Test::NOT_ZERO));
        let beacon = match id.filter(|_| !ids.contains(&None)) {
            _ if ranges.len() == 1 => beacon_column(sheet, source, range.place).map_or(Beacon::Unnamed, Beacon::Column),
            Some(id) => Beacon::Column(id),
            None => Beacon::Named(name),
        };
        let valid = stated.clone().or(flag).or_else(|| wifi_status(sheet, &beacon));
        Link { range: range.clone(), beacon, valid, tag: tag_of(range).filter(|_| tags.is_some()), other: None }
    };
    ranges.iter().zip(surveyed_names(&texts, anchors)).zip(&ids).map(link).collect()
}

/// The differences or the links of a sheet. Links have the columns of ranges, so the file or a column must say what they are.
pub(super) fn pair(sheet: &Sheet, source: &Source<'_>) -> Option<(Part, Link)> {
    let has_links = sheet.claimed.contains(&Part::Link)
        || source.stated("other").is_some()
        || sheet.labels().iter().any(|label| label.is_among("other"));
    let part = if has_links && !sheet.claimed.contains(&Part::Range) { Part::Link } else { Part::Tdoa };
    let Pair { value, beacon, other } = pairs::find(part, sheet.labels(), &source.mapping).ok()?;
    let valid =
        source.mapping.named("valid").find_map(|entry| Some((entry.place(sheet.labels())?, entry.test.clone())));
    Some((part, Link { range: value, beacon: Beacon::Column(beacon), valid, tag: None, other: Some(other) }))
}

/// The column of each of the [`HINTS`]. Unasked, its first rows must hold numbers or flags.
pub(super) fn hints<'a>(sheet: &'a Sheet, source: &'a Source<'_>) -> impl Iterator<Item = Option<Pick>> + 'a {
    let is_legible = |place: &usize| {
        let is_flag = |row: usize| among(&sheet.cell(row, *place).to_lowercase(), "true false");
        sheet.filled(&Rows::default(), *place).iter().all(|row| sheet.number(*row, *place).is_some() || is_flag(*row))
    };
    HINTS.iter().enumerate().map(move |(hint, (key, _))| {
        let called_so = || sheet.labels().iter().position(|label| is_hint(label, hint)).filter(is_legible);
        source.stated(key).map(|pick| pick.place).or_else(called_so).map(Pick::plain)
    })
}

/// The column that names the beacon. Of two ends that are not called beacons, it is the one that changes.
fn beacon_column(sheet: &Sheet, source: &Source<'_>, range: usize) -> Option<usize> {
    if source.mapping.named("beacon").next().is_some() {
        return source.stated("beacon").map(|pick| pick.place);
    }
    let rows = sheet.filled(&Rows::default(), range);
    let ranked = |(place, label): (usize, &Label)| {
        let rank = beacon_rank(label).filter(|_| place != range)?;
        let count = sheet.texts(&rows, place).len();
        let (is_sure, is_counter) =
            (label.says(BEACON) && rank < DOUBTFUL, count > MAX_BEACONS.min(rows.len() / 2).max(16));
        (count > 1 || rank < 2 * DOUBTFUL).then_some((!is_sure, is_counter, count < 2, rank, label.words.len(), place))
    };
    sheet.labels().iter().enumerate().filter_map(ranked).min().map(|(.., place)| place)
}

/// The column that names the tag. Unasked, it must name one in each of the first rows, as remarks do not, and its names
/// must recur, as those of a counter do not.
pub(super) fn tag_column(sheet: &Sheet, source: &Source<'_>, links: &[Link], rows: &[usize]) -> Option<usize> {
    if source.mapping.named("tag").next().is_some() {
        return source.stated("tag").map(|pick| pick.place);
    }
    (0..sheet.labels().len()).find(|place| {
        names_tag(&sheet.labels()[*place])
            && links.iter().all(|link| link.beacon != Beacon::Column(*place))
            && rows.iter().all(|row| !sheet.cell(*row, *place).is_empty())
            && sheet.texts(rows, *place).len() <= (rows.len() / 2).max(16)
    })
}

/// The status beside an access point, where it is a number. Android and the WiFi chips give zero for success.
fn wifi_status(sheet: &Sheet, beacon: &Beacon) -> Option<(usize, Test)> {
    let is_wifi = matches!(beacon, Beacon::Column(place) if sheet.labels()[*place].says("ap bssid access"));
    let status = sheet.labels().iter().position(|label| is_wifi && label.is_among("status"))?;
    let rows = sheet.filled(&Rows::default(), status);
    let successes = rows.iter().filter(|row| sheet.number(**row, status) == Some(0.0)).count();
    (2 * successes > rows.len()).then_some((status, Test::ZERO))
}

/// The identifier that has these numbers in its name, as the `id2` beside a `distance2`.
fn id_numbered(labels: &[Label], range: usize, own: &[&String]) -> Option<usize> {
    let fits = |(place, label): (usize, &Label)| {
        let beside = place != range && !own.is_empty() && numbers(label) == own && !label.says("frame");
        Some((beside.then(|| beacon_rank(label))?.filter(|rank| *rank < 2 * DOUBTFUL)?, place))
    };
    labels.iter().enumerate().filter_map(fits).min().map(|(_, place)| place)
}

fn numbers(label: &Label) -> Vec<&String> {
    label.words.iter().filter(|word| is_number(word)).collect()
}

/// Columns such as `anchor 1`; or, in a file that is named for ranges, `A1`, `0x6a2b`, or any surveyed name.
fn named_after_beacons(sheet: &Sheet, source: &Source<'_>, anchors: &[Anchor]) -> Vec<Pick> {
    let is_beacon = |label: &Label| match &label.words[..] {
        _ if anchors.iter().any(|anchor| *anchor.beacon == label.text) => true,
        [word, id] if among(word, "anchor beacon") => is_number(id) || (id.len() == 1 && !among(id, "x y z")),
        _ if !is_named_so(source) || sheet.header.is_absent() => false,
        [word, id] if among(word, "a an b") => is_number(id),
        [id] => is_number(id) || among(id, "a b c d e f g h"),
        _ => label.text.starts_with("0x"),
    };
    let pick = |(place, label): (usize, &Label)| Pick {
        place,
        unit: source.mapping.scale("range").map_or(label.unit_among(LENGTH, None), Unit::Factor),
    };
    let picks: Vec<_> = sheet.labels().iter().enumerate().filter(|(_, label)| is_beacon(label)).map(pick).collect();
    if picks.len() > 1 { picks } else { Vec::new() }
}
