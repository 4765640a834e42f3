//! Which of the 48 signed orders brings the magnetometer's axes into the IMU's.
//!
//! The order in use stands until another explains the turns clearly better. Then there is no heading until a
//! single order is left, and the sensor has tilted. Turns about one sensor axis leave four, and an order always fits
//! as well as its negation: only the sign of the dip, or the order's handedness, tells those two apart.

mod fit;
#[cfg(test)]
mod tests;

use crate::heading::block::Block;
use crate::sample::axes::Axes;
use fit::{Fit, Pairs};

/// An order explains the turns if it leaves less than this share of them.
const EXPLAINED: f64 = 0.3;
/// A local field that goes with the attitude does not average out, and a wrong order can fit much of it. So the right
/// order may cost more than the best, by this many times the best's cost.
const MARGIN: f64 = 2.0;
/// It may always cost this much more: soft iron that tilts the plane of level turns by 16° leaves as much.
const SOFT_IRON: f64 = 0.04;
/// The log-likelihood ratio that withdraws the heading, and the one that settles an order.
const SUSPICIOUS: f64 = 3.0;
const DECISIVE: f64 = 6.0;
/// The sine of a dip whose sign no building or vehicle turns round: 20°.
const CLEAR_DIP: f64 = 0.35;
/// The order of the commonest chip whose two sensors differ.
const MPU_9250: &str = "y,x,-z";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Finding {
    /// No order fits clearly better than the one in use.
    Open,
    /// Another does, on too little turning to be sure.
    Doubtful,
    /// Another does, but the motion has not singled it out.
    Refuted,
    /// This order is left, and its sign.
    Settled(Axes),
    /// This right-handed order is left with the field pointing up, or its mirror image with the field pointing down.
    SignOpen(Axes),
    /// The order that was expected fits, but the field points the wrong way for the place. Either the accelerometer or
    /// the magnetometer is negated.
    Inverted,
}

#[derive(Clone, Debug)]
pub(super) struct AxesSearch {
    pub in_use: Axes,
    /// The order that was given, stored or assumed at the start.
    prior: Axes,
    /// Whether an order that is found may be used.
    pub adopts: bool,
    right_handed: Vec<Axes>,
    pairs: Pairs,
    finding: Finding,
    /// Whether the Earth's model has decided between the settled order and its negation.
    signed_by_fix: bool,
    /// Whether order and dip are known. More pairs would add nothing, and level turns would make the dip fade.
    complete: bool,
}

impl AxesSearch {
    pub fn new(prior: Axes, adopts: bool) -> Self {
        let right_handed = Axes::all().filter(|axes| axes.matrix().determinant() > 0.0).collect();
        Self {
            in_use: prior,
            prior,
            adopts,
            right_handed,
            pairs: Pairs::new(),
            finding: Finding::Open,
            signed_by_fix: false,
            complete: false,
        }
    }

    /// Whether the field is seen to turn against the gyro under the order in use.
    pub fn is_refuted(&self) -> bool {
        ![Finding::Open, Finding::Doubtful, Finding::Settled(self.in_use)].contains(&self.finding)
    }

    /// Whether the accelerometer may be negated.
    pub fn is_inverted(&self) -> bool {
        self.finding == Finding::Inverted
    }

    /// Whether a first heading should wait for more of the turn.
    pub fn is_doubtful(&self) -> bool {
        self.finding == Finding::Doubtful
    }

    /// No pair is formed across this moment.
    pub fn interrupt(&mut self) {
        self.pairs.interrupt();
    }

    /// Takes a block whose orientation is the IMU's. `inclination` is the dip by the Earth's model.
    pub fn update(&mut self, block: &Block, tilt_sigma: f64, inclination: Option<f64>) {
        if !self.complete && self.pairs.push(block, tilt_sigma) {
            self.decide(inclination);
        }
    }

