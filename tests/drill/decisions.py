"""What an operator does during the drill, and what every revision must then look like."""

import csv
import json
from datetime import date
from functools import reduce
from operator import add

from sqlalchemy import select

from co2watch.formats.own.coefficient_set import CoefficientSet
from co2watch.pipeline import steps
from co2watch.pipeline.correcting.contribution import box_sums
from co2watch.pipeline.deciding import decide
from co2watch.pipeline.mean.monthly_mean import Method
from co2watch.science.whole_atmosphere import monthly_mean
from co2watch.store import catalogue
from co2watch.store.models import Decision, Granule, MonthSums, StoredSet

PRODUCT = "gosat-swir"
SET = CoefficientSet(
    name="drill",
    products=[PRODUCT],
    versions=["*"],
    source="invented",
    correction={"form": "constant", "bias_ppm": -1.5},
)
PERIOD = decide.Period(PRODUCT, date(2013, 1, 3), date(2013, 2, 28))


def switch_set(store, active=None):
    with store.write() as db:
        catalogue.add(db, SET)
        wanted = not db.get(StoredSet, SET.name).active if active is None else active
        (catalogue.activate if wanted else catalogue.deactivate)(db, SET.name)


def switch_period(store, withdrawn=None):
    with store.read() as db:
        in_force = db.scalars(select(Decision.id).where(Decision.undone_at.is_(None))).all()
    if withdrawn or not in_force:
        decide.withdraw(store, "a drill", period=PERIOD)
    else:
        decide.undo(store, in_force)


def conclude(store):
    """Leave the set active and the period withdrawn, however often the drill switched them."""
    switch_set(store, active=True)
    switch_period(store, withdrawn=True)


class Oracle:
    """Knows each granule's sums with and without the set, from an undisturbed home."""

    def __init__(self, store):
        self._method, self._sums = Method.of(store.settings), {}
        self._learn(store)
        switch_set(store, active=True)
        steps.drain(store)
        self._learn(store)

    def _learn(self, store):
        with store.read() as db:
            for sums, granule in db.execute(select(MonthSums, Granule).join(Granule)):
                self._sums[granule.sha256, sums.month, *granule.recipe["sets"]] = box_sums(sums)

    def faults(self, published, name, manifest, files):
        """Yield what shows that a revision mixes two states, or misstates its own inputs."""
        entries = manifest.get("months") or manifest.get("products") or []
        try:
            made = [json.loads((published / entry["file"]).read_bytes()) for entry in entries]
        except FileNotFoundError:  # retention has removed the revision
            return
        own = [one for one in made if one["product"] == PRODUCT]
        used = [file for one in own for file in one["files"]]
        if len({SET.name in file["coefficient_sets"] for file in used}) > 1:
            yield "is half re-corrected"
        if any(one["decisions"] for one in own) and any(map(_is_in_period, used)):
            yield "is half withdrawn"
        if name == "whole_atmosphere":
            rows = csv.DictReader(files[f"{name}.csv"].decode().splitlines())
            stated = {(row["product"], row["month"]): float(row["co2_ppm"]) for row in rows}
            for one in (one for one in made if not one["withheld"]):
                if abs(stated[one["product"], one["month"]] - self._mean_ppm(one)) > 0.00051:
                    yield f"has a {one['month']} that its files do not give"

    def _mean_ppm(self, made):
        month = made["month"]
        sums = (self._sums[f["sha256"], month, *f["coefficient_sets"]] for f in made["files"])
        return monthly_mean(
            reduce(add, sums), self._method.deviation_ppm[int(month[5:]) - 1]
        ).co2_ppm


def _is_in_period(file):
    day = date.fromisoformat(file["path"].rpartition("GOSATTFTS")[2][:8])
    return PERIOD.first_day <= day <= PERIOD.last_day
