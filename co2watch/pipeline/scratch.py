"""Take files or Datasets through the service's own steps, in a home that is thrown away."""

from __future__ import annotations

import hashlib
import json
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path

import numpy as np
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base import schema
from co2watch.formats.own.coefficient_set import CoefficientSet
from co2watch.pipeline import steps
from co2watch.pipeline.correcting import correct
from co2watch.pipeline.flow import propagation
from co2watch.pipeline.intake import contents, discover, read
from co2watch.pipeline.intake.overwrites import Overwrite
from co2watch.pipeline.reconcile import open_home
from co2watch.pipeline.running import status
from co2watch.settings import Settings
from co2watch.store import catalogue
from co2watch.store.home import Store
from co2watch.store.models import File


@contextmanager
def processed(
    sources: Sequence[Path | xr.Dataset], settings: Settings, sets: Sequence[CoefficientSet]
) -> Iterator[tuple[Store, list[str]]]:
    """Yield a store in which all is published, and why any file was refused."""
    paths = [source.absolute() for source in sources if isinstance(source, Path)]
    for path in paths:
        path.stat()  # a walk would pass over a missing file
    with (
        tempfile.TemporaryDirectory(prefix="co2watch-") as home,
        open_home(settings.model_copy(update={"home": Path(home)})) as store,
    ):
        with store.write() as db:
            for own in reversed(sets):
                catalogue.add(db, own)
                db.flush()
                catalogue.activate(db, own.name)
        for position, source in enumerate(sources):
            if isinstance(source, xr.Dataset):
                _admit(store, source, position)
        _, unreadable = discover.submit(store, paths)
        steps.drain(store)
        with store.read() as db:
            problems = [f"{row['path']}: {row['reason']}" for row in status.failures(store, db)]
        yield store, [*(f"{path}: {why}" for path, why in unreadable.items()), *problems]


def _checked(dataset: xr.Dataset) -> xr.Dataset:
    """Hold a Dataset that a user may have cut or edited to the limits that a reader would."""
    known = {field.name for field in fields(schema.Identity)} & dataset.attrs.keys()
    try:
        identity = schema.Identity(**{name: dataset.attrs[name] for name in known})
        layout = schema.LAYOUTS[identity.kind]
    except (KeyError, TypeError):
        raise InputError("the Dataset lacks the attributes that co2watch.read gives it") from None
    return schema.build(
        identity, {name: dataset[name].values for name in layout if name in dataset}
    )


def _admit(store: Store, given: xr.Dataset, position: int) -> None:
    """Of two Datasets that are issues of one day, the later in the list counts."""
    dataset = _checked(given)
    digest = hashlib.sha256(json.dumps(dataset.attrs, sort_keys=True).encode())
    for variable in dataset.variables.values():
        digest.update(np.ascontiguousarray(variable.values).tobytes())
    if store.archive.has(sha256 := digest.hexdigest()):
        return
    file = File(path=f"Dataset {position}", size=0, mtime_ns=position)
    granule = contents.describe(dataset, sha256, file, store.settings.reading)
    content = read.Content(granule, correct.while_reading(store, granule, dataset), Overwrite())
    store.archive.put(sha256, dataset)
    with store.write() as db:
        propagation.propagate(store, db, read.admit(content, db, file))
