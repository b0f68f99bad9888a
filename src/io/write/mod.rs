//! Writes tables as CSV, JSON, GeoJSON, Parquet or aligned text. An output appears only once it is complete.

mod arrow;
mod geojson;
mod json;

pub use arrow::TimeType;
pub(crate) use arrow::to_batch;

use crate::data::{Table, Value};
use crate::error::quoted;
use crate::message::FORMAT;
use crate::util::macros::{named_enum, setters};
use crate::util::whole_file::{WholeFile, temporary_failure};
use crate::{Error, Result};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, IsTerminal, Seek, Write};
use std::path::{Path, PathBuf};
use tempfile::SpooledTempFile;

/// Text for standard output is held back until it is complete. It is kept in memory up to this many bytes, and in a
/// temporary file beyond.
const SPOOL_BYTES: usize = 16 << 20;
/// The most rows in one row group of a Parquet file.
const ROW_GROUP: usize = 1 << 18;

named_enum! {
    /// An output format.
    Format, "format" {
        /// Aligned and rounded, for reading.
        Table = "table",
        /// Comma-separated. Text that a spreadsheet would evaluate as a formula gets a leading apostrophe.
        Csv = "csv",
        /// An array of row objects.
        Json = "json",
        /// Apache Parquet.
        Parquet = "parquet",
        /// Tracks, points and regions, for forecasts on Earth.
        GeoJson = "geojson",
    }
}

impl Format {
    fn of_path(path: &Path) -> Result<Self> {
        match path.extension().unwrap_or_default().to_string_lossy().to_lowercase().as_str() {
            // A path without an extension gets CSV.
            "" | "csv" => Ok(Self::Csv),
            "txt" => Ok(Self::Table),
            "pq" => Ok(Self::Parquet),
            // Any other extension must be the name of a format. `FORMAT` is the name of the option that sets one.
            other => other.parse().map_err(|_| {
                Error::usage(format!(
                    "the extension {} names no format; use .csv, .json, .parquet, .geojson or .txt, or give {FORMAT}",
                    quoted(other)
                ))
            }),
        }
    }
}

/// Whether a spreadsheet would evaluate the text as a formula, which is how a CSV file can attack whoever opens it.
/// Leading apostrophes are ignored, so a formula that already has one gets another when it is written. [`unguarded`]
/// can then always remove exactly one.
fn is_formula(text: &str) -> bool {
    text.trim_start_matches('\'').starts_with(['=', '+', '-', '@', '\t', '\r', '\n'])
}

/// Takes off the apostrophe that [`Format::Csv`] puts before a formula.
pub(super) fn unguarded(text: &str) -> &str {
    text.strip_prefix('\'').filter(|rest| is_formula(rest)).unwrap_or(text)
}

enum Sink {
    /// A file that appears under its name only when it is committed, the handle to write to, and the path for messages.
    File(WholeFile, File, PathBuf),
    /// The output so far, which `finish` copies to standard output.
    StandardOutput(SpooledTempFile),
}

/// Writes one or more tables with the same columns. Nothing appears until [`finish`](Self::finish).
///
/// ```
/// use georidge::{Writer, storms};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("storms.parquet");
/// let mut writer = Writer::create(&path, None)?;
/// writer.write(&storms::atlantic(2021..=2021)?.table())?;
/// writer.finish()?;
/// # Ok::<(), georidge::Error>(())
/// ```
pub struct Writer {
    format: Format,
    time_type: TimeType,
    sink: Sink,
    /// The column names of the first table.
    columns: Option<Vec<String>>,
    /// How many rows or features have been written as JSON.
    items: usize,
    /// The rows so far, for the format `Table`. Its column widths depend on all rows, so none is written before the
    /// end.
    gathered: Option<Table>,
    /// The Parquet encoder. It is opened at the first table, which decides the types of the columns.
    parquet: Option<ArrowWriter<Vec<u8>>>,
}

impl Writer {
    /// A writer to a file, in the given format or the one that its extension names.
    pub fn create(path: impl AsRef<Path>, format: Option<Format>) -> Result<Self> {
        let path = path.as_ref();
        let format = format.map_or_else(|| Format::of_path(path), Ok)?;
        let whole = WholeFile::create(path)?;
        let file = whole.file()?;
        Ok(Self::new(format, Sink::File(whole, file, path.into())))
    }

    /// A writer to standard output: by default a table on a terminal and CSV elsewhere.
    pub fn standard_output(format: Option<Format>) -> Self {
        let default = if io::stdout().is_terminal() { Format::Table } else { Format::Csv };
        Self::new(format.unwrap_or(default), Sink::StandardOutput(SpooledTempFile::new(SPOOL_BYTES)))
    }

    fn new(format: Format, sink: Sink) -> Self {
        Self { format, time_type: TimeType::Default, sink, columns: None, items: 0, gathered: None, parquet: None }
    }

    setters! {
        /// Chooses the type of times in Parquet. The text formats always write times without rounding.
        time_type: TimeType,
    }

    fn put(&mut self, bytes: &[u8]) -> Result<()> {
        match &mut self.sink {
            Sink::File(_, file, path) => file.write_all(bytes).map_err(|error| Error::file(path, error)),
            Sink::StandardOutput(spool) => spool.write_all(bytes).map_err(temporary_failure),
        }
    }

