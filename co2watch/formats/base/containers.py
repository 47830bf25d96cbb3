"""Tar, zip and gzip archives, unpacked within limits and without trusting what they declare."""

from __future__ import annotations

import calendar
import errno
import gzip
import itertools
import os
import re
import stat
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

from co2watch.errors import IncompleteError, InputError
from co2watch.formats.base import labels
from co2watch.formats.base.options import ReadOptions

_CHUNK_BYTES = 1 << 20
RATIO_FLOOR_BYTES = 16_000_000  # small files may compress as well as they like
_ENTRIES_PER_MEMBER = 10  # folders and litter are not members, but cannot be endless either
_LONGEST_NAME_BYTES = 1000  # with the archive's own path, it must fit an index of PostgreSQL
_LITTER = frozenset({"__macosx", "thumbs.db", "desktop.ini"})
_DOCUMENT_PARTS = frozenset({"[Content_Types].xml", "META-INF/manifest.xml"})  # .xlsx, .ods
_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    struct.error,
    ValueError,
    OverflowError,
    RuntimeError,
)
_TRUNCATED = "is a truncated archive: it ends early"


@dataclass(frozen=True)
class Member:
    """A file from an archive: unpacked at `path`, or left out for the reason in `refusal`."""

    name: str
    path: Path | None
    mtime_ns: int
    refusal: str | None = None


@dataclass(frozen=True)
class _Entry:
    """What an archive says of one of its files."""

    name: str
    size: int
    mtime_ns: int
    open: Callable[[], Any]
    refusal: str | None = None


class _OverLimitError(InputError):
    """It stops the whole call, whereas damage to a nested archive costs only that archive."""


def is_container(path: Path) -> bool:
    """Tell by content whether a file is a tar, zip or gzip archive, and not a workbook."""
    if not stat.S_ISREG(path.stat().st_mode):
        return False
    try:
        with path.open("rb") as stream:
            return _kind(stream) is not None
    except PermissionError:
        return False  # whoever reads it next reports that


def unpack(path: Path, folder: Path, options: ReadOptions, name: str | None = None) -> list[Member]:
    """Write an archive's files, and those of archives in it, to `folder` under numbered names.

    On any failure, nothing that this call wrote is left behind.
    """
    name = name or path.name
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError("is not a regular file", name)
    try:
        stream = path.open("rb")
    except PermissionError as error:
        raise InputError("cannot be read: permission denied", name) from error
    unpacker = _Unpacker(folder, options, status.st_size)
    with stream:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            members = unpacker.expand(stream, name, "", status.st_mtime_ns, depth=1)
        except InputError as error:
            kind = IncompleteError if isinstance(error, IncompleteError) else InputError
            raise kind(error.cause, name) from error
    return members


