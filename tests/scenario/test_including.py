"""A flowgraph file as a block, against the same graph written flat."""

import json
import os
import shlex
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_refused, listings, noise, teflow, teflow_json

from teflow import (
    Curves,
    Flowgraph,
    InputError,
    Scenario,
    TeflowWarning,
    blocks,
    decode,
    launch,
    load,
    load_block,
    run_block,
    sweep,
)
from teflow.cli.drawing import as_dot, outline
from teflow.cli.interface import block_outline
from teflow.cli.options import load_scenario
from teflow.companion.export import as_grc
from teflow.dashboard import Monitor
from teflow.experiment.batches import content_of
from teflow.runtime.block import given_parameters
from teflow.scenario.including import MAX_LEVELS
from teflow.scenario.scenario import is_text_key

PORTS = {"input": "in", "output": "out"}
ITEMS = [1, 2, 3, 4]
SOURCE = {"type": "vector_source", "items": ITEMS, "dtype": "complex64", "sample_rate": 1e3}
SMALL = {"relays": 2, "constellation": "qpsk"}
MODULE = """
from teflow import Block, In, MessageIn, MessageOut

class Teller(Block):
    input = In()
    told = MessageOut()

    def work(self, items):
        self.told.post(len(items))

class Doubler(Block):
    heard = MessageIn()
    doubled = MessageOut()

    def on_heard(self, number):
        self.last = number
        self.doubled.post(2 * number)
"""


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(each)}" for key, each in value.items()) + "}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def save(name, **tables):
    (path := Path(name)).parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in tables.items()))
    return path


def stage(name, inner, **tables):
    """A file that has one block, called a, between its ports."""
    keys = {"ports": PORTS, "connections": ["input -> a -> output"]} | tables
    return save(name, **keys | {"blocks": {"a": inner} | tables.get("blocks", {})})


def scaler(name="scale.toml", default=2):
    parameters = {"by": {"default": default, "description": "The factor."}}
    return stage(name, {"type": "multiply_const", "constant": "${by}"}, parameters=parameters)


def top(inner, name="top.toml", **tables):
    entries = {"source": SOURCE, "x": inner, "sink": {"type": "vector_sink"}} | tables.get("blocks", {})
    return save(name, **{"connections": ["source -> x -> sink"]} | tables | {"blocks": entries})


def factor(path, overrides=None):
    """By which a flowgraph from `top` scales its items."""
    graph = load(path, overrides).build()
    graph.run()
    ratios = graph.blocks["sink"].items / ITEMS
    assert np.allclose(ratios, ratios[0])
    return pytest.approx(ratios[0], rel=1e-5)


def refusal(path, overrides=None):
    with pytest.raises(InputError) as caught:
        load(path, overrides).build().plan()
    return str(caught.value)


@pytest.mark.slow
def test_the_manuals_example_equals_the_same_graph_written_flat():
    for listing in listings("docs/flowgraphs.md", "toml"):
        if listing.startswith("# "):
            Path(listing.split()[1]).write_text(listing)
    shown, ran = (shlex.split(line)[1:] for line in listings("docs/flowgraphs.md", "sh")[0].splitlines())
    assert "What brings the channel" in teflow(*shown, cwd=".").stdout
    kept = ["--keep", "upper/filter", "--keep", "lower", "--signals", "kept.npz"]
    assert teflow(*ran, *kept, cwd=".").returncode == 0
    tone = run_block(blocks.SignalSource(201e3), limit=100_000).items[:100_000]
    for name, shift, cutoff, transition in ("upper/filter", -200e3, 5e3, 2e3), ("lower", 200e3, 10e3, 4e3):
        shifted = run_block(blocks.FrequencyShift(shift), tone, sample_rate=1e6).items
        flat = run_block(
            blocks.FirFilter(cutoff_hz=cutoff, transition_hz=transition), shifted, sample_rate=1e6
        )
        assert np.allclose(np.load("kept.npz")[name], flat.items, atol=1e-4)


# A nesting is a list of files. Each is a list of steps, and a step is one block, or several side by side and summed.
# A block is (kind, value): None passes the file's own parameter down, and a kind that is a number is an earlier file.
BLOCKS = st.tuples(
    st.sampled_from(["multiply_const", "delay", 0, 1, 2]), st.none() | st.integers(1, 3) | st.just("default")
)
NESTINGS = st.lists(st.lists(st.lists(BLOCKS, min_size=1, max_size=2), max_size=2), min_size=1, max_size=4)
KEYS = {"multiply_const": "constant", "delay": next(iter(blocks.Delay.parameters().model_fields))}


