from datetime import date

import numpy as np
import pytest
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.level2 import nies_tir_l2
from co2watch.simulate import truth
from co2watch.simulate.tir import write_tir
from tests.satellite_files import change_hdf5, position, read

DAY = date(2010, 7, 1)
CO2, PRESSURE, ERROR, KERNEL = (
    f"Data/originalProfile/{name}"
    for name in ("CO2Profile", "pressure", "CO2ProfileError", "CO2AveragingKernelMatrix")
)
PRIOR = "scanAttribute/referenceData/CO2Profile"


@pytest.fixture
def granule(tmp_path):
    return write_tir(tmp_path, DAY, n=20)


def test_profile_is_the_smoothed_truth_plus_the_bias_of_its_layer(tmp_path):
    def bias(time, latitude, layer):
        return np.where(latitude > 0, -5.0, -2.0) * (layer == 5)

    data = read(nies_tir_l2, write_tir(tmp_path, DAY, bias_ppm=bias, noise_ppm=0))
    edges = data.pressure_edges.values
    fine = np.linspace(edges[:, :-1], edges[:, 1:], 41)[1::2]
    departure = truth.co2_ppm(*position(data), fine).mean(axis=0) - data.prior.values
    error = (data.co2 - data.prior).values - (data.averaging_kernel.values @ departure[..., None])[
        ..., 0
    ]
    np.testing.assert_allclose(error[:, 4], np.where(data.latitude > 0, -5, -2), atol=0.01)
    np.testing.assert_allclose(np.delete(error, 4, axis=1), 0, atol=0.01)
    np.testing.assert_allclose(edges[0, [0, 4, 5]], [1013.25, 541.17, 464.16])
    assert (data.product, data.version, data.slot) == ("gosat-tir", "V01.00", "2010-07-01")
    assert (data.kind, data.kernel_space, data.simulated) == ("profile", "ppm", True)
    assert data.notes == ["has no layer edges, so the published ones were used, cut at the surface"]
    assert "gain" not in data


def test_kernels_have_one_to_two_degrees_of_freedom_aloft(granule):
    data = read(nies_tir_l2, granule)
    diagonal = data.averaging_kernel.values.diagonal(axis1=1, axis2=2)
    assert 1 < diagonal.sum(axis=1).min() < diagonal.sum(axis=1).max() < 2
    peak_hpa = data.pressure.values[0, diagonal.argmax(axis=1)]
    assert ((peak_hpa > 150) & (peak_hpa < 550)).all()


def test_layers_below_the_ground_are_blank_and_empty_profiles_are_counted(granule):
    def mountain(co2):
        co2[0, 0] = co2[1] = -1
        return co2

    ground = "scanAttribute/referenceData/surfacePressure"
    change_hdf5(granule, {CO2: mountain, ground: np.r_[800.0, np.full(19, 1000)]})
    data = read(nies_tir_l2, granule)
    first = data.isel(sounding=0)
    assert data.rejected == {"no CO2 value": 1}
    np.testing.assert_allclose(first.pressure_edges[:3], [800, 800, 735.64])
    assert np.isnan([first.co2[0], first.prior[0], *first.averaging_kernel[:, 0]]).all()
    assert np.isfinite(first.averaging_kernel[1:, 1:]).all()


def test_layers_stored_from_the_top_down_give_the_same_profiles(granule):
    before = read(nies_tir_l2, granule)
    flips = dict.fromkeys([CO2, PRESSURE, ERROR, PRIOR], np.fliplr)
    change_hdf5(granule, flips | {KERNEL: lambda kernel: kernel[:, ::-1, ::-1]})
    xr.testing.assert_identical(read(nies_tir_l2, granule), before)


def test_a_tropopause_is_read_if_the_settings_name_it(granule):
    size = read(nies_tir_l2, granule).sizes["sounding"]
    change_hdf5(granule, {"tropopause": np.r_[-9999.0, np.full(size - 1, 210.0)]})
    assert "tropopause_pressure" not in read(nies_tir_l2, granule)
    own = read(nies_tir_l2, granule, tropopause_pressure="tropopause")
    np.testing.assert_array_equal(own.tropopause_pressure[:2], [np.nan, 210])


def test_other_layers_get_no_published_edges_but_may_bring_their_own(granule):
    edges = 0.7 * read(nies_tir_l2, granule).pressure_edges.values
    change_hdf5(granule, {PRESSURE: lambda pressure: 0.7 * pressure, "edges": edges})
    data = read(nies_tir_l2, granule)
    assert "pressure_edges" not in data
    assert "not the 28 published" in data.notes[0]
    own = read(nies_tir_l2, granule, pressure_edges="edges")
    np.testing.assert_array_equal(own.pressure_edges, edges)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({CO2: None, "Data/originalProfile/CH4Profile": [[1.8]]}, "CH4 product and holds no CO2"),
        ({KERNEL: np.zeros((20, 28, 22))}, "CO2 has 28 layers"),
        ({CO2: np.zeros((20, 28))}, "physically impossible"),
        ({CO2: np.full((20, 28), -9999.0)}, "20 with no CO2 value"),
    ],
)
def test_unusable_granule_is_refused_by_cause(granule, changes, cause):
    change_hdf5(granule, changes)
    with pytest.raises(InputError, match=cause):
        read(nies_tir_l2, granule)
