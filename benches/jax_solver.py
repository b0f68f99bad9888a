"""georidge's algorithm in JAX: `jit`, `vmap`, f64, and L-BFGS from the flat solution.

To give JAX its best, the batch is the innermost axis, chunks fit the cache, and rows that have stopped leave
the batch. For cheap problems all arithmetic is unrolled, and the memory holds only the pairs that exist.
"""

from functools import partial
from math import comb
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax_geometry import Geometry, Vector, geometry
from problems import Array as HostArray
from problems import Problems

TOLERANCE = 1e-7
ITERATIONS = 300
MEMORY = 10
SMALLEST_CHUNK = 16


class Row(NamedTuple):
    times: Any
    observations: Any
    present: Any
    mean: Any
    inverse: Any


class State(NamedTuple):
    v: Array
    value: Array
    gradient: Array
    direction: Array
    length: Array
    pairs: tuple[tuple[Array, Array], ...]
    active: Array
    trial: Vector


def unrolled_misfit(space: Geometry, coordinates: list[Vector], row: Row) -> Array:
    """One operation per number, which is fastest for large chunks of short windows."""
    controls = [space.exp(point) for point in coordinates]
    # The first observation is at t = 0, where the curve is its first control point.
    total = space.squared_distance(controls[0], space.exp(list(row.observations[0])))
    for t, observation, present in zip(row.times[1:], row.observations[1:], row.present[1:], strict=True):
        level = controls
        while len(level) > 1:
            level = [space.geodesic(a, b, t) for a, b in zip(level, level[1:], strict=False)]
        total += present * space.squared_distance(level[0], space.exp(list(observation)))
    return total


def stacked_misfit(space: Geometry, coordinates: list[Vector], row: Row) -> Array:
    """One operation per level of the triangle, which is fastest for small chunks."""
    controls = jax.vmap(space.exp)([jnp.stack(column) for column in zip(*coordinates, strict=True)])

    def miss(level: Vector, observation: Array) -> Array:
        return space.squared_distance([x[0] for x in level], space.exp(list(observation)))

    def misfit(t: Array, observation: Array) -> Array:
        level = controls
        while len(level[0]) > 1:
            level = jax.vmap(space.geodesic, (0, 0, None))([x[:-1] for x in level], [x[1:] for x in level], t)
        return miss(level, observation)

    return miss(controls, row.observations[0]) + jax.vmap(misfit)(row.times[1:], row.observations[1:]) @ row.present[1:]


