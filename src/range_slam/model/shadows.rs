//! Blocked links. A signal that passes through a rack or around a wall reads long for as long as that is in the way.

use std::sync::Arc;

use crate::range_slam::measurements::Reading;

/// Seconds for which a link stays blocked or clear, typically.
const LASTING: f64 = 3.0;
/// The share of a clear link's ranges that are late echoes.
const ECHOES: f64 = 0.02;
/// A smaller excess than this many standard deviations passes for multipath.
const LEAST_EXCESS: f64 = 1.5;

/// How the links of a site are blocked. Each link is a Markov chain with the two states clear and blocked.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Blocking {
    /// The share of the ranges that are blocked.
    pub share: f64,
    /// The mean of the metres by which they read long.
    pub excess: f64,
}

/// The chance that a link was blocked at its last range, and the time of that.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LinkState {
    pub chance: f64,
    pub time: f64,
}

impl Default for LinkState {
    fn default() -> Self {
        Self { chance: 0.0, time: f64::INFINITY }
    }
}

impl Blocking {
    /// What is taken of a site whose ranges have not been labelled. The excess then follows from their noise.
    pub const UNLABELLED: Self = Self { share: 0.2, excess: 0.0 };

    /// The chance that a link is blocked, so many seconds from a time at which it had this `chance`.
    pub fn forecast(&self, chance: f64, seconds: f64) -> f64 {
        // Even the quickest radio may find a link changed from one range to the next.
        let kept = (-seconds.abs() / LASTING).exp().min(0.98);
        let share = self.share.clamp(0.05, 0.6);
        share + (chance - share) * kept
    }

    /// The likelihood of a residual on a blocked link, over that on a clear one with this standard deviation.
    pub fn odds(&self, residual: f64, sigma: f64) -> f64 {
        let (u, mean) = (residual / sigma, self.excess.max(4.0 * sigma));
        let onset = 1.0 / (1.0 + ((LEAST_EXCESS - u) * 2.0).min(20.0).exp());
        let long = (-(residual / mean).clamp(0.0, 20.0)).exp() / mean;
        let gaussian = (-0.5 * u * u).exp() / (sigma * std::f64::consts::TAU.sqrt());
        (onset * long / (gaussian + ECHOES * long)).max(1e-3)
    }

    /// Takes a range with these [odds](Self::odds) into what is known of its link. Returns the forecast that it met.
    pub fn follow(&self, link: &mut LinkState, time: f64, odds: f64) -> f64 {
        let forecast = self.forecast(link.chance, time - link.time);
        *link = LinkState { chance: forecast * odds / (forecast * odds + 1.0 - forecast), time };
        forecast
    }

    /// For the times and odds of one link's ranges, whether each is blocked, given all of them.
    pub fn decode(&self, series: &[(f64, f64)]) -> Vec<bool> {
        let forecasts = |series: &mut dyn Iterator<Item = &(f64, f64)>| -> Vec<f64> {
            series.scan(LinkState::default(), |link, (time, odds)| Some(self.follow(link, *time, *odds))).collect()
        };
        let (by_past, by_future) = (forecasts(&mut series.iter()), forecasts(&mut series.iter().rev()));
        // The chain is reversible, and both forecasts hold its prior.
        let as_odds = |chance: f64| chance / (1.0 - chance);
        let prior = as_odds(self.forecast(0.0, f64::INFINITY));
        let neighbours = by_past.iter().zip(by_future.iter().rev());
        series.iter().zip(neighbours).map(|((_, odds), (a, b))| odds * as_odds(*a) * as_odds(*b) > prior).collect()
    }
}

/// The ranges of one tag, from one time to another.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shadow {
    pub tag: usize,
    pub from: f64,
    pub to: f64,
}

/// Which ranges a fit takes for blocked.
#[derive(Clone, Debug, Default)]
pub(crate) enum Shadows {
    #[default]
    None,
    /// Any may be, and the fit is on its way to the ranges that are shortest.
    Suspected,
    /// For each beacon, in the order of tags and then of times.
    Known(Arc<[Vec<Shadow>]>),
}

impl Shadows {
    #[inline]
    pub fn cover(&self, reading: &Reading) -> bool {
        !matches!(self, Self::None)
            && reading.ends().any(|(beacon, _)| self.cover_link(beacon, reading.tag, reading.time))
    }

    #[inline]
    pub fn cover_link(&self, beacon: usize, tag: usize, time: f64) -> bool {
        let Self::Known(all) = self else { return false };
        let own = all.get(beacon).map_or(&[][..], Vec::as_slice);
        let next = own.partition_point(|shadow| (shadow.tag, shadow.to) < (tag, time));
        own.get(next).is_some_and(|shadow| shadow.tag == tag && shadow.from <= time)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decoded(residuals: &[f64]) -> String {
        let blocking = Blocking { share: 0.3, excess: 0.5 };
        let series = (0..).zip(residuals).map(|(tick, it)| (0.2 * f64::from(tick), blocking.odds(*it, 0.05)));
        blocking.decode(&Vec::from_iter(series)).iter().map(|blocked| if *blocked { '#' } else { '.' }).collect()
    }

    #[test]
    fn a_run_of_long_ranges_is_blocked_but_neither_one_echo_nor_a_run_of_short_ones() {
        assert_eq!(decoded(&[0.0, 0.03, 0.3, 0.25, 0.1, 0.4, -0.02, 0.0]), "..####..");
        assert_eq!(decoded(&[0.0, 0.03, 0.0, 2.0, 0.0, -0.03, 0.0]), ".......");
        assert_eq!(decoded(&[0.0, -0.3, -0.4, -0.3, -0.3, 0.0]), "......");
    }
}
