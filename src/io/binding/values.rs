//! Turns a row's cells into the numbers of its factors and covariates. A factor is a manifold with the columns that
//! hold it.
//!
//! This is where missing values are recognised, and where units and hemispheres from the header are applied. A row's
//! *values* are the numbers of all its factors in order, and then its covariates. A variable called `position` is an
//! index among values, not a place. The *preview* is the input's first rows.

use super::annotations;
use super::columns::{self, Columns, normalised};
use super::sentinels::sentinel_index;
use crate::Result;
use crate::data::{DecimalMark, Schema};
use crate::error::quoted;
use crate::io::Reader;
use crate::io::cells::numbers;
use crate::io::cells::numbers::Hemispheres;
use crate::io::formats::row_buffer::RowBuffer;
use crate::io::formats::rows::{Cell, Cells, RowError};
use crate::io::warning_log::WarningLog;
use crate::manifold::kinds::spd;
use crate::manifold::{AngleUnit, Kind, Notation, PlacedFactor, Space};
use crate::message::MANIFOLD;
use crate::util::limits;
use crate::util::statistics::{mean, quantile};
use std::ops::Range;

const HEMISPHERES: [Hemispheres; 2] = [['N', 'S'], ['E', 'W']];
const HEMISPHERE_WORDS: [[&str; 2]; 2] = [["north", "south"], ["east", "west"]];
/// The relative tolerance within which the parts of a composition count as summing to 1, or to 100.
const SUM_TOLERANCE: f64 = 0.02;
/// The relative tolerance within which the entries (i, j) and (j, i) of a covariance matrix count as equal.
const SYMMETRY_TOLERANCE: f64 = 1e-4;
/// Variances that differ by more than this factor are of variables in different units.
const MIXED_UNITS_RATIO: f64 = 1e8;
/// Ends a warning that units or hemispheres in the file are ignored, because the saved model was trained without them.
const AS_IN_TRAINING: &str = "the model was trained without heeding that, and reads on so; train it again";

/// Where one value is, and how it is written.
#[derive(Default)]
pub(crate) struct ValueSource {
    /// `None` for a covariate that the input lacks.
    pub column: Option<usize>,
    /// The letters that a latitude or a longitude may have.
    pub hemispheres: Option<Hemispheres>,
    /// A column that holds those letters.
    hemisphere_column: Option<usize>,
    /// Whether the header says that positive degrees are south or west, so that the number's sign must be reversed.
    negated: bool,
    /// The unit of angles that the column has and the unit that its factor expects, if they differ.
    conversion: Option<(AngleUnit, AngleUnit)>,
    /// For entry (i, j) of a covariance matrix that the table holds in full, the column of entry (j, i).
    mirror_column: Option<usize>,
    /// Whether the text `NaN` is a missing value rather than a fault.
    optional: bool,
    /// Whether it is a storm's intensity, which is its wind or pressure. There −99, −999 and −9999 mean "missing".
    is_intensity: bool,
}

/// A factor whose columns are angles, other than a position.
pub(crate) struct AngleFactor {
    /// The indices of its angles among a row's values.
    pub values: Range<usize>,
    /// Half a turn in the factor's unit, such as 180 or π.
    pub half_turn: f64,
}

/// How the values of one input's rows are read.
#[derive(Default)]
pub(crate) struct Values {
    /// The factors' columns, then the covariates.
    pub sources: Vec<ValueSource>,
    /// The decimal mark; `None` until it has been inferred.
    pub mark: Option<DecimalMark>,
    pub angle_factors: Vec<AngleFactor>,
    /// Whether any source has a hemisphere column, a conversion or a mirror column. Few files do.
    has_adjustments: bool,
    /// Further spellings of a missing value, from the user or the model.
    missing: Vec<String>,
    /// The share of the way that each covariance matrix is moved towards a multiple of the identity.
    shrinkage: f64,
    /// Whether the rows are ships' AIS position reports, which are recognised by a column `MMSI` of ship numbers.
    is_ais: bool,
    /// The indices of the simplex factors whose values do not sum to 1 in most rows.
    unnormalised: Vec<usize>,
}

fn is_about(sum: f64, whole: f64) -> bool {
    (sum / whole - 1.0).abs() <= SUM_TOLERANCE
}

fn is_intensity(name: &str) -> bool {
    [columns::WIND, columns::PRESSURE].iter().any(|names| names.contains(&normalised(name).as_str()))
}

