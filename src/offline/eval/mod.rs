//! Holds a run's results against ground truth.

mod attitude;
mod constants;
mod earth;
mod path;
#[cfg(test)]
mod tests;

use std::fs;
use std::path::Path;

use nalgebra::Vector3;
use serde_json::Value;

use super::Error;
use crate::recording;
use crate::sample::Stamp;

/// One error figure.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Score {
    /// Its key in JSON, which ends in the unit.
    pub key: &'static str,
    pub value: f64,
    /// The share of the scored time for which there was an estimate.
    pub coverage: Option<f64>,
    /// The error over the standard deviation that was stated with it: about 1 where that is honest.
    pub over_sigma: Option<f64>,
    /// Of a distance, the part that leaves heights out.
    pub horizontal: Option<f64>,
}

impl Score {
    fn new(key: &'static str, value: f64) -> Self {
        Self { key, value, coverage: None, over_sigma: None, horizontal: None }
    }

    /// The RMS of `errors`, which were found for some of `asked` moments.
    fn over_time(key: &'static str, errors: &[f64], asked: usize) -> Option<Self> {
        let coverage = Some(errors.len() as f64 / asked as f64);
        (!errors.is_empty()).then(|| Self { coverage, ..Self::new(key, rms(errors)) })
    }

    /// With the RMS of the errors that were stated, if there are any.
    fn stated(self, sigmas: impl IntoIterator<Item = f64>) -> Self {
        Self { over_sigma: Some(self.value / rms(&Vec::from_iter(sigmas))).filter(|ratio| ratio.is_finite()), ..self }
    }
}

/// Every figure that both folders allow. `after` is the seconds of a path to leave out at its start.
pub(crate) fn evaluate(results: &Path, truth: &Path, after: f64) -> Result<Vec<Score>, Error> {
    let summary = read_json(&results.join("summary.json"))?;
    fs::read_dir(truth).map_err(|cause| Error::file(truth, format!("no folder of ground truth: {cause}")))?;
    let mut scores = attitude::scores(results, truth)?;
    let facts = truth.join("truth.json");
    let facts = facts.exists().then(|| read_json(&facts)).transpose()?;
    scores.extend(facts.iter().flat_map(|facts| constants::scores(&summary, facts)));
    scores.extend(path::scores(results, truth, &summary["range_slam"], &facts.unwrap_or_default(), after)?);
    if scores.is_empty() {
        let cause = format!(
            "nothing here can be held against {}. It takes truth_attitude.csv, truth_trajectory.csv, truth_beacons.csv or truth.json, on the recording's clock, and an estimator that converged",
            results.display()
        );
        return Err(Error::file(truth, cause));
    }
    Ok(scores)
}

fn read_json(path: &Path) -> Result<Value, Error> {
    let text = crate::yaml::read(path).map_err(Error::at(path))?;
    serde_json::from_str(&text).map_err(|cause| Error::file(path, cause))
}

fn rms(errors: &[f64]) -> f64 {
    (errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64).sqrt()
}

/// The angle between two directions in degrees, exact near 0° and 180° too.
fn degrees_between(a: &Vector3<f64>, b: &Vector3<f64>) -> f64 {
    a.cross(b).norm().atan2(a.dot(b)).to_degrees()
}

/// A table in order of time; empty if the file is absent. Rows with NaN are left out.
struct Series<const N: usize>(Vec<(Stamp, [f64; N])>);

impl<const N: usize> Series<N> {
    fn read(path: &Path, columns: [&str; N]) -> Result<Self, Error> {
        let mut rows = if path.exists() { recording::read_timed(path, columns)? } else { Vec::new() };
        rows.retain(|(_, values)| values.iter().all(|value| value.is_finite()));
        rows.sort_by_key(|(stamp, _)| *stamp);
        Ok(Self(rows))
    }

    /// The same of what is not needed: empty where it cannot be read.
    fn optional(path: &Path, columns: [&str; N]) -> Self {
        Self::read(path, columns).unwrap_or(Self(Vec::new()))
    }

    /// The rows before and after `stamp`, which are the same row beyond either end.
    fn around(&self, stamp: Stamp) -> Option<[&(Stamp, [f64; N]); 2]> {
        let next = self.0.partition_point(|(row, _)| *row <= stamp);
        Some([self.0.get(next.saturating_sub(1))?, self.0.get(next).or(self.0.last())?])
    }

    fn nearest(&self, stamp: Stamp, within: f64) -> Option<[f64; N]> {
        let distance = |row: &(Stamp, [f64; N])| row.0.seconds_since(stamp).abs();
        let row = self.around(stamp)?.into_iter().min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
        (distance(row) <= within).then_some(row.1)
    }

    /// Interpolates linearly, if some row is within so many seconds. Beyond the ends there is nothing.
    fn at(&self, stamp: Stamp, within: f64) -> Option<[f64; N]> {
        self.nearest(stamp, within).filter(|_| (self.0[0].0..=self.0[self.0.len() - 1].0).contains(&stamp))?;
        let [(start, from), (end, to)] = self.around(stamp)?;
        let share = if end > start { stamp.seconds_since(*start) / end.seconds_since(*start) } else { 0.0 };
        Some(std::array::from_fn(|index| from[index] + share * (to[index] - from[index])))
    }
}
