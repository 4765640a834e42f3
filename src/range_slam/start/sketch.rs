//! The problem without time: beacons, and one free position for each of a few snapshots.

use nalgebra::{DMatrix, DVector, Vector3};

use super::SAME;
use super::locate::{Place, Spheres};
use super::snapshots::Snapshot;
use crate::range_slam::batch::Given;
use crate::range_slam::frame::Shape;
use crate::range_slam::measurement::{REJECTED, range_loss};
use crate::range_slam::site::{Sight, Site, slot};
use crate::range_slam::solver::{Effort, Objective, Step, System, minimise};
use crate::range_slam::unknowns::HEIGHT;

/// How often beacons and positions are found anew from each other, to leave a mirrored corner.
const REPAIRS: usize = 3;
/// How many beacons are tried on their other side.
const TWINS: usize = 3;

#[derive(Clone, Debug)]
pub(super) struct Sketch {
    pub site: Site,
    /// One for each snapshot, where it hears enough placed beacons.
    tags: Vec<Option<Vector3<f64>>>,
    pub cost: f64,
}

pub(super) struct Sketcher<'a> {
    pub given: &'a Given<'a>,
    pub snapshots: &'a [Snapshot],
    /// The error of a snapshot's range, in metres.
    pub noise: f64,
    /// Whether anchors and mapped beacons stay where they are.
    pub framed: bool,
}

/// Both places of the tag at a snapshot that hears at least `least` placed beacons.
pub(super) fn locate_tag(site: &Site, snapshot: &Snapshot, least: usize, noise: f64) -> Option<[Place; 2]> {
    let heard = snapshot.ranges.iter().filter(|(beacon, _)| site.has(*beacon));
    let spheres: Vec<_> = heard.map(|(beacon, range)| (site.get(*beacon), site.distance(*beacon, *range))).collect();
    (spheres.len() >= least)
        .then(|| Spheres { spheres: &spheres, spatial: site.spatial, raised: false, noise }.locate())
}

impl Sketcher<'_> {
    /// The best sketch that is downhill from the beacons of `site`.
    pub fn settle(&self, site: Site) -> Sketch {
        let mut sketch = Sketch { site, tags: Vec::new(), cost: f64::INFINITY };
        self.relax(&mut sketch);
        for _ in 0..REPAIRS {
            let mut repaired = sketch.clone();
            let movable = sketch.site.beacons().filter(|beacon| self.moves(*beacon));
            movable.for_each(|beacon| self.place(&mut repaired, beacon));
            self.relax(&mut repaired);
            if repaired.cost >= 0.98 * sketch.cost {
                break;
            }
            sketch = repaired;
        }
        sketch
    }

    /// Adds the other beacons, those first that the most located snapshots hear.
    pub fn grow(&self, mut sketch: Sketch) -> Sketch {
        let before = sketch.site.beacons().count();
        loop {
            let mut counts = vec![0; sketch.site.placed.len()];
            let located = self.snapshots.iter().zip(&sketch.tags).filter(|(_, tag)| tag.is_some());
            let waiting =
                located.flat_map(|(snapshot, _)| &snapshot.ranges).filter(|(beacon, _)| !sketch.site.has(*beacon));
            waiting.for_each(|(beacon, _)| counts[*beacon] += 1);
            let most = counts.iter().copied().max().unwrap_or(0);
            if most <= sketch.site.axes() {
                return if sketch.site.beacons().count() > before { self.settle(sketch.site) } else { sketch };
            }
            let ready = (0..counts.len()).filter(|beacon| 3 * counts[*beacon] >= 2 * most);
            ready.for_each(|beacon| self.place(&mut sketch, beacon));
            self.relax(&mut sketch);
        }
    }

    fn moves(&self, beacon: usize) -> bool {
        !(self.framed && self.given.fixes(beacon))
    }

    /// The sketch again with one beacon on its other side, for the few beacons that this costs least.
    /// The positions give way, so such a twin can be far better than it looked while they were held.
    pub fn mirrored(&self, sketch: &Sketch) -> Vec<Sketch> {
        let site = &sketch.site;
        let twin = |beacon: usize| {
            let spheres = self.spheres(sketch, beacon);
            let mirror = Shape::of(spheres.iter().map(|sphere| sphere.0), site.spatial).mirror();
            let twin = Some(mirror.apply(&site.get(beacon)))
                .filter(|twin| (twin - site.get(beacon)).norm() > SAME * self.given.reach)?;
            (!spheres.is_empty()).then(|| (self.around(site, &spheres).equations(&twin).0, beacon, twin))
        };
        let mut twins: Vec<_> = sketch.site.beacons().filter_map(twin).collect();
        twins.sort_by(|a, b| a.0.total_cmp(&b.0));
        let relaxed = |(_, beacon, point): &(f64, usize, Vector3<f64>)| {
            let mut sketch = sketch.clone();
            sketch.site.set(*beacon, point);
            self.relax(&mut sketch);
            sketch
        };
        twins.iter().take(TWINS).map(relaxed).collect()
    }

    /// The located snapshots that hear a beacon, each with its distance.
    fn spheres(&self, Sketch { site, tags, .. }: &Sketch, beacon: usize) -> Vec<(Vector3<f64>, f64)> {
        let sphere =
            |(snapshot, tag): (&Snapshot, &Option<_>)| tag.zip(Some(site.distance(beacon, snapshot.range(beacon)?)));
        self.snapshots.iter().zip(tags).filter_map(sphere).collect()
    }

    fn around<'a>(&self, site: &Site, spheres: &'a [(Vector3<f64>, f64)]) -> Spheres<'a> {
        Spheres { spheres, spatial: site.spatial, raised: !site.spatial, noise: self.noise }
    }

    fn place(&self, sketch: &mut Sketch, beacon: usize) {
        let spheres = self.spheres(sketch, beacon);
        if !spheres.is_empty() {
            let [best, _] = self.around(&sketch.site, &spheres).locate();
            sketch.site.set(beacon, &best.point);
        }
    }

    /// Locates every snapshot anew, then moves positions and beacons together.
    fn relax(&self, sketch: &mut Sketch) {
        let site = &sketch.site;
        // Without a range to spare, a snapshot would put new beacons on either side.
        let locate = |snapshot| Some(locate_tag(site, snapshot, site.axes() + 1, self.noise)?[0].point);
        sketch.tags = self.snapshots.iter().map(locate).collect();
        let place = |beacon| slot::place(beacon)..slot::offset(beacon);
        let slots = site.beacons().filter(|beacon| self.moves(*beacon)).flat_map(place).collect();
        sketch.cost = minimise(&Relaxation { sketcher: self, slots }, sketch, Effort::ROUGH);
    }
}

