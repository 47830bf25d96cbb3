"""Choose the few monochromatic points whose weighted sums give the channels.

This is the idea of optimal spectral sampling (Moncet et al., 2008), with one set of nodes for all
the channels that see a segment, chosen by forward selection and fitted to Jacobians as well.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from co2watch.retrieval import planck
from co2watch.retrieval.compiled import Reals
from co2watch.retrieval.line_shape import Convolution, runs_of
from co2watch.retrieval.scene import Instrument
from co2watch.retrieval.tables import Tables
from co2watch.retrieval.training import minor_amounts_ppm, random_scene
from co2watch.retrieval.transfer import PROFILES, RADIANCE, Segment, Transfer, flattened
from co2watch.science.arrays import Array, Integers

SCENES = 160
LAYERS = 20
MIXTURES = 20  # examples taken from a scene: its radiance, and random sums of its Jacobians
CANDIDATES = 1500
# A segment's error in the examples, as the root sum of squares over its channels: that, and not the
# error of one channel, is what moves CO2. The rms that follows from it is kept within limits.
TOLERANCE_K, RMS_LIMITS_K = 0.03, (0.002, 0.006)
FEWEST_NODES, MOST_NODES = 16, 480  # counts are multiples of the first, to fill vector registers
_SEGMENT_CM1 = 50.0
_SKETCH = 64  # random sums of channels that stand for all of them while choosing
_NOISE_K = 1e-4  # assumed in each node, so that the weights do not amplify rounding errors

# The changes by which Jacobians are weighed against the radiance: of the cloud's depth and
# pressure, the surface's temperature and emissivity, and a layer's temperature, h2o, co2 and o3.
_CHANGES = (0.03, 10.0, 2.0, 0.02)
_LAYER_CHANGES = (2.0, 0.1, 0.1, 0.1)


@dataclass(frozen=True, eq=False)
class Nodes:
    points: Integers  # in the full tables
    weights: Array  # (channel of the segment, node)


class Selection:
    def __init__(self, tables: Tables, instrument: Instrument) -> None:
        self._wavenumber, self._instrument = tables.wavenumber, instrument
        self._convolution = Convolution(tables.wavenumber, instrument, _SEGMENT_CM1)
        self.segments = self._convolution.segments
        random, minor = np.random.default_rng(2009), minor_amounts_ppm(tables)
        windows, flat = len(instrument.windows), flattened(tables)
        scenes = [random_scene(random, LAYERS, windows, minor) for _ in range(SCENES)]
        self._scenes = [(Transfer(s, tables, flat, np.float32), _mixing(random)) for s in scenes]

    def nodes(self, index: int) -> Nodes:
        segment = self.segments[index]
        nu = self._wavenumber[segment.points]
        candidates = self._candidates(segment)
        at_candidates, in_channels = self._examples(index, candidates)
        per_kelvin = float(planck.radiance_per_kelvin(nu.mean(), 250.0))
        channels = self._instrument.wavenumber[segment.channels]
        own = max(int(np.sum((channels >= nu[0]) & (channels <= nu[-1]))), 1)
        examples = len(in_channels)
        gram = at_candidates.T @ at_candidates
        gram[np.diag_indices_from(gram)] += examples * (_NOISE_K * per_kelvin) ** 2
        signs = np.random.default_rng(index).choice([-1.0, 1.0], (channels.size, _SKETCH))
        sketch = in_channels @ signs / np.sqrt(_SKETCH * examples) / per_kelvin
        sketch /= np.clip(TOLERANCE_K, *np.multiply(RMS_LIMITS_K, own**0.5))
        chosen = _forward_selection(gram, at_candidates.T @ sketch, float(np.sum(sketch**2)))
        products = at_candidates[:, chosen].T @ in_channels
        weights = np.linalg.solve(gram[np.ix_(chosen, chosen)], products)
        return Nodes(candidates[chosen], np.asarray(weights.T, np.float64))

    def _candidates(self, segment: Segment) -> Integers:
        """Spread half of the candidates evenly, and half where the spectrum changes fast."""
        change = np.zeros(segment.points.stop - segment.points.start)
        for transfer, mixing in self._scenes[:3]:
            runs = [mixing @ transfer.linearise(r, segment.window) for r in runs_of(segment.points)]
            change[1:] += np.linalg.norm(np.diff(np.hstack(runs)), axis=0)
        density = np.cumsum(change + change.mean() + 1e-30)
        wanted = (np.arange(CANDIDATES) + 0.5) / CANDIDATES * density[-1]
        return np.asarray(segment.points.start + np.unique(np.searchsorted(density, wanted)))

    def _examples(self, index: int, candidates: Integers) -> tuple[Array, Array]:
        """Return (example, candidate) and (example, channel)."""
        at_candidates = np.empty((len(self._scenes), MIXTURES, candidates.size))

        def values(run: slice, window: int) -> Reals:
            mixed = np.array([mix @ scene.linearise(run, window) for scene, mix in self._scenes])
            first, last = np.searchsorted(candidates, [run.start, run.stop])
            at_candidates[..., first:last] = mixed[..., candidates[first:last] - run.start]
            return mixed.reshape(-1, mixed.shape[-1])

        in_channels = self._convolution.apply(index, values).T
        return at_candidates.reshape(-1, candidates.size), in_channels


def _mixing(random: np.random.Generator) -> Reals:
    changes = np.concatenate([[0.0], _CHANGES, np.repeat(_LAYER_CHANGES, LAYERS)])
    mixing = random.normal(size=(MIXTURES, PROFILES + len(_LAYER_CHANGES) * LAYERS)) * changes
    mixing[0] = 0
    mixing[0, RADIANCE] = 2
    return np.asarray(mixing, np.float32)


def _forward_selection(gram: Array, products: Array, unexplained: float) -> Integers:
    """Add the candidate that explains most, until less than 1 is unexplained.

    This is a Cholesky factorisation with that candidate as the pivot.
    """
    most = min(MOST_NODES, len(gram))
    factor, remaining = np.zeros((most, len(gram))), gram.diagonal().copy()
    chosen: list[int] = []
    for count in range(most):
        if count >= FEWEST_NODES and count % FEWEST_NODES == 0 and unexplained < 1:
            break
        gain = np.einsum("ij,ij->i", products, products) / remaining
        gain[chosen] = -1
        best = int(gain.argmax())
        length = np.sqrt(remaining[best])
        factor[count] = (gram[best] - factor[:count, best] @ factor[:count]) / length
        products = products - np.outer(factor[count], products[best] / length)
        remaining -= factor[count] ** 2
        remaining[best] = np.inf
        unexplained -= gain[best]
        chosen.append(best)
    return np.sort(chosen)
