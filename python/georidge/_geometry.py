"""Riemannian geometry on numpy arrays: exponential and logarithmic maps, distances, transport and Fréchet means.

This module checks and broadcasts shapes. The native module does the arithmetic.
"""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ._native import Geometry, GeoridgeError, GeoridgeWarning, Solving
from ._notation import Floats, Notation, floats, rows_of


def batch_of(array: ArrayLike, width: int, what: str) -> Floats:
    """The array as floats, checked to have the shape `[batch, width]`. `what` names it in the error."""
    batch = np.asarray(array, dtype=np.float64)
    if batch.ndim != 2 or batch.shape[-1] != width:
        raise GeoridgeError(f"the {what} need shape [batch, {width}], not {list(batch.shape)}")
    return batch


def apply(operation: Callable[..., bytes], arguments: list[Floats], width: int) -> Floats:
    """Calls a native operation that gives `width` numbers per row. All axes but the last are broadcast."""
    try:
        batch = np.broadcast_shapes(*(argument.shape[:-1] for argument in arguments))
    except ValueError:
        shapes = " and ".join(str(list(argument.shape)) for argument in arguments)
        raise GeoridgeError(f"the batches of arrays of shapes {shapes} do not match") from None
    if 0 in batch:
        return np.empty((*batch, width))
    buffers = [np.broadcast_to(argument, (*batch, argument.shape[-1])).tobytes() for argument in arguments]
    return floats(operation(*buffers)).reshape(*batch, width)


