import pickle

import pytest

from co2watch.errors import EmptyEditionError
from co2watch.formats.registry import read_file
from tests.formats import in_situ_files as files


def edition(tmp_path, name, revision="R1", platform="Test aircraft", rows=files.CLIMB):
    text = files.icartt(rows).replace("REVISION: R1", f"REVISION: {revision}")
    (tmp_path / name).write_text(text.replace("Test aircraft", platform))
    samples = read_file(tmp_path / name)
    return samples.edition_of, samples.edition


def test_field_revisions_rank_below_final_ones_of_the_same_flight(tmp_path):
    found = [
        edition(tmp_path, f"CO2_DC8_20160727_{revision}{comment}.ict", revision)
        for revision, comment in [("RA", ""), ("RB", "_L1"), ("R0", ""), ("R2", "_x"), ("R10", "")]
    ]
    assert len({flight for flight, _ in found}) == 1
    assert [rank for _, rank in found] == sorted({rank for _, rank in found})


def test_other_launches_volumes_data_and_aircraft_are_other_flights(tmp_path):
    ends = ("R1", "R1_L2", "R1_V2", "R1_thru20160830")
    names = [*(f"CO2_DC8_20160727_{end}.ict" for end in ends), "mrg_DC8_20160727_R1.ict"]
    flights = {edition(tmp_path, name)[0] for name in [*names, "a.ict", "b.ict"]}
    flights.add(edition(tmp_path, names[0], platform="B200")[0])
    assert len(flights) == 8


def test_an_edition_without_valid_co2_says_which_flight_it_empties(tmp_path):
    flight, rank = edition(tmp_path, "CO2_DC8_20160727_R1.ict")
    rows = [(*row[:5], -9999) for row in files.CLIMB]
    with pytest.raises(EmptyEditionError, match=r"R2\.ict: holds no valid CO2") as raised:
        edition(tmp_path, "CO2_DC8_20160727_R2.ict", "R2", rows=rows)
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.edition_of, error.edition) == (flight, rank + 1)
