"""Which pairs are wanted."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from pydantic import ConfigDict

from co2watch.queries.results import Result
from co2watch.science import moments
from co2watch.science.arrays import Array, Mask
from co2watch.science.bands import SEASONS, seasons
from co2watch.science.pairs import AVERAGING_RULES, EXCLUDING, Flag, Pairs
from co2watch.science.times import TIME_NOISE_S, to_times

NARROWING = ("surface", "site", "band", "season", "year", "month", "overpass", "profile")


class Selection(Result):
    """The labels are those of the statistics, so that a row there leads to its pairs."""

    model_config = ConfigDict(extra="forbid")

    product: str | None = None
    version: str | None = None
    rule: str | None = None
    layer: int | None = None
    simulated: bool | None = None
    used: bool | None = None
    surface: str | None = None
    site: str | None = None
    band: str | None = None
    season: str | None = None
    year: str | None = None
    month: str | None = None
    overpass: str | None = None
    profile: str | None = None

    @property
    def is_narrowed(self) -> bool:
        return any(getattr(self, name) is not None for name in NARROWING)

    def by_labels(self, table: Pairs) -> Mask:
        """Select among pairs, or rows with their labels, by all but overpass and profile."""
        return np.asarray(np.logical_and.reduce([np.ones(table.size, bool), *self._tests(table)]))

    def _tests(self, table: Pairs) -> Iterator[Mask]:
        for name in ("rule", "surface", "site", "band"):
            if (text := getattr(self, name)) is not None:
                yield table[name] == text.encode()
        if self.layer is not None:
            yield table["layer"] == self.layer
        if self.simulated is not None:
            yield moments.flagged(table, Flag.SIMULATED) == self.simulated
        if self.used is not None:
            yield moments.flagged(table, EXCLUDING) != self.used
        if self.season or self.year or self.month:
            averaged = moments.under(table, *AVERAGING_RULES)
            yield from self._in_period(
                np.where(averaged, table["reference_time"] + TIME_NOISE_S, table["time"])
            )

    def _in_period(self, time_s: Array) -> Iterator[Mask]:
        months = to_times(time_s).astype("datetime64[M]")
        year, season = seasons(months)
        if self.season:
            yield np.array(SEASONS)[season] == self.season
        else:
            year = 1970 + months.astype(np.int64) // 12
        if self.year:
            yield year.astype(str) == self.year
        if self.month:
            yield months.astype(str) == self.month
