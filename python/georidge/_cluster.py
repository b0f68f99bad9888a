"""The same calls on a Dask frame. Every task is a pure function of a partition, so a lost one is rerun."""

import warnings
from collections import Counter
from functools import partial
from itertools import accumulate
from typing import Any

import dask.dataframe as dd
import pandas as pd
from dask.base import compute
from dask.delayed import delayed

from . import _native
from ._frames import pandas_table, to_frame, with_index_as_columns
from ._native import GeoridgeError, GeoridgeWarning, Model
from ._options import SELECTING, Options, flags, given, reading_flags
from ._rows import curve_rows, rows

# The id and time columns are chosen from so many rows, of the first partition or else of the first few.
SURVEYED_ROWS = 100_000
SURVEYED_PARTITIONS = 16
# So many rows show which columns a result has.
TRIAL_ROWS = 200
# The column by which rows are shuffled.
ID_TEXT = "georidge id"


def id_texts(partition: Any, columns: list[str]) -> Any:
    """Each row's id as the library writes it, which is what makes two rows one series."""
    return pd.Series(_native.id_texts(pandas_table(partition[columns].reset_index(drop=True))), partition.index, object)


def distinct_ids(partition: Any, columns: list[str]) -> set[str]:
    return set(id_texts(partition[columns].drop_duplicates(), columns))


def with_id_texts(partition: Any, columns: list[str]) -> Any:
    return partition.assign(**{ID_TEXT: id_texts(partition, columns).to_numpy()})


def first_rows(partition: Any, count: int) -> Any:
    return partition.head(count)


