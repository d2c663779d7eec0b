"""Random numbers by position: draw n of a stream is a function of the stream's key and n alone.

So a seed gives the same noise however a stream is cut into chunks or spread over processes, and
the loop has no state to carry, which lets it run in SIMD lanes. The bits are SplitMix64's.
"""

import hashlib
import math
from typing import Any

import numpy as np

from teflow._jit import Array, contiguous, ordered_kernel

_F = np.float32
_U = np.uint64


def stream_key(seed: int, name: str) -> np.uint64:
    """The key of one named stream under a seed."""
    return _U(int.from_bytes(hashlib.blake2b(f"{seed}/{name}".encode(), digest_size=8).digest(), "little"))


def position(index: int) -> np.uint64:
    return _U(index % (1 << 64))


@ordered_kernel
def random_word(key: Any, index: Any) -> Any:
    word = key + _U(index) * _U(0x9E3779B97F4A7C15)
    word = (word ^ (word >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> _U(27))) * _U(0x94D049BB133111EB)
    return word ^ (word >> _U(31))


@ordered_kernel
def uniform(bits: Any) -> Any:
    """A draw from (0, 1] from 32 random bits."""
    return (_F(np.uint32(bits)) + _F(0.5)) * _F(2.0**-32)


@ordered_kernel
def logarithm(value: Any) -> Any:
    """The natural logarithm of a positive float32."""
    # libm's log would not vectorise: split off the exponent, and use the series of atanh on the rest.
    pattern = _F(value).view(np.int32)
    exponent = np.int32(np.int32(pattern - np.int32(0x3F3504F3)) >> np.int32(23))
    mantissa = np.int32(pattern - np.int32(exponent << np.int32(23))).view(np.float32)
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    s2 = s * s
    series = s * (_F(2) + s2 * (_F(2 / 3) + s2 * (_F(2 / 5) + s2 * _F(2 / 7))))
    return _F(exponent) * _F(math.log(2)) + series


@ordered_kernel
def exponential(bits: Any) -> Any:
    """Exp(1) from 32 random bits. It ends at 22.9, which cuts off a tail of 1e-10."""
    return abs(logarithm(uniform(bits)))


@ordered_kernel
def unit_phasor(bits: Any) -> tuple[Any, Any]:
    """A point on the unit circle from 32 random bits."""
    x = _F(np.int32(bits)) * _F(math.pi / 2**32)
    x2 = x * x
    sine = x * (
        _F(1)
        + x2 * (_F(-0.16666657) + x2 * (_F(0.0083330255) + x2 * (_F(-1.980742e-4) + x2 * _F(2.6019e-6))))
    )
    cosine = _F(1) + x2 * (
        _F(-0.49999932) + x2 * (_F(0.04166399) + x2 * (_F(-1.3855927e-3) + x2 * _F(2.31944e-5)))
    )
    return (cosine if bits & _U(1) else -cosine), sine


@ordered_kernel
def complex_normal(key: Any, index: Any) -> tuple[Any, Any]:
    """The two parts of draw `index` from CN(0, 1), by Box and Muller's method."""
    word = random_word(key, index)
    radius = np.sqrt(exponential(word >> _U(32)))
    cosine, sine = unit_phasor(word)
    return radius * cosine, radius * sine


@ordered_kernel
def _add_noise(samples: Array, key: Any, start: Any, amplitude: Any, out: Array) -> None:
    for i in range(len(out) // 2):
        real, imag = complex_normal(key, start + _U(i))
        out[2 * i] = samples[2 * i] + amplitude * real
        out[2 * i + 1] = samples[2 * i + 1] + amplitude * imag


def add_noise(samples: Array, key: np.uint64, start: int, amplitude: float = 1.0) -> Array:
    """The samples plus draws `start`, `start` + 1, ... from CN(0, amplitude²)."""
    samples = contiguous(samples, np.complex64)
    out = np.empty_like(samples)
    _add_noise(samples.reshape(-1).view(_F), key, position(start), _F(amplitude), out.reshape(-1).view(_F))
    return out


def normals(key: np.uint64, start: int, count: int) -> Array:
    """Draws `start` to `start` + `count` from CN(0, 1)."""
    return add_noise(np.zeros(count, np.complex64), key, start)


@ordered_kernel
def _fill_words(key: Any, start: Any, out: Array) -> None:
    for i in range(len(out)):
        out[i] = random_word(key, start + _U(i))


def random_words(key: np.uint64, start: int, count: int) -> Array:
    out = np.empty(count, np.uint64)
    _fill_words(key, position(start), out)
    return out


def uniforms(key: np.uint64, start: int, count: int) -> Array:
    """Draws from [0, 1)."""
    return (random_words(key, start, count) >> _U(11)) * 2.0**-53
