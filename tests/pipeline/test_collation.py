"""A database server may sort text by a language's rules, which pass over punctuation."""

import re

import pytest
from sqlalchemy import create_engine, select, text

from co2watch.formats.base.schema import Kind
from co2watch.pipeline.granules import same_soundings
from co2watch.store.models import Granule

PLANES = ["2010-01-02T03:04:05/1B", "2010-01-02T03:04:05/2B"]
OTHERS = ["2010-01-02T03:04:04/2B", "2010-01-02T03:04:06", "2010-01-02T03:04:06/1B"]


def as_in_a_dictionary(*texts):
    one, other = ((re.sub(r"\W", "", whole).lower(), whole) for whole in texts)
    return (one > other) - (one < other)


@pytest.mark.parametrize("collation", ["BINARY", "dictionary"])
def test_focal_planes_find_each_other_in_any_locale(collation):
    with create_engine("sqlite://").connect() as db:
        db.connection.driver_connection.create_collation("dictionary", as_in_a_dictionary)
        db.execute(text(f"CREATE TABLE granules (kind, product, slot TEXT COLLATE {collation})"))
        rows = [{"kind": Kind.SPECTRA, "slot": slot} for slot in PLANES + OTHERS]
        db.execute(text("INSERT INTO granules VALUES (:kind, 'tes', :slot)"), rows)
        for slot, expected in ((PLANES[1], PLANES), (OTHERS[0], OTHERS[:1])):
            same = same_soundings(Granule(product="tes", slot=slot))
            assert db.scalars(select(Granule.slot).where(same)).all() == expected
