"""What of a point's settings reaches its simulation, so that a sweep can tell when a key has no effect."""

import hashlib
from typing import Any

import numpy as np
from pydantic import BaseModel

from teflow.runtime.plan import Plan
from teflow.scenario.scenario import Scenario

_BEYOND_FAST_MODELS = {"fec", "pattern", "packet_bytes", "prefix", "sample_rate"}


def effect_of(plan: Plan, scenario: Scenario, engine: str) -> bytes:
    """A digest of the blocks and their parameters. Points that share it differ only by chance."""
    network, is_fast = scenario.network, engine != "blocks"
    assert network
    idle = {"alpha"} if not network.design.alphas else set()
    idle |= {"frequency"} if network.waveform == "symbol" else set()
    idle |= _BEYOND_FAST_MODELS if is_fast else set()

    def used(keys: dict[str, Any]) -> dict[str, Any]:
        unread = {"rician_k_db"} if keys.get("fading", "rician") != "rician" else set()
        unread |= {"nakagami_m"} if keys.get("fading", "nakagami") != "nakagami" else set()
        unread |= {"power_window", "headroom_db"} if keys.get("mean_power") else set()
        return {key: spelled(value) for key, value in keys.items() if key not in idle | unread}

    def spelled(value: Any) -> Any:
        if isinstance(value, BaseModel):
            return used(value.model_dump())
        return value.tobytes() if isinstance(value, np.ndarray) else value

    blocks = [(block.name, used(block.settings())) for block in plan.blocks]
    flow = is_fast or ([f"{source} {target}" for source, target in plan.edges], network.packet_rate)
    # A user's code may read any key that it is given.
    own = scenario.blocks, scenario.replace, network if ":" in network.protocol else network.protocol
    return hashlib.sha256(repr((engine, blocks, flow, own)).encode()).digest()
