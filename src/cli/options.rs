//! Groups of command-line options that several commands share, and their translation into the library's builders.
//! The doc comment of each field is its help text.

use super::terminal;
use crate::error::quoted;
use crate::forecast::Protocol;
use crate::{
    DateOrder, DecimalMark, Device, Engine, Error, Factor, Format, QuaternionOrder, Reader, Result, Runtime, Solver,
    Span, Table, Time, TimeType, TimeUnit, Unit, Writer,
};
use clap::Args;
use std::io::IsTerminal;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

/// The most result rows that are held in memory before they are written.
pub(super) const ROWS_AT_ONCE: usize = 100_000;

/// A parser for an enum's names, which also gives clap its list for help and completions.
macro_rules! one_of {
    ($type:ty) => {
        clap::builder::TypedValueParser::try_map(clap::builder::PossibleValuesParser::new(<$type>::NAMES), |name| {
            name.parse::<$type>()
        })
    };
}
pub(super) use one_of;

/// For each listed name, calls `builder.name(value)` if `options.name` is `Some(value)`.
macro_rules! with_given {
    ($builder:expr, $options:expr, $($name:ident),+) => {{
        let mut builder = $builder;
        $(if let Some(value) = &$options.$name {
            builder = builder.$name(Clone::clone(value));
        })+
        builder
    }};
}
pub(super) use with_given;

#[derive(Args)]
pub(super) struct RuntimeOptions {
    /// What solves; one that cannot serve is an error
    #[arg(long, global = true, default_value = "auto", value_parser = one_of!(Engine))]
    engine: Engine,
    /// The processor; gpu needs a build with the gpu feature
    #[arg(long, global = true, default_value = "cpu", value_parser = one_of!(Device))]
    device: Device,
    /// CPU threads [default: all cores]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    threads: Option<u16>,
}

impl RuntimeOptions {
    pub fn runtime(&self) -> Runtime {
        // A count of 0 threads means all cores.
        Runtime::new().engine(self.engine).device(self.device).threads(self.threads.map_or(0, usize::from))
    }
}

#[derive(Args)]
pub(super) struct Output {
    /// Write to this file, in the format of its extension
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// [default: a table on a terminal, CSV in a pipe]
    #[arg(long, value_parser = one_of!(Format))]
    format: Option<Format>,
    #[command(flatten)]
    pub times: TimeTypeOption,
}

#[derive(Args)]
pub(super) struct TimeTypeOption {
    /// The type of times in Parquet: microseconds for Spark, or exact for the nanoseconds of poses
    #[arg(long, default_value = "default", value_parser = one_of!(TimeType))]
    pub time_type: TimeType,
}

impl Output {
    pub fn writer(&self) -> Result<Writer> {
        // The path `-` means standard output.
        let writer = match self.output.as_deref().filter(|&path| path != Path::new("-")) {
            Some(path) => Writer::create(path, self.format)?,
            None => Writer::standard_output(self.format),
        };
        Ok(writer.time_type(self.times.time_type))
    }

    pub fn path(&self) -> Option<&Path> {
        self.output.as_deref()
    }

    /// Whether the output goes to a terminal as an aligned table.
    pub fn is_for_a_person(&self) -> bool {
        self.output.is_none() && matches!(self.format, None | Some(Format::Table)) && std::io::stdout().is_terminal()
    }

    /// Opens the output before `work` runs, so that a bad path fails at once.
    pub fn write(&self, work: impl FnOnce() -> Result<Table>) -> Result<()> {
        let mut writer = self.writer()?;
        writer.write(&work()?)?;
        finish(writer)
    }
}

/// Completes an output, after removing the progress bar from the terminal.
pub(super) fn finish(writer: Writer) -> Result<()> {
    terminal::clear();
    writer.finish()
}

