"""Build the gap-filling table from model fields."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from co2watch.errors import InputError
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.base.schema import Kind
from co2watch.formats.own.climatology_table import format_table
from co2watch.formats.registry import read_file
from co2watch.science import climatology


def build_table(paths: Sequence[Path], options: ReadOptions, credit: str | None = None) -> str:
    """Return the table, as CSV, for model files that together hold every calendar month."""
    times, means, simulated = [], [], False
    for path in paths:
        field = read_file(path, options=options)
        if field.attrs["kind"] != Kind.MODEL:
            raise InputError(f"is a {field.attrs['format']} file, not a model field", str(path))
        simulated |= field.attrs["simulated"]
        times.append(field["time"].values)
        means.append(
            climatology.box_means(
                *(field[name].values for name in ("latitude", "longitude", "xco2"))
            )
        )
    names = ", ".join(path.name for path in paths)
    try:
        table = climatology.deviations_from_box_means(np.concatenate(times), np.concatenate(means))
    except ValueError as error:
        raise InputError(str(error), names) from None
    return format_table(table, ("SIMULATED. " if simulated else "") + (credit or f"From {names}"))
