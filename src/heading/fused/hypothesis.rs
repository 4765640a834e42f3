//! A filter, and what can honestly be concluded from it.
//!
//! The filter takes the local field for noise that averages out. Part of it does not: where a hand or
//! a route brings the sensor to the same place in the same attitude, the local field passes for an
//! offset however long one watches. That error depends on the coverage alone, and is added here.

use nalgebra::{Matrix3, Vector3};

use super::Surroundings;
use super::filter::{DRIFT, FIELD, Filter, OFFSET};
use super::soft_iron::{self, Freedom};
use crate::heading::block::Block;
use crate::heading::compass::{Bearing, sensitivity, turn_to_north};
use crate::heading::iron::Iron;

/// Seconds between reviews: while the answer is open, and once it has converged.
const REVIEW_TIMES: (f64, f64) = (0.4, 1.0);

#[derive(Clone, Debug)]
pub(super) struct Hypothesis {
    pub filter: Filter,
    /// The calibration as of the last review.
    pub iron: Iron,
    /// The calibration that it started from: a stored one, or none at all.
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
        self.since_review += block.stamp.seconds_since(self.filter.stamp);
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
        let Filter { states, stamp, undrift, .. } = &self.filter;
        self.filter.has_field.then(|| Bearing {
            stamp: *stamp,
            turn: turn_to_north(&(states.vector(FIELD) + self.field_shift)) + undrift,
            rate: states.mean[DRIFT],
            variance: self.filter.yaw_variance() + self.lasting_variance,
            rate_variance: states.variance(DRIFT),
        })
    }

    /// Brings in what a wider coverage allows: a bound on the dip, and then soft iron.
    fn widen(&mut self, surroundings: &Surroundings) {
        let filter = &mut self.filter;
        filter.coverage.review();
        let field = filter.states.vector(FIELD);
        let horizontal = field.xy().norm();
        let doubt = filter.states.variance(FIELD) + filter.states.variance(FIELD + 1);
        if !filter.coverage.has_turned() || doubt > (0.25 * horizontal).powi(2) {
            return;
        }
        let by_model = Some(surroundings.inclination.is_some());
        if self.dip_expected < by_model && !surroundings.two_axis {
            self.dip_expected = by_model;
            match surroundings.inclination {
                Some(dip) => filter.expect_vertical(-horizontal * dip.tan(), 0.25 * horizontal / dip.cos()),
                None if field.z.abs() < 4.0 * horizontal => filter.expect_vertical(field.z, 2.0 * horizontal),
                None => filter.expect_vertical(0.0, 2.0 * horizontal),
            }
        }
        let freedom = Freedom::supported_by(filter.coverage.share());
        if freedom > filter.freedom && surroundings.imposed.is_none() {
            let rough = filter.local_variance(surroundings).sqrt() / filter.scale();
            soft_iron::release(&mut filter.states, freedom, &filter.coverage, 0.04_f64.max(2.0 * rough));
            filter.freedom = freedom;
        }
    }

    /// Draws the calibration and the lasting part of the heading's error from the filter.
    fn review(&mut self, surroundings: &Surroundings) -> Option<()> {
        let filter = &self.filter;
        let (states, scale, local_variance) = (&filter.states, filter.scale(), filter.local_variance(surroundings));
        let (offset, covariance) = (states.vector(OFFSET), states.block(OFFSET, OFFSET));
        let mut lasting = filter.coverage.widest.dilution * (0.25_f64 * local_variance);

        // If the data cannot tell its offset from the one it started with, that one is the better.
        let origin_covariance = self.origin.offset_covariance * f64::from(self.origin.converged)
            + Matrix3::identity() * (0.004_f64 * scale).powi(2);
        let (gap, doubt) = (self.origin.offset - offset, covariance + lasting);
        let weight = (doubt + origin_covariance).try_inverse()?;
        let trust = 1.0 / (1.0 + (gap.dot(&(weight * gap)) / 10.0_f64).powi(4));
        let shift = surroundings.imposed.map_or(doubt * weight * gap * trust, |imposed| imposed - offset);
        if self.origin.converged {
            lasting -= lasting * (lasting + origin_covariance).try_inverse()? * lasting * trust;
        }
        let field_by_offset = -filter.coverage.recent().transpose();
        self.field_shift = (states.block(FIELD, OFFSET) + field_by_offset * lasting * 1.0_f64)
            * (covariance + lasting * 1.0_f64).try_inverse()?
            * shift;

        let field = states.vector(FIELD) + self.field_shift;
        let across = sensitivity(&field);
        let through_offset = field_by_offset.transpose() * across;
        let unfitted = if filter.freedom == Freedom::Fixed && !self.origin.converged { 0.03 } else { 0.0 };
        let imposed = if surroundings.imposed.is_some() { across.dot(&self.field_shift) } else { 0.0 };
        self.lasting_variance = through_offset.dot(&(lasting * through_offset))
            + across.norm_squared() * (0.1_f64 * local_variance + (0.5 * surroundings.tilt_sigma * field.z).powi(2))
            + unfitted * unfitted
            + imposed * imposed;

        let mut iron = Iron::new(offset + shift, &soft_iron::matrix(states), field.norm())?;
        iron.offset_covariance = covariance + lasting;
        iron.coverage = filter.coverage.share().max(if self.origin.converged { self.origin.coverage } else { 0.0 });
        let sharp = filter.yaw_variance() + self.lasting_variance < surroundings.max_yaw_sigma.powi(2);
        let smooth = local_variance * across.norm_squared() < 0.2 * 0.2;
        iron.converged = self.iron.converged || (filter.coverage.has_turned() && sharp && smooth);
        self.iron = iron;
        if iron.converged {
            (self.filter.settled, self.filter.known_strength) = (true, Some(states.vector(FIELD).norm()));
        }
        Some(())
    }
}
