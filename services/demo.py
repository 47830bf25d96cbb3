"""The demo: a simulated mission arrives in the inbox of the real service."""

from __future__ import annotations

from pathlib import Path

import structlog
from sqlalchemy import select

from co2watch.errors import UsageError
from co2watch.formats.own.coefficient_set import CoefficientSet
from co2watch.retrieval.scene import Forward
from co2watch.store import catalogue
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


def _correct_the_thermal_sounder(store: Store) -> None:
    """The shipped TIR table ends before the mission begins, so the demo brings a set of its own.

    It removes the bias at launch and not the later drift, which is left for the alarm to find.
    """
    from co2watch.simulate import mission

    known = CoefficientSet.model_validate(
        {
            "name": "gosat-tir-simulated-demo",
            "products": "gosat-tir",
            "versions": "V01.00",
            "start": mission.FIRST_DAY,
            "end": mission.LAST_DAY,
            "source": "SIMULATED: the bias that the demo's thermal sounder has at launch",
            "correction": {"form": "constant", "bias_ppm": mission.TIR_BIAS_PPM},
        }
    )
    with store.write() as db:
        if catalogue.add(db, known):  # only once, so that it can be deactivated to see the effect
            db.flush()
            catalogue.activate(db, known.name)


def feed(store: Store) -> None:
    from co2watch.simulate.mission import write_mission, write_spectra

    _correct_the_thermal_sounder(store)
    settings = store.settings
    folder = settings.inbox_folder / "simulated"
    count = len(list(write_mission(folder)))
    forward = simulated_instrument(settings.home / settings.retrieval.cache)
    count += len(list(write_spectra(folder, forward)))
    log.info("the simulated mission is in the inbox", files=count, folder=str(folder))
