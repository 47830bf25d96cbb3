"""Commands that containers need: migrate and probe."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Annotated

import typer

from co2watch.errors import UnavailableError

from .common import Home, make_home
from .output import complain, say

app = typer.Typer()


@app.command()
def migrate(
    home: Home = None,
    check: Annotated[
        bool, typer.Option("--check", help="Migrate nothing; fail unless the schema is current.")
    ] = False,
    wait: Annotated[
        float, typer.Option(min=0, metavar="SECONDS", help="Keep trying for this long.")
    ] = 0,
) -> None:
    """Bring the database to this release's schema, in one transaction."""
    from co2watch.pipeline.reconcile import open_home
    from co2watch.store.migrate import HEAD

    settings, deadline, said = make_home(home, "migrate"), time.monotonic() + wait, ""
    while True:
        try:
            with open_home(settings, upgrade=not check):
                say(f"The database has schema {HEAD}")
                return
        except UnavailableError as error:
            if time.monotonic() >= deadline:
                raise
            if said != str(error):
                complain(f"waiting, as {(said := str(error))}")
            time.sleep(1)


@app.command()
def probe(
    file: Annotated[
        Path, typer.Option(envvar="CO2WATCH_PROBE_FILE", help="The part's probe_file.")
    ],
    max_age: Annotated[float, typer.Option(min=0, metavar="SECONDS")] = 120,
    home: Home = None,
) -> None:
    """Exit with 1 unless this container's watcher, scheduler or worker has just shown life."""
    from ..sign_of_life import silence_s

    if silence_s(file) > max_age:
        complain(f"{file} has not been touched in the last {max_age:g} s")
        raise typer.Exit(1)
