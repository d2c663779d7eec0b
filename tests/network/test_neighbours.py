"""Networks in a band that others use, on radios that are not perfect."""

import numpy as np
import outside_air
import pytest
from air import (
    FRAME,
    NETWORK,
    forward,
    lay_out,
    modulated,
    random_packets,
    receive,
    relay_bursts,
    source_grids,
)
from outside_air import CASES, Case, chirps, pulses, tone
from support import decibels, noise, power, random_file, simulate, teflow, teflow_json

from teflow import Chunk, Destination, Flowgraph, Relay, RunError, Tag, blocks, decode, load, run_block
from teflow.network.hearing import explain_silence
from teflow.network.result import Result

KINDS = {
    "tone": {"kind": "tone", "hz": 171_300},
    "chirp": {"kind": "chirp", "hz": 200e3},
    "fsk": {"kind": "fsk", "hz": -90e3, "width_hz": 50e3, "symbol_rate": 25e3},
    "pulses": {"kind": "pulses"},
    "hopper": {"kind": "tone", "hops_hz": [-3e5, -1e5, 5e4, 4e5], "on_seconds": 1e-3, "duty": 0.5},
    "noise": {"kind": "noise", "hz": 1e5, "width_hz": 2e5, "on_seconds": 5e-3, "duty": 0.5},
}


def together(*neighbours):
    return lambda t, rng: sum(each(t, rng) for each in neighbours)


UNLISTED = {
    "tones-on-pilots": Case(neighbour=together(tone(109_375), tone(-312_500), tone(20e3)), neighbour_db=3),
    "slow-chirps": Case(neighbour=chirps(-300e3, chips=4096), neighbour_db=20),
    "clicks": Case(neighbour=pulses(5, 500), neighbour_db=20),
    "all-at-once": Case(neighbour=together(tone(-250e3), chirps(-90e3), pulses()), neighbour_db=0),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", [*(name for name, case in CASES.items() if case != Case()), *UNLISTED])
def test_packets_cross_an_air_that_shares_no_code_with_teflow(name):
    assert outside_air.run((CASES | UNLISTED)[name], bursts=30)["intact"] >= 29 / 30


@pytest.mark.parametrize("neighbour", [{"hz": 100e3, "level_db": -12}, {"hz": 480e3, "level_db": 0}])
def test_a_tone_costs_no_packet(neighbour):
    interferers = {"it": neighbour | {"kind": "tone", "heard_by": ["destination"]}}
    result = simulate("te_ciod_4", 40, channel={"fading": "none", "ppm": 0, "interferers": interferers})
    assert result.packets_received == 40
    (heard,) = result.as_dict()["neighbours"].pop("destination")
    assert heard["offset_hz"] == pytest.approx(neighbour["hz"], abs=100)
    assert list(result.neighbours) == ["destination"]


@pytest.mark.parametrize("phase_deg", [0, 45, 90, 200])
def test_dc_makes_no_candidates(phase_deg):
    samples, _ = lay_out(relay_bursts(random_packets(10)), 30_000, 20, 0.01)
    samples += np.complex64(10 ** (-30 / 20) * np.exp(1j * np.radians(phase_deg)))
    run_block(demodulator := blocks.Demodulator(FRAME, 2), samples)
    assert demodulator.report()["bursts"] == 10 <= demodulator.report()["candidates"] <= 13


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_neighbour_alone_yields_nothing(kind):
    graph = Flowgraph()
    air = [blocks.NullSource(sample_rate=1e6), blocks.Head(10**8), blocks.Awgn(-50)]
    air.append(blocks.Interferer(power_db=-20, **KINDS[kind]))
    graph.connect(*air, graph.add(Relay(NETWORK, 1), "relay"), sent := blocks.VectorSink())
    graph.connect(air[-1], graph.add(Destination(NETWORK), "destination"), packets := blocks.VectorSink())
    heard = graph.run()["destination/demodulator"]
    assert (len(sent.items), len(packets.items), heard["bursts"]) == (0, 0, 0)
    assert heard["items_in"] == 10**8
    assert heard["neighbours"]


def crowd(count):
    t, rng = np.arange(count) / 1e6, np.random.default_rng(0)
    return (0.1 * (tone(-250e3)(t, rng) + chirps(150e3)(t, rng) + 3 * pulses()(t, rng))).astype(np.complex64)


@pytest.mark.parametrize("seed", range(3))
def test_chunks_change_nothing_beside_neighbours(seed):
    samples, _ = lay_out(relay_bursts(random_packets(12)), 2500, 25, 0.02)
    samples += crowd(len(samples))
    cuts = np.sort(np.random.default_rng(seed).integers(0, len(samples), 10 ** (seed + 1)))
    pieces = [Chunk(int(at), part) for at, part in zip([0, *cuts], np.split(samples, cuts), strict=True)]
    (packets, decisions), (whole_packets, whole_decisions) = receive(pieces), receive(samples)
    assert len(packets) >= 11
    assert (packets.tobytes(), decisions.tobytes()) == (whole_packets.tobytes(), whole_decisions.tobytes())


def test_a_relay_spends_no_power_on_neighbours():
    samples, _ = lay_out(modulated(source_grids(random_packets(20)), 1), NETWORK.schedule().period, 25, 0.02)
    quiet, crowded = forward(samples).items, forward(samples + 3 * crowd(len(samples))).items
    assert len(crowded) == len(quiet)
    assert -1 < decibels(power(crowded) / power(quiet)) < 0.2


def test_a_strong_fade_lifts_a_relay_only_by_its_headroom():
    grids = source_grids(random_packets(30)) + 0.01 * noise(np.random.default_rng(0), *FRAME.layout.shape[1])
    grids[-1] = 3 * grids[-1] - 0.02 * noise(np.random.default_rng(0), *FRAME.layout.shape[1])

    def rise(**keys):
        sent = run_block(blocks.Forwarder(FRAME, 1, **keys), grids).items[:, 5:]
        return decibels(power(sent[-1]) / power(sent[-2]))

    assert rise() == pytest.approx(2.25, abs=0.3)
    assert rise(headroom_db=60) == pytest.approx(decibels(9 * 30 / 38), abs=0.3)


def test_a_wrong_interference_tag_is_refused():
    chunk = Chunk(0, source_grids(random_packets(1)), [Tag(0, "interference", np.ones(3))])
    with pytest.raises(RunError, match="must have the shape"):
        run_block(blocks.Forwarder(FRAME, 1), [chunk])


def test_a_plain_receiver_does_as_well_in_an_empty_band_and_fails_in_a_crowded_one():
    def packets(name, off):
        return simulate(name, 20, defences_off=off).packets_received

    assert packets("te_ciod_4", "all") == packets("te_ciod_4", []) == 20
    assert packets("crowded_band", "all") < 5 < 15 < packets("crowded_band", [])


def test_a_second_pass_wins_back_errors_among_echoes():
    def errors(refine):
        keys = {"channel.taps_db": [0] * 6, "network.power_db": 25}
        graph = load("te_ciod_4", keys).build(bursts=60)
        graph.plan()
        graph.blocks["destination/decoder"].refine = refine
        return graph.run()["counter"]["symbol_errors"]

    assert errors(True) < 0.87 * errors(False)


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], pytest.param(["--virtual"], marks=pytest.mark.needs("soapy"))])
def test_a_file_crosses_the_crowded_band(tmp_path, flags):
    sent = random_file(tmp_path / "sent", 60_000)
    done = teflow("run", "crowded_band", "--input", sent, "--output", tmp_path / "got", *flags)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "got").read_bytes() == sent.read_bytes()
    assert "neighbours" in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("swap", [np.conj, lambda x: x.imag + 1j * x.real], ids=["mirrored", "swapped"])
