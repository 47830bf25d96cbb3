"""Commands about the record's history: diff, release."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from .common import AsJson, Home, see_through, store_for
from .output import MAX_LINES, complain, print_json, print_rows, say

if TYPE_CHECKING:
    from co2watch.pipeline.record.differences import Differences, MonthMove, Move

app = typer.Typer()
_WAIT_S = 60.0  # for a pause in the deliveries


@app.command()
def diff(
    before: Annotated[
        str | None,
        typer.Argument(metavar="[FROM]", help="A release or revision; else the last but one."),
    ] = None,
    after: Annotated[str | None, typer.Argument(metavar="[TO]", help="Else the newest.")] = None,
    home: Home = None,
    as_json: AsJson = False,
) -> None:
    """Show which months of the record moved, by how much, and why."""
    from co2watch.pipeline.record import differences

    found = differences.between(store_for(home), before, after)
    if as_json:
        print_json(found)
        return
    say(f"From {found['before']} to {found['after']} of the record")
    print_differences(found)


def print_differences(found: Differences) -> None:
    for text in found["general"]:
        say(f"{text[0].upper()}{text[1:]}")
    if not found["months"]:
        say("No month moved")
    else:
        rows = _month_rows(found["months"])
        print_rows([("MONTH", "BEFORE", "AFTER", "CHANGE", "STATUS", "WHY"), *rows], 2)
    if found["years"]:
        years = [(move["year"], *_cells(move)) for move in found["years"]]
        print_rows([("YEAR", "BEFORE", "AFTER", "CHANGE", "STATUS"), *years], 2)
    if growth := found["largest_growth_change"]:
        say(
            f"Growth changed most in {growth['month']}: from {growth['before_ppm_per_year']:.3f} "
            f"to {growth['after_ppm_per_year']:.3f} ppm a year"
        )
    causes = (cause for move in found["months"] for cause in move["causes"])
    if files := list(dict.fromkeys((c["kind"], path) for c in causes for path in c["files"])):
        say("Files:")
        print_rows(files[:MAX_LINES], 2)
        if len(files) > MAX_LINES:
            say(f"  and {len(files) - MAX_LINES} more; --json lists all")


def _month_rows(moves: Sequence[MonthMove]) -> list[tuple[str, ...]]:
    """Months that only follow a product's offset share a row, as they are most of the record."""
    rows, followers = [], defaultdict(list)
    for move in moves:
        why = "; ".join(cause["text"] for cause in move["causes"])
        if {cause["kind"] for cause in move["causes"]} == {"offset"}:
            followers[why].append(move["change_ppm"] or 0)
        else:
            rows.append((move["month"], *_cells(move), why))
    return rows + [
        (f"{len(sizes)} more", "", "", f"{min(sizes):+z.3f} to {max(sizes):+z.3f}", "", why)
        for why, sizes in followers.items()
    ]


def _cells(move: Move) -> tuple[str, ...]:
    def figure(ppm: float | None, error_ppm: float | None) -> str:
        return "none" if ppm is None else f"{ppm:.3f} ± {error_ppm:.3f}"

    return (
        figure(move["before_ppm"], move["uncertainty_before_ppm"]),
        figure(move["after_ppm"], move["uncertainty_after_ppm"]),
        "" if move["change_ppm"] is None else f"{move['change_ppm']:+z.3f}",
        " to ".join(dict.fromkeys(filter(None, (move["status_before"], move["status_after"])))),
    )


@app.command()
def release(name: str, home: Home = None, as_json: AsJson = False) -> None:
    """Freeze all publications in published/releases/NAME/, with checksums and a citation."""
    from co2watch.pipeline.flow import propagation
    from co2watch.pipeline.record import states
    from co2watch.pipeline.running import status
    from co2watch.pipeline.upkeep import releases

    store = store_for(home)
    releases.check_name(store, name)
    with store.read() as db:
        is_current = status.is_idle(db) and propagation.is_adopted(store, db)
    failed = not is_current and see_through(store.settings, "release").problems
    made = releases.make(store, name, 0 if failed else _WAIT_S)
    folder = states.releases_folder(store) / name
    given = states.named(store, name).provenance["citation"]
    if unset := [f"citation.{key}" for key in ("creator", "licence") if not given[key]]:
        complain(f"the release lacks {' and '.join(unset)}, which the settings do not give")
    if as_json:
        print_json({**made, "folder": str(folder)})
        return
    say(f"Released in {folder}")
    say(f"Cite as: {made['citation']}")
