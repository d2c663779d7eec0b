"""The protocols that space-time codes are compared with."""

import numpy as np
import pytest
from support import random_file, simulate

from teflow import Block, In, InputError, Out, Protocol, SpaceTime, TeflowWarning, decode, load

RIVALS = ["direct", "repetition", "best-relay", "decode-forward"]
pytestmark = pytest.mark.filterwarnings("ignore::teflow.TeflowWarning")


def network(protocol, flowgraph="te_ciod_4", channel=(), **keys):
    keys = {"protocol": protocol, "constellation": "qpsk", "relays": 2} | keys
    return load(
        flowgraph,
        {f"network.{k}": v for k, v in keys.items()} | {f"channel.{k}": v for k, v in dict(channel).items()},
    )


@pytest.mark.parametrize(
    "flowgraph", ["te_ciod_4", pytest.param("virtual_radios", marks=pytest.mark.needs("soapy"))]
)
@pytest.mark.parametrize("protocol", RIVALS)
def test_a_file_arrives(tmp_path, protocol, flowgraph):
    sent = random_file(tmp_path / "sent", 5000)
    network(protocol, flowgraph).run(sent, tmp_path / "got")
    assert (tmp_path / "got").read_bytes() == sent.read_bytes()


@pytest.mark.parametrize("protocol", RIVALS)
def test_a_recording_names_its_protocol(tmp_path, protocol):
    sent = random_file(tmp_path / "sent", 500)
    network(protocol, combine_direct=True).build(sent, record=tmp_path).run()
    decode(tmp_path / "destination", tmp_path / "got")
    assert (tmp_path / "got").read_bytes() == sent.read_bytes()


@pytest.mark.parametrize(
    ("protocol", "bits"), [("direct", 2), ("repetition", 0.4), ("best-relay", 1), ("decode-forward", 1)]
)
@pytest.mark.parametrize("flowgraph", ["te_ciod_4", "paper"])
def test_bits_per_use_count_all_slots(protocol, bits, flowgraph):
    assert network(protocol, flowgraph, relays=4).network.bits_per_use == bits


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"waveform": "symbol"}, {"waveform": "symbol", "csi": "ideal"}])
@pytest.mark.parametrize("protocol", ["space-time", *RIVALS[1:]])
def test_the_direct_path_helps_and_carries_on_alone(protocol, keys):
    def counts(**more):
        result = simulate(
            "te_ciod_4", 30, 1, protocol=protocol, relays=2, constellation="qpsk", **keys, **more
        )
        return result.ser, result.packets_received

    assert counts(power_db=13, combine_direct=True)[0] < 0.6 * counts(power_db=13)[0]
    assert counts(silent_relays=[1, 2], combine_direct=True)[1] >= 29


def test_only_relays_that_decode_forward():
    result = simulate(
        "te_ciod_4", 20, 0, {"fading": "none", "links": {"h2": {"loss_db": 27}}}, protocol="decode-forward"
    )
    forwarded = [result.blocks[f"relay{k}/forwarder"]["forwarded"] for k in (1, 2, 3, 4)]
    assert (forwarded, result.symbol_errors) == ([20, 0, 20, 20], 0)


@pytest.mark.parametrize("waveform", ["ofdm", "symbol"])
@pytest.mark.parametrize("delay", [1, 2, 7])
def test_the_best_relay_takes_over_after_the_delay(waveform, delay):
    # Relay 2 has the strongest signal, but forwards more noise than relay 3.
    links = {"h1": {"loss_db": 6}, "h2": {"loss_db": 9}, "g2": {"loss_db": -11}, "h4": {"loss_db": 10}}
    keys = {"protocol": "best-relay", "waveform": waveform, "feedback_delay": delay, "constellation": "qpsk"}
    result = simulate("te_ciod_4", 20, 0, {"fading": "none", "links": links}, **keys)
    chosen = np.array([result.blocks[f"relay{k}/forwarder"]["chosen"] for k in (1, 2, 3, 4)])
    first = delay + (waveform == "ofdm")  # until a burst has come, the destination does not know their times
    assert (chosen.tolist(), result.packets_received) == ([first, 0, 20 - first, 0], 20)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{"feedback_delay": 1}, {"waveform": "symbol"}, {"combine_direct": True, "feedback_delay": 1}]
)
def test_feedback_gives_the_same_counts_under_any_placement_and_survives_lost_bursts(keys):
    scenario = network("best-relay", channel={"doppler_hz": 5}, power_db=4, **keys)

    def counts(blocks):
        return (
            blocks["counter"]["symbol_errors"],
            blocks["counter"]["bursts_received"],
            blocks["relay1/forwarder"]["chosen"],
        )

    alone = counts(scenario.build(bursts=40).run())
    for options in ({}, {"placement": "threads", "transport": "tcp"}):
        assert counts(scenario.run(bursts=40, **options).blocks) == alone
    assert 0 < alone[1] < 40
    assert 0 < alone[2] < 40


def test_feedback_never_stalls_a_network_that_hears_nothing():
    assert (
        simulate(
            "te_ciod_4", 12, 0, {"links": {"g1": {"loss_db": 80}}}, protocol="best-relay", relays=1
        ).bursts_received
        == 0
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"feedback_delay": 0}, 'needs csi = "ideal"'),
        ({"relays": 17}, "measure 16 relays"),
        ({"feedback_delay": 1, "burst_codewords": 4}, "set feedback_delay = "),
    ],
)
def test_selection_that_cannot_work_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        network("best-relay", **keys).build()


@pytest.mark.parametrize("protocol", ["repetition", "best-relay"])
def test_a_relay_without_room_for_the_power_of_all_is_warned_of(protocol):
    with pytest.warns(TeflowWarning, match="backoff_db = 21"):
        network(protocol, relays=8).build()


@pytest.mark.parametrize("base", [SpaceTime, Protocol])
def test_the_warm_up_runs_no_block_of_a_users_protocol(base):
    seen = []

    class Count(Block):
        input = In()
        output = Out()

        def work(self, grids):
            seen.append(len(grids))
            return grids

    class Counting(base):
        def relay(self, number):
            return SpaceTime(self.network).relay(number) | {"count": Count()}

        def destination(self):
            return SpaceTime(self.network).destination()

    network(Counting, "paper", relays=1, csi="estimated").run(bursts=5, placement="threads")
    assert sum(seen) == 5
