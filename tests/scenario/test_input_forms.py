"""Files and values as people save and type them give the clean result, or a message with the remedy."""

import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, assert_refused, teflow, teflow_json

from teflow import InputError, blocks, load
from teflow._support.text import read_toml
from teflow.cli.options import load_scenario
from teflow.cli.sweep import parse_values
from teflow.radio.profile import load_profile
from teflow.radio.settings import RadioSettings
from teflow.scenario.scenario import bench_of, value_of

SAMPLES = ["flowgraphs/te_ciod_4.toml", "flowgraphs/designs/ciod_4.toml", "hw/profiles/usrp.toml"]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (path := tmp_path / "mine.toml").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return path

    return save


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be", "cp1252"])
def test_encodings_and_line_ends(sample, encoding, saved):
    text = "# Müller's ±20 ppm\n" + (ROOT / sample).read_text("utf-8")
    for mark in ("", "\ufeff"):
        for ending in ("\n", "\r\n", "\r"):
            content = (mark + text.replace("\n", ending)).encode(encoding, "ignore")
            assert read_toml(saved(content)) == read_toml(ROOT / sample)


@pytest.mark.parametrize(
    ("key", "clean", "forms"),
    [
        ("network.frequency", 915e6, ["915 MHz", "915e6", "915M", "0.915GHz", "915\xa0MHz", "915000 khz"]),
        ("network.sample_rate", 2e6, ["2 MS/s", "2 Msps", "2MHz", "2_000_000"]),
        ("network.turnaround", 0.03, ["30 ms", "30000 µs", ".03s"]),
        ("network.power_db", -3.0, ["-3 dB", "−3", "–3\u202fdB"]),
        ("channel.ppm", 15.0, ["15 ppm"]),
        ("channel.node_ppm.source", -5.0, ["−5 ppm"]),
        ("channel.links.h1.phase_deg", 45.0, ["45°"]),
        ("channel.links.g1.delay_spread", 3e-7, ["300 ns", "0.3 µs"]),
        ("channel.profile", "tdl-a", ["TDL-A", "tdl_a"]),
        ("channel.nodes.destination.radio", "rtlsdr", ["RTL-SDR"]),
        ("channel.interferers.x.hz", -2e5, ["−200 kHz"]),
        ("channel.interferers.x.on_seconds", 1e-4, ["100 us"]),
        ("network.relays", 2, ["2.0", "2"]),
        ("network.fft_size", 128, ["128.0"]),
        ("network.code", "te-cod", ["TE-COD", "te_cod", "TE COD", "TeCod "]),
        ("network.constellation", "qam16", ["16-QAM", "QAM16", "16 qam", "16–QAM", "ｑａｍ１６"]),
        ("network.waveform", "ofdm", ["OFDM", "ｏｆｄｍ"]),
        ("network.fec", "3/4", ["0.75", "3 / 4", "¾"]),
        ("channel.fading", "rician", ["Rician"]),
    ],
)
def test_every_form_gives_the_same_scenario(key, clean, forms, saved):
    wanted = load(saved("[network]"), {key: clean})
    assert value_of(wanted, key) == clean
    for form in forms:
        assert repr(load_scenario(saved("[network]"), [f"{key}={form}"]).tables()) == repr(wanted.tables())
        assert repr(value_of(load(saved(f'{key} = "{form}"'), {"network.alpha": 1}), key)) == repr(clean)


@settings(deadline=None, derandomize=True, max_examples=50)
@given(st.integers(10**5, 10**11))
def test_a_prefix_rounds_nothing(hertz):
    assert blocks.FrequencyShift(f"{hertz // 10**9}.{hertz % 10**9:09} GHz").hz == hertz


