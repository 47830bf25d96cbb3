"""The row that stands for a file's content."""

from __future__ import annotations

import re
import time
from dataclasses import asdict

import numpy as np
import xarray as xr
from sqlalchemy import inspect

from co2watch.errors import EmptyEditionError
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.base.schema import Identity, Kind, identity_of
from co2watch.formats.base.summary import count_values
from co2watch.formats.in_situ import icartt
from co2watch.pipeline.intake.readings import reading_now
from co2watch.science.times import to_seconds
from co2watch.store.models import File, Granule
from co2watch.store.models.granules import Remarks

# The columns that come from reading the file.
_READ = (
    *("entry", "path", "format", "kind", "product", "version", "slot", "produced", "simulated"),
    *("time_start", "time_end", "count", "has_provider_value", "remarks", "reading", "read_at"),
)


def describe(dataset: xr.Dataset, sha256: str, file: File, options: ReadOptions) -> Granule:
    identity = identity_of(dataset)
    seconds = to_seconds(dataset["time"].values)
    remarks: Remarks = {
        "notes": identity.notes,
        "rejected": identity.rejected,
        "scale": identity.scale,
        "platform": identity.platform,
    }
    if identity.edition_of:
        remarks["edition"] = identity.edition
    return Granule(
        sha256=sha256,
        entry=sha256,
        path=file.path,
        format=identity.format,
        kind=identity.kind,
        product=identity.product,
        version=identity.version,
        slot=identity.edition_of or identity.slot or sha256,
        produced=identity.produced,
        mtime_ns=file.mtime_ns,
        simulated=identity.simulated,
        time_start=float(seconds.min()),
        time_end=float(seconds.max()),
        count=0 if is_empty_edition(dataset) else count_values(dataset),
        has_provider_value="xco2_provider" in dataset or "co2_provider" in dataset,
        remarks=remarks,
        reading=reading_now(identity.format, options),
        read_at=time.time(),
        recipe={"sets": [], "selection": {}},
        n_uncovered=0,
    )


def empty_edition(error: EmptyEditionError) -> xr.Dataset:
    """Return what is kept of an edition without valid CO2, so that it outranks earlier ones."""
    identity = Identity(
        *(icartt.NAME, Kind.AIRCRAFT.value, Kind.AIRCRAFT.value, "", ""),
        notes=[error.cause],
        edition_of=error.edition_of,
        edition=error.edition,
    )
    day = re.findall(r"\d{4}-\d\d-\d\d", error.edition_of)[-1:] or ["now"]
    return xr.Dataset({"time": ("sample", np.array(day, "datetime64[ns]"))}, attrs=asdict(identity))


def is_empty_edition(dataset: xr.Dataset) -> bool:
    return set(dataset.variables) == {"time"}


def renew(granule: Granule, fresh: Granule) -> Granule:
    """Give a stored granule a new reading. Return a copy of it as it was, outside any session."""
    former = Granule(**{key: getattr(granule, key) for key in inspect(Granule).columns.keys()})  # noqa: SIM118
    for name in _READ:
        setattr(granule, name, getattr(fresh, name))
    return former
