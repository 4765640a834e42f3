//! Filters side by side: one group for each hypothesis about the yaws, and in each group one filter for each regime.

use std::f64::consts::{PI, TAU};

use nalgebra::Vector3;

use super::aiding::Progress;
use super::covariance::Origin;
use super::kalman::{Filter, Innovation};
use super::regimes::{Regime, interact};
use crate::math::robust::Loss;
use crate::mounting::UNKNOWN_ANGLE;
use crate::range_slam::config::Config;
use crate::range_slam::model::{
    DECISIVE, Data, FRESH, Fit, KNOWN_ANGLE, Key, Observable, Row, Slot, Unknown, twist, yawed,
};

/// A yaw that may be anything is split into this many hypotheses, each of which knows it well enough.
const YAWS: usize = 5;
/// The log of the odds, 400 to 1, that a yaw which is supposed is true.
const SUPPOSED: f64 = 6.0;
/// Seconds for which a control point waits for late ranges.
const LATE_RANGES: f64 = 0.3;
/// The most control points that are open. Rows that come later still are applied to the oldest.
const MOST_OPEN: usize = 16;
/// The mean of a kernel follows the tag over this many of its widths, so that a tag may leave for good.
const MEAN_MEMORY: f64 = 20.0;

#[derive(Clone, Debug)]
pub(crate) struct Bank {
    pub(super) config: Config,
    /// The likeliest first.
    pub(super) hypotheses: Vec<Vec<Filter>>,
    regimes: Vec<Regime>,
    /// What the aids showed when the regimes were chosen. `None` if they are to be chosen anew.
    regimes_for: Option<Observable>,
    /// The keys that drift, and those that are yaws.
    pub(super) unknowns: Vec<Unknown>,
    pub(super) progress: Vec<Progress>,
    /// An aid that has contradicted the state for so long that it cannot be trusted to carry it.
    pub overruled: Option<Slot>,
    /// Whether the unknowns of an aid that enters are as the user has given them.
    pub heeds_given: bool,
    kernel_mean: Vector3<f64>,
}

/// A turn about the vertical that the filters estimate: a key, or else the body's yaw.
#[derive(Clone, Copy)]
pub(super) struct Yaw(Option<Key>);

impl Yaw {
    fn slope(self, row: &Row) -> f64 {
        match self.0 {
            Some(key) => row.by_key.all().iter().filter(|(other, _)| *other == key).map(|(_, slope)| slope).sum(),
            None => row.by_turn.iter().map(|slope| slope.z).sum(),
        }
    }
}

impl Bank {
    /// Goes on from a filter whose aids have been used as far as their samples reach.
    pub fn new(config: &Config, data: &Data, filter: Filter, unknowns: Vec<Unknown>) -> Self {
        let progress = filter.fit.aids.iter().map(|slot| Progress::after_solve(data, &filter.fit, *slot)).collect();
        let (config, kernel_mean, hypotheses) = (config.clone(), filter.fit.path.centre(), vec![vec![filter]]);
        let mut bank = Self {
            config,
            hypotheses,
            regimes: Vec::new(),
            regimes_for: None,
            unknowns,
            progress,
            overruled: None,
            heeds_given: true,
            kernel_mean,
        };
        bank.add_unknowns(data);
        bank
    }

    pub fn filters(&self) -> impl Iterator<Item = &Filter> + Clone {
        self.hypotheses.iter().flatten()
    }

    pub fn filters_mut(&mut self) -> impl Iterator<Item = &mut Filter> {
        self.hypotheses.iter_mut().flatten()
    }

    /// The likeliest filter.
    pub fn best(&self) -> &Filter {
        self.filters()
            .reduce(|best, other| if other.evidence > best.evidence { other } else { best })
            .expect("a bank has a filter")
    }

