"""Logarithms, exponentials and distances in numpy, for the peers. Points are rows."""

from abc import ABC, abstractmethod

import numpy as np
from covariance_peers import Array, from_triangles, spectral
from scipy.spatial.transform import Rotation

RADIUS_KM = 6371.0088


class Geometry(ABC):
    place_matters = True

    def read(self, values: Array) -> Array:
        return values

    @abstractmethod
    def log(self, anchors: Array, points: Array) -> Array:
        """Coordinates in an orthonormal frame at each anchor."""

    @abstractmethod
    def exp(self, anchors: Array, coordinates: Array) -> Array: ...

    def part_sizes(self, dimension: int) -> list[int]:
        """The dimensions of the pieces that have slopes of their own."""
        return [dimension]

    def errors(self, forecasts: Array, truths: Array) -> list[Array]:
        """In georidge's units, one for each of its `<factor>_error` columns."""
        return [np.linalg.norm(self.log(truths, forecasts), axis=1)]


class Euclidean(Geometry):
    def log(self, anchors: Array, points: Array) -> Array:
        return points - anchors

    def exp(self, anchors: Array, coordinates: Array) -> Array:
        return anchors + coordinates


class Earth(Geometry):
    def read(self, values: Array) -> Array:
        latitude, longitude = np.radians(values).T
        return np.stack(
            [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], 1
        )

    def frames(self, anchors: Array) -> Array:
        east = np.cross([0.0, 0.0, 1.0], anchors)
        east /= np.linalg.norm(east, axis=1, keepdims=True)
        return np.stack([east, np.cross(anchors, east)], 1)

    def log(self, anchors: Array, points: Array) -> Array:
        across = np.einsum("nij,nj->ni", self.frames(anchors), points - anchors)
        angles = np.arctan2(np.linalg.norm(across, axis=1), (anchors * points).sum(1))
        return np.asarray(RADIUS_KM * across / np.sinc(angles / np.pi)[:, None])

    def exp(self, anchors: Array, coordinates: Array) -> Array:
        tangents = np.einsum("nij,ni->nj", self.frames(anchors), coordinates / RADIUS_KM)
        angles = np.linalg.norm(tangents, axis=1, keepdims=True)
        return np.asarray(anchors * np.cos(angles) + tangents * np.sinc(angles / np.pi))


class Joints(Geometry):
    """Rotation vectors side by side."""

    def rotations(self, vectors: Array) -> Rotation:
        return Rotation.from_rotvec(np.array(vectors).reshape(-1, 3))

    def log(self, anchors: Array, points: Array) -> Array:
        return np.asarray((self.rotations(anchors).inv() * self.rotations(points)).as_rotvec().reshape(anchors.shape))

    def exp(self, anchors: Array, coordinates: Array) -> Array:
        return np.asarray((self.rotations(anchors) * self.rotations(coordinates)).as_rotvec().reshape(anchors.shape))

    def part_sizes(self, dimension: int) -> list[int]:
        return [3] * (dimension // 3)

    def errors(self, forecasts: Array, truths: Array) -> list[Array]:
        turns = self.log(truths, forecasts).reshape(len(truths), -1, 3)
        return [np.degrees(np.linalg.norm(turns, axis=2)).mean(axis=1)]


class Poses(Joints):
    """A position and a rotation vector. Coordinates are in the body's axes."""

    place_matters = False

    def read(self, values: Array) -> Array:
        return np.hstack([values[:, :3], Rotation.from_quat(values[:, [4, 5, 6, 3]]).as_rotvec()])

    def log(self, anchors: Array, points: Array) -> Array:
        shifts = self.rotations(anchors[:, 3:]).inv().apply(points[:, :3] - anchors[:, :3])
        return np.hstack([shifts, super().log(anchors[:, 3:], points[:, 3:])])

    def exp(self, anchors: Array, coordinates: Array) -> Array:
        positions = anchors[:, :3] + self.rotations(anchors[:, 3:]).apply(np.array(coordinates[:, :3]))
        return np.hstack([positions, super().exp(anchors[:, 3:], coordinates[:, 3:])])

    def errors(self, forecasts: Array, truths: Array) -> list[Array]:
        misses = self.log(truths, forecasts)
        return [np.linalg.norm(misses[:, :3], axis=1), np.degrees(np.linalg.norm(misses[:, 3:], axis=1))]


class Covariances(Geometry):
    """Upper triangles, with the affine-invariant metric."""

    def triangles(self, matrices: Array) -> Array:
        rows, columns = np.triu_indices(matrices.shape[1])
        return matrices[:, rows, columns]

    def lengths(self, triangles: Array) -> Array:
        rows, columns = np.triu_indices(from_triangles(triangles[:1]).shape[1])
        return np.where(rows == columns, 1.0, np.sqrt(2))

    def log(self, anchors: Array, points: Array) -> Array:
        whitener = spectral(from_triangles(anchors), lambda values: values**-0.5)
        return self.triangles(spectral(whitener @ from_triangles(points) @ whitener, np.log)) * self.lengths(anchors)

    def exp(self, anchors: Array, coordinates: Array) -> Array:
        root = spectral(from_triangles(anchors), np.sqrt)
        return self.triangles(root @ spectral(from_triangles(coordinates / self.lengths(anchors)), np.exp) @ root)


class Shapes(Geometry):
    """Planar landmarks as unit complex vectors. Coordinates are ambient, and turned as the first landmark is."""

    def complex(self, points: Array) -> np.ndarray:
        return points[:, ::2] + 1j * points[:, 1::2]

    def real(self, shapes: np.ndarray) -> Array:
        return np.stack([shapes.real, shapes.imag], 2).reshape(len(shapes), -1)

    def read(self, values: Array) -> Array:
        shapes = self.complex(values)
        shapes = shapes - shapes.mean(axis=1, keepdims=True)
        return self.real(shapes * np.exp(-1j * np.angle(shapes[:, :1])) / np.linalg.norm(shapes, axis=1, keepdims=True))

    def log(self, anchors: Array, points: Array) -> Array:
        start, end = self.complex(anchors), self.complex(points)
        overlap = (start.conj() * end).sum(axis=1, keepdims=True)
        across = end * np.exp(-1j * np.angle(overlap)) - abs(overlap) * start
        return self.real(across / np.sinc(np.arccos(abs(overlap).clip(max=1)) / np.pi))

    def exp(self, anchors: Array, coordinates: Array) -> Array:
        angles = np.linalg.norm(coordinates, axis=1, keepdims=True)
        return self.read(anchors * np.cos(angles) + coordinates * np.sinc(angles / np.pi))


GEOMETRIES: dict[str, Geometry] = {
    "euclidean": Euclidean(),
    "earth": Earth(),
    "rotvec": Joints(),
    "se3": Poses(),
    "spd": Covariances(),
    "kendall2": Shapes(),
}