    /// What stands before the first JSON item, and after the last.
    fn brackets(&self) -> (&'static str, &'static str) {
        if self.format == Format::Json {
            ("[", "\n]\n")
        } else {
            (r#"{"type":"FeatureCollection","features":["#, "\n]}\n")
        }
    }

    /// Appends what precedes a JSON row or feature: the opening bracket before the first, and a comma before any other.
    fn start_item(&mut self, text: &mut String) {
        text.push_str(if self.items == 0 { self.brackets().0 } else { "," });
        text.push('\n');
        self.items += 1;
    }

    /// Adds a table's rows.
    pub fn write(&mut self, table: &Table) -> Result<()> {
        let is_first_table = self.columns.is_none();
        let columns = self.columns.get_or_insert_with(|| table.columns().map(String::from).collect());
        if !table.columns().eq(columns.iter()) {
            return Err(Error::usage("all tables of one output need the same columns"));
        }
        let mut text = String::new();
        match self.format {
            Format::Table => self.gathered = Some(Table::joined(self.gathered.take(), table.clone())),
            Format::Csv => return self.put(&csv_bytes(table, is_first_table).map_err(Error::data)?),
            Format::Json => {
                for row in table.rows() {
                    self.start_item(&mut text);
                    text.push('{');
                    json::push_members(&mut text, table.columns(), row);
                    text.push('}');
                }
            }
            Format::GeoJson => {
                // The geography says which columns hold positions and radii. Only forecasts on Earth have one.
                let geography = table.geography.as_ref().ok_or_else(|| {
                    Error::usage("GeoJSON is for forecasts and backtest cases that have an earth factor")
                })?;
                for feature in geojson::features(table, geography) {
                    self.start_item(&mut text);
                    text.push_str(&feature);
                }
            }
            Format::Parquet => return self.write_parquet(table),
        }
        self.put(text.as_bytes())
    }

    fn write_parquet(&mut self, table: &Table) -> Result<()> {
        // All batches of a file need the same types, even if one batch happens to have only whole times.
        let prefers_integers = false;
        let batch = to_batch(table, self.time_type, prefers_integers)?;
        let parquet = match &mut self.parquet {
            Some(parquet) => parquet,
            unopened => {
                let properties = WriterProperties::builder()
                    .set_compression(Compression::SNAPPY)
                    .set_max_row_group_row_count(Some(ROW_GROUP))
                    .build();
                let opened = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties));
                unopened.insert(opened.map_err(Error::data)?)
            }
        };
        parquet.write(&batch).map_err(Error::data)?;
        // The Parquet writer writes into a buffer. Move what it has finished to the output, so that the buffer stays
        // small.
        let finished_bytes = std::mem::take(parquet.inner_mut());
        self.put(&finished_bytes)
    }

    /// Completes the output and makes it appear.
    pub fn finish(mut self) -> Result<()> {
        let (opening, closing) = self.brackets();
        let tail = match self.format {
            Format::Table => self.gathered.take().map(|table| table.to_string().into_bytes()),
            Format::Csv => None,
            Format::Json | Format::GeoJson => {
                // The opening bracket is written with the first item, so an empty output still lacks it.
                Some([if self.items == 0 { opening } else { "" }, closing].concat().into_bytes())
            }
            // `into_inner` closes the encoder, and returns the last rows and the file's footer.
            Format::Parquet => self.parquet.take().map(ArrowWriter::into_inner).transpose().map_err(Error::data)?,
        };
        self.put(&tail.unwrap_or_default())?;
        match self.sink {
            Sink::File(whole, ..) => whole.commit(),
            Sink::StandardOutput(mut spool) => {
                let mut out = io::stdout().lock();
                let copied = spool.rewind().and_then(|()| io::copy(&mut spool, &mut out)).and_then(|_| out.flush());
                copied.map_err(|error| Error::from(error).at("standard output"))
            }
        }
    }
}

fn csv_bytes(table: &Table, with_header: bool) -> Result<Vec<u8>, Box<dyn std::error::Error>> {
    // An id such as `# 8` would be read back as a comment. Declaring `#` as the comment character makes the CSV writer
    // quote such fields.
    let looks_like_comment = |row: &[Value]| matches!(row.first(), Some(Value::Text(text)) if text.starts_with('#'));
    let comment = table.rows().any(looks_like_comment).then_some(b'#');
    let mut out = csv::WriterBuilder::new().comment(comment).from_writer(Vec::new());
    let header: Vec<Value> = table.columns().map(Value::from).collect();
    let mut field = String::new();
    for row in with_header.then_some(header.as_slice()).into_iter().chain(table.rows()) {
        for value in row {
            field.clear();
            write!(field, "{}{value}", if matches!(value, Value::Text(text) if is_formula(text)) { "'" } else { "" })?;
            out.write_field(&field)?;
        }
        // An empty record ends the row.
        out.write_record(None::<&[u8]>)?;
    }
    Ok(out.into_inner().map_err(csv::IntoInnerError::into_error)?)
}
