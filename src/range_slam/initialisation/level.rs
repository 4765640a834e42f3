//! The tag's usual height among anchors whose heights are known.

use super::candidates::locate_tag;
use crate::math::robust::quantile;
use crate::range_slam::model::{DECISIVE, Problem};
use crate::range_slam::sensors::multilateration::Minimum;

/// Each moment gives two places, which are mirror images in the anchors' plane. The tag is at the lower one, unless
/// the anchors do not hang overhead and the upper one fits decisively better.
pub(crate) fn tag_height(problem: &Problem) -> Option<f64> {
    let (map, noise) = (problem.knows_heights().then(|| problem.known_map(true))?, super::snapshot_noise(problem));
    let snapshots = problem.snapshots.spread(3, super::SNAPSHOTS);
    let mut places: Vec<_> = snapshots.iter().filter_map(|snapshot| locate_tag(&map, snapshot, 3, noise)).collect();
    places.iter_mut().for_each(|pair| pair.sort_by(|a, b| a.point.z.total_cmp(&b.point.z)));
    let upper_gains: f64 = places.iter().map(|[lower, upper]| lower.cost - upper.cost).sum();
    let side = usize::from(upper_gains > DECISIVE && !problem.has_ceiling());
    let middle = problem.anchors().map(|anchor| anchor.z).sum::<f64>() / problem.anchors_heard() as f64;
    let height = |pair: &[Minimum; 2]| {
        let z = pair[side].point.z;
        if problem.has_ceiling() { z.min(2.0 * middle - z) } else { z }
    };
    Some(if places.is_empty() { middle } else { quantile(places.iter().map(height).collect(), 0.5) })
}
