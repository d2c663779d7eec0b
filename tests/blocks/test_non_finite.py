"""One sample that is no finite number spoils no block for longer than its own memory."""

import json

import numpy as np
import pytest
from block_cases import NAMES
from numpy.lib.recfunctions import structured_to_unstructured

from teflow import Chunk, blocks, run_block


def spoilt(stream, value, share):
    """A copy with the value in an early item, `share` of the way through it. None if it cannot hold one."""
    first, *rest = stream if isinstance(stream, list) else [Chunk(0, stream)]
    items = first.items.copy()
    parts = [items[name] for name in items.dtype.names] if items.dtype.names else [items]
    parts = [part for part in parts if part.dtype.kind in "fc"]
    for part in parts:
        item = part[len(part) // 10 :][:1]
        item.flat[int(share * item.size)] = value
    return [first._replace(items=items), *rest] if parts else None


def numbers(items):
    return structured_to_unstructured(items, float) if items.dtype.names else items.astype(complex)


@pytest.mark.filterwarnings("ignore:.* encountered in:RuntimeWarning", "ignore:.* in place of NaN")
@pytest.mark.parametrize("name", NAMES)
def test_a_block_recovers(cases, name):
    parameters, inputs = cases[name]

    def run(streams):
        block = getattr(blocks, name)(**parameters)
        outputs = run_block(block, *streams, sample_rate=1e6).outputs
        json.dumps(block.report(), allow_nan=False, default=list)
        return {key: each.items for key, each in outputs.items() if key != "progress"}

    clean = run(inputs)
    for place, stream in enumerate(inputs):
        for value, share in (np.nan, 0), (np.inf, 0.05), (np.nan, 0.51), (-np.inf, 0.9):
            if bad := spoilt(stream, value, share):
                for port, items in run([*inputs[:place], bad, *inputs[place + 1 :]]).items():
                    last = len(clean[port]) // 4
                    got, wanted = (numbers(each[len(each) - last :]) for each in (items, clean[port]))
                    # A relay's gain rests on a mean over many bursts, of which one is now missing.
                    assert np.linalg.norm(got - wanted) <= 0.05 * np.linalg.norm(wanted), (port, place, value)
