"""The binding, the drivers and the radios. Loading cannot be undone, so each case has its own process."""

import json
import os
import subprocess
import sys

import pytest

from teflow.errors import InputError
from teflow.radio.binding import find_folder

pytestmark = pytest.mark.needs("soapy")

PRELUDE = """
import json, sys
from teflow.errors import InputError
from teflow.radio import *
from teflow.radio.binding import binding, drivers
def attempt(action):
    try:
        action()
    except InputError as error:
        print(error)
def bench(**keys):
    return RadioSettings(profile=load_profile("usrp").model_copy(update={"driver": "bench"}), **keys)
"""
# The machine's own modules are hidden, since some of them search the network.
ONLY_PLUGINS = """
import os
binding().listModules = lambda: [path for path in [os.environ.get("SOAPY_SDR_PLUGIN_PATH")] if path]
"""
DRIVER = """
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
using namespace SoapySDR;
struct Bench : Device {
    double getSampleRate(int, size_t) const override { return 1e6; }
};
static KwargsList find(const Kwargs &) { return {{{"serial", "A1"}}, {{"serial", "B2"}}}; }
static Registry registration("bench", find, [](const Kwargs &) -> Device * { return new Bench; }, ABI);
"""


def python(code, **environment):
    inherited = {key: value for key, value in os.environ.items() if key != "SOAPY_SDR_PLUGIN_PATH"}
    done = subprocess.run(
        [sys.executable, "-c", PRELUDE + code], env=inherited | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def modules(tmp_path_factory):
    """A driver that sees two radios, built for this library and for another."""
    built = {}
    for name, abi in ("good", "SOAPY_SDR_ABI_VERSION"), ("stale", '"0.1-old"'):
        built[name] = str(tmp_path_factory.mktemp(name) / f"lib{name}.so")
        command = [
            "c++",
            "-shared",
            "-fPIC",
            f"-DABI={abi}",
            "-x",
            "c++",
            "-",
            "-o",
            built[name],
            "-lSoapySDR",
        ]
        subprocess.run(command, input=DRIVER, text=True, check=True)
    return built


def test_the_binding_is_found_without_exposing_other_packages():
    code = (
        "before = list(sys.path); assert 'SoapySDR' not in sys.modules; binding(); print(sys.path == before)"
    )
    assert python(code) == "True\n"


def test_the_binding_cannot_be_imported_in_a_venv(tmp_path):
    (tmp_path / "SoapySDR.py").write_text("raise Exception('Failed ABI check.\\nImport me no more')")
    code = """
from teflow import run_block
from teflow.blocks import Gain
print(len(run_block(Gain(), [1, 2]).items), diagnose()["ok"])
attempt(soapy)
"""
    simulated, error = python(code, PYTHONPATH=str(tmp_path)).splitlines()
    assert simulated == "2 False"
    assert "Failed ABI check" in error and "apt install --no-install-recommends python3-soapysdr" in error


@pytest.mark.parametrize(("version", "message"), [("3.8", "is for Python 3.8, but"), (None, "not on PyPI")])
def test_a_missing_binding_or_one_for_another_python_is_explained(tmp_path, version, message):
    if version:
        (folder := tmp_path / "lib/python3/dist-packages").mkdir(parents=True)
        (folder / "SoapySDR.py").touch()
        (folder / "_SoapySDR.cpython-38-x86_64-linux-gnu.so").touch()
    with pytest.raises(InputError, match=message):
        find_folder([str(tmp_path)])


def test_the_import_works_but_no_driver_is_found(modules):
    code = ONLY_PLUGINS + "attempt(lambda: Device.open(bench())); print(json.dumps(diagnose()))"
    error, _ = python(code).splitlines()
    assert "no driver 'bench'" in error and "ABI 0.8" in error and "SoapySDR/modules0.8" in error
    error, report = python(code, SOAPY_SDR_PLUGIN_PATH=modules["stale"]).splitlines()
    assert "libstale.so (bench: " in error and "0.1-old" in error
    report = json.loads(report)
    assert not report["ok"] and "rebuild it for ABI 0.8" in report["remedies"][0]


def test_one_module_first_and_the_installed_ones_later(modules):
    code = """
from teflow.radio.virtual import build_module
soapy(build_module()); print(drivers())
print([radio["serial"] for radio in list_radios()], drivers(), diagnose()["ok"])
"""
    assert python(ONLY_PLUGINS + code, SOAPY_SDR_PLUGIN_PATH=modules["good"]).splitlines() == [
        "['teflow_virtual']",
        "['A1', 'B2'] ['bench', 'teflow_virtual'] True",
    ]


def test_a_wrong_or_missing_serial_lists_the_radios(modules):
    code = f"""
for serial in None, "C3", "B2":
    attempt(lambda: Device.open(bench(serial=serial, module={modules["good"]!r})).close() or print("opened"))
"""
    several, none, one = python(code).splitlines()
    assert "choose a serial from A1, B2" in several
    assert "serial C3 was not found; its driver sees A1, B2" in none
    assert one == "opened"
