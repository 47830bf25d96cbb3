"""The drift test with no aircraft: on two simulated products, and on the real GOSAT granules.

python -m benchmarks.siblings [FOLDER]     # FOLDER has l2/ and l3/; without it, only simulated

Everything goes through files and the whole pipeline, apart from the search for the smallest step,
whose result is then confirmed with files.
"""

import argparse
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import structlog
from sqlalchemy import select

from benchmarks.report import Report
from co2watch.pipeline.drift import alarms, testing
from co2watch.pipeline.drift.series import LAND
from co2watch.science.drift import siblings
from co2watch.science.drift.aftermath import Monthly
from co2watch.science.drift.scan import OF_SIBLINGS
from co2watch.science.drift.siblings import Scene
from co2watch.science.drift.verdict import SINGLE_THRESHOLD
from co2watch.science.geometry import grid_cells
from co2watch.store.home import Store
from co2watch.store.models import DriftSeries, Granule
from tests.harness import copy_home, ingest, new_store
from tests.sibling_mission import L3, OCO, SWIR, wandering_ppm, write_months

QUIET_MONTHS, WATCHED_MONTHS, DAYS = 24, 12, (8, 22)
REAL_ONSET = "2024-07"
SIZES_PPM = np.arange(1, 41) / 10


def raised(store: Store) -> list[dict]:
    with store.read() as db:
        return alarms.listed(db, ended=True)


def mission(folder: Path, seed: int) -> tuple[float, int]:
    """Step one product by 1 ppm, and deliver month by month. Return the delay and the alarms."""
    random, n_months = np.random.default_rng(seed), QUIET_MONTHS + WATCHED_MONTHS
    bias_ppm = {product: wandering_ppm(random, n_months) for product in (SWIR, OCO)}
    bias_ppm[(SWIR, OCO)[seed % 2]][QUIET_MONTHS:] += random.choice([-1, 1])

    def deliver(store: Store, months: range) -> list[dict]:
        for product, own_ppm in bias_ppm.items():
            write_months(folder / str(months), product, months, own_ppm.item, days=DAYS, seed=seed)
        ingest(store, folder / str(months))
        return raised(store)

    with new_store(folder / "home") as store:
        if found := deliver(store, range(QUIET_MONTHS)):
            return np.inf, len(found)  # an alarm before the step is a miss
        for month in range(QUIET_MONTHS, n_months):
            if deliver(store, range(month, month + 1)):
                rest = range(month + 1, n_months)
                return month + 1 - QUIET_MONTHS, len(
                    deliver(store, rest) if rest else raised(store)
                )
    return np.inf, 0


def simulated(report: Report, n_missions: int) -> None:
    results = []
    for seed in range(n_missions):
        with tempfile.TemporaryDirectory() as folder:
            results.append(mission(Path(folder), seed))
    delays, n_alarms = np.array(results).T
    print("delays, months:", *(f"{delay:g}" for delay in sorted(delays)))
    report.target("a 1 ppm step in one of two products: median delay", np.median(delays), most=6)
    report.figure("caught within a year", 100 * np.isfinite(delays).mean(), "%")
    report.figure("missions with more than one alarm", (n_alarms > 1).sum(), f"of {n_missions}")


def with_ocean_moved(source: Path, folder: Path, ppm: float) -> Path:
    target = Path(shutil.copyfile(source, folder / source.name))
    with h5py.File(target, "r+") as file:
        if "Data/geolocation/landFraction" in file:
            is_ocean = file["Data/geolocation/landFraction"][()] == 0
            for name in ("XCO2", "XCO2BiasCorrected"):
                values = file[f"Data/mixingRatio/{name}"]
                values[...] = values[()] + ppm * (is_ocean & (values[()] > 0))
    return target


def smallest_step_ppm(store: Store, sign: int) -> float:
    with store.read() as db:
        row = db.scalars(select(DriftSeries).filter_by(product=SWIR, reference=LAND)).one()
        monthly = testing.monthly_of(row, store.settings.drift)
    step = monthly.months >= np.datetime64(REAL_ONSET)
    for ppm in sign * SIZES_PPM:
        if replace(monthly, bias_ppm=monthly.bias_ppm + ppm * step).judged(row.threshold).change:
            return float(ppm)
    return sign * np.inf


