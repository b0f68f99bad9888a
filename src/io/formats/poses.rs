//! Recognises files of poses, and gives them the columns `x, y, z, qw, qx, qy, qz` whatever their own order.
//!
//! - TUM: `time tx ty tz qx qy qz qw`, in seconds, with the scalar last.
//! - EuRoC: a header, nanoseconds, then the position and a quaternion with the scalar first.
//! - KITTI: a 3 × 4 matrix `[R | t]` by rows, perhaps after a frame number or a time.
//!
//! A pose is a position and an orientation in space. The formats are named after robotics benchmarks.

use super::delimited::Delimited;
use super::rows::{Cell, Cells, Header, NextRow, Rows};
use crate::data::{Clock, DecimalMark, QuaternionOrder, UNIT, parse_ticks};
use crate::io::Reader;
use crate::io::binding::annotations::quaternion_letters;
use crate::io::binding::columns::{POSE, is_known_name, normalised};
use crate::io::cells::numbers::parse;
use crate::io::cells::units;
use crate::manifold::kinds::rotation;
use crate::message::QUATERNION_ORDER;
use crate::util::linalg::norm;
use crate::{Error, Result};

/// The number of columns in the TUM format: a time, three coordinates and four entries of a quaternion.
const TUM_WIDTH: usize = 8;
const QUATERNION_COLUMNS: std::ops::Range<usize> = 4..8;
const MATRIX_ENTRIES: usize = 12;
/// The indices of the entries of `R` among those of `[R | t]` by rows. The entries of `t` are 3, 7 and 11.
const ROTATION_ENTRIES: [usize; 9] = [0, 1, 2, 4, 5, 6, 8, 9, 10];
/// The numbers of columns in the output of the odometry system VINS, and in EuRoC's files. Both have the quaternion's
/// scalar first, and further columns such as velocities after the pose.
const SCALAR_FIRST_WIDTHS: [usize; 2] = [11, 17];

/// Whether the numbers are a matrix `[R | t]` by rows, in which `R` is a rotation.
fn is_pose_matrix(numbers: &[f64]) -> bool {
    numbers.len() == MATRIX_ENTRIES && rotation::from_matrix(&ROTATION_ENTRIES.map(|k| numbers[k])).is_ok()
}

/// Returns the table as a file of poses if it is one, and otherwise as it is.
pub(crate) fn adapt(mut table: Delimited, reader: &Reader) -> Result<Box<dyn Rows>> {
    let column_called = |name: &str| table.header.names.iter().position(|known| normalised(known) == name);
    // EuRoC calls the quaternion's scalar "q_RS_w".
    if let (Some(_), Some(time)) = (column_called("qrsw"), column_called("timestamp")) {
        table.header = Header { format: "EuRoC", known_units: true, ..table.header };
        return Ok(Box::new(Euroc { table, time }));
    }
    // A table with a real header keeps its own names. But the header may have been taken from a comment line, which can
    // have as many words as there are columns by chance. Such a header counts only if it has three known names.
    let known_names = table.header.names.iter().filter(|name| is_known_name(name)).count();
    if table.named && (!table.commented_header || known_names >= 3) {
        let is_tum_comment = table.commented_header && column_called("qw").is_some();
        // `known_units` says that the format prescribes the units, here metres and seconds.
        table.header.known_units |= is_tum_comment;
        return Ok(Box::new(table));
    }

    let first_row = table.first_numbers();
    let width = table.header.names.len();
    // In the TUM and EuRoC layouts, columns 4 to 7 are a quaternion of norm 1.
    let has_quaternion = first_row.get(QUATERNION_COLUMNS).is_some_and(|entries| (norm(entries) - 1.0).abs() < 0.01);
    if width > MATRIX_ENTRIES && first_row.get(1..).is_some_and(is_pose_matrix) {
        let is_numbered = true;
        Ok(Kitti::open(table, is_numbered))
    } else if width == MATRIX_ENTRIES && (is_pose_matrix(&first_row) || !has_quaternion) {
        let is_numbered = false;
        Ok(Kitti::open(table, is_numbered))
    } else if width == TUM_WIDTH || (width > TUM_WIDTH && has_quaternion) {
        with_quaternions(table, &first_row, reader)
    } else {
        Ok(Box::new(table))
    }
}

