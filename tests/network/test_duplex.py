"""The two ends take turns through the same relays."""

import signal
import socket
import subprocess
from contextlib import ExitStack

import numpy as np
import pytest
from lab import Attenuator, free_ports
from support import COMMAND, decibels, power, random_file, started, teflow

from teflow import InputError, Result, RunError, load

SMALL = {"network.relays": 2, "network.adapt": False, "network.constellation": "qpsk", "network.power_db": 30}


def run(keys, *files, bursts=None):
    scenario = load("ip_link", SMALL | keys)
    return Result(scenario.network, 0, scenario.build(*files, bursts=bursts).run(), 0.0)


def blackout(node, start_at, stop_at):
    keys = {
        "type": Attenuator,
        "db": 200,
        "start_at": start_at,
        "stop_at": stop_at,
        "before": f"{node}_noise",
    }
    return {f"blocks.{node}_dark_until_{round(10 * stop_at)}": keys}


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"network.code": "te-cod", "network.relays": 3, "network.turnaround": 0.04},
        {"network.protocol": "repetition"},
        {"network.protocol": "decode-forward"},
        {"network.protocol": "direct"},
        {"network.protocol": "direct", "network.turnaround": 0.006},
        {
            "network.turnaround": 0.008,
            "channel.node_ppm": {"source": -40, "destination": 40},
            "channel.doppler_hz": 5,
        },
    ],
    ids=str,
)
def test_both_directions_carry_nearly_what_their_bursts_hold(keys):
    """The test data checks its own content and order."""
    result = run(keys, bursts=60)
    assert result.bursts_sent == 60
    for way in result.directions.values():
        assert way["packets_received"] >= 56 and way["goodput"] > 0.65 * way["rate"]
        assert way["round_trip"] == pytest.approx(result.network.turns().round_trip / 1e6, rel=0.1)


def test_the_slots_follow_each_other_and_never_overlap():
    ports = ["source.output", "relay1.output", "destination.output"]
    scenario = load("ip_link", SMALL | {"channel.ppm": 0, "channel.fading": "none"})
    signals, schedule = (
        scenario.run(bursts=12, keep=ports, placement="threads").signals,
        scenario.network.schedule(),
    )
    turn, second = schedule.period, schedule.phase1 + schedule.guard
    slots = {"source.output": [0], "relay1.output": [second, turn + second], "destination.output": [turn]}
    for port, wanted in slots.items():
        starts = (ticks := signals[port].ticks)[np.diff(ticks, prepend=0) > 1]
        errors = np.abs((starts[:, None] - wanted + turn) % (2 * turn) - turn)
        assert len(starts) >= 12 * len(wanted) and errors.min(1).max() <= 4
        assert set(errors.argmin(1)) == set(range(len(wanted)))


