"""The report, as a browser shows it."""

import shutil

import numpy as np
import pandas as pd
import pytest
from conftest import ATLANTIC, shifted
from playwright.sync_api import sync_playwright

from georidge import Forecaster, smooth_report

HOSTILE = "</script><img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "these tests need Chromium on the PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])


@pytest.fixture
def open_page(browser):
    """Opens a report, and fails the test on any console error, dialog or other request."""
    page, faults = browser.new_page(), []
    page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))

    def opened(path):
        assert path.stat().st_size < 5_000_000
        page.goto(path.as_uri())
        return page

    yield opened
    assert faults == []


def test_picking_another_series_or_case_redraws(command, model, open_page, tmp_path):
    command(
        "backtest", model, ATLANTIC, "--horizon", "12h,24h,72h", "--level", "80,95", "--report", tmp_path / "r.html"
    )
    page = open_page(tmp_path / "r.html")
    assert page.locator("#charts svg").count() == 6
    assert page.locator("svg.map .land").count() > 0
    pictures = set()
    for index in range(page.locator("#series option").count()):
        page.select_option("#series", index=index)
        pictures.add(page.locator("svg.map path.history").get_attribute("d"))
    assert len(pictures) > 30
    worst = page.locator(".cases").nth(1).locator("tr").nth(1).locator("td")
    worst.nth(0).locator("button").click()
    assert page.inner_text("#cutoff-label") == worst.nth(1).inner_text()
    shown = page.locator("#forecasts tr").nth(2).locator("td").nth(6).inner_text()
    assert float(shown) == pytest.approx(float(worst.nth(2).inner_text()), rel=0.01)


def test_a_track_over_the_dateline_stays_whole_and_its_id_stays_text(command, model, storms, open_page, tmp_path):
    lee = shifted(storms[storms["id"] == "2023249N12320"].assign(id=HOSTILE), tmp_path / "lee.csv", -125)
    command("forecast", model, lee, "--horizon", "12h,24h", "--level", 80, "--report", tmp_path / "r.html")
    page = open_page(tmp_path / "r.html")
    assert page.inner_text("#series") == HOSTILE
    xs = [float(step.split()[0]) for step in page.locator("svg.map path.history").get_attribute("d")[1:].split("L")]
    assert max(abs(a - b) for a, b in zip(xs, xs[1:], strict=False)) < 60
    assert "180°" in page.locator("svg.map text").all_text_contents()


def wandering(columns, values, steps=60, count=6):
    """Series of `values(phases)`, with a hostile id and one row a minute."""
    random = np.random.default_rng(0)
    times = pd.date_range("2024-01-01", periods=steps, freq="min", tz="UTC")

    def series(number):
        phases = random.uniform(0, 6, 40) + np.outer(np.arange(steps), random.uniform(0.02, 0.06, 40))
        return pd.DataFrame(values(phases), columns=columns).assign(id=f"{HOSTILE}{number}", time=times)

    return pd.concat(map(series, range(count)))


def harbour():
    return wandering(["lat", "lon"], lambda phases: [36.87, -76.01] + 0.002 * np.sin(phases[:, :2]))


def covariances(phases):
    first, second, correlation = 2 + np.sin(phases[:, 0]), 1.5 + np.sin(phases[:, 1]), 0.7 * np.sin(phases[:, 2])
    return np.c_[first**2, correlation * first * second, second**2]


def poses(phases):
    return np.c_[3 * np.sin(phases[:, :3]), np.cos(phases[:, 3]), np.zeros((len(phases), 2)), np.sin(phases[:, 3])]


def shares(phases):
    weights = 2 + np.sin(phases[:, :3])
    return weights / weights.sum(axis=1, keepdims=True)


def outlines(phases):
    return [0, 0, 1, 0, 1, 1, 0, 1] + 0.1 * np.sin(phases[:, :8])


def joints(phases):
    return 0.4 * np.sin(phases[:, :18])


JOINTS = [f"<i>joint{number}_{axis}" for number in range(6) for axis in "xyz"]
# The kind, its columns, their values, and a picture that only this kind has.
KINDS = [
    ("se3", ["x", "y", "z", "qw", "qx", "qy", "qz"], poses, "svg.path .axis-x"),
    ("spd", ["A_A", "A_B", "B_B"], covariances, "svg.correlations .cell"),
    ("kendall2", [axis + number for number in "1234" for axis in "xy"], outlines, "svg.outlines .line.ridge"),
    ("simplex", ["<i>coal", "gas", "wind"], shares, "svg.shares .band.share"),
    ("rotvec", JOINTS, joints, "svg.summary .bar"),
]


@pytest.fixture
def report_on(open_page, tmp_path):
    def opened(frame, manifold=None, **options):
        forecaster = Forecaster(manifold, "3min", richness="gaussian").fit(frame)
        forecaster.report(frame, ["1min", "2min", "3min"], 80, **options).save(tmp_path / "r.html")
        return open_page(tmp_path / "r.html")

    return opened


def titles(page):
    return page.locator("#pictures .title").all_text_contents()


def metres_per_pixel(page):
    length, unit = page.locator("svg.map .scale").text_content().split()
    left, right = (float(step.split()[0]) for step in page.locator(".scale-bar").get_attribute("d").split("L")[1:3])
    return float(length) * {"m": 1, "km": 1000}[unit] / (right - left)


def track(page):
    steps = page.locator("svg.map path.history").get_attribute("d")[1:].split("L")
    return np.array([step.split() for step in steps], dtype=float)


