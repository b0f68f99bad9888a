"""Time and memory of backtests on a million and ten million rows, beside a bare parse."""

import json
import os
import tempfile
from pathlib import Path

from common import ATLANTIC, Run, georidge, machine, measure, print_table

HORIZONS = "12h,24h,48h,72h"
ROUNDS = 5


def write_archive(path: Path, rows: int) -> None:
    """Copies of the Atlantic storms under new ids."""
    header, *lines = ATLANTIC.read_text().splitlines(keepends=True)
    with path.open("w") as archive:
        archive.write(header)
        for copy, first in enumerate(range(0, rows, len(lines))):
            archive.writelines(f"{copy}-{line}" for line in lines[: rows - first])


def rust_bench(*arguments: object) -> dict[str, float]:
    return dict(json.loads(measure("cargo", "bench", "--bench", "archive", "--", *arguments).output))


def one_round(small: Path, large: Path, plain: Path, rich: Path) -> tuple[dict[str, Run], dict[str, float]]:
    """The times that a ratio compares are taken together, since a shared machine's speed drifts."""
    inputs = {
        "backtest, 1M rows": (plain, small),
        "backtest, 10M rows": (plain, large),
        "the same, default model": (rich, large),
    }
    runs = {name: georidge("backtest", *files, "--horizon", HORIZONS) for name, files in inputs.items()}
    short, whole, richer = (run.seconds for run in runs.values())
    parse, split = rust_bench("parse", large)["seconds"], rust_bench("backtest", plain, large)
    solver, rest = split["solver_seconds"], split["seconds"] - split["solver_seconds"]
    return runs, {
        "bare parse, 1 thread, s": parse,
        "solver, 1 thread, s": solver,
        "all else, 1 thread, s": rest,
        "all else / bare parse, both on 1 thread": rest / parse,
        "all else on all threads / bare parse": (whole - solver / (os.cpu_count() or 1)) / parse,
        "10M rows / 1M rows": whole / short,
        "1 thread / all threads": split["seconds"] / whole,
        "default model / one Gaussian": richer / whole,
    }


def main() -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        small, large, plain, rich = (Path(name) / file for file in ["1m.csv", "10m.csv", "plain.model", "rich.model"])
        write_archive(small, 1_000_000)
        write_archive(large, 10_000_000)
        georidge("train", ATLANTIC, "--years", "1980-2020", "--richness", "gaussian", "-o", plain)
        runs = {
            "train, Atlantic 1980-2020": georidge("train", ATLANTIC, "--years", "1980-2020", "-o", rich),
            "train, 10M rows": georidge("train", large, "-o", Path(name) / "large.model"),
            "demo": georidge("demo", "--out", name),
            "forecast, 10M rows": georidge(
                "forecast", plain, large, "--horizon", HORIZONS, "-o", Path(name) / "out.csv"
            ),
        }
        backtests, figures = zip(*(one_round(small, large, plain, rich) for _ in range(ROUNDS)), strict=True)
        for what in backtests[0]:
            runs[what] = sorted((found[what] for found in backtests), key=lambda run: run.seconds)[ROUNDS // 2]
        print(f"The default Atlantic model has {rich.stat().st_size / 1e6:.2f} MB.")
    print_table(
        "Runs", ["run", "seconds", "MB"], [[k, f"{r.seconds:.2f}", f"{r.megabytes:.0f}"] for k, r in runs.items()]
    )
    spreads = {what: sorted(found[what] for found in figures) for what in figures[0]}
    rows = [[what, *(f"{values[k]:.2f}" for k in (ROUNDS // 2, 0, -1))] for what, values in spreads.items()]
    print_table("Shares and ratios", ["figure", "median", "least", "greatest"], rows)


if __name__ == "__main__":
    main()
