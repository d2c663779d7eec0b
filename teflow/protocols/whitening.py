"""From a tile's fades to what the decoder is given: y = X·F + n, for the code stacked over the antennas.

An antenna's noise is a sum over independent *sources*: each relay's forwarded noise, and each antenna's own. Gram and
Schmidt's method takes out of each antenna what it shares with those before it, which leaves their noises independent.
Unlike a factorisation of the covariance, it loses no precision when the forwarded noise is far the stronger.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, contiguous, lean_ordered_kernel
from teflow._jit.simd import LANES, broadcast, load, sqrt, store
from teflow.codes import Design
from teflow.codes.tiles import TILE
from teflow.phy.antennas.stacking import paths
from teflow.protocols.link import Link, add_product


class Sources(NamedTuple):
    """S sources, in order of noise group."""

    starts: Array
    """(G + 1,): where each group's begin."""
    origin: Array
    """(S,): the relay, or -1 less the antenna."""
    column: Array
    """(antennas, S): a relay's column in the decoder's design."""
    group: Array
    """(T,): each slot's."""


@lru_cache(maxsize=256)
def sources_of(design: Design, antennas: int) -> Sources:
    relays, groups = paths(design)
    columns = np.arange(antennas * len(relays)).reshape(antennas, -1) if antennas > 1 else relays[None]
    own_groups, own = np.divmod(np.arange(design.noise_groups * antennas), antennas)
    order = np.argsort(groups := np.append(groups, own_groups), kind="stable")
    return Sources(
        starts=np.searchsorted(groups[order], np.arange(design.noise_groups + 1)),
        origin=np.append(relays, -1 - own)[order],
        column=contiguous(np.pad(columns, ((0, 0), (0, len(own))))[:, order], np.int64),
        group=design.noise_group,
    )


@lean_ordered_kernel
def whiten_tile(
    link: Link,
    sources: Sources,
    g: Array,
    powers: Array,
    reach: Array,
    received: Array,
    channel: Array,
    noise: Array,
) -> None:
    """Fill `channel` and `noise`, and whiten `received`, which may have no rows.

    `reach` (antennas · S + 1, 2, TILE) is scratch, for how each source reaches each antenna.
    """
    antennas, count = sources.column.shape
    groups, slots, factor = len(sources.starts) - 1, len(received) // antennas, reach[antennas * count]
    for antenna in range(antennas):
        for source, relay in enumerate(sources.origin):
            for part in range(2):
                for lane in range(0, TILE, LANES):
                    own = broadcast(relay == -1 - antenna and part == 0)
                    value = own if relay < 0 else link.gains[relay] * load(g, (relay, antenna, part, lane))
                    store(reach, (antenna * count + source, part, lane), value)
    for group in range(groups):
        start, end = sources.starts[group], sources.starts[group + 1]
        for pivot in range(antennas):
            top, variance = pivot * count, noise[pivot * groups + group]
            _project(reach, top + start, top + start, end - start, factor)
            for lane in range(0, TILE, LANES):
                store(variance, (lane,), load(factor, (0, lane)))
            for later in range(pivot + 1, antennas):
                _project(reach, later * count + start, top + start, end - start, factor)
                for part in range(2):
                    for lane in range(0, TILE, LANES):
                        store(
                            factor, (part, lane), (0 - load(factor, (part, lane))) / load(variance, (lane,))
                        )
                for source in range(start, end):
                    add_product(factor, reach, top + source, reach, later * count + source)
                for slot in range(slots):
                    if sources.group[slot] == group:
                        add_product(factor, received, pivot * slots + slot, received, later * slots + slot)
    for source, relay in enumerate(sources.origin):
        for lane in range(0, TILE if relay >= 0 else 0, LANES):
            size = link.amplitude * link.levels[relay] * sqrt(load(powers, (relay, 0, lane)))
            for antenna in range(antennas):
                for part in range(2):
                    value = size * load(reach, (antenna * count + source, part, lane))
                    store(channel, (sources.column[antenna, source], part, lane), value)


@lean_ordered_kernel
def _project(rows: Array, first: int, onto: int, count: int, out: Array) -> None:
    """out = Σ rows[first + i] · conj(rows[onto + i])."""
    for lane in range(0, TILE, LANES):
        re = im = broadcast(0)
        for i in range(count):
            a, b = load(rows, (first + i, 0, lane)), load(rows, (first + i, 1, lane))
            c, d = load(rows, (onto + i, 0, lane)), load(rows, (onto + i, 1, lane))
            re, im = re + a * c + b * d, im + b * c - a * d
        store(out, (0, lane), re)
        store(out, (1, lane), im)
