"""Runs a command on a frame or on paths, and gives its rows the form that the caller's data had."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from . import _native
from ._frames import held, is_paths, kind_of, to_frame, to_source, with_index_as_columns
from ._geopandas import is_geographic_frame, with_points
from ._native import Batch, GeoridgeError, Model
from ._options import Options, flags, reading_flags

# A native call on a source and flags. It gives nothing for a partition without a series.
Command = Callable[[Any, list[str]], Batch | None]


def rows(command: Command, data: Any, options: Options, model: Model | None = None) -> Any:
    keeps_ids = options.get("keep_ids")
    if keeps_ids and is_paths(data):
        raise GeoridgeError("keep_ids=True needs a frame; the ids in files are read as text")
    data = held(data) if keeps_ids else data
    source = to_source(data)
    batch = command(source, flags(options))
    if batch is None:
        return None
    result = to_frame(batch, kind_of(data))
    if keeps_ids:
        columns, _ = _native.key_columns(source, reading_flags(options, model is not None), model)
        if len(columns) > 1:
            raise GeoridgeError("keep_ids=True needs the ids in one column; those of several are joined as text")
        result = with_own_ids(result, pa.table(batch)["id"], distinct_ids(data, columns[0] if columns else None))
    return with_points(result, data.crs) if is_geographic_frame(data) else result


def curve_rows(command: str, data: Any, options: Options, partition: bool) -> Any:
    """The rows of `fit` or `smooth`. The option `at` is a table, and so cannot be a flag."""
    native = partial(getattr(_native, command), partition=partition)
    if "at" in options:
        native = partial(native, at=to_source(options["at"]))
    return rows(native, data, {name: value for name, value in options.items() if name != "at"})


def distinct_ids(frame: Any, column: str | None) -> Any:
    """A frame of the same kind, with that column alone and each id once."""
    kind = kind_of(frame)
    frame = with_index_as_columns(frame) if kind == "pandas" else frame
    names = frame.column_names if kind == "pyarrow" else frame.columns
    name = next((name for name in names if str(name).strip() == column), None)
    if name is None:
        raise GeoridgeError("keep_ids=True needs a column of series ids; name it with id=")
    if kind == "pandas":
        return frame[[name]].drop_duplicates()
    return frame.select(name).unique() if kind == "polars" else pa.table({name: frame[name].unique()})


def with_own_ids(result: Any, texts: Any, ids: Any) -> Any:
    """The result with its first column, whose `texts` name series, taken from `ids` instead."""
    kind = kind_of(ids)
    name, *_ = ids.column_names if kind == "pyarrow" else ids.columns
    if name in list(result.column_names if kind == "pyarrow" else result.columns)[1:]:
        raise GeoridgeError(f'keep_ids=True cannot name the ids "{name}", which is another column of the result')
    places = pc.index_in(texts, value_set=pa.array(_native.id_texts(to_source(ids)), texts.type))
    if places.null_count:
        raise GeoridgeError(f'keep_ids=True needs a column that tells all series apart, and "{name}" does not')
    places = places.to_numpy()
    if kind == "pandas":
        return result.assign(id=ids[name].iloc[places].set_axis(result.index)).rename(columns={"id": name})
    if kind == "polars":
        return result.drop("id").insert_column(0, ids[name].gather(places))
    return result.set_column(0, name, ids[name].take(places))
