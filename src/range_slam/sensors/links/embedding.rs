//! A map from links alone.
//!
//! Classical scaling of the shortest ways through the network gives a start. A network that is sparse can fold about a
//! line of beacons at no cost, so single beacons and whole sides are then mirrored: what fits better is taken, and what
//! fits as well is ambiguous.

use nalgebra::{DMatrix, Matrix3, Vector3};

use super::Link;
use super::network::{Layout, Network};
use crate::math::robust::{quantile, scatter};
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::estimate::{Fate, Residuals};
use crate::range_slam::measurements::Log;
use crate::range_slam::model::{
    DECISIVE, Gauge, Key, MapState, SAME, Shape, Similarity, Survey, USUAL_NOISE, leading, products,
};
use crate::range_slam::sensors::multilateration::{FLAT, Multilateration};
use crate::range_slam::sensors::range::RANGE_LOSS;

/// The most folds that are solved for in one round, and the most rounds.
const FOLDS: usize = 12;

pub(super) fn survey(all: &[Link], log: &Log, range_scale: Option<f64>) -> Survey {
    let count = log.beacons.len();
    let (members, links) = largest_part(all, count);
    let mut survey = Survey {
        map: MapState::new(true, count, range_scale),
        is_flat: true,
        covariances: vec![Matrix3::zeros(); count],
        open: vec![false; count],
        tallies: vec![Residuals::default(); count],
        noise: USUAL_NOISE,
        typical_range: quantile(all.iter().map(|link| link.range).collect(), 0.5),
        diagnosis: Some(Diagnosis::FewLinks),
    };
    let network =
        Network { links: &links, moving: &members, axes: 2, noise: USUAL_NOISE, typical_range: survey.typical_range };
    let Some((network, mut layouts)) = scaled(&network, &survey.map).map(|start| lay_out(network, start)) else {
        return survey;
    };
    let best = layouts.remove(0);
    let mut ways = vec![Vec::new(); count];
    for other in layouts.iter().filter(|other| other.cost < best.cost + DECISIVE) {
        differences(&network, &other.map, &best.map).for_each(|(beacon, way)| ways[beacon].push(way));
    }
    for beacon in members.iter().copied().filter(|_| members.len() > network.axes + 1) {
        let spheres = spheres(&network, &best.map, beacon);
        let around = around(&network, &spheres);
        ways[beacon].extend(around.flip(&best.map.get(beacon), || around.locate(), SAME * network.typical_range));
    }

    let (anchors, moving): (Vec<_>, Vec<_>) = members.iter().partition(|beacon| log.beacons[**beacon].anchor.is_some());
    let (change, map) = into_frame(&network, best.map, log);
    let places = Shape::of(anchors.iter().map(|beacon| map.get(*beacon)), network.axes == 3);
    let is_framed = places.thickness() > FLAT * network.noise;
    let network = Network { moving: if is_framed { &moving } else { &members }, ..network };
    survey.map = if is_framed && !moving.is_empty() { network.settle(map).map } else { map };
    let Some(covariances) = network.covariances(&survey.map, !is_framed) else { return survey };
    (survey.is_flat, survey.noise) = (network.axes == 2, network.noise);
    for (beacon, mut covariance) in network.moving.iter().copied().zip(covariances) {
        survey.open[beacon] = !ways[beacon].is_empty() || covariance.trace().sqrt() > SAME * network.typical_range;
        // A beacon `h` above the others lengthens a link `r` by only `h² / 2r`.
        covariance.m33 += f64::from(survey.is_flat) * 2.0 * network.typical_range * network.noise;
        let furthest = ways[beacon].iter().max_by(|a, b| a.norm().total_cmp(&b.norm())).map(|way| change.turn * way);
        survey.covariances[beacon] = covariance + furthest.map_or(Matrix3::zeros(), |way| 0.5 * way * way.transpose());
    }
    for (link, residual) in links.iter().map(|link| (link, Network::residual(&survey.map, link))) {
        let fate = if residual.abs() > RANGE_LOSS.outlier * network.noise { Fate::Rejected } else { Fate::Used };
        link.ends.iter().for_each(|end| survey.tallies[*end].add(residual, 1.0, fate));
    }
    let contradicted = |beacon: &&usize| survey.tallies[**beacon].outliers() > 0.5;
    let open = members.iter().find(|beacon| survey.open[**beacon]);
    survey.diagnosis = if network.noise > SAME / 2.0 * network.typical_range {
        Some(Diagnosis::LinksMisfit)
    } else if anchors.iter().any(|beacon| contradicted(&beacon)) {
        Some(Diagnosis::Survey)
    } else if members.iter().filter(|beacon| !survey.open[**beacon]).count() < 3 {
        Some(Diagnosis::FewLinks)
    } else {
        let few_anchors = (!anchors.is_empty() && !is_framed).then_some(Diagnosis::FewAnchors);
        few_anchors.or(open.map(|beacon| Diagnosis::Fold(log.beacons[*beacon].name.clone())))
    };
    survey
}

