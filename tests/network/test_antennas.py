"""Whole networks whose destination has several antennas."""

import itertools

import numpy as np
import pytest
from support import ROOT, simulate

from teflow import Chunk, Destination, Relay, Source, Tag, blocks, load, run_block
from teflow.network.medium import Medium

FADING = blocks.GridFading | blocks.Multipath
STRONG_SECOND_HOP = {f"links.g{k}.loss_db": -10 for k in range(1, 5)}
UNEVEN = 'version = 1\nrows = """\nx1 x2\n-x2* x1*\nx3 0\n0 x3\n"""'


def tapped(flowgraph, keys, ports, bursts):
    """Run a network, and return its frame and the items of each "block.port"."""
    scenario = load(flowgraph, keys)
    graph, sinks = scenario.build(bursts=bursts), {}
    for port in ports:
        block, name = port.split(".")
        sinks[port] = graph.add(blocks.VectorSink(), f"tap{len(sinks)}")
        graph.connect(getattr(graph.blocks[block], name), sinks[port])
    graph.run()
    return scenario.network.frame, {port: sink.items for port, sink in sinks.items()}


def real(values):
    return np.ascontiguousarray(values, complex).reshape(len(values), -1).view(float)


def real_covariance(design, forwarded):
    """Of all slots and antennas, from sending each real sample of each relay's noise alone. It assumes no structure."""
    impulses = design.extend(np.eye(2 * design.phase1_uses).view(complex))
    a, b = design.relay_matrices()
    sent = np.einsum("ktn,in->kit", a, impulses) + np.einsum("ktn,in->kit", b, impulses.conj())
    heard = real(
        np.einsum("kit,km->kitm", sent, forwarded).reshape(-1, design.phase2_uses, forwarded.shape[1])
    )
    return heard.T @ heard + np.eye(heard.shape[1])


@pytest.mark.filterwarnings("ignore:diversity")
@pytest.mark.parametrize(
    ("code", "relays", "antennas"),
    [
        ("te-ciod", 2, 3),
        ("te-ciod", 4, 2),
        ("te-ciod", 8, 4),
        ("te-cod", 4, 2),
        pytest.param("pciod", 4, 2, marks=pytest.mark.slow),
        pytest.param(str(ROOT / "flowgraphs/designs/quasi_orthogonal.toml"), 4, 3, marks=pytest.mark.slow),
        ("uneven", 2, 2),
    ],
)
def test_decisions_are_those_of_a_search_of_all_codewords(tmp_path, code, relays, antennas):
    if code == "uneven":  # each relay sends in two noise groups
        (code := tmp_path / "uneven.toml").write_text(UNEVEN)
    numbers = range(1, relays + 1)
    network = {
        "code": str(code),
        "relays": relays,
        "antennas": antennas,
        "constellation": "qpsk",
        "power_db": 9,
    }
    keys = {f"network.{key}": value for key, value in network.items()}
    keys |= {f"channel.links.g{k}.loss_db": -10 for k in numbers}
    ports = ["destination_noise_stack.output", "destination.decisions", "source.labels"]
    ports += [port for k in numbers for port in (f"relay{k}.scaling", f"destination_g{k}_fades.output")]
    frame, got = tapped("paper", keys, ports, 1)
    design, layout = frame.design, frame.layout
    book = np.array(list(itertools.product(range(4), repeat=design.symbols)))
    codewords, decided = design.codeword(frame.payload_constellation.points[book]), got[ports[1]]["labels"][0]
    scalings, fades = (np.array([got[port][0] for port in ports[first::2]]) for first in (3, 4))
    for index in range(60):
        row, carrier = divmod(at := layout.header_codewords + index, len(layout.data_columns))
        column = layout.data_columns[carrier]
        y, g = got[ports[0]][0][:, layout.code_symbols[2][row], column].T, fades[:, :, row, column]
        errors = real(y - codewords @ (g * scalings[:, 0, at, None]))
        weights = np.linalg.inv(real_covariance(design, g * scalings[:, 1, at, None]))
        assert (
            decided[:, index].tolist()
            == book[np.einsum("ci,ij,cj->c", errors, weights, errors).argmin()].tolist()
        )
    assert np.any(decided[:, :60] != got[ports[2]][0][:, :60])  # so the noise mattered