/// Names the columns of a table whose rows begin with a time, a position and a quaternion, and decides whether the
/// quaternion's scalar is first or last. `first` holds the numbers of the first row.
fn with_quaternions(mut table: Delimited, first: &[f64], reader: &Reader) -> Result<Box<dyn Rows>> {
    // `of_epoch` infers the unit of a Unix time from its magnitude, and returns that unit in nanoseconds.
    let in_nanoseconds = first.first().is_some_and(|&time| units::of_epoch(time) == Some(1));
    let is_tum_width = table.header.names.len() == TUM_WIDTH;
    let has_commas = table.header.delimiter == b',';
    let in_comment = quaternion_letters(&table.header.names[QUATERNION_COLUMNS]).parse::<QuaternionOrder>().ok();
    let remembered = reader.remembered().and_then(|conventions| conventions.quaternion_order);
    // `applies_annotations` is false only for a saved model that was trained without heeding such comments. The user's
    // order comes first, then that of the comment, and then the one that a model remembers from its training file.
    let heeded_comment = if reader.applies_annotations() { in_comment } else { None };
    let given = reader.quaternion_order.or(heeded_comment).or(remembered);
    // `format` is the name shown to the user. If no order is given, the layout decides: nanoseconds between commas
    // suggest EuRoC, and eight columns otherwise suggest TUM.
    let (order, format) = match given {
        Some(QuaternionOrder::ScalarLast) if is_tum_width && given == in_comment => {
            (QuaternionOrder::ScalarLast, "TUM")
        }
        Some(order) => (order, "poses"),
        None if is_tum_width && !(in_nanoseconds && has_commas) => (QuaternionOrder::ScalarLast, "TUM"),
        None if in_nanoseconds && has_commas && SCALAR_FIRST_WIDTHS.contains(&first.len()) => {
            (QuaternionOrder::ScalarFirst, "EuRoC or VINS")
        }
        None => {
            return Err(Error::data(format!(
                "these look like poses, but not plainly EuRoC's or TUM's, whose quaternions differ in order; \
                 give {} or xyzw, or name the columns in a header, as in time,x,y,z,qw,qx,qy,qz",
                QUATERNION_ORDER.with("wxyz")
            )));
        }
    };
    if let Some(in_comment) = in_comment.filter(|&in_comment| in_comment != order) {
        table.header.warnings.push(format!(
            "quaternions are read as {order}, as {QUATERNION_ORDER} or the model's training had it, \
             though the comment names them as {in_comment}"
        ));
    } else if given.is_none() && in_nanoseconds {
        let warning = format!(
            "no header names the columns, so quaternions are taken as {order}, as in {format}; {QUATERNION_ORDER} says otherwise"
        );
        table.header.warnings.push(warning);
    }
    let quaternion =
        if order == QuaternionOrder::ScalarFirst { ["qw", "qx", "qy", "qz"] } else { ["qx", "qy", "qz", "qw"] };
    let names = ["time", "x", "y", "z"].into_iter().chain(quaternion);
    for (old_name, name) in table.header.names.iter_mut().zip(names) {
        *old_name = name.into();
    }
    table.header = Header { format, known_units: true, ..table.header };
    Ok(if in_nanoseconds { Box::new(Euroc { table, time: 0 }) } else { Box::new(table) })
}

/// A table whose times are nanoseconds.
struct Euroc {
    table: Delimited,
    /// The index of the time column.
    time: usize,
}

impl Cells for Euroc {
    fn header(&self) -> &Header {
        self.table.header()
    }

    fn cell(&self, column: usize) -> Cell<'_> {
        match self.table.cell(column) {
            Cell::Text(text) if column == self.time => {
                // `parse_ticks` multiplies the number by `UNIT` = 10⁹, as for seconds. These are nanoseconds already.
                parse_ticks(text).map_or(Cell::Text(text), |ticks| Cell::Ticks(ticks / UNIT, Clock::Seconds))
            }
            cell => cell,
        }
    }

    fn line(&self) -> u64 {
        self.table.line()
    }
}

impl Rows for Euroc {
    fn advance(&mut self) -> Result<NextRow> {
        self.table.advance()
    }
}

/// A table of matrices, which it turns into positions and quaternions.
struct Kitti {
    table: Delimited,
    header: Header,
    pose: [f64; 7],
    /// Whether a column with a frame number or a time comes before the matrix.
    is_numbered: bool,
}

impl Kitti {
    fn open(table: Delimited, is_numbered: bool) -> Box<dyn Rows> {
        let names = POSE.into_iter().chain(is_numbered.then_some("frame")).map(String::from).collect();
        let header = Header { format: "KITTI", names, known_units: true, ..table.header.clone() };
        Box::new(Self { table, header, pose: [0.0; 7], is_numbered })
    }

    fn convert(&self) -> Result<[f64; 7], String> {
        let mut entries = [0.0; MATRIX_ENTRIES];
        for (column, entry) in entries.iter_mut().enumerate() {
            let Cell::Text(text) = self.table.cell(column + usize::from(self.is_numbered)) else {
                return Err(format!("value {} of the matrix is missing", column + 1));
            };
            let mark = if text.contains(&b',') { DecimalMark::Comma } else { DecimalMark::Point };
            *entry = parse(text, mark, None)
                .and_then(crate::io::cells::numbers::finite)
                .map_err(|reason| format!("value {} of the matrix: {reason}", column + 1))?;
        }
        let [w, x, y, z] =
            rotation::from_matrix(&ROTATION_ENTRIES.map(|k| entries[k])).map_err(|refusal| refusal.to_string())?;
        Ok([entries[3], entries[7], entries[11], w, x, y, z])
    }
}

impl Cells for Kitti {
    fn header(&self) -> &Header {
        &self.header
    }

    fn cell(&self, column: usize) -> Cell<'_> {
        // Columns 0 to 6 are the pose. Column 7 is the frame number or time, from the file's first column.
        match (self.pose.get(column), self.table.cell(0)) {
            (Some(&number), _) => Cell::Number(number),
            // A whole number of under nine digits counts frames, since it is too small to be a Unix time. Any other
            // number is a time in seconds.
            (None, Cell::Text(text)) if text.len() < 9 && text.iter().all(u8::is_ascii_digit) => {
                parse_ticks(text).map_or(Cell::Text(text), |ticks| Cell::Ticks(ticks, Clock::Numbers))
            }
            (None, time) => time,
        }
    }

    fn line(&self) -> u64 {
        self.table.line()
    }
}

impl Rows for Kitti {
    fn advance(&mut self) -> Result<NextRow> {
        Ok(match self.table.advance()? {
            NextRow::Row => match self.convert() {
                Ok(pose) => {
                    self.pose = pose;
                    NextRow::Row
                }
                Err(reason) => NextRow::Bad(None, reason),
            },
            other => other,
        })
    }
}
