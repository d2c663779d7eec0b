"""Figures for a paper: their size, their words, their legend, and their numbers for MATLAB."""

import json
import re
import warnings
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pydantic import BaseModel
from scipy.io import loadmat
from support import assert_refused, teflow

from teflow import Curves, InputError, Scenario, TeflowWarning, compare, load, sweep
from teflow._support.units import Unit
from teflow.cli.figure import Plot
from teflow.codes.catalogue import DESIGNS
from teflow.experiment.axes import MEASURES
from teflow.experiment.labels import axis_label, legend_label, quantity_of, typeset, without_markup
from teflow.protocols.catalogue import PROTOCOLS
from teflow.radio import RadioSettings
from teflow.scenario.registry import library

POWER = "network.power_db"


@pytest.fixture(scope="module")
def curves():
    over = {"network.relays": [2, 4], POWER: [20, 10, 60]}
    return sweep(load("paper", {"seed": 2**62 + 1}), over, max_symbols=10**4, workers=1)


@pytest.fixture
def invented(curves, tmp_path):
    """Makes Curves of a row of error rates for each curve, over any key."""

    def invent(rates, key=POWER, values=None):
        values = values or list(range(len(rates[0])))
        points = [
            {"seed": seed, key: x, "bits_per_use": 1.0, "ser": y, "ser_low": y / 2, "ser_high": 2 * y}
            for seed, row in enumerate(rates)
            for x, y in zip(values, row, strict=True)
        ]
        changes = {"over": {"seed": [], key: values}, "points": points, "figure": {"against": key}}
        (tmp_path / "invented.json").write_text(json.dumps(curves.as_dict() | changes))
        return Curves.load(tmp_path / "invented.json")

    return invent


def legend_of(figure):
    return figure.axes[0].get_legend() or figure.legends[0]


def names(figure):
    return [text.get_text() for text in legend_of(figure).get_texts()]


def within(annotation):
    """An annotation, and all that it is made of."""
    yield annotation
    for each in get_args(annotation):
        yield from within(each)


def keys_of(model, prefix=""):
    """Every key, with the spellings of the unit that its type or the end of its name declares."""
    for name, field in model.model_fields.items():
        parts = [*field.metadata, *within(field.annotation)]
        table = next((each for each in parts if isinstance(each, type) and issubclass(each, BaseModel)), None)
        key = prefix + name + ".source" * (getattr(field.annotation, "__origin__", None) is dict)
        if table:
            yield from keys_of(table, f"{key}.")
            continue
        ending = name.rpartition("_")[2]
        named = {"deg": "degrees", "seconds": "s"}.get(ending, ending)
        units = [each.spellings for each in parts if isinstance(each, Unit)]
        yield (
            key,
            units[0] if units else (named,) if named in ("db", "dbfs", "hz", "degrees", "s", "ppm") else (),
        )


def test_every_key_has_words_and_its_unit():
    keys = dict([*keys_of(Scenario), *keys_of(RadioSettings, "radios.all.")])
    assert len(keys) > 150
    for block in library().values():
        keys |= {f"blocks.mine.{name}": () for name in block.parameters().model_fields}
    for key, spellings in keys.items():
        axis, legend = axis_label(quantity_of(key)), legend_label({key: 3})
        assert re.fullmatch(r"[A-Z][^_.]+", axis), key
        assert re.fullmatch(r"[A-Z3][^_.]+", legend), key
        if spellings and not key.endswith("symbol_rate"):
            assert re.search(r"\(([^,)]+)", axis + "(none")[1].lower() in spellings, key


