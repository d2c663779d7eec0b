"""A researcher's own blocks and protocols in a network."""

import json

import numpy as np
import pytest
from support import assert_refused, teflow, teflow_json

from teflow import Block, In, InputError, Out, Protocol, RunError, Slot, TeflowWarning, blocks, load, sweep
from teflow.cli.drawing import outline
from teflow.dashboard import Monitor
from teflow.network.channel_settings import ChannelSettings

SMALL = {"network.relays": 2, "network.constellation": "qpsk"}


class EveryOther(blocks.SsdDecoder):
    def work(self, received, channel, noise, figures):
        decisions, llrs = super().work(received, channel, noise, figures)
        kept = decisions["number"] % 2 == 0
        return decisions[kept], llrs[kept]


class Lone(Protocol):
    """Only the last relay helps."""

    def slots(self):
        relay = [f"relay{self.network.relays}"]
        return [Slot(1, ["source"], relay), Slot(2, relay, ["destination"])]

    def relay(self, number):
        return {"mine": blocks.Forwarder(self.network.frame, number, self.network.known_mean_power)}

    def destination(self):
        frame = self.network.frame
        return {
            "a": blocks.ChannelEstimator(frame),
            "b": blocks.SsdDecoder(frame),
            "c": blocks.PacketDecoder(frame),
        }


def test_a_replaced_decoder_is_counted_and_not_the_old_one():
    result = load("te_ciod_4", SMALL | {"replace.destination/decoder": EveryOther}).run(bursts=20)
    assert (result.bursts_sent, result.bursts_received, result.packets_received) == (20, 10, 10)


def test_an_unchanged_replacement_changes_no_count():
    changes = {"replace.relay*/forwarder": lambda codewords: codewords, "replace.destination": "destination"}
    changes |= {"blocks.g*.fading": "rayleigh", "blocks.same": {"type": lambda x: x, "after": "relay*"}}
    plain, changed = (
        load("te_ciod_4", {"network.power_db": 20} | keys).run(bursts=10) for keys in ({}, changes)
    )
    assert plain.symbol_errors == changed.symbol_errors > 0


def test_a_decoder_that_gives_labels_alone_equals_the_built_in_one():
    def sliced(y, channel, noise, *, frame):
        from teflow.codes import decode

        return decode(frame.design, frame.payload_constellation, y, channel, noise).labels

    results = [
        load("paper", {"network.power_db": 25} | keys).run(bursts=5)
        for keys in ({}, {"replace.*/decoder": sliced})
    ]
    assert results[0].symbol_errors == results[1].symbol_errors > 0
    assert results[1].packets_received == 5
    with pytest.raises(InputError, match=r"what decide returns must have shape"):
        load("paper", {"replace.*/decoder": lambda y, f, n: np.zeros(3, int)}).run(bursts=1)


def test_a_new_block_gets_the_frame_and_a_stale_copy_is_noticed():
    tables = {"blocks.log2": {"type": "burst_log"}, "connections": ["destination.decisions -> log2"]}
    assert load("te_ciod_4", tables | SMALL).build().blocks["log2"].frame.relays == 2
    with pytest.warns(TeflowWarning, match="differs from the network's"):
        load("te_ciod_4", tables | SMALL | {"blocks.log2.frame": {"relays": 4}}).build()


