//! Which files make up a bag. What lies in the folder counts; `metadata.yaml` is only held against it.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::part::is_container;
use crate::recording::error::{Error, excerpt, failed, file_name};
use crate::yaml;

pub(in crate::recording) const METADATA: &str = "metadata.yaml";
const EXTENSIONS: [&str; 4] = [".mcap", ".db3", ".bag", ".bag.active"];
const PACKED: [&str; 2] = [".zstd", ".zst"];

#[derive(Deserialize)]
struct Document {
    rosbag2_bagfile_information: Metadata,
}

/// The keys that every version has.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Metadata {
    relative_file_paths: Vec<String>,
    pub message_count: u64,
    pub topics_with_message_count: Vec<Listed>,
}

#[derive(Deserialize)]
pub(super) struct Listed {
    pub topic_metadata: TopicMetadata,
}

#[derive(Deserialize)]
pub(super) struct TopicMetadata {
    pub name: String,
    #[serde(rename = "type")]
    pub type_name: String,
}

#[derive(Default)]
pub(super) struct Files {
    /// In the order of recording.
    pub parts: Vec<PathBuf>,
    pub metadata: Metadata,
    pub notes: Vec<String>,
}

impl Files {
    pub fn in_folder(folder: &Path, entries: &[PathBuf]) -> Result<Self, Error> {
        let mut files = Self::default();
        let described = folder.join(METADATA).exists();
        if described {
            let text = yaml::read(&folder.join(METADATA)).map_err(|cause| cause.to_string());
            match text.and_then(|text| yaml::parse::<Document>(&text)) {
                Ok(document) => files.metadata = document.rosbag2_bagfile_information,
                Err(cause) => {
                    files.notes.push(format!("{METADATA} cannot be read ({}); going by the files", excerpt(&cause)))
                }
            }
        }
        // Old versions store the folder's name too, and a bag from Windows has backslashes.
        let stored = files.metadata.relative_file_paths.iter();
        let listed: Vec<_> = stored.map(|path| unpacked(path.rsplit(['/', '\\']).next().unwrap_or(path))).collect();
        let mut names: Vec<_> =
            entries.iter().filter(|entry| entry.is_file()).map(|entry| (file_name(entry), entry)).collect();
        names.retain(|(name, _)| stem(name).is_some() || listed.contains(&unpacked(name)));
        if names.is_empty() {
            names.extend(entries.iter().filter(|entry| is_flight(entry)).map(|entry| (file_name(entry), entry)));
        }
        // `ros2 bag play` leaves an unpacked copy, perhaps a partial one, beside a compressed file.
        names.sort_by_key(|(name, _)| (number(name), unpacked(name).to_owned(), unpacked(name) == name));
        names.dedup_by(|(one, _), (other, _)| unpacked(one) == unpacked(other));

        let place = |name: &str| listed.iter().position(|listed| *listed == unpacked(name));
        let families: Vec<_> =
            names.iter().filter(|(name, _)| place(name).is_some()).map(|(name, _)| family(name)).collect();
        if families.is_empty() {
            if names.windows(2).any(|pair| !are_parts(&pair[0].0, &pair[1].0)) {
                let names: Vec<_> = names.iter().map(|(name, _)| name.as_str()).collect();
                return Err(failed(
                    folder,
                    format!("it holds several recordings ({}); name one", excerpt(&names.join(", "))),
                ));
            }
        } else {
            names.retain(|(name, _)| families.contains(&family(name)));
            if names.iter().all(|(name, _)| place(name).is_some()) {
                names.sort_by_key(|(name, _)| place(name));
            }
        }
        let missing = listed.iter().filter(|listed| names.iter().all(|(name, _)| unpacked(name) != **listed));
        let missing = excerpt(&missing.copied().collect::<Vec<_>>().join(", "));
        let unlisted = names.iter().filter(|(name, _)| place(name).is_none()).map(|(name, _)| name.as_str());
        let unlisted = excerpt(&unlisted.collect::<Vec<_>>().join(", "));
        if names.is_empty() {
            return Err(failed(folder, nothing_in(entries, &missing)));
        }
        if !missing.is_empty() {
            files.notes.push(format!("{METADATA} names {missing}, which is not there"));
        }
        if !unlisted.is_empty() && !listed.is_empty() {
            files.notes.push(format!("{METADATA} does not name {unlisted}, which was read all the same"));
        } else if !described && [".mcap", ".db3"].iter().any(|extension| unlisted.contains(extension)) {
            files.notes.push(format!("there is no {METADATA}; going by the files"));
        }
        let numbers: Vec<_> = names.iter().filter_map(|(name, _)| number(name)).collect();
        if let Some(pair) = numbers.windows(2).find(|pair| missing.is_empty() && pair[1].saturating_sub(pair[0]) > 1) {
            files.notes.push(format!("there is no part between numbers {} and {}", pair[0], pair[1]));
        }
        files.parts = names.into_iter().map(|(_, path)| path.clone()).collect();
        Ok(files)
    }
}

