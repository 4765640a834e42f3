//! `plumbline info`: what a recording holds, and what is wrong with it.

use std::fmt::Write;
use std::ops::ControlFlow;
use std::path::PathBuf;

use serde_json::{Map, Value, json};

use super::show;
use super::tuning::Tuning;
use crate::gravity::GravityEstimator;
use crate::offline::Error;
use crate::offline::stream::Stream;
use crate::pipeline::{KINDS, Kind, Overrides};
use crate::recording::survey::{Survey, Tally, Times};
use crate::recording::{self, Recording};
use crate::sample::Stamp;
use crate::sample::gate::Gate;
use crate::sample::message::Sensor;

#[derive(Debug, clap::Args)]
pub(super) struct Arguments {
    /// A rosbag2 folder, an .mcap, .db3, ROS 1 .bag or PX4 .ulg file, a CSV file, or a folder of CSV files
    input: PathBuf,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    tuning: Tuning,
    #[command(flatten)]
    reading: recording::Options,
}

struct Info {
    survey: Survey,
    anchors: usize,
    /// Those whose lever arm is given.
    tags: usize,
    sensors: Vec<Stream>,
    /// Each estimator, and what keeps it from running.
    estimators: Vec<(&'static str, Option<String>)>,
}

type Sources = [Result<Option<String>, recording::Error>; Sensor::ALL.len()];

pub(super) fn run(arguments: &Arguments) -> Result<(), Error> {
    let info = Info::gather(arguments)?;
    show(&if arguments.json { format!("{:#}\n", info.json()) } else { info.text() });
    Ok(())
}

impl Info {
    fn gather(arguments: &Arguments) -> Result<Self, Error> {
        let overrides = arguments.tuning.overrides()?;
        let recording = Recording::open(&arguments.input, &overrides.reading(&arguments.reading)?)?;
        let (sources, anchors) = (Sensor::ALL.map(|sensor| recording.source(sensor)), recording.anchors().len());
        let tags = recording.tags();
        let source = |sensor: Sensor| sources[sensor as usize].clone().ok().flatten();
        let present: Vec<_> = Sensor::ALL.into_iter().filter(|sensor| source(*sensor).is_some()).collect();
        // Clocks are held against the IMU's or, without one, against that of the ranges.
        let lead =
            [Sensor::Imu, Sensor::Range, Sensor::Tdoa].iter().chain(&present).find(|sensor| present.contains(sensor));
        let config = overrides.settings::<GravityEstimator>()?.input().clone();
        let (mut gate, mut events) = (Gate::new(config, lead.copied().unwrap_or(Sensor::Imu)), Vec::new());
        let mut survey = recording.survey(&present, &mut |message, _| {
            gate.push(message, &mut events);
            events.clear();
            ControlFlow::Continue(())
        })?;
        gate.flush(&mut events);
        survey.topics.sort_by(|one, other| one.0.cmp(&other.0));
        survey.notes.extend(sources.iter().filter_map(|source| Some(source.as_ref().err()?.to_string())));
        survey.notes.extend(tags.as_ref().err().map(ToString::to_string));
        survey.notes.dedup();
        survey.notes.extend(overrides.notes.iter().cloned());

        let stream = |&sensor: &Sensor| Stream::new(sensor, &source(sensor).unwrap_or_default(), &gate);
        let sensors: Vec<_> = present.iter().map(stream).collect();
        let usable: Vec<_> =
            sensors.iter().filter(|stream| is_usable(stream, &gate)).map(|stream| stream.sensor).collect();
        let estimators = KINDS.iter().map(|kind| Ok((kind.name, obstacle(kind, &overrides, &sources, &usable)?)));
        let estimators = estimators.collect::<Result<_, Error>>()?;
        Ok(Self { survey, anchors, tags: tags.map_or(0, |tags| tags.len()), sensors, estimators })
    }

    fn duration(&self) -> f64 {
        let tallies = || self.survey.topics.iter().map(|(.., tally)| tally);
        let first = tallies().filter_map(|tally| Some(tally.first?.logged)).min();
        let last = tallies().filter_map(|tally| Some(tally.last?.logged)).max();
        first.zip(last).map_or(0.0, |(first, last)| last.seconds_since(first))
    }

    fn json(&self) -> Value {
        let mut topics = Map::new();
        for (name, type_name, tally) in &self.survey.topics {
            let key = if topics.contains_key(name) { format!("{name} ({type_name})") } else { name.clone() };
            topics.insert(key, topic_json(type_name, tally));
        }
        let estimators = self.estimators.iter().map(|(name, obstacle)| {
            let verdict =
                obstacle.as_ref().map_or(json!({"can_run": true}), |why| json!({"can_run": false, "reason": why}));
            ((*name).into(), verdict)
        });
        json!({
            "topics": topics,
            "format": self.survey.format,
            "files": self.survey.files,
            "duration_s": self.duration(),
            "anchors": self.anchors,
            "tags": self.tags,
            "sensors": Map::from_iter(self.sensors.iter().map(Stream::json)),
            "notes": self.survey.notes,
            "estimators": Map::from_iter(estimators),
        })
    }

