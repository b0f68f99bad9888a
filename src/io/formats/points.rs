//! Whole positions in one column, given the columns `lat` and `lon`: WKB, WKT, GeoArrow points, or `lat,lon` as text.

use super::reference_systems::is_geographic_code;
use super::row_buffer::RowBuffer;
use super::rows::{Advance, Cell, Cells, Header, Rows};
use crate::data::DecimalMark;
use crate::error::quoted;
use crate::io::Reader;
use crate::io::binding::columns::{Columns, POSE, normalised};
use crate::io::cells::numbers;
use crate::{Error, Result};
use geo_traits::{CoordTrait, GeometryTrait, GeometryType, PointTrait};

const SAMPLE_ROWS: usize = 200;
const MISSING: [f64; 2] = [f64::NAN; 2];

/// Whether the reader wants columns that the table lacks, and that a column of positions could give.
pub(crate) fn are_wanted(reader: &Reader, header: &Header) -> Result<bool> {
    let (table, wanted) = (Columns::new(header), reader.value_columns());
    if wanted.is_empty() {
        return Ok(reader.position.is_some() || !(table.has_all(&["lat", "lon"])? || table.has_all(&POSE[3..])?));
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

/// x and y, and the number of their reference system if the geometry gives one.
type Located = ([f64; 2], Option<u32>);

fn of_wkb(bytes: &[u8]) -> Result<Located, String> {
    /// PostGIS sets this bit of the code if the number of a system follows.
    const HAS_SYSTEM: u32 = 0x2000_0000;
    let number_at = |start: usize| {
        let four: [u8; 4] = bytes.get(start..start + 4)?.try_into().ok()?;
        match bytes[0] {
            0 => Some(u32::from_be_bytes(four)),
            1 => Some(u32::from_le_bytes(four)),
            _ => None,
        }
    };
    // Only a point's code is passed on, since the counts in other geometries could ask for any amount of memory.
    let code = number_at(1).ok_or("this is not a geometry")?;
    if (code & 0xFFFF) % 1000 != 1 || bytes.len() < 21 {
        return Err("the geometry is not a point".into());
    }
    let geometry = wkb::reader::read_wkb(bytes).map_err(|error| format!("the geometry is damaged: {error}"))?;
    Ok((of_geometry(&geometry)?, number_at(5).filter(|_| code & HAS_SYSTEM != 0)))
}

/// The bytes of a geometry as PostGIS prints it: in hexadecimal, perhaps after `\x`.
fn from_hexadecimal(text: &str) -> Option<Vec<u8>> {
    let digits = text.trim_start_matches("\\x");
    if digits.len() < 42 || !(digits.starts_with("01") || digits.starts_with("00")) {
        return None;
    }
    (0..digits.len()).step_by(2).map(|start| u8::from_str_radix(digits.get(start..start + 2)?, 16).ok()).collect()
}

fn is_wkt(text: &str) -> bool {
    text.get(..5).is_some_and(|start| ["POINT", "SRID="].iter().any(|word| word.eq_ignore_ascii_case(start)))
}

fn of_wkt(text: &str) -> Result<Located, String> {
    let malformed = || format!("{} is not a point like POINT (-80.3 25.1)", quoted(text));
    let (system, point) = match text.split_once(';') {
        Some((system, point)) => (Some(system[5..].trim().parse().map_err(|_| malformed())?), point.trim()),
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

/// Without both decimal points, a pair could be one number with a comma.
fn is_plain_pair(cell: Cell) -> bool {
    matches!(cell, Cell::Text(_)) && cell.text().matches('.').count() == 2 && of_pair(&cell.text()).is_some()
}

fn is_position(cell: Cell) -> bool {
    match cell {
        Cell::Point(_) => true,
        Cell::Bytes(bytes) => bytes.len() >= 21 && bytes[0] <= 1 && (bytes[2..4] == [0, 0] || of_wkb(bytes).is_ok()),
        Cell::Text(_) => {
            let text = cell.text();
            let is_printed_wkb = from_hexadecimal(&text).is_some_and(|bytes| of_wkb(&bytes).is_ok());
            (is_wkt(&text) && text.contains('(')) || is_plain_pair(cell) || is_printed_wkb
        }
        _ => false,
    }
}

struct Points {
    rows: Box<dyn Rows>,
    header: Header,
    column: usize,
    is_longitude_first: bool,
    /// Whether the points are wanted as x and y, in whatever system they are.
    wants_plane: bool,
    /// x and y.
    point: [f64; 2],
}

/// `ahead` is a second opening of the input.
pub(crate) fn adapt(rows: Box<dyn Rows>, ahead: &mut dyn Rows, reader: &Reader) -> Result<Box<dyn Rows>> {
    let (mut header, mut sample) = (rows.header().clone(), RowBuffer::new(rows.header().clone()));
    sample.extend(ahead, SAMPLE_ROWS);
    let table = Columns::new(rows.header());
    let remembered = reader.remembered().and_then(|conventions| conventions.position.as_ref());
    let named = match &reader.position {
        Some(name) => Some(table.require(name)?),
        None => remembered.map(|name| table.find(name)).transpose()?.flatten().or(header.position),
    };
    let mut found = (0..header.names.len()).filter(|&column| sample.filled(column).take(20).any(is_position));
    let column = match (named, found.next(), found.next()) {
        (Some(column), ..) | (None, Some(column), None) => column,
        (None, Some(first), Some(second)) => {
            let [first, second] = [first, second].map(|column| quoted(&header.names[column]));
            return Err(Error::data(format!("the position could be {first} or {second}; choose with --position")));
        }
        (None, None, _) => return Ok(rows),
    };

    let (name, is_projected) = (quoted(&header.names[column]), header.projected.contains(&column));
    let wants_plane = reader.value_columns().iter().any(|name| normalised(name) == "x") && table.find("x")?.is_none();
    if is_projected && !wants_plane {
        return Err(Error::data(format!(
            "the points of {name} are not longitudes and latitudes in degrees from Greenwich; convert them to EPSG:4326, or give --manifold euclidean=x,y"
        )));
    }
    let lower = header.names[column].to_lowercase();
    let order = lower.find("lat").zip(lower.find("lon").or(lower.find("lng")));
    if order.is_none() && sample.filled(column).take(20).any(is_plain_pair) {
        header.warnings.push(format!(
            "the column {name} is taken as latitude, then longitude; name it \"lon,lat\" if it is the reverse"
        ));
    }
    let added = if wants_plane { ["y", "x"] } else { ["lat", "lon"] };
    for name in added {
        // The position outranks a column of the same name.
        table.find(name)?.into_iter().for_each(|other| header.names[other].insert_str(0, "other "));
    }
    header.names.extend(added.map(String::from));
    header.position = Some(column);
    let is_longitude_first = wants_plane || order.is_some_and(|(latitude, longitude)| longitude < latitude);
    Ok(Box::new(Points { rows, header, column, is_longitude_first, wants_plane, point: MISSING }))
}

impl Points {
    fn in_wanted_system(&self, (point, system): Located) -> Result<[f64; 2], String> {
        match system {
            Some(code) if !self.wants_plane && !is_geographic_code(code) => Err(format!(
                "SRID {code} is not longitude and latitude; convert the points to SRID 4326, or give --manifold euclidean=x,y"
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
            Some(added) => Cell::Number(self.point[1 - added]),
            None => self.rows.cell(column),
        }
    }

    fn line(&self) -> u64 {
        self.rows.line()
    }
}

impl Rows for Points {
    fn advance(&mut self) -> Result<Advance> {
        let advance = self.rows.advance()?;
        if let Advance::Row = advance {
            match self.read() {
                Ok(point) => self.point = point,
                Err(reason) => return Ok(Advance::Bad(Some(self.column), reason)),
            }
        }
        Ok(advance)
    }
}
