"""Bounds on the text that a file gives, which ends up in database keys, tables and pages."""

from __future__ import annotations

import hashlib
from datetime import UTC, datetime
from typing import Any

from co2watch.errors import InputError
from co2watch.formats.base.schema import PRODUCT_NAME

LONGEST_LABEL = 100
LONGEST_SENTENCE = 1000
_MOST_NOTES = 100
_KERNEL_SPACES = ("ppm", "log")


def shortened(text: str, most_bytes: int) -> str:
    """Cut the middle out of a long text. A digest takes its place, so texts stay distinct."""
    data = text.encode(errors="backslashreplace")
    if len(data) <= most_bytes:
        return text
    gap = f"[...{hashlib.sha256(data).hexdigest()[:8]}...]"
    kept = (most_bytes - len(gap)) // 2
    return data[:kept].decode(errors="ignore") + gap + data[-kept:].decode(errors="ignore")


def escaped(text: str) -> str:
    """Spell out line breaks, terminal codes and all else that does not print."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def tidy(text: str, most_bytes: int = LONGEST_SENTENCE) -> str:
    """Return the text as one printable line of bounded length."""
    return shortened(escaped(shortened(text, most_bytes)), most_bytes)


def bound(identity: dict[str, Any]) -> None:
    """Tidy the text of a Dataset's attributes, and refuse the values that decide how it is used."""
    if not PRODUCT_NAME.fullmatch(product := identity["product"]):
        raise InputError(f"names the product {product!r}; only 40 of a-z, 0-9 and - are allowed")
    if (space := identity["kernel_space"]) not in _KERNEL_SPACES:
        raise InputError(f"has the kernel space {space!r}, not {' or '.join(_KERNEL_SPACES)}")
    for name in ("version", "slot", "produced", "scale", "platform", "edition_of"):
        identity[name] = tidy(identity[name], LONGEST_LABEL)
    notes = identity["notes"]
    identity["notes"] = [tidy(note) for note in notes[:_MOST_NOTES]]
    if len(notes) > _MOST_NOTES:
        identity["notes"].append(f"{len(notes) - _MOST_NOTES} more notes were left out")


def iso_stamp(spelled: str) -> str:
    """Return a date or a time as ISO 8601 seconds in UTC, or "" if it is neither."""
    try:
        stamp = datetime.fromisoformat(spelled.upper())
        return f"{stamp.astimezone(UTC) if stamp.tzinfo else stamp:%Y-%m-%dT%H:%M:%S}"
    except (ValueError, OverflowError):
        return ""
