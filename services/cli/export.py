"""Commands that write stored data out."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Annotated

import typer

from co2watch.errors import UsageError

from .common import Home, store_for, writing
from .output import say

app = typer.Typer(help="Write stored data out.", no_args_is_help=True)


@app.command()
def pairs(
    output: Annotated[Path, typer.Option("--output", "-o", dir_okay=False, metavar="FILE.csv")],
    product: Annotated[str | None, typer.Option(help="Only this product.")] = None,
    rule: Annotated[str | None, typer.Option(help="Only this coincidence rule.")] = None,
    home: Home = None,
) -> None:
    """Write every comparison behind the bias statistics, used or not, as CSV."""
    from co2watch.pipeline.matching.export import write_pairs
    from co2watch.science.pairs import Rule

    if rule not in (None, *Rule):
        raise UsageError(f"there is no rule {rule!r}; the rules are {', '.join(Rule)}")
    store = store_for(home)
    with writing(output) as stream:
        text = io.TextIOWrapper(stream, encoding="utf-8", newline="")
        count = write_pairs(store, text, product, rule)
        text.detach()
    say(f"Wrote {count} pairs to {output}")
