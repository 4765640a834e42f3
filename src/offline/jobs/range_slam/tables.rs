//! The tables of the path and of the beacons. They have columns for orientation and for the place on the Earth only
//! if some row knows them.

use nalgebra::{Matrix3, Quaternion, UnitQuaternion, Vector3};

use super::account;
use crate::offline::Error;
use crate::offline::figure::Thinned;
use crate::offline::table::{Sink, Table};
use crate::range_slam::{Earth, Map, Orientation, Smoothed, State};
use crate::sample::Stamp;

const PLACE: [&str; 5] = ["t", "x", "y", "z", "sigma"];
const ORIENTATION: [&str; 6] = ["qw", "qx", "qy", "qz", "tilt_sigma", "yaw_sigma"];
const EARTH: [&str; 5] = ["latitude", "longitude", "altitude", "horizontal_sigma", "vertical_sigma"];

/// The longest time between rows of the smoothed path, in seconds.
const ROW_SECONDS: f64 = 0.1;
/// The same with an IMU, which follows a hand that turns by a degree in this time.
const INERTIAL_ROW_SECONDS: f64 = 0.02;

/// Positions against time, for the report.
pub(super) type Track = Thinned<(Stamp, Vector3<f64>)>;

pub(super) struct PathTable {
    table: Table,
    track: Track,
    last_orientation: Option<Quaternion<f64>>,
    on_earth: bool,
}

impl PathTable {
    pub fn create(out: &Sink, is_smoothed: bool) -> Result<Self, Error> {
        let file = if is_smoothed { "trajectory_smoothed.csv" } else { "trajectory.csv" };
        let table =
            out.published(file, &[&PLACE[..], &ORIENTATION, &EARTH].concat().join(","), is_smoothed)?.with_blanks();
        Ok(Self { table, track: Track::default(), last_orientation: None, on_earth: false })
    }

    pub fn row(
        &mut self,
        stamp: Stamp,
        (position, covariance): (Vector3<f64>, Matrix3<f64>),
        orientation: Option<Orientation>,
        earth: Option<&Earth>,
    ) -> Result<(), Error> {
        self.track.push(|| (stamp, position));
        self.on_earth |= earth.is_some();
        let orientation = orientation.map(|orientation| self.next_to_last(orientation));
        self.table.publish(|track| track.pose(stamp, (position, covariance), orientation.as_ref(), earth))?;
        let turned = orientation.map_or([f64::NAN; 6], |Orientation { map_from_body: turn, covariance, .. }| {
            [turn.w, turn.i, turn.j, turn.k, level_sigma(&covariance), covariance.m33.sqrt()]
        });
        let located = earth.map_or([f64::NAN; 5], |earth| earth_cells(earth, &position, &covariance));
        self.table.row(stamp, &[position.as_slice(), &[covariance.trace().sqrt()], &turned, &located].concat())
    }

    pub fn finish(self) -> Result<Track, Error> {
        let kept =
            [(PLACE.len(), true), (ORIENTATION.len(), self.last_orientation.is_some()), (EARTH.len(), self.on_earth)];
        let kept: Vec<_> = kept.into_iter().flat_map(|(count, kept)| std::iter::repeat_n(kept, count)).collect();
        self.table.finish_with(&kept)?;
        Ok(self.track)
    }

    /// Of a rotation's two quaternions, the one next to the last is taken, so that rows can be interpolated.
    fn next_to_last(&mut self, orientation: Orientation) -> Orientation {
        let (last, turn) =
            (self.last_orientation.unwrap_or(Quaternion::identity()), orientation.map_from_body.into_inner());
        let turn = *self.last_orientation.insert(turn * turn.dot(&last).signum());
        Orientation { map_from_body: UnitQuaternion::new_unchecked(turn), ..orientation }
    }
}

/// The standard deviation along, or about, each of the two level axes.
pub(super) fn level_sigma(covariance: &Matrix3<f64>) -> f64 {
    ((covariance.m11 + covariance.m22) / 2.0).sqrt()
}

fn earth_cells(earth: &Earth, position: &Vector3<f64>, in_map: &Matrix3<f64>) -> [f64; 5] {
    let (place, covariance) = (earth.locate(position), earth.covariance(position, in_map));
    let (altitude, sigma) = place.altitude.map_or((f64::NAN, f64::NAN), |altitude| (altitude, covariance.m33.sqrt()));
    [place.latitude, place.longitude, altitude, level_sigma(&covariance), sigma]
}

