"""Parameters and good input for every block that takes a stream, for the tests that hold them all to a rule."""

import numpy as np
from support import noise
from waveforms import psk, raised_cosine_signal

from teflow import Chunk, Frame, In, Tag, blocks, run_block
from teflow.traffic.files import FileEncoder

FRAME = Frame(burst_codewords=4)
RNG = np.random.default_rng(0)
SAMPLES = [
    Chunk(5, noise(RNG, 3000), [Tag(5, "tx_sob"), Tag(1234, "mark", 7)]),
    Chunk(4000, noise(RNG, 2500), [Tag(4000, "tx_sob")]),
]
# Their tests are those of links, since they need a peer.
NEEDS_A_PEER = {name for name in blocks.__all__ if "Zmq" in name or "Radio" in name}
NEEDS_A_PEER.add("Listener")  # it awaits the decoders' messages; see test_duplex.py
NEEDS_A_PEER.add("RecordingSink")  # it never writes to one path twice; see test_recordings.py


def outputs(block, *inputs):
    return [capture.items for capture in run_block(block, *inputs).outputs.values()]


def like_samples(signal):
    """With the gap and the tags of SAMPLES."""
    signal = signal.astype(np.complex64 if np.iscomplexobj(signal) else np.float32)
    return [each._replace(items=signal[each.tick :][: len(each.items)]) for each in SAMPLES]


