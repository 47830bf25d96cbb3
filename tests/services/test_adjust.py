"""`co2watch adjust`, against plain loops and against retrieving again."""

import shutil
from datetime import date

import netCDF4
import numpy as np
import pytest
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.registry import read_file
from co2watch.pipeline.retrieving.adjust import adjust_file
from co2watch.pipeline.retrieving.retrieve_file import retrieve_files
from co2watch.services.demo import simulated_instrument
from co2watch.settings import load_settings
from co2watch.settings.retrieval import RetrievalSettings
from co2watch.simulate import l1b, model, swir, tes, tir
from tests.harness import co2watch
from tests.satellite_files import change_hdf5
from tests.spectra import CACHE
from tests.test_cf_conventions import complaints

DAY, NARITA, FLAT_PPM = date(2015, 7, 14), (35.8, 140.4), 410.0


def flat_model(folder, month=DAY, **options):
    path = model.write_model(folder, month, step_degrees=(30, 60), **options)
    with netCDF4.Dataset(path, "a") as file:
        file["co2"][:] = FLAT_PPM
    return path


def adjusted(path, prior=None, bias_k=()):
    output = path.with_name("adjusted.nc")
    output.write_bytes(adjust_file(path, ReadOptions(), prior, bias_k)[0])
    return xr.load_dataset(output)


def retrieved(spectra, prior="correlated"):
    retrieval = RetrievalSettings(cache=CACHE, prior=prior, gosat_convergence=1e-4)
    settings = load_settings(spectra.parent, retrieval=retrieval)
    output = spectra.with_suffix(".l2.nc")
    output.write_bytes(retrieve_files(None, settings, [spectra], lambda *_: None)[0])
    return output


@pytest.fixture(scope="module")
def spectra(tmp_path_factory):
    folder, forward = tmp_path_factory.mktemp("spectra"), simulated_instrument(CACHE)
    return l1b.write_gosat_l1b(folder, DAY, forward, places=[NARITA], per_place=1, layout="plain")


@pytest.mark.slow
def test_the_command_adds_i_minus_a_times_the_change_of_prior(tmp_path):
    granule, output = tir.write_tir(tmp_path, DAY, n=3), tmp_path / "out.nc"
    home = ("--home", tmp_path / "home")
    co2watch("adjust", granule, "--prior", flat_model(tmp_path), "-o", output, *home)
    old, new = read_file(granule), xr.load_dataset(output)
    for index, kernel in enumerate(old.averaging_kernel.values):
        change = (np.eye(28) - kernel) @ (FLAT_PPM - old.prior.values[index])
        assert new.co2.values[index] == pytest.approx(old.co2.values[index] + change, abs=1e-3)
    assert new.co2_prior.values == pytest.approx(FLAT_PPM)
    assert new.title.startswith("SIMULATED")
    assert complaints(output, tmp_path) == ""
    assert not (tmp_path / "home").exists()
    assert "nothing to adjust" in co2watch("adjust", granule, "-o", output, *home, expect=2).stderr


@pytest.mark.parametrize(("corrections", "factor"), [("none", tes.KERNEL_FACTOR), ("applied", 1)])
def test_tes_changes_its_prior_in_logarithms_through_the_scaled_kernel(
    tmp_path, corrections, factor
):
    granule = tes.write_tes(tmp_path, DAY, n=3, corrections=corrections)
    old, new = read_file(granule), adjusted(granule, flat_model(tmp_path))
    for index, kernel in enumerate(old.averaging_kernel.values * factor):
        change = (np.eye(14) - kernel) @ np.log(FLAT_PPM / old.prior.values[index])
        expected = old.co2.values[index] * np.exp(change)
        assert new.co2.values[index] == pytest.approx(expected, abs=2e-3)


def test_soundings_of_a_month_that_the_model_lacks_are_left_empty(tmp_path):
    granule = tir.write_tir(tmp_path, date(2015, 7, 31), n=3)
    change_hdf5(
        granule, {"scanAttribute/time": lambda old: np.r_[old[:2], [b"2015-08-01 00:00:01.000"]]}
    )
    new = adjusted(granule, flat_model(tmp_path))
    assert np.isfinite(new.co2[:, 5]).values.tolist() == [True, True, False]
    assert "1 good soundings lie outside" in new.comment


@pytest.mark.slow
@pytest.mark.parametrize(("prior", "within_ppm"), [("published", 0.15), ("correlated", 0.5)])
def test_a_new_prior_gives_what_retrieving_from_it_does(spectra, tmp_path, prior, within_ppm):
    again = shutil.copy(spectra, tmp_path / "again.nc")
    with netCDF4.Dataset(again, "a") as file:
        file["co2_layer"][:] = FLAT_PPM
    rerun = xr.load_dataset(retrieved(again, prior))
    new = adjusted(retrieved(spectra, prior), flat_model(tmp_path))
    assert (rerun.co2_prior - rerun.co2).max() > 1  # the spectrum pulls the new prior back
    assert new.co2.values == pytest.approx(rerun.co2.values, abs=within_ppm)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bias_k", "prior", "left"),
    [
        ([0.2], "correlated", 0.1),
        ([0, 0.2, 0, -0.1, 0], "published", 0.1),
        ([0, 0.2, 0, -0.1, 0], "correlated", 0.25),  # this bias changes the gain itself
    ],
)
def test_taking_out_a_radiance_bias_gives_what_the_unbiased_spectrum_does(
    spectra, tmp_path, bias_k, prior, left
):
    biased = shutil.copy(spectra, tmp_path / "biased.nc")
    with netCDF4.Dataset(biased, "a") as file:
        nu = file["wavenumber"][:]
        kelvin = np.resize(bias_k, 5)[np.searchsorted([715, 770, 900, 1000], nu)]
        warm, cool = (1.191042e-5 * nu**3 / np.expm1(1.438777 * nu / k) for k in (280.5, 279.5))
        file["radiance"][:] += kelvin * (warm - cool)
    true_ppm = xr.load_dataset(retrieved(spectra, prior)).co2.values
    options = [f"--radiance-bias={kelvin}" for kelvin in bias_k]
    co2watch(
        "adjust", retrieved(biased, prior), *options, "-o", tmp_path / "out.nc", "--home", tmp_path
    )
    new = xr.load_dataset(tmp_path / "out.nc")
    error_ppm = float(np.abs(new.co2_original.values - true_ppm).max())
    assert error_ppm > 0.3
    assert new.co2.values == pytest.approx(true_ppm, abs=left * error_ppm)
    with pytest.raises(InputError, match="has 5 windows"):
        adjusted(biased.with_suffix(".l2.nc"), bias_k=[1, 2])


def test_what_cannot_be_adjusted_is_refused_by_cause(tmp_path):
    granule, field = tir.write_tir(tmp_path, DAY, n=3), flat_model(tmp_path)
    real = tir.write_tir(tmp_path / "real", DAY, n=3, simulated=False)
    for arguments, cause in [
        ((swir.write_l2(tmp_path, DAY, n=3), field), "holds no retrieved profiles"),
        ((granule, granule), "not a model field"),
        ((granule, flat_model(tmp_path, "2015-06")), "none of the soundings"),
        ((real, field), "never get a simulated prior"),
        ((granule, None, [0.2]), "holds no gain"),
    ]:
        with pytest.raises(InputError, match=cause):
            adjusted(*arguments)
