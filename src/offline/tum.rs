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

/// An orientation that is not known is the identity. TUM wants each time once, so of the
/// rows that share a stamp the last and best informed is kept.
fn convert(table: &Path, tum: &Path) -> io::Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, File::create(tum)?);
    let mut rows = BufReader::new(File::open(table)?).lines().peekable();
    let header = rows.next().transpose()?.unwrap_or_default();
    let qw = header.split(',').position(|name| name == "qw");
    while let Some(row) = rows.next().transpose()? {
        let superseded = matches!(rows.peek(), Some(Ok(next)) if next.split(',').next() == row.split(',').next());
        if !superseded {
            let cells: Vec<_> = row.split(',').collect();
            let turn = match qw.and_then(|qw| cells.get(qw..qw + 4)) {
                Some(&[w, x, y, z]) if !w.is_empty() => [x, y, z, w],
                _ => ["0", "0", "0", "1"],
            };
            writeln!(out, "{} {}", cells[..4].join(" "), turn.join(" "))?;
        }
    }
    out.flush()
}

#[cfg(test)]
mod tests {
    use std::fs;

    #[test]
    fn the_scalar_comes_last_and_an_unknown_orientation_is_the_identity() {
        let folder = tempfile::tempdir().unwrap();
        let table = "t,x,y,z,sigma,qw,qx,qy,qz\n1,2,3,4,5,,,,\n2,0,0,0,5,1,0,0,0\n2,6,7,8,5,0.6,0.8,0,0\n";
        fs::write(folder.path().join("trajectory.csv"), table).unwrap();
        super::export(folder.path()).unwrap();
        let written = fs::read_to_string(folder.path().join("trajectory.tum")).unwrap();
        assert_eq!(written, "1 2 3 4 0 0 0 1\n2 6 7 8 0.8 0 0 0.6\n");
    }
}
