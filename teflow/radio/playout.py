"""How far an untimed stream has been played, by its radio's own clock."""

from time import monotonic

from teflow.radio.transmitter import StreamTransmitter


class Playout:
    """For a radio whose clock runs while it only transmits."""

    def __init__(self, transmitter: StreamTransmitter) -> None:
        self._transmitter, self._device = transmitter, transmitter.device
        self._began: int | None = None
        self._written = 0
        self._least_lead: int | None = None

    def origin(self) -> float | None:
        """Call it after each write. When, by `monotonic`, the stream would have begun had it never run dry.

        None if nothing was written since the last call.
        """
        written = self._transmitter.written
        if written == self._written:
            return None
        moment, now = monotonic(), self._device.now()  # in this order, a pause between them errs early
        if self._began is None:
            self._began = now
        else:
            # A packet that the radio drops after an underflow takes no time.
            lead = self._began + self._written - self._transmitter.lost - now
            self._least_lead = lead if self._least_lead is None else min(lead, self._least_lead)
            self._began -= min(lead, 0)
        self._written = written
        return moment - (now - self._began + self._transmitter.lost) / self._device.sample_rate

    def counts(self) -> dict[str, float | None]:
        lead = self._least_lead
        return {"least_lead_ms": None if lead is None else 1e3 * lead / self._device.sample_rate}
