import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from datetime import timedelta

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from conftest import ATLANTIC, run

import georidge
from georidge import Forecaster, GeoridgeError, GeoridgeWarning

VALUES = ["lat", "lon", "wind", "earth_radius", "wind_radius"]


@pytest.mark.parametrize(
    ("convert", "kind"), [(lambda df: df, pd.DataFrame), (pl.from_pandas, pl.DataFrame), (pa.table, pa.Table)]
)
def test_forecasts_are_the_commands_in_the_kind_of_frame_given(command, model, storms, convert, kind):
    expected = command("forecast", model, ATLANTIC, "--horizon", "12h,48h", "--level", 80)
    found = Forecaster.load(model).predict(convert(storms), horizon=["12h", timedelta(days=2)], level=80)
    assert isinstance(found, kind)
    found = found if kind is pd.DataFrame else found.to_pandas()
    assert list(found.columns) == list(expected.columns)
    assert list(found["id"]) == list(expected["id"])
    assert list(found["horizon"]) == list(expected["horizon"])
    assert list(found["time"]) == list(pd.to_datetime(expected["time"]))
    np.testing.assert_array_equal(found[VALUES], expected[VALUES])


def test_fit_writes_the_commands_model_file(model, storms, tmp_path):
    Forecaster(years=(2016, 2020)).fit(storms.sample(frac=1, random_state=0)).save(tmp_path / "model")
    assert (tmp_path / "model").read_bytes() == model.read_bytes()


def test_scores_are_the_commands(command, model, storms):
    expected = command("backtest", model, ATLANTIC, "--years", 2021, "--horizon", "24h", "--tropical-only")
    forecaster = Forecaster.load(model)
    found = forecaster.cross_validation(storms, horizon="24h", years=2021, tropical_only=True)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_exact=True)
    cases = forecaster.cross_validation(storms, horizon="24h", years=2021, tropical_only=True, cases=True)
    assert cases["earth_error"].mean() == pytest.approx(expected["mean_error"][0])


def test_statsforecasts_column_names_and_integer_steps():
    steps = np.arange(30)
    frame = pd.concat(pd.DataFrame({"unique_id": k, "ds": steps, "y": k + 2.0 * steps}) for k in range(8))
    found = Forecaster(manifold="euclidean=y", horizon=3).fit(frame).predict(frame)
    assert list(found["id"]) == [str(k) for k in range(8)]
    assert list(found["time"]) == [32] * 8
    np.testing.assert_allclose(found["y"], np.arange(8) + 64, atol=1e-6)


def test_an_index_counts_as_columns(model, storms):
    forecaster = Forecaster.load(model)
    pd.testing.assert_frame_equal(forecaster.predict(storms.set_index(["id", "time"])), forecaster.predict(storms))


def test_read_keeps_nanoseconds_and_feeds_fit(tmp_path):
    rows = [f"{1403715524907143168 + 5_000_001 * k},{0.01 * k},0,0,1,0,0,0" for k in range(60)]
    header = "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z []"
    (tmp_path / "drone.csv").write_text("\n".join([header, *rows]))
    poses = georidge.read(tmp_path / "drone.csv")
    assert list(poses.columns) == ["id", "time", "x", "y", "z", "qw", "qx", "qy", "qz"]
    assert poses["time"][1].value == 1403715524912143169
    assert Forecaster(horizon="10ms").fit(poses).predict(poses)["x"][0] == pytest.approx(0.61, abs=1e-4)
    assert isinstance(georidge.read(ATLANTIC, frame="polars", years=2021), pl.DataFrame)


def test_it_pickles_with_its_options(model, storms):
    forecaster = Forecaster.load(model, engine="autodiff")
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(forecaster)).predict(storms), forecaster.predict(storms))
    assert "not fitted" in repr(pickle.loads(pickle.dumps(Forecaster(lambda_=0.5))))


def test_errors_carry_the_commands_messages(model, storms, tmp_path):
    with pytest.raises(GeoridgeError) as raised:
        Forecaster.load(model).predict(storms, horizon="500h")
    said = run("forecast", model, ATLANTIC, "--horizon", "500h").stderr
    assert said.split("--horizon")[0] == f"error: {raised.value}\n".split("horizon=")[0]
    with pytest.raises(GeoridgeError, match='row 1, column "lat": latitude 95'):
        Forecaster().fit(storms.assign(lat=95.0))
    with pytest.raises(GeoridgeError, match='no keyword "lamda".*"lambda_"'):
        Forecaster(lamda=1)
    with pytest.raises(FileNotFoundError, match="absent"):
        Forecaster.load(tmp_path / "absent")
    with pytest.raises(GeoridgeError, match="call fit"):
        Forecaster().predict(storms)
    with pytest.raises(TypeError, match="dict"):
        Forecaster().fit({})


