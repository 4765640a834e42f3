//! The tag's usual height among anchors whose heights are known.

use super::candidates::locate_tag;
use crate::math::robust::quantile;
use crate::range_slam::measurements::Snapshot;
use crate::range_slam::model::{DECISIVE, Fit, Problem, STOREY};
use crate::range_slam::sensors::multilateration::Minimum;

/// Each moment gives two places, which are mirror images in the anchors' plane. The tag is at the lower one, unless
/// the anchors do not hang overhead and the upper one fits decisively better. Of several floors it is that on the lowest.
pub(crate) fn tag_height(problem: &Problem) -> Option<f64> {
    let (map, noise) = (problem.knows_heights().then(|| problem.known_map(true))?, super::snapshot_noise(problem));
    let snapshots = problem.snapshots.spread(3, super::SNAPSHOTS);
    if problem.has_storeys() {
        let below = |snapshot: &Snapshot| {
            Some((problem.ceiling_over(snapshot)? - locate_tag(&map, snapshot, 3, noise)?[0].point.z).abs())
        };
        let lowest = problem.anchors().map(|anchor| anchor.z).fold(f64::MAX, f64::min);
        return Some(lowest - quantile(snapshots.iter().filter_map(below).collect(), 0.5));
    }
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

/// Puts each part of a flat path on the floor under the anchors that it hears, where there are several floors. From one
/// level, a part would stay on the wrong side of its ceiling.
pub(crate) fn on_floors(problem: &Problem, Fit { path, map, .. }: &mut Fit) {
    if map.spatial || !problem.has_storeys() {
        return;
    }
    let overhead =
        problem.log.beacons.iter().filter_map(|beacon| beacon.anchor).filter(|anchor| anchor.z > map.tag_height);
    let base = overhead.map(|anchor| anchor.z).fold(f64::MAX, f64::min).min(map.tag_height + STOREY);
    let known: Vec<_> =
        problem.snapshots.all.iter().filter_map(|it| Some((it.time, problem.ceiling_over(it)? - base))).collect();
    for point in 0..path.points.len() {
        let time = path.knot(point) - path.spacing;
        let next = known.partition_point(|(then, _)| *then < time).clamp(1, known.len() - 1);
        let ((before, from), (after, to)) = (known[next - 1], known[next]);
        path.points[point].z = from + (to - from) * ((time - before) / (after - before).max(1e-9)).clamp(0.0, 1.0);
    }
    path.level.fill(false);
}
