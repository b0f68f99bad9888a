"""Two forecasters for irregular tracks: LightGBM, and a constant-velocity Kalman filter."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from storm_peers import RADIUS_KM, Array, Rows, axes, distance_km

# The mean velocities that the trees see are over so many steps.
AGES = [1, 2, 3, 6, 12, 24]


@dataclass
class Tracks:
    """Fixes in order of id and time. Positions are in km from the Earth's centre."""

    ids: pd.Series
    seconds: Array
    degrees: Array
    step: float

    @staticmethod
    def of(fixes: pd.DataFrame, step: float) -> "Tracks":
        fixes = fixes.drop_duplicates(["id", "time"]).sort_values(["id", "time"], ignore_index=True)
        seconds = (fixes["time"] - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()
        return Tracks(fixes["id"], seconds, fixes[["lat", "lon"]].to_numpy(), step)

    def __post_init__(self) -> None:
        self.up, self.east, self.north = axes(self.degrees[:, 0], self.degrees[:, 1])
        self.positions = RADIUS_KM * self.up
        self.series = pd.factorize(self.ids)[0]
        # One clock for all tracks, on which they lie far apart.
        self.clock = self.seconds - self.seconds.min() + 1e9 * self.series

    def cutoffs(self) -> Rows:
        """The last fix in each step."""
        intervals = np.ceil(self.seconds / self.step) + 1e12 * self.series
        return np.flatnonzero(np.diff(intervals, append=np.inf) > 0)

    def at(self, rows: Rows, offset: float, longest_gap: float) -> Array:
        """The position so many seconds from each row; NaN unless there are fixes close enough around it."""
        time = self.clock[rows] + offset
        later = np.searchsorted(self.clock, time).clip(1, len(self.clock) - 1)
        start, end = self.clock[later - 1], self.clock[later]
        share = ((time - start) / (end - start))[:, None]
        is_known = (time == end) | (time == start) | ((start < time) & (time < end) & (end - start <= longest_gap))
        return np.where(
            is_known[:, None], (1 - share) * self.positions[later - 1] + share * self.positions[later], np.nan
        )

    def truths(self, rows: Rows, lead: int) -> Array:
        return self.at(rows, lead * self.step, 1.01 * self.step)

    def in_plane(self, rows: Rows, positions: Array) -> np.ndarray:
        """Kilometres east of each row as the real part, and north as the imaginary."""
        return (positions * self.east[rows]).sum(1) + 1j * (positions * self.north[rows]).sum(1)

    def from_plane(self, rows: Rows, offsets: np.ndarray) -> Array:
        height = np.sqrt(RADIUS_KM**2 - abs(offsets) ** 2)[:, None]
        return (
            height * self.up[rows] + offsets.real[:, None] * self.east[rows] + offsets.imag[:, None] * self.north[rows]
        )


def kilometres_between(a: Array, b: Array) -> Array:
    def degrees(p: Array) -> Array:
        return np.degrees(np.stack([np.arctan2(p[:, 2], np.hypot(p[:, 0], p[:, 1])), np.arctan2(p[:, 1], p[:, 0])], 1))

    return distance_km(degrees(a), degrees(b))


class LightGbm:
    """One model per lead and coordinate, for the difference from drift along and across the heading."""

    def inputs(self, tracks: Tracks, rows: Rows) -> tuple[Array, np.ndarray, np.ndarray]:
        """The features, the latest velocity and its direction."""
        velocities = [-tracks.in_plane(rows, tracks.at(rows, -age * tracks.step, 1e8)) / age for age in AGES]
        latest = np.nan_to_num(velocities[0])
        heading = np.exp(1j * np.angle(latest))
        turned = [part(velocity / heading) for velocity in velocities for part in (np.real, np.imag)]
        return (
            np.column_stack([*turned, latest.real, latest.imag, np.angle(latest), tracks.degrees[rows]]),
            latest,
            heading,
        )

    def fit(self, tracks: Tracks, leads: list[int]) -> None:
        import lightgbm

        rows = tracks.cutoffs()
        features, latest, heading = self.inputs(tracks, rows)
        options = {"objective": "l1", "learning_rate": 0.07, "verbose": -1, "seed": 0}
        self.models = {}
        for lead in leads:
            target = (tracks.in_plane(rows, tracks.truths(rows, lead)) - lead * latest) / heading
            known = ~np.isnan(target)
            sets = [lightgbm.Dataset(features[known], part[known]) for part in (target.real, target.imag)]
            self.models[lead] = [lightgbm.train(options, examples, 300) for examples in sets]

    def predict(self, tracks: Tracks, rows: Rows, lead: int) -> Array:
        features, latest, heading = self.inputs(tracks, rows)
        along, across = (np.asarray(model.predict(features)) for model in self.models[lead])
        return tracks.from_plane(rows, lead * latest + (along + 1j * across) * heading)


class Kalman:
    """White noise in acceleration and in the fixes. Their ratio is tuned for each lead on the training tracks."""

    RATIOS = 10.0 ** np.arange(-3, 5)

    def states(self, tracks: Tracks, ratio: float) -> tuple[Array, Array]:
        """The filtered position and velocity at every fix, with time in steps and a fix's variance as 1."""
        position, velocity = tracks.positions.copy(), np.zeros_like(tracks.positions)
        count = len(position)
        of_position, of_both, of_velocity = np.ones(count), np.zeros(count), np.full(count, 1e9)
        numbers = tracks.ids.groupby(tracks.ids).cumcount()
        for number, now in numbers.groupby(numbers).indices.items():
            if number == 0:
                continue
            before = now - 1
            time = (tracks.seconds[now] - tracks.seconds[before]) / tracks.step
            p = of_position[before] + 2 * time * of_both[before] + time**2 * of_velocity[before] + ratio * time**3 / 3
            c = of_both[before] + time * of_velocity[before] + ratio * time**2 / 2
            expected = position[before] + time[:, None] * velocity[before]
            surprise = (tracks.positions[now] - expected) / (p + 1)[:, None]
            position[now], velocity[now] = expected + p[:, None] * surprise, velocity[before] + c[:, None] * surprise
            of_position[now], of_both[now] = p / (p + 1), c / (p + 1)
            of_velocity[now] = of_velocity[before] + ratio * time - c**2 / (p + 1)
        return position, velocity

    def fit(self, tracks: Tracks, leads: list[int]) -> None:
        rows, errors = tracks.cutoffs(), []
        for ratio in self.RATIOS:
            position, velocity = self.states(tracks, ratio)
            forecasts = [(position[rows] + lead * velocity[rows], tracks.truths(rows, lead)) for lead in leads]
            errors.append([np.nanmean(kilometres_between(*pair)) for pair in forecasts])
        self.ratios = dict(zip(leads, self.RATIOS[np.argmin(errors, axis=0)], strict=True))

    def predict(self, tracks: Tracks, rows: Rows, lead: int) -> Array:
        position, velocity = self.states(tracks, self.ratios[lead])
        return position[rows] + lead * velocity[rows]
