"""What the README, the tutorial and flowgraphs/examples show does work, and the reference is current."""

import re
import runpy

import jupyter_client
import nbclient
import nbformat
import pytest
from support import ROOT, follow_tutorial, listings

from teflow import load

EXAMPLES = ROOT / "flowgraphs" / "examples"
PRINTS = {"fm_loopback.py": r"SNR of 3\d dB", "spectrum.py": "at 123 kHz"}


@pytest.mark.needs("soapy")
def test_the_tutorial_works_as_written(tmp_path):
    for line, printed in follow_tutorial("docs/tutorial.md", tmp_path):
        assert "--virtual" not in line or "20 sent, 20 received, 20 intact" in printed


@pytest.mark.parametrize("name", ["clipping.py", "exhaustive.py"])
def test_a_relay_or_a_decoder_takes_ten_lines(name):
    (listing,) = [each for each in listings("docs/tutorial.md", "python") if each.split()[1] == name]
    assert len([line for line in listing.splitlines()[1:] if line]) <= 10


@pytest.mark.slow
def test_the_manuals_protocol_works_as_written(tmp_path):
    (_, shown), (_, swept) = follow_tutorial("docs/protocols.md", tmp_path)
    assert "relay1/forwarder" in shown and "relay2" not in shown
    space_time, lone = (float(ser) for ser in re.findall(r"3\.\de\+05 +(\S+)", swept))
    assert 5 * space_time < lone < 0.1


@pytest.mark.slow
def test_the_notebook_draws_three_figures(tmp_path):
    notebook = nbformat.read(EXAMPLES / "signals.ipynb", 4)
    nbclient.execute(
        notebook, cwd=tmp_path, km=jupyter_client.AsyncKernelManager(transport="ipc", ip=str(tmp_path / "k"))
    )
    shown = [
        kind
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        for kind in output.get("data", {})
    ]
    assert (shown.count("image/png"), shown.count("text/html")) == (3, 2)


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
    current &= tool["PYTHON_PAGE"].read_text(encoding="utf-8") == tool["render_python"]()
    assert current, "run python tools/reference.py"


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page).lower(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings}


def test_the_manuals_links_lead_somewhere():
    broken = []
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for name, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert broken == []
