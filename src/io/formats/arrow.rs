//! Reads Parquet files and data frames as rows. Both come as Arrow batches.
//!
//! Each column is cast to one of a few types when its first cell is asked for, so unused columns cost nothing and
//! cannot fail.

use super::geoparquet;
use super::periods::Frequency;
use super::rows::{Cell, Cells, Header, NextRow, Rows};
use crate::data::{Clock, UNIT};
use crate::io::Reader;
use crate::util::limits;
use crate::{Error, Result};
use arrow_array::cast::AsArray;
use arrow_array::types::TimestampSecondType;
use arrow_array::{Array, ArrayRef, Float64Array, Int64Array, LargeBinaryArray, RecordBatch, StringArray};
use arrow_schema::{ArrowError, DataType, Field, Schema, TimeUnit};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use std::cell::OnceCell;
use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

type Batches = Box<dyn Iterator<Item = Result<RecordBatch, ArrowError>> + Send>;

/// A column in one of the few types that cells come in.
enum CastColumn {
    Numbers(Float64Array),
    Integers(Int64Array),
    /// The times as counts of some unit, the length of that unit in nanoseconds, and whether they are dates or
    /// durations.
    Times(Int64Array, i128, Clock),
    Texts(StringArray),
    Binaries(LargeBinaryArray),
    /// The x and y coordinates, and the original column, whose null mask says where a point is missing.
    Points([Float64Array; 2], ArrayRef),
    /// A column that cannot be cast, with the name of its type.
    Unreadable(String),
}

/// Writes 16 bytes as a UUID: 32 hexadecimal digits in five groups.
fn uuid(bytes: &[u8]) -> String {
    let digits = Cell::Bytes(bytes).text();
    [&digits[..8], &digits[8..12], &digits[12..16], &digits[16..20], &digits[20..]].join("-")
}

/// GeoArrow's points are structs of `x`, `y` and perhaps more.
fn points(array: &dyn Array) -> Option<CastColumn> {
    let coordinate = |name: &str| array.as_struct().column_by_name(name)?.as_primitive_opt().cloned();
    Some(CastColumn::Points([coordinate("x")?, coordinate("y")?], array.slice(0, array.len())))
}

fn cast_column(array: &dyn Array) -> Result<CastColumn, ArrowError> {
    // With `safe: false`, a value that cannot be cast is an error rather than a null.
    let strict = arrow_cast::CastOptions { safe: false, ..Default::default() };
    let cast = |target: &DataType| arrow_cast::cast_with_options(array, target, &strict);
    let integers = || cast(&DataType::Int64).map(|array| array.as_primitive().clone());
    let texts = || cast(&DataType::Utf8).map(|array| CastColumn::Texts(array.as_string().clone()));
    let ticks = |unit: &TimeUnit| match unit {
        TimeUnit::Second => UNIT,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1000,
        TimeUnit::Nanosecond => 1,
    };
    match array.data_type() {
        DataType::Dictionary(_, values) => cast_column(&cast(values)?),
        DataType::Timestamp(unit, _) => Ok(CastColumn::Times(integers()?, ticks(unit), Clock::Dates)),
        DataType::Date32 | DataType::Date64 => cast_column(&cast(&DataType::Timestamp(TimeUnit::Millisecond, None))?),
        DataType::Duration(unit) => Ok(CastColumn::Times(integers()?, ticks(unit), Clock::Seconds)),
        DataType::FixedSizeBinary(16) => {
            Ok(CastColumn::Texts(array.as_fixed_size_binary().iter().map(|bytes| bytes.map(uuid)).collect()))
        }
        DataType::Binary | DataType::LargeBinary | DataType::BinaryView | DataType::FixedSizeBinary(_) => {
            Ok(CastColumn::Binaries(cast(&DataType::LargeBinary)?.as_binary().clone()))
        }
        DataType::Struct(_) => points(array).map_or_else(texts, Ok),
        // An unsigned id may be too large for i64, and is then read as text.
        kind if kind.is_integer() => integers().map(CastColumn::Integers).or_else(|_| texts()),
        kind if kind.is_floating() => Ok(CastColumn::Numbers(cast(&DataType::Float64)?.as_primitive().clone())),
        _ => texts(),
    }
}

