//! A CSV file, or a folder of them, as a recording.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::documented::{KINDS, file_of, find, is_table, is_text_table};
use super::frame::Frame;
use super::reading::{Taken, merge};
use super::shelf::Shelf;
use super::{series, unstated};
use crate::recording::error::{Error, file_name};
use crate::recording::fields::dead_reckoning::DeadReckoning;
use crate::recording::fields::offer::Part;
use crate::recording::limits;
use crate::recording::options::{Options, Wish};
use crate::recording::survey::{Survey, Take, Tally, Times};
use crate::sample::Anchor;
use crate::sample::message::Sensor;

/// How many levels of folders are searched, as for `mav0/imu0/data.csv`.
const DEPTH: usize = 2;

pub(in crate::recording) struct Folder {
    /// A sensor that cannot be read stops only those who need it.
    sensors: Vec<(Sensor, Result<Taken, Error>)>,
    /// Those whose faults stop nobody.
    pub dispensable: Vec<Sensor>,
    options: Options,
    notes: Vec<String>,
}

impl Folder {
    /// The recording among `entries`, the files in `folder`, if they hold one. Beside a bag, only
    /// a file with a documented name makes one.
    pub fn open(
        folder: &Path,
        entries: &[PathBuf],
        has_bag: bool,
        options: &Options,
        anchors: &[Anchor],
    ) -> Result<Option<Self>, Error> {
        // Apps call a file `Pressure.csv` too, and a barometer alone is no recording.
        let is_documented =
            KINDS.iter().any(|kind| kind.part != Part::Height && !matches!(find(entries, kind.stems()), Ok(None)));
        let mut tables: Vec<_> =
            entries.iter().filter(|entry| is_table(entry) || (*entry == folder && !has_bag)).cloned().collect();
        if !is_documented && !has_bag && folder.is_dir() {
            gather(entries, DEPTH, &mut tables);
        }
        let mut shelf = Shelf::new(folder, options.mapping(), anchors);
        for kind in &KINDS {
            shelf.claim(
                kind,
                options.wish(kind.part.sensor()),
                entries,
                &tables,
                is_documented || !(has_bag || tables.is_empty()),
            )?;
        }
        if has_bag && shelf.claims.iter().all(|(_, part)| *part == Part::Height) {
            return Ok(None);
        }
        shelf.fill(&tables, &[])?;
        Ok(Some(Self::choose(&shelf, options)?).filter(|folder| !folder.sensors.is_empty()))
    }

    /// Frames in place of the files of their names. One without a documented name stands alone, as a single file does.
    pub fn of_frames(frames: &[Arc<Frame>], options: &Options, anchors: &[Anchor]) -> Result<Self, Error> {
        let kind =
            |frame: &Frame| KINDS.iter().find(|kind| kind.stems().iter().any(|stem| frame.path() == Path::new(stem)));
        let alone = frames.iter().find(|frame| kind(frame).is_none());
        let mut shelf = Shelf::new(alone.map_or(Path::new(Frame::ALL), |it| it.path()), options.mapping(), anchors);
        shelf.claims.extend(frames.iter().filter_map(|frame| Some((frame.path().into(), kind(frame)?.part))));
        shelf.fill(&Vec::from_iter(frames.iter().map(|frame| frame.path().into())), frames)?;
        Self::choose(&shelf, options)
    }

    fn choose(shelf: &Shelf<'_>, options: &Options) -> Result<Self, Error> {
        let (mut sensors, mut notes, mut imu) = (Vec::new(), shelf.passed_over(), None);
        let is_claimed = |part: Part| shelf.claims.iter().any(|(_, claimed)| *claimed == part);
        for kind in KINDS.iter().filter(|kind| options.wish(kind.part.sensor()) != Wish::Nothing) {
            let taken = shelf.take(kind, imu.as_ref()).transpose();
            if let Some(Ok(Taken { plans, .. })) = taken.as_ref().filter(|_| kind.part == Part::Imu) {
                imu = Some(plans[0].candidate.clone());
            }
            match taken {
                // Stray files do not stop a recording that has its documented ones.
                Some(Err(doubt))
                    if !is_claimed(kind.part) && [Part::Imu, Part::Range, Part::Tdoa].into_iter().any(is_claimed) =>
                {
                    notes.push(format!("{}: {}", file_name(&doubt.path), doubt.cause))
                }
                taken => sensors.extend(taken.map(|taken| (kind.part.sensor(), taken))),
            }
        }
        match shelf
            .refusal()
            .filter(|_| sensors.iter().all(|(sensor, _)| *sensor == Sensor::Height && !is_claimed(Part::Height)))
        {
            Some(refusal) => Err(refusal),
            None => Ok(Self { sensors, dispensable: Vec::new(), options: options.clone(), notes }),
        }
    }