def entry_of(block, level):
    kind, value = block
    if isinstance(kind, int) and level:
        entry, key = {"type": f"../{kind % level}/file.toml"}, "n"
    else:
        kind = kind if kind in KEYS else "multiply_const"
        entry, key, value = {"type": kind}, KEYS[kind], 2 if value == "default" else value
    return entry if value == "default" else entry | {key: value or "${n}"}


def file_of(steps, level):
    entries, connections, last = {}, [], "in"
    for i, step in enumerate(steps):
        entries |= {f"b{i}{k}": entry_of(each, level) for k, each in enumerate(step)} | {
            f"s{i}": {"type": "add"}
        }
        connections += [f"{last} -> b{i}{k} -> s{i}" for k in range(len(step))]
        last = f"s{i}"
    ports, connections = {"in": "in", "out": "out"}, [*connections, f"{last} -> out"]
    return {"ports": ports, "parameters": {"n": level + 1}, "blocks": entries, "connections": connections}


def flatten(files, level, n, prefix, feed, flat):
    """Write a file's blocks into `flat`, and return the name of what gives its output."""
    outputs = {"in": feed}
    for chain in files[level]["connections"][:-1]:
        before, name, total = chain.split(" -> ")
        entry = {key: n if value == "${n}" else value for key, value in files[level]["blocks"][name].items()}
        if entry["type"] in KEYS:
            flat["blocks"][last := prefix + name] = entry
            flat["connections"].append(f"{outputs[before]} -> {last}")
        else:
            inner = int(entry["type"].split("/")[1])
            last = flatten(files, inner, entry.get("n", inner + 1), f"{prefix}{name}-", outputs[before], flat)
        outputs[total] = prefix + total
        flat["blocks"][prefix + total] = {"type": "add"}
        flat["connections"].append(f"{last} -> {prefix}{total}")
    return outputs[files[level]["connections"][-1].split()[0]]


@settings(max_examples=40)
@given(NESTINGS, st.integers(1, 3))
def test_any_nesting_equals_the_same_graph_written_flat(nesting, n):
    files = [file_of(steps, level) for level, steps in enumerate(nesting)]
    flat = {"blocks": {"source": SOURCE, "sink": {"type": "vector_sink"}}, "connections": []}
    last = flatten(files, len(files) - 1, n, "x-", "source", flat)
    flat["connections"].append(f"{last} -> sink")
    with tempfile.TemporaryDirectory() as folder:
        for level, tables in enumerate(files):
            save(f"{folder}/{level}/file.toml", **tables)
        nested = load(top({"type": f"{len(files) - 1}/file.toml", "n": n}, f"{folder}/top.toml")).build()
    graphs = nested, Scenario(**flat).build()
    wires = [sorted(f"{a} {b}".replace("/", "-") for a, b in graph.plan().edges) for graph in graphs]
    assert wires[0] == wires[1]
    for graph in graphs:
        graph.run()
    assert np.array_equal(*(graph.blocks["sink"].items for graph in graphs))


def test_messages_pass_through_ports_and_modules_lie_beside_the_file():
    ports = {"samples": "in", "count": "message-in", "twice": "message_out", "told": "message_out"}
    entries = {"a": {"type": "talking_blocks:Doubler"}, "teller": {"type": "talking_blocks:Teller"}}
    wires = ["count -> a -> twice", "samples -> teller -> told"]
    save("parts/talk.toml", ports=ports, blocks=entries, connections=wires)
    Path("parts/talking_blocks.py").write_text(MODULE)
    outcome = run_block(load_block("parts/talk.toml")(), np.ones(5), messages={"count": [3, 4]})
    assert outcome.messages == {"twice": [6, 8], "told": [5]}
    entries = {"source": SOURCE, "p": {"type": "parts/talk.toml"}, "q": {"type": "parts/talk.toml"}}
    wires = ["source -> p", "source -> q", "p.told -> p.count", "p.twice -> q"]
    (graph := load(save("top.toml", blocks=entries, connections=wires)).build()).run()
    assert (graph.blocks["p/a"].last, graph.blocks["q/a"].last) == (4, 8)
    scenario = load("top.toml", {"network": SMALL})
    assert "modules" in content_of(scenario)
    assert_refused(teflow("run", "top.toml", "--report", "parts/talking_blocks.py", cwd="."), "a module")


