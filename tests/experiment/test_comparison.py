"""Fair figures: comparison files, rates, Eb/N0 and goodput."""

import csv
import json
import math
import warnings

import pytest
from support import ROOT, teflow

from teflow import InputError, TeflowWarning, compare, load, sweep

POWER = "network.power_db"
TWO = """
version = 1
title = 'Costs $5 or $6'
plot = "ber"
against = "eb_n0_db"

[all]
values = "0:10:5"
network.constellation = "qpsk"

[curves."=direct"]
network.protocol = "direct"
network.constellation = "bpsk"

[curves._coded]
values = ["5 dB", 10]
network = { relays = 4 }
"""


def compared(tmp_path, text, **options):
    (tmp_path / "two.toml").write_text(text)
    return compare(tmp_path / "two.toml", workers=1, **options)


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


@pytest.mark.slow
def test_a_file_names_curves_and_draws_them(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", TeflowWarning)
        curves = compared(tmp_path, TWO)
    assert [(point["curve"], point["eb_n0_db"]) for point in curves.points] == [
        *(("=direct", level) for level in (0, 5, 10)),
        *(("_coded", level) for level in (5, 10)),
    ]
    for point in curves.points[:3]:
        snr = 10 ** (point["eb_n0_db"] / 10)
        assert point["ber_exact"] == pytest.approx((1 - math.sqrt(snr / (1 + snr))) / 2)
    figure = curves.plot()
    assert legend(figure) == ["=direct", "_coded", "Solid: closed form"]
    assert figure.axes[0].get_legend().get_title().get_text() == "All at 1 bit/use"
    assert figure.axes[0].get_ylabel() == "Bit error rate before FEC"
    for name in ("a.svg", "a.csv", "a.json"):
        curves.save(tmp_path / name)
    assert "Costs $5 or $6" in (tmp_path / "a.svg").read_text()
    with (tmp_path / "a.csv").open() as file:
        assert next(csv.DictReader(file))["curve"] == "'=direct"
    assert (
        json.loads((tmp_path / "a.json").read_text())["flowgraphs"]["=direct"]["network"]["protocol"]
        == "direct"
    )


def test_a_curve_is_the_sweep_of_its_keys_and_finds_files_beside_it(tmp_path):
    (tmp_path / "base.toml").write_text((ROOT / "flowgraphs/paper.toml").read_text() + "links.h1.loss_db = 3")
    text = '[curves.a]\nflowgraph = "base.toml"\nvalues = [15]\nchannel.links.g2.loss_db = 4'
    (point,) = compared(tmp_path, text, overrides={"seed": 3}).points
    scenario = load(tmp_path / "base.toml", {"channel.links.g2.loss_db": 4, "seed": 3})
    assert point == {"curve": "a"} | sweep(scenario, {POWER: [15]}, workers=1).points[0]


def test_unequal_rates_reach_the_warning_the_result_and_the_figure():
    with pytest.warns(TeflowWarning, match=r"rates differ \(1.12, 1.5 bits"):
        curves = sweep(load("paper"), {"network.code": ["te-ciod", "te-cod"], POWER: [10, 15]}, workers=1)
    assert [point["bits_per_use"] for point in curves.points] == [1.5, 1.5, 1.125, 1.125]
    figure = curves.plot(against="eb_n0_db")
    assert legend(figure) == ["TE-CIOD: 1.5 bits/use", "TE-COD: 1.12 bits/use"]
    assert curves.as_dict()["notes"][0] in figure.axes[0].texts[0].get_text()
    assert curves.points[0]["goodput"] is None
    with pytest.raises(InputError, match="only the blocks"):
        curves.plot(plot="goodput")


@pytest.mark.parametrize(
    ("protocol", "energy"),
    [("direct", 0.2), ("best-relay", 1), ("space-time", 1), ("repetition", 0.2 + 4 * 0.8)],
)
def test_eb_n0_counts_every_slot(protocol, energy):
    keys = {"network.protocol": protocol, "network.source_share": 0.2, "network.feedback_delay": 0}
    (point,) = sweep(load("paper", keys), {POWER: [10]}, workers=1).points
    assert point["eb_n0_db"] == pytest.approx(10 + 10 * math.log10(energy / 3))
    assert point["coded_eb_n0_db"] - point["eb_n0_db"] == pytest.approx(3.1, abs=0.09)  # rate 1/2, and a CRC


def test_goodput_is_that_of_a_run_and_follows_the_packets_after_fec():
    scenario = load("paper", {"channel.redraw": "burst"})
    poor, perfect = sweep(scenario, {POWER: [15, 80]}, plot="goodput", max_symbols=10**5, workers=1).points
    assert perfect["goodput"] == scenario.changed({POWER: 80}).run(bursts=2, placement="threads").goodput
    assert 0 < poor["coded_per"] < poor["per"]
    assert poor["goodput"] == pytest.approx((1 - poor["coded_per"]) * perfect["goodput"])
    assert poor["goodput_low"] < poor["goodput"] < poor["goodput_high"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("version = 1", "version = 2", "reads version 1"),
        ("plot =", "plt =", "did you mean 'plot'"),
        ('"ber"', '"fer"', "coded_per"),
        ('values = "0:10:5"', "", "curve '=direct': eb_n0_db has no values"),
        ("0:10:5", "0:10", "START:STOP:STEP"),
        ('"5 dB"', '"loud"', "not a level"),
        ("relays = 4", "relais = 4", "curve '_coded': unknown key 'network.relais'"),
        ('"eb_n0_db"', '"channel.dopler_hz"', "doppler_hz"),
        ("[all]", '[all]\nflowgraph = "papr"', "did you mean 'paper'"),
    ],
)
def test_bad_files_are_refused(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words):
        compared(tmp_path, TWO.replace(old, new))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["equal_rate", "doppler", "eight_relays"])
def test_the_bundled_comparisons_run_at_equal_rates(name):
    curves = compare(name, max_symbols=1, workers=1)
    assert len({point["bits_per_use"] for point in curves.points}) == 1


@pytest.mark.slow
def test_the_command_draws_unasked(tmp_path):
    (tmp_path / "two.toml").write_text(TWO)
    done = teflow("compare", "two.toml", "--workers", 1, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "PER before" in done.stdout
    assert (tmp_path / "two.png").stat().st_size > 10_000
