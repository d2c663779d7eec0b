"""Scopes and live parameters: in a real browser, from the command line, and from Python."""

import base64
import json
import re
import signal
import subprocess
from contextlib import ExitStack

import numpy as np
import pytest
from lab import Namespaces, free_ports
from pages import embedded, live, text, until
from pydantic import Field
from support import COMMAND, assert_refused, started, teflow, teflow_json

from teflow import (
    Block,
    Flowgraph,
    In,
    InputError,
    Out,
    RunError,
    Scenario,
    TeflowWarning,
    blocks,
    load,
    observe,
)
from teflow.dashboard import Monitor
from teflow.dashboard import monitor as monitor_module
from teflow.dashboard.scopes import Scopes
from teflow.launching.membership import Status
from teflow.transport.keys import create_key

TONE = """
connections = ["tone -> noisy -> pace -> drain"]
links.port = {port}
[blocks]
tone = {{ type = "signal_source", hz = "-125 kHz", amplitude = 0.5, node = "far" }}
noisy = {{ type = "awgn", power_db = -30, node = "far" }}
pace = {{ type = "throttle", node = "far" }}
drain = {{ type = "null_sink", node = "near" }}
"""
# Where the page writes the numbers of each frequency axis, so that a pixel can be read off as a person would.
NOTE_LABELS = """
const write = CanvasRenderingContext2D.prototype.fillText;
CanvasRenderingContext2D.prototype.fillText = function (words, x, y) {
  if (this.textAlign === "center" && y > this.canvas.clientHeight - 30) (this.canvas.labels ??= {})[words] = x;
  write.call(this, words, x, y);
};
redraw();
"""
PIXELS = """
const canvas = document.querySelector(arguments[0]);
const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
copy.drawImage(canvas, 0, 0);
const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
return [canvas.labels ?? {}, canvas.width, btoa(Array.from(data, (byte) => String.fromCharCode(byte)).join(""))];
"""


@pytest.fixture
def tone_file(tmp_path):
    (tmp_path / "tone.toml").write_text(TONE.format(port=free_ports(3)))
    return tmp_path / "tone.toml"


def picture(browser, view):
    """Its pixels, and the value on its horizontal axis of each column."""
    labels, width, data = browser.execute_script(PIXELS, f".scope .{view}")
    pixels = np.frombuffer(base64.b64decode(data), np.uint8).reshape(-1, width, 4).astype(int)
    ticks = [(x, float(n.replace("−", "-"))) for n, x in labels.items() if re.fullmatch(r"−?[\d.]+", n)]
    axis = np.polyval(np.polyfit(*zip(*ticks, strict=True), 1), np.arange(width) + 0.5) if ticks else None
    return pixels, axis, list(labels)


def coloured(pixels):
    """Those of the blue trace."""
    return (pixels[..., 3] > 100) & (pixels[..., 2] - pixels[..., 0] > 70)


def drawn_peaks(browser, line=12):
    """Where the spectrum's trace is highest, and where a line of the waterfall is brightest."""
    (trace, axis, _), (fall, same_axis, _) = picture(browser, "spectrum"), picture(browser, "waterfall")
    if axis is None or same_axis is None:
        return None
    highest = coloured(trace)[coloured(trace).any(axis=1).argmax()]
    brightness = (fall[line, :, :3].sum(axis=1) * (fall[line, :, 3] == 255))[52:]
    return axis[highest].mean(), same_axis[52:][brightness == brightness.max()].mean()


def shows_tone(browser, at, within=4):
    return drawn_peaks(browser) == pytest.approx((at, at), abs=within)


def open_page(browser, url):
    browser.get(url)
    browser.execute_script(NOTE_LABELS)


def type_into(browser, name, words):
    field = browser.find_element("name", name)
    field.send_keys("\ue009a\ue000", words, "\t")  # Ctrl-A first
    return field


@pytest.mark.needs("chromium")
def test_a_tone_shows_at_its_frequency_and_a_control_moves_it(browser, tone_file):
    with live(tone_file, "--scope", "pace", flags=()) as run:
        open_page(browser, run.url)
        until(lambda: shows_tone(browser, -125))
        assert "frequency (kHz)" in picture(browser, "waterfall")[2]
        assert text(browser, ".peak") == "peak −6.0 dB at −125.0 kHz"
        assert not any(each.is_displayed() for each in browser.find_elements("class name", "network"))

        browser.find_element("class name", "pause").click()
        held, seconds = picture(browser, "time")[0], browser.execute_script("return state.seconds")
        field = type_into(browser, "tone.hz", "310 kHz")
        until(lambda: field.get_property("value") == "310000")
        until(lambda: browser.execute_script("return state.seconds") > seconds + 1.5)
        assert shows_tone(browser, -125) and np.array_equal(picture(browser, "time")[0], held)
        browser.find_element("class name", "pause").click()
        until(lambda: shows_tone(browser, 310))
        assert drawn_peaks(browser, line=190)[1] == pytest.approx(-125, abs=4)
        assert browser.get_log("browser") == []

        field = type_into(browser, "tone.amplitude", "-2")
        until(lambda: "greater than or equal to 0" in text(browser, "[name='tone.amplitude'] + output"))
        assert field.get_property("value") == "0.5"