    fn text(&self) -> String {
        let Survey { format, files, topics, notes } = &self.survey;
        let messages: u64 = topics.iter().map(|(.., tally)| tally.count).sum();
        let files = if *files > 1 { format!(" in {files} files") } else { String::new() };
        let mut text = format!("{format}{files}: {messages} messages over {:.1} s\n\n", self.duration());
        let mut rows = vec![["Topic", "Type", "Count", "Rate", "Longest gap"].map(String::from)];
        for (name, type_name, tally) in topics {
            let rate = tally.rate().map_or_else(String::new, |rate| format!("{rate:.1} Hz"));
            let gap = if tally.count > 1 { format!("{:.3} s", tally.longest_gap) } else { String::new() };
            rows.push([name.replace('\n', " "), type_name.replace('\n', " "), tally.count.to_string(), rate, gap]);
        }
        text += &table(&rows);

        text += if self.sensors.is_empty() { "\nNo topic serves as a sensor.\n" } else { "\nSensors\n" };
        for Stream { sensor, source, counts, notices, .. } in &self.sensors {
            let _ = writeln!(text, "  {:6} {source}: {} of {} usable", sensor.role(), counts.used, counts.received);
            for notice in notices {
                let _ = writeln!(text, "         {} × {notice}", notice.count);
            }
        }
        if self.anchors > 0 {
            let _ = writeln!(text, "  {} surveyed anchors", self.anchors);
        }
        if self.tags > 0 {
            let _ = writeln!(text, "  {} lever arms of tags", self.tags);
        }
        if !notes.is_empty() {
            let _ = writeln!(text, "\nNotes\n  {}", notes.join("\n  "));
        }
        text += "\nEstimators\n";
        for (name, obstacle) in &self.estimators {
            let verdict = obstacle.as_ref().map_or("can run".into(), |why| format!("cannot run: {why}"));
            let _ = writeln!(text, "  {name:13}  {verdict}");
        }
        text
    }
}

/// Whether enough of a stream reaches an estimator.
fn is_usable(stream: &Stream, gate: &Gate) -> bool {
    let starved = gate.blockage(stream.sensor).is_some();
    let past_limit = stream.notices.iter().any(|notice| notice.fault.is_past_limit());
    !(starved || past_limit || gate.wrong_unit(stream.sensor).is_some())
}

/// Why an estimator cannot run on these sensors, if it cannot.
fn obstacle(kind: &Kind, overrides: &Overrides, sources: &Sources, usable: &[Sensor]) -> Result<Option<String>, Error> {
    let roles = |sensors: &[Sensor]| sensors.iter().map(|sensor| sensor.role()).collect::<Vec<_>>().join(" and ");
    let missing = (kind.missing)(overrides, &|sensor| !matches!(sources[sensor as usize], Ok(None)))?;
    let open: Vec<_> = Sensor::ALL
        .into_iter()
        .filter(|sensor| kind.depends_on(*sensor) && sources[*sensor as usize].is_err())
        .collect();
    let blocked = (kind.missing)(overrides, &|sensor| usable.contains(&sensor))?;
    Ok(if !missing.is_empty() {
        Some(format!("no {} data", roles(&missing)))
    } else if !open.is_empty() {
        Some(format!("see the note on its {} input", roles(&open)))
    } else {
        (!blocked.is_empty()).then(|| format!("its {} data is not usable as it stands", roles(&blocked)))
    })
}

fn topic_json(type_name: &str, tally: &Tally) -> Value {
    let stamp = |times: Option<Times>| times?.stamp.map(Stamp::nanos);
    let logged = |times: Option<Times>| times.map(|times| times.logged.nanos());
    let mut topic = json!({
        "type": type_name,
        "count": tally.count,
        "first_header_stamp_ns": stamp(tally.first),
        "last_header_stamp_ns": stamp(tally.last),
        "first_log_time_ns": logged(tally.first),
        "last_log_time_ns": logged(tally.last),
        "rate_hz": tally.rate(),
        "longest_gap_s": (tally.count > 1).then_some(tally.longest_gap),
    });
    if tally.not_decoded > 0 {
        topic["not_decoded"] = tally.not_decoded.into();
    }
    topic
}

/// Names to the left and figures to the right. One very long name does not widen every row.
fn table(rows: &[[String; 5]]) -> String {
    const WIDEST: usize = 60;
    let widths =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count().min(WIDEST)).max().unwrap_or(0));
    let [names, types, counts, rates, gaps]: [usize; 5] = widths;
    let line = |[name, type_name, count, rate, gap]: &[String; 5]| {
        let line = format!("{name:names$}  {type_name:types$}  {count:>counts$}  {rate:>rates$}  {gap:>gaps$}");
        line.trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}
