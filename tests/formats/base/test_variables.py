from datetime import date
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from co2watch.errors import InputError
from co2watch.formats.base.source import Source
from co2watch.formats.level2 import (
    ghg_cci,
    gosat2_swfp,
    nies_swir_l2,
    nies_swir_l3,
    nies_tir_l2,
    oco_lite,
    soundings,
    tes_lite,
)
from co2watch.simulate import ground, model, oco, swir, tes, tir, truth
from tests.satellite_files import change_hdf5, position, read, rewrite_netcdf

DAY = date(2011, 3, 4)
PRODUCTS = [
    (nies_swir_l2, swir.write_l2, "xco2"),
    (nies_swir_l3, swir.write_l3, "xco2"),
    (nies_tir_l2, tir.write_tir, "co2"),
    (tes_lite, tes.write_tes, "co2"),
    (oco_lite, oco.write_oco, "xco2"),
]
MODULES = [*(module for module, _, _ in PRODUCTS), ghg_cci, gosat2_swfp]
each_product = pytest.mark.parametrize(("module", "write", "key"), PRODUCTS)


def claimants(path):
    with Source(path) as source:
        return [module for module in MODULES if module.recognise(source)]


def move(path, old, new):
    if path.suffix == ".h5":
        with h5py.File(path, "r+") as file:
            file.move(old, new)
    else:
        rewrite_netcdf(path, rename=lambda name: new if name == old else name)


@each_product
def test_moved_variable_is_refused_with_the_setting_that_finds_it(tmp_path, module, write, key):
    path = write(tmp_path, DAY, n=20)
    before = read(module, path)
    assert claimants(path) == [module]
    move(path, module.VARIABLES[key].path, "other/place")
    with pytest.raises(InputError, match=f"set reading.variables.{module.NAME}.{key}$"):
        read(module, path)
    xr.testing.assert_identical(read(module, path, **{key: "/other/place"}), before)


@each_product
def test_unknown_key_is_refused(tmp_path, module, write, key):
    with pytest.raises(InputError, match=f"reading.variables.{module.NAME} .* 'typo' .*{key}"):
        read(module, write(tmp_path, DAY, n=5), typo="x")


@pytest.mark.parametrize(("module", "write", "key"), PRODUCTS[:3])
def test_override_makes_a_bare_file_recognised(tmp_path, module, write, key):
    path = write(tmp_path, DAY, n=5)
    move(path, module.VARIABLES[key].path, "gas")
    change_hdf5(path, {"Global/metadata/operationLevel": None, "Global/metadata/productCode": None})
    overrides = {key: "gas"}
    if module is nies_tir_l2:
        move(path, "Data/originalProfile", "profile")
        overrides["pressure"] = "profile/pressure"
    assert claimants(path) == []
    assert read(module, path, **overrides).format == module.NAME


def test_stations_and_models_are_left_to_their_readers(tmp_path):
    for path in (
        ground.write_tccon(tmp_path, [DAY], (1, 2)),
        ground.write_tower(tmp_path, DAY, DAY, (1, 2)),
        model.write_model(tmp_path, DAY),
    ):
        assert claimants(path) == []


def test_manual_lists_every_key_and_path():
    manual = (Path(__file__).parents[3] / "docs" / "formats.md").read_text()
    for module in MODULES:
        for key, field in module.VARIABLES.items():
            assert f"`{key}`" in manual
            assert field.path.rpartition("/")[2] in manual


def test_swir_soundings_have_the_temperature_at_500_hpa(tmp_path):
    data = read(nies_swir_l2, swir.write_l2(tmp_path, DAY))
    expected = truth.temperature_k(*position(data), 500)[:, 0]
    np.testing.assert_allclose(data.temperature_500, expected, atol=1e-3)


@given(st.lists(st.integers(1, 1100), min_size=1, max_size=8, unique=True))
def test_temperature_is_interpolated_in_log_pressure_in_any_order(levels):
    pressure = np.array([levels], float)
    kelvin = 200 + pressure / 10
    rising = np.sort(pressure[0])
    expected = np.interp(np.log(500), np.log(rising), 200 + rising / 10, np.nan, np.nan)
    np.testing.assert_allclose(soundings.temperature_500(kelvin, pressure), expected, rtol=1e-6)
