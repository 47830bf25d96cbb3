"""What one file costs on PostgreSQL, and the size of deployment that follows from it.

python -m benchmarks.sizing

The steps run in this process, one at a time, so that each has its own figures. All files are
simulated, and every day has one flight. Lines that begin with "derived" are extrapolated.
"""

import resource
import statistics
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import astuple, dataclass
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import psutil
from sqlalchemy import insert, select, text
from sqlalchemy.orm import Session

from benchmarks.report import Report
from benchmarks.scale import PLACES, write_granule
from co2watch import logs
from co2watch.pipeline import steps
from co2watch.pipeline.flow import publishing
from co2watch.pipeline.flow.tables import PUBLICATION_ROUNDS
from co2watch.pipeline.intake import discover
from co2watch.simulate import aircraft, model, oco
from co2watch.store import changes, jobs
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.jobs import Queue, Step
from co2watch.store.models import Granule, Matches
from co2watch.store.subjects import OfGranule
from tests.harness import bias_rows, ingest, new_store
from tests.servers import Postgres

SOUNDINGS, OVERPASS = 200_000, 1000  # of which so many lie near the day's flight
N_WARM_UP, N_SMALL, N_LARGE = 10, 172, 3  # the large ones have July to themselves
DAYS = [date(2024, 1, 1) + timedelta(days=n) for n in range(N_WARM_UP + N_SMALL + N_LARGE)]
N_COPIES = 5000
PLACE = PLACES[0]
PER_FILE_TABLES = ("files", "granules", "month_sums", "matches")
ARRIVAL, RECORRECTION = ("notice", "read", "match"), ("correct again", "match")
MODEL = "compare with a model"
YEARS, LEVELS = 10, 20

Inputs = tuple[Path, list[Path], list[Path]]  # the flights, the small granules and the large ones


@dataclass(frozen=True)
class Cost:
    cpu_s: float
    server_cpu_s: float
    wall_s: float
    locked_s: float
    locked_cpu_s: float  # far below `locked_s` if the machine is busy or its disk slow


@dataclass(frozen=True)
class PerFile:
    steps: dict[str, Cost]
    delivered_bytes: float
    archive_bytes: float
    row_bytes: float
    peak_bytes: int

    def of(self, *names: str) -> Cost:
        return Cost(*map(sum, zip(*(astuple(self.steps[name]) for name in names), strict=True)))


@dataclass(frozen=True)
class Growth:
    """What each stored file adds to the work that covers the whole record."""

    bias_cpu_s: float
    bias_memory_bytes: float
    scan_cpu_s: float


class Meter:
    """Times a store's work. A write transaction holds the lock from its start to its commit."""

    def __init__(self, store: Store, server: Postgres) -> None:
        self.store, self._server = store, psutil.Process(server.process.pid)
        self._locked_s = self._locked_cpu_s = 0.0
        store.write = self._write

    @contextmanager
    def _write(self, *, durable: bool = True) -> Iterator[Session]:
        with self.store.database.write(durable=durable) as db:
            began, began_cpu = time.perf_counter(), time.process_time()
            yield db
        self._locked_s += time.perf_counter() - began
        self._locked_cpu_s += time.process_time() - began_cpu

    def _now(self) -> Cost:
        server_s = 0.0
        for process in (self._server, *self._server.children()):
            with suppress(psutil.NoSuchProcess):
                server_s += sum(process.cpu_times()[:4])
        locked = (self._locked_s, self._locked_cpu_s)
        return Cost(time.process_time(), server_s, time.perf_counter(), *locked)

    def cost(self, work: Callable[[], object], n_files: int = 1) -> Cost:
        before = astuple(self._now())
        work()
        return Cost(*((b - a) / n_files for a, b in zip(before, astuple(self._now()), strict=True)))


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def write_inputs(folder: Path) -> Inputs:
    """Write the files in other processes, so that the peak memory of this one is the steps'."""
    write_large = partial(
        oco.write_oco, folder, n=SOUNDINGS - OVERPASS, places=[PLACE], per_place=OVERPASS
    )
    with ProcessPoolExecutor(2) as pool:
        flights = pool.submit(aircraft.write_flights, folder / "flights.csv", DAYS, [PLACE])
        large = pool.map(write_large, DAYS[-N_LARGE:])
        small = pool.map(partial(write_granule, folder), DAYS[:-N_LARGE])
        return flights.result(), list(small), list(large)


def publish(store: Store) -> None:
    for _ in range(PUBLICATION_ROUNDS):
        publishing.queue_outdated(store)
        steps.empty(store, Queue.PUBLISH)


