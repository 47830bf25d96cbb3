"""The standard error of a mean difference whose pairs share overpasses and references."""

import numpy as np
from numpy.typing import ArrayLike

from co2watch.science.arrays import Array, Integers
from co2watch.science.grouping import Groups, group_by


def student_95(freedom: ArrayLike) -> Array:
    """Return how many standard errors a 95 % interval reaches to each side. NaN for no freedom."""
    from scipy.special import stdtrit

    distinct, position = np.unique(np.asarray(freedom, np.float64), return_inverse=True)
    factors = stdtrit(np.where(distinct > 0, distinct, np.nan), 0.975)
    return np.asarray(factors[position].reshape(np.shape(freedom)))


class Jackknife:
    """Leave out one cluster at a time, within each group of rows.

    With clusters of one size this is the usual cluster-robust variance with its factor G / (G - 1).
    Unlike that, it does not collapse when one overpass supplies most of the pairs.
    """

    def __init__(self, groups: Groups, clusters: Groups) -> None:
        """Each of the `clusters` lies within one of the `groups`."""
        self.clusters = clusters
        self.groups = groups.restricted(clusters.member())
        self.count: Integers = self.groups.count()

    def variance(self, weight: Array, residual: Array) -> Array:
        """Return the variance of each group's mean, or NaN with fewer than two clusters.

        `residual` is each row's weight times its departure from its group's mean.
        """
        own, of_cluster = self.clusters.sum(weight), self.groups.of_row
        rest = np.where(self.count[of_cluster] > 1, self.groups.sum(own)[of_cluster] - own, np.nan)
        shifts = self.groups.sum((self.clusters.sum(residual) / rest) ** 2)
        return np.where(self.count > 1, shifts * (1 - 1 / np.maximum(self.count, 1)), np.nan)


class TwoWayError:
    """Errors may be correlated at will within one overpass, and within one visit's references."""

    def __init__(self, groups: Groups, overpasses: Groups, visits: Groups | None) -> None:
        """`visits` is None if each overpass has its own, as under the same-day rules."""
        self.by_overpass = self.by_visit = Jackknife(groups, group_by(overpasses, groups))
        self._by_both = None
        if visits is not None:
            self.by_visit = Jackknife(groups, group_by(visits, groups))
            self._by_both = Jackknife(groups, group_by(self.by_overpass.clusters, visits))

    def variance(self, weight: Array, residual: Array) -> Array:
        """Return NaN with one overpass or one visit, as nothing then measures its error."""
        overpass = self.by_overpass.variance(weight, residual)
        if self._by_both is None:
            return overpass
        visit, both = (one.variance(weight, residual) for one in (self.by_visit, self._by_both))
        # The subtraction can go below either part by chance.
        return np.asarray(np.maximum(np.maximum(overpass, visit), overpass + visit - both))
