import h5py
import numpy as np
import pytest

from co2watch.errors import InputError
from co2watch.formats.registry import read_file
from co2watch.simulate.swir import write_l3


@pytest.fixture
def month(tmp_path):
    return write_l3(tmp_path, "2021-02", n=500)


def test_observed_cells_are_dated_mid_month(month):
    data = read_file(month)
    assert (data.kind, data.product, data.slot) == ("gridded", "gosat-swir-l3", "2021-02")
    assert data.n_soundings.sum() == 500
    assert (data.time == np.datetime64("2021-02-15")).all()


def test_month_falls_back_on_the_name(month):
    with h5py.File(month, "r+") as file:
        del file["Attribute"]
    data = read_file(month)
    assert (data.slot, data.notes) == ("2021-02", ["the month was taken from the file name"])
    with pytest.raises(InputError, match="no month"):
        read_file(month, "renamed.h5")


def test_counted_cell_without_a_mean_is_rejected(month):
    with h5py.File(month, "r+") as file:
        file["Data/latticeInformation/numObservationPoints"][0, 0] = 3
    assert read_file(month).rejected == {"no CO2 value": 1}


@pytest.mark.parametrize(
    "name",
    [
        "Attribute/metadata/month",
        "Data/geolocation/latitude",
        "Data/geolocation/longitude",
        "Data/latticeInformation/numObservationPoints",
        "Data/latticeInformation/XCO2Average",
    ],
)
def test_zeroed_block_is_refused(month, name):
    with h5py.File(month, "r+") as file:
        file[name][:30] = 0
    with pytest.raises(InputError, match=r"damaged|impossible"):
        read_file(month)


def test_real_months_hold_every_sounding_that_they_declare(provider_data):
    paths = sorted((provider_data / "l3").glob("*.h5"))
    assert paths
    for path in paths:
        data = read_file(path)
        assert (data.slot.replace("-", ""), data.notes) == (path.name[9:15], [])
        with h5py.File(path) as file:
            assert data.n_soundings.sum() == file["Attribute/usedLevel2Info/numScan"][0, 0]
