"""The tutorial's commands, as the page has them, do what it says."""

import re
import shlex
from pathlib import Path

import pytest

from tests.harness import co2watch, published_rows, published_text

PAGE = Path(__file__).parent.parent / "docs" / "tutorial.md"


@pytest.mark.slow
@pytest.mark.one_database
def test_a_newcomer_gets_to_a_bulletin_a_withdrawal_a_set_and_a_release(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    home, said = tmp_path / "co2watch-home", {}
    for line in "".join(re.findall(r"```sh\n(.*?)```", PAGE.read_text(), re.DOTALL)).splitlines():
        variables, words = map(shlex.split, line.split("co2watch ", 1))
        result = co2watch(*words, env=dict(one.split("=") for one in variables))
        said[words[words[0] == "coefficients"]] = result.stdout + result.stderr

    assert "no active coefficient set covers" in said["process"]
    assert re.search(r"2023-02 .* -0\.\d+ .*withdrawn: Provider's notice", said["diff"])
    for scene, bias_ppm in (("land +H", -1.05), ("ocean +H", -3.05)):
        found = re.search(rf"{scene} +\d+ +(\S+) ± (\S+)", said["derive"])
        assert float(found[1]) == pytest.approx(bias_ppm, abs=3 * float(found[2]))
        assert float(found[2]) < 0.15
    assert "would correct 4 stored granules" in said["preview"]
    assert "Cite as: Example Data Centre" in said["release"]
    assert published_rows(home, "record.csv")[-1]["status"] == "simulated-preliminary"
    assert "SIMULATED" in published_text(home, "releases/2023-03/bulletin.html")
