//! A filter, and what can honestly be concluded from it.
//!
//! The filter takes the local field for noise that averages out. Part of it does not: where a hand or
//! a route brings the sensor to the same place in the same attitude, the local field passes for an
//! offset however long one watches. That lasting error depends on the coverage alone. A review adds
//! it, and then weighs the filter's offset against what else is known.

use std::f64::consts::{PI, TAU};

use nalgebra::{Matrix3, Vector3};

use super::Surroundings;
use super::filter::{AGEING, DRIFT, FIELD, Filter, OFFSET, STRENGTH_TOLERANCE};
use super::kalman::along;
use super::soft_iron::{self, Freedom};
use crate::heading::block::Block;
use crate::heading::compass::{Bearing, sensitivity, turn_to_north};
use crate::heading::iron::{Iron, STEEPEST};

/// Seconds between reviews: while the answer is open, and once it has converged.
const REVIEW_TIMES: (f64, f64) = (0.4, 1.0);
/// The share of the local field's variance that goes with the attitude, and the share that is the
/// same everywhere on the route.
const TIED_TO_ATTITUDE: f64 = 0.15;
const COMMON: f64 = 0.015;
/// The local field that can hide in an offset altogether, unseen, as a share of the strength.
const HIDDEN: f64 = 0.01;
/// Tilts below this many radians may be errors of the gravity estimate, whatever it says of itself.
const FEIGNED_TILT: f64 = 0.05;
/// The share of the tilt's error that does not average out.
const LASTING_TILT: f64 = 0.3;
/// Radians by which ordinary soft iron turns a compass until it is fitted.
const UNFITTED: f64 = 0.015;
/// The field's vertical part over its horizontal part at middle latitudes.
const USUAL_STEEPNESS: f64 = 2.0;
/// How far the vertical part may be from the model's, as a share of the strength. A car's steel
/// shields the two parts unequally.
const DIP_SIGMA: f64 = 0.25;
/// The horizontal field is known once its standard deviation is below this share of it.
const KNOWN: f64 = 0.25;
/// The χ² of three axes at which the first offset has lost half its say.
const REFUTED: f64 = 10.0;
/// An offset that is zero within this share of the strength, as the mean over three axes, shows a
/// calibrated sensor: a raw one, whose offset is as large as the field, lands there once in 300 times.
const NARROW: f64 = 0.1;
/// What such a sensor's own calibration may leave, as a share of the strength.
const ROUGHLY_CALIBRATED: f64 = 0.025;
/// A local field above this share of the horizontal field leaves no compass.
const ROUGHEST: f64 = 0.2;

#[derive(Clone, Debug)]
pub(super) struct Hypothesis {
    pub filter: Filter,
    /// The calibration as of the last review.
    pub iron: Iron,
    /// The calibration that it started from: a stored one, one that it challenges, or none at all.
    origin: Iron,
    /// Whether the dip has been bounded, and whether that was by the Earth's model.
    dip_expected: Option<bool>,
    /// What the last review adds to h, and to the variance of its direction.
    field_shift: Vector3<f64>,
    lasting_variance: f64,
    since_review: f64,
}

impl Hypothesis {
    pub fn new(block: &Block, origin: &Iron) -> Self {
        Self {
            filter: Filter::new(block, origin),
            iron: *origin,
            origin: *origin,
            dip_expected: None,
            field_shift: Vector3::zeros(),
            lasting_variance: 0.0,
            since_review: f64::INFINITY,
        }
    }

    /// Takes a block. `None` if the numbers have broken down.
    pub fn update(&mut self, block: &Block, surroundings: &Surroundings) -> Option<()> {
        self.since_review += block.stamp.seconds_since(self.filter.stamp).abs();
        self.filter.update(block, surroundings)?;
        let period = if self.iron.converged { REVIEW_TIMES.1 } else { REVIEW_TIMES.0 };
        let due = self.since_review >= period || self.filter.field_time < period;
        if due && self.filter.has_field && !self.filter.disturbed {
            self.since_review = 0.0;
            self.widen(surroundings);
            self.review(surroundings)?;
        }
        Some(())
    }

    /// Where north is; `None` while no field is known.
    pub fn bearing(&self) -> Option<Bearing> {
        let Filter { states, stamp, drift, .. } = &self.filter;
        self.filter.has_field.then(|| Bearing {
            stamp: *stamp,
            turn: turn_to_north(&(states.vector(FIELD) + self.field_shift)) + drift.undone,
            rate: states.mean[DRIFT],
            variance: self.filter.yaw_variance() + self.lasting_variance,
            rate_variance: states.variance(DRIFT),
        })
    }

