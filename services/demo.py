"""The demo: a simulated mission arrives in the inbox of the real service."""

from __future__ import annotations

from pathlib import Path

import structlog
from sqlalchemy import select

from co2watch.errors import UsageError
from co2watch.retrieval.scene import Forward
from co2watch.store.home import Store
from co2watch.store.models import Granule

log = structlog.get_logger()


def refuse_real_home(store: Store) -> None:
    """The demo writes to the inbox, which must never happen to a real archive."""
    settings = store.settings
    with store.read() as db:
        real = db.scalar(select(Granule.id).where(~Granule.simulated).limit(1))
    if real is not None or not settings.inbox_folder.is_relative_to(settings.home):
        raise UsageError(f"{settings.home} is in use for real data; give the demo another --home")


def simulated_instrument(cache: Path) -> Forward:
    """Return the exact forward model of GOSAT's band 4, with the synthetic line list."""
    import numpy as np

    from co2watch.pipeline.retrieving.forward_models import reference_for
    from co2watch.retrieval.options import RetrievalOptions
    from co2watch.retrieval.strategies import instrument_for
    from co2watch.retrieval.synthetic import synthetic_spectroscopy
    from co2watch.simulate.l1b import GOSAT_SPACING

    channels = np.arange(3000, 6000, dtype=np.float64) * GOSAT_SPACING
    instrument, _ = instrument_for("gosat", channels, 2.5, "none", RetrievalOptions(masked=()))
    return reference_for(synthetic_spectroscopy(), instrument, cache)


def feed(store: Store) -> None:
    from co2watch.simulate.mission import write_mission, write_spectra

    settings = store.settings
    folder = settings.inbox_folder / "simulated"
    count = len(list(write_mission(folder)))
    forward = simulated_instrument(settings.home / settings.retrieval.cache)
    count += len(list(write_spectra(folder, forward)))
    log.info("the simulated mission is in the inbox", files=count, folder=str(folder))
