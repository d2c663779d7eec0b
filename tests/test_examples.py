"""What the README, the tutorial and flowgraphs/examples show does work, and the reference is current."""

import os
import re
import runpy
import shlex
import subprocess
import sys

import pytest
from support import ROOT

from teflow import load

EXAMPLES = ROOT / "flowgraphs" / "examples"
PRINTS = {"fm_loopback.py": r"SNR of 3\d dB", "spectrum.py": "at 123 kHz"}


def listings(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_tutorial_works_as_written(tmp_path):
    for listing in listings("docs/tutorial.md", "(?:python|toml)"):
        (tmp_path / listing.split()[1]).write_text(listing, encoding="utf-8")
    for line in "".join(listings("docs/tutorial.md", "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        command = [sys.executable, *([] if program == "python" else ["-m", program]), *arguments]
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, line + done.stdout + done.stderr
        assert "peak_db" not in line or '"peak_db": -6.0' in done.stdout


def test_the_python_of_the_readme_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(listings("README.md", "python")), {"__name__": __name__})
    assert capsys.readouterr().out


@pytest.mark.parametrize(
    "script",
    sorted(
        path.name
        for path in EXAMPLES.glob("*.py")
        if "gnuradio" not in path.name  # those need its interpreter
    ),
)
def test_python_examples(script, capsys):
    runpy.run_path(str(EXAMPLES / script))
    assert re.search(PRINTS[script], capsys.readouterr().out)


def test_the_channel_filter_leaves_the_tone():
    counters = load(EXAMPLES / "channel_filter.toml").run().blocks
    assert counters["before"]["mean_db"] == pytest.approx(0.97, abs=0.05)  # 0.25 + 1
    assert counters["after"]["mean_db"] == pytest.approx(-5.87, abs=0.1)  # 0.25 + 0.009


def test_the_reference_is_current():
    tool = runpy.run_path(str(ROOT / "tools" / "reference.py"))
    current = tool["PAGE"].read_text(encoding="utf-8") == tool["render"]()
    assert current, "run python tools/reference.py"
