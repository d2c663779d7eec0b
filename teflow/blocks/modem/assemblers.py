"""Packets back to a file, a stream of bytes or datagrams."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from time import monotonic
from typing import Any, BinaryIO

import numpy as np
from pydantic import Field

from teflow._support.files import check_writable
from teflow._support.pipes import RETRY_SECONDS, Outlet, ReaderLeftError, is_pipe, is_stdout
from teflow._support.udp import UdpOutlet, is_udp, parse_udp
from teflow.blocks.modem.packets import LENGTH, FilePacketBytes, PacketBytes, tagged
from teflow.errors import RunError
from teflow.runtime import Block, In, Samples
from teflow.traffic.files import FileDecoder
from teflow.traffic.streams import ByteDecoder, DatagramDecoder, Kind, Packet, unpack

Decoder = FileDecoder | ByteDecoder | DatagramDecoder
_COPY_BYTES = 1 << 20
_WORD_SECONDS = 0.5
"""Ctrl-C ends a pipeline's reader too, and word that the run is ending may take this much longer."""


class _Assembler(Block):
    """Has the decoder of whatever the packets carry. Its verdict at their end is the run's."""

    input = In(lambda self: (np.uint8, (self.packet_bytes,)))
    role = "file"

    def start(self) -> None:
        self._opened = ExitStack()
        self._decoder: Decoder | None = None

    def work(self, packets: Samples) -> None:
        assert isinstance(self._decoder, FileDecoder)
        self._decoder.accept(self._whole(packets))

    def _whole(self, packets: Samples) -> Samples:
        """Files and streams come in packets of one length, so a shorter one is not theirs."""
        short = [
            at for at, length in tagged(self.input, LENGTH).items() if length < self.input.dtype.itemsize
        ]
        return np.delete(packets, short, 0) if short else packets

    def flush(self) -> None:
        assert self._decoder
        self._decoder.finish()

    def stop(self) -> None:
        self._opened.close()

    def report(self) -> dict[str, Any]:
        return self._decoder.progress() if self._decoder else {"bytes_rebuilt": 0}

    def _expect_file(self, path: str | Path | None) -> None:
        self._decoder = FileDecoder(path, self.input.dtype.itemsize)
        self._opened.callback(self._decoder.abort)


class FileAssembler(_Assembler):
    """Rebuild a file from its packets. If that fails, so does the run, and `path` stays as it was."""

    path: Path | None = Field(description="With none, the file is only verified.")
    packet_bytes: FilePacketBytes = Field(description="The length of a packet, in bytes.")

    def files_written(self) -> list[Path | None]:
        return [self.path]

    def configure(self) -> None:
        if self.path:
            check_writable(self.path)

    def start(self) -> None:
        super().start()
        self._expect_file(self.path)


class StreamAssembler(_Assembler):
    """Write a stream's bytes or datagrams as they arrive. If bytes are missing, the run fails and says where.

    Should the packets be a file's, it rebuilds that as a file_assembler does.
    """

    target: str | None = Field(
        description='A FIFO or file, "-" for standard output, or udp://[HOST:]PORT. With none, it only verifies.'
    )
    packet_bytes: PacketBytes = Field(description="The length of a packet, in bytes.")

    def files_written(self) -> list[str | None]:
        return [self.target]

    def configure(self) -> None:
        if self.target and is_udp(self.target):
            parse_udp(self.target)
        elif self.target:
            Outlet(self.target)

    def start(self) -> None:
        super().start()
        self._outlet: Outlet | UdpOutlet | None = None
        if self.target:
            self._outlet = UdpOutlet(self.target) if is_udp(self.target) else Outlet(self.target)
            self._opened.callback(self._outlet.close)
        self._failure: RunError | None = None
        self._spool: Path | None = None
        self._rebuilt: BinaryIO | None = None
        self._reader_left: tuple[float, ReaderLeftError] | None = None
        self._closing = False

    def wind_down(self) -> None:
        """From now on a reader that leaves fails nothing, so that the rest is still counted."""
        self._closing = True

    def ready(self) -> bool:
        with self._noting_if_the_reader_leaves():
            while self._outlet:
                if not self._outlet.pump():
                    self.wait_for(timeout=RETRY_SECONDS)
                    return False
                if not (data := self._rebuilt and self._rebuilt.read(_COPY_BYTES)):
                    break
                self._outlet.write(data)
        if self._reader_left and not self._closing:
            if monotonic() - self._reader_left[0] > _WORD_SECONDS:
                raise self._reader_left[1]
            self.wait_for()
            return False
        if self._failure:  # only now, so that all before the break is delivered
            raise self._failure
        return True

    def work(self, packets: Samples) -> None:
        if not self._decoder:
            self._choose_decoder(next(_stream_packets(self._whole(packets)), None))
        if not isinstance(self._decoder, ByteDecoder | DatagramDecoder):
            return super().work(packets)
        pieces: list[bytes] = []
        try:
            for packet in _stream_packets(self._whole(packets)):
                pieces.extend(self._decoder.accept(packet))
        except RunError as error:
            self._failure = error
        if self._outlet and pieces:
            with self._noting_if_the_reader_leaves():
                for data in pieces if isinstance(self._outlet, UdpOutlet) else [b"".join(pieces)]:
                    self._outlet.write(data)

    def flush(self) -> None:
        if not self._decoder:
            self._choose_decoder(None)
        if not self._failure:
            super().flush()
        if self._spool:
            self._rebuilt = self._opened.enter_context(self._spool.open("rb"))
        elif isinstance(self._decoder, FileDecoder):
            return  # it has put the file in place
        if isinstance(self._outlet, Outlet):
            self._outlet.write(b"")  # an empty stream makes an empty file

    def report(self) -> dict[str, Any]:
        unwritten = self._reader_left or (isinstance(self._outlet, Outlet) and self._outlet.is_behind)
        return super().report() | ({"sha256": None} if unwritten else {})

    def _choose_decoder(self, first: Packet | None) -> None:
        """By the first packet of a stream. With none, the packets are a file's."""
        target = self.target
        if first:
            self._decoder = (
                DatagramDecoder() if first.kind == Kind.DATAGRAMS else ByteDecoder(self.packet_bytes)
            )
            return
        if is_udp(target):
            raise RunError(f"no stream arrived for {target}; the source must read a pipe or UDP, not a file")
        # Nothing can be taken back from a pipe, so a file for one is first rebuilt beside it.
        if target and (is_pipe(target) or is_stdout(target)):
            folder = self._opened.enter_context(tempfile.TemporaryDirectory(prefix="teflow-"))
            self._spool = Path(folder, "file")
        self._expect_file(self._spool or target)

    @contextmanager
    def _noting_if_the_reader_leaves(self) -> Iterator[None]:
        try:
            yield
        except ReaderLeftError as error:
            self._outlet, self._reader_left = None, (monotonic(), error)


def _stream_packets(packets: Samples) -> Iterator[Packet]:
    return (packet for row in packets if (packet := unpack(row.tobytes())))
