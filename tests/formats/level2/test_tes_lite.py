import netCDF4
import numpy as np
import pytest
import xarray as xr

import co2watch
from co2watch.errors import InputError
from co2watch.formats.level2 import tes_lite
from co2watch.simulate import truth
from co2watch.simulate.tes import KERNEL_FACTOR, PRESSURE_HPA, write_tes
from tests.satellite_files import position, read, rewrite_netcdf


def month(folder, when="2011-03", **options):
    return write_tes(folder, when, n=30, **options)


def test_profile_is_the_truth_through_the_scaled_kernel_in_log_space(tmp_path):
    data = read(tes_lite, month(tmp_path, bias_ppm=1.5, noise_ppm=0))
    departure = np.log(truth.co2_ppm(*position(data), data.pressure.values) / data.prior.values)
    seen = (data.averaging_kernel.values * KERNEL_FACTOR) @ departure[..., None]
    np.testing.assert_allclose(data.co2 - data.prior * np.exp(seen[..., 0]), 1.5, atol=1e-3)
    np.testing.assert_allclose(
        data.temperature_500, truth.temperature_k(*position(data), 500)[:, 0], atol=0.1
    )
    assert (data.product, data.version, data.slot) == ("tes", "v005", "2011-03")
    assert (data.kernel_space, data.precorrected) == ("log", False)
    assert ["is scaled wherever it is used" in note for note in data.notes] == [True]
    assert "co2_provider" not in data


def test_stated_error_is_the_scatter(tmp_path):
    noisy, clean = (read(tes_lite, write_tes(tmp_path, "2011-03", noise_ppm=n)) for n in (4, 0))
    np.testing.assert_allclose(noisy.observation_error, 4, rtol=1e-4)
    assert (noisy.co2 - clean.co2).std() == pytest.approx(4, rel=0.06)
    assert 0.03 < (noisy.cloud_optical_depth > 0.5).mean() < 0.2


@pytest.mark.parametrize(
    ("version", "when", "drift_ppm", "share"),
    [
        ("v005", "2005-07", -0.74, 0),
        ("v005", "2011-07", 1.06, 0.0025),
        ("prototype", "2011-07", 0, -0.0013),
    ],
)
def test_published_correction_removes_the_injected_bias(tmp_path, version, when, drift_ppm, share):
    raw, clean = (
        read(tes_lite, month(tmp_path, when, version=version, published_bias=biased))
        for biased in (True, False)
    )
    response = raw.averaging_kernel.values @ KERNEL_FACTOR
    corrected = (raw.co2 + drift_ppm * response) * (1 + share * response)
    np.testing.assert_allclose(corrected, clean.co2, atol=0.03)
    assert raw.version == version


def test_corrections_in_the_file_are_never_taken_for_raw_values(tmp_path):
    raw, both, applied = (
        read(tes_lite, month(tmp_path, version="v007", published_bias=True, corrections=kind))
        for kind in ("none", "with-original", "applied")
    )
    np.testing.assert_array_equal(both.co2, raw.co2)
    np.testing.assert_array_equal(both.co2_provider, applied.co2)
    np.testing.assert_array_equal(applied.co2_provider, applied.co2)
    assert (applied.co2 - raw.co2).max() > 1
    assert (both.precorrected, applied.precorrected, applied.version) == (False, True, "v007")


@pytest.mark.parametrize(
    ("utc", "leaps"),
    [
        ("2004-09-01", 5),
        ("2005-12-31T23:59:59", 5),
        ("2006-01-01", 6),
        ("2009-01-01", 7),
        ("2017-06-01", 10),
    ],
)
def test_leap_seconds_are_taken_off(tmp_path, utc, leaps):
    seconds = (np.datetime64(utc, "s") - np.datetime64("1993-01-01")).astype(float) + leaps
    path = rewrite_netcdf(month(tmp_path), change=lambda name, v: seconds if name == "Time" else v)
    assert (read(tes_lite, path).time == np.datetime64(utc)).all()


def test_names_match_in_any_case(tmp_path):
    path = month(tmp_path, corrections="with-original")
    before = read(tes_lite, path)
    xr.testing.assert_identical(read(tes_lite, rewrite_netcdf(path, rename=str.lower)), before)


