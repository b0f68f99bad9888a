"""The data sets on which every change to the forecaster is scored."""

import io
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from common import ATLANTIC, georidge

# The share of a training part that `--validation` scores in place of the test part.
HELD_OUT = 0.3
CAR_NOISES = ["0.3", "1", "10"]


@dataclass
class Set:
    number: int
    name: str
    training: list[object]
    """The input and the options that read it."""
    test: list[object]
    horizons: list[str]
    kinds: list[str]
    """The kind of each factor, for the peers."""
    training_options: list[object] = field(default_factory=list)
    factors: list[str] = field(default_factory=list)
    """The factors that are scored, if not all."""
    min_history: int = 1
    score_from: str | None = None
    """The test part repeats the training part as history, and is scored from this time on."""
    in_figure: bool = True
    manifold: str | None = None
    """If the files do not say it. A backtest takes it from the model."""

    def reading(self, part: list[object]) -> list[object]:
        """The arguments that read one of its parts without a model."""
        return [*part, "--manifold", self.manifold] if self.manifold else part


def table(*arguments: object) -> pd.DataFrame:
    return pd.read_csv(io.StringIO(georidge("read", *arguments).output), dtype={"id": str, "time": str})


def saved(rows: pd.DataFrame, path: Path) -> Path:
    rows.to_csv(path, index=False)
    return path


def storm_sets(data: Path, folder: Path, validation: bool) -> list[Set]:
    years, later, pacific_years = ("1980-2020", "2021-2024", "2019-2024")
    if validation:
        years, later, pacific_years = ("1980-2012", "2013-2020", "2011-2018")
    past: list[object] = [ATLANTIC, "--years", years]
    recent: list[object] = [ATLANTIC, "--years", later]
    pacific: list[object] = [data / "storms/hurdat2/pacific-1949-2024.txt", "--years", pacific_years]
    fixes = table(*past)
    twenty = saved(fixes[fixes["id"].isin(fixes["id"].unique()[-20:])], folder / "twenty-storms.csv")
    leads, kinds = ["12h", "24h", "72h", "120h"], ["earth", "euclidean"]
    return [
        Set(1, "Atlantic storms, track", past, recent, leads, kinds, factors=["earth"]),
        Set(2, "Atlantic storms, wind", past, recent, leads, kinds, factors=["wind"]),
        Set(3, "from 20 storms", [twenty], recent, ["24h", "72h"], kinds),
        Set(4, "Atlantic model in the Pacific", past, pacific, ["24h", "72h"], kinds),
    ]


