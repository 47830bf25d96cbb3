"""What a backend offers, and how it fails."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple, Protocol
from urllib.parse import unquote

from co2watch.formats.base.text import decode_text
from co2watch.settings.sources import Source

CHUNK_BYTES = 1 << 16


class RemoteError(Exception):
    """One file or folder cannot be had. Others may well be."""


class GoneError(RemoteError):
    """The file or folder does not exist."""


class ChangingError(RemoteError):
    """The file changed while it was being fetched."""


class CutError(RemoteError):
    """The connection broke."""


class SilenceError(CutError):
    """We gave the connection up, as the server hung."""


class SourceError(RemoteError):
    """The whole source cannot be used for now. The server may have said for how long."""

    def __init__(self, cause: str, wait_s: float = 0) -> None:
        super().__init__(cause)
        self.wait_s = wait_s


class RefusedError(SourceError):
    """A login, host key or certificate is wrong. Trying again soon could lock the account."""


class Facts(NamedTuple):
    """What the server says of a file. `version` changes whenever the file does."""

    version: str
    size: int | None = None
    modified: float | None = None


class Entry(NamedTuple):
    """One name in a folder. Without `facts`, `hint` is what a web page shows beside the name."""

    name: str
    is_folder: bool = False
    facts: Facts | None = None
    hint: str = ""


class Checksum(NamedTuple):
    algorithm: str  # as hashlib names it
    hex: str


class Body(NamedTuple):
    """A file's bytes from `offset` on. A server that cannot resume starts at 0."""

    facts: Facts
    chunks: Iterator[bytes]
    offset: int = 0
    checksum: Checksum | None = None


class Backend(Protocol):
    """Paths start at the server's root or the bucket, and a folder's ends with a slash."""

    def entries(self, folder: str) -> Iterator[Entry]: ...

    def facts(self, path: str) -> Facts: ...

    def read(self, path: str, offset: int) -> AbstractContextManager[Body]: ...

    def close(self) -> None: ...


def secret(source: Source, name: str) -> str:
    """Return the `password` or the `token`. Its file is read each time, so it can be renewed."""
    if file := getattr(source, f"{name}_file"):
        try:
            return decode_text(Path(file).read_bytes()).strip()
        except OSError as error:
            raise RefusedError(f"{name}_file {file} cannot be read: {error.strerror}") from None
    in_address = unquote(source.parts.password or "") if name == "password" else ""
    return str(getattr(source, name)) or in_address