@pytest.mark.needs("chromium")
def test_the_trigger_is_chosen_from_the_tags_seen(browser, tmp_path):
    # A tag every 5000 samples, on the first of a pulse.
    (tmp_path / "pulses.py").write_text(
        "import numpy as np\nfrom teflow import Block, Out\nclass Pulses(Block):\n    output = Out(np.float32)\n"
        "    def output_rate(self, _):\n        return 1e5\n    def work(self):\n"
        "        self.output.tag(self.output.tick + 700, '<b>pulse')\n"
        "        return np.repeat(np.float32([0, 1, 0]), [700, 200, 4100])\n"
    )
    (tmp_path / "pulses.toml").write_text(
        'connections = ["pulses -> pace -> view"]\n[blocks]\n'
        'pulses.type = "pulses:Pulses"\npace.type = "throttle"\nview.type = "scope"'
    )
    with live(tmp_path / "pulses.toml", "--report", tmp_path / "run.html") as run:
        browser.get(run.url)
        until(lambda: "<b>pulse" in text(browser, ".trigger"))
        browser.find_element("css selector", ".trigger option:last-child").click()
        until(lambda: text(browser, ".sweep").startswith("<b>pulse at"))
        run.send_signal(signal.SIGINT)
        run.communicate(timeout=60)
    open_page(browser, (tmp_path / "run.html").as_uri())
    pixels, ms, labels = picture(browser, "time")
    assert "time (ms)" in labels and ms[coloured(pixels).any(axis=0)][0] == pytest.approx(-1.28, abs=0.1)
    assert ms[coloured(pixels)[:100].any(axis=0)][[0, -1]] == pytest.approx([0, 2], abs=0.1)
    assert browser.find_elements("css selector", ".scope b, .scope :enabled:not(option)") == []
    assert browser.get_log("browser") == []


@pytest.mark.needs("chromium")
def test_a_node_run_by_itself_shows_on_the_coordinators_page_and_cannot_be_commanded(browser, tone_file):
    with (
        started([*COMMAND, "run", tone_file, "--node", "far", "--json"], stdout=subprocess.PIPE) as far,
        live(tone_file, "--node", "near", "--scope", "pace", flags=()) as near,
    ):
        open_page(browser, near.url)
        until(lambda: shows_tone(browser, -125))
        browser.execute_script("act({scope: 'scope_pace', samples: 64})")
        until(lambda: browser.execute_script("return state.scopes[0].view.samples") == 64)
        assert not browser.find_element("id", "tuning").is_displayed()
        browser.execute_script("act({block: 'tone', key: 'hz', value: '1'})")
        until(lambda: "on this host" in text(browser, "#notice"))
        near.send_signal(signal.SIGINT)
        counts = json.loads(far.communicate(timeout=60)[0])["blocks"]
    assert "view" not in counts["scope_pace"]
    assert [name for name in counts if name.startswith("send:")] == ["send:pace.output>near"]


@pytest.mark.needs("chromium")
@pytest.mark.needs("namespaces")
def test_a_tone_on_another_host_shows_in_both_hosts_reports(browser, tone_file, tmp_path):
    create_key(tmp_path / "key")
    with ExitStack() as cleanup:
        network, runs = Namespaces(["far", "near"], cleanup), []
        hosts = [f"--set=hosts.{node}={address}" for node, address in network.addresses.items()]
        for node, more in ("far", ["--scope", "noisy"]), ("near", ["--duration", "2s"]):
            command = [*network.enter[node], *COMMAND, "run", tone_file, "--node", node, *hosts, *more]
            command += ["--set", f"links.key={tmp_path / 'key'}", "--report", tmp_path / f"{node}.html"]
            runs.append(cleanup.enter_context(subprocess.Popen(command)))
            cleanup.callback(runs[-1].kill)
        assert [run.wait(90) for run in runs] == [0, 0]
    for node in ("far", "near"):
        open_page(browser, (tmp_path / f"{node}.html").as_uri())
        assert shows_tone(browser, -125) and text(browser, ".scope h2") == "noisy"


