//! The units that a heading, a field's name or its comment may state.

use std::f64::consts::PI;

use crate::sample::STANDARD_GRAVITY;

/// Spellings of units, each with its size in the unit that we use.
pub type Units = &'static [(&'static str, f64)];

pub const DEGREE: f64 = PI / 180.0;
pub const TIME: Units = &[
    ("s sec secs second seconds", 1.0),
    ("ms msec millis millisecond milliseconds", 1e-3),
    ("us usec micros microsecond microseconds", 1e-6),
    ("ns nsec nanos nanosecond nanoseconds", 1e-9),
];
pub const LENGTH: Units = &[
    ("m meter meters metre metres", 1.0),
    ("mm millimeter millimeters millimetre millimetres", 1e-3),
    ("cm centimeter centimeters centimetre centimetres", 1e-2),
    ("dm", 0.1),
    ("km", 1e3),
    ("ft feet", 0.3048),
    ("in inch inches", 0.0254),
];
/// A radio signal's time of flight to a beacon and back, or the distance that it has been turned into.
pub const ROUND_TRIP: Units =
    &[("ns nsec", 0.149_896_229), ("ps psec", 0.149_896_229e-3), ("m", 1.0), ("cm", 1e-2), ("mm", 1e-3)];
/// A difference of ranges, or of the times at which a radio signal arrives.
pub const DIFFERENCE: Units =
    &[("m", 1.0), ("cm", 1e-2), ("mm", 1e-3), ("ns nsec", 0.299_792_458), ("ps psec", 0.299_792_458e-3)];
pub const PRESSURE: Units =
    &[("pa pascal pascals", 1.0), ("hpa mbar mb millibar millibars", 1e2), ("kpa", 1e3), ("bar", 1e5)];
pub const ACCELERATION: Units = &[
    ("ms2 mss mps2 mpss msec2", 1.0),
    ("g gs", STANDARD_GRAVITY),
    ("mg", STANDARD_GRAVITY / 1e3),
    ("cms2", 1e-2),
    ("mms2", 1e-3),
    ("fts2", 0.3048),
];
pub const RATE: Units = &[
    ("rads rads1 radsec radps radianss rps", 1.0),
    ("degs degs1 degsec degreess degreessec degps dps", DEGREE),
    ("mdps mdegs", DEGREE / 1e3),
    ("mrads", 1e-3),
    ("rpm", 6.0 * DEGREE),
];
pub const FIELD: Units = &[
    ("t tesla", 1.0),
    ("mt", 1e-3),
    ("ut microt microtesla", 1e-6),
    ("nt", 1e-9),
    ("g ga gs gauss", 1e-4),
    ("mg mgauss milligauss", 1e-7),
];
pub const SPEED: Units = &[
    ("ms ms1 mps", 1.0),
    ("kmh kph kmph", 1.0 / 3.6),
    ("kn kt kts knots", 1852.0 / 3600.0),
    ("mph", 0.44704),
    ("cms", 1e-2),
    ("mms", 1e-3),
];
pub const DEGREES: Units = &[("deg degree degrees wgs84", 1.0), ("rad radians", 1.0 / DEGREE), ("e7 dege7", 1e-7)];
pub const RADIANS: Units = &[("rad radians", 1.0), ("deg degree degrees", DEGREE)];

#[derive(Clone, Debug, PartialEq)]
pub enum Unit {
    Unstated,
    /// What multiplies a value into our unit.
    Factor(f64),
    Unknown(String),
}

impl Unit {
    pub fn factor(&self) -> f64 {
        if let Self::Factor(factor) = self { *factor } else { 1.0 }
    }
}

/// The size of `unit`, if it is one of these.
pub fn factor(units: Units, unit: &str) -> Option<f64> {
    let unit = letters(unit.trim_start().strip_prefix("in ").unwrap_or(unit));
    units.iter().find(|(spellings, _)| spellings.split(' ').any(|known| known == unit)).map(|unit| unit.1)
}

pub fn is_known(unit: &str) -> bool {
    [TIME, LENGTH, ACCELERATION, RATE, FIELD, SPEED, DEGREES, PRESSURE]
        .iter()
        .any(|units| factor(units, unit).is_some())
}

/// Text in lower-case letters and digits alone. A sign that could not be decoded stays, lest `µT` pass for `T`.
pub fn letters(text: &str) -> String {
    plain(text)
        .chars()
        .filter(|c| c.is_alphanumeric() || *c == char::REPLACEMENT_CHARACTER)
        .flat_map(char::to_lowercase)
        .collect()
}

/// With the signs in units spelled out.
pub fn plain(text: &str) -> String {
    if text.is_ascii() {
        return text.into();
    }
    text.replace(['°', 'º'], " deg").replace(['µ', 'μ', 'Μ'], "u").replace('²', "2").replace('¹', "1")
}
