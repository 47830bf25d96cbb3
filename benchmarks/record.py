"""The joined record against the real GOSAT files: joining, the month in progress, and growth.

python -m benchmarks.record FOLDER     # with l2/ and l3/, or a home that has read them
"""

import sys
import tempfile
from collections.abc import Sequence
from functools import reduce
from operator import add, attrgetter, or_
from pathlib import Path

import numpy as np
import structlog
from numpy.typing import ArrayLike
from sqlalchemy import select

from benchmarks.report import Report
from co2watch.pipeline.correcting.contribution import box_sums
from co2watch.pipeline.mean import monthly_mean
from co2watch.pipeline.record.assemble import Record, assemble
from co2watch.science import whole_atmosphere
from co2watch.store.home import Store
from co2watch.store.models import Granule, MonthMean, MonthSums
from tests import joined_mission
from tests.harness import ingest, new_store

L2, L3 = "gosat-swir", "gosat-swir-l3"


def rms(values: ArrayLike) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def record_of(store: Store, rows: Sequence[MonthMean]) -> Record:
    ordered = sorted(rows, key=attrgetter("product", "month"))
    return assemble(ordered, store.settings, monthly_mean.deviations(store.settings), {})


def joining(report: Report, store: Store, rows: Sequence[MonthMean]) -> None:
    years = {row.year: row for row in record_of(store, rows).years}
    report.target("2023 from NIES's 417.8, ppm", abs(years[2023].co2_ppm - 417.8), most=0.25)
    report.target("its increase from 3.5, ppm", abs(years[2024].increase_ppm - 3.5), most=0.25)
    monthly, misses = {row.month for row in rows if row.product == L3}, []
    for left_out in (row for row in rows if row.product == L2 and row.month in monthly):
        others = record_of(store, [row for row in rows if row is not left_out]).months
        misses += [row.co2_ppm - left_out.co2_ppm for row in others if row.month == left_out.month]
    report.target(f"{len(misses)} shared months from L3, ppm rms", rms(misses), most=0.17)


def first_days(store: Store, month: str, n_days: int) -> MonthMean | None:
    counted = select(MonthSums).filter_by(product=L2, month=month).join(Granule)
    with store.read() as db:
        sums = db.scalars(counted.where(Granule.is_counted, MonthSums.days < 2**n_days)).all()
    if not any(one.days for one in sums):
        return None
    total = reduce(add, map(box_sums, sums))
    deviation_ppm = monthly_mean.deviations(store.settings)[int(month[5:]) - 1]
    if (mean := whole_atmosphere.monthly_mean(total, deviation_ppm)) is None:
        return None
    return MonthMean(
        product=L2,
        month=month,
        co2_ppm=mean.co2_ppm,
        uncertainty_ppm=mean.uncertainty_ppm,
        n_boxes=mean.n_boxes,
        days=reduce(or_, (one.days for one in sums)),
        simulated=False,
        fields=np.array([mean.field_ppm, mean.observed_ppm, total.counts], "<f8").tobytes(),
    )


def month_in_progress(report: Report, store: Store, rows: Sequence[MonthMean]) -> None:
    daily = [row for row in rows if row.product == L2]
    finished = {row.month: row.co2_ppm for row in record_of(store, daily).months}
    for n_days, most in ((5, 0.27), (10, 0.22), (20, 0.22)):
        found = []
        for index, row in enumerate(daily):
            if part := first_days(store, row.month, n_days):
                now = record_of(store, [*daily[:index], part]).months[-1]
                target_ppm = finished[row.month]
                found.append(
                    (now.co2_ppm - target_ppm, now.uncertainty_ppm, part.co2_ppm - target_ppm)
                )
        miss, stated, plain = np.transpose(found)
        report.target(f"{miss.size} months after {n_days} days, ppm rms", rms(miss), most=most)
        report.target("  within two stated errors", np.mean(abs(miss) < 2 * stated), least=0.85)
        report.figure("  stated", rms(stated))
        report.figure("  the plain mean", rms(plain))


def growth(report: Report, store: Store, rows: Sequence[MonthMean]) -> None:
    monthly = [row for row in rows if row.product == L3]
    final = record_of(store, monthly).months
    newest = [record_of(store, monthly[:n]).months[-1] for n in range(24, len(monthly) + 1)]
    found = [
        (then.growth_ppm_per_year - later.growth_ppm_per_year, then.growth_uncertainty_ppm_per_year)
        for then, later in zip(newest, final[23:], strict=True)
    ]
    revision, stated = np.transpose(found)
    settled = np.array([row.growth_status == "settled" for row in final[23:]])
    name = f"revision of the newest growth in {settled.sum()} months now settled, ppm a year rms"
    report.target(name, rms(revision[settled]), most=0.38)
    report.target(
        "  within two stated errors", np.mean((abs(revision) < 2 * stated)[settled]), least=0.9
    )
    report.figure("  with the last 12 months too", rms(revision))
    report.figure("  of which within two stated errors", np.mean(abs(revision) < 2 * stated))
    report.figure(f"growth in {newest[-1].month}", newest[-1].growth_ppm_per_year)


def simulated(report: Report) -> None:
    found = [
        (row.co2_ppm - joined_mission.truth_ppm(step.astype(int)), row.uncertainty_ppm)
        for seed in range(40)
        for row in joined_mission.record_of(joined_mission.stored_months(seed)).months
        for step in [np.datetime64(row.month) - joined_mission.START]
    ]
    miss, stated = np.transpose(found)
    report.target("three simulated products from the truth, ppm rms", rms(miss), most=0.15)
    report.target("  in stated errors, rms", rms(miss / stated), least=0.8, most=1.2)


def main(folder: Path) -> int:
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("warning"))
    report, is_home = Report("The joined record"), (folder / "state").is_dir()
    with (
        tempfile.TemporaryDirectory() as scratch,
        new_store(folder if is_home else scratch) as store,
    ):
        if not is_home:
            ingest(store, *folder.glob("l[23]/*.h5"))
        with store.read() as db:
            rows = db.scalars(select(MonthMean).order_by(MonthMean.month)).all()
        for measure in (joining, month_in_progress, growth):
            measure(report, store, rows)
    simulated(report)
    return int(report.missed > 0)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