/// Reads a hemisphere such as `N` or `South`: true for south or west, false for north or east, and `None` for other
/// text. `axis` is 0 for a latitude and 1 for a longitude.
fn is_negative_hemisphere(text: &str, axis: usize) -> Option<bool> {
    let is_word = |word: &&str| word.eq_ignore_ascii_case(text) || word[..1].eq_ignore_ascii_case(text);
    HEMISPHERE_WORDS[axis].iter().position(is_word).map(|position| position == 1)
}

/// The column that holds a coordinate's hemispheres: the next one, or one that is named after it.
fn hemisphere_column(preview: &RowBuffer, column: usize, axis: usize) -> Option<usize> {
    let names = &preview.header().names;
    let coordinate = normalised(&names[column]);
    let belongs = |&other: &usize| {
        let name = normalised(&names[other]);
        let is_named_after = name.starts_with(&coordinate) || name == ["ns", "ew"][axis];
        // A compass direction may stand beside a position too.
        let is_direction = ["wind", "heading", "course", "direction"].iter().any(|word| name.contains(word));
        is_named_after || (other == column + 1 && !is_direction)
    };
    // The column is accepted even if a few cells are bad, or if it is named N/S or E/W and is empty. The rows without a
    // valid hemisphere then give errors, rather than positions with the wrong sign.
    let holds_hemispheres = |&other: &usize| {
        let sample = || preview.filled(other).take(100);
        let hemispheres = sample().filter(|cell| is_negative_hemisphere(&cell.text(), axis).is_some());
        match sample().count() {
            0 => normalised(&names[other]) == ["ns", "ew"][axis],
            filled => hemispheres.count() as f64 >= 0.8 * filled as f64,
        }
    };
    (0..names.len()).filter(belongs).find(holds_hemispheres)
}

/// Builds the [`ValueSource`] of each column of a factor.
struct SourceBuilder<'a> {
    preview: &'a RowBuffer,
    table: Columns<'a>,
    /// Whether units in the header and columns of hemispheres are applied. It is false for a saved model that was
    /// trained without applying them.
    applies_annotations: bool,
    /// False if the user gave a unit of angles that contradicted the header when the model was trained.
    applies_units: bool,
    warnings: &'a mut Vec<String>,
}

impl SourceBuilder<'_> {
    fn sources_of(&mut self, factor: &PlacedFactor, is_first: bool) -> Result<Vec<ValueSource>> {
        let definition = &factor.definition;
        if let Some(order) = annotations::order_by_names(definition) {
            self.warnings.push(format!(
                "the names of the columns contradict their order in {definition:?}; {} follows them",
                MANIFOLD.with(format!("{}={}", definition.spelt_kind(), order.join(",")))
            ));
        }
        let mirror_columns = match factor.kind {
            Some(Kind::Spd(_) | Kind::LogSpd(_)) => {
                annotations::mirror_columns(&definition.columns, self.preview.header(), &self.table)
            }
            _ => None,
        };
        let mut sources = Vec::new();
        for (position, name) in definition.columns.iter().enumerate() {
            let column = self.table.require(name)?;
            let mut source = ValueSource {
                column: Some(column),
                conversion: self.conversion(factor, column)?,
                mirror_column: mirror_columns.as_ref().map(|columns| columns[position]),
                // Only a Euclidean factor after the first, such as a storm's wind, may have the text `NaN` for
                // "missing".
                optional: !is_first && matches!(factor.kind, Some(Kind::Euclidean(_))),
                is_intensity: is_intensity(name),
                ..ValueSource::default()
            };
            if factor.kind == Some(Kind::Earth) {
                self.add_hemispheres(&mut source, column, position);
            }
            sources.push(source);
        }
        Ok(sources)
    }

    /// The conversion that a column needs, if its header gives it another unit than its factor has.
    fn conversion(&mut self, factor: &PlacedFactor, column: usize) -> Result<Option<(AngleUnit, AngleUnit)>> {
        let Some(factor_unit) = factor.definition.angle_unit() else { return Ok(None) };
        let header = self.preview.header();
        let stated = annotations::angle_unit(header, column);
        // The header's unit is ignored in two cases, each with its reason for the warning below. Otherwise it is
        // applied, and the function returns here.
        let overruled_by = if factor.definition.states_angle_unit || !self.applies_units {
            format!("{MANIFOLD} overrules it")
        } else if !self.applies_annotations {
            AS_IN_TRAINING.into()
        } else {
            return Ok(stated?.filter(|&unit| unit != factor_unit).map(|unit| (unit, factor_unit)));
        };
        let header_agrees = stated.is_ok_and(|unit| unit.is_none() || unit == Some(factor_unit));
        if !header_agrees {
            let name = quoted(&header.names[column]);
            self.warnings.push(format!(
                "the column {name} is read in {}, though the header gives another unit; {overruled_by}",
                factor_unit.name()
            ));
        }
        Ok(None)
    }

    /// `axis` is 0 for a latitude and 1 for a longitude.
    fn add_hemispheres(&mut self, source: &mut ValueSource, column: usize, axis: usize) {
        let header = self.preview.header();
        // An annotation such as `degrees_west` gives the direction in which the numbers are positive.
        let unit = normalised(header.annotation(column).trim_start_matches('º'));
        let direction = unit.trim_start_matches("degrees").trim_start_matches("deg");
        source.hemispheres = Some(HEMISPHERES[axis]);
        source.negated = is_negative_hemisphere(direction, axis) == Some(true);

        let Some(letters) = hemisphere_column(self.preview, column, axis) else { return };
        if self.applies_annotations {
            source.hemisphere_column = Some(letters);
        } else {
            let name = quoted(&header.names[letters]);
            self.warnings.push(format!("the column {name} holds hemispheres; {AS_IN_TRAINING}"));
        }
    }
}

