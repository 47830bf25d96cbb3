"""Which alarms a set of series gives, and what an operator's decisions do to them."""

import numpy as np
import pytest
from sqlalchemy import delete, select

from co2watch.errors import UsageError
from co2watch.pipeline.drift import alarms, decisions, testing
from co2watch.pipeline.drift.series import Labels, Series
from co2watch.store.models import DriftSeries

START = np.datetime64("2010-01")


def series(product, reference, shift, months=range(40), *, noise_ppm=0.3, version="1"):
    """`shift` maps the first month of each step to its size, or gives each month's bias."""
    month = np.array(months, int)
    random = np.random.default_rng([*f"{product}{reference}".encode()])
    bias_ppm = random.normal(0, noise_ppm, 200)[month]
    if callable(shift):
        bias_ppm += shift(month)
    else:
        bias_ppm += sum(ppm * (month >= onset) for onset, ppm in shift.items())
    labels = Labels(product, version, reference, "all", "all", "column", False)
    return Series.unmixed(labels, START + month, bias_ppm, 0.1 + 0 * month, np.ones_like(month))


def judged(store, *every, stale=frozenset()):
    """Test these series as the publication does, and return all alarms."""
    with store.write() as db:
        rows = testing.Tester(store.settings.drift, 4.5, testing.accepted(db)).rows(every, {})
        alarms.update(db, store.settings, rows, stale)
        db.execute(delete(DriftSeries))
        db.add_all(rows)
        return alarms.listed(db, ended=True)


def states(store, steps_ppm, months):
    every = [series("p", "model", steps_ppm, months)] if months else []
    return [alarm["state"] for alarm in judged(store, *every)]


def events(alarm):
    return [entry["event"] for entry in alarm["history"]]


def drift(month):
    return -2 * np.maximum(month - 23, 0) / 12


def test_series_that_vanish_or_begin_anew_give_no_all_clear(store):
    assert states(store, {30: 3}, range(40)) == ["firing"]
    decisions.acknowledge(store, 1, "")
    for months in ([], [40]):
        assert states(store, {}, months) == ["acknowledged"]
    assert "last test" in judged(store)[0]["evidence"]["remarks"][0]
    assert states(store, {30: 3}, range(41)) == ["acknowledged"]
    assert states(store, {}, range(41)) == ["cleared"]


def test_an_acknowledged_alarm_fires_again_for_a_later_and_larger_change(store):
    steps_ppm = {30: 2, 60: 8}
    assert states(store, steps_ppm, range(40)) == ["firing"]
    decisions.acknowledge(store, 1, "")
    assert states(store, steps_ppm, range(60)) == ["acknowledged"]
    assert states(store, steps_ppm, range(66)) == ["firing"]
    decisions.acknowledge(store, 1, "")
    assert states(store, steps_ppm, range(70)) == ["acknowledged"]


def test_series_that_wait_neither_raise_nor_clear_an_alarm(store):
    stepped, flat = series("p", "model", {30: 3}), series("p", "model", {})
    stale = {flat.labels.key}
    assert judged(store, stepped, stale=stale) == []
    judged(store, stepped)
    assert [alarm["state"] for alarm in judged(store, flat, stale=stale)] == ["firing"]


def test_a_third_product_tells_which_one_moved_and_the_alarm_keeps_its_number(store):
    [first] = judged(store, series("b", "a@1", {30: -2}))
    assert first["evidence"]["suspects"] == ["b", "a"]
    third = series("c", "a@1", {30: -2}), series("c", "b@1", {})
    [alarm] = judged(store, series("b", "a@1", {30: -2}), *third)
    assert (alarm["id"], alarm["product"], alarm["evidence"]["suspects"]) == (1, "a", ["a"])
    assert alarm["size_ppm"] == pytest.approx(2, abs=0.4)
    assert events(alarm) == ["raised", "revised"]


