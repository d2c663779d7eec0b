"""What the page may change while a network runs."""

import threading
from collections.abc import Callable
from typing import Any

from teflow.errors import InputError
from teflow.launching.launcher import Session
from teflow.network.medium import Medium
from teflow.network.scenario import Scenario, bench_of
from teflow.runtime import Flowgraph

POWER_RANGE_DB = (-50, 100)
_CHANGES_KEPT = 200


class Controls:
    """Any thread may use it."""

    def __init__(self, scenario: Scenario, clock: Callable[[], float]) -> None:
        self._scenario, self._clock = scenario, clock
        self._lock = threading.Lock()
        self.power_db = scenario.network.power_db if scenario.network else None
        self.changes: list[dict[str, Any]] = []
        """The latest, each with its time."""
        bench = bench_of(scenario)
        self.why_power_is_fixed = (
            "On physical radios, tx_gain and the air set the power."
            if bench and not bench.radios["source"].address
            else None
        )

    def obey(self, session: Session, command: Any) -> None:
        """{"relay": 2, "muted": true} or {"power_db": 25}. Anything else raises InputError."""
        if not self._scenario.network:
            raise InputError("this flowgraph has no [network] to control")
        with self._lock:
            match command:
                case {"relay": int(relay), "muted": bool(muted), **rest} if not rest:
                    session.set(f"relay{relay}/forwarder", muted=muted)
                    label = f"relay{relay} {'muted' if muted else 'unmuted'}"
                case {"power_db": int(power) | float(power), **rest} if not (rest or isinstance(power, bool)):
                    self._set_power(session, power)
                    label = f"P = {power:g} dB"
                case _:
                    raise InputError('a command is {"relay": 2, "muted": true} or {"power_db": 25}')
            self.changes = [*self.changes, {"seconds": self._clock(), "label": label}][-_CHANGES_KEPT:]

    def _set_power(self, session: Session, power_db: float) -> None:
        scenario, (least, most) = self._scenario, POWER_RANGE_DB
        assert scenario.network
        if self.why_power_is_fixed:
            raise InputError(self.why_power_is_fixed)
        if not least <= power_db <= most:
            raise InputError(f"power_db must be from {least} to {most}")
        network = scenario.network.model_copy(update={"power_db": power_db})
        medium = Medium(Flowgraph(), network, scenario.channel, scenario.seed)
        relays = range(1, network.relays + 1)
        links = [f"{hop}{k}" for hop in "hg" for k in relays]
        if network.waveform == "symbol":
            for k in relays:
                session.set(f"relay{k}/forwarder", mean_power=10 ** (network.transmit_db(1) / 10) + 1)
        elif scenario.channel.direct_path_db is not None:
            links.append("direct")
        for link in links:
            session.set(link, gain_db=medium.gain_db(link))
        self.power_db = power_db
