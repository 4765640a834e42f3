//! The result files that go into `results.mcap`, row by row.

use std::path::Path;

use super::place::Place;
use crate::recording::{csv::Table, error::Error, time::TimeUnit, writer::Topic};
use crate::sample::Stamp;

/// The numbers of a row after its time, as many as the widest file has; NaN where there is none.
pub(super) type Cells = [f64; WIDEST];
const WIDEST: usize = Place::COLUMNS.len() - 1;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Content {
    Gravity,
    Attitude,
    Position,
}

impl Content {
    /// Its columns, and how many of them must be there.
    fn columns(self) -> (&'static [&'static str], usize) {
        match self {
            Self::Gravity => (&["t", "x", "y", "z", "sigma"], 4),
            Self::Attitude => (&["t", "qw", "qx", "qy", "qz", "yaw_sigma"], 5),
            Self::Position => (&Place::COLUMNS, 5),
        }
    }

    fn type_name(self) -> &'static str {
        match self {
            Self::Gravity => "geometry_msgs/msg/Vector3Stamped",
            Self::Attitude => "sensor_msgs/msg/Imu",
            Self::Position => "geometry_msgs/msg/PoseWithCovarianceStamped",
        }
    }
}

/// One result file, with the row that is next.
pub(super) struct Rows {
    table: Table,
    pub file: &'static str,
    pub content: Content,
    pub topic: Topic,
    pub next: Option<(Stamp, Cells)>,
}

impl Rows {
    /// Nothing where the file is absent or has no rows.
    pub fn open(
        folder: &Path,
        (file, content, name): (&'static str, Content, &'static str),
    ) -> Result<Option<Self>, Error> {
        if !folder.join(file).exists() {
            return Ok(None);
        }
        let (columns, required) = content.columns();
        let topic = Topic { name, type_name: content.type_name(), latched: false };
        let mut rows =
            Self { table: Table::open(&folder.join(file), columns, required)?, file, content, topic, next: None };
        rows.advance()?;
        Ok(rows.next.is_some().then_some(rows))
    }

    pub fn advance(&mut self) -> Result<(), Error> {
        self.next = None;
        if self.table.advance()? {
            let stamp = self.table.time(0)?.and_then(|ticks| TimeUnit::S.stamp(ticks));
            let mut values = [f64::NAN; WIDEST];
            for column in 1..self.content.columns().0.len() {
                values[column - 1] = self.table.number(column)?;
            }
            self.next = Some((stamp.ok_or_else(|| self.table.bad_cell(0, "is not a time"))?, values));
        }
        Ok(())
    }
}