def test_instances_draw_apart_and_repeat():
    stage("noisy.toml", {"type": "awgn"})
    entries = {"source": SOURCE, "p": {"type": "noisy.toml"}, "q": {"type": "noisy.toml"}}
    scenario = load(save("top.toml", blocks=entries, connections=["source -> p", "source -> q"]))
    first, again = (scenario.run(keep=["p", "q/a"], placement="threads").signals for _ in range(2))
    assert np.array_equal(first["p"], again["p"]) and not np.allclose(first["p"], first["q/a"])


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({}, 3 * 2),
        ({"blocks.x.k": 5}, 5 * 2),
        ({"blocks.x/b.by": 5}, 3 * 5),
        ({"blocks.x/b/a.constant": 7}, 3 * 7),
        ({"blocks.x/*/a.constant": 7}, 7 * 7),
        ({"blocks.x/b/a.constant": 7, "blocks.x/b.by": 5, "blocks.x.k": 2}, 2 * 7),
        ({"replace.x/a": {"type": "gain", "db": "20 dB"}}, 10 * 2),
        ({"replace.x/b/a": {"type": "outer.toml", "k": 4}}, 3 * 4 * 2),
        ({"replace.x": "scale.toml", "blocks.x/a.constant": 9}, 9),
        ({"blocks.more": {"type": "scale.toml", "by": 5, "before": "x/b/a"}}, 3 * 5 * 2),
        ({"blocks.more": {"type": "scale.toml", "after": "x/*/a"}, "blocks.x_b_a_more.by": 5}, 3 * 2 * 2 * 5),
        ({"blocks.more": {"type": "scale.toml", "after": "x"}, "blocks.more/a.constant": 5}, 3 * 2 * 5),
        ({"disconnect": ["x/a -> x/b"], "connections": ["source -> x -> sink", "x/a -> x/b/a"]}, None),
    ],
)
def test_changes_reach_inner_blocks(overrides, expected):
    scaler()
    keys = {"parameters": {"k": 3}, "connections": ["input -> a -> b -> output"]}
    stage("outer.toml", {"type": "scale.toml", "by": "${k}"}, blocks={"b": {"type": "scale.toml"}}, **keys)
    path = top({"type": "outer.toml"})
    assert factor(path, overrides) == expected if expected else "x/b.input is not" in refusal(path, overrides)


def test_a_file_tunes_and_splices_within_itself_alone():
    scaler()
    entries = {"a/a": {"constant": 3}, "more": {"type": "scale.toml", "before": "output"}}
    entries["early"] = {"type": "scale.toml", "by": 5, "after": "input"}
    stage("outer.toml", {"type": "scale.toml"}, blocks=entries)
    path = top({"type": "outer.toml"}, blocks={"a": {"type": "scale.toml", "after": "x"}})
    assert factor(path) == 5 * 3 * 2 * 2
    assert factor(path, {"blocks.x/a.by": 7}) == 5 * 3 * 2 * 2  # what the file set inside still holds
    stage("outer.toml", {"type": "scale.toml"}, blocks={"more": {"type": "scale.toml", "before": "*/a"}})
    assert "x/a_a_more/a" in load(path).build().blocks
    assert "only that file can set the parameters of x/a" in refusal(path, {"blocks.x/a.by": 7})


def test_a_pattern_of_the_networks_leaves_other_blocks_alone():
    wires = ["input -> forwarder -> output"]
    save("f.toml", ports=PORTS, blocks={"forwarder": {"type": "awgn"}}, connections=wires)
    entries = {name: {"type": "f.toml", "before": "destination"} for name in ("relay9", "relay_jam")}
    entries |= {"h9": {"type": "awgn", "before": "destination"}, "h*": {"node": "far"}}
    graph = Scenario(network=SMALL, blocks=entries | {"relay*/forwarder": {"node": "far"}}).build()
    moved = {block.name for block, node in graph.nodes.items() if node == "far"}
    assert moved == {"h1", "h2", "relay1/forwarder", "relay2/forwarder", "relay9/forwarder"}