@pytest.mark.parametrize(("kind", "columns", "values", "picture"), KINDS, ids=[kind for kind, *_ in KINDS])
def test_each_kind_has_its_picture_in_each_report(
    command, report_on, open_page, tmp_path, kind, columns, values, picture
):
    def assert_drawn(page):
        page.select_option("#series", index=1)
        assert page.locator(f"#pictures {picture}").count() > 0
        assert "NaN" not in page.inner_html("#pictures")
        assert HOSTILE in page.inner_text("#series")
        assert page.locator("img, #pictures i, #forecasts i").count() == 0

    frame, manifold = wandering(columns, values), f"{kind}={','.join(columns)}"
    assert_drawn(report_on(frame, manifold))
    assert_drawn(report_on(frame, manifold, backtest=True))
    frame.to_csv(tmp_path / "in.csv", index=False)
    command("smooth", tmp_path / "in.csv", "--manifold", manifold, "--report", tmp_path / "smooth.html")
    assert_drawn(open_page(tmp_path / "smooth.html"))


def test_a_pose_is_shown_as_angles_and_a_covariance_as_its_correlation(report_on):
    page = report_on(wandering(*KINDS[0][1:3]))
    assert [title.split()[0] for title in titles(page)[-3:]] == ["yaw", "pitch", "roll"]
    frame = wandering(*KINDS[1][1:3])
    last = frame.iloc[-1]
    page = report_on(frame, "spd=A_A,A_B,B_B", series=last["id"])
    correlation = last["A_B"] / np.sqrt(last["A_A"] * last["B_B"])
    assert page.locator("svg.correlations .cell").first.text_content() == f"B and A: {correlation:.2f}"


def test_a_bar_of_the_summary_chooses_its_joint(report_on):
    page = report_on(wandering(JOINTS, joints), f"rotvec={','.join(JOINTS)}")
    assert titles(page)[1].startswith("<i>joint0")
    page.locator("svg.summary .choice").nth(4).click(position={"x": 3, "y": 3})
    assert titles(page)[1].startswith("<i>joint4")


def test_a_harbour_has_metres_minutes_and_digits_but_no_coast(report_on):
    page = report_on(harbour())
    assert page.locator("svg.map .land").count() == 0
    headings, *rows = (row.split("\t") for row in page.locator("#forecasts tr").all_inner_texts())
    assert headings[3].endswith("(m)")
    assert len({(latitude, longitude) for _, latitude, longitude, *_ in rows}) == 3
    own = harbour().set_index("id").loc[page.locator("#series option").first.text_content()]
    metres = 111_195 * (own["lat"].max() - own["lat"].min())
    assert np.ptp(track(page)[:, 1]) * metres_per_pixel(page) == pytest.approx(metres, rel=0.02)
    assert "minutes from the cutoff" in report_on(harbour(), backtest=True).inner_html("#pictures")


def test_the_map_zooms_and_pans_and_its_coast_returns(report_on):
    page = report_on(harbour())
    scale, home = metres_per_pixel(page), track(page)
    page.get_by_label("Zoom in").click()
    assert metres_per_pixel(page) == pytest.approx(scale / 2, rel=0.01)
    page.get_by_label("Reset the view").click()
    box = page.locator("svg.map").bounding_box()
    page.mouse.move(box["x"] + 300, box["y"] + 200)
    page.mouse.down()
    page.mouse.move(box["x"] + 400, box["y"] + 200)
    page.mouse.up()
    np.testing.assert_allclose(track(page) - home, [[100 * 1170 / box["width"], 0]] * len(home), atol=1)
    for _ in range(12):
        page.mouse.wheel(0, 200)
    page.wait_for_selector("svg.map .coast[opacity='1'] .land", state="attached")


@pytest.mark.filterwarnings("ignore::georidge.GeoridgeWarning")
def test_strays_and_unfamiliar_cases_are_marked(open_page, tmp_path):
    clean = harbour()
    forecaster, one = Forecaster(horizon="3min").fit(clean), clean[:60]
    forecaster.report(one).save(tmp_path / "r.html")
    assert open_page(tmp_path / "r.html").locator(".stray, .unfamiliar").count() == 0
    forecaster.report(one.assign(lat=one["lat"] + (one.index == 50))).save(tmp_path / "r.html")
    assert open_page(tmp_path / "r.html").locator("svg.map .stray").count() == 1
    forecaster.report(one.assign(lat=one["lat"] + 0.1 * one.index)).save(tmp_path / "r.html")
    assert open_page(tmp_path / "r.html").locator("svg.map path.unfamiliar").count() == 1


def test_a_notebook_shows_the_page_in_a_frame_of_its_own(model, storms, open_page, tmp_path):
    inline = Forecaster.load(model).report(storms.assign(id=storms["id"] + HOSTILE), "24h")._repr_html_()
    (tmp_path / "notebook.html").write_text(f"<!doctype html><meta charset=utf-8><body>{inline}")
    page = open_page(tmp_path / "notebook.html")
    page.frame_locator("iframe").locator("svg.map path.history").wait_for(state="attached")
    assert page.locator("body > *").count() == 1


@pytest.mark.filterwarnings("ignore::georidge.GeoridgeWarning")
def test_the_smoothing_report_draws_its_band_on_the_map_and_on_plots(open_page, storms, tmp_path):
    for level, bands in [(None, 0), (80, 1)]:
        smooth_report(storms, smoothing=2, years=2021, level=level).save(tmp_path / "smooth.html")
        page = open_page(tmp_path / "smooth.html")
        assert "NaN" not in page.inner_html("#pictures")
        assert page.locator("svg.map .band.ridge").count() == bands
        assert page.locator("#pictures .band.ridge").count() == 2 * bands
        assert ("80% region" in page.locator("#series-legend").text_content()) == bool(bands)