@pytest.mark.parametrize(
    ("values", "label"),
    [
        ({"network.relay_phase_error_deg": 10}, "RMS relay phase error = 10°"),
        ({"network.code": "te_ciod", "network.relays": 1}, "TE-CIOD, 1 relay"),
        (
            {"network.protocol": "decode-forward", "network.constellation": "qam16"},
            "Decode-and-forward, 16-QAM",
        ),
        ({"network.fec": "ldpc-3/4", "network.antennas": 2}, "Rate-3/4 LDPC, 2 antennas"),
        ({"network.frequency": 915e6}, "Carrier frequency = 915 MHz"),
        ({"network.feedback_delay": 1}, "Feedback delay = 1 burst"),
        ({"channel.delay_spread": 3e-7}, "RMS delay spread = 300 ns"),
        ({"channel.links.h1.loss_db": -3}, "Path loss of link h1 = \N{MINUS SIGN}3 dB"),
        ({"channel.nodes.relay2.radio": "bladerf"}, "Radio of relay 2: bladeRF"),
        ({"channel.places.source": [1, 2.5]}, "Position of the source: (1, 2.5) m"),
        ({"blocks.mine.max_shift_hz": 2000}, "Maximum shift of block mine = 2 kHz"),
        ({"network.code": "my_$1.toml"}, r"Code: my_\$1.toml"),
    ],
)
def test_legends_are_in_words(values, label):
    assert legend_label(values) == label


def test_every_code_protocol_and_measure_is_known():
    for key, known in ("network.code", DESIGNS), ("network.protocol", PROTOCOLS):
        assert not [name for name in known if ":" in legend_label({key: name})]
    assert list(Plot) == list(MEASURES)


@given(st.text(" a$_{\\", max_size=8))
def test_text_without_math_is_drawn_as_typed(text):
    assert without_markup(typeset(text)) == text
    assert not re.search(r"(?<!\\)\$", typeset(text))


@pytest.mark.parametrize(("width", "points"), [(None, 250.992), ("88 mm", 249.449), ("516pt", 514.072)])
def test_a_pdf_has_its_printed_width_and_embeds_its_fonts(curves, tmp_path, width, points):
    curves.save(tmp_path / "a.pdf", width=width)
    content = (tmp_path / "a.pdf").read_bytes()
    assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", content)[1]) == pytest.approx(points, abs=1e-3)
    assert content.count(b"/FontFile2") == content.count(b"/Type /FontDescriptor") > 0
    assert b"/Type3" not in content


def test_an_eps_is_a_column_wide_with_nothing_transparent_and_says_its_origin(curves, tmp_path, caplog):
    curves.save(tmp_path / "a.eps", height="2in")
    text = (tmp_path / "a.eps").read_text("latin-1")
    assert "%%BoundingBox: 0 0 251 144\n" in text
    assert set(re.findall(r"/FontType (\d+)", text)) == {"42"}
    assert "transparency" not in caplog.text
    origin = json.loads("".join(re.findall(r"(?m)^%teflow (.*)", text)))
    assert (origin["seed"], origin["flowgraph"]) == (2**62 + 1, curves.as_dict()["flowgraph"])


def test_print_has_type_of_8_pt_and_curves_that_differ_without_colour(invented):
    figure = invented(np.logspace([-1] * 5, range(-2, -7, -1), 4).T.tolist()).plot(width="column")
    (axes,), legend = figure.axes, legend_of(figure)
    texts = [
        axes.xaxis.label,
        axes.yaxis.label,
        *axes.get_xticklabels(),
        *axes.get_yticklabels(),
        *legend.get_texts(),
    ]
    assert {text.get_size() for text in texts} == {8}
    assert len({line.get_marker() for line in legend.get_lines()}) == 5


def test_the_users_words_are_text_unless_they_ask_for_math(curves, tmp_path):
    words = {"title": "From $5 to $6", "xlabel": r"\(P_1\) in $", "ylabel": "", "labels": ["_a", "b & c"]}
    figure = curves.plot(**words)
    (axes,) = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == (r"$P_1$ in \$", "")
    assert names(figure) == ["_a", "b & c", "None seen: upper limit"]
    curves.save(tmp_path / "a.svg", **words)
    assert ">From $5 to $6<" in (tmp_path / "a.svg").read_text()


def test_a_bare_figure_has_no_rates_and_no_warnings():
    with pytest.warns(TeflowWarning, match="rates differ"):
        unequal = sweep(load("paper"), {"network.code": ["te-ciod", "te-cod"], POWER: [10]}, workers=1)
    figure = unequal.plot(bare=True)
    assert (names(figure), list(figure.axes[0].texts)) == (["TE-CIOD", "TE-COD"], [])


