"""The host's share of a backtest on the GPU, which bounds what any GPU can gain. It needs Linux and Mesa's llvmpipe."""

import os
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from archives import write_storms
from common import ATLANTIC, georidge, machine, print_table

# The difference between two sizes leaves out the start, in which kernels are compiled.
SIZES = [250_000, 750_000]


def host_threads(names: dict[int, str]) -> list[int]:
    """Mesa's threads stand in for the GPU. Most are started by CubeCL's one thread, and inherit its name."""
    of_device = sorted(thread for thread, name in names.items() if name.startswith(("DSD-", "llvmpipe")))
    return [thread for thread in names if thread not in of_device[1:]]


def host_seconds(*arguments: object) -> float:
    process = subprocess.Popen([os.environ["GEORIDGE"], *map(str, arguments)], stdout=subprocess.DEVNULL)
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
    return sum(seconds[thread] for thread in host_threads(names))


def main() -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        model, archive = Path(folder) / "model", Path(folder) / "storms.csv"
        georidge("train", ATLANTIC, "--years", "1980-2020", "-o", model)

        def backtest(device: str, rows: int) -> float:
            write_storms(archive, rows)
            return host_seconds("backtest", model, archive, "--horizon", "12h,24h,48h,72h", "--device", device)

        backtest("gpu", SIZES[0])  # Fills the driver's cache of shaders.
        cpu, gpu = (backtest(device, SIZES[1]) - backtest(device, SIZES[0]) for device in ("cpu", "gpu"))
    millions = (SIZES[1] - SIZES[0]) / 1e6
    rows = [["cpu", f"{cpu / millions:.2f}", "100%"], ["gpu", f"{gpu / millions:.2f}", f"{gpu / cpu:.0%}"]]
    print_table("The host's work", ["--device", "processor seconds per million rows", "share"], rows)


if __name__ == "__main__":
    main()
