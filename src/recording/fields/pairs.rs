//! Measurements that name two beacons: a difference of two ranges, or a link between two beacons.

use super::label::Label;
use super::mapping::Mapping;
use super::offer::{Part, Pick};
use super::scalar::Scalar;
use super::units::Unit;

/// The places of one measurement's labels.
pub struct Pair {
    pub value: Pick,
    pub beacon: usize,
    pub other: usize,
}

/// The keys of a part's beacon, its other beacon and its value, each with what drivers call it.
///
/// Bitcraze's `distanceDiff` is the distance to `idB` less that to `idA`, and its ROS drivers call that `data`.
fn keys(part: Part) -> [(&'static str, &'static str); 3] {
    match part {
        Part::Tdoa => [
            ("beacon", "beacon beaconid anchor anchorid idb anchorb anchoridb id"),
            (
                "reference",
                "reference referenceid referencebeacon referenceanchor ref refid refanchor master masterid ida anchora anchorida",
            ),
            ("difference", "data"),
        ],
        _ => [
            ("beacon", "beacon beaconid anchor anchorid from source initiator ida anchora beacona a"),
            (
                "other",
                "other otherid otherbeacon otheranchor to target responder destination peer idb anchorb beaconb b",
            ),
            ("range", "data"),
        ],
    }
}

/// The key of a part's other beacon.
pub fn other_key(part: Part) -> &'static str {
    keys(part)[1].0
}

/// Fails with the keys for which there is no label.
pub fn find(part: Part, labels: &[Label], mapping: &Mapping) -> Result<Pair, Vec<&'static str>> {
    let (keys, scalar) = (keys(part), Scalar::named(part.keys()[0]));
    let place = |(key, names): (&str, &str)| match mapping.named(key).last() {
        Some(entry) => entry
            .place(labels)
            .or_else(|| labels.iter().position(|label| label.text.ends_with(&format!(".{}", entry.name)))),
        None => {
            let fitting = scalar.fits(labels).first().map(|(place, _)| *place).filter(|_| key == keys[2].0);
            fitting.or_else(|| names.split(' ').find_map(|name| labels.iter().position(|label| label.is_among(name))))
        }
    };
    let places = keys.map(place);
    let [Some(beacon), Some(other), Some(place)] = places else {
        return Err(keys.iter().zip(places).filter(|(_, place)| place.is_none()).map(|((key, _), _)| *key).collect());
    };
    let scale = mapping.named(keys[2].0).find_map(|entry| entry.scale).or(mapping.scale(keys[2].0));
    let stated =
        || scalar.fit(&labels[place]).map_or_else(|| labels[place].unit_among(scalar.units, None), |fit| fit.unit);
    Ok(Pair { value: Pick { place, unit: scale.map_or_else(stated, Unit::Factor) }, beacon, other })
}
