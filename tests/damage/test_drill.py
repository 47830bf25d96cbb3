"""The short form of benchmarks/damage.py, and that its judge can find fault."""

import pytest

from co2watch.formats.base import containers
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.registry import FORMATS, read_file
from tests.damage import drill
from tests.damage.catalogue import CATALOGUE, day_of


def test_every_format_has_a_fixture():
    listed = {fixture.format for fixture in CATALOGUE.values()}
    assert listed == {"archive", *(module.NAME for module in FORMATS)}


@pytest.mark.slow
@pytest.mark.parametrize("name", CATALOGUE)
def test_fixture_is_valid_before_it_is_damaged(tmp_path, name):
    fixture = CATALOGUE[name]
    path = fixture.write(tmp_path, day_of(1))
    if fixture.format == "archive":
        members = containers.unpack(path, tmp_path / "members", ReadOptions())
        assert all(read_file(member.path).simulated for member in members)
    else:
        assert read_file(path).format == fixture.format


@pytest.mark.slow
def test_damaged_files_of_every_format_end_and_leave_the_service_sound(tmp_path):
    findings = drill.run(tmp_path, 2 * len(CATALOGUE))
    assert findings.faults == []
    assert findings.count().keys() == {"done", "quarantined"}


def test_the_judge_sees_impossible_values(tmp_path):
    rows = "month,co2_ppm,bias_ppm,slope\n2020-01,410,-1,\n1900-01,41,-900,inf\n"
    (tmp_path / "a.csv").write_text(rows)
    wrong = ["bias_ppm is -900", "co2_ppm is 41", "month is 1900-01", "slope is inf"]
    assert drill.impossible_values(tmp_path) == [f"a.csv: {fault}" for fault in wrong]