def as_the_provider_writes(folder, **attributes):
    """Write four soundings in the layout of the provider's writer, without our simulator."""
    path, levels = folder / "TES-Aura_L2-CO2-Nadir_2011-03_Lite.nc", ("Grid_Pressure",)
    phrase = "volume mixing ratio relative to dry air"
    profiles = {
        "Species": (391e-6, phrase),
        "Retrieval/Original_Species": (390e-6, f"{phrase} for gases, Kelvin for temperature"),
        "ConstraintVector": (385e-6, "mole/mole"),
        "Pressure": (np.geomspace(1000, 0.1, 14), "hPa"),
    }
    scenes = {"Latitude": 10, "Longitude": 20, "Quality": [1, 1, 0, 1]}
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(attributes)
        file.createDimension("Grid_Targets", 4)
        file.createDimension(*levels, 14)
        file.createVariable("Time", "f8", ("Grid_Targets",))[:] = 5.74e8
        for name, values in {**scenes, "SurfaceTypeFootprint": [1, 2, 3, 4]}.items():
            file.createVariable(name, "f4", ("Grid_Targets",))[:] = values
        for name, (values, units) in profiles.items():
            variable = file.createVariable(name, "f4", ("Grid_Targets", *levels))
            variable[:], variable.Units = np.broadcast_to(values, (4, 14)), units
    return path


LATER = ("Retrieval/Original_Species",)
INVENTORY = "OBJECT = VERSIONID\n  NUM_VAL = 1\n  VALUE = 6\nEND_OBJECT = VERSIONID\n"


def test_the_providers_unit_phrases_surface_types_and_version_are_read(tmp_path):
    data = read(tes_lite, as_the_provider_writes(tmp_path, coremetadata=INVENTORY))
    found = [data[name].values.mean() for name in ("co2", "co2_provider", "prior")]
    assert found == pytest.approx([390, 391, 385])
    assert data.surface.values.tolist() == ["ocean", "ocean", "land", "mixed"]
    assert (data.version, data.good.values.tolist()) == ("v006", [True, True, False, True])


@pytest.mark.parametrize(
    ("version", "drop", "seen_ppm"),
    [(5, (), 3.0), (6, (), 3.0), (6, LATER, 3.0), (5, LATER, 3.0 * 0.616426)],
)
def test_only_a_first_file_without_corrections_has_its_kernel_scaled(
    tmp_path, version, drop, seen_ppm
):
    path = as_the_provider_writes(tmp_path, coremetadata=INVENTORY.replace("6", str(version)))
    with netCDF4.Dataset(path, "a") as file:
        file["Pressure"][:] = np.broadcast_to(PRESSURE_HPA, (4, 14))
        dimensions = ("Grid_Targets", "Grid_Pressure", "Grid_Pressure")
        kernel = file.createVariable("AveragingKernel", "f4", dimensions)
        kernel[:] = np.broadcast_to(0.6 * (np.arange(14) == 3), (4, 14, 14))  # sees only 511 hPa
    soundings = co2watch.read(rewrite_netcdf(path, drop=drop))
    smoothed = co2watch.smooth(soundings, [1100, 0.01], [390, 390])
    assert np.asarray(smoothed)[0, 3] - 385 == pytest.approx(seen_ppm, abs=0.02)


def test_the_inventory_may_be_a_variable(tmp_path):
    path = as_the_provider_writes(tmp_path)
    with netCDF4.Dataset(path, "a") as file:
        file.createVariable("HDFEOS INFORMATION/coremetadata", str)[...] = INVENTORY
    assert read(tes_lite, path).version == "v006"


def test_fills_flags_and_levels_below_the_ground(tmp_path):
    def change(name, values):
        if name in ("Species", "Pressure"):
            values[0, :2] = -999
        if name in ("SpeciesRetrievalQuality", "LandFlag"):
            values[:3] = [1, 0, -99]
        if name == "Time":
            values[-1] = -999
        return values

    data = read(tes_lite, rewrite_netcdf(month(tmp_path), change=change))
    assert data.rejected == {"no time": 1}
    assert data.good.values[:3].tolist() == [True, False, False]
    assert data.surface.values[:3].tolist() == ["land", "ocean", "unknown"]
    assert data.surface_pressure[0] == pytest.approx(681.291)
    assert np.isnan(data.prior[0]).values.tolist() == [True] * 2 + [False] * 12


@pytest.mark.parametrize(
    ("name", "cause"),
    [("TES-Aura_L2-O3-Nadir_2011-03_v005_Lite.nc", "O3 product"), ("tes.nc", "no version")],
)
def test_other_gas_or_unknown_version_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read(tes_lite, month(tmp_path), name)
