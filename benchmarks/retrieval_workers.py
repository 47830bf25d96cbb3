"""How retrieval in the running service scales with workers, and what memory it takes.

python -m benchmarks.retrieval_workers SPECTROSCOPY_FOLDER
"""

import shutil
import sys
import tempfile
import time
from datetime import date
from pathlib import Path

import xarray as xr

from benchmarks.report import Report, Stopwatch, peak_memory
from co2watch.formats.spectroscopy.spectroscopy_folder import read_spectroscopy
from co2watch.pipeline.retrieving.forward_models import reference_for
from co2watch.services.demo import simulated_instrument
from co2watch.simulate import l1b
from tests.harness import Service, wait_for
from tests.spectra import CACHE

DISTINCT, COPIES = 16, 40


def write_granules(folder: Path, spectroscopy: Path) -> tuple[Path, Path]:
    """Write a small granule to warm the workers up, and a large one of the same scenes."""
    instrument = simulated_instrument(CACHE).instrument
    forward = reference_for(read_spectroscopy(spectroscopy), instrument, CACHE)
    path = l1b.write_gosat_l1b(
        folder,
        date(2015, 7, 1),
        forward,
        places=[],
        n=DISTINCT,
        synthetic_lines=False,
        layout="plain",
    )
    with xr.open_dataset(path, decode_times=False) as small:
        [dim] = small["time"].dims
        for name, copies in (("warm.nc", 4), ("large.nc", COPIES)):
            repeated = small.isel({dim: sorted(list(range(DISTINCT)) * copies)})
            later = repeated["time"].copy(data=repeated["time"].values + copies)
            repeated.assign(time=later).to_netcdf(folder / name)
    return folder / "warm.nc", folder / "large.nc"


def rate(
    home: Path, granules: tuple[Path, Path], spectroscopy: Path, workers: int
) -> tuple[float, int]:
    """Return soundings a second from the first chunk to the last, and a worker's peak memory."""
    env = {
        "CO2WATCH_RETRIEVAL__CACHE": str(CACHE),
        "CO2WATCH_RETRIEVAL__SPECTROSCOPY": str(spectroscopy),
        "CO2WATCH_RETRIEVAL__WORKERS": str(workers),
    }
    with Service(home, env=env) as service:

        def is_retrieving() -> bool:
            return any(job.step == "retrieve" for job in service.running_jobs())

        with peak_memory(service, every_s=0.5) as peak:
            shutil.copy(granules[0], service.inbox)
            service.settle(2, seconds=900)
            shutil.copy(granules[1], service.inbox)
            wait_for(is_retrieving)
            with Stopwatch() as watch:
                while service.jobs()["retrieve"]:
                    time.sleep(0.1)
            assert service.settle(4)["problems"] == []
    return DISTINCT * COPIES / watch.seconds, peak.single


def main(spectroscopy: Path) -> int:
    report = Report(f"Retrieval of {DISTINCT * COPIES} GOSAT soundings in the service")
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        granules = write_granules(scratch, spectroscopy)
        (one, first), (two, second) = (
            rate(scratch / f"home-{workers}", granules, spectroscopy, workers) for workers in (1, 2)
        )
    report.figure("one worker", one, "soundings/s")
    report.figure("two workers", two, "soundings/s")
    report.target("two workers / one", two / one, least=1.7)
    report.target("peak memory of a worker, GB", max(first, second) / 1e9, most=1)
    return report.missed


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve()))
