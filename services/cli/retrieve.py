"""The commands that retrieve a file in one go, and that adjust retrieved profiles."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated

import typer

from co2watch.errors import InputError, UsageError

from .common import AsJson, Home, settings_for, store_for, writing
from .output import counted, print_json, progress_bar, say

app = typer.Typer()


@app.command()
def retrieve(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            exists=True,
            dir_okay=False,
            help="One file of spectra, or for TES one for each focal plane.",
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", dir_okay=False, metavar="OUT.nc")],
    spectroscopy: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="HITRAN and MT_CKD files.  [default: the setting]"),
    ] = None,
    home: Home = None,
    as_json: AsJson = False,
) -> None:
    """Retrieve CO2 profiles from every sounding of an L1B file. Cloud is flagged, not skipped."""
    from co2watch.pipeline.retrieving.retrieve_file import retrieve_files
    from co2watch.pipeline.retrieving.retriever import NoSpectroscopyError

    from ..inspection import inspect_safely

    _check_output(output, files)
    store = store_for(home)
    settings = store.settings
    if spectroscopy:
        folder = spectroscopy if str(spectroscopy) == "synthetic" else spectroscopy.resolve()
        retrieval = settings.retrieval.model_copy(update={"spectroscopy": folder})
        settings = settings.model_copy(update={"retrieval": retrieval})
    name = ", ".join(map(str, files))
    try:
        for file in files:  # so that a damaged file cannot hang this process
            inspect_safely(file, settings)
        with progress_bar() as show:
            content, summary = retrieve_files(store, settings, files, show)
    except NoSpectroscopyError as error:
        raise UsageError(f"{name}: {error.cause.replace('waits for', 'needs')}") from None
    except InputError as error:
        raise InputError(error.cause, name) from None
    with writing(output) as stream:
        stream.write(content)
    if as_json:
        print_json({"output": str(output), **summary})
    else:
        say(f"Wrote {output} ({summary['version']}): {counted(summary['soundings'])}")
        for note in summary["notes"]:
            say(f"  {note}")


@app.command()
def adjust(
    file: Annotated[
        Path, typer.Argument(exists=True, dir_okay=False, help="An L2 file of CO2 profiles.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", dir_okay=False, metavar="OUT.nc")],
    prior: Annotated[
        Path | None,
        typer.Option(
            metavar="MODEL.nc", exists=True, dir_okay=False, help="A 3-D field: the new prior."
        ),
    ] = None,
    radiance_bias: Annotated[
        list[float] | None,
        typer.Option(
            metavar="K",
            help="Measured minus true radiance, in K at 280 K. Once, or once for each window.",
        ),
    ] = None,
    home: Home = None,
) -> None:
    """Change the prior of retrieved profiles, or take out a radiance bias, without a rerun."""
    from co2watch.pipeline.retrieving.adjust import adjust_file

    from ..inspection import inspect_safely

    if not (prior or radiance_bias):
        raise UsageError("there is nothing to adjust; give --prior, --radiance-bias or both")
    if not all(map(math.isfinite, radiance_bias or ())):
        raise UsageError("--radiance-bias takes a finite number of kelvin")
    settings, inputs = settings_for(home), [file, *([prior] if prior else [])]
    _check_output(output, inputs)
    for path in inputs:  # so that a damaged file cannot hang this process
        try:
            inspect_safely(path, settings)
        except InputError as error:
            raise InputError(error.cause, str(path)) from None
    content, notes = adjust_file(file, settings.reading, prior, radiance_bias or ())
    with writing(output) as stream:
        stream.write(content)
    say(f"Wrote {output}")
    for note in notes:
        say(f"  {note}")


def _check_output(output: Path, inputs: list[Path]) -> None:
    if not output.absolute().parent.is_dir() or output.resolve() in map(Path.resolve, inputs):
        raise UsageError(f"cannot write {output}: its folder is missing, or it is an input")
