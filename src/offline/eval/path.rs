//! Errors of the path and of the beacon map.

use std::collections::HashMap;
use std::path::Path;

use nalgebra::{Matrix3, Vector3};
use serde_json::Value;

use super::{Error, Score, Series, rms};
use crate::recording;
use crate::sample::Stamp;

const XYZ: [&str; 3] = ["x", "y", "z"];
/// Silences this long, in seconds, are left out: no method can know where the tag was.
const SILENCE: f64 = 5.0;
/// How near, in seconds, an estimate must be to a moment of the truth.
const WITHIN: f64 = 1.0;

/// An estimated place, the true one, and the error that was stated.
struct Pair {
    found: Vector3<f64>,
    truth: Vector3<f64>,
    sigma: Option<f64>,
}

/// `summary` is the object of `range_slam`. Heights count whatever `motion` it has taken, since that may be wrong.
pub(super) fn scores(results: &Path, truth: &Path, summary: &Value, after: f64) -> Result<Vec<Score>, Error> {
    let true_path = Series::read(&truth.join("truth_trajectory.csv"), XYZ)?;
    let ranges = Series::optional(&truth.join("ranges.csv"), ["range"]);
    // The map is in the frame of the smoothed path where there is one.
    let mut map = map_pairs(&results.join("beacons.csv"), &truth.join("truth_beacons.csv"))?;
    let mut scores = Vec::new();
    for (file, key) in [("trajectory_smoothed.csv", "path_smoothed_m"), ("trajectory.csv", "path_m")] {
        let file = results.join(file);
        let (estimate, sigmas) = (Series::read(&file, XYZ)?, Series::optional(&file, ["sigma"]));
        let scored = if ranges.0.is_empty() {
            while_heard(&true_path, &estimate, after)
        } else {
            while_heard(&true_path, &ranges, after)
        };
        let pair = |(stamp, place): &Row| {
            let sigma = sigmas.at(*stamp, WITHIN).map(|[sigma]| sigma);
            Some(Pair { found: estimate.at(*stamp, WITHIN)?.into(), truth: (*place).into(), sigma })
        };
        let path: Vec<_> = scored.iter().filter_map(pair).collect();
        if path.is_empty() {
            continue;
        }
        let map = std::mem::take(&mut map);
        let (turn, shift) =
            if summary["anchored"] == true { (Matrix3::identity(), Vector3::zeros()) } else { alignment(&path, &map) };
        let score = |key, pairs: &[Pair]| {
            let errors = pairs.iter().map(|pair| turn * pair.found + shift - pair.truth);
            let (whole, level): (Vec<_>, Vec<_>) = errors.map(|error| (error.norm(), error.xy().norm())).unzip();
            Score { horizontal: Some(rms(&level)), ..Score::new(key, rms(&whole)) }
                .stated(pairs.iter().filter_map(|pair| pair.sigma))
        };
        scores.push(Score { coverage: Some(path.len() as f64 / scored.len() as f64), ..score(key, &path) });
        scores.extend((!map.is_empty()).then(|| score("map_m", &map)));
    }
    Ok(scores)
}

type Row = (Stamp, [f64; 3]);

/// The moments of the truth at which ranges were `heard`.
fn while_heard<const N: usize>(truth: &Series<3>, heard: &Series<N>, after: f64) -> Vec<Row> {
    let Some(((first, _), (last, _))) = heard.0.first().zip(heard.0.last()) else { return Vec::new() };
    let scored = truth.0.iter().filter(|(stamp, _)| {
        let silent = heard.around(*stamp).is_none_or(|[before, next]| next.0.seconds_since(before.0) >= SILENCE);
        (first.plus_seconds(after)..=*last).contains(stamp) && !silent
    });
    scored.copied().collect()
}

fn map_pairs(found: &Path, truth: &Path) -> Result<Vec<Pair>, Error> {
    if !(found.exists() && truth.exists()) {
        return Ok(Vec::new());
    }
    let sigmas = HashMap::<_, _>::from_iter(recording::read_named(found, ["sigma"]).unwrap_or_default());
    let found = HashMap::<_, _>::from_iter(recording::read_named(found, XYZ)?);
    let pairs = recording::read_named(truth, XYZ)?.into_iter().filter_map(|(name, place)| {
        let sigma = sigmas.get(&name).map(|[sigma]| *sigma);
        Some(Pair { found: (*found.get(&name)?).into(), truth: place.into(), sigma })
    });
    Ok(pairs.collect())
}

/// The turn and the shift that best lay the path on the truth.
///
/// Ranges cannot tell a map from its mirror image, so the better of the two is taken. Nothing is scaled.
fn alignment(path: &[Pair], map: &[Pair]) -> (Matrix3<f64>, Vector3<f64>) {
    let mean = |place: fn(&Pair) -> Vector3<f64>| path.iter().map(place).sum::<Vector3<f64>>() / path.len() as f64;
    let (found, truth) = (mean(|pair| pair.found), mean(|pair| pair.truth));
    let products: Matrix3<f64> = path.iter().map(|pair| (pair.truth - truth) * (pair.found - found).transpose()).sum();
    let decomposition = products.svd(true, true);
    let (left, right) = decomposition.u.zip(decomposition.v_t).unwrap_or((Matrix3::identity(), Matrix3::identity()));
    let misfit = |turn: &Matrix3<f64>| {
        let square = |pair: &Pair| (turn * (pair.found - found) + truth - pair.truth).norm_squared();
        [path, map].iter().map(|pairs| pairs.iter().map(square).sum::<f64>() / pairs.len().max(1) as f64).sum::<f64>()
    };
    // A flat path leaves its weakest axis open, and a straight one two.
    let turns = [[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]]
        .map(|[y, z]| left * Matrix3::from_diagonal(&Vector3::new(1.0, y, z)) * right);
    let turn = turns.into_iter().min_by(|a, b| misfit(a).total_cmp(&misfit(b))).unwrap_or(turns[0]);
    (turn, truth - turn * found)
}
