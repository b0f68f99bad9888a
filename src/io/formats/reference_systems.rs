//! Which coordinate reference systems are longitude and latitude in degrees from Greenwich.

use serde_json::Value;

/// EPSG's codes for WGS 84 and for the national datums that are within a few metres of it, such as NAD83 and ETRS89.
const GEOGRAPHIC_CODES: [u32; 19] =
    [4326, 4979, 4269, 4152, 4759, 6318, 4617, 4258, 4937, 4171, 4283, 7844, 4167, 4674, 4490, 4612, 6668, 4148, 4619];

/// PostGIS writes 0 for an unknown system.
pub(super) fn is_geographic_code(code: u32) -> bool {
    code == 0 || GEOGRAPHIC_CODES.contains(&code)
}

/// `text` describes a reference system: by a code such as `EPSG:4326`, as well-known text (WKT), or in the JSON format
/// PROJJSON.
pub(super) fn is_geographic_text(text: &str) -> bool {
    if let Ok(described @ Value::Object(_)) = serde_json::from_str(text) {
        return is_geographic(&described);
    }
    if text.starts_with("GEOG") {
        // The WKT of a geographic system. Its unit must not be the grad, and any prime meridian must be Greenwich.
        let lower = text.to_lowercase();
        return !lower.contains("\"grad\"") && (!lower.contains("primem") || lower.contains("greenwich"));
    }
    let code = text.rsplit([':', '/']).next().unwrap_or_default();
    ["CRS84", "CRS83"].contains(&code) || code.parse().is_ok_and(is_geographic_code)
}

/// `system` is a PROJJSON object, or a string for [`is_geographic_text`]. Any other value means that no system is
/// stated, and the points are then taken as longitudes and latitudes.
pub(super) fn is_geographic(system: &Value) -> bool {
    let fields = match system {
        Value::String(text) => return is_geographic_text(text),
        Value::Object(fields) => fields,
        _ => return true,
    };
    // A system that is built from others is judged by its first component, or by its source system.
    if let Some(inner) = fields.get("components").or(fields.get("source_crs")) {
        return is_geographic(inner.get(0).unwrap_or(inner));
    }
    let unit = &system["coordinate_system"]["axis"][0]["unit"];
    let unit_name = unit.as_str().or(unit["name"].as_str()).unwrap_or("degree");
    let meridian = system["datum"]["prime_meridian"]["name"].as_str().unwrap_or("Greenwich");
    matches!(system["type"].as_str(), Some("GeographicCRS") | None)
        && unit_name.to_lowercase().starts_with("degree")
        && meridian == "Greenwich"
}
