"""Put damaged copies in the inbox of a running service, and find what went wrong."""

import csv
import math
import random
import re
import shutil
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from sqlalchemy import JSON, Text, cast, select

from co2watch.pipeline.running import status
from co2watch.simulate import swir
from co2watch.store.models import Base, File, Job
from tests.damage import catalogue, harm
from tests.harness import QUICK, Service, bias_rows, published_rows, wait_for
from tests.spectra import RETRIEVING

ENV = {
    **QUICK,
    "CO2WATCH_INCOMPLETE_SECONDS": "0",
    "CO2WATCH_READ_TIMEOUT_SECONDS": "10",
    "CO2WATCH_MAX_ATTEMPTS": "2",
    **RETRIEVING,
    "CO2WATCH_RETRIEVAL__WORKERS": "1",
    "CO2WATCH_RETRIEVAL__MAX_ITERATIONS": "5",  # damaged spectra would use up all that are allowed
    "CO2WATCH_RETRIEVAL__PLANE_WAIT_SECONDS": "0",
}
_PYTHONS_WORDS = re.compile(
    r"[a-z](Error|Exception)\b|Traceback|step failed|object has no|index out of|\('[^']*'\)$"
)
# What a published column can hold, by its name. These are wider than any real figure.
_POSSIBLE = {
    r"co2|(x?co2|trend|satellite|reference|field|box_mean)_ppm": (200, 2000),
    r"(bias|bias_unsmoothed|difference)_ppm|.*growth_ppm_per_year": (-300, 300),
    r"(uncertainty|sd|standard_error|predicted_error)_ppm": (0, 300),
    r"latitude": (-90, 90),
    r"longitude": (-180, 180),
    r"pressure(_hpa)?": (0, 1200),
    r"correlation": (-1, 1),
}


class Copy(NamedTuple):
    fixture: str
    harm: str
    path: Path


@dataclass
class Findings:
    # How each copy ended, and why.
    endings: dict[Copy, tuple[str, str]] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)

    def count(self):
        return Counter(state for state, _ in self.endings.values())


