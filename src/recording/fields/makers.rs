//! What the makers of devices and apps have defined, and their files do not state. Each is known by its own labels.

use super::label::Label;
use super::offer::{Offer, Pick, fix};
use super::units::{DEGREE, Unit};

/// The metres in one unit of a range that states none. PX4's `uwb_distance` counts centimetres.
pub fn range_unit(label: &Label) -> Option<f64> {
    label.words[label.path..].starts_with(&["anchor".into(), "distance".into()]).then_some(1e-2)
}

/// Whether the labels are those of Apple's Core Motion, whose accelerations and gravity are the negation of REP 145's.
pub fn is_core_motion(labels: &[Label]) -> bool {
    let is_apples = |name: String| {
        ["accelerometeracceleration", "motionuseracceleration", "useracceleration"]
            .iter()
            .any(|own| name.starts_with(own))
    };
    labels.iter().any(|label| is_apples(label.words.concat()))
}

/// Whether the words name PX4's `sensor_gps`, which is logged once a second. `vehicle_gps_position` has every fix.
pub fn is_thinned(words: &[String]) -> bool {
    words.windows(2).any(|pair| pair == ["sensor", "gps"])
}

/// Adds to the offer of a fix what its receiver's maker has defined. `is_stated` tells the keys that the user has named.
pub fn complete_fix(offer: &mut Offer, labels: &[Label], is_stated: impl Fn(usize) -> bool) {
    let find = |names: &str| labels.iter().position(|label| label.is_among(names));
    // u-blox has `gnssFixOK` as the lowest bit of its `flags`.
    offer.is_ublox = find("itow gnssfixok").is_some();
    for (key, names) in [(fix::FIX_OK, "flags"), (fix::FIX_TYPE, "gpsfix")] {
        if offer.is_ublox && !offer.has(key) && !is_stated(key) {
            offer.picks[key] = find(names).map(Pick::plain);
        }
    }
    // Septentrio's blocks have coordinates in radians.
    if find("undulation").and(find("nrsv gnssage")).is_some() {
        let unstated = offer.picks[..2].iter_mut().flatten().filter(|pick| pick.unit == Unit::Unstated);
        unstated.for_each(|pick| pick.unit = Unit::Factor(1.0 / DEGREE));
    }
}
