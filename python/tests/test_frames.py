"""Ids and geometries come back in the form that they were given."""

import uuid

import dask.dataframe as dd
import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import georidge
from georidge import Forecaster, GeoridgeError


def fleet(ids):
    """Ships that sail due north along the meridian of their number, a tenth of a degree a step."""
    numbers, steps = np.divmod(np.arange(20 * len(ids)), 20)
    return pd.DataFrame({"mmsi": ids.take(numbers), "t": steps, "lat": 0.1 * steps, "lon": 1.0 * numbers})


@pytest.fixture(scope="module")
def forecaster():
    return Forecaster(horizon=2, keep_ids=True).fit(fleet(pd.Index(range(8))))


@pytest.mark.parametrize(
    "ids",
    [
        pd.Index([367_000_002, 2**62 + 1, -3]),
        pd.Index([7, 10, 9], dtype="UInt16"),
        pd.Index([3.0, 1e9, 2.5]),
        pd.CategoricalIndex(["b", " a", "007"]),
        pd.Index([uuid.UUID(int=number) for number in (5, 1, 3)]),
    ],
    ids=lambda ids: str(ids.dtype),
)
def test_kept_ids_join_with_the_callers_own(forecaster, ids):
    frame = fleet(ids)
    for found in [
        forecaster.predict(frame),
        forecaster.predict(frame.set_index("mmsi")),
        forecaster.cross_validation(frame, cases=True),
        georidge.smooth(frame, keep_ids=True),
    ]:
        assert found.columns[0] == "mmsi"
        assert found["mmsi"].dtype == frame["mmsi"].dtype
        np.testing.assert_allclose(found["lon"], ids.get_indexer(found["mmsi"]), atol=1e-6)


def test_every_kind_of_frame_keeps_its_ids(forecaster):
    frame = fleet(pd.Index([30, 4, 200], dtype="int32"))
    polars, table = pl.from_pandas(frame), pa.table(frame)
    spread = forecaster.predict(dd.from_pandas(frame, npartitions=2))
    assert spread.dtypes["mmsi"] == "int32"
    others = [forecaster.predict(data).to_pandas() for data in (polars, polars.lazy(), table, table.to_reader())]
    for found in [spread.compute(), *others]:
        assert found["mmsi"].dtype == "int32"
        assert dict(zip(found["mmsi"], found["lon"].round(), strict=True)) == {30: 0, 4: 1, 200: 2}


def test_ids_that_cannot_be_kept_are_an_error(forecaster, tmp_path):
    frame = fleet(pd.Index([1]))
    frame.to_csv(tmp_path / "fleet.csv")
    for data, words in [
        (tmp_path / "fleet.csv", "needs a frame"),
        (frame.drop(columns="mmsi"), "column of series ids"),
    ]:
        with pytest.raises(GeoridgeError, match=words):
            forecaster.predict(data)


def test_geopandas_points_go_in_and_come_out(forecaster):
    frame = fleet(pd.Index([30, 4, 200]))
    points = geopandas.GeoDataFrame(
        frame[["mmsi", "t"]], geometry=geopandas.points_from_xy(frame.lon, frame.lat, crs=4326)
    )
    found = Forecaster(horizon=2).fit(points).predict(points)
    assert found.crs == points.crs
    np.testing.assert_allclose(found.geometry.get_coordinates(), [[0, 2.1], [1, 2.1], [2, 2.1]], atol=1e-6)

    projected = points.to_crs(3857)
    with pytest.raises(GeoridgeError, match="EPSG:4326"):
        forecaster.predict(projected)
    assert georidge.smooth(projected, "euclidean=x,y", smoothing=0).distance(projected).max() < 1e-3


def test_a_guessed_id_is_a_warning_and_a_named_one_is_not(recwarn):
    ships = fleet(pd.Index(range(3))).rename(columns={"mmsi": "hull"})
    georidge.fit(ships, control_points=2, id="hull")
    assert not recwarn
    with pytest.warns(georidge.GeoridgeWarning, match='guessed.*id "hull".*id='):
        georidge.fit(ships, control_points=2)


@pytest.mark.parametrize("frequency", ["Y", "Y-JUN", "Q", "Q-FEB", "M", "W", "W-TUE", "D", "h"])
def test_periods_in_parquet_are_their_starts(frequency, tmp_path):
    periods = pd.period_range("1968-11-05", periods=30, freq=frequency)
    pd.DataFrame({"time": periods, "lat": 1.0, "lon": 2.0}).to_parquet(tmp_path / "periods.parquet")
    assert list(georidge.read(tmp_path / "periods.parquet")["time"]) == list(periods.start_time.tz_localize("UTC"))
