"""Ships, aircraft and buoys: georidge beside LightGBM and a Kalman filter, on the same cases."""

import io
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from common import georidge, print_table
from track_peers import Kalman, LightGbm, Tracks, kilometres_between


@dataclass
class Fleet:
    name: str
    step_seconds: int
    leads: list[int]


FLEETS = [Fleet("aircraft", 30, [2, 10, 20]), Fleet("ships", 120, [5, 15, 30]), Fleet("buoys", 3600, [3, 12, 24])]


def score_peer(
    peer: LightGbm | Kalman, training: Tracks, test: Tracks, leads: list[int], cases: list[int]
) -> list[str]:
    """Its errors and its seconds of training. Fails unless it has as many `cases` as georidge."""
    start = time.perf_counter()
    peer.fit(training, leads)
    seconds, rows, cells = time.perf_counter() - start, test.cutoffs(), []
    for lead, count in zip(leads, cases, strict=True):
        errors = kilometres_between(peer.predict(test, rows, lead), test.truths(rows, lead))
        if np.isfinite(errors).sum() != count:
            raise RuntimeError(f"the peer has {np.isfinite(errors).sum()} cases at lead {lead}, and georidge {count}")
        cells.append(f"{np.nanmean(errors):.4g}")
    return [*cells, f"{seconds:.0f}"]


def compare_fleet(fleet: Fleet, training: Path, test: Path) -> None:
    horizons = [f"{lead * fleet.step_seconds // 60}min" for lead in fleet.leads]
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder) / "model"
        trained = georidge(
            "train", training, "--step", f"{fleet.step_seconds}s", "--horizon", horizons[-1], "-o", model
        )
        output = georidge("backtest", model, test, "--horizon", ",".join(horizons), "--level", 80).output
    scores = dict(iter(pd.read_csv(io.StringIO(output)).groupby("method")))
    cases = list(scores["ridge"]["cases"])

    def cells(method: str, column: str = "mean_error") -> list[str]:
        return [f"{number:.4g}" for number in scores[method][column]]

    tracks = [Tracks.of(pd.read_csv(path, parse_dates=["time"]), fleet.step_seconds) for path in (training, test)]
    rows: list[list[object]] = [
        ["cases", *cases, ""],
        ["georidge", *cells("ridge"), f"{trained.seconds:.0f}"],
        ["LightGBM", *score_peer(LightGbm(), tracks[0], tracks[1], fleet.leads, cases)],
        ["Kalman filter", *score_peer(Kalman(), tracks[0], tracks[1], fleet.leads, cases)],
        ["drift", *cells("drift"), ""],
        ["persistence", *cells("persistence"), ""],
        ["georidge's 80% regions cover", *cells("ridge", "coverage"), ""],
    ]
    print_table(f"{fleet.name.capitalize()}, km", ["method", *horizons, "training, s"], rows)


def compare_fleets(folder: Path) -> None:
    for fleet in FLEETS:
        compare_fleet(fleet, folder / f"{fleet.name}-train.csv.gz", folder / f"{fleet.name}-test.csv.gz")
