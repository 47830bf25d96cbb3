"""A retrieval's processor time against that of the last release, on the same files of spectra.

Usage: python -m benchmarks.retrieval_speed DATA_FOLDER

Each package runs in a process of its own, with its default options. They take turns sounding by
sounding, so that other load on the machine slows both alike.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import numpy as np

from benchmarks import released
from benchmarks.report import Report
from benchmarks.tables import ONE_THREAD
from co2watch.pipeline.retrieving.forward_models import reference_for
from co2watch.simulate import l1b
from tests import spectra, truths

SOUNDINGS = 24
TURNS = 72


@contextmanager
def timer(environment: dict[str, str], *arguments: Path) -> Iterator["subprocess.Popen[str]"]:
    command = [sys.executable, Path(__file__).with_name("retrieval_timer.py"), *arguments]
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, env=environment | ONE_THREAD, stdin=pipe, stdout=pipe, text=True
    ) as process:
        ask(process, 0)  # builds the model and compiles the loops
        yield process


def ask(process: "subprocess.Popen[str]", sounding: int) -> float:
    assert process.stdout
    print(sounding, file=process.stdin, flush=True)
    seconds, converged = process.stdout.readline().split()
    if not int(converged):
        raise RuntimeError(f"sounding {sounding} did not converge")
    return float(seconds)


def race(report: Report, name: str, path: Path, count: int, old: Path, lines: Path) -> None:
    with (
        timer(released.environment(old), path, lines, spectra.CACHE) as then,
        timer({**os.environ}, path, lines, spectra.CACHE) as now,
    ):
        turns = [(ask(then, turn % count), ask(now, turn % count)) for turn in range(TURNS)]
    then_ms, now_ms = 1e3 * np.mean(turns, axis=0)
    report.figure(f"{name}: release {released.RELEASE}", then_ms, "ms")
    report.figure(f"{name}: today", now_ms, "ms")
    report.target(f"{name}: today over the release", now_ms / then_ms, most=0.5)


def main(data: Path) -> int:
    report, lines = Report("Retrieval against the release"), data / "spectroscopy"
    exact = reference_for(
        spectra.hitran_spectroscopy(data), truths.instrument("gosat"), spectra.CACHE
    )
    with tempfile.TemporaryDirectory() as folder, released.checked_out() as old:
        options = {"places": [], "n": SOUNDINGS, "synthetic_lines": False, "layout": "plain"}
        granule = l1b.write_gosat_l1b(Path(folder), date(2015, 7, 1), exact, **options)  # type: ignore[arg-type]
        race(report, "GOSAT, simulated", granule, SOUNDINGS, old, lines)
        race(report, "CrIS, measured", data / "spectra" / "cris_2013-08-28.nc", 2, old, lines)
    return int(report.missed > 0)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve()))
