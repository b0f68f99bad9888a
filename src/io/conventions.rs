//! How a model's training files were read, as defaults for files that need them.

use super::{DateOrder, DecimalMark, QuaternionOrder, TimeUnit};
use serde::{Deserialize, Serialize};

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
