"""teflow's RaptorQ against the `raptorq` package, which made version 1's packets."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from teflow.phy.fec.raptorq import BlockDecoder, repair_symbols
from teflow.phy.fec.raptorq.equations import code_for, symbol_row
from teflow.traffic.fountain import symbol_bytes

raptorq = pytest.importorskip("raptorq", reason="the peer has a wheel only for x86-64 Linux")
quick = settings(deadline=None, derandomize=True, max_examples=30)


def their_symbols(data, size, repair):
    return [each[4:] for each in raptorq.Encoder.with_defaults(data, size).get_encoded_packets(repair)]


@quick
@given(st.integers(1, 2048), st.integers(24, 200), st.integers(0, 99))
@example(2048, 24, 0)
@example(3, 70_000, 0)
def test_repair_symbols_are_the_peers(source, packet_bytes, seed):
    size = symbol_bytes(packet_bytes)
    data = np.random.default_rng(seed).bytes(source * size)
    assert repair_symbols(data, size, 40) == their_symbols(data, size, 40)[source:]


@pytest.mark.parametrize("source", [1, 10, 11, 60])
def test_both_decoders_finish_at_the_same_symbol(source):
    """Also in the one case in some hundreds where as many symbols as the block has are not enough."""
    rng, needed = np.random.default_rng(source), set()
    data = bytes(3) + rng.bytes(source * 8 - 3)
    symbols = their_symbols(data, 8, 300)
    for _ in range(300):
        ours, theirs = BlockDecoder(source, 8), raptorq.Decoder.with_defaults(len(data), 8)
        for count, at in enumerate(rng.permutation(len(symbols)).tolist(), 1):
            block = ours.add(at, symbols[at])
            assert block == theirs.decode(at.to_bytes(4) + symbols[at])
            if block:
                needed.add(count)
                break
        assert block == data
    assert source != 10 or max(needed) > source


def test_the_peer_decodes_from_our_repair_alone():
    data = np.random.default_rng(0).bytes(500 * 64)
    theirs = raptorq.Decoder.with_defaults(len(data), 64)
    symbols = enumerate(repair_symbols(data, 64, 502), 500)
    assert data in (theirs.decode(at.to_bytes(4) + symbol) for at, symbol in symbols)


@quick
@given(
    st.integers(1, 12),
    st.lists(
        st.tuples(st.integers(0, 20) | st.integers(0, 70_000), st.binary(min_size=8, max_size=8)), min_size=20
    ),
)
def test_contradictions_give_nothing_or_a_block_of_the_right_length(source, symbols):
    decoder = BlockDecoder(source, 8)
    assert {len(block) for each in symbols if (block := decoder.add(*each))} <= {8 * source}


def test_symbols_picked_to_be_hard_still_decode():
    """None has few terms, so that most of the block is left to the dense system."""
    code, data = code_for(200), np.random.default_rng(0).bytes(200 * 8)
    symbols, decoder = their_symbols(data, 8, 6000), BlockDecoder(200, 8)
    hard = [at for at in range(200, 6200) if len(symbol_row(code, at + code.padded - 200)) > 16]
    assert data in (decoder.add(at, symbols[at]) for at in hard)
