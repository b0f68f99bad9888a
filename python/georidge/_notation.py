"""Converts points between the caller's notation and the flat rows of numbers that the native module takes.

A caller may write rotations and covariances as square matrices, and the shares of a simplex as percentages.
Results are given back in the same notation.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._native import GeoridgeError

Floats = NDArray[np.float64]

# Shares are taken as percentages if their sum is within this distance of 100.
PERCENT_TOLERANCE = 2.0
# A symmetric matrix may differ from its transpose by this fraction of its largest absolute entry.
SYMMETRY_TOLERANCE = 1e-6


def floats(data: bytes) -> Floats:
    """A writable flat array from the bytes that the native module returns."""
    return np.frombuffer(data, dtype=np.float64).copy()


def rows_of(array: ArrayLike, width: int, what: str) -> Floats:
    """The array as floats, checked to have `width` numbers on its last axis. `what` names it in the error."""
    rows = np.asarray(array, dtype=np.float64)
    if rows.ndim == 0 or rows.shape[-1] != width:
        raise GeoridgeError(f"{what} need shape [batch, {width}], not {list(rows.shape)}")
    return rows


class Notation:
    """Converts the points of one manifold from the caller's notation to rows of `columns` numbers, and back.

    If points are matrices, each is `side` by `side`; otherwise `side` is `None`. For each factor of the manifold
    that is a simplex, `simplices` has the range `(start, end)` of the columns that hold its shares.
    """

    def __init__(self, name: str, columns: int, side: int | None, simplices: list[tuple[int, int]]) -> None:
        self._what = f"points of {name}"
        self._columns = columns
        self._side = side
        self._simplices = [slice(start, end) for start, end in simplices]

    def read(self, points: ArrayLike) -> Floats:
        """The points as flat rows, with percentages turned into fractions."""
        values = self._as_columns(points)
        for simplex in self._simplices:
            values = values.copy()
            divisors = np.where(are_percentages(values[..., simplex]), 100.0, 1.0)
            values[..., simplex] /= divisors[..., None]
        return values

    def scales(self, points: ArrayLike) -> Floats:
        """A multiplier for each column, with which `write` gives results in the same units as `points`.

        It is 100 for the columns of a simplex if all `points` give those shares as percentages, and otherwise 1.
        """
        scales = np.ones(self._columns)
        for simplex in self._simplices:
            if are_percentages(self._as_columns(points)[..., simplex]).all():
                scales[simplex] = 100.0
        return scales

    def write(self, values: Floats, scales: Floats) -> Floats:
        """The inverse of `read`: flat rows in the caller's notation."""
        side = self._side
        if side is None:
            return values * scales
        if self._columns == side * side:
            return values.reshape(*values.shape[:-1], side, side)

        # A symmetric matrix is stored as its upper triangle.
        rows, columns = np.triu_indices(side)
        matrices = np.empty((*values.shape[:-1], side, side))
        matrices[..., rows, columns] = values
        matrices[..., columns, rows] = values
        return matrices

    def _as_columns(self, points: ArrayLike) -> Floats:
        side = self._side
        if side is None:
            return rows_of(points, self._columns, self._what)

        matrices = np.asarray(points, dtype=np.float64)
        if matrices.shape[-2:] != (side, side):
            raise GeoridgeError(f"{self._what} need shape [batch, {side}, {side}], not {list(matrices.shape)}")
        if self._columns == side * side:
            return matrices.reshape(*matrices.shape[:-2], side * side)

        # A symmetric matrix is stored as its upper triangle. Averaging the two triangles removes rounding errors.
        require_symmetric(matrices.reshape(-1, side, side))
        rows, columns = np.triu_indices(side)
        return (matrices[..., rows, columns] + matrices[..., columns, rows]) / 2


def are_percentages(shares: Floats) -> NDArray[np.bool_]:
    return np.asarray(np.abs(shares.sum(axis=-1) - 100) <= PERCENT_TOLERANCE)


def require_symmetric(matrices: Floats) -> None:
    errors = np.abs(matrices - matrices.swapaxes(1, 2)).max(axis=(1, 2))
    largest_entries = np.abs(matrices).max(axis=(1, 2))
    asymmetric = np.flatnonzero(errors > SYMMETRY_TOLERANCE * largest_entries)
    if asymmetric.size:
        first = asymmetric[0]
        raise GeoridgeError(f"matrix {first} is not symmetric: it is {errors[first]:.3g} from its transpose")