def test_aircraft_that_show_the_step_join_its_alarm(store):
    [alarm] = judged(store, series("b", "a@1", {30: -2}), series("a", "radius", {30: 2}))
    assert alarm["summary"].startswith("The bias of a 1 stepped by +")
    assert len(alarm["evidence"]["series"]) == 2


@pytest.mark.parametrize(("noise_ppm", "suspects"), [(0.3, ["a"]), (4, ["b", "a"])])
def test_a_quiet_series_clears_a_product_only_if_it_is_precise_enough(store, noise_ppm, suspects):
    quiet = series("b", "radius", {}, noise_ppm=noise_ppm)
    [alarm] = judged(store, series("b", "a@1", {30: -2}), quiet)
    assert alarm["evidence"]["suspects"] == suspects


def test_unrelated_products_that_step_together_have_an_alarm_each(store):
    found = judged(store, series("a", "radius", {30: 2}), series("b", "radius", {30: 2}))
    assert sorted(alarm["product"] for alarm in found) == ["a", "b"]


def test_a_new_version_of_the_subtracted_product_is_laid_to_that_product(store):
    old, new = series("b", "a@1", {}, range(24)), series("b", "a@2", {0: -3}, range(24, 40))
    [alarm] = judged(store, old, new)
    assert (alarm["kind"], alarm["product"], alarm["version"]) == ("version", "a", "2")
    assert alarm["size_ppm"] == pytest.approx(3, abs=0.7)


def test_a_baseline_at_the_onset_of_a_drift_warns_and_can_be_moved_and_undone(store):
    def judged_drift():
        [alarm] = judged(store, series("p", "radius", drift, range(60)))
        with store.read() as db:
            return alarm, *db.execute(select(DriftSeries.state, DriftSeries.baseline_from)).one()

    onset = judged_drift()[0]["onset"]
    for note in ("first", "second"):
        decisions.acknowledge(store, 1, note)
    decisions.rebaseline(store, 1, onset, "third")
    alarm, state, _ = judged_drift()
    assert (alarm["state"], state) == ("rebaselined", "sloping")
    assert f"goes on past the baseline of {onset}" in alarm["warning"]

    decisions.rebaseline(store, 1, None, "")
    alarm, state, baseline = judged_drift()
    assert (alarm["warning"], state, baseline) == (None, "too-few", "2014-12")

    decisions.undo_baseline(store, 1, "fourth")
    alarm, state, baseline = judged_drift()
    assert (alarm["state"], state, baseline) == ("acknowledged", "alarm", None)
    assert [(entry["event"], entry["note"]) for entry in alarm["history"]] == [
        ("raised", ""),
        ("acknowledged", "first"),
        ("noted", "second"),
        ("baseline-set", "third"),
        ("goes-on", ""),
        ("baseline-moved", ""),
        ("baseline-undone", "fourth"),
    ]
    with pytest.raises(UsageError, match="no baseline to undo"):
        decisions.undo_baseline(store, 1, "")


def test_a_baseline_is_neither_moved_nor_undone_across_a_later_one(store):
    steps_ppm = {30: 3, 60: 6}
    states(store, steps_ppm, range(40))
    decisions.rebaseline(store, 1, None, "")
    assert states(store, steps_ppm, range(70)) == ["rebaselined", "firing"]
    with pytest.raises(UsageError, match="as the change of alarm 2 follows"):
        decisions.rebaseline(store, 1, "2015-03", "")
    decisions.rebaseline(store, 2, None, "")
    with pytest.raises(UsageError, match="undo that first"):
        decisions.undo_baseline(store, 1, "")
    for number in (2, 1):
        decisions.undo_baseline(store, number, "")
    first, second = judged(store, series("p", "model", steps_ppm, range(70)))
    assert (first["state"], second["state"], second["onset"]) == ("firing", "firing", "2015-01")
    assert "explains its series best" in first["evidence"]["remarks"][0]