def stored_bytes(store: Store) -> tuple[int, int]:
    """Return the size of the archive, and that of the rows that each file adds, without indexes."""
    archive = sum(path.stat().st_size for path in store.archive.folder.rglob("*.npz"))
    sizes = (f"SELECT sum(pg_column_size(t.*)) FROM {table} t" for table in PER_FILE_TABLES)
    with store.read() as db:
        return archive, sum(db.scalar(text(size)) or 0 for size in sizes)


def disk_bytes(store: Store) -> int:
    sizes = (f"SELECT pg_total_relation_size('{table}')" for table in PER_FILE_TABLES)
    with store.read() as db:
        return sum(db.scalar(text(size)) or 0 for size in sizes)


def take_in(meter: Meter, paths: Sequence[Path]) -> PerFile:
    store, n, before = meter.store, len(paths), stored_bytes(meter.store)
    paths = [path.rename(store.settings.inbox_folder / path.name) for path in paths]
    costs = {
        "notice": meter.cost(partial(discover.submit, store, paths), n),
        "read": meter.cost(partial(steps.empty, store, Queue.FILES), n),
        "match": meter.cost(partial(steps.empty, store, Queue.MATCHING), n),
    }
    publish(store)
    grown = [(b - a) / n for a, b in zip(before, stored_bytes(store), strict=True)]
    with store.write() as db:
        ids = db.scalars(select(Granule.id).order_by(Granule.id.desc()).limit(n)).all()
        jobs.restart(db, Step.CORRECT, map(OfGranule, ids), store.settings.step_timeout_seconds)
    costs["correct again"] = meter.cost(partial(steps.empty, store, Queue.FILES), n)
    steps.drain(store)
    delivered = statistics.mean(path.stat().st_size for path in paths)
    return PerFile(costs, delivered, *grown, peak_bytes())


def scan_growth(meter: Meter) -> float:
    """Fill the inbox with files that the ledger knows, and return what each adds to a scan."""

    def scan_s() -> float:
        discover.scan(meter.store)
        return statistics.median(
            meter.cost(partial(discover.scan, meter.store)).cpu_s for _ in range(5)
        )

    before_s = scan_s()
    for number in range(N_COPIES):
        (meter.store.settings.inbox_folder / f"{number}.h5").touch()
    return (scan_s() - before_s) / N_COPIES


def bias_publication(meter: Meter) -> tuple[float, int]:
    """Return the CPU seconds and the peak of allocated bytes, for GOSAT's statistics."""
    store = meter.store

    def again() -> None:
        with store.write() as db:
            changes.note(db, Publication.BIAS_STATISTICS, [("gosat-swir", str(DAYS[0].year))])
            limit_s = store.settings.step_timeout_seconds
            jobs.ensure(db, jobs.new(Step.PUBLISH, Publication.BIAS_STATISTICS, limit_s))
        steps.empty(store, Queue.PUBLISH)

    cpu_s = meter.cost(again).cpu_s
    tracemalloc.start()
    again()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return cpu_s, peak


def bias_growth(meter: Meter) -> tuple[float, float]:
    """Copy one granule's rows many times, and return what each copy adds to a publication."""
    before = bias_publication(meter)
    with meter.store.write() as db:
        first = select(Matches.__table__).order_by(Matches.granule_id).limit(1)
        matches = db.execute(first).one()._asdict()
        own = select(Granule.__table__).where(Granule.id == matches["granule_id"])
        granule, ids = db.execute(own).one()._asdict(), range(10**6, 10**6 + N_COPIES)
        db.execute(insert(Granule), [granule | {"id": n, "sha256": f"{n:064}"} for n in ids])
        db.execute(insert(Matches), [matches | {"granule_id": n} for n in ids])
    after = bias_publication(meter)
    return (after[0] - before[0]) / N_COPIES, (after[1] - before[1]) / N_COPIES


def against_model(meter: Meter, folder: Path) -> Cost:
    store = meter.store
    discover.submit(store, [model.write_model(folder, DAYS[-1])])
    steps.empty(store, Queue.FILES)
    return meter.cost(partial(steps.empty, store, Queue.MATCHING), N_LARGE)


def show(report: Report, name: str, file: PerFile) -> None:
    for step, cost in {**file.steps, "arrival in all": file.of(*ARRIVAL)}.items():
        report.figure(
            f"{name}: {step}",
            cost.cpu_s * 1e3,
            f"CPU ms, {cost.server_cpu_s * 1e3:.1f} more in PostgreSQL, "
            f"{cost.wall_s * 1e3:.1f} ms wall, {cost.locked_s * 1e3:.1f} ms under the write lock "
            f"({cost.locked_cpu_s * 1e3:.1f} CPU ms)",
        )
    report.figure(f"{name}: file", file.delivered_bytes / 1e6, "MB")
    report.figure(f"{name}: archive", file.archive_bytes / 1e6, "MB")
    report.figure(f"{name}: database rows", file.row_bytes / 1e3, "kB")
    report.figure(f"{name}: peak memory of the process", file.peak_bytes / 1e6, "MB")
    arrival = file.of(*ARRIVAL)
    report.figure(f"derived, {name}: the lock is full at", 1 / arrival.locked_s, "files/s")
    busy = arrival.wall_s / arrival.locked_s
    report.figure(f"derived, {name}: workers that fill the lock", busy)