impl Values {
    pub fn new(reader: &Reader, schema: &Schema, preview: &RowBuffer, warnings: &mut Vec<String>) -> Result<Self> {
        let header = preview.header();
        let mut builder = SourceBuilder {
            preview,
            table: Columns::new(header),
            applies_annotations: schema.conventions.applies_annotations,
            applies_units: !schema.conventions.overrules_units,
            warnings,
        };
        let mut sources = Vec::new();
        let mut angle_factors = Vec::new();
        for (position, factor) in schema.space.factors.iter().enumerate() {
            let is_first = position == 0;
            sources.extend(builder.sources_of(factor, is_first)?);
            if factor.kind != Some(Kind::Earth)
                && let Some(unit) = factor.definition.angle_unit()
            {
                angle_factors.push(AngleFactor { values: factor.values.clone(), half_turn: unit.half_turn() });
            }
        }
        for name in &schema.covariates {
            let SourceBuilder { table, warnings, .. } = &mut builder;
            // A trained model can forecast without a covariate, but training needs every covariate's column.
            let column = if reader.model.is_some() { table.find(name)? } else { Some(table.require(name)?) };
            if column.is_none() {
                warnings.push(format!("there is no column {}, so that covariate is marginalised out", quoted(name)));
            }
            sources.push(ValueSource {
                column,
                optional: true,
                is_intensity: is_intensity(name),
                ..ValueSource::default()
            });
        }
        let is_adjusted = |source: &ValueSource| {
            source.hemisphere_column.is_some() || source.conversion.is_some() || source.mirror_column.is_some()
        };
        Ok(Self {
            has_adjustments: sources.iter().any(is_adjusted),
            sources,
            angle_factors,
            missing: if reader.missing.is_empty() { &schema.conventions.missing } else { &reader.missing }.clone(),
            shrinkage: reader.shrinkage,
            is_ais: header.names.iter().any(|name| normalised(name) == "mmsi"),
            ..Self::default()
        })
    }

    pub fn uses(&self, column: usize) -> bool {
        self.sources.iter().any(|source| source.column == Some(column) || source.hemisphere_column == Some(column))
    }

    /// The values at the indices `positions` in one row of the preview, or `None` if any is missing or unreadable.
    /// Until the decimal mark is settled, both a point and a comma are tried.
    pub fn in_preview(&self, preview: &RowBuffer, row: usize, positions: Range<usize>) -> Option<Vec<f64>> {
        let marks = [self.mark.unwrap_or(DecimalMark::Point), self.mark.unwrap_or(DecimalMark::Comma)];
        let value = |position: usize| {
            let source = &self.sources[position];
            let cell = preview.at(row, source.column?);
            let number = marks.into_iter().find_map(|mark| self.number(source, cell, mark).ok())?;
            let is_angle = self.angle_factors.iter().any(|angles| angles.values.contains(&position));
            // A sentinel is a code such as 999 that stands for a missing angle.
            if number.is_nan() || (is_angle && sentinel_index(number).is_some()) {
                return None;
            }
            source.adjusted(number, &preview.row(row)).ok()
        };
        positions.map(value).collect()
    }

