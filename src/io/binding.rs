//! Ties one input's columns to a schema, and turns its cells into checked rows.

use super::Reader;
use super::cells::numbers::{self, DecimalMark, Hemispheres};
use super::columns::{self, Columns, bracketed, normalised};
use super::rows::{Cell, Header, Refusal, Rows};
use super::survey::survey;
use super::text::decode;
use super::time_columns::{TimeColumns, TimeSurvey};
use crate::data::{Row, Schema};
use crate::error::quoted;
use crate::manifold::{Kind, spd};
use crate::{Error, Result, limits};

const HEMISPHERE_COLUMNS: [&str; 8] =
    ["ns", "ew", "lathem", "lonhem", "latdir", "londir", "lathemisphere", "lonhemisphere"];

fn is_tropical(status: Cell) -> bool {
    match status {
        Cell::Text(&[first, second]) => matches!(
            &[first.to_ascii_uppercase(), second.to_ascii_uppercase()],
            b"TD" | b"TS" | b"HU" | b"TY" | b"ST" | b"TC" | b"SD" | b"SS" | b"HR"
        ),
        Cell::Text(word) => word.eq_ignore_ascii_case(b"true"),
        _ => false,
    }
}

struct Source {
    /// `None` for a covariate that the input lacks.
    column: Option<usize>,
    hemispheres: Option<Hemispheres>,
    /// Whether the text `NaN` is a missing value rather than a fault.
    optional: bool,
    /// Whether −99, −999 and −9999 are.
    coded: bool,
    /// Whether the header says that degrees count south or west.
    negated: bool,
}

pub(super) struct Binding {
    id: Option<usize>,
    /// The text of the last id that was read.
    last_id: Vec<u8>,
    pub times: TimeColumns,
    status: Option<usize>,
    /// Movebank's mark on fixes that are not outliers.
    visible: Option<usize>,
    sources: Vec<Source>,
    mark: DecimalMark,
    values: Vec<f64>,
    /// What the user should know of how the input is read.
    pub warnings: Vec<String>,
}

fn sources(reader: &Reader, schema: &Schema, header: &Header, warnings: &mut Vec<String>) -> Result<Vec<Source>> {
    let (table, mut sources) = (Columns::new(header), Vec::new());
    let is_coded =
        |name: &str| [columns::WIND, columns::PRESSURE].iter().any(|names| names.contains(&normalised(name).as_str()));
    for (position, factor) in schema.space.factors.iter().enumerate() {
        for (k, name) in factor.definition.columns.iter().enumerate() {
            let (column, is_angle) = (table.require(name)?, factor.kind == Some(Kind::Earth));
            if let Some(next) = header
                .names
                .get(column + 1)
                .filter(|next| is_angle && HEMISPHERE_COLUMNS.contains(&normalised(next).as_str()))
            {
                return Err(Error::data(format!(
                    "the column {} holds hemispheres; join them to the numbers, as in 25.1N",
                    quoted(next)
                )));
            }
            let unit = normalised(bracketed(&header.names[column]).trim_start_matches('º'));
            sources.push(Source {
                column: Some(column),
                hemispheres: is_angle.then_some([['N', 'S'], ['E', 'W']][k % 2]),
                optional: position > 0 && matches!(factor.kind, Some(Kind::Euclidean(_))),
                coded: is_coded(name),
                negated: is_angle
                    && [["s", "south"], ["w", "west"]][k % 2]
                        .contains(&unit.trim_start_matches("degrees").trim_start_matches("deg")),
            });
        }
    }
    for name in &schema.covariates {
        let column = if reader.model.is_some() { table.find(name)? } else { Some(table.require(name)?) };
        warnings.extend(
            column
                .is_none()
                .then(|| format!("there is no column {}, so that covariate is marginalised out", quoted(name))),
        );
        sources.push(Source { column, hemispheres: None, optional: true, coded: is_coded(name), negated: false });
    }
    Ok(sources)
}

impl Binding {
    /// `preview` is a second opening of the input, which is read ahead in.
    pub fn new(reader: &Reader, schema: &Schema, preview: &mut dyn Rows) -> Result<Self> {
        let (header, mut warnings) = (preview.header().clone(), Vec::new());
        let (table, sources) = (Columns::new(&header), sources(reader, schema, &header, &mut warnings)?);
        let is_free = |column: &usize| sources.iter().all(|source| source.column != Some(*column));
        let id = table.key(reader.id.as_deref(), schema.id_column.as_deref(), columns::ID, is_free)?;
        let mut times = TimeSurvey::new(reader, schema.time_column.as_deref(), &header, is_free)?;
        let numeric: Vec<(usize, bool)> =
            sources.iter().filter_map(|source| Some((source.column?, source.hemispheres.is_some()))).collect();
        let mark = survey(preview, id, &numeric, reader.decimal, &mut times)?;
        let (times, convention) = times.finish(mark)?;
        warnings.extend(convention);

        let has_spare_text =
            |column: usize| is_free(&column) && ["name", "year"].contains(&normalised(&header.names[column]).as_str());
        if id.is_none() && times.column.is_none() && (0..header.names.len()).any(has_spare_text) {
            warnings.push("no column has a usual name for an id or a time, so this is one series in order of rows; --id and --time name them".into());
        }
        if let (Some(id), None, Some(other)) =
            (id, reader.id.as_ref().or(schema.id_column.as_ref()), table.usual(&["uniqueid", "trackid"])?)
            && id != other
        {
            warnings.push(format!(
                "the series are told apart by {}, not by {}; --id chooses",
                quoted(&header.names[id]),
                quoted(&header.names[other])
            ));
        }
        Ok(Self {
            id,
            last_id: Vec::new(),
            times,
            status: table.usual(columns::STATUS).unwrap_or(None),
            visible: table.usual(&["locationlat"])?.and(table.usual(&["visible"])?),
            values: vec![0.0; sources.len()],
            sources,
            mark,
            warnings,
        })
    }

