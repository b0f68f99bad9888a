"""Training, forecasting, scoring and curve fitting on a Dask frame, by map and reduce over its partitions.

Each call first brings all rows of a series into one partition. Forecasts and curves are then computed per partition,
and scores are merged from each partition's sums. Training and calibration run in one process, on a gathered sample.
Every task is a pure function of a partition, so Dask can rerun a lost task.

The *key columns* are the id and time columns. In Dask, a frame's `meta` is an empty pandas frame with its columns and
types, and `delayed(value, traverse=False)` stores a value once for all tasks.
"""

import warnings
from collections import Counter
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import dask.dataframe as dd
import pandas as pd
from dask.base import compute
from dask.delayed import delayed

from . import _native
from ._frames import pandas_to_arrow, to_frame, with_index_as_columns
from ._native import GeoridgeError, GeoridgeWarning, Model
from ._options import TIME_FILTERS, Options, normalised, reading_flags, to_flags
from ._rows import run_command, run_curve_command

# The id and time columns are detected from this many rows.
KEY_DETECTION_ROWS = 100_000
# If the first partition does not reveal both key columns, detection is repeated on rows from this many partitions.
KEY_DETECTION_PARTITIONS = 16
# A trial run on this many rows finds the columns and types of a result.
TRIAL_ROWS = 200
# The name of the temporary column by which rows are shuffled.
SHUFFLE_KEY = "georidge id"


class Candidate(NamedTuple):
    """A series that may be sampled. The sample takes series in order of `sort_key`, a seeded pseudo-random number."""

    id: str
    sort_key: int
    observations: int


# Bringing each series into one partition


def id_texts(partition: Any, id_columns: list[str]) -> Any:
    """Each row's id as the native module writes it. Rows with equal texts belong to the same series."""
    ids = pandas_to_arrow(partition[id_columns].reset_index(drop=True))
    return pd.Series(_native.id_texts(ids), partition.index, object)


def distinct_ids(partition: Any, id_columns: list[str]) -> set[str]:
    return set(id_texts(partition[id_columns].drop_duplicates(), id_columns))


def with_shuffle_key(partition: Any, id_columns: list[str]) -> Any:
    return partition.assign(**{SHUFFLE_KEY: id_texts(partition, id_columns).to_numpy()})


def first_rows(partition: Any, count: int) -> Any:
    return partition.head(count)


def gather_first_rows(partitions: list[Any], count: int) -> Any:
    """A pandas frame of about `count` rows, taken evenly from the starts of the partitions."""
    per_partition = (count + len(partitions) - 1) // len(partitions)
    (heads,) = compute([delayed(first_rows)(partition, per_partition) for partition in partitions])
    return pd.concat(heads)


def with_key_columns(frame: Any, options: Options, model: Model | None) -> Options:
    """The options with the id and time columns named, so that all partitions are read with the same columns."""
    for partition_count in (1, KEY_DETECTION_PARTITIONS):
        head = pandas_to_arrow(gather_first_rows(frame.to_delayed()[:partition_count], KEY_DETECTION_ROWS))
        id_columns, time_column = _native.key_columns(head, reading_flags(options, has_model=model is not None), model)
        if id_columns and time_column is not None:
            break

    if not id_columns:
        raise GeoridgeError("a Dask frame needs a column of series ids; name it with id=")
    return {**options, **normalised({"id": id_columns, "time": time_column})}


def with_plain_index(frame: Any) -> Any:
    """The frame with any data in its index moved to columns."""
    meta = with_index_as_columns(frame._meta)
    # Dask cannot push a selection of columns through `map_partitions`, so the step is added only where it is needed.
    if list(meta.columns) == list(frame.columns):
        return frame
    return frame.map_partitions(with_index_as_columns, meta=meta, clear_divisions=True)


def partitioned_by_series(frame: Any, options: Options, model: Model | None) -> tuple[Any, Options]:
    """The frame, shuffled if any series spans partitions, and the options with the id and time columns named."""
    frame = with_plain_index(frame)
    options = with_key_columns(frame, options, model)
    id_columns = options["id"]

    (id_sets,) = compute([delayed(distinct_ids)(partition, id_columns) for partition in frame[id_columns].to_delayed()])
    partitions_per_id = Counter(chain.from_iterable(id_sets))
    if all(count == 1 for count in partitions_per_id.values()):
        return frame, options

    if "time" not in options:
        raise GeoridgeError("series that span partitions need a time column, since a shuffle loses their order")
    labelled = frame.map_partitions(with_shuffle_key, id_columns, meta=frame._meta.assign(**{SHUFFLE_KEY: ""}))
    return labelled.shuffle(on=SHUFFLE_KEY).drop(columns=SHUFFLE_KEY), options


# Training and calibration


def candidates_in(partition: Any, flags: list[str], model: Model | None) -> list[Candidate]:
    """The series that training may sample, or with a `model`, the series that its calibration may sample."""
    # Both native functions give an `(id, sort_key, observations)` tuple per series. They call the sort key a lot.
    list_series = _native.lots if model is None else model.calibration_lots
    return [Candidate(*series) for series in list_series(pandas_to_arrow(partition), flags)]


def sampled_ids(candidates: list[Candidate]) -> set[str]:
    """Takes series in order of their sort keys until the sample has `TRAINING_SAMPLE` observations or more."""
    ids = set()
    observations = 0
    for candidate in sorted(candidates, key=lambda candidate: candidate.sort_key):
        if observations >= _native.TRAINING_SAMPLE:
            break
        ids.add(candidate.id)
        observations += candidate.observations
    return ids


