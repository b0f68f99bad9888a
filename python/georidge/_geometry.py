"""Geometry on numpy arrays."""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._native import Geometry, GeoridgeError, GeoridgeWarning, Solving

Floats = NDArray[np.float64]


def floats(data: bytes) -> Floats:
    return np.frombuffer(data, dtype=np.float64).copy()


def rows_of(array: ArrayLike, width: int, what: str) -> Floats:
    found = np.asarray(array, dtype=np.float64)
    if found.ndim == 0 or found.shape[-1] != width:
        raise GeoridgeError(f"{what} need shape [batch, {width}], not {list(found.shape)}")
    return found


def batch_of(array: ArrayLike, width: int, what: str) -> Floats:
    found = np.asarray(array, dtype=np.float64)
    if found.ndim != 2 or found.shape[-1] != width:
        raise GeoridgeError(f"the {what} need shape [batch, {width}], not {list(found.shape)}")
    return found


def apply(operation: Callable[..., bytes], arguments: list[Floats], width: int) -> Floats:
    """Broadcasts all but the last axis of the arguments, and gives `width` numbers for each row."""
    try:
        batch = np.broadcast_shapes(*(argument.shape[:-1] for argument in arguments))
    except ValueError:
        shapes = " and ".join(str(list(argument.shape)) for argument in arguments)
        raise GeoridgeError(f"the batches of arrays of shapes {shapes} do not match") from None
    if 0 in batch:
        return np.empty((*batch, width))
    whole = [np.broadcast_to(argument, (*batch, argument.shape[-1])).tobytes() for argument in arguments]
    return floats(operation(*whole)).reshape(*batch, width)


class Manifold:
    """A built-in space, from `georidge.manifold`.

    A point is `columns` values, as in a file. A tangent vector is `coordinates` numbers, in the space
    in which the manifold is embedded. Batches broadcast, so one point may stand beside many.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self._geometry = Geometry(name)
        self.dimension, self.columns, self.coordinates = self._geometry.sizes()

    def exp(self, points: ArrayLike, tangents: ArrayLike) -> Floats:
        """Where the geodesic from each point with that velocity is at time 1."""
        return apply(self._geometry.exp, [self._points(points), self._tangents(tangents)], self.columns)

    def log(self, points: ArrayLike, others: ArrayLike) -> Floats:
        """The velocity of a shortest geodesic from each point that reaches the other at time 1."""
        return apply(self._geometry.log, [self._points(points), self._points(others)], self.coordinates)

    def distance(self, points: ArrayLike, others: ArrayLike) -> Floats:
        """The length of that geodesic. Angles are in radians, also on Earth."""
        return apply(self._geometry.distance, [self._points(points), self._points(others)], 1)[..., 0]

    def geodesic(self, points: ArrayLike, others: ArrayLike, times: ArrayLike) -> Floats:
        """That geodesic at each time: the point at 0, and the other at 1."""
        column = np.asarray(times, dtype=np.float64)[..., None]
        return apply(self._geometry.geodesic, [self._points(points), self._points(others), column], self.columns)

    def transport(self, points: ArrayLike, others: ArrayLike, tangents: ArrayLike) -> Floats:
        """Carries tangent vectors from the points to the others, parallel along that geodesic."""
        arguments = [self._points(points), self._points(others), self._tangents(tangents)]
        return apply(self._geometry.transport, arguments, self.coordinates)

    def mean(self, points: ArrayLike) -> Floats:
        """The Fréchet mean of `[batch, columns]`. It warns if that is not unique, or was not reached."""
        values, converged, unique = self._geometry.mean(batch_of(points, self.columns, "points").tobytes())
        for is_sound, complaint in [(converged, "has not converged"), (unique, "is not unique")]:
            if not is_sound:
                warnings.warn(f"the mean {complaint}", GeoridgeWarning, stacklevel=2)
        return np.array(values)

    def __repr__(self) -> str:
        return f"georidge.manifold({self.name!r})"

    def __reduce__(self) -> tuple[type["Manifold"], tuple[str]]:
        return type(self), (self.name,)

    def _points(self, points: ArrayLike) -> Floats:
        return rows_of(points, self.columns, f"points of {self.name}")

    def _tangents(self, tangents: ArrayLike) -> Floats:
        return rows_of(tangents, self.coordinates, f"tangent vectors of {self.name}")

    def _solving(self) -> Solving:
        return self._geometry.solving()


def manifold(name: str) -> Manifold:
    """A kind with its size, such as `"so3"`, `"spd:3"` or `"grassmann:2:5"`.

    `^` makes a power, as in `"sphere:2^2000"`, and `+` a product. `"stiefel:K:N"` is K orthonormal vectors of N
    numbers, one after another. It has no geodesics here, and serves the minimisers and `gradcheck`.
    """
    return Manifold(name)
