"""The standard error of a mean difference whose pairs share references and days."""

import numpy as np

from co2watch.science.arrays import Array, Integers
from co2watch.science.grouping import Groups, group_by


class Jackknife:
    """Leave out one cluster at a time, within each group of rows.

    With clusters of one size this is the usual cluster-robust variance with its factor G / (G - 1).
    Unlike that, it does not collapse when one overpass supplies most of the pairs.
    """

    def __init__(self, groups: Groups, clusters: Groups, weight: Array) -> None:
        """Each of the `clusters` lies within one of the `groups`."""
        self._clusters = clusters
        self._groups = groups.restricted(clusters.member())
        own = clusters.sum(weight)
        self.count: Integers = self._groups.count()
        several = self.count[self._groups.of_row] > 1
        self._rest = np.where(several, self._groups.sum(own)[self._groups.of_row] - own, np.nan)

    def variance(self, residual: Array) -> Array:
        """Return the variance of each group's mean, or NaN with fewer than two clusters."""
        shifts = self._groups.sum((self._clusters.sum(residual) / self._rest) ** 2)
        return np.where(self.count > 1, shifts * (1 - 1 / np.maximum(self.count, 1)), np.nan)


class TwoWayError:
    """Errors may be correlated at will within one reference, and within one day.

    With one day, sites take the place of days: an ascent and its descent meet the same soundings.
    """

    def __init__(
        self,
        groups: Groups,
        references: Groups,
        days: Groups,
        weight: Array,
        sites: Groups | None = None,
    ) -> None:
        """Each of the `references` lies within one of the `groups`; the others run across them."""
        self.by_reference = Jackknife(groups, references, weight)
        self.by_day = Jackknife(groups, group_by(days, groups), weight)
        self._by_both = Jackknife(groups, group_by(references, days), weight)
        self._by_site = Jackknife(groups, group_by(sites or references, groups), weight)

    def __call__(self, residual_ppm: Array) -> Array:
        """`residual_ppm` is each row's weight times its departure from its group's mean."""
        reference = self.by_reference.variance(residual_ppm)
        day = self.by_day.variance(residual_ppm)
        two_way = reference + day - self._by_both.variance(residual_ppm)
        shared = np.where(
            self.by_day.count > 1, np.fmax(day, two_way), self._by_site.variance(residual_ppm)
        )
        # The subtraction can go below either part by chance. With one day and site, `shared` is
        # NaN and drops out; with one reference, nothing measures the reference's error.
        return np.asarray(np.sqrt(np.maximum(reference, np.fmax(reference, shared))))
