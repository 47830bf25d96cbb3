"""What the commands share: their options, opening the home, and waiting for the workers."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO

import typer

from co2watch.errors import UsageError

from .output import complain, counted, print_json, progress_bar, say, say_some

if TYPE_CHECKING:
    from co2watch.pipeline.running.progress import Progress
    from co2watch.settings import Settings
    from co2watch.settings.sources import Source
    from co2watch.store.home import Store

Home = Annotated[
    Path | None,
    typer.Option(
        "--home",
        metavar="DIR",
        help="Holds inbox/, published/, co2watch.toml and the state.  [default: ./co2watch-home]",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]


def check_month(month: str) -> None:
    if not re.fullmatch(r"[0-9]{4}-(0[1-9]|1[0-2])", month):
        raise UsageError(f"{month!r} is not a month; write it as YYYY-MM")


def settings_for(home: Path | None, part: str = "cli", **flags: Any) -> Settings:
    from co2watch import logs
    from co2watch.settings import load_settings, misspelt_variables
    from co2watch.settings.slips import unknown_inbox

    settings = load_settings(home, **flags)
    logs.configure(settings, part)
    for name, meant in misspelt_variables():
        complain(f"{name} is no setting, and is ignored; did you mean {meant}?")
    if notice := settings.retrieval.prior_notice():
        complain(notice)
    if part == "cli" and (slip := unknown_inbox(settings.home, settings.inbox_folder)):
        complain(slip)
    return settings


def store_for(home: Path | None, part: str = "cli", **flags: Any) -> Store:
    settings = make_home(home, part, **flags)
    from co2watch.pipeline.reconcile import open_home

    return open_home(settings)


def make_home(home: Path | None, part: str = "cli", **flags: Any) -> Settings:
    settings = settings_for(home, part, **flags)
    if not settings.state.exists():
        try:
            settings.state.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UsageError(f"cannot use {settings.home} as a home: {error}") from None
        complain(f"made a new home in {settings.home}")  # a mistyped --home is not an empty record
    return settings


def see_through(
    settings: Settings,
    command: str,
    request: Callable[[Store], Collection[int]] = lambda _: (),
    *,
    follows_retrievals: bool = False,
    sources: Sequence[Source] = (),
) -> Progress:
    """Make a request, which returns the ids of its files, and wait until all is published."""
    from ..supervisor import Stack

    with Stack(settings, command) as stack:
        if not settings.broker_url:
            stack.keep_workers()  # first, so that they load while this process does
        from co2watch.pipeline.reconcile import open_home
        from co2watch.pipeline.running.progress import Progress

        from .. import batch

        store = open_home(settings)
        with progress_bar() as show:
            progress = Progress(store, request(store), follows_retrievals)
            return batch.wait(stack, progress, show, sources)


def conclude(
    progress: Progress,
    *,
    as_json: bool = False,
    problems: Mapping[Path, str] | None = None,
    more: Mapping[str, Any] | None = None,
) -> None:
    """Report how a request ended, and exit with status 1 if any of it failed."""
    from co2watch.pipeline.running.status import describe_uncovered, uncovered

    found = {**progress.problems, **{str(path): why for path, why in (problems or {}).items()}}
    with progress.store.read() as db:
        left_out = uncovered(db)
    if as_json:
        listed = [{"path": path, "reason": reason} for path, reason in sorted(found.items())]
        report = {"files": progress.files, "problems": listed, "uncovered": left_out}
        print_json({**report, "notes": progress.notes, **(more or {})})
    else:
        for path, reason in sorted(found.items()):
            complain(f"{path}: {reason}")
        for row in left_out:
            complain(describe_uncovered(row))
        say_some("Note", [*map(describe_note, progress.notes)])
        if progress.states:
            say(f"Files: {counted({state: n for state, n in progress.files.items() if n})}")
        say(f"Published in {progress.store.settings.published}")
    raise typer.Exit(1 if found else 0)


def describe_note(row: Mapping[str, Any]) -> str:
    others = f" and {row['files'] - 1} more" if row["files"] > 1 else ""
    return f"{row['path']}{others}: {row['note']}"


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """Yield a file that appears at `path` whole or not at all."""
    from co2watch.store.durable import replacing

    try:
        with replacing(path) as stream:
            yield stream
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None
