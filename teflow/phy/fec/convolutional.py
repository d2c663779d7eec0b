"""The convolutional code of IEEE 802.11a (constraint length 7, generators 133 and 171), zero-tailed."""

from typing import Any, Literal

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from teflow._jit import Array, contiguous, ordered_kernel
from teflow._jit.register import WIDTH
from teflow._jit.simd import concatenate, shuffle

__all__ = ["TAIL_BITS", "FittedCode", "Rate", "capacity", "decode", "encode", "sent_positions"]

Rate = Literal["1/2", "3/4"]

TAIL_BITS = 6
_STATES = 1 << TAIL_BITS
_PIECE = max(WIDTH, 8)  # states that are finished together: a register of them, and whole bytes of decisions
_TAPS = (0b1101101, 0b1001111)  # 133 and 171 reversed: the newest bit is the register's lowest
_SENT = {"1/2": [True, True], "3/4": [True, True, True, False, False, True]}
_MAX_COST = 1e30  # a hundred million of these still add up within float32


def sent_positions(bits: int, rate: Rate) -> Array:
    """Which of the 2 * (bits + 6) bits of the rate-1/2 code are left after puncturing."""
    length = 2 * (bits + TAIL_BITS)
    return np.flatnonzero(np.tile(_SENT[rate], length // len(_SENT[rate]) + 1)[:length])


def capacity(coded_bits: int, rate: Rate) -> int:
    """The most information bits whose codeword fits in `coded_bits`."""
    pattern = _SENT[rate]
    return max(coded_bits * len(pattern) // (2 * sum(pattern)) - TAIL_BITS, 0)


def encode(bits: Array, rate: Rate = "1/2") -> Array:
    """Bits (B, n) to coded bits (B, len(sent_positions(n, rate))), both uint8."""
    count, length = bits.shape
    padded = np.zeros((count, length + 2 * TAIL_BITS), np.uint8)
    padded[:, TAIL_BITS:-TAIL_BITS] = bits
    coded = np.empty((count, 2 * (length + TAIL_BITS)), np.uint8)
    _convolve(padded, coded)
    return coded if rate == "1/2" else coded[:, sent_positions(length, rate)]


def decode(llrs: Array, bits: int, rate: Rate = "1/2") -> Array:
    """The most likely information bits (B, bits), given an LLR for each bit that `encode` gives.

    A positive LLR means 0. The scale does not matter, and NaN counts as no information.
    """
    steps = bits + TAIL_BITS
    if rate != "1/2":
        sent, llrs = llrs, np.zeros((len(llrs), 2 * steps), np.float32)
        llrs[:, sent_positions(bits, rate)] = sent
    if llrs.shape[1:] != (2 * steps,):
        raise ValueError(f"{bits} bits need LLRs of shape (B, {2 * steps}), not {llrs.shape}")
    decoded = np.empty((len(llrs), steps), np.uint8)
    _viterbi(contiguous(llrs, np.float32), np.empty(steps, np.uint64), decoded)
    return decoded[:, :bits]


class FittedCode:
    """The code for messages of `bits`. `sent` says which of its `length` bits are left after puncturing."""

    def __init__(self, bits: int, rate: Rate) -> None:
        self._bits = bits
        self.length = 2 * (bits + TAIL_BITS)
        self.sent = sent_positions(bits, rate)

    def encode(self, bits: Array) -> Array:
        """Bits (B, bits) to (B, length)."""
        return encode(bits)

    def decode(self, llrs: Array) -> Array:
        """LLRs (B, length) to bits (B, bits)."""
        return decode(llrs, self._bits)


@ordered_kernel
def _convolve(padded: Array, coded: Array) -> None:
    for burst in range(len(padded)):
        x, out = padded[burst], coded[burst]
        for t in range(len(out) // 2):
            shared = x[t + 6] ^ x[t + 4] ^ x[t + 3] ^ x[t]
            out[2 * t] = shared ^ x[t + 1]
            out[2 * t + 1] = shared ^ x[t + 5]


def _output_pair(register: int) -> int:
    first, second = ((register & taps).bit_count() & 1 for taps in _TAPS)
    return 2 * first + second


@intrinsic
def _add_compare_select(_context: Any, llrs: Any, decisions: Any) -> Any:
    """The forward pass: bit s of decisions[t] says which predecessor of state s survived step t.

    No auto-vectoriser keeps 64 path costs in registers through the trellis's shuffle, so this is
    written in LLVM's portable vector operations. A path pays |LLR| for each bit that it contradicts
    and nothing otherwise: the best cost stays small, and needs neither scaling nor renormalising.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        source, target = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, arguments, strict=True)
        )

        def floats(values: list[float]) -> Any:
            return ir.Constant(ir.VectorType(ir.FloatType(), len(values)), values)

        def pick(vector: Any, lanes: list[int]) -> Any:
            return shuffle(builder, vector, vector, lanes)

        def keep_if(comparison: str, vector: Any, bound: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, vector, bound), vector, bound)

        pairs = builder.bitcast(source.data, ir.VectorType(ir.FloatType(), 2).as_pointer())
        paths = cgutils.alloca_once_value(builder, floats([0.0] + [np.inf] * (_STATES - 1)))
        with cgutils.for_range(builder, target.nitems) as step:
            pair = builder.load(builder.gep(pairs, [step.index]), align=4)
            # The costs of: first bit 0, first bit 1, second bit 0, second bit 1.
            costs = builder.fmul(pick(pair, [0, 0, 1, 1]), floats([-1.0, 1.0, -1.0, 1.0]))
            costs = keep_if("<", keep_if(">", costs, floats([0.0] * 4)), floats([_MAX_COST] * 4))
            branches = builder.fadd(pick(costs, [0, 0, 1, 1]), pick(costs, [2, 3, 2, 3]))
            before = builder.load(paths)
            flags = builder.bitcast(builder.gep(target.data, [step.index]), ir.IntType(_PIECE).as_pointer())
            after = []
            for piece, first in enumerate(range(0, _STATES, _PIECE)):
                low, high = (
                    builder.fadd(
                        pick(before, [register >> 1 for register in range(start, start + _PIECE)]),
                        pick(branches, [_output_pair(register) for register in range(start, start + _PIECE)]),
                    )
                    for start in (first, first + _STATES)
                )
                high_wins = builder.bitcast(builder.fcmp_ordered("<", high, low), flags.type.pointee)
                builder.store(high_wins, builder.gep(flags, [step.index.type(piece)]))
                after.append(keep_if("<", high, low))
            builder.store(concatenate(builder, after), paths)

    return types.void(llrs, decisions), generate


@ordered_kernel
def _viterbi(llrs: Array, decisions: Array, decoded: Array) -> None:
    one, oldest = np.uint64(1), np.uint64(TAIL_BITS - 1)
    for burst in range(len(llrs)):
        _add_compare_select(llrs[burst], decisions)
        state = np.uint64(0)
        for t in range(len(decisions) - 1, -1, -1):
            decoded[burst, t] = state & one
            state = (state >> one) | (((decisions[t] >> state) & one) << oldest)