/// The visible files in a folder, by name; or the file itself.
pub(in crate::recording) fn entries(path: &Path) -> std::io::Result<Vec<PathBuf>> {
    if !path.metadata()?.is_dir() {
        return Ok(vec![path.into()]);
    }
    let mut entries = path.read_dir()?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    entries.retain(|entry| !file_name(entry).starts_with('.'));
    entries.sort();
    Ok(entries)
}

/// Whether the file `path` is a bag, or the folder `path` has one among its `entries`.
pub(in crate::recording) fn is_among(path: &Path, entries: &[PathBuf]) -> bool {
    let is_named_so = |entry: &PathBuf| (stem(&file_name(entry)).is_some() && entry.is_file()) || is_flight(entry);
    entries.iter().any(is_named_so) || file_name(path) == METADATA || (path.is_file() && is_container(path))
}

/// An autopilot's log is a flight of its own, and yields to a bag beside it. Many other files are called `.bin`.
fn is_flight(path: &Path) -> bool {
    let name = file_name(path).to_lowercase();
    path.is_file() && (unpacked(&name).ends_with(".ulg") || (name.ends_with(".bin") && is_container(path)))
}

fn nothing_in(entries: &[PathBuf], missing: &str) -> String {
    if !missing.is_empty() {
        return format!("{METADATA} names {missing}, but no bag file is there");
    }
    let cause = "it holds no bag, flight log or table of a sensor";
    match entries.iter().find(|entry| entry.join(METADATA).exists() || entry.join("imu.csv").exists()) {
        Some(inner) => format!("{cause}; {} within it does", file_name(inner)),
        None => cause.into(),
    }
}

/// A file's name without the ending of its compression.
fn unpacked(name: &str) -> &str {
    PACKED.iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(name)
}

fn stem(name: &str) -> Option<&str> {
    EXTENSIONS.iter().find_map(|extension| unpacked(name).strip_suffix(extension))
}

/// The `3` of `walk_3.mcap`, or of `3_walk_2026_06_01-12_00_50.mcap`, which ends in a time of day.
fn number(name: &str) -> Option<u32> {
    let stem = stem(name)?;
    let is_two_digits = |part: &str| part.len() == 2 && part.bytes().all(|byte| byte.is_ascii_digit());
    let ends_in_time =
        stem.rsplit_once('-').is_some_and(|(_, time)| time.len() == 8 && time.split('_').all(is_two_digits));
    let leading = stem.split_once('_').and_then(|(first, _)| first.parse().ok()).filter(|_| ends_in_time);
    leading.or_else(|| stem.rsplit_once('_')?.1.parse().ok())
}

/// What the parts of one bag share: all but the digits, since ROS 1 also dates each part.
fn family(name: &str) -> String {
    unpacked(name).trim_end_matches(".active").replace(|character: char| character.is_ascii_digit(), "")
}

fn are_parts(earlier: &str, later: &str) -> bool {
    family(earlier) == family(later) && number(earlier).is_some() && number(earlier) < number(later)
}
