"""The command line. Commands import what they need when they run, so that --help is instant."""

from __future__ import annotations

import os
import sys
from typing import Annotated

import typer

from co2watch import __version__
from co2watch.collector import collect_seldom
from co2watch.errors import InputError, UsageError, cause_of

from . import (
    alarms,
    coefficients,
    decisions,
    deployment,
    drift,
    export,
    files,
    global_check,
    record,
    releases,
    retrieve,
    service,
    supply,
    upkeep,
)
from .output import complain

app = typer.Typer(
    help="Satellite CO2 granules in, a traceable published record out.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in (
    service,
    deployment,
    files,
    supply,
    decisions,
    retrieve,
    record,
    releases,
    drift,
    global_check,
    upkeep,
):
    app.add_typer(module.app)
app.add_typer(alarms.app, name="alarms")
app.add_typer(coefficients.app, name="coefficients")
app.add_typer(supply.gaps, name="gaps")
app.add_typer(export.app, name="export")


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"co2watch {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Exit with 0 when done, 1 if some input was refused, 2 if the command cannot be done."""
    # Processes share out the work. Threads only slow down matrices as small as ours.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    collect_seldom()
    try:
        app(prog_name="co2watch")
    except (InputError, UsageError) as error:
        complain(str(error))
        sys.exit(1 if isinstance(error, InputError) else 2)
    except Exception as error:
        from sqlalchemy.exc import InterfaceError, OperationalError

        if not isinstance(error, (InterfaceError, OperationalError)):
            raise
        complain(f"the database failed: {cause_of(error)}")
        sys.exit(2)