class _Unpacker:
    """One call's output folder and budget."""

    def __init__(self, folder: Path, options: ReadOptions, archive_bytes: int) -> None:
        self._folder, self._options = folder, options
        self._max_bytes, self._max_bytes_reason = min(
            (
                options.max_unpacked_mb * 1e6,
                f"{options.max_unpacked_mb:g} MB (reading.max_unpacked_mb)",
            ),
            (
                max(options.max_unpack_ratio * archive_bytes, RATIO_FLOOR_BYTES),
                f"{options.max_unpack_ratio:g} times its size (reading.max_unpack_ratio)",
            ),
        )
        self._n_bytes = self._n_members = self._n_entries = 0
        self._numbers = itertools.count()
        self._written: list[Path] = []
        self._names: set[str] = set()

    def expand(
        self, stream: IO[bytes], name: str, prefix: str, mtime_ns: int, depth: int
    ) -> list[Member]:
        """Return the members of one archive, or remove what was written of it."""
        if depth > self._options.max_nesting:
            raise _OverLimitError(
                f"nests archives more than {self._options.max_nesting} deep (reading.max_nesting)"
            )
        first = len(self._written)
        try:
            with _explaining_damage():
                entries = self._entries(stream, name, mtime_ns)
                members = [
                    member for entry in entries for member in self._take(entry, prefix, depth)
                ]
            if not members:
                raise InputError("is an archive with no files in it")
        except BaseException:
            for written in self._written[first:]:
                written.unlink(missing_ok=True)
            raise
        return members

    def _take(self, entry: _Entry, prefix: str, depth: int) -> list[Member]:
        self._n_members += 1
        self._check(n_bytes=0 if entry.refusal else entry.size)
        name = self._unique(labels.shortened(prefix + entry.name, _LONGEST_NAME_BYTES))
        mtime_ns = min(max(entry.mtime_ns, 0), 2**63 - 1)
        if entry.refusal:
            return [Member(name, None, mtime_ns, entry.refusal)]
        with entry.open() as content:
            path = self._write(content)
        with path.open("rb") as stream:
            if _kind(stream) is None:
                os.fsync(stream.fileno())
                return [Member(name, path, mtime_ns)]
            path.unlink()
            self._n_members -= 1
            try:
                return self.expand(stream, entry.name, name + "!", mtime_ns, depth + 1)
            except _OverLimitError:
                raise
            except InputError as error:
                self._n_members += 1
                self._check()
                return [Member(name, None, mtime_ns, error.cause)]

    def _write(self, content: IO[bytes]) -> Path:
        paths = (self._folder / f"{number:06d}" for number in self._numbers)
        path = next(path for path in paths if not os.path.lexists(path))
        with path.open("xb") as output:
            self._written.append(path)
            while chunk := content.read(_CHUNK_BYTES):
                self._spend(len(chunk))
                output.write(chunk)
        return path

    def _unique(self, name: str) -> str:
        copies = (f"{name} ({n})" if n > 1 else name for n in itertools.count(1))
        unique = next(copy for copy in copies if copy not in self._names)
        self._names.add(unique)
        return unique

    def _spend(self, n_bytes: int) -> None:
        self._n_bytes += n_bytes
        self._check()

    def _check(self, n_bytes: int = 0, n_members: int = 0) -> None:
        """Refuse the archive if this much more would pass a limit."""
        most = self._options.max_members
        if self._n_members + n_members > most or self._n_entries > most * _ENTRIES_PER_MEMBER:
            raise _OverLimitError(f"holds more than {most:,} files (reading.max_members)")
        if self._n_bytes + n_bytes > self._max_bytes:
            raise _OverLimitError(f"unpacks to more than {self._max_bytes_reason}")

    def _entries(self, stream: IO[bytes], name: str, mtime_ns: int) -> Iterator[_Entry]:
        kind = _kind(stream)
        if kind == "zip":
            yield from self._zip_entries(stream, mtime_ns)
        elif kind == "tar":
            yield from self._tar_entries(stream)
        elif kind == "gzip":
            with gzip.GzipFile(fileobj=stream, mode="rb") as content:
                is_tar = _is_tar(content.read(tarfile.BLOCKSIZE))
                content.seek(0)
                if is_tar:
                    yield from self._tar_entries(cast("IO[bytes]", content))
                else:
                    inner = re.sub(r"(?i)(?<=.)\.gz$", "", re.split(r"[/!]", name)[-1])
                    own_ns = (content.mtime or 0) * 10**9
                    yield _Entry(inner, 0, own_ns or mtime_ns, lambda: content)
        else:
            raise InputError("is not a tar, zip or gzip archive")

    def _zip_entries(self, stream: IO[bytes], mtime_ns: int) -> Iterator[_Entry]:
        if not zipfile.is_zipfile(stream):  # its directory is at the end
            raise IncompleteError(_TRUNCATED)
        with zipfile.ZipFile(stream) as archive:
            entries = []
            for info in archive.infolist():
                name, refusal = self._screen(info.filename)
                if name and not info.filename.endswith(("/", "\\")):
                    dated = 1 <= info.date_time[1] <= 12
                    own_ns = calendar.timegm(info.date_time) * 10**9 if dated else mtime_ns
                    opener, refusal = partial(archive.open, info), refusal or _zip_refusal(info)
                    entries.append(_Entry(name, info.file_size, own_ns, opener, refusal))
            self._check(sum(entry.size for entry in entries if not entry.refusal), len(entries))
            yield from entries

    def _tar_entries(self, stream: IO[bytes]) -> Iterator[_Entry]:
        watched = _TarStream(stream)
        with tarfile.open(fileobj=cast("IO[bytes]", watched), mode="r:") as archive:
            for info in archive:
                name, refusal = self._screen(info.name)
                if not info.isreg():
                    what = "a link" if info.issym() or info.islnk() else "a device or pipe"
                    refusal = refusal or f"is {what}, not a regular file"
                if not name or refusal:
                    self._spend(max(info.size, 0))  # skipping it still decompresses it
                if name and not info.isdir():
                    opener = partial(archive.extractfile, info)
                    yield _Entry(name, info.size, int(info.mtime * 10**9), opener, refusal)
        # tarfile takes a garbled or zeroed header for the end, and says nothing.
        rest = watched.last_read
        while rest:  # reading to the end also has gzip check its trailer
            if rest.strip(b"\0"):
                raise InputError("is a damaged archive (a tar header is corrupt)")
            rest = stream.read(_CHUNK_BYTES)
            if len(rest) == _CHUNK_BYTES:  # more than any padding
                self._spend(len(rest))

    def _screen(self, stored: str) -> tuple[str, str | None]:
        """Return a name fit to show and to store, or "" for litter, and any reason to refuse it."""
        self._n_entries += 1
        self._check()
        name = labels.escaped(stored.replace("\\", "/"))
        parts = [part for part in name.split("/") if part not in ("", ".")]
        if re.match(r"/|[A-Za-z]:/", name) or ".." in parts:
            return name, "has an absolute name or one with '..', which points outside the archive"
        if any(part.startswith(".") or part.lower() in _LITTER for part in parts):
            return "", None
        return "/".join(parts), None


