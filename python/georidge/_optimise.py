"""Minimises a batch of problems whose gradients come from numpy, JAX or PyTorch."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._frames import default_kind, to_frame
from ._geometry import Floats, Manifold, floats
from ._native import GeoridgeError, GeoridgeWarning

Objective = Callable[[Floats, NDArray[np.int64]], tuple[ArrayLike, ArrayLike]]


@dataclass(frozen=True)
class Minima:
    """Where each problem ended. `status` is `converged`, `iteration-limit` or `failed`; a failed row is NaN."""

    points: Floats
    values: Floats
    status: NDArray[np.str_]
    iterations: NDArray[np.int64]
    gradient_norms: Floats


def on_bytes(objective: Objective, columns: int) -> Callable[[bytes, bytes], tuple[bytes, bytes]]:
    """The objective as the library calls it, with the shapes of its results checked."""

    def call(points: bytes, rows: bytes) -> tuple[bytes, bytes]:
        given = floats(points).reshape(-1, columns)
        found = objective(given, floats(rows).astype(np.int64))
        if not isinstance(found, tuple | list) or len(found) != 2:
            raise GeoridgeError("the objective must return a pair: the values, and their gradients by the columns")
        values, gradients = (np.asarray(array, dtype=np.float64) for array in found)
        for what, array, shape in [("values", values, given.shape[:1]), ("gradients", gradients, given.shape)]:
            if array.shape != shape:
                raise GeoridgeError(f"the objective gives {what} of shape {list(array.shape)}, not {list(shape)}")
        return values.tobytes(), gradients.tobytes()

    return call


def minimise(
    manifold: Manifold, objective: Objective, starts: ArrayLike, *, iterations: int = 1000, tolerance: float = 1e-9
) -> Minima:
    """Minimises one problem from each start, by Riemannian L-BFGS.

    `objective(points, rows)` gets the problems that still move: their points, `[batch, columns]`, and
    the row of `starts` that each belongs to. It returns the values, `[batch]`, and their ordinary
    gradients by the columns. A problem has converged once its next step is below `tolerance`;
    for gradients in 32 bits, give about 1e-5.
    """
    first = manifold._batch(starts, "starts").tobytes()
    found = manifold._geometry.minimise(on_bytes(objective, manifold.columns), first, iterations, tolerance)
    points, values, norms, statuses, steps = found
    if unsolved := [row for row, status in enumerate(statuses) if status != "converged"]:
        first_row = f"row {unsolved[0]} has the status {statuses[unsolved[0]]}"
        message = f"{len(unsolved)} of {len(statuses)} problems have not converged; {first_row}"
        warnings.warn(message, GeoridgeWarning, stacklevel=2)
    return Minima(
        points=floats(points).reshape(-1, manifold.columns),
        values=floats(values),
        status=np.array(statuses, dtype=np.str_),
        iterations=np.array(steps, dtype=np.int64),
        gradient_norms=floats(norms),
    )


def gradcheck(manifold: Manifold, objective: Objective, *, problems: int = 1, points: int = 4, seed: int = 0) -> Any:
    """Checks an objective's gradient against its values, at awkward and at random points.

    The points go to the first `problems` rows in turn. The result has the rows of `georidge gradcheck`,
    with the column `passed`. A check that fails also warns.
    """
    if problems < 1 or points < 1:
        raise GeoridgeError("a check needs at least one problem and one point")
    batch = manifold._geometry.gradcheck(on_bytes(objective, manifold.columns), problems, points, seed)
    for row in to_frame(batch, "pyarrow").to_pylist():
        if not row["passed"]:
            warnings.warn(f"{row['check']} is off by {row['error']} at {row['where']}", GeoridgeWarning, stacklevel=2)
    return to_frame(batch, default_kind())
