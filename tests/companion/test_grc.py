"""Flowgraphs as .grc files: written, saved again by Companion, read, and refused."""

import json
import os
import subprocess
from pathlib import Path

import pytest
import yaml
from support import HELPERS, ROOT, SYSTEM_PYTHON, teflow

from teflow import InputError, Scenario, TeflowWarning, load
from teflow.cli.drawing import outline
from teflow.cli.show import show
from teflow.companion.block_files import descriptions, write_block_files
from teflow.companion.export import as_grc
from teflow.scenario.grc.values import Values, spell

BUNDLED = [*sorted(ROOT.glob("flowgraphs/*.toml")), *sorted(ROOT.glob("flowgraphs/examples/*.toml"))]
CODE = "open('evaluated', 'w').write('x')"
REWIRED = {
    "seed": 5,
    "network": {"relays": 2, "waveform": "symbol", "power_db": 12, "fec": "1/2"},
    "channel": {"links": {"g2": {"loss_db": 3}}},
    "replace": {"relay*/forwarder": {"type": "forwarder", "power_window": 8}},
    "blocks": {
        "h*": {"fading": "rician"},
        "h1": {"fading": "none"},
        "spare": {"type": "gain", "db": -1, "after": "tone-1"},
        "probe": {"type": "null_sink"},
        "tone-1": {"type": "vector_source", "items": [1, 2]},
        "filter": {"type": "null_sink"},
    },
    "connections": ["destination.symbols -> probe", "tone-1 -> filter"],
}
MANY = {
    "blocks": {
        **{f"s{n}": {"type": "vector_source", "items": [n]} for n in range(12)},
        "sum": {"type": "add"},
        "start": {"type": "recording_sink", "path": "${1/0}.sigmf-meta", "description": CODE},
    },
    "connections": [*(f"s{n} -> sum" for n in reversed(range(12))), "sum -> start"],
}


def exported(scenario, path):
    path.write_text(as_grc(scenario, path), encoding="utf-8")
    return path


def assert_same(copy, original):
    assert copy.model_dump(exclude={"connections"}) == original.model_dump(exclude={"connections"})
    assert list(copy.blocks) == list(original.blocks)
    assert copy.channel.model_fields_set == original.channel.model_fields_set
    if original.connections:
        assert feeds(copy) == feeds(original)


def feeds(scenario):
    return sorted(outline(scenario)["connections"], key=lambda each: (each["to"], each["input"]))


def block(name, kind, state="enabled", **parameters):
    return {"name": name, "id": kind, "parameters": parameters, "states": {"state": state}}


def drawn(folder, blocks, wires=(), file_format=1):
    document = {"blocks": blocks, "connections": list(wires), "metadata": {"file_format": file_format}}
    (folder / "drawn.grc").write_text(yaml.safe_dump(document))
    return folder / "drawn.grc"


def bundled_case(path):
    builds_a_driver = path.stem == "virtual_radios"
    return pytest.param(path, id=path.stem, marks=[pytest.mark.needs("soapy")] * builds_a_driver)


@pytest.mark.parametrize("path", [bundled_case(path) for path in BUNDLED])
def test_every_bundled_flowgraph_comes_back(path, tmp_path):
    assert_same(load(exported(load(path), tmp_path / "copy.grc")), load(path))


@pytest.mark.parametrize("tables", [REWIRED, MANY], ids=["rewired", "many"])
def test_names_order_and_text_come_back(tables, tmp_path):
    assert_same(load(exported(Scenario(**tables), tmp_path / "copy.grc")), Scenario(**tables))


