"""Every block gives the same output however its input is cut into chunks."""

import numpy as np
import pytest
from block_cases import NAMES

from teflow import blocks, run_block


def joined(messages):
    """A message that is an array speaks of all the bursts of a chunk."""
    return (
        np.concatenate(messages).tobytes() if messages and isinstance(messages[0], np.ndarray) else messages
    )


@pytest.mark.parametrize("name", NAMES)
def test_chunking_changes_nothing(cases, name):
    parameters, inputs = cases[name]

    def observe(chunk):
        block = getattr(blocks, name)(**parameters)
        outcome = run_block(block, *inputs, chunk=chunk, sample_rate=1e6)
        outcome.outputs.pop("progress", None)  # a clock, which ticks once a chunk
        streams = [
            (each.items.tobytes(), each.ticks.tolist(), each.tags) for each in outcome.outputs.values()
        ]
        assert all(ticks for _, ticks, _ in streams[:1])
        written = parameters["path"].read_bytes() if parameters.get("path") else None
        return (
            streams,
            {port: joined(posted) for port, posted in outcome.messages.items()},
            None if name == "RateProbe" else block.report(),  # it reads the wall clock
            written,
            getattr(block, "items", np.empty(0)).tobytes(),
        )

    whole = observe(None)
    for seed in range(4):
        assert observe(np.random.default_rng(seed)) == whole
