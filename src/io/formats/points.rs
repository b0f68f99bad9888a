//! Splits a column in which each cell holds both coordinates of a position into the columns `lat` and `lon`.
//!
//! The positions may be geometries in the GIS formats "well-known binary" (WKB) and "well-known text" (WKT), GeoArrow
//! points, or text such as `48.5, 2.5`.
//!
//! With `--manifold euclidean=x,y` the new columns are `x` and `y`, in whatever reference system the points have.

use super::reference_systems::is_geographic_code;
use super::row_buffer::RowBuffer;
use super::rows::{Cell, Cells, Header, NextRow, Rows};
use crate::data::DecimalMark;
use crate::error::quoted;
use crate::io::Reader;
use crate::io::binding::columns::{Columns, QUATERNION, normalised};
use crate::io::cells::numbers;
use crate::message::{MANIFOLD, POSITION};
use crate::{Error, Result};
use geo_traits::{CoordTrait, GeometryTrait, GeometryType, PointTrait};

/// A column of positions is looked for in this many rows.
const SAMPLE_ROWS: usize = 200;
/// The size of a point in WKB: its byte order, its type, x and y.
const POINT_BYTES: usize = 21;
const MISSING: [f64; 2] = [f64::NAN; 2];

/// Whether the reader wants columns that the table lacks, and that a column of positions could give.
pub(crate) fn are_wanted(reader: &Reader, header: &Header) -> Result<bool> {
    let table = Columns::new(header);
    // These are the columns that the user or a model names for the points. If none is named, the table is expected to
    // hold either latitude and longitude or a quaternion. `reader.position` is the column given by `--position`.
    let wanted = reader.value_columns();
    if wanted.is_empty() {
        return Ok(reader.position.is_some() || !(table.has_all(&["lat", "lon"])? || table.has_all(&QUATERNION)?));
    }
    let is_absent = |name: &&String| {
        ["lat", "latitude", "x"].contains(&normalised(name).as_str()) && matches!(table.find(name), Ok(None))
    };
    Ok(reader.position.is_some() || wanted.iter().any(|name| is_absent(&name)))
}

fn of_geometry(geometry: &impl GeometryTrait<T = f64>) -> Result<[f64; 2], String> {
    match geometry.as_type() {
        GeometryType::Point(point) => Ok(point.coord().map_or(MISSING, |at| [at.x(), at.y()])),
        _ => Err("the geometry is not a point".into()),
    }
}

/// The coordinates `[x, y]`, and the code (SRID) of their reference system if the geometry gives one.
type Located = ([f64; 2], Option<u32>);

fn of_wkb(bytes: &[u8]) -> Result<Located, String> {
    /// PostGIS sets this bit of the geometry's type code if an SRID follows that code.
    const HAS_SYSTEM: u32 = 0x2000_0000;
    // Reads a 32-bit integer. The first byte of a geometry gives the byte order.
    let number_at = |start: usize| {
        let four: [u8; 4] = bytes.get(start..start + 4)?.try_into().ok()?;
        match bytes[0] {
            0 => Some(u32::from_be_bytes(four)),
            1 => Some(u32::from_le_bytes(four)),
            _ => None,
        }
    };
    // The type code is checked before the geometry is parsed. Types other than points state their number of vertices,
    // and a damaged file could thereby ask for any amount of memory.
    let code = number_at(1).ok_or("this is not a geometry")?;
    // A point is type 1, or 1001, 2001 or 3001 with a height or a measure.
    if (code & 0xFFFF) % 1000 != 1 || bytes.len() < POINT_BYTES {
        return Err("the geometry is not a point".into());
    }
    let geometry = wkb::reader::read_wkb(bytes).map_err(|error| format!("the geometry is damaged: {error}"))?;
    // The SRID follows the one byte of the byte order and the four of the type code.
    let system = if code & HAS_SYSTEM != 0 { number_at(5) } else { None };
    Ok((of_geometry(&geometry)?, system))
}

/// The bytes of a geometry as PostGIS prints it: in hexadecimal, perhaps after `\x`.
fn from_hexadecimal(text: &str) -> Option<Vec<u8>> {
    // Each byte takes two digits, and the first byte is the byte order, 0 or 1.
    let digits = text.trim_start_matches("\\x");
    if digits.len() < 2 * POINT_BYTES || !(digits.starts_with("01") || digits.starts_with("00")) {
        return None;
    }
    (0..digits.len()).step_by(2).map(|start| u8::from_str_radix(digits.get(start..start + 2)?, 16).ok()).collect()
}

