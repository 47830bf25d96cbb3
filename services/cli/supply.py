"""Commands about what comes in: fetch, and gaps."""

from __future__ import annotations

import time
from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from co2watch.errors import UsageError

from .common import AsJson, Home, conclude, make_home, see_through, store_for
from .output import print_json, print_rows, say

if TYPE_CHECKING:
    from co2watch.queries.results import Result
    from co2watch.store.home import Store

app = typer.Typer()
gaps = typer.Typer(help="List the days that are missing, and mark gaps.", no_args_is_help=True)


@app.command()
def fetch(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Only these sources.")
    ] = None,
    home: Home = None,
    as_json: AsJson = False,
) -> None:
    """Fetch what is new at the sources now, and return once it is published."""
    settings, began = make_home(home), time.time()
    known = [source.name for source in settings.sources]
    if unknown := [name for name in names or [] if name not in known]:
        raise UsageError(f"there is no source {unknown[0]}; set are: {', '.join(known) or 'none'}")
    if not known:
        raise UsageError("no source is set; add [[sources]] to co2watch.toml")
    chosen = [source for source in settings.sources if source.name in (names or known)]

    def request(store: Store) -> list[int]:
        from co2watch.pipeline.fetching import fetcher

        fetcher.ask_for_round(store, chosen)
        return []

    progress = see_through(settings, "fetch", request, sources=chosen)
    from co2watch.pipeline.fetching import state

    with progress.store.read() as db:
        for source in chosen:
            progress.problems.update(state.problems(db, source))
        n_fetched = sum(state.arrivals(db, chosen, began).values())
    if not as_json:
        say(f"Fetched {n_fetched} files")
    conclude(progress, as_json=as_json, more={"fetched": n_fetched})


@gaps.command("list")
def list_gaps(
    product: Annotated[str | None, typer.Argument(metavar="[PRODUCT]")] = None,
    home: Home = None,
    as_json: AsJson = False,
) -> None:
    """Show the days that are missing, late or set aside, and the gaps that are marked as known."""
    from co2watch.queries import supply

    store = store_for(home)
    days = [row for row in supply.days(store, product) if row.state not in ("present", "known")]
    known = list(supply.gaps(store, product))
    if as_json:
        found: dict[str, Sequence[Result]] = {"days": days, "known": known}
        print_json({key: [r.model_dump(mode="json") for r in rows] for key, rows in found.items()})
        return
    rows: list[Sequence[object]] = [
        (r.product, r.first_day, r.last_day, f"{r.n_days} {r.state}") for r in days
    ]
    rows += [
        (g.product, g.first_day, g.last_day or "", f"known gap {g.id}: {g.reason}") for g in known
    ]
    print_rows(rows or [["No day is missing"]])


@gaps.command()
def mark(
    product: Annotated[str, typer.Argument(metavar="PRODUCT")],
    first: Annotated[datetime, typer.Option("--from", formats=["%Y-%m-%d"], metavar="DAY")],
    reason: Annotated[str, typer.Option(metavar="TEXT")],
    last: Annotated[
        datetime | None,
        typer.Option("--to", formats=["%Y-%m-%d"], metavar="DAY", help="Omit it if it has ended."),
    ] = None,
    home: Home = None,
    as_json: AsJson = False,
) -> None:
    """Mark days for which a product will have no data. No figure changes."""
    from co2watch.pipeline.running import gaps as known
    from co2watch.queries.supply import gap_row

    gap = known.mark(store_for(home), product, first.date(), last.date() if last else None, reason)
    print_json(gap_row(gap).model_dump(mode="json")) if as_json else say(f"Marked gap {gap.id}")


@gaps.command()
def unmark(
    number: Annotated[int, typer.Argument(metavar="ID")], home: Home = None, as_json: AsJson = False
) -> None:
    """Take such a mark back."""
    from co2watch.pipeline.running import gaps as known
    from co2watch.queries.supply import gap_row

    gap = known.unmark(store_for(home), number)
    print_json(gap_row(gap).model_dump(mode="json")) if as_json else say(f"Unmarked gap {gap.id}")
