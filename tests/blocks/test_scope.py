"""What a scope makes of a stream, and that it leaves the stream's graph alone."""

import numpy as np
import pytest
from scipy import signal
from support import noise

from teflow import Block, Chunk, Flowgraph, In, InputError, Out, Tag, blocks, launch, run_block
from teflow.blocks.io import scope as scope_module
from teflow.blocks.io.probe import Watch, set_watches
from teflow.blocks.io.scope import add_scopes
from teflow.blocks.io.spectra import one_sided, welch
from teflow.dashboard.scopes import View

RATE = 48e3


@pytest.fixture(autouse=True)
def one_look_at_the_end(monkeypatch):
    monkeypatch.setattr(blocks.Scope, "_look_seconds", 1e9)


def look(stream, chunk=None, sample_rate=RATE, watch=None, **parameters):
    set_watches([scope := blocks.Scope(**parameters)], {"scope": watch or Watch()})
    run_block(scope, stream, chunk=chunk, sample_rate=sample_rate)
    return View.model_validate(scope.report()["view"])


def spectrum(view):
    levels = np.frombuffer(view.mean, "<f2").astype(float)
    edges = np.linspace(*view.band, len(levels) + 1)
    return (edges[1:] + edges[:-1]) / 2, levels


def swept(view):
    return np.frombuffer(view.sweep.values, np.complex64 if view.is_complex else np.float32)


def tone(cycles, count=20_000):
    return np.exp(2j * np.pi * cycles * np.arange(count))


@pytest.mark.parametrize("size", [16, 75, 256])
@pytest.mark.parametrize("real", [False, True])
def test_welch_is_scipys(size, real):
    samples = noise(np.random.default_rng(size), 7 * size)
    samples = samples.real if real else samples
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    _, wanted = signal.welch(
        samples, window=window, noverlap=0, detrend=False, scaling="spectrum", return_onesided=real
    )
    power = welch(samples, size)
    assert np.allclose(one_sided(power) if real else np.fft.ifftshift(power), wanted, rtol=1e-3)


@pytest.mark.parametrize(
    ("stream", "cycles", "db"),
    [
        (0.1 * tone(-0.25), -0.25, -20),
        (tone(0.125).astype(np.complex64), 0.125, 0),
        (tone(0.125).real, 0.125, -3.01),
        ((10_000 * tone(0.375).real).astype(np.int16), 0.375, 76.99),
        (np.ones(5000, bool), 0, 0),
        (np.stack([tone(-0.125), 0 * tone(0)], axis=1), -0.125, -3.01),
        (tone(0.25, 100), 0.25, 0),
        (1e30 * tone(0.25), 0.25, 600),
    ],
)
def test_a_tone_has_its_frequency_and_power(stream, cycles, db):
    frequencies, levels = spectrum(view := look(stream, chunk=999))
    assert frequencies[levels == levels.max()].mean() == pytest.approx(cycles, abs=1e-9)
    assert levels.max() == pytest.approx(db, abs=0.05)
    assert view.rate == RATE and max(row.top_db for row in view.rows) == pytest.approx(db, abs=0.05)


def test_the_waterfall_follows_a_chirp_in_few_rows():
    ticks = np.arange(1_000_000)
    view = look(np.exp(2j * np.pi * (-0.4 * ticks + 0.4 * ticks**2 / len(ticks))), chunk=70_001)
    assert 64 <= len(view.rows) <= 128 and view.rows[-1].tick > 0.98 * len(ticks)
    for row in view.rows:
        column = np.frombuffer(row.below, np.uint8).argmin()
        assert column / 512 - 0.5 == pytest.approx(-0.4 + 0.8 * row.tick / len(ticks), abs=0.005)


