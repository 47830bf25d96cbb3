"""The command that runs the service's drift test on a table."""

from __future__ import annotations

import math
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from co2watch.errors import InputError

from .common import AsJson, Home, settings_for
from .output import complain, counted, print_json, print_rows, progress_bar, say

if TYPE_CHECKING:
    from co2watch.formats.base.options import ReadOptions
    from co2watch.formats.own.bias_series import BiasSeries
    from co2watch.science.drift.verdict import Verdict

app = typer.Typer()

_HEADER = ("Series", "Months", "State", "Slope, ppm/year (95 %)", "First alarm", "Change")
# The JSON's name for each attribute of a change.
_CHANGE_KEYS = {
    "kind": "kind",
    "kind_chance": "kind_chance",
    "onset": "onset",
    "onset_earliest": "onset_earliest",
    "onset_latest": "onset_latest",
    "ended": "ended",
    "size_ppm": "size_ppm",
    "size_error_ppm": "size_error_ppm",
    "slope_since_onset_ppm_per_year": "slope_ppm_per_year",
}


@app.command()
def drift(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE.csv",
            exists=True,
            dir_okay=False,
            help="Columns series, month (YYYY-MM), bias_ppm, and optionally n (the comparisons "
            "in that month) and adjusted_bias_ppm (tested instead). At most 100 MB, "
            "2,000,000 lines and 1,200 months a series.",
        ),
    ],
    together: Annotated[
        bool,
        typer.Option(
            "--together",
            help="Hold false alarms down for the file as a whole, as the service does "
            "(drift.years_between_false_alarms), not for each series alone.",
        ),
    ] = False,
    home: Home = None,
    as_json: AsJson = False,
) -> None:
    """Test monthly series of bias for steps and slow drifts. An alarm is not an exit status."""
    from co2watch.science.drift.verdict import MIN_MONTHS, SINGLE_THRESHOLD, judge, threshold_for

    settings = settings_for(home)
    series = _read(file, settings.reading)
    threshold = SINGLE_THRESHOLD
    if together:
        threshold = threshold_for(len(series), settings.drift.years_between_false_alarms)
    floor_ppm = settings.drift.noise_floor_ppm
    rows = []
    with progress_bar() as show:
        for done, (name, months, bias_ppm, weights) in enumerate(series):
            show("testing", done, len(series))
            verdict = judge(months, bias_ppm, threshold, noise_floor_ppm=floor_ppm, weights=weights)
            rows.append(_record(name, verdict, threshold))
    if as_json:
        print_json(rows)
        return
    print_rows([_HEADER, *map(_cells, rows)])
    states = Counter(row["state"] for row in rows)
    hint = f" A series needs {MIN_MONTHS} months to be judged." if states["too-few"] else ""
    how = "together" if together else "each alone"
    say()
    say(f"Series: {counted(states)}. Judged {how}, at the threshold {threshold:g}.{hint}")


def _read(file: Path, options: ReadOptions) -> list[BiasSeries]:
    from co2watch.formats.base.source import Source
    from co2watch.formats.own.bias_series import read_bias_series

    try:
        with Source(file, options=options) as source:
            series, notes = read_bias_series(source)
    except InputError as error:
        raise InputError(error.cause, str(file)) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", str(file)) from None
    for note in notes:
        complain(f"{file}: {note}")
    return series


def _record(name: str, verdict: Verdict, threshold: float) -> dict[str, Any]:
    values = {
        "series": name,
        "first_alarm": verdict.first_alarm,
        "slope_ppm_per_year": verdict.slope_ppm_per_year,
        "slope_low": verdict.slope_low,
        "slope_high": verdict.slope_high,
        "state": verdict.state,
        "n_months": verdict.n_months,
        **{key: getattr(verdict.change, field, None) for key, field in _CHANGE_KEYS.items()},
        "noise_ppm": verdict.noise_ppm,
        "score": float(verdict.score[-1]),
        "threshold": threshold,
    }
    outliers = [str(month) for month in verdict.outliers]
    return {key: _for_json(value) for key, value in values.items()} | {"outliers": outliers}


def _for_json(value: object) -> object:
    if isinstance(value, float):
        return round(value, 6) + 0.0 if math.isfinite(value) else None  # and no negative zero
    return value if value is None or isinstance(value, int) else str(value)


def _cells(row: dict[str, Any]) -> tuple[object, ...]:
    slope, remarks = "-", []
    if row["slope_ppm_per_year"] is not None:
        slope = "{slope_ppm_per_year:+.3f} ({slope_low:+.3f} to {slope_high:+.3f})".format(**row)
    if row["kind"]:
        remarks.append(
            "{kind} of {size_ppm:+.2f} +/- {size_error_ppm:.2f} ppm from {onset} "
            "({onset_earliest} to {onset_latest})".format(**row)
            + (f", over by {row['ended']}" if row["ended"] else "")
        )
    if row["outliers"]:
        remarks.append(f"left out as wild: {', '.join(row['outliers'])}")
    alarm = row["first_alarm"] or "-"
    return row["series"], row["n_months"], row["state"], slope, alarm, "; ".join(remarks)
