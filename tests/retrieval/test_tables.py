from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from co2watch.errors import InputError
from co2watch.pipeline.retrieving.absorption import tables_for, tables_key
from co2watch.retrieval.cross_sections import cross_sections
from co2watch.retrieval.synthetic import synthetic_spectroscopy
from co2watch.retrieval.tables import build_tables, ranges_for, strong_lines
from tests.spectra import GOSAT_WINDOWS, TES_WINDOWS, hitran_spectroscopy

SYNTHETIC = synthetic_spectroscopy()


def test_ranges_have_a_margin_and_are_merged():
    assert ranges_for(GOSAT_WINDOWS) == ((675, 765), (775, 810), (915, 1005), (1025, 1105))
    assert ranges_for(TES_WINDOWS) == ((645, 790), (950, 1020), (1055, 1135))


@given(st.lists(st.tuples(st.floats(600, 1200), st.floats(0, 100)), min_size=1, max_size=6))
def test_ranges_hold_every_window_and_never_touch(spans):
    windows = [(low, low + width) for low, width in spans]
    ranges = ranges_for(windows)
    assert (np.diff(np.ravel(ranges)) > 0).all()
    assert all(any(a <= low - 15 and high + 15 <= b for a, b in ranges) for low, high in windows)


def test_each_node_holds_the_direct_cross_section():
    steps = []
    tables = build_tables(SYNTHETIC, [(720, 721), (1050, 1052)], lambda *step: steps.append(step))
    assert steps == [(done, len(steps) - 1) for done in range(len(steps))]
    assert tables.absorbers == ("co2", "h2o", "h2o_self", "o3")
    assert np.exp(tables.log_pressure[[0, -1]]) == pytest.approx([0.005, 1100])
    for points in (slice(0, 401), slice(401, None)):
        state = np.exp(tables.log_pressure[12]), tables.temperature_k[12, 5]
        for name, cm2 in cross_sections(SYNTHETIC, tables.wavenumber[points], *state).items():
            np.testing.assert_allclose(tables.cross_section[name][12, 5, points], cm2, rtol=1e-3)


def test_only_lines_too_weak_to_show_are_dropped():
    lines = SYNTHETIC.lines["co2"].take(np.zeros(3, int))
    lines = replace(
        lines, strength=np.array([1e-28, 6e-30, 6e-30]), lower_energy=np.array([0, 500.0, 4000.0])
    )
    assert strong_lines("co2", lines).lower_energy.tolist() == [0, 4000]


def test_cached_tables_are_built_once_and_stay_marked_synthetic(tmp_path):
    steps = []
    first = tables_for(SYNTHETIC, [(830, 835)], tmp_path, lambda *step: steps.append(step))
    again = tables_for(SYNTHETIC, [(831, 834)], tmp_path, lambda *_: pytest.fail("built again"))
    assert steps
    assert again.synthetic is True
    assert again.absorbers == first.absorbers
    assert not again.cross_section["h2o"].flags.writeable
    built = build_tables(SYNTHETIC, [(815, 850)]).to_arrays()
    assert all(np.array_equal(built[name], array) for name, array in again.to_arrays().items())


def test_the_key_follows_content_and_ranges():
    keys = {
        tables_key(SYNTHETIC, GOSAT_WINDOWS),
        tables_key(SYNTHETIC, TES_WINDOWS),
        tables_key(replace(SYNTHETIC, water_continuum=None), GOSAT_WINDOWS),
        tables_key(replace(SYNTHETIC, synthetic=False), GOSAT_WINDOWS),
    }
    assert len(keys) == 4


@pytest.mark.parametrize(
    ("low", "high", "reason"), [(800, 2000, "does not cover"), (900, 1000, "part of 930-990")]
)
def test_lines_that_miss_a_window_are_refused(tmp_path, low, high, reason):
    co2 = SYNTHETIC.lines["co2"]
    cut = co2.take((co2.wavenumber < low) | (co2.wavenumber > high))
    with pytest.raises(InputError, match=f"CO2 lines: .*{reason}"):
        tables_for(
            replace(SYNTHETIC, lines=SYNTHETIC.lines | {"co2": cut}), GOSAT_WINDOWS, tmp_path
        )


def test_synthetic_lines_cover_both_instruments():
    assert SYNTHETIC.gaps(GOSAT_WINDOWS) == SYNTHETIC.gaps(TES_WINDOWS) == []


@pytest.mark.parametrize(
    ("gas", "low", "high"),
    [("co2", 690, 715), ("co2", 715, 750), ("co2", 930, 990), ("o3", 1040, 1090)],
)
def test_synthetic_bands_are_about_as_strong_as_the_real_ones(real_data, gas, low, high):
    ours, real = (
        lines.strength[(lines.wavenumber > low) & (lines.wavenumber < high)].sum()
        for lines in (SYNTHETIC.lines[gas], hitran_spectroscopy(real_data).lines[gas])
    )
    assert 0.75 < ours / real < 1.25
