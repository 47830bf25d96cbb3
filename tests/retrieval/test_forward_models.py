from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import BarycentricInterpolator

from co2watch.pipeline.retrieving.forward_models import tuned_for
from co2watch.retrieval import planck
from co2watch.retrieval.branches import Q_BRANCHES
from co2watch.retrieval.reference import Reference
from co2watch.retrieval.scene import Atmosphere
from co2watch.retrieval.synthetic import synthetic_spectroscopy
from co2watch.retrieval.tuned import Tuned, tune
from tests import truths
from tests.scenes import GASES, error_k, instrument, kcarta_errors_k, varied_scene
from tests.spectra import CACHE, GOSAT_WINDOWS, hitran_spectroscopy, hitran_tables, synthetic_tables

pytestmark = pytest.mark.slow

# Two surfaces within reach of each other's channels, and the ozone band.
NARROW = ((733.0, 736.0), (736.0, 740.0), (1060.0, 1063.0))


@pytest.fixture(scope="module")
def reference():
    return Reference(synthetic_tables(), instrument(NARROW))


@pytest.fixture(scope="module")
def tuned():
    return tune(synthetic_tables(), instrument(NARROW))


@pytest.fixture(params=["reference", "tuned"])
def model(request):
    return request.getfixturevalue(request.param)


def cloudy_scene(layers=24):
    return replace(varied_scene(1, NARROW, layers), cloud_depth=0.4, cloud_hpa=480.0)


def with_air(scene, **changes):
    return replace(scene, atmosphere=replace(scene.atmosphere, **changes))


def black(scene):
    return replace(scene, hinge_emissivity=np.ones(8), emissivity_offset=np.zeros(3))


def moved(scene, name, step):
    air = scene.atmosphere
    if name == "temperature":
        return with_air(scene, temperature_k=air.temperature_k + step)
    if name in GASES:
        return with_air(scene, ppm={**air.ppm, name: air.ppm[name] * np.exp(step)})
    field = "emissivity_offset" if name == "emissivity" else name
    return replace(scene, **{field: getattr(scene, field) + step})


STEPS = {
    "temperature": 0.1,
    "h2o": 0.05,
    "co2": 0.05,
    "o3": 0.05,
    "surface_k": 0.5,
    "emissivity": 0.01,
    "cloud_depth": 0.01,
    "cloud_hpa": 1.0,
}


@pytest.mark.parametrize("name", STEPS)
def test_jacobians_match_finite_differences(model, name):
    scene = cloudy_scene(12)
    analytic = model.linearise(scene).jacobian(name)
    steps = [STEPS[name]] if "cloud" in name else STEPS[name] * np.eye(analytic.shape[1])
    rounding = 1e-4 if isinstance(model, Tuned) else 1e-9  # of a radiance, in its precision
    for step, column in zip(steps, analytic.T, strict=True):
        up, down = (model.radiance(moved(scene, name, sign * step)) for sign in (1, -1))
        change = (up - down) / 2
        assert column * STEPS[name] == pytest.approx(
            change, abs=0.005 * np.abs(change).max() + rounding
        )
    assert np.abs(analytic).max() * STEPS[name] > 200 * rounding


def test_linearise_gives_the_same_spectrum(model):
    scene = cloudy_scene()
    assert model.linearise(scene).radiance == pytest.approx(model.radiance(scene), rel=5e-6)


def plain_cross_section(tables, name, points, hpa, kelvin):
    def through_three(grid, x, value_at):
        x = np.clip(x, grid[0], grid[-1])
        first = min(np.flatnonzero(grid <= x)[-1], len(grid) - 3)
        values = [value_at(index) for index in range(first, first + 3)]
        return BarycentricInterpolator(grid[first : first + 3], values)(x)

    def in_row(row):
        table = tables.cross_section[name][row][:, points].astype(float)
        return through_three(tables.temperature_k[row], kelvin, table.__getitem__)

    return through_three(tables.log_pressure, np.log(hpa), in_row)


