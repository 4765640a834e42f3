//! What a radio says of a range beside its length: its own sigma, and whether the direct path was clear.

use super::label::Label;
use crate::sample::message::Rating;

/// Each key, and what drivers call it.
pub const HINTS: [(&str, &str); 6] = [
    (
        "range_sigma",
        "rangesigma sigma std stdev stddev rangestd rangestddev distancestd distancestddev distancestddevmm",
    ),
    ("range_variance", "rangevariance variance"),
    ("line_of_sight", "lineofsight los islos"),
    ("blocked", "blocked nlos isnlos"),
    ("rx_power", "rxpower rxrssi rxlevel"),
    ("first_path_power", "firstpathpower fppower fprssi"),
];

/// The first path of a clear link is within this many dB of the whole signal, and that of a blocked one beyond the
/// second figure (Decawave's application note APS006, part 3).
const CLEAR_WITHIN: f64 = 6.0;
const BLOCKED_BEYOND: f64 = 10.0;

/// Whether a label is what drivers call the hint with this index.
pub fn is_hint(label: &Label, hint: usize) -> bool {
    label.is_among(HINTS[hint].1)
}

/// `number` gives the value of each of the [`HINTS`], or NaN.
pub fn rating(number: impl Fn(usize) -> f64) -> Rating {
    let flag = |hint: usize| Some(number(hint)).filter(|value| !value.is_nan()).map(|value| value != 0.0);
    let lost = number(4) - number(5);
    let by_power = (lost < CLEAR_WITHIN).then_some(true).or((lost > BLOCKED_BEYOND).then_some(false));
    Rating {
        variance: number(0).powi(2).max(number(1)).max(0.0),
        line_of_sight: flag(2).or(flag(3).map(|is_blocked| !is_blocked)).or(by_power),
    }
}
