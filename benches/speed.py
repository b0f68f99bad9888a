"""Solves per second of georidge's engines beside JAX and morphomatics, on the same problems."""

import argparse
import json
import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from common import machine, measure, print_table
from problems import Array, Problems

# Rows per call to JAX: enough to hide its dispatch, and few enough to stay in the cache.
CHUNKS = {"S2 windows": 2048, "outside S2 windows": 2048, "S2xR windows": 2048, "whole tracks": 32, "SO3 windows": 2048}
MATRIX_CHUNK = 256
MORPHOMATICS_ROWS = 16
REPEATS = 8
# In units of a typical step, where the solvers stop at 1e-7.
AGREEMENT = 1e-5

Solved = tuple[Array, Array, Array]
Job = Callable[[], Solved]


def jax_job(problems: Problems, name: str, worker: int, workers: int) -> Job:
    from jax_solver import Solver

    # A window's points are close, so series serve for its angles. The check of the answers shows it.
    solver = Solver(problems, series=name.endswith("windows"))
    chunk, count = CHUNKS.get(name, MATRIX_CHUNK), len(problems.means)
    chunks = [np.arange(first, first + chunk).clip(max=count - 1) for first in range(0, count, chunk)][worker::workers]
    rows = [solver.rows(members) for members in chunks]

    def run() -> Solved:
        solutions, converged = zip(*map(solver.solve_chunk, rows), strict=True)
        return np.concatenate(chunks), np.concatenate(solutions), np.concatenate(converged)

    return run


def morphomatics_job(problems: Problems, name: str, worker: int, workers: int) -> Job:
    from morphomatics_solver import Solver

    solver = Solver(problems)
    rows = np.linspace(0, len(problems.means), MORPHOMATICS_ROWS, endpoint=False, dtype=int)[worker::workers]
    return lambda: (rows, np.array([solver.solve(row) for row in rows]), np.ones(len(rows), dtype=bool))


def work(prepare: Callable[..., Job], path: Path, barrier: Any, worker: int) -> tuple[Solved, list[float]]:
    """One process per core, since XLA's own threads gain little on such small operations."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[worker]})
    job = prepare(Problems.load(path), path.stem, worker, os.cpu_count())
    solved, seconds = job(), []
    for _ in range(REPEATS):
        barrier.wait(timeout=1800)
        start = time.perf_counter()
        job()
        seconds.append(time.perf_counter() - start)
    return solved, seconds


def time_peer(prepare: Callable[..., Job], path: Path, problems: Problems) -> tuple[float, float]:
    """Its solves per second without compilation, and how far its answers are from georidge's."""
    context, workers = multiprocessing.get_context("spawn"), os.cpu_count() or 1
    with context.Manager() as manager, context.Pool(workers) as pool:
        results = pool.map(partial(work, prepare, path, manager.Barrier(workers)), range(workers), chunksize=1)
    unknowns, converged = np.zeros(problems.means.shape), np.zeros(len(problems.means), dtype=bool)
    for (rows, solutions, sound), _ in results:
        unknowns[rows], converged[rows] = solutions, sound
    solved = len(np.unique(np.concatenate([rows for (rows, _, _), _ in results])))
    return solved / np.max([seconds for _, seconds in results], axis=0).min(), problems.disagreement(
        unknowns, converged
    )


def one_round(names: list[str], peers: dict[str, Callable[..., Job]]) -> dict[str, dict[str, float]]:
    """By workload, the rate of each engine and of each peer that agrees with them."""
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        print(measure("cargo", "bench", "--bench", "engines", "--", *names, "--export", folder).output)
        for path in sorted(Path(folder).iterdir(), key=lambda path: path.stat().st_mtime):
            problems = Problems.load(path)
            found[path.stem] = {engine: own["rate"] for engine, own in problems.rates.items()}
            if problems.disagreement(*problems.answers["autodiff"]) > AGREEMENT:
                raise RuntimeError(f"georidge's engines disagree on {path.stem}")
            for peer, prepare in peers.items():
                rate, disagreement = time_peer(prepare, path, problems)
                print(f"{path.stem}: {peer} does {rate:,.1f} a second, {disagreement:.1e} steps from ours", flush=True)
                if disagreement <= AGREEMENT:
                    found[path.stem][peer] = rate
    return found


def compare_with_peers(names: list[str], peers: dict[str, Callable[..., Job]], count: int) -> None:
    rounds = [one_round(names, peers) for _ in range(count)]
    columns, pairs = ["fused", "autodiff", "reference", *peers], [("fused", "JAX"), ("fused", "fused, 1 thread")]
    rows = []
    for name in rounds[0]:
        rates = [own[name] for own in rounds]
        known = set.intersection(*map(set, rates))
        medians = [f"{median(own[column] for own in rates):,.0f}" if column in known else "" for column in columns]
        ratios = [f"{median(own[a] / own[b] for own in rates):.1f}" if {a, b} <= known else "" for a, b in pairs]
        rows.append([name, *medians, *ratios])
    print_table("Solves per second", ["workload", *columns, *(f"{a} / {b}" for a, b in pairs)], rows)


def compare_with_release(count: int) -> None:
    programs = [[os.environ["GEORIDGE_RELEASE"] + "-recorded"], ["cargo", "bench", "--bench", "recorded"]]
    rounds = [[json.loads(measure(*program).output) for program in programs] for _ in range(count)]
    rows = [
        [name, *(f"{median(then[name][key] / now[name][key] for then, now in rounds):.1f}" for key in times)]
        for name, times in rounds[0][0].items()
    ]
    print_table("Times as fast as release e39227b", ["manifold", *next(iter(rounds[0][0].values()))], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", help="parts of their names; by default all")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="leave out morphomatics")
    options = parser.parse_args()
    print(machine())
    peers = {"JAX": jax_job} if options.quick else {"JAX": jax_job, "morphomatics": morphomatics_job}
    compare_with_release(options.rounds)
    compare_with_peers(options.workloads, peers, options.rounds)


if __name__ == "__main__":
    main()
