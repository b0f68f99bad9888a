"""Holds this build to the first release: its accuracy, its saved models, and the time of its demo.

It fails if any figure is outside its limit. The release's own results are computed once and kept.
"""

import argparse
import io
import os
import statistics
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from common import ATLANTIC, SHARED_DATA, georidge, machine, measure, print_table

RELEASE = Path(os.environ.get("GEORIDGE_RELEASE", "georidge-e39227b"))
STORM_LEADS = "12h,24h,48h,72h,120h"
FLOOR = 0.015
FLOOR_OF_FEW = 0.03
SAME_FORECAST = 1e-5
DEMO_RATIO = 1.5


@dataclass
class Case:
    """One row or table of docs/accuracy.md."""

    name: str
    training: list[object]
    test: list[object]
    horizons: str
    limit: float = FLOOR
    # The factors and horizons that the docs give, if not all.
    shown: list[tuple[str, str]] = field(default_factory=list)


def storm_cases(data: Path, folder: Path) -> list[Case]:
    recent: list[object] = [ATLANTIC, "--years", "2021-2024"]
    past: list[object] = [ATLANTIC, "--years", "1980-2020"]
    cases = [
        Case("atlantic", past, recent, STORM_LEADS),
        Case("one-gaussian", [*past, "--richness", "gaussian"], recent, STORM_LEADS),
    ]
    fixes = pd.read_csv(ATLANTIC, usecols=["id", "time", "lat", "lon", "wind"])
    ids = fixes[fixes.groupby("id")["time"].transform("min") < "2021"]["id"].unique()
    for size in [5, 10, 20, 50, 100, 200, 400, 600]:
        path = folder / f"storms-{size}.csv"
        fixes[fixes["id"].isin(ids[-size:])].to_csv(path, index=False)
        shown = [("earth", "24h"), ("earth", "72h"), ("wind", "24h")]
        cases.append(Case(f"storms-{size}", [path], recent, "24h,72h", FLOOR_OF_FEW if size < 100 else FLOOR, shown))
    for name, file, trained, tested, limit in [
        ("hurdat2", "atlantic-1851-2024", "1980-2020", "2021-2024", FLOOR),
        ("hurdat2-2020", "atlantic-1851-2024", "2020", "2021", FLOOR_OF_FEW),
        ("pacific", "pacific-1949-2024", "1949-2018", "2019-2024", FLOOR),
    ]:
        path = data / "storms" / "hurdat2" / f"{file}.txt"
        cases.append(Case(name, [path, "--years", trained], [path, "--years", tested], STORM_LEADS, limit))
    return cases


def other_cases(data: Path, folder: Path) -> list[Case]:
    poses, covariances, geese = (
        data / "poses",
        data / "spd/realized-covariance.csv",
        data / "animals/barnacle-geese.csv",
    )
    rats = pd.read_csv(data / "shapes/rats.csv")
    is_early = rats["rat"].isin(rats["rat"].unique()[:13])
    rats[is_early].to_csv(folder / "early-rats.csv", index=False)
    rats[~is_early].to_csv(folder / "late-rats.csv", index=False)
    shapes: list[object] = [folder / "early-rats.csv", "--manifold", "kendall2=x1..y8", "--id", "rat"]
    matrices: list[object] = [covariances, "--manifold", "spd=V1..V21", "--until", 1999]
    return [
        Case(
            "tum-vi", [poses / "tum-vi-room1.txt"], [poses / "tum-vi-room4.txt"], "0.1s", FLOOR, [("rotation", "0.1s")]
        ),
        Case("kitti", [poses / "kitti-00.txt"], [poses / "kitti-05.txt"], "10"),
        Case("covariances", matrices, [covariances, "--from", 2000], "1"),
        Case("rats", shapes, [folder / "late-rats.csv"], "1", FLOOR_OF_FEW),
        Case("geese", [geese, "--years", "2008"], [geese, "--years", "2009-2010"], "2h,24h"),
    ]


def release_model(case: Case, seed: int) -> Path:
    model = RELEASE.parent / "models" / f"{case.name}-{seed}.model"
    if not model.exists():
        model.parent.mkdir(exist_ok=True)
        measure(RELEASE, "train", *case.training, "--seed", seed, "-o", model)
    return model


