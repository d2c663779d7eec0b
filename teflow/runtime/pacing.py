"""Bounds the delay of streams that something waits for, so that a change upstream is soon heard."""

import math

from teflow.runtime.block import Block
from teflow.runtime.ports import In, MessageOut, Out, Port, StreamPort

_CHUNK_SECONDS = 0.02
_PATH_SECONDS = 0.08
"""For all the chunks along one path. A queue can hold nearly two."""


def mark_urgent_streams(order: list[Block], edges: list[tuple[Port, Port]]) -> None:
    """Those that lead to an urgent input, to a clock, or to a block whose messages may let the stream go on."""
    readers: dict[Port, list[Port]] = {}
    for out, to in edges:
        readers.setdefault(out, []).append(to)
    urgent = {out.block for out in readers if isinstance(out, MessageOut)}
    for block in reversed(order):
        for port in block.ports(Out):
            port.is_urgent = any(to.block in urgent for to in readers.get(port, ()))
        if block.input_pace() or any(port.is_urgent for port in block.ports(StreamPort)):
            urgent.add(block)


def limit_paced_streams(order: list[Block], edges: list[tuple[Port, Port]]) -> None:
    """Set `most_items` on the ports of each stream that leads to a clock, and whose rate can be told."""
    streams = [(out, to) for out, to in edges if isinstance(out, Out) and isinstance(to, In)]
    feeds: dict[Block, list[tuple[Out, In]]] = {block: [] for block in order}
    for out, to in streams:
        feeds[to.block].append((out, to))
        out.most_items = to.most_items = None
    rates: dict[Port, float] = {}
    depths: dict[Block, int] = {}
    for block in reversed(order):
        paced = [port for port in block.ports(Out) if port in rates]
        for out, to in feeds[block]:
            if rate := block.input_pace() or (
                paced and (to.rate or _rate_before(block, to, paced[0], rates))
            ):
                rates[to] = rate
                rates[out] = min(rates.get(out, math.inf), rate)
                depths[out.block] = max(depths.get(out.block, 0), depths.get(block, 0) + 1)
    seconds = min(_CHUNK_SECONDS, _PATH_SECONDS / max(depths.values(), default=1))
    for out, to in streams:
        if to in rates:
            out.most_items = to.most_items = math.ceil(rates[out] * seconds)


def _rate_before(block: Block, port: In, output: Out, rates: dict[Port, float]) -> float | None:
    if block.ratio:
        return rates[output] * block.ratio[1] / block.ratio[0]
    if type(block).output_rate is not Block.output_rate and not block.input_pace():
        scale = block.output_rate(1.0)  # a resampler that looks ahead has a rate, but no ratio
        block.output_rate(block.ports(In)[0].rate)
        if scale:
            return rates[output] / scale
    return rates[output] if port.dtype == output.dtype else None