/// The most beacons that are connected, each by two links or more, and their links.
fn largest_part(links: &[Link], count: usize) -> (Vec<usize>, Vec<Link>) {
    let mut links = links.to_vec();
    loop {
        let (mut degrees, before) = (vec![0; count], links.len());
        links.iter().flat_map(|link| link.ends).for_each(|end| degrees[end] += 1);
        links.retain(|link| link.ends.iter().all(|end| degrees[*end] > 1));
        if links.len() == before {
            break;
        }
    }
    let mut parts: Vec<_> = (0..count).collect();
    for Link { ends: [one, other], .. } in &links {
        let (from, to) = (parts[*one], parts[*other]);
        parts.iter_mut().filter(|part| from != to && **part == from).for_each(|part| *part = to);
    }
    let largest = (0..count).max_by_key(|part| parts.iter().filter(|own| *own == part).count()).unwrap_or(0);
    links.retain(|link| parts[link.ends[0]] == largest);
    ((0..count).filter(|beacon| parts[*beacon] == largest && !links.is_empty()).collect(), links)
}

/// Classical scaling in space, of the shortest way between each two beacons (Floyd and Warshall).
fn scaled(network: &Network, empty: &MapState) -> Option<MapState> {
    let count = Some(network.moving.len()).filter(|count| *count >= 3)?;
    let mut ways = DMatrix::from_fn(count, count, |a, b| if a == b { 0.0 } else { f64::INFINITY });
    for link in network.links {
        let [a, b] = link.ends.map(|end| network.moving.partition_point(|beacon| *beacon < end));
        (ways[(a, b)], ways[(b, a)]) = (link.range, link.range);
    }
    for (via, to) in (0..count).flat_map(|via| (0..count).map(move |to| (via, to))) {
        (0..count).for_each(|from| ways[(from, to)] = ways[(from, to)].min(ways[(from, via)] + ways[(via, to)]));
    }
    let (axes, mut map) = (leading(products(&ways.map(|way| way * way)), 3)?, empty.clone());
    for (index, beacon) in network.moving.iter().enumerate() {
        // No axis is quite flat, since links have no slope across one that is.
        let place = Vector3::from_fn(|axis, _| axes[axis].1[index] * axes[axis].0.max(network.noise).sqrt());
        map.set(*beacon, &(place / empty[Key::GAIN]));
    }
    Some(map)
}

/// The network in the plane or in space, with the noise of its links, and its layouts, the best first.
fn lay_out<'a>(plane: Network<'a>, start: MapState) -> (Network<'a>, Vec<Layout>) {
    let settle = |network: Network, map| {
        network.settle(Network { noise: SAME * network.typical_range, ..network }.settle(map).map)
    };
    let space = Network { axes: 3, ..plane };
    let lifted = settle(space, start.clone());
    // What has untangled itself in space is a second start.
    let flat = mend(&plane, [start, lifted.map.clone()].map(|map| settle(plane, levelled(&plane, map, 0.0))).into());
    let lifted = mend(&space, vec![lifted]);
    let count = plane.moving.len() as f64;
    let spare = |network: &Network| {
        plane.links.len() as f64 - (network.axes as f64) * (count - (network.axes + 1) as f64 / 2.0)
    };
    // A third axis also takes up links that read long, so it must explain nearly all.
    let is_spatial =
        spare(&space) >= 3.0 && lifted[0].misfit < spare(&space) && flat[0].misfit > 2.0 * spare(&plane) + DECISIVE;
    let (network, layouts) = if is_spatial { (space, lifted) } else { (plane, flat) };
    let seen = scatter(network.links.iter().map(|link| Network::residual(&layouts[0].map, link)));
    let noise = (seen * (network.links.len() as f64 / spare(&network).max(1.0)).sqrt()).max(USUAL_NOISE);
    let network = Network { noise, ..network };
    (network, mend(&network, vec![network.settle(layouts[0].map.clone())]))
}

/// A map on its principal axes, with its heights multiplied by a factor.
fn levelled(network: &Network, mut map: MapState, factor: f64) -> MapState {
    let Shape { centre, axes, .. } = Shape::of(network.moving.iter().map(|beacon| map.get(*beacon)), true);
    let turn = Matrix3::from_columns(&[axes[0].0, axes[1].0, axes[2].0 * factor]).transpose();
    map.transform(&Similarity::about(&centre, turn, &Vector3::zeros()));
    map
}

fn spheres(network: &Network, map: &MapState, beacon: usize) -> Vec<(Vector3<f64>, f64)> {
    let own = network.links.iter().filter(|link| link.ends.contains(&beacon));
    own.map(|link| (map.get(link.ends[0] + link.ends[1] - beacon), link.range / map[Key::GAIN])).collect()
}

fn around<'a>(network: &Network, spheres: &'a [(Vector3<f64>, f64)]) -> Multilateration<'a> {
    Multilateration { spheres, spatial: network.axes == 3, raised: false, noise: network.noise }
}

