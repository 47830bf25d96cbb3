"""Published figures are a function of what is stored and what was decided."""

import os

import pytest

from tests.deliveries import tables
from tests.histories import History, write_contents

N_HISTORIES = int(os.environ.get("CO2WATCH_TEST_HISTORIES", "2"))


@pytest.fixture(scope="module")
def contents(tmp_path_factory):
    return write_contents(tmp_path_factory.mktemp("contents"))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(N_HISTORIES))
def test_any_history_ends_as_a_new_home_with_its_survivors_and_decisions(tmp_path, contents, seed):
    history = History(tmp_path, contents, seed)
    history.run(n_steps=25)
    with history.store as store:
        found = tables(store)
    assert found["whole_atmosphere"]
    assert found == history.tables_of_a_new_home(), history.done
