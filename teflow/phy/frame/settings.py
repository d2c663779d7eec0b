"""The settings that every node of a network is given."""

import functools
import math
import zlib
from typing import Annotated, Literal, Self

from pydantic import Field, ValidatorFunctionWrapHandler, field_validator, model_validator

from teflow._support.settings import Settings, fold
from teflow._support.text import plain
from teflow._support.units import SAMPLES, at_least
from teflow.codes import MAX_RELAYS, Constellation, Design, make_constellation, make_design
from teflow.codes.catalogue import DESIGNS
from teflow.codes.decodability import check_decodable
from teflow.codes.design import INTERLEAVING_ROTATION_DEG
from teflow.codes.files import names_file
from teflow.errors import InputError, suggest
from teflow.phy.fec.interleaver import Fec
from teflow.phy.fec.packet import PacketCodec
from teflow.phy.frame.header import CODINGS, OWN_POINTS, HeaderCodec
from teflow.phy.frame.layout import Layout

MAX_BURST_CELLS = 1 << 20
MAX_ANTENNAS = 4
MAX_ID = 0xFFFF
MAX_SKEW = 400e-6
"""Ten times what two cheap crystals differ by. A larger CFO is taken to come from tuning."""
_HEADER_SYMBOLS = 192
"""They carry the header's coded bits more than twice, so that it outlasts the payload."""
_DEFAULT_PAYLOAD_SYMBOLS, _LEAST_DEFAULT_ROWS = 64, 5
"""Enough for the code to have most of a burst's symbols, with any number of relays."""

Defence = Literal[
    "dc-iq", "notch", "excision", "limiter", "blanking", "windowing", "cell-noise", "imputation",
    "doppler", "second-pass", "retry",
]  # fmt: skip


