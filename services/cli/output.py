"""Print for people or for programs. Text from files is shown, never interpreted."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import typer

MAX_LINES = 10


def plain(value: object) -> str:
    """Escape control characters, so that a file name cannot drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(value))


def say(text: str = "") -> None:
    typer.echo(plain(text))


def say_some(title: str, lines: Sequence[str]) -> None:
    """Print the first lines of a list that can be long, and how many follow."""
    for line in lines[:MAX_LINES]:
        say(f"{title}: {line}")
    if len(lines) > MAX_LINES:
        say(f"{title}: and {len(lines) - MAX_LINES} more; --json lists all")


def complain(text: str) -> None:
    typer.echo(f"co2watch: {plain(text)}", err=True)


def print_json(value: Any) -> None:
    sys.stdout.write(json.dumps(value, indent=2, allow_nan=False) + "\n")


def print_rows(rows: Iterable[Sequence[object]], indent: int = 0) -> None:
    """Print aligned columns. Nothing is wrapped or cut, so paths can be copied and searched."""
    cells = [[plain(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (text.ljust(width) for text, width in zip(row, widths, strict=True))
        say(" " * indent + "  ".join(padded).rstrip())


def counted(counts: Mapping[str, Any]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.items())


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a function that shows a stage, how much of it is done and its total, on a terminal."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    counts = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn())
    with progress.Progress(
        "{task.description}", *counts, console=console, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda stage, done, total: bar.update(
            task, description=stage, completed=done, total=total or None
        )
