//! A filter, and what can honestly be concluded from it.
//!
//! The filter takes the local field for noise that averages out. Part of it does not: where a hand or
//! a route brings the sensor to the same place in the same attitude, the local field passes for an
//! offset however long one watches. That systematic error depends on the coverage alone. A review adds
//! it, and then weighs the filter's offset against what else is known.

use nalgebra::{Matrix3, Vector3};

use super::filter::{AGEING, Filter, STRENGTH_TOLERANCE};
use super::soft_iron::{self, SoftIronModel};
use super::state::{Conditions, FIELD, OFFSET};
use crate::heading::block::Block;
use crate::heading::compass::{YawCorrection, turn_to_north, wrapped, yaw_jacobian};
use crate::heading::iron::{Iron, STEEPEST};

/// Seconds between reviews: while the answer is open, and once it has converged.
const REVIEW_TIMES: (f64, f64) = (0.4, 1.0);
/// The share of the local field's variance that goes with the attitude.
const TIED_TO_ATTITUDE: f64 = 0.15;
/// The local field that can hide in an offset altogether, unseen, as a share of the strength.
const HIDDEN: f64 = 0.01;
/// Tilts below this many radians may be errors of the gravity estimate, whatever it says of itself.
const FEIGNED_TILT: f64 = 0.05;
/// The share of the tilt's error that does not average out.
const LASTING_TILT: f64 = 0.3;
/// The field's vertical part over its horizontal part at middle latitudes.
const USUAL_STEEPNESS: f64 = 2.0;
/// How far the vertical part may be from the model's, as a share of the strength. A car's steel
/// shields the two parts unequally.
const DIP_SIGMA: f64 = 0.25;
/// The horizontal field is known once its standard deviation, and what a review moves it by, are below this share of it.
const KNOWN: f64 = 0.25;
/// The χ² of three axes at which the prior has lost half its weight.
const REFUTED: f64 = 10.0;
/// An offset that is zero within this share of the strength, as the mean over three axes, shows a
/// calibrated sensor: a raw one, whose offset is as large as the field, lands there once in a hundred times.
const NARROW: f64 = 0.15;
/// What such a sensor's own calibration may leave, as a share of the strength.
const ROUGHLY_CALIBRATED: f64 = 0.025;

#[derive(Clone, Debug)]
pub(super) struct Hypothesis {
    pub filter: Filter,
    /// The calibration as of the last review.
    pub iron: Iron,
    /// The calibration that it started from: a stored one, one that it is testing, or none at all.
    prior: Iron,
    /// Whether the dip has been bounded, and whether that was by the Earth's model.
    dip_expected: Option<bool>,
    /// What the last review adds to h, and to the variance of its direction.
    field_shift: Vector3<f64>,
    systematic_variance: f64,
    since_review: f64,
}

impl Hypothesis {
    pub fn new(block: &Block, prior: &Iron) -> Self {
        Self {
            filter: Filter::new(block, prior),
            iron: *prior,
            prior: *prior,
            dip_expected: None,
            field_shift: Vector3::zeros(),
            systematic_variance: 0.0,
            since_review: f64::INFINITY,
        }
    }

    /// Takes a block. `None` if the numbers have broken down.
    pub fn update(&mut self, block: &Block, conditions: &Conditions) -> Option<()> {
        self.since_review += block.stamp.seconds_since(self.filter.stamp).abs();
        self.filter.update(block, conditions)?;
        let period = if self.iron.converged { REVIEW_TIMES.1 } else { REVIEW_TIMES.0 };
        let due = self.since_review >= period || self.filter.field_time < period;
        if due && self.filter.has_field && !self.filter.disturbed {
            self.since_review = 0.0;
            self.extend_model(conditions);
            self.review(conditions)?;
        }
        Some(())
    }

    /// Where north is; `None` while no field is known.
    pub fn correction(&self) -> Option<YawCorrection> {
        let Filter { states, stamp, drift, .. } = &self.filter;
        self.filter.has_field.then(|| YawCorrection {
            stamp: *stamp,
            angle: turn_to_north(&(states.vector(FIELD) + self.field_shift)) + drift.undone,
            rate: drift.rate(states).0,
            variance: self.filter.yaw_variance() + self.systematic_variance,
            rate_variance: drift.rate(states).1,
        })
    }

