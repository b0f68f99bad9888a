"""Time and memory from file to result, beside the last release, pyarrow, and polars with LightGBM."""

import csv
import filecmp
import io
import os
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from common import ATLANTIC, Run, georidge, machine, measure, print_table

SHIPS = 10_000
STORM_LEADS = ["--horizon", "12h,24h,48h,72h", "--level", "80"]
ROUNDS = 5
READ_BY_PYARROW = "import sys, time, pyarrow.csv as c; t = time.time(); c.read_csv(sys.argv[1]); print(time.time() - t)"

release = partial(measure, os.environ["GEORIDGE_RELEASE"])
python = partial(measure, sys.executable)


def compare(title: str, jobs: dict[str, Callable[[], Run]], pairs: list[tuple[str, str]], rounds: int) -> list[Run]:
    """Rounds are interleaved, since a shared machine's speed drifts. Returns the first job's runs."""
    runs = [{name: job() for name, job in jobs.items()} for _ in range(rounds)]
    rows = [
        [name, f"{median(own[name].seconds for own in runs):.2f}", f"{max(own[name].megabytes for own in runs):.0f}"]
        for name in jobs
    ]
    rows += [[f"{a} / {b}", f"{median(own[a].seconds / own[b].seconds for own in runs):.2f}", ""] for a, b in pairs]
    print_table(title, ["run", "seconds, or ratio", "peak MB"], rows)
    return [next(iter(own.values())) for own in runs]


def storms(folder: Path) -> None:
    archive, ours, theirs = folder / "storms.csv", folder / "now.model", folder / "release.model"
    georidge("train", ATLANTIC, "--years", "1980-2020", "-o", ours)
    release("train", ATLANTIC, "--years", "1980-2020", "-o", theirs)
    python("benches/boosted_backtest.py", "train", ATLANTIC, folder)
    jobs: dict[str, Callable[[], Run]] = {
        "georidge": partial(georidge, "backtest", ours, archive, *STORM_LEADS),
        "the last release": partial(release, "backtest", theirs, archive, *STORM_LEADS),
        "polars and LightGBM": partial(python, "benches/boosted_backtest.py", "score", archive, folder),
    }
    runs = compare("A million storm rows, with regions", jobs, [("georidge", peer) for peer in list(jobs)[1:]], 3)
    scores = csv.DictReader(io.StringIO(runs[0].output))
    cases = sum(int(row["cases"]) for row in scores if (row["method"], row["factor"]) == ("ridge", "earth"))
    print(f"\n{cases:,} forecasts, {cases / median(run.seconds for run in runs):,.0f} a second")


def read_by_pyarrow(path: Path) -> Run:
    """Without the start of Python."""
    run = python("-c", READ_BY_PYARROW, path)
    return Run("", float(run.output), run.cpu_seconds, run.megabytes)


def ships(folder: Path, count: int, rounds: int) -> None:
    python("benches/archives.py", folder, count)
    model, commands = folder / "ships.model", ["forecast", "backtest"]
    georidge("train", folder / "few.csv", "--richness", "gaussian", "--horizon", "10min", "-o", model)

    def job(command: str, order: str) -> Callable[[], Run]:
        output = folder / f"{command}-{order}.csv"
        return partial(georidge, command, model, folder / f"{order}.csv", "--horizon", "10min", "-o", output)

    jobs = {f"{command}, {order}": job(command, order) for command in commands for order in ("grouped", "in-time")}
    pairs = [(f"{command}, in-time", f"{command}, grouped") for command in commands]
    if count <= SHIPS:
        jobs["pyarrow"] = partial(read_by_pyarrow, folder / "grouped.csv")
        pairs.append(("forecast, grouped", "pyarrow"))
    compare(f"{count:,} ships with 1,000 fixes each", jobs, pairs, rounds)
    for command in commands:
        if not filecmp.cmp(folder / f"{command}-grouped.csv", folder / f"{command}-in-time.csv", shallow=False):
            raise RuntimeError(f"the order of the rows changes the result of {command}")


def main() -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        ships(Path(name), SHIPS, ROUNDS)
        storms(Path(name))
        jobs: dict[str, Callable[[], Run]] = {
            "georidge": partial(georidge, "demo", "--out", name),
            "the last release": partial(release, "demo", "--out", name),
        }
        compare("The demo", jobs, [("georidge", "the last release")], 3)
        compare("One series of 200,000 rows", {"fit": partial(georidge, "fit", Path(name) / "long.csv")}, [], 1)
        ships(Path(name), 5 * SHIPS, 3)


if __name__ == "__main__":
    main()
