"""Small valid files of every format and kind of archive, and the sound files to go beside them.

Of the granules of one day or month only one counts, so each damaged copy is made from a fixture
of its own month: whatever gets through is then matched and published.
"""

import gzip
import io
import re
import tarfile
import zipfile
from collections.abc import Callable
from datetime import date, timedelta
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from co2watch.formats.base.schema import Identity, Kind
from co2watch.formats.own import retrieved_l2
from co2watch.formats.registry import read_file
from co2watch.retrieval import planck
from co2watch.simulate import (
    aircraft,
    files,
    ground,
    l1b,
    l1b_files,
    model,
    oco,
    sampling,
    swir,
    tes,
    tir,
)
from tests.formats import in_situ_files as climbs
from tests.spectra import CACHE

# Sound flights leave from the first place and damaged ones from the others. Satellites see all.
NARITA, LINCOLN, SYDNEY = PLACES = [(35.8, 140.4), (41.0, -96.5), (-33.9, 151.2)]
_NEAR = {"places": PLACES, "per_place": 3}


class Fixture(NamedTuple):
    format: str  # or "archive"
    write: Callable[[Path, date], Path]
    is_text: bool = False


def day_of(number):
    """Go back by months from the day of the climb in `in_situ_files`."""
    return (np.datetime64("2016-07") - number).item().replace(day=27)


def write_sound_files(folder, days):
    """Write flights for damaged granules to meet, and granules for damaged flights."""
    paths = [aircraft.write_flights(folder / "flights.csv", days, [NARITA])]
    for day in days:
        paths.append(swir.write_l2(folder, day - timedelta(days=1), n=1200, places=PLACES))
        paths.append(tir.write_tir(folder, day - timedelta(days=1), n=0, **_NEAR))
    return paths


