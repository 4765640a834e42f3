//! What `range_slam` found, for the summary and the report.

use nalgebra::{Matrix2, Vector3};
use serde_json::{Value, json};

use super::tables::Track;
use super::{blocking, sensors};
use crate::offline::figure::{Figure, Layer, Thinned};
use crate::offline::outcome::Outcome;
use crate::range_slam::{Beacon, Fate, Map, Motion, Residuals, Smoothed, Tuning};
use crate::sample::Stamp;

/// Among more beacons than this, those in doubt are listed first, and are drawn apart.
const MANY: usize = 40;

/// The root of the expected squared error of a beacon's place, in metres.
pub(super) fn sigma(beacon: &Beacon) -> f64 {
    beacon.covariance.trace().sqrt()
}

/// There is no path where the beacons have only ranged each other.
pub(super) fn outcome(found: &Smoothed, path: Option<&Track>, start: Stamp) -> Outcome {
    let (has_tag, none) = (path.is_some(), Track::default());
    let path = path.unwrap_or(&none);
    let mut outcome = Outcome { reason: found.undecided.clone(), ..Outcome::default() };
    outcome.set("ambiguous", found.ambiguous.is_some());
    if let Some(ambiguity) = &found.ambiguous {
        outcome.set("ambiguity", ambiguity.as_str());
    }
    if let Some(map) = &found.map {
        summarise(map, &mut outcome);
        outcome.findings = if has_tag { findings(map) } else { vec![of_links(map)] };
        outcome.findings.extend(blocking::finding(map));
        sensors::describe(map, &mut outcome);
        let unsaid = found.ambiguous.iter().filter(|why| found.undecided.is_none() && !found.warnings.contains(why));
        outcome.findings.extend(unsaid.map(|why| format!("ambiguous: {why}")));
        outcome.tables.push(table(map));
        outcome.figures.push(view("Path and beacons", [0, 1], map, path));
        outcome.figures.extend(blocking::figure(found, map, path));
        outcome.figures.extend(heights(map, path, start));
        outcome.tables.extend(sensors::table(map));
        outcome.figures.extend(residuals(found, start));
    }
    outcome.warn(found.warnings.clone());
    outcome
}

fn summarise(map: &Map, outcome: &mut Outcome) {
    let Tuning { motion, kernel, kernel_width, regularisation, range_noise } = map.tuning;
    outcome.set("planar", motion == Motion::Planar);
    outcome.set("anchored", map.beacons.iter().any(|beacon| beacon.surveyed));
    outcome.set("kernel", kernel.name());
    outcome.set("kernel_width_s", kernel_width);
    outcome.set("regularisation", regularisation);
    outcome.set("range_noise_m", range_noise);
    outcome.set("range_scale", map.range_scale);
    let entry = |beacon: &Beacon| {
        let Residuals { used, rejected, blocked, repeated, mean, rms } = beacon.residuals;
        let values = json!({
            "position_m": beacon.position.as_slice(), "sigma_m": sigma(beacon), "offset_m": beacon.offset,
            "surveyed": beacon.surveyed, "ambiguous": beacon.ambiguous,
            "used": used, "rejected": rejected, "blocked": blocked, "repeated": repeated, "residual_mean_m": mean, "residual_rms_m": rms,
        });
        (beacon.name.to_string(), values)
    };
    outcome.set("beacons", Value::Object(map.beacons.iter().map(entry).collect()));
    outcome.set("unplaced", json!(map.unplaced));
    if let Some(errors) = map.odometry {
        let values = json!({
            "scale": errors.scale, "lever_arm_m": errors.lever_arm.as_slice(), "drift_rad_per_s": errors.drift_per_second,
            "drift_rad_per_m": errors.drift_per_metre, "drift_rad_per_rad": errors.drift_per_turn, "delay_s": errors.delay,
        });
        outcome.set("odometry", values);
    }
}

fn findings(map: &Map) -> Vec<String> {
    let Tuning { motion, kernel, kernel_width, range_noise, .. } = map.tuning;
    let count =
        |which: fn(&Residuals) -> u64| map.beacons.iter().map(|beacon| which(&beacon.residuals)).sum::<u64>() as f64;
    let rejected = 100.0 * count(|fit| fit.rejected) / count(|fit| fit.used + fit.rejected + fit.blocked).max(1.0);
    let placed = if map.beacons.iter().all(|beacon| beacon.surveyed) {
        "all surveyed".into()
    } else {
        format!("the least certain to {:.2} m", map.beacons.iter().map(sigma).fold(0.0, f64::max))
    };
    vec![
        format!(
            "{} path among {} beacons, {placed}; {rejected:.1} % of ranges rejected",
            motion.name(),
            map.beacons.len()
        ),
        format!(
            "kernel {} of width {kernel_width:.2} s, range noise {range_noise:.3} m, range scale {:.4}",
            kernel.name(),
            map.range_scale
        ),
    ]
}

fn of_links(map: &Map) -> String {
    let open = map.beacons.iter().filter(|beacon| beacon.ambiguous).count();
    let heights = if map.tuning.motion == Motion::Planar { "; their heights do not show" } else { "" };
    format!("{} beacons placed by their links, {open} of them ambiguous{heights}", map.beacons.len())
}

