"""The host's share of jobs on the GPU, which bounds what any GPU can gain. It needs Linux and Mesa's llvmpipe."""

import os
import statistics
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import polars as pl
from archives import write_storms
from common import ATLANTIC, georidge, machine, print_table

# Mesa's threads stand in for the GPU. All others are the host's, whether they work or wait.
DRIVER_THREADS = ("gpu-driver", "llvmpipe")
ROUNDS = 5
NOISE_DEGREES = 1.0


def add_noise(path: Path) -> None:
    storms = pl.read_csv(path)
    noise = np.random.default_rng(0).normal(0, NOISE_DEGREES, (2, len(storms)))
    storms.with_columns(lat=pl.col("lat") + noise[0], lon=pl.col("lon") + noise[1]).write_csv(path, float_precision=3)


def host_seconds(*arguments: object) -> float:
    process = subprocess.Popen(
        [os.environ["GEORIDGE"], *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    names: dict[int, str] = {}
    seconds: dict[int, float] = {}
    while process.poll() is None:
        with suppress(OSError):
            for thread in Path(f"/proc/{process.pid}/task").iterdir():
                seconds[int(thread.name)] = int((thread / "schedstat").read_text().split()[0]) / 1e9
                names[int(thread.name)] = (thread / "comm").read_text()
        time.sleep(0.01)
    if process.returncode != 0:
        raise RuntimeError(f"{arguments} failed")
    return sum(seconds[thread] for thread, name in names.items() if not name.startswith(DRIVER_THREADS))


def measure(command: list[object], rows: int, is_noisy: bool, folder: Path) -> list[str]:
    """The difference between two sizes leaves out the start, in which kernels are compiled."""
    small, large = folder / "small.csv", folder / "large.csv"
    for path, size in [(small, rows // 10), (large, rows // 10 + rows)]:
        write_storms(path, size)
        if is_noisy:
            add_noise(path)

    def per_million_rows(device: str) -> float:
        seconds = [host_seconds(*command, path, "--device", device) for path in (small, large)]
        return (seconds[1] - seconds[0]) * 1e6 / rows

    host_seconds(*command, small, "--device", "gpu")  # Fills the driver's cache of shaders.
    # The machine's speed drifts, and a run on the CPU is short, so several of those surround each on the GPU.
    on_cpu, on_gpu = [per_million_rows("cpu")], []
    for _ in range(ROUNDS):
        on_gpu.append(per_million_rows("gpu"))
        on_cpu += [per_million_rows("cpu"), per_million_rows("cpu")]
    cpu, gpu = statistics.median(on_cpu), statistics.median(on_gpu)
    return [f"{cpu:.2f}", f"{gpu:.2f}", f"{gpu / cpu:.2f}", f"{cpu / gpu:.1f}"]


def main() -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        default, paper = folder / "default.model", folder / "paper.model"
        georidge("train", ATLANTIC, "--years", "1980-2020", "-o", default)
        georidge("train", ATLANTIC, "--years", "1980-2020", "--prior", "trajectory", "--horizon", "24h", "-o", paper)
        backtest: list[object] = ["backtest", default, "--horizon", "12h,24h,48h,72h"]
        jobs: list[tuple[str, list[object], int, bool]] = [
            ("backtest, the paper's algorithm", ["backtest", paper, "--horizon", "12h,24h"], 100_000, False),
            ("backtest, the default model", backtest, 1_000_000, False),
            ("the same on noisy tracks", backtest, 300_000, True),
            ("fit of whole tracks", ["fit"], 500_000, False),
        ]
        rows = [[title, *measure(command, size, is_noisy, folder)] for title, command, size, is_noisy in jobs]
    header = ["Job", "`cpu`", "`gpu`", "The host's share", "The most that a GPU could gain"]
    print_table("The host's processor seconds per million rows", header, rows)


if __name__ == "__main__":
    main()
