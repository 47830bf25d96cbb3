"""Building absorption tables, against warm RADIS on the same lines and one core.

Usage: python -m benchmarks.tables SPECTROSCOPY_FOLDER --radis PYTHON_THAT_HAS_RADIS
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.report import Report
from co2watch.formats.spectroscopy.hitran import parse_lines, unzipped
from co2watch.formats.spectroscopy.spectroscopy_folder import read_spectroscopy
from co2watch.retrieval.cross_sections import line_cross_section
from co2watch.retrieval.spectroscopy import Spectroscopy
from co2watch.retrieval.synthetic import synthetic_spectroscopy
from co2watch.retrieval.tables import STEP_CM, build_tables, ranges_for, strong_lines
from tests.spectra import GOSAT_WINDOWS

LOW, HIGH = 690.0, 750.0
CHECK = (500.0, 250.0)  # hPa, K
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}


def co2_rows(folder: Path) -> bytes:
    """Return the CO2 lines that our tables use in the range, so that RADIS is given no more."""
    rows = sorted(
        {
            row
            for path in [*folder.rglob("*.par"), *folder.rglob("*.par.gz")]
            for row in unzipped(path).splitlines()
            if row.startswith(b" 2") and LOW - 25 <= float(row[3:15]) <= HIGH + 25
        },
        key=lambda row: float(row[3:15]),
    )
    lines = parse_lines(b"\n".join(rows))
    kept = np.isin(lines.wavenumber, strong_lines("co2", lines).wavenumber)
    return b"".join(row + b"\n" for row, keep in zip(rows, kept, strict=True) if keep)


def run_radis(python: Path, rows: bytes, states: list[tuple[float, float]]) -> dict[str, Any]:
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / "co2.par").write_bytes(rows)
        np.savez(folder / "job.npz", low=LOW, high=HIGH, step=STEP_CM, states=states, check=CHECK)
        subprocess.run(
            [python, "-P", "-Wignore", Path(__file__).with_name("radis_peer.py"), folder],
            env=os.environ | ONE_THREAD | {"HOME": temporary},  # RADIS writes its settings there
            stdout=subprocess.DEVNULL,
            check=True,
        )
        return dict(np.load(folder / "radis.npz"))


def against_radis(report: Report, folder: Path, python: Path) -> None:
    rows = co2_rows(folder)
    lines = parse_lines(rows)
    grid = np.linspace(LOW, HIGH, round((HIGH - LOW) / STEP_CM) + 1)
    ours = line_cross_section(lines, grid, *CHECK)  # this also warms the compiled loops
    began = time.process_time()
    tables = build_tables(Spectroscopy({"co2": lines}), [(LOW, HIGH)])
    ours_s = time.process_time() - began
    states = [
        (float(np.exp(tables.log_pressure[row])), float(kelvin))
        for (row, _), kelvin in np.ndenumerate(tables.temperature_k)
    ]
    radis = run_radis(python, rows, states)
    print(f"CO2, {LOW:g}-{HIGH:g} cm-1: {len(lines)} lines, {len(states)} states")
    report.figure("RADIS, warm", float(radis["seconds"]), "s")
    report.figure("co2watch", ours_s, "s")
    report.target("RADIS / co2watch", float(radis["seconds"]) / ours_s, least=1)
    percent = 100 * np.abs(np.interp(grid, radis["wavenumber"], radis["cm2"]) / ours - 1)
    report.target("median difference at 500 hPa, %", float(np.median(percent)), most=1)


def whole_tables(report: Report, name: str, spectroscopy: Spectroscopy, most_s: float) -> None:
    began = time.process_time()
    tables = build_tables(spectroscopy, ranges_for(GOSAT_WINDOWS))
    report.target(f"GOSAT tables, {name}, s", time.process_time() - began, most=most_s)
    report.figure("their size", sum(a.nbytes for a in tables.cross_section.values()) / 1e6, "MB")


def compare(folder: Path, python: Path) -> int:
    report = Report("Absorption tables, in processor time")
    began = time.process_time()
    spectroscopy = read_spectroscopy(folder)
    report.figure("reading the folder", time.process_time() - began, "s")
    against_radis(report, folder, python)
    whole_tables(report, "the folder's lines", spectroscopy, 60)
    whole_tables(report, "synthetic lines", synthetic_spectroscopy(), 6)
    return report.missed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the spectroscopy folder")
    parser.add_argument("--radis", type=Path, required=True, help="a Python that has RADIS")
    options = parser.parse_args()
    sys.exit(compare(options.folder, options.radis))
