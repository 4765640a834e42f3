//! Which values of the site are estimated, and what is believed of them beforehand.

use nalgebra::{DMatrix, DVector, Vector3};

use super::batch::Given;
use super::fit::Fit;
use super::site::{Site, select, slot};

/// Standard deviations before any data. Radios and wheels are within a tenth of their scale.
const SCALE: f64 = 0.1;
/// An uncalibrated antenna delay is worth decimetres; those of one make differ by less. In metres.
const OFFSETS: (f64, f64) = (0.3, 0.1);
/// In metres.
const LEVER_ARM: f64 = 1.0;
/// A cheap gyro in rad/s, unequal wheels in rad/m, and a wrong track width in rad/rad.
const DRIFTS: [f64; 3] = [0.01, 0.02, 0.05];
/// A beacon's height over the tag, as a share of the typical range.
pub(super) const HEIGHT: f64 = 0.5;
/// An antenna's pattern and a wall's echo change slowly with bearing, so a beacon has only a few independent errors.
const PLACES: f64 = 3.0;
/// How much more firmly the frame is held than one range would hold it.
const FRAME_WEIGHT: f64 = 1e4;

pub(super) struct Unknowns {
    /// The slot of each column of the border, in order.
    pub slots: Vec<usize>,
    /// The column of each slot that has one.
    pub columns: Vec<Option<usize>>,
    pub mean: DVector<f64>,
    pub information: DMatrix<f64>,
    /// Resists a step, but pulls nowhere: it holds the frame, and beacons that the ranges leave free.
    pub stiffness: DMatrix<f64>,
}

impl Unknowns {
    /// Holds the whole site as it is.
    pub fn none(site: &Site) -> Self {
        let (mean, empty) = (DVector::zeros(0), DMatrix::zeros(0, 0));
        Self {
            slots: Vec::new(),
            columns: vec![None; site.values.len()],
            mean,
            information: empty.clone(),
            stiffness: empty,
        }
    }

    /// All that could be estimated but for the slots `held`. Beacons in `loose` have no say in the frame.
    pub fn new(given: &Given, fit: &Fit, held: &[usize], loose: &[usize]) -> Self {
        let site = &fit.site;
        let believed = given.belief.map_or(&[][..], |belief| &belief.slots);
        let mut priors: Vec<_> = believed.iter().map(|slot| (*slot, None)).collect();
        let fresh = |(slot, _): &(usize, _)| believed.binary_search(slot).is_err() && !held.contains(slot);
        priors.extend(defaults(given, fit).into_iter().filter(fresh));
        priors.sort_by_key(|(slot, _)| *slot);

        let count = priors.len();
        let mut unknowns = Self::none(site);
        unknowns.slots = priors.iter().map(|(slot, _)| *slot).collect();
        unknowns.slots.iter().enumerate().for_each(|(column, slot)| unknowns.columns[*slot] = Some(column));
        let neutral = |slot| if matches!(slot, slot::GAIN | slot::ODOMETRY_SCALE) { 1.0 } else { 0.0 };
        unknowns.mean = DVector::from_fn(count, |column, _| neutral(priors[column].0));
        let diagonal = DVector::from_fn(count, |column, _| priors[column].1.map_or(0.0, |sigma: f64| sigma.powi(-2)));
        unknowns.information = DMatrix::from_diagonal(&diagonal);
        if let Some((belief, root)) =
            given.belief.and_then(|belief| Some((belief, belief.covariance.clone().cholesky()?)))
        {
            let (information, columns) = (root.inverse(), believed.iter().filter_map(|slot| unknowns.columns[*slot]));
            for (a, column) in columns.clone().enumerate() {
                unknowns.mean[column] = belief.site.values[believed[a]];
                columns
                    .clone()
                    .enumerate()
                    .for_each(|(b, row)| unknowns.information[(row, column)] = information[(b, a)]);
            }
        }
        unknowns.stiffness = DMatrix::zeros(count, count);
        for beacon in site.beacons() {
            for column in unknowns.columns[slot::place(beacon)..][..site.axes()].iter().flatten() {
                unknowns.stiffness[(*column, *column)] = given.reach.powi(-2);
            }
        }
        unknowns.hold_frame(given, fit, loose);
        unknowns
    }

