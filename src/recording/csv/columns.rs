//! The usual spellings of columns, and the units that a header may state.

use std::f64::consts::PI;

use crate::sample::STANDARD_GRAVITY;

/// Spellings of units, each with its size in the unit of the column.
type Units = &'static [(&'static str, f64)];

const DEGREE: f64 = PI / 180.0;
const TIME: Units = &[
    ("s sec secs second seconds", 1.0),
    ("ms msec millis millisecond milliseconds", 1e-3),
    ("us usec micros microsecond microseconds", 1e-6),
    ("ns nsec nanos nanosecond nanoseconds", 1e-9),
];
const LENGTH: Units = &[
    ("m meter meters metre metres", 1.0),
    ("mm", 1e-3),
    ("cm", 1e-2),
    ("dm", 0.1),
    ("km", 1e3),
    ("ft feet", 0.3048),
    ("in inch inches", 0.0254),
];
const ACCELERATION: Units = &[("ms2 mss mps2", 1.0), ("g", STANDARD_GRAVITY), ("mg", STANDARD_GRAVITY / 1e3)];
const RATE: Units = &[("rads rads1 radsec radps rps", 1.0), ("degs degsec degreess degps dps", DEGREE)];
const FIELD: Units =
    &[("t tesla", 1.0), ("mt", 1e-3), ("ut microtesla", 1e-6), ("nt", 1e-9), ("g gauss", 1e-4), ("mg mgauss", 1e-7)];
const SPEED: Units =
    &[("ms ms1 mps", 1.0), ("kmh kph", 1.0 / 3.6), ("kn kt kts knots", 1852.0 / 3600.0), ("mph", 0.44704)];
const DEGREES: Units = &[("deg degree degrees", 1.0), ("rad radians", 1.0 / DEGREE)];
const RADIANS: Units = &[("rad radians", 1.0), ("deg degree degrees", DEGREE)];

const TIMES: &str = "t headerstamp stamp timestamp time stampsec stampsecs datetime timeutc utctime utc unixtime epoch \
                     ts elapsed elapsedtime timeelapsed secondselapsed date";
const BEACONS: &str =
    "beacon beaconid beaconname anchor anchorid anchorname id name frameid landmark node nodeid label";
const ACCELEROMETERS: &str = "a acc accel acceleration accelerometer linearacceleration ars";
const GYROS: &str = "g gyr gyro gyroscope angularvelocity angularrate angvel omega w rotationrate rate wrs";

/// Path segments before a spelling this long may be ignored, as in `field.linear_acceleration.x`.
const DISTINCTIVE: usize = 4;

/// A column that is looked for.
pub(super) struct Column {
    /// Lower-case letters and digits, the surest first.
    spellings: Vec<String>,
    units: Units,
}

/// How well a heading fits a column.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Fit {
    /// Lower is surer.
    pub rank: usize,
    pub unit: Unit,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Unit {
    Unstated,
    /// What multiplies a value into the column's own unit.
    Factor(f64),
    Unknown(String),
}

impl Column {
    /// The column that the documentation calls `name`.
    pub fn named(name: &str) -> Self {
        let words = |list: &str| list.split_whitespace().map(String::from).collect::<Vec<_>>();
        let axis = &name[name.len().saturating_sub(1)..];
        let along = |stems: &str, bare: bool| {
            let both = stems.split(' ').flat_map(|stem| [format!("{stem}{axis}"), format!("{axis}{stem}")]);
            [name.to_owned()].into_iter().chain(both).chain(bare.then(|| axis.to_owned())).collect()
        };
        let (spellings, units): (Vec<String>, Units) = match name {
            "t" => (words(TIMES), TIME),
            "nanosec" => (words("stampnanosec stampnsec stampnsecs nanosec nsec nsecs"), &[]),
            "beacon" => (words(BEACONS), &[]),
            "ax" | "ay" | "az" => (along(ACCELEROMETERS, true), ACCELERATION),
            "gx" | "gy" | "gz" => (along(GYROS, false), RATE),
            "mx" | "my" | "mz" => {
                (along("m mag magn magnetometer magneticfield magnetic field b compass", true), FIELD)
            }
            "x" | "y" | "z" => (along("p pos position t translation", false), LENGTH),
            "qw" | "qx" | "qy" | "qz" => (along("q quat quaternion orientation rotation qrs", false), &[]),
            "yaw" => (words("yaw theta"), RADIANS),
            "latitude" => (words("latitude lat"), DEGREES),
            "longitude" => (words("longitude lon long lng"), DEGREES),
            "altitude" => (words("altitude alt height elevation ele"), LENGTH),
            "speed" => (words("speed groundspeed speedoverground sog velocity"), SPEED),
            "course" => (words("course courseoverground cog track bearing direction"), DEGREES),
            "climb" => (words("climb climbrate"), SPEED),
            "horizontal_sigma" => (words("horizontalsigma horizontalaccuracy hacc"), LENGTH),
            "vertical_sigma" => (words("verticalsigma verticalaccuracy vacc"), LENGTH),
            "range" => (words("range distance dist ranges r d"), LENGTH),
            _ => (vec![letters(name)], &[]),
        };
        Self { spellings, units }
    }

    pub fn fit(&self, heading: &str) -> Option<Fit> {
        let (name, bracketed) = split_unit(heading);
        let tails = name.match_indices(['.', '/']).map(|(at, _)| (letters(&name[at..]), DISTINCTIVE));
        let fits = [(letters(name), 0)].into_iter().chain(tails).filter_map(|(name, shortest)| {
            self.spellings.iter().enumerate().filter(|(_, word)| word.len() >= shortest).find_map(|(rank, word)| {
                let unit = match (name.strip_prefix(word.as_str())?, bracketed) {
                    ("", None) => Unit::Unstated,
                    ("", Some(unit)) => self.factor(unit).map_or_else(|| Unit::Unknown(unit.into()), Unit::Factor),
                    // `ts` is a time stamp in any unit, but `t_s` is in seconds.
                    _ if heading.eq_ignore_ascii_case("ts") => return None,
                    (suffix, _) => Unit::Factor(self.factor(suffix)?),
                };
                Some(Fit { rank, unit })
            })
        });
        // Arduino's `millis` and its like are named after their unit alone.
        let unit_alone = || self.factor(name).filter(|_| self.spellings[0] == "t" && name.len() > 1);
        let last = self.spellings.len();
        fits.min_by_key(|fit| fit.rank).or_else(|| {
            unit_alone().map(|factor| Fit { rank: last + usize::from(factor != 1.0), unit: Unit::Factor(factor) })
        })
    }

    /// The size of a unit that this column may come in.
    pub fn factor(&self, unit: &str) -> Option<f64> {
        let unit = letters(&unit.replace('°', "deg"));
        self.units.iter().find(|(spellings, _)| spellings.split(' ').any(|known| known == unit)).map(|unit| unit.1)
    }
}

/// `ax [m/s²]` as its name and its unit.
fn split_unit(heading: &str) -> (&str, Option<&str>) {
    match heading.split_once(['(', '[']) {
        Some((name, unit)) if !name.trim().is_empty() => (name, Some(unit.trim_end_matches([')', ']']))),
        _ => (heading, None),
    }
}

fn letters(text: &str) -> String {
    let plain = |character| match character {
        'µ' | 'μ' => 'u',
        '²' => '2',
        '¹' => '1',
        other => other,
    };
    text.chars().map(plain).filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
