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
        /// A time of day written as digits, such as 1830 for 18:30.
        HoursMinutes = "hhmm",
        /// A time of day written as digits, such as 183005 for 18:30:05.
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
        /// First, as in the files of the EuRoC dataset and the VINS estimator.
        ScalarFirst = "wxyz",
        /// Last, as in the TUM trajectory format.
        ScalarLast = "xyzw",
    }
}

/// How the training files were read. `None` means that nothing was given or detected.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Conventions {
    /// The name of the column that identifies the series, if it was detected from its cells rather than named by the
    /// user.
    pub found_id: Option<String>,
    /// The name of the time column, if it was detected from its cells. If several columns form one time, their names
    /// are joined by commas.
    pub found_time: Option<String>,
    /// A column that is named like an id, but only numbers the rows.
    pub row_counter: Option<String>,
    /// The name of a column that holds latitude and longitude together, as a geometry or as the text `lat,lon`.
    pub position: Option<String>,
    pub time_unit: Option<TimeUnit>,
    pub date_order: Option<DateOrder>,
    pub decimal: Option<DecimalMark>,
    pub quaternion_order: Option<QuaternionOrder>,
    /// The texts that mark a missing value.
    pub missing: Vec<String>,
    /// Whether times that were read as seconds may really be in a finer unit, such as milliseconds.
    pub doubts_seconds: bool,
    /// The number of rows that form the header.
    pub header_rows: Option<usize>,
    /// The name of the time zone for dates that state none.
    pub time_zone: Option<String>,
    /// Whether to apply what a file says about its own columns: the unit of its angles, separate columns for the
    /// hemisphere or for a fraction of the day, and a quaternion order that a comment states. It is false for model
    /// files of format versions 1 and 2. Their training ignored these annotations, and later files must be read in the
    /// same way.
    #[serde(default)]
    pub applies_annotations: bool,
    /// Whether the unit of angles that the user gave with `--manifold` contradicted the training file's header. The
    /// units in the headers of later files are then ignored too.
    #[serde(default)]
    pub overrules_units: bool,
}
