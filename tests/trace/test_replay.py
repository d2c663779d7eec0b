"""channel.trace, against the room that was traced and against plain sums over paths."""

import shutil

import h5py
import numpy as np
import pytest
from support import ROOT, noise

from teflow import InputError, Result, Scenario, TeflowWarning, load, sweep

ROOM = {
    "ppm": 20,
    "taps_db": [0, -4],
    "tap_delays": [0, 3.5],
    "links": {"h2": {"loss_db": 5}, "g3": {"loss_db": 4}},
}


def run(bursts, channel, trace=None, **network):
    scenario = Scenario(network={"constellation": "qam16", "power_db": 24} | network, channel=channel)
    return Result(scenario.network, 0, scenario.build(bursts=bursts, trace=trace).run(), 0.0)


def sizes(path, hop):
    """Against the noise and the power that was sent."""
    with h5py.File(path) as file:
        first = hop != "second_hop"
        floor = np.nanmedian(file["relay_noise" if hop == "first_hop" else "noise"])
        return (
            np.abs(file[hop][:])
            / (floor * 10 ** (file.attrs[f"{'source' if first else 'relay'}_power_db"] / 10)) ** 0.5
        )


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    path = tmp_path_factory.mktemp("room") / "room.h5"
    run(100, ROOM, path, power_db=40)
    return path


@pytest.mark.parametrize("scheme", [{"code": "te-cod"}, {"protocol": "best-relay"}], ids=str)
def test_it_predicts_another_scheme_at_another_power(room, scheme):
    """The room draws the same fades for a seed, so a hundred bursts are enough. 8 % is about 0.3 dB."""
    replayed = run(100, {"ppm": 20, "trace": room}, **scheme)
    assert replayed.ser == pytest.approx(run(100, ROOM, **scheme).ser, rel=0.08)


@pytest.mark.parametrize("network", [{"waveform": "symbol", "csi": "ideal"}, {"burst_codewords": 4}], ids=str)
def test_chosen_relays_meet_their_own_fades_from_the_chosen_row(room, tmp_path, network):
    channel = {"trace": room, "trace_relays": [3, 2], "trace_start": 60} | (
        {} if "csi" in network else {"ppm": 20}
    )
    run(30, channel, tmp_path / "again.h5", relays=2, power_db=39, **network)
    for hop in "first_hop", "second_hop":
        errors = sizes(tmp_path / "again.h5", hop) - sizes(room, hop)[60:90, [2, 1]]
        assert np.median(np.abs(errors)) < 0.06  # two estimates apart; the wrong row gives 0.4


def test_a_sweep_takes_every_point_through_the_whole_trace_once(room):
    scenario = Scenario(
        network={"waveform": "symbol", "csi": "ideal", "constellation": "qpsk"}, channel={"trace": room}
    )
    curves = sweep(scenario, {"network.power_db": [14, 38]}, min_errors=1, workers=1)
    whole = run(100, {"trace": room}, waveform="symbol", csi="ideal", constellation="qpsk", power_db=14)
    assert [point["symbols"] for point in curves.points] == [whole.symbols] * 2
    assert curves.points[0]["ser"] == pytest.approx(whole.ser, rel=0.02)  # only the noise differs
    assert [note for note in curves.notes if "too short for 1 of" in note]


def test_several_antennas_are_traced_and_replayed(tmp_path):
    real = run(40, ROOM, antennas=2, power_db=20)
    run(40, ROOM, tmp_path / "room.h5", antennas=2, power_db=40)
    both, one = (
        run(40, {"ppm": 20, "trace": tmp_path / "room.h5"}, antennas=each, power_db=20) for each in (2, 1)
    )
    assert both.ser == pytest.approx(real.ser, rel=0.06) and one.ser > 1.4 * both.ser


def test_a_trace_of_version_1_replays(tmp_path):
    path = ROOT / "tests/data/trace_v1.h5"
    result = run(8, {"trace": path}, relays=2, constellation="qpsk", power_db=30)
    assert result.packets_received == 8


def test_the_trace_is_found_beside_its_flowgraph_and_is_no_output(room, tmp_path):
    shutil.copy(room, tmp_path)
    (tmp_path / "again.toml").write_text('[network]\n[channel]\ntrace = "room.h5"\n')
    with pytest.raises(InputError, match=r"channel\.trace"):
        load(tmp_path / "again.toml").run(trace=tmp_path / "room.h5")


