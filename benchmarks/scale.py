"""Whether cost grows in step with the record, and memory not at all.

python -m benchmarks.scale [FOLDER]

The running service is given 15 years of simulated GOSAT granules with 10,000 aircraft profiles,
and in another home the last tenth of both. A shared machine's speed wanders, so the tenth runs
before and after, and its mean cost counts. FOLDER keeps the input files for the next run.
"""

import os
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.report import Report, Stopwatch
from co2watch.data.tables import sites
from co2watch.simulate import aircraft, swir
from tests.harness import Service, bias_rows, published_rows

MONTHS = np.arange("2010-01", "2025-01", dtype="datetime64[M]")
WARM_UP = MONTHS[0] - 1
PLACES = [(site.latitude, site.longitude) for site in sites()][:10]
SOUNDINGS = 390  # the mean of the real V03.05 granules of 2023 and 2024
PER_PLACE = 2
FLIGHTS = 5000  # each gives two profiles, one going up and one coming down
HEADER_LINES = 2
ARRIVALS = 3


@dataclass(frozen=True)
class Cost:
    cpu_s: float
    wall_s: float


@dataclass(frozen=True)
class Run:
    start_up: Cost
    backfill: Cost
    pss_bytes: Sequence[int]


def write_granule(folder: Path, day: date) -> Path:
    n = SOUNDINGS - PER_PLACE * len(PLACES)
    return swir.write_l2(folder, day, n=n, places=PLACES, per_place=PER_PLACE)


