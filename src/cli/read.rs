//! The `read` command: writes the input as it was understood, as a long table with a row per observation.

use super::options::{ManifoldOptions, Output, ROWS_AT_ONCE, ReaderOptions, check_outputs, finish};
use crate::manifold::Kind;
use crate::{Dataset, Reader, Result, Runtime, Table};
use clap::Args;
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct ColumnOptions {
    #[command(flatten)]
    factors: ManifoldOptions,
    /// Further columns to write, such as pressure
    #[arg(long, value_name = "COLS", value_delimiter = ',')]
    covariates: Vec<String>,
    #[command(flatten)]
    reading: ReaderOptions,
}

impl ColumnOptions {
    pub fn reader(&self) -> Result<Reader> {
        self.reading.apply(self.factors.reader().covariates(&self.covariates))
    }
}

#[derive(Args)]
pub(super) struct Read {
    /// Files or folders; - is standard input
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    columns: ColumnOptions,
}

/// The table of observations. Values that were converted on reading, such as degrees to unit vectors, are rounded to
/// hide the error of converting them back. `has_status` adds the column that storm archives have for a storm's status,
/// such as tropical or extratropical.
fn rows(data: &Dataset, has_status: bool) -> Table {
    let mut table = data.table_with(has_status);
    // The columns of the id and the time come before the values.
    let key_columns = data.schema.key_columns().len();
    for factor in &data.schema.space.factors {
        // A fixed number of decimals would spoil values that can have any scale.
        let has_any_scale = matches!(
            factor.kind,
            Some(Kind::Euclidean(_) | Kind::Pose | Kind::Spd(_) | Kind::LogSpd(_) | Kind::Hyperbolic(_))
        );
        if !has_any_scale {
            table.tidy(key_columns + factor.values.start..key_columns + factor.values.end);
        }
    }
    table
}

impl Read {
    pub fn run(self, runtime: &Runtime) -> Result<()> {
        check_outputs(&[self.output.path()], self.inputs.iter())?;
        // `announcing` makes the reader report how it understood the inputs.
        let (writer, _) = self.columns.reader()?.announcing().stream(
            &self.inputs,
            runtime,
            || Ok((self.output.writer()?, None)),
            |(writer, has_status), batch| {
                // The first batch decides whether there is a column of storm status, so that all rows are alike.
                let has_status = *has_status.get_or_insert(batch.has_status());
                for piece in batch.split_by_size(ROWS_AT_ONCE, |series| series.len()) {
                    writer.write(&rows(&piece, has_status))?;
                }
                Ok(())
            },
        )?;
        finish(writer)
    }
}
