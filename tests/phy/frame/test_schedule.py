import pytest

from teflow import Frame, InputError
from teflow.phy.frame.schedule import make_schedule


@pytest.mark.parametrize("code", ["te-ciod", "te-cod"])
@pytest.mark.parametrize("relays", [1, 2, 3, 4, 8, 16, 32, 64])
def test_the_code_has_most_of_the_symbols(code, relays):
    assert Frame(code=code, relays=relays).layout.code_share >= 0.6


@pytest.mark.parametrize("turnaround", [0, 0.005, 0.1])
def test_the_schedule_interleaves_without_overlap(turnaround):
    schedule = make_schedule(Frame(), turnaround)
    assert turnaround * 1e6 <= schedule.gap <= turnaround * 1e6 + schedule.period
    assert schedule.period == make_schedule(Frame(), 0).period
    assert schedule.phase1 < schedule.delay % schedule.period < schedule.period - schedule.phase2


@pytest.mark.parametrize(
    ("frame", "arguments", "numbers"),
    [
        ({}, (0.005, 10), "guard of 10 .* at least 32"),
        ({}, (50, None), "50 s .* beyond 40000000"),
        ({"frequency": 2.4e9}, (0.005, None, 20), "96.0 kHz.* ±78.1 kHz"),
        ({"burst_codewords": 400}, (0.005, None, 20), "slip 5.2 samples"),
    ],
)
def test_a_schedule_that_cannot_work_is_refused_with_the_numbers(frame, arguments, numbers):
    with pytest.raises(InputError, match=numbers):
        make_schedule(Frame(**frame), *arguments)
