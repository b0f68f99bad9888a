"""Scores every set of the suite beside the last release and its peers, and ends with the suite's figure."""

import argparse
import io
import json
import os
import statistics
import tempfile
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cache, partial
from pathlib import Path

import pandas as pd
from common import SHARED_DATA, machine, measure, print_table
from suite import Set, all_sets, table

# Mean errors, by "factor horizon".
Errors = dict[str, float]

LAST_OLDER_SET = 14


@dataclass
class Result:
    errors: dict[str, Errors]
    """By method: ridge, drift and persistence."""
    coverage: Errors
    training_seconds: float


@cache
def trained(program: str, folder: Path, arguments: tuple[object, ...]) -> tuple[Path, float]:
    """Sets with the same training part share their model."""
    model = Path(tempfile.mkdtemp(dir=folder)) / "model"
    return model, measure(program, "train", *arguments, "-o", model).seconds


def backtest_arguments(data: Set) -> list[object]:
    arguments = [*data.test, "--horizon", ",".join(data.horizons), "--min-history", data.min_history]
    return arguments + (["--score-from", data.score_from] if data.score_from else [])


def for_release(data: Set) -> list[object]:
    """The release has no --score-from, but in a single series a count of rows says the same."""
    if data.score_from is None:
        return backtest_arguments(data)
    history = len(table(*data.reading(data.test), "--until", data.score_from))
    return [*data.test, "--horizon", ",".join(data.horizons), "--min-history", history]


def score(program: str, data: Set, asked: list[object], seeds: int, folder: Path) -> Result:
    """The means over seeds."""
    tables, seconds = [], []
    for seed in range(seeds):
        model, training_seconds = trained(
            program, folder, (*data.reading(data.training), *data.training_options, "--seed", seed)
        )
        output = measure(program, "backtest", model, *asked, "--level", 80).output
        tables.append(pd.read_csv(io.StringIO(output), dtype={"horizon": str}))
        seconds.append(training_seconds)
    scores = pd.concat(tables)
    if data.factors:
        scores = scores[scores["factor"].isin(data.factors)]
    scores = scores.assign(key=scores["factor"] + " " + scores["horizon"])

    def means(method: str, column: str) -> Errors:
        by_key = scores[scores["method"] == method].groupby("key", sort=False)[column].mean()
        return {str(key): float(number) for key, number in by_key.items()}

    errors = {method: means(method, "mean_error") for method in ["ridge", "drift", "persistence"]}
    return Result(errors, means("ridge", "coverage"), statistics.median(seconds))


def score_peers(data: Set, folder: Path) -> dict[str, Errors]:
    """On the cases of georidge's own backtest."""
    from fair_peers import score_all

    program = os.environ["GEORIDGE"]
    model, _ = trained(program, folder, (*data.reading(data.training), *data.training_options, "--seed", 0))
    measure(program, "backtest", model, *backtest_arguments(data), "--cases", folder / "cases.csv")
    cases = pd.read_csv(folder / "cases.csv", dtype={"id": str, "cutoff": str, "time": str, "horizon": str})
    facts = pd.read_csv(io.StringIO(measure(program, "inspect", model, "--format", "csv").output))
    return score_all(data, cases, step=facts.set_index("item")["value"]["step"])


def remembered(folder: Path | None, name: str, compute: Callable[[], object]) -> str:
    """The result as JSON, which is computed only once if there is a folder to keep it in."""
    if folder is None:
        return json.dumps(compute())
    path = folder / f"{name}.json"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(compute()))
    return path.read_text()


def ratio(errors: Errors, reference: Errors) -> float:
    """Over the factors and leads that both have. A peer scores even the factors that a set leaves out."""
    return statistics.geometric_mean(errors[key] / reference[key] for key in reference if key in errors)


def print_set(data: Set, ours: Result, release: Result, peers: dict[str, Errors]) -> None:
    reference = release.errors["ridge"]
    methods = {"georidge": ours.errors["ridge"], "release": reference, **peers}
    methods |= {baseline: ours.errors[baseline] for baseline in ["drift", "persistence"]}
    rows: list[list[object]] = []
    for name, errors in methods.items():
        rows.append([name, *(f"{errors[key]:.4g}" for key in reference), f"{ratio(errors, reference):.3f}"])
    rows.append(["80% regions cover", *(f"{ours.coverage[key]:.0%}" for key in reference), ""])
    print_table(f"{data.number}. {data.name}", ["method", *reference, "over the release"], rows)


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED_DATA, help="the third-party data")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--sets", type=int, nargs="+", help="only those with these numbers")
    parser.add_argument("--validation", action="store_true", help="score a split of each training part instead")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the results of the release and the peers")
    return parser.parse_args()


def compare(data: Set, options: argparse.Namespace, folder: Path) -> tuple[float, list[object]]:
    """Prints the set's table. Returns its ratio to the release, and its row of the summary."""

    def score_release() -> object:
        return asdict(score(os.environ["GEORIDGE_RELEASE"], data, for_release(data), options.seeds, folder))

    name = f"{'validation' if options.validation else 'test'}-{data.number}"
    ours = score(os.environ["GEORIDGE"], data, backtest_arguments(data), options.seeds, folder)
    release = Result(**json.loads(remembered(options.keep, f"{name}-release-{options.seeds}", score_release)))
    peers: dict[str, Errors] = {}
    if not options.no_peers:
        peers = json.loads(remembered(options.keep, f"{name}-peers", partial(score_peers, data, folder)))
    print_set(data, ours, release, peers)

    errors = ours.errors["ridge"]
    rivals = peers | {baseline: ours.errors[baseline] for baseline in ["drift", "persistence"]}
    best = max(rivals, key=lambda rival: ratio(errors, rivals[rival]))
    over_release = ratio(errors, release.errors["ridge"])
    cells = [f"{over_release:.3f}", best, f"{ratio(errors, rivals[best]):.3f}"]
    times = [f"{result.training_seconds:.2f}" for result in (ours, release)]
    return over_release, [f"{data.number} {data.name}", *cells, *times]


def main() -> None:
    options = parse_options()
    print(machine())
    ratios: dict[int, float] = {}
    summary = []
    with tempfile.TemporaryDirectory() as name:
        for data in all_sets(options.data, Path(name), options.validation):
            if options.sets and data.number not in options.sets:
                continue
            over_release, row = compare(data, options, Path(name))
            summary.append(row)
            if data.in_figure:
                ratios[data.number] = over_release
    header = ["set", "over the release", "best peer", "over that peer", "training, s", "the release's, s"]
    print_table(f"Errors, over {options.seeds} seeds", header, summary)
    if older := [value for number, value in ratios.items() if number <= LAST_OLDER_SET]:
        print(f"\nSets 1 to {LAST_OLDER_SET}: {statistics.geometric_mean(older):.4f}")
    if ratios:
        print(f"The suite's figure: {statistics.geometric_mean(ratios.values()):.4f}")


if __name__ == "__main__":
    main()
