"""Judge a derived set on the pairs that it has not seen, and say whether it is justified."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from co2watch.pipeline.deriving.pair_sample import Sample
from co2watch.science import derivation
from co2watch.science.arrays import Array, Mask
from co2watch.science.grouping import Groups, group_by
from co2watch.science.standard_error import student_95


def judge(
    held_out: Sample, after_ppm: Array, empty: Mask, error_ppm: float, freedom: int
) -> dict[str, Any]:
    """Return the report's verdict. `error_ppm` is the set's own, with its degrees of freedom."""
    layer, before_ppm = held_out.pairs["layer"], held_out.difference_ppm
    [overall] = _biases(held_out, after_ppm, empty, group_by(np.zeros_like(layer)))
    by_layer = _biases(held_out, after_ppm, empty, group_by(layer))
    for name, ppm in (("rms_before_ppm", before_ppm), ("rms_after_ppm", after_ppm)):
        overall[name] = derivation.rms_of_visits(ppm, held_out.visit, layer)
    moved = before_ppm != after_ppm
    change = (before_ppm - after_ppm)[moved], held_out.visit[moved], layer[moved]
    size_ppm = derivation.rms_of_visits(*change) if moved.any() else 0.0
    doubts = [*_of_size(size_ppm, error_ppm, freedom), *_of_held_out(overall)]
    return {
        "held_out": overall,
        "held_out_by_layer": [
            {"layer": int(number), **row}
            for number, row in zip(np.unique(layer), by_layer, strict=True)
            if number
        ],
        "correction_ppm": size_ppm,
        "standard_error_ppm": _or_none(error_ppm),
        "justified": not doubts,
        "doubts": doubts,
    }


def _of_size(size_ppm: float, error_ppm: float, freedom: int) -> Iterator[str]:
    reach_ppm = student_95(freedom) * error_ppm
    if np.isnan(reach_ppm):
        yield "too few overpasses were fitted to tell its error"
    elif size_ppm <= reach_ppm:
        yield f"its correction of {size_ppm:.2f} ± {error_ppm:.2f} ppm cannot be told from none"


def _of_held_out(row: dict[str, Any]) -> Iterator[str]:
    """A set can rightly leave a mean of zero as it is, so the mean may move by its own error."""
    before_ppm, after_ppm = row["before_ppm"], row["after_ppm"]
    is_no_closer = row["rms_after_ppm"] >= row["rms_before_ppm"]
    allowed_ppm = 0 if is_no_closer else 2 * (row["standard_error_ppm"] or 0)
    if abs(after_ppm) > abs(before_ppm) + allowed_ppm:
        yield f"it worsens the held-out bias, from {before_ppm:+z.2f} to {after_ppm:+z.2f} ppm"
    elif is_no_closer:
        yield (
            f"it brings the held-out overpasses no closer: {row['rms_before_ppm']:.2f} ppm rms "
            f"before, and {row['rms_after_ppm']:.2f} after"
        )


def _biases(sample: Sample, after_ppm: Array, empty: Mask, groups: Groups) -> list[dict[str, Any]]:
    before, after = (
        derivation.visit_means(values_ppm, sample.visit, groups)
        for values_ppm in (sample.difference_ppm, after_ppm)
    )
    columns = {
        "n_references": sample.references_in(groups).tolist(),
        "n_pairs": groups.count().tolist(),
        "n_pairs_in_empty_cells": groups.restricted(empty).count().tolist(),
        "before_ppm": before.mean_ppm.tolist(),
        "after_ppm": after.mean_ppm.tolist(),
        "standard_error_ppm": [*map(_or_none, after.standard_error_ppm)],
        "n_visits": before.n_visits.tolist(),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _or_none(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