@pytest.mark.needs("gnuradio")
def test_companion_accepts_everything_and_what_it_saves_runs_the_same(tmp_path):
    write_block_files(tmp_path / "blocks")
    originals = {"rewired": Scenario(**REWIRED), CODE: Scenario(**MANY)} | {
        path.stem: load(path) for path in BUNDLED
    }
    paths = [exported(scenario, tmp_path / f"{name}.grc") for name, scenario in originals.items()]
    own = "options.block,variable.block,stream.domain,message.domain"
    done = subprocess.run(
        [SYSTEM_PYTHON, HELPERS / "resave.py", tmp_path / "blocks", own, *paths],
        cwd=tmp_path,
        env={"PATH": os.environ["PATH"], "HOME": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout.splitlines()[-1])
    assert report["complaints"] == []
    assert sorted(report["kinds"]) == sorted(each["id"] for each in descriptions())
    assert not (tmp_path / "evaluated").exists()
    for path, original in zip(paths, originals.values(), strict=True):
        assert "grc_version" in path.read_text()
        assert_same(load(path), original)
    saved, original = (
        each.run(bursts=5, placement="threads") for each in (load(paths[0]), originals["rewired"])
    )
    assert (saved.symbols, saved.symbol_errors) == (original.symbols, original.symbol_errors)
    assert saved.symbol_errors > 0


def test_the_commands_write_and_read_it(tmp_path):
    home = os.environ | {"GRC_HIER_PATH": str(tmp_path)}
    assert teflow("companion", env=home).returncode == 0
    assert (tmp_path / "teflow" / "teflow_gain.block.yml").is_file()
    path = tmp_path / "copy.grc"
    show(Path("places"), output=path)
    assert_same(load(path), load("places"))
    with pytest.raises(InputError, match="would overwrite"):
        show(path, output=path)


def test_block_files_need_a_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot make the folder"):
        write_block_files(tmp_path / "file")


@pytest.mark.parametrize("file_format", [1, 2])
def test_variables_comments_and_states(file_format, tmp_path):
    blocks = [
        block("level", "variable", value="20"),
        block("level", "variable", "disabled", value="0"),
        block("unused", "variable", value=CODE),
        block("remark", "note", note="hello"),
        block("numbers", "teflow_vector_source", items="[1, 2j]", comment=CODE, alias=""),
        block("skipped", "teflow_gain", "bypassed", db="6"),
        block("throttle", "blocks_throttle", "bypassed"),
        block("louder", "teflow_gain", db="level"),
        block("plot", "qtgui_time_sink_x", "disabled"),
        block("sink", "teflow_vector_sink"),
    ]
    names = ["numbers", "skipped", "throttle", "louder", "sink"]
    wires = [[a, "0", b, "0"] for a, b in [*zip(names, names[1:], strict=False), ("louder", "plot")]]  # noqa: RUF007
    if file_format == 2:
        keys = ("src_blk_id", "src_port_id", "snk_blk_id", "snk_port_id")
        wires = [dict(zip(keys, wire, strict=True)) for wire in wires]
    graph = load(drawn(tmp_path, blocks, wires, file_format)).build()
    graph.run()
    assert sorted(graph.blocks) == ["louder", "numbers", "sink"]
    assert graph.blocks["sink"].items.tolist() == pytest.approx([10, 20j])


def virtual(name, side, state="enabled"):
    return block(name, f"virtual_{side}", state, stream_id="the numbers")


def test_a_virtual_sink_feeds_its_sources(tmp_path):
    blocks = [
        block("numbers", "teflow_vector_source", items="[1, 2]"),
        *(virtual("away", "sink"), virtual("spare", "sink", "disabled")),
        *(virtual("back", "source"), virtual("again", "source")),
        *(block(name, "teflow_vector_sink") for name in "ab"),
    ]
    wires = [[a, "0", b, "0"] for a, b in [("numbers", "away"), ("back", "a"), ("again", "b")]]
    assert load(drawn(tmp_path, blocks, wires)).connections == [f"numbers.output -> {n}.input" for n in "ab"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(encoding, tmp_path):
    path = exported(load("places"), tmp_path / "COPY.GRC")
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert_same(load(path), load("places"))


@pytest.mark.parametrize("is_text", [False, True])
def test_text_stays_text(is_text, recwarn):
    for text in [
        "2in.cf32",
        "",
        " a",
        "1/2",
        "0042",
        "1e3",
        "True",
        "None",
        "'a'",
        "[x",
        "a\nb",
        "C:\\new",
        "1,5",
        "é",
        CODE,
    ]:
        assert Values({}).read(spell(text, is_text), is_text) == text
    assert Values({}).read("1e3", is_text) == ("1e3" if is_text else 1000)
    assert not recwarn


@pytest.mark.parametrize(
    ("kind", "nearest"),
    [
        ("analog_sig_source_x", "signal_source"),
        ("blocks_add_xx", "add"),
        ("blocks_throttle2", "throttle"),
        ("low_pass_filter", "fir_filter"),
        ("root_raised_cosine_filter", "rrc_filter"),
        ("blocks_wavfile_sink", "wav_sink"),
        ("analog_wfm_rcv", "quadrature_demod"),
        ("digital_pfb_clock_sync_xxx", "symbol_sync"),
        ("uhd_usrp_sink", "radio_sink"),
        ("teflow_gian", "gain"),
    ],
)
def test_a_foreign_block_is_named_with_the_nearest(kind, nearest, tmp_path):
    with pytest.raises(InputError, match=rf"theirs \({kind}; teflow's nearest is {nearest}\)"):
        load(drawn(tmp_path, [block("theirs", kind)]))


GAIN = block("g", "teflow_gain", db="x")
LOOP = [block("a", "teflow_gain", "bypassed"), block("b", "teflow_null_sink")]


@pytest.mark.parametrize(
    ("blocks", "wires", "cause"),
    [
        ([GAIN, block("x", "variable", value=CODE)], [], "variable x: .* is not a literal"),
        ([block("g", "teflow_gain", db="x/2"), block("x", "variable", value="2")], [], "is an expression"),
        ([block("g", "teflow_gain", db="[" * 9999)], [], "not a list or table"),
        ([block("g", "teflow_gain", db="[" * 40 + "]" * 40)], [], "nested too deeply"),
        ([GAIN, dict(GAIN, states={}, parameters={})], [], "two blocks have the ID"),
        ([block(name, "teflow_table_network") for name in "ab"], [], r"a gives \[network\] too"),
        ([block("n", "teflow_table_network", protocol="os:abort")], [], "loads no code"),
        ([block("r", "teflow_table_radios", module="./driver.so")], [], "loads no code"),
        ([block("s", "teflow_table_settings", replace="{'h1': 'os:abort'}")], [], "loads no code"),
        ([block("f", "teflow_file_sink", path=r"'\ud800'")], [], "not valid Unicode"),
        ([block("n", "teflow_named_input")], [], "give it the name"),
        ([GAIN, block("x", "variable", "disabled", value="2")], [], "variable x: it is disabled"),
        ([block("t", "blocks_float_to_short")], [], "teflow has none like it"),
        ([virtual("v", "source")], [], "no Virtual Sink has the stream ID"),
        ([virtual("v", "sink"), virtual("w", "sink")], [], "two Virtual Sinks"),
        ([GAIN], [["g", "0", "h", "0"]], "no block has that ID"),
        ([GAIN], [["g", "1", "g", "0"]], "g has no output '1'"),
        ([GAIN], [["g", "0"]], "a block and a port at each end"),
        (LOOP, [["a", "0", "a", "0"], ["a", "0", "b", "0"]], "loop of bypassed"),
        (
            [
                block("x", "variable", value=repr("a" * 20000)),
                *(block(f"g{n}", "teflow_gain", db="x") for n in range(60)),
            ],
            [],
            "add up to more than 1 MiB",
        ),
    ],
)
def test_faulty_drawings_are_refused(blocks, wires, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        load(drawn(tmp_path, blocks, wires))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "file_format is missing"),
        ("metadata: {file_format: 3}", "reads file_format 1 and 2"),
        ("a: &a [1]\nb: [*a, *a]", "line 2: YAML's aliases"),
        ("a: !!python/object/apply:os.abort []", "tags"),
        ("[" * 40 + "]" * 40, "nested too deeply"),
        ("[" * 100_000, "nest"),
        ("a: 1\na: 2", "'a' is given twice"),
        ("a: 1\n\tb: 2", "line 2: not valid YAML: it has a tab"),
        ("#" * (1 << 20) + "\n", "larger than the limit"),
        ("<?xml version='1.0'?>\n<flow_graph>", "XML of GNU Radio 3.7"),
    ],
    ids=range(10),
)
def test_faulty_files_are_refused(text, cause, tmp_path):
    (tmp_path / "bad.grc").write_text(text)
    with pytest.raises(InputError, match=cause):
        load(tmp_path / "bad.grc")


