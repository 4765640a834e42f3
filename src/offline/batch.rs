//! Many recordings at once: a result folder for each, and one table over all.

use std::collections::HashSet;
use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::Error;
use super::run::{self, Request};
use crate::pipeline::KINDS;
use crate::recording::text_cell;

/// The table over all recordings.
pub(crate) const TABLE: &str = "summary.csv";

/// What became of one recording.
pub(crate) struct Row {
    pub input: PathBuf,
    /// Its result folder, within the folder of the run.
    pub folder: String,
    pub verdicts: Result<Vec<Verdict>, Error>,
}

pub(crate) struct Verdict {
    pub estimator: &'static str,
    pub converged: bool,
    /// The headline if it converged, else the reason.
    pub detail: String,
}

/// Processes the recordings on all cores, calling `done` after each. A bad one stops no other.
pub(crate) fn run(
    inputs: &[PathBuf],
    out: &Path,
    request: &Request,
    done: &(dyn Fn() + Sync),
) -> Result<Vec<Row>, Error> {
    fs::create_dir_all(out).map_err(Error::at(out))?;
    let row = |(input, folder): (&PathBuf, String)| {
        let results = catch_unwind(AssertUnwindSafe(|| run::run(input, &out.join(&folder), request, &mut |_| {})));
        let results = results.unwrap_or_else(|_| Err(Error::file(input, "plumbline failed on it; please report this")));
        let verdicts = results.map(|results| {
            let verdicts = results.outcomes.into_iter().map(|(estimator, outcome)| Verdict {
                estimator,
                converged: outcome.reason.is_none(),
                detail: outcome.reason.or(outcome.findings.into_iter().next()).unwrap_or_default(),
            });
            verdicts.collect()
        });
        done();
        Row { input: input.clone(), folder, verdicts }
    };
    let rows: Vec<Row> = inputs.par_iter().zip(folder_names(inputs)).with_max_len(1).map(row).collect();
    let path = out.join(TABLE);
    fs::write(&path, table(&rows)).map_err(Error::at(&path))?;
    Ok(rows)
}

/// Each recording's own name, numbered where two would meet, even on a disk that ignores case.
fn folder_names(inputs: &[PathBuf]) -> Vec<String> {
    let mut taken = HashSet::from([TABLE.to_owned()]);
    let name = |input: &PathBuf| {
        let stem = if input.is_dir() { input.file_name() } else { input.file_stem() };
        let stem = stem.map_or("recording".into(), |stem| stem.to_string_lossy());
        let mut name = stem.to_string();
        for number in 2.. {
            if taken.insert(name.to_lowercase()) {
                break;
            }
            name = format!("{stem}-{number}");
        }
        name
    };
    inputs.iter().map(name).collect()
}

fn table(rows: &[Row]) -> String {
    let mut header = vec!["recording".to_owned(), "folder".into(), "error".into()];
    header.extend(KINDS.iter().flat_map(|kind| [format!("{}_converged", kind.name), format!("{}_detail", kind.name)]));
    let mut lines = vec![header];
    for row in rows {
        let error = row.verdicts.as_ref().err().map(Error::to_string).unwrap_or_default();
        let mut cells = vec![row.input.display().to_string(), row.folder.clone(), error];
        for kind in &KINDS {
            let verdict = row.verdicts.iter().flatten().find(|verdict| verdict.estimator == kind.name);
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
