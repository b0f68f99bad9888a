"""The benchmark's spaces in JAX, for one point at a time."""

from collections.abc import Callable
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
Function = Callable[[Array], Array]


@dataclass
class Geometry:
    exp: Function
    """From normal coordinates at the origin."""
    geodesic: Callable[[Array, Array, ArrayLike], Array]
    squared_distance: Callable[[Array, Array], Array]


def square(v: Array) -> Array:
    # Written out, so that XLA fuses it rather than calling a reduction.
    return sum((v[k] * v[k] for k in range(1, len(v))), v[0] * v[0])


def round_space(radius: float, projective: bool) -> Geometry:
    """The formulas of georidge's own tensor expressions."""

    def nearer(a: Array, b: Array) -> Array:
        return jnp.where(square(a - b) > 2, -b, b) if projective else b

    def exp(v: Array) -> Array:
        angle = jnp.sqrt(square(v / radius) + TINY)
        return jnp.concatenate([jnp.cos(angle)[None], v * (jnp.sin(angle) / angle / radius)])

    def geodesic(a: Array, b: Array, t: ArrayLike) -> Array:
        b = nearer(a, b)
        middle, chord = jnp.sqrt(square(a + b)), jnp.sqrt(square(b - a) + TINY)
        turn = jnp.arctan(chord / middle) * (2 * t - 1)
        return (a + b) * (jnp.cos(turn) / middle) + (b - a) * (jnp.sin(turn) / chord)

    def squared_distance(a: Array, b: Array) -> Array:
        b = nearer(a, b)
        return (2 * radius * jnp.arctan(jnp.sqrt((square(b - a) + TINY) / square(a + b)))) ** 2

    return Geometry(exp, geodesic, squared_distance)


def horner(x: Array, terms: list[ArrayLike]) -> Array:
    total = jnp.asarray(terms[-1])
    for term in terms[-2::-1]:
        total = total * x + term
    return total


def near_round_space(radius: float) -> Geometry:
    """The fused kernel's series in `u = 1 - cos θ`, without its tests for points that are far apart."""

    def exp(v: Array) -> Array:
        cosine, sinc = (
            horner(square(v / radius), [(-1) ** k / factorial(2 * k + odd) for k in range(TERMS)]) for odd in (0, 1)
        )
        return jnp.concatenate([cosine[None], v * (sinc / radius)])

    def weight(u: Array, t: ArrayLike) -> Array:
        terms = [t]
        for k in range(1, TERMS):
            terms.append(terms[-1] * ((k * k - t * t) * (1 / (k * (2 * k + 1)))))
        return horner(u, terms)

    def geodesic(a: Array, b: Array, t: ArrayLike) -> Array:
        u = square(a - b) / 2
        return weight(u, 1 - t) * a + weight(u, t) * b

    def squared_distance(a: Array, b: Array) -> Array:
        u = square(a - b) / 2
        return radius**2 * u * horner(u, [2 ** (k + 2) * factorial(k) ** 2 / factorial(2 * k + 2) for k in range(TERMS)])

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
    positions = np.zeros((side, side), dtype=int)
    positions[np.triu_indices(side)] = np.arange(side * (side + 1) // 2)
    positions, shares = np.maximum(positions, positions.T), np.where(np.eye(side), 1, np.sqrt(0.5))

    def whitened(a: Array, b: Array) -> tuple[Array, Array]:
        factor = jnp.linalg.cholesky(a)
        half = jax.scipy.linalg.solve_triangular(factor, b, lower=True)
        return factor, jax.scipy.linalg.solve_triangular(factor, half.T, lower=True)

    def exp(v: Array) -> Array:
        return spectral(lambda x, _: (jnp.exp(x), jnp.exp(x)), v[positions] * shares, 0.0)

    def geodesic(a: Array, b: Array, t: ArrayLike) -> Array:
        factor, relative = whitened(a, b)
        return factor @ spectral(lambda x, t: (x**t, t * x**t / x), relative, t) @ factor.T

    def squared_distance(a: Array, b: Array) -> Array:
        return (jnp.log(jnp.linalg.eigvalsh(whitened(a, b)[1])) ** 2).sum()

    return Geometry(exp, geodesic, squared_distance)


def geometry(name: str, dimension: int, series: bool) -> Geometry:
    if name == "euclidean":
        return Geometry(lambda v: v, lambda a, b, t: a + t * (b - a), lambda a, b: square(a - b))
    if name == "spd":
        return positive_definite(int(np.sqrt(2 * dimension)))
    radius = 2.0 if name == "so3" else 1.0
    return near_round_space(radius) if series else round_space(radius, projective=name == "so3")