def test_a_users_block_is_written_and_loads_only_when_named_again(tmp_path):
    (tmp_path / "grc_own.py").write_text("def double(samples):\n    return 2 * samples\n")
    (tmp_path / "own.toml").write_text(
        'connections = ["a -> b -> c"]\n[blocks]\na = { type = "vector_source", items = [1] }\n'
        'b = { type = "grc_own:double" }\nc = { type = "vector_sink" }\n'
    )
    original = load(tmp_path / "own.toml")
    with pytest.warns(TeflowWarning, match="--set 'blocks.b.type=grc_own:double'"):
        path = exported(original, tmp_path / "own.grc")
    with pytest.raises(InputError, match=r"--set 'blocks\.b\.type=grc_own:double'"):
        load(path)
    assert_same(load(path, {"blocks.b.type": "grc_own:double"}), original)


def test_typeset_spaces_are_spaces_and_a_tab_is_named(tmp_path):
    text = (path := exported(load("paper"), tmp_path / "paper.grc")).read_text()
    for space in "\xa0\u202f":
        path.write_text(text.replace(" ", space), encoding="utf-8")
        assert_same(load(path), load("paper"))
    lines = text.splitlines()
    for number in [number for number, line in enumerate(lines) if line.startswith("  ")]:
        path.write_text("\n".join([*lines[:number], "\t" + lines[number].lstrip(), *lines[number + 1 :]]))
        with pytest.raises(InputError, match=f"line {number + 1}: .*a tab"):
            load(path)
