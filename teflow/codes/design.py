"""A design as a table of entries, and the paper's matrices derived from it in plain NumPy."""

import cmath
import hashlib
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from teflow._jit import Array
from teflow.errors import InputError

MAX_RELAYS = 64
INTERLEAVING_ROTATION_DEG = math.degrees(math.atan(2) / 2)
"""The rotation that best separates the coordinates of square QAM."""

ALPHA = -1
"""In `Design.variable`: the entry is the training symbol."""
ZERO = -2
"""In `Design.variable`: the relay is silent in this slot."""

# Lets a precoder be typed to two or three digits.
_MOST_OVERLAP = 0.01


def frozen(values: ArrayLike) -> Array:
    """A read-only copy, safe to share from a cache."""
    array = np.array(values)
    array.flags.writeable = False
    return array


def digest_of(*parts: ArrayLike) -> str:
    """Twelve hex digits that depend on the parts' shapes and values, but not on their types."""
    digest = hashlib.sha256()
    for part in parts:
        # Adding zero turns -0.0 into 0.0.
        digest.update(str(np.shape(part)).encode() + (np.asarray(part) + 0j).astype("<c16").tobytes())
    return digest.hexdigest()[:12]


def real_form(matrix: ArrayLike) -> Array:
    """A complex matrix (n, n) as the real one (2n, 2n) that acts on Re s1, Im s1, Re s2 and so on."""
    values = np.asarray(matrix)
    return np.kron(values.real, np.eye(2)) + np.kron(values.imag, [[0, -1], [1, 0]])


