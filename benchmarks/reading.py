"""Time and memory of reading large in-situ files and model fields, beside the last release."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import netCDF4
import numpy as np

from benchmarks import released
from benchmarks.report import Report
from co2watch.science import atmosphere
from tests.formats import in_situ_files

FLIGHT_ROWS = 8 * 3600 * 10
OBSPACK_ROWS = 3_000_000
TCCON_ROWS = 300_000
CAMS_SHAPE = (248, 79, 143, 144)
POSIX = {"units": "seconds since 1970-01-01"}
# Run in a process of its own. VmHWM, unlike ru_maxrss, owes nothing to the parent.
MEASURE = """
import json, re, sys, time, xarray, netCDF4, pandas
from co2watch.formats.registry import read_file
began = time.process_time()
size = read_file(sys.argv[1]).sizes
seconds = time.process_time() - began
peak_kb = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(json.dumps([seconds, int(peak_kb) * 1.024e-3, size.get("sample")]))
"""


def measure(path: Path, code: Path) -> tuple[float, float, int]:
    """Return the processor time, the peak resident megabytes, and the samples read."""
    command = [sys.executable, "-c", MEASURE, str(path)]
    ended = subprocess.run(
        command, env=released.environment(code), stdout=subprocess.PIPE, check=True
    )
    return tuple(json.loads(ended.stdout))


def track(n: int, step_s: float) -> dict[str, np.ndarray]:
    """An aircraft that circles, and climbs to 10 km and back each hour."""
    seconds = np.arange(n) * step_s
    altitude = 5200 - 5000 * np.cos(seconds / 573)
    return {
        "seconds": seconds,
        "latitude": 40 + 3 * np.sin(seconds / 3000),
        "longitude": -96 + 3 * np.cos(seconds / 3000),
        "pressure": atmosphere.pressure_hpa(altitude),
        "altitude": altitude,
        "ppm": 405 - altitude / 2000 + np.random.default_rng(0).normal(0, 0.1, n),
    }


def write_flights(folder: Path) -> list[Path]:
    flight = track(FLIGHT_ROWS, 0.1)
    seconds = 36_000 + flight.pop("seconds")
    rest = [[f"{value:.4f}" for value in values] for values in flight.values()]
    stamps = np.datetime64("2016-07-27") + np.round(seconds * 1000).astype("timedelta64[ms]")
    rows = zip(np.datetime_as_string(stamps, timezone="UTC"), *rest, strict=True)
    (folder / "flight.csv").write_text(f"{in_situ_files.NAMES}\n{in_situ_files.lines(rows)}")
    rows = zip(seconds.round(1), *rest, strict=True)
    (folder / "flight.ict").write_text(in_situ_files.icartt(list(rows)))
    return [folder / "flight.csv", folder / "flight.ict"]


def write_obspack(folder: Path, project: str) -> Path:
    n, flown = OBSPACK_ROWS, project == "aircraft"
    samples = track(n, 10 if flown else 60)
    if not flown:
        inlets = np.tile([30.0, 122, 396], n // 3)
        samples |= {"latitude": np.full(n, 45.9), "longitude": np.full(n, -90.3)}
        samples |= {"altitude": 472 + inlets, "intake_height": inlets, "elevation": np.full(n, 472)}
        del samples["pressure"]
    units = {"pressure": "hPa", "latitude": "degrees_north", "longitude": "degrees_east"}
    start = {"comment": "Values are reported at the start of the averaging interval."}
    variables = {
        "time": ("obs", samples.pop("seconds").astype(int) + 1_200_000_000, POSIX | start),
        "value": ("obs", np.float32(1e-6 * samples.pop("ppm")), {"units": "mol mol-1"}),
        "qcflag": ("obs three", np.full((n, 3), b".", "S1"), {}),
        "time_interval": ("obs", np.full(n, 10), {"units": "seconds"}),
        "temperature": ("obs", np.full(n, 280.0), {"units": "K"}),
        **{k: ("obs", np.float64(v), {"units": units.get(k, "m")}) for k, v in samples.items()},
    }
    name = f"co2_tst_{project}-insitu_1_allvalid"
    return in_situ_files.netcdf(folder / f"{name}.nc", variables, dataset_name=name)


def write_obspack_text(folder: Path) -> Path:
    samples, path = track(OBSPACK_ROWS, 10), folder / "co2_tst_aircraft-insitu_1_allvalid.txt"
    samples["seconds"] += 1_200_000_000
    samples["ppm"] *= 1e-6
    header = in_situ_files.obspack_text().splitlines(keepends=True)[: -len(in_situ_files.CLIMB)]
    with path.open("w") as stream:
        stream.writelines(header)
        rows = np.column_stack(list(samples.values()))
        np.savetxt(stream, rows, "%d %.4f %.4f %.2f %.1f %.5e ...")
    return path


def write_tccon(folder: Path) -> Path:
    """In the layout of GGG2020, as the release reads no kernel from that of GGG2020.1."""
    n, atm = TCCON_ROWS, np.geomspace(1, 1e-4, 51)

    def each(profile: np.ndarray, unit: str) -> tuple:
        return "time level", np.broadcast_to(np.float32(profile), (n, 51)), {"units": unit}

    variables = {
        "time": ("time", 1.2e9 + 600.0 * np.arange(n), POSIX),
        **{
            k: ("time", np.full(n, v), {})
            for k, v in {"lat": 28.3, "long": -16.5, "zobs": 2.4}.items()
        },
        "xco2": ("time", np.full(n, 400.0), {"units": "ppm"}),
        **{f"{name}_altitude": ("level", np.arange(51.0), {}) for name in ("ak", "prior")},
        "ak_pressure": ("level", 1013 * atm, {"units": "hPa"}),
        "ak_xco2": each(0.5 + atm, "1"),
        "prior_pressure": each(atm, "atm"),
        "prior_co2": each(395 + 5 * atm, "ppm"),
        "prior_h2o": each(0.01 * atm**3, "1"),
        "integration_operator": each(atm / atm.sum(), "1"),
    }
    return in_situ_files.netcdf(folder / "tccon.nc", variables)


def write_cams(folder: Path) -> Path:
    """A month of three-hourly steps, in double precision."""
    n_steps, n_levels, n_rows, n_columns = CAMS_SHAPE
    share = np.linspace(1, 0, n_levels + 1)
    variables = {
        "time": ("time", 3.0 * np.arange(n_steps), {"units": "hours since 2020-01-01"}),
        "level": ("level", np.arange(n_levels), {}),
        "latitude": ("latitude", np.linspace(-90, 90, n_rows), {}),
        "longitude": ("longitude", np.arange(n_columns) * 2.5 - 180, {}),
        "ap": ("hlevel", 4e4 * (share - share**2), {"units": "Pa"}),
        "bp": ("hlevel", share**2, {}),
        "Psurf": (
            "time latitude longitude",
            np.full((n_steps, n_rows, n_columns), 1e5),
            {"units": "Pa"},
        ),
    }
    path = in_situ_files.netcdf(folder / "cams73.nc", variables)
    with netCDF4.Dataset(path, "a") as file:
        co2 = file.createVariable("CO2", "f8", ("time", "level", "latitude", "longitude"))
        co2.units = "mol mol-1"
        for step in range(n_steps):
            co2[step] = np.broadcast_to(1e-6 * (405 + 5 * share[1:, None, None]), CAMS_SHAPE[1:])
    return path


def main() -> int:
    report = Report("reading")
    with released.checked_out() as old, tempfile.TemporaryDirectory() as temporary:
        folder, new = Path(temporary), released.ROOT.absolute()
        for path in write_flights(folder):
            # In turns, so that a change in the machine's load falls on both.
            runs = [measure(path, code) for code in (old, new) * 3]
            assert {n for _, _, n in runs} == {FLIGHT_ROWS}
            before_s, now_s = (min(run[0] for run in runs[first::2]) for first in (0, 1))
            report.figure(f"8 hours at 10 Hz, {path.name}", now_s, "s")
            report.target(f"{path.name}: time / the release's", now_s / before_s, most=1.2)
        large = [
            ("ObsPack aircraft", write_obspack(folder, "aircraft"), OBSPACK_ROWS, 600),
            ("ObsPack tower", write_obspack(folder, "tower"), OBSPACK_ROWS, 600),
            ("ObsPack text", write_obspack_text(folder), OBSPACK_ROWS, 600),
            ("TCCON", write_tccon(folder), TCCON_ROWS, 500),
        ]
        for name, path, n_rows, most_mb in large:
            _, now_mb, n = measure(path, new)
            assert n == n_rows
            report.target(f"{name}, {n_rows:,} rows: peak MB", now_mb, most=most_mb)
            report.figure(f"{name}, in the release", measure(path, old)[1], "MB")
        seconds, peak_mb, _ = measure(path := write_cams(folder), new)
        report.figure(f"CAMS month of {path.stat().st_size / 1e9:.1f} GB", seconds, "s")
        report.target("CAMS month: peak MB", peak_mb, most=600)
    return int(report.missed > 0)


if __name__ == "__main__":
    sys.exit(main())
