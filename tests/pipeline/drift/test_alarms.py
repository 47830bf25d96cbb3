"""From granules and flights to alarms, and what an operator can do about them."""

import json
import random

import numpy as np
import pytest
from sqlalchemy import select

from co2watch.errors import UsageError
from co2watch.pipeline import messages, steps
from co2watch.pipeline.drift import against_in_situ, alarms, decisions
from co2watch.pipeline.drift.series import layer_group
from co2watch.pipeline.intake.retry import retry_refused
from co2watch.pipeline.running.status import report
from co2watch.store.models import Alarm, BiasTable, DriftSeries
from tests.drifting_mission import write_mission
from tests.harness import (
    QUICK,
    bias_rows,
    co2watch,
    copy_home,
    ingest,
    made_once,
    new_store,
    published_rows,
    published_text,
)
from tests.receiver import Receiver

STEP = {"step_ppm": 4.0}  # from month 30, which is 2015-07


def listed(store, ended=False):
    with store.read() as db:
        return alarms.listed(db, ended=ended)


def states(store):
    with store.read() as db:
        return set(db.scalars(select(DriftSeries.state).where(DriftSeries.reference == "radius")))


@pytest.fixture(scope="module")
def quiet_home(tmp_path_factory):
    def fill(folder):
        with new_store(folder / "home") as store:
            ingest(store, *write_mission(folder / "files", range(30)))

    return made_once(tmp_path_factory, "quiet", fill) / "home"


@pytest.fixture(scope="module")
def stepped_home(quiet_home, tmp_path_factory):
    def fill(folder):
        with new_store(copy_home(quiet_home, folder / "home")) as store:
            ingest(store, *write_mission(folder / "files", range(30, 36), **STEP))

    return made_once(tmp_path_factory, "stepped", fill) / "home"


@pytest.fixture
def quiet(quiet_home, tmp_path):
    with new_store(copy_home(quiet_home, tmp_path / "home")) as store:
        yield store


@pytest.fixture
def stepped(stepped_home, tmp_path):
    with new_store(copy_home(stepped_home, tmp_path / "home")) as store:
        yield store


@pytest.mark.slow
@pytest.mark.one_database
def test_a_short_record_is_too_few_to_judge(store, tmp_path):
    ingest(store, *write_mission(tmp_path, range(6), step_ppm=10, onset=3))
    assert states(store) == {"too-few"}
    assert listed(store) == []


@pytest.mark.slow
def test_a_stable_mission_raises_nothing(quiet):
    assert states(quiet) == {"stable"}
    assert listed(quiet, ended=True) == []


@pytest.mark.slow
def test_a_series_is_the_mean_of_its_published_layers(quiet):
    rows = bias_rows(quiet, rule="radius", month="2014-03", surface="land", band="20N-40N")
    layers = [float(row["bias_ppm"]) for row in rows if 400 <= float(row["pressure_hpa"]) < 700]
    [point] = [
        row
        for row in published_rows(quiet, "drift_series.csv")
        if row["series"] == "gosat-tir/V01.00/radius/land/20N-40N/700-400hPa/simulated"
        and row["month"] == "2014-03"
    ]
    assert len(layers) > 1
    assert float(point["bias_ppm"]) == pytest.approx(np.mean(layers), abs=0.001)


def test_flights_that_reach_a_new_layer_are_no_step(store):
    cells = [(m, layer) for m in range(1, 13) for layer in (3, 4) if layer == 3 or m > 6]
    labels = {"product": "p", "version": "1", "rule": "radius", "simulated": False, "n": 4}
    labels |= {"site": "all", "n_references": 4, "n_overpasses": 4}
    labels |= {"values": "corrected", "surface": "all", "band": "20S-20N", "standard_error_ppm": 1}
    columns = {name: [value] * len(cells) for name, value in labels.items()}
    columns["month"] = [f"2020-{month:02d}" for month, _ in cells]
    columns["layer"] = [layer for _, layer in cells]
    columns["pressure_hpa"] = [900 - 100 * layer for _, layer in cells]
    columns["bias_ppm"] = [-2.0 * layer for _, layer in cells]
    with store.write() as db:
        db.add(BiasTable(product="p", columns=json.dumps(columns), provenance=""))
        [series] = against_in_situ.series(store, db, "p")
    assert series.bias_ppm.tolist() == [-6] * 6 + [-7] * 6
    assert np.ptp(series.adjusted_bias_ppm) < 0.001