def write_month(inputs: Path, month: np.datetime64) -> None:
    """Write a granule for each day, and one file with the month's flights from all sites."""
    if (inputs / str(month)).exists():
        return
    folder = Path(tempfile.mkdtemp(dir=inputs))
    days = np.arange(month, month + 1, dtype="datetime64[D]").tolist()
    for day in days:
        write_granule(folder, day)
    index = int((month - MONTHS[0]).astype(int))
    first, end = (FLIGHTS * number // len(MONTHS) for number in (index, index + 1))
    path, lines = folder / f"flights_{month}.csv", []
    for number in range(first, end):
        day = days[(number - first) * len(days) // (end - first)]
        aircraft.write_flights(path, [day], [PLACES[number % len(PLACES)]])
        lines += path.read_text().splitlines(keepends=True)[HEADER_LINES if lines else 0 :]
    path.write_text("".join(lines))
    folder.rename(inputs / str(month))


def cpu_seconds(service: Service) -> float:
    """Return the time of the whole process tree so far, with that of its ended processes."""
    total = 0.0
    for process in service.processes():
        with suppress(psutil.NoSuchProcess):
            total += sum(process.cpu_times()[:4])
    return total


@contextmanager
def pss_samples(service: Service, every_s: float = 0.5) -> Iterator[list[int]]:
    """Sample the tree's proportional set size, which counts a shared page once."""
    samples, finished = [], threading.Event()

    def sample() -> None:
        while not finished.wait(every_s):
            with suppress(psutil.NoSuchProcess):
                samples.append(sum(p.memory_full_info().pss for p in service.processes()))

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield samples
    finally:
        finished.set()
        sampler.join()


def deliver(service: Service, files: Sequence[Path]) -> Cost:
    """Put files into the inbox, and wait until all that follows from them is published."""
    n_files, before_s = sum(service.files().values()) + len(files), cpu_seconds(service)
    with Stopwatch() as watch:
        for path in files:
            (service.inbox / path.parent.name).mkdir(exist_ok=True)
            os.link(path, service.inbox / path.parent.name / path.name)
        service.settle(n_files, seconds=3600)
    cost = Cost(cpu_seconds(service) - before_s, watch.seconds)
    assert service.files()["done"] == n_files, service.status()["problems"]
    return cost


def files_of(inputs: Path, months: Sequence[np.datetime64]) -> list[Path]:
    return [path for month in months for path in sorted((inputs / str(month)).iterdir())]


def one_more(report: Report, name: str, service: Service, folder: Path) -> None:
    """Report what a single file costs that gives pairs. The service's idling is included."""
    days = [(MONTHS[-1] + 1).item() + timedelta(days=number) for number in range(ARRIVALS)]
    deliver(service, [aircraft.write_flights(folder / "flights.csv", days, PLACES[:1])])
    granules, flights, delays_s = [], [], []
    for day in days:
        path, arrival = write_granule(folder, day), time.time()
        granules.append(deliver(service, [path]))
        published = service.home / "published" / "record.csv"
        delays_s.append(published.stat().st_mtime - arrival)
        flights.append(deliver(service, [aircraft.write_flight(folder, day, PLACES[1])]))
    for kind, costs in (("granule", granules), ("flight", flights)):
        cpu_s = statistics.median(cost.cpu_s for cost in costs)
        wall_s = statistics.median(cost.wall_s for cost in costs)
        report.figure(f"{name}: one more {kind}", cpu_s, f"CPU s, all out in {wall_s:.1f} s")
    assert min(delays_s) > 0, "a granule did not change the record"
    report.target(f"{name}: from a lone granule to the record, s", max(delays_s), most=5)


def run(
    report: Report,
    name: str,
    inputs: Path,
    months: Sequence[np.datetime64],
    *,
    arrivals: bool = True,
) -> Run:
    """Start-up includes a month of earlier data, which makes the workers import all they need."""
    with tempfile.TemporaryDirectory(dir=inputs) as scratch:
        service, began = Service(Path(scratch, "home")), time.perf_counter()
        with service:
            deliver(service, files_of(inputs, [WARM_UP]))
            start_up = Cost(cpu_seconds(service), time.perf_counter() - began)
            files, known = files_of(inputs, months), service.status()["profiles"]["usable"]
            with pss_samples(service) as samples:
                backfill = deliver(service, files)

            n_profiles = service.status()["profiles"]["usable"] - known
            assert n_profiles == 2 * FLIGHTS * len(months) // len(MONTHS), n_profiles
            assert len(published_rows(service.home)) == len(months) + 1
            [row] = bias_rows(service.home, product="gosat-swir")
            n_granules = sum(path.suffix == ".h5" for path in files)
            report.figure(f"{name}: granules", n_granules, f"with {n_profiles} profiles")
            report.figure(f"{name}: thousands of pairs", int(row["n"]) / 1000)
            for phase, cost in (("start-up", start_up), ("backfill", backfill)):
                report.figure(f"{name}: {phase}", cost.cpu_s, f"CPU s, in {cost.wall_s:.1f} s")
            report.figure(f"{name}: peak PSS", max(samples) / 1e6, "MB")
            if arrivals:
                one_more(report, name, service, Path(scratch))
    return Run(start_up, backfill, samples)


def mean_of(one: Run, other: Run) -> Run:
    def mean(a: Cost, b: Cost) -> Cost:
        return Cost((a.cpu_s + b.cpu_s) / 2, (a.wall_s + b.wall_s) / 2)

    lower = min(one.pss_bytes, other.pss_bytes, key=max)
    return Run(mean(one.start_up, other.start_up), mean(one.backfill, other.backfill), lower)


def compare(report: Report, tenth: Run, whole: Run) -> None:
    """A fixed cost makes the ratio look better, so the one without start-up is the stricter."""
    small, large = tenth.backfill, whole.backfill
    report.target("CPU, whole / tenth, without start-up", large.cpu_s / small.cpu_s, most=11)
    ratio = (large.cpu_s + whole.start_up.cpu_s) / (small.cpu_s + tenth.start_up.cpu_s)
    report.target("CPU, whole / tenth, with start-up", ratio, most=11)
    report.figure("wall time, whole / tenth, without start-up", large.wall_s / small.wall_s)
    ratio = (large.wall_s + whole.start_up.wall_s) / (small.wall_s + tenth.start_up.wall_s)
    report.figure("wall time, whole / tenth, with start-up", ratio)

    thirds = np.array_split(np.array(whole.pss_bytes) / 1e6, 3)
    for name, third in zip(("first", "second", "last"), thirds, strict=True):
        report.figure(f"whole: PSS, {name} third", np.median(third), f"MB, peak {third.max():.0f}")
    report.target("PSS, last third / first", np.median(thirds[2]) / np.median(thirds[0]), most=1.1)
    report.target("peak PSS, whole / tenth", max(whole.pss_bytes) / max(tenth.pss_bytes), most=1.2)


def main(folder: Path | None) -> int:
    report = Report("Scale")
    with tempfile.TemporaryDirectory() as temporary:
        inputs = (folder or Path(temporary)).resolve()
        inputs.mkdir(parents=True, exist_ok=True)
        with ProcessPoolExecutor() as pool:
            list(pool.map(partial(write_month, inputs), [WARM_UP, *MONTHS]))
        last_tenth = MONTHS[-len(MONTHS) // 10 :]
        before = run(report, "tenth", inputs, last_tenth)
        whole = run(report, "whole", inputs, MONTHS)
        after = run(report, "tenth again", inputs, last_tenth, arrivals=False)
    compare(report, mean_of(before, after), whole)
    return report.missed


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]) if sys.argv[1:] else None))
