"""Keeps what a port sends, in whichever process it runs, as an array for the result."""

import io
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from teflow._support.files import write_file
from teflow.errors import InputError, warn
from teflow.runtime import Block, Flowgraph, In, Out, Samples
from teflow.runtime.ports import Port

MAX_SIGNAL_BYTES = 1 << 30


@dataclass(frozen=True, repr=False)
class Signal:
    """What one port sent. NumPy takes it as an array, and it can be indexed as one.

    Args:
        items: The array. Its first axis runs over the items.
        ticks: The tick of each item. They jump over gaps.
        axes: What runs along each axis.
        rate: Items per second, if the stream has a rate.
    """

    items: Samples
    ticks: Samples
    axes: tuple[str, ...]
    rate: float | None

    @property
    def shape(self) -> tuple[int, ...]:
        """That of `items`."""
        return self.items.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Samples:
        return np.array(self.items, dtype, copy=copy)

    def __getitem__(self, index: Any) -> Any:
        return self.items[index]

    def __len__(self) -> int:
        return len(self.items)

    def __repr__(self) -> str:
        axes = " × ".join(f"{size} ({axis})" for size, axis in zip(self.shape, self.axes, strict=True))
        return f"Signal of {', '.join(self.items.dtype.names or [str(self.items.dtype)])}: {axes}"


class SignalSink(Block):
    """Writes a stream and its ticks to scratch files, which outlast its process."""

    input = In()
    path: Path

    def start(self) -> None:
        self._files, self._room = ExitStack(), MAX_SIGNAL_BYTES // self.input.dtype.itemsize
        self._items, self._runs = (self._files.enter_context(each.open("wb")) for each in self._paths)

    def work(self, items: Samples) -> None:
        if 0 <= self._room < len(items):
            warn(f"{self.name}: only the first {MAX_SIGNAL_BYTES >> 20} MiB of the signal are kept")
        if self._room > 0:
            self._items.write(np.ascontiguousarray(items[: self._room]).view(np.uint8).data)
            self._runs.write(np.array([self.input.tick, min(len(items), self._room)], np.int64).data)
        self._room -= len(items)

    def stop(self) -> None:
        self._files.close()

    def read(self, axes: tuple[str, ...]) -> Signal:
        """After the run. A node that was killed may have left less."""
        dtype, (items, runs) = (
            self.input.dtype,
            (each.read_bytes() if each.exists() else b"" for each in self._paths),
        )
        spans = np.frombuffer(runs, np.int64, len(runs) // 16 * 2).reshape(-1, 2)
        ticks = np.concatenate([np.empty(0, np.int64), *(np.arange(at, at + count) for at, count in spans)])
        count = min(len(ticks), len(items) // dtype.itemsize)
        return Signal(np.frombuffer(items, dtype, count).copy(), ticks[:count], axes, self.input.rate)

    @property
    def _paths(self) -> tuple[Path, Path]:
        return self.path, self.path.with_suffix(".ticks")


def add_signal_sinks(
    graph: Flowgraph, names: list[str], folder: Path, node: str | None
) -> dict[str, SignalSink]:
    """One for each port that is named, under that name, or under each block's if it is a pattern."""
    sinks: dict[str, SignalSink] = {}
    for name in dict.fromkeys(names):
        for port in graph.ports(name):
            if not isinstance(port, Out):
                raise InputError(f"{port} sends messages, and only streams can be kept")
            label = name if "*" not in name else str(port) if "." in name else port.block.name
            sinks[label] = SignalSink(folder / f"kept{len(sinks)}")
            graph.connect(port, graph.add(sinks[label], f"kept{len(sinks)}", node or graph.nodes[port.block]))
    return sinks


def read_signals(graph: Flowgraph, sinks: dict[str, SignalSink]) -> dict[str, Signal]:
    feeds = {target: source for source, target in graph.plan().edges} if sinks else {}
    return {name: sink.read(_axes(feeds[sink.input], feeds)) for name, sink in sinks.items()}


def save_signals(signals: dict[str, Signal], path: Path) -> None:
    """Each under its name, with "NAME:ticks" and "NAME:axes" beside it."""
    arrays: dict[str, Any] = {}
    for name, signal in signals.items():
        arrays |= {name: signal.items, f"{name}:ticks": signal.ticks, f"{name}:axes": signal.axes}
    np.savez(content := io.BytesIO(), **arrays)
    write_file(path, content.getvalue())


def _axes(port: Any, feeds: dict[Port, Port]) -> tuple[str, ...]:
    """As the port declares them, or the one upstream whose type it passes on."""
    dimensions = 1 + len(port.dtype.shape)
    while (
        not port.axes
        and port.declared is None
        and (fed := [each for each in port.block.ports(In) if each in feeds])
    ):
        port = feeds[fed[0]]
    if len(port.axes) == dimensions:
        return tuple(port.axes)
    return ("sample" if dimensions == 1 else "item", *["element"] * (dimensions - 1))