    /// Whether Movebank marks the row as an outlier, or has it from a tag on no animal.
    pub fn is_hidden(&self, rows: &dyn Rows) -> bool {
        let is_undeployed = || self.id.is_some_and(|column| matches!(rows.cell(column), Cell::Missing));
        self.visible.is_some_and(|column| rows.cell(column).text().eq_ignore_ascii_case("false") || is_undeployed())
    }

    /// Whether the row's id is spelt like the last one that [`id`](Self::id) wrote.
    pub fn repeats_id(&self, rows: &dyn Rows) -> bool {
        self.id.is_some_and(|column| matches!(rows.cell(column), Cell::Text(text) if *text == *self.last_id))
    }

    /// Writes the row's id, if there is an id column. Returns whether it was not UTF-8.
    pub fn id(&mut self, rows: &dyn Rows, id: &mut String) -> Result<bool, Refusal> {
        let Some(column) = self.id else { return Ok(false) };
        id.clear();
        self.last_id.clear();
        match rows.cell(column) {
            Cell::Missing => Err((Some(column), "the id is empty".into())),
            Cell::Text(text) => {
                self.last_id.extend_from_slice(text);
                let (text, guessed) = decode(text);
                id.push_str(if rows.header().binary { &text } else { super::write::unguarded(text.trim()) });
                Ok(guessed)
            }
            other => {
                id.push_str(&other.text());
                Ok(false)
            }
        }
    }

    fn number(&self, reader: &Reader, source: &Source, cell: Cell) -> Result<f64, String> {
        let number = match cell {
            Cell::Missing => return Ok(f64::NAN),
            Cell::Number(number) if number.is_nan() => return Ok(number),
            Cell::Number(number) => number,
            Cell::Integer(number) => number as f64,
            Cell::Ticks(..) => return Err("this is a time, not a number".into()),
            Cell::Text(text) if reader.missing.iter().any(|word| word.as_bytes() == text) => return Ok(f64::NAN),
            Cell::Text(text) => match numbers::parse(text, self.mark, source.hemispheres) {
                Ok(number) if number.is_nan() && source.optional => return Ok(number),
                Err(_) if numbers::is_missing(text) => return Ok(f64::NAN),
                // A letter in the cell overrides the header.
                Ok(number) if source.negated && text.iter().any(|byte| b"NSEW".contains(byte)) => -number,
                parsed => parsed?,
            },
        };
        let coded = source.coded && matches!(number, -99.0 | -999.0 | -9999.0);
        if coded || reader.missing.iter().any(|word| word.parse() == Ok(number)) {
            return Ok(f64::NAN);
        }
        if numbers::finite(number)?.abs() > limits::MAGNITUDE {
            Err(format!("{number:e} is beyond the limit of 1e100"))
        } else {
            Ok(if source.negated { -number } else { number })
        }
    }

    /// Fills `row` but for its time. Returns whether it has any factor at all.
    pub fn read(&mut self, reader: &Reader, schema: &Schema, rows: &dyn Rows, row: &mut Row) -> Result<bool, Refusal> {
        for k in 0..self.sources.len() {
            let source = &self.sources[k];
            self.values[k] = self
                .number(reader, source, source.column.map_or(Cell::Missing, |column| rows.cell(column)))
                .map_err(|reason| (source.column, reason))?;
        }
        for factor in schema.space.factors.iter().filter(|_| reader.shrinkage > 0.0) {
            if let Some(Kind::Spd(size) | Kind::LogSpd(size)) = factor.kind {
                spd::shrink(size, &mut self.values[factor.values.clone()], reader.shrinkage);
            }
        }
        if !schema.covariates.is_empty() {
            self.values[schema.space.width()..].clone_into(&mut row.covariates);
        }
        row.tropical = self.status.map(|column| is_tropical(rows.cell(column)));
        row.read(&schema.space, &self.values).map_err(|(k, refusal)| (self.sources[k].column, refusal.to_string()))
    }
}
