//! The blind start: maps to begin from, found without any guess from outside, and a path through each.
//!
//! Several seeds are settled on a few snapshots, which is cheap however long the recording is. They
//! begin with the beacons that are heard together, and grow outward to those that are not.

mod locate;
mod seeds;
mod sketch;
mod snapshots;

use nalgebra::Vector3;

pub(super) use self::locate::Spheres;
use self::seeds::Seed;
use self::sketch::{Sketch, Sketcher, locate_tag};
pub(super) use self::snapshots::Snapshots;
use super::batch::Given;
use super::fit::Path;
use super::frame::{Freedom, Pair, Shape, Similarity};
use super::site::{Site, slot};
use super::tuning::LEAST_NOISE;

/// Snapshots to sketch with: this many, and this many more for each beacon.
const SNAPSHOTS: (usize, usize) = (32, 8);
/// What interpolation, multipath and a wrong scale add to a snapshot's error, as a share of the typical range.
const SNAPSHOT_ERROR: f64 = 0.01;
/// Scattered seeds, where snapshots are so few that the algebraic ones are unsure, and otherwise.
const DRAWS: (u64, u64) = (10, 2);
/// The most maps that go on to the full problem.
const MOST_MAPS: usize = 4;
/// A map goes on if its cost is within this factor of the best, plus this much.
const CONTENDER: (f64, f64) = (1.5, 15.0);
/// Maps are the same if no beacon differs by this share of the typical range.
pub(super) const SAME: f64 = 0.1;

fn snapshot_noise(given: &Given) -> f64 {
    given.snapshots.noise.hypot(SNAPSHOT_ERROR * given.reach).max(LEAST_NOISE * given.reach)
}

/// Distinct maps that could explain the ranges, the best first, in the frame of what is known.
pub(super) fn maps(given: &Given, spatial: bool) -> Vec<Site> {
    let known = given.known_site(spatial);
    let heard: Vec<_> = (0..known.placed.len()).filter(|beacon| given.heard(*beacon)).collect();
    if heard.iter().all(|beacon| known.has(*beacon)) {
        return vec![known];
    }
    let most = SNAPSHOTS.0 + SNAPSHOTS.1 * heard.len();
    let snapshots = given.snapshots.spread(known.axes() + 1, most);
    let framed = Sketcher { given, snapshots: &snapshots, noise: snapshot_noise(given), framed: true };
    let fixed = heard.iter().filter(|beacon| known.has(**beacon)).count();
    let mut sketches = Vec::new();
    if fixed > known.axes() {
        sketches.push(framed.grow(framed.settle(known.clone())));
    }
    // A stored or frozen map is only ever added to. Whether it still holds is judged after the fit.
    if given.belief.is_some() {
        return vec![sketches.pop().map_or(known, |sketch| sketch.site)];
    }
    let found = blind(&Sketcher { framed: false, ..framed }, &heard, spatial, snapshots.len() < most);
    let onto_anchors =
        |sketch: Sketch| if fixed == 0 { sketch } else { framed.settle(anchored(given, sketch.site, &known)) };
    sketches.extend(found.into_iter().map(onto_anchors));
    contenders(given, sketches).into_iter().map(|sketch| sketch.site).collect()
}

fn blind(sketcher: &Sketcher, heard: &[usize], spatial: bool, sparse: bool) -> Vec<Sketch> {
    let (given, snapshots) = (sketcher.given, sketcher.snapshots);
    let empty = Site::new(spatial, given.sources.len(), given.config.range_scale);
    let axes = empty.axes();
    let core = seeds::core(snapshots, given.sources.len(), axes);
    if core.len() <= axes {
        return Vec::new();
    }
    let settle = |seed: Seed| {
        let mut site = empty.clone();
        seed.iter().for_each(|(beacon, place)| site.set(*beacon, &(place / empty.values[slot::GAIN])));
        sketcher.settle(site)
    };
    let algebraic = [seeds::factorisation(snapshots, &core, axes), seeds::scaling(snapshots, &core, axes, 0.5)];
    let draws =
        (0..if sparse { DRAWS.0 } else { DRAWS.1 }).map(|draw| seeds::scattered(&core, axes, given.reach, draw));
    let cores = contenders(given, algebraic.into_iter().flatten().chain(draws).map(settle).collect());
    let mut sketches: Vec<_> = cores.into_iter().map(|sketch| sketcher.grow(sketch)).collect();
    if core.len() < heard.len() {
        let mut all = core.clone();
        all.extend(heard.iter().filter(|beacon| !core.contains(beacon)));
        sketches.extend(
            [0.5, 1.0].into_iter().filter_map(|blend| seeds::scaling(snapshots, &all, axes, blend)).map(settle),
        );
    }
    let mut sketches = contenders(given, sketches);
    sketches.extend(sketches.first().map_or(Vec::new(), |best| sketcher.mirrored(best)));
    contenders(given, sketches)
}

