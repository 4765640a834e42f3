//! Which links were blocked where, so that an installer knows which beacon to move.

use super::tables::Track;
use crate::offline::figure::{Figure, Layer, Thinned};
use crate::range_slam::{Beacon, Fate, Map, Smoothed};

/// The beacons that are named and drawn. A figure has no more colours.
const SHOWN: usize = 5;

/// The beacons whose links were blocked most, each with its index in the map.
fn worst(map: &Map) -> Vec<(usize, &Beacon)> {
    let mut beacons: Vec<_> = map.beacons.iter().enumerate().filter(|(_, it)| it.residuals.shadowed() > 0.01).collect();
    beacons.sort_by(|a, b| b.1.residuals.shadowed().total_cmp(&a.1.residuals.shadowed()));
    beacons.truncate(SHOWN);
    beacons
}

fn with_share(beacon: &Beacon) -> String {
    format!("`{}` ({:.0} %)", beacon.name, 100.0 * beacon.residuals.shadowed())
}

pub(super) fn finding(map: &Map) -> Option<String> {
    let names: Vec<_> = worst(map).into_iter().map(|(_, beacon)| with_share(beacon)).collect();
    (!names.is_empty()).then(|| format!("links were blocked, most of all to {}", names.join(", ")))
}

/// The tag's places at the blocked ranges of each of those beacons.
pub(super) fn figure(found: &Smoothed, map: &Map, path: &Track) -> Option<Figure> {
    let worst = Some(worst(map)).filter(|worst| !worst.is_empty() && !found.ranges.is_empty())?;
    let places = map.beacons.iter().map(|beacon| (beacon.name.to_string(), beacon.position.xy().into()));
    let figure = Figure::plane("Where links were blocked", "x (m)", "y (m)")
        .with("path", Layer::Line(path.points(|(_, position)| position.xy().into())))
        .with("beacons", Layer::Places(places.collect()));
    Some(worst.into_iter().fold(figure, |figure, (index, beacon)| {
        let mut spots = Thinned::default();
        let own = found.ranges.iter().filter(|it| matches!(it.residual, Some((of, _, Fate::Blocked)) if of == index));
        for state in own.filter_map(|range| found.trajectories[range.trajectory].at(range.stamp)) {
            spots.push(|| state.position.xy().into());
        }
        figure.with(&with_share(beacon).replace('`', ""), Layer::Dots(spots.points(|spot| *spot)))
    }))
}
