"""The ladder of codings, a burst's quality, and the two halves of rate control on made-up channels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import noise

from teflow import Frame, InputError
from teflow.codes import analyse
from teflow.traffic.rate_control import NEEDS, RateAdviser, RateChooser, burst_quality, ladder

FRAME = Frame(id=1, constellation="qam256", fec="ldpc-5/6")
RUNGS = ladder(FRAME)
SIZES = np.array([FRAME.coded(each).packets.payload_bytes for each in RUNGS])
THRESHOLDS = np.array([NEEDS[each] for each in RUNGS])


def follow(qualities, ceiling=np.inf):
    """Each burst's rung, with advice that is five bursts old, and which rungs would have arrived."""
    adviser, rungs = RateAdviser(FRAME), [0] * 5
    arrives = np.minimum(qualities, ceiling)[:, None] > THRESHOLDS
    for quality, fates in zip(qualities, arrives, strict=True):
        adviser.hear(quality, RUNGS[rungs[-5]], fates[rungs[-5]])
        rungs.append(adviser.advice)
    return np.array(rungs[:-5]), arrives


def share_of_best_fixed(rungs, arrives):
    carried = arrives * SIZES
    return carried[np.arange(len(rungs)), rungs].mean() / carried.mean(0).max()


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"relays": 1},
        {"code": "te-cod"},
        {"code": "te-cuwd"},
        {"code": "pciod", "relays": 8},
        {"burst_codewords": 2},
    ],
)
def test_every_rung_is_faster_than_the_last_and_fully_diverse(keys):
    rungs = ladder(Frame(id=1, **keys))
    top = Frame(id=1, **keys, **dict(zip(("constellation", "fec"), rungs[-1].split(), strict=True)))
    frames = [top.coded(each) for each in rungs]
    sizes = [each.packets.payload_bytes for each in frames]
    assert ladder(top) == rungs and sizes == sorted(set(sizes)) and sizes[0] >= 48
    analyses = [analyse(each.design, each.payload_constellation) for each in frames]
    assert all(each.full_diversity and each.group_candidates <= 512 for each in analyses)


def test_no_rung_needs_less_than_shannon_allows():
    bits = 8 * SIZES / np.prod(FRAME.label_shape)
    assert (bits < THRESHOLDS).all() and (bits + 1.1 > THRESHOLDS).all()


def test_bursts_too_short_for_any_rung_are_refused():
    with pytest.raises(InputError, match="raise burst_codewords"):
        ladder(Frame(relays=1, burst_codewords=1))


@pytest.mark.parametrize("rows", [1, 16, 32, 64])
def test_quality_is_the_capacity_over_all_carriers(rows):
    frame = Frame(relays=1, burst_codewords=rows)
    response = 10 * np.fft.fft(noise(np.random.default_rng(0), 20, 3), 48).astype(np.complex64)
    channel = np.tile(response, frame.layout.codewords // 48)[:, None]
    quality = burst_quality(frame, channel, np.full(channel.shape, 2, np.float32))
    assert quality == pytest.approx(np.log2(1 + abs(response) ** 2 / 2).mean(1), abs=1e-3)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_channel_that_holds_no_numbers_has_no_quality(bad):
    channel = np.full((1, 4, FRAME.layout.codewords), bad, np.complex64)
    assert burst_quality(FRAME, channel, np.ones((1, 2, channel.shape[2]), np.float32)) == [0]


@pytest.mark.parametrize(("mean", "spread"), [(2, 0.7), (4.5, 0.02), (5, 1), (5, 2), (10, 1)])
def test_advice_is_as_good_as_hindsight_in_fast_fading(mean, spread):
    assert share_of_best_fixed(*follow(np.random.default_rng(1).normal(mean, spread, 1000))) > 0.93


def test_advice_beats_any_fixed_rung_in_slow_fading():
    assert share_of_best_fixed(*follow(4.5 + 3 * np.sin(np.arange(1000) / 50))) > 1.25


def test_advice_follows_a_step_either_way():
    rungs, arrives = follow(np.repeat([7.2, 2.2, 7.2], 200))
    best = arrives.sum(1) - 1
    assert all((rungs == best)[start + 12 : start + 200].all() for start in (0, 200, 400))


def test_crcs_reveal_a_ceiling_that_the_quality_hides():
    rungs, arrives = follow(np.random.default_rng(2).normal(9, 1, 1000), ceiling=4.3)
    assert share_of_best_fixed(rungs[300:], arrives[300:]) > 0.85


@given(st.lists(st.tuples(st.floats(0, 70), st.sampled_from([None, "qam8 1/2", *RUNGS]), st.booleans())))
def test_advice_is_always_a_rung(bursts):
    adviser = RateAdviser(FRAME)
    for burst in bursts:
        adviser.hear(*burst)
        assert adviser.advice in range(len(RUNGS))


@given(st.none() | st.integers(0, 255))
def test_the_chooser_obeys_until_answers_stop(advice):
    chooser = RateChooser(FRAME, round_trip=5)
    rungs = [RUNGS.index(chooser.choose(advice, unanswered)) for unanswered in range(25)]
    assert rungs[:8] == [min(advice or 0, len(RUNGS) - 1)] * 8
    assert rungs == sorted(rungs, reverse=True) and rungs[-1] == 0
