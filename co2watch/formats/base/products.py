"""The names that the readers give to satellite products, to check those that users type."""

from __future__ import annotations

import difflib
import re

from co2watch.formats.base.schema import PRODUCT_NAME

_FIXED = ("gosat-swir", "gosat-swir-l3", "gosat-tir", "gosat2", "tes", "oco2", "oco3", "acos")
# These take part of their name from the file.
_FAMILIES = re.compile(r"cci-.+|.+-tir")


def unknown_product(name: str) -> str:
    """Return why no file can be of this product, or "" if one can."""
    if name in _FIXED or (PRODUCT_NAME.fullmatch(name) and _FAMILIES.fullmatch(name)):
        return ""
    close = difflib.get_close_matches(name.lower(), _FIXED, 1)
    return (
        f"there is no product {name[:60]}{f' (did you mean {close[0]}?)' if close else ''}; the "
        f"products are {', '.join(_FIXED)}, cci-SATELLITE-ALGORITHM and INSTRUMENT-tir"
    )