def test_nodes_and_live_changes():
    probe = {"type": "level_probe", "node": "${where}"}
    wires = ["input -> a -> output", "a -> probe"]
    stage(
        "loud.toml", {"type": "gain"}, blocks={"probe": probe}, parameters={"where": "far"}, connections=wires
    )
    entries = {"tone": {"type": "signal_source"}, "sink": {"type": "null_sink"}}
    entries["x"] = {"type": "loud.toml", "node": "near", "before": "sink"}
    scenario = load(save("top.toml", blocks=entries, connections=["tone -> sink"]))
    assert outline(scenario.changed({"blocks.x/probe.node": "other"}))["blocks"]["x/probe"]["node"] == "other"
    drawn = outline(scenario)
    assert [drawn["blocks"][name]["node"] for name in ("x/a", "x/probe")] == ["near", "far"]
    assert '"x/a" -> "x/probe"' in as_dot(drawn)

    def watch(session):
        session.set("x/a", db="20 dB")
        if (session.statistics.get("x/probe", {}).get("peak_db") or 0) > 19:
            session.cancel()

    assert launch(scenario.build(), watch=watch)["x/probe"]["peak_db"] == pytest.approx(20, abs=0.01)


def test_from_python():
    Scale = load_block(scaler("2 x.toml"))
    graph, items = Flowgraph(), noise(np.random.default_rng(0), 9)
    graph.connect(blocks.VectorSource(items), Scale(3), Scale(), sink := blocks.VectorSink())
    graph.run()
    assert np.allclose(sink.items, 6 * items)
    assert factor(top({"type": "gain"}), {"blocks.x.type": Scale}) == 2
    graph = Flowgraph()
    graph.connect(blocks.VectorSource(items), Scale(), blocks.FileSink(Path("2 x.toml")))
    with pytest.raises(InputError, match="an included flowgraph"):
        graph.run()


def test_a_file_is_sought_beside_then_here_then_among_the_bundled():
    scaler("scale.toml", 3)
    stage("a/b/outer.toml", {"type": "scale.toml"})
    path = top({"type": "b\\outer.toml"}, "a/top.toml")
    assert factor(path) == 3
    scaler("a/scale.toml", 5)
    assert factor(path) == 3
    scaler("a/b/scale.toml", 7)
    assert factor(path) == 7
    assert "demo/filter" in Scenario(blocks={"demo": {"type": "channel_filter.toml"}}).build().blocks


def test_a_file_with_parameters_runs_by_itself():
    network = {"relays": "${relays}", "power_db": "${level} dB"}
    scenario = load(save("n.toml", network=network, parameters={"relays": 2, "level": {"default": 20}}))
    changed = scenario.changed({"parameters.relays": 4}).changed({"parameters.level": 25, "seed": 1})
    assert changed.tables() == {"network": {"relays": 4, "power_db": 25}, "seed": 1}
    assert (
        scenario.network.relays == 2
        and Scenario(network=network, parameters={"relays": 8, "level": 1}).network
    )
    assert "did you mean 'relays'" in refusal("n.toml", {"parameters.relay": 4})
    path = top({"type": "multiply_const", "constant": "${re}+${im}j"}, parameters={"re": {}, "im": 2})
    assert "--set parameters.re=VALUE" in refusal(path)
    assert factor(path, {"parameters.re": 1}) == 1 + 2j


def test_text_stays_as_typed_and_other_files_keep_their_dollars():
    writer = {"type": "file_sink", "path": "${stem}-$${x}"}
    keys = {"ports": {"input": "in"}, "connections": ["input -> a"]}
    stage("write.toml", writer, parameters={"stem": {}}, **keys)
    stage("outer.toml", {"type": "write.toml", "stem": "${file}"}, parameters={"file": {}}, **keys)
    entries = {"source": SOURCE, "x": {"type": "outer.toml", "file": "${f}"}}
    path = save("top.toml", blocks=entries, connections=["source -> x"], parameters={"f": "a"})
    for flag in "parameters.f=1e3", "blocks.x.file=1e3":
        assert load_scenario(path, [flag]).build().blocks["x/a/a"].path == Path("1e3-${x}")
    assert load(path, {"parameters.f": "${stem}"}).build().blocks["x/a/a"].path == Path("${stem}-${x}")
    assert not is_text_key("blocks.x.by", load(top({"type": str(scaler())})))
    assert Scenario(blocks={"a": writer}).build().blocks["a"].path == Path(writer["path"])


GAIN = {"type": "gain"}


