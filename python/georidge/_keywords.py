"""Every call's keywords, with their types for an editor and their help for a notebook."""

import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from datetime import date, timedelta
from typing import Any, Literal, TypedDict, TypeVar

from . import _native

Duration = str | float | timedelta
Names = str | Sequence[str]
Call = TypeVar("Call", bound=Callable[..., Any])

# These have no flag, or one that works otherwise.
OWN_HELP = {
    "keep_ids": "Return ids in their own type and under their own column name; for frames, not paths",
    "cases": "Return every case, with its truth and errors, instead of the scores",
    "id_col": "statsforecast's name for id",
    "time_col": "statsforecast's name for time",
}


class Running(TypedDict, total=False):
    engine: Literal["auto", "autodiff", "fused", "reference"] | None
    device: Literal["cpu", "gpu"] | None
    threads: int | None
    time_type: Literal["default", "microseconds", "exact"] | None


class Reading(Running, total=False):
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
    manifold: Names | None
    covariates: Names | None


class Framing(Reading, total=False):
    keep_ids: bool | None


class Solving(Framing, total=False):
    solver: Literal["lbfgs", "descent", "line-search"] | None
    iterations: int | None
    learning_rate: float | None


class Fitting(Solving, total=False):
    weights: str | None


class Smoothing(Framing, total=False):
    weights: str | None
    velocity: bool | None
    level: float | None
    longest_gap: Duration | None
    keep_strays: bool | None


class Training(Solving, total=False):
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
    manifold: Names | None
    horizon: Duration | None


class Forecasting(Framing, total=False):
    unit: Literal["km", "mi", "nmi"] | None
    keep_strays: bool | None


class Counting(Reading, total=False):
    tropical_only: bool | None
    min_history: int | None
    score_from: str | float | date | None
    longest_gap: Duration | None


class Backtesting(Forecasting, Counting, total=False):
    ewma: float | bool | None


def takes(keywords: type, command: str) -> Callable[[Call], Call]:
    """Spells out a call's `**options` in its signature and its help, in the words of `command`."""

    def spelt_out(call: Call) -> Call:
        texts = dict(_native.keyword_help("read") + _native.keyword_help(command)) | OWN_HELP
        names = sorted(keywords.__annotations__)
        *named, _ = inspect.signature(call).parameters.values()
        added = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in names]
        untyped = [parameter.replace(annotation=parameter.empty) for parameter in named + added]
        entries = [f"{each.name}: {texts[each.name]}" for each in untyped if each.name in texts]
        lines = [textwrap.fill(entry, 100, initial_indent="    ", subsequent_indent="        ") for entry in entries]
        call.__signature__ = inspect.Signature(untyped)  # type: ignore[attr-defined]
        call.__doc__ = "\n".join([inspect.cleandoc(call.__doc__ or ""), "", "Keywords:", *lines])
        return call

    return spelt_out
