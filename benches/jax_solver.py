"""georidge's algorithm in JAX: `jit`, `vmap`, f64, and L-BFGS from the flat solution.

To give JAX its best, the batch is the innermost axis, chunks fit the cache,
rows that have stopped leave the batch, and for cheap problems the memory holds only the pairs that exist.
"""

from functools import partial
from math import comb
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax_geometry import geometry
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


class Solver:
    def __init__(self, problems: Problems, series: bool) -> None:
        self.problems = problems
        self.shared = len(problems.inverses) == 1
        self.geometries = [geometry(name, size, series) for name, size in problems.factors]
        # A growing memory is compiled once per length, which pays only where gradients are cheap.
        costly = problems.times.shape[1] > 8 or any(name == "spd" for name, _ in problems.factors)
        self.empty_pairs = MEMORY if costly else 0
        batched = partial(jax.vmap, in_axes=-1, out_axes=-1)
        self.start, self.step = jax.jit(batched(self.first_state)), jax.jit(batched(self.next_state))

    def objective(self, v: Array, row: Row) -> Array:
        problems, first = self.problems, 0
        deviation = v - row.mean
        total = jnp.zeros(()) if problems.penalty is None else deviation @ (problems.penalty @ deviation)
        for space, (_, size), weight in zip(self.geometries, problems.factors, problems.weights, strict=True):
            part = slice(first, first := first + size)
            controls = [space.exp(point[part]) for point in v.reshape(problems.control_points, -1)]

            def misfit(t: Array, observation: Array, space: Any = space, level: Any = controls) -> Array:
                while len(level) > 1:
                    level = [space.geodesic(a, b, t) for a, b in zip(level, level[1:], strict=False)]
                return space.squared_distance(level[0], space.exp(observation))

            # The first observation is at t = 0, where the curve is its first control point.
            later = jax.vmap(misfit)(row.times[1:], row.observations[1:, part]) @ row.present[1:]
            total += weight * (later + space.squared_distance(controls[0], space.exp(row.observations[0, part])))
        return total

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
        return state._replace(direction=direction, active=abs(direction * self.problems.scales).max() > TOLERANCE)

    def first_state(self, row: Row) -> State:
        count = self.problems.control_points
        basis = jnp.stack(
            [comb(count - 1, i) * row.times**i * (1 - row.times) ** (count - 1 - i) for i in range(count)]
        )
        residuals = (row.observations - basis.T @ row.mean.reshape(count, -1)) * row.present[:, None]
        v = row.mean + self.precondition(row, (basis @ residuals).ravel() * self.problems.scales**2)
        value, gradient = jax.value_and_grad(self.objective)(v, row)
        pairs = ((0 * v, 0 * v),) * self.empty_pairs
        return self.with_direction(State(v, value, gradient, v, jnp.ones(()), pairs, jnp.array(True)), row)

    def next_state(self, state: State, row: Row) -> State:
        trial = state.v + state.length * state.direction
        value, gradient = jax.value_and_grad(self.objective)(trial, row)
        slope = state.gradient @ state.direction
        level = (value <= state.value + 1e-10 * (1 + state.value)) & (gradient @ state.direction <= -0.9 * slope)
        taken = state.active & ((value <= state.value + 1e-4 * state.length * slope) | level)
        v, gradient = jnp.where(taken, trial, state.v), jnp.where(taken, gradient, state.gradient)
        pairs = ((v - state.v, (gradient - state.gradient) / 2), *state.pairs[: MEMORY - 1])
        value, length = jnp.where(taken, value, state.value), jnp.where(taken, 1.0, state.length / 4)
        return self.with_direction(State(v, value, gradient, state.direction, length, pairs, state.active), row)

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
        state = self.start(row)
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
            state = self.step(state, row)
        return solutions.T, converged
