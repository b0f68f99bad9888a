//! Reads the flag columns that some archives have beside their values.
//!
//! Movebank, an archive of animal tracks, marks outliers as not `visible`. IBTrACS, an archive of storm tracks, says in
//! `IFLAG` which rows it interpolated, and those would leak the next position report (or "fix") into a forecast.
//! A storm's status says whether it is tropical, which a backtest may require.

use super::columns::{self, Columns};
use crate::Result;
use crate::io::formats::row_buffer::RowBuffer;
use crate::io::formats::rows::{Cell, Cells, IdScope, Rows};

/// The codes that a storm's status column may hold, grouped by whether they mean a tropical or subtropical storm.
const TROPICAL: [&str; 10] = ["TD", "TS", "HU", "TY", "ST", "TC", "SD", "SS", "HR", "true"];
const NOT_TROPICAL: [&str; 9] = ["EX", "ET", "LO", "WV", "DB", "DS", "IN", "MD", "false"];
const UNKNOWN: [&str; 2] = ["XX", "NR"];

fn is_among(cell: Cell, words: &[&str]) -> bool {
    matches!(cell, Cell::Text(text) if words.iter().any(|word| word.as_bytes().eq_ignore_ascii_case(text)))
}

pub(crate) struct RowFlags {
    /// The column of a storm's status. Each field here is the index of a column, if the table has it.
    status: Option<usize>,
    /// Movebank's column that holds `false` for an outlier.
    visible: Option<usize>,
    /// Movebank's column of the animal's id.
    animal: Option<usize>,
    /// Movebank's column of the study, within which the animals' ids are unique.
    study: Option<usize>,
    /// IBTrACS's `IFLAG`, with a letter for each reporting agency: `P` if the position is interpolated, `I` if only the
    /// intensity (wind and pressure) is, and `_` if the agency has no report for the row.
    interpolation: Option<usize>,
}

impl RowFlags {
    pub fn new(preview: &RowBuffer, id_column: Option<usize>) -> Result<Self> {
        let table = Columns::new(preview.header());
        // Ships have a column called status too, with other codes. So the column counts only if the first rows, the
        // preview, have a storm's code in it or leave it empty.
        let is_storm_code = |cell| [&TROPICAL[..], &NOT_TROPICAL, &UNKNOWN].iter().any(|codes| is_among(cell, codes));
        let is_of_storms =
            |&column: &usize| preview.filled(column).any(is_storm_code) || preview.filled(column).next().is_none();
        let mut flags = Self {
            // `usual` finds the column that has one of the given names, ignoring case and punctuation. It fails if two
            // columns match, and the status is then ignored.
            status: table.usual(columns::STATUS).unwrap_or(None).filter(is_of_storms),
            visible: None,
            animal: None,
            study: None,
            interpolation: table.usual(&["iflag"])?,
        };
        // Movebank is recognised by its name for the latitude, `location-lat`.
        let is_movebank = table.usual(&["locationlat"])?.is_some();
        if is_movebank {
            flags.visible = table.usual(&["visible"])?;
            flags.animal = id_column;
            if id_column.is_some() {
                flags.study = table.usual(&["studyname", "studyid"])?;
            }
        }
        Ok(flags)
    }

    /// The letter of the first agency that has the row, which is the one whose wind is read.
    fn interpolation(&self, rows: &dyn Rows) -> Option<u8> {
        let Cell::Text(letters) = rows.cell(self.interpolation?) else { return None };
        letters.iter().copied().find(|&letter| letter != b'_')
    }

    /// Why the row must be left out, if it must. A warning puts the count of such rows before these words.
    #[inline]
    pub fn objection(&self, rows: &dyn Rows) -> Option<&'static str> {
        if self.visible.is_some_and(|column| is_among(rows.cell(column), &["false"]))
            || self.animal.is_some_and(|column| matches!(rows.cell(column), Cell::Missing))
        {
            return Some("fixes are left out that Movebank marks as not visible, or gives to no animal");
        }
        if self.interpolation(rows) == Some(b'P') {
            return Some("rows are left out that IBTrACS interpolated, since they would give the next fix away");
        }
        None
    }

    pub fn has_interpolated_intensity(&self, rows: &dyn Rows) -> bool {
        self.interpolation(rows) == Some(b'I')
    }

    /// The Movebank study within which this row's id is unique, if the table names one.
    pub fn study(&self, rows: &dyn Rows) -> Option<IdScope> {
        self.study.map(|column| IdScope::Study(rows.cell(column).text()))
    }

    /// Whether the storm is tropical: `None` without a status column, and `Some(None)` if this row does not say.
    pub fn tropical(&self, rows: &dyn Rows) -> Option<Option<bool>> {
        let status = rows.cell(self.status?);
        if is_among(status, &TROPICAL) {
            Some(Some(true))
        } else if status.is_missing() || is_among(status, &UNKNOWN) {
            Some(None)
        } else {
            Some(Some(false))
        }
    }
}
