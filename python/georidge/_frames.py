"""Converts data frames to Arrow for the native module, and its results back to data frames.

A frame's *kind* is the name of its library. pandas and polars are optional, so a frame is recognised by its class
and attributes, and a library is imported only if the caller uses it.
"""

import os
from importlib.util import find_spec
from typing import Any

import pyarrow as pa

from ._geopandas import geo_metadata, is_geometry, to_wkb
from ._native import Batch


def kind_of(data: Any) -> str:
    """`pandas`, `polars`, `pyarrow` or `dask`. Other data, such as paths, have the default kind."""
    for base in type(data).__mro__:
        package: str = base.__module__.partition(".")[0]
        if package in ("pandas", "polars", "pyarrow", "dask"):
            return package
    return default_kind()


def default_kind() -> str:
    """The first of pandas, polars and pyarrow that is installed."""
    for package in ("pandas", "polars"):
        if find_spec(package):
            return package
    return "pyarrow"


def is_paths(data: Any) -> bool:
    return isinstance(data, str | os.PathLike | list | tuple)


def is_pandas(data: Any) -> bool:
    return hasattr(data, "iloc")


def materialised(frame: Any) -> Any:
    """Collects a lazy frame or an Arrow stream in memory, so that it can be read more than once."""
    if kind_of(frame) == "polars":
        # Only a lazy polars frame has `collect`.
        return frame.collect() if hasattr(frame, "collect") else frame
    return frame if is_pandas(frame) else pa.table(to_source(frame))


def to_source(data: Any) -> Any:
    """The data as the native module takes them: a list of paths, or an object that exports an Arrow stream."""
    if is_paths(data):
        paths = data if isinstance(data, list | tuple) else [data]
        return [os.fspath(path) for path in paths]
    if is_pandas(data):
        return pandas_to_arrow(data)
    # `with_columns` tells a polars frame from a polars series.
    if kind_of(data) == "polars" and hasattr(data, "with_columns"):
        return exportable_polars(data)
    if not hasattr(data, "__arrow_c_stream__"):
        raise TypeError(f"expected a pandas, polars, Arrow or Dask frame, or paths, not {type(data).__name__}")
    return data


def exportable_polars(frame: Any) -> Any:
    """Replaces the columns whose types Arrow's C interface cannot carry, so that an unused column causes no error."""
    import polars as pl

    frame = materialised(frame)
    replacements = []
    for name, dtype in frame.schema.items():
        type_name = str(dtype)
        if dtype == pl.Null or type_name in ("Int128", "UInt128"):
            replacements.append(pl.col(name).cast(pl.String))
        # Searching the type's name also finds these types inside lists and structs. An Enum is exempt, because its name
        # lists its categories, which may contain any word.
        elif any(word in type_name for word in ("Null", "Object", "Int128")) and dtype != pl.Enum:
            # The column is replaced by a placeholder: a struct with one field, named after the original type. The
            # native module raises an error only if it is asked to read that column.
            replacements.append(pl.struct(pl.lit(0).alias(type_name)).alias(name))
    return frame.with_columns(replacements)


def index_column_name(index: Any, level: int) -> Any:
    """The column name for a level of a pandas index, or `None` if the index only numbers the rows."""
    if index.names[level] is not None:
        return index.names[level]

    # These are numpy's type codes: M for datetimes, m for timedeltas, and i, u, f and b for numbers and booleans.
    type_code = index.get_level_values(level).dtype.kind
    if index.nlevels == 1 and type_code == "M":
        return "time"
    if index.nlevels == 1 and type_code in "iufb":
        return None
    return f"time index {level}" if type_code == "m" else f"index {level}"


def with_index_as_columns(frame: Any) -> Any:
    """Moves the levels of a pandas index to columns, unless they only number the rows or are columns already."""
    names = [index_column_name(frame.index, level) for level in range(frame.index.nlevels)]
    new_columns = [name for name in names if name is not None and name not in frame.columns]
    if not new_columns:
        return frame
    return frame.rename_axis(names).reset_index(new_columns).reset_index(drop=True)


def column_to_arrow(column: Any) -> Any:
    """A pandas column as an Arrow array. Periods become their start times, and geometries well-known binary."""
    if str(column.dtype).startswith("period"):
        column = column.dt.start_time
    if is_geometry(column):
        return pa.array(to_wkb(column), pa.binary())
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError, OverflowError):
        # A column of mixed types becomes text, as it would be in a CSV file.
        return pa.array(column.map(str, na_action="ignore"), from_pandas=True)


def pandas_to_arrow(frame: Any) -> Any:
    """A pandas frame as an Arrow table, with any data in its index as columns."""
    frame = with_index_as_columns(frame)
    names = [str(name) for name in frame.columns]
    arrays = [column_to_arrow(column) for _, column in frame.items()]
    return pa.table(arrays, names=names, metadata=geo_metadata(frame))


def to_frame(batch: Batch, kind: str) -> Any:
    """A result of the native module as a frame of the given kind."""
    if kind == "polars":
        import polars

        return polars.DataFrame(batch)
    if kind not in ("pandas", "pyarrow"):
        raise ValueError(f"unknown kind of frame {kind!r}; there are 'pandas', 'polars' and 'pyarrow'")
    table = pa.table(batch)
    return table.to_pandas() if kind == "pandas" else table
