//! A folder of CSV files, one for each sensor, as one stream of messages.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nalgebra::{Quaternion, UnitQuaternion, Vector3};

use super::series::{self, Layout, Row, Series};
use crate::recording::error::{Error, excerpt, failed, file_name};
use crate::recording::options::{Options, Wish};
use crate::recording::ros_types::standard_type;
use crate::recording::survey::{Survey, Take, Tally, Times};
use crate::recording::time::TimeUnit;
use crate::sample::message::{ABSENT, Body, Message, Sensor};

/// One of the files that a folder may hold.
pub(super) struct Kind {
    pub sensor: Sensor,
    /// What it may be called; the documented name first.
    pub stems: &'static [&'static str],
    pub layout: Layout<'static>,
    /// Optional numbers that are of use only together.
    group: Range<usize>,
    frame: &'static str,
}

const fn layout(numbers: &'static [&'static str], required: usize, periods: (f64, f64)) -> Layout<'static> {
    Layout { named: false, numbers, required, periods }
}

pub(super) const KINDS: [Kind; 5] = [
    Kind {
        sensor: Sensor::Imu,
        stems: &["imu"],
        layout: layout(&["ax", "ay", "az", "gx", "gy", "gz"], 3, (1e-4, 1.0)),
        group: 3..6,
        frame: "imu_link",
    },
    Kind {
        sensor: Sensor::Mag,
        stems: &["mag", "magnetometer"],
        layout: layout(&["mx", "my", "mz"], 3, (1e-3, 2.0)),
        group: 0..0,
        frame: "imu_link",
    },
    Kind {
        sensor: Sensor::Fix,
        stems: &["gnss", "gps"],
        layout: layout(
            &["latitude", "longitude", "altitude", "speed", "course", "climb", "horizontal_sigma", "vertical_sigma"],
            2,
            (1e-2, 60.0),
        ),
        group: 3..5,
        frame: "gps",
    },
    Kind {
        sensor: Sensor::Odometry,
        stems: &["odom", "odometry"],
        layout: layout(&["x", "y", "z", "qw", "qx", "qy", "qz", "yaw"], 2, (2e-3, 2.0)),
        group: 3..7,
        frame: "odom",
    },
    Kind {
        sensor: Sensor::Range,
        stems: &["ranges", "range"],
        layout: Layout { named: true, ..layout(&["range"], 1, (5e-3, 15.0)) },
        group: 0..0,
        frame: "",
    },
];

/// Where `yaw` stands among the odometry's numbers.
const YAW: usize = 7;

struct File {
    path: PathBuf,
    kind: &'static Kind,
    has_group: bool,
    has_rows: bool,
    note: Option<String>,
}

pub(in crate::recording) struct Folder {
    /// A file that cannot be read stops only those who need it.
    files: Vec<(Sensor, Result<File, Error>)>,
    without_velocity: bool,
    time_offsets: [f64; Sensor::ALL.len()],
    time_unit: Option<TimeUnit>,
}

impl Folder {
    /// The recording among `entries`, the files in `folder`, if they hold one.
    pub fn open(folder: &Path, entries: &[PathBuf], options: &Options) -> Result<Option<Self>, Error> {
        let holds_sensors = KINDS.iter().any(|kind| !matches!(Self::find(entries, kind.stems), Ok(None)));
        let mut files = Vec::new();
        for kind in &KINDS {
            let path = match options.wish(kind.sensor) {
                Wish::Nothing => None,
                Wish::Any => Self::find(entries, kind.stems)?,
                Wish::Named(names) => {
                    let named = |entry: &&PathBuf| names == [file_name(entry).as_str()] && is_table(entry);
                    let path = entries.iter().find(named).cloned();
                    if path.is_none() && (names.iter().any(|name| is_table(Path::new(name))) || holds_sensors) {
                        let (role, names) = (kind.sensor.role(), names.join(" and "));
                        return Err(failed(
                            folder,
                            format!("--topic {role} must name one CSV file in it, not {names}"),
                        ));
                    }
                    path
                }
            };
            files.extend(path.map(|path| (kind.sensor, File::open(path, kind))));
        }
        let without_velocity = options.wish(Sensor::Velocity) == Wish::Nothing;
        Ok((!files.is_empty()).then_some(Self {
            files,
            without_velocity,
            time_offsets: options.time_offsets,
            time_unit: options.time_unit,
        }))
    }