    /// The filters that have more than a hundredth of the best one's probability, with shares that sum to 1.
    pub fn weighted(&self) -> Vec<(f64, &Filter)> {
        let most = self.best().evidence;
        let likely =
            self.filters().map(|filter| ((filter.evidence - most).exp(), filter)).filter(|(weight, _)| *weight > 0.01);
        let total: f64 = likely.clone().map(|(weight, _)| weight).sum();
        likely.map(|(weight, filter)| (weight / total, filter)).collect()
    }

    /// The log of the likelihood of all that it has weighed.
    pub fn evidence(&self) -> f64 {
        evidence_of(self.filters())
    }

    /// Whether one hypothesis is left.
    pub fn is_decided(&self) -> bool {
        self.hypotheses.len() == 1
    }

    /// Chooses the regimes anew at the next knot, since the map or the tuning has changed.
    pub fn reconsider(&mut self) {
        self.regimes_for = None;
    }

    /// Takes the path on until it covers `time`, with all that the aids have measured on the way. Calls `at_knot`
    /// before each new control point, with the number of points that will be frozen after it.
    pub fn reach(&mut self, data: &Data, time: f64, mut at_knot: impl FnMut(&Self, usize)) {
        loop {
            let path = &self.hypotheses[0][0].fit.path;
            let end = path.knot(path.segments());
            self.correct_by_aids(data, time.min(end));
            if time < end {
                return;
            }
            let frozen = self.frozen_at(end);
            at_knot(self, frozen);
            self.predict(data, end, frozen);
        }
    }

    /// How many control points no row will need once the path goes on beyond its `end`.
    fn frozen_at(&self, end: f64) -> usize {
        let (filter, fit) = (&self.hypotheses[0][0], &self.hypotheses[0][0].fit);
        let points = fit.path.points.len() + 1;
        let by_ranges = fit.path.segment(end - LATE_RANGES - fit.range_delay().max(0.0)).0;
        let needed = self.progress.iter().map(|progress| progress.next.saturating_sub(1)).fold(by_ranges, usize::min);
        let longest = self.regimes.iter().map(|regime| regime.along(0).taps.len()).fold(4, usize::max);
        needed.min(points.saturating_sub(longest)).max(points.saturating_sub(MOST_OPEN)).max(filter.frozen())
    }

    fn predict(&mut self, data: &Data, end: f64, frozen: usize) {
        self.prune();
        self.choose_regimes(data, end);
        let Fit { path, hyper, .. } = &self.hypotheses[0][0].fit;
        self.kernel_mean += (path.at(end) - self.kernel_mean) * (path.spacing / (MEAN_MEMORY * hyper.width)).min(1.0);
        for filters in &mut self.hypotheses {
            interact(&self.regimes, filters);
            for (filter, regime) in filters.iter_mut().zip(&self.regimes) {
                filter.predict(regime, &self.kernel_mean, frozen, &self.unknowns);
            }
        }
    }

    /// Gives each hypothesis the regimes that suit the aids that are not silent.
    fn choose_regimes(&mut self, data: &Data, now: f64) {
        let fit = &self.hypotheses[0][0].fit;
        let speaking =
            fit.aids.iter().filter(|slot| data.aid(**slot).newest().is_some_and(|newest| newest > now - FRESH));
        let shows =
            speaking.fold(Observable::default(), |before, slot| before.with(data.aid(*slot).observable(fit, before)));
        if self.regimes_for.replace(shows) == Some(shows) {
            return;
        }
        let (regimes, of_all) = (Regime::all(&self.config, fit, shows), data.observable(fit));
        // Odometry shows that it measures the climb only once the body has left the ground.
        self.filters_mut().for_each(|filter| filter.fit.shows = of_all);
        let alike = regimes.iter().map(|it| it.is_level).eq(self.regimes.iter().map(|it| it.is_level));
        for filters in self.hypotheses.iter_mut().filter(|_| !alike) {
            let evidence = evidence_of(filters.iter()) - (regimes.len() as f64).ln();
            filters.sort_by(|a, b| b.evidence.total_cmp(&a.evidence));
            *filters = vec![Filter { evidence, ..filters[0].clone() }; regimes.len()];
        }
        self.regimes = regimes;
    }

