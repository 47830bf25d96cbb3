"""What the collector makes of the database."""

import time
from datetime import UTC, date, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import update

from co2watch.formats.own import retrieved_l2
from co2watch.formats.own.coefficient_set import read_set
from co2watch.messaging import CeleryBroker
from co2watch.services.web.metrics import StoreCollector, drift, gauges
from co2watch.simulate import swir, tir
from co2watch.store import catalogue, jobs
from co2watch.store.jobs import Step
from co2watch.store.models import Alarm, DriftSeries, File, Granule, Notification
from co2watch.store.subjects import OfGranule
from tests.harness import ingest
from tests.monitoring import stack

DAY_S = 86_400
EXPIRING_SET = """
name = "expiring"
product = "gosat-tir"
versions = ["V07.00"]
end = 2020-01-31
source = "A test"
correction = { form = "constant", bias_ppm = 1 }
"""


def exposition(store):
    registry = CollectorRegistry()
    registry.register(StoreCollector(store, CeleryBroker(store.settings)))
    return generate_latest(registry).decode()


def scrape(store):
    """Return a function that lists the samples of a metric with these labels."""
    families = text_string_to_metric_families(exposition(store))
    samples = [sample for family in families for sample in family.samples]
    assert len({(s.name, str(s.labels)) for s in samples}) == len(samples)

    def find(name, *, by=None, **labels):
        found = [
            s
            for s in samples
            if s.name == f"co2watch_{name}" and labels.items() <= s.labels.items()
        ]
        return {s.labels[by]: s.value for s in found} if by else [s.value for s in found]

    return find


def add(store, *rows):
    with store.write() as db:
        db.add_all(rows)


def series(version="v005", **changed):
    values = {
        **{"product": "tes", "reference": "radius", "surface": "land", "band": "20N-40N"},
        **{"layers": "column", "simulated": True, "state": "stable", "last_month": "2012-06"},
        **{"n_months": 40, "bias_ppm": -0.5, "threshold": 9.0, "points": {}, "details": {}},
    }
    return DriftSeries(key=version, version=version, **values | changed)


def alarm(state="firing", **changed):
    values = {
        **{"product": "tes", "version": "v005", "simulated": False, "kind": "step", "note": ""},
        **{"summary": "", "onset": "2010-04", "first_alarm": "2011-01", "size_ppm": -0.97},
        **{"evidence": {}, "raised_at": 0, "changed_at": 0},
    }
    return Alarm(state=state, **values | changed)


def test_a_series_shows_its_figures_and_omits_those_it_lacks(store):
    figures = {"standard_error_ppm": 0.3, "slope_ppm_per_year": -0.2, "score": 4.0}
    add(store, series(**figures, slope_low=-0.25, slope_high=-0.15), series("v6", state="too-few"))
    find = scrape(store)
    assert find("bias_ppm", simulated="true", by="version") == {"v005": -0.5, "v6": -0.5}
    assert find("bias_standard_error_ppm") == [0.3]
    assert find("drift_slope_ppm_per_year") == [-0.2]
    assert find("drift_slope_low_ppm_per_year") == [-0.25]
    assert find("drift_slope_high_ppm_per_year") == [-0.15]
    assert (find("drift_score"), find("drift_threshold", version="v005")) == ([4], [9])
    assert find("drift_state", version="v6", by="state") == {"too-few": 1}


def test_past_the_cap_alarming_series_are_kept_and_the_rest_counted(store):
    most = drift.MAX_SERIES
    add(store, *(series(f"v{number}") for number in range(most + 6)))
    add(store, series("z", state="alarm", last_month="2001-01"), series("y", last_month="2020-01"))
    find = scrape(store)
    kept = find("bias_ppm", by="version")
    assert len(kept) == most
    assert {"y", "z"} <= kept.keys()
    assert find("drift_series_left_out") == [8]
    assert find("drift_series", by="state") == {"stable": most + 7, "alarm": 1}


def test_only_open_alarms_have_figures_and_only_unacknowledged_ones_fire(store):
    add(store, *map(alarm, ("firing", "acknowledged", "cleared", "cleared", "rebaselined")))
    find = scrape(store)
    assert find("alarm_firing", by="alarm") == {"1": 1, "2": 0}
    assert find("alarm_rival", by="alarm") == {"1": 0, "2": 0}
    assert find("alarm_size_ppm", alarm="1") == [-0.97]
    onset = datetime(2010, 4, 1, tzinfo=UTC).timestamp()
    assert find("alarm_onset_timestamp_seconds", alarm="1") == [onset]
    counts = find("alarms", product="tes", kind="step", simulated="false", by="state")
    assert counts == {"firing": 1, "acknowledged": 1, "cleared": 2, "rebaselined": 1}


