"""Whole retrievals, against known truths, reruns and measured spectra."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

from co2watch.retrieval import gosat, planck, tes
from co2watch.retrieval.adjustments import change_prior, radiance_bias_ppm
from co2watch.retrieval.instrument_errors import ringing
from co2watch.retrieval.options import RetrievalOptions
from co2watch.retrieval.screening import measurement_of
from co2watch.retrieval.sounding import Quality
from co2watch.retrieval.state import shifted
from co2watch.retrieval.strategies import kernel_space
from co2watch.science.corrections import TES_KERNEL_FACTOR
from tests import outside_spectra, truths
from tests.truths import OPTIONS, observed, prior_observation, prior_scene, retrieved, tuned

pytestmark = pytest.mark.slow

both = pytest.mark.parametrize("strategy", ["gosat", "tes"])
TIGHT = {"gosat_convergence": 1e-4, "tes_convergence": 1e-4}


def at_prior(strategy, **where):
    """Return the model, a noiseless observation whose truth is its prior, and that truth."""
    forward, observation = tuned(strategy), prior_observation(10, **where)
    scene = prior_scene(strategy, forward, observation)
    return forward, observed(forward, observation, scene), scene


def test_gosat_layers_are_those_published():
    table_1_hpa = [682.10, 585.63, 502.47, 430.97, 369.64, 314.23, 262.10, 216.36]  # Saitoh, 2017
    result = retrieved("gosat", *at_prior("gosat")[:2])
    assert result.pressure_hpa[2:10] == pytest.approx(table_1_hpa, abs=1.5)
    assert result.edges_hpa[[0, 1, 28]] == pytest.approx([1005, 857.7, 0.1])
    assert len(gosat.FULL_LEVELS_HPA) == 78


def test_tes_levels_are_those_of_the_kernel_factors():
    forward, observation, scene = at_prior("tes")
    result = retrieved("tes", forward, observation)
    table_hpa = [hpa for hpa, _ in TES_KERNEL_FACTOR]
    assert result.pressure_hpa == pytest.approx([1005, *table_hpa[1:]], rel=1e-4)
    assert result.edges_hpa is None
    assert len(scene.atmosphere.edges_hpa) == 65


@pytest.mark.parametrize(("strategy", "buried"), [("gosat", 3), ("tes", 2)])
def test_what_lies_inside_a_mountain_is_nan(strategy, buried):
    result = retrieved(strategy, *at_prior(strategy, surface_hpa=600.0, land=True)[:2])
    above = np.arange(len(result.co2_ppm)) >= buried
    assert result.quality == 0
    for values in (
        result.co2_ppm,
        result.pressure_hpa,
        *result.errors_ppm.values(),
        *result.gain.T,
    ):
        assert (np.isfinite(values) == above).all()
    assert (np.isfinite(result.kernel) == np.outer(above, above)).all()
    assert result.co2_ppm[above] == pytest.approx(result.prior_ppm[above], abs=1e-3)


@both
@pytest.mark.parametrize("surface_hpa", [1080.0, 909.2, 908.6, 858.3, 857.7, 490.0])
def test_ground_may_lie_on_or_beside_a_level(strategy, surface_hpa):
    assert retrieved(strategy, *at_prior(strategy, surface_hpa=surface_hpa)[:2]).quality == 0


@pytest.mark.parametrize(("prior", "within_ppm"), [("published", 0.03), ("correlated", 0.1)])
def test_gosat_solution_is_the_fixed_point_of_the_published_iteration(prior, within_ppm):
    """On all 28 layers of every profile, where the correlated prior retrieves some modes."""
    forward, options = tuned("gosat"), RetrievalOptions(prior=prior)
    observation = truths.sounding("gosat", forward, 3).observation
    space = gosat.state_space(forward, observation, options)
    weight = measurement_of(forward.instrument.wavenumber, observation, options).weight
    inverses = [np.linalg.pinv(block.mapping) for block in space.blocks.values()]
    parts = [w @ b.covariance @ w.T for w, b in zip(inverses, space.blocks.values(), strict=True)]
    covariance, ends = block_diag(*parts), np.cumsum([len(part) for part in parts])

    def spectrum_of(z):
        pairs = zip(space.blocks.items(), np.split(z, ends[:-1]), strict=True)
        changes = {name: block.mapping @ part for (name, block), part in pairs}
        rung = changes["ringing"] @ ringing(forward.instrument)
        return forward.radiance(shifted(space.prior, changes)) + rung

    z, steps = np.zeros(len(covariance)), np.diag(0.5 * np.sqrt(np.diag(covariance)))
    for _ in range(6):
        spectrum = spectrum_of(z)
        kw = np.transpose(
            [(spectrum_of(z + d) - spectrum_of(z - d)) / (2 * d.sum()) for d in steps]
        )
        gain = np.linalg.inv(kw.T * weight**2 @ kw + np.linalg.inv(covariance)) @ kw.T * weight**2
        z = gain @ (observation.radiance - spectrum + kw @ z)

    result, rows = retrieved("gosat", forward, observation, prior=prior, **TIGHT), slice(ends[0])
    above = np.isfinite(result.co2_ppm)
    assert (result.co2_ppm - result.prior_ppm)[above] == pytest.approx(z[rows], abs=within_ppm)
    assert result.dof == pytest.approx(np.trace((gain @ kw)[rows, rows]), rel=0.02)
    seen_k, fitted_k = planck.brightness_temperature_k(
        forward.instrument.wavenumber, [observation.radiance, spectrum]
    )
    assert result.residual_rms_k == pytest.approx(np.std(seen_k - fitted_k), abs=0.002)


@pytest.mark.parametrize(("strategy", "count"), [("gosat", 100), ("tes", 40)])
def test_errors_are_as_large_as_predicted(strategy, count):
    forward = tuned(strategy)
    soundings = [truths.sounding(strategy, forward, seed) for seed in range(count)]
    pairs = [(one, retrieved(strategy, forward, one.observation)) for one in soundings]
    assert all(result.converged for _, result in pairs)
    assert np.mean([result.chi_square for _, result in pairs]) == pytest.approx(1, abs=0.05)
    smoothed, whole = [], []
    for one, result in pairs:
        total = sum(part**2 for part in result.errors_ppm.values())
        observational = total - result.errors_ppm["smoothing"] ** 2
        smoothed.append((result.co2_ppm - one.smoothed_ppm(result)) / np.sqrt(observational))
        whole.append((result.co2_ppm - one.true_ppm(result)) / np.sqrt(total))
    for scaled in (np.array(smoothed)[:, 2:10], np.array(whole)[:, 2:10]):
        assert np.sqrt(np.nanmean(scaled**2)) == pytest.approx(1, abs=0.25)
        assert abs(np.nanmean(scaled)) < 0.4


@both
def test_kernel_matches_perturbed_retrievals(strategy):
    forward, observation, scene = at_prior(strategy, land=True)
    space = truths.STRATEGIES[strategy].state_space(forward, observation, OPTIONS)
    if strategy == "tes":
        space = tes.second_space(space, np.zeros(space.size))
    name, size, units = ("co2", 0.03, np.log) if strategy == "tes" else ("co2_ppm", 12, np.asarray)
    block, columns = space.blocks[name], []
    for change in (
        size * (block.mapping if block.spread is None else block.spread @ block.mapping).T
    ):
        more, less = (
            retrieved(strategy, forward, observed(forward, observation, truth), **TIGHT)
            for truth in (shifted(scene, {name: change}), shifted(scene, {name: -change}))
        )
        columns.append((units(more.co2_ppm) - units(less.co2_ppm)) / (2 * size))
    actual, kernel = np.transpose(columns), retrieved(strategy, forward, observation).kernel
    assert (np.abs(kernel - actual).max(axis=1) < 0.05 * np.abs(actual).max(axis=1)).all()


def test_second_step_alone_would_give_another_kernel():
    forward, observation, _ = at_prior("tes")
    first = tes.state_space(forward, observation, OPTIONS)
    second, nu = tes.second_space(first, np.zeros(first.size)), forward.instrument.wavenumber
    measurement = measurement_of(nu, observation, OPTIONS)
    laser = replace(measurement, weight=measurement.weight * ((nu > 968) & (nu < 989.67)))
    fit = second.fit(laser, 5, 0.01, np.zeros(second.size))
    co2 = second.blocks["co2"]
    gain = fit.gain(co2.modes @ second.selection("co2"))
    alone = fit.tangent.responses(gain, second.blocks)["co2"] @ co2.mapping
    two_step = retrieved("tes", forward, observation).kernel
    assert np.abs(alone - two_step).max() > 0.2 * np.abs(two_step).max()


@both
def test_change_of_prior_matches_a_rerun(strategy):
    forward, observation, _ = at_prior(strategy, surface_hpa=800.0)
    air = observation.prior
    other = replace(air, ppm={**air.ppm, "co2": air.ppm["co2"] + 8})
    old = retrieved(strategy, forward, observation, **TIGHT)
    new = retrieved(strategy, forward, replace(observation, prior=other), **TIGHT)

    changed = change_prior(
        old.co2_ppm, old.prior_ppm, new.prior_ppm, old.kernel, kernel_space(strategy)
    )

    assert np.nanmax(new.prior_ppm - new.co2_ppm) > 1  # the spectrum pulls the new prior back
    assert changed == pytest.approx(new.co2_ppm, abs=0.15, nan_ok=True)


@both
def test_radiance_bias_matches_a_rerun(strategy):
    forward, observation, _ = at_prior(strategy)
    nu = forward.instrument.wavenumber
    bias = 0.2 * planck.radiance_per_kelvin(nu, 280)
    plain = retrieved(strategy, forward, observation, **TIGHT)
    biased = replace(observation, radiance=observation.radiance + bias)
    actual = retrieved(strategy, forward, biased, **TIGHT).co2_ppm - plain.co2_ppm
    assert np.abs(actual).max() > 0.5
    expected = radiance_bias_ppm(plain.gain, bias)
    assert expected == pytest.approx(actual, abs=0.05 * np.abs(actual).max())


@pytest.mark.parametrize(("depth", "cloud_hpa"), [(0.2, 450.0), (1.0, 300.0), (3.0, 550.0)])
def test_tes_finds_the_cloud(depth, cloud_hpa):
    forward, observation, scene = at_prior("tes")
    cloudy = observed(forward, observation, replace(scene, cloud_depth=depth, cloud_hpa=cloud_hpa))
    result = retrieved("tes", forward, cloudy, skip_cloudy=True)
    assert result.quality == (Quality.CLOUDY if depth > 0.5 else 0)
    assert result.cloud_depth == pytest.approx(depth, rel=0.2)


def test_tes_tells_cold_ground_from_cloud():
    forward, observation, scene = at_prior("tes")
    cold = observed(forward, observation, replace(scene, surface_k=scene.surface_k - 25))
    assert retrieved("tes", forward, cold).quality == 0


def test_tes_fits_emissivity_over_land_only():
    forward, observation, scene = at_prior("tes", land=True)
    quartz = replace(scene, emissivity_offset=np.array([0, 0, -0.08, -0.08]))
    observation = observed(forward, observation, quartz)
    assert retrieved("tes", forward, observation).residual_rms_k < 0.02
    assert retrieved("tes", forward, replace(observation, over_land=False)).residual_rms_k > 0.1


def test_measured_spectra_are_fitted(real_data):
    forward, soundings = outside_spectra.cris(real_data)
    night, day = (retrieved("gosat", forward, one) for one in soundings)
    assert (night.quality, day.quality) == (Quality.CLOUDY, 0)
    assert max(night.residual_rms_k, day.residual_rms_k) < 0.5
