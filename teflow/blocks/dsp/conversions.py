"""Between complex and real, streams and vectors, time and frequency."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from teflow._jit import contiguous
from teflow.blocks.types import Count, ItemType
from teflow.errors import InputError
from teflow.runtime import Block, In, Out, Samples
from teflow.runtime.stream import describe

Length = Annotated[int, Field(ge=1, le=1 << 24)]
_WINDOWS = {"hann": np.hanning, "hamming": np.hamming, "blackman": np.blackman}


class Magnitude(Block):
    """The absolute value of each sample."""

    input = In(np.complex64)
    output = Out(np.float32)
    squared: bool = Field(default=False, description="Give the power instead.")

    def work(self, samples: Samples) -> Samples:
        power = np.square(samples.real, dtype=float) + np.square(samples.imag, dtype=float)
        return power if self.squared else np.sqrt(power)


class Real(Block):
    """The real part of each sample."""

    input = In(np.complex64)
    output = Out(np.float32)

    def work(self, samples: Samples) -> Samples:
        return samples.real.copy()


class Imag(Block):
    """The imaginary part of each sample."""

    input = In(np.complex64)
    output = Out(np.float32)

    def work(self, samples: Samples) -> Samples:
        return samples.imag.copy()


class Conjugate(Block):
    """Negate each imaginary part. This mirrors the spectrum, and so undoes a swap of I and Q."""

    input = In(np.complex64)
    output = Out(np.complex64)

    def work(self, samples: Samples) -> Samples:
        return samples.conj()


class ToComplex(Block):
    """Make complex samples from their parts."""

    real = In(np.float32)
    imag = In(np.float32, optional=True)
    output = Out(np.complex64)

    def work(self, real: Samples, imag: Samples | None) -> Samples:
        samples = real.astype(np.complex64)
        if imag is not None:
            samples.imag = imag
        return samples


class StreamToVector(Block):
    """Gather items into vectors. An incomplete last one is dropped."""

    input = In(lambda self: self.dtype)
    output = Out(lambda self: (self.dtype, (self.length,)))
    length: Length = Field(description="The items in a vector.")
    dtype: ItemType = Field(default="complex64", description="The type of the items.")

    def configure(self) -> None:
        self.ratio = (1, self.length)

    def work(self, items: Samples) -> Samples:
        return items.reshape(-1, self.length, *items.shape[1:])


class VectorToStream(Block):
    """Send the elements of vectors one by one."""

    input = In()
    output = Out(lambda self: (self.input.dtype.base, self.input.dtype.shape[1:]))

    def output_rate(self, input_rate: float | None) -> float | None:
        if not self.input.dtype.shape:
            raise InputError(f"{self.input} takes vectors, not {self.input.dtype}")
        self.ratio = (self.input.dtype.shape[0], 1)
        return super().output_rate(input_rate)

    def work(self, vectors: Samples) -> Samples:
        return vectors.reshape(-1, *vectors.shape[2:])


class Stack(Block):
    """Set streams of one type side by side, as the antennas of one receiver are. It ends with the shortest.

    A tag that several of them carry is passed on once.
    """

    inputs = In(many=True)
    output = Out(lambda self: (self.inputs.dtype.base, (self.count, *self.inputs.dtype.shape)))
    count: Length = Field(default=2, description="How many streams.")
    forwards_tags = False

    def start(self) -> None:
        if len(self.inputs.queues) != self.count:
            raise InputError(
                f"{self.inputs} has {len(self.inputs.queues)} streams, but count is {self.count}"
            )

    def work(self, *streams: Samples) -> Samples:
        for tag in {tag[:2]: tag for tag in self.inputs.tags}.values():
            self.output.tag(*tag)
        return np.stack(streams, axis=1)


class Pick(Block):
    """Take one stream out of a stack, or one element out of each vector."""

    input = In()
    output = Out(lambda self: (self.input.dtype.base, self.input.dtype.shape[1:]))
    index: Count = Field(description="Which, from 0.")

    def output_rate(self, input_rate: float | None) -> float | None:
        if not self.input.dtype.shape or self.index >= self.input.dtype.shape[0]:
            raise InputError(
                f"{self.input} gets {describe(self.input.dtype)}, which has no index {self.index}"
            )
        return input_rate

    def work(self, stacks: Samples) -> Samples:
        return stacks[:, self.index].copy()


class Fft(Block):
    """Transform each vector, scaled as numpy.fft does."""

    input = In(lambda self: (np.complex64, (self.length,)))
    output = Out()
    length: Length = Field(default=1024, description="The points of a vector.")
    inverse: bool = Field(default=False, description="From frequency to time.")
    window: Literal["none", "hann", "hamming", "blackman"] = Field(
        default="none", description="Periodic, and applied to the side that is in time."
    )
    shift: bool = Field(default=False, description="Whether spectra have 0 Hz in the middle.")

    def start(self) -> None:
        import scipy.fft

        self._fft = scipy.fft
        if self.window != "none":
            self._weights = np.repeat(_WINDOWS[self.window](self.length + 1)[:-1], 2).astype(np.float32)

    def work(self, vectors: Samples) -> Samples:
        if self.inverse:
            return self._windowed(self._fft.ifft(np.fft.ifftshift(vectors, 1) if self.shift else vectors))
        spectra = self._fft.fft(self._windowed(vectors))
        return np.fft.fftshift(spectra, 1) if self.shift else spectra

    def _windowed(self, vectors: Samples) -> Samples:
        if self.window == "none":
            return vectors
        return (contiguous(vectors, np.complex64).view(np.float32) * self._weights).view(np.complex64)
