"""Riemannian optimisation of a batch of problems: L-BFGS, damped Gauss-Newton, and a check of gradients.

The caller's function supplies values and Euclidean derivatives, for example from numpy, JAX or PyTorch.
"""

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
    """The results of a batch of minimisations, with one row per problem.

    `status` is `converged`, `iteration-limit` or `failed`. The results of a failed problem are NaN.
    """

    points: Floats
    values: Floats
    status: NDArray[np.str_]
    iterations: NDArray[np.int64]
    gradient_norms: Floats


def on_bytes(function: Objective, columns: int, *, has_residuals: bool = False) -> OnBytes:
    """Wraps `function` for the native module, which passes arrays as bytes, and checks the shapes of its results."""
    value_name, derivative_name = ("residuals", "Jacobians") if has_residuals else ("values", "gradients")
    # The number of residuals per problem is taken from the first call. Later calls must give the same number.
    residual_count: int | None = None

    def call(points: bytes, rows: bytes) -> tuple[bytes, bytes]:
        nonlocal residual_count
        given = floats(points).reshape(-1, columns)
        found = function(given, floats(rows).astype(np.int64))
        if not isinstance(found, tuple | list) or len(found) != 2:
            raise GeoridgeError(
                f"the function must return a pair: the {value_name}, and their {derivative_name} by the columns"
            )
        values, derivatives = (np.asarray(array, dtype=np.float64) for array in found)

        if has_residuals and residual_count is None:
            if values.ndim != 2 or values.shape[1] == 0:
                raise GeoridgeError(
                    f"the function gives residuals of shape {list(values.shape)}, not [{len(given)}, m]"
                )
            residual_count = values.shape[1]

        shape = [len(given)] if residual_count is None else [len(given), residual_count]
        for name, array, expected in [(value_name, values, shape), (derivative_name, derivatives, [*shape, columns])]:
            if list(array.shape) != expected:
                raise GeoridgeError(f"the function gives {name} of shape {list(array.shape)}, not {expected}")
        return values.tobytes(), derivatives.tobytes()

    return call


def as_minima(found: tuple[bytes, bytes, bytes, list[str], list[int]], columns: int) -> Minima:
    """Unpacks a result of the native module, and warns if any problem has not converged."""
    points, values, norms, statuses, steps = found
    unsolved = [row for row, status in enumerate(statuses) if status != "converged"]
    if unsolved:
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
    """Raises an error unless the manifold's points are flat rows of `columns` numbers, as opposed to matrices."""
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

    `objective(points, rows)` is called for the problems that are still running. `points` has the shape
    `[batch, columns]`, and `rows[i]` is the row of `starts` from which `points[i]` descends. It returns the values,
    of shape `[batch]`, and their Euclidean gradients with respect to `points`, of shape `[batch, columns]`.

    A problem has converged once its next step is below `tolerance`, and a few more gradients confirm a stationary
    point. For 32-bit gradients, use a tolerance of about 1e-5. A start on a saddle point stays there.
    """
    require_columns(manifold)
    start_bytes = batch_of(starts, manifold.columns, "starts").tobytes()
    found = manifold._solving().minimise(on_bytes(objective, manifold.columns), start_bytes, iterations, tolerance)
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
    and their Jacobians with respect to the columns, `[batch, m, columns]`.

    `huber` is the threshold `δ` of the Huber loss: a residual with `|r| > δ` counts `2δ|r| - δ²` instead of `r²`.
    The values in the result are the sums of the losses.
    """
    require_columns(manifold)
    start_bytes = batch_of(starts, manifold.columns, "starts").tobytes()
    function = on_bytes(residuals, manifold.columns, has_residuals=True)
    found = manifold._solving().least_squares(function, start_bytes, iterations, tolerance, huber)
    return as_minima(found, manifold.columns)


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
    """Checks an objective's gradient against its values.

    `objective(points, rows)` is called as by `minimise`, with problem indices `rows` from 0 to `problems - 1`.

    The check is made at numerically awkward points and at `points` random points. Each problem gets at least one
    point. `at` gives your own points instead, which are assigned to the problems in turn.

    `tolerance` is the largest relative error that passes: by default 1e-6, or 1e-4 for 32-bit values. The result is
    the table of the command `georidge gradcheck`, with the column `passed`. A check that fails also warns.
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
