"""When the two ends of a duplex link send, in samples.

    | source | relays | destination | relays |

Each end *answers* a slot in which it hears the other, a whole turnaround later, just as a relay does. The source's
slots lie on its own clock. The destination takes them from the bursts that it hears.
"""

from dataclasses import dataclass

from teflow.phy.frame.schedule import Schedule

_SLACK = 1 / 8
"""Of a turn: how far a burst may lie from its slot."""


@dataclass(frozen=True)
class Turns:
    period: int
    """From one of an end's bursts to its next."""
    echo: int
    """From the start of an end's burst to that of the burst in which the ends hear it."""
    answer: int
    """From the start of a heard burst to that of the answer."""
    heard: int
    """The length of a heard burst."""

    @property
    def slack(self) -> int:
        return int(_SLACK * self.period / 2)

    @property
    def round_trip(self) -> int:
        """From making a packet to making the first that can know of its fate."""
        return 2 * (self.echo + self.answer)


def make_turns(schedule: Schedule, turnaround: int) -> Turns:
    """Either way, a burst is answered an odd number of turns after it was sent."""
    turn = schedule.period
    if schedule.phase2:
        return Turns(2 * turn, schedule.delay, schedule.phase2 + schedule.gap, schedule.phase2)
    return Turns(2 * turn, 0, (-(-(schedule.phase1 + turnaround) // turn) | 1) * turn, schedule.phase1)
