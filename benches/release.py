"""Checks that the models of each release forecast the suite's sets as they did. It fails if any does not."""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import SHARED_DATA, georidge, measure, print_table
from skill import for_release
from suite import Set, all_sets

SAME_FORECAST = 1e-5
# The sets that each release can read, and train on in useful time.
SETS_OF_RELEASE = {"e39227b": [1, 3, 8, 9, 10, 12, 14], "6716253": [1, 3, *range(5, 20)]}


def largest_difference(release: Path, data: Set, folder: Path) -> tuple[int, float]:
    """The number of forecasts, and how far any value or radius has moved, relative to the largest in its column."""
    model = folder / "model"
    measure(release, "train", *data.reading(data.training), *data.training_options, "-o", model)
    asked = ["backtest", model, *for_release(data), "--level", 50, "--cases"]
    measure(release, *asked, folder / "before.csv")
    georidge(*asked, folder / "now.csv")
    before = pd.read_csv(folder / "before.csv")
    now = pd.read_csv(folder / "now.csv")
    if "wind" in before:
        # A model of format version 1 could forecast a negative wind, which is now held at 0.
        before["wind"] = before["wind"].clip(lower=0)
    values = [name for name in before if f"{name}_truth" in before or name.endswith("_radius")]
    if not now[values].isna().equals(before[values].isna()):
        return len(now), np.inf
    return len(now), float(np.nanmax((now[values] - before[values]).abs() / before[values].abs().max()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED_DATA, help="the third-party data")
    parser.add_argument("--releases", nargs="+", choices=list(SETS_OF_RELEASE), default=list(SETS_OF_RELEASE))
    options = parser.parse_args()
    rows: list[list[object]] = []
    differences = []
    with tempfile.TemporaryDirectory() as name:
        sets = all_sets(options.data, Path(name), validation=False)
        for commit in options.releases:
            release = Path(os.environ["GEORIDGE_RELEASE"]).with_name(f"georidge-{commit}")
            for data in sets:
                if data.number in SETS_OF_RELEASE[commit]:
                    forecasts, difference = largest_difference(release, data, Path(name))
                    rows.append([commit, data.name, forecasts, f"{difference:.1e}"])
                    differences.append(difference)
    print_table("The models of each release", ["release", "set", "forecasts", "difference"], rows)
    if max(differences) > SAME_FORECAST:
        sys.exit(f"\nSome differ by more than {SAME_FORECAST}")


if __name__ == "__main__":
    main()
