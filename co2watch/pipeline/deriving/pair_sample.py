"""The stored pairs that a coefficient set is derived from, or judged on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from co2watch.errors import UsageError
from co2watch.formats.own.coefficient_set import CoefficientSet
from co2watch.pipeline.correcting import correction
from co2watch.pipeline.deriving.global_check import only_one
from co2watch.pipeline.matching.pairs import stored_pairs
from co2watch.science import overpasses
from co2watch.science.arrays import Array, Integers, Mask
from co2watch.science.grouping import Groups, group_by
from co2watch.science.pairs import EXCLUDING, Flag, Pairs
from co2watch.store.home import Store
from co2watch.store.models import Granule


@dataclass(frozen=True, eq=False)
class Sample:
    """Used pairs of one product, version and rule, all real or all simulated."""

    store: Store
    granules: list[Granule]
    pairs: Pairs
    granule_of: Integers  # each pair's position in `granules`; it never falls
    visit: Integers  # a number for each place and day of the references
    rule: str
    simulated: bool

    def __getitem__(self, rows: Mask) -> Sample:
        return replace(
            self, pairs=self.pairs[rows], granule_of=self.granule_of[rows], visit=self.visit[rows]
        )

    @property
    def sounding(self) -> Integers:
        """A number for each sounding, distinct across granules."""
        return np.asarray(self.granule_of << 32 | self.pairs["sounding"])

    @property
    def difference_ppm(self) -> Array:
        return np.asarray(self.pairs["raw_ppm"] - self.pairs["reference_ppm"])

    @property
    def n_references(self) -> int:
        return np.unique(self.pairs["reference"]).size

    @property
    def n_visits(self) -> int:
        return np.unique(self.visit).size

    def references_in(self, groups: Groups) -> Integers:
        return groups.restricted(group_by(groups, self.pairs["reference"]).member()).count()

    def rows_of(self, position: int) -> slice:
        return slice(*np.searchsorted(self.granule_of, [position, position + 1]))

    def corrected_by(self, chosen: CoefficientSet) -> tuple[Array, Mask]:
        """Return corrected minus reference, and the pairs that the set had to leave raw."""
        ppm, empty = np.empty(self.pairs.size), np.empty(self.pairs.size, dtype=bool)
        for position in np.unique(self.granule_of).tolist():
            rows = self.rows_of(position)
            soundings, own = np.unique(self.pairs["sounding"][rows], return_inverse=True)
            dataset = self.store.archive.get(self.granules[position].entry)
            result = correction.apply(dataset.isel(sounding=soundings), [chosen])
            at = own if result.ppm.ndim == 1 else (own, self.pairs["layer"][rows] - 1)
            ppm[rows] = result.ppm[at]
            empty[rows] = np.isnan(result.ppm[at]) | (result.flags[at] & Flag.UNCORRECTED != 0)
        return np.where(empty, self.difference_ppm, ppm - self.pairs["reference_ppm"]), empty


def gather(
    store: Store, product: str, version: str | None, rule: str | None, notes: list[str]
) -> Sample:
    """Return the sample. A version or rule need not be named if it is the only one."""
    found = _used_pairs(store, product)
    where = f"the pairs of {product}"
    version = only_one({granule.version for granule, _ in found}, version, "version", where)
    found = [(granule, pairs) for granule, pairs in found if granule.version == version]
    rules = {name.decode() for _, pairs in found for name in np.unique(pairs["rule"])}
    rule = only_one(rules, rule, "rule", f"{where} {version}")
    granules = [granule for granule, _ in found]
    tables = [pairs[pairs["rule"] == rule.encode()] for _, pairs in found]
    positions = np.repeat(np.arange(len(tables)), [table.size for table in tables])
    pairs = np.concatenate(tables)
    visits = overpasses.visits_of_pairs(pairs, store.settings.validation.overpass_km)
    sample = Sample(store, granules, pairs, positions, visits.of_row, rule, simulated=False)

    simulated = np.array([granule.simulated for granule in granules])[positions]
    simulated |= sample.pairs["flags"] & Flag.SIMULATED != 0
    if simulated.all():
        return replace(sample, simulated=True)
    if simulated.any():
        notes.append(f"{simulated.sum()} simulated pairs were left out, as there are real ones")
    return sample[~simulated]


def _used_pairs(store: Store, product: str) -> list[tuple[Granule, Pairs]]:
    found, n_stored = [], 0
    for granule, pairs in stored_pairs(store, product):
        n_stored += pairs.size
        used = (pairs["flags"] & EXCLUDING == 0) & np.isfinite(
            pairs["raw_ppm"] - pairs["reference_ppm"]
        )
        if used.any():
            found.append((granule, pairs[used]))
    if n_stored and not found:
        raise UsageError(
            f"all {n_stored} pairs of {product} are kept out of the statistics; "
            "`co2watch export pairs` says why"
        )
    if not found:
        raise UsageError(
            f"there are no pairs of {product}; deliver its granules, and references near them"
        )
    return sorted(found, key=lambda item: item[0].sha256)
