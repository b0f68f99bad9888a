"""The benchmark's spaces in JAX, for one point at a time.

A vector is a list of scalars: XLA fuses their arithmetic far better than that of a short axis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import factorial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

jax.config.update("jax_enable_x64", True)

TINY = 1e-80
TERMS = 9
Vector = list[Array]


@dataclass
class Geometry:
    exp: Callable[[Vector], Vector]
    """From normal coordinates at the origin."""
    geodesic: Callable[[Vector, Vector, ArrayLike], Vector]
    squared_distance: Callable[[Vector, Vector], Array]


def dot(a: Vector, b: Vector) -> Array:
    return sum((x * y for x, y in zip(a[1:], b[1:], strict=True)), a[0] * b[0])


def square(v: Vector) -> Array:
    return dot(v, v)


def combined(p: ArrayLike, a: Vector, q: ArrayLike, b: Vector) -> Vector:
    return [p * x + q * y for x, y in zip(a, b, strict=True)]


def difference(a: Vector, b: Vector) -> Vector:
    return [x - y for x, y in zip(a, b, strict=True)]


def unit_sphere() -> Geometry:
    """The formulas of georidge's own tensor expressions."""

    def middle_and_chord(a: Vector, b: Vector) -> tuple[Vector, Vector]:
        return combined(1.0, a, 1.0, b), difference(b, a)

    def exp(v: Vector) -> Vector:
        angle = jnp.sqrt(square(v) + TINY)
        stretch = jnp.sin(angle) / angle
        return [jnp.cos(angle), *(x * stretch for x in v)]

    def geodesic(a: Vector, b: Vector, t: ArrayLike) -> Vector:
        middle, chord = middle_and_chord(a, b)
        middle_length, chord_length = jnp.sqrt(square(middle)), jnp.sqrt(square(chord) + TINY)
        turn = jnp.arctan(chord_length / middle_length) * (2 * t - 1)
        return combined(jnp.cos(turn) / middle_length, middle, jnp.sin(turn) / chord_length, chord)

    def squared_distance(a: Vector, b: Vector) -> Array:
        middle, chord = middle_and_chord(a, b)
        return (2 * jnp.arctan(jnp.sqrt((square(chord) + TINY) / square(middle)))) ** 2

    return Geometry(exp, geodesic, squared_distance)


def horner(x: Array, terms: Sequence[ArrayLike]) -> Array:
    total = jnp.asarray(terms[-1])
    for term in terms[-2::-1]:
        total = total * x + term
    return total


def near_round_space(radius: float) -> Geometry:
    """The fused kernel's series in `u = 1 - cos θ`, without its tests for points that are far apart."""
    cosine, sinc = ([(-1) ** k / factorial(2 * k + odd) for k in range(TERMS)] for odd in (0, 1))
    angle_squared = [2 ** (k + 2) * factorial(k) ** 2 / factorial(2 * k + 2) for k in range(TERMS)]

    def exp(v: Vector) -> Vector:
        s = square(v) / radius**2
        stretch = horner(s, sinc) / radius
        return [horner(s, cosine), *(x * stretch for x in v)]

    def weight(u: Array, t: ArrayLike) -> Array:
        terms = [t]
        for k in range(1, TERMS):
            terms.append(terms[-1] * ((k * k - t * t) * (1 / (k * (2 * k + 1)))))
        return horner(u, terms)

    def geodesic(a: Vector, b: Vector, t: ArrayLike) -> Vector:
        u = square(difference(a, b)) / 2
        return combined(weight(u, 1 - t), a, weight(u, t), b)

    def squared_distance(a: Vector, b: Vector) -> Array:
        u = square(difference(a, b)) / 2
        return radius**2 * u * horner(u, angle_squared)

    return Geometry(exp, geodesic, squared_distance)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def spectral(function: Callable[[Array, ArrayLike], tuple[Array, Array]], matrix: Array, t: ArrayLike) -> Array:
    """A function of a symmetric matrix. `function` gives values and slopes; `t` is a constant."""
    values, vectors = jnp.linalg.eigh(matrix)
    return (vectors * function(values, t)[0]) @ vectors.T


@spectral.defjvp
def spectral_derivative(
    function: Callable[[Array, ArrayLike], tuple[Array, Array]],
    primals: tuple[Array, ArrayLike],
    tangents: tuple[Array, ArrayLike],
) -> tuple[Array, Array]:
    """Divided differences, since the derivative of `eigh` is NaN at repeated eigenvalues."""
    values, vectors = jnp.linalg.eigh(primals[0])
    mapped, slopes = function(values, primals[1])
    gap = values[:, None] - values
    close = abs(gap) < 1e-5
    divided = jnp.where(close, (slopes[:, None] + slopes) / 2, (mapped[:, None] - mapped) / jnp.where(close, 1, gap))
    return (vectors * mapped) @ vectors.T, vectors @ (divided * (vectors.T @ tangents[0] @ vectors)) @ vectors.T


def positive_definite(side: int) -> Geometry:
    """A point is a list of one matrix."""
    positions = np.zeros((side, side), dtype=int)
    positions[np.triu_indices(side)] = np.arange(side * (side + 1) // 2)
    positions, shares = np.maximum(positions, positions.T), np.where(np.eye(side), 1, np.sqrt(0.5))

    def whitened(a: Array, b: Array) -> tuple[Array, Array]:
        factor = jnp.linalg.cholesky(a)
        half = jax.scipy.linalg.solve_triangular(factor, b, lower=True)
        return factor, jax.scipy.linalg.solve_triangular(factor, half.T, lower=True)

    def exp(v: Vector) -> Vector:
        return [spectral(lambda x, _: (jnp.exp(x), jnp.exp(x)), jnp.stack(v)[positions] * shares, 0.0)]

    def geodesic(a: Vector, b: Vector, t: ArrayLike) -> Vector:
        factor, relative = whitened(a[0], b[0])
        return [factor @ spectral(lambda x, t: (x**t, t * x**t / x), relative, t) @ factor.T]

    def squared_distance(a: Vector, b: Vector) -> Array:
        return (jnp.log(jnp.linalg.eigvalsh(whitened(a[0], b[0])[1])) ** 2).sum()

    return Geometry(exp, geodesic, squared_distance)


def geometry(name: str, dimension: int, series: bool) -> Geometry:
    """Rotations occur only in windows, and so always have the series."""
    if name == "euclidean":
        return Geometry(lambda v: v, lambda a, b, t: combined(1 - t, a, t, b), lambda a, b: square(difference(a, b)))
    if name == "spd":
        return positive_definite(int(np.sqrt(2 * dimension)))
    if name == "so3":
        return near_round_space(2.0)
    return near_round_space(1.0) if series else unit_sphere()
