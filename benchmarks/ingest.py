"""Throughput, memory and latency on a folder of GOSAT SWIR L2 granules.

python -m benchmarks.ingest FOLDER
"""

import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from benchmarks import released
from benchmarks.report import Report, Stopwatch, peak_memory
from co2watch.formats.level2.nies_swir_l2 import DATASETS
from co2watch.simulate import swir
from tests.commands import co2watch_process
from tests.harness import Service, published_text, wait_for

REPEATS = 3
ARRIVALS = 20
BARE_LOOP = """
import sys, pathlib, h5py
for path in sorted(pathlib.Path(sys.argv[1]).rglob("*.h5")):
    with h5py.File(path, "r") as file:
        for name in sys.argv[2:]:
            file[name][()]
"""


def throughput(report: Report, folder: Path, scratch: Path) -> None:
    bare, ours = [], []
    for repeat in range(REPEATS):
        with Stopwatch() as watch:
            subprocess.run([sys.executable, "-c", BARE_LOOP, folder, *DATASETS], check=True)
        bare.append(watch.seconds)
        ours.append(_process_s(folder, scratch / f"process-{repeat}", {}))
    report.figure("bare h5py loop", statistics.median(bare), "s")
    report.figure("co2watch process", statistics.median(ours), "s")
    report.target("process / bare loop", statistics.median(ours) / statistics.median(bare), most=5)


def against_release(report: Report, folder: Path, scratch: Path) -> None:
    """Time both in turns, as the machine's speed varies."""
    ratios = []
    with released.checked_out() as old:
        for repeat in range(REPEATS):
            times = [
                _process_s(folder, scratch / f"{name}-{repeat}", env)
                for name, env in (("released", released.environment(old)), ("ours", {}))
            ]
            ratios.append(times[1] / times[0])
    report.target(f"process / release {released.RELEASE}", statistics.median(ratios), most=1.15)


def _process_s(folder: Path, home: Path, env: dict[str, str]) -> float:
    granules = sorted(folder.rglob("*.h5"))  # the provider's folder also holds shapefiles
    with Stopwatch() as watch:
        co2watch_process("process", *granules, "--home", home, env=env)
    return watch.seconds


def memory(report: Report, service: Service, files: Sequence[Path]) -> None:
    with peak_memory(service, every_s=0.1) as peak:
        for path in files:
            shutil.copy(path, service.inbox)
        service.settle(len(files))
    report.target("peak memory of the stack, GB", peak.total / 1e9, most=1.5)


def latency_s(service: Service, files: Sequence[Path]) -> float:
    """Return the 95th percentile of the time from a copy's start to a changed CSV."""
    times, pause = [], random.Random(0)
    for path in files:
        time.sleep(pause.random())  # so that arrivals are not in step with the scheduler
        before = published_text(service.home)
        with Stopwatch() as watch:
            shutil.copy(path, service.inbox)
            wait_for(lambda old=before: published_text(service.home) != old, every=0.02)
        times.append(watch.seconds)
    return float(np.percentile(times, 95))


def main(folder: Path) -> int:
    files = sorted(folder.rglob("*.h5"))
    report = Report(f"Ingest of {len(files)} granules")
    late = random.Random(0).sample(files, ARRIVALS)
    early = [path for path in files if path not in late]
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        throughput(report, folder, scratch)
        against_release(report, folder, scratch)
        with Service(scratch / "memory") as service:
            memory(report, service, files)

        results = []
        for n_more in (0, 9 * len(files)):
            service = Service(scratch / f"latency-{n_more}")
            for path in early:
                shutil.copy(path, service.inbox)
            for offset in range(n_more):  # simulated days that end where the real record begins
                day = date(2022, 12, 31) - timedelta(days=offset)
                swir.write_l2(service.inbox, day, simulated=False)
            with service:
                service.settle(len(early) + n_more, seconds=900)
                results.append(latency_s(service, late))
            report.target(f"latency with {len(files) + n_more} granules, s", results[-1], most=5)
        report.figure("latency, ten times the granules / once", results[1] / results[0])
    return report.missed


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