    /// The table among `entries` that has one of these names, in any letter case.
    pub fn find(entries: &[PathBuf], stems: &[&str]) -> Result<Option<PathBuf>, Error> {
        for name in stems.iter().flat_map(|stem| EXTENSIONS.map(|extension| format!("{stem}.{extension}"))) {
            let mut found = entries.iter().filter(|entry| file_name(entry).eq_ignore_ascii_case(&name));
            match (found.next(), found.next()) {
                (Some(one), Some(other)) => {
                    return Err(failed(one, format!("{} has the same name; remove one", file_name(other))));
                }
                (Some(one), None) => return Ok(Some(one.clone())),
                _ => {}
            }
        }
        Ok(None)
    }

    pub fn source(&self, sensor: Sensor) -> Result<Option<String>, Error> {
        let Some((_, file)) = self.files.iter().find(|(kind, _)| *kind == file_of(sensor)) else { return Ok(None) };
        let file = file.as_ref().map_err(Error::clone)?;
        let present = file.has_rows && (sensor != Sensor::Velocity || (file.has_group && !self.without_velocity));
        Ok(present.then(|| file_name(&file.path)))
    }

    pub fn read(self, sensors: &[Sensor], take: &mut Take<'_>) -> Result<Vec<String>, Error> {
        let wanted = self.files.into_iter().filter(|(kind, _)| sensors.iter().any(|sensor| file_of(*sensor) == *kind));
        let files = wanted.map(|(_, file)| file).collect::<Result<Vec<_>, _>>()?;
        let loaded = files.iter().map(|file| Series::load(&file.path, &file.kind.layout, self.time_unit));
        let mut all = loaded.collect::<Result<Vec<_>, _>>()?;
        series::settle(&mut all)?;

        let frames: Vec<Arc<str>> = files.iter().map(|file| file.kind.frame.into()).collect();
        let offsets: Vec<_> = files.iter().map(|file| self.time_offsets[file.kind.sensor as usize]).collect();
        let child_frame: Arc<str> = "base_link".into();
        let total = all.iter().map(|series| series.rows.len()).sum::<usize>();
        let mut next = vec![0; all.len()];
        'rows: for done in 0..total {
            let fronts = (0..all.len()).filter_map(|index| Some((index, *all[index].rows.get(next[index])?)));
            let due = |(index, row): &(usize, Row)| (row.lap, row.stamp.plus_seconds(offsets[*index]));
            let Some((index, row)) = fronts.min_by_key(due) else { break };
            next[index] += 1;
            for body in files[index].bodies(&all[index], row, &child_frame).into_iter().flatten() {
                let frame = all[index].name(row).unwrap_or(&frames[index]).clone();
                let message = Message { stamp: row.stamp, received: row.stamp, frame, body };
                if sensors.contains(&message.sensor()) && take(&message, done as f64 / total as f64).is_break() {
                    break 'rows;
                }
            }
        }
        let notes = files.iter().zip(&all).flat_map(|(file, series)| {
            file.note.iter().chain(&series.notes).map(|note| format!("{}: {note}", file_name(&file.path)))
        });
        Ok(notes.collect())
    }

    /// Each file stands for the topic that it would be replayed on.
    pub fn survey(self, sensors: &[Sensor], take: &mut Take<'_>) -> Result<Survey, Error> {
        let readable =
            self.files.iter().filter_map(|(sensor, file)| Some((*sensor, file_name(&file.as_ref().ok()?.path))));
        let names: Vec<_> = readable.collect();
        let mut tallies = Sensor::ALL.map(|_| Tally::default());
        let notes = self.read(sensors, &mut |message, share| {
            tallies[message.sensor() as usize].add(Times { logged: message.received, stamp: Some(message.stamp) });
            take(message, share)
        })?;
        let topic =
            |(sensor, name)| (name, standard_type(sensor).into(), std::mem::take(&mut tallies[sensor as usize]));
        Ok(Survey { format: "CSV".into(), files: names.len(), topics: names.into_iter().map(topic).collect(), notes })
    }
}

