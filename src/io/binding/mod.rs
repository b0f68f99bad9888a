//! Ties the columns of one input to the schema, which says what ids, times, factors and covariates the series have.
//!
//! A [`Binding`] is made once per input, from a look at its first rows. It then turns each row's cells into a checked
//! point.
//!
//! A factor is one manifold of the product space in which the points lie. The keys are the columns of the id and the
//! time. The preview is the input's first rows.

pub(crate) mod annotations;
pub(crate) mod columns;
pub(crate) mod row_flags;
pub(crate) mod sentinels;
pub(crate) mod sniffer;
pub(crate) mod time_columns;
pub(crate) mod time_sniffer;
pub(crate) mod values;

use super::formats::rows::{Cells, RowError, Rows};
use super::keys::{self, Keys};
use super::parsing::chunk::ParseContext;
use super::warning_log::WarningLog;
use super::{Input, Reader};
use crate::Result;
use crate::data::{Row, Schema};
use crate::error::quoted;
use crate::manifold::{Kind, Notation, Space};
use crate::message::{MANIFOLD, SHRINKAGE};
use row_flags::RowFlags;
use sentinels::Passages;
use sniffer::Sniffer;
use time_columns::TimeColumns;
use values::Values;

/// A latitude or longitude this large is probably an integer in a fine unit, such as 10⁻⁷ degrees.
const SCALED_INTEGER: f64 = 1e5;

pub(crate) struct Binding {
    /// The columns of the id and of the time.
    pub keys: Keys,
    /// How the times are parsed; `None` if the input has no time column.
    pub times: Option<TimeColumns>,
    /// The columns that mark rows as unreliable, or give a storm's status.
    pub flags: RowFlags,
    /// The columns of the factors and covariates, and how they are parsed.
    pub values: Values,
    /// The series in which an angle such as 999 is a real value rather than a code for "missing".
    pub passages: Passages,
    /// What the user should know of how the input is read.
    pub warnings: Vec<String>,
    /// The format and the key columns, in words.
    pub description: String,
}

impl Binding {
    /// Inspects the first rows of an input. For the first input (`is_first`), the conventions found there are stored in
    /// the schema, so that later inputs, and those of a saved model, are read in the same way.
    pub fn new(reader: &Reader, schema: &mut Schema, input: &Input, is_first: bool) -> Result<Self> {
        // The default is a progress counter that nobody watches, since these rows will be read again.
        let mut ahead = input.open(reader, Default::default())?;
        let mut warnings = Vec::new();
        let mut preview = keys::preview(ahead.as_mut());
        let mut values = Values::new(reader, schema, &preview, &mut warnings)?;
        let is_only_input = !input.is_one_of_many;
        let keys = Keys::find(reader, schema, &values, &mut preview, ahead.as_mut(), is_only_input)?;
        warnings.extend(ahead.header().warnings.iter().chain(&keys.warnings).cloned());

        // The sniffer infers the decimal mark and the form of the times. If the preview leaves either in doubt, it
        // reads the input again from its start, as far as it needs.
        let mut sniffer = Sniffer::new(reader, schema, &keys, &values, preview.header());
        sniffer.read(preview.rewound());
        if sniffer.needs_more_rows() && !preview.is_whole {
            sniffer.read(input.open(reader, Default::default())?.as_mut());
        }
        let (decimal_mark, times) = sniffer.finish(&schema.conventions, &mut warnings)?;
        values.mark = Some(decimal_mark);
        // The notation is how the file writes a factor's values, for example as percentages. Every input is inspected,
        // but only the first input's notation is stored in the schema.
        let mut space = schema.space.clone();
        values.infer_notation(&mut space, &preview);
        if is_first {
            if reader.model.is_none() {
                // This chooses scales for covariance matrices of variables in very different units. A model has its
                // own.
                values.standardise_covariances(&mut space, &preview, &mut warnings);
            }
            schema.space = space;
            keys.remember(preview.header(), &mut schema.conventions);
        }

        let header = preview.header();
        let id = match keys.id.columns[..] {
            [] => "a series per file".into(),
            _ => format!("id {}", quoted(&keys.id.list(header))),
        };
        let time = match &keys.time {
            Some(time) => format!("time {}", quoted(&time.name(header))),
            None => "rows numbered".into(),
        };
        Ok(Self {
            description: format!("{}, {id}, {time}", header.format),
            flags: RowFlags::new(&preview, keys.id.columns.last().copied())?,
            passages: Passages::default(),
            keys,
            times,
            values,
            warnings,
        })
    }

    /// Fills everything in `row` except its time, and returns false if all its factors are missing.
    /// `numbers` is scratch space.
    pub fn read(
        &self,
        context: &ParseContext,
        rows: &dyn Rows,
        numbers: &mut Vec<f64>,
        row: &mut Row,
        log: &mut WarningLog,
    ) -> Result<bool, RowError> {
        let Schema { space, covariates, .. } = context.schema;
        self.values.read(rows, numbers)?;
        // A sentinel is a code such as 999 for a missing angle. `interpret` then applies units and hemispheres.
        self.drop_sentinels(context.reader, context.input, rows, numbers, log);
        self.values.interpret(space, rows, numbers, log)?;
        // A storm's intensity is its wind and pressure. If the archive interpolated them, they would leak later
        // observations into a forecast, so they are made missing.
        if self.flags.has_interpolated_intensity(rows) {
            self.values.forget_intensity(numbers, log);
        }
        if !covariates.is_empty() {
            // The covariates follow the values of the factors.
            numbers[space.width()..].clone_into(&mut row.covariates);
        }
        row.tropical = self.flags.tropical(rows);
        row.read(space, numbers).map_err(|(position, refusal)| {
            let hint = advice_on_refusal(space, position, numbers[position]).unwrap_or_default();
            (self.values.sources[position].column, format!("{refusal}{hint}"))
        })
    }
}

/// A hint for the error message, when a row's values are not a point of their manifold. `number` is the value at fault,
/// and `position` is its index among the row's values.
#[cold]
fn advice_on_refusal(space: &Space, position: usize, number: f64) -> Option<String> {
    let factor = space.factors.iter().find(|factor| factor.values.contains(&position))?;
    match factor.kind? {
        Kind::Earth if factor.definition.notation == Notation::Plain && number.abs() >= SCALED_INTEGER => {
            let columns = factor.definition.columns.join(",");
            let [semicircles, e7] = ["semicircles", "e7"].map(|unit| MANIFOLD.with(format!("earth:{unit}={columns}")));
            Some(format!("; scaled integers need {semicircles} or {e7}"))
        }
        // Shrinkage can make a matrix positive definite, but cannot supply a missing entry.
        Kind::Spd(_) | Kind::LogSpd(_) if !number.is_nan() => {
            Some(format!("; shrinkage towards the identity ({}) can repair it", SHRINKAGE.with(0.01)))
        }
        _ => None,
    }
}
