"""A file that is being identified and read, opened at most once in each of the ways it can be."""

from __future__ import annotations

import math
import os
import stat
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from co2watch.errors import IncompleteError, InputError
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.base.text import decode_text, is_text

if TYPE_CHECKING:
    import netCDF4

HEAD_BYTES = 64 * 1024

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, *(512 << n for n in range(7)))  # it may follow a user block
_HDF5_SUPERBLOCK_BYTES = 96
_CLASSIC_MAGICS = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_WIDEST_VALUE_BYTES = 8


class Source:
    """One input file. Use it in a `with` block, which closes whatever was opened."""

    def __init__(
        self,
        path: Path | str,
        name: str | None = None,
        options: ReadOptions | None = None,
        *,
        as_field: bool = False,
    ) -> None:
        self.path = Path(path)
        self.name = name or self.path.name
        self.options = (options or ReadOptions()).for_path(self.path.absolute().as_posix())
        # The setting that limits the size of the file.
        self._limit = "max_field_mb" if as_field else "max_file_mb"
        self._opened = ExitStack()
        self._groups: dict[str, Any] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._groups.clear()
        self._opened.close()

    @cached_property
    def size(self) -> int:
        """The length in bytes. Only a regular file has one: opening a pipe would wait for ever."""
        status = self.path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError("is a directory, not a file")
        if not stat.S_ISREG(status.st_mode):
            raise InputError("is a pipe, socket or device, not a regular file")
        return status.st_size

    @cached_property
    def head(self) -> bytes:
        """The first 64 KiB of a file that is neither empty nor too large."""
        if self.size == 0:
            raise IncompleteError("is empty")
        self._check_bytes("is", self.size)
        with self.path.open("rb") as stream:
            return stream.read(HEAD_BYTES)

    @cached_property
    def hdf5(self) -> h5py.File | None:
        """The file as HDF5. Read it with `hdf5_array`, which stays inside the file."""
        # A tar of HDF5 files passes for its first member behind a user block.
        is_tar = self.head.startswith(b"ustar", 257)
        found = not is_tar and any(self.head.startswith(_HDF5_MAGIC, at) for at in _HDF5_OFFSETS)
        if self.size < _HDF5_SUPERBLOCK_BYTES and _HDF5_MAGIC.startswith(self.head[:8]):
            raise self._truncated()
        if not found:
            return None
        try:
            file = h5py.File(self.path, "r", locking=False)
        except OSError as error:
            if "truncated file" in str(error):
                raise self._truncated() from error
            if "already open for write" in str(error):
                raise IncompleteError("is still being written, or was never closed") from error
            raise
        self._opened.callback(file.close)
        self._groups[""] = file.id
        return file

    @cached_property
    def netcdf(self) -> netCDF4.Dataset | None:
        """The file as netCDF, classic or HDF5."""
        if self.head.startswith(_CLASSIC_MAGICS):
            with self.path.open("rb") as stream:
                try:
                    needed = _ClassicHeader(stream, self.size).file_bytes()
                except EOFError:
                    raise self._truncated() from None
            # The library would give zeros for the missing part, and no error.
            if self.size < needed:
                self._check_bytes("declares", needed)
                raise self._truncated()
        elif self.hdf5 is not None:
            self._check_self_contained(self.hdf5.id)
        else:
            return None
        import netCDF4

        # An absolute path, which the library cannot take for a URL.
        dataset = netCDF4.Dataset(self.path.absolute())
        self._opened.callback(dataset.close)
        return dataset

    @cached_property
    def text(self) -> str | None:
        """The whole file as text, or None if it is binary."""
        return decode_text(self.path.read_bytes()) if is_text(self.head) else None

    def check_size(self, name: str, shape: Iterable[int]) -> None:
        """Refuse an array before it is read: a small file can declare a huge one."""
        count = math.prod(int(length) for length in shape)
        if count > self.options.max_values:
            raise InputError(
                f"{name} has {count:,} values, over the limit of {self.options.max_values:,} "
                "(reading.max_values)"
            )

    def check_header(self, n_declared: int, n_skipped: int = 0) -> None:
        """Refuse a text whose header claims more lines than it has, or than it may have."""
        if n_declared > self.options.max_values:
            raise InputError(
                f"declares {n_declared} header lines, over the limit of "
                f"{self.options.max_values:,} (reading.max_values)"
            )
        if n_skipped + n_declared > (n_lines := (self.text or "").count("\n") + 1):
            raise IncompleteError(
                f"is truncated: it declares {n_declared} header lines in {n_lines}"
            )

    def hdf5_array(self, path: str) -> NDArray[Any] | None:
        """Return the numbers or strings at an HDF5 path, or None if there is nothing there.

        This uses h5py's low-level API, which is several times faster for small arrays.
        """
        parent, name = self._locate(path)
        if parent is None:
            return None
        dataset = h5py.h5d.open(parent, name)
        _check_storage(path, dataset)
        shape, stored = dataset.shape, dataset.get_type()
        if shape is not None and stored.equal(h5py.h5t.NATIVE_FLOAT):  # the usual case, unconverted
            self.check_size(path, shape)
            floats = np.zeros(shape, np.float32)
            dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, floats, stored)
            return floats
        dtype = stored.dtype
        if shape is None or not (dtype.kind in "iuf" or h5py.check_string_dtype(dtype)):
            raise InputError(f"{path} holds neither numbers nor text")
        self.check_size(path, (*shape, math.ceil(dtype.itemsize / _WIDEST_VALUE_BYTES)))
        values = np.zeros(shape, dtype.newbyteorder("="))
        dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, values, stored if dtype.kind == "S" else None)
        return values.astype("S") if dtype.kind == "O" else values

    def hdf5_has(self, path: str) -> bool:
        """Tell whether the file is HDF5 and has a group or an array at this path."""
        return self._locate(path)[0] is not None

    def _locate(self, path: str) -> tuple[Any, bytes]:
        """Return the group that holds a path, or None, and its name there; follow no link."""
        folder, _, last = path.strip("/").rpartition("/")
        if self.hdf5 is None:
            return None, b""
        if folder not in self._groups:
            above, name = self._locate(folder)
            self._groups[folder] = None if above is None else h5py.h5g.open(above, name)
        group, name = self._groups[folder], last.encode()
        if group is None:
            return None, name
        try:
            kind = group.links.get_info(name).type
        except (KeyError, RuntimeError):
            if group.links.exists(name):
                raise
            # Zeroed names would otherwise pass for optional variables that were left out.
            listed: list[bytes] = []
            group.links.iterate(listed.append)
            if not all(entry and group.links.exists(entry) for entry in listed):
                raise InputError(f"is damaged: the names in /{folder} are corrupt") from None
            return None, name
        # A soft link could lead on to an external one.
        if kind != h5py.h5l.TYPE_HARD:
            raise _outside(path, "is a link")
        return group, name

    @staticmethod
    def _check_self_contained(root: Any) -> None:
        """Look at every object, because the netCDF library opens them all."""
        names: list[bytes] = []
        root.links.visit(names.append)
        for name in names:
            kind, shown = root.links.get_info(name).type, name.decode(errors="replace")
            if kind == h5py.h5l.TYPE_HARD:
                if isinstance(item := h5py.h5o.open(root, name), h5py.h5d.DatasetID):
                    _check_storage(shown, item)
            elif kind != h5py.h5l.TYPE_SOFT:
                raise _outside(shown, "is an external link")

    def _check_bytes(self, verb: str, n_bytes: int) -> None:
        if n_bytes > (most_mb := getattr(self.options, self._limit)) * 1e6:
            raise InputError(
                f"{verb} {n_bytes / 1e6:.6g} MB, over the limit of {most_mb:g} MB "
                f"(reading.{self._limit})"
            )

    def _truncated(self) -> IncompleteError:
        return IncompleteError(f"is truncated: it ends after {self.size:,} bytes")