    /// Forbids the shifts and turns of all beacons together that nothing else fixes. Covariances are
    /// thus those of the frame in which the beacons best match their true places.
    fn hold_frame(&mut self, given: &Given, fit: &Fit, loose: &[usize]) {
        let site = &fit.site;
        let fixed: Vec<_> =
            site.beacons().filter(|beacon| given.fixes(*beacon)).map(|beacon| site.place(beacon)).collect();
        let firm = site.beacons().filter(|beacon| !loose.contains(beacon)).count() >= site.axes();
        let datum = site.beacons().filter(|beacon| !(firm && loose.contains(beacon)));
        let centre =
            datum.clone().map(|beacon| site.place(beacon)).sum::<Vector3<f64>>() / datum.clone().count() as f64;
        let tilts = site.spatial && fit.path.turns.is_empty();
        let turn_axes = match fixed[..] {
            [] | [_] => (0..3).filter(|axis| tilts || *axis == 2).map(|axis| Vector3::ith(axis, 1.0)).collect(),
            [a, b] if tilts => vec![b - a],
            _ => Vec::new(),
        };
        let pivot = fixed.first().unwrap_or(&centre);
        let shifts =
            (0..site.axes()).filter(|_| fixed.is_empty()).map(|axis| (Vector3::ith(axis, 1.0), Vector3::zeros()));
        for (shift, axis) in shifts.chain(turn_axes.into_iter().map(|axis| (Vector3::zeros(), axis))) {
            let mut motion = DVector::zeros(self.slots.len());
            for beacon in datum.clone() {
                let moved = shift + axis.cross(&(site.place(beacon) - pivot));
                let columns = self.columns[slot::place(beacon)..][..site.axes()].iter().zip(&moved);
                columns
                    .filter_map(|(column, moved)| column.zip(Some(moved)))
                    .for_each(|(column, moved)| motion[column] = *moved);
            }
            if let Some(motion) = motion.try_normalize(1e-12) {
                self.stiffness.ger(FRAME_WEIGHT / fit.model.range_variance(), &motion, &motion, 1.0);
            }
        }
    }

    /// Twice the log of the odds that the slots `group` are not zero, given the border's covariance
    /// when they are free (the Savage-Dickey ratio).
    pub fn evidence(&self, site: &Site, covariance: &DMatrix<f64>, group: &[usize]) -> f64 {
        let columns: Vec<_> = group.iter().filter_map(|slot| self.columns[*slot]).collect();
        let Some(root) = select(covariance, &columns).cholesky() else { return 0.0 };
        let values = DVector::from_fn(columns.len(), |index, _| site.values[self.slots[columns[index]]]);
        let narrowing: f64 = columns.iter().map(|column| self.information[(*column, *column)].ln()).sum();
        values.dot(&root.solve(&values)) + root.ln_determinant() + narrowing
    }
}

/// By what factor the fit overrates what the ranges say about the site.
///
/// Errors that persist belong to the place, and come back with it. However often the tag passes,
/// they average out only as far as there are different places.
pub(super) fn overconfidence(given: &Given, fit: &Fit) -> f64 {
    let persistence = fit.model.persistence;
    let independent = given.readings.len() as f64 / (persistence * fit.site.beacons().count().max(1) as f64);
    1.0 + fit.model.persisting() * independent / PLACES
}

/// The slots that the data could show, each with its prior's standard deviation if it has one.
fn defaults(given: &Given, fit: &Fit) -> Vec<(usize, Option<f64>)> {
    let (site, odometry) = (&fit.site, !fit.path.turns.is_empty());
    let (anchors, mapped) = (given.anchors_heard(), given.belief.is_some());
    // The radios' errors are weakly seen, and would soak up multipath unless their priors gain as much weight.
    let firmer = overconfidence(given, fit).sqrt();
    let mut priors = Vec::new();
    let scale_open = given.config.range_scale.is_none() && !mapped;
    if scale_open && (odometry || anchors >= 2) {
        priors.push((slot::GAIN, Some(SCALE / firmer)));
    }
    if !mapped {
        priors.push((slot::OFFSET, Some(OFFSETS.0 / firmer)));
    }
    if odometry {
        if !scale_open || anchors >= 2 {
            priors.push((slot::ODOMETRY_SCALE, Some(SCALE)));
        }
        priors.extend((0..2).map(|axis| (slot::LEVER_ARM + axis, Some(LEVER_ARM))));
        priors.extend((0..3).map(|cause| (slot::DRIFT + cause, Some(DRIFTS[cause]))));
    }
    for beacon in site.beacons().filter(|beacon| !given.believes(*beacon)) {
        if given.anchor(beacon).is_some() {
            priors.push((slot::offset(beacon), Some(OFFSETS.1 / firmer)));
        } else {
            priors.extend((0..site.axes()).map(|axis| (slot::place(beacon) + axis, None)));
        }
        if !site.spatial {
            priors.push((slot::height(beacon), Some((HEIGHT * given.reach).powi(2))));
        }
    }
    priors
}