@pytest.mark.parametrize(
    ("key", "values", "label", "ticks"),
    [
        (
            "channel.relay_position",
            [0.1, 0.2, 0.9],
            "Relay position (0: source, 1: destination)",
            "0 0.2 0.4 0.6 0.8 1",
        ),
        ("network.antennas", [1, 2, 3], "Number of antennas at the destination", "1 2 3"),
        ("channel.doppler_hz", [100, 300, 3000], "Maximum Doppler shift (kHz)", "0.1 0.3 3"),
        ("network.constellation", ["qpsk", "psk8", "qam16"], "Constellation", "QPSK 8-PSK 16-QAM"),
    ],
)
def test_an_axis_suits_its_key(invented, key, values, label, ticks):
    (axes,) = invented([[0.1, 0.01, 0.001]], key, values).plot(width="column").axes
    low, high = axes.get_xlim()
    shown = [each.get_text() for each in axes.get_xticklabels() if low <= each.get_position()[0] <= high]
    assert (axes.get_xlabel(), shown) == (label, ticks.split())


def pixels(figure):
    figure.canvas.draw()
    return np.array(figure.canvas.buffer_rgba())[::-1, :, :3].astype(int)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_legend_covers_no_data_and_nothing_leaves_the_page(invented, seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 7)
    rates = 10 ** np.cumsum(rng.normal(rng.choice([-0.5, 0, 0.5]), 0.4, (count, 6)), axis=1) / 1e5
    labels = [" ".join(["word"] * rng.integers(1, 3 + 3 * seed)) for _ in range(count)]
    figure = invented(rates.tolist()).plot(width="column", labels=labels, title="A long title " * seed)
    pixels(figure)
    drawn = figure.get_tightbbox()
    assert (drawn.min > -0.005).all()
    assert (drawn.max < figure.get_size_inches() + 0.005).all()
    (left, bottom), (right, top) = legend_of(figure).get_window_extent().get_points().astype(int)
    figure.set_layout_engine("none")
    legend_of(figure).set_visible(False)
    is_coloured = np.ptp(pixels(figure), axis=2) > 30  # the grid and the text are grey
    assert is_coloured.any()
    assert not is_coloured[bottom:top, left:right].any()


def test_given_axes_keep_their_figure(curves):
    figure = Figure((5, 2))
    _, right = figure.subplots(1, 2)
    assert curves.plot(right, title="(b)") is figure
    assert (list(figure.get_size_inches()), right.get_title("left")) == ([5, 2], "(b)")
    with pytest.raises(InputError, match="either axes, or a width"):
        curves.plot(right, width="column")


def test_a_mat_file_has_a_struct_for_each_curve(curves, tmp_path):
    curves.save(tmp_path / "a.mat", plot="ber", labels=["two", "10°"])
    saved = loadmat(tmp_path / "a.mat", simplify_cells=True)
    assert [curve["label"] for curve in saved["curves"]] == ["two", "10° "]
    for curve, relays in zip(saved["curves"], (2, 4), strict=True):
        rows = sorted(
            (row for row in curves.points if row["network.relays"] == relays), key=lambda row: row[POWER]
        )
        for field, key in {
            "x": POWER,
            "y": "ber",
            "high": "ber_high",
            "ser": "ser",
            "network_relays": "network.relays",
        }.items():
            assert (curve[field].dtype, list(curve[field])) == (float, [row[key] for row in rows])
        assert np.isnan(curve["coded_per"]).all()
        assert list(curve["engine"]) == ["kernel"] * 3
    assert (saved["x_label"], saved["seed"]) == ("Total power, P (dB)", 2**62 + 1)
    assert Scenario(**json.loads(saved["configuration"])["flowgraph"]).seed == 2**62 + 1


@pytest.mark.parametrize("key", ["x", "2.fast", 'replace."relay*/forwarder"', "ser.low", "é" + "k" * 80])
def test_any_key_gets_a_name_that_matlab_takes(invented, tmp_path, key):
    invented([[0.1, 0.01]], key, ["b", "a"]).save(tmp_path / "a.mat")
    saved = loadmat(tmp_path / "a.mat", simplify_cells=True)
    assert all(re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII) for name in saved["curves"])
    assert len(saved["curves"]) == 5 + 6
    assert (list(saved["curves"]["x"]), list(saved["x_names"])) == ([1, 2], ["b", "a"])


