"""Damaged copies of every format through a running service, and oversized files under a cap.

python -m benchmarks.damage [COPIES [SEED]]
"""

import re
import sys
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks.report import Report, Stopwatch
from tests.damage import drill, oversized


def damaged(report: Report, folder: Path, n_copies: int, seed: int) -> None:
    with Stopwatch() as watch:
        findings = drill.run(folder, n_copies, seed, seconds=1200)
    for group in ("fixture", "harm"):
        counts = Counter((getattr(c, group), state) for c, (state, _) in findings.endings.items())
        for name in dict.fromkeys(name for name, _ in counts):
            print(f"  {name}: {counts[name, 'done']} done, {counts[name, 'quarantined']} refused")
    for state, count in sorted(findings.count().items()):
        report.figure(state, count)
    reasons = [reason for _, reason in findings.endings.values()]
    stopped = [reason for reason in reasons if re.search("step hung|process died", reason)]
    report.figure("of those, for hanging or crashing their reader", len(stopped))
    for fault in findings.faults:
        print(f"  {fault}")
    report.target("faults", len(findings.faults), most=0)
    report.target("seconds", watch.seconds, most=300)


def too_large(report: Report, folder: Path) -> None:
    limits = oversized.write_oversized(folder / "oversized", folder)
    for through in (oversized.through_process, oversized.through_inspect):
        run, not_refused = through(folder, limits)
        name = f"{through.__name__.removeprefix('through_')} of {len(limits)} oversized files"
        report.target(f"{name}: not refused by their limit", len(not_refused), most=0)
        report.target(f"{name}: seconds", run.seconds, most=30)
        report.target(f"{name}: peak MB", run.peak_bytes / 1e6, most=oversized.CAP_BYTES / 1e6)


def main(n_copies: int = 1000, seed: int = 0) -> int:
    report = Report(f"{n_copies} damaged files, seed {seed}")
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        too_large(report, Path(one))  # first, as a child's peak starts at its parent's size
        damaged(report, Path(other), n_copies, seed)
    return report.missed


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
