"""Absorption tables for tests and benchmarks, built once and kept between runs."""

import os
from functools import cache
from pathlib import Path

from co2watch.formats.spectroscopy.spectroscopy_folder import read_spectroscopy
from co2watch.pipeline.retrieving.absorption import tables_for
from co2watch.retrieval.synthetic import synthetic_spectroscopy

CACHE = Path(os.environ.get("CO2WATCH_TEST_CACHE") or Path(__file__).parent.parent / ".cache")
# For a service that retrieves. At its usual low priority it would yield to every other test, while
# its own test used up processor time in waiting for it.
RETRIEVING = {"CO2WATCH_RETRIEVAL__CACHE": str(CACHE), "CO2WATCH_RETRIEVAL__NICENESS": "0"}

GOSAT_WINDOWS = ((690.0, 715.0), (715.0, 750.0), (790.0, 795.0), (930.0, 990.0), (1040.0, 1090.0))
TES_WINDOWS = ((660.04, 775.0), (968.06, 1003.28), (1070.0, 1100.0), (1110.0, 1117.4))


@cache
def hitran_spectroscopy(real_data):
    return read_spectroscopy(Path(real_data) / "spectroscopy")


@cache
def synthetic_tables(windows=GOSAT_WINDOWS):
    return tables_for(synthetic_spectroscopy(), windows, CACHE)


@cache
def hitran_tables(real_data, windows=GOSAT_WINDOWS):
    return tables_for(hitran_spectroscopy(real_data), windows, CACHE)
