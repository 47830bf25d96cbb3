"""What compressing the archive saves, and what it costs.

python -m benchmarks.compression FOLDER_OF_GOSAT_GRANULES FOLDER_OF_TEST_DATA
"""

import statistics
import sys
import tempfile
import time
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from unittest import mock

import xarray as xr

from benchmarks.report import Report
from co2watch import logs
from co2watch.formats.registry import read_file
from co2watch.settings import load_settings
from co2watch.simulate import aircraft, oco
from co2watch.store import archive
from tests.harness import ingest, new_store

REPEATS = 3
DAY, PLACE = date(2020, 1, 15), (35.8, 140.4)


def taken_in(home: Path, files: Sequence[Path], *, compressed: bool) -> tuple[float, int]:
    """Return the processor time of the whole ingest, and the size of the archive."""
    least = archive.LEAST_COMPRESSED_BYTES if compressed else sys.maxsize
    with mock.patch.object(archive, "LEAST_COMPRESSED_BYTES", least), new_store(home) as store:
        began = time.process_time()
        ingest(store, *files)
        took_s = time.process_time() - began
        size = sum(path.stat().st_size for path in store.archive.folder.rglob("*.npz"))
    return took_s, size


def compare(report: Report, name: str, files: Sequence[Path], *, is_timed: bool = True) -> None:
    ratios = []
    for repeat in range(1 + REPEATS * is_timed):  # the first loads the readers
        with tempfile.TemporaryDirectory() as scratch:
            runs = {
                compressed: taken_in(Path(scratch, str(compressed)), files, compressed=compressed)
                for compressed in (repeat % 2 == 0, repeat % 2 == 1)
            }
        ratios.append(runs[True][0] / runs[False][0])
    report.figure(f"{name}, archive", runs[True][1] / 1e6, "MB")
    report.target(f"{name}, size / uncompressed", runs[True][1] / runs[False][1], most=2 / 3)
    if is_timed:
        report.target(f"{name}, ingest / uncompressed", statistics.median(ratios[1:]), most=1.15)


def main(granules: Path, data: Path) -> int:
    report = Report("Compression of the archive")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        logs.configure(load_settings(folder, log_level="error"), "benchmark")
        compare(report, "30 real GOSAT days", sorted(granules.rglob("*.h5"))[:30])
        compare(report, "real OCO-2 subsets", sorted(data.glob("*/oco2_*.nc4")), is_timed=False)
        day = oco.write_oco(folder, DAY, n=200_000, places=[PLACE], per_place=200)
        compare(report, "a simulated OCO-2 day", [day, aircraft.write_flight(folder, DAY, PLACE)])
        stored = archive.Archive(folder)
        stored.put("day", dataset := read_file(day))
        xr.testing.assert_identical(stored.get("day"), dataset)
    return report.missed


if __name__ == "__main__":
    sys.exit(main(*map(Path, sys.argv[1:])))
