//! The sheets of an `.xlsx` workbook, with the values that it last computed.

use std::error::Error;
use std::io::{self, Read};
use std::path::Path;

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, Xlsx, open_workbook};

use super::grid::{Grid, too_large};
use super::{Tables, archive};
use crate::recording::limits;

/// A count of days below this is a time of day or a duration. It would be a date before 1928.
const FIRST_DATE: f64 = 10_000.0;

pub(super) fn is_workbook(path: &Path) -> bool {
    archive::is_zip(path) && archive::open(path).is_ok_and(|parts| parts.index_for_name("xl/workbook.xml").is_some())
}

/// Those sheets that hold anything.
pub(super) fn read(path: &Path) -> Result<Tables, Box<dyn Error>> {
    check_size(path)?;
    let damaged = |cause| format!("it is a workbook that cannot be read ({cause})");
    let (mut workbook, mut tables): (Xlsx<_>, _) = (open_workbook(path).map_err(damaged)?, Tables::new());
    let sheets = workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    for name in Vec::from_iter(sheets.take(limits::FILES).map(|sheet| sheet.name.clone())) {
        let (mut cells, mut grid, mut is_blank) =
            (workbook.worksheet_cells_reader(&name).map_err(damaged)?, Grid::default(), true);
        while let Some(cell) = cells.next_cell().map_err(damaged)? {
            let ((row, column), value) = (cell.get_position(), cell.get_value());
            if *value != DataRef::Empty {
                (grid.rows()..row as usize).try_for_each(|_| grid.end_row())?;
                put(&mut grid, column as usize, value);
                is_blank = false;
            }
        }
        grid.end_row()?;
        tables.extend((!is_blank).then_some((name, grid)));
    }
    if tables.is_empty() { Err("it is a workbook whose sheets are empty".into()) } else { Ok(tables) }
}

/// The parts are unpacked to be measured, since an archive may understate their sizes.
fn check_size(path: &Path) -> Result<(), Box<dyn Error>> {
    let (mut parts, mut room) = (archive::open(path)?, limits::DOCUMENT_BYTES);
    for index in 0..parts.len() {
        let part = parts.by_index(index)?;
        let size = if part.size() > room { part.size() } else { io::copy(&mut part.take(room + 1), &mut io::sink())? };
        room = room.checked_sub(size).ok_or_else(|| too_large("unpacked, it"))?;
    }
    Ok(())
}

fn put(grid: &mut Grid, column: usize, value: &DataRef<'_>) {
    match value {
        DataRef::Int(number) => grid.number(column, number),
        DataRef::Float(number) => grid.number(column, number),
        DataRef::Bool(flag) => grid.number(column, flag),
        DataRef::SharedString(text) => grid.text(column, text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => grid.text(column, text),
        DataRef::DateTime(time) => grid.text(column, &spelled(time)),
        DataRef::Error(_) | DataRef::Empty => {}
    }
}

/// To the millisecond, which is all that a spreadsheet keeps.
fn spelled(time: &ExcelDateTime) -> String {
    if time.as_f64() < FIRST_DATE {
        let millis = (time.as_f64() * 86_400_000.0).round() as i64;
        return format!(
            "{}:{:02}:{:02}.{:03}",
            millis / 3_600_000,
            millis / 60_000 % 60,
            millis / 1000 % 60,
            millis % 1000
        );
    }
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    format!("{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{milli:03}")
}
