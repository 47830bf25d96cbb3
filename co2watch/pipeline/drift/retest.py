"""Queue the drift tests that a change of settings outdates."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch import __version__
from co2watch.store import changes, markers
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.models import Granule


def adopt(store: Store) -> None:
    """Test everything again if the settings or the software changed."""
    record = {"software_version": __version__, **store.settings.drift.model_dump(mode="json")}
    markers.on_change(store, Publication.DRIFT, record, _note_all)


def products(db: Session) -> set[str]:
    return set(db.scalars(select(Granule.product).distinct()))


def _note_all(db: Session) -> None:
    changes.note(db, Publication.DRIFT, [(product, "") for product in products(db)])