    /// Learns from the first rows whether shares are percentages, and whether angles run from 0 to a full turn.
    pub fn infer_notation(&mut self, space: &mut Space, preview: &RowBuffer) {
        for (number, factor) in space.factors.iter_mut().enumerate() {
            let rows = || (0..preview.len()).filter_map(|row| self.in_preview(preview, row, factor.values.clone()));
            // `half_turn` is 180 or π for a circle or a product of circles. The notation decides how results are
            // written: `Plain` allows negative angles, and `Unsigned` runs from 0 to a full turn.
            if let Some(half_turn) = factor.kind.and_then(Kind::half_turn) {
                if rows().flatten().any(|angle| angle < 0.0) {
                    factor.definition.notation = Notation::Plain;
                // The factor 1.001 allows for a half turn that was rounded up, such as 3.142.
                } else if rows().flatten().any(|angle| angle > 1.001 * half_turn) {
                    factor.definition.notation = Notation::Unsigned(2.0 * half_turn);
                }
            } else if let Some(Kind::Simplex(_)) = factor.kind {
                let sums: Vec<f64> = rows().map(|shares| shares.iter().sum()).collect();
                // The proportion of the rows whose sum is close to `whole`.
                let share_about = |whole: f64| mean(sums.iter().map(|&sum| f64::from(is_about(sum, whole))));
                let Some((share_near_1, share_near_100)) = share_about(1.0).zip(share_about(100.0)) else { continue };
                // If most rows sum to 1, any other sum is a fault. Otherwise the rows are counts or percentages.
                if share_near_1 < 0.5 {
                    self.unnormalised.push(number);
                }
                factor.definition.notation = if share_near_100 >= 0.8 { Notation::Percent } else { Notation::Plain };
            }
        }
    }

    /// Rescales the variables of a covariance matrix whose variances differ so much that an eigendecomposition would be
    /// inaccurate. Each variable is divided by its median standard deviation, rounded to a power of 2 so that the
    /// division is exact. The affine-invariant metric does not depend on this scaling.
    pub fn standardise_covariances(&self, space: &mut Space, preview: &RowBuffer, warnings: &mut Vec<String>) {
        for factor in &mut space.factors {
            let Some(Kind::Spd(size) | Kind::LogSpd(size)) = factor.kind else { continue };
            let mut variances = Vec::new();
            for (position, (row, column)) in factor.values.clone().zip(spd::triangle(size)) {
                if row == column {
                    let values = (0..preview.len()).filter_map(|k| self.in_preview(preview, k, position..position + 1));
                    variances.extend(quantile(values.flatten().filter(|&variance| variance > 0.0), 0.5));
                }
            }
            let smallest = variances.iter().copied().fold(f64::INFINITY, f64::min);
            let largest = variances.iter().copied().fold(0.0, f64::max);
            if variances.len() < size || largest <= MIXED_UNITS_RATIO * smallest {
                continue;
            }
            let deviations: Vec<f64> = variances.iter().map(|variance| variance.sqrt().log2().round().exp2()).collect();
            let scales = spd::triangle(size).map(|(row, column)| deviations[row] * deviations[column]);
            factor.definition.notation = Notation::Standardised(scales.collect());
            warnings.push(format!(
                "the variances run from {smallest:.1e} to {largest:.1e}, so each variable is divided by its usual \
                 deviation for the work, shrinkage included; results are in the file's units"
            ));
        }
    }

    #[inline(always)]
    fn number(&self, source: &ValueSource, cell: Cell, mark: DecimalMark) -> Result<f64, String> {
        let number = match cell {
            Cell::Missing => return Ok(f64::NAN),
            Cell::Number(number) if number.is_nan() => return Ok(number),
            Cell::Number(number) => number,
            Cell::Integer(number) => number as f64,
            Cell::Text(text) if self.missing.iter().any(|word| word.as_bytes() == text) => return Ok(f64::NAN),
            Cell::Text(text) => match numbers::parse(text, mark, source.hemispheres) {
                Ok(number) if number.is_nan() && source.optional => return Ok(number),
                Err(_) if numbers::is_missing(text) => return Ok(f64::NAN),
                // A letter in the cell outranks the header, so this undoes the negation below.
                Ok(number) if source.negated && text.iter().any(|byte| b"NSEW".contains(byte)) => -number,
                parsed => parsed?,
            },
            other => return Err(other.mistaken_for("a number")),
        };
        let is_coded = source.is_intensity && matches!(number, -99.0 | -999.0 | -9999.0);
        if is_coded || self.missing.iter().any(|word| word.parse() == Ok(number)) {
            return Ok(f64::NAN);
        }
        if numbers::finite(number)?.abs() > limits::MAGNITUDE {
            Err(format!("{number:e} is beyond the limit of 1e100"))
        } else {
            Ok(if source.negated { -number } else { number })
        }
    }

