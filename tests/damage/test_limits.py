"""Files that stand for more than the memory cap are refused by a named limit."""

import sys

import pytest

from tests.damage import oversized

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def limits(tmp_path_factory):
    folder = tmp_path_factory.mktemp("oversized")
    return oversized.write_oversized(folder / "files", folder)


def test_the_cap_is_real(tmp_path):
    run = oversized.capped(tmp_path, "-c", "bytearray(10**9)", command=[sys.executable])
    assert "MemoryError" in run.errors


@pytest.mark.parametrize("through", [oversized.through_process, oversized.through_inspect])
def test_oversized_files_are_refused_by_their_limit_under_a_memory_cap(tmp_path, limits, through):
    run, not_refused = through(tmp_path, limits)
    assert not_refused == {}
    assert run.cpu_seconds < 2 * len(limits)
    assert not list(tmp_path.glob("home/state/unpacked/*/*"))
