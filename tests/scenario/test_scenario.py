import numpy as np
import pytest
from support import random_file, simulate

import teflow
from teflow import (
    Frame,
    InputError,
    RunError,
    Scenario,
    TeflowWarning,
    blocks,
    compare,
    decode,
    load,
    run_block,
)
from teflow.codes import make_constellation, make_design
from teflow.radio.calibration import Calibrations
from teflow.radio.profile import load_profile
from teflow.transport.keys import read_key


@pytest.mark.parametrize("size", [0, 1, 37_075])
@pytest.mark.parametrize("flowgraph", ["paper", "te_ciod_4"])
def test_files_arrive_identical(tmp_path, flowgraph, size):
    sent = random_file(tmp_path / "sent", size)
    simulate(flowgraph, files=(sent, tmp_path / "got"))
    assert (tmp_path / "got").read_bytes() == sent.read_bytes()


@pytest.mark.slow
def test_redundancy_makes_up_for_lost_packets(tmp_path):
    files = random_file(tmp_path / "sent", 150_000), tmp_path / "got"
    with pytest.raises(RunError, match=r"network\.redundancy"):
        simulate("te_ciod_4", files=files, power_db=16, redundancy=0.01)
    result = simulate("te_ciod_4", files=files, power_db=16, redundancy=2)
    assert result.packets_received < 0.8 * result.bursts_sent
    assert files[1].read_bytes() == files[0].read_bytes()


@pytest.mark.parametrize("flowgraph", ["paper", "te_ciod_4"])
def test_a_seed_gives_the_same_counts_under_any_placement(flowgraph):
    def counts(result):
        return result.symbol_errors, result.ber, result.bursts_received, result.packets_received

    scenario = load(flowgraph, {"network.power_db": 15, "seed": 5})
    expected = counts(simulate(flowgraph, 40, seed=5, power_db=15))
    for placement, transport in [("processes", "ipc"), ("processes", "tcp"), ("threads", "inproc")]:
        assert counts(scenario.run(bursts=40, placement=placement, transport=transport)) == expected
    assert counts(simulate(flowgraph, 40, seed=6, power_db=15)) != expected


def test_each_node_has_a_process_of_its_own():
    nodes = {block["node"] for block in load("paper").run(bursts=2).blocks.values()}
    assert nodes == {"source", "relay1", "relay2", "relay3", "relay4", "destination"}


def test_only_the_counter_sees_what_was_sent_and_nobody_the_channel():
    edges = {(str(source), str(target)) for source, target in load("te_ciod_4").build().plan().edges}
    assert {target for source, target in edges if source == "source/encoder.output"} == {
        "source/precoder.input",
        "counter.sent",
    }
    assert not [source for source, _ in edges if source.endswith((".fades", ".scaling"))]


@pytest.mark.parametrize("count", [0, 1, 37_075])
@pytest.mark.parametrize("node", ["main", "elsewhere"])
def test_general_blocks_copy_a_file(tmp_path, count, node):
    sent = random_file(tmp_path / "sent", 8 * count)
    (tmp_path / "got").write_text("old")
    blocks = {
        "reader": {"type": "file_source", "path": str(sent)},
        "writer": {"type": "file_sink", "path": str(tmp_path / "got"), "node": node},
    }
    Scenario(blocks=blocks, connections=["reader -> writer.input"]).run()
    assert (tmp_path / "got").read_bytes() == sent.read_bytes()


def test_a_block_can_be_put_into_a_link_of_the_shorthand():
    extra = {
        "blocks.jammer": {"type": "awgn", "power_db": 40},
        "disconnect": ["destination_noise -> destination"],
        "connections": ["destination_noise -> jammer -> destination"],
    }
    assert load("paper", extra).run(bursts=4, placement="threads").ser > 0.5


def test_changed_keeps_every_other_key():
    scenario = load("paper", {"blocks.x": {"type": "null_source", "dtype": "int16"}})
    changed = scenario.changed({"network.relays": 8})
    assert changed.network.design.relays == 8
    assert changed.changed({"network.relays": 4}).tables() == scenario.tables()


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"netwrok": {}}, "unknown key 'netwrok'; did you mean 'network'"),
        ({"network": {"relays": 65}}, "network.relays: should be less than or equal to 64"),
        ({"network": {"relays": True}}, "network.relays"),
        ({"network": {"power_db": np.nan}}, "network.power_db"),
        ({"network": {"constellation": "qam17"}}, "qam17"),
        ({"network": {"silent_relays": [5]}}, "no relay 5"),
        ({"version": 2}, "upgrade"),
        ({}, "no blocks"),
        ({"blocks": {"a": {"type": "hed"}}}, "did you mean 'head'"),
        (
            {"blocks": {"a": {"type": "head", "cuont": 1}}},
            "blocks.a: head: unknown key 'cuont'; did you mean",
        ),
        ({"blocks": {"a": {"type": "null_sink"}}, "connections": ["a"]}, "not a connection"),
    ],
)
def test_bad_tables_are_refused(tables, message):
    with pytest.raises(InputError, match=message):
        Scenario(**tables).run()