def select_series(partition: Any, id_columns: list[str], ids: set[str]) -> Any:
    return partition[id_texts(partition, id_columns).isin(ids).to_numpy(dtype=bool)]


def gather_sample(frame: Any, options: Options, model: Model | None) -> Any:
    """An Arrow table of the series sampled for training, or with a `model`, for its calibration.

    They are the same series that would be sampled if the whole frame were in one process.
    """
    flags = to_flags(options)
    partitions = frame.to_delayed()
    shared_model = delayed(model, traverse=False)
    (candidates,) = compute([delayed(candidates_in)(partition, flags, shared_model) for partition in partitions])
    ids = sampled_ids(list(chain.from_iterable(candidates)))

    shared_ids = delayed(ids, traverse=False)
    (selected,) = compute([delayed(select_series)(partition, options["id"], shared_ids) for partition in partitions])
    if not ids:
        # No series is usable. Pass on some rows anyway, so that the native module raises an error that explains why.
        # `npartitions=-1` lets Dask take them from any partition.
        return pandas_to_arrow(frame.head(1000, npartitions=-1))
    return pandas_to_arrow(pd.concat(selected))


def detects_same_keys(sample: Any, options: Options, keyed_options: Options) -> bool:
    """Whether reading `sample` with `options` finds the id and time columns that `keyed_options` name."""
    try:
        detected = _native.key_columns(sample, reading_flags(options, has_model=False), None)
    except GeoridgeError:
        return False
    return detected == (keyed_options["id"], keyed_options.get("time"))


def train(frame: Any, options: Options) -> Model:
    frame, keyed_options = partitioned_by_series(frame, options, None)
    sample = gather_sample(frame, keyed_options, None)
    # A model that was trained with named id and time columns requires those names of all later data.
    # So the detected names are passed only if the sample alone would not lead to the same columns.
    if detects_same_keys(sample, options, keyed_options):
        return Model.train(sample, to_flags(options))
    return Model.train(sample, to_flags(keyed_options))


def calibrate(model: Model, frame: Any, options: Options) -> Model:
    frame, options = partitioned_by_series(frame, options, model)
    return model.calibrate(gather_sample(frame, options, model), to_flags(options))


# Forecasts


def forecast_partition(partition: Any, model: Model, method: str, options: Options) -> Any:
    return run_command(partial(getattr(model, method), partition=True), partition, options, model)


def forecasts(model: Model, method: str, frame: Any, options: Options) -> Any:
    """A lazy frame of the results of the model's `method`.

    That is `forecast`, or `cases` for every forecast of a backtest beside the value that was then observed.
    """
    frame, options = partitioned_by_series(frame, options, model)
    # A run on an empty partition gives the result's columns, and reports a bad option before any task starts.
    meta = forecast_partition(frame._meta, model, method, options)

    shared_model = delayed(model, traverse=False)
    shared_options = delayed(options, traverse=False)
    tasks = [
        delayed(forecast_partition)(partition, shared_model, method, shared_options) for partition in frame.to_delayed()
    ]
    return dd.from_delayed(tasks, meta=meta, verify_meta=False)


# Curves


def fit_partition(partition: Any, command: str, options: Options, if_empty: Any) -> Any:
    """The rows of `fit` or `smooth`, or `if_empty` for a partition without a series."""
    rows = run_curve_command(command, partition, options, partition=True)
    return if_empty if rows is None else rows


def curves_meta(command: str, frame: Any, options: Options) -> Any:
    """An empty frame with the result's columns. Their types depend on the data, so a trial run finds them."""
    # A filter on time could reject all of the few trial rows, so the trial runs without such filters.
    unfiltered = {name: value for name, value in options.items() if name not in TIME_FILTERS}
    all_partitions = frame.to_delayed()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GeoridgeWarning)
        for partitions in (all_partitions[:1], all_partitions):
            rows = fit_partition(gather_first_rows(partitions, TRIAL_ROWS), command, unfiltered, if_empty=None)
            if rows is not None:
                return rows.iloc[:0]
    raise GeoridgeError("no partition of the Dask frame begins with usable rows")


def curves(command: str, frame: Any, options: Options) -> Any:
    """A lazy frame of the rows of `command`, which is `fit` or `smooth`."""
    by_series, options = partitioned_by_series(frame, options, None)
    meta = curves_meta(command, with_plain_index(frame), options)

    shared_options = delayed(options, traverse=False)
    empty = delayed(meta, traverse=False)
    tasks = [delayed(fit_partition)(partition, command, shared_options, empty) for partition in by_series.to_delayed()]
    return dd.from_delayed(tasks, meta=meta, verify_meta=False)


# Scores


def backtest_partition(partition: Any, model: Model, flags: list[str]) -> str:
    """The sums from which scores are computed, as JSON."""
    return model.backtest(pandas_to_arrow(partition), flags, partition=True)


def merge_scores(sums: list[str]) -> Any:
    return to_frame(_native.scores(sums), "pandas")


def scores(model: Model, frame: Any, options: Options) -> Any:
    """The scores of a backtest over all partitions. They are computed at once, not lazily."""
    frame, options = partitioned_by_series(frame, options, model)
    shared_model = delayed(model, traverse=False)
    sums = [delayed(backtest_partition)(partition, shared_model, to_flags(options)) for partition in frame.to_delayed()]
    return dd.from_pandas(delayed(merge_scores)(sums).compute(), npartitions=1)