def plain_radiance(tables, points, scene, window):
    """Schwarzschild's equation, a layer at a time."""
    air, nu, passed = scene.atmosphere, tables.wavenumber[points], []
    below_cloud = 1 / (1 + np.exp(np.log(scene.cloud_hpa / air.edges_hpa) / 0.04))
    for layer, kelvin in enumerate(air.temperature_k):
        bottom, top = air.edges_hpa[layer : layer + 2]
        hpa, water = (bottom + top) / 2, air.ppm["h2o"][layer] / 1e6
        radius = (6371 + 7.3 * np.log(air.edges_hpa[0] / hpa)) / 6371
        grams = (bottom - top) * 1000 / (980.665 / radius**2)
        dry = grams / (28.9647 + 18.01528 * water) * 6.02214076e23
        columns = {gas: dry * air.ppm[gas][layer] / 1e6 for gas in GASES}
        columns["h2o_self"] = columns["h2o"] * water / (1 + water)
        depth = sum(
            n * plain_cross_section(tables, g, points, hpa, kelvin) for g, n in columns.items()
        )
        depth += scene.cloud_depth * (below_cloud[layer] - below_cloud[layer + 1])
        angle = np.arcsin(np.sin(np.radians(scene.zenith_deg)) / radius)
        passed.append((np.exp(-depth / np.cos(angle)), planck.radiance(nu, kelvin)))
    beam = 0
    for clear, source in reversed(passed):
        beam = beam * clear + source * (1 - clear)
    emissivity = np.interp(nu, scene.hinge_wavenumber, scene.hinge_emissivity)
    emissivity = emissivity + scene.emissivity_offset[window]
    beam = emissivity * planck.radiance(nu, scene.surface_k[window]) + (1 - emissivity) * beam
    for clear, source in passed:
        beam = beam * clear + source * (1 - clear)
    return beam


def test_reference_equals_a_plain_implementation(reference):
    scene = cloudy_scene()
    wavenumber, radiance = reference.monochromatic(scene)
    points = np.searchsorted(reference.tables.wavenumber, wavenumber[::37])
    window = np.searchsorted([736.0, 900.0], wavenumber[::37])
    expected = plain_radiance(reference.tables, points, scene, window)
    assert radiance[::37] == pytest.approx(expected, rel=1e-7)


@settings(max_examples=8)
@given(kelvin=st.floats(200, 310), zenith=st.floats(0, 65), cloud=st.floats(0, 5))
def test_an_isothermal_scene_is_a_black_body(reference, tuned, kelvin, zenith, cloud):
    scene = with_air(black(cloudy_scene()), temperature_k=np.full(24, kelvin))
    scene = replace(scene, surface_k=np.full(3, kelvin), zenith_deg=zenith, cloud_depth=cloud)
    nu = reference.instrument.wavenumber
    exact, fast = (
        planck.brightness_temperature_k(nu, m.radiance(scene)) for m in (reference, tuned)
    )
    assert exact == pytest.approx(kelvin, abs=1e-3)
    assert np.sqrt(np.mean((fast - kelvin) ** 2)) < 0.05


def test_without_absorbers_each_point_shows_its_nearest_surface(reference):
    scene = with_air(replace(cloudy_scene(), cloud_depth=0.0), ppm={"unknown": np.ones(24)})
    nu, radiance = reference.monochromatic(scene)
    window = np.searchsorted([736.0, 900.0], nu)
    emissivity = np.interp(nu, scene.hinge_wavenumber, scene.hinge_emissivity)
    grey = emissivity + scene.emissivity_offset[window]
    assert radiance == pytest.approx(grey * planck.radiance(nu, scene.surface_k[window]), rel=1e-12)


def test_a_mirror_shows_the_cloud_twice(reference):
    air = Atmosphere(np.geomspace(1000, 1, 31), np.full(30, 240.0), {})
    scene = replace(black(cloudy_scene()), atmosphere=air, emissivity_offset=-np.ones(3))
    nu, radiance = reference.monochromatic(replace(scene, zenith_deg=0.0))
    assert radiance == pytest.approx(planck.radiance(nu, 240.0) * -np.expm1(-2 * 0.4), rel=1e-9)


def test_a_layer_cut_away_by_the_ground_changes_nothing(model):
    scene = cloudy_scene()
    air = scene.atmosphere
    padded = Atmosphere(
        np.insert(air.edges_hpa, 0, air.edges_hpa[0]),
        np.insert(air.temperature_k, 0, 300.0),
        {gas: np.insert(ppm, 0, 100.0) for gas, ppm in air.ppm.items()},
    )
    assert model.radiance(replace(scene, atmosphere=padded)) == pytest.approx(model.radiance(scene))


