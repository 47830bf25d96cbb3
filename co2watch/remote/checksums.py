"""Checksums that a provider keeps in files: `NAME.sha256` beside a file, or `SHA256SUMS`."""

from __future__ import annotations

import re
from collections.abc import Iterable

from co2watch.remote.base import Checksum

_BY_LENGTH = {128: "sha512", 64: "sha256", 40: "sha1", 32: "md5"}  # the strongest first
_ENDS = tuple(f".{name}{end}" for name in _BY_LENGTH.values() for end in ("", "sum"))
_LISTS = tuple(f"{name}sum{end}" for name in _BY_LENGTH.values() for end in ("s", "s.txt", ".txt"))
_HEX = r"(?P<hex>[0-9a-fA-F]{32,128})"
_LINES = (
    re.compile(rf"{_HEX}(?:\s+\*?(?P<name>.+))?"),  # as sha256sum writes
    re.compile(rf"[\w-]+ ?\((?P<name>.+)\) ?= ?{_HEX}"),  # as BSD and OpenSSL write
    re.compile(rf"(?P<name>.+?)[\s,:]+{_HEX}"),
)


class Finder:
    """Knows which files of a folder hold checksums."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = {name.lower(): name for name in names if self.holds_sums(name)}
        self._list = next((self._names[name] for name in _LISTS if name in self._names), "")

    @staticmethod
    def holds_sums(name: str) -> bool:
        return name.lower().endswith(_ENDS) or name.lower() in _LISTS

    def for_file(self, name: str) -> str:
        beside = (self._names.get(name.lower() + end) for end in _ENDS if self._names)
        return next(filter(None, beside), self._list)


def parse(text: str) -> dict[str, Checksum]:
    """Return the checksums by file name. One that stands alone has the name ""."""
    sums = {}
    for line in text.splitlines():
        found = next(filter(None, (form.fullmatch(line.strip()[:2000]) for form in _LINES)), None)
        if found and (algorithm := _BY_LENGTH.get(len(found["hex"]))):
            name = (found["name"] or "").removeprefix("./")
            sums[name] = Checksum(algorithm, found["hex"].lower())
    return sums