struct Relaxation<'a> {
    sketcher: &'a Sketcher<'a>,
    /// Three for each beacon that moves.
    slots: Vec<usize>,
}

impl Objective for Relaxation<'_> {
    type Point = Sketch;

    fn linearise(&self, sketch: &Sketch) -> (f64, System) {
        let (Sketcher { given, snapshots, noise, .. }, site) = (self.sketcher, &sketch.site);
        let count = self.slots.len();
        let mut system = System::new(3 * snapshots.len(), 3, count);
        let (mut cost, stiffness) = (0.0, given.reach.powi(-2));
        let mut columns = vec![None; site.placed.len()];
        site.beacons().for_each(|beacon| columns[beacon] = self.slots.binary_search(&slot::place(beacon)).ok());
        for (index, (snapshot, tag)) in snapshots.iter().zip(&sketch.tags).enumerate() {
            (0..3).for_each(|axis| system.add_taps(3 * index + axis, 1, &[1.0], 0.0, stiffness));
            for &(beacon, range) in &snapshot.ranges {
                let Some(tag) = tag.filter(|_| site.has(beacon)) else {
                    cost += range_loss(REJECTED).0;
                    continue;
                };
                let sight = Sight::new(&tag, &site.get(beacon), site.spatial);
                let error = site.distance(beacon, range) - sight.distance;
                let (loss, trust) = range_loss(error / noise);
                let terms = columns[beacon].map(|column| [0, 1, 2].map(|axis| (column + axis, sight.by_beacon[axis])));
                let terms = terms.as_ref().map_or(&[][..], |terms| terms);
                system.add::<3>(3 * index, &sight.by_tag.into(), terms, error, trust / (noise * noise));
                cost += loss;
            }
        }
        // Heights are drawn to zero, and firmly so from below it. Places are only kept from running off.
        let (mut weights, mut errors) = (DVector::repeat(count, stiffness), DVector::zeros(count));
        for column in (2..count).step_by(3).filter(|_| !site.spatial) {
            errors[column] = -site.values[self.slots[column]];
            let sigma = if errors[column] > 0.0 { noise * given.reach } else { (HEIGHT * given.reach).powi(2) };
            weights[column] = sigma.powi(-2);
        }
        (cost + system.add_belief(&DMatrix::from_diagonal(&weights), &errors), system)
    }

    fn moved(&self, sketch: &Sketch, step: &Step) -> Sketch {
        let mut sketch = sketch.clone();
        for (tag, change) in sketch.tags.iter_mut().zip(step.path.chunks_exact(3)) {
            tag.iter_mut().for_each(|tag| *tag += Vector3::from_column_slice(change));
        }
        self.slots.iter().zip(&step.border).for_each(|(slot, change)| sketch.site.values[*slot] += change);
        sketch
    }
}