def test_the_newest_alarm_fires_however_many_are_open(store):
    most = drift.MAX_ALARMS
    add(store, *(alarm() for _ in range(most + 1)), alarm("acknowledged"))
    find = scrape(store)
    assert find("alarm_firing") == [1] * most
    assert find("alarm_firing", alarm=str(most + 1)) == [1]
    assert find("alarms_left_out") == [2]


@pytest.mark.slow
def test_odd_versions_stay_valid_and_distinct(store):
    versions = ['a"b\\c\nd', "ü{}", "", "v" * 5000 + "1", "v" * 5000 + "2"]
    add(store, *map(series, versions), alarm(version=versions[0]))
    found = scrape(store)("bias_ppm", by="version")
    assert len(found) == len(versions)
    assert set(versions[:3]) <= found.keys()
    assert max(map(len, found)) == gauges.MAX_LABEL_LENGTH
    stack.check("promtool", "check", "metrics", text=exposition(store))


@pytest.mark.slow
@given(st.lists(st.tuples(st.tuples(st.text(max_size=1), st.booleans()), st.integers(0, 9))))
def test_capped_counts_keep_their_totals(counts):
    capped = gauges.summed(counts, 3, free=1)
    assert len(capped) <= 3 + 2
    for flag in (True, False):
        totals = [sum(n for labels, n in rows if labels[1] == flag) for rows in (counts, capped)]
        assert totals[0] == totals[1]


@pytest.mark.slow
def test_recent_files_are_counted_by_when_they_ended(store, tmp_path):
    assert scrape(store)("last_arrival_timestamp_seconds") == [0]
    for name in "abc":
        (tmp_path / f"{name}.txt").write_text(f"not data {name}\n")
    ingest(store, *tmp_path.glob("*.txt"), swir.write_l2(tmp_path, date(2020, 1, 1)))
    with store.write() as db:
        for name, days in (("a", 2), ("b", 8)):
            older = update(File).where(File.path.endswith(f"/{name}.txt"))
            db.execute(older.values(finished_at=time.time() - days * DAY_S))
    find = scrape(store)
    assert find("recent_files_ended", by="window") == {"1d": 2, "7d": 3}
    assert find("recent_files_quarantined", by="window") == {"1d": 1, "7d": 2}
    assert find("last_arrival_timestamp_seconds") == [pytest.approx(time.time(), abs=60)]
    assert find("jobs_finished_total", queue="files") == [4]


def test_waiting_work_and_messages_have_an_age(store):
    late = [jobs.new(Step.MATCH, OfGranule(-delay), 60, delay_s=delay) for delay in (-1000, -10)]
    not_due = jobs.new(Step.CORRECT, OfGranule(1), 60, delay_s=500)
    add(store, *late, not_due, *(Notification(at=time.time() - s, body={}) for s in (5, 2000)))
    find = scrape(store)
    ages = find("oldest_due_job_age_seconds", by="queue")
    assert (ages["matching"], ages["files"]) == (pytest.approx(1000, abs=60), 0)
    assert find("queue_depth", queue="matching") == [2]
    assert find("undelivered_notifications") == [2]
    assert find("oldest_notification_age_seconds") == [pytest.approx(2000, abs=60)]


@pytest.mark.slow
def test_a_version_is_unknown_if_no_set_covers_its_newest_granule(store, tmp_path):
    gap = {"xco2_corrected": [400, np.nan], "version": "V03.05"}
    ingest(
        store,
        swir.write_l2_arrays(tmp_path / "gap.h5", "2020-01-01T03", 0, 0, [400, 400], **gap),
        tir.write_tir(tmp_path, date(2020, 1, 2), n=7, version="V07.00"),
    )
    find = scrape(store)
    assert find("uncovered_soundings", by="version") == {"V03.05": 1, "V07.00": 7}
    assert find("unknown_version_soundings", by="version") == {"V07.00": 7}

    (tmp_path / "set.toml").write_text(EXPIRING_SET)
    with store.write() as db:
        catalogue.add(db, read_set(tmp_path / "set.toml"))
        catalogue.activate(db, "expiring")
    ingest(store)
    assert scrape(store)("unknown_version_soundings") == []
    ingest(store, tir.write_tir(tmp_path, date(2020, 2, 1), n=3, version="V07.00"))
    assert scrape(store)("unknown_version_soundings") == [3]

    with store.write() as db:
        db.execute(update(Granule).values(format=retrieved_l2.NAME))
    assert scrape(store)("unknown_version_soundings") == []


def test_a_scrape_during_a_database_outage_says_so_and_recovers(store):
    state, away = store.settings.state, store.settings.home / "away"
    store.database.close()
    state.rename(away)
    find = scrape(store)
    assert (find("database_up"), find("files"), find("stalled_limit_seconds")) == ([0], [], [900])
    away.rename(state)
    assert scrape(store)("database_up") == [1]