@pytest.mark.needs("chromium")
def test_a_report_draws_every_kind_of_stream(browser, tmp_path):
    samples = np.exp(-2j * np.pi * 0.25 * np.arange(50_000))
    graph = Flowgraph()
    graph.connect(blocks.VectorSource(samples, tags=[(0, "rx_freq", 915e6)]), blocks.Scope(sample_rate=2e6))
    for odd in [
        np.zeros(9),
        np.full(3000, np.nan),
        [1e-40],
        np.ones((5, 3, 7)),
        np.arange(99, dtype="u1"),
        [3e38j],
    ]:
        graph.connect(blocks.VectorSource(odd), blocks.Scope())
    graph.connect(blocks.VectorSource([1.0]), blocks.Scope("never", frequency=1e15, sample_rate=1e-3))
    observe(graph, report=tmp_path / "run.html")
    open_page(browser, (tmp_path / "run.html").as_uri())
    assert shows_tone(browser, 914.5, 0.008) and "frequency (MHz)" in picture(browser, "spectrum")[2]
    assert len(browser.find_elements("class name", "scope")) == 8 and "not finite" in text(browser, "#scopes")
    assert browser.get_log("browser") == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "flowgraph", ["te_ciod_4", "paper", pytest.param("virtual_radios", marks=pytest.mark.needs("soapy"))]
)
def test_a_scope_on_every_stream_changes_no_count(flowgraph, tmp_path):
    scenario = load(flowgraph, {"network.relays": 2, "network.power_db": 20})
    ports = [str(port) for block in scenario.build().blocks.values() for port in block.ports(Out)]
    plain = scenario.run(bursts=30).as_dict()
    scoped = observe(scenario, ports, report=tmp_path / "run.html", bursts=30).as_dict()
    assert scoped["blocks"].keys() == plain["blocks"].keys()
    same = ["bursts_received", "symbols"] + ["symbol_errors", "ber", "relays"] * (not scenario.radios)
    assert [scoped[key] for key in same] == [plain[key] for key in same]
    scopes = embedded((tmp_path / "run.html").read_text())["state"]["scopes"]
    seen = {each["title"] for each in scopes if each["view"]}
    assert len(scopes) == len(ports) and {"relay2/forwarder", "destination.symbols"} <= seen
    assert not scenario.radios or "relay2_receiver" in seen


@pytest.mark.slow
def test_wrong_ports_are_refused_and_a_scope_alone_is_harmless(tone_file):
    assert_refused(teflow("run", tone_file, "--scope", "noisey"), "did you mean 'noisy'")
    with pytest.raises(InputError, match="scope: tone has no port 'outptu'; did you mean 'output'"):
        observe(load(tone_file), "tone.outptu")
    with pytest.raises(InputError, match="drain gives no output"):
        observe(load(tone_file), "drain")
    counts = teflow_json("run", tone_file, "--set", "blocks.drain.type=scope", "--duration", "0.2s")["blocks"]
    assert counts["pace"]["items_out"] > 0 and "view" not in counts["drain"]


def follow(scenario, steps, scopes=(), extend=None, **options):
    """Runs until the generator `steps(monitor, session)` ends. It is resumed at each of the nodes' reports."""
    monitor, running = Monitor(scenario, "test", scopes), []
    monitor.always_looks = False

    def watch(session):
        monitor.watch(session)
        running[:] = running or [steps(monitor, session)]
        if next(running[0], True):
            session.cancel()

    def attach(graph):
        if extend:
            extend(graph)
        monitor.attach(graph)

    result = scenario.run(extend=attach, watch=watch, duration=60, **options)
    assert result.ended_by is None
    return monitor.finish(result) and monitor


@pytest.mark.slow
def test_probes_wake_for_a_page_and_sleep_when_it_is_closed(monkeypatch):
    def steps(monitor, session):
        def has_views():
            reports = [
                session.statistics.get(name, {}) for name in ("scope_relay1_noise", "dashboard_spectrum")
            ]
            return ["view" in reports[0], "mean" in reports[1]]

        while session.statistics.get("destination/demodulator", {}).get("calls", 0) < 30:
            assert not any(has_views())
            yield
        assert session.statistics["dashboard_spectrum"]["calls"] <= 1
        while not all(has_views()):
            monitor.state()
            yield
        monkeypatch.setattr(monitor_module, "_CLOSED_AFTER_SECONDS", 0)
        while any(has_views()):
            yield

    follow(load("te_ciod_4", {"network.relays": 1}), steps, ["relay1_noise"])


