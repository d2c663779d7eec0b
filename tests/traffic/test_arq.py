"""The ARQ's format, efficiency and delays, in air time."""

import binascii
import random
from statistics import mean

import pytest
from turns import PERIOD, Turns

from teflow.traffic.arq import LARGEST_MESSAGE, LEAST_PACKET_BYTES, Arq
from teflow.traffic.arq.packet import NUMBERS, OFFSETS, WINDOW_BYTES, Packet, Segment, unpack


def met(**options):
    link = Turns(**options)
    loss, link.loss = link.loss, 0
    link.run(2 * options.get("round_trip", 5))
    link.loss = loss
    return link


def saturate(link, steps, size=1000):
    """Returns how many bytes arrived meanwhile, after checking them."""
    rng, sent, got = random.Random(0), [], []
    for _ in range(steps):
        while link.ends[0].takes_more:
            sent.append(rng.randbytes(size))
            link.ends[0].offer(sent[-1], link.now)
        got += link.step()[1]
    assert got == sent[: len(got)]
    return size * len(got)


def test_a_packet_is_laid_out_as_the_manual_says():
    body = bytes.fromhex("07 01020304 0a0b0c0d 1234 5678 8005  3002abcdef") + b"hi"
    stored = b"\xc1" + binascii.crc_hqx(body, 0xFFFF).to_bytes(2) + body + bytes(5)
    packet = Packet(7, 0x01020304, 0x0A0B0C0D, 0x1234, 0x5678, 5, True, [Segment(3, 0xABCDEF, b"hi")])
    assert packet.pack(30) == stored
    assert unpack(stored) == unpack(stored[:25]) == unpack(stored + bytes(99)) == packet
    assert unpack(b"\xc2" + stored[1:]) is unpack(stored[:24]) is None


@pytest.mark.parametrize(("size", "loss", "round_trip"), [(500, 0.1, 5), (150, 0.3, 5), (2500, 0.1, 200)])
def test_only_what_was_lost_is_sent_again(size, loss, round_trip):
    link, steps = met(size=size, loss=loss, round_trip=round_trip, lossless=True), 3000
    start = link.ends[1].report()["packets_heard"]
    arrived = saturate(link, steps)
    heard = link.ends[1].report()["packets_heard"] - start
    # Beside the headers, a few round trips' worth waits behind a gap at the end.
    assert arrived > 0.98 * (size - 23) * (heard - 3 * round_trip)
    report = link.ends[0].report()
    assert report["bytes_retransmitted"] / (steps * (size - 23)) == pytest.approx(loss, abs=0.03)
    assert report["round_trip"] / PERIOD == pytest.approx(round_trip + loss / (1 - loss), abs=0.1)


def test_a_loss_is_made_good_one_round_trip_after_the_next_packet():
    link = met(size=100, lossless=True)
    link.ends[0].offer(bytes(70), link.now)
    link.ends[0].offer(bytes(5000), link.now)
    link.ends[0].next_packet(100, link.now)
    assert [bool(link.step()[1]) for _ in range(8)].index(True) == 5 + 2
    assert link.ends[0].report()["bytes_retransmitted"] == 100 - 23


def test_spare_room_makes_a_loss_good_at_once():
    link = met()
    link.ends[0].offer(b"ping", link.now)
    assert link.ends[0].has_data
    link.ends[0].next_packet(100, link.now)
    assert not link.ends[0].has_data and not link.ends[0].is_settled
    assert link.run(3)[1] == [b"ping"]
    link.run(10)
    assert link.ends[0].is_settled and link.ends[0].report()["packets_retransmitted"] == 0


@pytest.mark.parametrize("size", [LEAST_PACKET_BYTES, 9000])
def test_the_smallest_and_largest_messages_pass(size):
    link = met(size=size, loss=0.1, lossless=True)
    messages = [b"", random.Random(0).randbytes(LARGEST_MESSAGE if size > 100 else 50), b"", b"\0"]
    for message in messages:
        link.ends[1].offer(message, link.now)
    assert link.run(100)[0] == messages


