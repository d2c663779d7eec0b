"""FM, pulse shaping, and the loops for carrier and clock, against the textbook."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from support import decibels, noise, power
from waveforms import psk, raised_cosine_signal

from teflow import Chunk, InputError, Tag, run_block
from teflow.blocks import CostasLoop, FrequencyMod, IirFilter, QuadratureDemod, RrcFilter, SymbolSync

RNG = np.random.default_rng(0)
QPSK = psk(RNG, 4, 6000)
SAMPLES = noise(RNG, 3000)


def single(samples):
    return samples.astype(np.complex64)


@pytest.mark.parametrize("level", [1e-12, 1, 1e12])
def test_the_demodulator_gives_numpys_angles(level):
    samples = np.r_[SAMPLES, single(np.array([1, 1, 1j, -1j, -1, 1 + 1j, 0, 0]))] * np.float32(level)
    wanted = np.angle(samples[1:].astype(complex) * samples[:-1].conj())
    got = run_block(QuadratureDemod(), samples).items
    assert np.abs(np.exp(1j * got[1:-2]) - np.exp(1j * wanted[:-2])).max() < 1e-6
    assert got[[0, -2, -1]].tolist() == [0, 0, 0]


def test_the_modulator_integrates_its_input():
    audio = SAMPLES.real
    sent = run_block(FrequencyMod("75 kHz"), audio, sample_rate=240e3).items
    assert np.abs(sent - np.exp(2j * np.pi * 75 / 240 * np.cumsum(audio, dtype=float))).max() < 1e-6


def test_the_deviation_gives_one():
    tone = single(np.exp(-2j * np.pi * 5 / 48 * np.arange(100)))
    assert run_block(QuadratureDemod(deviation_hz="5 kHz"), tone, sample_rate=48e3).items[
        1:
    ] == pytest.approx(-1, 1e-5)


@pytest.mark.parametrize(("period", "rolloff"), [(4, 0.25), (2, 0.5), (3.3, 0.35), (8, 1)])
def test_the_pulse_has_the_root_of_a_raised_cosine_for_its_spectrum(period, rolloff):
    taps = run_block(RrcFilter(period, rolloff, span=100), np.eye(1, 4096, dtype=np.float32)[0]).items
    beyond = np.clip((np.fft.rfftfreq(4096) * period - (1 - rolloff) / 2) / rolloff, 0, 1)
    assert np.abs(np.abs(np.fft.rfft(taps)) - np.cos(np.pi / 2 * beyond)).max() < 0.015


def test_shaping_keeps_the_power_and_matching_gives_the_symbols_back():
    shaper, matched = RrcFilter(interpolation=5), RrcFilter(symbol_rate="1k", decimation=5)
    pulses = run_block(shaper, Chunk(10, single(QPSK), [Tag(12, "mark")]), sample_rate=1e3)
    assert power(pulses.items) == pytest.approx(1, abs=0.02)
    assert (shaper.output.rate, pulses.ticks[0], pulses.tags) == (5e3, 50, [Tag(60, "mark")])
    symbols = run_block(matched, pulses.items, sample_rate=5e3).items
    assert np.abs(symbols[12:] - QPSK[:-12]).max() < 0.025
    assert matched.output.rate == 1e3


def test_a_fractional_rate_of_pulses_is_upfirdns():
    taps = 9 * run_block(RrcFilter(9), np.eye(1, 109, dtype=np.float32)[0]).items
    sent = run_block(RrcFilter(interpolation=9, decimation=2), SAMPLES).items
    assert np.abs(sent - signal.upfirdn(taps, SAMPLES, 9, 2)[:13500]).max() < 2e-6


@pytest.mark.parametrize("order", [2, 4, 8])
def test_costas_locks_and_measures(order):
    rng, count = np.random.default_rng(order), 40_000
    symbols = psk(rng, order, count)
    heard = single(
        symbols * np.exp(1j + 2j * np.pi * -150 / 1e5 * np.arange(count)) + 0.1 * noise(rng, count)
    )
    block = CostasLoop(order)
    turns = run_block(block, heard, sample_rate=1e5).items[2000:] / symbols[2000:]
    assert abs(turns.mean() ** order - 1) < 0.02
    assert block.report() == {
        "frequency_hz": pytest.approx(-150, abs=1),
        "mer_db": pytest.approx(20, abs=0.3),
    }


@pytest.mark.parametrize("order", [2, 4, 8])
def test_the_phase_jitter_is_that_of_the_noise_bandwidth(order):
    rng = np.random.default_rng(1)
    heard = single(psk(rng, order, 200_000) + 0.05 * noise(rng, 200_000))
    phase = np.angle(run_block(CostasLoop(order, bandwidth_hz=500), heard, sample_rate=1e5).items / heard)
    assert np.var(phase) == pytest.approx(500 / 1e5 * 0.05**2, rel=0.1)


def test_the_carrier_runs_on_through_a_gap_and_through_nan():
    heard = single(QPSK * np.exp(0.01j * np.arange(6000)))
    heard[4000:4200] = np.nan
    sent = run_block(CostasLoop(4), [Chunk(0, heard[:2000]), Chunk(2345, heard[2345:])])
    settled = (sent.ticks > 1500) & np.isfinite(sent.items)
    assert np.count_nonzero(np.isnan(sent.items)) == 200
    assert np.abs(sent.items / QPSK[sent.ticks] - sent.items[1500] / QPSK[1500])[settled].max() < 0.01


def error_db(sent, symbols, first=2000, last=5500):
    """Against the symbols, allowing for those that the loop skipped or repeated while it locked."""
    kept = (first <= sent.ticks) & (sent.ticks < last)
    return min(decibels(power(sent.items[kept] - symbols[sent.ticks[kept] + lag])) for lag in range(-4, 5))


@settings(max_examples=25)
@given(st.floats(2, 9), st.floats(-1000, 1000), st.floats(0, 1), st.sampled_from([1e-4, 1, 300]))
def test_the_clock_is_found_at_any_rate_phase_and_level(period, ppm, phase, level):
    times = phase + np.arange(int(5600 * period)) / period * (1 + ppm / 1e6)
    block = SymbolSync(period)
    sent = run_block(
        block, single(level * np.exp(1j) * raised_cosine_signal(QPSK, times, reach=6)), sample_rate=1e6
    )
    assert error_db(sent, level * np.exp(1j) * QPSK) < decibels(level**2) - 28
    assert block.output.rate == 1e6 / period
    assert block.report()["clock_ppm"] == pytest.approx(ppm, abs=200)


def test_real_symbols_at_a_stated_symbol_rate():
    bits = np.sign(QPSK.real)
    heard = raised_cosine_signal(bits, 0.4 + np.arange(210_000) * 1200 / 44100, 0.5, reach=4).astype(
        np.float32
    )
    block = SymbolSync(symbol_rate=1200, rolloff=0.5)
    sent = run_block(block, heard, sample_rate=44100)
    assert (sent.items.dtype, block.output.rate) == (np.float32, 1200)
    assert error_db(sent, bits) < -28


@pytest.mark.parametrize("period", [2, 4.3, 25])
@pytest.mark.parametrize("chunk", [None, 7])
def test_tags_stay_on_their_symbols_and_the_clock_runs_through_a_gap(period, chunk):
    heard = single(raised_cosine_signal(QPSK, np.arange(int(1500 * period)) / period * 1.0003, reach=6))
    marks = [Tag(round(number * period / 1.0003), "symbol", number) for number in (700, 701, 999, 1101, 1498)]
    stop, resume = int(1000 * period), int(1100 * period)
    pieces = [Chunk(0, heard[:stop], marks[:3]), Chunk(resume, heard[resume:], marks[3:])]
    sent = run_block(SymbolSync(period), pieces, chunk=chunk)
    assert [(tag.tick, tag.value) for tag in sent.tags] == [(tag.value, tag.value) for tag in marks]
    assert not np.isin(np.arange(1010, 1099), sent.ticks).any()
    assert sent.ticks[-1] in (1499, 1500)
    assert error_db(sent, QPSK, 1103, 1490) < -22


@settings(max_examples=40)
@given(st.floats(2, 60), st.lists(st.tuples(st.integers(0, 90), st.integers(1, 200)), min_size=1, max_size=6))
def test_the_widest_timing_loop_is_blind_to_chunks_whatever_the_gaps(period, stretches):
    pieces, tick = [], -50
    for gap, length in stretches:
        pieces.append(Chunk(tick + gap, SAMPLES[gap:][:length], [Tag(tick + gap, "start")]))
        tick += gap + length

    def observe(chunk):
        block = SymbolSync(period, bandwidth_hz=0.049, rolloff=0.05, max_ppm=1e5)
        sent = run_block(block, pieces, chunk=chunk, sample_rate=period)
        return sent.items.tobytes(), sent.ticks.tolist(), sent.tags

    assert observe(None) == observe(1) == observe(np.random.default_rng(0))


def test_symbols_are_counted_from_a_radios_large_ticks():
    sent = run_block(SymbolSync(4), Chunk(1 << 60, SAMPLES))
    assert sent.ticks[0] == 1 << 58 and abs(len(sent.items) - 750) < 10


MAKERS = {
    "costas": lambda: CostasLoop(8, bandwidth_hz=2e5),
    "demodulator": lambda: QuadratureDemod(deviation_hz=1e3),
    "iir": lambda: IirFilter(deemphasis_seconds=5e-5),
    "modulator": lambda: FrequencyMod(1e3),
    "rrc": lambda: RrcFilter(symbol_rate=1e5),
    "timing": lambda: SymbolSync(symbol_rate=5e5, bandwidth_hz=25e3, rolloff=0.05, max_ppm=1e5),
}


@pytest.mark.parametrize("name", MAKERS)
def test_odd_streams(name):
    make, samples = MAKERS[name], SAMPLES.real if name == "modulator" else SAMPLES
    assert not len(run_block(make(), samples[:0], sample_rate=1e6).items)
    assert np.isfinite(run_block(make(), 0 * samples, sample_rate=1e6).items).all()
    wild = samples * np.float32(10) ** np.random.default_rng(0).integers(-44, 38, len(samples)).astype(
        np.float32
    )
    assert np.isfinite(run_block(make(), np.r_[wild, samples], sample_rate=1e6).items[-100:]).all()
    with pytest.raises(InputError, match="needs a sample rate"):
        run_block(make(), samples)
    if make().input.declared is None:  # any other is refused when it is connected
        with pytest.raises(InputError, match="takes float32 or complex64, not int16"):
            run_block(make(), np.ones(9, np.int16), sample_rate=1e6)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("costas", {"bandwidth_hz": 1e3}),
        ("demodulator", {"deviation_hz": 5e3}),
        ("modulator", {"deviation_hz": 5e3}),
        ("rrc", {"rolloff": 1}),
        ("timing", {"bandwidth_hz": 1e3}),
    ],
)
def test_a_live_change_takes_effect_where_it_is_made(name, change):
    samples, block = SAMPLES.real if name == "modulator" else SAMPLES, MAKERS[name]()
    steady, work = run_block(MAKERS[name](), samples, sample_rate=1e6).items, block.work

    def work_and_change(items):
        if block.input.tick == 2000:
            block.set(**change)
        return work(items)

    block.work = work_and_change
    changed = run_block(block, samples, sample_rate=1e6, chunk=1000).items
    count = min(len(steady), len(changed))
    assert np.argmax(changed[:count] != steady[:count]) / len(steady) == pytest.approx(2 / 3, abs=0.02)


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        (QuadratureDemod, {"gain": 1, "deviation_hz": 5e3}, "either"),
        (RrcFilter, {}, "for a matched filter"),
        (RrcFilter, {"samples_per_symbol": 4, "symbol_rate": 1e3}, "either"),
        (RrcFilter, {"symbol_rate": 1e6}, "below the sample rate"),
        (RrcFilter, {"symbol_rate": 1}, "taps"),
        (CostasLoop, {"order": 3}, "2, 4 or 8"),
        (CostasLoop, {"order": 2, "bandwidth_hz": 1, "loop_bw": 0.1}, "either"),
        (CostasLoop, {"order": 2, "bandwidth_hz": 3e5}, "at most 20%"),
        (SymbolSync, {}, "either"),
        (SymbolSync, {"symbol_rate": 6e5}, "resample"),
        (SymbolSync, {"samples_per_symbol": 4, "bandwidth_hz": 2e4}, "so 12500"),
    ],
)
def test_refusals(kind, keys, words):
    with pytest.raises(InputError, match=words):
        run_block(kind(**keys), SAMPLES, sample_rate=1e6)