fn is_wkt(text: &str) -> bool {
    text.get(..5).is_some_and(|start| ["POINT", "SRID="].iter().any(|word| word.eq_ignore_ascii_case(start)))
}

fn of_wkt(text: &str) -> Result<Located, String> {
    let malformed = || format!("{} is not a point like POINT (-80.3 25.1)", quoted(text));
    // The point may follow a prefix such as `SRID=4326;`.
    let (system, point) = match text.split_once(';') {
        Some((system, point)) => (Some(system["SRID=".len()..].trim().parse().map_err(|_| malformed())?), point.trim()),
        None => (None, text),
    };
    let geometry = Some(point).filter(|point| is_wkt(point)).and_then(|point| point.parse::<wkt::Wkt<f64>>().ok());
    Ok((of_geometry(&geometry.ok_or_else(malformed)?)?, system))
}

/// Two numbers in the order that they are written.
fn of_pair(text: &str) -> Option<[f64; 2]> {
    let (first, second) = text.trim_matches(['(', ')', '[', ']']).split_once(',')?;
    let number = |text: &str| text.trim().parse().ok();
    let signed = |text: &str, letters| numbers::parse(text.trim().as_bytes(), DecimalMark::Point, Some(letters)).ok();
    let lettered = || Some([signed(first, ['N', 'S'])?, signed(second, ['E', 'W'])?]);
    number(first).zip(number(second)).map(Into::into).or_else(lettered)
}

/// Whether a cell is like `48.5, 2.5`. Both numbers must have a decimal point, since `48,5` could be one number with a
/// decimal comma.
fn is_plain_pair(cell: Cell) -> bool {
    matches!(cell, Cell::Text(_)) && cell.text().matches('.').count() == 2 && of_pair(&cell.text()).is_some()
}

fn is_position(cell: Cell) -> bool {
    match cell {
        Cell::Point(_) => true,
        Cell::Bytes(bytes) => {
            // Any WKB geometry counts here, so that lines and polygons get a clear error later. The type code is a
            // small integer in bytes 1 to 4, so its two middle bytes are zero in either byte order.
            let has_byte_order = bytes.len() >= POINT_BYTES && bytes[0] <= 1;
            has_byte_order && (bytes[2..4] == [0, 0] || of_wkb(bytes).is_ok())
        }
        Cell::Text(_) => {
            let text = cell.text();
            let is_printed_wkb = from_hexadecimal(&text).is_some_and(|bytes| of_wkb(&bytes).is_ok());
            (is_wkt(&text) && text.contains('(')) || is_plain_pair(cell) || is_printed_wkb
        }
        _ => false,
    }
}

/// Some rows, with two more columns for the coordinates of the positions in `column`.
struct Points {
    rows: Box<dyn Rows>,
    header: Header,
    column: usize,
    /// Whether a pair in text has the longitude, or x, first.
    is_longitude_first: bool,
    /// Whether the points are wanted as x and y, in whatever system they are.
    wants_plane: bool,
    /// The coordinates `[x, y]` in the current row. On the Earth, x is the longitude.
    point: [f64; 2],
}

/// The column that the user, a model or the format names, or else the only one that holds positions.
fn position_column(sample: &RowBuffer, reader: &Reader) -> Result<Option<usize>> {
    let header = sample.header();
    let table = Columns::new(header);
    if let Some(name) = &reader.position {
        return table.require(name).map(Some);
    }
    // `remembered` gives the conventions of a model's training file, if there is a model.
    if let Some(name) = reader.remembered().and_then(|conventions| conventions.position.as_ref())
        && let Some(column) = table.find(name)?
    {
        return Ok(Some(column));
    }
    if header.position.is_some() {
        return Ok(header.position);
    }
    let mut found = (0..header.names.len()).filter(|&column| sample.filled(column).take(20).any(is_position));
    match (found.next(), found.next()) {
        (Some(first), Some(second)) => {
            let [first, second] = [first, second].map(|column| quoted(&header.names[column]));
            Err(Error::data(format!("the position could be {first} or {second}; choose with {POSITION}")))
        }
        (only, _) => Ok(only),
    }
}

