"""Copy one remote file to the disk, whole and unchanged, or fail."""

from __future__ import annotations

import hashlib
import posixpath
from typing import BinaryIO

from co2watch.errors import InputError
from co2watch.formats.base.text import decode_text
from co2watch.remote import checksums
from co2watch.remote.base import (
    ChangingError,
    Checksum,
    CutError,
    Facts,
    GoneError,
    RemoteError,
    SilenceError,
)
from co2watch.remote.connection import Connection

MAX_SUMS_BYTES = 50_000_000
# A transfer is resumed for as long as each try gets further, but no more often than this.
MAX_RESUMES = 20


class TooLargeError(RemoteError):
    pass


class Downloader:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._sums: tuple[str, dict[str, Checksum]] = ("", {})

    def check_size(self, size: int | None) -> None:
        if size and size > (limit_mb := self._connection.source.max_file_mb) * 1e6:
            raise TooLargeError(f"is larger than the source's max_file_mb, {limit_mb:g}")

    def download(self, path: str, stream: BinaryIO, sums: str = "") -> Facts:
        """Fill an empty file that can be read back. `sums` names a file of checksums beside it."""
        facts, checksum = self._transfer(path, stream)
        # Its own checksum proves that it is one whole version. The next round finds a newer one.
        is_proven = checksum and _agrees(stream, checksum)
        if not is_proven and self._connection.facts(path).version != facts.version:
            raise ChangingError("changed while it was being fetched")
        if facts.size is not None and stream.tell() != facts.size:
            raise RemoteError(f"came with {stream.tell():,} of its {facts.size:,} bytes")
        if checksum and not is_proven:
            raise RemoteError(f"differs from the {checksum.algorithm} checksum that came with it")
        if sums and not self._agrees_with_list(path, stream, sums):
            raise RemoteError(f"differs from its checksum in {sums}")
        return facts

    def _transfer(self, path: str, stream: BinaryIO) -> tuple[Facts, Checksum | None]:
        facts, checksum, resumes = None, None, 0
        while True:
            had = stream.tell()
            try:
                with self._connection.read(path, had) as body:
                    if facts and body.facts.version != facts.version:
                        raise ChangingError("changed while it was being fetched")
                    facts, checksum = body.facts, checksum or body.checksum
                    self.check_size(facts.size)
                    stream.truncate(stream.seek(min(body.offset, had)))
                    for chunk in body.chunks:
                        stream.write(chunk)
                        self.check_size(stream.tell())
                return facts, checksum
            except CutError as error:
                is_first_cut = not resumes and not isinstance(error, SilenceError)
                resumes += 1
                if not (stream.tell() > had or is_first_cut) or resumes > MAX_RESUMES:
                    raise

    def _agrees_with_list(self, path: str, stream: BinaryIO, sums: str) -> bool:
        """A folder's list is kept for the next file, and read again if it seems out of date."""
        folder, name = posixpath.split(path)
        sums_path = posixpath.join(folder, sums)
        kept = self._sums[1].get(name) if self._sums[0] == sums_path else None
        if kept and _agrees(stream, kept):
            return True
        self._sums = sums_path, self._read_sums(sums_path)
        listed = self._sums[1]
        is_its_own = sums.lower().startswith(name.lower()) and len(listed) == 1
        checksum = next(iter(listed.values())) if is_its_own else listed.get(name)
        return checksum is None or _agrees(stream, checksum)

    def _read_sums(self, path: str) -> dict[str, Checksum]:
        data = bytearray()
        try:
            with self._connection.read(path) as body:
                for chunk in body.chunks:
                    data += chunk
                    if len(data) > MAX_SUMS_BYTES:
                        raise RemoteError("has a file of checksums of over the limit of 50 MB")
            return checksums.parse(decode_text(bytes(data)))
        except (GoneError, InputError):
            return {}


def _agrees(stream: BinaryIO, checksum: Checksum) -> bool:
    stream.seek(0)
    digest = hashlib.new(checksum.algorithm, usedforsecurity=False)
    while block := stream.read(1 << 20):
        digest.update(block)
    return digest.hexdigest() == checksum.hex