def write_copies(folder, n_copies, seed):
    """Write sound files, and damaged copies of each fixture in turn. No two are the same."""
    names, originals = list(catalogue.CATALOGUE), folder.with_name("originals")
    days = [catalogue.day_of(number) for number in range(math.ceil(n_copies / len(names)))]
    originals.mkdir(parents=True)
    catalogue.write_sound_files(folder / "sound", days)
    copies, seen = [], set()
    for number in range(n_copies):
        name, day = names[number % len(names)], days[number // len(names)]
        fixture, chance = catalogue.CATALOGUE[name], random.Random(f"{seed} {number}")
        original = fixture.write(originals, day)
        data = whole = original.read_bytes()
        seen.add(hash(whole))
        while hash(data) in seen:
            way = chance.choice(harm.OF_TEXT if fixture.is_text else harm.OF_ANY_FILE)
            data = way(whole, chance)
        seen.add(hash(data))
        path = folder / f"{number:04}-{name}-{way.__name__}" / original.name
        path.parent.mkdir()
        path.write_bytes(data)
        copies.append(Copy(name, way.__name__, path.relative_to(folder.parent)))
        if fixture.format == "tes-l1b":
            catalogue.write_other_plane(folder / "planes", day)
    shutil.rmtree(originals)
    return copies


def run(folder, n_copies, seed=0, seconds=300):
    """Return the findings of a drill in an empty folder."""
    delivery = folder / "delivery"
    copies = write_copies(delivery, n_copies, seed)
    n_files = sum(path.is_file() for path in delivery.rglob("*"))
    with Service(folder / "home", env=ENV) as service:
        delivery.rename(service.inbox / delivery.name)
        _wait_until_still(service, n_files, seconds)
        afterwards = _faults_afterwards(service, seconds)
        findings = judge(service.store, copies, Path("inbox"))
    findings.faults += afterwards
    return findings


def _wait_until_still(service, n_files, seconds):
    """Wait until all is published, or else until only jobs that keep failing are left."""

    def is_still():
        with service.store.read() as db:
            delivered = db.scalars(select(File.id).where(File.container_id.is_(None))).all()
            failures = db.scalars(select(Job.failures)).all()
            stuck = failures and min(failures) >= 2
            return len(delivered) >= n_files and (status.is_idle(db) or stuck)

    wait_for(is_still, seconds, every=0.25)


def _faults_afterwards(service, seconds):
    day = catalogue.day_of(-12)
    with service.store.read() as db:
        n_files = len(db.scalars(select(File.id).where(File.container_id.is_(None))).all())
    swir.write_l2(service.inbox, day, n=3000)
    _wait_until_still(service, n_files + 1, seconds)
    rows = published_rows(service.home)
    checks = {
        "the service is not ready": service.get("/readyz")[0] == 200,
        "a sound file was not published afterwards": any(
            (row["product"], row["month"]) == ("gosat-swir", f"{day:%Y-%m}") for row in rows
        ),
    }
    for page in ("/", "/metrics"):
        checks[f"{page} fails"] = service.get(page)[0] == 200
    return [fault for fault, passed in checks.items() if not passed]


def judge(store, copies, inbox):
    """Look at the ledger, the jobs and all that is published."""
    with store.read() as db:
        files = {file.path: file for file in db.scalars(select(File))}
        jobs = [
            f"{job.step} {job.subject} is left: {job.reason}" for job in db.scalars(select(Job))
        ]
        findings = Findings(faults=jobs + _unfit_json(db))
    for copy in copies:
        file = files[str(inbox / copy.path)]
        findings.endings[copy] = (file.state, file.reason or "")
    for path, file in files.items():
        ended = file.state == "done" or (file.state == "quarantined" and "/sound/" not in path)
        unexplained = file.state == "quarantined" and _PYTHONS_WORDS.search(file.reason)
        if unexplained or not ended:
            findings.faults.append(f"{path} is {file.state}: {file.reason}")
    if not bias_rows(store.settings.home, product="gosat-swir"):
        findings.faults.append("nothing was matched")
    findings.faults += impossible_values(store.settings.published)
    return findings


def _unfit_json(db):
    """SQLite takes NaN and infinities in JSON, where PostgreSQL would fail the job."""
    columns = (column for table in Base.metadata.tables.values() for column in table.columns)
    return [
        f"{column} holds {text[:300]}"
        for column in columns
        if isinstance(column.type, JSON)
        for text in db.scalars(select(cast(column, Text)))
        if re.search(r"[ \[]-?(NaN|Infinity)[,\]}]", text or "")
    ]


def impossible_values(published):
    """List what cannot be true in the published tables and netCDF files."""
    found = []
    for path in published.glob("*.csv"):
        with path.open(newline="") as stream:
            cells = {pair for row in csv.DictReader(stream) for pair in row.items() if pair[1]}
        found += [f"{path.name}: {name} is {cell}" for name, cell in cells if _is_wrong(name, cell)]
    for path in (*published.glob("*.nc"), *published.glob("retrievals/*/*.nc")):
        data = xr.load_dataset(path, decode_times=False)
        if "quality" in data and "sounding" in data.dims:
            data = data.isel(sounding=data.quality.values == 0)
        for name, variable in data.variables.items():
            if variable.dtype.kind == "f" and not np.isnan(values := variable.values).all():
                extremes = map(str, (np.nanmin(values), np.nanmax(values)))
                found += [f"{path.name}: {name} is {x}" for x in extremes if _is_wrong(name, x)]
    return sorted(found)


def _is_wrong(name, cell):
    if cell.lstrip("-").lower() in ("nan", "inf"):
        return True
    if name in ("month", "time") and re.match(r"-?\d+-", cell):
        return not "1957" < cell < f"{datetime.now(UTC).year + 1}"
    limits = next((limits for key, limits in _POSSIBLE.items() if re.fullmatch(key, name)), None)
    return limits is not None and not limits[0] <= float(cell) <= limits[1]