@pytest.mark.parametrize(
    ("inner", "tables", "given", "words"),
    [
        (GAIN, {"parameters": {"level": 1}}, {"levl": 2}, "unknown key 'levl'; did you mean 'level'?"),
        (GAIN, {"parameters": {"level": {}}}, {}, "level is required"),
        (GAIN, {"parameters": {"level": {"defualt": 1}}}, {}, "did you mean 'default'"),
        (
            GAIN | {"db": "${levl}"},
            {"parameters": {"level": 1}},
            {},
            "f.toml: blocks.a.db: there is no parameter",
        ),
        (GAIN | {"db": "${n * 2}"}, {"parameters": {"n": 1}}, {}, "evaluates nothing"),
        (GAIN | {"db": "${n"}, {"parameters": {"n": 1}}, {}, "is no reference"),
        (
            GAIN | {"db": "${n}"},
            {"parameters": {"n": 1}},
            {"n": "3 Hz"},
            "f.toml: blocks.a: gain: db: '3 Hz' is not",
        ),
        (GAIN | {"db": "-${n}"}, {"parameters": {"n": [1]}}, {}, "must stand alone"),
        (GAIN, {"parameters": {"n": 1, "m": "${n}"}}, {}, "a default cannot refer"),
        ({"type": "${n}"}, {"parameters": {"n": "gain"}}, {}, "a type cannot be a parameter"),
        *[
            (GAIN, {"parameters": {name: 1}}, {}, "choose another")
            for name in ("node", "start", "name", "copy", "self", "mro", "Config")
        ],
        (GAIN, {"parameters": {"a b": 1}}, {}, "cannot be a name"),
        (GAIN, {"parameters": 3}, {}, "f.toml: parameters"),
        (GAIN, {"ports": PORTS | {"a": "in"}}, {}, "a block has that name"),
        (GAIN, {"ports": PORTS | {"spare": "in"}}, {}, "ports.spare: nothing is connected"),
        (GAIN, {"ports": PORTS | {"spare": "sideways"}}, {}, "ports.spare: should be 'in', 'out'"),
        (GAIN, {"connections": ["inptu -> a -> output"]}, {}, "did you mean 'input'"),
        (GAIN, {"connections": ["output -> a -> input"]}, {}, "cannot connect"),
        (GAIN, {"connections": ["input -> a -> output", "a -> sink"]}, {}, "no block is called 'sink'"),
        (GAIN, {"blocks": {"b": {"db": 1}}}, {}, "f.toml: blocks.b: type is required"),
        (GAIN, {"network": {}}, {}, "cannot have [network]"),
        (GAIN, {"seed": 1}, {}, "cannot have seed"),
        (GAIN, {"version": 2}, {}, "upgrade"),
        ({"type": "gone.toml"}, {}, {}, "f.toml: blocks.a: gone.toml is neither a file nor a bundled"),
        ({"type": "a/gone.toml"}, {}, {}, "cannot read a/gone.toml"),
        ({"type": "a\0/b.toml"}, {}, {}, "cannot be the name of a file"),
        ({"type": "top"}, {}, {}, "did you mean 'top.toml'"),
        ({"type": "a/drawn.grc"}, {}, {}, "only a flowgraph in TOML"),
    ],
)
def test_faults_name_the_file_and_the_key(inner, tables, given, words):
    stage("f.toml", inner, **tables)
    message = refusal(top({"type": "f.toml"} | given))
    assert message.startswith("top.toml: blocks.x: ") and words in message


def test_faults_in_its_use():
    path = top({"type": str(scaler())})
    assert "did you mean 'output'" in refusal(path, {"connections": ["source -> x", "x.outptu -> sink"]})
    assert "x.input is not connected" in refusal(path, {"connections": ["x -> sink"]})
    assert "blocks.x/b: no block is called 'x/b'; did you mean 'x/a'" in refusal(path, {"blocks.x/b.db": 1})
    assert "scale.toml: a file with [ports] is a block" in refusal("scale.toml")
    os.mkfifo("pipe.toml")
    assert "not a plain file" in refusal(path, {"blocks.x.type": "pipe.toml"})


@pytest.mark.parametrize("name", ["a.toml", "sub/../a.toml", "soft.toml", "hard.toml", "loop/a.toml"])
def test_a_file_that_includes_itself_is_refused(name):
    Path("sub").mkdir()
    stage("a.toml", {"type": "b.toml"})
    stage("b.toml", GAIN, replace={"a": name})
    Path("soft.toml").symlink_to("a.toml")
    Path("hard.toml").hardlink_to("a.toml")
    Path("loop").symlink_to(".")
    assert refusal(top({"type": "a.toml"})).endswith(f"cannot include itself: a.toml -> b.toml -> {name}")
    assert refusal(top({"type": "top.toml"}, seed=1)).endswith("itself: top.toml -> top.toml")


