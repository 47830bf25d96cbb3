"""The marks by which a file of any format says that it is simulated."""

from __future__ import annotations

import h5py
import numpy as np

from co2watch.formats.base.schema import SIMULATED_MARK
from co2watch.formats.base.source import HEAD_BYTES, Source

SYNTHETIC_LINES_MARK = "co2watch_synthetic_lines"

_DENIALS = ([0], ["0"], [b"0"], ["false"], [b"false"])


def is_marked(content: Source | str, mark: str = SIMULATED_MARK) -> bool:
    """Tell whether a text has the mark as a word, or a binary file as a root attribute.

    An attribute counts even if it is blank, since simulated data must not pass for measurements.
    Only 0 and "false" deny it.
    """
    if isinstance(content, str):
        return mark in content or mark in content[:HEAD_BYTES].lower()
    if content.hdf5 is not None:
        names: list[bytes] = []
        h5py.h5a.iterate(content.hdf5.id, names.append)
        values = [content.hdf5.attrs[name] for name in names if name.lower() == mark.encode()]
    elif (file := content.netcdf) is not None:
        values = [file.getncattr(name) for name in file.ncattrs() if name.lower() == mark]
    else:
        return is_marked(content.text or "", mark)
    return any(np.ravel(value).tolist() not in _DENIALS for value in values)
