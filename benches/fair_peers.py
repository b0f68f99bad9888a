"""A robust autoregression and LightGBM, which get the inputs and the training rows that georidge has."""

from collections.abc import Callable
from dataclasses import dataclass

import lightgbm
import numpy as np
import numpy.typing as npt
import pandas as pd
from covariance_peers import Array, from_triangles, har_on_logarithms
from peer_geometry import GEOMETRIES, Covariances, Geometry
from suite import Set, table

Rows = npt.NDArray[np.int64]

AGES = [0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512]
# As in georidge: training rows times dimension, and the fewest rows that large spaces still get.
TRAINING_NUMBERS = 150_000
FEWEST_ROWS = 8000
# Above this dimension one set of trees serves all coordinates.
LARGEST_JOINT_DIMENSION = 16
REWEIGHTINGS = 10
SECONDS_PER_YEAR = 365.2425 * 86400


def seconds(times: pd.Series) -> Array:
    if ":" not in times.iloc[0]:
        return times.astype(float).to_numpy()
    instants = pd.to_datetime(times, format="ISO8601", utc=True)
    return (instants - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()


@dataclass
class Archive:
    """Observations in order of series and time, with the points of each factor."""

    ids: pd.Series
    times: Array
    is_dated: bool
    geometries: list[Geometry]
    points: list[Array]
    step: float

    @staticmethod
    def of(rows: pd.DataFrame, kinds: list[str], step: float) -> "Archive":
        values = rows.drop(columns=["id", "time", "tropical"], errors="ignore").to_numpy(dtype=float)
        ids = rows["id"] if "id" in rows else pd.Series("", index=rows.index)
        geometries = [GEOMETRIES[kind] for kind in kinds]
        points = read_factors(geometries, values)
        return Archive(ids, seconds(rows["time"]), ":" in rows["time"].iloc[0], geometries, points, step)

    def __post_init__(self) -> None:
        self.series = pd.factorize(self.ids)[0]
        self.ages = self.times - pd.Series(self.times).groupby(self.series).transform("min").to_numpy()
        # One clock for all series, on which they lie far apart.
        self.spacing = 2 * self.ages.max() + 2000 * self.step
        self.clock = self.ages + self.spacing * self.series

    def rows_of(self, cases: pd.DataFrame) -> Rows:
        firsts = pd.Series(self.times).groupby(self.ids.to_numpy(), sort=False).min()
        series = firsts.index.get_indexer(pd.Index(cases["id"])) if len(firsts) > 1 else np.zeros(len(cases), int)
        clock = seconds(cases["cutoff"]) - firsts.to_numpy()[series] + self.spacing * series
        return np.searchsorted(self.clock, clock - 1e-4 * self.step)

    def log(self, rows: Rows, others: Rows) -> Array:
        factors = zip(self.geometries, self.points, strict=True)
        return np.hstack([geometry.log(points[rows], points[others]) for geometry, points in factors])

    def displacements(self, rows: Rows, offset: float, longest_gap: float) -> Array:
        """Where the series is `offset` from each row, in its coordinates; NaN without observations around that."""
        time = self.clock[rows] + offset
        later = np.searchsorted(self.clock, time).clip(1, len(self.clock) - 1)
        start, end = self.clock[later - 1], self.clock[later]
        share = (time - start) / (end - start)
        is_exact = np.minimum(abs(time - start), abs(time - end)) < 1e-3 * self.step
        is_between = (start < time) & (time < end) & (end - start <= longest_gap)
        between = (1 - share[:, None]) * self.log(rows, later - 1) + share[:, None] * self.log(rows, later)
        return np.where((is_exact | is_between)[:, None], between, np.nan)

    def velocities(self, rows: Rows, ages: list[float], longest_gap: float) -> Array:
        """rows × ages × dimension: the mean velocity since each age. A missing one repeats the one before."""
        found = [np.zeros_like(self.log(rows, rows))]
        for age in ages:
            velocity = -self.displacements(rows, -age * self.step, max(longest_gap, age * self.step)) / age
            found.append(np.where(np.isnan(velocity), found[-1], velocity))
        return np.stack(found[1:], axis=1)

    def context(self, rows: Rows, with_age: bool) -> Array:
        """The place, the series' age and the season."""
        factors = zip(self.geometries, self.points, strict=True)
        columns = [points[rows] for geometry, points in factors if geometry.place_matters]
        if with_age:
            columns.append(self.ages[rows, None])
        if self.is_dated:
            columns.append(self.times[rows, None] % SECONDS_PER_YEAR // 86400)
        return np.hstack([np.zeros((len(rows), 0)), *columns])

    def parts(self) -> list[slice]:
        sizes = []
        for geometry, points in zip(self.geometries, self.points, strict=True):
            sizes += geometry.part_sizes(geometry.log(points[:1], points[:1]).shape[1])
        return [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]

    def errors(self, rows: Rows, displacements: Array, truths: Array) -> list[Array]:
        errors, first = [], 0
        true_points = read_factors(self.geometries, truths)
        for geometry, points, truth in zip(self.geometries, self.points, true_points, strict=True):
            size = geometry.log(points[:1], points[:1]).shape[1]
            errors += geometry.errors(geometry.exp(points[rows], displacements[:, first : first + size]), truth)
            first += size
        return errors


def read_factors(geometries: list[Geometry], values: Array) -> list[Array]:
    """Two factors are a storm's position and its wind."""
    pieces = [values] if len(geometries) == 1 else [values[:, :2], values[:, 2:]]
    return [geometry.read(piece) for geometry, piece in zip(geometries, pieces, strict=True)]


@dataclass
class Inputs:
    velocities: Array
    context: Array
    latest: Array
    """The velocity over the last step."""
    parts: list[slice]


Peer = Callable[[Inputs, Array, Inputs], Array]
"""From training's inputs and mean velocities to come, those of the test."""


def autoregression(training: Inputs, targets: Array, test: Inputs) -> Array:
    """The least mean distance, with a slope per part and age. In two dimensions a slope may also turn the vector."""

    def regressors(velocities: Array) -> Array:
        turned = [np.stack([-velocities[..., 1], velocities[..., 0]], -1)] if velocities.shape[2] == 2 else []
        return np.concatenate([velocities, *turned], axis=1).transpose(0, 2, 1)

    forecasts = []
    for part in training.parts:
        known = ~np.isnan(targets[:, part.start])
        past, future = regressors(training.velocities[known][..., part]), targets[known, part]
        roots = np.ones(len(past))
        for _ in range(REWEIGHTINGS):
            design = (past * roots[:, None, None]).reshape(-1, past.shape[2])
            slopes = np.linalg.lstsq(design.T @ design, design.T @ (future * roots[:, None]).ravel(), rcond=None)[0]
            distances = np.linalg.norm(past @ slopes - future, axis=1)
            roots = (distances + 0.02 * distances.mean() + 1e-30) ** -0.5
        forecasts.append(regressors(test.velocities[..., part]) @ slopes)
    return np.hstack(forecasts)


def boosted(features: Array, target: Array, test_features: Array) -> Array:
    known = ~np.isnan(target)
    leaf = int(np.clip(known.sum() / 20, 3, 20))
    options = {"objective": "l1", "learning_rate": 0.05, "min_data_in_leaf": leaf, "max_bin": 63, "verbose": -1}
    trees = lightgbm.train(options, lightgbm.Dataset(features[known], target[known]), 250)
    return np.asarray(trees.predict(test_features))


def turned(vectors: Array, inputs: Inputs, direction: int) -> Array:
    """Into the frame of the heading, in each part of two dimensions; or back, if `direction` is -1."""
    vectors = vectors.copy()
    for part in (part for part in inputs.parts if part.stop - part.start == 2):
        heading = np.angle(inputs.latest[:, part] @ [1, 1j]).reshape(-1, *[1] * (vectors.ndim - 2))
        plane = (vectors[..., part] @ [1, 1j]) * np.exp(-1j * direction * heading)
        vectors[..., part] = np.stack([plane.real, plane.imag], -1)
    return vectors


def light_gbm(training: Inputs, targets: Array, test: Inputs) -> Array:
    """Trees for each coordinate of the difference from the better of drift and persistence."""
    drifts = np.nansum(abs(targets - training.latest), axis=0) < np.nansum(abs(targets), axis=0)
    shares = np.concatenate([np.full(part.stop - part.start, drifts[part].mean() >= 0.5) for part in training.parts])
    remainders = turned(targets - shares * training.latest, training, 1)
    dimension = targets.shape[1]

    def changes(inputs: Inputs) -> Array:
        # Trees cannot subtract, so they get each velocity's difference from the latest too.
        return turned(np.concatenate([inputs.velocities, inputs.velocities - inputs.latest[:, None]], 1), inputs, 1)

    def joint(inputs: Inputs) -> Array:
        return np.hstack([changes(inputs).reshape(len(inputs.latest), -1), inputs.latest, inputs.context])

    def by_coordinate(inputs: Inputs) -> Array:
        motion = changes(inputs).transpose(0, 2, 1)
        numbers = np.broadcast_to(np.arange(dimension), motion.shape[:2])
        return np.dstack([motion, inputs.context[:, :dimension], numbers]).reshape(len(motion) * dimension, -1)

    if dimension > LARGEST_JOINT_DIMENSION:
        found = boosted(by_coordinate(training), remainders.ravel(), by_coordinate(test)).reshape(-1, dimension)
    else:
        features, test_features = joint(training), joint(test)
        found = np.stack([boosted(features, column, test_features) for column in remainders.T], axis=1)
    return np.asarray(turned(found, test, -1) + shares * test.latest)


def kalman_velocities(archive: Archive, ratio: float) -> tuple[Array, Array]:
    """A constant-velocity filter, with white noise in the fixes and `ratio` times that in the acceleration.

    It gives each fix's offset to the filtered position, and the velocity per step.
    """
    count = len(archive.times)
    steps = -archive.log(np.arange(count), np.arange(count) - 1)
    offset, velocity = np.zeros_like(steps), np.zeros_like(steps)
    of_position, of_both, of_velocity = np.ones(count), np.zeros(count), np.full(count, 1e9)
    numbers = archive.ids.groupby(archive.series).cumcount()
    for number, now in numbers.groupby(numbers).indices.items():
        if number == 0:
            continue
        before = now - 1
        time = (archive.times[now] - archive.times[before]) / archive.step
        p = of_position[before] + 2 * time * of_both[before] + time**2 * of_velocity[before] + ratio * time**3 / 3
        c = of_both[before] + time * of_velocity[before] + ratio * time**2 / 2
        innovation = (steps[now] - offset[before] - time[:, None] * velocity[before]) / (p + 1)[:, None]
        offset[now], velocity[now] = -innovation, velocity[before] + c[:, None] * innovation
        of_position[now], of_both[now] = p / (p + 1), c / (p + 1)
        of_velocity[now] = of_velocity[before] + ratio * time - c**2 / (p + 1)
    return offset, velocity


class UsualMethod:
    """What a set's own field would use: a Kalman filter for tracks, HAR for covariances, mean growth for shapes."""

    def __init__(self, kinds: list[str], training: Archive, test: Archive) -> None:
        self.training, self.test = training, test
        self.name = {"spd": "HAR", "kendall2": "mean growth"}.get(kinds[0], "Kalman filter")
        if self.name == "Kalman filter":
            ratios = 10.0 ** np.arange(-4, 5)
            self.filters = [(kalman_velocities(training, r), kalman_velocities(test, r)) for r in ratios]

    def displacements(self, training_rows: Rows, targets: Array, rows: Rows, lead: float) -> Array:
        if self.name == "HAR":
            geometry, points, days = Covariances(), self.test.points[0], len(self.training.times)
            forecasts = geometry.triangles(har_on_logarithms(from_triangles(points), days))
            return geometry.log(points[rows], forecasts[rows + 1 - days])
        if self.name == "mean growth":
            growth = pd.DataFrame(targets).groupby(self.training.ages[training_rows]).mean()
            return np.asarray(lead * growth.reindex(self.test.ages[rows]).fillna(0).to_numpy())
        found = []
        for part in self.training.parts():
            misses = [
                (offset / lead + velocity)[training_rows, part] - targets[:, part]
                for (offset, velocity), _ in self.filters
            ]
            best = np.argmin([np.nanmean(np.linalg.norm(miss, axis=1)) for miss in misses])
            offset, velocity = self.filters[best][1]
            found.append((offset + lead * velocity)[rows, part])
        return np.hstack(found)


def score_all(data: Set, cases: pd.DataFrame, step: str) -> dict[str, dict[str, float]]:
    """Each peer's mean errors by "factor horizon", on the rows of a backtest's `--cases`."""
    ticks = pd.Timedelta(step).total_seconds() if step[-1].isalpha() else float(step)
    training, test = (Archive.of(table(*data.reading(part)), data.kinds, ticks) for part in (data.training, data.test))
    spacings = np.diff(training.clock)[np.diff(training.series) == 0]
    longest_gap = max(8 * ticks, 3 * float(np.quantile(spacings, 0.95)))
    youngest, oldest = min(1.0, np.median(spacings) / ticks / 2 + 1e-9), np.quantile(training.ages, 0.75) / ticks
    ages = [age for age in AGES if age == 1 or youngest < age <= oldest]

    def inputs(archive: Archive, rows: Rows) -> Inputs:
        velocities = archive.velocities(rows, ages, longest_gap)
        context = archive.context(rows, with_age=training.series.max() >= 4)
        return Inputs(velocities, context, velocities[:, ages.index(1)], archive.parts())

    most = max(TRAINING_NUMBERS // training.parts()[-1].stop, FEWEST_ROWS)
    training_rows = np.sort(np.random.default_rng(0).permutation(len(training.times))[:most])
    training_inputs, usual = inputs(training, training_rows), UsualMethod(data.kinds, training, test)
    peers: dict[str, Peer] = {"autoregression": autoregression, "LightGBM": light_gbm}
    factors = [name.removesuffix("_drift_error") for name in cases if name.endswith("_drift_error")]
    scores: dict[str, dict[str, float]] = {name: {} for name in [*peers, usual.name]}
    for horizon, listed in cases.groupby("horizon", sort=False):
        rows, lead = test.rows_of(listed), float(np.median(seconds(listed["time"]) - seconds(listed["cutoff"]))) / ticks
        targets = training.displacements(training_rows, lead * ticks, 1.01 * ticks) / lead
        test_inputs = inputs(test, rows)
        forecasts = {name: lead * peer(training_inputs, targets, test_inputs) for name, peer in peers.items()}
        forecasts[usual.name] = usual.displacements(training_rows, targets, rows, lead)
        truths = listed[[name for name in listed if name.endswith("_truth")]].to_numpy(dtype=float)
        persisted = test.errors(rows, 0 * test_inputs.latest, truths)
        for name, displacements in forecasts.items():
            for factor, errors, still in zip(factors, test.errors(rows, displacements, truths), persisted, strict=True):
                is_case = listed[f"{factor}_error"].notna().to_numpy()
                if not np.allclose(still[is_case], listed[f"{factor}_persistence_error"][is_case], 1e-3, 1e-4):
                    raise RuntimeError(f"the peers have other cases of {factor} at {horizon} than georidge")
                scores[name][f"{factor} {horizon}"] = float(errors[is_case].mean())
    return scores