    /// Whether its heading is as sure as a converged one must be.
    pub fn is_precise(&self, conditions: &Conditions) -> bool {
        self.filter.yaw_variance() + self.systematic_variance < conditions.max_yaw_sigma.powi(2)
    }

    /// Whether it finds the same horizontal field as `other`, with north the same within three standard deviations.
    pub fn sees_field_of(&self, other: &Self) -> bool {
        let [own, others] = [self, other].map(|each| each.filter.states.vector(FIELD).xy().norm());
        let agree = |(a, b): (YawCorrection, YawCorrection)| {
            wrapped(a.angle - b.angle).powi(2) < 9.0 * (a.variance + b.variance)
        };
        (own / others - 1.0).abs() < STRENGTH_TOLERANCE && self.correction().zip(other.correction()).is_some_and(agree)
    }

    /// Brings in what a wider coverage allows: a bound on the dip, and then soft iron.
    fn extend_model(&mut self, conditions: &Conditions) {
        self.filter.coverage.review();
        let horizontal = self.filter.states.vector(FIELD).xy().norm_squared();
        if !self.filter.coverage.has_turned() || self.filter.horizontal_variance() > KNOWN * KNOWN * horizontal {
            return;
        }
        let by_model = Some(conditions.inclination.is_some());
        if self.dip_expected < by_model && !conditions.two_axis {
            self.dip_expected = by_model;
            let (vertical, sigma) = self.expected_vertical(conditions);
            self.filter.expect_vertical(vertical, sigma);
        }
        let model = SoftIronModel::supported_by(self.filter.coverage.share());
        if model > self.filter.model && conditions.imposed.is_none() {
            self.filter.release_soft_iron(model);
        }
    }

    /// Draws the calibration and the systematic part of the heading's error from the filter.
    fn review(&mut self, conditions: &Conditions) -> Option<()> {
        let (filter, states) = (&self.filter, &self.filter.states);
        let (random, systematic) = (states.block(OFFSET, OFFSET), self.systematic_covariance(conditions));
        let Posterior { shift, covariance, confirmed } = self.offset_posterior(&(random + systematic), conditions)?;

        // An error of the offset shows in h as the mean rotation has turned it.
        let field_by_offset = (states.block(FIELD, OFFSET) - filter.coverage.recent().tr_mul(&systematic))
            * (random + systematic).try_inverse()?;
        self.field_shift = field_by_offset * shift;
        let field = states.vector(FIELD) + self.field_shift;
        let across = yaw_jacobian(&field);
        let by_offset = field_by_offset.tr_mul(&across);
        let common = filter.local.persistent_variance.max(0.0)
            + (LASTING_TILT * conditions.attitude.tilt_sigma * field.z).powi(2);
        // Where the filter was overruled, it may have been right.
        let overruled = across.dot(&self.field_shift) * if conditions.imposed.is_some() { 1.0 } else { 0.5 };
        self.systematic_variance = by_offset.dot(&((covariance - random) * by_offset)).max(0.0)
            + common * across.norm_squared()
            + overruled * overruled;

        let mut iron = Iron::new(states.vector(OFFSET) + shift, &soft_iron::matrix(states), field.norm())?;
        iron.offset_covariance = covariance;
        iron.coverage = filter.coverage.share().max(if self.prior.converged { self.prior.coverage } else { 0.0 });
        // An estimate that still leaps from review to review is worse than its covariance says.
        let steady = self.prior.converged || (iron.offset - self.iron.offset).norm() < KNOWN * field.xy().norm();
        iron.converged = self.iron.converged
            || ((filter.coverage.has_turned() || confirmed) && steady && self.is_precise(conditions));
        self.iron = iron;
        if iron.converged {
            (self.filter.settled, self.filter.known_strength) = (true, Some(states.vector(FIELD).norm()));
        }
        Some(())
    }

