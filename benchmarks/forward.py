"""The tuned forward model against the reference, and the reference against kCARTA, on one core.

Usage: python -m benchmarks.forward DATA_FOLDER [--instrument gosat|cris|tes|kcarta] [--scenes N]
"""

import argparse
import os
import resource
import sys
import time
from collections.abc import Callable
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.report import Report
from benchmarks.tables import ONE_THREAD
from co2watch.retrieval.reference import Reference
from co2watch.retrieval.scene import Scene
from co2watch.retrieval.tuned import Tuned, tune
from co2watch.science.arrays import Array
from tests.scenes import KCARTA, error_k, instrument, kcarta_errors_k, umbc_scene, varied_scene
from tests.spectra import GOSAT_WINDOWS, TES_WINDOWS, hitran_tables

# Windows, channel spacing in cm-1, maximum path difference in cm, and layers.
INSTRUMENTS = {
    "gosat": (GOSAT_WINDOWS, 0.1995, 2.5, 77),
    "cris": (GOSAT_WINDOWS, 0.625, 0.8, 77),
    "tes": (TES_WINDOWS, 0.06, 8.45, 64),
}
CRIS = "spectra/cris_2013-08-28.nc"


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def milliseconds(call: Callable[[Scene], object], scenes: list[Scene]) -> float:
    """Return the median processor time of a call."""
    times = []
    for scene in scenes:
        began = time.process_time()
        call(scene)
        times.append(time.process_time() - began)
    return 1000 * float(np.median(times))


def accuracy(report: Report, exact: Reference, fast: Tuned, scenes: list[Scene]) -> None:
    rows, misses = [], []
    for scene in scenes:
        wanted, got = exact.linearise(scene), fast.linearise(scene)
        rows.append(error_k(exact.instrument, got.radiance, wanted.radiance))
        misses.append(
            rms(got.jacobian("co2") - wanted.jacobian("co2")) / rms(wanted.jacobian("co2"))
        )
    errors = np.array(rows)
    report.target(f"error over {len(scenes)} scenes, K rms", rms(errors), most=0.05)
    report.target("worst scene, K rms", max(map(rms, errors)), most=0.05)
    report.figure("mean error", errors.mean(), "K")
    report.figure("worst channel of any scene", np.abs(errors).max(), "K")
    report.figure("CO2 Jacobian's error, median scene", 100 * float(np.median(misses)), "%")
    report.figure("CO2 Jacobian's error, worst scene", 100 * max(misses), "%")


def speed(report: Report, exact: Reference, fast: Tuned, scenes: list[Scene]) -> None:
    slow_ms, fast_ms = (
        milliseconds(exact.linearise, scenes),
        milliseconds(fast.linearise, scenes * 20),
    )
    report.figure("reference, spectrum", milliseconds(exact.radiance, scenes), "ms")
    report.figure("reference, with Jacobians", slow_ms, "ms")
    report.figure("tuned, spectrum", milliseconds(fast.radiance, scenes * 20), "ms")
    report.figure("tuned, with Jacobians", fast_ms, "ms")
    report.target("times faster, with Jacobians", slow_ms / fast_ms, least=25)


def prepare(data: Path, name: str) -> None:
    """Build the tables and compile the loops, which must not count as tuning."""
    windows = INSTRUMENTS[name][0]
    tune(hitran_tables(data, windows), instrument(((1080.0, 1081.0),)))


def against_reference(data: Path, name: str, count: int) -> int:
    windows, spacing, max_path_cm, layers = INSTRUMENTS[name]
    tables, channels = hitran_tables(data, windows), instrument(windows, spacing, max_path_cm)
    report = Report(f"Tuned forward model, {name}, {channels.wavenumber.size} channels")
    began = time.process_time()
    fast = tune(tables, channels)
    report.target("tuning, s", time.process_time() - began, most=40)
    peak_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    report.target("peak memory with the mapped tables, MB", peak_kb / 1024, most=1000)
    report.figure("nodes", fast.nodes.wavenumber.size)
    report.figure("stored", sum(array.nbytes for array in fast.to_arrays().values()) / 2**20, "MB")
    exact = Reference(tables, channels)
    scenes = [varied_scene(number, windows, layers) for number in range(count)]
    real = [umbc_scene(data / file, n, windows) for file, n in ((KCARTA, 0), (CRIS, 0), (CRIS, 1))]
    accuracy(report, exact, fast, scenes + real)
    speed(report, exact, fast, scenes[:9])
    return report.missed


def against_kcarta(data: Path) -> int:
    report = Report("Reference forward model minus kCARTA")
    for (low, high), errors in kcarta_errors_k(data).items():
        report.target(f"{low:g}-{high:g} cm-1, K rms", rms(errors), most=0.7)
        report.figure(f"{low:g}-{high:g} cm-1, mean", errors.mean(), "K")
        report.target(f"{low:g}-{high:g} cm-1, worst channel, K", np.abs(errors).max(), most=2)
    return report.missed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with spectroscopy/ and spectra/")
    parser.add_argument("--instrument", choices=[*INSTRUMENTS, "kcarta"], action="append")
    parser.add_argument("--scenes", type=int, default=60)
    options = parser.parse_args()
    os.environ.update(ONE_THREAD)
    missed = 0
    with get_context("spawn").Pool(
        1, maxtasksperchild=1
    ) as pool:  # so each has its own peak memory
        for name in options.instrument or [*INSTRUMENTS, "kcarta"]:
            if name == "kcarta":
                missed += pool.apply(against_kcarta, (options.data,))
            else:
                pool.apply(prepare, (options.data, name))
                missed += pool.apply(against_reference, (options.data, name, options.scenes))
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
