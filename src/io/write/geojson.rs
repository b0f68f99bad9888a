//! Forecasts on Earth as GeoJSON features, cut at the antimeridian as RFC 7946 asks.
//!
//! A cutoff is the time that a forecast starts from. A region is a prediction region: the spherical cap around a
//! forecast point that should hold the truth with some probability, its level.

use super::json::push_members;
use crate::data::{Geography, Table, Value};
use crate::manifold::AngleUnit;
use serde_json::json;
use std::f64::consts::PI;

/// Longitude, then latitude, in degrees.
type Position = [f64; 2];

/// A region's outline has this many steps along each of its eastern and western sides.
const RING_STEPS: usize = 48;
/// A forecast table's first columns are `id`, `cutoff`, `horizon` and `time`. The first two identify one forecast
/// track.
const KEY_COLUMNS: usize = 2;
/// The index of the column `time`.
const TIME_COLUMN: usize = 3;

fn number(value: &Value) -> Option<f64> {
    if let Value::Number(number) = value { Some(*number) } else { None }
}

/// The table's column names. The property `feature` is reserved for the kind of feature, so a column of that name
/// becomes `feature_2`, or the next free number.
fn property_names(table: &Table) -> Vec<String> {
    let mut names: Vec<String> = table.columns().map(String::from).collect();
    if let Some(column) = names.iter().position(|name| name == "feature") {
        let mut numbered = (2..).map(|number| format!("feature_{number}"));
        names[column] = numbered.find(|name| !names.contains(name)).unwrap_or_default();
    }
    names
}

