"""Compiles the virtual radio's driver module on first use."""

import functools
import hashlib
import os
import platform
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from teflow._support.folders import bundled, user_folder
from teflow.errors import InputError, RunError

_FLAGS = ("-std=c++17", "-O3", "-fno-math-errno", "-shared", "-fPIC", "-pthread", "-fvisibility=hidden")
_LIBRARIES = ("-lSoapySDR", "-lzmq")
_REMEDY = "on Debian or Ubuntu: apt install --no-install-recommends g++ libsoapysdr-dev libzmq3-dev"


def build_module() -> Path:
    """The module, alone in a folder of the user's cache. CXX and CXXFLAGS are honoured."""
    if sys.platform != "linux":
        raise InputError(
            "the virtual radio needs Linux; here, a flowgraph without [radios] simulates the same air"
        )
    sources = bundled("hw") / "virtual"
    compiler = shlex.split(f"{os.environ.get('CXX') or 'c++'} {os.environ.get('CXXFLAGS', '')}")
    digest = hashlib.sha256(repr((compiler, _FLAGS, platform.machine())).encode())
    for source in sorted(sources.glob("*.?pp")):
        digest.update(source.read_bytes())
    cache = user_folder("CACHE").absolute()
    module = cache / f"virtual-{_abi(*compiler)}-{digest.hexdigest()[:16]}" / "libteflowVirtual.so"
    if module.exists():
        return module
    try:
        module.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            built = Path(scratch) / module.name
            done = _run([*compiler, *_FLAGS, str(sources / "device.cpp"), "-o", str(built), *_LIBRARIES])
            if done.returncode:
                raise RunError(f"the virtual radio did not compile: {_first_error(done.stderr)}; {_REMEDY}")
            built.replace(module)
    except OSError as error:
        raise InputError(
            f"cannot build the virtual radio in {cache}: {error.strerror}; set XDG_CACHE_HOME"
        ) from None
    return module


@functools.cache
def _abi(*compiler: str) -> str:
    """That of the headers which the compiler finds."""
    probe = "#include <zmq.h>\n#include <SoapySDR/Version.h>\nabi SOAPY_SDR_ABI_VERSION\n"
    done = _run([*compiler, "-E", "-P", "-x", "c++", "-"], probe)
    if done.returncode or not (match := re.search(r'abi\s+"([\w.-]+)"', done.stdout)):
        raise InputError(f"the virtual radio lacks a header: {_first_error(done.stderr)}; {_REMEDY}")
    return match[1]


def _run(command: list[str], text: str = "") -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, input=text, capture_output=True, text=True, errors="replace")
    except OSError:
        raise InputError(f"the virtual radio needs a C++ compiler ({command[0]}); {_REMEDY}") from None


def _first_error(output: str) -> str:
    lines = output.splitlines() or ["no message"]
    return next((line for line in lines if "error" in line or "cannot" in line), lines[0]).strip()
