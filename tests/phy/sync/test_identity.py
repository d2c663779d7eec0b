"""A receiver takes no burst of another id, names that id, and loses none of its own."""

import itertools

import numpy as np
import pytest
from air import lay_out, modulated, random_packets, relay_bursts, source_grids

from teflow import Frame
from teflow.phy.ofdm.spectra import id_sequences, scrambling
from teflow.phy.sync.identity import holds_preamble
from teflow.phy.sync.synchroniser import Synchroniser

BURSTS = 4


def frame_of(network_id, size=64):
    """None is version 1."""
    keys = {"id": network_id or 0, "max_doppler_hz": float(network_id == 0)}
    return Frame(fft_size=size, prefix=size // 4, burst_codewords=2, **keys)


def sent_by(frame, phase):
    packets = random_packets(BURSTS, frame)
    return (
        modulated(source_grids(packets, frame), 1, frame)
        if phase == 1
        else relay_bursts(packets, frame=frame)
    )


def hear(frame, phase, bursts, snr_db, cfo, pieces=1):
    samples = lay_out(bursts, 20 * frame.symbol_length, snr_db, cfo)[0]
    synchroniser, tick, found = Synchroniser(frame, phase), 0, []
    for piece in np.array_split(samples, pieces):
        found += synchroniser.feed(tick, piece)
        tick += len(piece)
    found += synchroniser.finish()
    named = [each["id"] if each["frame_version"] == 2 else None for each in synchroniser.report()["networks"]]
    return sum(len(each.ticks) for each in found), named


def closest(frame, phase):
    """Of all other ids, the one whose preamble looks most like this frame's, at shifts of up to two carriers."""
    layout, table = frame.layout, scrambling(frame.layout, phase)
    high, low = id_sequences(len(layout.carriers), phase)
    own = (
        np.roll(table[0] * table[3].conj(), shift)[layout.carriers + layout.fft_size // 2]
        for shift in range(-2, 3)
    )
    sizes = np.max([abs((high * each) @ low.T).ravel() for each in own], axis=0)
    sizes[[0, frame.id]] = 0
    return int(sizes.argmax())


@pytest.mark.parametrize("phase", [1, 2])
@pytest.mark.parametrize(
    "size", [32, 64, *(pytest.param(each, marks=pytest.mark.slow) for each in (128, 1024))]
)
def test_the_closest_ids_are_told_apart_at_any_snr_and_cfo(size, phase):
    for first in None, 0, 13, 65535:
        second = closest(frame_of(first, size), phase)
        for ours, theirs in (first, second), (second, first):
            frame, bursts = frame_of(ours, size), sent_by(frame_of(theirs, size), phase)
            for snr_db, carriers in (-2, 0.3), (2, -1.5), (6, 0), (12, 1.8), (50, -0.7):
                found, named = hear(frame, phase, bursts, snr_db, carriers / size)
                assert not found
                assert named == [theirs] or (not named and snr_db < 12)


def test_each_network_finds_only_its_own_bursts_however_they_are_cut():
    frames = {each: frame_of(each) for each in (None, 0, 1, 256, 257)}
    bursts = {each: sent_by(frame, 1) for each, frame in frames.items()}
    for ours, theirs in itertools.product(frames, repeat=2):
        expected = (BURSTS, []) if ours == theirs else (0, [theirs])
        assert hear(frames[ours], 1, bursts[theirs], 20, 0.05, pieces=37) == expected


def test_a_destination_names_a_foreign_source_but_not_its_own():
    assert hear(frame_of(3), 2, sent_by(frame_of(9), 1), 10, 0.01) == (0, [9])
    assert hear(frame_of(3), 2, sent_by(frame_of(3), 1), 3, 0.01) == (0, [])


@pytest.mark.parametrize("fec", ["none", "1/2", "ldpc-1/2"])
def test_no_packet_of_another_id_passes_the_crc(fec):
    keys = [{}, {"max_doppler_hz": 1e-3}, {"id": 1}, {"id": 256}]
    codecs = [Frame(constellation="bpsk", fec=fec, burst_codewords=2, **each).packets for each in keys]
    for sender, hearer in itertools.product(codecs, repeat=2):
        labels = sender.encode(np.zeros((1, sender.payload_bytes), np.uint8))
        assert hearer.decode(labels, 4 - 8 * labels[:, :, None].astype(np.float32))[1][0] == (
            sender is hearer
        )


@pytest.mark.parametrize("repeating", [4, 52])
def test_pilots_alone_are_no_preamble(repeating):
    spectra = np.random.default_rng(0).normal(size=(1, 13, 128)).astype(np.float32).view(np.complex64)
    spectra[0, 4:9, :repeating] += 30 / repeating**0.5 * np.array([1, 1, 1, 1j, 1j])[:, None]
    assert holds_preamble(spectra) == (repeating == 52)
