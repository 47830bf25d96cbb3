import gc
import os
from datetime import date, timedelta
from pathlib import Path

import pytest
import structlog
from hypothesis import HealthCheck, settings

from co2watch.simulate import swir
from tests.harness import SERVERS, made_once, new_store
from tests.needs import shared_folder
from tests.servers import Postgres
from tests.shortcuts import share_compiled_statements

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
share_compiled_statements()
# Unconfigured, structlog spends seconds on drawing each traceback.
structlog.configure([structlog.processors.format_exc_info, structlog.processors.KeyValueRenderer()])


def pytest_collection_finish():
    """The collector would otherwise examine every imported object again and again."""
    gc.freeze()


def pytest_addoption(parser):
    parser.addoption(
        "--postgresql", action="store_true", help="give every home a PostgreSQL database"
    )


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session", autouse=True)
def _database(request):
    if request.config.getoption("--postgresql"):
        SERVERS.append(request.getfixturevalue("postgres"))


@pytest.fixture(scope="session")
def real_data():
    """The folder of small real files. CI must have it; elsewhere its tests skip."""
    return shared_folder("data", "CO2WATCH_TEST_DATA")


@pytest.fixture(scope="session")
def provider_data():
    """Files whose providers forbid passing them on, so CI has none: l2/, l3/ and insitu/."""
    folder = os.environ.get("CO2WATCH_PROVIDER_DATA")
    if not folder:
        pytest.skip("needs the providers' own files; set CO2WATCH_PROVIDER_DATA")
    return Path(folder)


@pytest.fixture
def store(tmp_path):
    with new_store(tmp_path / "home") as opened:
        yield opened


@pytest.fixture(scope="session")
def granules(tmp_path_factory):
    """Simulated daily granules of January to April 2020, oldest first. Do not change them."""

    def fill(folder):
        for offset in range(121):
            swir.write_l2(folder, date(2020, 1, 1) + timedelta(days=offset), simulated=False)

    return sorted(made_once(tmp_path_factory, "granules", fill).iterdir())
