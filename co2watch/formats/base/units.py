"""Factors from the units that files give to ppm, hPa, metres, kelvin and seconds."""

from __future__ import annotations

import re
import unicodedata

from co2watch.errors import InputError

# The molar mass of dry air over that of CO2.
MOLES_PER_MASS = 28.9647 / 44.0095
DRY_AIR_KG_PER_MOL = 28.9647e-3
WATER_KG_PER_MOL = 18.01528e-3

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}
_PREFIX = "|".join(_PREFIXES)
_SCALE = re.compile(r"(?:10\^?(?P<power>-\d+)|(?P<number>\d+\.?\d*(?:e[+-]?\d+)?))?(?P<unit>.*)")
_RATIO = re.compile(
    rf"(?P<above>{_PREFIX})(?P<base>mol|g)(?:es?)?"
    rf"(?P<per>/|per|\.)?(?P<below>{_PREFIX})(?P=base)(?:es?)?(?P<inverse>\^?-1)?"
)
_PARTS = {"": 1.0, "ppm": 1e-6, "partspermillion": 1e-6, "ppb": 1e-9, "partsperbillion": 1e-9}
_BY_MOLE = {
    **dict.fromkeys(["molefraction", "vmr", "v/v", "volumemixingratio", "m3/m3", "m3m-3"], 1.0),
    "ppmv": 1e-6,
    "ppbv": 1e-9,
}
_BY_MASS = {"massfraction": 1.0, "mmr": 1.0, "massmixingratio": 1.0, "ppmm": 1e-6, "ppmw": 1e-6}
_HPA = {
    **dict.fromkeys(["hpa", "hectopascal", "mb", "mbar", "millibar"], 1.0),
    **dict.fromkeys(["pa", "pascal", "n/m2", "nm-2"], 0.01),
    "kpa": 10.0,
    "bar": 1000.0,
    "atm": 1013.25,
    **dict.fromkeys(["torr", "mmhg"], 1013.25 / 760),
    "inhg": 33.8639,
}
_METRES = {
    re.compile(r"(km|kilomet(er|re)s?)(\b|_|a[sgm]|msl).*"): 1000.0,
    re.compile(r"kft(\b|_).*"): 304.8,
    re.compile(r"(ft|feet|foot)(\b|_|a[sgm]|msl).*"): 0.3048,
    re.compile(r"(m|gpm|met(er|re)s?)($|[\s_(,]|\.?a\.?[sgm]|msl)(?!\s*s-1).*"): 1.0,
}
_DEGREES = re.compile(r"deg(ree)?s?|[\u00b0\u00ba\ufffd_.]")
# The factor, and what is added after it.
_KELVIN = {
    **dict.fromkeys(["k", "kelvin"], (1.0, 0.0)),
    **dict.fromkeys(["c", "oc", "celsius", "celcius", "centigrade"], (1.0, 273.15)),
    **dict.fromkeys(["f", "fahrenheit"], (5 / 9, 459.67 * 5 / 9)),
}
_SECONDS = {
    "ms|msec|milliseconds?": 1e-3,
    "s|secs?|seconds?": 1.0,
    "min|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "d|days?": 86400.0,
}


def ppm_factor(name: str, units: str, standard_name: str = "") -> float:
    """Return what turns the variable `name` into a mole fraction of CO2 in ppm.

    The standard name says whether units such as "1" count moles or mass. Without one, "1" is
    refused: by mass CO2 is 1.5 times more, which could pass for a real value.
    """
    spelled = re.sub(r"co2|\(?(dry)?_?air\)?|dry|[()\[\]{}_]", "", _plain(units))
    if not spelled:
        raise InputError(f"{name} has no units; give it a units attribute such as ppm")
    parts = _SCALE.fullmatch(spelled)
    assert parts is not None  # every part of the pattern is optional
    scale = 10.0 ** int(parts["power"]) if parts["power"] else float(parts["number"] or 1)
    unit = parts["unit"]

    ratio = _RATIO.fullmatch(unit)
    if ratio and (ratio["per"] in ("/", "per")) != bool(ratio["inverse"]):
        scale *= _PREFIXES[ratio["above"]] / _PREFIXES[ratio["below"]]
        by_mass = ratio["base"] == "g"
    elif unit in _BY_MOLE or unit in _BY_MASS:
        scale *= (_BY_MOLE | _BY_MASS)[unit]
        by_mass = unit in _BY_MASS
    elif unit in _PARTS:
        scale *= _PARTS[unit]
        by_mass = "mass_fraction" in standard_name
        if scale == 1 and not by_mass and "mole_fraction" not in standard_name:
            raise InputError(
                f"{name} has the units {units!r}, which could be a fraction by mole or by mass; "
                "make them mol mol-1 or kg kg-1"
            )
    else:
        raise InputError(
            f"{name} has the unknown units {units!r}; CO2 can be in ppm, mol mol-1 or kg kg-1"
        )
    return scale * 1e6 * (MOLES_PER_MASS if by_mass else 1.0)


def is_pressure(units: str) -> bool:
    """Tell whether `hpa_factor` knows these units."""
    return _plain(units).removesuffix("s") in _HPA


def hpa_factor(name: str, units: str) -> float:
    """Return what turns the pressure variable `name` into hPa."""
    if not is_pressure(units):
        found = f"the unknown units {units!r}" if units else "no units"
        raise InputError(f"{name} has {found}; pressure can be in Pa or hPa")
    return _HPA[_plain(units).removesuffix("s")]


def metres_per(units: str) -> float | None:
    """Return the length of a unit of height, which may name its datum, or None if unknown."""
    spelled = units.strip().lower()
    return next((metres for form, metres in _METRES.items() if form.fullmatch(spelled)), None)


def kelvin_terms(units: str) -> tuple[float, float] | None:
    """Return the factor and then the offset that give kelvin, or None for unknown units."""
    return _KELVIN.get(_DEGREES.sub("", _plain(units)))


def seconds_per(phrase: str) -> float | None:
    """Return the length of the first unit of time in a phrase like "seconds from 00 hours"."""
    for word in re.findall(r"[a-z]+", phrase.lower()):
        for form, seconds in _SECONDS.items():
            if re.fullmatch(form, word):
                return seconds
    return None


def _plain(units: str) -> str:
    """Fold case, superscripts and the micro sign, and drop white space and asterisks."""
    folded = unicodedata.normalize("NFKC", units).lower()
    return re.sub(r"[\s*]", "", folded).replace("\u03bc", "u").replace("\u2212", "-")