/// Fails if an output would replace an input or another output, or cannot be created.
pub(super) fn check_outputs<'a>(outputs: &[Option<&Path>], inputs: impl Iterator<Item = &'a PathBuf>) -> Result<()> {
    // An output may not exist yet. It then has no canonical path, and its absolute path is compared instead.
    let resolved = |path: &Path| {
        std::fs::canonicalize(path).or_else(|_| std::path::absolute(path)).unwrap_or_else(|_| path.into())
    };
    let mut taken: Vec<PathBuf> = inputs.map(|path| resolved(path)).collect();
    for &path in outputs.iter().flatten() {
        // Standard output, devices and pipes are written in place, and replace nothing.
        let is_stream = path == Path::new("-") || (path.exists() && !path.is_file() && !path.is_dir());
        if is_stream {
            continue;
        }
        if taken.contains(&resolved(path)) {
            return Err(Error::usage(format!("{} is already an input or an output of this command", path.display())));
        }
        // This only tests that the file can be created. Dropping it uncommitted leaves nothing behind.
        crate::util::whole_file::WholeFile::create(path)?;
        taken.push(resolved(path));
    }
    Ok(())
}

/// Parses `2021` or `1980-2020`.
fn years(text: &str) -> Result<RangeInclusive<i32>> {
    // A single year is a range from that year to itself.
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    match (first.trim().parse(), last.trim().parse()) {
        (Ok(first), Ok(last)) if first <= last => Ok(first..=last),
        _ => Err(Error::usage(format!("{} is not a year or a range like 1980-2020", quoted(text)))),
    }
}

#[derive(Args)]
#[command(next_help_heading = "Reading")]
pub(super) struct ReaderOptions {
    /// The column of series ids; or several, such as game,player; or file,track if they start again in each file; or
    /// none for a series per file [default: found by name or content, else none]
    #[arg(long, value_name = "COL")]
    id: Option<String>,
    /// The column of times, or several such as date,hour [default: found by name or content, else the row number from 0]
    #[arg(long, value_name = "COL")]
    time: Option<String>,
    /// The column of whole positions: geometries, or "lat,lon" as text [default: the only one]
    #[arg(long, value_name = "COL")]
    position: Option<String>,
    /// The sheet of a workbook [default: the first that is visible and not empty]
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// The rows of a table's header. Unless the first names every column, their cells are joined by _
    #[arg(long, value_name = "N")]
    header_rows: Option<usize>,
    /// The zone of times that have none, such as America/Chicago or -06:00 [default: the header's, else UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    time_zone: Option<String>,
    /// Keep the series that begin in these years
    #[arg(long, value_name = "A-B", value_parser = years)]
    years: Option<RangeInclusive<i32>>,
    /// Keep the observations at and after this time
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    from: Option<Time>,
    /// Keep the observations at and before this time
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    until: Option<Time>,
    /// Skip and count rows that cannot be read
    #[arg(long)]
    skip_bad_rows: bool,
    /// How to read dates like 03/04/2021
    #[arg(long, value_parser = one_of!(DateOrder))]
    date_order: Option<DateOrder>,
    /// Read numeric times as dates: counts since 1970, or a spreadsheet's days; or as the digits of a time of day
    #[arg(long, value_parser = one_of!(TimeUnit))]
    time_unit: Option<TimeUnit>,
    /// How to read numbers like 1,234
    #[arg(long, value_parser = one_of!(DecimalMark))]
    decimal: Option<DecimalMark>,
    /// How to read the quaternions of a pose file without a header
    #[arg(long, value_parser = one_of!(QuaternionOrder))]
    quaternion_order: Option<QuaternionOrder>,
    /// A code page such as windows-1251 [default: UTF-8 or UTF-16, else Windows-1252]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// More spellings of a missing value
    #[arg(long, value_name = "TEXTS", value_delimiter = ',', allow_hyphen_values = true)]
    missing: Vec<String>,
    /// Move covariance matrices this share of the way to a multiple of the identity
    #[arg(long, value_name = "SHARE")]
    shrinkage: Option<f64>,
}

impl ReaderOptions {
    /// Sets these options on `reader`.
    pub fn apply(&self, reader: Reader) -> Result<Reader> {
        let reader = with_given!(reader, self, years, from, until, date_order, time_unit);
        let reader = with_given!(reader, self, decimal, quaternion_order, shrinkage, header_rows);
        let mut reader = reader.skip_bad_rows(self.skip_bad_rows).missing(&self.missing);
        if let Some(column) = &self.id {
            reader = reader.id(column);
        }
        if let Some(column) = &self.time {
            reader = reader.time(column);
        }
        if let Some(column) = &self.position {
            reader = reader.position(column);
        }
        if let Some(name) = &self.sheet {
            reader = reader.sheet(name);
        }
        if let Some(zone) = &self.time_zone {
            reader = reader.time_zone(zone);
        }
        match &self.encoding {
            Some(label) => reader.encoding(label),
            None => Ok(reader),
        }
    }
}

