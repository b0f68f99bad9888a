"""Draws the tutorials' pictures from their output. It needs matplotlib, playwright and Chromium.

Give it the `storms.html` that "Forecast an archive" writes.
"""

import re
import shutil
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from playwright.sync_api import sync_playwright

FOLDER = Path(__file__).resolve().parent


def shown_table(page: str, first_column: str) -> dict[str, list[str]]:
    """The columns of the output block whose header starts with `first_column`."""
    block = re.findall(rf"^```text\n({first_column} .*?)```", (FOLDER / page).read_text(), re.MULTILINE | re.DOTALL)[0]
    header, *rows = [re.split(r" {2,}", line.strip()) for line in block.splitlines()]
    return {name: list(cells) for name, *cells in zip(header, *rows, strict=False)}


def draw_ida(report: Path) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 860, "height": 760})
        page.goto(report.resolve().as_uri())
        page.wait_for_timeout(1000)
        page.screenshot(path=FOLDER / "ida.png", clip={"x": 0, "y": 0, "width": 860, "height": 450})


def draw_taylor() -> None:
    table = shown_table("check-a-gradient.md", "step")
    figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
    for column, slope, colour in [("wrong", 1, "C3"), ("mended", 2, "C0")]:
        steps, remainders = np.array([table["step"], table[column]], dtype=float)
        axes.loglog(steps, remainders, "o-", color=colour, label=f"{column} gradient: slope {slope}")
    axes.set(xlabel="step", ylabel="Taylor remainder")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(FOLDER / "taylor.png")


def draw_torus() -> None:
    """The true angles are those of `arms` in examples/torus/main.rs."""
    table = shown_table("add-a-manifold.md", "id")
    phase = float(table["id"][0].removeprefix("arm "))
    cutoff = float(table["cutoff"][0])
    time = np.arange(15, 46)
    truths = {
        "shoulder": (12 + 3 * np.sin(phase)) * time + 25 * np.sin(0.35 * time + phase),
        "elbow": (9 + 3 * np.cos(phase)) * time + 30 * np.cos(0.25 * time + 2 * phase),
    }

    figure, panels = plt.subplots(1, 2, figsize=(8, 3.2), sharey=True, layout="constrained")
    is_past = time <= cutoff
    for axes, (joint, truth) in zip(panels, truths.items(), strict=True):
        axes.plot(time[is_past], truth[is_past] % 360, ".", color="black", label="observed")
        axes.plot(time[~is_past], truth[~is_past] % 360, ".", color="grey", label="truth, not seen")
        axes.plot(*np.array([table["time"], table[joint]], dtype=float), "o", color="C3", mfc="none", label="forecast")
        axes.set(title=joint, xlabel="step", ylim=(0, 360), yticks=range(0, 361, 90))
    panels[0].set_ylabel("degrees")
    panels[0].legend(loc="lower left")
    figure.savefig(FOLDER / "torus.png")


if __name__ == "__main__":
    draw_ida(Path(sys.argv[1]))
    draw_taylor()
    draw_torus()
