//! Pose files, given the columns `x, y, z, qw, qx, qy, qz` whatever their own order.
//!
//! - TUM: `time tx ty tz qx qy qz qw`, in seconds, with the scalar last.
//! - EuRoC: a header, nanoseconds, then the position and a quaternion with the scalar first.
//! - KITTI: a 3 × 4 matrix `[R | t]` by rows, and no time.

use super::delimited::Delimited;
use crate::data::{Clock, UNIT, parse_ticks};
use crate::io::cells::numbers::{DecimalMark, parse};
use crate::io::columns::{is_known_name, normalised};
use crate::io::rows::{Advance, Cell, Header, Rows};
use crate::manifold::rotation;
use crate::{Error, Result};

/// Recognises a pose file among tables.
pub(in crate::io) fn adapt(mut table: Delimited) -> Result<Box<dyn Rows>> {
    let position = |name: &str| table.header.names.iter().position(|own| normalised(own) == name);
    if let (Some(_), time @ Some(_)) = (position("qrsw"), position("timestamp")) {
        table.header.known_units = true;
        return Ok(Box::new(Euroc { table, time }));
    }
    let names_its_quaternion = position("qw").is_some();
    // A comment with as many words as there are columns is not a header.
    let known = table.header.names.iter().filter(|name| is_known_name(name)).count();
    let unnamed = !table.named || (table.commented_header && known < 3);
    let names = |names: &[&str]| names.iter().map(|&name| name.to_owned()).collect();
    match table.header.names.len() {
        8 if unnamed && table.starts_with_nanoseconds() => {
            let advice = "name the columns in a header, as in time,x,y,z,qw,qx,qy,qz";
            return Err(Error::data(format!(
                "the times look like EuRoC's and the width like TUM's, whose quaternions differ in order; {advice}"
            )));
        }
        8 if unnamed => {
            let names = names(&["time", "x", "y", "z", "qx", "qy", "qz", "qw"]);
            table.header = Header { names, known_units: true, ..table.header };
        }
        12 if unnamed => {
            let header = Header { names: names(&crate::io::columns::POSE), known_units: true, ..table.header.clone() };
            return Ok(Box::new(Kitti { table, header, pose: [0.0; 7] }));
        }
        _ => table.header.known_units |= names_its_quaternion && table.commented_header,
    }
    Ok(Box::new(table))
}

struct Euroc {
    table: Delimited,
    time: Option<usize>,
}

impl Rows for Euroc {
    fn header(&self) -> &Header {
        self.table.header()
    }

    fn advance(&mut self) -> Result<Advance> {
        self.table.advance()
    }

    fn cell(&self, column: usize) -> Cell<'_> {
        match self.table.cell(column) {
            Cell::Text(text) if Some(column) == self.time => {
                parse_ticks(text).map_or(Cell::Text(text), |ticks| Cell::Ticks(ticks / UNIT, Clock::Seconds))
            }
            cell => cell,
        }
    }

    fn line(&self) -> u64 {
        self.table.line()
    }
}

struct Kitti {
    table: Delimited,
    header: Header,
    pose: [f64; 7],
}

impl Kitti {
    fn convert(&self) -> Result<[f64; 7], String> {
        let mut entries = [0.0; 12];
        for (column, entry) in entries.iter_mut().enumerate() {
            let Cell::Text(text) = self.table.cell(column) else {
                return Err(format!("value {} of the matrix is missing", column + 1));
            };
            let mark = if text.contains(&b',') { DecimalMark::Comma } else { DecimalMark::Point };
            *entry = parse(text, mark, None)
                .and_then(crate::io::cells::numbers::finite)
                .map_err(|reason| format!("value {} of the matrix: {reason}", column + 1))?;
        }
        let [w, x, y, z] = rotation::from_matrix(&[0, 1, 2, 4, 5, 6, 8, 9, 10].map(|k| entries[k]))
            .map_err(|refusal| refusal.to_string())?;
        Ok([entries[3], entries[7], entries[11], w, x, y, z])
    }
}

impl Rows for Kitti {
    fn header(&self) -> &Header {
        &self.header
    }

    fn advance(&mut self) -> Result<Advance> {
        Ok(match self.table.advance()? {
            Advance::Row => match self.convert() {
                Ok(pose) => {
                    self.pose = pose;
                    Advance::Row
                }
                Err(reason) => Advance::Bad(None, reason),
            },
            other => other,
        })
    }

    fn cell(&self, column: usize) -> Cell<'_> {
        Cell::Number(self.pose[column])
    }

    fn line(&self) -> u64 {
        self.table.line()
    }
}
