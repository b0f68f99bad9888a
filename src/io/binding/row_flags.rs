//! Columns in which Movebank and IBTrACS say what a row is worth, and a storm's status.

use super::columns::{self, Columns};
use crate::Result;
use crate::io::formats::row_buffer::RowBuffer;
use crate::io::formats::rows::{Cell, Cells, Mark, Rows};

const TROPICAL: [&str; 10] = ["TD", "TS", "HU", "TY", "ST", "TC", "SD", "SS", "HR", "true"];
const NOT_TROPICAL: [&str; 9] = ["EX", "ET", "LO", "WV", "DB", "DS", "IN", "MD", "false"];
const UNKNOWN: [&str; 2] = ["XX", "NR"];

fn is_among(cell: Cell, words: &[&str]) -> bool {
    matches!(cell, Cell::Text(text) if words.iter().any(|word| word.as_bytes().eq_ignore_ascii_case(text)))
}

pub(crate) struct RowFlags {
    status: Option<usize>,
    /// Movebank's mark on fixes that are not outliers, its animal and its study.
    visible: Option<usize>,
    animal: Option<usize>,
    study: Option<usize>,
    /// IBTrACS's letter per agency.
    interpolation: Option<usize>,
}

impl RowFlags {
    pub fn new(preview: &RowBuffer, id: Option<usize>) -> Result<Self> {
        let table = Columns::new(preview.header());
        let movebank = table.usual(&["locationlat"])?;
        // A ship's status is something else.
        let is_of_storms = |&column: &usize| {
            let is_code = |cell| [&TROPICAL[..], &NOT_TROPICAL, &UNKNOWN].iter().any(|words| is_among(cell, words));
            preview.filled(column).any(is_code) || preview.filled(column).next().is_none()
        };
        Ok(Self {
            status: table.usual(columns::STATUS).unwrap_or(None).filter(is_of_storms),
            visible: movebank.and(table.usual(&["visible"])?),
            animal: movebank.and(id),
            study: movebank.and(id).and(table.usual(&["studyname", "studyid"])?),
            interpolation: table.usual(&["iflag"])?,
        })
    }

    /// The letter of the first agency that has the row, which is the one whose wind is read.
    fn interpolation(&self, rows: &dyn Rows) -> Option<u8> {
        let Cell::Text(letters) = rows.cell(self.interpolation?) else { return None };
        letters.iter().copied().find(|&letter| letter != b'_')
    }

    /// Why the row is no observation, in words that follow a count.
    #[inline]
    pub fn objection(&self, rows: &dyn Rows) -> Option<&'static str> {
        if self.visible.is_some_and(|column| is_among(rows.cell(column), &["false"]))
            || self.animal.is_some_and(|column| matches!(rows.cell(column), Cell::Missing))
        {
            return Some("fixes are left out that Movebank marks as not visible, or gives to no animal");
        }
        (self.interpolation(rows) == Some(b'P'))
            .then_some("rows are left out that IBTrACS interpolated, since they would give the next fix away")
    }

    pub fn has_interpolated_intensity(&self, rows: &dyn Rows) -> bool {
        self.interpolation(rows) == Some(b'I')
    }

    pub fn study(&self, rows: &dyn Rows) -> Option<Mark> {
        self.study.map(|column| Mark::Study(rows.cell(column).text()))
    }

    /// As [`Row::tropical`](crate::data::Row::tropical).
    pub fn tropical(&self, rows: &dyn Rows) -> Option<Option<bool>> {
        let status = rows.cell(self.status?);
        Some(match is_among(status, &TROPICAL) {
            false if status.is_missing() || is_among(status, &UNKNOWN) => None,
            is_tropical => Some(is_tropical),
        })
    }
}
