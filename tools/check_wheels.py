"""Checks that teflow installs from wheels alone on other platforms: python tools/check_wheels.py

It builds teflow's wheel and has `pip download --only-binary :all:` fetch all that it needs. Nothing is run.
"""

import argparse
import email
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]


class Platform(NamedTuple):
    tags: list[str]
    sys_platform: str
    platform_system: str
    os_name: str
    platform_machine: str


# pip adds the older tags of macOS by itself, but not those of glibc.
_GLIBC = ["manylinux2014_aarch64", *(f"manylinux_2_{minor}_aarch64" for minor in range(17, 29))]
PLATFORMS = {
    "linux-aarch64": Platform(_GLIBC, "linux", "Linux", "posix", "aarch64"),
    "macos-arm64": Platform(["macosx_14_0_arm64"], "darwin", "Darwin", "posix", "arm64"),
    "windows-amd64": Platform(["win_amd64"], "win32", "Windows", "nt", "AMD64"),
}


def requirements(wheel: Path, platform: Platform, python: str) -> Iterator[Requirement]:
    """What a wheel needs there. pip judges markers by this machine, whatever its --platform."""
    there = {key: value for key, value in platform._asdict().items() if key != "tags"}
    there |= {"python_version": python, "python_full_version": f"{python}.0", "extra": ""}
    with zipfile.ZipFile(wheel) as archive:
        name = min((each for each in archive.namelist() if each.endswith(".dist-info/METADATA")), key=len)
        lines = email.message_from_bytes(archive.read(name)).get_all("Requires-Dist", [])
    for requirement in map(Requirement, lines):
        if not requirement.marker or requirement.marker.evaluate(there):
            requirement.marker = None
            yield requirement


def download(wheel: Path, platform: Platform, python: str, folder: Path) -> list[Path]:
    options = ["--only-binary", ":all:", "--python-version", python, "--dest", str(folder)]
    options += [f"--platform={tag}" for tag in platform.tags]
    wanted: set[str] = set()
    while True:
        _python("pip", "download", "--disable-pip-version-check", *options, str(wheel), *sorted(wanted))
        wheels = sorted(folder.glob("*.whl"))
        have = {_plain(each.name.partition("-")[0]) for each in wheels}
        needs = (need for each in wheels for need in requirements(each, platform, python))
        if not (missing := {str(need) for need in needs if _plain(need.name) not in have} - wanted):
            return wheels
        wanted |= missing


def _plain(name: str) -> str:
    return name.lower().replace("-", "_").replace(".", "_")


def _python(*arguments: str) -> None:
    subprocess.run([sys.executable, "-m", *arguments], cwd=ROOT, check=True, capture_output=True, text=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--platform", nargs="+", choices=PLATFORMS, default=list(PLATFORMS))
    parser.add_argument("--python", nargs="+", default=["3.11", "3.14"], metavar="VERSION")
    arguments, failed = parser.parse_args(), False
    with tempfile.TemporaryDirectory() as scratch:
        _python("hatchling", "build", "--target", "wheel", "--directory", scratch)
        (wheel,) = Path(scratch).glob("*.whl")
        for name in arguments.platform:
            for python in arguments.python:
                try:
                    wheels = download(wheel, PLATFORMS[name], python, Path(scratch, name, python))
                    outcome = (
                        f"{len(wheels)} wheels, {sum(each.stat().st_size for each in wheels) / 1e6:.0f} MB"
                    )
                except subprocess.CalledProcessError as error:
                    errors = [line for line in error.stderr.splitlines() if line.startswith("ERROR")]
                    outcome, failed = " ".join(errors) or error.stderr, True
                print(f"{name}, Python {python}: {outcome}", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