    /// Whether its heading is as sure as a converged one must be.
    pub fn is_sharp(&self, surroundings: &Surroundings) -> bool {
        self.filter.yaw_variance() + self.lasting_variance < surroundings.max_yaw_sigma.powi(2)
    }

    /// Whether it finds the same horizontal field as `other`.
    pub fn sees_field_of(&self, other: &Self) -> bool {
        let [own, others] = [self, other].map(|each| each.filter.states.vector(FIELD).xy().norm());
        (own / others - 1.0).abs() < STRENGTH_TOLERANCE
            && other.bearing().is_some_and(|north| self.gap_to(&north).is_some())
    }

    /// The angle between its north and another, if that is within three standard deviations.
    fn gap_to(&self, other: &Bearing) -> Option<f64> {
        let own = self.bearing()?;
        Some((own.turn - other.turn + PI).rem_euclid(TAU) - PI)
            .filter(|gap| gap * gap < 9.0 * (own.variance + other.variance))
    }

    /// Takes over the heading that another hypothesis has carried on the gyro, unless the two disagree.
    pub fn inherit(&mut self, carried: &Bearing) {
        if let Some(gap) = self.gap_to(carried) {
            let across = sensitivity(&self.filter.states.vector(FIELD));
            self.filter.states.observe(&along(FIELD, &across), gap, carried.variance);
            self.since_review = f64::INFINITY;
        }
    }

    /// Brings in what a wider coverage allows: a bound on the dip, and then soft iron.
    fn widen(&mut self, surroundings: &Surroundings) {
        self.filter.coverage.review();
        let horizontal = self.filter.states.vector(FIELD).xy().norm_squared();
        if !self.filter.coverage.has_turned() || self.filter.horizontal_doubt() > KNOWN * KNOWN * horizontal {
            return;
        }
        let by_model = Some(surroundings.inclination.is_some());
        if self.dip_expected < by_model && !surroundings.two_axis {
            self.dip_expected = by_model;
            let (vertical, sigma) = self.expected_vertical(surroundings);
            self.filter.expect_vertical(vertical, sigma);
        }
        let freedom = Freedom::supported_by(self.filter.coverage.share());
        if freedom > self.filter.freedom && surroundings.imposed.is_none() {
            self.filter.release_soft_iron(freedom);
        }
    }

    /// Draws the calibration and the lasting part of the heading's error from the filter.
    fn review(&mut self, surroundings: &Surroundings) -> Option<()> {
        let (filter, states) = (&self.filter, &self.filter.states);
        let (covariance, lasting) = (states.block(OFFSET, OFFSET), self.lasting_error(surroundings));
        let Weighed { shift, doubt, borne_out } = self.better_offset(&(covariance + lasting), surroundings)?;

        // An error of the offset shows in h as the mean rotation has turned it.
        let field_by_offset = (states.block(FIELD, OFFSET) - filter.coverage.recent().tr_mul(&lasting))
            * (covariance + lasting).try_inverse()?;
        self.field_shift = field_by_offset * shift;
        let field = states.vector(FIELD) + self.field_shift;
        let across = sensitivity(&field);
        let by_offset = field_by_offset.tr_mul(&across);
        let common = COMMON * filter.local.variance + (LASTING_TILT * surroundings.tilt_sigma * field.z).powi(2);
        let unfitted = if filter.freedom == Freedom::Fixed && !self.origin.converged { UNFITTED } else { 0.0 };
        // Where the filter was overruled, it may have been right.
        let overruled = across.dot(&self.field_shift) * if surroundings.imposed.is_some() { 1.0 } else { 0.5 };
        self.lasting_variance = by_offset.dot(&((doubt - covariance) * by_offset)).max(0.0)
            + common * across.norm_squared()
            + unfitted * unfitted
            + overruled * overruled;

        let mut iron = Iron::new(states.vector(OFFSET) + shift, &soft_iron::matrix(states), field.norm())?;
        iron.offset_covariance = doubt;
        iron.coverage = filter.coverage.share().max(if self.origin.converged { self.origin.coverage } else { 0.0 });
        let smooth = filter.local.variance * across.norm_squared() < ROUGHEST * ROUGHEST;
        iron.converged = self.iron.converged
            || ((filter.coverage.has_turned() || borne_out) && smooth && self.is_sharp(surroundings));
        self.iron = iron;
        if iron.converged {
            (self.filter.settled, self.filter.known_strength) = (true, Some(states.vector(FIELD).norm()));
        }
        Some(())
    }

