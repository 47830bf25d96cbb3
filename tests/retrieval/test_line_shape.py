import numpy as np
import pytest

from co2watch.retrieval import planck
from co2watch.retrieval.line_shape import FLAT_CM1, line_shape, segments_of
from co2watch.retrieval.scene import Instrument
from tests.outside_spectra import convolved
from tests.scenes import instrument, kcarta_monochromatic, through_interferometer
from tests.spectra import GOSAT_WINDOWS

GRID = 675 + 0.0025 * np.arange(28001)
WINDOWS = ((690.0, 705.0), (705.0, 730.0))


@pytest.mark.parametrize(
    ("apodisation", "width"),
    [
        ("none", 1.207),
        ("hamming", 1.815),
        ("norton-beer-weak", 1.207 * 1.2),
        ("norton-beer-medium", 1.207 * 1.4),
        ("norton-beer-strong", 1.207 * 1.6),
    ],
)
def test_line_shapes_have_unit_area_and_their_known_widths(apodisation, width):
    offset = np.arange(-16, 16, 0.0002)
    shape = line_shape(offset, 2.5, apodisation)
    assert shape.sum() * 0.0002 == pytest.approx(1, abs=1e-5)
    assert np.ptp(offset[shape > shape.max() / 2]) * 2 * 2.5 == pytest.approx(width, rel=0.005)


def test_iasis_line_shape_is_the_transform_of_its_truncated_gaussian():
    offset, x = np.linspace(-9, 9, 73) + 0.01, (np.arange(20000) + 0.5) / 10000
    window = np.exp(-((np.pi * 0.5 * x) ** 2) / (4 * np.log(2)))
    summed = 2 * np.cos(2 * np.pi * np.outer(offset, x)) @ window / 10000
    assert line_shape(offset, 2.0, "gaussian") == pytest.approx(summed, abs=1e-6)
    half, peak = line_shape(np.array([0.25, 0]), 2.0, "gaussian")
    assert half / peak == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("strength", "factor"), [("weak", 0.7347), ("medium", 0.6604), ("strong", 0.6066)]
)
def test_norton_beer_reduces_noise_as_the_tes_processor_has_it(strength, factor):
    taps = line_shape(np.arange(-300, 301) / 16.9, 8.45, f"norton-beer-{strength}") / 16.9
    assert np.linalg.norm(taps) == pytest.approx(factor, abs=2e-3)


def test_the_sinc_is_exact_until_it_fades():
    offset = np.linspace(0.01, FLAT_CM1, 500)
    exact = np.sin(2 * np.pi * 0.8 * offset) / (np.pi * offset)
    assert line_shape(offset, 0.8, "none") == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize(
    ("max_path_cm", "apodisation"),
    [(0.8, "none"), (0.8, "hamming"), (2.5, "none"), (8.45, "norton-beer-medium"), (8.45, "none")],
)
def test_condensed_convolution_equals_the_direct_sum(max_path_cm, apodisation):
    channels = instrument(WINDOWS, 0.91, max_path_cm, apodisation)
    values = np.random.default_rng(1).random(GRID.size)
    shapes = line_shape(channels.wavenumber[:, None] - GRID, max_path_cm, apodisation)
    direct = shapes @ values / shapes.sum(axis=1)
    assert convolved(GRID, values, channels) == pytest.approx(direct, abs=1e-6)


@pytest.mark.parametrize(("spacing", "max_path_cm"), [(0.625, 0.8), (0.1995, 2.5)])
def test_fading_the_sinc_costs_less_than_the_noise(real_data, spacing, max_path_cm):
    channels = instrument(GOSAT_WINDOWS, spacing, max_path_cm)
    wavenumber, radiance = kcarta_monochromatic(real_data)
    faded, whole = (
        planck.brightness_temperature_k(channels.wavenumber, method(wavenumber, radiance, channels))
        for method in (convolved, through_interferometer)
    )
    assert np.sqrt(np.mean((faded - whole) ** 2)) < 0.25


def test_a_point_belongs_to_the_nearest_window():
    channels = instrument(((690.0, 700.0), (710.0, 730.0)))
    for segment in segments_of(GRID, channels, 50.0):
        assert set(GRID[segment.points] > 705) == {segment.window == 1}


def test_channels_beyond_the_tables_or_out_of_order_are_refused():
    with pytest.raises(ValueError, match="do not reach"):
        segments_of(GRID, instrument(((680.0, 700.0),)), 50.0)
    with pytest.raises(ValueError, match="ascending"):
        segments_of(GRID, Instrument(np.array([700.0, 699.0]), 2.5, "none", WINDOWS), 50.0)
