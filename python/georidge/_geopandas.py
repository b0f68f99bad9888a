"""Converts GeoPandas frames to and from plain columns.

As in GeoParquet, geometries are passed as well-known binary (WKB), with their coordinate reference systems in the
table's metadata.
"""

import json
from typing import Any


def is_geographic_frame(data: Any) -> bool:
    """Whether `data` is a GeoPandas frame with an active geometry column."""
    # The class is asked first, because a pandas frame also exposes its columns as attributes.
    return getattr(type(data), "active_geometry_name", None) is not None and data.active_geometry_name is not None


def is_geometry(column: Any) -> bool:
    return str(column.dtype) == "geometry"


def to_wkb(column: Any) -> Any:
    import shapely

    return shapely.to_wkb(column.to_numpy())


def geo_metadata(frame: Any) -> dict[str, str]:
    """GeoParquet's metadata for the geometry columns of a pandas frame. It is empty if there are none."""
    systems = {str(name): column.array.crs for name, column in frame.items() if is_geometry(column)}
    columns = {name: {"crs": system.to_json_dict() if system else None} for name, system in systems.items()}
    primary = str(frame.active_geometry_name) if is_geographic_frame(frame) else None
    return {"geo": json.dumps({"primary_column": primary, "columns": columns})} if columns else {}


def with_points(rows: Any, system: Any) -> Any:
    """Adds a column of point geometries in the reference system `system`, if the rows have position columns."""
    import geopandas

    east, north = ("x", "y") if system is not None and system.is_projected else ("lon", "lat")
    if not {east, north} <= set(rows.columns):
        return rows
    points = geopandas.GeoSeries.from_xy(rows[east], rows[north], crs=system)
    return geopandas.GeoDataFrame(rows, geometry=points.where(rows[east].notna()))