class Frame(Settings):
    """The code, the shape of the bursts that carry it, and how their receivers defend themselves."""

    code: str = "te-ciod"
    """te-ciod, te-cod, te-cod-nonsquare, pciod, te-cuwd, or the path of a design file."""
    relays: Annotated[int, Field(ge=1, le=MAX_RELAYS, strict=True)] = 4
    """K. With 1, the relay plainly amplifies and forwards. With a design file, by default all its columns."""
    constellation: str = "qam8"
    """bpsk, qpsk, psk8, psk16, qam8 to qam256, or the path of a file of points."""
    rotation_deg: float | None = None
    """By default 31.7175 for te-ciod, 0 for the other codes, and what a design file says."""
    alpha: Annotated[float, Field(ge=0.01, le=10)] = 1.0
    """The training symbol that the code embeds."""
    relay_gain: Literal["full", "literal"] = "full"
    """full: each relay spends all of P2. literal: the gain as the paper prints it."""
    fec: Fec = "1/2"
    """The packets' code. A bare rate is convolutional; LDPC needs about 2 dB less power."""
    burst_codewords: Annotated[int, Field(ge=1, le=1024)] | None = None
    """The burst's length, in payload codewords per carrier. By default 64 symbols' worth, and at least 5."""
    fft_size: Literal[32, 64, 128, 256, 512, 1024] = 64
    """13/16 of the carriers are used, and one in 13 of those carries pilots."""
    prefix: Annotated[int, Field(ge=4, le=512), SAMPLES] = 16
    """The cyclic prefix, in samples."""
    sample_rate: Annotated[float, Field(le=1e9), at_least(1e3, "S/s")] = 1e6
    """In samples per second."""
    frequency: Annotated[float, Field(le=1e11), at_least(1e5, "Hz")] = 915e6
    """The carrier, in hertz."""
    id: Annotated[int, Field(ge=0, le=MAX_ID)] = 0
    """Tells this network from others in the same band. Any but 0 uses version 2 of the frame."""
    max_doppler_hz: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    """The fastest fading that bursts must follow. Any but 0 adds training, and uses version 2 of the frame."""
    defences_off: tuple[Literal[Defence, "all"], ...] = ()
    """The stages that receivers leave out, or "all" for a plain receiver. Nodes need not agree on it."""
    antennas: Annotated[int, Field(ge=1, le=MAX_ANTENNAS, strict=True)] = 1
    """At the destination. Relays and the source need not know of them."""
    adapt: bool = False
    """On a duplex link, each direction's constellation and FEC follow the channel. It uses version 2 of the frame."""

    @field_validator("defences_off", mode="wrap")
    @classmethod
    def _one_or_several(cls, names: object, validate: ValidatorFunctionWrapHandler) -> object:
        return validate([names] if isinstance(names, str) else names)

    @field_validator("code")
    @classmethod
    def _usual_code(cls, name: str) -> str:
        if names_file(name):
            return name
        return next((known for known in DESIGNS if fold(known) == fold(name)), None) or make_design(name).name

    @field_validator("constellation")
    @classmethod
    def _usual_constellation(cls, name: str) -> str:
        return make_constellation(name if names_file(name) else plain(name)).name

    @model_validator(mode="after")
    def _check(self) -> Self:
        if names_file(self.code) and "relays" not in self.model_fields_set:
            # Still counts as unset, so that a copy with another file takes that file's number.
            vars(self)["relays"] = make_design(self.code).relays
        for constellation in (self.payload_constellation, self.header_constellation):
            check_decodable(self.design, constellation)
        if self.antennas > 1 and not self.design.active.any(1).all():
            raise ValueError(
                f"{self.design.name} has a slot in which no relay sends, which needs antennas = 1"
            )
        if 2 * self.prefix > self.fft_size:
            raise ValueError(f"a prefix of {self.prefix} is more than half the fft_size of {self.fft_size}")
        cells = self.fft_size * self.payload_rows * self.design.phase2_uses
        if cells > MAX_BURST_CELLS:
            raise ValueError(
                f"a burst of {cells} cells is above the limit of {MAX_BURST_CELLS}; lower burst_codewords"
            )
        _ = self.packets
        if self.max_doppler_hz > self.fastest_doppler_hz:
            raise ValueError(
                f"these bursts can follow at most {self.fastest_doppler_hz} Hz of Doppler, not {self.max_doppler_hz:g};"
                " lower burst_codewords, fft_size or relays, or raise sample_rate"
            )
        return self

    @property
    def fastest_doppler_hz(self) -> int:
        """The most that max_doppler_hz may be."""
        return int(self.layout.fastest_doppler * self.sample_rate / self.symbol_length)

    @functools.cached_property
    def design(self) -> Design:
        """The code, as a table of what each relay sends in each slot."""
        return make_design(self.code, self.relays, self.alpha)

    @functools.cached_property
    def payload_constellation(self) -> Constellation:
        """The points, already rotated."""
        return make_constellation(self.constellation, self._rotation)

    @functools.cached_property
    def header_constellation(self) -> Constellation:
        """QPSK, rotated as the code needs."""
        if self.design.mixing is not None:
            return make_constellation("qpsk", self.design.default_rotation_deg)
        return make_constellation("qpsk", INTERLEAVING_ROTATION_DEG if self.design.interleaved else 0.0)

    @property
    def frame_version(self) -> int:
        """2 if a key asks for what version 1 lacks."""
        return 2 if self.id or self.max_doppler_hz or self.adapt else 1

    @property
    def payload_rows(self) -> int:
        """The payload codewords on each data carrier of a burst."""
        return self.burst_codewords or max(
            _LEAST_DEFAULT_ROWS, math.ceil(_DEFAULT_PAYLOAD_SYMBOLS / self.design.phase2_uses)
        )

    @functools.cached_property
    def layout(self) -> Layout:
        """Where everything sits in the resource grids."""
        data_carriers = 3 * self.fft_size // 4
        # One bit a symbol under LDPC at rate 1/2 decodes at a lower SNR than the header does, so the header is doubled.
        # In version 2 it cannot be, since only the header tells the coding.
        is_sturdy = self.fec == "ldpc-1/2" and self.payload_constellation.bits == 1
        repeats = 2 if is_sturdy and self.frame_version == 1 else 1
        header_rows = math.ceil(repeats * _HEADER_SYMBOLS / (data_carriers * self.design.symbols))
        doppler = self.max_doppler_hz * self.symbol_length / self.sample_rate
        return Layout(
            self.design,
            self.fft_size,
            self.prefix,
            header_rows,
            self.payload_rows,
            self.relays,
            doppler,
            self._network_id,
        )

    @property
    def symbol_length(self) -> int:
        """Of an OFDM symbol with its prefix, in samples."""
        return self.fft_size + self.prefix

    def defends(self, defence: Defence) -> bool:
        """Whether receivers use this `defence`."""
        return defence not in self.defences_off and "all" not in self.defences_off

    def skew(self, carrier_offset: float) -> float:
        """How much faster a clock runs, given its `carrier_offset` in cycles per sample: one crystal makes both."""
        return max(-MAX_SKEW, min(MAX_SKEW, carrier_offset * self.sample_rate / self.frequency))

    @property
    def frame_rate(self) -> float:
        """Payload symbols per cell of both phases. The code's own rate leaves training and header out."""
        cells = sum(math.prod(shape) for shape in self.layout.shape.values())
        return math.prod(self.label_shape) / cells

    @property
    def label_shape(self) -> tuple[int, int]:
        """A burst's payload: (symbols per codeword, codewords)."""
        return self.design.symbols, self.layout.payload_codewords

    @functools.cached_property
    def packets(self) -> PacketCodec:
        """Turns packets into labels and back."""
        symbols, codewords = self.label_shape
        return PacketCodec(
            (symbols, self.payload_constellation.bits, codewords),
            self.fec,
            self.defends("retry"),
            self._network_id,
        )

    @functools.cached_property
    def headers(self) -> HeaderCodec:
        """Turns burst numbers into labels and back."""
        # The fingerprint covers the settings that may differ while the header still decodes.
        points = self.payload_constellation
        identity = points.digest if names_file(self.constellation) else points.name
        payload = f"{identity} {self._rotation:.2f} {self.fec} {self.payload_rows}"
        if self.frame_version > 1:
            digest = points.digest if names_file(self.constellation) else "built-in"
            payload = f"{digest} {self._rotation:.2f} {self.payload_rows}"
        if names_file(self.code):
            payload += f" {self.design.digest}"
        shape = (self.design.symbols, 2, self.layout.header_codewords)
        fingerprint = zlib.crc32(payload.encode()) & 0xFFF
        return HeaderCodec(shape, fingerprint, self.defends("retry"), self._network_id, self.coding)

    @functools.cached_property
    def coding(self) -> str:
        """The constellation and the FEC, as a header names them: "qam8 1/2"."""
        return f"{OWN_POINTS if names_file(self.constellation) else self.constellation} {self.fec}"

    def coded(self, coding: str) -> "Frame":
        """The frame of a burst with another `coding`, such as "qpsk 3/4", whose packets may not be longer."""
        if coding == self.coding:
            return self
        if (self.design, coding) not in self._coded:  # a copy may have been given another design
            self._coded[self.design, coding] = self._recode(coding)
        return self._coded[self.design, coding]

    def _recode(self, coding: str) -> "Frame":
        if self.frame_version == 1:
            raise InputError(f"version 1 of the frame has only its own coding, {self.coding}; set network.id")
        if coding not in CODINGS:
            raise InputError(f"unknown coding {coding!r:.40}; {suggest(coding, CODINGS)}")
        points, fec = coding.split()
        if points == OWN_POINTS and not names_file(self.constellation):
            raise InputError(f"{coding} needs a file of points as network.constellation")
        view = self.model_copy()
        keys = vars(view)
        for derived in "payload_constellation", "packets", "_coded":
            keys.pop(derived, None)
        keys.update(constellation=self.constellation if points == OWN_POINTS else points, fec=fec)
        keys.update(coding=coding, headers=self.headers.saying(coding))
        check_decodable(self.design, view.payload_constellation)
        if (size := view.packets.payload_bytes) > self.packets.payload_bytes:
            raise InputError(
                f"a packet of {coding} has {size} bytes, and there is room for {self.packets.payload_bytes};"
                " set network.constellation and network.fec to the coding with the longest packets"
            )
        return view

    @functools.cached_property
    def _coded(self) -> "dict[tuple[Design, str], Frame]":
        return {}

    @property
    def _network_id(self) -> int | None:
        return self.id if self.frame_version > 1 else None

    @property
    def _rotation(self) -> float:
        return self.design.default_rotation_deg if self.rotation_deg is None else self.rotation_deg + 0.0