def make_cases(folder):
    packets = RNG.integers(0, 256, (23, FRAME.packets.payload_bytes), np.uint8)
    (labels,) = outputs(blocks.PacketEncoder(FRAME), packets)
    (sent,) = outputs(blocks.Precoder(FRAME), labels)
    faded, fades = outputs(blocks.GridFading(FRAME, 1, 10), sent)
    heard = faded + noise(RNG, *faded.shape)
    scalings = [outputs(blocks.Forwarder(FRAME, k, 11), heard, fades)[1] for k in range(1, 5)]
    received = 3 * sum(outputs(blocks.Forwarder(FRAME, k), heard)[0] for k in range(1, 5))
    received += noise(RNG, *received.shape)
    observed = outputs(blocks.ChannelEstimator(FRAME), received)
    decisions, llrs, _ = outputs(blocks.SsdDecoder(FRAME), *observed)
    air = run_block(
        blocks.FillGaps(), run_block(blocks.SourceModulator(FRAME, 3001), sent).outputs["output"].chunks
    )
    air = air.items + 0.01 * noise(RNG, len(air.items))
    found = run_block(blocks.Demodulator(FRAME, 1), air, chunk=5000).outputs
    relayed = run_block(blocks.Forwarder(FRAME, 1), found["output"].chunks).outputs["output"].chunks
    (folder / "file").write_bytes(RNG.bytes(5000))
    file_packets = np.concatenate(list(FileEncoder(folder / "file", 100, 0.2).packets()))
    probed = Frame(code="selection", burst_codewords=4)
    probes = outputs(
        blocks.Precoder(probed),
        outputs(blocks.PacketEncoder(probed), packets[:, : probed.packets.payload_bytes])[0],
    )[0]
    probes = 9 * probes + noise(RNG, *probes.shape)
    marked = 9 * sum(outputs(blocks.SelectiveForwarder(probed, k), probes)[0] for k in range(1, 5))
    marked += noise(RNG, *marked.shape)
    ranking = outputs(blocks.SelectionEstimator(probed), marked)[-1]
    answers = run_block(blocks.RelayModulator(FRAME, 5500), relayed, found["progress"].items)
    answers = run_block(blocks.FillGaps(), answers.outputs["output"].chunks).items
    answers = run_block(blocks.Demodulator(FRAME, 2), answers + 0.001 * noise(RNG, len(answers))).outputs
    np.savez(
        folder / "rays",
        a=np.exp(1j * np.arange(360)).reshape(2, 1, 2, 1, 3, 30),
        tau=np.arange(12).reshape(2, 2, 3) * 3e-7,
    )
    room = {"frame": FRAME, "path": folder / "rays.npz", "hop": "first_hop"}
    symbols = psk(np.random.default_rng(2), 4, 3000)
    pulses = raised_cosine_signal(symbols, np.arange(6500) / 4.3)
    return {
        "CostasLoop": ({"order": 4}, [like_samples(np.tile(symbols, 3) * np.exp(0.002j * np.arange(9000)))]),
        "FrequencyMod": ({"deviation_hz": 1e3}, [like_samples(np.sin(np.arange(6500), dtype=np.float32))]),
        "IirFilter": ({"cutoff_hz": 2e3}, [SAMPLES]),
        "QuadratureDemod": ({"deviation_hz": 75e3}, [SAMPLES]),
        "RrcFilter": ({"interpolation": 3, "decimation": 2}, [SAMPLES]),
        "SymbolSync": ({"samples_per_symbol": 4.3}, [like_samples(pulses)]),
        "WavSink": ({"path": folder / "sink.wav", "encoding": "float"}, [SAMPLES]),
        "BestBranch": (
            {"frame": Frame(code="repetition", burst_codewords=4), "delay": 2},
            [noise(RNG, 23, 4, 384), np.abs(noise(RNG, 23, 4, 384))],
        ),
        "BurstPairer": (
            {"frame": FRAME, "delay": 5500},
            [
                answers["output"].chunks,
                answers["progress"].items,
                found["output"].chunks,
                found["progress"].items,
            ],
        ),
        "DecodingForwarder": ({"frame": FRAME, "relay": 2}, [heard]),
        "DirectCombiner": ({"frame": FRAME}, [*observed, heard]),
        "DirectEstimator": ({"frame": Frame(code="repetition", relays=1, burst_codewords=4)}, [probes]),
        "OutageCounter": ({"frame": FRAME, "by_codeword": True}, observed[1:3]),
        "PacketCounter": ({}, [packets]),
        "RelayChooser": ({}, [ranking]),
        "SelectionEstimator": ({"frame": probed}, [marked]),
        "SelectiveForwarder": ({"frame": probed, "relay": 1}, [probes]),
        "StreamAssembler": ({"target": None, "packet_bytes": 100}, [file_packets]),
        "Add": ({}, [SAMPLES, noise(RNG, 5000)]),
        "Agc": ({"window": 50}, [SAMPLES]),
        "Delay": ({"count": 77}, [SAMPLES]),
        "Fft": ({"length": 48, "window": "hann", "shift": True}, [noise(RNG, 70, 48)]),
        "Imag": ({}, [SAMPLES]),
        "Conjugate": ({}, [SAMPLES]),
        "LevelProbe": ({}, [SAMPLES]),
        "Magnitude": ({}, [SAMPLES]),
        "Multiply": ({}, [SAMPLES, noise(RNG, 5000), noise(RNG, 6000)]),
        "MultiplyConst": ({"constant": 0.3 - 1.7j}, [SAMPLES]),
        "RateProbe": ({}, [SAMPLES]),
        "Real": ({}, [SAMPLES]),
        "Pick": ({"index": 1}, [noise(np.random.default_rng(1), 500, 2)]),
        "Stack": ({}, [SAMPLES, SAMPLES[:1]]),
        "StreamToVector": ({"length": 7}, [SAMPLES]),
        "Throttle": ({"sample_rate": 1e7}, [SAMPLES]),
        "ToComplex": ({}, [noise(RNG, 500).real, noise(RNG, 400).real]),
        "VectorToStream": ({}, [noise(RNG, 70, 48)]),
        "Amplifier": ({"smoothness": 1.7}, [SAMPLES]),
        "CarrierLeak": ({"level_db": -20}, [SAMPLES]),
        "Drift": ({"hz": 5e3, "seconds": 0.002, "epoch": 100}, [SAMPLES]),
        "FlickerNoise": ({"corner_hz": 1e4}, [SAMPLES]),
        "RollOff": ({"passband": 0.8}, [SAMPLES]),
        "SlowStart": ({"rise_samples": 300}, [SAMPLES]),
        "Awgn": ({}, [SAMPLES]),
        "BurstLog": ({"frame": FRAME, "path": folder / "log"}, [decisions]),
        "Demodulator": ({"frame": FRAME, "phase": 1}, [air]),
        "RelayModulator": ({"frame": FRAME, "delay": 5500}, [relayed, found["progress"].items]),
        "SourceModulator": ({"frame": FRAME, "period": 3000}, [sent]),
        "ChannelEstimator": ({"frame": FRAME}, [received]),
        "ClockOffset": ({"from_ppm": 20, "to_ppm": -17, "to_epoch": 1 << 61, "delay": 2.3}, [SAMPLES]),
        "DcOffset": ({"level_db": -20}, [SAMPLES]),
        "ErrorCounter": ({"frame": FRAME}, [labels, decisions]),
        "FileAssembler": ({"path": None, "packet_bytes": 100}, [file_packets]),
        "FileSink": ({"path": folder / "sink"}, [SAMPLES]),
        "FftFilter": ({"cutoff_hz": 2e5}, [SAMPLES]),
        "FirFilter": ({"taps": noise(RNG, 21)}, [SAMPLES]),
        "RationalResampler": ({"interpolation": 3, "decimation": 2}, [SAMPLES]),
        "FillGaps": ({}, [SAMPLES]),
        "Forwarder": ({"frame": FRAME, "relay": 2, "mute_after": 20}, [heard]),
        "FrequencyShift": ({"hz": 12345.6}, [SAMPLES]),
        "Gain": ({"db": 3}, [SAMPLES]),
        "GridFading": ({"frame": FRAME, "phase": 1, "redraw": "codeword"}, [sent]),
        "Head": ({"count": 4000}, [SAMPLES]),
        "IdealEstimator": ({"frame": FRAME}, [received, *scalings, *[fades] * 4]),
        "Interferer": (
            {"kind": "noise", "width_hz": 1e5, "duty": 0.5, "on_seconds": 3e-4, "ppm": 9},
            [SAMPLES],
        ),
        "IqImbalance": ({"gain_db": 1, "phase_deg": 3}, [SAMPLES]),
        "Multipath": ({"taps_db": [0, -3, -6]}, [SAMPLES]),
        "ReplayedMultipath": ({**room, "period": 1000}, [SAMPLES]),
        "ReplayedFading": (room, [sent]),
        "TrueScaling": ({"frame": FRAME}, [scalings[0], fades]),
        "EchoFilter": ({"slack": 10}, [found["output"].chunks]),
        "EndModulator": ({"frame": FRAME, "delay": 6002}, [found["output"].chunks, found["progress"].items]),
        "NullSink": ({}, [SAMPLES]),
        "PacketDecoder": ({"frame": FRAME}, [decisions, llrs]),
        "PacketEncoder": ({"frame": FRAME}, [packets]),
        "PhaseNoise": ({"linewidth_hz": 100, "mask": [(1e4, -80), (1e5, -100)]}, [SAMPLES]),
        "Precoder": ({"frame": FRAME}, [labels]),
        "Quantizer": ({"bits": 6}, [SAMPLES]),
        "Scope": ({"trigger": "mark"}, [SAMPLES]),
        "SsdDecoder": ({"frame": FRAME}, observed),
        "StartCue": ({}, [SAMPLES]),
        "StopCue": ({"linger": 10}, [SAMPLES]),
        "Superpose": ({}, [SAMPLES, noise(RNG, 5000)]),
        "VectorSink": ({}, [SAMPLES]),
    }


def takes_input(name):
    return any(isinstance(port, In) for port in getattr(blocks, name).declared_ports())


NAMES = [name for name in blocks.__all__ if takes_input(name) and name not in NEEDS_A_PEER]