def test_blocks_radios_and_profiles_take_the_same_forms(saved):
    assert blocks.Gain("−6 dB").db == -6
    assert blocks.Head("10k").count == 10_000
    assert blocks.NullSource(dtype="Float32", sample_rate="48 kHz").sample_rate == 48e3
    assert [load_profile(name).name for name in ("USRP", "RTL-SDR")] == ["usrp", "rtlsdr"]
    profile = load_profile(
        saved('version = 1\nextends = "USRP"\nfrequencies = [["70 MHz", "6G"]]\nlead = "2 ms"')
    )
    assert (profile.frequencies, profile.lead) == (((70e6, 6e9),), 0.002)
    radio = RadioSettings(profile="USRP", tx_gain="9 dB", bandwidth="5 MHz")
    assert (radio.tx_gain, radio.bandwidth) == (9, 5e6)
    with pytest.raises(InputError, match="count: should be a plain number, not true"):
        blocks.Head(True)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('frequency = "915 ms"', ["network.frequency", "not a frequency", '"915 MHz"']),
        ('frequency = "915 mHz"', ["network.frequency", "ambiguous"]),
        ("frequency = 915", ["network.frequency", 'write "915 MHz"']),
        ("sample_rate = 2", ["network.sample_rate", 'write "2 MS/s"']),
        ('turnaround = "20m"', ["network.turnaround", '"20 ms"']),
        ('power_db = "30 dBm"', ["network.power_db", '"30 dB"']),
        ('alpha = "1,5"', ["network.alpha", "decimal point"]),
        ("alpha = 1,5", ["line 2, alpha", "decimal point"]),
        ("power_db = true", ["network.power_db", "not true"]),
        ("silent_relays = [true]", ["network.silent_relays", "not true"]),
        ("relays = 4.5", ["network.relays", "integer"]),
        ('code = "alamouti"', ["network.code", "unknown code"]),
        ("frequency = 915 MHz # ISM", ["line 2, frequency", 'frequency = "915 MHz"']),
        ("code = “te-cod”", ["line 2, code", "straight quotes"]),
        ('code = "C:\\Users\\x.toml"', ["line 2, code", "single quotes"]),
        ("relays = 2\nrelays = 3", ["line 3, relays", "twice"]),
        ("code = 'caf\udce9.toml'", ["line 2, code", "UTF-8"]),
        ("```toml", ["line 2", "Markdown"]),
        ("guard = 1", ["network: ", "guard"]),
        ("silent_relays = [9]", ["network.silent_relays"]),
        ('[radios.all]\nprofile = "usrq"', ["radios.source", "did you mean 'usrp'"]),
        ('[blocks.a]\ntype = "gain"\ndb = "3 Hz"', ["blocks.a", "db: "]),
        ('[blocks.a]\ntype = "gain"', ["a.input"]),
        ("a" + ".a" * 400_000 + " = 1", ["line 2", "32 deep"]),
        ('"a"' + ' . "a"' * 100_000 + " = 1", ["line 2", "32 deep"]),
        ("relays = 0x" + "f" * 900_000, ["line 2, relays", "longer than"]),
        ("a = " + "[" * 40 + "]" * 40, ["32 levels"]),
        ("a = " + "{a=" * 200_000, ["32 levels"]),
        ("a = " + '"\\' * 400_000, ["line 2"]),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_slip_names_the_file_the_key_and_the_remedy(line, words, saved):
    path = saved(f"[network]\n{line}\n".encode(errors="surrogateescape"))
    with pytest.raises(InputError) as caught:
        load(path).run(bursts=1, placement="threads")
    message = str(caught.value)
    assert message.startswith(f"{path}: ") and message.count(str(path)) == 1 and len(message) < 400
    assert all(word in message for word in words), message


def test_a_bad_connection_names_the_file(saved):
    with pytest.raises(InputError, match=r"mine\.toml: connections: .*'nowhere'"):
        load(saved('connections = ["nowhere → sink"]')).build()


def test_strings_are_left_as_they_are(saved):
    text = "a\xa0= −1 # it's\nb = '#−\xa0'\nc = \"\"\"x\"#\n\\\"\"\"\"\"\nd = ''\ne = '''it's''''"
    assert read_toml(saved(text)) == {"a": -1, "b": "#−\xa0", "c": 'x"#\n""', "d": "", "e": "it's'"}


def test_files_are_found_beside_the_flowgraph_or_in_the_working_folder(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT / "flowgraphs/designs")
    shutil.copy("te_cod_4.toml", tmp_path / "ciod_4.toml")
    shutil.copy(ROOT / SAMPLES[2], tmp_path / "radio.toml")
    scenario = load(
        saved(
            '[network]\nfrequency = "915M"\ncode = "ciod_4.toml"\nconstellation = "star8_points.toml"\n'
            '[radios.all]\nprofile = "radio.toml"'
        )
    )
    assert not scenario.network.design.interleaved
    assert scenario.network.payload_constellation.bits == 3
    assert bench_of(scenario).radios["source"].settings.profile.name == "radio"


@pytest.mark.parametrize(
    ("key", "text", "values"),
    [
        ("network.guard", "100 samples:200 samples:100 samples", [100, 200]),
        ("channel.reference_distance", "500 m:1 km:500 m", [500, 1000]),
        ("channel.links.h1.delay_spread", "100ns:200ns:100ns", [1e-7, 2e-7]),
        ("channel.node_ppm.relay1", "5 ppm:10 ppm:5 ppm", [5, 10]),
        ("radios.all.tx_gain", "10 dB:20 dB:10 dB", [10, 20]),
        ("radios.relay1.lo_offset", "100 kHz:200 kHz:100 kHz", [1e5, 2e5]),
        ("links.wait", "1 min:2 min:60 s", [60, 120]),
        ('blocks."a.b".cutoff', "1 kHz:2 kHz:1 kHz", [1000, 2000]),
    ],
)
def test_a_range_takes_the_unit_of_its_key(key, text, values):
    assert parse_values(text, 9, key) == values


@pytest.mark.parametrize("key", ["blocks.delay.count", "channel.interferers.hz.duty"])
def test_a_name_of_the_users_gives_no_unit_to_its_keys(key):
    with pytest.raises(InputError, match="'1 Hz' is not a plain number"):
        parse_values("1 Hz:2 Hz:1 Hz", 9, key)


@pytest.mark.slow
def test_a_sweep_takes_quantities_and_reports_numbers():
    assert parse_values("10 ms:30 ms:10 ms", 9, "network.turnaround") == [0.01, 0.02, 0.03]
    assert parse_values("900M:1 GHz:100M", 9, "network.frequency") == [900e6, 1e9]
    over = ["--over", "network.power_db=5 dB,10 dB", "--over", "network.code=TE-CIOD"]
    points = teflow_json("sweep", "paper", *over, "--max-symbols", "1e4", "--workers", "1")["points"]
    assert [(each["network.power_db"], each["network.code"]) for each in points] == [
        (5, "te-ciod"),
        (10, "te-ciod"),
    ]
    assert_refused(teflow("run", "paper", "--set", "network.frequency=915"), "paper", '"915 MHz"')