def other_sets(data: Path, folder: Path) -> list[Set]:
    def fleet(number: int, name: str, path: str, step: str, horizons: list[str]) -> Set:
        training, test = data / f"{path}-train.csv.gz", data / f"{path}-test.csv.gz"
        return Set(number, name, [training], [test], horizons, ["earth"], ["--step", step, "--horizon", horizons[-1]])

    def poses(number: int, name: str, training: str, test: str, horizon: str) -> Set:
        return Set(number, name, [data / f"poses/{training}.txt"], [data / f"poses/{test}.txt"], [horizon], ["se3"])

    def pair(number: int, name: str, files: list[list[object]], manifold: str, horizons: list[str]) -> Set:
        options: list[object] = ["--horizon", horizons[-1]]
        return Set(number, name, files[0], files[1], horizons, [manifold.split("=")[0]], options, manifold=manifold)

    def split_files(number: int, name: str, path: str, manifold: str, horizons: list[str], history: int) -> Set:
        files: list[list[object]] = [[data / path.format("train")], [data / path.format("test")]]
        return replace(pair(number, name, files, manifold, horizons), min_history=history)

    def one_series(number: int, name: str, file: list[object], manifold: str, last: str, horizons: list[str]) -> Set:
        return replace(pair(number, name, [[*file, "--until", last], file], manifold, horizons), score_from=last)

    geese = data / "animals/barnacle-geese.csv"
    rats = pd.read_csv(data / "shapes/rats.csv")
    is_early = rats["rat"].isin(rats["rat"].unique()[:13])
    early_rats: list[object] = [saved(rats[is_early], folder / "early-rats.csv"), "--id", "rat"]
    late_rats: list[object] = [saved(rats[~is_early], folder / "late-rats.csv"), "--id", "rat"]
    pole: list[object] = [data / "series/polar-motion.csv.gz"]
    polar_motion = one_series(18, "polar motion", pole, "euclidean=x,y", "2015-12-31", ["1d", "30d", "90d"])
    return [
        fleet(5, "aircraft", "tracks/aircraft", "30s", ["1min", "5min", "10min"]),
        fleet(6, "ships", "tracks/ships", "120s", ["10min", "30min", "60min"]),
        fleet(7, "buoys", "tracks/buoys", "1h", ["3h", "12h", "24h"]),
        Set(8, "geese", [geese, "--years", "2008"], [geese, "--years", "2009-2010"], ["2h", "24h"], ["earth"]),
        replace(poses(9, "TUM-VI", "tum-vi-room1", "tum-vi-room4", "0.1s"), factors=["rotation"]),
        poses(10, "KITTI 00 to 05", "kitti-00", "kitti-05", "10"),
        split_files(11, "CMU joints", "motion/cmu-{}.csv.gz", "rotvec=j3_x..j37_z", ["2", "4", "10", "25"], 50),
        one_series(12, "six stocks", [data / "spd/realized-covariance.csv"], "spd=V1..V21", "2136", ["1"]),
        one_series(
            13, "ten stocks", [data / "spd/dow-10.csv.gz", "--time", "day"], "spd=BAC_BAC..KO_KO", "1500", ["1"]
        ),
        Set(14, "rats", early_rats, late_rats, ["1"], ["kendall2"], manifold="kendall2=x1..y8"),
        fleet(15, "seals", "animals/seals", "1h", ["1h", "6h", "24h"]),
        split_files(16, "walkers", "people/walkers-{}.csv.gz", "euclidean=x,y", ["12"], 8),
        poses(17, "KITTI 02 to 07", "kitti-02", "kitti-07", "10"),
        replace(polar_motion, score_from="2016-01-01"),
        split_files(19, "cars", "tracks/cars-{}.csv", "euclidean=x,y", ["5"], 13),
    ]


def within_training(whole: Set, folder: Path) -> Set:
    """The set with its training part cut in two: by series if it has several, and otherwise in time."""
    rows = table(*whole.reading(whole.training))
    columns = [name for name in rows if name not in ("id", "time")]
    manifold = f"{whole.kinds[0]}={columns[0]}..{columns[-1]}"
    if "id" not in rows:
        rows.insert(0, "id", "0")
    if rows["id"].nunique() < 4:
        is_held_out = rows.groupby("id").cumcount() >= (1 - HELD_OUT) * rows.groupby("id")["id"].transform("size")
    elif whole.name == "walkers":
        # Its test part is another scene.
        is_held_out = rows["id"].str.startswith(("biwi", "uni", "crowds_zara01"))
    else:
        ids = rows["id"].unique()
        held_out = np.random.default_rng(0).choice(ids, max(1, round(HELD_OUT * len(ids))), replace=False)
        is_held_out = rows["id"].isin(held_out)
    training = saved(rows[~is_held_out], folder / f"{whole.number}-training.csv")
    test = saved(rows if whole.score_from else rows[is_held_out], folder / f"{whole.number}-test.csv")
    first = str(rows["time"][is_held_out].iloc[0]) if whole.score_from else None
    return replace(whole, training=[training], test=[test], score_from=first, manifold=manifold)


def noisy_cars(cars: Set, data: Path, folder: Path, validation: bool) -> list[Set]:
    """The model of clean drives on drives with noise in each coordinate. They stand outside the figure."""
    sets = []
    for number, noise in enumerate(CAR_NOISES, start=20):
        path = data / f"tracks/cars-test-noise-{noise}.csv"
        if validation:
            rows = table(*cars.reading(cars.test))
            rows[["x", "y"]] += np.random.default_rng(number).normal(0, float(noise), (len(rows), 2))
            path = saved(rows, folder / path.name)
        name = f"cars with {noise} m of noise"
        sets.append(replace(cars, number=number, name=name, test=[path], in_figure=False))
    return sets


def all_sets(data: Path, folder: Path, validation: bool) -> list[Set]:
    others = other_sets(data, folder)
    if validation:
        others = [within_training(whole, folder) for whole in others]
    return storm_sets(data, folder, validation) + others + noisy_cars(others[-1], data, folder, validation)