class _TarStream:
    """A stream that bounds tarfile's reads, refuses short ones and remembers the last."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self.seek, self.tell, self.seekable = stream.seek, stream.tell, stream.seekable
        self.last_read = b""

    def read(self, size: int) -> bytes:
        # tarfile reads an extended header whole, at whatever size it declares.
        if not 0 <= size <= _CHUNK_BYTES:
            raise InputError(f"is a damaged archive (a tar header declares {size:,} bytes)")
        self.last_read = self._stream.read(size)
        if len(self.last_read) < size:  # tarfile would accept a cut between two members
            raise EOFError
        return self.last_read


def _kind(stream: IO[bytes]) -> str | None:
    """Return "tar", "gzip", "zip" or None, leaving the stream at its start."""
    head = stream.read(tarfile.BLOCKSIZE)
    kind = None
    if _is_tar(head):
        kind = "tar"
    elif head.startswith(b"\x1f\x8b"):
        kind = "gzip"
    elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")) and not _is_document(stream):
        kind = "zip"
    stream.seek(0)
    return kind


def _is_tar(head: bytes) -> bool:
    if head.startswith((b"ustar\0", b"ustar  \0"), 257):
        return True
    try:  # the oldest tars have a checksum but no magic
        tarfile.TarInfo.frombuf(head, "utf-8", "replace")
    except tarfile.HeaderError:
        return False
    return True


def _is_document(stream: IO[bytes]) -> bool:
    try:
        with _explaining_damage(), zipfile.ZipFile(stream) as archive:
            return not _DOCUMENT_PARTS.isdisjoint(archive.namelist())
    except InputError:
        return False


def _zip_refusal(info: zipfile.ZipInfo) -> str | None:
    file_type = stat.S_IFMT(info.external_attr >> 16)
    if file_type == stat.S_IFLNK:
        return "is a link, not a regular file"
    if file_type in (stat.S_IFBLK, stat.S_IFCHR):
        return "is a device, not a regular file"
    if info.flag_bits & 1:
        return "is encrypted; supply it without a password"
    # zipfile inflates bzip2 and LZMA in memory without a bound.
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        return f"is compressed by zip method {info.compress_type}; zip it again with deflate"
    return None


@contextmanager
def _explaining_damage() -> Iterator[None]:
    try:
        yield
    except EOFError as error:
        raise IncompleteError(_TRUNCATED) from error
    except _DAMAGE as error:
        raise InputError(f"is a damaged archive ({labels.tidy(str(error))})") from error
    except OSError as error:
        if error.errno != errno.EINVAL:  # a seek to a garbled offset
            raise
        raise InputError("is a damaged archive (it points outside itself)") from error
