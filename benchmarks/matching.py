"""Memory for a large granule, and whether matching grows with the years in the store.

python -m benchmarks.matching
"""

import shutil
import statistics
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

from benchmarks.report import Report, Stopwatch, peak_memory
from co2watch import logs
from co2watch.data.tables import sites
from co2watch.pipeline import steps
from co2watch.pipeline.intake import discover
from co2watch.simulate import aircraft, oco, swir
from co2watch.store.home import Store
from co2watch.store.jobs import Queue
from tests.harness import Service, bias_rows, ingest, new_store

LAST_DAY = date(2024, 12, 31)
PLACES = [(site.latitude, site.longitude) for site in sites()]
REPEATS = 15


def large_granule(report: Report, scratch: Path) -> None:
    granule = oco.write_oco(scratch, LAST_DAY, n=200_000, places=PLACES, per_place=200)
    flights = aircraft.write_flights(scratch / "flights.csv", [LAST_DAY], PLACES)
    with Service(scratch / "large") as service:
        with peak_memory(service) as peak, Stopwatch() as watch:
            for path in (flights, granule):
                shutil.copy(path, service.inbox)
            service.settle(2)
        [row] = bias_rows(service.home, product="oco2")
    report.figure("200,000 soundings: pairs found", int(row["n"]))
    report.figure("200,000 soundings: from copying to publication", watch.seconds, "s")
    report.figure("200,000 soundings: peak of the whole stack", peak.total / 1e9, "GB")
    report.target("200,000 soundings: peak of a worker, GB", peak.single / 1e9, most=1)


def filled(scratch: Path, years: int) -> Store:
    """Return a store with a granule every day, and flights from three sites every ten days."""
    folder = scratch / f"files-{years}"
    folder.mkdir()
    days = [LAST_DAY - timedelta(days=offset) for offset in range(365 * years)]
    for day in days:
        swir.write_l2(folder, day, n=100, places=PLACES[:3])
    aircraft.write_flights(folder / "flights.csv", days[::10], PLACES[:3])
    store = new_store(scratch / f"home-{years}", log_level="warning")
    logs.configure(store.settings, "benchmark")
    ingest(store, folder)
    return store


def matching_s(store: Store, path: Path) -> float:
    """Time all that a file causes, short of publishing."""
    with Stopwatch() as watch:
        discover.submit(store, [path])
        for queue in (Queue.FILES, Queue.MATCHING):
            steps.empty(store, queue)
    return watch.seconds


def growth(report: Report, scratch: Path) -> None:
    stores = [filled(scratch, years) for years in (1, 10)]
    days = [LAST_DAY - timedelta(days=170 + 2 * step) for step in range(REPEATS)]
    arrivals = {
        "flight": [aircraft.write_flight(scratch, day, PLACES[5]) for day in days],
        "granule": [oco.write_oco(scratch, day, places=PLACES[:6]) for day in days],
    }
    for name, paths in arrivals.items():
        times = [[matching_s(store, path) for store in stores] for path in paths]
        one, ten = (statistics.median(column) for column in zip(*times, strict=True))
        report.figure(f"a new {name}, one year stored", one * 1000, "ms")
        report.target(f"a new {name}, ten years / one year", ten / one, most=1.2)


def main() -> int:
    report = Report("Matching")
    with tempfile.TemporaryDirectory() as temporary:
        large_granule(report, Path(temporary))
        growth(report, Path(temporary))
    return report.missed


if __name__ == "__main__":
    sys.exit(main())