    pub fn source(&self, sensor: Sensor) -> Result<Option<String>, Error> {
        let Some((_, taken)) = self.sensors.iter().find(|(kind, _)| *kind == file_of(sensor)) else { return Ok(None) };
        let taken = taken.as_ref().map_err(Error::clone)?;
        let first = &taken.plans[0];
        let moves = first.offer().has_velocity() && self.options.wish(Sensor::Velocity) != Wish::Nothing;
        Ok((first.sheet.has_rows() && (sensor != Sensor::Velocity || moves)).then(|| taken.files()))
    }

    /// Gives up what serves as these sensors.
    pub(super) fn taken(&mut self, sensors: &[Sensor]) -> Result<Vec<Taken>, Error> {
        let wanted = self.sensors.drain(..).filter(|(kind, _)| sensors.iter().any(|sensor| file_of(*sensor) == *kind));
        wanted.map(|(_, taken)| taken).collect()
    }

    pub fn read(mut self, sensors: &[Sensor], take: &mut Take<'_>) -> Result<Vec<String>, Error> {
        let mut taken = self.taken(sensors)?;
        // Every file is loaded before the first message is handed on, so another try repeats none.
        loop {
            let error = match read(&taken, sensors, &self.options, take) {
                Ok(notes) => return Ok([notes, self.notes].concat()),
                Err(error) => error,
            };
            let sensor = |taken: &Taken| taken.plans[0].part().sensor();
            let is_at_fault = |taken: &Taken| {
                self.dispensable.contains(&sensor(taken))
                    && taken.plans.iter().any(|plan| plan.sheet.path == error.path)
            };
            let Some(faulty) = taken.iter().position(is_at_fault) else { return Err(error) };
            self.notes.push(error.doing_without(sensor(&taken.remove(faulty))));
        }
    }

    /// Each sensor's files stand for the topic that they would be replayed on.
    pub fn survey(self, sensors: &[Sensor], take: &mut Take<'_>) -> Result<Survey, Error> {
        let readable = || self.sensors.iter().filter_map(|(sensor, taken)| Some((*sensor, taken.as_ref().ok()?)));
        let names: Vec<_> = readable().map(|(sensor, taken)| (sensor, taken.files())).collect();
        let mut files: Vec<_> =
            readable().flat_map(|(_, taken)| &taken.plans).map(|plan| plan.candidate.source).collect();
        files.sort_unstable();
        files.dedup();
        let mut tallies = Sensor::ALL.map(|_| Tally::default());
        let notes = self.read(sensors, &mut |message, share| {
            tallies[message.sensor() as usize].add(Times { logged: message.received, stamp: Some(message.stamp) });
            take(message, share)
        })?;
        let topic = |(sensor, name): (Sensor, _)| {
            (name, sensor.type_name().into(), std::mem::take(&mut tallies[sensor as usize]))
        };
        Ok(Survey { format: "CSV".into(), files: files.len(), topics: names.into_iter().map(topic).collect(), notes })
    }
}

fn read(taken: &[Taken], sensors: &[Sensor], options: &Options, take: &mut Take<'_>) -> Result<Vec<String>, Error> {
    let plans: Vec<_> = taken.iter().flat_map(|taken| &taken.plans).collect();
    let mut all = plans.iter().map(|plan| plan.load(options.time_unit)).collect::<Result<Vec<_>, _>>()?;
    series::settle(&mut all)?;
    unstated::settle(&plans, &mut all, options)?;
    merge(&plans, &all, sensors, options, &mut DeadReckoning::default(), take);
    let mut notes: Vec<_> = taken.iter().flat_map(|taken| taken.notes(options)).collect();
    for (plan, series) in plans.iter().zip(&all) {
        // The description of a plan has its units already.
        let own = series.notes.iter().filter(|note| plan.is_documented() || !note.starts_with("converted"));
        let own: Vec<_> =
            own.map(|note| format!("{}: {note}", plan.sheet.name)).filter(|note| !notes.contains(note)).collect();
        notes.extend(own);
    }
    Ok(notes)
}

/// Adds the tables in the folders among `entries`, but for those of a recording of its own.
fn gather(entries: &[PathBuf], depth: usize, tables: &mut Vec<PathBuf>) {
    for folder in
        entries.iter().filter(|entry| depth > 0 && entry.is_dir() && !file_name(entry).starts_with(['.', '_']))
    {
        let inner = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
        let mut inner: Vec<_> =
            inner.filter(|entry| !file_name(entry).starts_with('.')).take(limits::FILES + 1).collect();
        inner.sort();
        let is_recording =
            ["imu.csv", "ranges.csv", "metadata.yaml", "summary.json"].iter().any(|name| folder.join(name).exists());
        if inner.len() + tables.len() <= limits::FILES && !is_recording {
            tables.extend(inner.iter().filter(|entry| is_text_table(entry)).cloned());
            gather(&inner, depth - 1, tables);
        }
    }
}