class Manifold:
    """A built-in space, from `georidge.manifold`.

    Three attributes give the length of an array's last axis:

    - A point has `columns` numbers, written as in a data file. With `matrices=True` it is a square matrix instead.
    - A tangent vector has `coordinates` numbers, in the space in which the manifold is embedded.
    - In an orthonormal frame, a tangent vector has `dimension` numbers. The method `components` gives those.

    The leading axes are broadcast, so one point can be paired with many.
    """

    def __init__(self, name: str, matrices: bool = False) -> None:
        self.name = name
        self.matrices = matrices
        self._geometry, side = Geometry.of_matrices(name) if matrices else (Geometry(name), None)
        self.dimension, self.columns, self.coordinates = self._geometry.sizes()
        # Converts between the caller's points, which may be matrices or percentages, and flat rows of numbers.
        self._notation = Notation(name, self.columns, side, self._geometry.share_columns())

    def exp(self, points: ArrayLike, tangents: ArrayLike) -> Floats:
        """The exponential map: where the geodesic from each point, with the tangent as velocity, is at time 1."""
        values = apply(self._geometry.exp, [self._points(points), self._tangents(tangents)], self.columns)
        return self._written_like(points, values)

    def log(self, points: ArrayLike, others: ArrayLike) -> Floats:
        """The logarithmic map: the velocity of a shortest geodesic from each point to the other, reached at time 1."""
        return apply(self._geometry.log, [self._points(points), self._points(others)], self.coordinates)

    def distance(self, points: ArrayLike, others: ArrayLike) -> Floats:
        """The length of a shortest geodesic between the points. Angles are in radians, also on Earth."""
        return apply(self._geometry.distance, [self._points(points), self._points(others)], 1)[..., 0]

    def geodesic(self, points: ArrayLike, others: ArrayLike, times: ArrayLike) -> Floats:
        """A shortest geodesic at each time. It is at `points` at time 0, and at `others` at time 1."""
        column = np.asarray(times, dtype=np.float64)[..., None]
        values = apply(self._geometry.geodesic, [self._points(points), self._points(others), column], self.columns)
        return self._written_like(points, values)

    def transport(self, points: ArrayLike, others: ArrayLike, tangents: ArrayLike) -> Floats:
        """Parallel transport of tangent vectors from the points to the others, along a shortest geodesic."""
        arguments = [self._points(points), self._points(others), self._tangents(tangents)]
        return apply(self._geometry.transport, arguments, self.coordinates)

    def inner(self, points: ArrayLike, tangents: ArrayLike, others: ArrayLike) -> Floats:
        """The metric: the inner product of two tangent vectors at each point."""
        arguments = [self._points(points), self._tangents(tangents), self._tangents(others)]
        return apply(self._geometry.inner, arguments, 1)[..., 0]

    def norm(self, points: ArrayLike, tangents: ArrayLike) -> Floats:
        """The length of each tangent vector in the metric. The norm of `log` equals `distance`."""
        return np.sqrt(np.abs(self.inner(points, tangents, tangents)))

    def project(self, points: ArrayLike, vectors: ArrayLike) -> Floats:
        """The part of each vector of `coordinates` numbers that is tangent at its point."""
        return apply(self._geometry.project, [self._points(points), self._tangents(vectors)], self.coordinates)

    def components(self, points: ArrayLike, tangents: ArrayLike) -> Floats:
        """Each tangent vector in an orthonormal frame at its point: east and north on Earth."""
        arguments = [self._points(points), self._tangents(tangents)]
        return apply(self._geometry.components, arguments, self.dimension)

    def tangent(self, points: ArrayLike, components: ArrayLike) -> Floats:
        """The inverse of `components`."""
        return self._tangent(self._points(points), rows_of(components, self.dimension, f"components on {self.name}"))

    def random(self, count: int | None = None, seed: int = 0) -> Floats:
        """One random point, or a batch of `count` points.

        On a compact factor of the manifold they are uniform. On any other factor they are a standard normal step from
        the origin.
        """
        if count is not None and count < 0:
            raise GeoridgeError(f"the count must be 0 or more, not {count}")
        shape = (self.columns,) if count is None else (count, self.columns)
        values = floats(self._geometry.random(1 if count is None else count, seed)).reshape(shape)
        # Multipliers of 1 give the shares of a simplex as fractions, not percentages.
        return self._notation.write(values, np.ones(self.columns))

    def mean(self, points: ArrayLike, weights: ArrayLike | None = None) -> Floats:
        """The Fréchet mean of a batch of points. It warns if a mean is not unique.

        Points of shape `[*groups, batch, columns]` give one mean for each group.
        """
        return self._centres(points, weights, "mean")

    def median(self, points: ArrayLike, weights: ArrayLike | None = None) -> Floats:
        """The geometric median, which minimises the sum of distances and resists outliers. Groups are as for `mean`."""
        return self._centres(points, weights, "median")

    def __repr__(self) -> str:
        return f"georidge.manifold({self.name!r}{', matrices=True' if self.matrices else ''})"

    def __reduce__(self) -> tuple[type["Manifold"], tuple[str, bool]]:
        return type(self), (self.name, self.matrices)

    def _centres(self, points: ArrayLike, weights: ArrayLike | None, kind: str) -> Floats:
        values = self._points(points)
        if values.ndim < 2:
            raise GeoridgeError(f"the points need shape [batch, {self.columns}], not {list(values.shape)}")

        *groups, size, _ = values.shape
        point_weights = np.asarray(1.0 if weights is None else weights, dtype=np.float64)
        try:
            point_weights = np.broadcast_to(point_weights, (*groups, size))
        except ValueError:
            raise GeoridgeError(f"the weights need shape {[*groups, size]}, not {list(point_weights.shape)}") from None
        if 0 in groups:
            return self._written_like(points, np.empty((*groups, self.columns)))

        centres, unconverged, ambiguous = self._geometry.centres(
            values.tobytes(), point_weights.tobytes(), size, kind == "median"
        )
        for faulty, complaint in [(unconverged, "has not converged"), (ambiguous, "is not unique")]:
            if faulty:
                where = f" in {len(faulty)} of the groups, such as group {faulty[0]}" if groups else ""
                warnings.warn(f"the {kind} {complaint}{where}", GeoridgeWarning, stacklevel=3)
        return self._written_like(points, floats(centres).reshape(*groups, self.columns))

    def _points(self, points: ArrayLike) -> Floats:
        return self._notation.read(points)

    def _written_like(self, points: ArrayLike, values: Floats) -> Floats:
        """The flat rows `values` as points, in the notation in which the caller wrote `points`."""
        return self._notation.write(values, self._notation.scales(points))

    def _tangents(self, tangents: ArrayLike) -> Floats:
        return rows_of(tangents, self.coordinates, f"tangent vectors of {self.name}")

    def _tangent(self, values: Floats, components: Floats) -> Floats:
        return apply(self._geometry.tangent, [values, components], self.coordinates)

    def _solving(self) -> Solving:
        """The native object that runs one minimisation or gradient check on this manifold."""
        return self._geometry.solving()


def manifold(name: str, matrices: bool = False) -> Manifold:
    """The built-in manifold with this name and size, such as `"so3"`, `"spd:3"` or `"grassmann:2:5"`.

    `^` makes a power, as in `"sphere:2^2000"`, and `+` a product. `"stiefel:K:N"` is K orthonormal vectors of N
    numbers, one after another. Its geodesics are not implemented, so it is for the minimisers and `gradcheck` only.

    With `matrices`, the points of `spd`, `spd-log` and `so3` are taken and given as `[batch, n, n]`.
    """
    return Manifold(name, matrices)
