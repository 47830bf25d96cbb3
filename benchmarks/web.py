"""What /metrics and the overview cost with 1.5 and with 15 years of daily granules.

python -m benchmarks.web
"""

import shutil
import statistics
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import date, timedelta
from pathlib import Path

import httpx
from sqlalchemy import func, select

from benchmarks.report import Report, Stopwatch
from co2watch import logs
from co2watch.settings import load_settings
from co2watch.simulate import aircraft, swir, tir
from co2watch.simulate.mission import SITES
from co2watch.store.models import DriftSeries, Granule, MonthMean
from tests.harness import WebOnly, ingest, new_store

ROUTES = ("/metrics", "/api/v1/overview", "/")
DAYS = [date(2009, 7, 1) + timedelta(days=offset) for offset in range(5480)]
FEW = len(DAYS) // 10
PLACES = list(SITES.values())
REQUESTS = 100


def add_days(report: Report, home: Path, days: Sequence[date]) -> None:
    """Take in a SWIR granule a day, and a TIR granule and three flights a month."""
    flight_days = [day for day in days if day.day == 15]
    with tempfile.TemporaryDirectory() as temporary, new_store(home) as store:
        folder = Path(temporary)
        for day in days:
            swir.write_l2(folder, day, n=40, places=PLACES if day.day == 15 else None)
        for day in flight_days:
            tir.write_tir(folder, day, n=0, places=PLACES)
            aircraft.write_flights(folder / f"flights_{day}.csv", [day], PLACES)
        state = ingest(store, folder)
        if state["problems"] or not state["idle"]:
            raise SystemExit(f"the home was not built: {state['problems'] or state['jobs']}")
        with store.read() as db:
            for table in (Granule, MonthMean, DriftSeries):
                rows = db.scalar(select(func.count()).select_from(table)) or 0
                report.figure(f"{home.name}, {table.__tablename__}", rows)


def median_ms(clients: Sequence[httpx.Client], route: str) -> list[float]:
    """Ask the servers in turn, so that a busy machine slows both alike."""
    times: list[list[float]] = [[] for _ in clients]
    for _ in range(REQUESTS):
        for client, own in zip(clients, times, strict=True):
            with Stopwatch() as watch:
                client.get(route).raise_for_status()
            own.append(1000 * watch.seconds)
    return [statistics.median(own) for own in times]


def compare(report: Report, homes: Sequence[Path]) -> None:
    with ExitStack() as stack:
        urls = [f"http://127.0.0.1:{stack.enter_context(WebOnly(home)).port}" for home in homes]
        clients = [stack.enter_context(httpx.Client(base_url=u, trust_env=False)) for u in urls]
        for route in ROUTES:
            short, long = median_ms(clients, route)
            report.figure(f"{route}, 1.5 years", short, "ms")
            report.figure(f"{route}, 15 years", long, "ms")
            report.target(f"{route}, ten times the data / once", long / short, most=2)


def main() -> int:
    report = Report("Web routes")
    with tempfile.TemporaryDirectory() as temporary:
        short, long = Path(temporary, "1.5-years"), Path(temporary, "15-years")
        logs.configure(load_settings(short, log_level="warning"), "benchmark")
        add_days(report, short, DAYS[:FEW])
        shutil.copytree(short, long)
        add_days(report, long, DAYS[FEW:])
        compare(report, [short, long])
    return report.missed


if __name__ == "__main__":
    sys.exit(main())