    /// The covariance of the offset's error that more of the same motion would not remove.
    fn systematic_covariance(&self, conditions: &Conditions) -> Matrix3<f64> {
        let (filter, spread) = (&self.filter, &self.filter.coverage.widest);
        // A tilt that is only an error of the gravity estimate leaves the reading as it is, and so
        // seems to prove that the field has no vertical part. Small tilts are therefore not believed.
        let feigned = FEIGNED_TILT.max(2.0 * conditions.attitude.tilt_sigma).powi(2);
        let unbelief = f64::from(!conditions.two_axis) / (1.0 + (spread.least_share() / feigned).powi(2));
        let vertical = spread.weakest_axis * (unbelief * USUAL_STEEPNESS * filter.states.vector(FIELD).xy().norm());
        spread.dilution * (TIED_TO_ATTITUDE * filter.local.variance) + vertical * vertical.transpose()
    }

    /// The vertical part that h should have, and its standard deviation, given its horizontal part.
    fn expected_vertical(&self, conditions: &Conditions) -> (f64, f64) {
        let (field, offset) = (self.filter.states.vector(FIELD), self.filter.states.vector(OFFSET));
        let horizontal = field.xy().norm();
        if let Some(dip) = conditions.inclination {
            return (-horizontal * dip.tan(), DIP_SIGMA * horizontal / dip.cos());
        }
        let by_prior = field.z + self.filter.coverage.recent().column(2).dot(&(offset - self.prior.offset));
        let plausible = by_prior.abs() < STEEPEST * horizontal;
        (if plausible { by_prior } else { 0.0 }, USUAL_STEEPNESS * horizontal)
    }

    /// Weighs the filter's offset, whose error has this `covariance`, against the dip and the prior.
    fn offset_posterior(&self, covariance: &Matrix3<f64>, conditions: &Conditions) -> Option<Posterior> {
        let (filter, prior, offset) = (&self.filter, &self.prior, self.filter.states.vector(OFFSET));
        if let Some(imposed) = conditions.imposed {
            return Some(Posterior { shift: imposed - offset, covariance: *covariance, confirmed: false });
        }
        // Along the vertical, the Earth's dip may say more than the tilts have.
        let (mut shift, mut covariance) = (Vector3::zeros(), *covariance);
        if self.dip_expected.is_some() {
            let (up, (vertical, sigma)) = (filter.coverage.recent().column(2), self.expected_vertical(conditions));
            let cross = covariance * up;
            let gain = cross / (up.dot(&cross) + sigma * sigma);
            shift = gain * (filter.states.mean[FIELD + 2] - vertical);
            covariance -= gain * cross.transpose();
        }
        // If the data cannot tell this offset from the one that it started from, then that is the better.
        let prior_covariance = prior.offset_covariance + Matrix3::identity() * (AGEING * filter.scale).powi(2);
        let hidden = (filter.coverage.widest.dilution - Matrix3::identity()) * (HIDDEN * filter.scale).powi(2);
        let (gap, weight) = (prior.offset - offset - shift, (covariance + hidden + prior_covariance).try_inverse()?);
        let trust = 1.0 / (1.0 + (gap.dot(&(weight * gap)) / REFUTED).powi(4));
        shift += (covariance + hidden) * (weight * gap) * trust;
        // A prior that has not converged is only a guess, until the data has narrowed the offset down to about that.
        let narrow = (covariance + hidden).determinant() < (NARROW * filter.scale).powi(6);
        let confirmed = prior.converged || (narrow && trust > 0.9);
        if confirmed {
            let slack = if prior.converged { 0.0 } else { (ROUGHLY_CALIBRATED * filter.scale).powi(2) };
            covariance -= covariance
                * (covariance + prior_covariance + Matrix3::identity() * slack).try_inverse()?
                * covariance
                * trust;
        }
        Some(Posterior { shift, covariance, confirmed })
    }
}

/// The filter's offset after it has been weighed against what else is known.
struct Posterior {
    /// How far it has moved.
    shift: Vector3<f64>,
    /// The covariance of its error.
    covariance: Matrix3<f64>,
    /// Whether the calibration that the hypothesis started from stands, so that no turn is needed.
    confirmed: bool,
}