def test_what_cannot_work_is_refused():
    with pytest.raises(ValueError, match="at most 65,535 bytes"):
        Arq(1, PERIOD, 5, True).offer(bytes(LARGEST_MESSAGE + 1), 0)
    with pytest.raises(ValueError, match="at least 24 bytes"):
        Arq(1, PERIOD, 5, True).next_packet(23, 0, 0)
    with pytest.raises(ValueError, match="32-bit"):
        Arq(1 << 32, PERIOD, 5, True)


def test_advice_is_the_newest_and_unanswered_counts_from_what_was_heard():
    first, second = met().ends
    assert Arq(1, PERIOD, 5, True).peer_advice is None
    older, newer, _, _ = (first.next_packet(50, 1, advice) for advice in (10, 11, 12, 13))
    second.receive(newer, 1)
    second.receive(older, 1)
    first.receive(second.next_packet(50, 1, 0), 1)
    assert (second.peer_advice, first.unanswered) == (11, 2)


def test_a_paused_end_gets_only_what_was_under_way():
    link = met(loss=0.1, lossless=True)
    for _ in range(100):
        link.ends[0].offer(bytes(500), link.now)
    got = link.run(20)[1]
    link.ends[1].paused = True
    late = link.run(200)[1]
    assert len(late) < 15 and not link.ends[0].has_data
    link.ends[1].paused = False
    assert len(got + late + link.run(200)[1]) == 100


