"""The keyword arguments of the public functions, which mirror the options of the `georidge` command.

Each `TypedDict` types a function's `**options` for editors and type checkers (PEP 692). The decorator `takes` shows
the same keywords at run time, in `help()` and in notebooks.
"""

import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from datetime import date, timedelta
from typing import Any, Literal, TypedDict, TypeVar

from . import _native

Duration = str | float | timedelta
Names = str | Sequence[str]
Function = TypeVar("Function", bound=Callable[..., Any])

# Help for the keywords that have no command-line flag, or whose flag works differently.
OWN_HELP = {
    "keep_ids": "Return ids in their own type and under their own column name; for frames, not paths",
    "cases": "Return every case, with its truth and errors, instead of the scores",
    "id_col": "statsforecast's name for id",
    "time_col": "statsforecast's name for time",
}


class Running(TypedDict, total=False):
    """Where and how a call runs, and the type of the times that it returns."""

    engine: Literal["auto", "autodiff", "fused", "reference"] | None
    device: Literal["cpu", "gpu"] | None
    threads: int | None
    time_type: Literal["default", "microseconds", "exact"] | None


class Reading(Running, total=False):
    """How the data are written, and which rows to read."""

    id: Names | None
    time: Names | None
    id_col: str | None
    time_col: str | None
    position: str | None
    sheet: str | None
    header_rows: int | None
    time_zone: str | None
    years: int | str | Sequence[int] | None
    from_: str | float | date | None
    until: str | float | date | None
    skip_bad_rows: bool | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    time_unit: Literal["number", "s", "ms", "us", "ns", "excel", "hhmm", "hhmmss"] | None
    decimal: Literal["point", "comma"] | None
    quaternion_order: Literal["wxyz", "xyzw"] | None
    encoding: str | None
    missing: Names | None
    shrinkage: float | None


class Columns(Reading, total=False):
    """For `read`: which columns to read."""

    manifold: Names | None
    covariates: Names | None


class Framing(Reading, total=False):
    """For calls whose resulting frame has a column of series ids."""

    keep_ids: bool | None


class Solving(Framing, total=False):
    """For calls that fit curves with an iterative solver."""

    solver: Literal["lbfgs", "descent", "line-search"] | None
    iterations: int | None
    learning_rate: float | None


class Fitting(Solving, total=False):
    """For `georidge.fit`."""

    weights: str | None


class Smoothing(Framing, total=False):
    """For `smooth` and `smooth_report`."""

    weights: str | None
    velocity: bool | None
    level: float | None
    longest_gap: Duration | None
    keep_strays: bool | None


class Training(Solving, total=False):
    """For the constructor of `Forecaster`, which takes `manifold` and `horizon` as named parameters."""

    covariates: Names | None
    step: Duration | None
    prior: Literal["window", "trajectory"] | None
    target: Literal["median", "mean"] | None
    seed: int | None
    validation_share: float | None
    shared_clock: bool | None
    bounds: Mapping[str, tuple[float | None, float | None]] | Names | None
    keep_strays: bool | None
    screen_covariances: bool | None
    lag: int | None
    control_points: int | None
    lambda_: float | None
    alpha: float | None
    covariance: Literal["pca", "loading", "ledoit-wolf"] | None
    anchoring: Literal["anchored", "absolute"] | None
    richness: Literal["gaussian", "situational"] | None


class Modelling(Training, total=False):
    """For `Forecaster.fit` and `Forecaster.load`."""

    manifold: Names | None
    horizon: Duration | None


class Forecasting(Framing, total=False):
    """For `Forecaster.predict`."""

    unit: Literal["km", "mi", "nmi"] | None
    keep_strays: bool | None


class Counting(Reading, total=False):
    """For a calibration or a backtest: which of its forecasts of past data are scored."""

    # For storm tracks only.
    tropical_only: bool | None
    min_history: int | None
    score_from: str | float | date | None
    longest_gap: Duration | None


class Backtesting(Forecasting, Counting, total=False):
    """For `Forecaster.cross_validation` and `Forecaster.report`."""

    ewma: float | bool | None


def takes(keywords: type, command: str) -> Callable[[Function], Function]:
    """A decorator that documents a function's `**options`, whose keys are those of the `TypedDict` `keywords`.

    It lists the keys in the function's signature, in place of `**options`, and describes them in its docstring.
    The descriptions come from the help of `georidge <command>`.
    """

    def decorate(function: Function) -> Function:
        # The last parameter is `**options`, which is dropped.
        *declared, _options = inspect.signature(function).parameters.values()
        names = sorted(keywords.__annotations__)
        added = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in names]
        parameters = [parameter.replace(annotation=parameter.empty) for parameter in declared + added]
        function.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]

        descriptions = dict(_native.keyword_help("read") + _native.keyword_help(command)) | OWN_HELP
        lines = [inspect.cleandoc(function.__doc__ or ""), "", "Keywords:"]
        for parameter in parameters:
            if parameter.name in descriptions:
                entry = f"{parameter.name}: {descriptions[parameter.name]}"
                lines.append(textwrap.fill(entry, 100, initial_indent="    ", subsequent_indent="        "))
        function.__doc__ = "\n".join(lines)
        return function

    return decorate
