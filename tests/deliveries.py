"""Small deliveries for the tests of what counts, and ways to look at their standing."""

import os
import shutil
from datetime import date, timedelta

import h5py
import numpy as np
from sqlalchemy import select

from co2watch.formats.registry import read_file
from co2watch.pipeline import steps
from co2watch.pipeline.deciding import decide
from co2watch.pipeline.deciding.targets import Target
from co2watch.pipeline.mean.explain import explain
from co2watch.simulate import swir
from co2watch.store.models import Granule
from tests.harness import ingest, new_store, published_rows

JUNE = [date(2023, 6, 1) + timedelta(days=offset) for offset in range(30)]
C130 = "ACTAMERICA-mrg05-c130_merge_20160727_R3.ict"
TABLES = (
    "whole_atmosphere",
    "record",
    "bias_statistics",
    "profiles",
    "reference_files",
    "drift",
    "drift_series",
)


def day_file(folder, day=JUNE[14], mtime=None, **options):
    """Write a granule whose level is known to 0.2 ppm, and which alone gives its month a figure."""
    folder.mkdir(parents=True, exist_ok=True)
    path = swir.write_l2(folder, day, **{"n": 250, "noise_ppm": 0.3, "simulated": False, **options})
    if mtime:
        os.utime(path, (mtime, mtime))
    return path


def shifted(source, target, ppm):
    """Copy a GOSAT granule, real or simulated, with its XCO2 moved."""
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)
    with h5py.File(target, "r+") as file:
        for name in ("XCO2", "XCO2BiasCorrected"):
            values = file[f"Data/mixingRatio/{name}"]
            values[...] = np.where(values[()] > 0, values[()] + ppm, values[()])
    return target


def some_soundings(source, target, chosen, **options):
    """Write those soundings of a granule for which `chosen(dataset)` is true."""
    whole = read_file(source)
    part = whole.isel(sounding=np.flatnonzero(chosen(whole)))
    target.parent.mkdir(parents=True, exist_ok=True)
    return swir.write_l2_arrays(
        target,
        *(part[name].values for name in ("time", "latitude", "longitude", "xco2")),
        xco2_corrected=part["xco2_provider"].values,
        land_percent=100.0 * (part["surface"].values == "land"),
        gain=part["gain"].values,
        simulated=False,
        **options,
    )


def put(store, source, path):
    """Deliver a file's bytes at a path, and return the status once all is published."""
    path.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, path)
    return ingest(store, path)


def withdraw(store, *paths, reason="a test", **others):
    taken = decide.withdraw(store, reason, [Target.of_argument(str(p)) for p in paths], **others)
    steps.drain(store)
    return [decision["id"] for decision in taken]


def accept(store, *paths):
    taken = decide.accept(store, "it is right", [Target.of_argument(str(p)) for p in paths])
    steps.drain(store)
    return [decision["id"] for decision in taken]


def undo(store, ids):
    decide.undo(store, ids)
    steps.drain(store)


def standings(store):
    """Return each content's standing, in the order of first delivery."""
    with store.read() as db:
        return db.scalars(select(Granule.standing).order_by(Granule.id)).all()


def month(store, name="2023-06"):
    return explain(store, name)[0]


def tables(store):
    """Return the published rows. Any of a content's paths may name it, so those are left out."""
    return {
        name: [{**row, "file": None} for row in published_rows(store, f"{name}.csv")]
        for name in TABLES
    }


def tables_of(home, *paths, **settings):
    """Return what a new home publishes of these files alone."""
    with new_store(home, **settings) as store:
        ingest(store, *paths)
        found = tables(store)
    assert any(found.values())
    return found


def revised_flight(source, target, blank_before_s):
    """Write the next revision of an ICARTT merge, without CO2 before a time of day."""
    lines = source.read_text().splitlines()
    n_header = int(lines[0].split(",")[0])
    names = [name.strip() for name in lines[n_header - 1].split(",")]
    missing = [value.strip() for value in lines[11].split(",")]
    columns = [index for index, name in enumerate(names) if name.upper().startswith("CO2")]
    for number, line in enumerate(lines[n_header:], n_header):
        cells = line.split(",")
        if float(cells[0]) < blank_before_s:
            for column in columns:
                cells[column] = missing[column - 1]
            lines[number] = ",".join(cells)
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text("\n".join(lines).replace("REVISION: R3", "REVISION: R4") + "\n")
    return target


def ascent(path, start="2016-07-27T19:00:00Z", minutes=range(0, 12, 2), ppm=401.0):
    """Write an ascent of 500 m a minute, as a plain table."""
    zone = "Z" * start.endswith("Z")
    rows = [
        f"{np.datetime64(start.rstrip('Z')) + np.timedelta64(minute, 'm')}{zone},"
        f"{40.85 + minute / 200},-96.75,{500 + 500 * minute},{ppm + minute / 2}"
        for minute in minutes
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(["time,lat,lon,alt_m,co2_ppm", *rows, ""]))
    return path


def usable_times(store):
    rows = published_rows(store, "profiles.csv")
    return [row["time"][:16] for row in rows if row["status"] == "usable"]