@pytest.mark.parametrize(
    "change",
    [
        {"replace.relay*/forwarder": lambda x: 0 * x},
        {"blocks.g*.gain_db": -60},
        {"blocks.n": {"type": "awgn", "power_db": 40, "before": "destination"}},
        {"network.protocol": Lone, "network.csi": "estimated", "network.power_db": 0},
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_sweep_of_a_changed_network_never_takes_the_kernel(change):
    scenario = load("paper", change)
    (point,) = sweep(scenario, {"network.relays": [2]}, max_symbols=5000, workers=2).points
    assert (point["engine"], point["ser"] > 0.3) == ("blocks", True)
    with pytest.raises(InputError, match="only the paper's model"):
        sweep(scenario, {"network.relays": [2]}, engine="kernel")


CHANNEL = {
    "fading": "rician", "rician_k_db": 3, "redraw": "burst", "doppler_hz": 5, "taps_db": [0, -3], "max_delay": 2,
    "links": {"g1": {"loss_db": 3}}, "direct_path_db": -10, "ppm": 5, "node_ppm": {"source": 3}, "linewidth_hz": 1,
    "noise_dbfs": -50, "dc_db": 10, "iq_gain_db": 0.1, "iq_phase_deg": 1, "adc_bits": 10, "tap_delays": [0.5],
    "profile": "eva", "delay_spread": None, "radio": "usrp", "drift_ppm": 0.1,
    "phase_noise": [[1e3, -100], [1e5, -110]],
    "drift_seconds": 10, "tuning_hz": 20, "passband": 0.9, "image_db": -40, "leak_db": -40, "rise_samples": 5,
    "saturation_db": 12, "smoothness": 3, "flicker_hz": 1e3, "nodes": {"destination": {"adc_bits": 12}},
    "interferers": {"a": {"hz": 1e5}}, "path_loss_exponent": 2, "reference_distance": 10,
    "nakagami_m": 3, "relay_position": 0.3,
    "places": {"source": [0, 0], "destination": [9, 0]} | {f"relay{k}": [k, 1] for k in range(1, 5)},
}  # fmt: skip
JAMMER = {"blocks.jammer": {"type": "awgn", "power_db": 0, "before": "destination"}}


@pytest.mark.filterwarnings("ignore:channel.*is ignored")
def test_a_spliced_block_comes_last_whatever_the_channel():
    assert set(CHANNEL) == {key for key in ChannelSettings.model_fields if not key.startswith("trace")}
    for key, value in CHANNEL.items():
        more = (
            {"channel.profile": "tdl-a", "channel.delay_spread": 1e-7}
            if value is None
            else {f"channel.{key}": value}
        )
        edges = {str(to): str(source) for source, to in load("te_ciod_4", JAMMER | more).build().plan().edges}
        assert edges["destination/demodulator.input"] == "jammer.output", key


@pytest.mark.parametrize(
    "flowgraph", ["crowded_band", pytest.param("virtual_radios", marks=pytest.mark.needs("soapy"))]
)
def test_a_spliced_jammer_jams(flowgraph):
    scenario = load(flowgraph, JAMMER | SMALL)
    assert scenario.run(bursts=5).bursts_received == 0
    assert scenario.changed({"blocks.jammer.power_db": -90}).run(bursts=5).bursts_received == 5


@pytest.mark.parametrize("flowgraph", ["te_ciod_4", "paper"])
def test_every_edge_that_is_shown_can_be_named(flowgraph):
    for edge in outline(scenario := load(flowgraph, SMALL))["connections"]:
        chain = "{from}.{output} => {to}.{input} in there".format(**edge)
        again = outline(scenario.changed({"disconnect": [chain], "connections": [chain]}))["connections"]
        assert again.count(edge) == 1


@pytest.mark.parametrize("waveform", ["ofdm", "symbol"])
@pytest.mark.filterwarnings("ignore")
def test_a_protocol_of_ones_own_runs_and_shows(waveform):
    scenario = load(
        "te_ciod_4",
        SMALL | {"network.protocol": Lone, "network.waveform": waveform, "channel.fading": "none"},
    )
    monitor = Monitor(scenario, "mine")
    result = monitor.finish(scenario.run(bursts=10, extend=monitor.attach, watch=monitor.watch))
    state = json.loads(json.dumps(monitor.state()))
    assert result.packets_received == state["total"]["packets"] == 10
    assert [(relay["number"], relay["muted"]) for relay in state["relays"]] == [(2, False)]
    # Alone, it has all of P/2.
    assert state["relays"][0]["snr_db"] == pytest.approx(27, abs=0.5)
    assert len(state["symbols"]) > 100


def test_a_figure_that_no_block_supplies_is_none():
    result = load("te_ciod_4", SMALL | {"replace.delivered": "null_sink"}).run(bursts=3)
    assert (result.packets_received, result.goodput, result.bursts_received) == (None, None, 3)
    assert "–" in result._repr_html_()


@pytest.mark.parametrize("placement", ["processes", "threads"])
def test_kept_signals_are_what_the_blocks_sent(placement):
    names = ["source.labels", "destination.symbols", "relay*/demodulator", "relay1", "destination.decisions"]
    scenario = load("te_ciod_4", SMALL | {"channel.fading": "none"})
    signals = scenario.run(bursts=6, keep=names, placement=placement).signals
    points = scenario.network.payload_constellation.points[signals["source.labels"].items]
    assert np.abs(np.asarray(signals["destination.symbols"]) - points).max() < 0.4
    assert np.array_equal(signals["destination.decisions"]["labels"], signals["source.labels"])
    assert signals["relay2/demodulator"].axes[:2] == ("burst", "OFDM symbol")
    sent = signals["relay1"]
    assert (sent.axes, sent.rate, np.count_nonzero(np.diff(sent.ticks) > 1)) == (("sample",), 1e6, 5)


@pytest.mark.slow
def test_signals_are_saved_from_the_command_line(tmp_path):
    teflow_json(
        "run",
        "paper",
        "--bursts",
        2,
        "--keep",
        "destination/estimator.channel",
        "--signals",
        tmp_path / "a.npz",
    )
    saved = np.load(tmp_path / "a.npz")
    assert saved["destination/estimator.channel"].shape[:2] == (2, 4)
    assert saved["destination/estimator.channel:axes"][1] == "relay"
    assert_refused(
        teflow("run", "paper", "--keep", "destination.simbols", "--signals", tmp_path / "b"),
        "did you mean 'symbols'",
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", [["run"], ["run", "--threads"], ["sweep", "--over", "seed=1,2", "--workers", "2"]]
)
def test_a_fault_in_a_users_block_shows_its_line_from_any_process(tmp_path, command):
    (tmp_path / "mine.py").write_text(
        "import numpy\ndef bad(x):\n    return deeper(x)\ndef deeper(x):\n    numpy.linalg.inv(x)\n"
    )
    done = teflow(*command, "paper", "--set", "replace.relay2/forwarder=mine:bad", cwd=tmp_path)
    assert done.returncode == 1
    assert f'File "{tmp_path}/mine.py", line 3, in bad' in done.stderr
    assert done.stderr.splitlines()[-1].endswith(f"({tmp_path}/mine.py, line 5)")
    assert "scheduler.py" not in done.stderr


def test_a_wrong_return_value_names_the_blocks_file():
    class Short(Block):
        input, output = In(), Out()

        def work(self, items):
            return items[1:]

    with pytest.raises(RunError, match=r"the block is in .*test_replacing.py, line \d+"):
        load("paper", {"replace.destination_noise": Short}).run(bursts=1)
