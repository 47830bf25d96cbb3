"""Commands that put the record right: withdraw, withdrawals, reinstate, accept, reread."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from co2watch.errors import UsageError

from .common import AsJson, Home, conclude, see_through, store_for
from .output import complain, print_json, print_rows, say, say_some

if TYPE_CHECKING:
    from co2watch.pipeline.deciding.targets import Target
    from co2watch.store.home import Store

app = typer.Typer()

_PATHS = "As `status` or `explain` shows them, or on the disk. Folders and hashes serve too."
Paths = Annotated[list[str] | None, typer.Argument(metavar="[PATH]...", help=_PATHS)]
Reason = Annotated[str, typer.Option(metavar="TEXT", help="Kept with the decision.")]


@app.command()
def withdraw(
    reason: Reason,
    paths: Paths = None,
    product: Annotated[str | None, typer.Option(help="Withdraw a period of this product.")] = None,
    first: Annotated[str | None, typer.Option("--from", metavar="DAY", help="YYYY-MM-DD")] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="DAY", help="Included.")] = None,
    version: Annotated[str | None, typer.Option(help="Only this version of the product.")] = None,
    profile: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="An aircraft profile, such as 17-3.")
    ] = None,
    home: Home = None,
    as_json: AsJson = False,
) -> None:
    """Take files, a product's period or a profile out of every figure. `reinstate` undoes it."""
    from co2watch.pipeline.deciding import decide

    if not product and (first or last or version):
        raise UsageError("--from, --to and --version need --product")
    period = decide.Period(product, _day(first), _day(last), version) if product else None
    store = store_for(home)
    taken = decide.withdraw(store, reason, _targets(paths), period, profile or [])
    for decision in taken:
        if not decision["n_files"]:
            complain(f"nothing is stored of {decision['subject']}; it applies to what may come")
    _publish(store, "withdraw", "Withdrawn", taken, as_json=as_json)


@app.command()
def withdrawals(
    home: Home = None,
    as_json: AsJson = False,
    everything: Annotated[
        bool, typer.Option("--all", help="Include acceptances, and what was undone.")
    ] = False,
) -> None:
    """List the withdrawals that are in force."""
    from co2watch.queries import decisions

    wanted: dict[str, Any] = {} if everything else {"action": "withdraw", "in_force": True}
    found = list(decisions.decisions(store_for(home), **wanted))[::-1]
    if as_json:
        print_json([row.model_dump(mode="json") for row in found])
    elif found:
        rows = [
            (
                row.id,
                row.at,
                row.action + " (undone)" * bool(row.undone_at),
                row.subject,
                row.reason,
            )
            for row in found
        ]
        print_rows([("ID", "TAKEN", "ACTION", "OF", "REASON"), *rows])
    else:
        say("No withdrawals")


@app.command()
def reinstate(
    numbers: Annotated[list[int], typer.Argument(metavar="ID...")],
    reason: Reason = "",
    home: Home = None,
    as_json: AsJson = False,
) -> None:
    """Undo withdrawals, or acceptances, by the IDs that `withdrawals` lists."""
    from co2watch.pipeline.deciding import decide

    store = store_for(home)
    _publish(store, "reinstate", "Undone", decide.undo(store, numbers, reason), as_json=as_json)


@app.command()
def accept(
    paths: Annotated[list[str], typer.Argument(metavar="PATH...", help=_PATHS)],
    reason: Reason,
    home: Home = None,
    as_json: AsJson = False,
) -> None:
    """Let held files count."""
    from co2watch.pipeline.deciding import decide

    store = store_for(home)
    taken = decide.accept(store, reason, _targets(paths))
    _publish(store, "accept", "Accepted", taken, as_json=as_json)


@app.command()
def reread(paths: Paths = None, home: Home = None, as_json: AsJson = False) -> None:
    """Read stored files again. Without paths, those whose reader or settings have changed."""
    from co2watch.pipeline.deciding import decide
    from co2watch.pipeline.intake import sources

    store = store_for(home)
    wanted, file_ids = decide.reread(store, _targets(paths))
    progress = see_through(
        store.settings,
        "reread",
        lambda _: set(file_ids.values()),
        follows_retrievals=True,
        sources=store.settings.sources,
    )
    kept: dict[Path, str] = {
        store.absolute(path): f"{why}; the earlier reading stays"
        for path, why in sources.not_read_again(store, wanted, file_ids)
    }
    if not as_json:
        say(f"Read {len(wanted) - len(kept)} files again" if wanted else "No file is out of date")
    conclude(progress, as_json=as_json, problems=kept, more={"reread": len(wanted) - len(kept)})


def _targets(paths: Sequence[str] | None) -> list[Target]:
    from co2watch.pipeline.deciding.targets import Target

    return [*map(Target.of_argument, paths or [])]


def _day(text: str | None) -> date | None:
    try:
        return None if text is None else date.fromisoformat(text.strip())
    except ValueError:
        raise UsageError(f"{text!r} is not a day; write it as YYYY-MM-DD") from None


def _publish(
    store: Store, command: str, title: str, taken: Sequence[dict[str, Any]], *, as_json: bool
) -> None:
    progress = see_through(store.settings, command, follows_retrievals=True)
    if not as_json:
        say_some(title, [f"{one['subject']} (decision {one['id']})" for one in taken])
    conclude(progress, as_json=as_json, more={"decisions": taken})
