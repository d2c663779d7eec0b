"""What the page may change while a flowgraph runs."""

import threading
from collections.abc import Callable
from typing import Any

from teflow.blocks.io.probe import Watch
from teflow.dashboard.parameters import Parameters
from teflow.dashboard.scopes import Scopes
from teflow.errors import InputError
from teflow.launching.launcher import Session
from teflow.network.figures import Figures
from teflow.network.medium import Medium
from teflow.runtime import Flowgraph
from teflow.scenario.scenario import Scenario, bench_of

COMMANDS = (
    '{"relay": 2, "muted": true}, {"power_db": 25}, {"node": "relay1", "rx_gain": 20}, {"reset": true},'
    ' {"block": "tone", "key": "hz", "value": "5 kHz"} or {"scope": "view", "trigger": "tx_sob", "samples": 256}'
)
POWER_RANGE_DB = (-50, 100)
_CHANGES_KEPT = 200
_GAIN_BLOCKS = {"rx_gain": "receiver", "tx_gain": "transmitter"}


class Controls:
    """Any thread may use it. With a `node`, it reaches that node's blocks alone."""

    def __init__(
        self,
        scenario: Scenario,
        clock: Callable[[], float],
        reset: Callable[[], None],
        scopes: Scopes,
        node: str | None,
    ) -> None:
        self._scenario, self._clock, self._reset = scenario, clock, reset
        self._scopes, self._node = scopes, node
        self._lock = threading.Lock()
        self._refusals: dict[str, str] = {}
        self.parameters = Parameters(Flowgraph(), node)
        self.power_db = scenario.network.power_db if scenario.network else None
        self.changes: list[dict[str, Any]] = []
        """The latest, each with its time."""
        self.why_power_is_fixed = None
        if (bench := bench_of(scenario)) and bench.is_physical:
            self.why_power_is_fixed = "On physical radios, tx_gain and the air set the power."
        elif node:
            self.why_power_is_fixed = "The other nodes are on hosts that this page cannot command."

    def state(self, session: Session | None) -> dict[str, Any]:
        return {
            "changes": self.changes,
            "power_db": self.power_db,
            "values": self.parameters.values(session),
            "refusals": self._refusals,
        }

    def obey(self, session: Session, command: Any) -> None:
        """Anything but the forms in COMMANDS raises InputError."""
        with self._lock:
            match command:
                case {"scope": str(name), **choices} if choices and set(choices) <= set(Watch.model_fields):
                    self._scopes.aim(name, choices)
                case {"reset": True, **rest} if not rest:
                    self._reset()
                case {"block": str(name), "key": str(key), "value": str(typed), **rest} if not rest:
                    self._note(self.parameters.change(session, name, key, typed))
                case {"relay": int(relay), "muted": bool(muted), **rest} if not rest:
                    session.set(self._block(session, "forwarder", f"relay{relay}"), muted=muted)
                    self._note(f"relay{relay} {'muted' if muted else 'unmuted'}")
                case {"power_db": int(power) | float(power), **rest} if not (rest or isinstance(power, bool)):
                    self._set_power(session, power)
                    self._note(f"P = {power:g} dB")
                case {"node": str(node), **rest} if len(rest) == 1 and set(rest) <= set(_GAIN_BLOCKS):
                    self._note(self._set_gain(session, node, *rest.popitem()))
                case _:
                    raise InputError(f"a command is {COMMANDS}")

    def note_refusals(self, session: Session) -> None:
        """Some values can be judged only by the block that runs, such as a gain beyond its radio's range."""
        with self._lock:
            known, self._refusals = self._refusals, dict(session.refusals)
            for name in self._refusals.keys() - known.keys():
                self._note(f"{name} kept its settings")

    def _note(self, label: str) -> None:
        self.changes = [*self.changes, {"seconds": self._clock(), "label": label}][-_CHANGES_KEPT:]

    def _block(self, session: Session, role: str, node: str) -> str:
        if not (name := Figures(session.statistics).block(role, node)):
            raise InputError(f"{node!r:.70} has no {role}")
        if self._node not in (None, node):
            raise InputError(f"{node} is on another host, and only a page of its own can change it")
        return name

    def _set_gain(self, session: Session, node: str, key: Any, value: Any) -> str:
        """The block itself holds a transmitter to what its user allowed."""
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{key} must be a number")
        session.set(self._block(session, _GAIN_BLOCKS[key], node), **{key: value})
        return f"{node} {key} = {value:g} dB"

    def _set_power(self, session: Session, power_db: float) -> None:
        scenario, (least, most) = self._scenario, POWER_RANGE_DB
        if not scenario.network:
            raise InputError("this flowgraph has no [network] to control")
        if self.why_power_is_fixed:
            raise InputError(self.why_power_is_fixed)
        if not least <= power_db <= most:
            raise InputError(f"power_db must be from {least} to {most}")
        network = scenario.network.model_copy(update={"power_db": power_db})
        medium = Medium(Flowgraph(), network, scenario.channel, scenario.seed)
        if network.known_mean_power:
            for node in Figures(session.statistics).each("forwarder"):
                heard = network.behind(scenario.channel.loss_db(node.replace("relay", "h"))).known_mean_power
                session.set(self._block(session, "forwarder", node), mean_power=heard)
        for block, gain_db in medium.gains_db().items():
            session.set(block, gain_db=gain_db)
        self.power_db = power_db
