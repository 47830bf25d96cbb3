"""The user's folder of line lists, continua and cross-sections."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from co2watch.data.atmospheres import HALOCARBONS
from co2watch.errors import InputError
from co2watch.formats.base.schema import GASES
from co2watch.formats.base.source import Source
from co2watch.formats.spectroscopy import continua, hitran, hitran_xsc
from co2watch.retrieval import line_mixing, molecules
from co2watch.retrieval.spectroscopy import (
    MAIN_GASES,
    FixedCrossSection,
    LineList,
    Spectroscopy,
    columns,
)

_SETTING = "retrieval.spectroscopy"
_ENOUGH_COUPLED = 0.95
_LINES = (".par", ".par.gz")
_CROSS_SECTIONS = (".xsc", ".xsc.gz")
_NETCDF = (".nc", ".nc4")
_TABLES = (".csv", ".tsv", ".txt")

_Continuum = TypeVar("_Continuum")


def read_spectroscopy(folder: Path | str) -> Spectroscopy:
    """Read everything usable in a folder and its subfolders; CO2, H2O and O3 lines are needed."""
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"is not a folder of spectroscopy files ({_SETTING})", str(folder))
    notes: list[str] = []
    lines = _lines_by_gas(_files(folder, _LINES), notes)
    if missing := [gas.upper() for gas in MAIN_GASES if gas not in lines]:
        raise InputError(
            f"has no lines of {', '.join(missing)}: add them as HITRAN .par or .par.gz files "
            f"({_SETTING})",
            str(folder),
        )
    water = _continuum(
        _files(folder, _NETCDF), continua.is_water_continuum, continua.read_water_continuum
    )
    co2 = _continuum(
        _files(folder, _TABLES), continua.is_co2_continuum, continua.read_co2_continuum
    )
    if water is None:
        notes.append("no water continuum: humid scenes will be modelled too warm")
    if co2 is None:
        notes.append("no CO2 continuum: absorption between the 15 um lines will be too weak")
    notes.append(_mixing_note(line_mixing.coupled_share(lines["co2"])))
    fixed = _fixed(_files(folder, _CROSS_SECTIONS), lines, notes)
    if "ccl2f2" not in fixed:
        notes.append("no cross-section of CFC-12: its bands can move CO2 by up to 3 ppm")
    if unused := sorted({*lines, *fixed} - {*GASES, *HALOCARBONS}):
        notes.append(f"priors hold no amount of {', '.join(unused)}: it will not absorb")
    return Spectroscopy(lines, water, co2, fixed, notes=notes)


def _mixing_note(share: float) -> str:
    note = f"line mixing couples {100 * share:.1f} % of the intensity of the CO2 lines"
    if share >= _ENOUGH_COUPLED:
        return note
    return (
        f"{note}: too little, so CO2 may come out 15 ppm low and the Q branches will not fit; "
        "use HITRAN's lines of 620-1150 cm-1, with their quantum labels"
    )


def _files(folder: Path, endings: tuple[str, ...]) -> list[Path]:
    return sorted(
        path
        for path in folder.rglob("*")
        if path.name.lower().endswith(endings)
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
        and (path.is_file() or not path.exists())  # a broken link is reported, not skipped
    )


def _lines_by_gas(paths: list[Path], notes: list[str]) -> dict[str, LineList]:
    if not paths:
        return {}
    lines = hitran.read_lines(paths)
    usable = (lines.lower_energy >= 0) & (lines.air_width > 0)
    if not usable.all():
        notes.append(f"lines left out for lack of a lower energy or a width: {(~usable).sum()}")
    for code in np.unique(lines.species):
        molecule, isotopologue = divmod(int(code), 100)
        if not molecules.is_known(molecule, isotopologue):
            usable &= lines.species != code
            notes.append(
                f"molecule {molecule}, isotopologue {isotopologue} left out: no partition sum"
            )
    return {
        molecules.gas_name(int(molecule)): lines.take(usable & (lines.molecule == molecule))
        for molecule in np.unique(lines.molecule[usable])
    }


def _continuum(
    paths: list[Path], recognise: Callable[[Source], bool], read: Callable[[Source], _Continuum]
) -> _Continuum | None:
    found: dict[Path, _Continuum] = {}
    for path in paths:
        with hitran.naming(path), Source(path) as source:
            if source.size and recognise(source):
                found[path] = read(source)
    if not found:
        return None
    (first, continuum), *others = found.items()
    for path, other in others:
        if not all(map(np.array_equal, columns(continuum), columns(other))):
            raise InputError(f"and {first.name} are different continua: keep one", path.name)
    return continuum


def _fixed(
    paths: list[Path], lines: dict[str, LineList], notes: list[str]
) -> dict[str, list[FixedCrossSection]]:
    measurements = []
    for path in paths:
        with hitran.naming(path):
            measurements.append(hitran_xsc.parse_measurement(hitran.unzipped(path)))
    fixed: dict[str, list[FixedCrossSection]] = {}
    for gas, kelvin, _, band in hitran_xsc.typical(measurements):
        name = f"{gas} at {band.wavenumber[0]:.0f}-{band.wavenumber[-1]:.0f} cm-1"
        if gas in lines:
            notes.append(f"the cross-section of {name} is left out: the gas has lines")
        else:
            fixed.setdefault(gas, []).append(band)
            notes.append(f"the cross-section of {name} is held at that of {kelvin:g} K")
    return fixed
