//! Ranges come one at a time. Each beacon's are interpolated, so that there are moments with several.

use std::collections::BTreeSet;

use super::log::{BIN_SECONDS, Reading};
use crate::math::robust::{quantile, scatter};

/// A range that is this many standard deviations from what its neighbours predict is a spike.
const SPIKE: f64 = 5.0;
/// Ranges are not interpolated across more than this many of the beacon's usual intervals.
const LONGEST_GAP: f64 = 3.0;
/// Up to this many beacons, a map is handled as one dense block. Beyond it, the work follows what is heard.
pub(crate) const FEW_BEACONS: usize = 24;

/// The ranges to all beacons that were heard around one moment.
#[derive(Clone, Debug)]
pub(crate) struct Snapshot {
    pub time: f64,
    /// In the order of the beacons.
    pub ranges: Vec<(usize, f64)>,
}

impl Snapshot {
    pub fn range(&self, beacon: usize) -> Option<f64> {
        self.ranges.binary_search_by_key(&beacon, |(beacon, _)| *beacon).ok().map(|index| self.ranges[index].1)
    }
}

pub(crate) struct Snapshots {
    pub all: Vec<Snapshot>,
    /// For each beacon, the time and range of its readings that are no spikes.
    pub series: Vec<Vec<(f64, f64)>>,
    /// The usual time until a beacon is heard again, in seconds.
    pub period: f64,
    /// How far a reading lies from the line through its neighbours, as the noise that would explain it.
    pub noise: f64,
    /// How many beacons a snapshot usually hears.
    pub at_once: f64,
    /// Among many beacons, the times of the [`cuts`].
    pub cuts: Vec<f64>,
    /// Whether most of its ranges stand in for differences.
    pub is_relative: bool,
}

impl Snapshots {
    pub fn new(readings: &[Reading], beacons: usize) -> Self {
        let mut series = vec![Vec::new(); beacons];
        readings.iter().for_each(|reading| series[reading.beacon].push((reading.time, reading.range)));
        let roughness = series.iter().flat_map(|series| series.windows(3)).map(|three| {
            let share = share(three[0].0, three[2].0, three[1].0);
            (three[1].1 - on_line(three[0], three[2], three[1].0))
                / (1.0 + share * share + (1.0 - share).powi(2)).sqrt()
        });
        let noise = scatter(roughness);
        // Over several intervals, since some radios ask each beacon twice in a row.
        let intervals = series.iter().flat_map(|series| series.windows(3)).map(|three| (three[2].0 - three[0].0) / 2.0);
        let period = quantile(intervals.collect(), 0.5).max(BIN_SECONDS);

        let mut all: Vec<Snapshot> = Vec::new();
        for reading in readings {
            if all.last().is_none_or(|last| reading.time >= last.time + 0.9 * period) {
                all.push(Snapshot { time: reading.time, ranges: Vec::new() });
            }
        }
        let series: Vec<_> = series.iter().map(|series| without_spikes(series)).collect();
        for (beacon, series) in series.iter().enumerate() {
            let usual = quantile(series.windows(2).map(|pair| pair[1].0 - pair[0].0).collect(), 0.75);
            let longest = LONGEST_GAP * usual.clamp(period, 4.0 * period);
            let (mut next, mut index) = (0, 0);
            while let Some(snapshot) = all.get_mut(index) {
                next += series[next..].iter().take_while(|(time, _)| *time < snapshot.time).count();
                let near = |(time, _): &&(f64, f64)| (time - snapshot.time).abs() < 0.5 * period;
                let range = match (series.get(next.wrapping_sub(1)), series.get(next)) {
                    (Some(before), Some(after)) if after.0 - before.0 <= longest => {
                        Some(on_line(*before, *after, snapshot.time))
                    }
                    (before, after) => after.filter(near).or(before.filter(near)).map(|(_, range)| *range),
                };
                snapshot.ranges.extend(range.map(|range| (beacon, range)));
                index += 1;
                if range.is_none() {
                    let again = series.get(next).map_or(f64::MAX, |(time, _)| time - period);
                    index += all[index..].partition_point(|snapshot| snapshot.time < again);
                }
            }
        }
        let many = series.iter().filter(|series| !series.is_empty()).count() > FEW_BEACONS;
        let cuts = if many { cuts(&all).into_iter().map(|cut| all[cut].time).collect() } else { Vec::new() };
        Self { at_once: heard_at_once(&all), all, series, period, noise, cuts, is_relative: false }
    }

    /// Up to `most` snapshots with at least `ranges` ranges, spread along the way rather than over
    /// time, so that rests do not swamp them.
    pub fn spread(&self, ranges: usize, most: usize) -> Vec<Snapshot> {
        let mut moved: Vec<&Snapshot> = Vec::new();
        for snapshot in self.all.iter().filter(|snapshot| snapshot.ranges.len() >= ranges) {
            let differs = |last: &&Snapshot| {
                let changes =
                    snapshot.ranges.iter().filter_map(|(beacon, range)| Some((range - last.range(*beacon)?).powi(2)));
                let (sum, count) = changes.fold((0.0, 0.0), |(sum, count), change| (sum + change, count + 1.0));
                count == 0.0 || sum > count * (3.0 * self.noise).powi(2)
            };
            if self.all.len() <= most || moved.last().is_none_or(differs) {
                moved.push(snapshot);
            }
        }
        let count = moved.len().min(most);
        (0..count).map(|index| moved[index * moved.len() / count].clone()).collect()
    }
}

fn heard_at_once(snapshots: &[Snapshot]) -> f64 {
    quantile(snapshots.iter().map(|snapshot| snapshot.ranges.len() as f64).collect(), 0.5)
}

/// Where to cut snapshots into stretches that each hear about twice the beacons that one of them does.
pub(crate) fn cuts(snapshots: &[Snapshot]) -> Vec<usize> {
    let (usual, mut heard, mut most) = (heard_at_once(snapshots) as usize, BTreeSet::new(), 0);
    let overflows = |index: &usize| {
        let ranges = &snapshots[*index].ranges;
        most = most.max(ranges.len());
        heard.extend(ranges.iter().map(|(beacon, _)| *beacon));
        let full = heard.len() > most + usual;
        if full {
            (heard, most) = (BTreeSet::new(), 0);
        }
        full
    };
    (0..snapshots.len()).filter(overflows).collect()
}

fn share(from: f64, to: f64, time: f64) -> f64 {
    if to > from { (time - from) / (to - from) } else { 0.5 }
}

fn on_line(from: (f64, f64), to: (f64, f64), time: f64) -> f64 {
    from.1 + (to.1 - from.1) * share(from.0, to.0, time)
}

/// Drops the ranges that most lines through two of their four nearest neighbours miss by far.
fn without_spikes(series: &[(f64, f64)]) -> Vec<(f64, f64)> {
    if series.len() < 5 {
        return series.to_vec();
    }
    let miss = |index: usize| {
        let first = index.saturating_sub(2).min(series.len() - 5);
        let near = [0, 1, 2, 3].map(|other| series[first + other + usize::from(first + other >= index)]);
        let (time, range) = series[index];
        let pairs = [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)];
        let mut misses = pairs.map(|(a, b)| (range - on_line(near[a], near[b], time)).abs());
        misses.sort_unstable_by(f64::total_cmp);
        // One bad neighbour spoils three of the six lines.
        misses[2]
    };
    let misses: Vec<_> = (0..series.len()).map(miss).collect();
    let limit = SPIKE * scatter(misses.iter().copied());
    series.iter().zip(misses).filter(|(_, miss)| *miss <= limit).map(|(range, _)| *range).collect()
}