/// Adds the two columns to `rows`, if they have positions. `ahead` is a second opening of the same input, from which a
/// sample is read without consuming `rows`.
pub(crate) fn adapt(rows: Box<dyn Rows>, ahead: &mut dyn Rows, reader: &Reader) -> Result<Box<dyn Rows>> {
    let mut sample = RowBuffer::new(rows.header().clone());
    sample.extend(ahead, SAMPLE_ROWS);
    let Some(column) = position_column(&sample, reader)? else { return Ok(rows) };
    let table = Columns::new(sample.header());
    let mut header = rows.header().clone();
    let name = quoted(&header.names[column]);

    let wants_plane = reader.value_columns().iter().any(|name| normalised(name) == "x") && table.find("x")?.is_none();
    // A projected column is one whose metadata give a reference system other than longitude and latitude.
    if header.projected.contains(&column) && !wants_plane {
        return Err(Error::data(format!(
            "the points of {name} are not longitudes and latitudes in degrees from Greenwich; \
             convert them to EPSG:4326, or give {}",
            MANIFOLD.with("euclidean=x,y")
        )));
    }

    // A name such as "lonlat" gives the order of a pair in text.
    let lower_name = header.names[column].to_lowercase();
    let order_in_name = lower_name.find("lat").zip(lower_name.find("lon").or(lower_name.find("lng")));
    if order_in_name.is_none() && sample.filled(column).take(20).any(is_plain_pair) {
        header.warnings.push(format!(
            "the column {name} is taken as latitude, then longitude; name it \"lon,lat\" if it is the reverse"
        ));
    }
    let is_longitude_first = wants_plane || order_in_name.is_some_and(|(latitude, longitude)| longitude < latitude);

    for new_name in if wants_plane { ["y", "x"] } else { ["lat", "lon"] } {
        // An existing column of the same name is renamed, as in "other lat", so that the new column is the one found.
        if let Some(other) = table.find(new_name)? {
            header.names[other].insert_str(0, "other ");
        }
        header.names.push(new_name.into());
    }
    header.position = Some(column);
    Ok(Box::new(Points { rows, header, column, is_longitude_first, wants_plane, point: MISSING }))
}

impl Points {
    fn in_wanted_system(&self, (point, system): Located) -> Result<[f64; 2], String> {
        match system {
            Some(code) if !self.wants_plane && !is_geographic_code(code) => Err(format!(
                "SRID {code} is not longitude and latitude; convert the points to SRID 4326, or give {}",
                MANIFOLD.with("euclidean=x,y")
            )),
            _ => Ok(point),
        }
    }

    fn read(&self) -> Result<[f64; 2], String> {
        match self.rows.cell(self.column) {
            Cell::Point(point) => Ok(point),
            Cell::Bytes(bytes) => self.in_wanted_system(of_wkb(bytes)?),
            cell @ Cell::Text(bytes) if !numbers::is_missing(bytes) => match cell.text() {
                text if is_wkt(&text) => self.in_wanted_system(of_wkt(&text)?),
                text if let Some(bytes) = from_hexadecimal(&text) => self.in_wanted_system(of_wkb(&bytes)?),
                text => {
                    let [first, second] =
                        of_pair(&text).ok_or_else(|| format!("{} is not a position", quoted(&text)))?;
                    Ok(if self.is_longitude_first { [first, second] } else { [second, first] })
                }
            },
            // Any text that reaches this arm is a spelling of "missing", such as `NA`.
            cell if cell.is_missing() || matches!(cell, Cell::Text(_)) => Ok(MISSING),
            cell => Err(format!("{} is not a position", quoted(&cell.text()))),
        }
    }
}

impl Cells for Points {
    fn header(&self) -> &Header {
        &self.header
    }

    fn cell(&self, column: usize) -> Cell<'_> {
        match column.checked_sub(self.rows.header().names.len()) {
            // The latitude, which is y, comes first.
            Some(0) => Cell::Number(self.point[1]),
            Some(_) => Cell::Number(self.point[0]),
            None => self.rows.cell(column),
        }
    }

    fn line(&self) -> u64 {
        self.rows.line()
    }
}

impl Rows for Points {
    fn advance(&mut self) -> Result<NextRow> {
        let advance = self.rows.advance()?;
        if let NextRow::Row = advance {
            match self.read() {
                Ok(point) => self.point = point,
                Err(reason) => return Ok(NextRow::Bad(Some(self.column), reason)),
            }
        }
        Ok(advance)
    }
}