def test_a_recording_with_i_and_q_swapped_is_decoded_with_a_note(tmp_path, swap):
    sent = random_file(tmp_path / "sent", 1500)
    load("crowded_band").build(sent, record=tmp_path).run()
    samples = swap(np.fromfile(tmp_path / "destination.sigmf-data", np.complex64)).astype(np.complex64)
    samples.tofile(tmp_path / "destination.sigmf-data")
    replay = decode(tmp_path / "destination", tmp_path / "got")
    assert (tmp_path / "got").read_bytes() == sent.read_bytes()
    assert "I and Q are swapped" in replay.notes[0]
    assert any(each["kind"] == "tone" for each in replay.neighbours)


def test_a_receiver_without_bursts_says_what_it_heard():
    def heard(samples, network=NETWORK):
        graph = Flowgraph()
        graph.connect(
            blocks.VectorSource(samples),
            graph.add(Destination(network), "destination", "destination"),
            blocks.NullSink(),
        )
        (note,) = Result(network, 0, graph.run(), 0).notes
        return note.removeprefix("destination got no burst, and heard ")

    packets, hiss = random_packets(10), 0.01 * noise(np.random.default_rng(0), 100_000)
    samples, _ = lay_out(relay_bursts(packets), 5000, 20)
    assert heard(hiss) == "only noise at -40 dBFS"
    assert heard(0 * hiss) == "nothing but zeros"
    assert "a tone at -250.0 kHz, 20 dB above the noise" in heard(
        hiss + 0.1 * tone(-250e3)(np.arange(len(hiss)) / 1e6, None).astype(np.complex64)
    )
    assert heard(samples.conj()) == "10 bursts with I and Q swapped"
    assert "10 bursts of the other phase" in heard(lay_out(modulated(source_grids(packets), 1), 5000, 20)[0])
    assert "10 bursts from a network with another" in heard(
        samples, NETWORK.model_copy(update={"fec": "3/4"})
    )
    assert "not this frame" in heard(hiss * np.float32(1 + 9 * (np.arange(len(hiss)) // 10_000 % 2)))
    assert explain_silence({}) == "no sample"


@pytest.mark.slow
def test_a_run_that_hears_no_burst_says_so():
    result = teflow_json("run", "te_ciod_4", "--bursts", 5, "--set", "network.power_db=-20")
    assert result["notes"] == [
        "relay1, relay2, relay3, relay4 got no burst, and heard only noise at -55 dBFS"
    ]
