"""Commands about files: process, inspect, status, retry."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from co2watch.errors import InputError, UsageError
from co2watch.store.paths import absolute

from .common import (
    AsJson,
    Home,
    conclude,
    describe_note,
    make_home,
    see_through,
    settings_for,
    store_for,
)
from .output import counted, print_json, print_rows, say, say_some

if TYPE_CHECKING:
    from co2watch.store.home import Store

app = typer.Typer()

FEW = 3
_ONLY_FOR = {
    "profile": ("kernel_space", "precorrected"),
    "spectra": ("max_path_cm", "apodisation", "synthetic_lines"),
}


@app.command()
def process(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", exists=True, readable=False)],
    home: Home = None,
    as_json: AsJson = False,
) -> None:
    """Take files or folders through the workers, and return once all is published."""
    problems = {}

    def submit(store: Store) -> list[int]:
        from co2watch.pipeline.intake import discover

        ids, unreadable = discover.submit(store, map(absolute, paths))
        problems.update(unreadable)
        if not ids and not unreadable:
            raise UsageError(f"there are no files in {', '.join(map(str, paths))}")
        return ids

    conclude(see_through(make_home(home), "process", submit), as_json=as_json, problems=problems)


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, readable=False)],
    home: Home = None,
    as_json: AsJson = False,
) -> None:
    """Say what a file is, storing nothing."""
    from ..inspection import inspect_safely

    try:
        summary = inspect_safely(file, settings_for(home))
    except InputError as error:
        if as_json:
            print_json({"path": str(file), "error": error.cause})
        raise InputError(error.cause, str(file)) from None
    if as_json:
        print_json(summary)
        return
    members = summary.pop("members", [])
    for kind, keys in _ONLY_FOR.items():
        if summary["kind"] != kind:
            summary = {name: value for name, value in summary.items() if name not in keys}
    summary["rejected"] = counted(summary.get("rejected", {}))
    summary["notes"] = "; ".join(summary.get("notes", []))
    print_rows((name, value) for name, value in summary.items() if value not in ("", None))
    print_rows(
        [(m["path"], m.get("error") or f"{m['format']}, {m['count']} values") for m in members], 2
    )


@app.command()
def status(home: Home = None, as_json: AsJson = False) -> None:
    """Show the files by state, the problems and the latest figures."""
    from co2watch.pipeline.running.completeness import in_words
    from co2watch.pipeline.running.status import describe_uncovered, report

    now = report(store_for(home))
    if as_json:
        print_json(now)
        return
    rows = [("Files", counted(now["files"])), ("Jobs", counted(now["jobs"]))]
    if now["files"]["pending"]:
        rows.append(("Oldest pending", f"{now['oldest_pending_seconds']:.0f} s"))
    if any(now["profiles"].values()):
        rows.append(("Profiles", "; ".join(f"{why}: {n}" for why, n in now["profiles"].items())))
    for row in now["latest"]:
        mark = " (simulated)" if row["simulated"] else ""
        rows.append((row["product"], f"{row['co2_ppm']:.2f} ppm in {row['month']}{mark}"))
    rows += [(row["product"], in_words(row)) for row in now["completeness"]]
    for row in now["sources"]:
        found = f"{row['offered']} files offered, {row['waiting']} to fetch"
        rows.append((f"Source {row['name']}", f"{found}; last round {row['last_round'] or 'none'}"))
    for name, last in now["publications"].items():
        rows.append((name, f"revision {last['revision']}, {last['published_at']}"))
    rows += [(f"Last {part}", f"seen {at}") for part, at in now["heartbeats"].items()]
    print_rows(rows)
    for row in now["alarms"]:
        say(f"Alarm {row['id']}, {row['state']}: {row['summary']}")
    for row in now["baseline_warnings"]:
        say(f"Alarm {row['id']}, rebaselined: {row['warning']}")
    for row in now["uncovered"]:
        say(f"Uncovered: {describe_uncovered(row)}")
    say_some("Note", [*map(describe_note, now["notes"])])
    say_some("Out of date", _by_reason(now["outdated"], _why_outdated))
    say_some("Waiting", _by_reason(now["waiting"], itemgetter("reason")))
    say_some("Problem", _by_reason(now["problems"], itemgetter("reason")))


def _why_outdated(entry: Mapping[str, Any]) -> str:
    if entry["source_lost"]:
        return f"{entry['reason']}, but its source is lost; deliver it again, then run `reread`"
    if entry["refusal"]:
        return f"{entry['reason']}, but now it {entry['refusal']}; the earlier reading stays"
    return f"{entry['reason']}; run `co2watch reread`"


def _by_reason(
    entries: Sequence[Mapping[str, Any]], reason_of: Callable[[Mapping[str, Any]], str]
) -> list[str]:
    """Return a line for each file, or for each reason that many share. The rarest come first."""
    paths = defaultdict(list)
    for entry in entries:
        paths[reason_of(entry)].append(entry["path"])
    lines = []
    for reason, own in sorted(paths.items(), key=lambda item: len(item[1])):
        named = own if len(own) <= FEW else [f"{own[0]} and {len(own) - 1} more"]
        lines += [f"{name}: {reason}" for name in named]
    return lines


@app.command()
def retry(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[PATH]...", help="Only these files, folders or archives."),
    ] = None,
    home: Home = None,
    as_json: AsJson = False,
    wait: Annotated[bool, typer.Option(help="Wait for the outcome.")] = True,
) -> None:
    """Requeue refused files, and hurry jobs that are pausing after a failure."""
    from co2watch.pipeline.intake.retry import retry_refused

    store = store_for(home)
    ids = retry_refused(store, [absolute(path) for path in paths or []])
    if wait:
        conclude(see_through(store.settings, "retry", lambda _: ids), as_json=as_json)
    elif as_json:
        print_json({"requeued": len(ids)})
    else:
        say(f"Requeued {len(ids)} files")
