"""Each stage of a destination with several antennas, against plain NumPy."""

import numpy as np
import pytest
from air import FRAME, NETWORK, lay_out, random_packets, relay_bursts
from support import noise

from teflow import Chunk, Destination, Frame, blocks, run_block
from teflow.phy.antennas.covariance import fit_covariance
from teflow.phy.antennas.whitening import Covariance, whiten

PACKETS = random_packets(12)


def at_two_antennas(snr_db=25.0, frequency=0.013):
    gains = (1, 1j, -0.7, 0.5), (0.6j, -1, 0.8, 0.9j)
    heard = [
        lay_out(relay_bursts(PACKETS, own), 900, snr_db, frequency, seed) for seed, own in enumerate(gains)
    ]
    return np.stack([samples for samples, _ in heard], 1), heard[0][1]


def delivered(samples, **options):
    network = NETWORK.model_copy(update={"antennas": samples.shape[1]})
    return run_block(Destination(network), samples, **options).items


def divergence(model, true):
    """Kullback and Leibler's, between Gaussians."""
    ratio = np.linalg.solve(model, true)
    return np.mean(np.trace(ratio, axis1=-2, axis2=-1).real - true.shape[-1] - np.linalg.slogdet(ratio)[1])


def arrivals(samples):
    demodulator = blocks.Demodulator(FRAME, 2, antennas=samples.shape[1] if samples.ndim > 1 else 1)
    return np.array([tag.value for tag in run_block(demodulator, samples).tags if tag.key == "arrival"])


@pytest.mark.parametrize("antennas", [2, 3, 4])
def test_whitening_keeps_the_metric_of_the_full_covariance(antennas):
    rng, design = np.random.default_rng(antennas), FRAME.design
    y, channel, forwarded = 3 * noise(rng, 3, 1, antennas, 4, 1)
    own, root = rng.uniform(0.1, 9, (1, antennas, 2, 1)).astype(np.float32), noise(rng, 1, 2, antennas, 1)
    common = root @ root.conj().mT
    white = whiten(design, y, channel, Covariance(own, forwarded, common))
    codeword, expected = design.codeword(noise(rng, 4)), 0
    for slot, group in enumerate(design.noise_group):
        g, error = (
            forwarded[0, :, :, 0] * design.active[slot],
            y[0, :, slot, 0] - channel[0, :, :, 0] @ codeword[slot],
        )
        covariance = np.diag(own[0, :, group, 0]) + common[0, group] + g @ g.conj().T
        expected += (error.conj() @ np.linalg.solve(covariance, error)).real
    errors = white.received.reshape(antennas, 4) - white.channel.reshape(antennas, 4) @ codeword.T
    metric = np.sum(abs(errors) ** 2 / white.noise.reshape(antennas, 2)[:, design.noise_group])
    assert metric == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("antennas", [2, 4])
@pytest.mark.parametrize("known", [1, 0], ids=["heard", "one relay sends only noise"])
def test_the_fitted_covariance_is_near_the_true_one_on_each_carrier(antennas, known):
    rng, bursts, carriers = np.random.default_rng(0), 30, 48
    own = np.tile(np.geomspace(1e-6, 1e2, antennas), (bursts, 1))
    g = noise(rng, bursts, antennas, 2, carriers)
    g[:, :, 1] = g[:, :, 1] if known else g[:, :, 1, :1]
    g *= np.array([[6], [3]]) / np.linalg.norm(g, axis=1, keepdims=True)
    probes = (g * noise(rng, bursts, 1, 2, carriers)).sum(2) + noise(rng, bursts, antennas, carriers)
    sizes = own[:, :, None, None] ** 0.5
    channel = sizes * g * abs(noise(rng, bursts, 1, 2, carriers)) * np.array([[1], [known]])
    common, scales = fit_covariance(np.ones((1, 2), bool), sizes * probes[:, :, None], own, channel)
    fitted, true = (
        np.einsum("bikc,bjkc->bcij", each, each.conj()) + np.eye(antennas)
        for each in (channel * scales[:, None] / sizes, g)
    )
    fitted += common / (sizes * sizes.swapaxes(1, 2)).transpose(0, 3, 1, 2)
    assert (
        divergence(fitted, true)
        < (0.05 if known else 0.35) * divergence(true * np.eye(antennas), true) + 0.05
    )


