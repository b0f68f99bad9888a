"""`georidge smooth` beside SciPy's splines: filling in storms, steadying a camera, and long series."""

import argparse
import io
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import ATLANTIC, SHARED_DATA, georidge, machine, print_table
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline, make_smoothing_spline
from scipy.spatial.transform import Rotation

Floats = NDArray[np.float64]
EARTH_RADIUS_KM = 6371.0088
QUATERNION = ["qx", "qy", "qz", "qw"]
AS_ROTATIONS = ["--manifold", "so3=qw,qx,qy,qz"]


def smoothed(frame: pd.DataFrame, folder: Path, *options: str) -> pd.DataFrame:
    frame.to_csv(folder / "input.csv", index=False)
    return pd.read_csv(io.StringIO(georidge("smooth", folder / "input.csv", *options).output))


def unit_vectors(fixes: pd.DataFrame) -> Floats:
    lat, lon = np.radians(fixes["lat"].to_numpy()), np.radians(fixes["lon"].to_numpy())
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def fill_storms(folder: Path) -> list[str]:
    """Keeps every third fix of the storms of 2021-2024, and scores those hidden between them."""
    fixes = pd.read_csv(ATLANTIC, usecols=["id", "time", "lat", "lon"])
    storms = [storm for name, storm in fixes.groupby("id") if str(name) >= "2021" and len(storm) >= 10]
    kept = pd.concat(storm[::3] for storm in storms)
    filled = smoothed(kept, folder, "--step", "5min").groupby("id")
    errors = []
    for storm in storms:
        times, truths = pd.to_datetime(storm["time"], utc=True), unit_vectors(storm)
        hours = ((times - times.iloc[0]).dt.total_seconds() / 3600).to_numpy()
        hidden = [row for row in range((len(storm) - 1) // 3 * 3) if row % 3]
        own = filled.get_group(storm["id"].iloc[0]).iloc[np.rint(12 * hours[hidden]).astype(int)]
        theirs = CubicSpline(hours[::3], truths[::3], bc_type="natural")(hours[hidden])
        found = np.stack([unit_vectors(own), theirs / np.linalg.norm(theirs, axis=1, keepdims=True)])
        errors.append(2 * EARTH_RADIUS_KM * np.arcsin(np.linalg.norm(found - truths[hidden], axis=2) / 2))
    return [f"{error:.2f} km" for error in np.concatenate(errors, axis=1).mean(axis=1)]


def fill_seal(name: str, folder: Path) -> list[str]:
    """Hides every fourth fix of class 1, 2 or 3, in each of four turns, and scores those that are not in a long gap."""
    fixes = pd.read_csv(SHARED_DATA / f"animals/{name}.csv.gz").drop_duplicates(["id", "time"])
    fixes["seconds"] = (pd.to_datetime(fixes["time"]) - pd.Timestamp(0)).dt.total_seconds()
    errors = []
    for _, seal in fixes.sort_values("seconds").groupby("id"):
        for turn in range(4):
            hidden = seal[seal["lc"].isin(["1", "2", "3"])][turn::4]
            kept = seal.drop(hidden.index)
            hidden[["id", "time"]].to_csv(folder / "times.csv", index=False)
            ours = unit_vectors(smoothed(kept[["id", "time", "lat", "lon"]], folder, "--at", str(folder / "times.csv")))
            lines = np.column_stack([np.interp(hidden["seconds"], kept["seconds"], x) for x in unit_vectors(kept).T])
            found = np.stack([ours, lines / np.linalg.norm(lines, axis=1, keepdims=True)])
            distances = EARTH_RADIUS_KM * np.linalg.norm(found - unit_vectors(hidden), axis=2)
            errors.append(distances[:, np.isfinite(distances[0])])
    return [f"{error:.3f} km" for error in np.concatenate(errors, axis=1).mean(axis=1)]


def shaken(truths: Rotation) -> Floats:
    """With 1° of noise per axis, and without sign flips, which SciPy could not bear."""
    noise = Rotation.from_rotvec(np.random.default_rng(0).normal(size=(len(truths), 3)), degrees=True)
    quaternions = (truths * noise).as_quat()
    quaternions[1:] *= np.cumprod(np.sign(np.sum(quaternions[1:] * quaternions[:-1], axis=1)))[:, None]
    return quaternions


def steady_camera(path: Path, folder: Path) -> list[str]:
    rows = np.loadtxt(path)[2000:5000]
    times, truths = rows[:, 0] - rows[0, 0], Rotation.from_quat(rows[:, 4:])
    observed = shaken(truths)
    ours = smoothed(pd.DataFrame(observed, columns=QUATERNION).assign(time=times), folder, *AS_ROTATIONS)
    theirs = np.column_stack([make_smoothing_spline(times, column)(times) for column in observed.T])
    found = [ours[QUATERNION].to_numpy(copy=True), theirs]
    return [f"{np.degrees((Rotation.from_quat(own) * truths.inv()).magnitude()).mean():.3f}°" for own in found]


def time_long_series(rows: int, folder: Path) -> list[object]:
    """SciPy is given its penalty, since its own choice of one takes far longer."""
    times = np.arange(rows, dtype=float)
    observed = shaken(
        Rotation.from_euler("xyz", np.column_stack([np.sin(times / 70), np.cos(times / 110), times / 90]))
    )
    frame = pd.DataFrame(observed, columns=QUATERNION).assign(time=times, weight=1 + times % 3)
    frame.to_csv(folder / "long.csv", index=False, float_format="%.7f")
    frame[times % 100 >= 10].to_csv(folder / "gaps.csv", index=False, float_format="%.7f")
    pd.DataFrame({"time": times + 0.5}).to_csv(folder / "times.csv", index=False)
    options = ["--weights", "weight", "--at", folder / "times.csv", "--velocity", "--level", "80"]
    full = georidge("smooth", folder / "gaps.csv", *AS_ROTATIONS, *options, "-o", folder / "smooth.csv")
    run = georidge("smooth", folder / "long.csv", *AS_ROTATIONS, "-o", folder / "smooth.csv")
    began = time.perf_counter()
    for column in observed.T:
        make_smoothing_spline(times, column, lam=1e4)(times)
    theirs = time.perf_counter() - began
    return [rows, *(f"{ours.seconds:.2f} s, {ours.megabytes:.0f} MB" for ours in (run, full)), f"{theirs:.1f} s"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--camera", type=Path, default=SHARED_DATA / "poses/tum-vi-room4.txt", help="a TUM file")
    camera = parser.parse_args().camera
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        errors = [["storms", *fill_storms(folder)], ["camera", *steady_camera(camera, folder)]]
        errors += [[seals, *fill_seal(seals, folder)] for seals in ["seals-train", "seals-test"]]
        print_table("Mean errors", ["task", "georidge", "SciPy, or for the seals straight lines"], errors)
        times = [time_long_series(rows, folder) for rows in [100_000, 1_000_000]]
        header = ["Rows", "georidge", "With gaps and every option", "SciPy"]
        print_table(f"One series of rotations; {machine()}", header, times)


if __name__ == "__main__":
    main()
