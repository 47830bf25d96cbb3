"""The full fault drill: `python -m benchmarks.drill [SEED]`. A failed run keeps its logs."""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import structlog

from benchmarks.report import Report, Stopwatch
from tests.drill.run import drill

N_FILES = 2500
COUNTS = {
    "kill a watcher": 40,
    "kill a scheduler": 40,
    "kill the server": 30,
    "kill a worker": 25,
    "kill a pool's parent": 10,
    "kill a pool child in mid-job": 100,
    "kill in mid-publication": 20,
    "flush the broker": 120,
    "restart the broker": 10,
    "restart the database": 40,
    "pause past the lease": 5,
    "pause in a write transaction": 30,
    "pause in mid-publication": 5,
    "fill the home's disk": 30,
    "fill the database's disk": 10,  # only where a tmpfs can be mounted
    "switch a set, and kill": 6,
    "switch a withdrawal, and kill": 6,
    "freeze the database": 20,
    "freeze the broker": 20,
    "freeze a part": 60,
    "cut the database's connections": 100,
    "cut the broker's connections": 100,
    "step the clock back": 60,
    "step the clock forward": 60,
    "cut a download": 60,
    "kill in mid-download": 20,
}


def main(seed: int = 1) -> int:
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("error"))
    report = Report(f"Fault drill, {N_FILES} files, seed {seed}")
    folder, began = Path(tempfile.mkdtemp(prefix="co2watch-drill-")), time.monotonic()

    def say(text: str) -> None:
        print(f"{time.monotonic() - began:4.0f} s  {text}", file=sys.stderr, flush=True)

    say(f"logs are in {folder}")
    with Stopwatch() as watch:
        outcome = drill(
            folder,
            seed=seed,
            n_files=N_FILES,
            counts=COUNTS,
            step_timeout_s=60,
            n_spectra=6,
            say=say,
        )
    print("full disks:", "tmpfs" if outcome.real_disks else "RLIMIT_FSIZE, and not the database's")
    for title, counts in {
        "hit": outcome.hits,
        "missed": outcome.misses,
        "logged": outcome.signs,
        "looks": outcome.looks,
        "files": outcome.files,
        "rows": outcome.table_rows,
    }.items():
        for name, count in sorted(counts.items()):
            print(f"{title}, {name}: {count}")
    report.figure("time", watch.seconds, "s")
    report.target("faults that hit", outcome.hits.total(), least=1000)
    report.target("kinds that hit", len(outcome.hits), least=len(COUNTS) - (not outcome.real_disks))
    report.target("problems", len(outcome.problems), most=0)
    for problem in outcome.problems:
        print(problem)
    if not report.missed:
        shutil.rmtree(folder)
    return report.missed


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
