"""Debian's real HackRF, RTL-SDR, bladeRF and UHD modules over the stand-ins in hw/drivers; see docs/drivers.md.

They load only in the child processes that a Bed starts. Mark such tests with `needs("drivers")`, or for USRPs
`needs("uhd")`. UHD searches the network, so each child of a bed of USRPs has a namespace with nothing but loopback.

    bed = Bed(tmp_path, tx=Board("hackrf"), rx=Board("rtlsdr", hears={"tx": 40}))
    bed.teflow("radio", "list").stdout
    bed.call(function_of_a_test_module, bed.radio("rx"))
"""

import functools
import hashlib
import inspect
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from teflow._support.folders import user_folder
from teflow.radio.binding import find_folder

HELPERS = Path(__file__).parent
SOURCES = HELPERS.parents[1] / "hw" / "drivers"
DRIVERS = user_folder("CACHE").absolute() / "drivers"
UHD = DRIVERS.with_name("drivers-uhd")
PATIENCE_SECONDS = 8
ISOLATED = [
    "unshare",
    "--user",
    "--map-root-user",
    "--net",
    "sh",
    "-c",
    'ip link set lo up && exec "$@"',
    "sh",
]
SERIAL_LENGTHS = {"rtlsdr": 8, "usrp": 7}


@dataclass
class Board:
    """A level at a converter is the sent level + tx_gain - loss + rx_gain, in dB."""

    profile: str
    hears: dict[str, float] = field(default_factory=dict)
    """The loss in dB from each board that this one hears, which may be itself."""
    open_seconds: float = 0
    ppm: float = 0
    """The error of its tuning. Its sample clock is exact."""
    noise_db: float = -70
    """In 1 MHz, at a gain of 0 dB."""
    dc: float = 0
    pause: tuple[int, float] = (0, 0)
    """Once it has sent so many samples, USB stands still for so many seconds.

    For a USRP it is the host that stands still, and the samples count from the first that any board sent.
    """
    up_converter_delay: int = 33
    """The samples that stay inside a USRP when a burst ends."""
    has_pulses: bool = True
    has_reference: bool = True
    locks: bool = True
    """Whether a USRP gets a pulse per second and 10 MHz, and whether its oscillators lock."""
    second_hears: dict[str, float] | None = None
    """With it a USRP is a B210, and these are the losses to its channel 1."""


class Bed:
    """Boards in one air. Unless it `waits` for slow hosts, the air follows the wall clock."""

    def __init__(self, folder: Path, *, waits: bool = True, **boards: Board) -> None:
        self.folder, self.boards = Path(tempfile.mkdtemp(prefix="bed", dir=folder)), boards
        kinds = {board.profile for board in boards.values()}
        self.has_usrps = "usrp" in kinds
        assert not self.has_usrps or len(kinds) == 1, "USRPs need a bed of their own"
        lines = [str(PATIENCE_SECONDS * waits)]
        rows = [(board.profile, self.serial(name), board) for name, board in boards.items()]
        rows += [
            ("usrp-channel", f"{serial}-1", replace(board, hears=board.second_hears))
            for _, serial, board in rows
            if board.second_hears is not None
        ]
        for kind, serial, board in rows:
            habits = [board.open_seconds, board.ppm, board.noise_db, board.dc, *board.pause]
            habits += map(int, [board.up_converter_delay, board.has_pulses, board.has_reference, board.locks])
            losses = [board.hears.get(sender, -1) for sender in boards] + [-1] * (len(rows) - len(boards))
            lines.append(" ".join(map(str, [kind, serial, *habits, *losses])))
        (self.folder / "boards").write_text("\n".join(lines))

    def serial(self, name: str) -> str:
        return hashlib.sha256(name.encode()).hexdigest()[: SERIAL_LENGTHS.get(self.boards[name].profile, 32)]

    def radio(self, name: str, **settings: Any) -> dict[str, Any]:
        """The keys of RadioSettings that choose this board."""
        return {"profile": self.boards[name].profile, "serial": self.serial(name)} | settings

    def radios_table(self, **settings: Any) -> str:
        """[radios] for boards that are named after nodes, with `settings` for all."""
        tables = {"all": settings} | {name: self.radio(name) for name in self.boards}
        return "".join(
            f"[radios.{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())
            for name, table in tables.items()
        )

    @property
    def environment(self) -> dict[str, str]:
        built, root = build(self.has_usrps), UHD if self.has_usrps else DRIVERS
        modules = next(root.glob("usr/lib/*/SoapySDR/modules*"))
        libraries = [built, modules.parents[1]] if self.has_usrps else [built]
        return os.environ | {
            "TEFLOW_STANDINS": str(self.folder),
            "SOAPY_SDR_ROOT": str(self.folder),
            "SOAPY_SDR_PLUGIN_PATH": str(modules),
            "LD_LIBRARY_PATH": os.pathsep.join(map(str, libraries)),
            "UHD_IMAGES_DIR": str(built),
            "PYTHONPATH": os.pathsep.join(map(str, [built, HELPERS.parents[1], HELPERS])),
        }

    def python(self, *arguments: Any) -> subprocess.CompletedProcess[str]:
        command = [*(ISOLATED if self.has_usrps else []), sys.executable, *map(str, arguments)]
        return subprocess.run(command, env=self.environment, cwd=self.folder, capture_output=True, text=True)

    def teflow(self, *arguments: Any) -> subprocess.CompletedProcess[str]:
        return self.python("-m", "teflow", *arguments)

    def call(self, function: Any, *arguments: Any) -> Any:
        """Run a module's function in a child. Its arguments and its result travel as JSON."""
        call = (
            f"runpy.run_path({inspect.getfile(function)!r})[{function.__name__!r}](*json.loads(sys.argv[1]))"
        )
        done = self.python("-c", f"import json, runpy, sys; print(json.dumps({call}))", json.dumps(arguments))
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout.splitlines()[-1])

    def sent(self, name: str) -> np.ndarray:
        """What left a board's antenna, after its gain, at its own rate from the air's time 0."""
        return np.fromfile(self.folder / f"{self.serial(name)}.air", np.complex64)

    def settings(self, name: str, second: bool = False) -> dict[str, float]:
        """The last value of each setting that reached a board, such as rx_frequency, tx_gain or rx_bandwidth."""
        lines = (self.folder / f"{self.serial(name)}{'-1' * second}.log").read_text().splitlines()
        return {key: float(value) for key, value in map(str.split, lines)}