def test_a_saved_result_comes_back_with_its_words(curves, tmp_path):
    curves.save(tmp_path / "a.json", plot="ber", ylabel="BER", xlabel="SNR", labels=["a", "b"])
    again = Curves.load(tmp_path / "a.json")
    assert again.as_dict() == json.loads((tmp_path / "a.json").read_text())
    assert again.points == curves.points
    (axes,) = again.plot(plot="ser").axes
    assert (axes.get_xlabel(), axes.get_ylabel(), names(axes.figure)[:2]) == (
        "SNR",
        "Symbol error rate",
        ["a", "b"],
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"version": 2}, "reads version 1"),
        ({"points": []}, "points"),
        ({"points": [{"ser": "many"}]}, "points.0.ser"),
        ({"points": [{"ser": 0.1}]}, "a point lacks network.relays"),
        ({"figure": {"width": "wide"}}, "width"),
        ({"figure": {"plot": "fer"}}, "no 'fer'"),
    ],
)
def test_a_damaged_result_is_refused(curves, tmp_path, changes, words):
    (tmp_path / "a.json").write_text(json.dumps(curves.as_dict() | changes))
    with pytest.raises(InputError, match=f"a.json: .*{words}"):
        Curves.load(tmp_path / "a.json")


@pytest.mark.parametrize(
    ("look", "words"),
    [
        ({"width": 3.5}, "such as 88mm"),
        ({"width": "3mm"}, "from 1.5 to 20 in"),
        ({"labels": ["one"]}, "each curve: 2, not 1"),
        ({"title": r"\(\nothing\)"}, r"has no \\nothing"),
        ({"labels": ["a", r"\(x^\)"]}, "not well formed"),
        ({"titel": "a"}, "did you mean 'title'"),
    ],
)
def test_a_bad_look_is_refused_and_writes_nothing(curves, tmp_path, look, words):
    with pytest.raises(InputError, match=words):
        curves.save(tmp_path / "a.pdf", **look)
    assert not list(tmp_path.iterdir())


def test_a_comparison_file_holds_its_look(tmp_path):
    (tmp_path / "a.toml").write_text(
        "width = '80mm'\nxlabel = 'SNR'\n[curves.'\\(K\\) = 4']\nvalues = [10]\n"
    )
    figure = compare(tmp_path / "a.toml", workers=1).plot()
    assert figure.get_figwidth() == pytest.approx(80 / 25.4)
    assert (figure.axes[0].get_xlabel(), names(figure)) == ("SNR", ["$K$ = 4: 1.5 bits/use"])


@pytest.mark.slow
def test_the_commands_take_a_look_and_check_it_before_they_simulate(tmp_path):
    endless = ["--min-errors", 1e15, "--max-symbols", 1e15, "--label", "a", "--output", "a.pdf"]
    over = ["--over", f"{POWER}=10,15", "--over", "network.relays=2,4"]
    assert_refused(teflow("sweep", "paper", *over, *endless, cwd=tmp_path), "each curve: 2, not 1")
    assert_refused(teflow("compare", "position", *endless, cwd=tmp_path), "each curve: 4, not 1")
    done = teflow(
        "sweep", "paper", *over, "--title", "Mine", "--output", "a.json", "--workers", 1, cwd=tmp_path
    )
    assert (done.returncode, done.stderr) == (0, "")
    done = teflow("redraw", "a.json", "--label", "Few", "--label", "Many", "--output", "a.svg", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert all(f">{word}<" in (tmp_path / "a.svg").read_text() for word in ("Mine", "Few", "Many"))
    assert_refused(teflow("redraw", "a.json", "--output", "a.json", cwd=tmp_path), "would overwrite")
    assert_refused(teflow("redraw", "a.svg", "--output", "a.pdf", cwd=tmp_path), "is not a sweep's")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["position", "outage", "antennas"])
def test_the_bundled_figures_need_no_warning(name, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", TeflowWarning)
        curves = compare(name, max_symbols=10**4, workers=1)
        curves.save(tmp_path / "a.pdf")
    assert {point["engine"] for point in curves.points} <= {"kernel", "importance"}
    assert curves.notes == []
