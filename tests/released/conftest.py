import pytest

from tests.needs import shared_folder

RELEASES = ["ccf4264"]


@pytest.fixture(scope="session", params=RELEASES)
def release(request):
    """A release's files, without their suffix: its interface (.json) and its homes (.tar.xz)."""
    return shared_folder("released", "CO2WATCH_TEST_RELEASED") / request.param