/// The state at every range's time, and at more between those that are far apart.
pub(super) fn states(found: &Smoothed) -> impl Iterator<Item = (Stamp, State)> {
    let longest =
        if found.map.as_ref().is_some_and(|map| map.imu.is_some()) { INERTIAL_ROW_SECONDS } else { ROW_SECONDS };
    found.ranges.chunk_by(|a, b| a.trajectory == b.trajectory).flat_map(move |ranges| {
        let mut stamps: Vec<_> = ranges.iter().map(|range| range.stamp).collect();
        stamps.sort();
        stamps.dedup();
        let between = (0..stamps.len()).flat_map(move |index| {
            let (stamp, seconds) =
                (stamps[index], stamps.get(index + 1).map_or(0.0, |next| next.seconds_since(stamps[index])));
            let rows = (seconds / longest - 1e-6).ceil().max(1.0);
            (0..rows as usize).map(move |row| stamp.plus_seconds(seconds * row as f64 / rows))
        });
        let curve = &found.trajectories[ranges[0].trajectory];
        between.filter_map(|stamp| Some((stamp, curve.at(stamp)?)))
    })
}

pub(super) fn write_path(out: &Sink, found: &Smoothed) -> Result<Track, Error> {
    let (mut table, earth) = (PathTable::create(out, true)?, found.map.as_ref().and_then(|map| map.earth.as_ref()));
    states(found).try_for_each(|(stamp, state)| {
        table.row(stamp, (state.position, state.covariance), state.orientation, earth)
    })?;
    table.finish()
}

pub(super) fn write_beacons(out: &Sink, map: Option<&Map>) -> Result<(), Error> {
    let earth = map.and_then(|map| map.earth.as_ref());
    out.bag.iter().zip(map).for_each(|(bag, map)| bag.set_beacons(&map.beacons));
    let header = [&["beacon"][..], &PLACE[1..], earth.map_or(&[], |_| &EARTH)].concat().join(",");
    let mut table = out.table("beacons.csv", &header)?.with_blanks();
    for beacon in map.iter().flat_map(|map| &map.beacons) {
        let located = earth.map(|earth| earth_cells(earth, &beacon.position, &beacon.covariance));
        let cells =
            [beacon.position.as_slice(), &[account::sigma(beacon)], located.as_ref().map_or(&[], |cells| cells)];
        table.named_row(&beacon.name, &cells.concat())?;
    }
    table.finish()
}

#[cfg(test)]
mod tests {
    use nalgebra::Matrix4;

    use super::*;
    use crate::range_slam::Geodetic;

    fn lines(rows: &[(Option<f64>, Option<Earth>)]) -> Vec<String> {
        let folder = tempfile::tempdir().unwrap();
        let mut table =
            PathTable::create(&Sink { folder: Some(folder.path().into()), ..Sink::default() }, false).unwrap();
        for (sign, earth) in rows {
            let orientation = sign.map(|sign| Orientation {
                map_from_body: UnitQuaternion::new_unchecked(Quaternion::new(0.6, 0.8, 0.0, 0.0) * sign),
                covariance: Matrix3::from_diagonal(&Vector3::new(0.25, 0.25, 4.0)),
                lever_arm: Vector3::zeros(),
                angular_velocity: None,
            });
            let place = (Vector3::zeros(), Matrix3::from_diagonal(&Vector3::new(4.0, 4.0, 1.0)));
            table.row(Stamp::from_seconds(1.0), place, orientation, earth.as_ref()).unwrap();
        }
        table.finish().unwrap();
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
        std::fs::read_to_string(folder.path().join("trajectory.csv")).unwrap().lines().map(String::from).collect()
    }

    #[test]
    fn columns_are_there_if_any_row_fills_them_and_empty_before() {
        assert_eq!(lines(&[(None, None)])[0], "t,x,y,z,sigma");

        let turned = lines(&[(None, None), (Some(1.0), None), (Some(-1.0), None)]);
        assert_eq!(turned[0], "t,x,y,z,sigma,qw,qx,qy,qz,tilt_sigma,yaw_sigma");
        assert!(turned[1].ends_with(",3.0,,,,,,") && turned[2].ends_with(",3.0,0.6,0.8,0.0,0.0,0.5,2.0"));
        assert_eq!(turned[3], turned[2]);

        let datum = Geodetic { latitude: 48.123_456_789, longitude: 11.0, altitude: None };
        let earth = Earth { datum, yaw: 0.0, shift: Vector3::zeros(), covariance: Matrix4::identity() * 5.0 };
        let located = lines(&[(None, None), (None, Some(earth))]);
        assert_eq!(located[0], "t,x,y,z,sigma,latitude,longitude,altitude,horizontal_sigma,vertical_sigma");
        let cells: Vec<_> = located[2].split(',').collect();
        assert!((cells[5].parse::<f64>().unwrap() - datum.latitude).abs() < 1e-10);
        assert_eq!(cells[7..], ["", "3.0", ""]);
    }
}
