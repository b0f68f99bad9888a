"""Runs a native command on a frame or on paths, and returns its rows as the kind of frame that the caller gave.

The native module writes series ids as text, in a first column named `id`. With `keep_ids=True`, that column is
replaced by the caller's ids, with their original type and column name.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from . import _native
from ._frames import is_paths, kind_of, materialised, to_frame, to_source, with_index_as_columns
from ._geopandas import is_geographic_frame, with_points
from ._native import Batch, GeoridgeError, Model
from ._options import Options, reading_flags, to_flags

# A native function of the data and command-line flags. It returns `None` for a Dask partition without a series.
Command = Callable[[Any, list[str]], Batch | None]


def run_command(command: Command, data: Any, options: Options, model: Model | None = None) -> Any:
    """Runs `command` on `data`, and returns its table as a frame, or `None` if the command returns `None`.

    `model` is the trained model that the command uses, if any. It is needed here only to find the id column.
    """
    keep_ids = options.get("keep_ids")
    if keep_ids:
        if is_paths(data):
            raise GeoridgeError("keep_ids=True needs a frame; the ids in files are read as text")
        # The data are read a second time below, for their ids. A stream can be read only once, so it is collected
        # first.
        data = materialised(data)

    source = to_source(data)
    batch = command(source, to_flags(options))
    if batch is None:
        return None
    result = to_frame(batch, kind_of(data))

    if keep_ids:
        id_columns, _ = _native.key_columns(source, reading_flags(options, has_model=model is not None), model)
        if len(id_columns) > 1:
            raise GeoridgeError("keep_ids=True needs the ids in one column; those of several are joined as text")
        original_ids = distinct_ids(data, id_columns[0] if id_columns else None)
        result = with_original_ids(result, pa.table(batch)["id"], original_ids)

    if is_geographic_frame(data):
        # A GeoPandas frame gets its results back with a geometry column, in the same coordinate reference system.
        return with_points(result, data.crs)
    return result


def run_curve_command(command: str, data: Any, options: Options, partition: bool) -> Any:
    """The rows of `fit` or `smooth`. `partition` says whether the data are one partition of a Dask frame."""
    native = partial(getattr(_native, command), partition=partition)
    # The option `at` is a table of times, so it is passed as an argument instead of a flag.
    if "at" in options:
        native = partial(native, at=to_source(options["at"]))
    return run_command(native, data, {name: value for name, value in options.items() if name != "at"})


def column_names(frame: Any, kind: str) -> list[Any]:
    return list(frame.column_names if kind == "pyarrow" else frame.columns)


def distinct_ids(frame: Any, id_column: str | None) -> Any:
    """The distinct values of `id_column`, as a one-column frame of the same kind as `frame`."""
    kind = kind_of(frame)
    if kind == "pandas":
        frame = with_index_as_columns(frame)

    # The native module reports a column's name as trimmed text, which may differ from the frame's label.
    matches = [name for name in column_names(frame, kind) if str(name).strip() == id_column]
    if not matches:
        raise GeoridgeError("keep_ids=True needs a column of series ids; name it with id=")
    name = matches[0]

    if kind == "pandas":
        return frame[[name]].drop_duplicates()
    if kind == "polars":
        return frame.select(name).unique()
    return pa.table({name: frame[name].unique()})


def with_original_ids(result: Any, result_ids: Any, original_ids: Any) -> Any:
    """Replaces the text ids in the first column of `result` by the matching `original_ids`.

    `result_ids` is that first column as an Arrow array, and `original_ids` is a frame from `distinct_ids`.
    """
    kind = kind_of(original_ids)
    name = column_names(original_ids, kind)[0]
    if name in column_names(result, kind)[1:]:
        raise GeoridgeError(f'keep_ids=True cannot name the ids "{name}", which is another column of the result')

    original_texts = pa.array(_native.id_texts(to_source(original_ids)), result_ids.type)
    # For each row of the result, the position of its id among the original ids.
    matches = pc.index_in(result_ids, value_set=original_texts)
    if matches.null_count:
        raise GeoridgeError(f'keep_ids=True needs a column that tells all series apart, and "{name}" does not')
    positions = matches.to_numpy()

    ids = original_ids[name]
    if kind == "pandas":
        return result.assign(id=ids.iloc[positions].set_axis(result.index)).rename(columns={"id": name})
    if kind == "polars":
        return result.drop("id").insert_column(0, ids.gather(positions))
    return result.set_column(0, name, ids.take(positions))