def relay_bed(folder: Path, **changed: Board) -> Bed:
    """A HackRF source, two bladeRF relays and an RTL-SDR destination, for gains of 20 dB."""
    boards = {
        "source": Board("hackrf"),
        "relay1": Board("bladerf", {"source": 42}),
        "relay2": Board("bladerf", {"source": 44}),
        "destination": Board("rtlsdr", {"relay1": 44, "relay2": 46}),
    }
    return Bed(folder, **boards | changed)


def usrp_bed(folder: Path, *, each: dict[str, Any] | None = None, **changes: dict[str, Any]) -> Bed:
    """Four B200s with the habits `each`, and further ones for some nodes, for gains of 20 dB."""
    paths = {
        "source": {},
        "relay1": {"source": 42},
        "relay2": {"source": 44},
        "destination": {"relay1": 44, "relay2": 46},
    }
    habits = {"noise_db": -80} | (each or {})
    return Bed(
        folder,
        **{
            node: Board("usrp", **{"hears": hears} | habits | changes.get(node, {}))
            for node, hears in paths.items()
        },
    )


@functools.cache
def build(for_usrps: bool) -> Path:
    """A folder with the stand-ins under the names of the libraries that they replace."""
    digest = hashlib.sha256((DRIVERS / "versions").read_bytes() + sys.version.encode())
    for source in sorted([*SOURCES.glob("*.*"), *SOURCES.glob("b2xx/*")]):
        digest.update(source.read_bytes())
    built = DRIVERS / f"standins-{'uhd-' * for_usrps}{digest.hexdigest()[:16]}"
    if built.exists():
        return built
    with tempfile.TemporaryDirectory(dir=DRIVERS) as scratch:
        folder, binding = Path(scratch) / "built", find_folder(["/usr"])
        folder.mkdir()
        links = {"libusb-1.0.so.0": Path("libstandins.so"), "system_soapy.py": binding / "SoapySDR.py"}
        # One unit compiles three times as fast. The absent functions would clash with their header.
        if for_usrps:
            units, apart = (
                [SOURCES / "air.cpp", SOURCES / "hearing.cpp", *sorted(SOURCES.glob("b2xx/*.cpp"))],
                [],
            )
            for image in "usrp_b200_fw.hex", "usrp_b200_fpga.bin", "usrp_b210_fpga.bin":
                (folder / image).write_text("UHD wants this file, and the stand-in ignores it.\n")
        else:
            apart = [SOURCES / "bladerf_absent.cpp"]
            units = [path for path in sorted(SOURCES.glob("*.cpp")) if path not in apart]
            links |= dict.fromkeys(["librtlsdr.so.0", "libbladeRF.so.2"], Path("libstandins.so"))
            links["libhackrf.so.0"] = next(DRIVERS.glob("**/libhackrf.so.0.*"))
        flags = ["-std=c++17", "-O2", "-fcx-limited-range", "-shared", "-fPIC", "-pthread"]
        files = [f"-I{DRIVERS}/usr/include", *apart, "-o", folder / "libstandins.so"]
        text = "".join(f'#include "{unit}"\n' for unit in units)
        subprocess.run(["c++", *flags, *files, "-xc++", "-"], input=text, text=True, check=True)
        links |= {path.name: path for path in binding.glob("_SoapySDR*")}
        for name, target in links.items():
            (folder / name).symlink_to(target)
        (folder / "SoapySDR.py").write_bytes((SOURCES / "SoapySDR.py").read_bytes())
        try:
            folder.rename(built)
        except OSError:  # another test process was first
            assert built.exists()
    return built
