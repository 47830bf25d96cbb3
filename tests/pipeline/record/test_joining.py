import numpy as np
import pytest

from co2watch.science.boxes import SHAPE
from co2watch.settings.record import RecordSettings
from tests.joined_mission import JOINS, record_of, stored_month, stored_months, truth_ppm


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def column(rows, name):
    return np.array([getattr(row, name) for row in rows])


def roles(record):
    return {role["product"]: role for role in record.roles}


@pytest.mark.slow
def test_three_products_give_the_truth_with_no_step_and_honest_errors():
    records = [record_of(stored_months(seed)) for seed in range(16)]
    steps = np.r_[0:20, 23:70, 72:120]
    misses = np.array([column(one.months, "co2_ppm") for one in records]) - truth_ppm(steps)
    stated = np.array([column(one.months, "uncertainty_ppm") for one in records])
    assert rms(misses) < 0.15
    assert 0.8 < rms(misses / stated) < 1.2
    for at in np.searchsorted(steps, JOINS):
        assert abs((misses[:, at : at + 6] - misses[:, at - 6 : at]).mean()) < 0.05

    true_years = truth_ppm(np.arange(120)).reshape(10, 12).mean(axis=1)
    years = column(records[0].years, "year") - 2010
    assert years.tolist() == [0, 2, 3, 4, 5, 6, 7, 8, 9]  # 2011 lacks three months
    for figure, error, true in (
        ("co2_ppm", "uncertainty_ppm", true_years),
        ("increase_ppm", "increase_uncertainty_ppm", np.diff(true_years, prepend=np.nan)),
    ):
        z = np.array(
            [(column(r.years, figure) - true[years]) / column(r.years, error) for r in records]
        )
        assert 0.6 < rms(z[np.isfinite(z)]) < 1.3

    assert roles(records[0])["gosat2"]["reason"].endswith("8 months shared with oco2")
    assert [records[0].months[i].products for i in (0, 30, -1)] == [
        "gosat-swir",
        "gosat-swir oco2",
        "gosat2",
    ]
    assert (records[0].years[4].n_months, records[0].years[4].status) == (10, "filled")


def test_a_product_without_a_shared_month_stays_out_and_the_record_says_why():
    record = record_of(stored_months(0, {"gosat-swir": ([0, 1], 0, 0), "oco2": ([2, 3, 4], 1, 0)}))
    assert [row.month for row in record.months] == ["2010-01", "2010-02"]
    assert "shares no month" in roles(record)["oco2"]["reason"]


def test_the_level_is_that_of_the_chosen_product_or_else_the_longest():
    rows = stored_months(0, {"gosat2": ([0, 1], 0, 0), "oco2": ([1, 2, 3], 2, 0)})
    by_default = record_of(rows)
    chosen = record_of(rows, record=RecordSettings(reference_product="gosat2"))
    assert "as gosat-swir has no month" in roles(by_default)["oco2"]["reason"]
    assert by_default.months[0].co2_ppm - chosen.months[0].co2_ppm == pytest.approx(2, abs=0.3)


def test_the_same_soundings_do_not_average_their_errors_down():
    def errors(*others):
        products = dict.fromkeys(("gosat-swir", *others), (range(10), 0, 0))
        return column(record_of(stored_months(0, products)).months, "uncertainty_ppm")

    assert errors("gosat-swir-l3") == pytest.approx(errors())
    assert (errors("oco2") < 0.9 * errors()).all()


def test_simulated_months_never_join_real_ones():
    rows = stored_months(0, {"gosat-swir": (range(5), 0, 0), "oco2": ([1], 0, 0)})
    for row in rows[:5]:
        row.simulated = True
    record = record_of(rows)
    assert [(row.products, row.status) for row in record.months] == [("oco2", "complete")]
    assert "simulated" in roles(record)["gosat-swir"]["reason"]
    assert record_of(rows[:5]).months[0].status == "simulated-complete"


def test_the_first_days_of_a_month_are_moved_to_its_middle():
    """From October to November 2023 the real mean rose by 1.45 ppm."""
    pattern = np.random.default_rng(0).normal(0, 1, SHAPE)
    pattern -= pattern.mean()
    early = stored_month("gosat-swir", 10, 418.99 - 0.5 + pattern, days=0b11111)
    _, month = record_of([stored_month("gosat-swir", 9, 417.53 + pattern), early]).months
    assert month.status == "preliminary"
    assert month.co2_ppm == pytest.approx(418.99, abs=0.2)
    assert month.uncertainty_ppm > 1.5 * early.uncertainty_ppm


def test_a_few_boxes_that_agree_by_chance_get_no_small_error():
    boxes_ppm = np.full(SHAPE, np.nan)
    boxes_ppm[8:10, :2] = 400
    [month] = record_of([stored_month("oco2", 0, boxes_ppm)]).months
    assert (month.status, month.uncertainty_ppm > 0.3) == ("thin", True)
