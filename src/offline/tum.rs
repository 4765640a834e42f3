//! Trajectories in the TUM format, `t x y z qx qy qz qw`, which `evo` and its kin read.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::path::Path;

use super::Error;

/// Writes a `.tum` file beside each trajectory table in `folder`.
pub(super) fn export(folder: &Path) -> Result<(), Error> {
    for name in ["trajectory.csv", "trajectory_smoothed.csv"] {
        let (table, tum) = (folder.join(name), folder.join(name).with_extension("tum"));
        if table.exists() {
            convert(&table, &tum).map_err(Error::at(&tum))?;
        }
    }
    Ok(())
}

/// Ranges tell nothing of orientation, so it is the identity. TUM wants each time once, so of the
/// rows that share a stamp the last and best informed is kept.
fn convert(table: &Path, tum: &Path) -> io::Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, File::create(tum)?);
    let mut rows = BufReader::new(File::open(table)?).lines().skip(1).peekable();
    while let Some(row) = rows.next().transpose()? {
        let superseded = matches!(rows.peek(), Some(Ok(next)) if next.split(',').next() == row.split(',').next());
        if !superseded {
            for cell in row.split(',').take(4) {
                out.write_all(cell.as_bytes())?;
                out.write_all(b" ")?;
            }
            out.write_all(b"0 0 0 1\n")?;
        }
    }
    out.flush()
}