@dataclass(frozen=True, eq=False)
class Design:
    """What each relay (column) sends in each slot (row). Relays and variables count from 0."""

    name: str
    variable: Array = field(repr=False)
    """(T, K): the number of the entry's variable, or ALPHA, or ZERO."""
    sign: Array = field(repr=False)
    """(T, K): +1 or -1. Applies to variables only."""
    conjugate: Array = field(repr=False)
    """(T, K): whether the variable is conjugated."""
    interleaved: bool = False
    """Whether symbols m and m + n/2 swap imaginary parts to form the variables."""
    alpha: complex = 1
    rotation_deg: float | None = None
    """The rotation that the design asks of its constellation, if not the usual one."""
    mixing: Array | None = field(default=None, repr=False)
    """(2n, 2n): an orthogonal precoder of Re s1, Im s1, Re s2 and so on, which comes before any interleaving."""

    def __post_init__(self) -> None:
        for name, dtype in (("variable", np.int64), ("sign", np.int64), ("conjugate", np.bool_)):
            object.__setattr__(self, name, frozen(np.asarray(getattr(self, name), dtype)))
        if self.variable.ndim != 2 or not self.variable.shape == self.sign.shape == self.conjugate.shape:
            raise InputError("a design's variable, sign and conjugate must be tables of one shape")
        used = np.unique(self.variable[(self.variable != ALPHA) & (self.variable != ZERO)])
        if not used.size or not np.array_equal(used, np.arange(used.size)):
            raise InputError("a design's variables must be numbered from 0 without gaps")
        if np.any(abs(self.sign) != 1) or np.any(((self.sign < 0) | self.conjugate) & (self.variable < 0)):
            raise InputError(
                "a design's signs must be +1 or -1, and only variables may be negated or conjugated"
            )
        if not self.active.any(axis=0).all():
            raise InputError("every relay of a design must send something")
        if self.interleaved and self.symbols % 2:
            raise InputError(f"interleaving needs an even number of variables, not {self.symbols}")
        if self.alpha == 0 or not cmath.isfinite(self.alpha):
            raise InputError(f"alpha must be finite and not zero, not {self.alpha}")
        if self.mixing is not None:
            size, mixing = 2 * self.symbols, np.asarray(self.mixing)
            if mixing.shape != (size, size) or np.iscomplexobj(mixing):
                raise InputError(f"a design's mixing must be a real matrix of {size} by {size}")
            if not abs(mixing @ mixing.T - np.eye(size)).max() <= _MOST_OVERLAP:
                raise InputError("a precoder's rows must be orthogonal, or it would change the power sent")
            object.__setattr__(self, "mixing", frozen(mixing.astype(float)))

    @property
    def relays(self) -> int:
        """K."""
        return self.variable.shape[1]

    @cached_property
    def symbols(self) -> int:
        """n, the information symbols in a codeword."""
        return int(self.variable.max()) + 1

    @cached_property
    def alphas(self) -> int:
        """The α's in x̄: as many as any one relay sends."""
        return int((self.variable == ALPHA).sum(axis=0).max())

    @property
    def training(self) -> int:
        """The α's that open phase 1. Relays make the others by conjugating these."""
        return (self.alphas + 1) // 2

    @property
    def copies(self) -> int:
        """The conjugated copies of α that open r̄."""
        return self.alphas // 2

    @property
    def phase1_uses(self) -> int:
        """N."""
        return self.training + self.symbols

    @property
    def phase2_uses(self) -> int:
        """T."""
        return self.variable.shape[0]

    @property
    def rate(self) -> float:
        """Symbols per channel use, over both phases."""
        return self.symbols / (self.phase1_uses + self.phase2_uses)

    @property
    def default_rotation_deg(self) -> float:
        """The design's own rotation, or else the one that interleaving needs."""
        if self.rotation_deg is not None:
            return self.rotation_deg + 0.0
        return INTERLEAVING_ROTATION_DEG if self.interleaved else 0.0

    @cached_property
    def digest(self) -> str:
        """Identifies the table, the precoding and α, whatever the name. A rotation counts as the points'."""
        # Rounded, so that the last bit of a platform's square root does not count.
        mixing = [] if self.mixing is None else [self.mixing.round(9)]
        return digest_of(self.variable, self.sign, self.conjugate, self.interleaved, self.alpha, *mixing)

    @cached_property
    def active(self) -> Array:
        """(T, K): whether the relay sends in the slot."""
        return frozen(self.variable != ZERO)

    @cached_property
    def noise_group(self) -> Array:
        """(T,): slots with the same active relays share a noise variance. Numbered as they first occur."""
        groups: dict[bytes, int] = {}
        return frozen([groups.setdefault(row.tobytes(), len(groups)) for row in self.active])

    @cached_property
    def noise_groups(self) -> int:
        """G."""
        return int(self.noise_group.max()) + 1

    @cached_property
    def partner(self) -> Array:
        """(n,): variable m takes its real part from symbol m and its imaginary part from partner[m]."""
        return frozen(np.roll(np.arange(self.symbols), self.symbols // 2 if self.interleaved else 0))

    @cached_property
    def transform(self) -> Array:
        """(2n, 2n): from the symbols' real coordinates to the variables', by precoding and then interleaving."""
        rows = np.column_stack([2 * np.arange(self.symbols), 2 * self.partner + 1]).ravel()
        return frozen((np.eye(len(rows)) if self.mixing is None else self.mixing)[rows])

    @cached_property
    def source(self) -> Array:
        """(T, K): the element of r̄ that each active entry forwards. Each α of a relay has its own."""
        is_alpha = self.variable == ALPHA
        index = np.where(is_alpha, is_alpha.cumsum(axis=0) - 1, self.alphas + self.variable)
        return frozen(np.where(self.active, index, -1))

    def entries(self) -> list[list[str]]:
        """The table as text, with variables counted from 1 as in the paper: "-x2*", "α", "0"."""

        def text(variable: int, sign: int, conjugate: bool) -> str:
            if variable < 0:
                return "α" if variable == ALPHA else "0"
            return f"{'-' if sign < 0 else ''}x{variable + 1}{'*' if conjugate else ''}"

        rows = zip(self.variable, self.sign, self.conjugate, strict=True)
        return [list(map(text, *row)) for row in rows]

    def precoder(self) -> tuple[Array, Array]:
        """P and Q, each (N, N): the source sends x̂ = P x + Q x*, where x = [α ... α, symbols]."""
        variables = self.transform[::2] + 1j * self.transform[1::2]
        of_real, of_imaginary = variables[:, ::2], -1j * variables[:, 1::2]
        p, q = np.eye(self.phase1_uses, dtype=complex), np.zeros((self.phase1_uses,) * 2, complex)
        p[self.training :, self.training :] = (of_real + of_imaginary) / 2
        q[self.training :, self.training :] = (of_real - of_imaginary) / 2
        return np.real_if_close(p), np.real_if_close(q)

    def relay_matrices(self) -> tuple[Array, Array]:
        """A and B, each (K, T, length of r̄): relay k sends its gain times A[k] r̄ + B[k] r̄*."""
        picks = self.source.T[..., None] == np.arange(self.alphas + self.symbols)
        signed = picks * self.sign.T[..., None]
        conjugate = self.conjugate.T[..., None]
        return signed * ~conjugate, signed * conjugate

    def extend(self, received: ArrayLike, channel: ArrayLike = 1) -> Array:
        """r̄ from r (..., N) and h (...): the channel's phase removed, conjugated copies of α in front.

        Args:
            received: r, what a relay heard.
            channel: h, its channel.
        """
        aligned = np.asarray(received) * np.exp(-1j * np.angle(np.asarray(channel)))[..., None]
        copies = np.exp(2j * np.angle(self.alpha)) * aligned[..., : self.copies].conj()
        return np.concatenate([copies, aligned], axis=-1)

    def covariance(self, forward: ArrayLike) -> Array:
        """R (T, T) under unit noise everywhere, where `forward` (K,) is each relay's gain times its g."""
        a, b = self.relay_matrices()
        forwarded = a @ a.mT + b @ b.mT
        return np.tensordot(abs(np.asarray(forward)) ** 2, forwarded, 1) + np.eye(self.phase2_uses)

    def codeword(self, symbols: ArrayLike) -> Array:
        """X (..., T, K) for information `symbols` (..., n), before precoding and interleaving."""
        x = np.asarray(symbols)
        if self.mixing is not None:
            x = (np.ascontiguousarray(x, complex).view(float) @ self.mixing.T).view(complex)
        values = (x.real + 1j * x.imag[..., self.partner])[..., np.maximum(self.variable, 0)]
        values = self.sign * np.where(self.conjugate, values.conj(), values)
        return np.where(self.variable >= 0, values, self.alpha * self.active)
