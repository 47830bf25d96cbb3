"""The array archive: each granule's harmonised Dataset, named by the hash of its source file.

An entry is a zip file like NumPy's .npz: several times faster to write than netCDF, checksummed,
and readable one variable at a time. Its `_layout` member holds dimensions and attributes as JSON.

A small variable is a plain NAME.npy. A large one is NAME.blosc: the same header, and then its bytes
in Blosc frames, each after its length. Blosc groups the numbers' bytes by significance first, which
lets a codec as fast as LZ4 halve them.
"""

from __future__ import annotations

import io
import json
import time
import zipfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from co2watch.store import durable

if TYPE_CHECKING:
    import xarray as xr

_LAYOUT = "_layout"
# A hold that is not renewed for this long was left by a killed process.
HOLD_S = 600.0
LEAST_COMPRESSED_BYTES = 2048
_FRAME_BYTES = 1 << 20  # so that no second copy of a large variable is ever in memory


def is_sound(path: Path) -> bool:
    """Tell whether an entry has all its variables, and each passes its checksum."""
    with path.open("rb") as stream:
        try:
            with zipfile.ZipFile(stream) as entry:
                if entry.testzip() is not None:
                    return False
                layout = json.loads(_read(entry, _LAYOUT).tobytes())
                members = {name.rpartition(".")[0] for name in entry.namelist()}
                return set(layout["variables"]) <= members
        except Exception:  # zipfile has a different error for nearly every damaged field
            return False


def _add(entry: zipfile.ZipFile, name: str, values: NDArray[Any]) -> None:
    if values.nbytes < LEAST_COMPRESSED_BYTES or values.dtype.hasobject:
        with entry.open(f"{name}.npy", "w", force_zip64=True) as member:
            npy.write_array(member, values)
        return
    import blosc

    blosc.set_nthreads(1)  # processes share out the work
    values = np.asarray(values, order="C")
    data, width = values.reshape(-1).view(np.uint8), values.itemsize
    step = _FRAME_BYTES // width * width or width
    with entry.open(f"{name}.blosc", "w", force_zip64=True) as member:
        npy.write_array_header_2_0(member, npy.header_data_from_array_1_0(values))
        for start in range(0, data.size, step):
            piece = data[start : start + step]
            frame = blosc.compress(piece, width if width < 256 else 1, 5, blosc.SHUFFLE, "lz4")
            member.write(len(frame).to_bytes(4, "little"))
            member.write(frame)


def _read(entry: zipfile.ZipFile, name: str) -> NDArray[Any]:
    if f"{name}.blosc" not in entry.namelist():
        with entry.open(f"{name}.npy") as member:
            return npy.read_array(member)
    import blosc

    blosc.set_nthreads(1)
    packed = io.BytesIO(entry.read(f"{name}.blosc"))  # which checks it before Blosc sees it
    npy.read_magic(packed)
    shape, _, dtype = npy.read_array_header_2_0(packed)
    values = np.empty(shape, dtype)
    data, filled = values.reshape(-1).view(np.uint8), 0
    while filled < data.size:
        piece = blosc.decompress(packed.read(int.from_bytes(packed.read(4), "little")))
        data[filled : filled + len(piece)] = np.frombuffer(piece, np.uint8)
        filled += len(piece)
    return values


class Archive:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.holds = folder / "holds"
        self._staged: list[tuple[Path, Path]] = []

    def path(self, key: str) -> Path:
        return self.folder / key[:2] / f"{key}.npz"

    def has(self, key: str) -> bool:
        return self.path(key).exists()

    def remove(self, key: str) -> None:
        """Remove an entry. During a hold it stays, until retention finds that nothing names it."""
        if not self.is_held():
            self.path(key).unlink(missing_ok=True)

    def is_held(self) -> bool:
        """Tell whether a backup or a check still needs all that an earlier snapshot names."""
        for hold in self.holds.glob("*"):
            with suppress(FileNotFoundError):
                if hold.stat().st_mtime > time.time() - HOLD_S:
                    return True
        return False

    def put(self, key: str, dataset: xr.Dataset) -> None:
        self._install([self._write(key, dataset)])

    def stage(self, key: str, dataset: xr.Dataset) -> None:
        """Write an entry that appears, and is safe on the disk, at the next `flush`."""
        self._staged.append(self._write(key, dataset))

    def flush(self) -> None:
        """Put the staged entries in place. Waiting for the disk once serves all of them."""
        staged, self._staged = self._staged, []
        self._install(staged)

    def _write(self, key: str, dataset: xr.Dataset) -> tuple[Path, Path]:
        """Return a temporary file that holds the entry, and the entry's own path."""
        variables = {str(name): variable for name, variable in dataset.variables.items()}
        layout = {
            "attrs": dataset.attrs,
            "variables": {name: [item.dims, item.attrs] for name, item in variables.items()},
        }
        arrays: dict[str, Any] = {name: item.values for name, item in variables.items()}
        arrays[_LAYOUT] = np.frombuffer(json.dumps(layout).encode(), np.uint8)
        temporary = durable.temporary_name(self.folder)
        try:
            with zipfile.ZipFile(temporary, "x") as entry:
                for name, values in arrays.items():
                    _add(entry, name, values)
        except BaseException:
            temporary.unlink(missing_ok=True)
            raise
        return temporary, self.path(key)

    def _install(self, staged: list[tuple[Path, Path]]) -> None:
        try:
            for _, path in staged:
                path.parent.mkdir(exist_ok=True)
            for temporary, _ in staged:
                durable.sync_file(temporary)
            for temporary, path in staged:
                temporary.replace(path)
        finally:
            for temporary, _ in staged:
                temporary.unlink(missing_ok=True)
        for folder in {folder for _, path in staged for folder in (path.parent, self.folder)}:
            durable.sync_folder(folder)

    def get(self, key: str, only: Collection[str] | None = None) -> xr.Dataset:
        """Return an entry, or those of the variables named in `only` that it has."""
        import xarray as xr

        with zipfile.ZipFile(self.path(key)) as entry:
            layout = json.loads(_read(entry, _LAYOUT).tobytes())
            variables = {
                name: (dims, _read(entry, name), attrs)
                for name, (dims, attrs) in layout["variables"].items()
                if only is None or name in only
            }
        return xr.Dataset(variables, attrs=layout["attrs"])
