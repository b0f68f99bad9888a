//! Ties one input's columns to a schema, and turns its cells into checked rows.

pub(crate) mod annotations;
pub(crate) mod columns;
pub(crate) mod row_flags;
pub(crate) mod sentinels;
pub(crate) mod survey;
pub(crate) mod time_columns;
pub(crate) mod values;

use super::formats::rows::{Cells, Refusal, Rows};
use super::keys::{self, Keys};
use super::notes::Notes;
use super::parsing::chunk::Rules;
use super::{Input, Reader};
use crate::Result;
use crate::data::{Row, Schema};
use crate::error::quoted;
use crate::manifold::{Kind, Notation, Space};
use row_flags::RowFlags;
use sentinels::Passages;
use survey::Survey;
use time_columns::TimeColumns;
use values::Values;

/// A coordinate this large is more likely a scaled integer than a mistake.
const SCALED_INTEGER: f64 = 1e5;

pub(crate) struct Binding {
    pub keys: Keys,
    pub times: Option<TimeColumns>,
    pub marks: RowFlags,
    pub values: Values,
    pub passages: Passages,
    /// What the user should know of how the input is read.
    pub warnings: Vec<String>,
    /// The format and the key columns, in words.
    pub description: String,
}

impl Binding {
    /// Reads ahead in the input. What the first one shows goes into the schema, for the others and for a model.
    pub fn new(reader: &Reader, schema: &mut Schema, input: &Input, is_first: bool) -> Result<Self> {
        let mut ahead = input.open(reader, Default::default())?;
        let mut warnings = Vec::new();
        let mut preview = keys::preview(ahead.as_mut());
        let mut values = Values::new(reader, schema, &preview, &mut warnings)?;
        let keys = Keys::find(reader, schema, &values, &mut preview, ahead.as_mut(), !input.is_one_of_many)?;
        warnings.extend(ahead.header().warnings.iter().chain(&keys.warnings).cloned());

        let mut survey = Survey::new(reader, schema, &keys, &values, preview.header());
        survey.read(preview.rewound());
        if survey.is_open() && !preview.is_whole {
            survey.read(input.open(reader, Default::default())?.as_mut());
        }
        let (mark, times) = survey.finish(&schema.conventions, &mut warnings)?;
        values.mark = Some(mark);
        let mut space = schema.space.clone();
        values.survey(&mut space, &preview);
        if is_first {
            if reader.model.is_none() {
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
        let time =
            keys.time.as_ref().map_or("rows numbered".into(), |time| format!("time {}", quoted(&time.name(header))));
        Ok(Self {
            description: format!("{}, {id}, {time}", header.format),
            marks: RowFlags::new(&preview, keys.id.columns.last().copied())?,
            passages: Passages::default(),
            keys,
            times,
            values,
            warnings,
        })
    }

    /// Fills `row` but for its time. Returns whether it has any factor at all. `numbers` is scratch space.
    pub fn read(
        &self,
        rules: &Rules,
        rows: &dyn Rows,
        numbers: &mut Vec<f64>,
        row: &mut Row,
        notes: &mut Notes,
    ) -> Result<bool, Refusal> {
        let Schema { space, covariates, .. } = rules.schema;
        self.values.read(rows, numbers)?;
        self.drop_sentinels(rules.reader, rules.input, rows, numbers, notes);
        self.values.interpret(space, rows, numbers, notes)?;
        if self.marks.has_interpolated_intensity(rows) {
            self.values.forget_intensity(numbers, notes);
        }
        if !covariates.is_empty() {
            numbers[space.width()..].clone_into(&mut row.covariates);
        }
        row.tropical = self.marks.tropical(rows);
        row.read(space, numbers).map_err(|(position, refusal)| {
            let hint = hint_of_scale(space, position, numbers[position]).unwrap_or_default();
            (self.values.sources[position].column, format!("{refusal}{hint}"))
        })
    }
}

/// Advice for a refused `number`, if it looks like a latitude or longitude that is scaled to an integer.
#[cold]
fn hint_of_scale(space: &Space, position: usize, number: f64) -> Option<String> {
    let factor = space.factors.iter().find(|factor| factor.values.contains(&position))?;
    let is_in_degrees = factor.kind == Some(Kind::Earth) && factor.definition.notation == Notation::Plain;
    let columns = factor.definition.columns.join(",");
    (is_in_degrees && number.abs() >= SCALED_INTEGER).then(|| {
        format!("; scaled integers need --manifold earth:semicircles={columns} or --manifold earth:e7={columns}")
    })
}
