"""Single problems that are badly scaled, large or made of many factors, through Python beside Pymanopt and SciPy."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymanopt
import scipy
from common import print_table
from numpy.typing import NDArray
from pymanopt import manifolds
from scipy.spatial.transform import Rotation

import georidge

Floats = NDArray[np.float64]
POSES = 80


@dataclass
class Problem:
    name: str
    kind: str
    peer: Any
    """Pymanopt's manifold, whose points have the shape of `start`."""
    cost: Callable[[Floats], float]
    gradient: Callable[[Floats], Floats]
    start: Floats
    least: float


@dataclass
class Result:
    seconds: float
    gradients: int
    value: float


def line(random: np.random.Generator) -> Problem:
    design = np.stack([np.ones(100), np.linspace(0, 86_400, 100)], axis=1)
    values = design @ [5, 1e-4] + 0.1 * random.normal(size=100)
    return Problem(
        "a line through a day of seconds",
        "euclidean:2",
        manifolds.Euclidean(2),
        lambda x: np.sum((design @ x - values) ** 2),
        lambda x: 2 * (design @ x - values) @ design,
        np.zeros(2),
        np.linalg.lstsq(design, values)[1][0],
    )


def bowl() -> Problem:
    weights, centre = np.array([1e10, 1]), np.array([0, 5])
    return Problem(
        "1e10 x² + (y - 5)²",
        "euclidean:2",
        manifolds.Euclidean(2),
        lambda x: weights @ (x - centre) ** 2,
        lambda x: 2 * weights * (x - centre),
        np.array([1.0, 0]),
        0,
    )


def likelihood(random: np.random.Generator) -> Problem:
    sample = np.cov(1e-5 * random.normal(size=(5, 20)))

    def gradient(x: Floats) -> Floats:
        inverse = np.linalg.inv(x)
        return np.asarray(inverse - inverse @ sample @ inverse)

    return Problem(
        "a Gaussian likelihood with variances of 1e-10",
        "spd:5",
        manifolds.SymmetricPositiveDefinite(5),
        lambda x: np.linalg.slogdet(x)[1] + np.trace(np.linalg.solve(x, sample)),
        gradient,
        np.eye(5),
        np.linalg.slogdet(sample)[1] + 5,
    )


def spheres(random: np.random.Generator) -> Problem:
    pulls, start = random.normal(size=(2, 3, 250))
    return Problem(
        "250 spheres",
        "sphere:2^250",
        manifolds.Oblique(3, 250),
        lambda x: np.sum(pulls * x),
        lambda x: pulls,
        start / np.linalg.norm(start, axis=0),
        -np.linalg.norm(pulls, axis=0).sum(),
    )


def angles(random: np.random.Generator) -> Problem:
    pulls = random.normal(size=500) + 1j * random.normal(size=500)
    return Problem(
        "500 angles",
        "angle:rad:500",
        manifolds.ComplexCircle(500),
        lambda x: np.sum(pulls.conj() * x).real,
        lambda x: pulls,
        np.exp(1j * random.uniform(-3, 3, 500)),
        -np.abs(pulls).sum(),
    )


def brockett(random: np.random.Generator) -> Problem:
    half, weights = random.normal(size=(30, 30)), np.arange(4.0, 0, -1)
    matrix = half + half.T
    return Problem(
        "Brockett's cost",
        "stiefel:4:30",
        manifolds.Stiefel(30, 4),
        lambda x: np.sum(matrix @ x * x * weights),
        lambda x: 2 * matrix @ x * weights,
        np.linalg.qr(random.normal(size=(30, 4)))[0],
        float(np.linalg.eigvalsh(matrix)[:4] @ weights),
    )


def low_rank(random: np.random.Generator, size: int) -> Problem:
    target, start = random.normal(size=(2, size, 5))
    constant = np.sum((target.T @ target) ** 2)
    return Problem(
        f"a low-rank fit of {size} by 5",
        f"euclidean:{5 * size}",
        manifolds.PSDFixedRank(size, 5),
        lambda x: np.sum((x.T @ x) ** 2) - 2 * np.sum((target.T @ x) ** 2) + constant,
        lambda x: 4 * (x @ (x.T @ x) - target @ (target.T @ x)),
        start,
        0,
    )


