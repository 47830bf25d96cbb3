"""The command that checks a profile product against a model, all over the globe."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from co2watch.errors import UsageError

from .common import AsJson, Home, check_month, store_for, writing
from .output import complain, print_json, print_rows, say

app = typer.Typer()

_OF_REPORT = ("product", "version", "simulated")
_OF_GROUP = (
    *("period", "layer", "pressure_hpa", "band"),
    *("n_cells", "corrected_share", "overcorrected"),
)
_OF_HISTOGRAM = ("mean_ppm", "mode_ppm", "mode_share")
_COLUMNS = (*_OF_REPORT, *_OF_GROUP, "values", *_OF_HISTOGRAM, "bin_ppm", "count")


@app.command("global-check")
def global_check(
    product: Annotated[str, typer.Argument(help="A profile product: gosat-tir or tes.")],
    version: Annotated[str | None, typer.Option(help="Needed if there are several.")] = None,
    first: Annotated[
        str | None, typer.Option("--from", metavar="YYYY-MM", help="The first month.")
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="YYYY-MM", help="The last month.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", dir_okay=False, help="Write the histograms to this CSV."),
    ] = None,
    home: Home = None,
    as_json: AsJson = False,
) -> None:
    """Compare monthly 2.5-degree means with a stored 3-D model, before and after correction."""
    from co2watch.formats.own.tables import csv_bytes
    from co2watch.pipeline.deriving.global_check import check

    for month in (first, last):
        if month is not None:
            check_month(month)
    if first and last and last < first:
        raise UsageError(f"--to {last} is earlier than --from {first}")
    report = check(store_for(home), product, version, first, last)
    if output:
        with writing(output) as stream:
            stream.write(csv_bytes(_COLUMNS, _bins(report)))
    if as_json:
        print_json(report)
        return
    _print_report(report)
    if output:
        say(f"Wrote {output}")


def _bins(report: dict[str, Any]) -> Iterator[list[object]]:
    for group in report["groups"]:
        shared = [*(report[key] for key in _OF_REPORT), *(group[key] for key in _OF_GROUP)]
        shared = [str(value).lower() if isinstance(value, bool) else value for value in shared]
        for values in ("raw", "corrected"):
            histogram = group[values]
            for centre_and_count in zip(histogram["bins_ppm"], histogram["counts"], strict=True):
                yield [*shared, values, *(histogram[k] for k in _OF_HISTOGRAM), *centre_and_count]


def _print_report(report: dict[str, Any]) -> None:
    months, mark = report["months"], ", SIMULATED" if report["simulated"] else ""
    say(f"{report['product']} {report['version']} minus the smoothed model{mark}")
    about = [
        ("Months", f"{len(months)}, from {months[0]} to {months[-1]}"),
        ("Model files", len(report["model_files"])),
        ("Coefficient sets", ", ".join(report["coefficient_sets"]) or "none"),
    ]
    print_rows(about, 2)
    # Layers that no set changed get one line, and the others one for each band.
    _print_groups(
        [
            group
            for group in report["groups"]
            if group["period"] == "all" and (group["band"] == "all" or group["corrected_share"])
        ]
    )
    flagged = [group for group in report["groups"] if group["overcorrected"]]
    say("Overcorrected:" if flagged else "No overcorrection was found")
    if flagged:
        _print_groups(flagged)
    for note in report["notes"]:
        complain(note)
    for month, why in report["months_left_out"].items():
        complain(f"{month} was left out, as {why}")


def _print_groups(groups: list[dict[str, Any]]) -> None:
    header = ("PERIOD", "LAYER", "HPA", "BAND", "CELLS", "CORRECTED", "MODE BEFORE", "MODE AFTER")
    rows = [
        (
            *(of["period"], of["layer"], f"{of['pressure_hpa']:.4g}", of["band"], of["n_cells"]),
            f"{of['corrected_share']:.0%}",
            *(
                f"{of[values]['mode_ppm']:+.1f} ppm ({of[values]['mode_share']:.0%})"
                for values in ("raw", "corrected")
            ),
        )
        for of in groups
    ]
    print_rows([header, *rows], 2)
