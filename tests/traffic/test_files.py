import hashlib
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from teflow.errors import InputError, RunError
from teflow.traffic.files import FileDecoder, FileEncoder


@pytest.fixture
def send(tmp_path):
    def send(size, packet_bytes=100, redundancy=0.25, seed=0):
        data = np.random.default_rng(seed).bytes(size)
        (tmp_path / "in").write_bytes(data)
        encoder = FileEncoder(tmp_path / "in", packet_bytes, redundancy)
        packets = np.concatenate(list(encoder.packets()))
        assert packets.shape == (encoder.total_packets, packet_bytes)
        return data, packets

    return send


@pytest.fixture
def receive(tmp_path):
    def receive(*batches):
        decoder = FileDecoder(tmp_path / "out", batches[0].shape[1])
        for batch in batches:
            decoder.accept(batch)
        decoder.finish()
        data = (tmp_path / "out").read_bytes()
        assert decoder.complete
        assert decoder.progress()["sha256"] == hashlib.sha256(data).hexdigest()
        return data

    return receive


def lose(packets, rate, seed=0):
    return packets[np.random.default_rng(seed).random(len(packets)) >= rate]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(st.integers(0, 5000), st.integers(24, 200), st.sampled_from([0, 0.25]))
def test_any_size_round_trips(send, receive, size, packet_bytes, redundancy):
    data, packets = send(size, packet_bytes, redundancy)
    assert receive(lose(packets, 0.15 if redundancy else 0)) == data


@pytest.mark.parametrize(
    ("size", "packet_bytes"),
    [(0, 40), (1, 30000), (150_000, 40), (2_000_000, 427), (7_000_000, 30000), (8_380_000, 70000)],
)
@pytest.mark.parametrize("redundancy", [0, 0.25])
def test_extremes_survive_the_nominal_loss_rate(send, receive, size, packet_bytes, redundancy):
    data, packets = send(size, packet_bytes, redundancy)
    assert receive(lose(packets, redundancy / (1 + redundancy))) == data


@pytest.mark.parametrize("size", [0, 3000, 400_000])
def test_survives_an_outage_of_32_packets(send, receive, size):
    data, packets = send(size, redundancy=0.01)
    assert receive(packets[32:]) == data


def test_no_redundancy_means_no_repair(send):
    assert len(send(800 - 32, 96, 0)[1]) == 10


def test_strangers_duplicates_and_disorder_do_no_harm(send, receive):
    rng = np.random.default_rng(1)
    data, packets = send(400_000)
    other = send(400_000, seed=1)[1]
    tiny = send(1)[1]
    nonsense = rng.integers(0, 256, (3000, 100), np.uint8)
    nonsense[:2000, 0] = 1
    nonsense[:1000, 11:15] = 0
    beyond = packets[:5].copy()
    beyond[:, 11] = 255
    mixed = np.concatenate([lose(packets, 0.1), packets[:500], other[:300], tiny[:3], nonsense, beyond])
    assert receive(nonsense, other[:20], packets[:30], rng.permutation(mixed)) == data


def test_failure_keeps_the_old_output_and_names_a_redundancy_that_works(send, receive, tmp_path):
    (tmp_path / "out").write_bytes(b"old")
    packets = send(500_000)[1]
    with pytest.raises(RunError, match=rf"\d+ of {len(packets)} packets arrived") as caught:
        receive(packets[:2500], lose(packets[2500:], 0.5))
    assert (tmp_path / "out").read_bytes() == b"old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out"]
    data, packets = send(500_000, redundancy=float(re.search(r"redundancy = ([\d.]+)", str(caught.value))[1]))
    assert receive(lose(packets, 0.5)) == data


@pytest.mark.parametrize("count", [0, 100])
def test_a_dead_link_asks_for_power(send, receive, count):
    with pytest.raises(RunError, match=r"; raise network\.power_db"):
        receive(send(500_000)[1][:count])


def test_corruption_that_passed_the_crc_is_caught(send, receive, tmp_path):
    packets = send(1000)[1]
    packets[3, 50] ^= 1
    with pytest.raises(RunError, match="SHA-256"):
        receive(packets)
    assert not (tmp_path / "out").exists()


def test_verifies_without_a_path(send):
    data, packets = send(1000)
    decoder = FileDecoder(None, 100)
    decoder.accept(packets)
    decoder.finish()
    decoder.abort()
    assert decoder.progress()["bytes_rebuilt"] == len(data)


def test_segments_behind_a_lost_one_are_not_hoarded(send):
    packets = send(6_000_000, redundancy=0)[1]
    decoder = FileDecoder(None, 100)
    tracemalloc.start()
    for batch in np.array_split(packets[1:], 100):
        decoder.accept(batch)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 1_000_000


@pytest.mark.parametrize("content", [b"", bytes(400_001), b"x" * 400_000], ids=["cut", "grown", "edited"])
def test_a_file_that_changes_is_refused(tmp_path, content):
    path = tmp_path / "in"
    path.write_bytes(bytes(400_000))
    packets = FileEncoder(path, 100, 0).packets()
    next(packets)
    path.write_bytes(content)
    with pytest.raises(RunError, match="changed"):
        list(packets)


def test_bad_input(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        FileEncoder(tmp_path / "missing", 100, 0)
    with pytest.raises(InputError, match="not a regular file"):
        FileEncoder(tmp_path, 100, 0)
    with pytest.raises(InputError, match="redundancy"):
        FileEncoder(__file__, 100, float("nan"))
    with pytest.raises(InputError, match=r"20 bytes.* 24"):
        FileDecoder(None, 20)
    with pytest.raises(InputError, match="does not exist"):
        FileDecoder(tmp_path / "missing" / "out", 100)
