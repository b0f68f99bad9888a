"""The ways in which a caller may write points: as columns, as matrices, and shares as percentages."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._native import GeoridgeError

Floats = NDArray[np.float64]

# Percentages may miss 100 by this much, and a matrix may miss its transpose by this share of its size.
PERCENT_ROUNDING = 2.0
ASYMMETRY = 1e-6


def floats(data: bytes) -> Floats:
    return np.frombuffer(data, dtype=np.float64).copy()


def rows_of(array: ArrayLike, width: int, what: str) -> Floats:
    found = np.asarray(array, dtype=np.float64)
    if found.ndim == 0 or found.shape[-1] != width:
        raise GeoridgeError(f"{what} need shape [batch, {width}], not {list(found.shape)}")
    return found


class Notation:
    """Turns a caller's points into column values, and back.

    `side` is that of the matrices, if points are matrices. `shares` has the columns of each simplex.
    """

    def __init__(self, name: str, columns: int, side: int | None, shares: list[tuple[int, int]]) -> None:
        self._what = f"points of {name}"
        self._columns = columns
        self._side = side
        self._shares = [slice(start, end) for start, end in shares]

    def read(self, points: ArrayLike) -> Floats:
        values = self._as_columns(points)
        for share in self._shares:
            values = values.copy()
            values[..., share] /= np.where(are_percentages(values[..., share]), 100.0, 1.0)[..., None]
        return values

    def scales(self, points: ArrayLike) -> Floats:
        """100 for the columns of each simplex that all these points give as percentages, and 1 for the others."""
        scales = np.ones(self._columns)
        for share in self._shares:
            if are_percentages(self._as_columns(points)[..., share]).all():
                scales[share] = 100.0
        return scales

    def write(self, values: Floats, scales: Floats) -> Floats:
        side = self._side
        if side is None:
            return values * scales
        if self._columns == side * side:
            return values.reshape(*values.shape[:-1], side, side)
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
        require_symmetric(matrices.reshape(-1, side, side))
        rows, columns = np.triu_indices(side)
        return (matrices[..., rows, columns] + matrices[..., columns, rows]) / 2


def are_percentages(shares: Floats) -> NDArray[np.bool_]:
    return np.asarray(np.abs(shares.sum(axis=-1) - 100) <= PERCENT_ROUNDING)


def require_symmetric(matrices: Floats) -> None:
    errors = np.abs(matrices - matrices.swapaxes(1, 2)).max(axis=(1, 2))
    faulty = np.flatnonzero(errors > ASYMMETRY * np.abs(matrices).max(axis=(1, 2)))
    if faulty.size:
        raise GeoridgeError(f"matrix {faulty[0]} is not symmetric: it is {errors[faulty[0]]:.3g} from its transpose")
