//! Reads a table that has only ids and times, such as the times at which the command `smooth` is to estimate points.

use crate::data::{Conventions, Schema, Time};
use crate::io::binding::Binding;
use crate::io::formats::rows::{NextRow, RowError, Rows, place};
use crate::io::warning_log::WarningLog;
use crate::io::{Input, Reader};
use crate::manifold::Space;
use crate::{Error, Result, Runtime};

impl Reader {
    /// Each row's id, if the table has an id column, and its time.
    ///
    /// The columns that this reader names for the id and the time are used if the table has them. Otherwise the columns
    /// are found by their usual names, such as `id` and `time`.
    pub(crate) fn ids_and_times(&self, inputs: &[Input], runtime: &Runtime) -> Result<Vec<(Option<String>, Time)>> {
        let reader = Self {
            date_order: self.date_order,
            time_unit: self.time_unit,
            decimal: self.decimal,
            time_zone: self.time_zone.clone(),
            encoding: self.encoding,
            ..Self::new()
        };
        let schema = Schema {
            // With `--id none` or `--id file,…`, the data's ids contain the names of their files. This table must then
            // give the complete ids in one column, which is found by its usual name.
            id_column: self.id.clone().filter(|list| list != "none" && !list.split(',').any(|name| name == "file")),
            conventions: Conventions { applies_annotations: true, ..Conventions::default() },
            time_column: self.time.clone(),
            ..Schema::new(Space::empty(), vec![])
        };
        let mut found = Vec::new();
        for input in inputs {
            let in_input = |error: Error| error.at(&input.name);
            // Each input is treated as the first, with a schema of its own.
            let is_first = true;
            let binding = Binding::new(&reader, &mut schema.clone(), input, is_first).map_err(in_input)?;
            for warning in &binding.warnings {
                runtime.warn(format!("{}: {warning}", input.name));
            }
            let mut rows = input.open(&reader, Default::default()).map_err(in_input)?;
            read_rows(&binding, rows.as_mut(), &mut found).map_err(in_input)?;
        }
        Ok(found)
    }
}

fn read_rows(binding: &Binding, rows: &mut dyn Rows, found: &mut Vec<(Option<String>, Time)>) -> Result<()> {
    let Some(times) = &binding.times else {
        return Err(Error::data("no column is plainly the time; call it \"time\""));
    };
    let keys_of = |rows: &dyn Rows| -> Result<_, RowError> {
        let mut id = None;
        if !binding.keys.id.columns.is_empty() {
            binding.keys.id.write(rows, "", id.insert(String::new()), &mut WarningLog::default())?;
        }
        let (ticks, clock) = times.read(rows)?;
        Ok((id, Time::on(clock, ticks)))
    };
    loop {
        let keys = match rows.advance()? {
            NextRow::Row => keys_of(rows),
            NextRow::Bad(column, reason) => Err((column, reason)),
            NextRow::Note(_) | NextRow::Blank => continue,
            NextRow::End => return Ok(()),
        };
        found.push(keys.map_err(|(column, reason)| Error::data(reason).at(place(rows, column)))?);
    }
}
