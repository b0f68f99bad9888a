"""Least-squares Bézier curves and smoothing splines, fitted to each series of a data frame or of files."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from . import _native
from ._frames import kind_of, to_source
from ._keywords import Duration, Fitting, Names, Smoothing, takes
from ._options import Options, is_collection, normalised, to_flags
from ._report import Report
from ._rows import run_curve_command

if TYPE_CHECKING:
    from typing_extensions import Unpack


def curves(command: str, df: Any, options: Options) -> Any:
    """Runs `fit` or `smooth`: lazily on a Dask frame, and at once on any other data."""
    if kind_of(df) == "dask":
        # Dask is optional, so the module that needs it is imported only here.
        from . import _cluster

        return _cluster.curves(command, df, normalised(options))
    return run_curve_command(command, df, normalised(options), partition=False)


@takes(Fitting, "fit")
def fit(df: Any, manifold: Names | None = None, control_points: int | None = None, **options: Unpack[Fitting]) -> Any:
    """Fits a least-squares Bézier curve to each series, and returns the table that the command `georidge fit` writes.

    `df` is a data frame, or one or more file paths.
    """
    return curves("fit", df, {"manifold": manifold, "control_points": control_points, **options})


@takes(Smoothing, "smooth")
def smooth(
    df: Any,
    manifold: Names | None = None,
    step: Duration | None = None,
    smoothing: float | None = None,
    *,
    at: Any = None,
    **options: Unpack[Smoothing],
) -> Any:
    """Fits a smoothing spline to each series, and returns the table that the command `georidge smooth` writes.

    Each spline is evaluated at the observed times, or every `step`, or at the times in `at`.
    """
    return curves("smooth", df, {"manifold": manifold, "step": step, "smoothing": smoothing, "at": at, **options})


@takes(Smoothing, "smooth")
def smooth_report(
    df: Any,
    manifold: Names | None = None,
    smoothing: float | None = None,
    *,
    series: Any = (),
    **options: Unpack[Smoothing],
) -> Report:
    """The HTML page of `georidge smooth --report`. The series whose ids are in `series` are shown first."""
    if kind_of(df) == "dask":
        raise TypeError("a report takes no Dask frame; compute the series to show, or give their paths")
    ids = [str(name) for name in (series if is_collection(series) else [series])]
    arguments = to_flags(normalised({"manifold": manifold, "smoothing": smoothing, **options}))
    return Report(_native.smoothing_report(to_source(df), arguments, ids))