# From tools/research_model.py, each to ±5 %. For the strong second hop, its g was multiplied by √10.
@pytest.mark.parametrize(
    ("antennas", "power_db", "channel", "expected"),
    [
        (2, 14, {}, 2.53e-2),
        (2, 17, {}, 5.26e-3),
        pytest.param(2, 20, {}, 8.19e-4, marks=pytest.mark.slow),
        (4, 14, {}, 8.046e-03),
        (2, 14, STRONG_SECOND_HOP, 4.255e-03),
        (2, 12, {"fading": "rician", "rician_k_db": 10 * np.log10(5)}, 2.456e-02),
    ],
)
def test_ideal_csi_matches_an_independent_model(antennas, power_db, channel, expected):
    bursts = round(1.5 / expected)
    result = simulate("paper", bursts, 0, channel, antennas=antennas, power_db=power_db, constellation="qpsk")
    assert result.ser == pytest.approx(expected, rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("channel", [{}, STRONG_SECOND_HOP], ids=["equal hops", "strong second hop"])
def test_ofdm_is_within_six_tenths_of_a_decibel_of_the_ideal_receiver(channel):
    """Both meet the same fades."""
    keys, exact = {"antennas": 2, "constellation": "qpsk"}, {"waveform": "symbol", "csi": "ideal"}
    ideal = simulate("te_ciod_4", 400, 0, channel | {"ppm": 0}, power_db=13.4, **exact, **keys)
    assert simulate("te_ciod_4", 400, 0, channel, power_db=14, **keys).ser < ideal.ser


MODES = {"ofdm": {}} | {
    csi: {"waveform": "symbol", "csi": csi}
    for csi in ("estimated", "ideal", "ideal-relays", "ideal-destination")
}
SCHEMES = [
    pytest.param(protocol, combine_direct, mode, id=f"{protocol}-{combine_direct}-{name}")
    for protocol in ("space-time", "direct", "repetition", "decode-forward", "best-relay")
    for combine_direct in ((False,) if protocol == "direct" else (False, True))
    for name, mode in MODES.items()
    if protocol != "best-relay" or "-" not in name  # it takes one kind of CSI at all nodes
]


@pytest.mark.slow
@pytest.mark.parametrize(("protocol", "combine_direct", "mode"), SCHEMES)
def test_every_protocol_gains_from_more_antennas(protocol, combine_direct, mode):
    keys = mode | {
        "protocol": protocol,
        "combine_direct": combine_direct,
        "power_db": 15,
        "burst_codewords": 8,
    }
    one, three = (
        simulate("te_ciod_4", 40, constellation="qam16", antennas=count, **keys) for count in (1, 3)
    )
    assert three.ser < 0.85 * one.ser
    assert three.packets_received >= one.packets_received


@pytest.mark.slow
def test_a_crowded_band_is_no_worse():
    one, two = (simulate("crowded_band", 60, power_db=22, antennas=count) for count in (1, 2))
    assert two.packets_received > one.packets_received
    assert two.ser < one.ser


def test_the_first_antenna_keeps_its_draws_and_the_second_has_its_own():
    keys = {"channel.linewidth_hz": 50, "channel.dc_db": 10, "channel.fading": "rician"}
    _, one = tapped("te_ciod_4", keys, ["destination_dc.output"], 3)
    _, two = tapped("te_ciod_4", keys | {"network.antennas": 2}, ["destination_antennas.output"], 3)
    first, second = two["destination_antennas.output"].T
    np.testing.assert_array_equal(first, one["destination_dc.output"])
    assert abs(np.corrcoef(first[:4000], second[:4000])[0, 1]) < 0.06  # before any burst


@pytest.mark.parametrize("flowgraph", ["paper", "te_ciod_4"])
def test_a_live_change_of_power_reaches_every_link_to_every_antenna(flowgraph):
    scenario = load(flowgraph, {"network.antennas": 3, "network.combine_direct": True})
    built = scenario.build().blocks
    fading = {name: each.gain_db for name, each in built.items() if isinstance(each, FADING)}
    assert len(fading) == 4 + 3 * 5
    assert Medium(None, scenario.network, scenario.channel, 0).gains_db() == fading


def test_a_burst_may_have_a_coding_of_its_own():
    network = load("te_ciod_4", {"network.id": 7, "network.antennas": 2, "network.relays": 1}).network
    packets = np.ones((3, network.frame.packets.payload_bytes), np.uint8)
    sent = run_block(Source(network), Chunk(0, packets, [Tag(1, "coding", "qpsk 1/2")])).outputs["output"]
    air = run_block(blocks.FillGaps(), sent.chunks).items
    air = run_block(blocks.FillGaps(), run_block(Relay(network, 1), air).outputs["output"].chunks).items
    got = run_block(Destination(network), np.stack((0 * air, 1j * air), 1)).items
    full, short = packets.shape[1], network.frame.coded("qpsk 1/2").packets.payload_bytes
    assert got.sum(1).tolist() == [full, short, full]


def test_antennas_share_the_oscillator():
    keys = {
        "network.antennas": 2,
        "channel.linewidth_hz": 500,
        "channel.tuning_hz": 200,
        "channel.drift_ppm": 1,
    }
    ports = [f"destination_{part}{end}.output" for end in ("", "_2") for part in ("antenna", "receive_phase")]
    before, after, before_2, after_2 = tapped("te_ciod_4", keys, ports, 2)[1].values()
    heard = (abs(before) > 1e-3) & (abs(before_2) > 1e-3)
    turns = after[heard] / before[heard]
    assert np.angle(turns).std() > 1
    np.testing.assert_allclose(after_2[heard] / before_2[heard], turns, atol=1e-4)


@pytest.mark.parametrize(("fading", "doppler_hz"), [("rician", 0), ("rician", 5), ("none", 0)])
def test_a_drawn_phase_changes_only_with_each_new_fade(fading, doppler_hz):
    keys = {"doppler_hz": doppler_hz} if doppler_hz else {"block_length": 1}
    block = blocks.Multipath(fading=fading, rician_k_db=60, draws_phase=True, **keys)
    gains = run_block(block, np.ones(3000), sample_rate=1e6).items
    np.testing.assert_allclose(abs(gains), 1, atol=0.01)
    assert abs(gains.mean()) == pytest.approx(float(fading == "none" or doppler_hz > 0), abs=0.05)
    assert abs(gains[0] - 1) > 0.01
