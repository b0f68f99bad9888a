"""Warnings that point at the caller's line, however deep in the package they arise."""

import inspect
import traceback
import warnings

from ._native import GeoridgeWarning


def warn(message: str) -> None:
    """Issues a `GeoridgeWarning`, attributed to the first stack frame outside this package."""
    level = 1
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if frame.f_globals.get("__package__") != __package__:
            break
        level += 1
    warnings.warn(message, GeoridgeWarning, stacklevel=level)
