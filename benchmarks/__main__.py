"""Run every benchmark, or those named, and print each figure beside its target.

The exit status is 1 if a target was missed, or a benchmark failed or lacked its input.
"""

import argparse
import importlib.util
import os
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from tests.needs import find

ROOT = Path(__file__).parent.parent
LOG_LINE = re.compile(r"\d{4}-\d\d-\d\d[ T]")


@dataclass(frozen=True)
class Benchmark:
    name: str
    arguments: tuple[object, ...] = ()
    lacks: str | None = None
    one_core: bool = False  # so that it can run beside another


def plan(data: Path, granules: Path | None, radis: Path | None) -> list[Benchmark]:
    lines = data / "spectroscopy"
    no_data = None if lines.is_dir() else "--data"
    no_peer = None if importlib.util.find_spec("pyOptimalEstimation") else "pyOptimalEstimation"
    no_harp = None if find("harpcollocate") else "harpcollocate"
    no_servers = None if find("initdb") and find("redis-server") else "PostgreSQL and Redis"
    no_remotes = None if find("sshd") and find("minio") else "sshd and minio"
    return [
        Benchmark("ingest", (granules,), None if granules else "--granules"),
        Benchmark("holding", (granules and granules.parent,), None if granules else "--granules"),
        Benchmark("record", (granules and granules.parent,), None if granules else "--granules"),
        Benchmark("fetching", (granules,), no_remotes if granules else "--granules"),
        Benchmark("compression", (granules, data), None if granules else "--granules", True),
        Benchmark("scale"),
        Benchmark("arrival"),
        Benchmark("sizing", (), no_servers),
        Benchmark("web"),
        Benchmark("drill", (), no_servers),
        Benchmark("damage"),
        Benchmark("matching"),
        Benchmark("retrieval_workers", (lines,), no_data),
        Benchmark("retrieval", (data, "accuracy", "tes", "speed"), no_data, True),
        Benchmark("retrieval_skill", (data,), no_data, True),
        Benchmark("retrieval_speed", (data,), no_data, True),
        Benchmark("drift", (), None, True),
        Benchmark("siblings", (granules.parent,) if granules else (), None, True),
        Benchmark("recovery", (), None, True),
        Benchmark("intervals", (), None, True),
        Benchmark("forward", (data,), no_data, True),
        Benchmark("table_accuracy", (lines,), no_data, True),
        Benchmark("retrieval", (data, "peer"), no_data or no_peer, True),
        Benchmark(
            "tables", (lines, "--radis", radis), no_data or (None if radis else "--radis"), True
        ),
        Benchmark("reading", (), None, True),
        Benchmark("collocation", (), no_harp, True),
    ]


def run(benchmark: Benchmark) -> bool:
    """Run one in a process of its own, and tell whether it met its targets."""
    if benchmark.lacks:
        print(f"## {benchmark.name}: NOT RUN, as it needs {benchmark.lacks}\n", flush=True)
        return False
    command = [sys.executable, "-m", f"benchmarks.{benchmark.name}", *map(str, benchmark.arguments)]
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    began = time.monotonic()
    ended = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    figures = [line for line in ended.stdout.splitlines() if not LOG_LINE.match(line)]
    if ended.returncode and ("Traceback" in ended.stderr or "MISSED" not in ended.stdout):
        figures += ["FAILED:", ended.stderr[-3000:]]
    title = f"## {benchmark.name}, in {time.monotonic() - began:.0f} s"
    print("\n".join([title, *figures, ""]), flush=True)
    return ended.returncode == 0


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="by default all")
    data = os.environ.get("CO2WATCH_TEST_DATA", ROOT.parent / "shared" / "data")
    provided = os.environ.get("CO2WATCH_PROVIDER_DATA")
    parser.add_argument("--data", type=Path, default=data, help="holds spectroscopy/ and spectra/")
    parser.add_argument(
        "--granules", type=Path, default=provided and f"{provided}/l2", help="real GOSAT SWIR L2"
    )
    parser.add_argument("--radis", type=Path, help="a Python that has RADIS")
    options = parser.parse_args()
    given = (options.granules, options.radis)
    every = plan(options.data.absolute(), *(path and path.absolute() for path in given))
    if unknown := set(options.names) - {one.name for one in every}:
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    chosen = [one for one in every if one.name in options.names or not options.names]

    met = [run(one) for one in chosen if not one.one_core]
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        met += pool.map(run, [one for one in chosen if one.one_core])
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
