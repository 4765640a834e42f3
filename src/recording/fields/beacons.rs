//! Whose ranges a file, a topic or a column holds, where no cell says so.

use super::label::{says, words};
use crate::sample::Anchor;

/// Words for range finders that measure to whatever is in front of them.
const NO_BEACON: &str = "sonar sonars ultrasonic ultrasound ir infrared cliff bumper proximity lidar laser altimeter \
                         altitude height rangefinder";
/// Parts of a name that set beacons apart from radar targets, which also have an id and a range.
const RADIO: [&str; 13] = [
    "bcn",
    "uwb",
    "rtls",
    "anchor",
    "beacon",
    "ranging",
    "twr",
    "linktrack",
    "dwm",
    "decawave",
    "pozyx",
    "marvelmind",
    "bitcraze",
];

pub fn is_range_finder(name: &str) -> bool {
    let words = words(name);
    says(&words, NO_BEACON) || words.windows(2).any(|pair| pair == ["distance", "sensor"])
}

pub fn is_radio(name: &str) -> bool {
    let name = name.to_lowercase();
    RADIO.iter().any(|part| name.contains(part))
}

/// What differs among the names of the files, topics or columns of several beacons.
pub(crate) fn beacon_names(names: &[&str]) -> Vec<String> {
    let [first, _, ..] = names else { return names.iter().map(ToString::to_string).collect() };
    let signs = || first.char_indices().filter(|(_, sign)| !sign.is_alphanumeric());
    let mut tails = signs().map(|(at, _)| &first[at..]);
    let tail = tails.find(|tail| names.iter().all(|name| name.len() > tail.len() && name.ends_with(tail)));
    let names: Vec<_> = names.iter().map(|name| &name[..name.len() - tail.map_or(0, str::len)]).collect();
    // A head ends at a sign, or at the letter before a number.
    let ends_head = |head: &str| {
        let numbered = |rest: &str| {
            head.ends_with(char::is_alphabetic)
                && !head.ends_with("0x")
                && rest.bytes().all(|byte| byte.is_ascii_digit())
        };
        let parts = |rest: &str| !rest.is_empty() && (!head.ends_with(char::is_alphanumeric) || numbered(rest));
        names.iter().all(|name| name.strip_prefix(head).is_some_and(parts))
    };
    let head = names[0].char_indices().rev().map(|(at, _)| at).find(|at| ends_head(&names[0][..*at])).unwrap_or(0);
    names.iter().map(|name| name[head..].into()).collect()
}

/// As [`beacon_names`], but with the name of a surveyed anchor where it is a longer part of the same text.
pub fn surveyed_names(names: &[&str], anchors: &[Anchor]) -> Vec<String> {
    let named = |(short, whole): (String, &&str)| {
        let fitting =
            anchors.iter().map(|anchor| &*anchor.beacon).filter(|name| name.contains(&short) && whole.contains(name));
        fitting.min_by_key(|name| name.len()).map_or(short.clone(), String::from)
    };
    beacon_names(names).into_iter().zip(names).map(named).collect()
}

/// Whole numbers of a range are millimetres from this typical size on. As centimetres they would be 20 m and more to
/// most beacons, and below it millimetres would be under 2 m to most.
pub const SURELY_MILLIMETRES: f64 = 2000.0;

/// The refusal of ranges of this typical size, which is too small to tell their unit.
pub fn unit_in_doubt(typical: f64) -> String {
    let (cm, mm) = (typical / 100.0, typical / 1000.0);
    format!(
        "its ranges state no unit, and a typical one of {typical:.0} may be {cm:.1} m in cm or {mm:.2} m in mm; choose \
         with --fields 'range=*0.01' or 'range=*0.001', or 'range=*1' for metres"
    )
}

/// The median of those sizes that are above zero; zero if there is none.
pub fn typical(values: impl Iterator<Item = f64>) -> f64 {
    let mut sizes: Vec<_> = values.map(f64::abs).filter(|size| *size > 0.0).collect();
    sizes.sort_by(f64::total_cmp);
    sizes.get(sizes.len() / 2).copied().unwrap_or_default()
}
