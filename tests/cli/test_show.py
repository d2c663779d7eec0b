"""`teflow show` and `teflow blocks`."""

import pytest
from support import assert_refused, teflow, teflow_json

from teflow import Scenario, load
from teflow.cli.drawing import as_dot, as_text, outline


def test_show_gives_types_and_rates_and_writes_dot(tmp_path):
    graph = teflow_json("show", "channel_filter", "--output", tmp_path / "g.dot")
    (last,) = [each for each in graph["connections"] if each["to"] == "after"]
    assert (last["from"], last["type"], last["rate"]) == ("filter", "complex64", 20e3)
    assert (tmp_path / "g.dot").read_text().count(" -> ") == 7


def test_radios_need_no_permission_and_relays_fold():
    done = teflow("show", "bench_4_relays")
    assert done.returncode == 0, done.stderr
    assert "node relay1 (likewise relay2, relay3, relay4)" in done.stdout
    assert f"repeating every {load('bench_4_relays').network.schedule().period} " in done.stdout


def test_a_relay_that_differs_is_drawn():
    scenario = Scenario(
        network={"relays": 3},
        blocks={"louder": {"type": "gain", "node": "relay3"}},
        disconnect=["relay3 -> g3_silence"],
        connections=["relay3 -> louder -> g3_silence"],
    )
    text = as_text(outline(scenario))
    assert "node relay1 (likewise relay2)\n" in text
    assert "node relay3\n" in text
    dot = as_dot(outline(scenario))
    assert '"louder" -> "g3_silence"' in dot
    assert "relay2/forwarder" not in dot


def test_a_drawing_does_not_grow_with_the_relays():
    few, many = (as_dot(outline(Scenario(network={"relays": relays}))) for relays in (4, 8))
    assert few.count("\n") == many.count("\n")
    assert "g1 ... g8" in many


def test_showing_touches_no_file(tmp_path):
    blocks = {"a": {"type": "null_source"}, "b": {"type": "file_sink", "path": tmp_path / "out"}}
    assert outline(Scenario(blocks=blocks, connections=["a -> b"]))["nodes"] == ["main"]
    assert not list(tmp_path.iterdir())


def test_names_stay_text():
    blocks = {"a": {"type": '\x1b"] \\N &lt;', "node": "main"}}
    graph = {"nodes": ["main"], "blocks": blocks, "connections": [], "schedule": None}
    assert r'\"] \\N &amp;lt;"]' in as_dot(graph)
    assert "\x1b" not in as_text(graph)


def test_a_bad_graph_is_refused():
    assert_refused(teflow("show", "paper", "--set", "blocks.x.type=gain"), "x.input is not connected")


@pytest.mark.slow
def test_blocks_come_from_the_declarations():
    gain = teflow_json("blocks")["blocks"]["gain"]
    assert [(port["direction"], port["type"]) for port in gain["ports"]] == [
        ("in", "complex64"),
        ("out", "complex64"),
    ]
    (db,) = gain["parameters"]
    assert (db["name"], db["type"], db["default"], db["live"]) == ("db", "number -200 to 200", 0, True)
    assert_refused(teflow("blocks", "fir_filtre"), "did you mean 'fir_filter'")
