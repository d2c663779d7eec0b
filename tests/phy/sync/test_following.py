import numpy as np
import pytest

from teflow.phy.sync.following import SourceFollower

PERIOD = 10_000


def train(first, count, level_db=0.0, seed=None, ppm=0):
    """Ticks and levels. With a seed it fades, and bursts 10 dB below the mean are missed."""
    fades = (
        np.zeros(count)
        if seed is None
        else 10 * np.log10(np.random.default_rng(seed).exponential(size=count))
    )
    ticks = np.round((first + np.arange(count) * (1 + ppm / 1e6)) * PERIOD).astype(int)
    return [(tick, level_db + fade) for tick, fade in zip(ticks.tolist(), fades, strict=True) if fade > -10]


def follow(*trains):
    """For each train, whether each burst was used; and how often two sources were noticed."""
    follower = SourceFollower(PERIOD, 80)
    used = {burst: follower.follows(*burst) for burst in sorted(burst for each in trains for burst in each)}
    return *(np.array([used[burst] for burst in each]) for each in trains), follower.contests


def test_one_source_loses_nothing_in_fades_restarts_and_slips():
    starts = [(0, 0), (500.3, -30), (1000, 10), (1499.6, -20), (1999, -40), (2600.3, 0)]
    *used, contests = follow(*(train(first, 500, level, seed=int(first), ppm=300) for first, level in starts))
    assert np.concatenate(used).all() and not contests


@pytest.mark.parametrize(("level_db", "bursts"), [(20, 0), (10, 2), (6, 8)])
def test_a_stronger_latecomer_takes_over(level_db, bursts):
    weak, strong, contests = follow(train(0.5, 200), train(20, 180, level_db))
    assert strong[bursts:].all() and not weak[20 + bursts :].any() and contests


def test_a_weaker_latecomer_gets_one_burst_through():
    strong, weak, _ = follow(train(0, 2000, 15, seed=1), train(20.5, 1900, seed=2))
    assert strong.all() and weak.sum() == 1


def test_equal_sources_that_fade_do_not_take_turns():
    first, _, _ = follow(train(0, 3000, seed=3), train(0.5, 3000, seed=4))
    assert np.count_nonzero(np.diff(first[20:])) <= 1


def test_the_weaker_is_followed_once_the_stronger_has_gone():
    _, weak, _ = follow(train(0, 50, 20), train(10.5, 100))
    assert weak[48:].all()


def test_stray_bursts_between_its_own_do_not_cost_the_leader_its_place():
    strays = [(round((i + 0.1 + i / 100) * PERIOD), 0.0) for i in range(20, 80)]
    used, stray, _ = follow(train(0, 100, 20), strays)
    assert used.all() and not stray[1:].any()
