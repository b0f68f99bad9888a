"""The command's report and GeoJSON, as a browser and a GIS library see them."""

import json
import math
import shutil

import pandas as pd
import pytest
from conftest import ATLANTIC
from playwright.sync_api import sync_playwright
from shapely import Point
from shapely.geometry import shape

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


def on_the_map(lon, lat):
    return Point(lon, lat) if abs(lat) <= 90 else Point(lon % 360 - 180, math.copysign(180, lat) - lat)


def shifted(storms, path, east):
    storms.assign(lon=(storms["lon"] + east + 180) % 360 - 180).to_csv(path, index=False)
    return path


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


def test_other_manifolds_get_plots_against_time(command, open_page, tmp_path):
    lines = [f"{k / 10} {math.sin(k / 9)} {k / 50} 0 0 0 {math.sin(k / 40)} {math.cos(k / 40)}" for k in range(3000)]
    (tmp_path / "poses.txt").write_text("\n".join(lines))
    command("train", tmp_path / "poses.txt", "--horizon", "0.5s", "--richness", "gaussian", "-o", tmp_path / "m")
    command("backtest", tmp_path / "m", tmp_path / "poses.txt", "--horizon", "0.5s", "--report", tmp_path / "r.html")
    page = open_page(tmp_path / "r.html")
    page.select_option("#series", index=1)
    assert page.locator("#pictures .title").all_text_contents() == ["x", "y", "z", "qw", "qx", "qy", "qz"]


@pytest.mark.parametrize("north", [0, 45, -125])
def test_geojson_regions_are_valid_cut_and_of_the_right_size(command, model, storms, tmp_path, north):
    recent = storms[storms["id"] > "2023"]
    recent = recent.assign(lat=(recent["lat"].clip(upper=44.5) + north).clip(lower=-89.5))
    source, output = shifted(recent, tmp_path / "in.csv", -125), tmp_path / "out.geojson"
    command("forecast", model, source, "--horizon", "24h,120h", "--level", 95, "-o", output)
    features = pd.DataFrame(
        feature["properties"] | {"shape": shape(feature["geometry"])}
        for feature in json.loads(output.read_text())["features"]
    )
    assert all(found.bounds[0] >= -180 and found.bounds[2] <= 180 for found in features["shape"])
    assert north or {"MultiPolygon", "MultiLineString"} <= {found.geom_type for found in features["shape"]}
    regions, centres = (features[features["feature"] == kind] for kind in ["region", "forecast"])
    for region, centre in zip(regions.itertuples(), centres.itertuples(), strict=True):
        assert region.shape.is_valid
        assert all(part.exterior.is_ccw for part in getattr(region.shape, "geoms", [region.shape]))
        for share, inside in [(0.95, True), (1.05, False)]:
            # Towards the equator, and on over the far pole.
            reach = math.copysign(math.degrees(share * region.radius / 6371.0088), centre.lat)
            assert region.shape.covers(on_the_map(centre.lon, centre.lat - reach)) == inside
