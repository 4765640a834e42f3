//! Our side of `benches/range_slam.py`. Each case runs in a process of its own and prints one JSON object.
//!
//! - `from-truth FOLDER RANGE_SCALE`: one solve of a recording, started at its ground truth
//! - `smooth SECONDS`: the blind solve of a simulated drive among 24 beacons
//! - `live HOURS`: the live estimator at 8 beacons and 100 ranges a second, hour by hour

use std::error::Error;
use std::f64::consts::TAU;
use std::path::Path;
use std::time::Instant;

use plumbline::Estimator;
use plumbline::nalgebra::Vector3;
use plumbline::range_slam::trial::Trial;
use plumbline::range_slam::{Config, Kernel, Motion, RangeSlam, Smoother};
use plumbline::sample::{Anchor, Range, Stamp};
use plumbline::sim::{self, Noise};
use serde_json::{Value, json};

type Outcome<T> = Result<T, Box<dyn Error>>;

/// Ranges a second in the simulated cases.
const RATE: f64 = 100.0;

fn main() -> Outcome<()> {
    let arguments: Vec<_> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let result = match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["from-truth", folder, scale] => from_truth(Path::new(folder), scale.parse()?)?,
        ["smooth", seconds] => smooth(seconds.parse()?)?,
        ["live", hours] => live(hours.parse()?)?,
        _ => json!("run benches/range_slam.py"),
    };
    println!("{result}");
    Ok(())
}

fn rows<T: serde::de::DeserializeOwned>(file: &Path) -> Outcome<Vec<T>> {
    Ok(csv::Reader::from_path(file)?.into_deserialize().collect::<Result<_, _>>()?)
}

fn from_truth(folder: &Path, range_scale: f64) -> Outcome<Value> {
    const REPEATS: usize = 9;
    let mut config = Config::default();
    // The nearest to the peer's constant-velocity prior.
    (config.kernel, config.motion, config.range_scale) = (Kernel::Matern32, Motion::Planar, Some(range_scale));
    let (mut smoother, mut stamps) = (Smoother::new(config)?, Vec::new());
    for (time, beacon, range) in rows::<(f64, String, f64)>(&folder.join("ranges.csv"))? {
        stamps.push(Stamp::from_seconds(time));
        smoother.update_range(&Range::new(Stamp::from_seconds(time), beacon, range));
    }
    let beacons = rows::<(String, f64, f64, f64)>(&folder.join("truth_beacons.csv"))?;
    let beacons: Vec<_> = beacons.into_iter().map(|(name, x, y, z)| Anchor::new(name, Vector3::new(x, y, z))).collect();
    let truth = rows::<(f64, f64, f64, f64)>(&folder.join("truth_trajectory.csv"))?;
    let path = |stamp: Stamp| {
        let (_, x, y, z) = truth[truth.partition_point(|row| Stamp::from_seconds(row.0) < stamp).min(truth.len() - 1)];
        Vector3::new(x, y, z)
    };
    let trial = Trial::new(smoother, &path, &beacons).ok_or("the ranges have no solution")?;
    let timed = |_| {
        let start = Instant::now();
        std::hint::black_box(trial.solve_from_truth(&[]));
        start.elapsed().as_secs_f64()
    };
    let seconds = (0..REPEATS).map(timed).fold(f64::INFINITY, f64::min);
    let points: Vec<[f64; 2]> = trial.solve_from_truth(&stamps).1.iter().map(|point| point.xy().into()).collect();
    Ok(json!({"seconds": seconds, "path": points}))
}

/// The ranges of an endless drive inside a ring of beacons, made as they are asked for.
fn drive(beacons: usize) -> impl Iterator<Item = Range> {
    let (motion, mut noise) = (sim::Motion::robot(0.0, 1), Noise::new(1, 0));
    let ring = |index: usize| {
        let angle = TAU * index as f64 / beacons as f64;
        Anchor::new(format!("b{index}"), Vector3::new(20.0 * angle.cos(), 14.0 * angle.sin(), 0.0))
    };
    let beacons: Vec<_> = (0..beacons).map(ring).collect();
    (0..).zip(beacons.into_iter().cycle()).map(move |(tick, beacon)| {
        let time = f64::from(tick) / RATE;
        let range = (motion.position(time) - beacon.position).norm() + noise.normal(0.1);
        Range::new(Stamp::from_seconds(time), beacon.beacon, range)
    })
}

/// The most memory that the process has held so far, in kilobytes.
fn peak_kilobytes() -> Outcome<f64> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).ok_or("no VmHWM in /proc/self/status")?;
    Ok(peak.trim_end_matches("kB").trim().parse()?)
}

fn smooth(seconds: f64) -> Outcome<Value> {
    let (before, start) = (peak_kilobytes()?, Instant::now());
    let mut smoother = Smoother::new(Config::default())?;
    drive(24).take((seconds * RATE) as usize).for_each(|range| smoother.update_range(&range));
    if let Some(reason) = smoother.solve().ambiguous {
        return Err(reason.into());
    }
    Ok(json!({"seconds": start.elapsed().as_secs_f64(), "kilobytes": peak_kilobytes()? - before}))
}

fn live(hours: usize) -> Outcome<Value> {
    let (mut slam, mut ranges) = (RangeSlam::new(Config::default())?, drive(8));
    let hour = |_| {
        let (start, mut estimates, mut longest) = (Instant::now(), 0, 0.0_f64);
        for range in ranges.by_ref().take((3600.0 * RATE) as usize) {
            let before = Instant::now();
            slam.update_range(&range);
            estimates += usize::from(std::hint::black_box(slam.estimate()).is_some());
            longest = longest.max(before.elapsed().as_secs_f64());
        }
        let seconds = start.elapsed().as_secs_f64();
        let map = slam.map().ok_or("there is no map")?;
        let beacons: Vec<[f64; 3]> = map.beacons.iter().map(|beacon| beacon.position.into()).collect();
        let kilobytes = peak_kilobytes()?;
        Ok(
            json!({"seconds": seconds, "longest": longest, "estimates": estimates, "kilobytes": kilobytes, "beacons": beacons}),
        )
    };
    Ok(Value::Array((0..hours).map(hour).collect::<Outcome<_>>()?))
}
