import os

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from conftest import ATLANTIC
from distributed import Client, LocalCluster

import georidge
from georidge import Forecaster, GeoridgeError

ASK = {"horizon": ["12h", "48h"], "level": 80}


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "host": "127.0.0.1"}
    with LocalCluster(dashboard_address=None, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def archive(storms, tmp_path_factory):
    """Every series is spread over six files."""
    folder = tmp_path_factory.mktemp("archive")
    for part in range(6):
        storms[part::6].to_parquet(folder / f"part-{part}.parquet", index=False)
    return folder


def assert_same_rows(found, expected):
    def ordered(frame):
        return frame.sort_values(["id", "cutoff", "horizon"]).reset_index(drop=True)

    pd.testing.assert_frame_equal(ordered(found), ordered(expected), check_dtype=False, check_exact=True)


def assert_same_scores(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-9, atol=1e-12)


def test_split_series_give_the_results_of_one_process(client, archive, model, storms):
    forecaster, frame = Forecaster.load(model), dd.read_parquet(archive)
    forecasts, scores = forecaster.predict(frame, **ASK), forecaster.cross_validation(frame, **ASK)
    assert isinstance(forecasts, dd.DataFrame)
    assert isinstance(scores, dd.DataFrame)
    assert_same_rows(forecasts.compute(), forecaster.predict(storms, **ASK))
    assert_same_scores(scores.compute(), forecaster.cross_validation(storms, **ASK))


def test_partitions_with_nothing_selected_are_no_error(client, model, storms):
    seasons = [group for _, group in storms.groupby(storms["id"].str[:3])]
    forecaster, frame = Forecaster.load(model), dd.from_map(pd.DataFrame, seasons)
    found = forecaster.cross_validation(frame, years=2021, cases=True, **ASK)
    assert_same_rows(found.compute(), forecaster.cross_validation(storms, years=2021, cases=True, **ASK))


def test_training_gives_the_model_of_one_process(client, archive, model, tmp_path):
    Forecaster(years=(2016, 2020)).fit(dd.read_parquet(archive)).save(tmp_path / "model")
    assert (tmp_path / "model").read_bytes() == model.read_bytes()


def test_a_large_frame_trains_on_the_sample_of_one_process(client, storms, tmp_path):
    copies = pd.concat(storms.assign(id=storms["id"] + f"-{copy}") for copy in range(20))
    options = {"horizon": "6h", "richness": "gaussian", "lag": 1, "seed": 3}
    local = Forecaster(**options).fit(copies)
    local.save(tmp_path / "local")
    Forecaster(**options).fit(dd.from_pandas(copies.reset_index(drop=True), npartitions=3)).save(tmp_path / "spread")
    assert int(local.inspect().set_index("item").loc["observations", "value"]) < len(copies)
    assert (tmp_path / "local").read_bytes() == (tmp_path / "spread").read_bytes()


def test_a_worker_that_dies_midway_changes_nothing(client, archive, model, storms, tmp_path):
    def fatal_once(marker):
        def stage(partition, partition_info=None):
            # Only the real work needs this column, so the search for split series passes.
            if partition_info and partition_info["number"] == 3 and not marker.exists():
                marker.touch()
                os._exit(1)
            return partition

        frame = dd.read_parquet(archive)
        return frame.assign(wind=frame["wind"].map_partitions(stage, meta=frame["wind"]._meta))

    forecaster, markers = Forecaster.load(model), [tmp_path / "forecast", tmp_path / "backtest"]
    forecasts = forecaster.predict(fatal_once(markers[0]), **ASK)
    assert not markers[0].exists()
    assert_same_rows(forecasts.compute(), forecaster.predict(storms, **ASK))
    scores = forecaster.cross_validation(fatal_once(markers[1]), **ASK)
    assert_same_scores(scores.compute(), forecaster.cross_validation(storms, **ASK))
    assert all(marker.exists() for marker in markers)


def test_a_frame_without_ids_or_times_is_refused(client, archive, model):
    for column, message in [("id", "series ids"), ("time", "time column")]:
        with pytest.raises(GeoridgeError, match=message):
            Forecaster.load(model).predict(dd.read_parquet(archive).drop(columns=column))


@pytest.mark.parametrize("call", [georidge.smooth, georidge.fit])
def test_curves_are_those_of_one_process(client, archive, storms, call):
    lazy = call(dd.read_parquet(archive), years=2021)
    found, expected = lazy.compute(), call(storms, years=2021)
    assert list(lazy.dtypes.items()) == list(found.dtypes.items())
    found = found.sort_values("id", kind="stable").reset_index(drop=True)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_exact=True)


