"""Commands about coefficient sets."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from co2watch.errors import InputError, UsageError

from .common import AsJson, Home, conclude, see_through, store_for, writing
from .output import complain, print_json, print_rows, say, say_some
from .releases import print_differences

app = typer.Typer(
    help="List, add, derive, preview and activate coefficient sets.", no_args_is_help=True
)


@app.command("list")
def list_sets(home: Home = None, as_json: AsJson = False) -> None:
    """List the sets. Of the active ones that cover a sounding, the first applies."""
    from co2watch.store import catalogue

    with store_for(home).read() as db:
        sets = [
            {**json.loads(row.content), "active": row.active, "shipped": row.shipped}
            for row in catalogue.everything(db)
        ]
    if as_json:
        print_json(sets)
        return
    rows = [
        (
            item["name"],
            "active" if item["active"] else "inactive",
            " ".join(item["products"]),
            " ".join(item["versions"]),
            f"{item.get('start', 'any')} to {item.get('end', 'any')}",
            item["correction"]["form"],
        )
        for item in sets
    ]
    print_rows([("NAME", "STATE", "PRODUCTS", "VERSIONS", "PERIOD", "FORM"), *rows])


@app.command()
def show(name: str, home: Home = None) -> None:
    """Print a set as a file that `add` accepts."""
    from co2watch.formats.own.coefficient_set import to_toml
    from co2watch.store import catalogue

    with store_for(home).read() as db:
        typer.echo(to_toml(catalogue.content_of(db, name)), nl=False)


@app.command()
def add(
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False)], home: Home = None
) -> None:
    """Add a set from a TOML file. It changes nothing until it is activated."""
    from co2watch.formats.own.coefficient_set import read_set
    from co2watch.store import catalogue

    new = read_set(file)
    try:
        with store_for(home).write() as db:
            added = catalogue.add(db, new)
    except InputError as error:
        raise InputError(error.cause, str(file)) from None
    say(f"Added {new.name}; it applies once activated" if added else f"{new.name} is already there")


@app.command()
def derive(
    product: str,
    version: Annotated[str | None, typer.Option(help="Needed if pairs have several.")] = None,
    rule: Annotated[str | None, typer.Option(help="Needed if pairs have several.")] = None,
    name: Annotated[str | None, typer.Option(help="The new set's name.")] = None,
    form: Annotated[
        str | None,
        typer.Option(
            metavar="constant|polynomial|table|tes",
            help="[default: table for gosat-tir, tes for tes, constant for columns]",
        ),
    ] = None,
    degree: Annotated[
        int | None, typer.Option(min=0, max=7, help="Of the polynomial.  [default: 2]")
    ] = None,
    min_references: Annotated[
        int, typer.Option(min=1, help="A cell with fewer references stays empty.")
    ] = 3,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", dir_okay=False, help="Also write the set to this file."),
    ] = None,
    home: Home = None,
    as_json: AsJson = False,
    against: Annotated[
        str | None,
        typer.Option(
            metavar="PRODUCT[/VERSION]",
            help="Fit by surface and gain to the cells shared with this product, not to pairs.",
        ),
    ] = None,
) -> None:
    """Fit a set to the stored pairs and judge it on held-out ones. It is added, but inactive."""
    from co2watch.formats.own.coefficient_set import to_toml
    from co2watch.pipeline.deriving import against as from_cells
    from co2watch.pipeline.deriving import derive as step

    store = store_for(home)
    if against is None:
        request = step.Request(product, version, rule, name, form, degree, min_references)
        derived = step.derive(store, request)
    elif rule or form or degree is not None:
        raise UsageError("--rule, --form and --degree are for pairs, and do not go with --against")
    else:
        derived = from_cells.derive(store, product, version, against, name)
    added, report = step.keep(store, derived), derived.report
    if output:
        with writing(output) as stream:
            stream.write(to_toml(derived.coefficients).encode())
    if as_json:
        print_json({**report, "added": added})
        return
    (_print_derived if against is None else _print_terms)(report)
    for note in report["notes"]:
        complain(note)
    if output:
        say(f"Wrote {output}")
    if doubts := report.get("doubts"):
        say(f"This set is not justified: {', and '.join(doubts)}.")
    if not added:
        say(f"{report['name']} is already there")
    elif doubts:
        say("Added, but inactive. Leave it so until there are more pairs.")
    else:
        say(f"Added, but inactive. To apply it: co2watch coefficients activate {report['name']}")


def _print_terms(report: dict[str, Any]) -> None:
    mark, months = ", SIMULATED" * report["simulated"], report["months"]
    say(f"{report['name']}: {report['product']} {report['version']}{mark}")
    say(f"Bias against {report['against']} from {months[0]} to {months[-1]}, in ppm:")
    rows = [
        (
            *(term["surface"] or "any", term["gain"] or "any", term["n_cells"]),
            f"{term['bias_ppm']:+z.2f} ± {term['standard_error_ppm']:.2f}",
            *(term["n_held_out_cells"], f"{term['held_out_before_ppm']:+z.2f}"),
            f"{term['held_out_after_ppm']:+z.2f} ± {term['held_out_standard_error_ppm']:.2f}",
        )
        for term in report["terms"]
    ]
    print_rows([("SURFACE", "GAIN", "CELLS", "BIAS", "HELD OUT", "BEFORE", "AFTER"), *rows], 2)


def _print_derived(report: dict[str, Any]) -> None:
    mark, fitted = ", SIMULATED" if report["simulated"] else "", report["fitted"]
    say(f"{report['name']}: {report['product']} {report['version']}, rule {report['rule']}{mark}")
    error = "unknown size" if (ppm := report["standard_error_ppm"]) is None else f"{ppm:.2f} ppm"
    about = [
        ("Form", report["form"]),
        (
            "Fitted to",
            f"{fitted['n_references']} references of {fitted['n_visits']} places and days, "
            f"{fitted['n_pairs']} pairs",
        ),
        ("Size", f"{report['correction_ppm']:.2f} ppm, with a standard error of {error}"),
        ("Set aside", f"{report['n_pairs_set_aside']} pairs, so that no sounding serves twice"),
    ]
    if report["form"] in ("table", "tes"):
        about.append(("Cells", f"{report['n_cells']} filled, {report['n_thin_cells']} too thin"))
    if report["n_map_cells"]:
        about.append(("Map", f"{report['n_map_cells']} cells"))
    print_rows(about, 2)
    say("Bias of the held-out pairs, in ppm:")
    header = ("LAYER", "REFERENCES", "PAIRS", "IN EMPTY CELLS", "BEFORE", "AFTER", "STANDARD ERROR")
    rows = [
        (
            *(row["layer"], row["n_references"], row["n_pairs"], row["n_pairs_in_empty_cells"]),
            *(f"{row[key]:+z.2f}" for key in ("before_ppm", "after_ppm")),
            "" if row["standard_error_ppm"] is None else f"{row['standard_error_ppm']:.2f}",
        )
        for row in (*report["held_out_by_layer"], {"layer": "all", **report["held_out"]})
    ]
    print_rows([header, *rows], 2)


@app.command()
def preview(name: str, home: Home = None, as_json: AsJson = False) -> None:
    """Show what activating a set would do to the record and the biases. Nothing is changed."""
    from co2watch.pipeline.preview import preview as try_out

    found = try_out(store_for(home, log_level="warning"), name)
    if as_json:
        print_json(found)
        return
    say(f"{name} would correct {found['n_granules']} stored granules")
    print_differences(found)
    say_some("Would be held", found["newly_held"])
    say(
        "Bias after correction, in ppm:" if found["biases"] else "No bias against a reference moved"
    )
    rows = [
        [f"{v:+z.2f}" if isinstance(v, float) else "none" if v is None else v for v in row.values()]
        for row in found["biases"]
    ]
    if rows:
        print_rows([[key.removesuffix("_ppm").upper() for key in found["biases"][0]], *rows], 2)
    say(f"Nothing was changed. To apply it: co2watch coefficients activate {name}")


@app.command()
def activate(name: str, home: Home = None) -> None:
    """Put a set ahead of all others; re-correct and republish what it covers."""
    from co2watch.pipeline.correcting.correct import count_corrected_by
    from co2watch.store import catalogue

    store = store_for(home)
    with store.write() as db:
        catalogue.activate(db, name)
    progress = see_through(store.settings, "coefficients")
    with store.read() as db:
        count = count_corrected_by(db, name)
    say(f"Activated {name}, which corrects {count} stored granules")
    if not count:
        complain(f"{name} covers nothing so far; check its products, versions and period")
    conclude(progress)


@app.command()
def deactivate(name: str, home: Home = None) -> None:
    """Take a set out of use; whatever applied before it applies again."""
    from co2watch.store import catalogue

    store = store_for(home)
    with store.write() as db:
        catalogue.deactivate(db, name)
    say(f"Deactivated {name}")
    conclude(see_through(store.settings, "coefficients"))