def heads(partitions: list[Any], count: int) -> Any:
    """About `count` rows, from the starts of these partitions."""
    (found,) = compute([delayed(first_rows)(partition, -(-count // len(partitions))) for partition in partitions])
    return pd.concat(found)


def with_keys(frame: Any, options: Options, model: Model | None) -> Options:
    """The options with the id and time columns named, so that no partition decides for itself."""
    for count in (1, SURVEYED_PARTITIONS):
        surveyed = pandas_table(heads(frame.to_delayed()[:count], SURVEYED_ROWS))
        columns, time = _native.key_columns(surveyed, reading_flags(options, model is not None), model)
        if columns and time is not None:
            break
    if not columns:
        raise GeoridgeError("a Dask frame needs a column of series ids; name it with id=")
    return {**options, **given({"id": columns, "time": time})}


def with_plain_index(frame: Any) -> Any:
    meta = with_index_as_columns(frame._meta)
    # Dask cannot select columns through this step, so it is left out where it would change nothing.
    if list(meta.columns) == list(frame.columns):
        return frame
    return frame.map_partitions(with_index_as_columns, meta=meta, clear_divisions=True)


def by_series(frame: Any, options: Options, model: Model | None) -> tuple[Any, Options]:
    """The frame with every series in one partition, and the options to read each with."""
    frame = with_plain_index(frame)
    options = with_keys(frame, options, model)
    columns = options["id"]
    (ids,) = compute([delayed(distinct_ids)(part, columns) for part in frame[columns].to_delayed()])
    if all(count == 1 for count in Counter(name for own in ids for name in own).values()):
        return frame, options
    if "time" not in options:
        raise GeoridgeError("series that span partitions need a time column, since a shuffle loses their order")
    labelled = frame.map_partitions(with_id_texts, columns, meta=frame._meta.assign(**{ID_TEXT: ""}))
    return labelled.shuffle(on=ID_TEXT).drop(columns=ID_TEXT), options


def lots_of(partition: Any, arguments: list[str], model: Model | None) -> list[tuple[str, int, int]]:
    return (_native.lots if model is None else model.calibration_lots)(pandas_table(partition), arguments)


def rows_of(partition: Any, columns: list[str], ids: set[str]) -> Any:
    return partition[id_texts(partition, columns).isin(ids).to_numpy(dtype=bool)]


def shows_keys(table: Any, options: Options, keyed: Options) -> bool:
    try:
        return _native.key_columns(table, reading_flags(options, False), None) == (keyed["id"], keyed.get("time"))
    except GeoridgeError:
        return False


def gather_sample(frame: Any, keyed: Options, model: Model | None) -> Any:
    """Only the seeded sample of series that one process would train on, or calibrate `model` on."""
    columns, arguments = keyed["id"], flags(keyed)
    partitions, shared = frame.to_delayed(), delayed(model, traverse=False)
    (found,) = compute([delayed(lots_of)(partition, arguments, shared) for partition in partitions])
    lots = sorted((lot for own in found for lot in own), key=lambda lot: lot[1])
    totals = accumulate((observations for _, _, observations in lots), initial=0)
    ids = {name for (name, _, _), before in zip(lots, totals, strict=False) if before < _native.TRAINING_SAMPLE}
    wanted = delayed(ids, traverse=False)
    (pieces,) = compute([delayed(rows_of)(partition, columns, wanted) for partition in partitions])
    # With nothing selected, the first rows let the library say why.
    return pandas_table(pd.concat(pieces) if ids else frame.head(1000, npartitions=-1))


def train(frame: Any, options: Options) -> Model:
    frame, keyed = by_series(frame, options, None)
    sample = gather_sample(frame, keyed, None)
    # A model insists on columns that were named, so they are named only if the sample does not show them.
    return Model.train(sample, flags(options if shows_keys(sample, options, keyed) else keyed))


def calibrate(model: Model, frame: Any, options: Options) -> Model:
    frame, keyed = by_series(frame, options, model)
    return model.calibrate(gather_sample(frame, keyed, model), flags(keyed))


def forecasts_for(partition: Any, model: Model, method: str, options: Options) -> Any:
    return rows(partial(getattr(model, method), partition=True), partition, options, model)


def forecasts(model: Model, method: str, frame: Any, options: Options) -> Any:
    """A lazy frame of forecasts or cases."""
    frame, options = by_series(frame, options, model)
    # An empty partition gives the columns, and fails at once on a bad option.
    meta = forecasts_for(frame._meta, model, method, options)
    shared, settings = delayed(model, traverse=False), delayed(options, traverse=False)
    pieces = [delayed(forecasts_for)(partition, shared, method, settings) for partition in frame.to_delayed()]
    return dd.from_delayed(pieces, meta=meta, verify_meta=False)


def curves_for(partition: Any, command: str, options: Options, empty: Any) -> Any:
    found = curve_rows(command, partition, options, partition=True)
    return empty if found is None else found


def columns_of_curves(command: str, frame: Any, options: Options) -> Any:
    """An empty result. Without a model its types depend on the data, so a few rows are tried."""
    unselected = {name: value for name, value in options.items() if name not in SELECTING}
    partitions = frame.to_delayed()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GeoridgeWarning)
        for tried in (partitions[:1], partitions):
            found = curves_for(heads(tried, TRIAL_ROWS), command, unselected, None)
            if found is not None:
                return found.iloc[:0]
    raise GeoridgeError("no partition of the Dask frame begins with usable rows")


def curves(command: str, frame: Any, options: Options) -> Any:
    """A lazy frame of the rows of `fit` or `smooth`."""
    whole, options = by_series(frame, options, None)
    meta = columns_of_curves(command, with_plain_index(frame), options)
    settings, empty = delayed(options, traverse=False), delayed(meta, traverse=False)
    pieces = [delayed(curves_for)(partition, command, settings, empty) for partition in whole.to_delayed()]
    return dd.from_delayed(pieces, meta=meta, verify_meta=False)


def sums_of(partition: Any, model: Model, arguments: list[str]) -> str:
    return model.backtest(pandas_table(partition), arguments, True)


def merged(sums: list[str]) -> Any:
    return to_frame(_native.scores(sums), "pandas")


def scores(model: Model, frame: Any, options: Options) -> Any:
    frame, options = by_series(frame, options, model)
    shared = delayed(model, traverse=False)
    sums = [delayed(sums_of)(partition, shared, flags(options)) for partition in frame.to_delayed()]
    return dd.from_pandas(delayed(merged)(sums).compute(), npartitions=1)