const EXTENSIONS: [&str; 3] = ["csv", "tsv", "txt"];

fn is_table(path: &Path) -> bool {
    path.extension().is_some_and(|extension| EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

/// The sensor after which the file that holds `sensor` is named.
pub(super) fn file_of(sensor: Sensor) -> Sensor {
    if sensor == Sensor::Velocity { Sensor::Fix } else { sensor }
}

impl File {
    fn open(path: PathBuf, kind: &'static Kind) -> Result<Self, Error> {
        let mut table = kind.layout.open(&path)?;
        let has = |number: usize| table.has(kind.layout.column(number));
        let absent: Vec<_> =
            kind.group.clone().filter(|number| !has(*number)).map(|at| kind.layout.numbers[at]).collect();
        let (has_group, absent) = (absent.is_empty(), absent.join(","));
        let unused = excerpt(&table.unused_headings().join(","));
        let partly = kind.group.clone().any(has);
        let note = match kind.sensor {
            _ if has_group => None,
            Sensor::Odometry if has(YAW) && !partly => None,
            Sensor::Odometry => {
                return Err(table.header_error(format!("no column {absent}; it needs qw,qx,qy,qz or yaw")));
            }
            Sensor::Imu if partly => return Err(table.header_error(format!("the gyro has no column {absent}"))),
            _ if partly => Some(format!("it has no column {absent}, so it gives no velocity")),
            _ => (!unused.is_empty()).then(|| format!("it has no columns {absent}; those not used are `{unused}`")),
        };
        Ok(Self { has_rows: table.advance()?, path, kind, has_group, note })
    }

    fn bodies(&self, series: &Series, row: Row, child_frame: &Arc<str>) -> [Option<Body>; 2] {
        let number = |number: usize| series.number(row, number);
        let or_zero = |at: usize| if number(at).is_nan() { 0.0 } else { number(at) };
        let vector = |first: usize| Vector3::new(number(first), number(first + 1), number(first + 2));
        let body = match self.kind.sensor {
            Sensor::Imu => Body::Imu {
                acceleration: vector(0),
                angular_velocity: if self.has_group { vector(3) } else { Vector3::zeros() },
                acceleration_variance: 0.0,
                angular_velocity_variance: if self.has_group { 0.0 } else { ABSENT },
            },
            Sensor::Mag => Body::Mag { field: vector(0) },
            Sensor::Fix | Sensor::Velocity => {
                let (latitude, longitude, altitude, speed) = (number(0), number(1), number(2), number(3));
                let variance = Vector3::new(or_zero(6), or_zero(6), or_zero(7)).map(|sigma| sigma * sigma);
                // A receiver at rest gives no course.
                let (sin, cos) = if speed == 0.0 { (0.0, 0.0) } else { number(4).to_radians().sin_cos() };
                let moving = self.has_group && !speed.is_nan();
                let fix = Body::Fix { status: 0, latitude, longitude, altitude, variance };
                let velocity = Body::Velocity { enu: Vector3::new(speed * sin, speed * cos, or_zero(5)) };
                return [(!latitude.is_nan() || !moving).then_some(fix), moving.then_some(velocity)];
            }
            Sensor::Odometry => Body::Odometry {
                child_frame: child_frame.clone(),
                position: Vector3::new(number(0), number(1), or_zero(2)),
                orientation: if self.has_group {
                    Quaternion::from_parts(number(3), vector(4))
                } else {
                    UnitQuaternion::from_euler_angles(0.0, 0.0, number(YAW)).into_inner()
                },
            },
            Sensor::Range => {
                let beacon = series.name(row).cloned().unwrap_or_default();
                Body::Range { beacon, range: number(0), min_range: 0.0, max_range: 0.0 }
            }
        };
        [Some(body), None]
    }
}
