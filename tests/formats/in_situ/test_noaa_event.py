import pytest

from co2watch.errors import InputError
from tests.formats.in_situ_files import CLIMB, clocks, event, old_event, read


def test_current_layout_is_a_tower(tmp_path):
    tower = read(tmp_path, event())
    assert (tower.format, tower.kind, tower.platform) == ("noaa-event", "tower", "TST")
    assert tower.co2.values.tolist() == [400.5, 401.5]


def test_old_layout_takes_the_time_of_sampling_not_of_analysis(tmp_path):
    samples = read(tmp_path, old_event())
    assert (samples.kind, samples.rejected) == ("aircraft", {"no CO2 value": 1})
    assert samples.co2.values.tolist() == [row[5] for row in CLIMB]
    assert (samples.time.dt.year == 2016).all()
    assert clocks(samples)[1] == "07-27T17:01:00"


def test_old_layout_of_another_gas_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"its gas is CO$"):
        read(tmp_path, old_event("co"))
