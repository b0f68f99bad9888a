"""Curves through whole series."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import Any

from . import _native
from ._frames import kind_of, to_frame, to_source
from ._options import Options, flags, given


def rows(command: Callable[[object, list[str]], _native.Batch], df: Any, options: Options) -> Any:
    if kind_of(df) == "dask":
        raise TypeError("this call takes no Dask frame; use map_partitions on one that is partitioned by id")
    return to_frame(command(to_source(df), flags(given(options))), kind_of(df))


def fit(df: Any, manifold: str | Sequence[str] | None = None, control_points: int | None = None, **options: Any) -> Any:
    """The rows of `georidge fit`: a least-squares Bézier curve through each series of a frame or of paths."""
    return rows(_native.fit, df, {"manifold": manifold, "control_points": control_points, **options})


def smooth(
    df: Any,
    manifold: str | Sequence[str] | None = None,
    step: str | float | timedelta | None = None,
    smoothing: float | None = None,
    **options: Any,
) -> Any:
    """The rows of `georidge smooth`: a spline through each series, at its own times or every `step`.

    `smoothing` is the penalty on acceleration. By default it is chosen from the data, and 0 interpolates.
    """
    return rows(_native.smooth, df, {"manifold": manifold, "step": step, "smoothing": smoothing, **options})
