"""Whether the stated 95 % intervals hold an injected bias, and quality.csv finds what was put in.

python -m benchmarks.intervals [SEEDS]
"""

import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.report import Report
from co2watch import logs
from tests import uneven_mission as mission
from tests.harness import ingest, new_store, published_rows

Row = dict[str, str]
LABELS = ("site", "band", "season", "year", "month")


def one_mission(seed: int) -> tuple[list[Row], list[Row]]:
    with tempfile.TemporaryDirectory() as temporary:
        home = Path(temporary)
        files = mission.write_mission(home / "files", 64, 22, seed)
        with new_store(home, log_level="error") as store:
            logs.configure(store.settings, "benchmark")
            ingest(store, files)
        return published_rows(home, "bias_statistics.csv"), published_rows(home, "quality.csv")


def intervals(report: Report, rows: list[Row]) -> None:
    wanted = {"version": mission.STEADY, "values": "corrected", "surface": "all", "gain": "all"}
    held = defaultdict(list)
    for row in (row for row in rows if wanted.items() <= row.items() and row["bias_low_ppm"]):
        grouping = " and ".join(name for name in LABELS if row[name] != "all") or "the whole"
        low, high = float(row["bias_low_ppm"]), float(row["bias_high_ppm"])
        held[grouping].append(low <= mission.BIAS_PPM <= high)
    for grouping, own in held.items():
        report.figure(f"intervals that hold, by {grouping}", 100 * np.mean(own), f"% of {len(own)}")
    every = np.concatenate(list(held.values()))
    report.target(f"all {every.size} intervals that hold, %", 100 * every.mean(), least=90, most=98)


def quality(report: Report, rows: list[Row]) -> None:
    own = [row for row in rows if row["version"] == mission.DRIFTING]
    sites_ppm = [bias_ppm for _, _, bias_ppm in mission.SITES.values()]
    injected = {
        "site_scatter_ppm": np.std(sites_ppm, ddof=1),
        "offset_ppm": np.mean(sites_ppm),
        "drift_ppm_per_year": mission.DRIFT_PPM_PER_YEAR,
    }
    for name, expected in injected.items():
        found = np.array([float(row[name]) for row in own])
        report.figure(
            f"{name}, injected {expected:.2f}", found.mean(), f"+- {found.std(ddof=1):.2f}"
        )
        report.target(f"{name}: error of the mean", abs(found.mean() - expected), most=0.1)
    ends = np.array(
        [[float(row[f"drift_{end}_ppm_per_year"]) for end in ("low", "high")] for row in own]
    )
    held = (ends[:, 0] <= mission.DRIFT_PPM_PER_YEAR) & (ends[:, 1] >= mission.DRIFT_PPM_PER_YEAR)
    report.figure("drift intervals that hold", held.sum(), f"of {held.size}")


def main(seeds: int = 8) -> int:
    report = Report(f"Intervals and quality, {seeds} seeds")
    statistics, qualities = zip(*map(one_mission, range(seeds)), strict=True)
    intervals(report, [row for rows in statistics for row in rows])
    quality(report, [row for rows in qualities for row in rows])
    return report.missed


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
