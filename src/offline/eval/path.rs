//! Errors of the path and of the beacon map.

use std::collections::HashMap;
use std::path::Path;

use nalgebra::{Matrix3, Rotation3, Vector3};
use serde_json::Value;

use super::earth::Origin;
use super::{Error, Score, Series, attitude, rms};
use crate::recording;
use crate::sample::Stamp;

const XYZ: [&str; 3] = ["x", "y", "z"];
/// Silences this long, in seconds, are left out: no method can know where the tag was.
const SILENCE: f64 = 5.0;
/// How near, in seconds, an estimate must be to a moment of the truth.
const WITHIN: f64 = 1.0;

/// Each file, with the keys of its errors of position, tilt, yaw and place on the Earth; and the file and key of other tags.
const PASSES: [(&str, [&str; 4], (&str, &str)); 2] = [
    (
        "trajectory_smoothed.csv",
        ["path_smoothed_m", "pose_tilt_smoothed_deg", "pose_yaw_smoothed_deg", "earth_path_smoothed_m"],
        ("tag_paths_smoothed.csv", "tag_paths_smoothed_m"),
    ),
    ("trajectory.csv", ["path_m", "pose_tilt_deg", "pose_yaw_deg", "earth_path_m"], ("tag_paths.csv", "tag_paths_m")),
];

/// An estimated place, the true one, and the error that was stated.
struct Pair {
    found: Vector3<f64>,
    truth: Vector3<f64>,
    sigma: Option<f64>,
}

/// `summary` is the object of `range_slam`, and `facts` are those of `truth.json`.
/// Heights count whatever `motion` it has taken, since that may be wrong.
pub(super) fn scores(
    results: &Path,
    truth: &Path,
    summary: &Value,
    facts: &Value,
    after: f64,
) -> Result<Vec<Score>, Error> {
    let true_path = Series::read(&truth.join("truth_trajectory.csv"), XYZ)?;
    let ranges = Series::optional(&truth.join("ranges.csv"), ["range"]);
    let ranges = if ranges.0.is_empty() { Series::optional(&truth.join("tdoa.csv"), ["difference"]) } else { ranges };
    // The map is in the frame of the smoothed path where there is one.
    let mut map = map_pairs(&results.join("beacons.csv"), &truth.join("truth_beacons.csv"))?;
    let mut scores = Vec::new();
    let (anchored, origin) = (summary["anchored"] == true, Origin::of(facts));
    let has_imu = summary["imu"].is_object();
    let knows_up = has_imu || summary["earth"].is_object();
    // The true attitude of a recording with an IMU is in that one's axes, and a map that may be mirrored has no yaw.
    let is_of_imu = truth.join("imu.csv").exists() || !facts["gyro_bias"].is_null();
    let has_yaw = has_imu || (!is_of_imu && (anchored || knows_up));
    let into_truth = |path: &[Pair], map: &[Pair]| {
        if anchored { (Matrix3::identity(), Vector3::zeros()) } else { alignment(path, map, knows_up) }
    };
    for (file, [key, tilt_key, yaw_key, earth_key], (of_tags, tags_key)) in PASSES {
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
        let tags = tag_pairs(&results.join(of_tags), &truth.join("truth_tag_paths.csv"))?;
        let (turn, shift) = into_truth(&path, if map.is_empty() { &tags } else { &map });
        let score = |key, pairs: &[Pair]| score(key, pairs, (turn, shift));
        scores.extend((!tags.is_empty()).then(|| score(tags_key, &tags)));
        scores.push(Score { coverage: Some(path.len() as f64 / scored.len() as f64), ..score(key, &path) });
        scores.extend((!map.is_empty()).then(|| score("map_m", &map)));
        if has_yaw {
            let span = scored[0].0..=scored[scored.len() - 1].0;
            let [tilt, yaw] = attitude::of_trajectory([tilt_key, yaw_key], &file, truth, (span, &turn))?;
            scores.extend(tilt.filter(|_| has_imu).into_iter().chain(yaw));
        }
        scores.extend(origin.as_ref().and_then(|origin| origin.path(earth_key, &file, &scored, WITHIN)));
    }
    // Links give a map without any path.
    if !map.is_empty() {
        scores.push(score("map_m", &map, into_truth(&map, &[])));
    }
    scores.extend(origin.and_then(|origin| origin.map(&results.join("beacons.csv"), &truth.join("truth_beacons.csv"))));
    Ok(scores)
}

fn score(key: &'static str, pairs: &[Pair], (turn, shift): (Matrix3<f64>, Vector3<f64>)) -> Score {
    let errors = pairs.iter().map(|pair| turn * pair.found + shift - pair.truth);
    let (whole, level): (Vec<_>, Vec<_>) = errors.map(|error| (error.norm(), error.xy().norm())).unzip();
    Score { horizontal: Some(rms(&level)), ..Score::new(key, rms(&whole)) }
        .stated(pairs.iter().filter_map(|pair| pair.sigma))
}

/// Every row of the tags that have a true path.
fn tag_pairs(found: &Path, truth: &Path) -> Result<Vec<Pair>, Error> {
    if !(found.exists() && truth.exists()) {
        return Ok(Vec::new());
    }
    let mut paths = HashMap::<_, Series<3>>::new();
    for (tag, [time, place @ ..]) in recording::read_tagged(truth, ["t", "x", "y", "z"])? {
        paths.entry(tag).or_insert(Series(Vec::new())).0.push((Stamp::from_seconds(time), place));
    }
    paths.values_mut().for_each(|path| path.0.sort_by_key(|(stamp, _)| *stamp));
    let pairs = recording::read_tagged(found, ["t", "x", "y", "z", "sigma"])?.into_iter().filter_map(
        |(tag, [time, x, y, z, sigma])| {
            let truth = paths.get(&tag)?.at(Stamp::from_seconds(time), WITHIN)?.into();
            Some(Pair { found: Vector3::new(x, y, z), truth, sigma: Some(sigma) })
        },
    );
    Ok(pairs.collect())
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
/// A map that `knows_up` is turned about the vertical alone. Ranges cannot tell any other from its mirror image, so the
/// better of the two is taken. Nothing is scaled.
fn alignment(path: &[Pair], map: &[Pair], knows_up: bool) -> (Matrix3<f64>, Vector3<f64>) {
    let mean = |place: fn(&Pair) -> Vector3<f64>| path.iter().map(place).sum::<Vector3<f64>>() / path.len() as f64;
    let (found, truth) = (mean(|pair| pair.found), mean(|pair| pair.truth));
    let products: Matrix3<f64> = path.iter().map(|pair| (pair.truth - truth) * (pair.found - found).transpose()).sum();
    if knows_up {
        let yaw = (products.m21 - products.m12).atan2(products.m11 + products.m22);
        let turn = Rotation3::from_axis_angle(&Vector3::z_axis(), yaw).into_inner();
        return (turn, truth - turn * found);
    }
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