    /// Draws the conclusion from the pairs so far.
    pub fn decide(&mut self, inclination: Option<f64>) {
        let Some(fit) = self.pairs.solve() else { return };
        let (mut best, mut least, mut next) = (self.in_use, f64::INFINITY, f64::INFINITY);
        for axes in &self.right_handed {
            let cost = fit.cost(*axes);
            next = next.min(cost.max(least));
            if cost < least {
                (best, least) = (*axes, cost);
            }
        }
        // Pairs overlap, so that each counts as one degree of freedom, and the offset takes the first.
        let beaten = |cost: f64, evidence: f64| {
            least < EXPLAINED
                && cost > tolerated(least)
                && (self.pairs.count - 1.0) / 2.0 * (cost / least).ln() > evidence
        };
        // On a short arc an offset explains most of a mirrored field, which then costs less than soft iron may.
        let own = fit.cost(self.in_use);
        let outdone = self.pairs.is_short_arc() && least < EXPLAINED && own - least > MARGIN * least;
        // Level turns show no more than their plane, which steel can tilt too. Another order must also fit the tilts.
        let tested = [best, best.negated()].contains(&self.in_use) || fit.dip(best).1 < CLEAR_DIP;
        if tested && beaten(next, DECISIVE) {
            let dip = clear_dip(&fit, best);
            let expected = inclination.map(f64::sin).filter(|expected| expected.abs() > CLEAR_DIP);
            self.signed_by_fix = dip.and(expected).is_some();
            self.finding = self.choose_sign(best, dip, expected);
            self.complete = dip.is_some() && beaten(next, 2.0 * DECISIVE);
        } else if beaten(own, SUSPICIOUS) {
            self.finding = Finding::Refuted;
        } else if (outdone || beaten(own, 0.0)) && !self.is_refuted() {
            self.finding = Finding::Doubtful;
        } else if own < tolerated(least) && (least < EXPLAINED || self.is_doubtful()) {
            self.finding = Finding::Open;
        }
        if let (Finding::Settled(axes), true) = (self.finding, self.adopts) {
            self.in_use = axes;
        }
    }

    /// Chooses between a right-handed order, under which the sine of the dip is `dip`, and its negation.
    /// `expected` is that sine by the Earth's model.
    fn choose_sign(&self, axes: Axes, dip: Option<f64>, expected: Option<f64>) -> Finding {
        match dip.zip(expected) {
            Some((dip, expected)) => match if dip * expected > 0.0 { axes } else { axes.negated() } {
                signed if signed == self.prior.negated() => Finding::Inverted,
                signed => Finding::Settled(signed),
            },
            None if [axes, axes.negated()].contains(&self.prior) => Finding::Settled(self.prior),
            // Most chips are right-handed, and most robots are where the field points down. One of the two fails here.
            // The commonest order is exempt, since no chip has its mirror image.
            None if dip.is_some_and(|dip| dip < 0.0) && Ok(self.prior.inverse().after(axes)) != MPU_9250.parse() => {
                Finding::SignOpen(axes)
            }
            None => Finding::Settled(axes),
        }
    }

    /// What the user should know of the axes, and what to give `input.mag_axes`.
    pub fn warning(&self) -> Option<String> {
        let advice = match self.finding {
            Finding::Inverted => {
                return Some(format!(
                    "the magnetic field points the wrong way for this place. Either acceleration is negated, as on iOS, \
                     and every result is upside down: if it does not read +9.8 m/s² upward at rest, set \
                     input.acceleration_scale=-1. Or the magnetometer is: then set `input.mag_axes={}`",
                    self.prior.negated()
                ));
            }
            _ if !self.is_refuted() && self.in_use == self.prior => return None,
            _ if !self.is_refuted() => {
                let (axes, mirrored) = (self.in_use, self.in_use.negated());
                let found =
                    format!("they are read as the motion has shown; `input.mag_axes={axes}` sets that from the start");
                if self.signed_by_fix {
                    found
                } else {
                    format!("{found}. Without a fix the sign is assumed: if heading is 180° off, it is `{mirrored}`")
                }
            }
            Finding::Settled(axes) => format!("set `input.mag_axes={axes}`"),
            Finding::SignOpen(axes) => format!(
                "set `input.mag_axes={}` north of the magnetic equator or `input.mag_axes={axes}` south of it, or \
                 supply a fix",
                axes.negated()
            ),
            _ => {
                let fit = self.pairs.solve()?;
                let least = self.right_handed.iter().map(|axes| fit.cost(*axes)).fold(f64::INFINITY, f64::min);
                let fitting = self.right_handed.iter().filter(|axes| fit.cost(**axes) <= tolerated(least));
                let names = Vec::from_iter(fitting.map(|axes| format!("`{axes}`"))).join(", ");
                return Some(format!(
                    "the field turns against the gyro. Unless steel is near or the gyro's sign is wrong, the \
                     magnetometer's axes are not the IMU's: turn it about a second axis, or give `input.mag_axes` the \
                     order in its data sheet. These fit so far: {names}"
                ));
            }
        };
        Some(format!("the magnetometer's axes are not the IMU's: {advice}"))
    }
}

/// The most that the right order may cost, if the best costs `least`.
fn tolerated(least: f64) -> f64 {
    least + (MARGIN * least).clamp(SOFT_IRON, EXPLAINED)
}

/// The sine of the dip under `axes`, if its sign is beyond doubt.
fn clear_dip(fit: &Fit<'_>, axes: Axes) -> Option<f64> {
    let (dip, sigma) = fit.dip(axes);
    (dip.abs() > CLEAR_DIP + 3.0 * sigma).then_some(dip)
}
