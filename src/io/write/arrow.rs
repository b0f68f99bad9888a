//! Tables as Arrow batches, for Parquet files and data frames.
//!
//! A time is held in ticks. `UNIT` ticks, which is 10⁹, make one second, or one unit of a plain number. A column's
//! `Clock` says what its times are: dates, seconds, counts of another known unit, or plain numbers. The kind `Elapsed`
//! is also seconds, since the start of a recording, but is stored as a duration even by default.

use crate::data::{Clock, ColumnKind, Table, Time, UNIT, Value};
use crate::message::TIME_TYPE;
use crate::util::macros::named_enum;
use crate::{Error, Result};
use arrow_array::{
    ArrayRef, BooleanArray, Decimal128Array, DurationMicrosecondArray, DurationNanosecondArray, Float64Array,
    Int64Array, RecordBatch, StringArray, TimestampMicrosecondArray, TimestampNanosecondArray,
};
use arrow_schema::{Field, Schema};
use std::sync::Arc;

named_enum! {
    /// The type of times in Parquet files and data frames.
    #[derive(Default)]
    TimeType, "type of times" {
        /// Dates are timestamps in nanoseconds, or in microseconds if they lie outside the years 1678 to 2261. Elapsed
        /// seconds are durations, and other numbers are usually doubles.
        #[default]
        Default = "default",
        /// Dates are timestamps rounded to microseconds, because Apache Spark cannot read nanoseconds. Elapsed seconds
        /// are rounded likewise.
        Microseconds = "microseconds",
        /// Seconds are durations in nanoseconds, and other numbers are decimals, so that none is rounded.
        Exact = "exact",
    }
}

/// The times in the type that the user chose. Returns `None` if that choice does not affect this kind of column, so
/// that the default type applies.
fn chosen_time_array(times: &[Option<Time>], kind: ColumnKind, time_type: TimeType) -> Result<Option<ArrayRef>> {
    // `TIME_TYPE.with` prints the option and its value, as the user would type them.
    let too_large = |_| Error::data(format!("the times are too large for {}", TIME_TYPE.with(time_type)));
    // Each time as a count of `unit` ticks, rounded to the nearest. A microsecond has 1000 ticks.
    let rounded_counts = |unit: i128| -> Result<Vec<Option<i64>>> {
        let count = |time: Time| i64::try_from((time.ticks + unit / 2).div_euclid(unit)).map_err(too_large);
        times.iter().map(|time| time.map(count).transpose()).collect()
    };
    Ok(Some(match (time_type, kind) {
        (TimeType::Microseconds, ColumnKind::Time(Clock::Dates)) => {
            Arc::new(TimestampMicrosecondArray::from(rounded_counts(1000)?).with_timezone("UTC"))
        }
        (TimeType::Microseconds, ColumnKind::Elapsed) => {
            Arc::new(DurationMicrosecondArray::from(rounded_counts(1000)?))
        }
        (TimeType::Exact, ColumnKind::Time(Clock::Seconds)) => {
            Arc::new(DurationNanosecondArray::from(rounded_counts(1)?))
        }
        (TimeType::Exact, ColumnKind::Time(Clock::Numbers | Clock::Counts { .. })) => {
            let billionths: Decimal128Array = times.iter().map(|time| time.map(|time| time.ticks)).collect();
            // Arrow's widest 128-bit decimal has 38 digits. Nine of them follow the point.
            Arc::new(billionths.with_precision_and_scale(38, 9).map_err(Error::data)?)
        }
        _ => return Ok(None),
    }))
}

/// The times as counts of `unit` ticks, if every count is whole and fits 64 bits. A missing time stays `None`.
fn exact_counts(times: &[Option<Time>], unit: i128) -> Option<Vec<Option<i64>>> {
    let mut counts = Vec::with_capacity(times.len());
    for time in times {
        counts.push(match time {
            None => None,
            Some(time) if time.ticks % unit == 0 => Some(i64::try_from(time.ticks / unit).ok()?),
            Some(_) => return None,
        });
    }
    Some(counts)
}

/// The times in their default type: timestamps for dates, durations for elapsed seconds, and otherwise numbers.
fn default_time_array(times: &[Option<Time>], kind: ColumnKind, prefers_integers: bool) -> Result<ArrayRef> {
    let as_nanoseconds = exact_counts(times, 1);
    match (kind, as_nanoseconds) {
        (ColumnKind::Time(Clock::Dates), Some(nanoseconds)) => {
            return Ok(Arc::new(TimestampNanosecondArray::from(nanoseconds).with_timezone("UTC")));
        }
        // Nanoseconds in 64 bits reach only from 1678 to 2261.
        (ColumnKind::Time(Clock::Dates), None) => {
            let beyond = || Error::data("the dates are beyond what Arrow's timestamps hold");
            let microseconds = exact_counts(times, 1000).ok_or_else(beyond)?;
            return Ok(Arc::new(TimestampMicrosecondArray::from(microseconds).with_timezone("UTC")));
        }
        (ColumnKind::Elapsed, Some(nanoseconds)) => return Ok(Arc::new(DurationNanosecondArray::from(nanoseconds))),
        _ => {}
    }
    // Beyond 2⁵³, an `f64` no longer holds every integer.
    let too_large_for_floats = times.iter().flatten().any(|time| time.ticks.abs() > UNIT << f64::MANTISSA_DIGITS);
    if (prefers_integers || too_large_for_floats)
        && let Some(integers) = exact_counts(times, UNIT)
    {
        return Ok(Arc::new(Int64Array::from(integers)));
    }
    Ok(Arc::new(times.iter().map(|time| time.map(Time::as_number)).collect::<Float64Array>()))
}

/// Converts a table to one Arrow batch. With `prefers_integers`, a column of numeric times becomes an integer column if
/// all its times are whole numbers. Without it, such a column is floating point unless its times are too large for
/// that, so that the batches of one file agree in their types.
pub(crate) fn to_batch(table: &Table, time_type: TimeType, prefers_integers: bool) -> Result<RecordBatch> {
    // The contents of one column's cells, with `None` for a cell that is not of the given variant of `Value`.
    macro_rules! cells {
        ($column:expr, $variant:ident) => {
            table.rows().map(|row| if let Value::$variant(inner) = row[$column] { Some(inner) } else { None })
        };
    }
    let mut arrays: Vec<ArrayRef> = Vec::new();
    for (k, column) in table.columns.iter().enumerate() {
        arrays.push(match column.kind {
            ColumnKind::Number => Arc::new(cells!(k, Number).collect::<Float64Array>()),
            ColumnKind::Count => {
                Arc::new(cells!(k, Count).map(|count| count.map(|count| count as i64)).collect::<Int64Array>())
            }
            ColumnKind::Flag => Arc::new(cells!(k, Flag).collect::<BooleanArray>()),
            ColumnKind::Text => Arc::new(
                table.rows().map(|row| (row[k] != Value::Missing).then(|| row[k].to_string())).collect::<StringArray>(),
            ),
            kind => {
                let times: Vec<Option<Time>> = cells!(k, Time).collect();
                match chosen_time_array(&times, kind, time_type)? {
                    Some(array) => array,
                    None => default_time_array(&times, kind, prefers_integers)?,
                }
            }
        });
    }
    // `true` makes every column nullable, since any cell may be missing.
    let fields: Vec<Field> =
        table.columns().zip(&arrays).map(|(name, array)| Field::new(name, array.data_type().clone(), true)).collect();
    RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays).map_err(Error::data)
}
