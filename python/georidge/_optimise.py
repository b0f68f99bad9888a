"""Minimises a batch of problems whose gradients come from numpy, JAX or PyTorch."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._embedded import Embedded
from ._frames import default_kind, to_frame
from ._geometry import Manifold, batch_of
from ._native import GeoridgeError, GeoridgeWarning
from ._notation import Floats, floats

Objective = Callable[[Floats, NDArray[np.int64]], tuple[ArrayLike, ArrayLike]]
OnBytes = Callable[[bytes, bytes], tuple[bytes, bytes]]


@dataclass(frozen=True)
class Minima:
    """Where each problem ended. `status` is `converged`, `iteration-limit` or `failed`; a failed row is NaN."""

    points: Floats
    values: Floats
    status: NDArray[np.str_]
    iterations: NDArray[np.int64]
    gradient_norms: Floats


def on_bytes(function: Objective, columns: int, *, has_residuals: bool = False) -> OnBytes:
    """The function as the library calls it, with the shapes of its results checked."""
    names = ("residuals", "Jacobians") if has_residuals else ("values", "gradients")
    residual_counts: list[int] = []

    def call(points: bytes, rows: bytes) -> tuple[bytes, bytes]:
        given = floats(points).reshape(-1, columns)
        found = function(given, floats(rows).astype(np.int64))
        if not isinstance(found, tuple | list) or len(found) != 2:
            raise GeoridgeError(f"the function must return a pair: the {names[0]}, and their {names[1]} by the columns")
        values, slopes = (np.asarray(array, dtype=np.float64) for array in found)
        if has_residuals and not residual_counts:
            if values.ndim != 2 or values.shape[1] == 0:
                raise GeoridgeError(
                    f"the function gives residuals of shape {list(values.shape)}, not [{len(given)}, m]"
                )
            residual_counts.append(values.shape[1])
        shape = [len(given), *residual_counts]
        for name, array, expected in [(names[0], values, shape), (names[1], slopes, [*shape, columns])]:
            if list(array.shape) != expected:
                raise GeoridgeError(f"the function gives {name} of shape {list(array.shape)}, not {expected}")
        return values.tobytes(), slopes.tobytes()

    return call


def as_minima(found: tuple[bytes, bytes, bytes, list[str], list[int]], columns: int) -> Minima:
    points, values, norms, statuses, steps = found
    if unsolved := [row for row, status in enumerate(statuses) if status != "converged"]:
        first_row = f"row {unsolved[0]} has the status {statuses[unsolved[0]]}"
        message = f"{len(unsolved)} of {len(statuses)} problems have not converged; {first_row}"
        warnings.warn(message, GeoridgeWarning, stacklevel=3)
    return Minima(
        points=floats(points).reshape(-1, columns),
        values=floats(values),
        status=np.array(statuses, dtype=np.str_),
        iterations=np.array(steps, dtype=np.int64),
        gradient_norms=floats(norms),
    )


def require_columns(manifold: Manifold | Embedded) -> None:
    if isinstance(manifold, Manifold) and manifold.matrices:
        raise GeoridgeError("an objective takes points as columns; give it a manifold without matrices=True")


def minimise(
    manifold: Manifold | Embedded,
    objective: Objective,
    starts: ArrayLike,
    *,
    iterations: int = 1000,
    tolerance: float = 1e-9,
) -> Minima:
    """Minimises one smooth problem from each start, by Riemannian L-BFGS.

    `objective(points, rows)` gets the problems that still move: their points, `[batch, columns]`, and
    the row of `starts` that each belongs to. It returns the values, `[batch]`, and their ordinary
    gradients by the columns. A problem has converged once its next step is below `tolerance`, and a few more
    gradients confirm a stationary point. For gradients in 32 bits, give about 1e-5. A start on a saddle stays there.
    """
    require_columns(manifold)
    first = batch_of(starts, manifold.columns, "starts").tobytes()
    found = manifold._solving().minimise(on_bytes(objective, manifold.columns), first, iterations, tolerance)
    return as_minima(found, manifold.columns)


def least_squares(
    manifold: Manifold | Embedded,
    residuals: Objective,
    starts: ArrayLike,
    *,
    huber: float | None = None,
    iterations: int = 1000,
    tolerance: float = 1e-9,
) -> Minima:
    """Minimises a sum of squares from each start, by damped Gauss-Newton steps.

    `residuals(points, rows)` is called as the objective of `minimise` is. It returns the residuals, `[batch, m]`,
    and their Jacobians by the columns, `[batch, m, columns]`. With `huber`, a residual `r` beyond that threshold `δ`
    counts `2δ|r| - δ²` instead of `r²`. The values are the sums of those losses.
    """
    require_columns(manifold)
    first = batch_of(starts, manifold.columns, "starts").tobytes()
    function = on_bytes(residuals, manifold.columns, has_residuals=True)
    return as_minima(manifold._solving().least_squares(function, first, iterations, tolerance, huber), manifold.columns)


def gradcheck(
    manifold: Manifold | Embedded,
    objective: Objective,
    *,
    problems: int = 1,
    points: int = 4,
    seed: int = 0,
    at: ArrayLike | None = None,
    tolerance: float | None = None,
) -> Any:
    """Checks an objective's gradient against its values, for each of the first `problems` rows.

    It looks at awkward points and at `points` random ones, or as many as there are problems. `at` gives points of
    your own instead, which go to the problems in turn. `tolerance` is the relative error that passes: by default
    1e-6, or 1e-4 for values in 32 bits. The result has the rows of `georidge gradcheck`, with the column `passed`.
    A check that fails also warns.
    """
    if problems < 1 or points < 1:
        raise GeoridgeError("a check needs at least one problem and one point")
    require_columns(manifold)
    given = None if at is None else batch_of(np.atleast_2d(at), manifold.columns, "points to check at").tobytes()
    function = on_bytes(objective, manifold.columns)
    batch = manifold._solving().gradcheck(function, problems, points, seed, given, tolerance)
    for row in to_frame(batch, "pyarrow").to_pylist():
        if not row["passed"]:
            message = f'the check "{row["check"]}" fails at {row["where"]}, with an error of {row["error"]}'
            warnings.warn(message, GeoridgeWarning, stacklevel=2)
    return to_frame(batch, default_kind())
