import csv
import io

import h5py
import netCDF4
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from co2watch.errors import InputError
from co2watch.formats.base import labels
from co2watch.formats.own import tables
from co2watch.formats.registry import read_file
from tests.damage.catalogue import CATALOGUE, day_of
from tests.formats.in_situ_files import obspack_netcdf, read

BINARY = ["swir-l2", "gosat2", "oco", "cci", "tes", "own-l2", "tes-l1b", "meteorology", "model"]


@pytest.mark.parametrize("name", [*BINARY, "tccon", "tower", "atom"])
def test_every_reader_takes_the_simulated_mark_alike(tmp_path, name):
    path = CATALOGUE[name].write(tmp_path, day_of(0))
    for value, expected in ((0, False), ("", True), ("false", False), (1, True)):
        if name == "cci":
            with netCDF4.Dataset(path, "a") as file:
                file.co2watch_simulated = value
        else:
            with h5py.File(path, "r+") as file:
                file.attrs["co2watch_simulated"] = value
        assert read_file(path).simulated is expected, value


@pytest.mark.parametrize("text", ["x\r=1", "\r=1", "x\r\n=1", "\n=1"])
def test_a_line_break_in_a_cell_cannot_start_a_row(text):
    written = tables.csv_bytes(["a", "b"], [[text, 2]]).decode()
    _, (first, second) = csv.reader(io.StringIO(written, newline=""))
    assert (first.endswith("=1"), first[0] in "x'", second) == (True, True, "2")


@settings(max_examples=50)
@given(st.text(st.characters(), max_size=80))
def test_tidy_text_is_printable_and_bounded_and_short_text_is_kept(text):
    tidied = labels.tidy(text, 40)
    assert tidied.isprintable()
    assert len(tidied.encode()) <= 40
    if text.isprintable() and len(text.encode()) <= 40:
        assert tidied == text


def test_a_refusal_does_not_quote_a_whole_file(tmp_path):
    with pytest.raises(InputError, match="its gas is") as refusal:
        read_file(obspack_netcdf(tmp_path / "a", dataset_parameter="\x1b[2Jx" * 10_000))
    assert len(refusal.value.cause) <= 1000
    assert refusal.value.cause.isprintable()


@pytest.mark.parametrize("attribute", ["kernel_space", "product"])
def test_garbled_name_that_decides_the_treatment_is_refused(tmp_path, attribute):
    path = CATALOGUE["own-l2"].write(tmp_path, day_of(0))
    with netCDF4.Dataset(path, "a") as file:
        file.setncattr(attribute, "l/g")
    with pytest.raises(InputError, match="'l/g'"):
        read_file(path)


def test_garbled_classic_header_is_called_so(tmp_path):
    data = obspack_netcdf(tmp_path / "a", form="NETCDF3_CLASSIC").read_bytes()
    at = data.index(b"units") + 8
    with pytest.raises(InputError, match="header names an unknown type"):
        read(tmp_path, data[:at] + b"\xff" + data[at + 1 :])