@pytest.mark.parametrize(
    ("hpa", "group"),
    [(900, "surface-700hPa"), (700, "surface-700hPa"), (500, "700-400hPa"), (9, "400-0hPa")],
)
def test_layers_are_grouped_by_pressure(hpa, group):
    assert layer_group(hpa, [700, 400]) == group


@pytest.mark.slow
@pytest.mark.one_database
def test_a_step_in_many_series_is_one_alarm_that_keeps_its_number(stepped, tmp_path):
    [alarm] = listed(stepped)
    assert (alarm["kind"], alarm["onset"], alarm["state"]) == ("step", "2015-07", "firing")
    assert alarm["size_ppm"] == pytest.approx(4, abs=0.8)
    assert len(alarm["evidence"]["series"]) > 3
    assert "a change of version is not the cause" in " ".join(alarm["evidence"]["remarks"])

    report = ingest(stepped, *write_mission(tmp_path, range(36, 40), **STEP))
    assert [row["id"] for row in report["alarms"]] == [alarm["id"]]


@pytest.mark.slow
@pytest.mark.one_database
def test_a_slow_change_is_a_drift_and_a_baseline_at_its_onset_only_warns(quiet, tmp_path):
    ingest(quiet, *write_mission(tmp_path, range(30, 60), drift_ppm_per_year=-2))
    [alarm] = listed(quiet)
    assert alarm["kind"] == "drift"
    assert alarm["slope_ppm_per_year"] == pytest.approx(-2, abs=0.4)
    assert "2015-03" <= alarm["onset"] <= "2015-11"

    decisions.rebaseline(quiet, alarm["id"], alarm["onset"], "")
    now = ingest(quiet)
    assert (now["alarms"], states(quiet)) == ([], {"sloping"})
    assert "goes on past the baseline" in now["baseline_warnings"][0]["warning"]


@pytest.mark.slow
def test_a_new_version_is_told_from_a_change_in_the_instrument(quiet, tmp_path):
    ingest(quiet, *write_mission(tmp_path, range(30, 42), version="V01.20", **STEP))
    [alarm] = listed(quiet)
    assert (alarm["kind"], alarm["version"], alarm["onset"]) == ("version", "V01.20", "2015-07")
    assert alarm["size_ppm"] == pytest.approx(4, abs=1)

    decisions.rebaseline(quiet, alarm["id"], None, "known")
    steps.drain(quiet)
    assert [alarm["state"] for alarm in listed(quiet, ended=True)] == ["rebaselined"]


@pytest.mark.slow
def test_a_reprocessing_without_the_step_points_to_the_version(stepped, tmp_path):
    ingest(stepped, *write_mission(tmp_path / "again", range(36), version="V01.20")[1:])
    alarm = listed(stepped)[0]
    assert "points to the processing of V01.00" in " ".join(alarm["evidence"]["remarks"])


@pytest.mark.slow
def test_reissued_granules_clear_the_alarm(stepped, tmp_path):
    ingest(stepped, *write_mission(tmp_path / "reissued", range(30, 36))[1:])
    assert [alarm["state"] for alarm in listed(stepped, ended=True)] == ["cleared"]
    assert states(stepped) == {"stable"}