def test_offsets_wrap_and_a_lasting_gap_closes_the_window():
    first, second = met(lossless=True).ends
    rng, size = random.Random(0), 60_000
    sent, got = [rng.randbytes(size) for _ in range(OFFSETS // size + 20)], []
    for message in sent:
        first.offer(message, 0)
    for turn in range(400):
        packet = first.next_packet(size, 0)
        if turn >= 100 or all(segment.offset != first.session for segment in unpack(packet).segments):
            got += second.receive(packet, 0)
        first.receive(second.next_packet(50, 0), 0)
        assert turn >= 100 or all(each.offset <= WINDOW_BYTES for each in unpack(packet).segments)
    assert got == sent


@pytest.mark.slow
def test_an_old_acknowledgement_is_not_taken_for_a_new_one_after_the_numbers_could_have_wrapped():
    first, second = met(lossless=True).ends
    first.offer(b"patient", 0)
    for _ in range(NUMBERS + 10):
        first.next_packet(50, 0)
        first.receive(second.next_packet(50, 0), 0)
    assert not first.is_settled
    got = []
    for _ in range(3):
        got += second.receive(first.next_packet(50, 0), 0)
        first.receive(second.next_packet(50, 0), 0)
    assert got == [b"patient"] and first.is_settled


def test_a_restart_abandons_what_was_under_way_and_keeps_the_queue():
    link = met(size=100, lossless=True)
    messages = [bytes([number]) * 200 for number in range(20)]
    for message in messages:
        link.ends[0].offer(message, link.now)
    link.run(10)
    link.ends[1] = Arq(3, PERIOD, 5, True)
    got, report = link.run(100)[1], link.ends[0].report()
    assert report["restarts"] == 1 and 0 < report["messages_abandoned"] < 6 and len(got) > 10
    assert (
        got == messages[-len(got) :] and report["messages_acknowledged"] + report["messages_abandoned"] == 20
    )


def test_what_a_new_peer_heard_of_packets_for_the_old_one_acknowledges_nothing():
    first, second = met().ends[0], Arq(3, PERIOD, 5, False)
    second.receive(first.next_packet(50, 0), 0)
    first.offer(b"old", 0)
    for_the_old = first.next_packet(50, 0)
    first.receive(second.next_packet(50, 0), 0)
    first.offer(b"new", 0)
    first.next_packet(50, 0)  # lost, with the same offsets
    assert second.receive(for_the_old, 0) == []
    first.receive(second.next_packet(50, 0), 0)
    assert first.restarts == 1 and not first.is_settled


def test_another_links_packets_are_ignored():
    link, other = met(), met(sessions=(8, 9))
    other.ends[0].offer(b"not yours", 0)
    assert link.ends[1].receive(other.ends[0].next_packet(50, 0), 0) == []
    assert link.ends[1].report()["packets_ignored"] == 1 and not link.ends[1].restarts


def delays(link, steps, per_step):
    """Of messages that are offered at a steady rate, whatever becomes of them."""
    found = []
    for _ in range(steps):
        for _ in range(per_step):
            link.ends[0].offer(f"{link.now:200}".encode(), link.now)
        found += [link.now - float(message) for message in link.step()[1]]
    return found


def test_a_flood_is_bounded_in_time_and_still_fills_the_link():
    found = delays(met(), 1000, 20)
    assert max(found) < 2.2 and len(found) > 0.99 * 1000 * (500 - 23) / 202


def test_a_flood_is_bounded_in_memory_and_spares_other_flows():
    link = met()
    link.ends[0].offer(b"ping", link.now, "ping")
    for _ in range(100):
        link.ends[0].offer(bytes(60_000), link.now, "flood")
    report = link.ends[0].report()
    assert report["bytes_offered"] - report["bytes_dropped"] < 1 << 20 and link.run(3)[1] == [b"ping"]


def test_an_outage_leaves_little_that_is_stale():
    link = met(loss=1)
    delays(link, 400, 1)
    assert not link.ends[0].has_data
    link.loss = 0
    found = delays(link, 200, 1)
    assert sum(delay > 2.2 for delay in found) <= 13 and found[-1] < 0.1


class Reno:
    """A TCP-like transfer from the first end: it halves its window once for each round trip with a drop."""

    def __init__(self, name):
        self.name, self.window, self.delivered = name, 10.0, 0
        self._next = self._acknowledged = self._recovered = 0

    def send(self, link):
        while self._next - self._acknowledged < self.window:
            link.ends[0].offer(self.name + self._next.to_bytes(4) + bytes(1495), link.now, self.name)
            self._next += 1

    def answer(self, link, segment):
        self.delivered += 1448
        link.ends[1].offer(segment[:52], link.now, self.name)

    def hear(self, acknowledgement):
        number = int.from_bytes(acknowledgement[1:5])
        if number > self._acknowledged >= self._recovered:
            self.window, self._recovered = max(self.window / 2, 2), self._next
        self.window, self._acknowledged = self.window + 1 / self.window, number + 1


@pytest.mark.parametrize(
    ("size", "loss", "count"), [(260, 0, 1), (260, 0.1, 1), (1560, 0.1, 1), (1560, 0.1, 3)]
)
def test_a_ping_stays_quick_beside_transfers_that_fill_the_link(size, loss, count):
    link, steps, pings = met(size=size, loss=loss), 2500, []
    transfers = {name: Reno(name) for name in [b"a", b"b", b"c"][:count]}
    for step in range(steps):
        for transfer in transfers.values():
            transfer.send(link)
        if step % 20 == 0:
            link.ends[0].offer(f"{link.now:84}".encode(), link.now, "ping")
        back, forth = link.step()
        for message in forth:
            if transfer := transfers.get(message[:1]):
                transfer.answer(link, message)
            else:
                link.ends[1].offer(message, link.now, "ping")
        for message in back:
            if transfer := transfers.get(message[:1]):
                transfer.hear(message)
            else:
                pings.append(link.now - float(message))
    assert len(pings) == steps // 20 and mean(pings) < 0.23
    shares = [transfer.delivered / (steps * size * (1 - loss)) for transfer in transfers.values()]
    assert sum(shares) > 0.8 and min(shares) > 0.8 * max(shares)
    # CoDel, and not the limit on waiting, keeps the windows small.
    assert all(1500 * transfer.window < 1.5 * size / PERIOD / count for transfer in transfers.values())
