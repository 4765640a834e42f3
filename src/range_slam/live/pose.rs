//! What the tracker gives its users: the mixture of its filters at the present, and the recent path.

use nalgebra::{Matrix3, Vector3};

use super::tracker::Tracker;
use crate::range_slam::estimate::{Estimate, Orientation};
use crate::range_slam::filter::Filter;
use crate::range_slam::model::{DECISIVE, Data, Facing, Fault, Fit, Present, blend, twist, weights};
use crate::range_slam::publish;
use crate::range_slam::sensors::range::RANGE_LOSS;
use crate::range_slam::sensors::vehicle;
use crate::range_slam::trajectory::Trajectory;
use crate::sample::{STANDARD_GRAVITY, Sample, Stamp};

/// Radios stamp their ranges late by about this many seconds. Only an aid that keeps time shows by how many.
const UNSEEN_DELAY: f64 = 0.03;

/// One filter's tag at a time.
struct Motion {
    /// Position and velocity.
    means: [Vector3<f64>; 2],
    covariances: [Matrix3<f64>; 2],
    /// Where it was dead-reckoned: the body's facing, and the variance that this has gained.
    reckoned: Option<(Facing, f64)>,
}

impl Tracker {
    /// Dead-reckoned from the last knot that the leading aid has measured, if that can, and else on the curve. The
    /// curve's end is less certain, since the kernel alone predicts it.
    fn motion(&self, data: &Data, filter: &Filter, time: f64, further: &[(f64, Sample)]) -> Motion {
        let (Fit { path, .. }, knot) = (
            &filter.fit,
            self.bank
                .oriented_knot()
                .checked_sub(1)
                .filter(|knot| *knot >= filter.frozen() && !self.bank.doubts_lead()),
        );
        let reckoned = data
            .lead(&filter.fit)
            .zip(knot)
            .and_then(|(lead, knot)| Some((knot, lead.reckon(&filter.fit, knot, time, further)?)));
        let Some((knot, reckoned)) = reckoned else {
            let (first, position, velocity) = path.basis(time);
            let (means, covariances) = (
                [position, velocity].map(|it| blend(&path.points[first..], it)),
                [position, velocity].map(|it| filter.blended(first, it)),
            );
            return Motion { means, covariances, reckoned: None };
        };
        let (ahead, tilt, pace) = (reckoned.coasted, filter.turn_covariance(knot), 0.5 / path.spacing);
        // An error of tilt is a steady error of the level acceleration.
        let steady = STANDARD_GRAVITY.powi(2) * (tilt.m11 + tilt.m22) / 2.0;
        let covariance = |weights, gained: f64, lever: f64| {
            filter.blended(knot, weights) + Matrix3::identity() * gained + publish::level(steady * lever * lever)
        };
        let position = covariance([-ahead * pace, 1.0, ahead * pace, 0.0], reckoned.gained[0], ahead * ahead / 2.0);
        let covariances = [position, covariance([-pace, 0.0, pace, 0.0], reckoned.gained[1], ahead)];
        Motion {
            means: [reckoned.position, reckoned.velocity],
            covariances,
            reckoned: Some((reckoned.facing, reckoned.gained[2])),
        }
    }

    /// The mixture of the filters' motions, with the likeliest one's facing.
    fn mixed(&self, data: &Data, time: f64, further: &[(f64, Sample)]) -> Motion {
        let motions: Vec<_> = self
            .bank
            .weighted()
            .into_iter()
            .map(|(share, filter)| (share, self.motion(data, filter, time, further)))
            .collect();
        let means =
            [0, 1].map(|order| motions.iter().map(|(share, it)| it.means[order] * *share).sum::<Vector3<f64>>());
        let about_mean = |order: usize, it: &Motion| {
            it.covariances[order] + (it.means[order] - means[order]) * (it.means[order] - means[order]).transpose()
        };
        let covariances = [0, 1].map(|order| motions.iter().map(|(share, it)| about_mean(order, it) * *share).sum());
        let likeliest = motions.iter().reduce(|best, other| if other.0 > best.0 { other } else { best });
        Motion { means, covariances, reckoned: likeliest.and_then(|(_, motion)| motion.reckoned) }
    }

    /// The covariance of the turn where it was last measured. It covers the yaws of all hypotheses.
    fn turn_covariance(&self) -> Matrix3<f64> {
        let (best, knot) = (self.bank.best(), self.bank.oriented_knot());
        let apart =
            |filter: &Filter| twist(&(filter.fit.path.turns[knot + 1] * best.fit.path.turns[knot + 1].inverse()));
        let mut covariance = best.turn_covariance(knot);
        covariance.m33 += self.bank.weighted().iter().map(|(share, filter)| share * apart(filter).powi(2)).sum::<f64>();
        covariance
    }

    fn orientation(&self, data: &Data, time: f64, reckoned: Option<(Facing, f64)>) -> Option<Orientation> {
        let fit = Some(self.fit()).filter(|fit| fit.is_oriented())?;
        let measured = fit.path.knot(self.bank.oriented_knot());
        let (facing, gained) = reckoned.unwrap_or_else(|| match fit.lead {
            // Beyond the lead's newest sample, the body may turn otherwise by half a radian a second.
            Some(lead) => {
                let unmeasured = time - data.aid(lead).newest().unwrap_or(measured).max(measured);
                (fit.facing_with(fit.attitude(data, time), measured), (0.5 * (unmeasured - 0.15).max(0.0)).powi(2))
            }
            None => (fit.facing_with(Default::default(), time), 0.0),
        });
        publish::orientation(data, fit, &facing, self.turn_covariance() + Matrix3::identity() * gained)
    }

