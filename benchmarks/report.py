"""Measure time and memory, and print the figures beside their targets."""

import argparse
import os
import platform
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import psutil

from tests.harness import Service


class Report:
    def __init__(self, title: str) -> None:
        self.missed = 0
        print(f"# {title}: {os.cpu_count()} cores, Python {platform.python_version()}", flush=True)

    def figure(self, name: str, value: float, unit: str = "") -> None:
        print(f"{name}: {value:.4g} {unit}".rstrip(), flush=True)

    def target(self, name: str, value: float, *, most: float = 1e300, least: float = 0) -> None:
        met = least <= value <= most
        self.missed += not met
        bounds = {f"at least {least:.3g}": least > 0, f"at most {most:.3g}": most < 1e300}
        bound = ", ".join(text for text, applies in bounds.items() if applies)
        print(f"{name}: {value:.4g} ({bound}: {'met' if met else 'MISSED'})", flush=True)


def chosen_parts(parser: argparse.ArgumentParser, known: Collection[str]) -> argparse.Namespace:
    """Parse a command line that ends with the names of some parts, or with none for all."""
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(known)}; by default all")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(known):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    arguments.parts = arguments.parts or list(known)
    return arguments


class Stopwatch:
    seconds = 0.0

    def __enter__(self) -> "Stopwatch":
        self._start = time.perf_counter()
        return self

    def __exit__(self, *_error: object) -> None:
        self.seconds = time.perf_counter() - self._start


@dataclass
class Peak:
    """Resident bytes. The total counts shared pages again in each process."""

    total: int = 0
    single: int = 0


@contextmanager
def peak_memory(service: Service, every_s: float = 0.02) -> Iterator[Peak]:
    peak, finished = Peak(), threading.Event()

    def sample() -> None:
        while not finished.wait(every_s):
            with suppress(psutil.NoSuchProcess):
                sizes = [process.memory_info().rss for process in service.processes()]
                peak.total, peak.single = max(peak.total, sum(sizes)), max(peak.single, *sizes)

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield peak
    finally:
        finished.set()
        sampler.join()
