"""What the tests of backup, verify and retention share."""

from datetime import date, timedelta

from sqlalchemy import select

from co2watch.pipeline.upkeep import backup, layout, restore, verify
from co2watch.settings import load_settings
from co2watch.simulate import aircraft, swir
from co2watch.store.models import Base
from tests.harness import new_store, published_text

NARITA = (35.8, 140.4)
DAYS = [date(2015, 7, 1) + timedelta(days=offset) for offset in range(8)]


def deliveries(folder):
    flights = [aircraft.write_flight(folder, day, NARITA) for day in DAYS[:2]]
    return [*flights, *(swir.write_l2(folder, day, places=[NARITA]) for day in DAYS)]


def figures(home):
    found = [
        published_text(home, f"{name}.csv") for name in ("whole_atmosphere", "bias_statistics")
    ]
    assert all(text.count("\n") > 1 for text in found)
    return found


def rows(store):
    """Return every row that a restore must leave as it is."""
    with store.read() as db:
        found = {
            name: sorted(map(tuple, db.execute(select(table))), key=repr)
            for name, table in Base.metadata.tables.items()
        }
    found["markers"] = [row for row in found["markers"] if row[0] != "home"]
    return {name: table for name, table in found.items() if name != "heartbeats"}


def backed_up(store, folder, previous=None):
    assert backup.take(store, folder, previous).damage == []
    return layout.Backup(folder)


def restored(copy, home, **settings):
    assert restore.restore(copy, load_settings(home, **settings)).damage == []
    return new_store(home, **{"database_url": "", **settings})


def damage(store):
    return verify.home(store.settings).damage


def flip_a_bit(path, where=0.5):
    data = bytearray(path.read_bytes())
    data[int(len(data) * where)] ^= 1
    path.write_bytes(data)
