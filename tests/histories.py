"""Random histories of a home, and the new home that must publish the same.

The model below keeps its own account of what survives. It shares no code with the pipeline's.
"""

import hashlib
import os
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from random import Random

from sqlalchemy import select

from co2watch.errors import UsageError
from co2watch.formats.base.options import ReadOptions
from co2watch.pipeline import reconcile, steps
from co2watch.pipeline.deciding import decide
from co2watch.pipeline.deciding.targets import Target
from co2watch.pipeline.intake import discover
from co2watch.queries import profile_list
from co2watch.settings.mean import MeanSettings
from co2watch.settings.validation import ValidationSettings
from co2watch.simulate import aircraft, model, oco
from co2watch.store import catalogue, jobs
from co2watch.store.jobs import Queue
from co2watch.store.models import Granule
from tests.deliveries import JUNE, ascent, day_file, tables
from tests.harness import new_store
from tests.pipeline.correcting.test_correction import constant

PLACE = (40.85, -96.75)
SETS = [constant("all", 0.5), constant("late", -1, start=JUNE[3])]
SETTINGS = {
    "mean": [MeanSettings(min_soundings=2), MeanSettings(min_soundings=1, gains=["H", "M"])],
    "validation": [ValidationSettings(), ValidationSettings(site_km=20, min_span_m=3000)],
    "reading": [ReadOptions(time_zone=zone) for zone in ("America/Chicago", "UTC")],
}


@dataclass(frozen=True)
class Content:
    source: Path
    sha256: str
    data: str  # contents of the same data replace one another at a path
    is_implausible: bool = False
    may_overwrite: bool = True


def write_contents(folder):
    """Six days in several issues, three flights in two, a sibling, a model, and a local flight."""
    found = []

    def add(path, data, **facts):
        os.utime(path, (1e9 + len(found),) * 2)
        found.append(Content(path, hashlib.sha256(path.read_bytes()).hexdigest(), data, **facts))

    for number, day in enumerate(JUNE[:6]):
        near = {"day": day, "n": 70, "places": [PLACE]}
        add(day_file(folder / "first", **near), str(day))
        if number % 2:
            add(day_file(folder / "later", offset_ppm=0.6, produced="2024-01-01", **near), str(day))
            add(
                day_file(folder / "high", offset_ppm=40, produced="2024-02-01", **near),
                str(day),
                is_implausible=True,
            )
        else:
            add(day_file(folder / "older", version="V02.60", **near), str(day))
            for seed in (0, 1):
                flight = folder / f"flight-{number}-{seed}.csv"
                add(
                    aircraft.write_flights(flight, [day], [PLACE], seed=seed, simulated=False),
                    f"flight {day}",
                )
    # Whether this one is held depends on its neighbours, which the model does not follow.
    add(
        day_file(folder / "jump", JUNE[5], n=70, offset_ppm=4, produced="2024-03-01"),
        "",
        may_overwrite=False,
    )
    add(
        ascent(folder / "local.csv", f"{JUNE[1]}T13:00:00", range(0, 22, 2), 415),
        "",
        may_overwrite=False,
    )
    for day in JUNE[2:4]:
        add(oco.write_oco(folder, day, n=150, simulated=False), "", may_overwrite=False)
    add(model.write_model(folder, JUNE[0], simulated=False), "model")
    return found