def test_limits():
    scaler("0.toml", 1)
    for level in range(1, MAX_LEVELS + 1):
        stage(f"{level}.toml", {"type": f"{level - 1}.toml"})
    assert factor(top({"type": f"{MAX_LEVELS - 1}.toml"})) == 1
    assert "limit of 16 deep" in refusal(top({"type": f"{MAX_LEVELS}.toml"}))
    for level in range(1, MAX_LEVELS):
        save(f"{level}.toml", blocks={f"b{k}": {"type": f"{level - 1}.toml"} for k in range(10)})
    assert "limit of 5000 blocks" in refusal(top({"type": "15.toml"}))
    for level in range(1, MAX_LEVELS):
        stage(f"{level}.toml", {"type": f"{level - 1}.toml", "by": "${by}" * 50}, parameters={"by": "1"})
    assert "more than 1 MiB" in refusal(top({"type": "15.toml"}))


def test_limits_of_what_the_files_do_not_show(monkeypatch):
    monkeypatch.setattr("teflow.scenario.including.MAX_INCLUDED_BLOCKS", 200)
    scaler("0.toml")
    for level in range(1, 10):  # each change builds the inner file again
        stage(f"{level}.toml", {"type": f"{level - 1}.toml"}, blocks={"*": {}, "a*": {}})
    assert "included files make more than" in refusal(top({"type": "9.toml"}))
    wires = ["source -> " + " -> ".join(f"w{k}" for k in range(60)) + " -> x -> sink"]
    path = top({"type": "add"}, blocks={f"w{k}": {"type": "wire.toml"} for k in range(60)}, connections=wires)
    save("wire.toml", ports=PORTS, connections=["input -> output"])
    assert factor(path) == 1
    save("wire.toml", ports=PORTS, connections=["input -> output"] * 2)
    assert "pass through composites more than" in refusal(path)


def test_show_draws_a_file_with_ports():
    scaler()
    keys = {"parameters": {"k": {"description": "How much."}}, "blocks": {"probe": {"type": "level_probe"}}}
    wires = ["input -> a -> output", "input -> probe"]
    path = stage("outer.toml", {"type": "scale.toml", "by": "${k}"}, connections=wires, **keys)
    shown = teflow_json("show", path, "--set", "parameters.k=2", "--output", "g.dot", cwd=".")
    ends = {(each["from"], each["to"]) for each in shown["connections"]}
    assert ends == {("input", "a/a"), ("a/a", "output"), ("input", "probe")} and shown["ports"] == PORTS
    assert shown["parameters"] == [{"name": "k", "required": False, "default": 2, "description": "How much."}]
    assert '"input" -> "a/a"' in Path("g.dot").read_text()
    written = block_outline(load(path))
    assert written["blocks"]["a"]["type"] == "scale.toml" and "parameters.k" in written["unchecked"]
    with pytest.raises(InputError, match=r"outer.toml: probe.input is not connected"):
        block_outline(load(path, {"parameters.k": 2, "connections": wires[:1]}))


def test_companion():
    scaler()
    scenario = load(top({"type": "scale.toml", "by": "${k}"}, parameters={"k": 5}))
    with pytest.warns(TeflowWarning) as said:
        Path("top.grc").write_text(as_grc(scenario, Path("top.grc")))
    assert "holds their values" in str(said[0].message)
    assert "--set 'blocks.x.type=scale.toml'" in refusal("top.grc")  # the file could name a module
    assert factor("top.grc", {"blocks.x.type": "scale.toml"}) == 5
    with pytest.raises(InputError, match=r"cannot have \[ports\]"):
        as_grc(load("scale.toml"), Path("scale.grc"))
    text = as_grc(Scenario(seed=77), Path("top.grc"))
    Path("top.grc").write_text(text.replace("seed: '77'", "teflow_parameters: \"{'parameters': {'a': 1}}\""))
    assert "cannot have [parameters]" in refusal("top.grc")


def noisy_network(name="net.toml", power_db=-3, **network):
    stage(Path(name).with_name("inner.toml"), {"type": "awgn", "power_db": power_db})
    stage(Path(name).with_name("outer.toml"), {"type": "inner.toml"})
    return save(
        name, network=SMALL | network, blocks={"jam": {"type": "outer.toml", "before": "destination"}}
    )


