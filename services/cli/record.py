"""Commands about the published record: explain, climatology, example."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from co2watch.errors import UsageError

from .common import (
    AsJson,
    Home,
    check_month,
    conclude,
    see_through,
    settings_for,
    store_for,
    writing,
)
from .output import print_json, print_rows, say

app = typer.Typer()


@app.command()
def explain(
    month: Annotated[str, typer.Argument(metavar="YYYY-MM")],
    product: Annotated[str | None, typer.Option(help="Only this product.")] = None,
    revision: Annotated[int | None, typer.Option(min=1, help="An earlier revision.")] = None,
    home: Home = None,
    as_json: AsJson = False,
) -> None:
    """Name the files, coefficient sets, settings and software behind a published month."""
    from co2watch.pipeline.mean.explain import explain as look_up

    check_month(month)
    found = look_up(store_for(home), month, product, revision)
    if as_json:
        print_json(found)
    else:
        for provenance in found:
            _print_provenance(provenance)


def _print_provenance(of: dict[str, Any]) -> None:
    figure = f"no figure ({of['withheld']})" if of["withheld"] else f"{of['co2_ppm']:.3f} ppm"
    mark = ", SIMULATED" if of["simulated"] else ""
    say(f"{of['product']} {of['month']}: {figure}{mark}")
    table = of["climatology"]
    rows = [
        ("Revision", f"{of['revision']}, published {of['published_at']}"),
        ("Software", f"co2watch {of['software_version']}"),
        ("Soundings", f"{of['n_soundings']} selected, {of['n_boxes']} boxes used"),
        ("Settings", ", ".join(f"{name}={value}" for name, value in of["settings"].items())),
        ("Climatology", f"{table['name']} ({table['sha256'][:12]})"),
        *(("Coefficient set", f"{s['name']}: {s['source']}") for s in of["coefficient_sets"]),
    ]
    print_rows(rows, 2)
    for title, key, detail in (
        ("Files", "files", "n_soundings"),
        ("Left out", "left_out", "reason"),
    ):
        if of[key]:
            say(f"  {title}:")
            print_rows([(f["path"], f["version"], f["sha256"][:12], f[detail]) for f in of[key]], 4)
    if decisions := of.get("decisions"):  # older revisions have none
        say("  Decisions:")
        print_rows(
            [(d["id"], d["at"], d["action"], d["subject"], d["reason"]) for d in decisions], 4
        )


@app.command()
def climatology(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", exists=True, dir_okay=False)],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", dir_okay=False, help="Only write the table, to this file."),
    ] = None,
    credit: Annotated[str | None, typer.Option(help="Credit line for the table.")] = None,
    home: Home = None,
) -> None:
    """Build the gap-filling table from CF model fields, install it in the home and republish."""
    from co2watch.pipeline.mean.climatology import build_table

    settings = settings_for(home)
    table = build_table(files, settings.reading, credit)
    store = None if output else store_for(home)
    with writing(output or settings.own_climatology) as stream:
        stream.write(table.encode())
    say(f"Wrote {output or settings.own_climatology}")
    if store:
        conclude(see_through(store.settings, "climatology"))


@app.command()
def example(folder: Annotated[Path, typer.Argument(metavar="DIR", file_okay=False)]) -> None:
    """Write the tutorial's simulated files into a new folder."""
    from co2watch.simulate.example import write_example

    try:
        if folder.exists() and any(folder.iterdir()):
            raise UsageError(f"{folder} is not empty; name a new folder")
        count = len(write_example(folder))
    except OSError as error:
        raise UsageError(f"cannot write to {folder}: {error.strerror}") from None
    say(f"Wrote {count} simulated files to {folder}")