@pytest.mark.slow
def test_a_new_baseline_ends_the_alarm_and_watches_for_the_next(stepped, tmp_path):
    [alarm] = listed(stepped)
    decisions.acknowledge(stepped, alarm["id"], "seen")
    ingest(stepped, *write_mission(tmp_path, range(36, 38), **STEP))
    assert [(one["state"], one["note"]) for one in listed(stepped)] == [("acknowledged", "seen")]

    with pytest.raises(UsageError, match="must begin between"):
        decisions.rebaseline(stepped, alarm["id"], "2013-05", "")
    decisions.rebaseline(stepped, alarm["id"], "2015-07", "")
    ingest(stepped, *write_mission(tmp_path, range(38, 60), **STEP))
    assert listed(stepped) == []
    assert states(stepped) == {"stable"}
    with pytest.raises(UsageError, match="rebaselined already"):
        decisions.acknowledge(stepped, alarm["id"], "")

    ingest(stepped, *write_mission(tmp_path, range(60, 66), step_ppm=-1))
    [second] = listed(stepped)
    assert (second["onset"], second["size_ppm"]) == ("2018-01", pytest.approx(-5, abs=1))


@pytest.mark.slow
@pytest.mark.one_database
def test_the_verdicts_do_not_depend_on_the_order_of_arrival(stepped, tmp_path):
    files = write_mission(tmp_path / "all", range(30), **STEP)
    files += write_mission(tmp_path / "all", range(30, 36), **STEP)
    random.Random(1).shuffle(files)
    with new_store(tmp_path / "other") as other:
        for start in range(0, len(files), 13):
            ingest(other, *files[start : start + 13])
        for name in ("drift.csv", "drift_series.csv"):
            assert published_text(other, name) == published_text(stepped, name) != ""
        assert len(listed(other)) == 1


@pytest.mark.slow
def test_the_webhook_gets_every_change_in_order_despite_failures(quiet, tmp_path):
    home, files = quiet.settings.home, write_mission(tmp_path, range(30, 36), **STEP)
    with Receiver(statuses=[500, 302]) as hook:
        env = {**QUICK, "CO2WATCH_WEBHOOK_URL": f"{hook.url}/secret"}
        co2watch("process", *files, "--home", home, env=env)
        status = co2watch("status", "--home", home).stdout
        assert "Alarm 1, firing" in status
        assert "secret" not in status

        co2watch("alarms", "acknowledge", 1, "--note", "<b>", "--home", home, env=env)
        co2watch("alarms", "undo-baseline", 1, "--home", home, env=env, expect=2)
        co2watch("alarms", "baseline", 1, "--home", home, env=env)
    with Receiver(port=hook.port) as later, new_store(home, webhook_url=later.url) as store:
        for _ in range(3):  # whatever the commands left undelivered is still there
            retry_refused(store, [])
            steps.drain(store)
    sent = [body["alarm"]["state"] for body in hook.accepted + later.accepted]
    assert sent == ["firing", "acknowledged", "rebaselined"]
    assert len({body["event_id"] for body in hook.refused}) == 1
    assert "no alarm 7" in co2watch("alarms", "acknowledge", 7, "--home", home, expect=2).stderr
    [ended] = json.loads(co2watch("alarms", "list", "--all", "--json", "--home", home).stdout)
    assert ended["note"] == "<b>"


def test_a_message_that_the_webhook_objects_to_holds_up_only_its_own_alarm(store):
    with (
        Receiver(answer=lambda body: 413 if body["alarm"]["id"] == 1 else 200) as hook,
        new_store(store.settings.home, webhook_url=hook.url) as store,
    ):
        with store.write() as db:
            for state in ("firing", "cleared"):
                for number in (1, 2):
                    alarm = Alarm(id=number, state=state, summary="", changed_at=0.0)
                    messages.announce_alarm(db, store.settings, alarm)
        steps.drain(store)
        [problem] = report(store)["problems"]
    assert "status 413" in problem["reason"]
    sent = [(body["alarm"]["id"], body["alarm"]["state"]) for body in hook.accepted]
    assert sent == [(2, "firing"), (2, "cleared")]
    assert {body["alarm"]["state"] for body in hook.refused} == {"firing"}
