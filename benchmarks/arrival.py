"""What one more granule costs, publication included, with 15 years stored and with a tenth of that.

python -m benchmarks.arrival [FOLDER]

The files are those of `scale`. The two homes get each new granule in turn, so that a machine whose
speed wanders slows both alike. FOLDER keeps the files and the homes for the next run.
Each run adds 24 days to both homes, so only the first has a true tenth.
"""

import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path

from sqlalchemy import func, select

from benchmarks import scale
from benchmarks.report import Report
from co2watch import logs
from co2watch.pipeline import steps
from co2watch.pipeline.granules import day_of
from co2watch.pipeline.intake import discover
from co2watch.simulate import aircraft
from co2watch.store.home import Store
from co2watch.store.models import Granule
from tests.harness import Service, ingest, new_store

WARM_UP, ARRIVALS = 3, 9


def filled(folder: Path, name: str, months: Sequence[object]) -> Store:
    for month in months:
        scale.write_month(folder, month)
    store = new_store(folder / name, log_level="error")
    logs.configure(store.settings, "benchmark")
    with store.read() as db:
        is_new = not db.scalar(select(Granule.id).limit(1))
    ingest(store, *(scale.files_of(folder, months) if is_new else ()))
    return store


def arrivals(folder: Path, stores: Sequence[Store]) -> Iterator[Path]:
    """Yield granules of the following days. Each meets a flight that both homes already have."""
    with stores[0].read() as db:
        last = day_of(db.scalar(select(func.max(Granule.time_end))))
    days = [last + timedelta(days=2 + number) for number in range(2 * (WARM_UP + ARRIVALS))]
    new = Path(tempfile.mkdtemp(dir=folder))
    flights = aircraft.write_flights(new / "flights.csv", days, scale.PLACES[:1])
    for store in stores:
        ingest(store, flights)
    return (scale.write_granule(new, day) for day in days)


def work_s(store: Store, granule: Path) -> float:
    began = time.process_time()
    discover.submit(store, [granule])
    steps.drain(store)
    return time.process_time() - began


def served_s(service: Service, granule: Path) -> float:
    """Each home gets a copy, as a second link to the file would look like a change to the first."""
    copy = shutil.copy(granule, tempfile.mkdtemp(dir=granule.parent))
    return scale.deliver(service, [Path(copy)]).cpu_s


def ratio(report: Report, name: str, rounds: Sequence[Sequence[float]]) -> float:
    tenth_s, whole_s = map(statistics.median, zip(*rounds[WARM_UP:], strict=True))
    report.figure(f"{name}: with a tenth stored", tenth_s, "CPU s")
    report.figure(f"{name}: with 15 years stored", whole_s, "CPU s")
    return whole_s / tenth_s


def main(kept: Path | None) -> int:
    report = Report("One more granule")
    with tempfile.TemporaryDirectory() as temporary, ExitStack() as running:
        (folder := (kept or Path(temporary)).resolve()).mkdir(parents=True, exist_ok=True)
        spans = {"tenth": scale.MONTHS[-len(scale.MONTHS) // 10 :], "whole": scale.MONTHS}
        stores = [filled(folder, name, months) for name, months in spans.items()]
        granules = list(arrivals(folder, stores))
        half = len(granules) // 2
        alone = [[work_s(store, granule) for store in stores] for granule in granules[:half]]
        services = [running.enter_context(Service(store.settings.home)) for store in stores]
        served = [[served_s(one, path) for one in services] for path in granules[half:]]
    report.figure("the steps alone, whole / tenth", ratio(report, "the steps alone", alone))
    report.target("the service, whole / tenth", ratio(report, "the service", served), most=1.5)
    return report.missed


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]) if sys.argv[1:] else None))