def long_record(store: Store) -> None:
    """L3 tells no surface or gain, so each of its cells takes the scene that it has in L2."""
    counts, months = np.zeros((len(Scene), 72, 144)), {Scene.OCEAN: {}, Scene.LAND_MEDIUM_GAIN: {}}
    with store.read() as db:
        granules = db.scalars(select(Granule).where(Granule.is_in_use).order_by(Granule.slot)).all()
    for granule in (one for one in granules if one.product == SWIR):
        data = store.archive.get(granule.entry, only=("latitude", "longitude", "surface", "gain"))
        scenes = siblings.scenes_of(data.surface.values, data.gain.values, data.gain.size)
        np.add.at(
            counts, (scenes, *grid_cells(data.latitude.values, data.longitude.values, 2.5)), 1
        )
    is_pure = counts.max(axis=0) > 0.95 * counts.sum(axis=0)
    scene_of = np.where(is_pure, counts.argmax(axis=0), Scene.OTHER)
    for granule in (one for one in granules if one.product == L3):
        data = store.archive.get(granule.entry)
        place, n = (data.latitude.values, data.longitude.values), data.n_soundings.values
        ppm, scenes = data.xco2_provider.values.astype(float), scene_of[grid_cells(*place, 2.5)]
        sums = siblings.total_of([siblings.packed_sums(scenes, *place, ppm, 0 * ppm, n)])
        for scene, found in months.items():
            sides = (siblings.in_boxes(sums[:, one]) for one in (scene, Scene.LAND))
            if difference := siblings.difference(*sides):
                found[granule.slot[:7]] = difference
    for scene, found in months.items():
        bias_ppm, _, n = np.array([one[:3] for one in found.values()]).T
        dates, floor_ppm = (
            np.array(list(found), "M8[M]"),
            store.settings.drift.sibling_noise_floor_ppm,
        )
        verdict = Monthly(dates, bias_ppm, n, floor_ppm, OF_SIBLINGS).judged(SINGLE_THRESHOLD)
        print(f"L3, {scene.name} minus LAND: first alarm {verdict.first_alarm}, {verdict.change}")


def real(report: Report, granules: Path, scratch: Path) -> None:
    every = sorted((granules / "l2").glob("*.h5"))
    later = [path for path in every if path.name[9:15] >= REAL_ONSET.replace("-", "")]
    with new_store(scratch / "before") as store:
        ingest(store, *sorted(set(every) - set(later)), granules / "l3")

    def home_with(name: str, files: list[Path]) -> Store:
        store = new_store(copy_home(scratch / "before", scratch / name))
        ingest(store, *files)
        return store

    with home_with("as-it-is", later) as store, store.read() as db:
        report.target("the real record as it is: alarms", len(raised(store)), most=0)
        for row in db.scalars(select(DriftSeries).order_by(DriftSeries.key)):
            print(
                f"{row.key}: {row.state}, {row.n_months} months, noise "
                f"{row.details['noise_ppm'] or np.nan:.2f} ppm, score {row.score or 0:.1f} of "
                f"{row.threshold}"
            )
        long_record(store)
        smallest = [smallest_step_ppm(store, sign) for sign in (1, -1)]
    for ppm in filter(np.isfinite, smallest):
        (folder := scratch / f"files{ppm}").mkdir()
        with home_with(str(ppm), [with_ocean_moved(p, folder, ppm) for p in later]) as store:
            report.figure(f"smallest step caught over ocean from {REAL_ONSET}", ppm, "ppm")
            report.target("its alarms, from shifted files", len(raised(store)), least=1, most=1)
            print(*(f"{one['first_alarm']}: {one['summary']}" for one in raised(store)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--missions", type=int, default=12)
    options = parser.parse_args()
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    figures = Report("Drift against siblings")
    if options.missions:
        simulated(figures, options.missions)
    if options.folder:
        with tempfile.TemporaryDirectory() as temporary:
            real(figures, options.folder, Path(temporary))
    sys.exit(figures.missed)
