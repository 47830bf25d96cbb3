"""What holding does to real granules, and what a withdrawal costs.

python -m benchmarks.holding FOLDER     # with l2/, and any of l3/, v0280/ and oco2/
"""

import statistics
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import structlog
from sqlalchemy import select

from benchmarks.report import Report
from co2watch.pipeline import steps
from co2watch.pipeline.deciding import decide
from co2watch.pipeline.events import Corrected
from co2watch.pipeline.standing import review
from co2watch.store.home import Store
from co2watch.store.models import Granule, Standing
from tests.deliveries import day_file, shifted
from tests.harness import ingest, new_store

_DAYS = select(Granule).filter_by(product="gosat-swir", version="V03.05").order_by(Granule.slot)


def share_held_when_moved(store: Store, ppm: float) -> float:
    """Move each day's level alone, as moving its XCO2 does, and have the pipeline judge it."""
    with store.write() as db:
        days, n_held = db.scalars(_DAYS).all(), 0
        for day in (day for day in days if day.level_ppm):
            level_ppm = day.level_ppm
            for day.level_ppm in (level_ppm + ppm, level_ppm):
                review.after_changes(store, db, [Corrected(day)])
                n_held += day.standing == Standing.HELD
        return n_held / len(days)


def days_until_released(home: Path, files: list[Path], start: int, ppm: float) -> int | None:
    """Deliver a fortnight as it is, and the next moved. Return after how many days none is held."""
    with new_store(home) as store:
        ingest(store, *files[start - 14 : start])
        held = [
            ingest(store, shifted(path, home / path.name, ppm))["files"]["held"]
            for path in files[start : start + 14]
        ]
    return None if held[-1] else max((day for day, n in enumerate(held, 1) if n), default=0)


def withdrawal_s(store: Store, days: list[date]) -> tuple[float, float]:
    """Return the processor time to decide a day's withdrawal, and then to publish it."""
    times = []
    for day in days:
        began = time.process_time()
        decide.withdraw(store, "a benchmark", period=decide.Period("gosat-swir", day, day))
        decided = time.process_time()
        steps.drain(store)
        times.append((decided - began, time.process_time() - decided))
    deciding, publishing = map(statistics.median, zip(*times, strict=True))
    return deciding, publishing


def withdrawing(report: Report, scratch: Path, few: int = 120) -> None:
    days, costs = [date(2022, 12, 31) - timedelta(days=n) for n in range(10 * few)], []
    with new_store(scratch / "few") as small, new_store(scratch / "many") as large:
        files = [day_file(scratch / "days", day, n=60) for day in days]
        ingest(small, *files[:few])
        ingest(large, *files)
        for first in range(20, 100, 8):  # in turns, as the machine's speed varies
            costs.append([withdrawal_s(store, days[first : first + 1]) for store in (small, large)])
    for name, part in (("deciding", lambda cost: cost[0]), ("with publication", sum)):
        ratio = statistics.median(part(many) / part(some) for some, many in costs)
        report.figure(f"withdrawing a day, {10 * few} granules / {few}, {name}", ratio)


def main(folder: Path) -> int:
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("error"))
    report, files = Report("Holding and withdrawing"), sorted((folder / "l2").rglob("*.h5"))
    others = [path for name in ("l3", "v0280", "oco2") for path in (folder / name).glob("*.[hn]*")]
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        with new_store(scratch / "real") as store:
            counts = ingest(store, *files, *others)["files"]
            report.target(f"held, of {sum(counts.values())} real files", counts["held"], most=0)
            for ppm in (4, -4):
                share = share_held_when_moved(store, ppm)
                report.target(
                    f"share of days held when moved alone by {ppm} ppm", share, least=0.99
                )
        # In the seasons that leave room for the step within the limit about NOAA's trend.
        for ppm, start in ((3, 200), (-3, 60)):
            days = days_until_released(scratch / f"step{ppm}", files, start, ppm)
            report.target(
                f"days for which a {ppm} ppm step is held", 99 if days is None else days, most=7
            )
        with new_store(scratch / "high") as store:
            moved = [shifted(path, scratch / path.name, 40) for path in files[200:214]]
            counts = ingest(store, *files[190:200], *moved, *files[214:224])["files"]
            report.target("held, of a fortnight 40 ppm too high", counts["held"], least=14, most=14)
        withdrawing(report, scratch)
    return report.missed


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