    /// The estimate at a time, which has this stamp. The leading aid has not been given the `further` samples yet.
    pub fn estimate(
        &self,
        data: &Data,
        (stamp, time): (Stamp, f64),
        further: &[(f64, Sample)],
        faults: &[Fault],
    ) -> Option<Estimate> {
        let (Motion { means: [position, velocity], covariances, reckoned }, best) =
            (self.mixed(data, time, further), self.bank.best());
        (further.is_empty() || reckoned.is_some()).then_some(())?;
        let lag = velocity * if best.fit.shows.clock { 0.0 } else { UNSEEN_DELAY };
        let mut estimate = Estimate {
            stamp,
            position: best.fit.map.lifted(&position),
            velocity,
            covariance: covariances[0] + self.widening() + lag * lag.transpose() + vehicle::unseen_arm(data, &best.fit),
            velocity_covariance: covariances[1],
            vehicle: None,
            orientation: self.orientation(data, time, reckoned),
            earth: None,
            base: None,
        };
        let covariance_of = |a, b| best.covariance_of(a, b);
        let reckoned = reckoned.map(|(facing, _)| facing);
        let present =
            Present { fit: &best.fit, time, reckoned, measured: None, covariance_of: &covariance_of, fault: None };
        estimate.base = vehicle::base(data, &present, &estimate);
        for (slot, aid) in data.all() {
            let measured =
                self.bank.measured_knot(slot).zip(self.bank.heading(data, slot).map(|heading| heading.variance));
            let fault = faults.iter().find(|(other, _)| *other == slot).map(|(_, fault)| fault);
            aid.describe(data, &Present { measured, fault, ..present }, &mut estimate);
        }
        Some(estimate)
    }

    /// Whether their poses are further apart than their uncertainty allows.
    pub fn disagrees_with(&self, other: &Self, data: &Data, time: f64) -> bool {
        let [ours, theirs] = [self, other].map(|tracker| tracker.mixed(data, time, &[]));
        let apart = self.fit().map.lifted(&ours.means[0]) - other.fit().map.lifted(&theirs.means[0]);
        let covariance = ours.covariances[0] + theirs.covariances[0];
        let turned = self
            .orientation(data, time, ours.reckoned)
            .zip(other.orientation(data, time, theirs.reckoned))
            .is_some_and(|(ours, theirs)| {
                let (turn, variances) = (
                    (ours.map_from_body * theirs.map_from_body.inverse()).scaled_axis(),
                    (ours.covariance + theirs.covariance).diagonal(),
                );
                self.fit().lead == other.fit().lead
                    && turn.component_mul(&turn).component_div(&variances).sum() > DECISIVE
            });
        turned
            || apart.xy().norm() > RANGE_LOSS.outlier * (covariance.m11 + covariance.m22).sqrt()
            || apart.z.abs() > RANGE_LOSS.outlier * covariance.m33.sqrt().max(self.fit().hyper.noise)
    }

    /// The newest time that an aid has carried the path to.
    pub fn aided_until(&self, data: &Data) -> f64 {
        let fit = self.fit();
        data.used(fit).filter_map(|aid| aid.newest()).fold(f64::MIN, f64::max).min(fit.path.knot(fit.path.segments()))
    }

    /// The last `duration` seconds of the mixture's path. Its orientations all have the present covariance.
    pub fn trajectory(&self, data: &Data, duration: f64) -> Option<Trajectory> {
        let (clock, best, weighted, mut fit) =
            (data.log.clock?, self.bank.best(), self.bank.weighted(), self.fit().clone());
        for (index, point) in fit.path.points.iter_mut().enumerate() {
            *point = weighted.iter().map(|(share, filter)| filter.fit.path.points[index] * *share).sum();
        }
        // Beyond the last knot that the lead has measured, the curve follows its dead reckoning, as the estimate does.
        let now = clock.time(clock.latest);
        if let Motion { means: [position, velocity], reckoned: Some(_), .. } = self.mixed(data, now, &[]) {
            for point in self.bank.oriented_knot() + 2..fit.path.points.len() {
                fit.path.points[point] = position + velocity * (fit.path.knot(point - 1) - now);
            }
            let ((first, weights, _), miss) = (fit.path.basis(now), position - fit.path.at(now));
            let squares: f64 = weights.iter().map(|weight| weight * weight).sum();
            fit.path.points[first..]
                .iter_mut()
                .zip(weights)
                .for_each(|(point, weight)| *point += miss * weight / squares);
        }
        let turn = if fit.is_oriented() { self.turn_covariance() } else { Matrix3::zeros() };
        let knot = |knot: usize| {
            self.frozen.get(knot).copied().unwrap_or_else(|| best.blended(knot, weights(0.0)) + self.widening())
        };
        Some(publish::trajectory(&fit, (data, &clock), clock.time(clock.latest) - duration, knot, |_| turn))
    }
}
