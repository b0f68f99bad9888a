"""10,000 Rayleigh quotients on S⁹: georidge beside Pymanopt and JAX, all to the same accuracy. Then single problems."""

import argparse
import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import hard_problems
import jax
import jax.numpy as jnp
import numpy as np
import pymanopt
from common import machine, measure, print_table
from numpy.typing import NDArray

Floats = NDArray[np.float64]
PROBLEMS, SIZE = 10_000, 10
ACCURACY = 1e-8
# The fastest of these counts, for every method.
ROUNDS = 3
# Each method stops early enough to just keep that accuracy: on its step, or on its gradient.
STEP_TOLERANCE, GRADIENT_TOLERANCE = 1e-6, 2e-5


def fastest(solve: Callable[[], Any]) -> tuple[float, Floats]:
    seconds = []
    for _ in range(ROUNDS):
        began = time.perf_counter()
        values = np.asarray(solve())
        seconds.append(time.perf_counter() - began)
    return min(seconds), values


def with_georidge(matrices: Floats, starts: Floats) -> tuple[float, Floats]:
    problems = {"matrices": matrices.reshape(len(starts), -1).tolist(), "starts": starts.tolist()}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "problems.json"
        path.write_text(json.dumps(problems | {"tolerance": STEP_TOLERANCE, "rounds": ROUNDS}))
        found = json.loads(measure("cargo", "bench", "--locked", "--bench", "rayleigh", "--", path).output)
    return found["seconds"], np.array(found["values"])


def with_pymanopt(optimiser: Any, matrices: Floats, starts: Floats) -> tuple[float, Floats]:
    """With the gradient and the Hessian written by hand."""
    sphere = pymanopt.manifolds.Sphere(SIZE)
    in_numpy = pymanopt.function.numpy(sphere)

    def solve(matrix: Floats, start: Floats) -> float:
        problem = pymanopt.Problem(
            sphere,
            in_numpy(lambda x: x @ matrix @ x),
            euclidean_gradient=in_numpy(lambda x: 2 * matrix @ x),
            euclidean_hessian=in_numpy(lambda x, direction: 2 * matrix @ direction),
        )
        return optimiser.run(problem, initial_point=start).cost

    return fastest(lambda: [solve(matrix, start) for matrix, start in zip(matrices, starts, strict=True)])


def descend(matrix: Any, start: Any) -> Any:
    """Riemannian Barzilai-Borwein steps on an automatic gradient."""

    def gradient(x: Any) -> Any:
        ambient = jax.grad(lambda x: x @ matrix @ x)(x)
        return ambient - (ambient @ x) * x

    def step(state: Any) -> Any:
        x, slope, rate, taken = state
        moved = (x - rate * slope) / jnp.linalg.norm(x - rate * slope)
        next_slope = gradient(moved)
        bend = (moved - x) @ (next_slope - slope)
        return moved, next_slope, jnp.where(bend > 0, bend / jnp.sum((next_slope - slope) ** 2), 2 * rate), taken + 1

    def continues(state: Any) -> Any:
        return (jnp.linalg.norm(state[1]) > GRADIENT_TOLERANCE) & (state[3] < 1000)

    x = jax.lax.while_loop(continues, step, (start, gradient(start), 0.1, 0))[0]
    return x @ matrix @ x


def with_jax(matrices: Floats, starts: Floats) -> tuple[float, Floats]:
    """Compilation is left out."""
    jax.config.update("jax_enable_x64", True)
    solve = jax.jit(jax.vmap(descend))
    solve(matrices, starts).block_until_ready()
    return fastest(lambda: solve(matrices, starts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, default=300, help="the problems that Pymanopt is timed on")
    sample = parser.parse_args().sample
    random = np.random.default_rng(0)
    halves, starts = random.normal(size=(PROBLEMS, SIZE, SIZE)), random.normal(size=(PROBLEMS, SIZE))
    matrices, starts = (halves + halves.transpose(0, 2, 1)) / 2, starts / np.linalg.norm(starts, axis=1, keepdims=True)
    settings = {"verbosity": 0, "min_gradient_norm": GRADIENT_TOLERANCE}
    few = matrices[:sample], starts[:sample]
    results = {
        "georidge": with_georidge(matrices, starts),
        "Pymanopt, conjugate gradients": with_pymanopt(pymanopt.optimizers.ConjugateGradient(**settings), *few),
        "Pymanopt, trust regions": with_pymanopt(pymanopt.optimizers.TrustRegions(**settings), *few),
        "JAX, vmap": with_jax(matrices, starts),
    }
    least, rows = np.linalg.eigvalsh(matrices)[:, 0], []
    for name, (seconds, values) in results.items():
        error, whole = np.abs(values - least[: len(values)]).max(), seconds * PROBLEMS / len(values)
        if not error <= ACCURACY:
            raise SystemExit(f"{name} is off by {error:.1e}")
        rows.append([name, f"{whole:.2f}", f"{whole / results['georidge'][0]:.1f}", f"{error:.0e}"])
    print_table(f"{PROBLEMS} problems; {machine()}", ["method", "seconds", "over georidge's", "worst error"], rows)
    hard_problems.compare(ROUNDS)


if __name__ == "__main__":
    main()