def test_hosts_and_sweeps_notice_a_changed_file():
    here, there = load(noisy_network()), load(noisy_network("far/net.toml"))
    Path("far/inner.toml").write_text("# A comment\r\n" + Path("inner.toml").read_text())
    assert here._fingerprint() == there._fingerprint() and content_of(here) == content_of(there)
    noisy_network("far/net.toml", -4)
    assert here._fingerprint() != there._fingerprint() and content_of(here) != content_of(there)


def test_no_output_replaces_an_included_file():
    noisy_network()
    Path("out.csv").symlink_to("inner.toml")
    stage("other.toml", GAIN)
    over = ["--set", "blocks.jam.type=other.toml", "--over", "blocks.jam.type=other.toml,outer.toml"]
    assert_refused(
        teflow("sweep", "net.toml", *over, "--output", "out.csv", cwd="."), "an included flowgraph"
    )
    with pytest.raises(InputError, match="an included flowgraph"):
        load("net.toml").run(burst_log="inner.toml")


@pytest.mark.slow
def test_a_relay_from_a_file_counts_as_the_networks_own():
    ports = {"input": "in", "output": "out", "sounding": "message_out"}
    forwarder = load(noisy_network()).build().blocks["relay1/forwarder"]
    keys = {
        key: {} for key in type(forwarder).parameters().model_fields if key in given_parameters(forwarder)
    }
    inner = {"type": "forwarder"} | {key: f"${{{key}}}" for key in keys if key != "frame"}
    wires = ["input -> a -> output", "a -> sounding"]
    stage("relay.toml", inner, ports=ports, parameters=keys, connections=wires)
    plain = Scenario(network=SMALL | {"power_db": 15})
    flat, nested = (
        each.run(bursts=5) for each in (plain, plain.changed({"replace.relay*/forwarder": "relay.toml"}))
    )
    assert (
        flat.ser == nested.ser > 0 and flat.relays == nested.relays and "relay2/forwarder/a" in nested.blocks
    )


@pytest.mark.slow
def test_results_hold_the_included_files():
    scenario = load(noisy_network(power_db=-90))
    scenario.run(bursts=2, record="heard", trace="room.h5")
    inner = str(Path("inner.toml").resolve())
    recorded = json.loads(Path("heard/destination.sigmf-meta").read_text())["global"]["teflow:flowgraph"]
    with h5py.File("room.h5") as file:
        traced = json.loads(file.attrs["flowgraph"])
    for tables in recorded, traced:
        assert tables["included"][inner]["blocks"]["a"]["power_db"] == -90
    assert decode("heard/destination.sigmf-meta").bursts_received == 2
    assert "inner.toml.blocks.a.power_db = -90" in json.dumps(vars(Monitor(scenario, "")), default=str)


@pytest.mark.slow
def test_a_sweep_reaches_inside_and_does_not_resume_over_a_change():
    def interrupt(share):
        if share:
            raise KeyboardInterrupt

    path = noisy_network(waveform="symbol")
    over, options = {"blocks.jam/a/a.power_db": [-30, 20]}, {"max_symbols": 20_000, "workers": 1}
    for power_db, resumes in (-3, True), (-4, False):
        with pytest.raises(KeyboardInterrupt):
            sweep(load(path), over, watch=interrupt, **options)
        curves = sweep(load(noisy_network(power_db=power_db, waveform="symbol")), over, **options)
        assert bool(curves.as_dict()["symbols_resumed"]) == resumes
    assert curves.points[0]["ser"] < 0.01 < curves.points[1]["ser"]
    curves.save("curves.json")
    saved = Curves.load("curves.json").as_dict()
    assert len(saved["included"]) == 2 and "jam/a/a" in Scenario(**saved["flowgraph"]).build().blocks
    for name in "curves.csv", "curves.mat":
        curves.save(name)
    assert "inner.toml" in Path("curves.csv").read_text()
    path = save("n.toml", network=SMALL | {"waveform": "symbol", "power_db": "${p}"}, parameters={"p": 0})
    named, direct = (
        sweep(load(path), {key: ["10 dB"]}, **options) for key in ("parameters.p", "network.power_db")
    )
    assert named.points[0]["ser"] == direct.points[0]["ser"] > 0
