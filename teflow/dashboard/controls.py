"""What the page may change while a network runs."""

import threading
from collections.abc import Callable
from typing import Any

from teflow.errors import InputError
from teflow.launching.launcher import Session
from teflow.network.figures import Figures
from teflow.network.medium import Medium
from teflow.runtime import Flowgraph
from teflow.scenario.scenario import Scenario, bench_of

COMMANDS = (
    '{"relay": 2, "muted": true}, {"power_db": 25}, {"node": "relay1", "rx_gain": 20} or {"reset": true}'
)
POWER_RANGE_DB = (-50, 100)
_CHANGES_KEPT = 200
_GAIN_BLOCKS = {"rx_gain": "receiver", "tx_gain": "transmitter"}


def _block(session: Session, role: str, node: str) -> str:
    if not (name := Figures(session.statistics).block(role, node)):
        raise InputError(f"{node!r:.70} has no {role}")
    return name


class Controls:
    """Any thread may use it."""

    def __init__(self, scenario: Scenario, clock: Callable[[], float], reset: Callable[[], None]) -> None:
        self._scenario, self._clock, self._reset = scenario, clock, reset
        self._lock = threading.Lock()
        self.power_db = scenario.network.power_db if scenario.network else None
        self.changes: list[dict[str, Any]] = []
        """The latest, each with its time."""
        bench = bench_of(scenario)
        self.why_power_is_fixed = (
            "On physical radios, tx_gain and the air set the power." if bench and bench.is_physical else None
        )

    def obey(self, session: Session, command: Any) -> None:
        """Anything but the forms in COMMANDS raises InputError."""
        if not self._scenario.network:
            raise InputError("this flowgraph has no [network] to control")
        with self._lock:
            match command:
                case {"relay": int(relay), "muted": bool(muted), **rest} if not rest:
                    session.set(_block(session, "forwarder", f"relay{relay}"), muted=muted)
                    label = f"relay{relay} {'muted' if muted else 'unmuted'}"
                case {"power_db": int(power) | float(power), **rest} if not (rest or isinstance(power, bool)):
                    self._set_power(session, power)
                    label = f"P = {power:g} dB"
                case {"node": str(node), **rest} if len(rest) == 1 and set(rest) <= set(_GAIN_BLOCKS):
                    label = self._set_gain(session, node, *rest.popitem())
                case {"reset": True, **rest} if not rest:
                    self._reset()
                    return
                case _:
                    raise InputError(f"a command is {COMMANDS}")
            self.changes = [*self.changes, {"seconds": self._clock(), "label": label}][-_CHANGES_KEPT:]

    def _set_gain(self, session: Session, node: str, key: Any, value: Any) -> str:
        """The block itself holds a transmitter to what its user allowed."""
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{key} must be a number")
        session.set(_block(session, _GAIN_BLOCKS[key], node), **{key: value})
        return f"{node} {key} = {value:g} dB"

    def _set_power(self, session: Session, power_db: float) -> None:
        scenario, (least, most) = self._scenario, POWER_RANGE_DB
        assert scenario.network
        if self.why_power_is_fixed:
            raise InputError(self.why_power_is_fixed)
        if not least <= power_db <= most:
            raise InputError(f"power_db must be from {least} to {most}")
        network = scenario.network.model_copy(update={"power_db": power_db})
        medium = Medium(Flowgraph(), network, scenario.channel, scenario.seed)
        if network.known_mean_power:
            for node in Figures(session.statistics).each("forwarder"):
                heard = network.behind(scenario.channel.loss_db(node.replace("relay", "h"))).known_mean_power
                session.set(_block(session, "forwarder", node), mean_power=heard)
        for block, gain_db in medium.gains_db().items():
            session.set(block, gain_db=gain_db)
        self.power_db = power_db
