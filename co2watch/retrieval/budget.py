"""The error of retrieved CO2, by cause (Kulawik et al., 2013, equation 3)."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np

from co2watch.science.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from co2watch.retrieval.state import Block

CAUSES = ("measurement", "interferent", "smoothing", "cross_state")


def error_budget(
    gain: Array,
    weight: Array,
    responses: Mapping[str, Array],
    blocks: Mapping[str, Block],
    target: str,
    joint: Collection[str],
    noise_correlation: csr_array | None = None,
    modes: Array | None = None,
) -> dict[str, Array]:
    """Return covariances of the target block, in its own units.

    `responses` holds G K for each block on its full grid, and `joint` names those retrieved with
    the target. Their cross-state error is A_xy Sa_yy A_xy' (the paper misprints the last factor).
    The interferents are the other blocks, and all structure too fine for the retrieval's grid.
    If `modes` is given, the gain and the responses are those of its columns' weights.
    """
    modes = np.eye(len(gain)) if modes is None else modes
    parts = {cause: np.zeros((len(gain), len(gain))) for cause in CAUSES}
    noisy = gain * np.divide(1, weight, np.zeros(len(weight)), where=weight > 0)
    spread = noisy.T if noise_correlation is None else noise_correlation @ noisy.T
    parts["measurement"] = noisy @ spread
    for name, block in blocks.items():
        unresolved = responses[name]
        if name == target or name in joint:
            kernel = unresolved @ block.mapping
            if name != target:
                parts["cross_state"] += kernel @ block.retrieved_covariance @ kernel.T
            if block.is_resolved:
                continue
            unresolved = unresolved - kernel @ block.inverse
        parts["interferent"] += unresolved @ block.covariance @ unresolved.T
    parts = {cause: modes @ part @ modes.T for cause, part in parts.items()}
    lost = np.eye(len(modes)) - modes @ responses[target] @ blocks[target].mapping
    return {**parts, "smoothing": lost @ blocks[target].retrieved_covariance @ lost.T}