class History:
    def __init__(self, folder, contents, seed):
        self._folder, self._contents, self._random = folder, contents, Random(seed)
        self.settings = {name: choices[0] for name, choices in SETTINGS.items()}
        self.store = new_store(folder / "home", **self.settings)
        self._paths = {}  # what each has held, the latest last
        self._decisions, self._sets = {}, []
        self.done = []

    def run(self, n_steps):
        """Work is finished only now and then, so that changes overtake one another."""
        weights = {
            self.deliver: 4,
            self.overwrite: 5,
            self.withdraw: 2,
            self.withdraw_period: 1,
            self.withdraw_profile: 1,
            self.accept: 2,
            self.reinstate: 2,
            self.reread: 1,
            self.switch_set: 2,
            self.restart: 2,
        }
        for content in self._random.sample(self._contents, 14):
            self._put(content, self._new_path())
        for action in self._random.choices(list(weights), list(weights.values()), k=n_steps):
            steps.empty(self.store, Queue.FILES)  # the model needs each delivery to be read
            if action() is not False:
                self.done.append(action.__name__)
            if self._random.random() < 0.2:
                steps.drain(self.store)
            elif self._random.random() < 0.5:
                reconcile.repair(self.store)
                steps.empty(self.store, Queue.MATCHING)
        steps.drain(self.store)

    def deliver(self):
        self._put(self._random.choice(self._contents), self._new_path())

    def overwrite(self):
        path = self._random.choice([p for p, held in self._paths.items() if held[-1].may_overwrite])
        others = [one for one in self._contents if one.may_overwrite]
        same = [one for one in others if one.data == self._paths[path][-1].data]
        self._put(self._random.choice(same if self._random.random() < 0.8 else others), path)

    def withdraw(self):
        self._decide("withdraw", self._random.choice(self._survivors()).sha256)

    def withdraw_period(self):
        product = self._random.choice(["gosat-swir", "gosat-swir", "aircraft"])
        if product == "aircraft" and not any("flight" in one.data for one in self._survivors()):
            return False
        return self._decide("period", decide.Period(product, *[self._random.choice(JUNE[:6])] * 2))

    def withdraw_profile(self):
        steps.drain(self.store)
        if not (found := list(profile_list.profiles(self.store))):
            return False
        chosen = self._random.choice(found)
        return self._decide(
            "profile", (_sha256_of(self.store, chosen), chosen.id.partition("-")[2])
        )

    def accept(self):
        held = [one for one in self._survivors() if one.is_implausible and self._is_held(one)]
        if not held:
            return False
        return self._decide("accept", self._random.choice(held).sha256)

    def reinstate(self):
        if not self._decisions:
            return False
        decide.undo(self.store, [number := self._random.choice(list(self._decisions))])
        return self._decisions.pop(number)

    def reread(self):
        decide.reread(self.store, [Target(self._random.choice(self._survivors()).sha256)])

    def switch_set(self):
        chosen = self._random.choice(SETS)
        with self.store.write() as db:
            catalogue.add(db, chosen)
            if chosen in self._sets:
                catalogue.deactivate(db, chosen.name)
                self._sets.remove(chosen)
            else:
                catalogue.activate(db, chosen.name)
                self._sets.append(chosen)

    def restart(self):
        """Stop with jobs in hand, and start again under other settings."""
        jobs.give_back(self.store, jobs.claim(self.store, Queue.MATCHING, 3))
        self.store.database.close()
        name = self._random.choice(list(SETTINGS))
        self.settings[name] = self._random.choice(SETTINGS[name])
        self.store = new_store(self._folder / "home", **self.settings)
        decide.reread(self.store, [])

    def tables_of_a_new_home(self):
        survivors = self._survivors()
        self._random.shuffle(survivors)
        with new_store(self._folder / "new", **self.settings) as store:
            with store.write() as db:
                for chosen in self._sets:
                    catalogue.add(db, chosen)
                    catalogue.activate(db, chosen.name)
            discover.submit(store, [content.source for content in survivors])
            steps.drain(store)
            known = {content.sha256 for content in survivors}
            for kind, subject in sorted(self._decisions.values(), key=lambda one: _ORDER[one[0]]):
                if kind == "period" or (subject[0] if kind == "profile" else subject) in known:
                    _take(store, kind, subject)
            steps.drain(store)
            return tables(store)

    def _new_path(self):
        return self._folder / f"{len(self._paths)}.dat"

    def _put(self, content, path):
        shutil.copy2(content.source, path)
        discover.submit(self.store, [path])
        self._paths.setdefault(path, []).append(content)

    def _is_held(self, content):
        return content.is_implausible and ("accept", content.sha256) not in self._decisions.values()

    def _survivors(self):
        found = {
            content: None
            for held in self._paths.values()
            for at, content in enumerate(held)
            if not any(
                later.data == content.data and later != content and not self._is_held(later)
                for later in held[at + 1 :]
            )
        }
        return list(found)

    def _decide(self, kind, subject):
        if number := _take(self.store, kind, subject):
            self._decisions[number] = (kind, subject)
        return bool(number)


# A profile has an ID, and a file can be accepted, only while nothing else has taken it out.
_ORDER = {"profile": 0, "accept": 0, "withdraw": 1, "period": 1}


def _sha256_of(store, profile):
    with store.read() as db:
        is_its_file = Granule.sha256.startswith(profile.id.partition("-")[0])
        return db.scalars(select(Granule.sha256).where(is_its_file)).one()


def _take(store, kind, subject):
    """Return the decision's ID, or None if its subject cannot be decided about as things are."""
    with suppress(UsageError):
        if kind == "accept":
            return decide.accept(store, "right", [Target(subject)])[0]["id"]
        if kind == "withdraw":
            return decide.withdraw(store, "wrong", [Target(subject)])[0]["id"]
        if kind == "period":
            return decide.withdraw(store, "wrong", period=subject)[0]["id"]
        profile_id = f"{subject[0][:12]}-{subject[1]}"
        return decide.withdraw(store, "wrong", profile_ids=[profile_id])[0]["id"]
    return None