@pytest.mark.parametrize("seed", range(12))
def test_a_sweep_holds_the_samples_around_the_first_tag_with_blanks_in_gaps(seed):
    rng = np.random.default_rng(seed)
    line, chunks, tick = np.full(40_000, complex(np.nan, np.nan), np.complex64), [], 3000
    for number in range(8):
        items = line[tick : tick + rng.integers(1, 1500)]
        items[:] = noise(rng, len(items))
        at = tick + int(rng.integers(len(items)))
        chunks.append(Chunk(tick, items, [Tag(at, "go" if number >= seed % 8 else "other")]))
        tick += len(items) + int(rng.choice([0, 30, 2000]))
    length, first = int(rng.choice([16, 1000, 4096])), chunks[seed % 8].tags[0].tick
    view = look(chunks, chunk=rng, trigger="go", samples=length)
    np.testing.assert_array_equal(swept(view), line[first - length // 8 :][:length])
    assert (view.sweep.tick + 3000, view.sweep.before_trigger) == (first - length // 8, length // 8)
    free = look(chunks, chunk=rng, trigger="go", watch=Watch(trigger="", samples=length))
    end = chunks[-1].tick + len(chunks[-1].items)
    np.testing.assert_array_equal(swept(free), line[end - length : end])
    assert free.rows == view.rows and set(view.keys) == {tag.key for each in chunks for tag in each.tags}


def test_a_tag_that_never_comes_leaves_the_spectrum_running():
    view = look(tone(0.25), trigger="absent")
    assert view.sweep is None and spectrum(view)[1].max() == pytest.approx(0, abs=0.05)


def test_a_tuning_gives_the_centre_and_starts_the_spectrum_again():
    tags = [Tag(0, "rx_freq", 100e6), Tag(20_000, "rx_freq", np.float32(96e6)), Tag(30_000, "rx_freq", "x")]
    view = look(Chunk(0, np.concatenate([tone(-0.25), 0.1 * tone(0.25)]), tags), chunk=7000)
    assert view.centre == 96e6 and spectrum(view)[1].max() == pytest.approx(-20, abs=0.05)


def test_values_that_are_not_finite_are_counted_and_spoil_nothing():
    samples = tone(0.25)
    samples[[5000, 19_990, 19_995]] = np.nan, np.inf, 1e300
    frequencies, levels = spectrum(view := look(samples))
    assert np.isfinite(levels).all() and frequencies[levels.argmax()] == 0.25 and view.faults >= 3
    assert np.isfinite(spectrum(look(np.full(10, np.nan)))[1]).all()


def test_grids_show_each_carriers_power_and_records_their_largest_field():
    grids = np.ones((30, 73, 52), np.complex64) * np.arange(1, 53)
    records = np.zeros(30, [("number", int), ("grid", np.complex64, (73, 52))])
    records["grid"] = grids
    for view in look(grids, sample_rate=None), look(records, chunk=7):
        places, levels = spectrum(view)
        assert np.allclose(places, np.arange(52)) and np.allclose(
            levels, 20 * np.log10(places + 1), atol=0.05
        )
        assert np.array_equal(swept(view), grids[-1].ravel()[:1024])
    assert look(np.array([b"ab", b"cd"]), samples=16).sweep.values[-4:] == np.float32(ord("c")).tobytes()
    assert len(look(np.ones((2, 100_000), np.float32)).mean) == 2 * scope_module.MAX_BINS


class Doubler(Block):
    input = In()
    output = Out()
    in_place = 0

    def work(self, items, *, out=None):
        self.in_place += out is not None
        return np.multiply(items, 2, out=out)


@pytest.mark.parametrize("watched", [False, True])
def test_a_graph_runs_and_ends_as_without_scopes_and_still_works_in_place(watched):
    def run(scoped):
        graph = Flowgraph()
        chain = blocks.NoiseSource(), Doubler(), blocks.Head(500_000), blocks.VectorSink()
        graph.connect(*chain)
        add_scopes(graph, scoped)
        set_watches(graph.blocks.values(), {f"scope_{name}": Watch() for name in scoped if watched})
        counts = graph.run()
        own = [[counts[each.name][key] for key in ("calls", "items_in", "items_out")] for each in chain]
        return own, chain[1].in_place, chain[3].items.tobytes(), counts

    plain, scoped = run([]), run(["noise_source", "doubler"])
    assert plain[:3] == scoped[:3] and plain[1] > 0
    assert ("view" in scoped[3]["scope_doubler"]) == watched
    if watched:
        before, after = (View(**scoped[3][f"scope_{name}"]["view"]) for name in ("noise_source", "doubler"))
        assert np.mean(spectrum(after)[1] - spectrum(before)[1]) == pytest.approx(6.02, abs=0.05)


def test_an_unwatched_scope_copies_and_reports_nothing_and_runs_where_it_is_fed(monkeypatch):
    monkeypatch.setattr(scope_module, "Capture", None)
    graph = Flowgraph()
    graph.connect(graph.add(blocks.VectorSource(tone(0.1, 10**6)), node="far"), blocks.Scope())
    counts = launch(graph, placement="threads")
    assert counts.keys() == {"vector_source", "scope"} and counts["scope"]["node"] == "far"
    assert counts["scope"].keys() == {"calls", "items_in", "items_out", "seconds", "role", "node"}
    assert counts["scope"]["calls"] == 1 < counts["vector_source"]["calls"]


def test_a_scope_that_wakes_late_knows_the_streams_tuning_and_time():
    class Waker(Block):
        input = In()

        def work(self, items):
            if self.input.tick > 500_000:
                set_watches([scope], {"scope": Watch()})
                scope.report()

    graph, scope = Flowgraph(), blocks.Scope()
    graph.connect(source := blocks.VectorSource(tone(0.25, 10**6), tags=[(200_000, "rx_freq", 1e8)]), scope)
    graph.connect(source, Waker())
    view = View(**graph.run()["scope"]["view"])
    assert (view.centre, view.keys, view.sweep.tick) == (1e8, ["rx_freq"], 10**6 - 1024)
    assert view.rows[0].tick > 500_000


def test_ports_get_one_scope_each_under_names_of_their_own():
    graph, long = Flowgraph(), "x" * 63
    for name in ("a", "scope_a", f"{long}1", f"{long}2"):
        graph.add(blocks.NullSource(), name)
    add_scopes(graph, ["a", "a.output", "x*", "a"])
    assert [each.title for each in graph.blocks.values() if isinstance(each, blocks.Scope)] == [
        "a",
        f"{long}1",
        f"{long}2",
    ]
    graph.add(blocks.StopCue(linger=1), "cue")
    with pytest.raises(InputError, match="messages"):
        add_scopes(graph, ["cue.listening"])
