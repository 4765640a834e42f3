//! ZIP archives, as apps export their recordings.

use std::error::Error;
use std::fs::{self, File};
use std::io::{self, BufReader, Read};
use std::path::Path;

use zip::ZipArchive;

use crate::recording::error::{excerpt, has_extension};
use crate::recording::limits;

/// Pictures, sound and point clouds, which are most of a data set and are never read.
const MEDIA: &str = "png jpg jpeg bmp tif tiff pgm mp4 mov avi mkv wav m4a caf pcd ply";

pub(super) type Archive = ZipArchive<BufReader<File>>;

pub(super) fn is_zip(path: &Path) -> bool {
    let mut start = [0; 4];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == *b"PK\x03\x04"
}

pub(super) fn open(path: &Path) -> Result<Archive, Box<dyn Error>> {
    let archive = ZipArchive::new(BufReader::with_capacity(1 << 16, File::open(path)?));
    let archive = archive.map_err(|cause| format!("it is a ZIP archive that is damaged or cut short ({cause})"))?;
    if archive.len() > limits::ARCHIVED_FILES {
        return Err(format!("it holds more than the limit of {} files", limits::ARCHIVED_FILES).into());
    }
    Ok(archive)
}

/// Makes plain files within `folder` and nothing else: no link, and nothing by a name that leads out of it.
pub(super) fn extract(path: &Path, folder: &Path) -> Result<(), Box<dyn Error>> {
    let (mut archive, limit) = (open(path)?, limits::unpacked_bytes(path.metadata()?.len()));
    if archive.index_for_name("content.xml").and(archive.index_for_name("mimetype")).is_some() {
        return Err("it is an OpenDocument file; save it as .xlsx or CSV".into());
    }
    let mut room = limit;
    for index in 0..archive.len() {
        let entry = archive.by_index(index).map_err(|cause| format!("a file in it cannot be unpacked ({cause})"))?;
        // macOS adds a folder of its own.
        let name = entry.enclosed_name().filter(|name| !name.starts_with("__MACOSX") && !has_extension(name, MEDIA));
        let Some(name) = name.filter(|_| entry.is_file()) else { continue };
        // An archive may understate its sizes, so the bytes are counted as well.
        let (file, stated) = (folder.join(&name), entry.size());
        let copy = || {
            file.parent().map_or(Ok(()), fs::create_dir_all)?;
            io::copy(&mut entry.take(room + 1), &mut File::create_new(&file)?)
        };
        let size = if stated > room { Ok(stated) } else { copy() };
        let size =
            size.map_err(|cause| format!("{} in it cannot be unpacked ({cause})", excerpt(&name.to_string_lossy())))?;
        room = room
            .checked_sub(size)
            .ok_or_else(|| format!("unpacked, it takes more than the limit of {} GiB", limit >> 30))?;
    }
    Ok(())
}