@pytest.mark.parametrize("broken", [0, 1])
@pytest.mark.parametrize("fault", ["zeros", "noise", "jammed", "tone", "copy", "louder"])
def test_one_bad_antenna_costs_no_packet(fault, broken):
    samples, _ = at_two_antennas()
    hiss, own = noise(np.random.default_rng(9), len(samples)), samples[:, broken]
    samples[:, broken] = {
        "zeros": 0,
        "noise": 0.005 * hiss,
        "jammed": own + 10 * hiss,
        "tone": own + 10 * np.exp(0.7j * np.arange(len(samples))),
        "copy": samples[:, 1 - broken],
        "louder": 1e4 * own,
    }[fault]
    np.testing.assert_array_equal(delivered(samples), PACKETS)


def test_the_report_shows_an_antenna_that_hears_nothing():
    samples, _ = at_two_antennas(frequency=0)
    samples[:, 0] = 0.005 * noise(np.random.default_rng(0), len(samples))
    grids = run_block(blocks.Demodulator(FRAME, 2, antennas=2), samples).items
    run_block(estimator := blocks.ChannelEstimator(Frame(burst_codewords=4, antennas=2)), grids)
    deaf, hearing = estimator.report()["antenna_snr_db"]
    assert deaf < -5
    assert hearing == pytest.approx(25 + 10 * np.log10(0.6**2 + 1 + 0.8**2 + 0.9**2), abs=0.5)


def test_a_burst_that_fades_at_either_antenna_is_found_with_the_other():
    samples, starts = at_two_antennas(30)
    for number, start in enumerate(starts):
        span = slice(start, start + FRAME.layout.length(2)), number % 2
        samples[span] = 0.003 * noise(np.random.default_rng(number), FRAME.layout.length(2))
    assert len(arrivals(samples[:, 0])) == len(arrivals(samples[:, 1])) == len(starts) // 2
    found = arrivals(samples)
    np.testing.assert_allclose(found[:, 0], starts, atol=2)
    np.testing.assert_allclose(found[:, 2], 0.013, atol=5e-5)


def test_two_antennas_find_bursts_too_weak_for_each():
    samples, starts = at_two_antennas(-9.5)
    alone = {
        int(tick)
        for antenna in samples.T
        for tick in np.searchsorted(starts - 50, arrivals(antenna).reshape(-1, 3)[:, 0])
    }
    assert len(arrivals(samples)) > len(alone)


def test_noise_that_all_antennas_share_is_no_burst():
    hiss = noise(np.random.default_rng(0), 300_000, 1)
    assert not len(arrivals(hiss * np.array([1, 1j, -0.5, 2], np.complex64)))


def test_a_burst_that_touches_a_gap_or_a_nan_is_dropped():
    samples, starts = at_two_antennas()
    samples[starts[2] + 500, 1] = np.nan
    cut = starts[7] + 500
    network = NETWORK.model_copy(update={"antennas": 2})
    got = run_block(Destination(network), [Chunk(0, samples[:cut]), Chunk(cut + 9, samples[cut + 9 :])]).items
    np.testing.assert_array_equal(got, np.delete(PACKETS, [2, 7], 0))


def test_a_grid_that_holds_no_numbers_spoils_only_its_own_burst():
    frame, (samples, _) = Frame(burst_codewords=4, antennas=2), at_two_antennas()
    grids = run_block(blocks.Demodulator(frame, 2, antennas=2), samples).items
    grids[3, 1], grids[5] = np.nan, 0
    model = run_block(blocks.ChannelEstimator(frame), grids).outputs
    decisions = run_block(blocks.SsdDecoder(frame), *(each.items for each in model.values())).items
    assert set(range(12)) - set(decisions["number"]) == {3, 5}


def test_chunking_changes_nothing():
    samples, _ = at_two_antennas(8)
    samples[20_000:20_060, 1] *= 100
    frame = Frame(burst_codewords=4, antennas=2)

    def observe(chunk):
        grids = run_block(blocks.Demodulator(frame, 2, antennas=2), samples, chunk=chunk).outputs["output"]
        assert any(tag.key == "interference" for tag in grids.tags)
        model = run_block(blocks.ChannelEstimator(frame), grids.chunks, chunk=chunk).outputs
        return [each.items.tobytes() for each in (grids, *model.values())]

    assert observe(np.random.default_rng(0)) == observe(np.random.default_rng(1)) == observe(None)


def test_a_design_with_a_silent_slot_is_refused(tmp_path):
    (path := tmp_path / "rest.toml").write_text('version = 1\nrows = """\nx1 x2\n-x2* x1*\n0 0\n"""')
    with pytest.raises(ValueError, match="needs antennas = 1"):
        Frame(code=str(path), antennas=2)
