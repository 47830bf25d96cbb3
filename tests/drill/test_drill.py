"""The short form of the drill. benchmarks/drill.py is the full one."""

import pytest

from tests.drill.run import drill

pytestmark = pytest.mark.slow

# Those that cost no restart strike twice.
TWICE = dict.fromkeys(
    (
        "flush the broker",
        "cut the database's connections",
        "cut the broker's connections",
        "step the clock back",
        "step the clock forward",
    ),
    2,
)


def test_every_kind_of_fault_leaves_the_figures_as_they_would_have_been(tmp_path):
    outcome = drill(tmp_path, seed=1, n_files=100, counts=TWICE, step_timeout_s=12)
    assert outcome.problems == []
    assert len(outcome.hits) == 25 + outcome.real_disks, outcome.misses
    assert outcome.hits.total() >= 30
    assert outcome.signs["steps of the clock noticed"]
    assert outcome.signs["leases taken back"]
    assert outcome.looks["at revision folders"]
    assert outcome.looks["at the API, answered 200"]
    assert min(outcome.table_rows.values()) > 0
