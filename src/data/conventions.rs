//! The conventions of an input file, such as its date order and decimal mark.
//!
//! A model stores the conventions of its training files, and uses them as defaults when a later file is ambiguous.

use crate::util::macros::named_enum;
use serde::{Deserialize, Serialize};

named_enum! {
    /// How to read a date like 03/04/2021.
    DateOrder, "date order" {
        /// The third of April.
        DayFirst = "dmy",
        /// The fourth of March.
        MonthFirst = "mdy",
        /// For two-digit years that come first, as in 21/04/03.
        YearFirst = "ymd",
    }
}

named_enum! {
    /// What the numbers in a time column count.
    TimeUnit, "time unit" {
        /// Plain numbers of unknown unit, even if they look like the date 20210829.
        Number = "number",
        /// Seconds since 1970.
        Seconds = "s",
        /// Milliseconds since 1970.
        Milliseconds = "ms",
        /// Microseconds since 1970.
        Microseconds = "us",
        /// Nanoseconds since 1970.
        Nanoseconds = "ns",
        /// A spreadsheet's days since 30 December 1899.
        Spreadsheet = "excel",
        /// The digits of a time of day, such as 1830.
        HoursMinutes = "hhmm",
        /// The digits of a time of day, such as 183005.
        HoursMinutesSeconds = "hhmmss",
    }
}

named_enum! {
    /// What separates a number's whole part from its fraction.
    DecimalMark, "decimal mark" {
        /// `1,234.5`
        Point = "point",
        /// `1.234,5`
        Comma = "comma",
    }
}

named_enum! {
    /// Where the scalar is in the quaternions of a pose file without a header.
    QuaternionOrder, "quaternion order" {
        /// First, as in EuRoC and VINS.
        ScalarFirst = "wxyz",
        /// Last, as in TUM.
        ScalarLast = "xyzw",
    }
}

/// How the training files were read. `None` means that nothing was given or detected.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Conventions {
    /// The id column, if it was detected from its content.
    pub found_id: Option<String>,
    /// The time column, if it was detected from its content. Several columns that form one time are joined by commas.
    pub found_time: Option<String>,
    /// A column that is named like an id, but only numbers the rows.
    pub row_counter: Option<String>,
    pub position: Option<String>,
    pub time_unit: Option<TimeUnit>,
    pub date_order: Option<DateOrder>,
    pub decimal: Option<DecimalMark>,
    pub quaternion_order: Option<QuaternionOrder>,
    /// The texts that mark a missing value.
    pub missing: Vec<String>,
    /// Whether times that were read as seconds may really be in a finer unit, such as milliseconds.
    pub doubts_seconds: bool,
    pub header_rows: Option<usize>,
    pub time_zone: Option<String>,
    /// Whether to apply a file's annotations: units of angles, hemisphere columns, fractions of a day, and a quaternion
    /// order in a comment. It is false for models of format versions 1 and 2, which were trained without them.
    #[serde(default)]
    pub applies_annotations: bool,
    /// Whether `--manifold` contradicted the unit in the training file's header.
    #[serde(default)]
    pub overrules_units: bool,
}
