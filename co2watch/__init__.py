"""Satellite CO2 granules in, a traceable published record out.

The functions for notebooks live in `co2watch.notebook`. They load on first use, so that the command
line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from co2watch.errors import InputError, UsageError
from co2watch.version import __version__ as __version__

if TYPE_CHECKING:
    from co2watch.notebook import (
        bias_statistics,
        correct,
        match,
        open_home,
        read,
        retrieve,
        smooth,
        whole_atmosphere,
    )

__all__ = [
    "InputError",
    "UsageError",
    "bias_statistics",
    "correct",
    "match",
    "open_home",
    "read",
    "retrieve",
    "smooth",
    "whole_atmosphere",
]


def __getattr__(name: str) -> object:
    if name in __all__:
        return getattr(import_module("co2watch.notebook"), name)
    raise AttributeError(f"module 'co2watch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