class Picky(Block):
    input = In()
    level: int = Field(default=1, ge=0)
    label: str = "a"
    on: bool = True
    fixed: int = 0
    live = ("level", "label", "on")
    _most = None

    def configure(self):
        self._inverse = 1 / self.level
        if self._most and self.level > self._most:
            raise InputError("this device has levels up to 5")

    def start(self):
        self._most = 5

    def work(self, items):
        pass

    def report(self):
        return self.settings()


def test_live_parameters_are_checked_by_their_block_and_listed(tone_file):
    def steps(monitor, session):
        def change(key, value):
            monitor.obey({"block": "picky", "key": key, "value": value})

        for key, value, complaint in [
            ("level", "-1", "greater than"),
            ("level", "nan", "finite"),
            ("level", "0", "ZeroDivisionError"),
            ("level", "", "not a plain number"),
            ("fixed", "1", "cannot change"),
        ]:
            with pytest.raises(InputError, match=complaint):
                change(key, value)
        with pytest.raises(InputError, match="samples should be"):
            monitor.obey({"scope": "scope_tone", "samples": 10**9})
        change("label", "007")
        change("on", "false")
        change("level", "9")
        while not monitor.state()["refusals"] or session.statistics["picky"]["on"]:
            yield

    def extend(graph):
        graph.connect("pace", graph.add(Picky(), node="near"))

    with pytest.warns(TeflowWarning, match="picky keeps its settings"):
        state = follow(load(tone_file), steps, ["tone"], extend).state()
    assert state["values"]["picky"] == {"level": "1", "label": "007", "on": "false"}
    assert state["refusals"] == {"picky": "this device has levels up to 5"}
    labels = ["picky.label = 007", "picky.on = false", "picky.level = 9", "picky kept its settings"]
    assert [each["label"] for each in state["changes"]] == labels


@pytest.mark.needs("soapy")
def test_a_transmit_gain_stays_within_what_was_allowed():
    def steps(monitor, _):
        command = {"block": "source_transmitter", "key": "tx_gain"}
        with pytest.raises(InputError, match="10 dB at most"):
            monitor.obey(command | {"value": "11 dB"})
        monitor.obey(command | {"value": "10 dB"})
        yield

    limits = {"network.relays": 1, "radios.all.tx_gain": 0, "radios.all.max_tx_gain": 10}
    assert (
        follow(load("virtual_radios", limits), steps).state()["values"]["source_transmitter"]["tx_gain"]
        == "10"
    )


def test_a_failed_graph_leaves_its_report(tmp_path):
    class Failing(Block):
        input = In()

        def work(self, items):
            raise RunError("enough")

    graph = Flowgraph()
    graph.connect(blocks.SignalSource(), Failing())
    with pytest.raises(RunError, match="enough") as caught:
        observe(graph, "signal_source", report=tmp_path / "run.html")
    state = embedded((tmp_path / "run.html").read_text())["state"]
    assert state["status"] == "failed" and state["scopes"][0]["view"]["rows"]
    assert caught.value.result.blocks.keys() == {"signal_source", "failing"}


def test_a_peers_malformed_view_is_ignored():
    scenario = Scenario(blocks={"ones": {"type": "vector_source", "items": [1, 1]}})
    monitor = Monitor(scenario, "test", ["ones"])
    good = scenario.run(extend=monitor.attach).blocks["scope_ones"]
    for key, value in [
        ("recent", b"odd"),
        ("mean", bytes(1 << 20)),
        ("rate", float("nan")),
        ("band", [0, float("inf")]),
        ("rows", [[1, 1, 0.0, b"x"]] * 1000),
        ("rows", [[1, 1, float("nan"), b"x"]]),
        ("keys", [np.zeros(3)]),
        ("look", np.zeros(3)),
        ("sweep", {"tick": 0, "before_trigger": None, "values": b"12345"}),
        ("title", "x" * 999),
    ]:
        (scopes := Scopes()).gather({"far": good | {"view": good["view"] | {key: value}}})
        assert scopes.state(0, whole_run=True)[0]["view"] is None, key
    scopes.gather({"far": good | {"view": good["view"] | {"from_a_later_release": 1}}})
    assert json.loads(json.dumps(scopes.state(0, whole_run=True)))[0]["view"]["title"] == "ones"


def test_a_status_from_before_scopes_asks_for_none():
    status = Status.model_validate({"version": 1, "state": "running", "missing": [], "stage": 0})
    assert (status.scopes, status.watches) == ([], {})
