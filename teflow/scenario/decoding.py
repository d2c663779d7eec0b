"""Decodes a recording with the flowgraph that is given, or the one in it."""

import math
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from teflow import blocks
from teflow._support.clashes import Use, check_apart
from teflow._support.files import as_path, check_writable
from teflow._support.pipes import place_of
from teflow.errors import InputError, RunError
from teflow.network.conversion import on_each_antenna
from teflow.network.figures import Figures
from teflow.network.hearing import explain_silence
from teflow.network.settings import NetworkSettings
from teflow.recording import Recording
from teflow.runtime.block import given_parameters
from teflow.scenario.decoded_trace import tracing
from teflow.scenario.scenario import FilePath, Scenario, files_read, load
from teflow.testbed.recorder import embedded_network
from teflow.testbed.replay import RELAY_NOTE, SWAP_NOTE, Replay, run_replay, tuner


def decode(
    recording: FilePath,
    output: FilePath | None = None,
    *,
    flowgraph: FilePath | Scenario | None = None,
    overrides: Mapping[str, Any] | None = None,
    datatype: str | None = None,
    sample_rate: float | None = None,
    frequency: float | None = None,
    member: str | None = None,
    channel: int | None = None,
    burst_log: FilePath | None = None,
    trace: FilePath | None = None,
    channels: int | None = None,
) -> Replay:
    """Decode a recording. A RunError carries the Replay as `error.result`.

    Args:
        recording: A SigMF pair or archive, an IQ WAV file or raw samples.
        output: Where the file in it goes once it is whole, or the stream in it; "-" is standard output.
        flowgraph: By default the one in the recording.
        overrides: Other values for the flowgraph's keys.
        datatype: Such as cs16, if the recording does not tell.
        sample_rate: The recording's, in samples per second, likewise.
        frequency: Its centre in hertz, likewise.
        member: One of several recordings in an archive.
        channel: Only this one of several channels, from 0. By default one for each of the network's antennas.
        burst_log: A CSV file for each burst's figures.
        trace: An HDF5 file for each burst's channels. The relays' recordings give the first hop, if they lie beside it.
        channels: How many channels are interleaved, if the recording does not tell.
    """
    source = blocks.RecordingSource(
        as_path(recording), datatype, sample_rate, member, channel or 0, channels=channels
    )
    opened = source.recording
    if not opened.sample_rate:
        raise InputError(f"{recording} does not tell its sample rate; give --sample-rate")
    if frequency is not None and not math.isfinite(frequency):
        raise InputError(f"the frequency must be finite, not {frequency}")
    at_relay = str(opened.extension.get("node")).startswith("relay")
    if at_relay and output:
        raise InputError(f"{recording}: {RELAY_NOTE}")
    if at_relay and trace is not None:
        raise InputError(
            f"{recording}: trace the destination's recording; the relays' beside it are then read too"
        )
    written = place_of(output), None if burst_log is None else as_path(burst_log)
    with tempfile.TemporaryDirectory(prefix="teflow-") as scratch:
        scenario, network = _network(opened, flowgraph, overrides or {}, Path(scratch))
        alone = at_relay or channel is not None
        antennas = 1 if alone else min(network.antennas, opened.channels)
        notes = [] if alone else _unmatched(opened.channels, network.antennas)
        if antennas != network.antennas:
            scenario, network = _network(opened, scenario, {"network.antennas": antennas}, Path(scratch))
        if antennas > 1:
            source = blocks.RecordingSource(**given_parameters(source), antennas=antennas)
        extend = None if trace is None else tracing(opened, scenario, as_path(trace))
        check_apart(
            [*(Use("the recording", each) for each in opened.files), *files_read(scenario)],
            map(Use, ("the output", "the burst log", "the trace"), (*written, trace and as_path(trace))),
        )
        for path in written:
            if isinstance(path, Path):
                check_writable(path)
        tuning = tuner(opened, network, opened.frequency if frequency is None else frequency)
        tuning = [on_each_antenna(block, antennas) for block in tuning]
        phase = 1 if at_relay else 2
        replay, error = run_replay([source, *tuning], network, phase, *written, extend)
        # Raw samples do not say who heard them, and no file says whether I and Q are the right way round.
        phases = [phase] if "node" in opened.extension or antennas > 1 else [2, 1]
        for swapped, phase in [(swapped, phase) for swapped in (False, True) for phase in phases][1:]:
            if replay.bursts_received:
                break
            front = [source, *[on_each_antenna(blocks.Conjugate(), antennas)] * swapped, *tuning]
            other, failure = run_replay(
                front, network, phase, written[0] if phase == 2 else None, written[1], extend
            )
            if other.bursts_received:
                replay = replace(other, notes=[SWAP_NOTE] * swapped + other.notes)
                error = RunError(RELAY_NOTE) if output and phase == 1 else failure
    replay = replace(replay, notes=notes + replay.notes)
    if not replay.bursts_received:
        heard = explain_silence(*map(Figures(replay.blocks).of, ("demodulator", "decoder")))
        error = RunError(
            f"{recording}: no burst was decoded from {replay.samples:,} samples, which hold {heard};"
            f" check the flowgraph, the datatype, the rate{', --channels' * bool(notes)} and the frequency"
        )
    if error:
        error.result = replay
        raise error
    return replay


def _unmatched(channels: int, antennas: int) -> list[str]:
    """A note if a recording has not just one channel for each of the network's antennas."""
    if channels == antennas:
        return []
    if channels > antennas:
        return [
            f"it has {channels} channels, and network.antennas = {antennas} decodes no more than {antennas}"
        ]
    return [f"it has a channel for only {channels} of the network's {antennas} antennas"]


def _network(
    recording: Recording, flowgraph: FilePath | Scenario | None, overrides: Mapping[str, Any], scratch: Path
) -> tuple[Scenario, NetworkSettings]:
    if isinstance(flowgraph, Scenario):
        scenario = flowgraph.changed(overrides)
    elif flowgraph is not None:
        scenario = load(flowgraph, overrides)
    else:
        try:
            scenario = Scenario(network=embedded_network(recording.extension, scratch))
        except InputError as error:
            raise InputError(f"{recording.files[0]}: {error}; give --flowgraph") from None
        scenario = scenario.changed(overrides)
    network = scenario.network
    if not network or (network.waveform, network.csi) != ("ofdm", "estimated"):
        raise InputError('decoding needs a [network] table with waveform = "ofdm" and csi = "estimated"')
    return scenario, network