    /// The number that a row has for one of the values, or NaN.
    #[inline(always)]
    pub fn number_at(&self, row: &dyn Cells, position: usize) -> Result<f64, RowError> {
        let source = &self.sources[position];
        let cell = source.column.map_or(Cell::Missing, |column| row.cell(column));
        self.number(source, cell, self.mark.unwrap_or(DecimalMark::Point)).map_err(|reason| (source.column, reason))
    }

    /// Fills `values` with a row's numbers as they are written, and NaN where one is missing.
    #[inline]
    pub fn read(&self, row: &dyn Cells, values: &mut Vec<f64>) -> Result<(), RowError> {
        values.clear();
        for position in 0..self.sources.len() {
            values.push(self.number_at(row, position)?);
        }
        Ok(())
    }

    /// Applies what the header and neighbouring columns say to the numbers of a row.
    #[cold]
    fn adjust(&self, row: &dyn Cells, values: &mut [f64], log: &mut WarningLog) -> Result<(), RowError> {
        let mut is_symmetric = true;
        for (source, value) in self.sources.iter().zip(values) {
            *value = source.adjusted(*value, row)?;
            if let Some(mirror) = source.mirror_column.and_then(|column| row.cell(column).number()) {
                is_symmetric &=
                    value.is_nan() || (*value - mirror).abs() <= SYMMETRY_TOLERANCE * value.abs().max(mirror.abs());
            }
        }
        if !is_symmetric {
            log.count("matrices are not symmetric, and only their upper triangle is read");
        }
        Ok(())
    }

    /// Turns the numbers of a row into the values of its factors.
    #[inline]
    pub fn interpret(
        &self,
        space: &Space,
        row: &dyn Cells,
        values: &mut [f64],
        log: &mut WarningLog,
    ) -> Result<(), RowError> {
        if self.has_adjustments {
            self.adjust(row, values, log)?;
        }
        for (number, factor) in space.factors.iter().enumerate() {
            let values = &mut values[factor.values.clone()];
            let notation = &factor.definition.notation;
            match factor.kind {
                // AIS writes a missing position as latitude 91 and longitude 181. In other data, 181 alone is a valid
                // longitude, so both codes must be present.
                Some(Kind::Earth)
                    if values == [91.0, 181.0] || (self.is_ais && (values[0] == 91.0 || values[1] == 181.0)) =>
                {
                    values.fill(f64::NAN);
                    log.count("positions are missing, which AIS writes as latitude 91 and longitude 181");
                }
                Some(Kind::Spd(size) | Kind::LogSpd(size)) if self.shrinkage > 0.0 => {
                    // Shrink the matrix after any rescaling of its variables, and then return to the file's units.
                    notation.to_manifold(values);
                    spd::shrink(size, values, self.shrinkage);
                    notation.to_file(values);
                }
                Some(Kind::Simplex(_)) if self.unnormalised.contains(&number) => {
                    let sum: f64 = values.iter().sum();
                    // A row with a negative or missing share, or with only zeros, is left as it is for the later check.
                    if sum > 0.0 && values.iter().all(|share| *share >= 0.0) {
                        for share in values.iter_mut() {
                            *share /= sum;
                        }
                        if *notation != Notation::Percent || !is_about(sum, 100.0) {
                            log.count("rows are divided by their sum, which is neither 1 nor 100");
                        }
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Makes winds and pressures missing.
    pub fn forget_intensity(&self, values: &mut [f64], log: &mut WarningLog) {
        if self.sources.iter().any(|source| source.is_intensity) {
            log.count("winds and pressures are left out that IBTrACS interpolated");
        }
        for (source, value) in self.sources.iter().zip(values) {
            if source.is_intensity {
                *value = f64::NAN;
            }
        }
    }
}

impl ValueSource {
    /// A number in its factor's unit, and with the sign that the row's hemisphere gives it.
    fn adjusted(&self, number: f64, row: &dyn Cells) -> Result<f64, RowError> {
        let number = self.conversion.map_or(number, |(unit, target)| unit.convert(number, target));
        let Some((column, letters)) = self.hemisphere_column.zip(self.hemispheres) else { return Ok(number) };
        let text = row.cell(column).text();
        // The second argument is the axis: 1 if the letters are E and W, and otherwise 0.
        match is_negative_hemisphere(&text, usize::from(letters == HEMISPHERES[1])) {
            _ if number.is_nan() => Ok(number),
            Some(true) => Ok(-number.abs()),
            Some(false) if number >= 0.0 => Ok(number),
            Some(false) => Err((Some(column), format!("{} contradicts the sign of {number}", quoted(&text)))),
            None => Err((Some(column), format!("{} is not {} or {}", quoted(&text), letters[0], letters[1]))),
        }
    }
}
