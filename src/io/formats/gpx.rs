//! Reads a GPX file, the XML format of GPS receivers, as one series per track. A track (`trk`) consists of segments
//! (`trkseg`) of points (`trkpt`). Waypoints and routes are places rather than observations, and are passed over.

use super::row_buffer::RowBuffer;
use super::rows::{Cell, Header, NextRow};
use super::unread;
use super::xml::Xml;
use crate::Result;
use crate::error::quoted;
use quick_xml::events::{BytesStart, Event};
use std::collections::HashSet;
use std::io::Read;

const COLUMNS: [&str; 5] = ["id", "lat", "lon", "ele", "time"];

#[derive(Default)]
struct Point {
    line: u64,
    latitude: String,
    longitude: String,
    elevation: String,
    time: String,
}

#[derive(Default)]
struct Track {
    line: u64,
    name: String,
    points: Vec<Point>,
}

fn point(xml: &Xml<impl Read>, tag: &BytesStart) -> Result<Point> {
    let attribute = |name: &str| -> Result<String> {
        let found = tag.try_get_attribute(name).map_err(|error| xml.fault(error))?;
        Ok(found.ok_or_else(|| xml.fault(format!("the point has no {name}")))?.value.into())
    };
    Ok(Point { line: xml.line(), latitude: attribute("lat")?, longitude: attribute("lon")?, ..Point::default() })
}

/// The field of the current track or point that stores the text of an element, or `None` if that text is not needed.
/// `path` lists the names of the open elements, from the root down.
fn field<'a>(path: &[String], tracks: &'a mut [Track]) -> Option<&'a mut String> {
    let track = tracks.last_mut()?;
    match path.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["gpx", "trk", "name"] => Some(&mut track.name),
        ["gpx", "trk", "trkseg", "trkpt", "ele"] => Some(&mut track.points.last_mut()?.elevation),
        ["gpx", "trk", "trkseg", "trkpt", "time"] => Some(&mut track.points.last_mut()?.time),
        _ => None,
    }
}

/// The namespace of an element, as it or the document's root declares it.
fn namespace(tag: &BytesStart, root: &BytesStart) -> Option<String> {
    let key = tag.name().prefix().map_or("xmlns".into(), |prefix| format!("xmlns:{}", prefix.as_ref()));
    let declared_in = |element: &BytesStart| Some(element.try_get_attribute(&key).ok()??.value.into_owned());
    declared_in(tag).or_else(|| declared_in(root))
}

/// An element's name, or an empty name if it is an extension from another namespace.
fn gpx_name(tag: &BytesStart, root: &BytesStart) -> String {
    // An element that has the root's prefix and declares no namespace is taken to be GPX without a lookup.
    let is_plain = tag.name().prefix() == root.name().prefix() && !tag.attributes_raw().contains("xmlns");
    let is_gpx = || match namespace(tag, root) {
        Some(uri) => uri.is_empty() || uri.contains("topografix.com/GPX/1/") || Some(uri) == namespace(root, root),
        None => tag.name().prefix().is_none(),
    };
    if is_plain || is_gpx() { tag.local_name().as_ref().to_owned() } else { String::new() }
}

fn tracks(source: impl Read) -> Result<Vec<Track>> {
    let mut xml = Xml::new(source);
    let mut buffer = Vec::new();
    let mut tracks: Vec<Track> = Vec::new();
    // The names of the elements that are open, from the root down.
    let mut path: Vec<String> = Vec::new();
    let mut root = None;
    loop {
        match xml.next(&mut buffer)? {
            Event::Start(tag) => {
                path.push(gpx_name(&tag, root.get_or_insert_with(|| tag.clone().into_owned())));
                match path.iter().map(String::as_str).collect::<Vec<_>>()[..] {
                    ["kml"] => return Err(unread::refusal("a KML file", "convert it to GPX or CSV")),
                    [root] if root != "gpx" => {
                        return Err(unread::refusal(
                            &format!("XML of the kind {}", quoted(root)),
                            "convert it to GPX or CSV",
                        ));
                    }
                    [_, "trk"] => tracks.push(Track { line: xml.line(), ..Track::default() }),
                    [_, "trk", "trkseg", "trkpt"] => {
                        tracks.last_mut().expect("a track is open").points.push(point(&xml, &tag)?)
                    }
                    _ => {}
                }
            }
            Event::End(_) => drop(path.pop()),
            Event::Text(text) if let Some(field) = field(&path, &mut tracks) => field.push_str(&text),
            Event::CData(text) if let Some(field) = field(&path, &mut tracks) => field.push_str(&text),
            // A reference such as `&amp;` comes as an event of its own, between the pieces of text around it.
            Event::GeneralRef(reference) if let Some(field) = field(&path, &mut tracks) => {
                field.push_str(&xml.resolve(&reference)?)
            }
            Event::Eof => return Ok(tracks),
            _ => {}
        }
    }
}

/// Reads the points of all tracks as rows. A track's name is its id, and a track without a name is called `default_id`.
pub(crate) fn read(source: impl Read, default_id: &str) -> Result<RowBuffer> {
    let tracks = tracks(source)?;
    let has_time = |point: &Point| !point.time.trim().is_empty();
    let has_times = tracks.iter().flat_map(|track| &track.points).any(has_time);
    let names = COLUMNS.iter().filter(|&&name| has_times || name != "time").map(|&name| name.into()).collect();
    let has_no_points = tracks.iter().all(|track| track.points.is_empty());
    let warnings = match (has_no_points, has_times) {
        (true, _) => vec!["there is no track; waypoints and routes are not read".into()],
        (false, false) => vec!["no point has a time, so the points are numbered from 0".into()],
        (false, true) => Vec::new(),
    };
    // Column 0 is the id. `has_own_ids` says that a track of the same name in another file is another series.
    let mut buffer =
        RowBuffer::new(Header { format: "GPX", names, id: Some(0), has_own_ids: true, warnings, ..Header::default() });
    let mut names_taken = HashSet::new();
    for (number, track) in (1..).zip(&tracks) {
        let name = Some(track.name.trim()).filter(|name| !name.is_empty()).unwrap_or(default_id);
        let id = if names_taken.insert(name) { name.to_owned() } else { format!("{name} (track {number})") };
        let untimed = track.points.iter().filter(|point| has_times && !has_time(point)).count();
        if track.points.is_empty() {
            buffer.remark(track.line, NextRow::Note(format!("the track {} has no points", quoted(&id))));
        } else if untimed > 0 {
            let note = format!("{untimed} points of the track {} have no time, and are left out", quoted(&id));
            buffer.remark(track.line, NextRow::Note(note));
        }
        for point in track.points.iter().filter(|point| !has_times || has_time(point)) {
            let texts = [&id, &point.latitude, &point.longitude, &point.elevation]
                .into_iter()
                .chain(has_times.then_some(&point.time));
            buffer.push(point.line, texts.map(|text| Cell::of_text(text.as_bytes())));
        }
    }
    Ok(buffer)
}
