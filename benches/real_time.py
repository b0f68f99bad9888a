"""Storms as they were known at each cycle: georidge beside the hurricane centre's forecasts, on the same cases."""

import gzip
import io
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from common import georidge, print_table
from peer_geometry import Earth

HOURS = [12, 24, 48, 72]
KEYS = ["id", "cutoff", "hours"]
VALUES = ["lat", "lon", "wind"]
AGENCY = {"OCD5": "OCD5, the centre's statistical baseline", "OFCL": "OFCL, its official forecast"}


def degrees(text: str) -> float:
    return int(text[:-1]) / (-10 if text[-1] in "SW" else 10)


def lines_of(deck: Path) -> pd.DataFrame:
    """The deck's CARQ and agency lines. Its name, as in aal012019.dat.gz, gives the storm's id."""
    rows = []
    with gzip.open(deck, "rt") as lines:
        for line in lines:
            _, _, cycle, _, technique, hours, lat, lon, wind, *_ = (field.strip() for field in line.split(","))
            if technique in ("CARQ", *AGENCY) and lat.strip("0NS"):
                rows.append([technique, cycle, int(hours), degrees(lat), degrees(lon), float(wind) or np.nan])
    found = pd.DataFrame(rows, columns=["method", "cutoff", "hours", *VALUES])
    found["cutoff"] = pd.to_datetime(found["cutoff"], format="%Y%m%d%H", utc=True)
    return found.assign(id=deck.name[1:9].upper(), deck=deck).drop_duplicates(["method", *KEYS])


def forecast(model: Path, deck: Path, cycle: pd.Timestamp) -> pd.DataFrame:
    asked = ["--until", cycle.isoformat(), "--horizon", ",".join(f"{hours}h" for hours in HOURS), "--level", "80"]
    rows = pd.read_csv(io.StringIO(georidge("forecast", model, deck, *asked).output), parse_dates=["cutoff"])
    return rows.assign(id=deck.name[1:9].upper(), hours=rows["horizon"].str[:-1].astype(int))


def baselines(lines: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """From each cycle's own word on the present and on six hours before. Drift follows the great circle."""
    known = lines[lines["method"] == "CARQ"]
    now = known[known["hours"] == 0].drop(columns="hours")
    pairs = now.merge(known[known["hours"] == -6], on=["id", "cutoff"], how="left", suffixes=("", "_before"))
    pairs = pairs.merge(pd.DataFrame({"hours": HOURS}), how="cross", suffixes=("_before", ""))
    for name in VALUES:
        pairs[f"{name}_before"] = pairs[f"{name}_before"].fillna(pairs[name])

    def vectors(suffix: str) -> np.ndarray:
        lat, lon = np.radians(pairs[[f"lat{suffix}", f"lon{suffix}"]].to_numpy()).T
        return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    present, before, steps = vectors(""), vectors("_before"), pairs["hours"].to_numpy() / 6
    angle = np.maximum(2 * np.arcsin(np.linalg.norm(present - before, axis=0) / 2), 1e-9)
    x, y, z = (np.sin((1 + steps) * angle) * present - np.sin(steps * angle) * before) / np.sin(angle)
    lat, lon = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
    wind = pairs["wind"] + steps * (pairs["wind"] - pairs["wind_before"])
    return {"drift": pairs.assign(lat=lat, lon=lon, wind=wind), "persistence": pairs}


def cases_of(lines: pd.DataFrame, best: pd.DataFrame) -> pd.DataFrame:
    """Where both of the centre's forecasts and a fix exist, and the storm is tropical at both ends; with the truth."""
    tropical = best[best["tropical"]].dropna(subset=VALUES)
    ahead = lines[lines["method"].isin(list(AGENCY)) & lines["hours"].isin(HOURS)].dropna(subset=VALUES)
    cases = ahead.groupby(KEYS).filter(lambda both: len(both) == len(AGENCY))[[*KEYS, "deck"]].drop_duplicates()
    cases = cases.merge(lines.loc[(lines["method"] == "CARQ") & (lines["hours"] == 0), ["id", "cutoff"]])
    cases = cases.merge(tropical[["id", "time"]].rename(columns={"time": "cutoff"}))
    return cases.assign(time=cases["cutoff"] + pd.to_timedelta(cases["hours"], unit="h")).merge(tropical)


def errors(cases: pd.DataFrame, forecasts: pd.DataFrame) -> pd.DataFrame:
    both = cases.merge(forecasts, on=KEYS, suffixes=("_truth", ""), validate="one_to_one")
    if len(both) != len(cases):
        raise RuntimeError(f"a method has {len(both)} of the {len(cases)} cases")
    earth = Earth()
    forecast_points = earth.read(both[["lat", "lon"]].to_numpy())
    [track] = earth.errors(forecast_points, earth.read(both[["lat_truth", "lon_truth"]].to_numpy()))
    return both.assign(km=track, kt=(both["wind"] - both["wind_truth"]).abs())


def compare_in_real_time(storms: Path) -> None:
    archive = storms / "hurdat2" / "atlantic-1851-2024.txt"
    best = pd.read_csv(io.StringIO(georidge("read", archive, "--years", "2007-2024").output), parse_dates=["time"])
    lines = pd.concat([lines_of(deck) for deck in sorted((storms / "adecks").glob("*.gz"))])
    cases = cases_of(lines, best)
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        model = Path(folder) / "model"
        georidge("train", archive, "--years", "1970-2006", "-o", model)
        cycles = cases[["deck", "cutoff"]].drop_duplicates()
        ours = pd.concat(pool.map(forecast, [model] * len(cycles), cycles["deck"], cycles["cutoff"]))

    methods = {"georidge": ours} | {name: lines[lines["method"] == code] for code, name in AGENCY.items()}
    rows: list[list[object]] = [["cases", *cases.groupby("hours").size()]]
    for name, forecasts in (methods | baselines(lines)).items():
        means = errors(cases, forecasts).groupby("hours")[["km", "kt"]].mean()
        rows.append([name, *(f"{km:.1f} / {kt:.2f}" for km, kt in means.to_numpy())])
    own = errors(cases, ours)
    inside = own.assign(km=own["km"] <= own["earth_radius"], kt=own["kt"] <= own["wind_radius"])
    shares = inside.groupby("hours")[["km", "kt"]].mean().to_numpy()
    rows.append(["inside georidge's 80% regions", *(f"{track:.0%} / {wind:.0%}" for track, wind in shares)])
    print_table("Storms in real time, km / kt", ["method", *(f"{hours} h" for hours in HOURS)], rows)
