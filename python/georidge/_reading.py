"""Reads files and the built-in storm tracks as data frames in long format, with one row per observation."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from . import _native
from ._frames import default_kind, to_frame, to_source
from ._keywords import Columns, takes
from ._options import normalised, to_flags

if TYPE_CHECKING:
    from typing_extensions import Unpack

Path = str | os.PathLike[str]


@takes(Columns, "read")
def read(path: Path | Sequence[Path], *, frame: str | None = None, **options: Unpack[Columns]) -> Any:
    """Reads files or folders of any supported format as one long frame.

    The columns are `id`, `time`, the values and any `covariates`. Storm tracks also have the column `tropical`.
    `frame` is `"pandas"`, `"polars"` or `"pyarrow"`; by default the first that is installed.
    """
    return to_frame(_native.read(to_source(path), to_flags(normalised(options))), frame or default_kind())


def load_storms(
    years: int | str | Sequence[int] | None = None, *, frame: Literal["pandas", "polars", "pyarrow"] | None = None
) -> Any:
    """The built-in North Atlantic storms of 1980 to 2024, or those that began in `years`, such as `(2015, 2020)`.

    They are *best tracks*: each storm's position and wind every six hours, as estimated after the event. They come
    from IBTrACS (NOAA NCEI; Knapp et al. 2010), and the wind is in knots.
    """
    return to_frame(_native.storms(to_flags(normalised({"years": years}))), frame or default_kind())