struct ArrowRows {
    header: Header,
    batches: Batches,
    /// For each column of pandas periods, such as months or quarters, the kind of period. Other columns have `None`.
    periods: Vec<Option<Frequency>>,
    /// Each column is converted when it is first asked for.
    columns: Vec<(ArrayRef, OnceCell<CastColumn>)>,
    /// The number of rows in the current batch.
    rows: usize,
    /// The index in that batch of the row after the current one.
    next: usize,
    /// The number of the current row in the whole input, from 1.
    line: u64,
}

fn unreadable(cause: impl std::fmt::Display) -> Error {
    Error::data(format!("the file is damaged or not readable as Parquet: {cause}"))
}

/// Runs `work`, and turns a panic into an error, since the Parquet decoder panics on some damaged files.
fn guarded<T>(work: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|_| unreadable("its pages are inconsistent"))
}

fn rows(format: &'static str, schema: &Schema, batches: Batches, reader: &Reader) -> Result<ArrowRows> {
    let fields = schema.fields();
    limits::at_most("the number of columns", fields.len(), limits::COLUMNS).map_err(Error::data)?;
    // If a model was trained on times that are plain numbers, periods stay integers rather than becoming dates.
    // A period is a pandas type for a month, a quarter or the like, and is stored as an integer.
    let wants_numbers = reader.model.as_ref().is_some_and(|model| model.clock == Clock::Numbers);
    let periods: Vec<Option<Frequency>> =
        fields.iter().map(|field| if wants_numbers { None } else { Frequency::of(field) }).collect();
    let unit_of = |field: &Arc<Field>| ["units", "unit"].into_iter().find_map(|key| field.metadata().get(key)).cloned();
    let is_local_time = |column: &usize| matches!(fields[*column].data_type(), DataType::Timestamp(_, None));
    let header = Header {
        names: fields.iter().map(|field| field.name().clone()).collect(),
        units: fields.iter().map(|field| unit_of(field).unwrap_or_default()).collect(),
        zoned: (0..fields.len()).filter(|column| !is_local_time(column)).collect(),
        format,
        binary: true,
        // GeoParquet metadata may name the main column of geometries, and say which columns of geometries are
        // projected, that is, not in longitude and latitude.
        position: geoparquet::primary_column(schema),
        projected: geoparquet::projected_columns(schema),
        ..Header::default()
    };
    Ok(ArrowRows { header, batches, periods, columns: Vec::new(), rows: 0, next: 0, line: 0 })
}

pub(crate) fn of_batches(batches: Vec<RecordBatch>, reader: &Reader) -> Result<Box<dyn Rows>> {
    let schema = batches.first().map_or_else(|| Arc::new(Schema::empty()), RecordBatch::schema);
    Ok(Box::new(rows("a data frame", &schema, Box::new(batches.into_iter().map(Ok)), reader)?))
}

type ParquetBuilder = ParquetRecordBatchReaderBuilder<File>;

fn open_parquet(file: &File, options: ArrowReaderOptions) -> Result<ParquetBuilder> {
    let file = file.try_clone()?;
    guarded(|| ParquetBuilder::try_new_with_options(file, options))?.map_err(unreadable)
}

/// Spark writes times in Parquet's INT96 type. They are read as 64-bit counts of nanoseconds, which overflow outside
/// the years 1678 to 2261. A file that has a time outside those years is opened again, to read them as microseconds.
fn without_wrapped_times(file: &File, builder: ParquetBuilder) -> Result<ParquetBuilder> {
    let schema = builder.schema().clone();
    // A leaf is a column of the file. One whose path has a single part is not nested in a struct or a list.
    let leaves = builder.parquet_schema().columns().iter();
    let int96: Vec<usize> = leaves
        .filter(|leaf| leaf.physical_type() == parquet::basic::Type::INT96 && leaf.path().parts().len() == 1)
        .filter_map(|leaf| schema.index_of(leaf.name()).ok())
        .collect();
    if int96.is_empty() {
        return Ok(builder);
    }
    let open_in = |unit: TimeUnit| {
        let mut fields = schema.fields().to_vec();
        for &column in &int96 {
            if let DataType::Timestamp(_, zone) = fields[column].data_type() {
                fields[column] =
                    Arc::new(schema.field(column).clone().with_data_type(DataType::Timestamp(unit, zone.clone())));
            }
        }
        let schema = Schema::new_with_metadata(fields, schema.metadata().clone());
        open_parquet(file, ArrowReaderOptions::new().with_schema(Arc::new(schema)))
    };
    // Only the INT96 columns are read for this test, and in seconds, which cannot overflow.
    let mask = ProjectionMask::roots(builder.parquet_schema(), int96.iter().copied());
    let in_seconds = open_in(TimeUnit::Second)?.with_projection(mask);
    let wraps = |column: &ArrayRef| {
        let seconds = column.as_primitive_opt::<TimestampSecondType>().into_iter().flatten().flatten();
        seconds.into_iter().any(|count| i128::from(count).abs() >= i128::from(i64::MAX) / UNIT)
    };
    let any_wraps = guarded(|| {
        let batches = in_seconds.build().into_iter().flatten().map_while(Result::ok);
        batches.into_iter().any(|batch| batch.columns().iter().any(wraps))
    })?;
    if any_wraps { open_in(TimeUnit::Microsecond) } else { Ok(builder) }
}