/// The features as JSON texts: a line for each series and cutoff, a point for each row, and a region for each row and
/// level.
pub(super) fn features(table: &Table, geography: &Geography) -> Vec<String> {
    let names = property_names(table);
    // `push_members` appends the row's cells as `"name":value` pairs. A shortened row gives only its first columns.
    // `extra_properties` must be empty or end with a comma.
    let feature = |kind: &str, row: &[Value], extra_properties: String, geometry: serde_json::Value| {
        let mut text =
            format!(r#"{{"type":"Feature","geometry":{geometry},"properties":{{"feature":"{kind}",{extra_properties}"#);
        push_members(&mut text, names.iter().map(String::as_str), row);
        text + "}}"
    };
    let degrees = |value: &Value| match geography.unit {
        AngleUnit::Degrees => number(value),
        unit => number(value).map(|angle| unit.convert(angle, AngleUnit::Degrees)),
    };
    // `geography.latitude` is the index of the latitude's column, and the longitude's is the next.
    let position = |row: &[Value]| Some([degrees(&row[geography.latitude + 1])?, degrees(&row[geography.latitude])?]);
    // Each row is paired with the latitude and longitude that its forecast starts from.
    let mut rows: Vec<(&[Value], &[f64; 2])> = table.rows().zip(&geography.origins).collect();
    let mut features = Vec::new();
    for track in rows.chunk_by_mut(|a, b| a.0[..KEY_COLUMNS] == b.0[..KEY_COLUMNS]) {
        track.sort_by_key(|(row, _)| if let Value::Time(time) = row[TIME_COLUMN] { time.ticks } else { 0 });
        let (first, &[latitude, longitude]) = track[0];
        // A track begins at the position at its cutoff, unless that is missing.
        let start = (!latitude.is_nan()).then_some([longitude, latitude]);
        let path: Vec<Position> = start.into_iter().chain(track.iter().filter_map(|(row, _)| position(row))).collect();
        if path.len() > 1 {
            features.push(feature(
                "track",
                &first[..KEY_COLUMNS],
                String::new(),
                geometry("LineString", cut_line(&path)),
            ));
        }
        for (row, _) in track.iter() {
            let centre = position(row);
            features.push(feature(
                "forecast",
                row,
                String::new(),
                json!(centre.map(|centre| json!({"type": "Point", "coordinates": centre}))),
            ));
            // Each entry is a level in percent, and the index of the column that holds its radius.
            for &(level, column) in &geography.radii {
                if let Some((centre, radius)) = centre.zip(number(&row[column]).filter(|&radius| radius > 0.0)) {
                    // Dividing by the length of a radian turns the radius into an angle.
                    let polygons = region(centre, radius / geography.radian);
                    let extra_properties = format!(r#""level":{level},"radius":{radius},"#);
                    features.push(feature(
                        "region",
                        &row[..=TIME_COLUMN],
                        extra_properties,
                        geometry("Polygon", polygons),
                    ));
                }
            }
        }
    }
    features
}

/// A GeoJSON geometry of this `kind`, or of its `Multi` form unless there is exactly one piece.
fn geometry<T: serde::Serialize>(kind: &str, pieces: Vec<T>) -> serde_json::Value {
    match &pieces[..] {
        [only] => json!({"type": kind, "coordinates": only}),
        _ => json!({"type": format!("Multi{kind}"), "coordinates": pieces}),
    }
}

/// Where the straight line from `a` to `b` meets a meridian.
fn crossing(a: Position, b: Position, longitude: f64) -> Position {
    // A line along a meridian has no single crossing, so its start is used.
    let share = if a[0] == b[0] { 0.0 } else { (longitude - a[0]) / (b[0] - a[0]) };
    [longitude, a[1] + share * (b[1] - a[1])]
}

/// A path in pieces that do not cross the antimeridian.
fn cut_line(path: &[Position]) -> Vec<Vec<Position>> {
    let mut pieces = Vec::new();
    let mut piece = vec![path[0]];
    for (&from, &to) in path.iter().zip(&path[1..]) {
        // Longitudes more than 180° apart are joined the short way, which crosses the antimeridian.
        if (to[0] - from[0]).abs() > 180.0 {
            let edge = 180f64.copysign(from[0]);
            // Shift the end point by 360°, so that the line runs continuously over the edge of the map.
            let [_, latitude] = crossing(from, [to[0] + 2.0 * edge, to[1]], edge);
            piece.push([edge, latitude]);
            pieces.push(std::mem::replace(&mut piece, vec![[-edge, latitude]]));
        }
        piece.push(to);
    }
    pieces.push(piece);
    // A track that starts on the antimeridian has nothing on one side of it.
    if pieces.len() > 1 && pieces[0][0] == pieces[0][pieces[0].len() - 1] {
        pieces.remove(0);
    }
    pieces
}

/// Sutherland-Hodgman clipping: the part of a ring east of a meridian if `side` is 1, and west of it if `side` is −1.
fn clipped(ring: &[Position], longitude: f64, side: f64) -> Vec<Position> {
    let inside = |position: &Position| (position[0] - longitude) * side >= 0.0;
    let mut kept = Vec::new();
    for (a, b) in ring.iter().zip(ring.iter().cycle().skip(1)) {
        if inside(a) {
            kept.push(*a);
        }
        if inside(a) != inside(b) {
            kept.push(crossing(*a, *b, longitude));
        }
    }
    kept
}

/// The points within `radius` radians of a centre, as polygons: each an outer ring, and perhaps a hole.
fn region([longitude, latitude]: Position, radius: f64) -> Vec<Vec<Vec<Position>>> {
    // The farther pole is 90° plus the absolute latitude away, so this cap contains at most one pole.
    if radius <= PI / 2.0 + latitude.abs().to_radians() {
        return cap([longitude, latitude], radius).into_iter().map(|ring| vec![ring]).collect();
    }
    // The region contains both poles. So it is the whole map, minus a cap around the antipode of the centre.
    let antipode = [longitude.rem_euclid(360.0) - 180.0, -latitude];
    // That cap is a hole in the map. If the antimeridian cuts it, it is instead a notch in the map's eastern edge and
    // another in its western edge.
    let mut east: Vec<Position> = Vec::new();
    let mut west: Vec<Position> = Vec::new();
    let mut holes = Vec::new();
    let excluded_rings = if radius < PI { cap(antipode, PI - radius) } else { Vec::new() };
    for mut ring in excluded_rings {
        // GeoJSON wants the outline of a hole to run clockwise.
        ring.reverse();
        // Look for a side of the ring that runs along the antimeridian. The rest of such a ring is a notch.
        match ring.windows(2).position(|side| side[0][0].abs() == 180.0 && side[1][0] == side[0][0]) {
            Some(cut) => {
                let notch = if ring[cut][0] > 0.0 { &mut east } else { &mut west };
                notch.extend(ring[cut + 1..].iter().chain(&ring[1..=cut]));
            }
            None => holes.push(ring),
        }
    }
    let mut outer = vec![[180.0, -90.0]];
    outer.extend(east);
    outer.extend([[180.0, 90.0], [-180.0, 90.0]]);
    outer.extend(west);
    outer.extend([[-180.0, -90.0], [180.0, -90.0]]);
    vec![[vec![outer], holes].concat()]
}

/// The outline of a spherical cap that contains at most one pole, as closed counter-clockwise rings. There are two
/// rings if the antimeridian cuts the cap in two.
fn cap([longitude, latitude]: Position, radius: f64) -> Vec<Vec<Position>> {
    let centre = latitude.to_radians();
    let (south, north) = ((centre - radius).max(-PI / 2.0), (centre + radius).min(PI / 2.0));
    // The cap covers one interval of longitudes on each parallel. `edge` returns the half-width of that interval, from
    // the haversine formula, and the parallel's latitude, both in degrees. Cosine spacing puts more parallels near the
    // cap's top and bottom, where its outline turns.
    let edge = |step: usize| {
        let parallel = south + (north - south) * (1.0 - (PI * step as f64 / RING_STEPS as f64).cos()) / 2.0;
        // The floor of 1e-300 prevents a division by zero at a pole.
        let haversine = ((radius / 2.0).sin().powi(2) - ((parallel - centre) / 2.0).sin().powi(2))
            / (parallel.cos() * centre.cos()).max(1e-300);
        (2.0 * haversine.clamp(0.0, 1.0).sqrt().asin().to_degrees(), parallel.to_degrees())
    };
    let mut edges: Vec<(f64, f64)> = (0..=RING_STEPS).map(edge).collect();
    let (holds_south, holds_north) = (centre - radius < -PI / 2.0, centre + radius > PI / 2.0);
    let mut rings = Vec::new();
    if holds_south != holds_north {
        // The cap contains one pole, so on the map its boundary is a wave across all longitudes. The wave is repeated
        // 360° to each side, closed along the pole's edge of the map, and clipped to the map below. `far_latitude` is
        // where the boundary crosses the meridian opposite the centre.
        let (pole, far_latitude) =
            if holds_north { (90.0, PI - centre - radius) } else { (-90.0, radius - centre - PI) };
        // Parallels that lie wholly inside the cap are not on its boundary.
        edges.retain(|(width, _)| *width < 180.0);
        edges.push((180.0, far_latitude.to_degrees()));
        let sides =
            edges.iter().flat_map(|&(width, parallel)| [[longitude - width, parallel], [longitude + width, parallel]]);
        let mut ring: Vec<Position> =
            sides.flat_map(|[x, y]| [-360.0, 0.0, 360.0].map(|shift| [x + shift, y])).collect();
        ring.sort_by(|a, b| a[0].total_cmp(&b[0]));
        ring.extend([[longitude + 540.0, pole], [longitude - 540.0, pole]]);
        // The wave runs eastwards, which is counter-clockwise only if the ring is closed to its north.
        if holds_south {
            ring.reverse();
        }
        rings.push(ring);
    } else {
        let east = edges.iter().map(|&(width, parallel)| [longitude + width, parallel]);
        let ring: Vec<Position> =
            east.chain(edges.iter().rev().map(|&(width, parallel)| [longitude - width, parallel])).collect();
        // Copies shifted by 360° supply whatever part of the cap lies across the antimeridian.
        rings.extend([-360.0, 0.0, 360.0].map(|shift| ring.iter().map(|&[x, y]| [x + shift, y]).collect()));
    }
    // Clips a ring to the longitudes from −180° to 180°, and closes it. A ring with no area left is dropped.
    let close = |ring: Vec<Position>| {
        let mut ring = clipped(&clipped(&ring, -180.0, 1.0), 180.0, -1.0);
        ring.extend(ring.first().copied());
        ring.dedup();
        (ring.len() > 3).then_some(ring)
    };
    rings.into_iter().filter_map(close).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    /// A ring's area on the unit sphere, by the trapezoid rule in longitude and the sine of latitude. It is negative
    /// for a clockwise ring.
    fn area(ring: &[Position]) -> f64 {
        let height = |position: Position| position[1].to_radians().sin();
        ring.windows(2)
            .map(|side| (side[0][0] - side[1][0]).to_radians() * (height(side[0]) + height(side[1])) / 2.0)
            .sum()
    }

    #[test]
    fn a_region_has_the_area_of_its_cap_whichever_poles_it_holds() {
        for centre in [[-107.0, 36.0], [5.0, -20.0], [-20.0, 0.0], [180.0, 50.0]] {
            for radius in [0.3, 1.3, 2.3, 2.9, 4.0] {
                let found = region(centre, radius).concat().iter().map(|ring| area(ring)).sum();
                // A cap of angular radius r has the area 2π (1 − cos r), and covers the sphere from r = π on.
                assert_close(&[found], &[2.0 * PI * (1.0 - f64::min(radius, PI).cos())], 0.03);
            }
        }
    }
}
