"""Solves per second of georidge's engines beside JAX and morphomatics, on the same problems."""

import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import machine, measure, print_table
from problems import Array, Problems

# Rows per call to JAX: enough to hide its dispatch, and few enough to stay in the cache.
CHUNKS = {"S2 windows": 2048, "S2xR windows": 2048, "whole tracks": 32, "SO3 windows": 2048}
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


def main() -> None:
    table, ratios = [], []
    with tempfile.TemporaryDirectory() as folder:
        print(machine())
        print(measure("cargo", "bench", "--bench", "engines", "--", *sys.argv[1:], "--export", folder).output)
        for path in sorted(Path(folder).iterdir(), key=lambda path: path.stat().st_mtime):
            problems = Problems.load(path)
            rates = {engine: found["rate"] for engine, found in problems.rates.items()}
            if problems.disagreement(*problems.answers["autodiff"]) > AGREEMENT:
                raise RuntimeError(f"georidge's engines disagree on {path.stem}")
            notes = {}
            for peer, prepare in [("JAX", jax_job), ("morphomatics", morphomatics_job)]:
                rate, disagreement = time_peer(prepare, path, problems)
                print(f"{path.stem}: {peer} does {rate:,.1f} a second, {disagreement:.1e} steps from ours", flush=True)
                if disagreement <= AGREEMENT:
                    rates[peer] = rate
                else:
                    notes[peer] = f"differs by {disagreement:.0e}"
            columns = ["fused", "autodiff", "reference", "JAX", "morphomatics"]
            table.append([path.stem, *(f"{rates[c]:,.0f}" if c in rates else notes.get(c, "") for c in columns)])
            pairs = [("fused", "JAX"), ("autodiff", "JAX"), ("fused", "autodiff"), ("fused", "fused, 1 thread")]
            ratios.append(
                [path.stem, *(f"{rates[a] / rates[b]:.2f}" if {a, b} <= set(rates) else "" for a, b in pairs)]
            )
    print_table("Solves per second", ["workload", *columns], table)
    print_table("Ratios", ["workload", *(f"{a} / {b}" for a, b in pairs)], ratios)


if __name__ == "__main__":
    main()
