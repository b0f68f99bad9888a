"""Keyword arguments as the command's flags, which the library parses and checks."""

from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from typing import Any

Options = Mapping[str, Any]

# These say how the data are written.
DESCRIBING = frozenset(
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
# Without a model, these say what is read too.
DEFINING = DESCRIBING | {"manifold", "covariates"}
SELECTING = frozenset(["years", "from", "until"])
# These carry over from a Forecaster to its calls.
LASTING = DESCRIBING | {"engine", "device", "threads", "time_type", "keep_ids"}
# `from` is a Python keyword; the others are statsforecast's names.
ALIASES = {"from_": "from", "id_col": "id", "time_col": "time"}


def text(value: Any) -> str:
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
        return f"{seconds / 3600:.0f}h" if seconds % 3600 == 0 else f"{seconds:f}".rstrip("0").rstrip(".") + "s"
    return value.isoformat() if isinstance(value, date) else str(value)


def bound(value: float | None) -> str:
    return "" if value is None else str(value)


def given(options: Options) -> dict[str, Any]:
    """The options that are set, under their own names."""
    return {ALIASES.get(name, name): value for name, value in options.items() if value is not None}


def is_several(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def reading_flags(options: Options, has_model: bool) -> list[str]:
    return flags({name: value for name, value in options.items() if name in (DESCRIBING if has_model else DEFINING)})


def flags(options: Options) -> list[str]:
    found: list[str] = []
    for name, value in options.items():
        if name == "keep_ids":
            continue
        flag = "--" + name.rstrip("_").replace("_", "-")
        several = is_several(value)
        if isinstance(value, bool):
            found += [flag] * value
        elif name == "bounds" and isinstance(value, Mapping):
            found += [f"{flag}={column}={bound(low)}..{bound(high)}" for column, (low, high) in value.items()]
        elif name in ("id", "time") and several:
            found.append(f"{flag}={','.join(value)}")
        elif name == "years" and several:
            years = list(value)
            if years != list(range(years[0], years[-1] + 1)) and len(years) != 2:
                raise ValueError("years takes one year, a (first, last) pair or a range without gaps")
            found.append(f"{flag}={years[0]}-{years[-1]}")
        else:
            found += [f"{flag}={text(item)}" for item in (value if several else [value])]
    return found
