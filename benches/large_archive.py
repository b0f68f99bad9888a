"""Time and memory of backtests on a million and ten million rows, beside a bare parse."""

import json
import os
import tempfile
from pathlib import Path

from common import ATLANTIC, Run, georidge, machine, measure, print_table

HORIZONS = "12h,24h,48h,72h"
REPEATS = 3


def write_archive(path: Path, rows: int) -> None:
    """Copies of the Atlantic storms under new ids."""
    header, *lines = ATLANTIC.read_text().splitlines(keepends=True)
    with path.open("w") as archive:
        archive.write(header)
        for copy, first in enumerate(range(0, rows, len(lines))):
            archive.writelines(f"{copy}-{line}" for line in lines[: rows - first])


def rust_bench(*arguments: object) -> dict[str, float]:
    runs = [
        json.loads(measure("cargo", "bench", "--bench", "archive", "--", *arguments).output) for _ in range(REPEATS)
    ]
    return dict(min(runs, key=lambda run: run["seconds"]))


def backtest(model: Path, archive: Path) -> Run:
    runs = [georidge("backtest", model, archive, "--horizon", HORIZONS) for _ in range(REPEATS)]
    return min(runs, key=lambda run: run.seconds)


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
            "backtest, 1M rows": backtest(plain, small),
            "backtest, 10M rows": backtest(plain, large),
            "the same, default model": backtest(rich, large),
            "forecast, 10M rows": georidge(
                "forecast", plain, large, "--horizon", HORIZONS, "-o", Path(name) / "out.csv"
            ),
        }
        parse, split = rust_bench("parse", large), rust_bench("backtest", plain, large)
        print(f"The default Atlantic model has {rich.stat().st_size / 1e6:.2f} MB.")
    print_table(
        "Runs", ["run", "seconds", "MB"], [[k, f"{r.seconds:.2f}", f"{r.megabytes:.0f}"] for k, r in runs.items()]
    )

    whole, rest = runs["backtest, 10M rows"].seconds, split["seconds"] - split["solver_seconds"]
    figures = {
        "bare parse, 1 thread, s": parse["seconds"],
        "solver, 1 thread, s": split["solver_seconds"],
        "all else, 1 thread, s": rest,
        "all else / bare parse, both on 1 thread": rest / parse["seconds"],
        "all else on all threads / bare parse": (whole - split["solver_seconds"] / (os.cpu_count() or 1))
        / parse["seconds"],
        "10M rows / 1M rows": whole / runs["backtest, 1M rows"].seconds,
        "1 thread / all threads": split["seconds"] / whole,
        "default model / one Gaussian": runs["the same, default model"].seconds / whole,
    }
    print_table("Shares and ratios", ["figure", "value"], [[what, f"{value:.2f}"] for what, value in figures.items()])


if __name__ == "__main__":
    main()