    /// Updates every filter by the rows that `rows_of` makes for it, and weighs it by their likelihood. Rows that
    /// `predict` the motion take the place of the regimes' own predictions, so only a clear misfit counts against a filter.
    /// Returns how they met the likeliest filter.
    pub fn update(
        &mut self,
        (loss, persistence): (Loss, f64),
        predict: bool,
        rows_of: impl Fn(&Filter, &mut Vec<Row>),
    ) -> Vec<Innovation> {
        let (mut rows, mut innovations) = (Vec::new(), Vec::new());
        rows_of(&self.hypotheses[0][0], &mut rows);
        let is_first_current = !self.split(|yaw| rows.iter().any(|row| yaw.slope(row).abs() * row.precision > 0.5));
        let most = self.best().evidence;
        for (index, filter) in self.hypotheses.iter_mut().flatten().enumerate() {
            if index > 0 || !is_first_current {
                rows.clear();
                rows_of(filter, &mut rows);
            }
            let (is_best, mut evidence) = (filter.evidence == most && innovations.is_empty(), 0.0);
            filter.update(&rows, loss, persistence, |_, innovation| {
                let misfit = (loss.of(innovation.u).0 - 4.0).max(0.0);
                evidence += if predict { -misfit / 2.0 } else { innovation.evidence };
                innovations.extend(is_best.then_some(innovation));
            });
            filter.evidence += evidence;
        }
        innovations
    }

    fn yaws(&self) -> Vec<Yaw> {
        let keys = self.unknowns.iter().filter(|unknown| unknown.is_yaw).map(|unknown| Yaw(Some(unknown.key)));
        keys.chain(self.hypotheses[0][0].fit.is_oriented().then_some(Yaw(None))).collect()
    }

    /// Splits the hypotheses along each yaw that is unknown, and is about to be shown. Returns whether it did.
    pub(super) fn split(&mut self, is_shown: impl Fn(Yaw) -> bool) -> bool {
        let (knot, mut has_split) = (self.oriented_knot(), false);
        for yaw in self.yaws() {
            let first = &self.hypotheses[0][0];
            let Some(index) = yaw.0.map_or(Some(first.turn_index(knot + 1) + 2), |key| first.key_index(key)) else {
                continue;
            };
            let is_unknown = |filters: &Vec<Filter>| filters[0].is_vague(index);
            if self.hypotheses.iter().any(is_unknown) && is_shown(yaw) {
                let turned = |filters: &Vec<Filter>, step: usize| {
                    filters.iter().map(|filter| filter.with_yaw(index, knot, step)).collect()
                };
                let parts = |filters: Vec<Filter>| {
                    if is_unknown(&filters) {
                        (0..YAWS).map(|step| turned(&filters, step)).collect()
                    } else {
                        vec![filters]
                    }
                };
                self.hypotheses =
                    std::mem::take(&mut self.hypotheses).into_iter().take(2 * YAWS).flat_map(parts).collect();
                has_split = true;
            }
        }
        has_split
    }

    /// Supposes that some rows about the yaw are true. A hypothesis without them stays behind, and takes over if the
    /// motion shows that they were not.
    pub fn suppose(&mut self, rows_of: impl Fn(&Fit) -> Vec<Row>) {
        let mut doubters = self.hypotheses.clone();
        doubters.iter_mut().flatten().for_each(|filter| filter.evidence -= SUPPOSED);
        self.hypotheses.truncate(1);
        self.impose(rows_of);
        self.hypotheses.extend(doubters);
    }

    /// Takes the body's yaw for unknown.
    pub fn forget_yaw(&mut self) {
        self.hypotheses.truncate(1);
        self.filters_mut().for_each(|filter| filter.loosen(0, filter.fit.channels() - 1, UNKNOWN_ANGLE.powi(2)));
    }

