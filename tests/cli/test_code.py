import json

import pytest
import typer
from support import ROOT
from typer.testing import CliRunner

from teflow.cli.code import code
from teflow.errors import InputError


def run(arguments):
    app = typer.Typer()
    app.command()(code)
    return CliRunner().invoke(app, arguments.split(), catch_exceptions=False).stdout


def test_json_has_the_papers_figures():
    facts = json.loads(run("TE-CIOD --relays 8 --json"))
    assert (facts["symbols"], facts["phase1_uses"], facts["phase2_uses"]) == (6, 7, 8)
    assert facts["single_symbol_decodable"] is facts["full_diversity"] is True


def test_text_draws_the_design():
    text = run("te-cod --relays 4")
    assert "3/8" in text
    assert ["x1*", "-x2", "α", "-x3*"] in [line.split() for line in text.splitlines()]


def test_a_wide_design_is_listed_only_in_json():
    assert "too wide" in run("te-cod --relays 64")
    assert len(json.loads(run("te-cod --relays 64 --json"))["entries"]) == 64


def test_lost_diversity_is_explained():
    arguments = "te-ciod --relays 4 --constellation 16-QAM --rotation-deg 0"
    assert "diversity is 2, not 4" in run(arguments)
    assert json.loads(run(arguments + " --json"))["full_diversity"] is False


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("te-coid", "did you mean"),
        ("pciod --relays 3", "even number"),
        ("te-cod --relays 0", "1 to 64"),
        ("te-cod --constellation qam17", "unknown constellation"),
        ("te-cod --rotation-deg nan", "finite"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        run(arguments)


def test_design_files_are_judged(monkeypatch):
    monkeypatch.chdir(ROOT / "flowgraphs/designs")
    for arguments in ("te_cod_4.toml --constellation star8_points.toml", "ciod_4.toml"):
        facts = json.loads(run(arguments + " --json"))
        assert (facts["relays"], facts["reason"]) == (4, None)
    text = run("quasi_orthogonal.toml")
    assert "couples symbols 1 and 4" in text
    assert "2; the largest has 4 real coordinates and 16 candidates" in text
    assert "Full diversity           yes" in text


def test_groups_and_their_limit_are_reported():
    facts = json.loads(run("pciod --relays 8 --constellation qam16 --json"))
    assert (facts["groups"], facts["group_coordinates"], facts["group_candidates"]) == (4, 4, 256)
    assert (facts["bits_per_use"], facts["full_diversity"], facts["why_not_runnable"]) == (2, True, None)
    assert "holds 20 bits, and the limit is 16" in run("pciod --relays 10 --constellation qam256")
