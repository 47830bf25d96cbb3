import pytest

from benchmarks import collocation
from tests.needs import program

pytestmark = pytest.mark.slow


def test_radius_rule_gives_exactly_the_pairs_of_harpcollocate(tmp_path):
    program("harpcollocate")
    collocation.write_inputs(tmp_path, period_days=1096, scale=0.01)
    collocation.run_harp(tmp_path)
    theirs = sorted(collocation.harp_pairs(tmp_path))
    assert len(theirs) > 100
    for read in (collocation.read_with_scipy, collocation.read_with_netcdf4):
        assert sorted(collocation.our_pairs(tmp_path, read)) == theirs