def with_georidge(problem: Problem) -> Result:
    """Pymanopt holds vectors as columns, covariances as whole matrices, and angles as complex numbers."""
    start, triangle, calls = problem.start, np.triu_indices(5), 0

    def objective(points: Floats, rows: Any) -> tuple[list[float], list[Floats]]:
        nonlocal calls
        calls += 1
        if problem.kind.startswith("angle"):
            x = np.exp(1j * points[0])
            return [problem.cost(x)], [(problem.gradient(x).conj() * 1j * x).real]
        if problem.kind.startswith("spd"):
            x = np.zeros((5, 5))
            x[triangle] = x.T[triangle] = points[0]
            return [problem.cost(x)], [((2 - np.eye(5)) * problem.gradient(x))[triangle]]
        x = points[0].reshape(start.shape, order="F")
        return [problem.cost(x)], [problem.gradient(x).ravel(order="F")]

    first = start[triangle] if problem.kind.startswith("spd") else start.ravel(order="F")
    first = np.angle(first) if problem.kind.startswith("angle") else first
    began = time.perf_counter()
    found = georidge.minimise(georidge.manifold(problem.kind), objective, [first])
    return Result(time.perf_counter() - began, calls, found.values[0])


def with_pymanopt(problem: Problem) -> Result:
    in_numpy, calls = pymanopt.function.numpy(problem.peer), 0

    def gradient(x: Floats) -> Floats:
        nonlocal calls
        calls += 1
        return problem.gradient(x)

    posed = pymanopt.Problem(problem.peer, in_numpy(problem.cost), euclidean_gradient=in_numpy(gradient))
    began = time.perf_counter()
    found = pymanopt.optimizers.ConjugateGradient(verbosity=0).run(posed, initial_point=problem.start)
    return Result(time.perf_counter() - began, calls, found.cost)


def pose_graph(random: np.random.Generator) -> list[list[object]]:
    """A noisy loop with ten shortcuts. Both solvers get Jacobians by central differences, and those are counted."""
    headings = np.linspace(0, 2 * np.pi, POSES, endpoint=False)
    places = 10 * np.stack([np.cos(headings), np.sin(headings), 0 * headings], axis=1)
    turns = Rotation.from_rotvec(np.outer(headings, [0, 0, 1]))
    tails = np.append(np.arange(POSES), np.arange(0, POSES, 8))
    heads = np.append(np.arange(1, POSES + 1), np.arange(20, POSES + 20, 8)) % POSES
    shifts = turns[tails].inv().apply(places[heads] - places[tails]) + 0.05 * random.normal(size=(len(tails), 3))
    twists = turns[tails].inv() * turns[heads] * Rotation.from_rotvec(0.03 * random.normal(size=(len(tails), 3)))
    start = [np.append(places[0], turns[0].as_quat(scalar_first=True))]
    for k in range(POSES - 1):
        turn = Rotation.from_quat(start[-1][3:], scalar_first=True)
        start.append(np.append(start[-1][:3] + turn.apply(shifts[k]), (turn * twists[k]).as_quat(scalar_first=True)))

    def misses(x: Floats) -> Floats:
        poses = x.reshape(POSES, 7)
        found = Rotation.from_quat(poses[:, 3:], scalar_first=True)
        by_place = found[tails].inv().apply(poses[heads, :3] - poses[tails, :3]) - shifts
        return np.append(by_place, (twists.inv() * found[tails].inv() * found[heads]).as_rotvec())

    def jacobian(x: Floats) -> Floats:
        return np.stack([misses(x + step) - misses(x - step) for step in 1e-5 * np.eye(len(x))], axis=1) / 2e-5

    graph, first = georidge.manifold(f"se3^{POSES}"), np.ravel(start)
    ours = georidge.least_squares(graph, lambda points, rows: ([misses(points[0])], [jacobian(points[0])]), [first])
    theirs = scipy.optimize.least_squares(misses, first, jacobian)
    return [
        ["georidge", ours.iterations[0] + 1, f"{ours.values[0]:.9f}"],
        ["SciPy", theirs.njev, f"{2 * theirs.cost:.9f}"],
    ]


def compare(rounds: int) -> None:
    random = np.random.default_rng(0)
    makers: list[Callable[[np.random.Generator], Problem]] = [line, likelihood, spheres, angles, brockett]
    makers += [partial(low_rank, size=1000), partial(low_rank, size=20_000)]
    rows = []
    for problem in [bowl(), *(make(random) for make in makers)]:
        row: list[object] = [problem.name]
        for solve in (with_georidge, with_pymanopt):
            best = min((solve(problem) for _ in range(rounds)), key=lambda result: result.seconds)
            excess = (best.value - problem.least) / (problem.cost(problem.start) - problem.least)
            row += [best.gradients, f"{1000 * best.seconds / best.gradients:.2f}", f"{excess:.0e}"]
        rows.append(row)
    header = ["gradients", "ms each", "excess"]
    title = "georidge, then Pymanopt's conjugate gradients. The excess over the minimum is a share of the start's."
    print_table(title, ["problem", *header, *header], rows)
    print_table(f"A pose graph of {POSES} poses", ["solver", "Jacobians", "sum of squares"], pose_graph(random))
