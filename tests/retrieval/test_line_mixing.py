"""CO2's line mixing: the symbols, the labels, the coefficients and the shape."""

import csv
import math
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from co2watch.retrieval import line_mixing, wigner
from co2watch.retrieval.co2_bands import bands_of
from co2watch.retrieval.cross_sections import coupled_cross_section, strengths
from co2watch.retrieval.spectroscopy import UNKNOWN, LineList
from tests.spectra import hitran_spectroscopy


def exact_three_j(a, b, c, m1, m2, m3):
    """Racah's formula, in exact fractions."""
    f = math.factorial
    if not abs(a - b) <= c <= a + b or abs(m1) > a or abs(m3) > c:
        return 0.0
    total = Fraction(0)
    for k in range(max(0, b - c - m1, a - c + m2), min(a + b - c, a - m1, b + m2) + 1):
        sizes = (k, c - b + k + m1, c - a + k - m2, a + b - c - k, a - k - m1, b - k + m2)
        total += Fraction((-1) ** k, math.prod(map(f, sizes)))
    triangle = Fraction(f(a + b - c) * f(a - b + c) * f(b + c - a), f(a + b + c + 1))
    projections = math.prod(map(f, (a + m1, a - m1, b + m2, b - m2, c + m3, c - m3)))
    size = math.sqrt(total**2 * triangle * projections)
    return (-1) ** (a - b - m3) * math.copysign(size, total)


@cache
def bands(real_data):
    found = bands_of(hitran_spectroscopy(real_data).lines["co2"])
    return {(b.isotopologue[0], b.lower_level[0], b.upper_level[0]): b for _, b in found}


@settings(max_examples=150)
@given(st.integers(0, 80), st.integers(0, 80), st.integers(1, 80), st.integers(0, 5))
def test_three_j_symbols_equal_exact_ones(a, b, half_transfer, axial):
    exact = exact_three_j(a, 2 * half_transfer, b, axial, 0, -axial)
    assert wigner.three_j(axial)[a, b, half_transfer - 1] == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize(("a", "b", "c", "d"), [(3, 4, 7, 8), (20, 20, 11, 10), (79, 80, 77, 77)])
def test_six_j_symbols_are_normalised(a, b, c, d):
    transfers = range(max(abs(a - d), abs(b - c)), min(a + d, b + c) + 1)
    total = sum(3 * (2 * n + 1) * wigner.six_j(a, b, c, d, n) ** 2 for n in transfers)
    assert total == pytest.approx(1, abs=1e-8)


@pytest.mark.slow
def test_coefficients_agree_with_the_expected_ones_and_obey_the_sum_rule(real_data):
    with (real_data / "expected" / "co2_first_order_mixing.csv").open() as stream:
        table = np.array(list(csv.reader(stream))[1:], float)
    assert len(bands(real_data)) == 20
    for name, band in bands(real_data).items():
        expected = table[(table[:, :3] == name).all(axis=1)]
        expected = expected[np.argsort(expected[:, 5])]
        ours = line_mixing.first_order(band)
        assert np.array_equal(expected[:, 3:6].T, [band.j_lower, band.j_upper, band.wavenumber])
        for column, kelvin in enumerate(line_mixing.TEMPERATURES_K):
            weight = line_mixing.populations(band, kelvin) * line_mixing.dipoles(band) ** 2
            y, wanted = ours[:, column], expected[:, 6 + column]
            assert weight @ np.abs(y - wanted) < 0.005 * weight @ np.abs(wanted), name
            assert abs(weight @ y) < 1e-10 * weight @ np.abs(y)


def test_the_relaxation_matrix_is_balanced_and_conserves_the_dipole(real_data):
    band = bands(real_data)[1, 1101, 10001]
    matrix, population = line_mixing.relaxation(band)[4], line_mixing.populations(band, 296)
    assert matrix.diagonal() == pytest.approx(band.air_width)
    assert matrix * population == pytest.approx((matrix * population).T)
    dipole, strong = line_mixing.dipoles(band), band.strength > 1e-4 * band.strength.max()
    assert (dipole @ matrix / dipole)[strong] == pytest.approx(0, abs=1e-12)


def test_lines_are_labelled_without_their_weights_too(real_data):
    lines = hitran_spectroscopy(real_data).lines["co2"]
    bare = replace(lines, j_lower=np.empty(0), j_upper=np.empty(0))
    assert line_mixing.coupled_share(lines) == pytest.approx(0.994, abs=5e-4)
    assert line_mixing.coupled_share(bare) == pytest.approx(0.994, abs=5e-4)


def test_the_lists_own_labels_couple_a_band_that_we_do_not_know(real_data):
    known = bands(real_data)[1, 1101, 10001]
    moved = replace(
        known, lower_energy=known.lower_energy + 333.3, upper_level=known.upper_level + 1
    )
    coupled, others = line_mixing.couple(moved)
    assert len(others) == 0
    assert coupled.coefficients == pytest.approx(line_mixing.first_order(known), rel=1e-6)
    unlabelled = replace(moved, lower_level=np.full(len(moved), UNKNOWN))
    assert line_mixing.coupled_share(unlabelled) == 0


def test_the_two_halves_of_a_doublet_are_coupled_apart(real_data):
    band = bands(real_data)[1, 1101, 2201]
    twins = [
        replace(band, wavenumber=band.wavenumber + 1e-6 * n, symmetry=np.full(len(band), n))
        for n in (0, 1)
    ]
    coupled, _ = line_mixing.couple(LineList.joined(twins))
    one = coupled.coefficients[coupled.lines.symmetry == 1]
    assert one == pytest.approx(line_mixing.first_order(band), rel=1e-4, abs=1e-7)


def test_a_band_whose_centre_is_missing_stays_uncoupled(real_data):
    band = bands(real_data)[1, 1, 1101]
    assert line_mixing.coupled_share(band.take(band.wavenumber > 675)) == 0


@pytest.mark.parametrize(("hpa", "kelvin"), [(900.0, 296.0), (150.0, 200.0)])
def test_coupled_lines_equal_the_plain_formula(real_data, hpa, kelvin):
    coupled, _ = line_mixing.couple(bands(real_data)[1, 1101, 10001])
    lines, nu, atm = coupled.lines, np.arange(715, 730, 0.0025), hpa / 1013.25
    y = coupled.coefficients[:, list(line_mixing.TEMPERATURES_K).index(kelvin)]
    x = nu[:, None] - lines.wavenumber - atm * lines.shift
    g = atm * lines.air_width * (296 / kelvin) ** lines.width_exponent
    shape = (
        (g + atm * y * x) * (1 / (x**2 + g**2) - (2 - x**2 / 625) / (625 + g**2)) * (abs(x) < 25)
    )
    at_point, at_line = (v * np.tanh(0.719388 * v / kelvin) for v in (nu, lines.wavenumber))
    plain = shape @ (strengths(lines, kelvin) / np.pi / at_line) * at_point
    assert coupled_cross_section(coupled, nu, hpa, kelvin) == pytest.approx(plain, rel=0.01, abs=0)
