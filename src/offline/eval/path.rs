//! Errors of the path and of the beacon map.

use std::path::Path;

use nalgebra::{DMatrix, Vector3};
use serde_json::Value;

use super::{Error, Score, Series, rms};
use crate::recording;

const XYZ: [&str; 3] = ["x", "y", "z"];
/// Silences this long, in seconds, are left out: no method can know where the tag was.
const SILENCE: f64 = 5.0;
/// How near, in seconds, an estimate must be to a moment of the truth.
const WITHIN: f64 = 1.0;

/// An estimated place and the true one.
type Pair = (Vector3<f64>, Vector3<f64>);

/// `summary` is the object of `range_slam`.
pub(super) fn scores(results: &Path, truth: &Path, summary: &Value, after: f64) -> Result<Vec<Score>, Error> {
    let true_path = Series::read(&truth.join("truth_trajectory.csv"), XYZ)?;
    let ranges = Series::read(&truth.join("ranges.csv"), ["range"])?;
    let dimensions = if summary["planar"] == true { 2 } else { 3 };
    // The map is in the frame of the smoothed path where there is one.
    let mut map = map_pairs(&results.join("beacons.csv"), &truth.join("truth_beacons.csv"))?;
    let mut scores = Vec::new();
    for (file, key) in [("trajectory_smoothed.csv", "path_smoothed_m"), ("trajectory.csv", "path_m")] {
        let estimate = Series::read(&results.join(file), XYZ)?;
        let (path, asked) = if ranges.0.is_empty() {
            path_pairs(&estimate, &true_path, &estimate, after)
        } else {
            path_pairs(&estimate, &true_path, &ranges, after)
        };
        if path.is_empty() {
            continue;
        }
        let map = std::mem::take(&mut map);
        let [path_errors, map_errors] = if summary["anchored"] == true {
            [&path, &map]
                .map(|pairs| pairs.iter().map(|(found, truth)| (found - truth).rows(0, dimensions).norm()).collect())
        } else {
            aligned_errors(&path, &map, dimensions)
        };
        scores.extend(Score::over_time(key, &path_errors, asked));
        scores.extend((!map.is_empty()).then(|| Score::new("map_m", rms(&map_errors))));
    }
    Ok(scores)
}

/// The pairs at those moments of the truth when ranges were `heard`, and how many such moments there are.
fn path_pairs<const N: usize>(
    estimate: &Series<3>,
    truth: &Series<3>,
    heard: &Series<N>,
    after: f64,
) -> (Vec<Pair>, usize) {
    let Some(((first, _), (last, _))) = heard.0.first().zip(heard.0.last()) else { return (Vec::new(), 0) };
    let scored = truth.0.iter().filter(|(stamp, _)| {
        let silent = heard.around(*stamp).is_none_or(|[before, next]| next.0.seconds_since(before.0) >= SILENCE);
        (first.plus_seconds(after)..=*last).contains(stamp) && !silent
    });
    let pairs =
        scored.clone().filter_map(|(stamp, place)| Some((estimate.at(*stamp, WITHIN)?.into(), (*place).into())));
    (pairs.collect(), scored.count())
}

fn map_pairs(found: &Path, truth: &Path) -> Result<Vec<Pair>, Error> {
    if !(found.exists() && truth.exists()) {
        return Ok(Vec::new());
    }
    let (found, truth) = (recording::read_named(found, XYZ)?, recording::read_named(truth, XYZ)?);
    let pairs = truth.iter().filter_map(|(name, place)| {
        let (_, estimate) = found.iter().find(|(other, _)| other == name)?;
        Some(((*estimate).into(), (*place).into()))
    });
    Ok(pairs.collect())
}

/// The errors of path and map after the rigid motion that best lays the path on the truth.
///
/// Ranges cannot tell a map from its mirror image, so the better of the two is taken. Nothing is scaled.
fn aligned_errors(path: &[Pair], map: &[Pair], dimensions: usize) -> [Vec<f64>; 2] {
    let sum = path.iter().fold((Vector3::zeros(), Vector3::zeros()), |sum, pair| (sum.0 + pair.0, sum.1 + pair.1));
    let centres: Pair = (sum.0 / path.len() as f64, sum.1 / path.len() as f64);
    let centred = |pairs: &[Pair]| {
        let found = DMatrix::from_fn(dimensions, pairs.len(), |axis, index| pairs[index].0[axis] - centres.0[axis]);
        let truth = DMatrix::from_fn(dimensions, pairs.len(), |axis, index| pairs[index].1[axis] - centres.1[axis]);
        (found, truth)
    };
    let sets = [centred(path), centred(map)];
    let decomposition = (&sets[0].1 * sets[0].0.transpose()).svd(true, true);
    let Some((left, right)) = decomposition.u.zip(decomposition.v_t) else { return Default::default() };
    let errors = |mirror: f64| {
        let mut left = left.clone();
        left.column_mut(dimensions - 1).scale_mut(mirror);
        let turn = left * &right;
        sets.each_ref()
            .map(|(found, truth)| (&turn * found - truth).column_iter().map(|error| error.norm()).collect::<Vec<_>>())
    };
    let size =
        |errors: &[Vec<f64>; 2]| errors.iter().filter(|set| !set.is_empty()).map(|set| rms(set).powi(2)).sum::<f64>();
    let (plain, mirrored) = (errors(1.0), errors(-1.0));
    if size(&mirrored) < size(&plain) { mirrored } else { plain }
}
