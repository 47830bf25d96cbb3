"""Commands about the drift alarms."""

from __future__ import annotations

from typing import Annotated

import typer

from .common import AsJson, Home, conclude, see_through, store_for
from .output import print_json, say

app = typer.Typer(help="List and answer the drift alarms.", no_args_is_help=True)

Number = Annotated[int, typer.Argument(metavar="ID")]
Note = Annotated[str, typer.Option(metavar="TEXT", help="Kept with the alarm.")]


@app.command("list")
def list_alarms(
    home: Home = None,
    as_json: AsJson = False,
    ended: Annotated[bool, typer.Option("--all", help="Include those that have ended.")] = False,
) -> None:
    """Show the open alarms, with their evidence."""
    from co2watch.pipeline.drift.alarms import listed

    with store_for(home).read() as db:
        alarms = listed(db, ended=ended)
    if as_json:
        print_json(alarms)
        return
    for alarm in alarms:
        say(f"Alarm {alarm['id']}, {alarm['state']}: {alarm['summary']}")
        for line in filter(None, [*alarm["evidence"]["remarks"], alarm["note"]]):
            say(f"  {line}")
        for row in alarm["evidence"]["series"]:
            say(f"  {row['key']}: {row['size_ppm']:+.2f} +- {row['size_error_ppm']:.2f} ppm")
    if not alarms:
        say("No alarms")


@app.command()
def acknowledge(number: Number, note: Note = "", home: Home = None) -> None:
    """Stop an alarm from paging. It stays open."""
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
) -> None:
    """Accept the change, and test the alarm's series afresh from a month on."""
    from co2watch.pipeline.drift import decisions

    store = store_for(home)
    decisions.rebaseline(store, number, month, note)
    conclude(see_through(store.settings, "alarms"))
