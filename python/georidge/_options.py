"""Turns keyword arguments into command-line flags, such as `time_zone="UTC"` into `--time-zone=UTC`.

The native module parses and checks the flags with the parser of the `georidge` command, so Python and the command
always accept the same options.
"""

from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from typing import Any

Options = Mapping[str, Any]

# The options that describe how the data are written.
FORMAT_OPTIONS = frozenset(
    [
        "id",
        "time",
        "position",
        "sheet",
        "header_rows",
        "time_zone",
        "date_order",
        "time_unit",
        "decimal",
        "quaternion_order",
        "encoding",
        "missing",
        "shrinkage",
        "skip_bad_rows",
    ]
)
# The options that choose the value columns. A trained model has made this choice already.
COLUMN_OPTIONS = frozenset(["manifold", "covariates"])
# The options that select data by time.
TIME_FILTERS = frozenset(["years", "from", "until"])
# The options that a Forecaster remembers and applies to all its later calls.
PERSISTENT_OPTIONS = FORMAT_OPTIONS | {"engine", "device", "threads", "time_type", "keep_ids"}
# `from` is reserved in Python. `id_col` and `time_col` are the names that statsforecast uses.
ALIASES = {"from_": "from", "id_col": "id", "time_col": "time"}


def normalised(options: Options) -> dict[str, Any]:
    """Drops the options that are `None`, and replaces aliases by the command's names."""
    return {ALIASES.get(name, name): value for name, value in options.items() if value is not None}


def is_collection(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def format_duration(duration: timedelta) -> str:
    """Whole hours as in `6h`, and any other duration in seconds, as in `1.5s`."""
    seconds = duration.total_seconds()
    if seconds % 3600 == 0:
        return f"{seconds / 3600:.0f}h"
    return f"{seconds:f}".rstrip("0").rstrip(".") + "s"


def format_value(value: Any) -> str:
    if isinstance(value, timedelta):
        return format_duration(value)
    if isinstance(value, date):
        return value.isoformat()
    return str(value)


def format_bound(bound: float | None) -> str:
    """One end of a range `low..high`. An open end is left empty."""
    return "" if bound is None else str(bound)


def format_years(years: list[int]) -> str:
    """A `(first, last)` pair or a run of consecutive years, as `first-last`."""
    is_consecutive = len(years) > 0 and years == list(range(years[0], years[-1] + 1))
    if not is_consecutive and len(years) != 2:
        raise ValueError("years takes one year, a (first, last) pair or a range without gaps")
    first, last = years[0], years[-1]
    return f"{first}-{last}"


def flags_of_option(name: str, value: Any) -> list[str]:
    """The flags for one option. Most options repeat their flag for each item of a collection."""
    flag = "--" + name.rstrip("_").replace("_", "-")
    if isinstance(value, bool):
        return [flag] if value else []
    if not is_collection(value):
        return [f"{flag}={format_value(value)}"]

    if name == "bounds" and isinstance(value, Mapping):
        return [f"{flag}={column}={format_bound(low)}..{format_bound(high)}" for column, (low, high) in value.items()]
    if name in ("id", "time"):
        return [f"{flag}={','.join(value)}"]
    if name == "years":
        return [f"{flag}={format_years(list(value))}"]
    return [f"{flag}={format_value(item)}" for item in value]


def to_flags(options: Options) -> list[str]:
    """The flags for all options except `keep_ids`, which is handled in Python."""
    flags: list[str] = []
    for name, value in options.items():
        if name != "keep_ids":
            flags += flags_of_option(name, value)
    return flags


def reading_flags(options: Options, has_model: bool) -> list[str]:
    """The flags for only those options that affect how the columns are read.

    With `has_model`, the options that choose the value columns are left out, since the model determines those.
    """
    relevant = FORMAT_OPTIONS if has_model else FORMAT_OPTIONS | COLUMN_OPTIONS
    return to_flags({name: value for name, value in options.items() if name in relevant})
