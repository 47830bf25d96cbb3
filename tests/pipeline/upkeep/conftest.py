import pytest

from tests.harness import copy_home, ingest, new_store
from tests.pipeline.upkeep.homes import deliveries


@pytest.fixture(scope="session")
def delivered(tmp_path_factory):
    return deliveries(tmp_path_factory.mktemp("delivered"))


@pytest.fixture(scope="session")
def _filled(tmp_path_factory, delivered):
    home = tmp_path_factory.mktemp("filled") / "home"
    with new_store(home) as store:
        ingest(store, *delivered[:-1])
        assert ingest(store, delivered[-1])["problems"] == []
    return home


@pytest.fixture
def filled(_filled, tmp_path):
    """A home with granules, references, pairs and two revisions of the mean."""
    with new_store(copy_home(_filled, tmp_path / "filled")) as store:
        yield store