/// In metres: how far off a beacon may be, by its uncertainty or by its ranges. One that is not used counts as 1 m.
fn doubt(beacon: &Beacon) -> f64 {
    sigma(beacon).max(beacon.residuals.rms).max(beacon.residuals.outliers() + beacon.residuals.shadowed())
}

fn table(map: &Map) -> Vec<Vec<String>> {
    let header = [
        "beacon",
        "x (m)",
        "y (m)",
        "z (m)",
        "sigma (m)",
        "offset (m)",
        "residual (m)",
        "used",
        "rejected",
        "blocked",
        "repeated",
        "note",
    ];
    let row = |beacon: &Beacon| {
        let (at, fit) = (beacon.position, beacon.residuals);
        let metres = [at.x, at.y, at.z, sigma(beacon), beacon.offset, fit.rms].map(|value| format!("{value:.3}"));
        let note = if beacon.surveyed {
            "surveyed"
        } else if beacon.ambiguous {
            "ambiguous"
        } else {
            ""
        };
        let counts = [fit.used, fit.rejected, fit.blocked, fit.repeated].map(|count| count.to_string());
        [&[beacon.name.to_string()][..], &metres, &counts, &[note.into()]].concat()
    };
    let unplaced = map.unplaced.iter().map(|name| {
        [vec![name.to_string()], vec![String::new(); header.len() - 2], vec!["heard too seldom".into()]].concat()
    });
    let mut beacons: Vec<_> = map.beacons.iter().collect();
    if beacons.len() > MANY {
        beacons.sort_by(|a, b| doubt(b).total_cmp(&doubt(a)));
    }
    [header.map(String::from).to_vec()].into_iter().chain(beacons.into_iter().map(row)).chain(unplaced).collect()
}

/// The view from the side, along the longer of the level axes, and the tag's height over time, where there are heights.
fn heights(map: &Map, path: &Track, start: Stamp) -> Vec<Figure> {
    let (spatial, level) = (map.tuning.motion == Motion::Spatial, path.items().first().map_or(0.0, |(_, at)| at.z));
    let stands_out = |beacon: &Beacon| (beacon.position.z - level).abs() > 3.0 * beacon.covariance.m33.sqrt();
    let extent = |axis: usize| {
        let places = map.beacons.iter().map(|beacon| beacon.position[axis]);
        places.clone().fold(f64::MIN, f64::max) - places.fold(f64::MAX, f64::min)
    };
    let knows_up = map.imu.is_some() || map.earth.is_some() || map.beacons.iter().any(|beacon| beacon.surveyed);
    let title = if knows_up { "From the side" } else { "From the side; z need not be up" };
    let side = (spatial || map.beacons.iter().any(stands_out))
        .then(|| view(title, [usize::from(extent(1) > extent(0)), 2], map, path));
    let climbs = || Layer::Line(path.points(|(stamp, position)| [stamp.seconds_since(start), position.z]));
    side.into_iter().chain(spatial.then(|| Figure::over_time("Height", "z (m)").with("tag", climbs()))).collect()
}

/// Path and beacons on two of the map's axes.
fn view(title: &str, axes: [usize; 2], map: &Map, path: &Track) -> Figure {
    let seen = |position: &Vector3<f64>| axes.map(|axis| position[axis]);
    let spread = |beacon: &Beacon| Matrix2::from_fn(|row, column| beacon.covariance[(axes[row], axes[column])]);
    let [across, up] = axes.map(|axis| ["x (m)", "y (m)", "z (m)"][axis]);
    let apart = |beacon: &Beacon| beacon.ambiguous && map.beacons.len() > MANY;
    let places = |which: bool| {
        let beacons = map.beacons.iter().filter(|beacon| apart(beacon) == which);
        Layer::Places(beacons.map(|beacon| (beacon.name.to_string(), seen(&beacon.position))).collect())
    };
    let free = map.beacons.iter().filter(|beacon| !beacon.surveyed && !apart(beacon));
    let ellipses = free.map(|beacon| (seen(&beacon.position).into(), spread(beacon)));
    Figure::plane(title, across, up)
        .with("path", Layer::Line(path.points(|(_, position)| seen(position))))
        .with("beacons", places(false))
        .with("95 % regions", Layer::Ellipses(ellipses.collect()))
        .with("ambiguous beacons", places(true))
}

/// Rejected ranges are drawn at the edge, so that one spike does not flatten the rest.
fn residuals(found: &Smoothed, start: Stamp) -> Option<Figure> {
    let fitted = found.ranges.iter().filter_map(|range| Some((range.stamp.seconds_since(start), range.residual?)));
    let edge = 2.0
        * fitted
            .clone()
            .filter(|(_, (.., fate))| *fate == Fate::Used)
            .map(|(_, (_, residual, _))| residual.abs())
            .reduce(f64::max)?;
    let mut layers: [Thinned<_>; 3] = Default::default();
    fitted.for_each(|(time, (_, residual, fate))| layers[fate as usize].push(|| [time, residual.clamp(-edge, edge)]));
    let [used, rejected, blocked] = layers.map(|layer| Layer::Dots(layer.points(|point| *point)));
    Some(
        Figure::over_time("Range residuals", "measured − fitted (m)")
            .with("used", used)
            .with("rejected (cut off at the edge)", rejected)
            .with("blocked", blocked),
    )
}