def derive(report: Report, per_day: int, file: PerFile, growth: Growth, overhead: float) -> None:
    """`overhead` is the ratio of database files to their rows."""

    def figure(name: str, value: float, unit: str) -> None:
        report.figure(f"derived, {per_day} a day: {name}", value, unit)

    arrival, a_year, stored = file.of(*ARRIVAL), 365 * per_day, 365 * per_day * YEARS
    figure("arrivals", per_day * (arrival.cpu_s + arrival.server_cpu_s), "CPU s a day")
    figure("comparison with a model", per_day * file.of(MODEL).cpu_s, "CPU s a day")
    figure("write lock", per_day * arrival.locked_s, "s a day")
    figure("inbox", a_year * file.delivered_bytes / 1e9, "GB a year")
    figure("archive", a_year * file.archive_bytes / 1e9, "GB a year")
    figure("database", a_year * file.row_bytes * overhead / 1e6, "MB a year")
    for name, names in (("read", ARRIVAL), ("corrected", RECORRECTION)):
        cost = file.of(*names)
        hours = stored * (cost.cpu_s + cost.server_cpu_s) / 3600
        locked = f"CPU h, {stored * cost.locked_s / 60:.1f} min under the write lock"
        figure(f"{YEARS} years {name} again", hours, locked)
    memory = f"CPU s more, {stored * growth.bias_memory_bytes / 1e6:.0f} MB more"
    figure(f"a bias publication after {YEARS} years", stored * growth.bias_cpu_s, memory)
    figure(f"a scan after {YEARS} years", stored * growth.scan_cpu_s, "CPU s")


def derive_one_file(report: Report, store: Store, small: PerFile, large: PerFile) -> None:
    name, options = "derived, 100 granules as one file", store.settings.reading
    size_mb, n_values = large.delivered_bytes / 1e4, 100 * SOUNDINGS * LEVELS
    report.figure(f"{name}: size / reading.max_file_mb", size_mb / options.max_file_mb)
    report.figure(f"{name}: largest array / reading.max_values", n_values / options.max_values)
    peak = small.peak_bytes + 100 * (large.peak_bytes - small.peak_bytes)
    report.figure(f"{name}: peak memory", peak / 1e9, "GB")
    report.figure(f"{name}: time on one core", 100 * large.of(*ARRIVAL).cpu_s, "s")


def measure(report: Report, meter: Meter, folder: Path, inputs: Inputs) -> None:
    store, (flights, small_files, large_files) = meter.store, inputs
    ingest(store, flights)
    take_in(meter, small_files[:N_WARM_UP])
    disk_before = disk_bytes(store)
    small = take_in(meter, small_files[N_WARM_UP:])
    overhead = (disk_bytes(store) - disk_before) / N_SMALL / small.row_bytes
    large = take_in(meter, large_files)
    [row] = bias_rows(store, product="oco2")
    large.steps[MODEL] = against_model(meter, folder)
    model_peak_bytes = peak_bytes()
    publish(store)
    growth = Growth(*bias_growth(meter), scan_growth(meter))

    show(report, "GOSAT granule", small)
    show(report, "OCO-2 granule", large)
    report.figure("OCO-2 granule: pairs", int(row["n"]) / N_LARGE)
    report.figure("OCO-2 granule: peak memory with a model", model_peak_bytes / 1e6, "MB")
    report.figure("database files / rows, with indexes and before a vacuum", overhead)
    memory = f"CPU ms, {growth.bias_memory_bytes / 1e3:.1f} kB"
    report.figure("each stored granule adds to a bias publication", growth.bias_cpu_s * 1e3, memory)
    report.figure("each file in the inbox adds to a scan", growth.scan_cpu_s * 1e3, "CPU ms")
    for per_day in (1, 100):
        derive(report, per_day, large, growth, overhead)
    derive_one_file(report, store, small, large)


def main() -> int:
    report = Report("Sizing")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        inputs = write_inputs(folder)
        with Postgres(durable=True) as server:
            settings = {"database_url": server.new_database(), "log_level": "warning"}
            with new_store(folder / "home", **settings) as store:
                logs.configure(store.settings, "benchmark")
                measure(report, Meter(store, server), folder, inputs)
    return report.missed


if __name__ == "__main__":
    sys.exit(main())