def test_a_minor_absorber_is_carried_through_tuning():
    tables, windows = synthetic_tables(), ((790.0, 793.0),)
    ripple = 1e-18 * (1 + np.sin(5 * tables.wavenumber) ** 8).astype(np.float32)
    sections = {
        **tables.cross_section,
        "cfc": np.broadcast_to(ripple, (*tables.temperature_k.shape, ripple.size)),
    }
    tables = replace(tables, absorbers=tuple(sections), cross_section=sections)
    channels = instrument(windows, masked=Q_BRANCHES)  # they would hide the absorber
    exact, fast = Reference(tables, channels), tune(tables, channels)
    clean = varied_scene(0, windows)
    scene = with_air(clean, ppm={**clean.atmosphere.ppm, "cfc": np.full(77, 1e-3)})
    assert error_k(exact.instrument, exact.radiance(scene), exact.radiance(clean)).max() < -0.3
    assert (
        np.abs(error_k(exact.instrument, fast.radiance(scene), exact.radiance(scene))).max() < 0.05
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"temperature_k": np.full(24, np.nan)}, "not finite"),
        ({"temperature_k": np.full(23, 250.0)}, "one value"),
        ({"temperature_k": np.zeros(24)}, "positive"),
        ({"edges_hpa": np.geomspace(1, 1000, 25)}, "must fall"),
    ],
)
def test_an_impossible_atmosphere_is_refused(model, change, cause):
    with pytest.raises(ValueError, match=cause):
        model.radiance(with_air(cloudy_scene(), **change))


def test_beyond_the_tables_the_spectrum_stays_finite(model):
    scene = with_air(cloudy_scene(), temperature_k=np.linspace(400, 100, 24))
    derivatives = model.linearise(replace(scene, cloud_hpa=5000.0, zenith_deg=89.0))
    assert all(np.isfinite(derivatives.jacobian(name)).all() for name in STEPS)


@pytest.mark.parametrize("lines", ["synthetic", "hitran"])
def test_tuned_follows_the_reference_on_other_atmospheres(request, lines):
    if lines == "hitran":
        folder = request.getfixturevalue("real_data")
        spectroscopy, tables = hitran_spectroscopy(folder), hitran_tables(folder)
    else:
        spectroscopy, tables = synthetic_spectroscopy(), synthetic_tables()
    channels = truths.instrument("gosat")
    exact, fast = Reference(tables, channels), tuned_for(spectroscopy, channels, CACHE)
    assert fast.nodes.synthetic == (lines == "synthetic")
    errors, misses = [], []
    for number in range(10):
        scene = varied_scene(number, GOSAT_WINDOWS)
        wanted, got = exact.linearise(scene), fast.linearise(scene)
        errors.append(error_k(channels, got.radiance, wanted.radiance))
        for name in ("co2", "temperature"):
            miss = np.linalg.norm(got.jacobian(name) - wanted.jacobian(name))
            misses.append(miss / np.linalg.norm(wanted.jacobian(name)))
    assert np.median(misses) < 0.005
    assert max(misses) < 0.02
    assert np.sqrt(np.mean(np.square(errors), axis=1)).max() < 0.015
    assert abs(np.mean(errors)) < 0.001


def test_tuning_is_repeatable_reports_progress_and_survives_storage():
    windows, calls = ((790.0, 791.0),), []
    channels, scene = instrument(windows), varied_scene(0, windows)
    first = tune(synthetic_tables(), channels, lambda *call: calls.append(call))
    arrays = tune(synthetic_tables(), channels).to_arrays()
    assert calls == [(0, 1), (1, 1)]
    assert np.array_equal(
        Tuned.from_arrays(arrays, channels).radiance(scene), first.radiance(scene)
    )
    with pytest.raises(ValueError, match="other channels"):
        Tuned.from_arrays(arrays, instrument(NARROW))


def test_each_window_is_close_to_kcarta(real_data):
    for window, errors in kcarta_errors_k(real_data).items():
        assert np.sqrt(np.mean(errors**2)) < 0.7, window
        assert np.abs(errors).max() < 2, window