@pytest.mark.parametrize(
    ("channel", "network", "words"),
    [
        ({}, {"relays": 8}, "too few relays: 4, for 8"),
        ({}, {"antennas": 2}, "too few antennas"),
        ({"trace_relays": [1, 5]}, {"relays": 2}, "too few relays: 4, for 5"),
        ({"trace_relays": [1]}, {"relays": 2}, "a relay for each"),
        ({"trace_relays": [1, 1]}, {"relays": 2}, "twice"),
        ({"trace_start": 100}, {}, "too few bursts"),
        ({}, {"sample_rate": 2e6}, "wider band"),
        ({}, {"protocol": "direct"}, "no direct link"),
        ({"trace": "nowhere.h5"}, {}, "cannot read nowhere.h5"),
    ],
)
def test_what_the_room_cannot_serve_is_refused(room, channel, network, words):
    with pytest.raises(InputError, match=words):
        run(1, {"trace": room} | channel, **network)


def test_it_says_when_a_trace_is_too_short_or_too_noisy(room, tmp_path):
    with pytest.warns(TeflowWarning, match="too short: its 100 bursts"):
        run(11, {"trace": room, "trace_start": 90})
    with pytest.warns(TeflowWarning, match="too noisy for this power"):
        run(1, {"trace": room}, power_db=50)
    run(40, {}, tmp_path / "faint.h5", power_db=10)
    with pytest.warns(TeflowWarning, match="too noisy: it lacks"):
        run(1, {"trace": tmp_path / "faint.h5"}, power_db=10)
    with pytest.warns(
        TeflowWarning, match=r"take the place of channel\.doppler_hz, channel\.links\.h1\.loss_db"
    ):
        run(1, {"trace": room, "doppler_hz": 3, "links": {"h1": {"loss_db": 3}}})


def rays(times=6):
    """Two relays. The last path of each link is padding."""
    rng = np.random.default_rng(1)
    a, tau = 1e-4 * noise(rng, 3, 1, 3, 1, 4, times), rng.uniform(0, 4e-6, (3, 3, 4))
    tau[..., -1] = -1
    return a, tau


@pytest.mark.parametrize("form", ["shared delays", "delays for each antenna", "batches"])
@pytest.mark.parametrize("network", [{"waveform": "symbol", "csi": "ideal"}, {}], ids=str)
def test_gains_and_delays_give_the_sum_over_their_paths(tmp_path, form, network):
    a, tau = rays()
    arrays = {
        "shared delays": (a, tau),
        "delays for each antenna": (a, tau[:, None, :, None]),
        "batches": (np.stack(np.split(a, 2, axis=-1)), np.stack([tau, tau])),
    }
    np.savez(tmp_path / "rays.npz", a=arrays[form][0], tau=arrays[form][1])
    run(6, {"trace": tmp_path / "rays.npz"}, tmp_path / "room.h5", relays=2, power_db=42, **network)
    carriers = np.r_[-26:0, 1:27] * 1e6 / 64
    paths = a[:, 0, :, 0, :-1]
    responses = np.einsum("rspt,rspc->trsc", paths, np.exp(-2j * np.pi * tau[..., :-1, None] * carriers))
    used = np.concatenate([paths[:2, 0], paths[2, 1:]])
    wanted = np.abs(responses) / np.sqrt(np.mean(np.sum(np.abs(used) ** 2, axis=1)))
    tolerance = 0.005 if network else 0.15
    assert np.abs(sizes(tmp_path / "room.h5", "first_hop") - wanted[:, :2, 0]).mean() < tolerance
    assert np.abs(sizes(tmp_path / "room.h5", "second_hop")[:, :, 0] - wanted[:, 2, 1:]).mean() < tolerance


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda a, tau: {"a": a}, "needs the arrays a and tau"),
        (lambda a, tau: {"a": a[..., 0], "tau": tau}, "a must have the shape"),
        (lambda a, tau: {"a": a, "tau": tau[0]}, "tau must have the shape"),
        (lambda a, tau: {"a": a[:2], "tau": tau[:2]}, "2 receivers and 3 transmitters"),
        (lambda a, tau: {"a": a * np.nan, "tau": tau}, "finite"),
        (lambda a, tau: {"a": 0 * a, "tau": tau}, "no path"),
        (lambda a, tau: {"a": a, "tau": tau * 1e6}, "tau is in seconds"),
        (lambda a, tau: {"a": a.astype(object), "tau": tau}, "no .npz file of numbers"),
    ],
)
def test_bad_arrays_are_refused(tmp_path, change, words):
    np.savez(tmp_path / "rays.npz", **change(*rays()))
    with pytest.raises(InputError, match=words):
        run(1, {"trace": tmp_path / "rays.npz"}, relays=2)
