//! Reads a table's ids and times alone.

use crate::data::Conventions;
use crate::data::{Schema, Time};
use crate::io::binding::Binding;
use crate::io::formats::rows::{Advance, Refusal, Rows, place};
use crate::io::notes::Notes;
use crate::io::{Input, Reader};
use crate::manifold::Space;
use crate::{Error, Result, Runtime};

impl Reader {
    /// Each row's id, if the table has that column, and its time.
    ///
    /// The columns are those that this reader names, where the table has them, and otherwise those of the usual names.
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
            // Ids that start again in each file are named in full, in a column "id".
            id_column: self.id.clone().filter(|list| list != "none" && !list.split(',').any(|name| name == "file")),
            conventions: Conventions { applies_annotations: true, ..Conventions::default() },
            time_column: self.time.clone(),
            ..Schema::new(Space::empty(), vec![])
        };
        let mut found = Vec::new();
        for input in inputs {
            let mut read = || {
                let binding = Binding::new(&reader, &mut schema.clone(), input, true)?;
                binding.warnings.iter().for_each(|warning| runtime.warn(format!("{}: {warning}", input.name)));
                read_rows(&binding, input.open(&reader, Default::default())?.as_mut(), &mut found)
            };
            read().map_err(|error| error.at(&input.name))?;
        }
        Ok(found)
    }
}

fn read_rows(binding: &Binding, rows: &mut dyn Rows, found: &mut Vec<(Option<String>, Time)>) -> Result<()> {
    let Some(times) = &binding.times else {
        return Err(Error::data("no column is plainly the time; call it \"time\""));
    };
    let keys_of = |rows: &dyn Rows| -> Result<_, Refusal> {
        let mut id = None;
        if !binding.keys.id.columns.is_empty() {
            binding.keys.id.write(rows, "", id.insert(String::new()), &mut Notes::default())?;
        }
        let (ticks, clock) = times.read(rows)?;
        Ok((id, Time::on(clock, ticks)))
    };
    loop {
        let keys = match rows.advance()? {
            Advance::Row => keys_of(rows),
            Advance::Bad(column, reason) => Err((column, reason)),
            Advance::Note(_) | Advance::Blank => continue,
            Advance::End => return Ok(()),
        };
        found.push(keys.map_err(|(column, reason)| Error::data(reason).at(place(rows, column)))?);
    }
}