/// Adds the layouts that mirroring gives, for as long as one of them is better. The best comes first.
fn mend(network: &Network, mut layouts: Vec<Layout>) -> Vec<Layout> {
    for _ in 0..FOLDS {
        layouts.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        let (mut map, least) = (layouts[0].map.clone(), layouts[0].cost);
        let folds = folds(network, &layouts[0]);
        for beacon in network.moving {
            let spheres = spheres(network, &map, *beacon);
            let around = around(network, &spheres);
            let best = around.locate()[0];
            if best.cost + 1.0 < around.equations(&map.get(*beacon)).0 {
                map.set(*beacon, &best.point);
            }
        }
        layouts.extend(folds.into_iter().chain([map]).map(|map| network.settle(map)));
        if layouts.iter().all(|layout| layout.cost > least - DECISIVE / 4.0) {
            break;
        }
    }
    // Of layouts that fit alike the earliest is kept, since scaling has spread it out the most.
    let least = layouts.iter().map(|layout| layout.cost).fold(f64::MAX, f64::min);
    let best = layouts.iter().position(|layout| layout.cost <= least + DECISIVE / 4.0).unwrap_or(0);
    layouts.swap(0, best);
    layouts
}

/// The flat maps in which one side of a line through two neighbours is mirrored, and that fit best as they are.
fn folds(network: &Network, Layout { map, misfit, .. }: &Layout) -> Vec<MapState> {
    let pairs =
        network.moving.iter().flat_map(|a| network.moving.iter().filter(move |b| a < *b).map(move |b| [*a, *b]));
    let line = |ends: [usize; 2]| {
        let [a, b] = ends.map(|end| map.get(end));
        let normal = Vector3::z().cross(&(b - a)).try_normalize(1e-9)?;
        (network.axes == 2 && (b - a).norm() < 2.0 * network.typical_range).then_some((a, normal))
    };
    let folded = |(point, normal): (Vector3<f64>, Vector3<f64>), beacon: usize| {
        map.get(beacon) - normal * (2.0 * normal.dot(&(map.get(beacon) - point)).max(0.0))
    };
    let trial = |line: (Vector3<f64>, Vector3<f64>)| {
        let off = |side: f64| {
            network
                .moving
                .iter()
                .filter(|it| side * line.1.dot(&(map.get(**it) - line.0)) > SAME * network.typical_range)
                .count()
        };
        let miss = |link: &Link| {
            link.range - map[Key::GAIN] * (folded(line, link.ends[0]) - folded(line, link.ends[1])).norm()
        };
        let cost = || network.links.iter().map(|link| network.misfit(link, miss(link)).0).sum::<f64>();
        (off(1.0).min(off(-1.0)) > 0).then(|| (cost(), line))
    };
    let mut trials: Vec<_> =
        pairs.filter_map(line).filter_map(trial).filter(|trial| trial.0 < misfit + 8.0 * DECISIVE).collect();
    trials.sort_by(|a, b| a.0.total_cmp(&b.0));
    let fold = |(_, line)| {
        let mut map = map.clone();
        network.moving.iter().for_each(|beacon| map.set(*beacon, &folded(line, *beacon)));
        map
    };
    trials.into_iter().take(FOLDS).map(fold).collect()
}

/// The beacons that another layout has elsewhere, each with the way there, once most of the two are aligned.
fn differences(network: &Network, other: &MapState, map: &MapState) -> impl Iterator<Item = (usize, Vector3<f64>)> {
    let (pairs, gauge) = (other.pairs(map), Gauge::of_ranges(network.axes == 3));
    let misses = |change: &Similarity| -> Vec<_> {
        pairs.iter().map(|(theirs, ours)| (change.apply(theirs) - ours).norm()).collect()
    };
    let around_each = network.moving.iter().map(|beacon| {
        let near = pairs.iter().filter(|(_, ours)| (ours - map.get(*beacon)).norm() < 1.5 * network.typical_range);
        Similarity::between(&Vec::from_iter(near.copied()), gauge, false)
    });
    let change = around_each.min_by(|a, b| quantile(misses(a), 0.4).total_cmp(&quantile(misses(b), 0.4)));
    let ways = map
        .beacons()
        .zip(pairs)
        .filter_map(move |(beacon, (theirs, ours))| Some((beacon, change?.apply(&theirs) - ours)));
    ways.filter(|(_, way)| way.norm() > SAME * network.typical_range)
}

/// Lays a map on the anchors, or else on its principal axes. Returns that change too.
fn into_frame(network: &Network, mut map: MapState, log: &Log) -> (Similarity, MapState) {
    let anchors: Vec<_> = map.beacons().filter_map(|beacon| Some((beacon, log.beacons[beacon].anchor?))).collect();
    let pairs: Vec<_> = match anchors[..] {
        [] => map.pairs(&levelled(network, map.clone(), f64::from(network.axes == 3))),
        _ => anchors.iter().map(|(beacon, anchor)| (map.get(*beacon), *anchor)).collect(),
    };
    let change = Similarity::between(&pairs, Gauge::of_ranges(network.axes == 3), false);
    map.transform(&change);
    anchors.iter().for_each(|(beacon, anchor)| map.set(*beacon, anchor));
    (change, map)
}
