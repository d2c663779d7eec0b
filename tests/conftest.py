"""What all tests share: a private data folder, and the markers for system packages and the slow tier."""

import functools
import os
import shutil
import signal
import subprocess
import threading

import pytest
from hypothesis import HealthCheck, settings
from support import SYSTEM_PYTHON

INSTALL = "run tools/install-system-packages"


def succeeds(*command):
    try:
        return subprocess.run(command, capture_output=True, timeout=60).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


def has_soapy():
    from teflow.errors import InputError
    from teflow.radio.binding import soapy
    from teflow.radio.virtual import build_module

    try:
        soapy(build_module())
    except InputError:
        return False
    return bool(shutil.which("SoapySDRUtil"))


def has_drivers():
    from drivers import DRIVERS

    return is_present("soapy") and (DRIVERS / "versions").exists()


def has_uhd():
    from drivers import UHD

    return is_present("drivers") and is_present("namespaces") and (UHD / "versions").exists()


NEEDS = {
    "uhd": (has_uhd, f"Debian's UHD module in teflow's cache, and unprivileged user namespaces: {INSTALL}"),
    "drivers": (has_drivers, f"SoapySDR, and Debian's driver modules in teflow's cache: {INSTALL}"),
    "soapy": (has_soapy, f"SoapySDR, its binding for this Python, its headers and a compiler: {INSTALL}"),
    "gnuradio": (lambda: succeeds(SYSTEM_PYTHON, "-c", "import gnuradio.gr"), f"GNU Radio: {INSTALL}"),
    "chromium": (
        lambda: shutil.which("chromium") and shutil.which("chromedriver"),
        f"Chromium and its driver: {INSTALL}",
    ),
    "ping": (lambda: shutil.which("ping"), f"ping: {INSTALL}"),
    "namespaces": (
        lambda: succeeds("unshare", "--user", "--map-root-user", "--net", "ip", "link", "set", "lo", "up"),
        f"network namespaces: {INSTALL}, and allow unprivileged user namespaces",
    ),
}


@functools.cache
def is_present(need):
    return bool(NEEDS[need][0]())


def heed_signals():
    """Undo what `nohup` or a background job has ignored or blocked, which every child would inherit."""
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        for number in (signal.SIGHUP, signal.SIGTERM, signal.SIGCHLD):
            signal.signal(number, signal.SIG_DFL)


def pytest_configure(config):
    heed_signals()
    config.addinivalue_line("markers", f"needs(*things): skip without these, of {', '.join(NEEDS)}")
    config.addinivalue_line("markers", "slow: in `make test-slow`, as is every test that needs something")
    settings.register_profile(
        "any machine", deadline=None, derandomize=True, suppress_health_check=[HealthCheck.too_slow]
    )
    settings.load_profile("any machine")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("needs"):
            item.add_marker("slow")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    for marker in item.iter_markers("needs"):
        for need in marker.args:
            if not is_present(need):
                pytest.skip(f"needs {NEEDS[need][1]}")


def fail_a_skip_in_ci(report):
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"nothing may be skipped in CI. {report.longrepr[-1]}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return fail_a_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return fail_a_skip_in_ci((yield))


@pytest.fixture(scope="session", autouse=True)
def private_data_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_DATA_HOME", str(tmp_path_factory.mktemp("data")))
        yield