def errors_in(output: str) -> pd.Series:
    scores = pd.read_csv(io.StringIO(output), dtype={"horizon": str})
    return scores[scores["method"] == "ridge"].set_index(["factor", "horizon"])["mean_error"]


def check_floor(cases: list[Case], seeds: int, folder: Path) -> bool:
    header, holds = ["case", "worst figure", "release", "now", "change", "limit", "mean change", "training, s"], True
    print_table(f"Mean errors over {seeds} seeds", header, [])
    for case in cases:
        asked, ours, theirs, seconds = [*case.test, "--horizon", case.horizons], [], [], []
        for seed in range(seeds):
            theirs.append(errors_in(measure(RELEASE, "backtest", release_model(case, seed), *asked).output))
            seconds.append(georidge("train", *case.training, "--seed", seed, "-o", folder / "model").seconds)
            ours.append(errors_in(georidge("backtest", folder / "model", *asked).output))
        now, before = (pd.concat(errors, axis=1).mean(axis=1) for errors in [ours, theirs])
        changes = (now / before - 1).loc[case.shown or slice(None)]
        worst = changes.idxmax()
        holds &= bool((changes <= case.limit).all())
        figures = f"{before[worst]:.4g} | {now[worst]:.4g} | {changes[worst]:+.1%} | {case.limit:.1%}"
        print(
            f"| {case.name} | {' '.join(worst)} | {figures} | {changes.mean():+.1%} | {min(seconds):.1f} |", flush=True
        )
    return holds


def check_saved_models(cases: list[Case], folder: Path) -> bool:
    """Compares every forecast value and radius, relative to the largest in its column."""
    rows: list[list[object]] = []
    holds = True
    for case in cases:
        asked = ["backtest", release_model(case, 0), *case.test, "--horizon", case.horizons, "--level", 50, "--cases"]
        measure(RELEASE, *asked, folder / "before.csv")
        georidge(*asked, folder / "now.csv")
        before, now = pd.read_csv(folder / "before.csv"), pd.read_csv(folder / "now.csv")
        if "wind" in before:
            # The release could forecast a negative wind, which is corrected.
            before["wind"] = before["wind"].clip(lower=0)
        values = [name for name in before if f"{name}_truth" in before or name.endswith("_radius")]
        difference = float(np.nanmax((now[values] - before[values]).abs() / before[values].abs().max()))
        holds &= difference <= SAME_FORECAST and now[values].isna().equals(before[values].isna())
        rows.append([case.name, len(now), f"{difference:.1e}"])
    print_table(f"The release's models, which may differ by {SAME_FORECAST}", ["case", "forecasts", "difference"], rows)
    return holds


def check_demo(folder: Path) -> bool:
    arguments = ["demo", "--out", folder / "demo"]
    rounds = [(georidge(*arguments).seconds, measure(RELEASE, *arguments).seconds) for _ in range(3)]
    now, before = (statistics.median(times) for times in zip(*rounds, strict=True))
    row = [f"{before:.1f}", f"{now:.1f}", f"{now / before:.2f}", DEMO_RATIO]
    print_table("The demo, in seconds", ["release", "now", "ratio", "limit"], [row])
    return now <= DEMO_RATIO * before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED_DATA, help="the third-party data")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--cases", nargs="+", help="only these")
    parser.add_argument("--checks", nargs="+", choices=["floor", "models", "demo"], default=["floor", "models", "demo"])
    options = parser.parse_args()
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cases = storm_cases(options.data, folder) + other_cases(options.data, folder)
        cases = [case for case in cases if not options.cases or case.name in options.cases]
        checks = {
            "floor": lambda: check_floor(cases, options.seeds, folder),
            "models": lambda: check_saved_models(cases, folder),
            "demo": lambda: check_demo(folder),
        }
        if failed := [check for check in options.checks if not checks[check]()]:
            sys.exit(f"\nOutside the limits: {', '.join(failed)}")
    print("\nAll within the limits")


if __name__ == "__main__":
    main()
