import json

import numpy as np
import pytest

from tests.harness import co2watch
from tests.monthly_bias import Case

NAME = "[bold]\x1b[2J=1+1"


@pytest.fixture
def table(tmp_path):
    cases = {
        NAME: Case(watched=24, noise_ppm=0.3, step_ppm=3),
        "quiet": Case(watched=24),
        "short": Case(quiet=2, watched=3),
    }
    rng = np.random.default_rng(1)
    rows = [
        f"{name},{m},{y:.3f}\n" for name, c in cases.items() for m, y in np.broadcast(*c.draw(rng))
    ]
    path = tmp_path / "bias.csv"
    path.write_text("series,month,bias_ppm\n" + "".join(rows))
    return path


def test_json_lists_every_series_and_no_home_is_made(table, tmp_path):
    result = co2watch("drift", table, "--json", "--home", tmp_path / "home")
    step, quiet, short = json.loads(result.stdout, parse_constant=pytest.fail)
    assert (step["series"], step["kind"], step["onset"]) == (NAME, "step", "2011-01")
    assert "2011-02" <= step["first_alarm"] <= "2011-06"
    assert step["size_ppm"] == pytest.approx(3, abs=0.3)
    assert (quiet["state"], quiet["first_alarm"], quiet["kind"]) == ("stable", None, None)
    assert quiet["slope_low"] < quiet["slope_ppm_per_year"] < quiet["slope_high"]
    assert (short["state"], short["slope_ppm_per_year"], short["n_months"]) == ("too-few", None, 5)
    assert not (tmp_path / "home").exists()


def test_together_uses_the_settings_and_names_stay_text(table, tmp_path):
    (tmp_path / "co2watch.toml").write_text("[drift]\nyears_between_false_alarms = 100\n")
    shown = co2watch("drift", table, "--together", "--home", tmp_path).stdout
    assert "[bold]\\x1b[2J=1+1" in shown
    assert "1 alarm, 1 stable, 1 too-few. Judged together, at the threshold 7.1." in shown


def test_a_refusal_names_the_file_and_the_line(table, tmp_path):
    table.write_text(table.read_text() + "quiet,soon,1\n")
    result = co2watch("drift", table, "--json", "--home", tmp_path, expect=1)
    assert f"{table}: line 103 has month 'soon', which is not a month" in result.stderr
    assert not result.stdout