    /// The covariance of the offset's error that more of the same motion would not remove.
    fn lasting_error(&self, surroundings: &Surroundings) -> Matrix3<f64> {
        let (filter, spread) = (&self.filter, &self.filter.coverage.widest);
        // A tilt that is only an error of the gravity estimate leaves the reading as it is, and so
        // seems to prove that the field has no vertical part. Small tilts are therefore not believed.
        let feigned = FEIGNED_TILT.max(2.0 * surroundings.tilt_sigma).powi(2);
        let unbelief = f64::from(!surroundings.two_axis) / (1.0 + (spread.least_share() / feigned).powi(2));
        let vertical = spread.weakest_axis * (unbelief * USUAL_STEEPNESS * filter.states.vector(FIELD).xy().norm());
        spread.dilution * (TIED_TO_ATTITUDE * filter.local.variance) + vertical * vertical.transpose()
    }

    /// The vertical part that h should have, and its standard deviation, given its horizontal part.
    fn expected_vertical(&self, surroundings: &Surroundings) -> (f64, f64) {
        let (field, offset) = (self.filter.states.vector(FIELD), self.filter.states.vector(OFFSET));
        let horizontal = field.xy().norm();
        if let Some(dip) = surroundings.inclination {
            return (-horizontal * dip.tan(), DIP_SIGMA * horizontal / dip.cos());
        }
        let by_origin = field.z + self.filter.coverage.recent().column(2).dot(&(offset - self.origin.offset));
        let plausible = by_origin.abs() < STEEPEST * horizontal;
        (if plausible { by_origin } else { 0.0 }, USUAL_STEEPNESS * horizontal)
    }

    /// Weighs the filter's offset, whose error has the covariance `doubt`, against the dip and the origin.
    fn better_offset(&self, doubt: &Matrix3<f64>, surroundings: &Surroundings) -> Option<Weighed> {
        let (filter, origin, offset) = (&self.filter, &self.origin, self.filter.states.vector(OFFSET));
        if let Some(imposed) = surroundings.imposed {
            return Some(Weighed { shift: imposed - offset, doubt: *doubt, borne_out: false });
        }
        // Along the vertical, the Earth's dip may say more than the tilts have.
        let (mut shift, mut doubt) = (Vector3::zeros(), *doubt);
        if self.dip_expected.is_some() {
            let (up, (vertical, sigma)) = (filter.coverage.recent().column(2), self.expected_vertical(surroundings));
            let cross = doubt * up;
            let gain = cross / (up.dot(&cross) + sigma * sigma);
            shift = gain * (filter.states.mean[FIELD + 2] - vertical);
            doubt -= gain * cross.transpose();
        }
        // An offset that is being challenged must not sway its own trial.
        if !origin.converged && origin.offset != Vector3::zeros() {
            return Some(Weighed { shift, doubt, borne_out: false });
        }
        // If the data cannot tell this offset from a stored one, or from none, then that is the better.
        let origin_covariance = origin.offset_covariance + Matrix3::identity() * (AGEING * filter.scale).powi(2);
        let hidden = (filter.coverage.widest.dilution - Matrix3::identity()) * (HIDDEN * filter.scale).powi(2);
        let (gap, weight) = (origin.offset - offset - shift, (doubt + hidden + origin_covariance).try_inverse()?);
        let trust = 1.0 / (1.0 + (gap.dot(&(weight * gap)) / REFUTED).powi(4));
        shift += (doubt + hidden) * (weight * gap) * trust;
        // No offset at all is only a guess, until the data has narrowed the offset down to about that.
        let narrow = (doubt + hidden).determinant() < (NARROW * filter.scale).powi(6);
        let borne_out = origin.converged || (narrow && trust > 0.9);
        if borne_out {
            let slack = if origin.converged { 0.0 } else { (ROUGHLY_CALIBRATED * filter.scale).powi(2) };
            doubt -= doubt * (doubt + origin_covariance + Matrix3::identity() * slack).try_inverse()? * doubt * trust;
        }
        Some(Weighed { shift, doubt, borne_out })
    }
}

/// The filter's offset after it has been weighed against what else is known.
struct Weighed {
    /// How far it has moved.
    shift: Vector3<f64>,
    /// The covariance of its error.
    doubt: Matrix3<f64>,
    /// Whether the calibration that the hypothesis started from stands, so that no turn is needed.
    borne_out: bool,
}
