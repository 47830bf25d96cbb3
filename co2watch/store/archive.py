"""The array archive: each granule's harmonised Dataset, named by the hash of its source file.

An entry is a NumPy .npz file: several times faster to write than netCDF, checksummed, and
readable one variable at a time. Its `_layout` member holds dimensions and attributes as JSON.
"""

from __future__ import annotations

import json
import time
import zipfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from co2watch.store import durable

if TYPE_CHECKING:
    import xarray as xr

_LAYOUT = "_layout"
# A hold that is not renewed for this long was left by a killed process.
HOLD_S = 600.0


def is_sound(path: Path) -> bool:
    """Tell whether an entry has all its variables, and each passes its checksum."""
    with path.open("rb") as stream:
        try:
            with zipfile.ZipFile(stream) as entry:
                if entry.testzip() is not None:
                    return False
                layout = json.loads(np.load(entry.open(f"{_LAYOUT}.npy")).tobytes())
                return {f"{name}.npy" for name in layout["variables"]} <= set(entry.namelist())
        except Exception:  # zipfile has a different error for nearly every damaged field
            return False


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
            with temporary.open("xb") as stream:
                np.savez(stream, **arrays)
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

        with np.load(self.path(key)) as stored:
            layout = json.loads(stored[_LAYOUT].tobytes())
            variables = {
                name: (dims, stored[name], attrs)
                for name, (dims, attrs) in layout["variables"].items()
                if only is None or name in only
            }
        return xr.Dataset(variables, attrs=layout["attrs"])
