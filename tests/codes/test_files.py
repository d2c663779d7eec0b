import numpy as np
import pytest
from support import ROOT, simulate

from teflow import load
from teflow.codes import make_constellation, make_design
from teflow.errors import InputError
from teflow.phy.frame import Frame
from teflow.phy.frame.header import FOREIGN, GOOD

EXAMPLES = ROOT / "flowgraphs/designs"
ALAMOUTI = 'rows = ["x1 x2", "-x2* x1*"]'
LINKS = [("symbol", "ideal"), ("symbol", "estimated"), ("ofdm", "estimated")]


@pytest.fixture
def write(tmp_path):
    def write(text, name="mine.toml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return str(tmp_path / name)

    return write


@pytest.mark.parametrize(
    "rows",
    [
        '[["x1", "alpha", 0], ["-x2*", "a", "x1*"]]',
        '["x_1, α, 0", "\N{MINUS SIGN}conj(x2), A, x₁^*"]',
        "'''\n$x_{1}$ & \\alpha & 0\n\n - x_{2}^{*} & \\alpha & x_1^\\ast \\\\\n'''",
    ],
)
def test_spellings(write, rows):
    assert make_design(write(f"rows = {rows}")).entries() == [["x1", "α", "0"], ["-x2*", "α", "x1*"]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('rows = ["x1 x2", "y2 x1"]', "row 2, column 1: 'y2' is not an entry"),
        ('rows = [["x1", 1]]', "row 1, column 2"),
        ('rows = ["x1²"]', "not an entry"),
        ('rows = ["x1 -a"]', "column 2.*negated"),
        ('rows = ["x0"]', "from x1"),
        ('rows = ["x1 x2", "x1"]', "row 2 has 1 entries"),
        ('rows = ["x1 x3"]', "x2 is nowhere"),
        ('rows = ["x1 0"]', "column 2 is all zeros"),
        ('rows = ["a"]', "no variable"),
        ("rows = []", "1 to 512"),
        ("rows = 3", "must be a list"),
        ("", "rows is required"),
        ('rows = ["x1"]\ninterleaved = true', "even number"),
        ('rows = ["x1"]\nrotation = 3', "did you mean 'rotation_deg'"),
        ('rows = ["x1"]\nrotation_deg = nan', "rotation_deg"),
        ("version = 2\nmatrix = 1", "version 1, not 2"),
    ],
)
def test_faults_in_a_design(write, text, message):
    with pytest.raises(InputError, match=f"mine.toml: .*{message}"):
        make_design(write(text))


def test_points_keep_their_order_at_unit_energy(write):
    points = make_constellation(write('points = [[3, 1], "1 - i", -2, "-1+j2"]'), 90).points
    np.testing.assert_allclose(points, 1j * np.array([3 + 1j, 1 - 1j, -2, -1 + 2j]) / 5.25**0.5, atol=1e-6)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ("[1, 2, 3]", "power of two"),
        (list(range(512)), "to 256"),
        ("[0, 0]", "points 1 and 2 are the same"),
        ("[1, nan]", "point 2"),
        ("[[1, 2, 3], 1]", "point 1"),
        ('[1, "one"]', "point 2"),
        ("[true, 2]", "point 1"),
        ('["1 1", 2]', "point 1"),
    ],
)
def test_faults_in_a_constellation(write, points, message):
    with pytest.raises(InputError, match=f"mine.toml: .*{message}"):
        make_constellation(write(f"points = {points}"))


def test_the_file_decides_the_relays(write):
    four = str(EXAMPLES / "te_cod_4.toml")
    assert Frame(code=four, relays=3).design.relays == 3
    scenario = load(write(f"[network]\ncode = '{write(ALAMOUTI)}'", "flowgraph.toml"))
    assert scenario.network.relays == scenario.network.frame.relays == 2
    assert scenario.changed({"network.code": four}).network.relays == 4
    with pytest.raises(InputError, match="2 columns, too few for 3"):
        scenario.changed({"network.relays": 3})
    with pytest.raises(InputError, match="no relay sends x3"):
        make_design(str(EXAMPLES / "ciod_4.toml"), 2)


@pytest.mark.parametrize(
    ("key", "text", "edited"),
    [
        ("code", ALAMOUTI, 'rows = ["x1 -x2*", "x2 x1*"]'),
        ("constellation", "points = [1, -1]", "points = [-1, 1]"),
    ],
)
def test_headers_follow_a_files_content_and_not_its_name(write, key, text, edited):
    first, renamed = Frame(**{key: write(text)}), Frame(**{key: write(text, "other.toml")})
    labels = first.headers.encode(np.array([7]))
    llrs = 1 - 2 * np.stack([labels >> 1, labels & 1], axis=2).astype(np.float32)
    changed = Frame(**{key: write(edited)})
    assert [frame.headers.decode(llrs)[1][0] for frame in (renamed, changed)] == [GOOD, FOREIGN]


@pytest.mark.parametrize(("waveform", "csi"), LINKS)
@pytest.mark.parametrize(
    "rows",
    [
        ["x1 x2 a", "-x2* x1* a"],
        ["x1 x2", "0 0", "-x2* x1*"],
        ["x1 x2", "-x2* x1*", "a 0", "a 0", "a a"],
        ["x1 0", "0 x2"],
        ["x1"],
    ],
    ids=["only alpha", "silent slot", "unequal alphas", "no diversity", "one entry"],
)
def test_odd_tables_run(write, rows, waveform, csi):
    code, points = write(f"rows = {rows}"), str(EXAMPLES / "star8_points.toml")
    link = {"relays": len(rows[0].split()), "waveform": waveform, "csi": csi, "power_db": 70}
    result = simulate("te_ciod_4", 4, code=code, constellation=points, **link)
    assert (result.bursts_received, result.symbol_errors) == (4, 0)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["x1 x2", "x1* x2"], "relay 1 repeats x1 in rows 1 and 2, so their noise is improper"),
        (["x1 0", "x1 0", "0 x1"], "cannot be decoded exactly: relay 1 repeats x1.*correlated"),
    ],
)
def test_a_network_refuses_what_it_would_decode_wrongly(write, rows, message):
    with pytest.raises(InputError, match=message):
        simulate("paper", 1, code=write(f"rows = {rows}"), relays=2)