#[derive(Args)]
pub(super) struct ManifoldOptions {
    /// One factor, such as so3=qw,qx,qy,qz or spd=c11..c33; repeat it for a product. Storms, poses,
    /// and tables with latitude and longitude need none. Kinds: earth, euclidean, sphere, angle, so3,
    /// euler:ZYX, rotvec, se3, spd, spd-log, hyperbolic, kendall2, kendall3, grassmann:K, simplex. With the unit of
    /// the columns: earth:rad, earth:e7, earth:semicircles, angle:rad, euler:ZYX:rad, rotvec:deg
    #[arg(long, value_name = "KIND=COLUMNS")]
    manifold: Vec<Factor>,
}

impl ManifoldOptions {
    /// A reader for the product of these factors. A *factor* is a manifold with the columns that hold its points.
    pub fn reader(&self) -> Reader {
        self.manifold.iter().cloned().fold(Reader::new(), Reader::factor)
    }
}

#[derive(Args)]
pub(super) struct SolverFlags {
    /// The minimiser; descent and line-search are the paper's steepest descent [default: lbfgs]
    #[arg(long, value_parser = one_of!(Solver))]
    pub solver: Option<Solver>,
    /// The most solver steps per series
    #[arg(long, value_name = "N")]
    pub iterations: Option<usize>,
    /// The step of steepest descent
    #[arg(long, value_name = "ETA")]
    pub learning_rate: Option<f64>,
}

#[derive(Args)]
pub(super) struct ForecastOptions {
    /// Leads, such as 12h,24h or 0.1s, or bare numbers in the time column's unit
    #[arg(long, value_name = "LEADS", value_delimiter = ',', required = true)]
    pub horizon: Vec<String>,
    /// Add regions that hold the truth this often, in percent, such as 80,95
    #[arg(long, value_name = "PERCENTS", value_delimiter = ',')]
    pub level: Vec<f64>,
    /// The unit of distances on Earth
    #[arg(long, default_value = "km", value_parser = one_of!(Unit))]
    pub unit: Unit,
    /// Use every observation, even one that the motion before and after it rules out
    #[arg(long)]
    pub keep_strays: bool,
}

#[derive(Args)]
pub(super) struct CaseOptions {
    /// Count a case only while a storm is tropical or subtropical at both ends, as the NHC does
    #[arg(long)]
    tropical_only: bool,
    /// Pass over cutoffs with fewer observations than this
    #[arg(long, value_name = "N", default_value_t = 1)]
    min_history: usize,
    /// Count only the cutoffs from this time on, and keep earlier rows as their history
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    score_from: Option<Time>,
    /// The widest gap across which a truth is interpolated [default: a step and 1%]
    #[arg(long, value_name = "D")]
    longest_gap: Option<Span>,
}

impl CaseOptions {
    /// The rules for which cases count. A *case* is a forecast whose truth is known, and its *cutoff* is the
    /// observation that it starts from.
    pub fn protocol(&self) -> Protocol {
        let Self { tropical_only, min_history, score_from, .. } = *self;
        Protocol { tropical_only, min_history, score_from, longest_gap: self.longest_gap.clone() }
    }
}

#[derive(Args)]
pub(super) struct ReportOptions {
    /// Also write a self-contained HTML page
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
    /// Ids that the page shows first
    #[arg(long, value_name = "IDS", value_delimiter = ',', requires = "report")]
    pub series: Vec<String>,
}

impl ReportOptions {
    /// If an HTML report was asked for, adds `batch` to `kept`, and then drops the series that the report will not
    /// show.
    pub fn keep(&self, report: crate::Report, kept: &mut Option<crate::Dataset>, batch: crate::Dataset) -> Result<()> {
        if self.report.is_some() {
            let joined = crate::Dataset::joined(kept.take(), batch)?;
            *kept = Some(report.series(&self.series).keep(joined));
        }
        Ok(())
    }

    /// Writes the page, if one was asked for and any series were kept.
    pub fn save(&self, report: crate::Report, kept: Option<crate::Dataset>, runtime: &Runtime) -> Result<()> {
        if let (Some(path), Some(data)) = (&self.report, kept) {
            report.series(&self.series).save(path, &data, runtime)?;
        }
        Ok(())
    }
}
