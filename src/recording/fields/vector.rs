//! Finds the labels that are three axes of one vector, and what that vector measures.

use std::collections::HashMap;

use super::label::{LONGEST_TERM, Label, among, is_derived, is_number, says, without_unit, words};
use super::units::{self, ACCELERATION, FIELD, RATE, Unit, Units};
use crate::sample::STANDARD_GRAVITY;
use crate::sample::imu_pairing::Half;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    Acceleration,
    /// The part of the acceleration that a device has put down to gravity.
    Gravity,
    Rate,
    Field,
    /// A position, an orientation or the like.
    Other,
}
use Quantity::{Acceleration, Field, Gravity, Other, Rate};

/// Terms that name a quantity, and parts of words that do.
const TERMS: [(Quantity, &str, &str); 5] = [
    (
        Rate,
        "gyr gyo angularvelocity angularvel angularrate angularspeed angvel angrate rotationrate rotrate turnrate omega",
        "gyro",
    ),
    (
        Other,
        "angularacceleration angularaccel angacc orientation position pos pose angle angles euler rpy quat quaternion velocity vel speed twist angular",
        "",
    ),
    (Acceleration, "acc accl acce acl specificforce", "accel"),
    (Field, "mag magn compass", "magnet"),
    (Gravity, "grav", "gravit"),
];
/// Symbols, which count only at the end of a name. The surest comes first.
const SYMBOLS: [(Quantity, &str); 3] = [(Acceleration, "a"), (Rate, "w g rate"), (Field, "m b h field")];
/// Words that say nothing of the quantity.
const NEUTRAL: &str = "axis value values val data vector vec xyz raw sensor imu body rs s cal calibrated uncalibrated";
/// Terms for an acceleration in units of gravity.
const G_FORCE: &str = "gf gforce";
const WITHOUT_GRAVITY: &str = "linear lin free user dynamic without";
const ANGLES: &str = "rad deg mrad mdeg";
/// Axes that do not turn with the sensor.
const WORLD: &str = "earth world global ned enu ecef nav";

/// The rank of a vector that only its unit or its source tells.
pub const UNNAMED: usize = 10;

/// Labels that differ only in their axis.
#[derive(Clone, Debug)]
pub struct Vector {
    pub places: [Option<usize>; 3],
    /// Their words without the axis.
    pub stem: Vec<String>,
    /// Whether the axes are numbers, which many other things have too.
    numbered: bool,
}

/// What a vector was found to measure.
#[derive(Clone, Copy, Debug)]
pub struct Meaning {
    pub quantity: Quantity,
    /// Lower is surer.
    pub rank: usize,
    /// Whether it is called linear, free or the like.
    pub gravity_free: bool,
}

/// The vectors of which at least two axes are there.
pub fn vectors(labels: &[Label]) -> Vec<Vector> {
    let mut groups: HashMap<(Vec<String>, bool), [Option<usize>; 5]> = HashMap::new();
    for (place, label) in labels.iter().enumerate() {
        for (stem, axis, numbered) in splits(&label.words) {
            groups.entry((stem, numbered)).or_default()[axis].get_or_insert(place);
        }
    }
    let vector = |((stem, numbered), places): ((_, bool), [Option<usize>; 5])| match places {
        [x, y, z, None, None] if !numbered || x.is_some() => Some(Vector { places: [x, y, z], stem, numbered }),
        [None, x, y, z, None] => Some(Vector { places: [x, y, z], stem, numbered }),
        _ => None,
    };
    let mut all: Vec<_> = groups.into_iter().filter_map(vector).collect();
    all.retain(|vector| vector.places.iter().flatten().count() >= 2 + usize::from(vector.numbered));
    all.sort_by_key(|vector| (vector.places.contains(&None), vector.numbered, vector.places, vector.stem.clone()));
    let mut free = vec![true; labels.len()];
    all.retain(|vector| vector.places.iter().flatten().all(|place| std::mem::take(&mut free[*place])));
    all
}

/// Each way to read an axis out of `words`: the rest, the axis, and whether it is a number.
fn splits(words: &[String]) -> Vec<(Vec<String>, usize, bool)> {
    let axis = |word: &str| ["x", "y", "z"].iter().position(|axis| *axis == word);
    let with = |at: usize, rest: &str| {
        let rest = (!rest.is_empty()).then(|| rest.to_owned());
        [&words[..at], rest.as_slice(), &words[at + 1..]].concat()
    };
    if let Some((at, axis)) = words.iter().enumerate().rev().find_map(|(at, word)| Some((at, axis(word)?))) {
        return vec![(with(at, ""), axis, false)];
    }
    let mut splits = Vec::new();
    for (at, word) in words.iter().enumerate() {
        let (first, last) = (word.split_at_checked(1), word.split_at_checked(word.len() - 1));
        for (letter, rest) in first.into_iter().chain(last.map(|(rest, letter)| (letter, rest))) {
            splits.extend(axis(letter).map(|axis| (with(at, rest), axis, false)));
        }
    }
    // A unit may follow the number, as in `acc_0_m_s2`.
    for (at, word) in words.iter().enumerate().filter(|(_, word)| is_number(word)).rev().take(2) {
        splits.extend(word.parse().ok().filter(|axis| *axis < 5).map(|axis| (with(at, ""), axis, true)));
    }
    splits
}