def test_public_names_resolve():
    assert all(getattr(teflow, name) for name in teflow.__all__)


def test_a_copy_has_the_parts_of_its_own_keys():
    copy, right = Frame().model_copy(update={"relays": 8}), Frame(relays=8)
    assert (copy, copy.design.relays, copy.packets.payload_bytes) == (right, 8, right.packets.payload_bytes)
    network = load("paper").network.for_radios().model_copy(update={"constellation": "16-QAM", "relays": 2})
    assert (network.payload_constellation.bits, network.layout.design.relays, network.on_radios) == (
        4,
        2,
        True,
    )


@pytest.mark.parametrize(
    ("text", "read", "expected"),
    [
        ("seed = 3", lambda path: load(path).seed, 3),
        ('rows = ["x1 -x2*", "x2 x1*"]', lambda path: make_design(str(path)).relays, 2),
        ("points = [1, -1]", lambda path: make_constellation(str(path)).bits, 1),
        ('extends = "usrp"', lambda path: load_profile(path).driver, "uhd"),
        (f'secret = "{"ab" * 32}"', lambda path: len(read_key(path).secret), 40),
    ],
    ids=["flowgraph", "design", "constellation", "profile", "key"],
)
def test_a_version_may_be_text(text, read, expected, tmp_path):
    (path := tmp_path / "file.toml").touch(0o600)
    path.write_text(f'version = "1"\n{text}')
    assert read(path) == expected
    path.write_text(f'version = "2"\nnew_key = 1\n{text}')
    with pytest.raises(InputError, match=r"version (= )?1"):
        read(path)


def test_a_calibrations_version_may_be_text(tmp_path):
    (path := tmp_path / "c.json").write_text(
        '{"version": "1", "radios": {"a": {"latency": 4, "measured": ""}}}'
    )
    assert Calibrations(path).latency("a") == 4


def test_none_prevails_like_any_value_that_is_given():
    nodes = {"relay1": {"adc_bits": 10}, "relay2": {"passband": None}, "relay3": {"radio": None}}
    channel = {"radio": "hackrf", "adc_bits": None, "nodes": nodes, "profile": "epa"}
    given = Scenario(network={}, channel=channel | {"links": {"h1": {"profile": None}}})
    for channel in given.channel, given.changed({"seed": 1}).channel:
        radios = [channel.node(f"relay{k}") for k in (1, 2, 3, 4)]
        assert [each.adc_bits for each in radios] == [10, None, None, None]
        assert [each.passband for each in radios] == [0.84, None, None, 0.84]
        assert [channel.link(name).profile for name in ("h1", "h2")] == [None, "epa"]
    assert Scenario(network=None).changed({"network.relays": 2}).network.relays == 2


def test_a_folder_does_not_hide_what_is_bundled(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "paper", "equal_rate", "results":
        (tmp_path / name).mkdir()
    assert load("paper").network.waveform == "symbol"
    with pytest.raises(InputError, match=r"^equal_rate: curve .*unknown key 'sead'"):
        compare("equal_rate", {"sead": 1})
    with pytest.raises(InputError, match="results is neither a file nor a bundled flowgraph"):
        load("results")


@pytest.mark.parametrize(
    ("place", "cause"),
    [
        ("tcp://5000", "tcp://5000 is an address.*udp://"),
        ("HTTPS://127.0.0.1/a", "HTTPS://127.0.0.1/a is an address"),
        (b"hello", "b'hello' is no file's name"),
        (200, "200 is no file's name"),
    ],
)
def test_what_is_no_file_is_called_what_it_is(place, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = load("te_ciod_4").run
    uses = [run, load, decode, compare, lambda x: run(__file__, x)]
    uses += [lambda x: run(burst_log=x), lambda x: run(record=x)]
    if isinstance(place, str):
        uses += [lambda x: run_block(blocks.FileSource(x)), lambda x: run_block(blocks.FileSink(x), [1])]
    for use in uses:
        with pytest.raises(InputError, match=cause):
            use(place)
    assert not list(tmp_path.iterdir())


def test_numpys_numbers_are_numbers():
    keys = {"relays": np.int64(8), "power_db": np.float32(20), "fft_size": np.int32(128)}
    keys |= {"combine_direct": np.False_, "code": np.str_("te-cod"), "silent_relays": np.arange(1, 3)}
    plain = Scenario(network={key: value.tolist() for key, value in keys.items()}, seed=3).tables()
    assert Scenario(network=keys, seed=np.uint64(3)).tables() == plain
    dotted = {f"network.{key}": value for key, value in keys.items()}
    assert Scenario().changed(dotted | {"seed": np.int8(3)}).tables() == plain


@pytest.mark.filterwarnings("error")
def test_a_misspelt_node_gets_a_warning_and_a_new_one_none():
    def build(node):
        entry = {"type": "gain", "db": 0, "before": "destination", "node": node}
        return load("te_ciod_4", {"blocks.mine": entry}).build()

    with pytest.warns(TeflowWarning, match="did you mean 'destination'"):
        build("destinaton")
    assert "monitor" in build("monitor").nodes.values()
