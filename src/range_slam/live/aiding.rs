//! The tracker's aids: their updates, which trail those of the ranges, and how far each has measured.

use super::tracker::{Tracker, Update};
use crate::range_slam::aids::Aid;
use crate::range_slam::measurements::Log;
use crate::range_slam::model::{Carried, Curve, Fit};

/// An aid misfits a segment above this χ², and may do so for this many seconds. A knock or a landing is over sooner.
const OVERRULED: (f64, f64) = (16.0, 1.0);
/// The factor on an IMU's variance. Its noise was tuned on the past, which ranges show only roughly, and must now
/// hold for the future.
const CAUTION: f64 = 2.0;

/// An aid that has joined.
#[derive(Clone, Copy, Debug)]
pub(super) struct Joined {
    pub aid: &'static dyn Aid,
    /// The first segment whose factors have not been used.
    pub next: usize,
    /// The sum of its squared innovations in the segment before, if it misfitted that.
    misfit: f64,
    /// By how many seconds the segments that it has misfitted lately exceed the others.
    misfit_for: f64,
}

impl Joined {
    /// At the end of a solve that has used all it had measured.
    pub fn new(aid: &'static dyn Aid, log: &Log, fit: &Fit) -> Self {
        let next = (0..fit.path.segments()).rfind(|at| aid.covers(log, fit, *at)).map_or(0, |done| done + 1);
        Self { aid, next, misfit: 0.0, misfit_for: 0.0 }
    }
}

impl Tracker {
    /// Follows the aids knot by knot through an outage that ends at `time`. One leap would freeze what they have measured.
    pub fn catch_up(&mut self, log: &Log, time: f64) -> bool {
        let (end, spacing) = (self.fit.path.knot(self.fit.path.segments()), self.fit.path.spacing);
        let knots = ((time.min(self.measured_until(log)) - end) / spacing) as usize;
        (0..knots).all(|knot| self.correct_by_aids(log, end + (knot as f64 + 0.5) * spacing))
    }

    /// Corrects by the aids, over every segment that they cover `until` a time. Returns false if the tag is lost.
    pub fn correct_by_aids(&mut self, log: &Log, until: f64) -> bool {
        for index in 0..self.aids.len() {
            let Some(newest) = self.aids[index].aid.measured_until(log) else { continue };
            if !self.predict(newest.min(until), log) {
                return false;
            }
            let Joined { aid, next: unused, mut misfit, mut misfit_for } = self.aids[index];
            let mut next = unused.max(self.frozen.len());
            let caution = if aid.observable(&self.fit).acceleration { CAUTION } else { 1.0 };
            while next < self.fit.path.segments() && aid.covers(log, &self.fit, next) {
                if aid.is_interrupted(log, &self.fit.path, next, unused < self.frozen.len() || misfit_for > OVERRULED.1)
                {
                    self.overruled = self.overruled.or((misfit_for > OVERRULED.1).then_some(aid));
                    self.interrupted.push((self.aids.remove(index).aid, newest));
                    return self.correct_by_aids(log, until);
                }
                let (mut chi_squared, mut squares) = (0.0, 0.0);
                // The prediction has applied the priors among them.
                for factor in aid.factors(log, &self.fit, next).iter().filter(|factor| factor.tunes().is_some()) {
                    let Some(Update { innovation, u, .. }) = self.update(factor.as_ref(), caution) else { continue };
                    (chi_squared, squares) = (chi_squared + u * u, squares + innovation * innovation);
                }
                let misfits = chi_squared > OVERRULED.0;
                misfit = if misfits { squares } else { 0.0 };
                misfit_for = (misfit_for + if misfits { 1.0 } else { -1.0 } * self.fit.path.spacing).max(0.0);
                next += 1;
            }
            self.aids[index] = Joined { aid, next, misfit, misfit_for };
        }
        true
    }

    /// The time up to which a curve has been measured, with its value then and that value's variance.
    pub fn latest(&self, curve: Curve) -> Option<(f64, f64, f64)> {
        let Joined { next, .. } = self.aids.iter().find(|joined| joined.aid.curves().contains(&curve))?;
        let channel = self.fit.map.axes() + self.curves.iter().position(|other| *other == curve)?;
        let index = (next + 2).saturating_sub(self.frozen.len()) * self.fit.channels() + channel;
        Some((self.fit.path.knot(*next), *self.fit.path.curves[&curve].get(next + 2)?, self.covariance[(index, index)]))
    }

    /// The latest value of each curve, and the latest turn.
    pub fn carried(&self) -> Vec<Carried> {
        let curves = self.curves.iter().filter_map(|curve| Some(Carried::Curve(*curve, self.latest(*curve)?.1)));
        curves
            .chain(
                self.inertial_knot()
                    .map(|knot| Carried::Turn(self.fit.path.turns[knot + 1], self.turn_covariance().m33.sqrt())),
            )
            .collect()
    }

    /// The last knot at which the IMU has measured position, velocity and turn, while that is not frozen.
    pub fn inertial_knot(&self) -> Option<usize> {
        self.inertial()?.next.checked_sub(1).filter(|knot| *knot >= self.frozen.len())
    }

    fn inertial(&self) -> Option<&Joined> {
        self.aids.iter().find(|joined| joined.aid.observable(&self.fit).acceleration)
    }

    /// The square of the acceleration that the IMU has just felt and the path has not made, in m²/s⁴.
    pub fn unexplained_force(&self) -> f64 {
        self.inertial().map_or(0.0, |joined| joined.misfit)
    }

    /// The newest time that an aid has carried the path to.
    pub fn aided_until(&self, log: &Log) -> f64 {
        self.measured_until(log).min(self.fit.path.knot(self.fit.path.segments()))
    }

    /// The newest time that any aid has measured.
    fn measured_until(&self, log: &Log) -> f64 {
        self.aids.iter().filter_map(|joined| joined.aid.measured_until(log)).fold(f64::MIN, f64::max)
    }
}
