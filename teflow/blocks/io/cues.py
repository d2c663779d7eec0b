"""The start and end of a run on radios, whose receivers neither wait for a sender nor ever run dry."""

from typing import Any

from pydantic import Field

from teflow.blocks.types import Count
from teflow.runtime import Block, In, MessageIn, MessageOut, Out, Samples


class StartCue(Block):
    """Hold a stream until everything connected to `listening` has spoken. At its end, post its length.

    `news` speaks once when the stream is let go, and then repeats what comes on `heard`.
    """

    input = In()
    output = Out()
    listening = MessageIn()
    heard = MessageIn()
    ended = MessageOut()
    news = MessageOut()

    def start(self) -> None:
        self._awaited = self.listening.senders

    def ready(self) -> bool:
        if len(self.listening.mailbox) < min(self._awaited, self.listening.senders):
            self.wait_for()
            return False
        self._awaited = 0
        if not self.news.posted:
            self.news.post(None)
        return True

    def on_heard(self, message: Any) -> None:
        self.news.post(message)

    def on_listening(self, message: Any) -> None:
        pass

    def work(self, items: Samples) -> Samples:
        return items

    def flush(self) -> None:
        self.ended.post(self.output.tick)


class StopCue(Block):
    """Pass a receiver's stream, and end it once the sender's has had time to arrive.

    `ended` takes the length of that stream, best from a radio_sink's `sent`.
    """

    input = In()
    output = Out()
    ended = MessageIn()
    listening = MessageOut()
    linger: Count = Field(description="How many items more to pass.")
    awaits_items: bool = Field(
        default=False, description="Whether `listening` speaks only once the first items have come."
    )

    def start(self) -> None:
        self._first: int | None = None
        self._length: int | None = None
        self._told_at = 0
        if not self.awaits_items:
            self.listening.post(True)

    def awaited_tick(self) -> int:
        return self.output.awaited_tick()

    def on_ended(self, length: int) -> None:
        self._length, self._told_at = length, self.output.tick

    def work(self, items: Samples) -> Samples:
        if self._first is None:
            self._first = self.input.tick
            if self.awaits_items:
                self.listening.post(True)
        # A simulated sender runs ahead of its receivers, so the message alone would come too early.
        if (
            self._length is not None
            and self.input.tick > max(self._told_at, self._first + self._length) + self.linger
        ):
            self.finish()
        return items
