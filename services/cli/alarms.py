"""Commands about the drift alarms."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from .common import AsJson, Home, conclude, see_through, store_for
from .output import complain, print_json, say

if TYPE_CHECKING:
    from co2watch.store.home import Store

app = typer.Typer(help="List and answer the drift alarms.", no_args_is_help=True)

Number = Annotated[int, typer.Argument(metavar="ID")]
Note = Annotated[str, typer.Option(metavar="TEXT", help="Kept in the alarm's history.")]


@app.command("list")
def list_alarms(
    home: Home = None,
    as_json: AsJson = False,
    ended: Annotated[bool, typer.Option("--all", help="Include those that have ended.")] = False,
) -> None:
    """Show the open alarms, with their evidence and history."""
    from co2watch.pipeline.drift.alarms import listed
    from co2watch.pipeline.running.status import baseline_warnings

    with store_for(home).read() as db:
        alarms, warnings = listed(db, ended=ended), baseline_warnings(db)
    if as_json:
        print_json(alarms)
        return
    for alarm in alarms:
        say(f"Alarm {alarm['id']}, {alarm['state']}: {alarm['summary']}")
        for line in filter(None, [alarm["warning"], *alarm["evidence"]["remarks"]]):
            say(f"  {line}")
        for row in alarm["evidence"]["series"]:
            say(f"  {row['key']}: {row['size_ppm']:+.2f} +- {row['size_error_ppm']:.2f} ppm")
        for entry in alarm["history"]:
            note = entry["note"] and f"Note: {entry['note']}"
            say("  " + "  ".join(filter(None, [entry["at"], entry["event"], entry["text"], note])))
    if not alarms:
        say("No alarms")
    for row in () if ended else warnings:
        say(f"Alarm {row['id']}, rebaselined: {row['warning']}")


@app.command()
def acknowledge(number: Number, note: Note = "", home: Home = None) -> None:
    """Stop an alarm from paging. It stays open, and takes further notes."""
    from co2watch.pipeline.drift import decisions

    decisions.acknowledge(store_for(home), number, note)
    say(f"Acknowledged alarm {number}")


@app.command()
def baseline(
    number: Number,
    month: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM", help="[default: a step's onset, or a drift's last month]"),
    ] = None,
    note: Note = "",
    home: Home = None,
    as_json: AsJson = False,
) -> None:
    """Accept the change, and test the alarm's series afresh from a month on; or move that month."""
    from co2watch.pipeline.drift import decisions

    store = store_for(home)
    decisions.rebaseline(store, number, month, note)
    _publish(store, number, as_json=as_json)


@app.command("undo-baseline")
def undo_baseline(
    number: Number, note: Note = "", home: Home = None, as_json: AsJson = False
) -> None:
    """Undo a baseline. The alarm is open again, and its series are tested whole."""
    from co2watch.pipeline.drift import decisions

    store = store_for(home)
    decisions.undo_baseline(store, number, note)
    _publish(store, number, as_json=as_json)


def _publish(store: Store, number: int, *, as_json: bool) -> None:
    from co2watch.store.models import Alarm

    progress = see_through(store.settings, "alarms")
    with store.read() as db:
        alarm = db.get_one(Alarm, number).as_dict()
    if not as_json:
        month = alarm["evidence"].get("baseline")
        say(f"Alarm {number} is {alarm['state']}{f' from {month}' if month else ''}")
    if alarm["warning"]:
        complain(f"{alarm['warning']} Correct the product, or move or undo the baseline.")
    conclude(progress, as_json=as_json, more={"alarm": alarm})