def _check_storage(path: str, dataset: Any) -> None:
    creation = dataset.get_create_plist()
    if creation.get_external_count() or creation.get_layout() == h5py.h5d.VIRTUAL:
        raise _outside(path, "has external storage")


def _outside(path: str, how: str) -> InputError:
    return InputError(f"{path} {how}; HDF5 data must be stored in place, not in external files")


def _entry(table: Sequence[int], index: int) -> int:
    if index >= len(table):
        raise InputError("is damaged: its netCDF header names an unknown type or dimension")
    return table[index]


class _ClassicHeader:
    """Just enough of a classic netCDF header (CDF-1, 2 or 5) to know where the data end."""

    _TYPE_BYTES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)

    def __init__(self, stream: BinaryIO, size: int) -> None:
        self._stream, self._size = stream, size
        version = stream.read(4)[3]
        self._count_bytes = 8 if version == 5 else 4
        self._offset_bytes = 4 if version == 1 else 8

    def file_bytes(self) -> int:
        """Return the least length of a whole file; raise EOFError if the header itself is cut."""
        n_records = self._count()
        if n_records == 256**self._count_bytes - 1:  # streamed: the length sets the count
            n_records = 0
        lengths = []
        for _ in self._entries():
            self._skip(self._count())
            lengths.append(self._count())
        self._skip_attributes()
        ends, records = [0], []
        for _ in self._entries():
            self._skip(self._count())
            shape = [_entry(lengths, self._count()) for _ in range(self._count())]
            self._skip_attributes()
            n_bytes = self._type_bytes() * math.prod(length or 1 for length in shape)
            self._count()  # the stored size, which overflows for large variables
            start = self._integer(self._offset_bytes)
            if shape[:1] == [0]:
                records.append((start, n_bytes))
            else:
                ends.append(start + n_bytes)
        if records and n_records:
            # Records are padded unless there is just one record variable.
            stride = sum(n + -n % 4 for _, n in records) if len(records) > 1 else records[0][1]
            ends += [start + (n_records - 1) * stride + n for start, n in records]
        return max(ends)

    def _integer(self, n_bytes: int) -> int:
        data = self._stream.read(n_bytes)
        if len(data) < n_bytes:
            raise EOFError
        return int.from_bytes(data, "big")

    def _count(self) -> int:
        return self._integer(self._count_bytes)

    def _type_bytes(self) -> int:
        return _entry(self._TYPE_BYTES, self._integer(4))

    def _entries(self) -> range:
        self._integer(4)  # the list's tag
        return range(self._count())

    def _skip(self, n_bytes: int) -> None:
        if n_bytes > self._size:
            raise EOFError
        self._stream.seek(n_bytes + -n_bytes % 4, os.SEEK_CUR)

    def _skip_attributes(self) -> None:
        for _ in self._entries():
            self._skip(self._count())
            self._skip(self._type_bytes() * self._count())
