"""First-order line mixing of CO2 in air, computed from the line list with nothing fitted.

The relaxation matrix is the energy-corrected sudden one of Rodrigues et al. (1997) and Niro et al.
(2004), scaled so that it obeys the sum rule with the list's own widths.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from co2watch.retrieval import molecules, wigner
from co2watch.retrieval.co2_bands import axial, bands_of
from co2watch.retrieval.planck import C2
from co2watch.retrieval.spectroscopy import HITRAN_K, LineList
from co2watch.science.arrays import Array, Integers, Mask

TEMPERATURES_K = np.array([120.0, 160.0, 200.0, 250.0, 296.0, 340.0])

_LIGHT_CM_S = 2.99792458e10
_BOLTZMANN_PER_AMU = 8314.4626  # m2 s-2 K-1


class _Partner(NamedTuple):
    """A gas that collides with CO2. Each pair is a value at 296 K and its power of 296 / T."""

    share: float
    mass_amu: float
    rate: tuple[float, float]  # A, cm-1 per atm
    fall: tuple[float, float]  # lambda, the power of L(L+1)
    gap: float  # beta
    reach_m: float  # d, the length over which a collision acts


_AIR = (
    _Partner(0.79, 28.0134, (0.0180, 0.85), (0.81, 0.0152), 0.008, 2.2e-10),
    _Partner(0.21, 31.9988, (0.0168, 0.5), (0.82, -0.091), 0.007, 2.4e-10),
)


@dataclass(frozen=True, eq=False)
class CoupledLines:
    lines: LineList
    coefficients: Array  # Y, per atm: (line, temperature of TEMPERATURES_K)

    def at(self, temperature_k: float) -> Array:
        """Return each line's Y. It goes roughly as 1 / T, so Y T is what is interpolated."""
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(np.log(TEMPERATURES_K), np.diag(TEMPERATURES_K))
        held_k = np.clip(temperature_k, TEMPERATURES_K[0], TEMPERATURES_K[-1])
        return np.asarray(self.coefficients @ spline(np.log(held_k)) / temperature_k)

    def take(self, which: Mask) -> CoupledLines:
        return CoupledLines(self.lines.take(which), self.coefficients[which])


def coupled_share(lines: LineList) -> float:
    """Return the share of the lines' intensity at 296 K that `couple` would couple."""
    return float(sum(band.strength.sum() for _, band in bands_of(lines)) / lines.strength.sum())


def couple(lines: LineList) -> tuple[CoupledLines, LineList]:
    """Return CO2's lines that belong to a band, with their coefficients, and the other lines."""
    coefficients = np.zeros((len(lines), len(TEMPERATURES_K)))
    coupled = np.zeros(len(lines), bool)
    for rows, band in bands_of(lines):
        coefficients[rows], coupled[rows] = first_order(band), True
    return CoupledLines(lines, coefficients).take(coupled), lines.take(~coupled)


def first_order(band: LineList) -> Array:
    """Return Y of one band's labelled lines, by (line, temperature)."""
    apart_cm1 = band.wavenumber - band.wavenumber[:, None]
    inverse = np.divide(1, apart_cm1, np.zeros(apart_cm1.shape), where=apart_cm1 != 0)
    dipole = dipoles(band)
    return np.transpose([2 * (dipole @ (w * inverse)) / dipole for w in relaxation(band)])


def populations(band: LineList, temperature_k: float) -> Array:
    """Return the lower levels' populations, up to a common factor."""
    above_cm1 = band.lower_energy - band.lower_energy.min()
    return np.asarray((2 * band.j_lower + 1) * np.exp(-C2 * above_cm1 / temperature_k))


def dipoles(band: LineList) -> Array:
    """Return the lines' transition dipoles, up to a common factor."""
    emission = -band.wavenumber * np.expm1(-C2 * band.wavenumber / HITRAN_K)
    per_dipole = populations(band, HITRAN_K) * emission
    return np.asarray(np.sqrt(band.strength / band.strength.max() / per_dipole))