/// The quantity that the last telling word names.
pub fn named(words: &[String]) -> Option<Quantity> {
    let ending_at = |end: usize| {
        (end.saturating_sub(LONGEST_TERM)..end).find_map(|start| {
            let run = words[start..end].concat();
            let holds = |part: &str| start + 1 == end && !part.is_empty() && run.contains(part);
            let term = TERMS.iter().find(|(_, terms, part)| among(&run, terms) || holds(part));
            term.map(|(quantity, ..)| *quantity).or(among(&run, G_FORCE).then_some(Acceleration))
        })
    };
    let last = (1..=words.len()).rev().find_map(ending_at);
    // As in `acceleration including gravity`.
    if last == Some(Gravity) && says(words, "with including incl without") { Some(Acceleration) } else { last }
}

/// The half of an IMU that a topic is called after.
#[cfg_attr(not(feature = "ros"), allow(dead_code))]
pub(crate) fn half_named(topic: &str) -> Option<Half> {
    match named(&words(topic))? {
        Acceleration => Some(Half::Accelerometer),
        Rate => Some(Half::Gyro),
        _ => None,
    }
}

impl Quantity {
    pub fn units(self) -> Units {
        match self {
            Acceleration | Gravity => ACCELERATION,
            Rate => RATE,
            Field => FIELD,
            Other => &[],
        }
    }

    /// The unit of one axis.
    pub fn unit(self, label: &Label, stem: &[String]) -> Unit {
        let (name, mut suffix) = without_unit(stem, 1, self.units());
        let says_term = |terms: &str| says(name, terms) || name.windows(2).any(|pair| among(&pair.concat(), terms));
        let last = label.unit.as_deref().or(name.last().map(String::as_str)).map(units::letters).unwrap_or_default();
        let is_symbol = |word: &String| SYMBOLS.iter().any(|(_, symbols)| among(word, symbols));
        match self {
            // Loggers leave out "per second".
            Rate if among(&last, ANGLES) => suffix = units::factor(RATE, &format!("{last}/s")),
            // The `g` of `imu_gx` is no unit, unlike that of `ax_g`.
            _ if stem.last().is_some_and(|word| word == "g")
                && named(name).is_none()
                && !name.last().is_some_and(is_symbol) =>
            {
                suffix = None
            }
            Acceleration if says_term(G_FORCE) => suffix = suffix.or(Some(STANDARD_GRAVITY)),
            _ => {}
        }
        // As in `x_m_s2`, where the unit is all that there is.
        label.unit_among(
            self.units(),
            suffix.or_else(|| units::factor(self.units(), &stem.concat()).filter(|_| stem.len() > 1)),
        )
    }
}

impl Vector {
    /// By its words, else by its unit, else by its symbol, else by the name of its file or topic.
    pub fn meaning(&self, labels: &[Label], source: &[String]) -> Option<Meaning> {
        let label = &labels[self.places.into_iter().flatten().next()?];
        if is_derived(&self.stem) || says(&self.stem[label.path.saturating_sub(1).min(self.stem.len())..], WORLD) {
            return None;
        }
        let leaf = &self.stem[label.path.min(self.stem.len())..];
        let leaf = if leaf.is_empty() { &self.stem[self.stem.len().saturating_sub(1)..] } else { leaf };
        let in_unit = |quantity: &Quantity| matches!(quantity.unit(label, &self.stem), Unit::Factor(_));
        let fitting: Vec<_> = [Acceleration, Rate, Field].into_iter().filter(in_unit).collect();
        // A gyro's `deg` and a magnetometer's `t` say too little by themselves, and so does `g` outside brackets.
        let unit =
            label.unit.as_deref().or(self.stem.last().map(String::as_str)).map(units::letters).unwrap_or_default();
        let unit_tells = !among(&unit, ANGLES) && unit != "t" && (fitting.len() == 1 || label.unit.is_some());
        let foreign = fitting.is_empty() && label.unit.as_deref().is_some_and(units::is_known);

        let name = fitting.first().map_or(leaf, |quantity| without_unit(leaf, 0, quantity.units()).0);
        let name: Vec<_> = name.iter().filter(|word| !among(word, NEUTRAL) && !is_number(word)).collect();
        // The commonest symbols may follow the name of a chip or a place, as in `left_ax`.
        let last = if let [word] = leaf { Some(word) } else { name.last().copied() };
        let last = last.filter(|word| name.len() < 2 || among(word, "a g w m"));
        let symbol = SYMBOLS.iter().find_map(|(quantity, symbols)| {
            Some((*quantity, 2 + symbols.split(' ').position(|symbol| last.is_some_and(|last| last == symbol))?))
        });
        let agrees = |quantity: &Quantity| {
            (fitting.is_empty() && !foreign) || fitting.iter().any(|fitting| fitting.units() == quantity.units())
        };
        // `field` is also how `rostopic echo` begins every name.
        let symbol = symbol.filter(|(quantity, _)| agrees(quantity) && !self.numbered && label.words[0] != "field");
        let bare = name.is_empty() || (name.len() == 1 && among(name[0], "field linear"));
        let from_source = named(source).or(says(source, "imu").then_some(Acceleration)).filter(|_| bare).filter(agrees);
        let from_unit = fitting.first().filter(|_| unit_tells);
        let (quantity, rank) = match named(&self.stem) {
            Some(quantity) => (quantity, 0),
            None => symbol.or(from_source.or(from_unit.copied()).map(|quantity| (quantity, UNNAMED)))?,
        };
        let says_free =
            |words: &[String]| says(words, WITHOUT_GRAVITY) || words.iter().any(|word| word.starts_with("linearacc"));
        (quantity != Other).then(|| Meaning {
            quantity,
            rank,
            gravity_free: says_free(&self.stem) || says_free(source),
        })
    }
}