class Solver:
    def __init__(self, problems: Problems, series: bool) -> None:
        self.problems = problems
        self.shared = len(problems.inverses) == 1
        self.geometries = [geometry(name, size, series) for name, size in problems.factors]
        # A growing memory is compiled once per length, which pays only where gradients are cheap.
        self.costly = problems.times.shape[1] > 8 or any(name == "spd" for name, _ in problems.factors)
        self.empty_pairs = MEMORY if self.costly else 0
        batched = partial(jax.vmap, in_axes=-1, out_axes=-1)
        # The data term is compiled apart: fused with the rest, XLA repeats its work thousands of times.
        stages = self.flat_solution, jax.value_and_grad(self.data_term), self.first_state, self.next_state
        self.flat, self.evaluate, self.start, self.step = (jax.jit(batched(stage)) for stage in stages)

    def data_term(self, v: Vector, row: Row) -> Array:
        problems, first, total = self.problems, 0, jnp.zeros(())
        points = [v[start:] for start in range(0, len(v), len(v) // problems.control_points)]
        misfit = stacked_misfit if self.costly else unrolled_misfit
        for space, (_, size), weight in zip(self.geometries, problems.factors, problems.weights, strict=True):
            part = slice(first, first := first + size)
            own = row._replace(observations=row.observations[:, part])
            total += weight * misfit(space, [point[part] for point in points], own)
        return total

    def with_prior(self, v: Array, data_term: tuple[Array, Vector], row: Row) -> tuple[Array, Array]:
        value, slopes = data_term
        if self.problems.penalty is None:
            return value, jnp.stack(slopes)
        pull = self.problems.penalty @ (v - row.mean)
        return value + pull @ (v - row.mean), jnp.stack(slopes) + 2 * pull

    def precondition(self, row: Row, vector: Array) -> Array:
        return jnp.asarray(self.problems.inverses[0] if self.shared else row.inverse) @ vector

    def with_direction(self, state: State, row: Row) -> State:
        rest, shares = -state.gradient / 2, []
        reciprocals = [jnp.where(step @ change > 0, 1 / (step @ change), 0) for step, change in state.pairs]
        for (step, change), reciprocal in zip(state.pairs, reciprocals, strict=True):
            shares.append(reciprocal * (step @ rest))
            rest -= shares[-1] * change
        direction = self.precondition(row, rest)
        for (step, change), reciprocal, share in reversed(list(zip(state.pairs, reciprocals, shares, strict=True))):
            direction += (share - reciprocal * (change @ direction)) * step
        active = abs(direction * self.problems.scales).max() > TOLERANCE
        return state._replace(direction=direction, active=active, trial=list(state.v + state.length * direction))

    def flat_solution(self, row: Row) -> Vector:
        count = self.problems.control_points
        basis = jnp.stack(
            [comb(count - 1, i) * row.times**i * (1 - row.times) ** (count - 1 - i) for i in range(count)]
        )
        residuals = (row.observations - basis.T @ row.mean.reshape(count, -1)) * row.present[:, None]
        return list(row.mean + self.precondition(row, (basis @ residuals).ravel() * self.problems.scales**2))

    def first_state(self, start: Vector, data_term: tuple[Array, Vector], row: Row) -> State:
        v = jnp.stack(start)
        value, gradient = self.with_prior(v, data_term, row)
        pairs = ((0 * v, 0 * v),) * self.empty_pairs
        return self.with_direction(State(v, value, gradient, v, jnp.ones(()), pairs, jnp.array(True), []), row)

    def next_state(self, state: State, data_term: tuple[Array, Vector], row: Row) -> State:
        trial = state.v + state.length * state.direction
        value, gradient = self.with_prior(trial, data_term, row)
        slope = state.gradient @ state.direction
        level = (value <= state.value + 1e-10 * (1 + state.value)) & (gradient @ state.direction <= -0.9 * slope)
        taken = state.active & ((value <= state.value + 1e-4 * state.length * slope) | level)
        v, gradient = jnp.where(taken, trial, state.v), jnp.where(taken, gradient, state.gradient)
        pairs = ((v - state.v, (gradient - state.gradient) / 2), *state.pairs[: MEMORY - 1])
        value, length = jnp.where(taken, value, state.value), jnp.where(taken, 1.0, state.length / 4)
        return self.with_direction(State(v, value, gradient, state.direction, length, pairs, state.active, []), row)

    def rows(self, members: HostArray) -> Row:
        """A chunk, with the batch last, and with its slots cut to a power of two that holds them."""
        problems = self.problems
        present = ~np.isnan(problems.observations[members, :, 0])
        slots = 1 << int(present.sum(1).max() - 1).bit_length()
        inverse = np.zeros(len(members)) if self.shared else problems.inverses[problems.system_of_row[members]]
        observations = np.nan_to_num(problems.observations[members, :slots])
        fields = [
            problems.times[members, :slots],
            observations,
            1.0 * present[:, :slots],
            problems.means[members],
            inverse,
        ]
        return Row(*(jnp.asarray(np.moveaxis(field, 0, -1)) for field in fields))

    def solve_chunk(self, row: Row) -> tuple[HostArray, HostArray]:
        flat = self.flat(row)
        state = self.start(flat, self.evaluate(flat, row), row)
        members = np.arange(len(state.value))
        solutions, converged = np.empty(state.v.shape), np.zeros(len(members), dtype=bool)
        for iteration in range(ITERATIONS + 1):
            active = np.asarray(state.active)
            finished = not active.any() or iteration == ITERATIONS
            # Each size is compiled separately, so a batch shrinks only by a large factor.
            size = max(SMALLEST_CHUNK // 4, len(members) // 8)
            if finished or active.sum() <= size < len(members):
                solutions[:, members], converged[members] = state.v, ~active
                if finished:
                    break
                kept = np.resize(np.flatnonzero(active), size)
                members, (state, row) = (
                    members[kept],
                    jax.tree.map(lambda x, k=kept: np.asarray(x)[..., k], (state, row)),
                )
            state = self.step(state, self.evaluate(state.trial, row), row)
        return solutions.T, converged
