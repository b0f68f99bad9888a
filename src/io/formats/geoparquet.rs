//! What GeoParquet's and GeoArrow's metadata say of a table's geometries.

use super::reference_systems::{is_geographic, is_geographic_text};
use arrow_schema::{Field, Schema};
use parquet::basic::LogicalType;
use parquet::file::metadata::FileMetaData;
use serde_json::Value;

fn file_metadata(schema: &Schema) -> Value {
    schema.metadata().get("geo").and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default()
}

/// The column that the file calls its main geometry.
pub(super) fn primary_column(schema: &Schema) -> Option<usize> {
    schema.index_of(file_metadata(schema)["primary_column"].as_str()?).ok()
}

/// The columns of Parquet's own geometry types whose points are not in degrees.
pub(super) fn projected_native_columns(file: &FileMetaData, schema: &Schema) -> Vec<usize> {
    let mut projected = Vec::new();
    for column in file.schema_descr().columns() {
        let system = match column.logical_type_ref() {
            Some(LogicalType::Geometry(geometry)) => geometry.crs.as_deref(),
            Some(LogicalType::Geography(geography)) => geography.crs.as_deref(),
            _ => None,
        };
        let Some(system) = system else { continue };
        // The form `projjson:KEY` says that the reference system is described under `KEY` in the file's metadata.
        let described = system.strip_prefix("projjson:").and_then(|key| schema.metadata().get(key));
        if !is_geographic_text(described.map_or(system, String::as_str)) {
            projected.extend(schema.index_of(column.name()).ok());
        }
    }
    projected
}

/// The columns whose coordinate reference system (`crs`), in the file's or the column's metadata, is not longitude and
/// latitude in degrees from Greenwich.
pub(super) fn projected_columns(schema: &Schema) -> Vec<usize> {
    let of_file = file_metadata(schema);
    let of_field = |field: &Field| -> Option<Value> {
        serde_json::from_str(field.metadata().get("ARROW:extension:metadata")?).ok()
    };
    let is_projected = |field: &Field| {
        !is_geographic(&of_file["columns"][field.name()]["crs"])
            || !is_geographic(&of_field(field).unwrap_or_default()["crs"])
    };
    (0..schema.fields().len()).filter(|&column| is_projected(schema.field(column))).collect()
}
