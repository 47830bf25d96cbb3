"""What /metrics and the overview cost with 1.5 and with 15 years of daily granules.

Also what sixty readers of large pages do to the web part's memory, and to /metrics.

python -m benchmarks.web [crowd] [growth]
"""

import argparse
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import date, timedelta
from pathlib import Path

import httpx
from sqlalchemy import func, select

from benchmarks.report import Report, Stopwatch, chosen_parts, peak_memory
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
N_READERS, PAGE_ROWS = 60, 5000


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


def growth(report: Report, folder: Path) -> None:
    short, long = folder / "1.5-years", folder / "15-years"
    add_days(report, short, DAYS[:FEW])
    shutil.copytree(short, long)
    add_days(report, long, DAYS[FEW:])
    compare(report, [short, long])


def crowd(report: Report, folder: Path) -> None:
    days, files = DAYS[1500:1520], folder / "files"
    for day in days:
        swir.write_l2(files, day, places=PLACES, per_place=100)
    aircraft.write_flights(files / "flights.csv", days, PLACES)
    with new_store(folder / "crowd") as store:
        ingest(store, files)

    def read_page(_reader: int) -> None:
        page = client.get("/api/v1/pairs", params={"limit": PAGE_ROWS}).raise_for_status()
        assert len(page.json()["items"]) == PAGE_ROWS

    with ExitStack() as stack:
        server = stack.enter_context(WebOnly(folder / "crowd"))
        url, limits = f"http://127.0.0.1:{server.port}", httpx.Limits(max_connections=None)
        client = httpx.Client(base_url=url, trust_env=False, timeout=600, limits=limits)
        stack.enter_context(client)
        [alone_ms] = median_ms([client], "/metrics")
        with peak_memory(server) as alone:
            read_page(0)
        with peak_memory(server, 0.1) as peak, ThreadPoolExecutor(N_READERS) as pool:
            pages, times_s = [pool.submit(read_page, n) for n in range(N_READERS)], []
            while not all(page.done() for page in pages):
                times_s.append(client.get("/metrics").raise_for_status().elapsed.total_seconds())
                time.sleep(0.5)
        for page in pages:
            page.result()
    report.figure("peak memory with one reader", alone.single / 1e6, "MB")
    report.figure(f"peak memory with {N_READERS} readers", peak.single / 1e6, "MB")
    report.figure("/metrics alone", alone_ms, "ms")
    longest = f"ms, and at worst {1000 * max(times_s):.0f} ms of {len(times_s)}"
    report.figure(f"/metrics with {N_READERS} readers", 1000 * statistics.median(times_s), longest)


def main() -> int:
    parts = {"crowd": crowd, "growth": growth}
    arguments = chosen_parts(argparse.ArgumentParser(description=__doc__), parts)
    report = Report("Web routes")
    with tempfile.TemporaryDirectory() as temporary:
        logs.configure(load_settings(Path(temporary), log_level="warning"), "benchmark")
        for part in arguments.parts:
            parts[part](report, Path(temporary))
    return report.missed


if __name__ == "__main__":
    sys.exit(main())