def relaxation(band: LineList) -> list[Array]:
    """Return W[m, k], in cm-1 per atm, at each of TEMPERATURES_K."""
    dipole, matrices = dipoles(band), []
    j_i = _levels(band)[0][1]
    for kelvin, downward in zip(TEMPERATURES_K, _downward_rates(band), strict=True):
        population = populations(band, kelvin)
        strength = population * dipole**2
        # Of two lines from one level, either could count as the higher; the weaker one does.
        order = np.lexsort((-strength, j_i)).argsort()
        # W[m, k] r[k] is symmetric, by detailed balance.
        flux = np.where(order[:, None] < order, -downward * population, 0.0)
        flux += flux.T
        width = band.air_width * (HITRAN_K / kelvin) ** band.width_exponent
        np.fill_diagonal(flux, width * population)
        matrices.append(_obeying_sum_rule(flux, dipole, np.argsort(-strength)) / population)
    return matrices


def _levels(band: LineList) -> list[tuple[int, Integers]]:
    """Return l and J of the band's two levels, the one of smaller l first."""
    levels = [
        (axial(int(band.lower_level[0])), band.j_lower),
        (axial(int(band.upper_level[0])), band.j_upper),
    ]
    return sorted(levels, key=lambda level: level[0])


def _downward_rates(band: LineList) -> Array:
    """Return |W| by (temperature, m, k), for lines m from no higher a level than k."""
    (l_i, j_i), (l_f, j_f) = _levels(band)
    kelvin, transfer = TEMPERATURES_K, wigner.TRANSFERS[:, None]
    mass_amu, cooling = molecules.mass_amu(2, int(band.isotopologue[0])), HITRAN_K / kelvin
    rotation_cm1 = np.polyfit(band.j_lower * (band.j_lower + 1), band.lower_energy, 2)[1]  # B
    rates, of_line = [], []
    for gas in _AIR:
        speed = np.sqrt(8 / np.pi * _BOLTZMANN_PER_AMU * kelvin * (1 / mass_amu + 1 / gas.mass_amu))
        turn = 2 * np.pi * _LIGHT_CM_S * rotation_cm1 * gas.reach_m / speed
        x = transfer * (transfer + 1.0)
        base = gas.rate[0] * cooling ** gas.rate[1] * x ** (-gas.fall[0] * cooling ** gas.fall[1])
        base *= np.exp(-gas.gap * C2 * rotation_cm1 * x / kelvin)
        rates.append((2 * transfer + 1) * base / _adiabaticity(transfer, turn))
        of_line.append(gas.share * _adiabaticity(j_i[:, None], turn))
    sums = wigner.coupling_sums(
        j_i, j_f, wigner.three_j(l_i), wigner.three_j(l_f), np.hstack(rates)
    )
    in_air = (np.abs(sums) * np.hstack(of_line)).reshape(*sums.shape[:2], len(_AIR), -1).sum(axis=2)
    degeneracy = np.outer((2 * j_i + 1) * np.sqrt(2 * j_f + 1), np.sqrt(2 * j_f + 1))
    return np.asarray(degeneracy * np.moveaxis(in_air, -1, 0))


def _adiabaticity(j: Integers, turn: Array) -> Array:
    """Return how far the molecule's turning during a collision weakens it."""
    return np.asarray((1 + (turn * (4 * j - 2)) ** 2 / 24) ** -2)


def _obeying_sum_rule(flux: Array, dipole: Array, order: Integers) -> Array:
    """Scale each line's coupling to weaker lines so that the sum of D[m] W[m, k] is zero."""
    flux, dipole = flux[np.ix_(order, order)], dipole[order]
    for k in range(len(order) - 1):
        weaker = slice(k + 1, None)
        if rest := dipole[weaker] @ flux[k, weaker]:
            flux[k, weaker] *= -(dipole[: k + 1] @ flux[k, : k + 1]) / rest
            flux[weaker, k] = flux[k, weaker]
    back = np.argsort(order)
    return flux[np.ix_(back, back)]
