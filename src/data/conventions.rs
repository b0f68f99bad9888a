//! How a model's training files were read, as defaults for files that need them.

use crate::util::names::named_enum;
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
        /// Nothing known, even if they look like 20210829.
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

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Conventions {
    /// The id and time columns, if their content gave them away. Those of one time are joined by commas.
    pub found_id: Option<String>,
    pub found_time: Option<String>,
    /// A column that is named like an id, and only counts the rows.
    pub row_counter: Option<String>,
    pub position: Option<String>,
    pub time_unit: Option<TimeUnit>,
    pub date_order: Option<DateOrder>,
    pub decimal: Option<DecimalMark>,
    pub quaternion_order: Option<QuaternionOrder>,
    pub missing: Vec<String>,
    /// Whether the clock's "seconds" may be a finer unit that training did not recognise.
    pub doubts_seconds: bool,
    pub header_rows: Option<usize>,
    pub time_zone: Option<String>,
    /// Whether units of angles, columns of hemispheres, fractions of a day and commented orders of a quaternion
    /// are applied. Models of format versions 1 and 2 learnt from files that were read without them.
    #[serde(default)]
    pub applies_annotations: bool,
    /// Whether `--manifold` contradicted the unit in the training file's header.
    #[serde(default)]
    pub overrules_units: bool,
}
