//! Whether a table has accelerations with the sign of iOS, where a phone that lies face up reads -1 g on z.

use std::path::Path;

use super::sheet::Sheet;
use super::table::Table;
use super::text::cell_text;
use crate::recording::fields::makers;

/// A file with the documented name is as the manual defines it, whatever lies beside it.
pub(super) fn has_apples_sign(sheet: &Sheet) -> bool {
    let is_exported = sheet.header.frame.is_none() && !sheet.name.to_lowercase().starts_with("imu.");
    makers::is_core_motion(sheet.labels()) || (is_exported && is_from_ios(&sheet.path))
}

/// Sensor Logger's `Metadata.csv` names the platform, and says whether the app has turned the sign itself.
fn is_from_ios(table: &Path) -> bool {
    let open = |name| Table::open(&table.with_file_name(name), &["platform", "standardisation"], 1).ok();
    ["Metadata.csv", "metadata.csv"].into_iter().find_map(open).is_some_and(|mut metadata| {
        let says = |metadata: &Table, column, word| cell_text(metadata.cell(column)).eq_ignore_ascii_case(word);
        metadata.advance().unwrap_or(false) && says(&metadata, 0, "ios") && !says(&metadata, 1, "true")
    })
}