def test_warnings_are_pythons(model, storms):
    with pytest.warns(GeoridgeWarning, match="different values") as warned:
        Forecaster.load(model).predict(pd.concat([storms[:5], storms[:1].assign(lat=0.0)]))
    assert {warning.filename for warning in warned} == {__file__}


def test_another_thread_runs_meanwhile_and_ctrl_c_stops_the_call(storms):
    """Left alone, this call would take hours; and with the GIL held, the signal would never be sent."""
    forecaster = Forecaster(prior="trajectory", solver="descent", learning_rate=1e-9, iterations=1_000_000)
    # A shell starts background jobs with SIGINT ignored, and Python then installs no handler.
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def interrupt():
        time.sleep(0.5)
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        forecaster.fit(storms)


@pytest.mark.skipif("GEORIDGE_TEST_GPU" not in os.environ, reason="needs a GPU adapter")
def test_the_wheel_has_the_gpu(storms, tmp_path):
    # With a lag every forecast is solved, and 32 bits show in the result.
    model = tmp_path / "solved.model"
    Forecaster(horizon="12h", lag=2).fit(storms).save(model)
    on_cpu, on_gpu = (Forecaster.load(model, device=device).predict(storms) for device in ["cpu", "gpu"])
    assert 0 < (on_cpu["lat"] - on_gpu["lat"]).abs().max() < 1e-3


def test_bounds_may_be_a_dictionary():
    steps = np.arange(30)
    frame = pd.concat(pd.DataFrame({"id": k, "time": steps, "y": 60.0 + k - 2 * steps}) for k in range(8))
    found = Forecaster(manifold="euclidean=y", horizon=3, bounds={"y": (0, None)}).fit(frame).predict(frame)
    np.testing.assert_allclose(found["y"], np.maximum(np.arange(8) - 4, 0), atol=1e-6)


def test_columns_that_polars_cannot_export_fail_only_if_they_are_used():
    frame = pl.DataFrame({"id": ["a"] * 3, "t": [0, 1, 2], "v": [1.0, 2.0, 3.0]})
    padded = frame.with_columns(
        nothing=None, lists=pl.Series([[None]] * 3), things=pl.Series([object()] * 3, dtype=pl.Object)
    )
    assert georidge.smooth(padded, "euclidean=v").equals(georidge.smooth(frame, "euclidean=v"))
    with pytest.raises(georidge.GeoridgeError, match="things"):
        georidge.smooth(padded, "euclidean=things")


@pytest.mark.parametrize("partitions", [None, 2])
def test_any_pandas_index_is_data(partitions):
    months = pd.period_range("2020-01", periods=24, freq="M")
    indexes = [
        (months, "1mo", pd.Timestamp("2022-01-01", tz="UTC")),
        (pd.Index([month.start_time.date() for month in months]), "1mo", pd.Timestamp("2022-01-01", tz="UTC")),
        (pd.to_timedelta(range(24), unit="min"), "60s", 24 * 60),
    ]
    for index, horizon, expected in indexes:
        frame = pd.DataFrame({"id": "a", "v": np.arange(24.0)}, index=index)
        frame = dd.from_pandas(frame, npartitions=partitions, sort=False) if partitions else frame
        rows = georidge.Forecaster("euclidean=v", horizon).fit(frame).predict(frame)
        assert list(rows.compute()["time"] if partitions else rows["time"]) == [expected]


def test_unnamed_levels_of_an_index_are_the_id_and_the_time():
    days = pd.date_range("2020-01-01", periods=10, tz="UTC")
    frame = pd.DataFrame({"v": np.r_[0:10, 100:110]}, index=pd.MultiIndex.from_product([["a", "b"], days]))
    rows = georidge.smooth(frame, "euclidean=v")
    assert list(rows["id"]) == ["a"] * 10 + ["b"] * 10 and list(rows["time"]) == list(days) * 2


def test_the_built_in_storms_are_the_projects_file(storms):
    found = georidge.load_storms((2020, 2021))
    expected = storms[storms["id"].between("2020", "2022")].reset_index(drop=True)
    pd.testing.assert_frame_equal(found[["id", "lat", "lon"]], expected[["id", "lat", "lon"]], atol=1e-9)
    assert len(georidge.load_storms(frame="polars")) == len(storms)


def test_the_package_runs_as_the_command(model):
    def run_module(*arguments):
        return subprocess.run([sys.executable, "-m", "georidge", *arguments], capture_output=True, text=True)

    for arguments in [("forecast", model, ATLANTIC, "--horizon", "24h"), ("inspect", "absent"), ("train", "--nothing")]:
        found, expected = run_module(*arguments), run(*arguments)
        assert (found.returncode, found.stdout, found.stderr) == (expected.returncode, expected.stdout, expected.stderr)