fn contenders(given: &Given, mut sketches: Vec<Sketch>) -> Vec<Sketch> {
    sketches.retain(|sketch| sketch.cost.is_finite());
    sketches.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    let mut kept: Vec<Sketch> = Vec::new();
    for sketch in sketches {
        let near = kept.first().is_none_or(|best| sketch.cost <= CONTENDER.0 * best.cost + CONTENDER.1);
        let same = |other: &Sketch| {
            differences(&sketch.site, &other.site).iter().all(|(_, apart)| apart.norm() < SAME * given.reach)
        };
        if near && kept.len() < MOST_MAPS && !kept.iter().any(same) {
            kept.push(sketch);
        }
    }
    kept
}

/// The places in `from` and in `to` of the beacons that both have.
pub(super) fn pairs(from: &Site, to: &Site) -> Vec<Pair> {
    from.beacons().filter(|beacon| to.has(*beacon)).map(|beacon| (from.place(beacon), to.place(beacon))).collect()
}

/// How far each beacon of `other` is from its place in `site`, once the two maps are aligned.
pub(super) fn differences(other: &Site, site: &Site) -> Vec<(usize, Vector3<f64>)> {
    let pairs = pairs(other, site);
    let align = |pairs: &[Pair]| Similarity::between(pairs, Freedom::of_ranges(site.spatial), true);
    let mut change = align(&pairs);
    // One mirrored beacon must not make all the others seem to differ.
    if pairs.len() > site.axes() + 1 {
        let miss = |pair: &Pair| (change.apply(&pair.0) - pair.1).norm();
        let mut others = pairs.clone();
        others.sort_by(|a, b| miss(b).total_cmp(&miss(a)));
        change = align(&others[1..]);
    }
    let shared = other.beacons().filter(|beacon| site.has(*beacon));
    shared.zip(pairs).map(|(beacon, (theirs, ours))| (beacon, change.apply(&theirs) - ours)).collect()
}

/// Moves a blind map onto the anchors.
pub(super) fn anchored(given: &Given, mut site: Site, known: &Site) -> Site {
    let scaled = given.config.range_scale.is_none();
    site.transform(&Similarity::between(&pairs(&site, known), Freedom::of_ranges(site.spatial), scaled));
    for beacon in known.beacons() {
        let height = if site.spatial || !site.has(beacon) { known.get(beacon).z } else { site.get(beacon).z };
        site.set(beacon, &known.get(beacon).xy().push(height));
    }
    site
}

/// A path through the tag's place at every snapshot; `None` if no snapshot hears enough beacons.
///
/// Where a snapshot leaves two mirrored places, the sequence with the least misfit and the shortest
/// way decides (Viterbi).
pub(super) fn path(given: &Given, site: &Site, spacing: f64) -> Option<Path> {
    let noise = snapshot_noise(given);
    let located =
        |snapshot: &snapshots::Snapshot| Some((snapshot.time, locate_tag(site, snapshot, site.axes(), noise)?));
    let places: Vec<_> = given.snapshots.all.iter().filter_map(located).collect();
    let mut totals = places.first()?.1.map(|place| place.cost);
    let mut choices = Vec::with_capacity(places.len());
    for pair in places.windows(2) {
        let ways = pair[1].1.map(|to| {
            let via = |from: usize| totals[from] + (to.point - pair[0].1[from].point).norm() / noise;
            let from = usize::from(via(1) < via(0));
            (from, via(from) + to.cost)
        });
        choices.push(ways.map(|way| way.0));
        totals = ways.map(|way| way.1);
    }
    let mut side = usize::from(totals[1] < totals[0]);
    let mut points = vec![Vector3::zeros(); places.len()];
    for index in (0..places.len()).rev() {
        points[index] = places[index].1[side].point;
        side = index.checked_sub(1).map_or(side, |before| choices[before][side]);
    }
    let mut next = 0;
    let mut path = Path::over(given.span, spacing, |time| {
        next += places[next..].iter().take_while(|place| place.0 < time).count();
        let (before, after) = (next.saturating_sub(1), next.min(places.len() - 1));
        let share =
            if before == after { 0.0 } else { (time - places[before].0) / (places[after].0 - places[before].0) };
        points[before].lerp(&points[after], share)
    });
    // Beacons in one level plane are taken to hang above the tag.
    let beacons = Shape::of(site.beacons().map(|beacon| site.place(beacon)), site.spatial);
    if site.spatial && beacons.thickness() < noise {
        let above =
            |point: &&mut Vector3<f64>| (**point - beacons.centre).dot(&beacons.normal()) * beacons.normal().z > 0.0;
        path.points.iter_mut().filter(above).for_each(|point| *point = beacons.mirror().apply(point));
    }
    Some(path)
}
