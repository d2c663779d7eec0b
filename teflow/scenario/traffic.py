"""What a network is given to carry."""

import os
from dataclasses import dataclass
from pathlib import Path

from teflow._support.pipes import is_pipe, is_stdout
from teflow._support.tun import is_tun
from teflow._support.udp import is_udp, parse_udp
from teflow.errors import InputError

DEFAULT_BURSTS = 200
ENDLESS_BURSTS = (1 << 32) - 1
"""As many as a header can number."""


@dataclass(frozen=True)
class Traffic:
    """What a network carries: a file, a stream, or a number of test bursts. And where its figures go."""

    input: str | Path | None = None
    output: str | Path | None = None
    bursts: int | None = None
    burst_log: Path | None = None
    node: str | None = None
    """The one node that runs here. The other nodes' files are on other hosts."""

    def __post_init__(self) -> None:
        if self.bursts is not None and (self.input or self.output) and not self._listens:
            raise InputError("give either a file to send or a number of bursts, not both")
        if self.bursts is not None and not 1 <= self.bursts <= ENDLESS_BURSTS:
            raise InputError(f"bursts must be from 1 to {ENDLESS_BURSTS}, not {self.bursts}")
        if (
            is_udp(self.input)
            and self._listens
            and is_udp(self.output)
            and parse_udp(str(self.input)) == parse_udp(str(self.output))
        ):
            raise InputError(f"{self.output} is the input too, so its datagrams would go round for ever")
        if is_tun(self.input) and self.input == self.output and not self.node:
            raise InputError(f"each end needs an interface of its own, but both have {self.input}")

    @property
    def is_stream(self) -> bool:
        """Whether data is sent as it comes, or must leave as it comes."""
        to_pipe = self.output is not None and (is_stdout(self.output) or is_pipe(self.output))
        return bool(self.input and is_pipe(self.input)) or (to_pipe and str(self.output) != os.devnull)

    @property
    def _listens(self) -> bool:
        return isinstance(self.input, str) and is_udp(self.input)