    /// Drops the hypotheses that the evidence has ruled out, and those that have come to agree with a likelier one.
    fn prune(&mut self) {
        if self.hypotheses.len() < 2 {
            return;
        }
        self.hypotheses.sort_by(|a, b| evidence_of(b.iter()).total_cmp(&evidence_of(a.iter())));
        let (yaws, point, least) = (self.yaws(), self.oriented_knot() + 1, self.evidence() - DECISIVE);
        let agree = |ours: &Fit, theirs: &Fit| {
            let apart = |yaw: &Yaw| match yaw.0 {
                Some(key) => (ours.map[key] - theirs.map[key] + PI).rem_euclid(TAU) - PI,
                None => twist(&(ours.path.turns[point] * theirs.path.turns[point].inverse())),
            };
            yaws.iter().all(|yaw| apart(yaw).abs() < KNOWN_ANGLE)
        };
        for filters in std::mem::take(&mut self.hypotheses) {
            let is_likely = self.hypotheses.is_empty() || evidence_of(filters.iter()) > least;
            // One that leaves the yaw open agrees with no other, wherever it points.
            let is_open = filters[0].fit.is_oriented() && filters[0].is_vague(filters[0].turn_index(point) + 2);
            if is_likely
                && (is_open || !self.hypotheses.iter().any(|likelier| agree(&likelier[0].fit, &filters[0].fit)))
            {
                self.hypotheses.push(filters);
            }
        }
    }

    /// Forgets the oldest frozen points.
    pub fn drop_oldest(&mut self, count: usize) {
        self.filters_mut().for_each(|filter| filter.drop_oldest(count));
        self.progress.iter_mut().for_each(|progress| progress.next = progress.next.saturating_sub(count));
    }
}

fn evidence_of<'a>(filters: impl Iterator<Item = &'a Filter> + Clone) -> f64 {
    let most = filters.clone().map(|filter| filter.evidence).fold(f64::MIN, f64::max);
    most + filters.map(|filter| (filter.evidence - most).exp()).sum::<f64>().ln()
}

impl Filter {
    /// Whether the angle at `index` is too uncertain for rows to be linear in it.
    fn is_vague(&self, index: usize) -> bool {
        self.covariance.entry(index, index) > (2.0 * KNOWN_ANGLE).powi(2)
    }

    /// The same filter, given that the yaw at `index` lies in one of [`YAWS`] equal sectors.
    fn with_yaw(&self, index: usize, knot: usize, sector: usize) -> Self {
        let (mut filter, gain) = (self.clone(), self.covariance.times(&[(index, 1.0)]));
        let (variance, angle) = (gain[index], (sector as f64 * TAU / YAWS as f64 + PI).rem_euclid(TAU) - PI);
        filter.covariance.downdate(&(&gain * ((variance - KNOWN_ANGLE.powi(2)).max(0.0).sqrt() / variance)));
        let step = gain * (angle / variance);
        filter.advance(&step);
        filter.evidence -= (YAWS as f64).ln();
        filter.turn_tilt_errors(step[self.turn_index(knot + 1) + 2]);
        filter
    }

    /// Errors of tilt are about the map's axes, so they must follow a large step of the body's yaw.
    pub(super) fn turn_tilt_errors(&mut self, yaw: f64) {
        let turn = yawed(yaw);
        let mut origins: Vec<_> = (0..self.covariance.size()).map(Origin::Same).collect();
        for first in (self.frozen()..self.fit.path.points.len()).map(|point| self.turn_index(point)) {
            for axis in 0..2 {
                origins[first + axis] = Origin::Sum(vec![(first, turn[(axis, 0)]), (first + 1, turn[(axis, 1)])]);
            }
        }
        self.covariance.map(&origins);
    }
}
