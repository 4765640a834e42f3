//! Many recordings at once: a result folder for each, one table over all, and the fleet's answer.

use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde_json::Value;

use super::Error;
use super::fleet::record::{Record, Row};
use super::fleet::{self, Robot};
use super::names::Names;
use super::run::{self, Input, Request};
use super::staging::Staging;
use crate::pipeline::KINDS;
use crate::recording::text_cell;

/// The table over all recordings.
pub(crate) const TABLE: &str = "summary.csv";

/// Takes `out` for the whole run, and refuses before any work a file of the user's that would be lost.
pub(crate) fn stage(out: &Path, with_page: bool) -> Result<Staging, Error> {
    let implied = |summary: &Value| Some([vec![TABLE.into()], fleet::files_of(summary)?].concat());
    let taken = || Err(Error::file(out, "another run is writing into it; wait for that, or give --out another folder"));
    let staging = Staging::within(out, fleet::SUMMARY, implied, taken)?;
    staging.check(if with_page { &[TABLE, fleet::PAGE] } else { &[TABLE] })?;
    Ok(staging)
}

/// Processes the recordings on all cores, calling `done` after each. A bad one stops no other.
pub(crate) fn run(inputs: &[PathBuf], out: &Path, request: &Request, done: &(dyn Fn() + Sync)) -> Vec<Row> {
    let row = |(input, folder): (&PathBuf, String)| {
        let record = one(input, &out.join(&folder), request).map_err(|error| error.to_string());
        done();
        Row { input: input.clone(), folder, record }
    };
    inputs.par_iter().zip(folder_names(inputs)).with_max_len(1).map(row).collect()
}

/// Processes one of them into its own folder.
pub(crate) fn one(input: &Path, folder: &Path, request: &Request) -> Result<Record, Error> {
    run::guarded(input, || {
        let results = run::run(Input::Path(input), folder.into(), request, &mut |_| Ok(()))?;
        Ok(Record::new(&results, request.calibration.as_deref()))
    })
}

/// Writes what tells of them all. Returns the robots, and a sentence on each earlier file that was kept.
pub(crate) fn conclude<'a>(
    staging: &Staging,
    rows: &'a [Row],
    with_page: bool,
) -> Result<(Vec<Robot<'a>>, Vec<String>), Error> {
    staging.write(TABLE, &table(rows))?;
    let (robots, mut summary) = fleet::write(staging, rows, with_page)?;
    Ok((robots, staging.commit(&mut summary)?))
}

/// Each recording's result folder.
pub(crate) fn folder_names(inputs: &[PathBuf]) -> Vec<String> {
    let mut names = Names::beside(&[&[TABLE][..], &fleet::FILES].concat());
    let name =
        |input: &PathBuf| names.claim(if input.is_dir() { input.file_name() } else { input.file_stem() }, "recording");
    inputs.iter().map(name).collect()
}

fn table(rows: &[Row]) -> String {
    let mut header = vec!["recording".to_owned(), "folder".into(), "error".into()];
    header.extend(KINDS.iter().flat_map(|kind| [format!("{}_converged", kind.name), format!("{}_detail", kind.name)]));
    let mut lines = vec![header];
    for row in rows {
        let error = row.record.as_ref().err().cloned().unwrap_or_default();
        let mut cells = vec![row.input.display().to_string(), row.folder.clone(), error];
        for kind in &KINDS {
            let verdict =
                row.record.iter().flat_map(|record| &record.verdicts).find(|verdict| verdict.estimator == kind.name);
            cells.extend(
                verdict.map(|verdict| [verdict.converged.to_string(), verdict.detail.clone()]).unwrap_or_default(),
            );
        }
        lines.push(cells);
    }
    lines.iter().map(|cells| cells.iter().map(|cell| text_cell(cell)).collect::<Vec<_>>().join(",") + "\n").collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recordings_of_one_name_get_their_own_folders() {
        let inputs = ["monday/drive.mcap", "tuesday/Drive.bag", "drive-2.db3", ".."].map(PathBuf::from);
        assert_eq!(folder_names(&inputs), ["drive", "Drive-2", "drive-2-2", "recording"]);
    }
}