def _saved(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def _text(format_name, name, content):
    return Fixture(format_name, lambda folder, _day: _saved(folder, name, content()), True)


def _columns(folder, day):
    """Return a day of simulated XCO2, for the layouts that the simulator does not write."""
    path = oco.write_oco(folder, day, n=20, **_NEAR)
    return read_file(path)


def _ghg_cci(folder, day):
    data, each, layered = _columns(folder, day), "n", "n layer"
    seconds = sampling.posix_seconds(data.time.values)
    variables = {
        "time": (each, seconds, {"units": "seconds since 1970-01-01"}),
        "latitude": (each, data.latitude, {}),
        "longitude": (each, data.longitude, {}),
        "xco2": (each, data.xco2, {"units": "1e-6"}),
        "xco2_quality_flag": (each, np.zeros(seconds.size, int), {}),
        "pressure_levels": (layered, data.pressure, {"units": "hPa"}),
        "co2_profile_apriori": (layered, data.prior, {"units": "1e-6"}),
        "xco2_averaging_kernel": (layered, data.column_kernel, {}),
        "pressure_weight": (layered, data.pressure_weight, {}),
    }
    name = f"ESACCI-GHG-L2-CO2-GOSAT2-SRFP-{day:%Y%m%d}-fv2.nc"
    described = {"id": name, "title": "ESA CCI", "product_version": "2.0.0", files.MARK: 1}
    return climbs.netcdf(folder / name, variables, "NETCDF3_CLASSIC", **described)


def _gosat2(folder, day):
    data = _columns(folder, day)
    stamps = np.datetime_as_string(data.time.values, "us", "UTC").astype("S27")
    datasets = {
        "SoundingAttribute/observationTime": stamps,
        "SoundingGeometry/latitude": data.latitude.values,
        "SoundingGeometry/longitude": data.longitude.values,
        "SoundingGeometry/landFraction": np.full(stamps.size, 100.0),
        "RetrievalResult/xco2": data.xco2.values,
        "RetrievalResult/xco2_quality_flag": np.zeros(stamps.size, np.int32),
        "RetrievalResult/pressure_level": data.pressure.values,
        "RetrievalResult/xco2_column_averaging_kernel": data.column_kernel.values,
    }
    path = folder / f"GOSAT2TFTS2{day:%Y%m%d}_02SWFPV0200010101.h5"
    return files.write_hdf5(path, datasets, simulated=True)


def _own_l2(folder, day):
    data = read_file(tir.write_tir(folder, day, n=0, places=[NARITA], per_place=2))
    zeros = ("sounding", np.zeros(data.sizes["sounding"]))
    flags = ("converged", "surface", "weather_prior", "co2_prior_source", "quality")
    results = data.rename(prior="co2_prior").assign(
        {f"{part}_error": data.co2 / 400 for part in retrieved_l2.CAUSES}
        | dict.fromkeys((*flags, "cloud_optical_depth"), zeros)
        | {"temperature_500": ("sounding", zeros[1] + 260)}
    )
    stamp = f"{day}T00:00:00"
    version = f"{retrieved_l2.VERSION_PREFIX}gosat1-synthetic-0"
    identity = Identity(retrieved_l2.NAME, Kind.PROFILE, "gosat-tir", version, stamp, stamp, True)
    return _saved(folder, "l2.nc", retrieved_l2.to_netcdf(results, identity))


@cache
def _forward():
    from co2watch.services.demo import simulated_instrument

    return simulated_instrument(CACHE)


def _gosat_spectra(layout, place, folder, day):
    return l1b.write_gosat_l1b(folder, day, _forward(), places=[place], per_place=1, layout=layout)


def _tes_plane(name, start, end, folder, day):
    """One pixel's view of a cold cloud top."""
    time = np.array([f"{day}T04:05:06"], "datetime64[ms]")
    where = l1b_files.Geometry(time, *np.array([[*NARITA, 0.0]]).T)
    radiance = planck.radiance(np.arange(start, end, l1b.TES_SPACING), np.full((1, 1, 1), 230.0))
    path = folder / f"TES-Aura_L1B-Nadir_FP{name[:2]}_r00{day:%Y%m%d}-o00001_F04_07.h5"
    spectrum = (start, l1b.TES_SPACING, radiance, np.ones_like(radiance))
    return l1b_files.write_tes(path, where, *spectrum, filter_name=name, synthetic_lines=True)


def write_other_plane(folder, day):
    """Write the focal plane without which the TES fixture cannot be retrieved."""
    return _tes_plane("1B2", 924.0, 1128.0, folder, day)


def _atom(folder, _day):
    seconds, latitude, longitude, pressure, altitude, ppm = np.transpose(climbs.CLIMB)
    variables = {
        "time": ("time", seconds + 208 * 86400, {"units": "seconds since 2016-01-01 00:00:00"}),
        "MMS/G_LAT": ("time", latitude, {}),
        "MMS/G_LONG": ("time", longitude, {}),
        "MMS/G_ALT": ("time", altitude, {"units": "m"}),
        "MMS/P": ("time", pressure, {"units": "hPa"}),
        "CO2.X": ("time", ppm, {"units": "ppm"}),
    }
    return climbs.netcdf(folder / "atom.nc", variables)


def _noaa_global():
    rows = [
        (
            2013 + n // 12,
            n % 12 + 1,
            f"{2013 + (n + 0.5) / 12:.3f}",
            *[f"{395 + n / 5:.2f},0.1"] * 2,
        )
        for n in range(48)
    ]
    return "year,month,decimal,average,average_unc,trend,trend_unc\n" + climbs.lines(rows)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return stream.getvalue()


def tarred(members):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w") as archive:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return stream.getvalue()


def gzipped(content):
    return gzip.compress(content, 1, mtime=0)


def workbook_parts(folder):
    """Return the parts of a workbook without the time of writing, so that a seed repeats."""
    with zipfile.ZipFile(climbs.xlsx(folder / "stamped.xlsx")) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    stamped = "docProps/core.xml"
    return parts | {stamped: re.sub(rb"\d{4}-[\d:T-]+Z", b"2020-01-01T00:00:00Z", parts[stamped])}


def _archive(name, days_before, pack):
    def write(folder, day):
        day -= timedelta(days=days_before)
        paths = [aircraft.write_flight(folder, day, SYDNEY), swir.write_l2(folder, day, n=10)]
        return _saved(folder, name, pack({path.name: path.read_bytes() for path in paths}))

    return Fixture("archive", write)


CATALOGUE = {
    "swir-l2": Fixture("nies-swir-l2", partial(swir.write_l2, n=20, places=PLACES)),
    "swir-l3": Fixture("nies-swir-l3", partial(swir.write_l3, n=2000)),
    "tir-l2": Fixture("nies-tir-l2", partial(tir.write_tir, n=0, **_NEAR)),
    "gosat2": Fixture("gosat2-swfp", _gosat2),
    "oco": Fixture("oco-lite", partial(oco.write_oco, n=20, **_NEAR)),
    "cci": Fixture("ghg-cci", _ghg_cci),
    "tes": Fixture("tes-lite", partial(tes.write_tes, n=0, places=[NARITA], per_place=1)),
    "own-l2": Fixture("co2watch-l2", _own_l2),
    "gosat-l1b": Fixture("gosat-l1b", partial(_gosat_spectra, "A", NARITA)),
    "spectra": Fixture("spectra-netcdf", partial(_gosat_spectra, "plain", LINCOLN)),
    "tes-l1b": Fixture("tes-l1b", partial(_tes_plane, "2B1", 654.0, 918.0)),
    "meteorology": Fixture(
        "cf-meteorology",
        lambda folder, day: l1b.write_meteorology(folder, [day], step_degrees=30, step_hours=24),
    ),
    "model": Fixture("cf-model", partial(model.write_model, step_degrees=(20, 60))),
    "tccon": Fixture("tccon", lambda folder, day: ground.write_tccon(folder, [day], LINCOLN)),
    "tower": Fixture(
        "obspack-netcdf", lambda folder, day: ground.write_tower(folder, day, day, NARITA)
    ),
    "obspack-classic": Fixture(
        "obspack-netcdf",
        lambda folder, _day: climbs.obspack_netcdf(folder / "co2.nc", form="NETCDF3_CLASSIC"),
    ),
    "atom": Fixture("atom-netcdf", _atom),
    "xlsx": Fixture(
        "xlsx", lambda folder, _day: _saved(folder, "co2.xlsx", zipped(workbook_parts(folder)))
    ),
    "icartt": Fixture("icartt", partial(aircraft.write_flight, place=LINCOLN), True),
    "csv": Fixture("csv", partial(aircraft.write_flight, place=SYDNEY, layout="csv"), True),
    "ames": _text("nasa-ames", "co2.na", climbs.ames),
    "event": _text("noaa-event", "event.txt", climbs.event),
    "old-event": _text("noaa-event", "event.txt", climbs.old_event),
    "obspack-text": _text("obspack-text", "co2.txt", climbs.obspack_text),
    "hippo": _text("hippo-table", "hippo.tbl", climbs.hippo),
    "icos": _text("icos-atc", "station.CO2", climbs.icos_atc),
    "wdcgg": _text("wdcgg", "co2.txt", climbs.wdcgg),
    "picarro": _text("picarro", "log.dat", climbs.picarro),
    "proffast": _text("proffast", "comb_invparms.csv", climbs.proffast),
    "series": Fixture("netcdf-series", lambda folder, _day: climbs.trajectory(folder / "co2.nc")),
    "noaa-global": _text("noaa-global-monthly", "co2_mm_gl.csv", _noaa_global),
    "tar": _archive("a.tar", 5, tarred),
    "zip": _archive("a.zip", 7, zipped),
    "tar-gzip": _archive("a.tgz", 9, lambda members: gzipped(tarred(members))),
    "gzip": _archive("a.ict.gz", 11, lambda members: gzipped(next(iter(members.values())))),
    "nested": _archive("a.tar", 13, lambda members: tarred({"inner.zip": zipped(members)})),
}
