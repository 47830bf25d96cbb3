"""Absorption cross-sections, in cm2 per molecule, at one pressure and temperature."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from co2watch.retrieval import molecules
from co2watch.retrieval.line_mixing import CoupledLines, couple
from co2watch.retrieval.planck import C2
from co2watch.retrieval.spectroscopy import (
    HITRAN_K,
    Co2Continuum,
    LineList,
    Spectroscopy,
    WaterContinuum,
)
from co2watch.science.arrays import Array

ATMOSPHERE_HPA = 1013.25
SELF_BROADENED = "h2o_self"

_DOPPLER_PER_ROOT_K_PER_AMU = 3.041560e-7  # sqrt(k / amu) / c
_CONTINUUM_HPA = 1013.0
# MT_CKD defines these continua to hold what is left of each line under its value at 25 cm-1.
_WITHOUT_PEDESTAL = ("h2o", "co2")
# Self-broadening is taken as linear from dry air to this humid air.
_HUMID_FRACTION = 0.02


def strengths(lines: LineList, temperature_k: float) -> Array:
    """Return line strengths at another temperature (Rothman et al., 1998, equation A11)."""

    def sum_ratio(molecule: int, isotopologue: int) -> float:
        reference = molecules.partition_sum(molecule, isotopologue, HITRAN_K)
        return reference / molecules.partition_sum(molecule, isotopologue, temperature_k)

    population = np.exp(C2 * (1 / HITRAN_K - 1 / temperature_k) * lines.lower_energy)
    photon_k = C2 * lines.wavenumber
    emission = np.expm1(-photon_k / temperature_k) / np.expm1(-photon_k / HITRAN_K)
    return np.asarray(lines.strength * _by_isotopologue(lines, sum_ratio) * population * emission)


def line_cross_section(
    lines: LineList,
    wavenumber: Array,
    pressure_hpa: float,
    temperature_k: float,
    *,
    self_fraction: float = 0.0,
    remove_pedestal: bool = False,
) -> Array:
    """Return the sum of Voigt lines with 25 cm-1 wings, on an evenly spaced grid."""
    cm2 = _summed(lines, wavenumber, pressure_hpa, temperature_k, self_fraction, remove_pedestal)
    return np.maximum(cm2, 0.0)  # the cubic overshoots where a lone wing ends


def coupled_cross_section(
    coupled: CoupledLines, wavenumber: Array, pressure_hpa: float, temperature_k: float
) -> Array:
    """Return the sum of lines with first-order mixing, in the shape that CO2's continuum assumes.

    It can be negative between bands, where the continuum makes up for it.
    """
    lines = coupled.lines
    lines = replace(
        lines, strength=lines.strength / _radiation_term(lines.wavenumber, temperature_k)
    )
    mixing = coupled.at(temperature_k) * pressure_hpa / ATMOSPHERE_HPA
    cm2 = _summed(lines, wavenumber, pressure_hpa, temperature_k, 0.0, True, mixing)
    return cm2 * _radiation_term(wavenumber, temperature_k)


def _summed(
    lines: LineList,
    wavenumber: Array,
    pressure_hpa: float,
    temperature_k: float,
    self_fraction: float,
    remove_pedestal: bool,
    mixing: Array | None = None,
) -> Array:
    from co2watch.retrieval.voigt import sum_lines

    atm = pressure_hpa / ATMOSPHERE_HPA
    width = lines.air_width + self_fraction * (lines.self_width - lines.air_width)
    speed = np.sqrt(temperature_k / _by_isotopologue(lines, molecules.mass_amu))
    return sum_lines(
        float(wavenumber[0]),
        float(wavenumber[-1] - wavenumber[0]) / (len(wavenumber) - 1),
        len(wavenumber),
        centre=lines.wavenumber + atm * lines.shift,
        strength=strengths(lines, temperature_k),
        lorentz=atm * width * np.exp(np.log(HITRAN_K / temperature_k) * lines.width_exponent),
        doppler=_DOPPLER_PER_ROOT_K_PER_AMU * speed * lines.wavenumber,
        remove_pedestal=remove_pedestal,
        mixing=mixing,
    )


def water_continuum(
    continuum: WaterContinuum, wavenumber: Array, pressure_hpa: float, temperature_k: float
) -> tuple[Array, Array]:
    """Return the self and the foreign continuum, each as if its broadener were all the air."""
    cooling = continuum.reference_k / temperature_k
    scale = _radiation_term(wavenumber, temperature_k) * cooling
    scale *= pressure_hpa / continuum.reference_hpa
    own = continuum.self_coefficient * cooling**continuum.self_exponent
    return (
        scale * np.interp(wavenumber, continuum.wavenumber, own),
        scale * np.interp(wavenumber, continuum.wavenumber, continuum.foreign_coefficient),
    )


def co2_continuum(
    continuum: Co2Continuum, wavenumber: Array, pressure_hpa: float, temperature_k: float
) -> Array:
    density = pressure_hpa / _CONTINUUM_HPA * HITRAN_K / temperature_k
    coefficient = np.interp(wavenumber, continuum.wavenumber, continuum.coefficient)
    return np.asarray(density * _radiation_term(wavenumber, temperature_k) * coefficient)


def absorbers(spectroscopy: Spectroscopy) -> tuple[str, ...]:
    names = {*spectroscopy.lines, *spectroscopy.fixed}
    return tuple(sorted(names | ({SELF_BROADENED} if "h2o" in names else set())))


def with_line_mixing(spectroscopy: Spectroscopy) -> tuple[Spectroscopy, CoupledLines | None]:
    """Return the spectroscopy without the CO2 lines that can be coupled, and those lines."""
    if "co2" not in spectroscopy.lines or spectroscopy.synthetic:
        return spectroscopy, None
    coupled, others = couple(spectroscopy.lines["co2"])
    return replace(spectroscopy, lines={**spectroscopy.lines, "co2": others}), coupled


def cross_sections(
    spectroscopy: Spectroscopy,
    wavenumber: Array,
    pressure_hpa: float,
    temperature_k: float,
    coupled: CoupledLines | None = None,
) -> dict[str, Array]:
    """Return every absorber's cross-section on an evenly spaced grid, with its continuum.

    Water's is `h2o + x * h2o_self`, where x is its mole fraction in moist air. `coupled` holds
    more lines of CO2: those that `with_line_mixing` took out of the spectroscopy.
    """
    state = (wavenumber, pressure_hpa, temperature_k)
    found = {
        gas: line_cross_section(lines, *state, remove_pedestal=gas in _WITHOUT_PEDESTAL)
        for gas, lines in spectroscopy.lines.items()
    }
    if "h2o" in found:
        humid = line_cross_section(
            spectroscopy.lines["h2o"], *state, self_fraction=_HUMID_FRACTION, remove_pedestal=True
        )
        found[SELF_BROADENED] = (humid - found["h2o"]) / _HUMID_FRACTION
        if spectroscopy.water_continuum is not None:
            own, foreign = water_continuum(spectroscopy.water_continuum, *state)
            found["h2o"] += foreign
            found[SELF_BROADENED] += own - foreign
    if "co2" in found and spectroscopy.co2_continuum is not None:
        found["co2"] += co2_continuum(spectroscopy.co2_continuum, *state)
    if coupled is not None and len(coupled.lines):
        found["co2"] = np.maximum(found["co2"] + coupled_cross_section(coupled, *state), 0.0)
    for gas, bands in spectroscopy.fixed.items():
        parts = [np.interp(wavenumber, band.wavenumber, band.cm2, 0.0, 0.0) for band in bands]
        found[gas] = np.sum(parts, axis=0)
    return found


def _radiation_term(wavenumber: Array, temperature_k: float) -> Array:
    return np.asarray(wavenumber * np.tanh(C2 / (2 * temperature_k) * wavenumber))


def _by_isotopologue(lines: LineList, value: Callable[[int, int], float]) -> Array:
    code = lines.species
    table = np.bincount(code).astype(np.float64)
    for present in np.flatnonzero(table):
        table[present] = value(*divmod(int(present), 100))
    return table[code]