pub(crate) fn of_parquet(file: File, reader: &Reader) -> Result<Box<dyn Rows>> {
    let builder = without_wrapped_times(&file, open_parquet(&file, ArrowReaderOptions::new())?)?;
    let schema = builder.schema().clone();
    // Parquet's own geometry types can also state a reference system other than longitude and latitude.
    let projected = geoparquet::projected_native_columns(builder.metadata().file_metadata(), &schema);
    let batches = guarded(|| builder.with_batch_size(8192).build())?.map_err(unreadable)?;
    let mut rows = rows("Parquet", &schema, Box::new(batches), reader)?;
    rows.header.projected.extend(projected);
    Ok(Box::new(rows))
}

impl Cells for ArrowRows {
    fn header(&self) -> &Header {
        &self.header
    }

    fn cell(&self, column: usize) -> Cell<'_> {
        let (array, converted) = &self.columns[column];
        let row = self.next - 1;
        match converted.get_or_init(|| {
            cast_column(array).unwrap_or_else(|_| CastColumn::Unreadable(array.data_type().to_string()))
        }) {
            CastColumn::Numbers(numbers) if numbers.is_valid(row) => Cell::Number(numbers.value(row)),
            CastColumn::Integers(numbers) if numbers.is_valid(row) => match self.periods[column] {
                None => Cell::Integer(numbers.value(row)),
                Some(frequency) => match frequency.start(numbers.value(row)) {
                    Some(ticks) => Cell::Ticks(ticks, Clock::Dates),
                    // The text completes the message "values of type … cannot be read".
                    None => Cell::Unreadable("period, at a frequency such as business days,"),
                },
            },
            CastColumn::Times(counts, ticks, clock) if counts.is_valid(row) => {
                Cell::Ticks(i128::from(counts.value(row)) * ticks, *clock)
            }
            CastColumn::Texts(texts) if texts.is_valid(row) => Cell::of_text(texts.value(row).trim().as_bytes()),
            CastColumn::Binaries(binaries) if binaries.is_valid(row) => match str::from_utf8(binaries.value(row)) {
                // Some writers store text as binary data, so bytes that are valid text are read as text.
                Ok(text) if !text.contains('\0') => Cell::of_text(text.as_bytes()),
                _ => Cell::Bytes(binaries.value(row)),
            },
            CastColumn::Points(coordinates, whole) if whole.is_valid(row) => {
                Cell::Point(coordinates.each_ref().map(|axis| axis.value(row)))
            }
            CastColumn::Unreadable(kind) => Cell::Unreadable(kind),
            _ => Cell::Missing,
        }
    }

    fn line(&self) -> u64 {
        self.line
    }
}

impl Rows for ArrowRows {
    fn advance(&mut self) -> Result<NextRow> {
        while self.next == self.rows {
            let Some(batch) = guarded(|| self.batches.next())?.transpose().map_err(unreadable)? else {
                return Ok(NextRow::End);
            };
            self.columns = batch.columns().iter().map(|array| (array.clone(), OnceCell::new())).collect();
            self.rows = batch.num_rows();
            self.next = 0;
        }
        self.next += 1;
        self.line += 1;
        Ok(NextRow::Row)
    }
}