@pytest.mark.filterwarnings("ignore::georidge.GeoridgeWarning")
def test_notes_and_median_errors_are_those_of_one_process(client, model, storms):
    recent = storms[storms["id"] > "2023"]
    recent = recent.assign(lat=recent["lat"].where(recent.index % 40 > 0, -60))
    forecaster, frame = Forecaster.load(model), dd.from_pandas(recent, npartitions=3)
    cases = forecaster.cross_validation(frame, "24h", cases=True).compute()
    assert cases["note"].str.contains("stray-last-fix").any()
    assert_same_rows(cases, forecaster.cross_validation(recent, "24h", cases=True))
    scores = forecaster.cross_validation(frame, "24h").compute()
    assert scores["median_error"][0] == pytest.approx(cases["earth_error"].median(), rel=0.01)


def test_columns_found_by_content_hold_for_a_partition_that_alone_would_not_show_them(client, storms):
    season = storms[storms["id"].between("2021", "2022")][["id", "time", "lat", "lon"]]
    season = season.rename(columns={"id": "whirl", "time": "seen"})
    is_last = season["whirl"] == season["whirl"].iloc[-1]
    found = georidge.smooth(dd.from_map(pd.DataFrame, [season[~is_last], season[is_last]])).compute()
    assert list(found["id"]) == list(season["whirl"])


def test_calibration_gives_the_commands_model(client, archive, command, model, storms, tmp_path):
    command("calibrate", model, ATLANTIC, "--years", "2021-2022", "-o", tmp_path / "expected")
    for frame in [storms, dd.read_parquet(archive)]:
        Forecaster.load(model).calibrate(frame, years=(2021, 2022)).save(tmp_path / "found")
        assert (tmp_path / "found").read_bytes() == (tmp_path / "expected").read_bytes()


def test_series_on_one_calendar_give_the_interval_of_one_process(client):
    random, days = np.random.default_rng(0), pd.date_range("2020-01-01", periods=400)
    common = random.normal(size=len(days))
    series = [
        pd.DataFrame({"id": f"s{k}", "time": days, "y": common + random.normal(size=len(days))}) for k in range(8)
    ]
    forecaster = Forecaster("euclidean=y", "1d").fit(pd.concat(series), until="2020-06-30")
    later = [rows[200 : 230 + 24 * k] for k, rows in enumerate(series)]
    found = forecaster.cross_validation(dd.from_map(pd.DataFrame, later)).compute()
    assert_same_scores(found, forecaster.cross_validation(pd.concat(later)))


@pytest.mark.parametrize(
    "ids", [pd.Index([" a ", "b", "c "]), pd.date_range("2021-01-01", periods=3), pd.Index([1.0, 2.0, 3.5])]
)
def test_training_keeps_series_whatever_their_ids_look_like(ids):
    numbers, steps = np.divmod(np.arange(60), 20)
    fleet = pd.DataFrame({"id": ids.take(numbers), "t": steps, "lat": 0.1 * steps**1.1, "lon": 1.0 * numbers})
    spread = dd.from_pandas(fleet.sort_values("t", ignore_index=True), npartitions=3)
    expected = Forecaster(horizon=2).fit(fleet).inspect()
    pd.testing.assert_frame_equal(Forecaster(horizon=2).fit(spread).inspect(), expected)


def test_a_key_of_several_columns_holds_series_together():
    numbers, steps = np.divmod(np.arange(80), 20)
    games = pd.DataFrame({"game": numbers // 2, "player": numbers % 2, "t": steps, "x": numbers + 0.1 * steps})
    spread = dd.from_pandas(games.sort_values("t", ignore_index=True), npartitions=3)
    fits = georidge.fit(spread, "euclidean=x", 2, id=["game", "player"]).compute()
    assert sorted(fits["id"]) == ["0/0", "0/1", "1/0", "1/1"]
    assert set(fits["observations"]) == {20}
