"""A user-defined manifold for the minimisers, given by its tangent projection and a retraction."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._native import GeoridgeError, Solving
from ._notation import Floats, floats

Operation = Callable[[Floats, Floats], ArrayLike]


@dataclass(frozen=True)
class Embedded:
    """A submanifold of the Euclidean space of `columns` numbers, for `minimise`, `least_squares` and `gradcheck`.

    `project(points, vectors)` is the orthogonal projection on each point's tangent space. `retract(points, tangents)`
    gives points of the manifold that equal `points + tangents` to first order. All arrays have the shape
    `[batch, columns]`. The minimisers raise an error if either function plainly lacks these properties, and
    `gradcheck` reports how closely they hold.
    """

    columns: int
    project: Operation
    retract: Operation

    def __post_init__(self) -> None:
        if self.columns < 1 or not (callable(self.project) and callable(self.retract)):
            raise GeoridgeError("an embedded manifold needs at least one column, and two functions")

    def _solving(self) -> Solving:
        """The native object that runs one minimisation or gradient check on this manifold."""
        return Solving(self.columns, self._on_bytes(self.project, "project"), self._on_bytes(self.retract, "retract"))

    def _on_bytes(self, operation: Operation, name: str) -> Callable[[bytes, bytes], bytes]:
        """Wraps `operation` for the native module, which passes arrays as bytes, and checks its result's shape."""

        def call(points: bytes, vectors: bytes) -> bytes:
            arguments = [floats(array).reshape(-1, self.columns) for array in (points, vectors)]
            result = np.asarray(operation(*arguments), dtype=np.float64)
            if result.shape != arguments[0].shape:
                raise GeoridgeError(
                    f"{name} gives an array of shape {list(result.shape)}, not {list(arguments[0].shape)}"
                )
            return result.tobytes()

        return call