@pytest.mark.slow
def test_a_link_fades_alike_in_both_directions_and_a_relay_has_a_gain_for_each():
    ports = ["g1", "g1_back", "relay1.output", "destination.output"]
    keys = {
        "channel.ppm": 0,
        "channel.links.g1.loss_db": 20,
        "network.power_db": 50,
        "network.power_window": 1,
    }
    scenario = load("ip_link", SMALL | keys)
    signals, period = (
        scenario.run(bursts=20, keep=ports, placement="threads").signals,
        scenario.network.turns().period,
    )

    def energies(port):
        """In each period."""
        return np.bincount((signals[port].ticks + 99) // period, np.abs(signals[port].items) ** 2)[10:22]

    there, back, relay, end = map(energies, ports)
    gains = 10 * np.log10(np.transpose([there / relay, back / end]))
    assert gains[:, 0].std() > 2 and np.ptp(gains[:, 0] - gains[:, 1]) < 0.1

    steady = scenario.changed({"channel.fading": "none", "network.power_window": 64})
    sent = steady.run(bursts=20, keep="relay1.output", placement="threads").signals["relay1.output"]
    bursts = sent.items.reshape(-1, scenario.network.schedule().phase2)
    assert np.ptp([decibels(power(each)) for each in bursts]) < 1  # though one end is heard 20 dB weaker


def test_a_seed_gives_the_same_counts_in_processes_as_on_one_thread():
    keys = {"network.power_db": 13, "network.adapt": True}
    here, apart = run(keys, bursts=60), load("ip_link", SMALL | keys).run(bursts=60)
    assert here.directions == apart.directions and here.symbol_errors == apart.symbol_errors
    assert here.directions["forward"]["retransmissions"] > 0


def test_a_file_needs_no_repair_packets_and_outlasts_a_silence(tmp_path):
    random_file(tmp_path / "sent", 20_000)
    keys = blackout("source", 0.5, 2) | blackout("destination", 0.5, 2) | {"network.power_db": 17}
    result = run(keys, tmp_path / "sent", tmp_path / "got")
    assert (tmp_path / "got").read_bytes() == (tmp_path / "sent").read_bytes()
    assert result.file["size"] == 20_000 and result.directions["forward"]["retransmissions"] > 0


def test_the_destination_is_silent_until_it_hears_the_source_and_soon_after_it_loses_it():
    keys = SMALL | blackout("destination", 0, 0.5) | blackout("destination", 1, 9)
    sent = load("ip_link", keys).run(bursts=70, keep="destination.output", placement="threads")
    first, *_, last = sent.signals["destination.output"].ticks / 1e6
    assert 0.5 < first < 0.58 and 1.15 < last < 1.3


@pytest.mark.slow
def test_a_file_that_cannot_get_through_fails_and_leaves_nothing(tmp_path):
    random_file(tmp_path / "sent", 2000)
    with pytest.raises(RunError, match="nothing got through in 30 s"):
        run({"network.power_db": -20, "network.protocol": "direct"}, tmp_path / "sent", tmp_path / "got")
    assert [each.name for each in tmp_path.iterdir()] == ["sent"]


@pytest.mark.slow
def test_a_pipe_comes_out_whole():
    text = "".join(f"{number}\n" for number in range(9000))
    done = teflow("run", "ip_link", "--input", "-", "--output", "-", input=text)
    assert (done.returncode, done.stdout) == (0, text) and "round trip" in done.stderr


@pytest.mark.slow
def test_udp_goes_both_ways_and_ctrl_c_ends_it():
    port = free_ports(2)
    command = [*COMMAND, "run", "ip_link", "--input", f"udp://{port}", "--output", f"udp://{port + 1}"]
    with ExitStack() as held:
        client, server = (held.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2))
        server.bind(("127.0.0.1", port + 1))
        server.settimeout(0.5)
        link = held.enter_context(started(command, stdout=subprocess.PIPE, text=True))
        while True:  # until it listens
            client.sendto(b"question", ("127.0.0.1", port))
            try:
                question, asker = server.recvfrom(99)
                break
            except TimeoutError:
                assert link.poll() is None
        server.sendto(question.upper() * 400, asker)
        assert client.recv(9999) == b"QUESTION" * 400
        link.send_signal(signal.SIGINT)
        assert "back " in link.communicate()[0] and link.returncode == 130


@pytest.mark.needs("soapy")
def test_a_file_crosses_virtual_radios(tmp_path):
    random_file(tmp_path / "sent", 30_000)
    keys = {"network.duplex": True, "network.relays": 2, "network.turnaround": 0.1}
    load("virtual_radios", keys).run(tmp_path / "sent", tmp_path / "got")
    assert (tmp_path / "got").read_bytes() == (tmp_path / "sent").read_bytes()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"network.protocol": "best-relay"}, "best-relay"),
        ({"network.waveform": "symbol", "channel.ppm": 0}, 'waveform = "ofdm"'),
        ({"network.antennas": 2}, "antennas = 1"),
        ({"network.combine_direct": True}, "combine_direct"),
        ({"network.turnaround": 0}, "a turnaround of"),
        ({"network.duplex": False, "network.adapt": True}, "set network.duplex"),
        ({"network.burst_codewords": 1, "network.constellation": "bpsk", "network.fft_size": 32}, "bytes"),
        ({"channel.nodes.destination.radio": "rtlsdr"}, "destination must transmit"),
        ({"radios.all.profile": "hackrf", "radios.all.virtual": True}, "radios.source"),
        ({"radios.all.profile": "usrp", "radios.all.virtual.clock": "reader"}, 'clock = "wall"'),
    ],
)
def test_what_cannot_take_turns_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        load("ip_link", SMALL | keys).build()


def test_an_interface_needs_duplex_and_each_end_its_own():
    with pytest.raises(InputError, match=r"set network\.duplex"):
        load("te_ciod_4").build(output="tun://far")
    with pytest.raises(InputError, match="interface of its own"):
        load("ip_link").build("tun://air", "tun://air")


@pytest.mark.needs("soapy")
def test_the_radios_of_both_ends_are_checked_and_calibrated_as_relays_are(tmp_path):
    keys = [
        "--set=network.relays=1",
        "--set=radios.all.profile=usrp",
        f"--set=calibration={tmp_path / 'bench.json'}",
    ]
    checked = teflow("radio", "check", "ip_link", *keys, "--virtual", "--seconds", 0.3)
    assert checked.stdout.count("safe lead") == 3 and "Traceback" not in checked.stderr
    calibrated = teflow("radio", "calibrate", "ip_link", *keys, "--virtual")
    assert calibrated.returncode == 0 and "source" in calibrated.stdout and "destination" in calibrated.stdout
